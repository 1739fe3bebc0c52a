"""A year cut into four seasons, and a stock spread over two like areas, give the answers of one season and area."""

from functools import cache

import calendars
import jax
import numpy as np
import pytest
import stocks

import assess
from assess.advice.forecast.targets import Aim
from assess.advice.rules.harvest_control import HarvestControl
from assess.advice.rules.keys import RuleKeys
from assess.inference.describe import description
from assess.model.objective import objective
from assess.model.spec.document import validate
from mse.execution.replay import replay

pytestmark = pytest.mark.long
REBUILDING = {"form": "ices", "f": 0.4, "trigger": 0.9, "limit": 0.8}
"""A rule that looks a year ahead."""


def late_spawners_of_age_zero():
    """Two sexes, a curve with no lag, F solved from the catch, discards and a fished first year."""
    content = stocks.small(sexes=2, ages=[0, 5], initial={"fleets": {"trawl": {"catch": 300}}})
    for gear in (content["fleets"]["trawl"], content["surveys"]["autumn"]):
        gear["composition"].columns = ["year", *"012345"]
    content["biology"] |= {"spawning_time": 0.6, "maturity": [0.1, 0.3, 0.8, 1, 1, 1]}
    content["fleets"]["trawl"] |= {"f_from_catch": True, "released": 0.2, "discard_mortality": 0.5}
    content["surveys"]["autumn"]["time"] = "average"
    return content | {"recruitment": {"form": "beverton_holt", "steepness": 0.7}, "report": {"f_classes": [2, 4]}}


def with_bycatch():
    """A Ricker curve, F as parameters, and an undirected fleet."""
    content = stocks.small(recruitment={"form": "ricker", "steepness": 0.8})
    content["biology"]["spawning_time"] = 0.3
    content["fleets"]["bycatch"] = {"catch": stocks.simulate(1, fishing=0.05).catch, "directed": False}
    return content


def in_two_like_patterns(model):
    shares = [{"pattern": "a", "log_weight": 0.0}, {"pattern": "b", "log_weight": 0.7}]
    return assess.load(model, {"patterns": {"a": {}, "b": {}}, "recruitment.shares": shares})


MODELS = {"age 0": late_spawners_of_age_zero, "bycatch": with_bycatch, "by size": lambda: "cisco-size"}
IN_CI = [("age 0", calendars.in_both)]
OTHERS = [
    ("age 0", in_two_like_patterns),
    ("age 0", calendars.in_four_seasons),
    ("age 0", calendars.in_two_like_areas),
    ("bycatch", calendars.in_both),
]
CASES = stocks.only_some_in_ci(IN_CI + OTHERS, IN_CI)


@cache
def plain(name):
    model = assess.load(MODELS[name]())
    declared = model.parts.declared
    x = declared.start + 0.05 * declared.unit * np.random.default_rng(0).normal(size=len(declared.start))
    return model, x.clip(declared.lower, declared.upper)


def assert_alike(found, expected, tolerance=1e-9):
    def close(one, other):
        scale = np.abs(np.nan_to_num(np.asarray(other, float))).max(initial=0)
        np.testing.assert_allclose(np.asarray(one, float), np.asarray(other, float), atol=tolerance * scale, rtol=0)

    jax.tree.map(close, found, expected)


def reported(parts, x):
    found = description(parts, x)
    history = found.stock.numbers, found.series, found.fleets, found.parents, found.predicted
    return jax.value_and_grad(objective, 1)(parts, x), history, found.reference_points.values


@pytest.mark.parametrize(("name", "recast"), [*CASES, *stocks.only_some_in_ci([("by size", calendars.in_both)], [])])
def test_the_objective_the_history_and_the_reference_points(name, recast):
    model, x = plain(name)
    expected = stocks.jit(reported)(model.parts, x)
    assert np.isfinite(expected[0][0]) and np.isfinite(expected[2]["F40"])
    assert_alike(stocks.jit(reported)(recast(model).parts, x), expected)


@pytest.mark.parametrize(("name", "recast"), CASES)
def test_the_forecast(name, recast):
    model, x = plain(name)
    control = jax.tree.map(np.asarray, HarvestControl.declare(validate(RuleKeys, REBUILDING, "rule"), "baseline", 1.0))
    ssb = stocks.jit(reported)(model.parts, x)[1][1].ssb[-1]
    aims = [(Aim.PRESENT, 1), (Aim.CATCH, 0.1 * ssb), (Aim.F, 0.3), (Aim.SSB, 0.9 * ssb), (Aim.RULE, 0), (Aim.F, 0.2)]
    found, expected = (calendars.forecast_at(one, x, aims, draws=3, control=control) for one in (recast(model), model))
    assert not expected.missed[:3].any() and np.ptp(expected.ssb[-1]) > 0
    assert_alike(found, expected, 1e-8)


@pytest.mark.parametrize(("name", "recast"), CASES)
def test_the_loop_and_the_data_that_it_collects(name, recast):
    model, x = plain(name)
    procedure = {"rule": REBUILDING, "estimator": "survey", "implementation": {"sd": 0.1}}
    found, expected = (calendars.loop_at(one, x, procedure) for one in (recast(model), model))
    assert expected.record.catch.max() > 0
    for run in (found, expected):
        assert not run.record.failed.any()
    assert_alike(*((run.record, run.state.data, run.world.benchmarks) for run in (found, expected)), 1e-8)


@pytest.mark.exhaustive
def test_a_yearly_refit_assesses_a_stock_with_seasons_and_areas(small_fit):
    model, x = small_fit.model, small_fit._estimates
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": "refit", "interval": 2}
    found, expected = (calendars.loop_at(one, x, procedure) for one in (calendars.in_both(model), model))
    assert expected.record.assessed.sum() == 3 and not expected.record.failed.any()
    assert_alike(found.record, expected.record, 1e-5)


def test_populations_that_mix_may_have_seasons_and_areas_of_their_own():
    model = assess.load(stocks.known(years=[-1, 0]))
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": {"form": "noisy", "sd": 0.3}}
    scenario = {"populations": ["a", "b"], "mixing": [[0.7, 0.3], [0.1, 0.9]], "start_spr": 0.5}
    found, expected = (
        replay(stocks.study({"one": procedure}, 6, stock=one, **scenario), "base", "one").record
        for one in (calendars.in_both(model), model)
    )
    assert np.ptp(expected.f, axis=1).min() > 0
    assert_alike(found, expected)


def test_two_like_patterns_give_the_objective_of_one():
    model, x = plain("age 0")
    assert_alike(*(stocks.jit(objective)(one.parts, x) for one in (in_two_like_patterns(model), model)))


def test_a_state_space_model_in_four_seasons():
    model = assess.load("state-space")
    x = model.parts.declared.start
    assert_alike(*(stocks.jit(objective)(one.parts, x) for one in (calendars.in_four_seasons(model), model)))
    with pytest.raises(assess.InputError, match="survival: its errors go by sex and class"):
        objective(calendars.in_two_like_areas(model).parts, x)
