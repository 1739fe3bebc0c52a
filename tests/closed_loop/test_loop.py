"""The closed loop without refits."""

import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from scipy import optimize

import assess
import mse
from mse.execution.replay import replay

RATE = {"form": "constant_rate", "rate": 0.2}
NOISY = {"form": "noisy", "sd": 0.3, "autocorrelation": 0.7}


@pytest.mark.long
def test_fishing_at_f_msy_settles_at_msy():
    best = optimize.minimize_scalar(lambda f: -stocks.equilibrium_yield(f), bounds=(0, 2), options={"xatol": 1e-9})
    procedures = {
        "given": {"rule": {"form": "constant_f", "f": best.x}},
        "found": {"rule": {"form": "constant_f", "f": 1, "f_unit": "Fmsy"}},
    }
    results = mse.run(
        stocks.study(procedures, years=150, replicates=1, recruitment={"sd": 0}) | {"unscored_years": 140}
    )
    np.testing.assert_allclose(results.medians()["yield"], -best.fun, rtol=1e-7)
    np.testing.assert_allclose(results.dataset["unfished"], 1000 * stocks.per_recruit(0)[1])


@pytest.mark.long
def test_mixing_matches_brute_force_and_conserves_fish():
    mixing = np.array([[0.7, 0.2, 0.1], [0.0, 1.0, 0.0], [0.3, 0.3, 0.4]])
    study = stocks.study(
        {"one": {"rule": RATE, "estimator": NOISY}}, populations=["a", "b", "c"], mixing=mixing.tolist()
    )
    run = replay(study, "base", "one")
    numbers, selected = run.world.start.numbers.reshape(3, 3, 6).sum(axis=1), stocks.logistic(stocks.AGES, 2.5, 0.6)
    for t in range(20):
        numbers[:, 0] = run.record.recruits[t]
        f = run.record.f[t][:, None] * selected
        placed, z = mixing[:, :, None] * numbers[:, None], f + stocks.M
        dead, alive = placed * (1 - np.exp(-z)), (placed * np.exp(-z)).sum(axis=1)
        np.testing.assert_allclose((dead * f / z).sum(axis=0) @ stocks.WEIGHT, run.record.catch[t])
        np.testing.assert_allclose(
            (placed * np.exp(-0.3 * z)).sum(axis=1) @ (stocks.WEIGHT * stocks.MATURITY), run.record.biomass[t]
        )
        np.testing.assert_allclose(run.record.area_abundance[t].sum(), numbers.sum())
        numbers = np.roll(alive, 1, axis=1)
        numbers[:, -1] += alive[:, -1]
    np.testing.assert_allclose(run.record.catch, run.record.quota, rtol=1e-8)
    np.testing.assert_allclose(run.state.stock.numbers.reshape(3, 3, 6).sum(axis=1)[:, 1:], numbers[:, 1:])
    yields = mse.run(study, replicates=1).performance.query("metric == 'yield'").set_index("unit")["median"]
    np.testing.assert_allclose(
        yields[["a", "b", "c", "all"]], [*run.record.catch.mean(axis=0), run.record.catch.sum() / 20]
    )


def test_other_procedures_and_their_order_change_nothing_and_parameters_compile_nothing(compilations):
    one = {"rule": RATE, "estimator": NOISY, "implementation": {"sd": 0.1}}
    alone = mse.run(stocks.study({"one": one}), replicates=60).dataset["metrics"].sel(procedure="one")
    compilations()
    grid = {"rule": RATE, "grid": {"rule.rate": [0.1, 0.3], "interval": [1, 4]}}
    among = mse.run(stocks.study({"grid": grid, "one": one}), replicates=110).dataset["metrics"]
    assert compilations() == 0 and among.sizes["procedure"] == 5
    assert np.array_equal(among.sel(procedure="one")[:, :60], alone)
    assert not np.array_equal(
        mse.run(stocks.study({"one": one}), replicates=60, seed=1).dataset["metrics"][:, 0], alone
    )


def test_errors_of_assessment_and_implementation_have_their_stated_size():
    procedures = {
        "noisy": {"rule": RATE, "estimator": NOISY, "implementation": {"sd": 0.1}},
        "survey": {"rule": RATE, "estimator": "survey"},
        "on f": {"rule": {"form": "constant_f", "f": 0.2}, "implementation": {"sd": 0.1, "on": "f"}},
    }
    data = mse.run(stocks.study(procedures, replicates=200)).dataset.isel(scenario=0, area=0)
    noisy = data.sel(procedure="noisy")
    error = np.log(noisy["estimated_biomass"] / noisy["area_biomass"]).values
    np.testing.assert_allclose(
        [np.exp(error).mean(), error.std(), np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1]],
        [1, 0.3, 0.7],
        atol=0.03,
    )
    for ratio in (noisy["catch"] / noisy["quota"], data["f"].sel(procedure="on f") / 0.2):
        np.testing.assert_allclose([ratio.mean(), np.log(ratio).std()], [1, 0.1], atol=0.005)
    survey = data["metrics"].sel(procedure="survey", metric="abundance_abs_error").mean()
    assert survey == pytest.approx(0.15 * np.sqrt(2 / np.pi) * 19 / 20, abs=0.01)


def test_burn_in_interval_and_lag():
    procedure = {"rule": RATE, "estimator": {"form": "perfect", "bias": 2}, "burn_in": 4, "interval": 3, "lag": 2}
    record = replay(stocks.study({"one": procedure}), "base", "one").record
    quota = record.quota[:, 0]
    assert np.flatnonzero(record.assessed).tolist() == [4, 7, 10, 13, 16, 19]
    assert len(set(quota[:5])) == 5 and quota[4] == quota[5] == quota[6] != quota[7]
    truth = replay(
        stocks.study({"one": procedure | {"estimator": "perfect", "burn_in": 0, "interval": 1, "lag": 1}}),
        "base",
        "one",
    ).record
    np.testing.assert_allclose(quota[:4], truth.quota[:4, 0])
    assert record.estimated_abundance[4, 0] == pytest.approx(2 * truth.area_abundance[3, 0])


def test_a_stock_at_zero_gives_no_nan():
    procedures = {
        "rate": {"rule": RATE, "estimator": NOISY},
        "catch": {"rule": {"form": "constant_catch", "catch": 50}},
    }
    results = mse.run(stocks.study(procedures, recruitment={"alpha": 0, "beta": 1, "sd": 0.5}))
    assert np.isfinite(results.dataset["metrics"]).all() and results.converged
    assert results.medians().loc["catch", ["yield", "risk", "capped"]].tolist() == [0, 1, 1]


def test_own_rules_and_metrics_are_plain_functions(tmp_path):
    (tmp_path / "mine.py").write_text("def share(view, part):\n    return part * view.biomass\n")
    procedures = {
        "built in": {"rule": RATE},
        "from a file": {"rule": {"form": f"{tmp_path / 'mine.py'}:share", "part": 0.2}},
        "broken": {"rule": lambda view: jnp.where(view.year < 10, 40.0, jnp.nan)},
    }
    results = mse.run(stocks.study(procedures) | {"metrics": {"worst": lambda run: run.catch.min()}})
    table = results.medians()
    np.testing.assert_allclose(table.loc["from a file"], table.loc["built in"])
    assert (
        table.loc["broken", "worst"] == pytest.approx(40)
        and table.loc["broken", "failed"] == 0.5
        and not results.converged
    )
    with pytest.raises(assess.InputError, match="your function '<lambda>' failed"):
        mse.run(stocks.study({"one": {"rule": lambda view: 1.0 if view.biomass > 0 else 0.0}}))


def test_choices_rebuilding_and_the_saved_results(tmp_path):
    study = stocks.study(
        {"u": {"rule": RATE, "grid": {"rule.rate": [0.05, 0.15, 0.3, 0.6]}}}, replicates=50, start_spr=0.4
    )
    study["scenarios"]["poor"] = study["scenarios"]["base"] | {"recruitment": {"sd": 0.5, "alpha": 1000, "beta": 1500}}
    results = mse.run(
        study | {"choices": {"best": {"maximise": "yield", "at_most": {"risk": 0.25}}}, "rebuilding": {"half": 2400}}
    )
    choices = results.choices.set_index(["assumed", "true"])
    for name in ("base", "poor"):
        assert choices.loc[(name, name), "procedure"] == results.medians(name).query("risk <= 0.25")["yield"].idxmax()
        assert choices.loc[(name, name), "cost"] == 0
    assert not choices.loc[("base", "poor"), "meets_constraints"]
    above = (results.dataset["biomass"][0, 0, ..., 0] >= 2400).mean("trajectory")
    assert (
        results.rebuilding.loc[0, "year_75"] == above.year[above >= 0.75][0]
        and results.rebuilding["year_95"].isna().any()
    )
    yields, row = results.dataset["metrics"][0, 0, :, 0, 0], results.statistics.iloc[0]
    assert (
        row["mean_se"] == pytest.approx(float(yields.std(ddof=1)) / 50**0.5)
        and 0.5 < row["median_se"] / row["mean_se"] < 2.5
    )
    results.save(tmp_path)
    assert (tmp_path / "performance.csv").read_text().startswith("scenario,procedure,unit,metric,median,q25,q75\n")
    assert mse.open_results(tmp_path / "results.nc").performance.equals(results.performance)
