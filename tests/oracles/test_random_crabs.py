"""Stages, moulting and the sloping rule, crossed with seasons and sexes, beside plain NumPy."""

from functools import cache

import numpy as np
import pytest
import stocks
from oracles.random_crabs import crab_options, crab_pairs, random_crab

import assess
import mse
from assess.inference.describe import description

DESIGNS = [0, 35, 74, 86, 112, 164, 168, 241, 269, 285, 711, 947, 976, 1137, 1845, 1925, 2073, 2700, 3510, 4813]
"""They hold every pair of options. If you add an option, search for new seeds that do so."""
FITTED = [design for design in DESIGNS if crab_options(design).start != "empty"]
SLOPING = {"form": "sloping", "f": 1.0, "f_unit": "F35"}


def test_the_designs_hold_every_pair_of_options():
    assert crab_pairs(map(crab_options, range(3000))) <= crab_pairs(map(crab_options, DESIGNS))


@pytest.mark.parametrize("design", stocks.only_some_in_ci(DESIGNS, [0, 86, 112, 285, 711, 947, 1137, 2700]))
@pytest.mark.long
def test_the_true_parameters_give_numpys_crab_data_and_b35(design):
    crab = random_crab(design)
    model, years = assess.load(crab.model()), crab.history(crab.truth)
    found = stocks.jit(description)(model.parts, model.vector(crab.truth))
    numbers = np.reshape([year.numbers for year in years], found.stock.flows.numbers.shape)
    np.testing.assert_allclose(found.stock.flows.numbers, numbers, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(found.stock.ssb, [year.ssb for year in years], rtol=1e-6, atol=1e-9)
    stocks.assert_predicts_its_data(model, found.predicted)
    points, (_, bycatch, f35, b35) = found.reference_points.values, crab.future(crab.truth)
    dead = f35 * crab.selected(crab.truth, "pots") * (crab.kept + (1 - crab.kept) * crab.HANDLING)
    highest = (dead + bycatch * crab.selected(crab.truth, "trawl")).max()
    assert (points["F35"], points["SSB35"]) == pytest.approx((highest, b35), rel=1e-5)


@cache
def fitted(design):
    crab = random_crab(design)
    fit = assess.fit(crab.model())
    return crab, fit, dict(zip(fit.parameters["parameter"], fit.parameters["estimate"]))


@pytest.mark.parametrize("design", stocks.only_some_in_ci(FITTED, [1137]))
@pytest.mark.long
def test_a_fit_and_the_sloping_rule_in_its_forecast_and_its_loop(design):
    crab, fit, p = fitted(design)
    assert fit.converged, fit
    np.testing.assert_allclose(fit.timeseries["ssb"], [year.ssb for year in crab.history(crab.truth)], rtol=0.02)
    rules = [{"target": 0.01}, {"target": 0.9}, {"target": 0.9, "buffer": 0.75}, {"target": 3.0}]
    procedures = {str(i): {"rule": SLOPING | keys} for i, keys in enumerate(rules)}
    recruitment = {"sd": 0, "alpha": crab.yearly_recruits(p).mean(), "beta": 0}
    scenario = {"stock": fit, "uncertainty": False, "recruitment": recruitment, "max_f": 100}
    results = mse.run({"years": 3, "replicates": 1, "scenarios": {"base": scenario}, "procedures": procedures}, width=1)
    for i, keys in enumerate(rules):
        years = [crab.history(p)[-1]]
        for _ in range(3):
            years.append(crab.under_sloping_rule(p, years[-1].survivors, **keys))
        expected = np.array([(year.ssb, (year.landed * crab.weight).sum(), year.dead) for year in years[1:]])
        looped = results.dataset.isel(scenario=0, area=0, replicate=0, trajectory=0, procedure=i)
        np.testing.assert_allclose(np.transpose([looped["biomass"], looped["catch"]]), expected[:, :2], 1e-5, 1e-6)
        if "buffer" in keys:
            years = tuple(crab.years[[0, -1]].tolist())
            ours = assess.forecast(fit, rule=SLOPING | keys, recruitment_years=years, deterministic=True).timeseries
            np.testing.assert_allclose(ours[["ssb", "catch"]][1:], expected[:, :2], rtol=1e-5)
            unbuffered = crab.under_sloping_rule(p, crab.history(p)[-1].survivors, target=keys["target"])
            assert np.isnan(ours["ofl"][0]) and ours["ofl"][1] == pytest.approx(unbuffered.dead, rel=1e-5)
            rule, same = SLOPING | {"target": keys["target"]}, {"recruitment_years": years, "deterministic": True}
            outside = assess.forecast(fit, rule=rule, buffer={crab.years[-1] + 1: keys["buffer"]}, **same)
            assert outside.timeseries["catch"][1] == pytest.approx(expected[0, 1], rel=1e-5)
            assert "undirected fleets" in outside._about_ofl
            targeted = assess.forecast(fit, rule=rule, f={"bycatch": 0.1}, **same).summary["checks"]
            assert "ofl" in [check["name"] for check in targeted]


@pytest.mark.parametrize("design", stocks.only_some_in_ci(FITTED, [1137]))
@pytest.mark.long
def test_precise_data_in_the_loop_return_the_true_crab(design):
    """Recruitment is steady, since recruits that no data have seen yet can be among the quota year's spawners."""
    _, fit, p = fitted(design)
    procedure = {"rule": SLOPING, "estimator": {"form": "refit", "project_recruitment": "curve"}, "interval": 2}
    recruitment = {"sd": 0, "alpha": p["recruitment.r0"], "beta": 0}
    scenario = {"stock": fit, "uncertainty": False, "recruitment": recruitment, "max_f": 100}
    results = mse.run({"years": 5, "replicates": 1, "scenarios": {"base": scenario}, "procedures": {"own": procedure}})
    assert results.summary["failed_assessments"] == 0 and results.medians()["biomass_abs_error"].item() < 0.02
