"""Operating models: their random processes have the stated properties."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import stocks
from replicates import NO_FISHING, curve_table, lag_one, worlds

from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import read_sheet
from mse.execution.replay import replay
from mse.operating.stock_recruit import fit_curves
from mse.study.loading import load_study


def test_whitefish_productivities_give_the_published_f_msy_and_spr(monkeypatch):
    monkeypatch.chdir(stocks.ROOT / "data" / "whitefish-mixing")
    content = tomllib.loads(Path("study.toml").read_text()) | {"procedure": {}, "procedures": NO_FISHING, "tune": None}
    world, ready = worlds(content, "shared-low", 1)
    np.testing.assert_allclose(world.benchmarks.f_msy[0], [0.258, 0.393, 0.631, 1.15], rtol=0.01)
    np.testing.assert_allclose(world.benchmarks.msy[0], 157_000, rtol=0.01)
    position, rates = np.minimum(np.arange(300), 11), ready.past.rates
    survival = np.exp(
        -np.cumsum(
            0.25 + np.append(0, world.benchmarks.f_msy[0])[:, None] * rates.selectivity[0, 0, 0, position], axis=1
        )
    )
    spr = survival @ (rates.maturity * rates.fecundity)[0, 0, position]
    np.testing.assert_allclose(spr[1:] / spr[0], [0.5, 0.4, 0.3, 0.2], rtol=0.01)


@pytest.mark.long
def test_autocorrelated_recruitment_mortality_and_pulses():
    recruitment = {"sd": 0.5, "autocorrelation": 0.6, "bias_correction": True, "level": 1.0, "final_level": 3.0}
    mortality = {"sd": 0.2, "autocorrelation": 0.4, "pulse_probability": 0.1, "pulse_size": 5, "pulse_below": 1e-9}
    study = stocks.study(NO_FISHING, years=50, recruitment=recruitment, mortality=mortality)
    world = worlds(study, "base", 300)[0]
    future = world.future
    recruitment_multiplier, m = (
        world.recruitment.multiplier[..., 0] / np.linspace(1, 3, 50),
        np.log(future.pattern.rates.m[:, :, 0, 0] / stocks.M),
    )
    np.testing.assert_allclose(
        [recruitment_multiplier.mean(), np.log(recruitment_multiplier).std(), lag_one(np.log(recruitment_multiplier))],
        [1, 0.5, 0.6],
        atol=0.025,
    )
    np.testing.assert_allclose(
        [m.mean(), m.std(), lag_one(m), np.mean(future.pulse == 5)], [0, 0.2, 0.4, 0.1], atol=0.02
    )
    spared = replay(study, "base", "none").record.biomass
    mortality["pulse_below"] = 1e9
    assert replay(study, "base", "none").record.biomass.mean() < 0.8 * spared.mean()


@pytest.mark.long
def test_cisco_booms_busts_sex_ratio_and_unfished_biomass():
    world, ready = worlds("cisco-policies", "4yr", 400)
    boom = world.recruitment.multiplier > 0
    assert boom.mean() == pytest.approx(0.2, abs=0.015) and np.array_equal(boom, world.recruitment.added == 0)
    assert np.log(world.recruitment.multiplier[boom]).std() == pytest.approx(0.683, abs=0.03)
    past, future = (
        f[..., 0, 1, 0] / f[..., 0, :, 0].sum(axis=-1) for f in (world.history[0].f, world.future.pattern.rates.f)
    )
    np.testing.assert_allclose([future.mean(), future.std()], [past.mean(), past.std()], rtol=0.06)
    assert np.median(world.benchmarks.unfished) == pytest.approx(4_453_000, rel=0.06) and len(ready.truth.draws) == 500


def test_growth_without_error_is_von_bertalanffy_and_the_rest_follows_length():
    growth = {
        "weight_coefficient": 1e-5,
        "weight_exponent": 3,
        "first_length": 60 * (1 - np.exp(-0.3)),
        "intercept": 60 * (1 - np.exp(-0.3)),
        "slope": np.exp(-0.3),
        "maturity": {"midpoint": 35, "slope": 0.3},
        "selectivity": {"peak": 45, "spread": 8},
    }
    length = 60 * (1 - np.exp(-0.3 * stocks.AGES))
    rates = worlds(stocks.study(NO_FISHING, growth=growth), "base", 1)[0].future.pattern.rates
    np.testing.assert_allclose(rates.weights[0, -1, 1, 0], 1e-5 * length**3)
    np.testing.assert_allclose(rates.maturity[0, -1, 0], 1 / (1 + np.exp(-0.3 * (length - 35))))
    np.testing.assert_allclose(
        rates.selectivity[0, -1, 0, 0], (length / 45) ** (45**2 / 64) * np.exp(-(length - 45) * 45 / 64)
    )
    rates = worlds(
        stocks.study(NO_FISHING, growth=growth | {"first_sd": 0.1, "first_autocorrelation": 0.8}), "base", 400
    )[0].future.pattern.rates
    lengths = (rates.weights[:, :, 1, 0] / 1e-5) ** (1 / 3)
    np.testing.assert_allclose([np.log(lengths[..., 0]).std(), lag_one(np.log(lengths[..., 0]))], [0.1, 0.8], rtol=0.06)
    np.testing.assert_allclose(lengths[:, 1:, 1:], growth["intercept"] + growth["slope"] * lengths[:, :-1, :-1])


@pytest.mark.long
def test_bootstrapped_years_are_blocks_of_the_history():
    study = load_study("northern-cod")
    scenario = study.scenarios["conM-0.5R"]
    study.scenarios["conM-0.5R"] = scenario.replace(bootstrap=scenario.bootstrap.replace(of=["maturity"]))
    world, ready = worlds(study, "conM-0.5R", 100)
    history, drawn = ready.past.rates.maturity[:, 0], world.future.pattern.rates.maturity[:, :, 0]
    distance = np.abs(drawn[:, :, None] - history[None, None]).sum(axis=-1)
    assert distance.min(axis=-1).max() == 0
    assert np.mean(np.diff(distance.argmin(axis=-1)) % len(history) == 1) == pytest.approx(0.8, abs=0.04)


@pytest.mark.long
def test_autocorrelated_recruitment_follows_on_from_the_last_year_class(small_fit):
    """E[d(k years on)] = rho^k d, where d is the log of the last year class over the geometric mean."""
    logs = np.log(small_fit.timeseries["recruitment"].values)
    scenario = {"stock": small_fit, "uncertainty": False, "recruitment": {"sd": 0.5, "autocorrelation": 0.8}}
    world = worlds({"scenarios": {"base": scenario}, "procedures": NO_FISHING}, "base", 600)[0]
    last = logs[-1] - logs.mean()
    assert 0.2 < abs(last) < 1
    found = np.log(world.recruitment.multiplier[:, :3, 0]).mean(axis=0)
    np.testing.assert_allclose(found, last * 0.8 ** np.arange(1, 4), atol=0.05)


def test_a_fit_passes_its_uncertainty_to_the_replicates(small_fit):
    world = worlds({"scenarios": {"base": {"stock": small_fit}}, "procedures": NO_FISHING}, "base", 600)[0]
    last, ssb = small_fit.timeseries.iloc[-1], world.start.recent_ssb[:, -1, 0]
    assert np.median(ssb) == pytest.approx(last["ssb"], rel=0.03) and ssb.std() == pytest.approx(
        last["ssb_se"], rel=0.12
    )


def test_a_fitted_curve_has_the_closed_form_posterior_and_several_stocks_shrink():
    rng, standard = np.random.default_rng(0), 2 * (1 - np.exp(-0.3))
    table = curve_table(np.array([1.0]), 15, rng)
    draws = fit_curves(read_sheet(table, Path(), Reading()), 1.43, 0.2, 0.4)
    x, y = (
        np.column_stack([np.ones(15), -table["spawners"]]),
        np.log(table["recruits"] / table["spawners"] * standard),
    )
    covariance = np.linalg.inv(x.T @ x / 0.16 + np.diag([25, 0]))
    found = np.column_stack([np.log(draws["alpha"] * standard), draws["beta"]])
    np.testing.assert_allclose(found.mean(axis=0), covariance @ (x.T @ y / 0.16 + [25 * 1.43, 0]), rtol=0.015)
    np.testing.assert_allclose(np.cov(found.T), covariance, rtol=0.1)
    slopes = rng.normal(1.43, 0.5, 12)
    draws = fit_curves(read_sheet(curve_table(slopes, 30, rng), Path(), Reading()), 1.43, 0.2, None)
    found = np.log(draws["alpha"] * standard).reshape(-1, 12).mean(axis=0)
    assert np.corrcoef(found, slopes)[0, 1] > 0.9 and np.median(draws["sd"]) == pytest.approx(0.4, rel=0.1)
    world = worlds(
        stocks.study(NO_FISHING, recruitment={"fit": {"data": table, "slope_mean": 1.43, "slope_sd": 0.2}}), "base", 20
    )[0]
    assert len(np.unique(world.recruitment.curve.alpha)) > 15 and np.all(world.recruitment.curve.beta > 0)
