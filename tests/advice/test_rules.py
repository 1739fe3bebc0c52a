from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from scipy import optimize

import assess
from assess.advice.rules.built_in import RULES
from assess.advice.rules.harvest_control import Limits
from assess.advice.rules.view import PerceivedStock, View
from mse.execution.replay import replay
from mse.operating.world import TrueYear
from mse.simulation.metrics import METRICS
from mse.simulation.run import Run
from mse.study.loading import load_study

NUMBERS = 1000 * np.exp(-0.4 * np.arange(6))[None]
E = 1e-9


@pytest.fixture(scope="module")
def perceived():
    world = replay(stocks.study({"none": {"rule": "none"}}), "base", "none").world
    return PerceivedStock(TrueYear.of(world, world.start, 0).pattern, jnp.asarray(NUMBERS), 0.0)


def catch_at(f):
    fishing = f * stocks.logistic(stocks.AGES, 2.5, 0.6)
    return NUMBERS[0] * fishing / (fishing + stocks.M) * (1 - np.exp(-fishing - stocks.M)) @ stocks.WEIGHT


def view_at(perceived, status, previous=0.0):
    return View(jnp.array(1000.0 * status), 1000.0, previous, 0, perceived, 1000.0)


F_AT_SPR = optimize.brentq(lambda f: stocks.per_recruit(f)[1] / stocks.per_recruit(0)[1] - 0.4, 0, 3)


def ssb_at(f):
    z = f * stocks.logistic(stocks.AGES, 2.5, 0.6) + stocks.M
    return NUMBERS[0] * np.exp(-0.3 * z) @ (stocks.WEIGHT * stocks.MATURITY)


F_ON_SLOPE = optimize.brentq(lambda f: 0.5 * (ssb_at(f) / 2000 - 0.1) / 0.9 - f, 0, 0.5)
STEPS = {"steps": [0.25, 0.5], "quotas": [0.0, 50.0]}
CASES = [
    ("none", {}, {0: 0, 1: 0}),
    ("constant_rate", {"rate": 0.1}, {0: 0, 0.5: 50}),
    ("rate_threshold", {"rate": 0.1, "threshold": 0.4}, {0: 0, 0.2: 10, 0.4 - E: 40, 0.4: 40, 0.8: 80}),
    (
        "rate_two_thresholds",
        {"rate": 0.1, "lower": 0.2, "upper": 0.4},
        {0.1: 0, 0.2: 0, 0.2 + E: 0, 0.3: 15, 0.4: 40, 0.5: 50},
    ),
    ("rate_two_thresholds", {"rate": 0.1, "lower": 0.4, "upper": 0.4}, {0.4 - E: 0, 0.4: 40}),
    ("constant_catch", {"catch": 70.0}, {0: 70, 1: 70}),
    ("conditional_catch_rate", {"catch": 70.0, "max_rate": 0.2}, {0: 0, 0.3: 60, 0.35: 70, 0.35 + E: 70, 1: 70}),
    ("conditional_catch_f", {"catch": 70.0, "max_f": 0.5}, {1: 70}),
    ("conditional_catch_f", {"catch": 7000.0, "max_f": 0.5}, {1: catch_at(0.5)}),
    (
        "conditional_catch_threshold",
        {"catch": 70.0, "threshold": 0.3, "low_catch": 35.0},
        {0: 35, 0.3 - E: 35, 0.3: 70},
    ),
    ("constant_f", {"f": 0.3}, {1: catch_at(0.3)}),
    ("total_mortality", {"mortality": 0.65}, {1: catch_at(-np.log(0.35) - 0.25)}),
    ("total_mortality", {"mortality": 0.1}, {1: 0}),
    ("total_mortality", {"mortality": 0.65, "min_spr": 0.4}, {1: catch_at(F_AT_SPR)}),
    ("total_mortality", {"mortality": 0.3, "min_spr": 0.4}, {1: catch_at(-np.log(0.7) - 0.25)}),
    ("constant_escapement", {"escapement": 0.3}, {0: 0, 0.3: 0, 0.3 + E: 0, 0.5: 200}),
    ("proportional_escapement", {"escapement": 0.3, "share": 0.25}, {0.2: 0, 0.3: 0, 0.5: 50}),
    ("threshold", {"f": 0.3, "threshold": 0.2}, {0.2 - E: 0, 0.2: catch_at(0.3)}),
    (
        "biomass_based",
        {"f": 0.4, "lower": 0.2, "upper": 0.6},
        {0.1: 0, 0.2: 0, 0.3: catch_at(0.1), 0.6: catch_at(0.4), 1: catch_at(0.4)},
    ),
    (
        "forty_ten",
        {"f": 0.3},
        {0: 0, 0.1: 0, 0.25: 0.8 * catch_at(0.3), 0.4 - E: catch_at(0.3), 0.4: catch_at(0.3), 1: catch_at(0.3)},
    ),
    ("ices", {"f": 0.3, "trigger": 0.4}, {0: 0, 0.2: catch_at(0.15), 0.4: catch_at(0.3), 1: catch_at(0.3)}),
    ("sloping", {"f": 0.5}, {1: catch_at(0.5)}),
    ("sloping", {"f": 0.5, "target": 2.0}, {1: catch_at(F_ON_SLOPE)}),
    ("sloping", {"f": 0.5, "target": 2.0, "buffer": 0.8}, {1: 0.8 * catch_at(F_ON_SLOPE)}),
    ("sloping", {"f": 0.5, "target": ssb_at(0) / 249}, {1: 0}),
    (
        "ramp",
        {"levels": [0, 0.4, 0.8], "f": [0, 0.05, 0.18]},
        {0: 0, 0.2: catch_at(0.025), 0.4: catch_at(0.05), 0.6: catch_at(0.115), 2: catch_at(0.18)},
    ),
    ("stepped", STEPS | {"quotas": [0.0, 50.0, 90.0]}, {0.25: 0, 0.25 + E: 50, 0.5: 50, 0.5 + E: 90}),
    (
        "stepped",
        STEPS | {"levels": [0.5, 1], "f": [0.05, 0.15]},
        {0.5: 50, 0.5 + E: catch_at(0.05), 0.75: catch_at(0.1)},
    ),
]


def test_every_rule_has_a_case():
    assert {name for name, _, _ in CASES} == set(RULES)


@pytest.mark.parametrize(("name", "parameters", "quotas"), CASES, ids=[case[0] for case in CASES])
def test_a_rule_at_and_around_its_breakpoints(perceived, name, parameters, quotas):
    parameters = {key: jnp.array(value, dtype=float) for key, value in parameters.items()}
    for status, expected in quotas.items():
        assert RULES[name](view_at(perceived, status), **parameters) == pytest.approx(expected, abs=1e-5), status


def test_the_ices_rule_limits_change_only_above_its_trigger_and_rebuilds_to_its_limit(perceived):
    def quota(status, previous=0.0, **more):
        return RULES["ices"](
            view_at(perceived, status, previous), 0.3, 4.0, max_decrease=0.2, max_increase=0.25, **more
        )

    def next_ssb(f):
        z = stocks.M + f * stocks.logistic(stocks.AGES, 2.5, 0.6)
        alive = NUMBERS[0] * np.exp(-z)
        return np.array([1000, *alive[:4], alive[4:].sum()]) * np.exp(-0.3 * z) @ (stocks.WEIGHT * stocks.MATURITY)

    assert [quota(4, 10.0), quota(4, 1e4), quota(2, 1e4)] == pytest.approx([12.5, 8000, catch_at(0.15)])
    assert quota(1, limit=next_ssb(0.03) / 1000) == pytest.approx(catch_at(0.03))
    assert quota(1, limit=next_ssb(0) / 999) == 0 and quota(1, limit=1.01) == pytest.approx(catch_at(0.075))


@pytest.mark.parametrize(
    ("limits", "previous", "expected"),
    [
        ({"max_change": 0.15}, 100.0, [85, 100, 115]),
        ({"max_change": 0.15}, 0.0, [0, 100, 500]),
        ({"min_quota": 20.0, "max_quota": 300.0}, 100.0, [20, 100, 300]),
        ({"max_change": 0.15, "max_quota": 50.0}, 100.0, [50, 50, 50]),
        ({"min_f": 0.05}, 100.0, [catch_at(0.05), 100, 500]),
    ],
)
def test_limits_wrap_any_quota(perceived, limits, previous, expected):
    np.testing.assert_allclose(
        Limits(**limits).apply(view_at(perceived, 1, previous), jnp.array([0.0, 100.0, 500.0])), expected
    )


@pytest.mark.parametrize("max_f", [3.0, 50.0])
def test_the_catch_solver_meets_the_quota_or_stops_at_the_cap(perceived, max_f):
    rng = np.random.default_rng(0)
    numbers = rng.lognormal(3, 3, (500, 1, 6)) * (np.arange(500) > 0)[:, None, None]
    landed = jax.vmap(lambda n, f: replace(perceived, numbers=n).catch_at(f))
    most = np.asarray(landed(numbers, jnp.full(500, max_f)))
    quotas = np.append([5.0, 0.0], most[2:] * 10 ** rng.uniform(-9, 0.5, 498) * rng.choice([1, 1e3], 498))
    quotas[2:50] = most[2:50] * (1 - 10 ** rng.uniform(-6, -1, 48))
    solved = jax.vmap(lambda n, quota: replace(perceived, numbers=n).multiplier_for_catch(quota, max_f))
    f = np.asarray(stocks.jit(solved)(numbers, quotas))
    assert np.array_equal(f == max_f, quotas > most) and 50 < np.sum(f == max_f) < 450 and f[1] == 0
    np.testing.assert_allclose(landed(numbers, f), np.minimum(quotas, most), rtol=1e-8)
    assert jax.grad(lambda cap: perceived.multiplier_for_catch(1e9, cap))(max_f) == pytest.approx(1)
    slope = jax.grad(lambda quota: perceived.multiplier_for_catch(quota, max_f))(catch_at(0.4))
    assert slope == pytest.approx(2e-6 / (catch_at(0.4 + 1e-6) - catch_at(0.4 - 1e-6)), rel=1e-5)


def test_metrics_by_hand():
    columns = dict.fromkeys(Run._fields, jnp.zeros(4)) | {
        "catch": jnp.array([10.0, 0.0, 20.0, 10.0]),
        "quota": jnp.array([10.0, 0.0, 20.0, 30.0]),
        "biomass": jnp.array([100.0, 19.0, 20.0, 61.0]),
        "estimated_biomass": jnp.array([120.0, 0.0, 0.0, 45.0]),
        "area_biomass": jnp.array([100.0, 0.0, 0.0, 50.0]),
        "unfished": 100.0,
    }
    expected = {
        "yield": 10,
        "aav": 40 / 30,
        "risk": 0.25,
        "depletion": 0.5,
        "final_depletion": 0.405,
        "years_closed": 1,
        "log_yield": np.log(11 * 21 * 11) / 4,
        "discounted_yield": 10 + 20 / 1.05**2 + 10 / 1.05**3,
        "biomass_error": 0.05,
        "biomass_abs_error": 0.15,
    }
    assert {name: float(METRICS[name](Run(**columns))) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ({"rule": "constant_rat"}, "Did you mean 'constant_rate'"),
        ({"rule": {"form": "constant_rate", "rte": 0.1}}, "Did you mean 'rate'"),
        ({"rule": "constant_f"}, "rule.f: this rule needs it"),
        ({"rule": {"form": "constant_rate", "rate": 10}}, "percentage"),
        ({"rule": {"form": "threshold", "f": 0.2, "threshold": 40}}, "no fraction of unfished"),
        ({"rule": {"form": "ramp", "levels": [0.1, 0.4], "f": [0.1]}}, "same length"),
        ({"rule": "none", "estimator": {"sd": 0.2}}, "perfect estimator has no use"),
        ({"rule": "none", "intervall": 2}, "Did you mean 'interval'"),
        ({"rule": "none", "grid": {"interval": {"from": 1, "to": 1e9, "step": 1}}}, "above the limit"),
    ],
)
def test_a_faulty_procedure_is_refused(procedure, message):
    with pytest.raises(assess.InputError, match=message):
        load_study(stocks.study({"one": procedure}))


def test_shared_keys_merge_with_short_forms_and_grids_are_named():
    procedures = {
        "closed": {"rule": "none", "estimator": "perfect"},
        "f {f}": {"rule": "constant_f", "estimator": {"window": 9}, "grid": {"rule": {"f": [0.1, 0.2]}}},
    }
    found = load_study(
        stocks.study(procedures) | {"procedure": {"rule": {"max_change": 0.1}, "estimator": "refit"}}
    ).procedures
    assert list(found) == ["closed", "f 0.1", "f 0.2"] and found["closed"].estimator.form == "perfect"
    assert found["f 0.2"].rule.parameters == {"max_change": 0.1, "f": 0.2} and found["f 0.2"].estimator.form == "refit"
