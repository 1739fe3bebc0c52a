"""A fit says when its numbers should not be believed, and stays quiet when they should."""

import jax
import numpy as np
import pytest
import stocks
from stocks import CASES, check

import assess
import mse
from assess.commands import fitting
from assess.inference.optimise.optimiser import Status
from assess.results.misfit import NAMES, step_test


def test_a_slip_of_unit_names_the_index():
    fit = assess.fit(CASES / "unit-slip")
    assert "autumn.index" in check(fit, "sdnr")["parameters"] and "autumn.index" in repr(fit)
    assert not stocks.noted(fit, "closed")


@pytest.mark.long
def test_a_fits_warnings_reach_the_studies_and_comparisons_that_use_it(small_fit, tmp_path):
    content = stocks.small()
    content["surveys"]["autumn"]["index"] = content["surveys"]["autumn"]["index"].assign(cv=0.02)
    (overfitted := assess.fit(content)).save(tmp_path, report=False)
    own = check(overfitted, "sdnr")
    assert own["outcome"] == "warning" and check(small_fit, "sdnr")["outcome"] == "ok"

    scenarios = {
        "sound": {"stock": small_fit},
        "file": {"stock": str(tmp_path / "fit.nc")},
        "model": {"stock": content},
    }
    procedures = {"steady": {"estimator": "perfect", "rule": {"form": "constant_f", "f": 0.2}}}
    results = mse.run({"years": 2, "scenarios": scenarios, "procedures": procedures}, replicates=5)
    assert check(results, "fit: sdnr")["detail"] == f"In the stock of file, model: {own['detail']}"
    assert results.converged and "fit: sdnr" in repr(results)
    compared = assess.compare_runs({"sound": small_fit, "tight": overfitted})
    assert check(compared, "fit: sdnr")["detail"] == "This check warns in tight."


def test_a_start_that_ends_in_nan_does_not_count_as_agreeing(small_fit, monkeypatch):
    solve, start = fitting.compiled_solve, small_fit.model.parts.declared.start

    def unstaged_fails(optimiser, parts, own, **limits):
        found = solve(optimiser, parts, own, **limits)
        fails = own.stage == fitting.UNSTAGED and np.array_equal(own.x, start)
        return found._replace(objective=np.nan, status=Status.CONVERGED + 1) if fails else found

    monkeypatch.setattr(fitting, "compiled_solve", unstaged_fails)
    assert "None of 2 starts" in check(small_fit, "other optima")["detail"]
    assert "of 8 starts" in check(assess.fit(stocks.small()), "other optima")["detail"]


@pytest.mark.long
def test_a_step_is_found_though_an_estimated_sd_absorbs_it():
    content = stocks.small()
    index = content["surveys"]["autumn"]["index"].drop(columns="cv")
    content["surveys"]["autumn"]["index"] = index.assign(index=index["index"] * np.where(index["year"] > 2012, 10, 1))
    fit = assess.fit(content)
    assert "autumn.index (from 2013)" in check(fit, "step")["detail"]
    assert "autumn.index" in check(fit, "runs test")["parameters"]
    assert "autumn.index" not in check(fit, "sdnr")["parameters"]


@pytest.mark.long
def test_sound_fits_are_seldom_accused():
    fits = [assess.fit(stocks.small(seed)) for seed in range(30)]
    assert sum(any(check(fit, name)["outcome"] != "ok" for name in (*NAMES, "plausibility")) for fit in fits) <= 2
    noise = np.random.default_rng(0).normal(size=(4000, 25))
    assert 0.01 < np.mean([step_test(values)[0] < 0.05 for values in noise]) < 0.05


@pytest.mark.parametrize(
    ("name", "parameter"), [("runaway-scale", "recruitment.r0"), ("f-on-its-bound", "fishery.f[2012]")]
)
@pytest.mark.long
def test_a_scale_or_f_on_a_default_bound_fails_with_no_interval(name, parameter):
    fit = assess.fit(CASES / name)
    assert not fit.converged and check(fit, "plausibility")["parameters"] == [parameter]
    assert "implausible" in check(fit, "plausibility")["detail"] and "treated as known" not in repr(fit)
    assert fit.timeseries[["ssb_se", "ssb_lower", "f_upper"]].isna().all(axis=None)


@pytest.mark.long
def test_a_stiff_penalty_that_binds_is_named():
    found = check(assess.fit(CASES / "asap-closed-fit" / "stock.dat"), "max_log_f_change")
    assert found["outcome"] == "warning" and "fleet1 in 2012" in found["detail"]
    fit = assess.fit(stocks.small(max_f=0.35))
    over = fit.timeseries.query("f > 0.35")["year"]
    assert len(over) and all(f"trawl in {year}" in check(fit, "max_f")["detail"] for year in over[:6])
    assert check(assess.fit(stocks.small(max_f=3)), "max_f")["outcome"] == "ok"


@pytest.mark.long
def test_an_sd_estimated_with_its_own_deviations_gets_a_warning(small_fit):
    content = stocks.small(recruitment={"sd": {}})
    for gear, key in ((content["fleets"]["trawl"], "catch"), (content["surveys"]["autumn"], "index")):
        gear[key] = {"data": gear[key], "sd": {}}
    assert check(assess.fit(content), "shrunken sd")["parameters"] == ["recruitment.sd", "trawl.catch.sd"]
    assert "shrunken sd" not in stocks.warnings_of(small_fit)


def test_float32_is_refused(small_fit):
    with jax.enable_x64(False), pytest.raises(assess.InputError, match="float32"):
        assess.fit(small_fit.model)
