from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import stocks
from scipy import optimize
from stocks import evaluate

import assess
from assess.diagnostics.self_test import simulated
from assess.inference.optimise import batch as many
from assess.inference.optimise.batch import fit_many
from assess.inference.optimise.descent import Box
from assess.inference.optimise.optimiser import Problem, Status, minimise
from assess.inference.optimise.solve import start_at
from assess.model.objective import objective


def outcome(fit, name):
    return fit.checks.set_index("name").loc[name]


def test_the_fit_recovers_simulated_truth(small_fit):
    table = small_fit.timeseries
    assert small_fit.converged and small_fit.summary["max_gradient"] < 1e-3
    assert np.all(np.abs(table["ssb"] - stocks.simulate().ssb) < 3.5 * table["ssb_se"])


def test_standard_errors_match_the_exact_hessian(small_fit):
    model, x = small_fit.model, small_fit.dataset["x"].values
    covariance = np.linalg.inv(stocks.jit(jax.hessian(partial(objective, model.parts)))(x))
    slopes = stocks.jit(jax.jacfwd(lambda x: evaluate(model.parts, x)[0].ssb))(x)
    np.testing.assert_allclose(small_fit.dataset["covariance"], covariance, atol=1e-7)
    np.testing.assert_allclose(
        small_fit.timeseries["ssb_se"], np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rtol=1e-6
    )


def test_reference_points_match_brute_force(small_fit):
    selected, points = small_fit.dataset["selectivity"].values[-1, 0, 0], small_fit.reference_points
    position = np.minimum(np.arange(400), 5)

    def per_recruit(f):
        z = f * selected[position] + stocks.M
        alive = np.exp(z - np.cumsum(z))
        return (alive * (z - stocks.M) / z * -np.expm1(-z)) @ stocks.WEIGHT[position], alive @ (
            stocks.WEIGHT * stocks.MATURITY
        )[position]

    def slope(f):
        return (per_recruit(f + 1e-6)[0] - per_recruit(f - 1e-6)[0]) / 2e-6

    assert points["F40"] == pytest.approx(optimize.brentq(lambda f: per_recruit(f)[1] / per_recruit(0)[1] - 0.4, 0, 5))
    assert points["F01"] == pytest.approx(optimize.brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 5))
    assert points["Fmax"] == pytest.approx(optimize.brentq(slope, 0, 5))
    assert points["SSB0"] == pytest.approx(points["R0"] * per_recruit(0)[1])


@pytest.mark.long
def test_new_data_and_diagnostics_compile_nothing(small_fit, compilations):
    assess.diagnose(small_fit, retro=1, jitter=1, hindcast=1, self_test=1)
    compilations()
    assess.diagnose(stocks.small(seed=5), retro=3, jitter=3, hindcast=2, self_test=3, seed=2)
    assert compilations() == 0
    assess.fit(stocks.small(last=2018))
    assert compilations() == 2  # the gradient and the description


def test_a_masked_peel_equals_a_fit_to_truncated_data(small_fit):
    peel = (
        assess.diagnose(small_fit, retro=2, jitter=0, hindcast=0, self_test=0, profile=[])
        .tables["retrospective"]
        .query("peel == 2")
    )
    truncated = assess.fit(stocks.small(last=2018)).timeseries
    np.testing.assert_allclose(peel[["ssb", "recruitment", "f"]], truncated[["ssb", "recruitment", "f"]], rtol=1e-5)


def test_single_and_wide_fits_agree_in_answer_and_status(small_fit, monkeypatch):
    model = small_fit.model
    data = simulated(model, small_fit.dataset["x"].values, 3, 0)
    data[1] = replace(data[1], observed=data[1].observed._replace(totals=data[1].observed.totals * np.nan))
    jobs = [(inputs, start_at(model.parts.declared.start)) for inputs in data]
    single, widths, solve_wide = fit_many(jobs, ""), [], many._solve_wide
    monkeypatch.setattr("assess.backend.devices.accelerator_memory", lambda: 4 * 2.5 * many.bytes_per_fit(model.parts))
    monkeypatch.setattr(many, "_solve_wide", lambda *stack: widths.append(len(stack[1].x)) or solve_wide(*stack))
    wide = fit_many(jobs, "")
    assert widths == [2, 2]
    assert single.solution.status.tolist() == wide.solution.status.tolist() == [0, Status.NOT_FINITE, 0]
    assert single.converged.tolist() == wide.converged.tolist() == [True, False, True]
    np.testing.assert_allclose(single.series.ssb, wide.series.ssb, rtol=1e-6)


@pytest.mark.long
def test_francis_settles():
    content = stocks.small()
    content["fleets"]["trawl"]["composition"] = {"data": content["fleets"]["trawl"]["composition"], "sample_size": 2000}
    fit = assess.fit(content, francis=True)
    assert fit.converged and 40 < fit.dataset["composition0_sample_size"].mean() < 300
    np.testing.assert_allclose(list(fit.summary["francis_multipliers"].values()), 1, atol=0.02)


@pytest.mark.long
def test_a_users_optax_optimiser_reaches_the_same_optimum(small_fit):
    fit = assess.fit(small_fit.model, optimiser=optax.lbfgs())
    assert fit.converged and fit.objective == pytest.approx(small_fit.objective, abs=1e-6)


@stocks.jit
def bounded_least_squares(a, b):
    ones = jnp.ones(a.shape[1])
    return minimise(
        Problem(lambda x: 0.5 * jnp.sum((a @ x - b) ** 2), lambda x: a.T @ a, Box(-ones, ones, ones), ones),
        0 * ones,
        ones < 0,
        tolerance=1e-8,
    )[0]


@pytest.mark.parametrize("seed", range(10))
def test_the_optimiser_ends_exactly_on_bounds(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(15, 12)) * rng.lognormal(0, 1, 12), rng.normal(0, 5, 15)
    solution, expected = bounded_least_squares(a, b), optimize.lsq_linear(a, b, (-1, 1), "bvls", tol=1e-13)
    assert solution.status == Status.CONVERGED
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-6)
    assert np.array_equal(np.abs(solution.x) == 1, expected.active_mask != 0)


def test_checks_name_a_parameter_on_a_bound():
    content = stocks.small()
    content["fleets"]["trawl"]["selectivity"] = {"midpoint": {"upper": 2.0}}
    fit = assess.fit(content)
    assert fit.converged and outcome(fit, "bounds")["parameters"] == ["trawl.selectivity.midpoint"]
    assert fit.parameters.set_index("parameter").loc["trawl.selectivity.midpoint", "estimate"] == 2.0


def test_a_scale_that_the_data_do_not_fix_is_not_passed_as_converged():
    content = stocks.small()
    content["fleets"]["trawl"]["catch"] = {"data": content["fleets"]["trawl"]["catch"], "emphasis": 0}
    fit = assess.fit(content)
    assert not fit.converged and outcome(fit, "hessian")["outcome"] == "failed"
    assert "recruitment.r0" in outcome(fit, "hessian")["parameters"] or "initial" in outcome(fit, "hessian")["detail"]
    assert fit.timeseries["ssb_se"].isna().all() and "NOT CONVERGED" in repr(fit)


@pytest.mark.long
def test_dispersions_are_recovered_from_simulated_data(small_fit):
    content = stocks.small()
    for gear, likelihood in (
        (content["fleets"]["trawl"], "dirichlet_multinomial"),
        (content["surveys"]["autumn"], "logistic_normal"),
    ):
        gear["composition"] = {"data": gear["composition"], "likelihood": likelihood}
    model, dispersions = assess.load(content), {"trawl.ages.dispersion": 0.3, "autumn.ages.dispersion": 0.4}
    truth = model.vector(dict(zip(small_fit.model.names, small_fit.dataset["estimate"].values)) | dispersions)
    batch = fit_many([(data, start_at(model.parts.declared.start)) for data in simulated(model, truth, 40, 0)], "")
    found = dict(zip(model.names, np.median(model.natural(batch.solution.x), axis=0)))
    # Maximum likelihood spends some of the scatter on the other 50 parameters, and so finds a little less.
    assert (
        batch.converged.all()
        and 0.3 < found["trawl.ages.dispersion"] < 0.45
        and 0.32 < found["autumn.ages.dispersion"] < 0.4
    )


def test_a_carried_curvature_that_is_wrong_still_finds_the_minimum():
    """The last parameter has no effect, and must stay put although the carried matrix ties it to the others."""
    rng, ones = np.random.default_rng(0), jnp.ones(9)
    a, b = rng.normal(size=(30, 9)) * np.append(np.logspace(-1, 2, 8), 0), rng.normal(size=30)
    problem = Problem(
        lambda x: jnp.sum((a @ x - b) ** 2) / 2, lambda x: a.T @ a, Box(-99 * ones, 99 * ones, ones), ones
    )
    solve = stocks.jit(lambda carried: minimise(problem, 0 * ones, ones < 0, carried=carried))
    best = np.linalg.lstsq(a, b, rcond=None)[0]
    partial_zero = np.diag([1.0, 0.0] + [1.0] * 7)
    for carried in (np.zeros((9, 9)), partial_zero, np.eye(9) + 1, 1e-2 * np.linalg.inv(a.T @ a + np.eye(9))):
        end, left = solve(carried)
        assert end.status == 0 and end.x[-1] == 0 and np.linalg.norm(a @ (end.x - best)) < 0.01
        assert np.linalg.eigvalsh(left).min() > 0
