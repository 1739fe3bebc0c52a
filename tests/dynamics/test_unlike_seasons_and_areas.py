"""Unequal seasons and unlike areas, against plain NumPy: in the objective, the reference points, forecast and loop."""

from functools import cache
from types import SimpleNamespace

import calendars
import numpy as np
import pytest
import stocks
from oracles import seasons_and_areas as oracle
from scipy import optimize

import assess
from assess.advice.forecast.targets import Aim
from assess.dynamics.calendar import FishAndDie, Grow, Move, Recruit, Season, Spawn
from assess.dynamics.partition import Group
from assess.inference.describe import description

pytestmark = pytest.mark.long
R0, STEEPNESS, SURVEY_TIME, MATURITY = 3000.0, 0.7, 0.8, np.array([0.1, 0.3, 0.8, 1, 1, 1])
SEASONS = [
    Season(0.2, (FishAndDie(), Move(0))),
    Season(0.5, (Recruit(), Spawn(), FishAndDie())),
    Season(0.3, (FishAndDie(), Move(1), Grow())),
]
STEADY = {"sd": 0.0}


@cache
def stock(lag, solved):
    """The model, its parameters, the engine's description of it, and its history by NumPy."""
    recruitment = {"form": "beverton_holt", "r0": R0, "steepness": STEEPNESS, "lag": lag}
    content = stocks.small(recruitment=recruitment, initial={"form": "equilibrium"})
    content["biology"] |= {"spawning_time": oracle.SPAWNING_TIME, "maturity": MATURITY.tolist()}
    content["fleets"]["longline"] = {"catch": stocks.simulate(1, fishing=0.1).catch}
    content["surveys"]["autumn"]["time"] = SURVEY_TIME
    content["surveys"]["cpue"] = {"index": stocks.simulate(2).index, "time": "average"}
    for fleet in content["fleets"].values():
        fleet["f_from_catch"] = solved
    movement = np.array([[[1 - a, a], [b, 1 - b]] for a, b in oracle.LEAVING])
    model = calendars.recast(
        assess.load(content | {"reference_points": {"recruitment": "median"}}),
        SEASONS,
        [Group(area=0), Group(area=1)],
        f_shares=oracle.F_SHARES,
        gear_areas=np.array([[1.0, 0], [0, 1], [0, 1], [1, 1]]),
        recruit_shares=oracle.RECRUIT_SHARES,
        movement=movement,
    )
    declared = model.parts.declared
    x = declared.start + 0.1 * declared.unit * np.random.default_rng(0).normal(size=len(declared.start))
    found = stocks.jit(description)(model.parts, x)
    rates = found.stock.rates
    biology = SimpleNamespace(
        m=stocks.M, weight=stocks.WEIGHT, maturity=MATURITY, selectivity=rates.selectivity[0, :, 0]
    )
    case = SimpleNamespace(model=model, x=x, found=found, biology=biology, lag=lag, f=rates.f[:, :, 0, 0])
    unfished = oracle.per_recruit(np.zeros(2), biology)
    case.spr0, case.parents0 = unfished.ssb, unfished.ssb if lag else unfished.parents
    case.years = [SimpleNamespace(survivors=R0 * unfished.start)]
    case.years[0].ssb = oracle.one_year(R0 * unfished.start, 0.0, case.f[0] * (not solved), biology).ssb
    for f, deviation in zip(case.f, found.stock.deviations):
        case.years.append(next_year(case, case.years[-1], f, np.exp(deviation)))
    del case.years[0]
    return case


def curve(case, parents):
    return 4 * STEEPNESS * R0 * parents / (R0 * case.parents0 * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * parents)


def recruits_after(case, year, multiplier=1.0):
    """With a lag of 1 they come from that `year`'s SSB, and with none from their own year's."""
    return lambda parents: multiplier * curve(case, year.ssb if case.lag else parents)


def next_year(case, year, f, multiplier=1.0):
    return oracle.one_year(year.survivors, recruits_after(case, year, multiplier), f, case.biology)


@pytest.mark.parametrize(("lag", "solved"), [(0, False), (1, True)])
def test_the_history_its_data_and_their_likelihood(lag, solved):
    case = stock(lag, solved)
    found, years, selectivity, observed = case.found, case.years, case.biology.selectivity, case.model.parts.observed
    np.testing.assert_allclose(found.stock.flows.numbers, [year.start for year in years], rtol=1e-9)
    np.testing.assert_allclose(found.series.ssb, [year.ssb for year in years], rtol=1e-9)
    np.testing.assert_allclose(found.series.f, [year.fully_selected_f for year in years], rtol=1e-9)
    np.testing.assert_allclose(found.fleets.landings, [year.landings for year in years], rtol=1e-9)
    surveyed = np.array([oracle.numbers_at(year, SURVEY_TIME)[1] * selectivity[2] for year in years])
    cpue = np.array([year.mean.sum(axis=0) * selectivity[3] for year in years])
    amounts = np.column_stack([[year.landings for year in years], surveyed @ stocks.WEIGHT, cpue @ stocks.WEIGHT])
    expected = amounts * found.stock.rates.measurement.catchability
    np.testing.assert_allclose(found.predicted.totals, expected, rtol=1e-9)
    ages = np.stack([[year.caught[0] for year in years], surveyed], axis=1)
    proportions = np.concatenate(found.predicted.proportions, axis=1)
    np.testing.assert_allclose(proportions, ages / ages.sum(axis=2, keepdims=True), atol=1e-9)
    likelihood = np.log(found.sd) + np.log(observed.totals / expected) ** 2 / found.sd**2 / 2
    np.testing.assert_allclose(found.terms["totals"], likelihood, rtol=1e-8)
    if solved:
        np.testing.assert_allclose(expected[:, :2], observed.totals[:, :2], rtol=1e-5)


@pytest.mark.parametrize(("lag", "solved"), [(0, False), (1, True)])
def test_the_reference_points(lag, solved):
    case = stock(lag, solved)
    points, unit = case.found.reference_points.values, case.f[-1] / case.years[-1].fully_selected_f

    def equilibrium(f):
        year = oracle.per_recruit(f * unit, case.biology)
        parents = year.ssb if lag else year.parents
        recruits = optimize.brentq(lambda r: curve(case, r * parents) - r, 1e-6, 10 * R0, xtol=1e-12)
        return recruits * year.landings.sum(), recruits * year.ssb

    assert points["SSB0"] == pytest.approx(R0 * case.spr0, rel=1e-9)
    assert oracle.per_recruit(points["F40"] * unit, case.biology).ssb / case.spr0 == pytest.approx(0.4, rel=1e-8)
    lower, best, higher = (equilibrium(points["Fmsy"] * k) for k in (0.999, 1, 1.001))
    assert (
        best == pytest.approx([float(points[name]) for name in ("MSY", "SSBmsy")], rel=1e-8)
        and lower[0] < best[0] > higher[0]
    )


def test_the_forecast():
    case = stock(1, True)
    last, unit = case.years[-1], case.f[-1] / case.years[-1].fully_selected_f
    k = oracle.multiplier_for_catch(last.survivors, recruits_after(case, last), unit, case.biology, 900.0)
    years = [last, next_year(case, last, k * unit)]
    years += [next_year(case, years[-1], 0.3 * unit)]
    steady = calendars.plan_of(case.model, case.x, recruitment=STEADY).truth.recruitment
    paths = calendars.forecast_at(case.model, case.x, [(Aim.PRESENT, 1), (Aim.CATCH, 900), (Aim.F, 0.3)], steady)
    np.testing.assert_allclose(paths.ssb[:, 0], [year.ssb for year in years], rtol=1e-9)
    np.testing.assert_allclose(paths.fleets.landings[:, 0], [year.landings for year in years], rtol=1e-9)
    np.testing.assert_allclose(paths.f[1:, 0], [k, 0.3], rtol=1e-9)


def test_the_loop():
    case = stock(1, True)
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "interval": 2}
    record = calendars.loop_at(case.model, case.x, procedure, recruitment=STEADY).record
    year, unit = case.years[-1], case.f[-1] / case.years[-1].fully_selected_f
    for t in range(6):
        if t % 2 == 0:
            quota = next_year(case, year, 0.3 * unit).landings.sum()
        f = oracle.multiplier_for_catch(year.survivors, recruits_after(case, year), unit, case.biology, quota)
        year = next_year(case, year, f * unit)
        found = [getattr(record, name)[t, 0] for name in ("quota", "catch", "f", "biomass", "recruits")]
        np.testing.assert_allclose(found, [quota, quota, f, year.ssb, year.recruits], rtol=1e-9)
