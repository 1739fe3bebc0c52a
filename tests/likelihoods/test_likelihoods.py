import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from assess.likelihoods import normal, priors
from assess.likelihoods.compositions import DISTRIBUTIONS

P = np.array([0.1, 0.25, 0.4, 0.2, 0.05])
COUNTS = np.array([7, 9, 22, 12, 0])
INSIDE = np.ones(5)


def log_likelihood(name, observed, dispersion=1.0):
    distribution = DISTRIBUTIONS[name]
    return distribution.constant(observed, 50.0) - float(distribution.score(observed, P, 50.0, INSIDE, dispersion))


def test_count_likelihoods_match_scipy():
    assert log_likelihood("multinomial", COUNTS / 50) == pytest.approx(stats.multinomial(50, P).logpmf(COUNTS))
    assert log_likelihood("dirichlet_multinomial", COUNTS / 50, 0.4) == pytest.approx(
        stats.dirichlet_multinomial(20 * P, 50).logpmf(COUNTS)
    )


def test_heavy_tails_are_students_t():
    errors, sd = np.array([0.0, 0.2, -1.5]), 0.3
    term = normal.with_heavy_tails(normal.score(errors, sd, 1.0), errors / sd, np.full(3, 4.0), 1.0)
    expected = -stats.t.logpdf(errors, 4, scale=sd)
    np.testing.assert_allclose(term.value - term.value[0], expected - expected[0])


def test_robust_likelihood_is_a_normal_kernel_with_a_floor():
    observed = COUNTS / 50
    spread = observed * (1 - observed) + 0.1 / 5
    kernel = stats.norm.pdf((observed - P) / np.sqrt(spread / 50)) / stats.norm.pdf(0)
    assert log_likelihood("robust", observed) == pytest.approx(np.sum(np.log(kernel + 0.01) - 0.5 * np.log(spread)))


def test_logistic_normal_is_a_normal_on_log_ratios_of_the_bins_seen():
    seen = COUNTS[:4] / 50
    ratios = stats.multivariate_normal(np.log(P[:3] / P[3]), 0.3**2 * (np.eye(3) + 1))
    assert log_likelihood("logistic_normal", COUNTS / 50, 0.3) == pytest.approx(
        ratios.logpdf(np.log(seen[:3] / seen[3])) - np.log(seen).sum()
    )


def draws(name, dispersion, most, count=4000):
    keys = jax.random.split(jax.random.key(1), count)
    return np.asarray(
        jax.vmap(lambda k: DISTRIBUTIONS[name].simulate(k, jnp.array(P), jnp.array(50.0), jnp.array(dispersion), most))(
            keys
        )
    )


@pytest.mark.parametrize(
    ("name", "most", "size"),
    [("multinomial", 64, 50), ("multinomial", 10_000, 50), ("robust", 64, 50), ("dirichlet_multinomial", 64, 15)],
)
def test_simulated_counts_have_the_right_mean_and_variance(name, most, size):
    found = draws(name, 0.4, most)
    np.testing.assert_allclose(found.mean(axis=0), P, atol=0.006)
    np.testing.assert_allclose(found.var(axis=0), P * (1 - P) / size, rtol=0.12)


@pytest.mark.parametrize("name", ["multinomial", "dirichlet_multinomial", "logistic_normal"])
def test_one_step_ahead_residuals_are_independent_standard_normals(name):
    rng = np.random.default_rng(0)
    found = np.array(
        [DISTRIBUTIONS[name].one_step_ahead(one, P, 50.0, 0.4, rng)[:-1] for one in draws(name, 0.4, 64, 600)]
    )
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(found.T) - np.eye(4)).max() < 0.13


def test_lognormal_and_priors_match_scipy():
    value = normal.score(normal.log_ratio(3.0, 2.0, 0.0), 0.3, 1.0).value
    assert -value - np.log(3.0 * np.sqrt(2 * np.pi)) == pytest.approx(stats.lognorm(0.3, scale=2).logpdf(3))
    a, b = priors.beta_shapes(0.625, 0.01)
    expected = {
        "normal": stats.norm(0.7, 0.08),
        "lognormal": stats.lognorm(0.08, scale=0.7),
        "beta": stats.beta(a, b, 0.2, 0.8),
    }
    assert expected["beta"].mean() == pytest.approx(0.7) and expected["beta"].std() == pytest.approx(0.08)
    x, prior = jnp.array([0.5, 0.8]), priors.Priors(0.7, 0.08, 1.0, 0.2, 1.0)
    for form, distribution in expected.items():
        density = priors.log_jacobian(form, x, jnp.array(False)) - priors.score(form, x, prior).value
        np.testing.assert_allclose(np.diff(density), np.diff(distribution.logpdf(x)))
