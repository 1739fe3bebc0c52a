"""Weights over operating models, metrics against SSBmsy and Fmsy, probabilities, and tuning to a target."""

import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from scipy import optimize

import mse
from assess import InputError
from mse.simulation.metrics import METRICS, ON_REQUEST
from mse.simulation.run import Run
from mse.study.grids import expand
from mse.study.weights import aic_weights, pooled_mean, pooled_quantiles
from mse.tuning.bracketing import solve_for_zero


def metric(name, **columns):
    run = Run(**dict.fromkeys(Run._fields) | {key: jnp.asarray(value, float) for key, value in columns.items()})
    return float((METRICS | ON_REQUEST)[name](run))


def test_kobe_probabilities_and_safety_by_hand():
    paths = [([1.2, 1.1], [0.8, 0.9]), ([1.1, 0.3], [1.2, 1.5]), ([1.3, 1.2], [0.5, 0.6])]
    names = ("green", "red", "orange", "yellow", "safety")
    means = [np.mean([metric(name, biomass=ssb, f=f, ssb_msy=1, f_msy=1) for ssb, f in paths]) for name in names]
    assert means == pytest.approx([2 / 3, 1 / 6, 1 / 6, 0, 1 / 3])


def test_the_rival_measures_of_stability_by_hand():
    found = [metric(name, catch=[100, 120, 60, 90]) for name in ("aav", "change_over_earlier", "change_over_later")]
    assert found == pytest.approx([0.407, 0.4, 0.5], abs=5e-4)
    periods = {"quota": [120, 120, 60, 60, 66], "previous_quota": [100, 120, 120, 60, 60], "assessed": [1, 0, 1, 0, 1]}
    assert [metric(f"{word}_quota_change", **periods) for word in ("median", "largest")] == pytest.approx([0.2, 0.5])


def test_weights_are_products_of_levels_and_pool_the_replicates():
    grid = {
        "set.m": {"values": [1, 2, 3], "weights": [0.25, 0.5, 0.25]},
        "set.h": {"values": [1, 2], "weights": [0.5, 0.5]},
    }
    members = [keys for _, keys in expand({"set": {"h": 0, "a": {"b": 1}}}, {"om": {"grid": grid}}, "").values()]
    weights, green = np.array([keys["weight"] for keys in members]), np.array([0.3, 0.5, 0.6, 0.7, 0.8, 0.9])
    assert members[1]["set"] == {"h": 2, "a.b": 1, "m": 1}
    assert pooled_mean(green[:, None], weights) == pytest.approx(0.6375)
    assert aic_weights(np.array([10.0, 12, 14])) == pytest.approx([0.665, 0.245, 0.090], abs=5e-4)
    values, levels = np.random.default_rng(0).normal(np.arange(6)[:, None], 1, (6, 51)), [0.1, 0.3, 0.9]
    repeated = np.repeat(values, (8 * weights).astype(int), axis=0)
    np.testing.assert_allclose(
        pooled_quantiles(values, weights, levels), np.quantile(repeated, levels, method="inverted_cdf")
    )


def test_a_target_is_found_without_derivatives_or_is_not_bracketed():
    tried = solve_for_zero(lambda x: np.round(1 / (1 + np.exp(40 * (x - 0.07))), 3) - 0.6, 0.002, 60)
    assert min(map(abs, tried.values())) <= 0.002 and len(tried) <= 12
    assert list(solve_for_zero(lambda x: 1 + x, 0.002, 60)) == [0, 1]


def own_green(run):
    return ((run.biomass[5:] > run.ssb_msy) & (run.f[5:] < run.f_msy)).mean()


@pytest.fixture(scope="module")
def study():
    shared = {
        "stock": stocks.known(),
        "recruitment": {"sd": 0.5},
        "start_spr": 0.4,
        "unfished": {"years": 4, "skip": 1},
    }
    grid = {"set.recruitment.steepness": {"values": [0.5, 0.9], "weights": [1, 3]}}
    rule = {"form": "constant_rate", "rate": 0.2}
    return {
        "years": 15,
        "replicates": 50,
        "scenario": shared,
        "scenarios": {"h {steepness}": {"grid": grid}, "<trial>": {"recruitment": {"level": 0.5}}},
        "procedure": {"estimator": {"form": "noisy", "sd": 0.3}, "rule": rule},
        "procedures": {"rate {rate}": {"grid": {"rule.rate": np.linspace(0.15, 0.35, 5)}}},
        "metrics": {"green": {"window": [6, 15]}, "own": own_green},
        "choices": {"kobe": {"maximise": "yield", "at_least": {"own": 0.6}}},
    }


@pytest.mark.long
def test_pooled_results_weigh_the_reference_set_and_a_probability_is_a_mean(study, tmp_path):
    results = mse.run(study)
    data = results.dataset.isel(area=0, unit=0)
    np.testing.assert_allclose(data["weight"], [0.25, 0.75, 0])
    points = data[["ssb_msy", "f_msy"]].drop_vars("replicate").rename(replicate="trajectory")
    green = ((data["biomass"] > points["ssb_msy"]) & (data["f"] < points["f_msy"])).mean("trajectory").values
    by_year = 0.25 * green[0] + 0.75 * green[1]
    np.testing.assert_allclose(results.kobe.query("scenario == 'pooled'")["green"], by_year.ravel())
    expected = by_year[:, 5:].mean(axis=1)
    for table in (results.headline(), results.medians("pooled")):
        np.testing.assert_allclose(table[["green", "own"]], np.column_stack([expected] * 2), rtol=1e-6)
    np.testing.assert_allclose(
        results.performance.query("scenario == 'pooled' and metric == 'green'")["probability"], expected
    )
    chosen = results.choices.query("assumed == 'pooled' and true == 'pooled'")["procedure"].item()
    assert chosen == results.headline()["yield"][expected >= 0.6].idxmax()
    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    order = [page.index(f">{heading}</h2>") for heading in ("Performance", "Trade-offs", "Worms", "Robustness trials")]
    assert order == sorted(order) and "<trial>" not in page
    assert mse.open_results(tmp_path / "results.nc").headline().equals(results.headline())


def test_the_true_points_at_msy_are_those_of_a_plain_program():
    results = mse.run(stocks.study({"none": {"rule": "none"}}, years=2, replicates=1, recruitment={"sd": 0}))
    f_msy = optimize.minimize_scalar(lambda f: -stocks.equilibrium_yield(f), bounds=(0, 2), options={"xatol": 1e-9}).x
    per_recruit, spawning = stocks.per_recruit(f_msy)
    found = results.dataset["f_msy"].item(), results.dataset["ssb_msy"].item()
    assert found == pytest.approx((f_msy, stocks.equilibrium_yield(f_msy) / per_recruit * spawning), rel=1e-5)


@pytest.mark.long
def test_rules_are_tuned_to_a_pooled_probability_and_the_study_takes_their_values(study, tmp_path):
    stepped = {"form": "threshold", "f": 0.4, "threshold": 0.3}
    goal = {"procedure": "all", "parameters": {"rate": [0.05, 0.6], "threshold": [0.0, 0.9]}, "equal": {"green": 0.6}}
    study = study | {"procedures": {"rate": {}, "step": {"rule": stepped}}, "tune": goal}
    tuned = mse.tune(study)
    tuned.save(tmp_path)
    checked = mse.run(study, changes={"tuned": str(tmp_path / "procedures.csv")})
    assert tuned.converged
    np.testing.assert_allclose(checked.headline()["green"], 0.6, atol=0.01)
    narrow = mse.tune(study | {"tune": goal | {"procedure": "rate", "parameters": {"rate": [0.01, 0.05]}}})
    assert not narrow.converged and "does not bracket" in stocks.check(narrow, "target")["detail"]
    with pytest.raises(InputError, match="failed"):
        mse.run(study | {"tuned": narrow.procedures})
    limited = {"procedure": "rate", "parameters": {"rate": [0.05, 0.6]}, "maximise": "yield", "at_least": {"own": 0.6}}
    limited |= {"frontier": {"metric": "own", "limits": []}, "steps": 25}
    assert mse.tune(study | {"tune": limited}).parameters["rate"] == pytest.approx(
        tuned.parameters["rate: rate"], abs=0.003
    )
    two = limited | {"parameters": {"rate": [0.05, 0.6], "multiplier": [0.5, 1.0]}, "steps": 3}
    flat = mse.tune(study | {"tune": two})
    assert not flat.converged and "no slope" in stocks.check(flat, "gradient")["detail"]
