"""Stock Synthesis files, beside SS3's own answers."""

import re

import numpy as np
import pandas as pd
import pytest
import stocks
from ss3_files import (
    DIVIDED,
    EVERY,
    FROM_PAR,
    LAST_PHASE,
    assert_damage_is_refused,
    assert_same,
    at_start,
    copy_of,
    folder_of,
    their_components,
    words_of,
)

import assess
import mse
from assess.commands.profiling import profiles_of
from assess.formats.model_file.models import own_components
from assess.inference.describe import describe

MARLIN = "striped_marlin_north_pacific_2023"


def theirs(name):
    return pd.read_csv(folder_of(name) / "series.csv")


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.long
def test_at_ss3s_estimates_the_stock_and_each_component_are_ss3s(name, tmp_path, monkeypatch):
    """The north Pacific marlin magnifies any miss of its catch by a sixth each year, so it needs SS3's own hybrid F.

    Petrale is read with an F that takes the catch exactly. It comes within 0.01% only with SS3's five iterations.
    """
    starter, series, expected = copy_of(name, tmp_path / "ss3", {FROM_PAR: 1}), theirs(name), their_components(name)
    if name == "petrale_2023":
        np.testing.assert_allclose(at_start(assess.load(starter)).series.ssb, series["ssb"], rtol=1e-3)
        monkeypatch.setattr("assess.formats.ss3.catches._ENOUGH_ITERATIONS", 6)
    model = assess.load(starter)
    state = at_start(model)
    np.testing.assert_allclose(state.series.ssb, series["ssb"], rtol=1e-4)
    np.testing.assert_allclose(state.stock.recruits, series["recruitment"], rtol=1e-4)
    found, total = own_components(model, state.terms)["ss3_components"], expected.pop("TOTAL")
    assert {key: found.get(key, 0.0) for key in expected} == pytest.approx(expected, abs=0.1)
    assert name in DIVIDED or sum(found.values()) == pytest.approx(total, abs=0.1)


@pytest.mark.parametrize("name", stocks.only_some_in_ci(["simple", "hake_2018", "aleutian_cod_2024"], ["hake_2018"]))
@pytest.mark.long
@pytest.mark.optimised
def test_a_fit_reaches_ss3s(name, tmp_path):
    """benchmarks/ss3_stocks.py fits all ten."""
    fit, series = assess.fit(copy_of(name, tmp_path, {FROM_PAR: 0})), theirs(name)
    assert fit.converged
    np.testing.assert_allclose(fit.timeseries["ssb"], series["ssb"], rtol=2e-5)
    assert fit.timeseries["ssb_se"].iloc[-1] == pytest.approx(series["ssb_se"].iloc[-1], rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_the_marlins_narrow_valley_is_a_minimum_with_ss3s_error(tmp_path):
    fit, series = assess.fit(copy_of(MARLIN, tmp_path)), theirs(MARLIN)
    assert fit.converged
    np.testing.assert_allclose(fit.timeseries["ssb"], series["ssb"], rtol=1e-4)
    assert fit.timeseries["ssb_se"].iloc[-1] == pytest.approx(series["ssb_se"].iloc[-1], rel=0.01)


@pytest.mark.exhaustive
def test_hake_runs_a_closed_loop(tmp_path):
    procedure = {"rule": {"form": "constant_f", "f": 0.2}, "estimator": "refit", "interval": 2}
    scenario = {"stock": assess.fit(copy_of("hake_2018", tmp_path))}
    results = mse.run({"years": 6, "replicates": 4, "scenarios": {"base": scenario}, "procedures": {"own": procedure}})
    assert (results.summary["assessments"], results.summary["failed_assessments"]) == (12, 0)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.long
def test_a_converted_model_is_the_same_model(name, tmp_path):
    model = assess.load(copy_of(name, tmp_path / "ss3"))
    again = assess.load(assess.convert(model, tmp_path / "converted"))
    assert_same(again, model)


@pytest.mark.long
def test_a_last_phase_of_zero_gives_the_starts_and_says_so(tmp_path):
    fit = assess.fit(copy_of("hake_2018", tmp_path, {FROM_PAR: 1, LAST_PHASE: 0}))
    assert not fit.converged and "Nothing was estimated" in stocks.check(fit, "gradient")["detail"]
    assert fit.objective == pytest.approx(their_components("hake_2018")["TOTAL"], abs=0.01)


@pytest.mark.long
def test_a_fit_says_how_far_the_translation_is_from_ss3s_results(tmp_path):
    """The reference folders hold SS3's results as tables, from which its summary file is written again."""
    name = "yellowtail_snapper_sttj_2025"
    starter, ssb = copy_of(name, tmp_path, {FROM_PAR: 0, LAST_PHASE: 0}), theirs(name).set_index("year")["ssb"]
    components = pd.read_csv(folder_of(name) / "likelihoods.csv", index_col="component")["value"]

    def checked(ssb, components):
        lines = [f"{key} {value}" for key, value in components.items()] + [f"SSB_{y} {s} 0" for y, s in ssb.items()]
        (tmp_path / "ss_summary.sso").write_text("\n".join(lines) + "\n")
        return stocks.check(assess.fit(starter), "beside SS3")

    assert checked(ssb, components)["outcome"] == "ok"
    far = checked(ssb * (1 + 0.02 * (ssb.index == 2015)), components)
    assert far["outcome"] == "warning" and "1.961% (in 2015)" in far["detail"]
    assert "Length_comp by +76.7" in checked(ssb, components / 2)["detail"]
    assert "lacks the likelihood, or the SSB" in checked(ssb[1:], components)["detail"]


@pytest.mark.parametrize("name", ["simple_with_discard", "hake_2018"])
def test_a_truncated_or_shifted_file_is_refused_with_the_place(name, tmp_path):
    assert_damage_is_refused(copy_of(name, tmp_path), "999")


def edited(name, folder, position, pattern, replacement, changes=()):
    """A copy in which the data file (0) or the control file (1) is changed."""
    starter = copy_of(name, folder, changes)
    path = folder / words_of(starter)[position]
    text, count = re.subn(pattern, replacement, path.read_text(errors="replace"), flags=re.MULTILINE)
    assert count
    path.write_text(text)
    return starter


def test_fixed_deviations_from_the_par_file_are_not_dropped(tmp_path):
    with pytest.raises(assess.InputError, match="fixed at the par file's values"):
        assess.load(edited("hake_2018", tmp_path, 1, r"(1991\s+2017\s+)(\d+)", r"\1-\2", {FROM_PAR: 1}))


def test_a_profile_that_drops_a_prior_warns(tmp_path):
    model = assess.load(copy_of("hake_2018", tmp_path))
    key, parameter = profiles_of(model, ["biology.natural_mortality=0.18:0.26:2", "natural_mortality=0.18:0.26:2"])
    assert key.dropped_priors(model)[0].parameters == ("natural_mortality",) and not parameter.dropped_priors(model)


def test_a_floating_catchability_serves_an_index_of_two_months(tmp_path):
    starter = edited("simple", tmp_path, 1, r"^ +2 +1 +0 +1 +0 +0 ", "2 1 0 1 0 1 ")
    data = tmp_path / words_of(starter)[0]
    data.write_text(data.read_text().replace("1977 7 2 ", "1977 6 2 "))
    model = assess.load(starter)
    assert sum(series.name.startswith("SURVEY1") for series in model.totals if series.kind == "index") == 2
    assert model.names.count("SURVEY1.catchability") == 1


@pytest.mark.long
def test_mean_recruitment_has_no_log_sd_term(tmp_path):
    model = assess.load(edited("simple", tmp_path, 1, r"^3 #_Spawner", "4 #"))
    terms = describe(model.parts, model.parts.declared.start).terms
    assert own_components(model, terms)["ss3_components"]["Recruitment"] == pytest.approx(0, abs=1e-9)


@pytest.mark.long
def test_discards_sampled_in_july_are_nearly_those_of_the_whole_year(tmp_path):
    july = edited("simple_with_discard", tmp_path / "july", 0, r"^ 1 -1 1 1 0", " 1 1 1 1 0")
    models = map(assess.load, (copy_of("simple_with_discard", tmp_path / "whole"), july))
    whole, july = (own_components(m, describe(m.parts, m.parts.declared.start).terms)["ss3_components"] for m in models)
    assert july != whole and july == pytest.approx(whole, rel=0.02, abs=0.01)
