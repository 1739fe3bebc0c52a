"""The Laplace approximation against a Kalman filter, brute force and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import state_spaces
import stocks

import assess
from assess.inference.laplace.hessians import Banded, Dense
from assess.inference.laplace.marginal import Joint, Laplace, joint_of
from assess.inference.laplace.sparsity import couplings
from assess.inference.uncertainty.standard_errors import Curvature, Integrated, uncertainty
from assess.model.parameters.slots import Pattern, slot
from assess.model.reporting import Series

YEARS, MOVE = 9, np.array([[0.8, 0.1], [-0.2, 0.6]])
SEEN = np.random.default_rng(0).normal(size=(YEARS, 2))
PRESENT = np.random.default_rng(1).random((YEARS, 2)) > 0.2


def linear(fixed, random):
    """u[y] = MOVE u[y - 1] + error from u[-1] = 0, seen with error."""
    u = random.reshape(YEARS, 2)
    errors = u - jnp.pad(u[:-1], ((1, 0), (0, 0))) @ MOVE.T
    process = jnp.sum(fixed[0] + (errors / jnp.exp(fixed[0])) ** 2 / 2)
    data = jnp.sum(PRESENT * (fixed[1] + ((SEEN - u) / jnp.exp(fixed[1])) ** 2 / 2))
    return Joint((process, data), jnp.asarray(2.0 * YEARS + PRESENT.sum()), jnp.zeros(()))


def kalman(fixed):
    mean, covariance, total = np.zeros(2), np.zeros((2, 2)), 0.0
    for seen, present in zip(SEEN, PRESENT):
        mean, covariance = MOVE @ mean, MOVE @ covariance @ MOVE.T + np.exp(2 * fixed[0]) * np.eye(2)
        for i in np.flatnonzero(present):
            variance, error = covariance[i, i] + np.exp(2 * fixed[1]), seen[i] - mean[i]
            total += (np.log(2 * np.pi * variance) + error**2 / variance) / 2
            gain = covariance[i] / variance
            mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * variance
    return total


def band(reach):
    return Banded(Pattern(slot(np.arange(2 * YEARS).reshape(YEARS, 2)), (False, False), reach))


def marginal_of(joint, hessian, fixed, random):
    def at(fixed):
        laplace = Laplace(joint, hessian, fixed, random)
        return laplace(fixed, laplace.start(random))

    return stocks.jit(at)


def differences(function, fixed, step=1e-5):
    return [(function(fixed + step * e) - function(fixed - step * e)) / (2 * step) for e in np.eye(len(fixed))]


@pytest.mark.parametrize("hessian", [Dense(2 * YEARS), band(1), band(2)], ids=["dense", "band", "wide band"])
def test_the_marginal_of_a_linear_model_is_the_kalman_filters(hessian):
    at = marginal_of(linear, hessian, np.zeros(2), np.zeros(2 * YEARS))
    for fixed in np.log([[0.7, 0.4], [1e-4, 1.0], [1.0, 1e-4]]):
        assert at(fixed).value == pytest.approx(kalman(fixed), abs=1e-6)
        np.testing.assert_allclose(at(fixed).gradient, differences(kalman, fixed), atol=1e-5)


def test_a_term_that_reaches_outside_the_band_gives_no_value():
    def far(fixed, random):
        joint = linear(fixed, random)
        return joint._replace(terms=(*joint.terms, jnp.exp(random[0] + random[-1])))

    assert np.isnan(marginal_of(far, band(1), np.zeros(2), np.zeros(2 * YEARS))(np.zeros(2)).value)


def test_the_pattern_holds_every_second_derivative():
    def function(first, u):
        grid = u.reshape(4, 3)
        moved = jnp.concatenate(
            [jnp.pad(grid[1:, :1], ((0, 1), (0, 0))), grid.T[1:].T / (1 + grid[:, :1] ** 2)], axis=1
        )
        return jnp.sum(jnp.where(moved > 0, jnp.exp(moved) * first, moved)) + jnp.log1p(jnp.sum(grid[0] ** 2))

    u = np.abs(np.random.default_rng(0).normal(size=12))
    pattern = couplings(function, np.ones(()), u).toarray()
    np.testing.assert_array_equal(pattern, stocks.jit(jax.hessian(function, 1))(1.0, u) != 0)
    assert couplings(lambda first, u: jnp.cumprod(u).sum(), np.ones(()), u) is None


def brute_force(parts, fixed, mode):
    """The marginal from JAX's own dense Hessian at the `mode`, and the Newton step that is left there."""
    joint = joint_of(parts)

    def derivatives(random):
        def value(random):
            return joint(fixed, random).guided

        return joint(fixed, random), jax.grad(value)(random), jax.hessian(value)(random)

    found, slope, hessian = stocks.jit(derivatives)(mode)
    live = np.diag(hessian) != 0
    hessian = np.asarray(hessian)[np.ix_(live, live)]
    constant = (found.normals - live.sum()) * np.log(2 * np.pi) / 2
    return found.guided + np.linalg.slogdet(hessian)[1] / 2 + constant, np.linalg.solve(hessian, slope[live])


@pytest.mark.parametrize("design", stocks.only_some_in_ci(state_spaces.DESIGNS, ["plain"]))
def test_the_band_is_the_dense_hessian_and_the_gradient_is_exact(design):
    """Each design crosses several options, and has its last year peeled."""
    model = assess.load(state_spaces.DESIGNS[design]())
    parts, layout = model.parts.until(model.structure.n_years - 2), model.parts.parameters.layout
    fixed, random = layout.split(parts.declared.start)
    assert (layout.pattern is None) == design.startswith("dense")
    at = marginal_of(joint_of(parts), Laplace.of(parts).hessian, fixed, random)
    found = at(fixed)
    if not parts.expected_curvature:
        value, step = brute_force(parts, fixed, found.mode.effects)
        assert found.value == pytest.approx(float(value), abs=1e-6) and np.abs(step).max() < 1e-7
    np.testing.assert_allclose(found.gradient, differences(lambda x: at(x).value, fixed), rtol=1e-4, atol=2e-4)


@pytest.mark.long
def test_the_dense_path_gives_what_the_band_does():
    parts = assess.load(state_spaces.plain()).parts
    fixed, random = parts.parameters.layout.split(parts.declared.start)
    hessians = Laplace.of(parts).hessian, Dense(len(random))
    banded, dense = (marginal_of(joint_of(parts), hessian, fixed, random)(fixed) for hessian in hessians)
    assert banded.value == pytest.approx(float(dense.value), abs=1e-8)
    np.testing.assert_allclose(banded.gradient, dense.gradient, atol=1e-7)
    draws = jax.vmap(lambda key: hessians[0].draw(banded.mode.factor, key))(jax.random.split(jax.random.key(0), 4000))
    covariance = np.asarray(dense.mode.factor.inverses[0])
    sd = np.sqrt(np.diag(covariance))
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.1


@pytest.mark.long
def test_laplace_estimates_the_sd_of_recruitment(small_fit):
    fit = assess.fit(stocks.small(), laplace=True)
    table = fit.parameters.set_index("parameter")
    assert fit.converged and fit.summary["random_effects"] == 40 and (table["state"] == "random").sum() == 40
    realised = np.log(stocks.simulate().recruits).std()
    assert abs(table.loc["recruitment.sd", "estimate"] - realised) < table.loc["recruitment.sd", "se"]
    assert fit.summary["aic"] == pytest.approx(2 * fit.objective + 2 * fit.summary["parameters"])
    assert sum(fit.summary["components"].values()) == pytest.approx(fit.objective)
    np.testing.assert_allclose(fit.timeseries["ssb"], small_fit.timeseries["ssb"], rtol=0.06)
    np.testing.assert_allclose(fit.timeseries["ssb_se"], small_fit.timeseries["ssb_se"], rtol=0.2)
    assert fit.dataset["one_step_ahead"].sel(series="trawl.catch")[1:].isnull().all()
    assert 0.6 < fit.dataset["one_step_ahead"].sel(series="autumn.index").std() < 1.4


@pytest.mark.long
@pytest.mark.optimised
def test_a_marginal_with_no_minimum_takes_the_expected_curvature_and_says_so():
    fit = assess.fit("cisco", laplace=True)
    assert fit.converged and fit.model.spec.laplace_curvature == "expected" and stocks.noted(fit, "Fisher")
    assert fit.parameters.set_index("parameter").loc["harvest_sd", "estimate"] == pytest.approx(0.091, rel=0.15)
    assert "shrunken sd" not in stocks.warnings_of(fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recruitment": {"random": True, "emphasis": 2, "sd": {}}}, "no true density"),
        ({"recruitment": {"r0": {"random": True, "prior": {"form": "normal", "sd": 1}}}}, "integrated out"),
        ({"survival": {}, "recruitment": {"unestimated_years": 1}}, "no meaning with `survival`"),
        ({"survival": {"sd": 0.0}}, "at least"),
        ({"survival": {"sd": {"from": [3]}}}, "from 2 on"),
        ({"survival": {}, "initial": {"form": "equilibrium"}}, "Keep only `sd`"),
        ({"recruitment": {"form": "hockey_stick", "slope": {}}}, "not given in this way"),
    ],
)
def test_what_cannot_be_integrated_is_refused(change, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(stocks.small(**change))


def test_a_state_that_no_data_reach_is_flagged():
    parts = assess.load(state_spaces.plain()).parts
    layout, x, years = parts.parameters.layout, parts.declared.start, parts.structure.n_years
    own, live = layout.fixed_effects, np.arange(len(layout.random)) > 0
    integrated = Integrated(np.eye(len(x))[own], np.ones(len(own)), np.diag(live * 1.0), live)
    shape = Curvature(np.eye(len(own)), Series(*np.ones((6, years))), Series(*np.ones((6, len(x), years))), integrated)
    assert uncertainty(parts, x, shape).undetermined == [[layout.random[0]]]
    assert not uncertainty(parts, x, shape).sound
