import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from assess.processes import ageing, growth, mortality, recruitment, selectivity

EDGES = np.arange(170.0, 430, 10)
MIDDLES = EDGES[:-1] + 5


def random_growth(seed):
    rng = np.random.default_rng(seed)
    return growth.Growth(
        *jnp.array([rng.uniform(330, 600), rng.uniform(0.05, 0.8), rng.uniform(5, 300), rng.uniform(0, 6)])
    )


def scipy_gamma(mean, variance):
    return stats.gamma(mean**2 / variance, scale=variance / mean)


@pytest.mark.parametrize("seed", range(8))
def test_growth_matrix_is_the_gamma_cdf_and_no_fish_shrinks(seed):
    parameters, sizes = random_growth(seed), np.concatenate([[65.0, 123.0, 165.0], MIDDLES])
    matrix = np.asarray(growth.transition(parameters, sizes, EDGES))
    mean, variance = map(np.asarray, growth.increment(parameters, sizes))
    cuts = scipy_gamma(mean[:, None], variance[:, None]).cdf(EDGES[None, :-1] - sizes[:, None])
    np.testing.assert_allclose(matrix, np.diff(cuts, append=1.0), atol=2e-6)
    np.testing.assert_allclose(matrix[3:].sum(axis=1), 1, atol=1e-12)
    assert matrix.min() >= 0 and not np.tril(matrix[3:], -1).any()


def test_increments_follow_von_bertalanffy_and_stay_positive_beyond_linf():
    parameters = growth.Growth(*jnp.array([428.0, 0.28, 125.0, 2.7]))
    mean, variance = growth.increment(parameters, np.array([200.0, 428.0, 600.0]))
    assert mean[0] == pytest.approx(228 * (1 - np.exp(-0.28))) and variance[0] == pytest.approx(125 + 2.7 * mean[0])
    assert np.all(mean > 0)
    slopes = jax.grad(lambda g: growth.transition(g, MIDDLES, EDGES)[-3, -2])(
        parameters._replace(linf=jnp.array(300.0))
    )
    assert np.isfinite(slopes).all()


def test_size_distributions_and_ageing_error_match_scipy():
    mass = np.diff(scipy_gamma(250, 40**2).cdf(EDGES))
    np.testing.assert_allclose(
        growth.gamma_sizes(jnp.array(250.0), jnp.array(40.0), EDGES), mass / mass.sum(), atol=1e-10
    )
    ages = np.arange(2.0, 16)
    mean = 428 * (1 - np.exp(-0.28 * (ages + 0.5)))
    cuts = stats.norm(mean[:, None], 5 + 0.08 * mean[:, None]).cdf(EDGES[1:-1])
    np.testing.assert_allclose(
        growth.size_at_age(ages, EDGES, 428.0, 0.28, -0.5, 5.0, 0.08), np.diff(cuts, prepend=0, append=1), atol=1e-10
    )
    cv, read = 0.1 + 0.005 * ages[:, None], 0.2 + 0.95 * ages[:, None]
    distribution = stats.lognorm(np.sqrt(np.log(1 + cv**2)), scale=read / np.sqrt(1 + cv**2))
    np.testing.assert_allclose(distribution.mean(), read)
    expected = np.diff(distribution.cdf(ages[:-1] + 0.5), prepend=0, append=1)
    np.testing.assert_allclose(ageing.lognormal_error(ages, 0.2, 0.95, 0.1, 0.005), expected, atol=1e-9)


def test_exposure_is_smooth_through_zero():
    z = jnp.array([0.0, 0.99e-4, 1.01e-4, 2.0])
    np.testing.assert_allclose(mortality.exposure(z, 0 * z), [1, *(-np.expm1(-z[1:]) / z[1:])], rtol=1e-11)
    assert jax.grad(mortality.exposure)(0.0, 0.0) == pytest.approx(-0.5)


def test_gamma_selectivity_is_derisos_curve():
    ages = jnp.arange(1.0, 13)
    curve = selectivity.gamma(ages, 13.074 / 1.26, 13.074**0.5 / 1.26)
    expected = ages**13.074 * np.exp(-1.26 * ages)
    np.testing.assert_allclose(curve / curve[9], expected / expected[9])


@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_steepness_is_the_share_of_recruits_at_a_fifth_of_the_spawners(form):
    curve = recruitment.CURVES[form].through(1000.0, 3.0, steepness=0.7)
    np.testing.assert_allclose(curve.recruits(jnp.array([0.0, 600.0, 3000.0])), [0, 700, 1000])
    recruits = curve.equilibrium(1.2)
    assert curve.recruits(1.2 * recruits) == pytest.approx(recruits)


def test_a_logistic_with_no_spread_is_a_knife_edge():
    """A draw or a refit may reach a lower bound of 0, with the midpoint on an age."""
    curve = jax.value_and_grad(lambda spread: selectivity.logistic(jnp.arange(3.0), 1.0, spread) @ jnp.array([4, 2, 1]))
    assert curve(0.0) == (2.0, 0.0)
