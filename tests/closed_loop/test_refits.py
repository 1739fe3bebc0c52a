"""The closed loop with the assessment inside it."""

import re
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
import xarray as xr
from jax import export

import assess
import mse
from assess.backend.programs import compiled
from mse.execution.programs import ChunkLayout, loop_chunk, wide_world_block, world_shapes
from mse.execution.replay import replay
from mse.execution.tasks import batches_of
from mse.results import checks
from mse.simulation.loop import closed_loop
from mse.study.loading import load_study
from mse.study.plan import plan


def study_of(fit, **changes):
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": "refit", "interval": 3} | changes
    return {"years": 10, "scenarios": {"base": {"stock": fit}}, "procedures": {"refit": procedure}}


def test_an_in_loop_refit_equals_a_fit_to_the_same_data(small_fit):
    run = replay(study_of(small_fit), "base", "refit", replicate=2)
    seen, years = (jax.tree.map(lambda a: a[0, :29], run.state.data.data), pd.Index(np.arange(2001, 2030), name="year"))
    content = stocks.small()
    for i, (gear, key) in enumerate(((content["fleets"]["trawl"], "catch"), (content["surveys"]["autumn"], "index"))):
        gear[key] = pd.DataFrame({key: seen.totals[:, i], "log_sd": seen.sd[:, i]}, years)
        gear["composition"] = pd.DataFrame(seen.proportions[i][:, 0], years, stocks.AGES)
    np.testing.assert_allclose(seen.totals[:20], small_fit.model.parts.observed.totals)
    np.testing.assert_allclose(seen.totals[20:, 0], run.record.catch[:9, 0], rtol=0.2)
    fit = assess.fit(content)
    in_loop = dict(zip(run.estimator.names, run.state.memory.sources[0]))
    np.testing.assert_allclose([in_loop[name] for name in fit.model.names], fit.dataset["x"], atol=1e-3)
    assert run.record.estimated_abundance[9, 0] == pytest.approx(float(fit.dataset["numbers"][-1].sum()), rel=1e-3)
    # The quota is the catch at F from the projected numbers.
    data = fit.dataset.isel(year=-1, sex=0)
    alive = (data["numbers"] * np.exp(-data["fishing_mortality"] - stocks.M)).values
    numbers, f = (
        np.array([fit.timeseries["recruitment"][-5:].mean(), *alive[:4], alive[4:].sum()]),
        0.3 * data["selectivity"][0].values,
    )
    assert run.record.quota[9, 0] == pytest.approx(
        numbers * f / (f + stocks.M) * -np.expm1(-f - stocks.M) @ stocks.WEIGHT, rel=1e-3
    )


def test_a_failed_refit_keeps_the_previous_quota_and_is_counted(small_fit):
    run = replay(study_of(small_fit), "base", "refit")
    collection, assumed = run.procedure.collection, run.procedure.collection.assumed
    spoiled = replace(
        collection, assumed=assumed._replace(sd=np.where(np.arange(10)[:, None] == 4, np.nan, assumed.sd))
    )
    record = compiled(0)(closed_loop)(run.world, replace(run.procedure, collection=spoiled)).record
    assert np.flatnonzero(record.failed).tolist() == [6, 9] and not run.record.failed.any()
    np.testing.assert_array_equal(record.quota[:, 0], [*run.record.quota[:6, 0], *[run.record.quota[3, 0]] * 4])
    assert np.isfinite(record.biomass).all()


def lightly_fished(f, start, **survey):
    """A study whose refits see 20 years at a low F, and then set the quota for that F. The true R0 is 1,000."""
    gears = {"fleets": {"trawl": {"catch": {"cv": 0.05}, "composition": {"sample_size": 100}}}}
    gears["surveys"] = {"autumn": {"index": {"cv": 0.15}, "selectivity": {"midpoint": 1.5, "spread": 0.5}, **survey}}
    model = {"ages": [1, 6], "biology": stocks.known()["biology"], "recruitment": {"r0": {"start": start}, "sd": 0.5}}
    estimator = {"form": "refit", "model": model | gears, "window": 20}
    procedure = {"rule": {"form": "constant_f", "f": f}, "estimator": estimator, "burn_in": 20, "interval": 2}
    return mse.run(stocks.study({"refit": procedure}, years=30, replicates=100))


@pytest.mark.long
@pytest.mark.parametrize("start", [1e3, 1e6])
def test_a_refit_that_cannot_tell_the_stocks_size_fails_and_sets_no_vast_quota(start):
    results = lightly_fished(0.02, start)
    data = results.dataset
    assert results.summary["failed_assessments"] > 0 and data["metrics"].sel(metric="capped").max() == 0
    assert (data["estimated_biomass"] / data["area_biomass"]).max() < 10
    assert lightly_fished(0.2, start).summary["failed_assessments"] == 0


@pytest.mark.long
@pytest.mark.parametrize("f", [0.0, 2e-5])
def test_an_absolute_survey_tells_the_size_with_next_to_no_f_and_from_a_poor_start(f):
    results = lightly_fished(f, 5.0, catchability=1.0)
    assert results.summary["failed_assessments"] == 0 and abs(results.medians()["biomass_error"].item()) < 0.1


@pytest.mark.long
def test_the_stocks_size_stands_once_a_closure_fills_the_window(small_fit):
    closed = study_of(small_fit, rule={"form": "constant_f", "f": 0.0}, estimator={"form": "refit", "window": 12})
    record = replay(closed | {"years": 22}, "base", "refit").record
    assert not record.failed[15:].any()
    ratios = record.estimated_biomass[15::3] / record.area_biomass[15::3]
    assert ratios.min() > 0.5 and ratios.max() < 2


@pytest.mark.long
def test_advice_is_not_given_from_a_refit_that_cannot_tell_the_stocks_size():
    study = study_of(stocks.small(seed=1, fishing=0.02), estimator={"form": "refit", "window": 12})
    assert stocks.check(mse.advise(study), "quota")["outcome"] == "failed"


@pytest.mark.parametrize("failures, shown", [(1, "0.000926%"), (13_500, "12.5%"), (108_000, "100%")])
def test_a_rare_failure_is_not_reported_as_none(failures, shown):
    counts = xr.Dataset({"failures": (("s", "p"), [[failures]]), "estimates": (("s", "p"), [[108_000]])})
    found = checks._assessments(SimpleNamespace(scenarios=["base"], procedures=["own"]), counts)
    assert found.detail.startswith(f"Up to {shown} of estimates failed") and found.detail.endswith("own in base.")


@pytest.mark.long
def test_refits_go_on_through_a_closure_and_sparse_surveys(small_fit):
    study = study_of(small_fit, rule={"form": "constant_f", "f": 0.0}, data={"autumn.index": {"every": 2, "cv": 0.3}})
    weight = replay(study, "base", "refit").state.data.data.weight[0, 20:]
    assert not weight[:, 0].any() and weight[:, 1].tolist() == [0, 1] * 5
    results = mse.run(study, replicates=100)
    assert results.summary["failed_assessments"] == 0 and abs(results.medians()["biomass_error"].item()) < 0.1


@pytest.mark.long
def test_the_whole_loop_lowers_for_cuda_with_no_host_callback(small_fit):
    batch = batches_of(plan(load_study(study_of(small_fit)), ["base"], ["refit"]), 4, 4)[0]
    for function, static, arguments in (
        (wide_world_block, (4,), (batch.truth, np.int64(0), np.int64(0))),
        (loop_chunk, (batch.scoring, ChunkLayout(4, True, 1)), (world_shapes(batch.truth, 4), batch.procedures[0])),
    ):
        text = export.export(jax.jit(lambda *a, f=function, s=static: jax.tree.leaves(f(*s, *a))), platforms=["cuda"])(
            *arguments
        ).mlir_module()
        assert "stablehlo.while" in text and not re.search(r"custom_call @\w*(callback|lapack)", text)
    assert "custom_call @cusolver" in text


@pytest.mark.long
@pytest.mark.optimised
def test_whitefish_refits_with_a_moving_window_track_the_paper():
    results = mse.run(
        "whitefish-mixing", replicates=20, scenarios=["unmixed-low", "shared-high"], procedures=["A45", "A65"]
    )
    table = results.medians("unmixed-low")
    assert (
        results.summary["assessments"] == 4 * 20 * 4 * 27
        and results.summary["failed_assessments"] < 0.01 * results.summary["assessments"]
    )
    np.testing.assert_allclose(table["yield"] / 4, [190_000, 75_000], rtol=0.15)
    assert table.loc["A65", "risk"] > 0.9 and results.medians("shared-high")["yield"].idxmax() == "A45"


@pytest.mark.exhaustive
def test_the_cod_study_refits_every_year():
    results = mse.run("northern-cod", replicates=2, scenarios=["pM20lim-incR"], procedures=["steppedTAC"])
    assert results.summary["assessments"] == 42 and results.converged and results.summary["simulated"]
    estimate, quota = (results.dataset[name].values.ravel() for name in ("estimated_biomass", "quota"))
    critical = estimate < 885_000
    assert critical.any() and np.array_equal(quota[critical], 5000 * (estimate[critical] // 221_250))
    assert abs(results.medians()["biomass_error"].item()) < 0.5


@pytest.mark.long
@pytest.mark.optimised
def test_the_cod_estimator_is_nearly_unbiased_in_the_median():
    data = mse.run("northern-cod", replicates=10, scenarios=["conM-0.5R", "pM20-incR"], procedures=["F0.1"]).dataset
    errors = (data["estimated_biomass"] / data["area_biomass"] - 1).where(data["area_biomass"] > 0)
    medians = data["metrics"].sel(metric="biomass_median_error")
    np.testing.assert_allclose(medians, errors.median("year"), atol=1e-5)
    assert abs(errors.median()) < 0.1


def test_an_estimator_must_use_series_that_the_stock_gives(small_fit):
    other = stocks.known(surveys={"spring": {"index": {"cv": 0.2}}})
    with pytest.raises(assess.InputError, match="spring.index"):
        mse.run(study_of(small_fit, estimator={"form": "refit", "model": other}))
    with pytest.raises(assess.InputError, match="burn_in"):
        mse.run(stocks.study({"one": {"rule": "none", "estimator": {"form": "refit", "model": stocks.known()}}}))
