"""Populations that return home to spawn: their equilibria, forecasts and tables, against plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import stocks
from oracles.divided_stocks import at_truth, homing_stock
from ss3_files import assert_same

import assess
from assess.advice.reference_points.equilibrium import equilibrium_at
from assess.advice.reference_points.present import long_run_recruitment
from assess.backend.arrays import in_year
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.population import population

ON_THE_CURVE = {"recruitment": "median", "selectivity_years": 1}


def settled_at(parts, factor):
    """Each population's SSB, and the landings, at an equilibrium under so many times the last year's F."""
    stock, reported = population(parts, parts.values(parts.declared.start)), parts.reporting.f_classes
    rates = in_year(stock.rates, -1)
    pattern, last_f = (of(parts.structure, rates, reported) for of in (FishingPattern.of, directed_f_multiplier))
    settled = equilibrium_at(pattern, long_run_recruitment(parts, stock), factor * last_f)
    return settled.recruits * settled.per_recruit.ssb, settled.ssb, settled.landings


@pytest.mark.long
def test_each_population_settles_on_its_own_curve_and_the_weaker_dies_out_first():
    stock = homing_stock(13)
    model, lost = assess.load(at_truth(stock) | {"reference_points": ON_THE_CURVE}), []
    for factor in (0.0, 1.0, 2.0):
        each, whole, landings = stocks.jit(settled_at)(model.parts, np.array(factor))
        ssb, catch = (yearly[-1] for yearly in stock.projected(factor * stock.f[-1], 1500))
        np.testing.assert_allclose([*each, whole, landings], [*ssb, ssb.sum(), catch], rtol=2e-3, atol=1e-3)
        lost.append(int(np.sum(each == 0)))
    assert lost[0] == 0 and 0 < lost[-1] < len(stock.populations)


@pytest.mark.long
def test_the_tables_and_a_forecast_follow_numpy(tmp_path):
    stock = homing_stock(13)
    fit = assess.fit(at_truth(stock) | {"reference_points": ON_THE_CURVE, "estimate": False})
    fit.save(tmp_path)
    table = pd.read_csv(tmp_path / "populations.csv")
    np.testing.assert_allclose(table["ssb"], stock.population_ssb.ravel(), rtol=1e-4)
    np.testing.assert_allclose(table["ssb0"][:3], stock.ssb0, rtol=1e-4)
    odds = np.exp([own.log_odds for own in stock.populations.values()])
    shares = pd.read_csv(tmp_path / "mixing.csv")["share"]
    np.testing.assert_allclose(shares, (odds / odds.sum(axis=1, keepdims=True)).ravel(), rtol=1e-4)
    at_home = np.bincount([own.home for own in stock.populations.values()], stock.population_ssb[-1])
    np.testing.assert_allclose(fit.dataset["area_ssb"][-1], at_home, rtol=1e-4)
    forecast = assess.forecast(fit, years=6, f=float(fit.timeseries["f"].iloc[-1]), deterministic=True).timeseries
    ssb, catch = stock.projected(stock.f[-1], 6)
    np.testing.assert_allclose(forecast[["ssb", "catch"]][-6:], np.column_stack([ssb.sum(axis=1), catch]), rtol=1e-3)
    with pytest.raises(assess.InputError, match="fits one stock-recruit curve"):
        assess.reference_points(fit, blim="lowest")


def test_a_converted_model_is_the_same_model(tmp_path):
    model = assess.load(at_truth(homing_stock(12)))
    assert_same(assess.load(assess.convert(model, tmp_path)), model)


def test_a_population_has_the_stocks_keys_and_parameters_of_its_own():
    content = at_truth(homing_stock(12)) | {"populations": {"north": {}, "south": {"log_odds": {}}}, "initial": {}}
    del content["tags"]
    names = assess.load(content).names
    wanted = "north.r0", "south.r0", "south.deviation[2001]", "north.log_odds.south"
    assert {f"populations.{name}" for name in wanted} | {"initial.numbers[south,2]"} <= set(names)
    assert not any(name.startswith(("recruitment.", "populations.south.log_odds")) for name in names)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content["populations"].pop("red"), "no population of the model's"),
        (lambda content: content["populations"]["red"].pop("home"), "Say in which it spawns"),
        (lambda content: content["populations"]["red"].update(log_odds={"north": 0}), "the odds at home are 1"),
        (lambda content: content["populations"]["red"].update(log_odds={"suoth": 0}), "Did you mean 'south'"),
        (lambda content: content["recruitment"].update(shares=[{"area": "north"}]), "settle in its `home`"),
        (lambda content: content["areas"]["movement"][0].update(population="pink"), "movement.population"),
        (lambda content: content["areas"]["movement"][0].update(season=len(content["seasons"])), "does nothing"),
        (lambda content: content["initial"].update(on_curve=True), "one curve of recruitment"),
        (lambda content: content["tags"]["releases"].pop("population"), "has no `area` and no `population`"),
        (lambda content: content["tags"].update(last_year=2010), "some are after 2010"),
    ],
)
def test_bad_input_is_refused(change, words):
    content = at_truth(homing_stock(12))
    change(content)
    with pytest.raises(assess.InputError, match=words):
        assess.load(content)
