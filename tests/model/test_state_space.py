"""A state-space model as a user meets it: the fit, its diagnostics, its posterior and its closed loop."""

import sys

import jax
import numpy as np
import pandas as pd
import pytest
import state_spaces
import stocks
from replicates import NO_FISHING, worlds
from scipy.stats import kstest
from state_spaces import FOLDER, MATURITY, WEIGHT

import assess
import mse
from assess.backend.programs import compiled
from assess.inference.checks.process_residuals import linearised, one_step_ahead
from assess.inference.checks.true_minimum import distance_to_minimum
from assess.inference.describe import describe
from assess.model.simulation import with_new_process_errors
from mse.execution.replay import replay

sys.path.append(str(stocks.ROOT / "scripts"))
import simulate_state_space as truth  # noqa: E402

ICES = {"form": "ices", "f": 0.3, "trigger": 3000, "thresholds": "absolute", "max_decrease": 0.2, "max_increase": 0.25}


@pytest.fixture(scope="module")
def fit():
    return assess.fit("state-space")


@pytest.mark.long
def test_the_example_is_short_and_recovers_its_truth(fit, tmp_path):
    assert len((FOLDER / "model.toml").read_text().splitlines()) < 25
    true, table = pd.read_csv(FOLDER / "truth.csv"), fit.parameters.set_index("parameter")
    np.testing.assert_allclose(true, truth.simulate(0)["truth"].reset_index(), rtol=1e-4)
    assert fit.converged and true["ssb"].between(fit.timeseries["ssb_lower"], fit.timeseries["ssb_upper"]).mean() > 0.85
    for name, value in {
        "survival.sd": truth.SURVIVAL_SD,
        "fishery.f.sd": truth.F_SD,
        "fishery.f.correlation": truth.F_CORRELATION,
        "spring.index_at_age.correlation": truth.SURVEY_CORRELATION,
    }.items():
        assert abs(table.loc[name, "estimate"] - value) < 2.5 * table.loc[name, "se"]
    fit.save(tmp_path)
    assert "Process residuals" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert assess.open_result(tmp_path / "fit.nc").model.names == fit.model.names


def test_both_kinds_of_residual_are_standard_normal(fit):
    ahead, errors = fit.dataset["one_step_ahead"], fit.dataset["error_residual"]
    assert ahead.isnull().sum() == 13 and ahead[0].isnull().all()  # one for each of the first year's states
    assert len(errors) == 34 * 13 and errors.std() == pytest.approx(1, abs=0.1)
    ahead = ahead.values[2:]
    assert kstest(ahead.ravel(), "norm").pvalue > 0.05 and ahead.std() == pytest.approx(1, abs=0.08)
    assert abs(np.corrcoef(ahead[1:].ravel(), ahead[:-1].ravel())[0, 1]) < 0.1
    assert abs(np.corrcoef(ahead[:, 8:].ravel(), ahead[:, 7:-1].ravel())[0, 1]) < 0.15


def test_the_one_step_residuals_add_up_to_the_misfit_at_the_mode(fit):
    """In a linear model, their squares sum to those of all errors at the mode, of the data and of the processes."""
    parts, x = fit.model.parts, fit.dataset["x"].values
    terms = linearised(parts, x)
    ahead = one_step_ahead(parts, terms, describe(parts, x).sd)
    assert np.nansum(ahead**2) == pytest.approx(sum(np.sum(one.errors**2) for one in terms.values()), rel=1e-3)


def test_redrawn_process_errors_have_the_models_spread(fit):
    parts, x, known = fit.model.parts, fit.dataset["x"].values, fit.parameters.set_index("parameter")["estimate"]
    redraw = compiled(0)(with_new_process_errors)
    drawn = [describe(parts, redraw(parts, x, jax.random.key(seed))).stock for seed in range(40)]
    n, f = (np.array([getattr(one, name)[:, 0] for one in drawn]) for name in ("numbers", "f"))
    np.testing.assert_allclose(n[:, 0], np.tile(fit.dataset["numbers"][0], (40, 1)))
    errors, steps = np.log(n[:, 1:, 1:6] / (n * np.exp(-f - 0.25))[:, :-1, :5]), np.diff(np.log(f), axis=1)
    found = (
        errors.std(),
        np.diff(np.log(n[..., 0])).std(),
        steps.std(),
        np.corrcoef(*steps[..., 1:3].reshape(-1, 2).T)[0, 1],
    )
    np.testing.assert_allclose(
        found, known[["survival.sd", "recruitment.sd", "fishery.f.sd", "fishery.f.correlation"]], rtol=0.05
    )


@pytest.mark.long
def test_the_diagnostics(fit, tmp_path):
    found = assess.diagnose(fit, retro=2, jitter=3, hindcast=2, self_test=30, profile=["survival.sd"])
    test, profile = found.summary["self_test"], found.tables["profile"].query("component == 'total'")
    assert found.converged and test["converged"] >= 0.9 and test["ssb_coverage"] >= 0.8
    assert abs(test["median_ssb_error"]) < 0.06 and len(found.tables["hindcast"]) == 10
    np.testing.assert_allclose(found.tables["jitter"]["objective"], fit.objective, atol=1e-6)
    assert profile["objective"].min() == pytest.approx(fit.objective) and 3 < profile["change"].max() < 7
    content = state_spaces.plain(report={"f_classes": [3, 5]})
    content["fleets"]["fishery"]["at_age"] = state_spaces.table("catch", 2022)
    content["surveys"]["spring"]["at_age"] = {"data": state_spaces.table("survey", 2022), "correlation": "ar1"}
    peel = found.tables["retrospective"].query("peel == 2")
    np.testing.assert_allclose(peel["ssb"], assess.fit(content).timeseries["ssb"], rtol=1e-5)
    found.save(tmp_path)
    assert {"process", "year", "row", "residual"} == set(pd.read_csv(tmp_path / "process_residuals.csv"))
    with pytest.raises(assess.InputError, match="integrated out"):
        assess.diagnose(fit, profile=["recruits[2000]"])


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_the_posterior_is_near_the_fit(fit):
    posterior = assess.sample(fit, draws=50, chains=2)
    ours, theirs = posterior.timeseries, fit.timeseries
    assert np.abs((ours["ssb"] - theirs["ssb"]) / theirs["ssb_se"]).max() < 0.6
    assert (ours["ssb_se"] / theirs["ssb_se"]).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.long
def test_the_marginal_and_the_fit_are_jax_functions(fit):
    stock = assess.Differentiable(fit)
    value, slope = stocks.jit(jax.value_and_grad(stock.marginal))(stock.parameters)
    assert value == pytest.approx(fit.objective, abs=1e-8) and abs(slope["survival.sd"]) < 0.01
    with pytest.raises(assess.InputError, match="parameters only"):
        jax.grad(stock.marginal, 1)(stock.parameters, stock.data)
    doubled = {name: np.stack([own, own * 2]) for name, own in stock.data.items()}
    found = stocks.jit(jax.vmap(stock.fit))(doubled)
    assert found.converged.all()
    np.testing.assert_allclose(found.objective, fit.objective, atol=1e-6)
    np.testing.assert_allclose(found.parameters["recruits"][1], 2 * stock.parameters["recruits"], rtol=1e-4)


@pytest.mark.long
def test_refits_in_the_loop_find_the_optimum_in_a_few_gradients(fit):
    estimator = {"form": "refit", "interim_surveys": ["spring"], "project_f": "quota"}
    study = stocks.study({"ices": {"rule": ICES, "estimator": estimator}}, 8, stock=fit, recruitment={})
    summary = (results := mse.run(study, replicates=10)).summary
    assert (summary["assessments"], summary["failed_assessments"]) == (80, 0)
    assert summary["gradients_per_assessment"] < 9 and results.medians()["biomass_abs_error"].item() < 0.3

    run = replay(study, "base", "ices")
    data, years = run.state.data.data.totals[0], np.arange(1990, 2032)
    content = state_spaces.plain()
    content["fleets"]["fishery"]["at_age"] = pd.DataFrame(data[:41, :7], pd.Index(years[:41], name="year"), range(1, 8))
    survey = pd.DataFrame(data[:42, 7:], pd.Index(years, name="year"), range(1, 6))
    content["surveys"]["spring"]["at_age"] = {"data": survey, "correlation": "ar1"}
    alone = assess.fit(content)
    numbers, f = (alone.dataset[name].values[-1, 0] for name in ("numbers", "fishing_mortality"))
    np.testing.assert_allclose(run.record.estimated_numbers[-1, 0], numbers, rtol=1e-3)
    levels = np.linspace(0.05, 5, 100_000)[:, None] * f
    taken = (numbers * levels / (levels + 0.25) * -np.expm1(-levels - 0.25)) @ WEIGHT
    alive = numbers * np.exp(-levels[np.abs(taken - run.record.quota[-2, 0]).argmin()] - 0.25)
    ssb = np.array([0, *alive[:5], alive[5:].sum()]) @ (WEIGHT * MATURITY)
    assert run.record.estimated_biomass[-1, 0] == pytest.approx(ssb, rel=1e-3)


@pytest.mark.long
def test_a_survey_only_year_gets_its_catch_and_each_projected_year_its_own_quota():
    content = stocks.small()
    content["fleets"]["trawl"] = {key: table.query("year < 2020") for key, table in content["fleets"]["trawl"].items()}
    estimator = {"form": "refit", "project_f": "quota"}
    procedure = {"rule": {"form": "constant_f", "f": 0.6}, "estimator": estimator, "lag": 3}
    run = replay({"years": 4, "scenarios": {"base": {"stock": content}}, "procedures": {"p": procedure}}, "base", "p")
    seen = run.state.data.data
    assert seen.totals[0, 19, 0] == pytest.approx(run.world.history.landings[-1], rel=0.2) and seen.sizes[0][0, 19] > 0
    assert seen.totals[0, 19, 1] == stocks.simulate().index["index"].iloc[-1] and not run.record.failed.any()
    np.testing.assert_allclose(run.state.quotas[:, 0], run.record.quota[1:, 0])


@pytest.mark.long
def test_the_true_stock_keeps_its_process_errors(fit):
    known = fit.parameters.set_index("parameter")["estimate"]
    scenario = {"stock": fit, "recruitment": {}, "uncertainty": False}
    future = worlds(stocks.study(NO_FISHING, 20, **scenario), "base", 50)[0].future
    assert np.log(future.survival_errors[..., 1:]).std() == pytest.approx(known["survival.sd"], rel=0.05)
    spread = known["fishery.f.sd"] * np.sqrt(2 * (1 - known["fishery.f.correlation"]))
    assert np.diff(np.diff(np.log(future.pattern.f_at_age[0][..., 1:3])), axis=1).std() == pytest.approx(
        spread, rel=0.08
    )
    steady = worlds(stocks.study(NO_FISHING, 20, process_errors=False, **scenario), "base", 1)[0].future
    assert steady.survival_errors is None and steady.pattern.f_at_age[0].shape[1] == 1


def test_numbers_at_age_are_read_with_their_gaps_and_plus_group():
    survey = state_spaces.table("survey").rename(columns={"5": "5+"})
    survey.iloc[1, 1], survey.iloc[2, 2] = 0, np.nan
    model = assess.load(
        state_spaces.plain(surveys={"spring": {"time": 0.0, "at_age": {"data": survey, "catchability": 1.0}}})
    )
    assert any("1 zeros cannot be lognormal" in note for note in model.spec.notes)
    assert (model.parts.observed.weight == 0).sum() == 2
    state = describe(model.parts, model.parts.declared.start)
    np.testing.assert_allclose(state.predicted.totals[:, -1], state.stock.numbers[:, 0, 4:].sum(axis=1))


@pytest.mark.long
def test_the_distance_to_a_marginals_minimum_is_in_standard_errors(fit):
    parts, x, covariance = fit.model.parts, fit.dataset["x"].values, fit.dataset["covariance"].values
    distance, one = compiled(0, brief=True)(distance_to_minimum), parts.parameters.layout.fixed_effects[0]
    assert distance(parts, x) < 1e-3
    assert distance(parts, x + 0.1 * covariance[one] / np.sqrt(covariance[one, one])) == pytest.approx(0.1, rel=0.05)
