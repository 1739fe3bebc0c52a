import jax
import numpy as np
import stocks
from scipy import special

from assess.backend.special import log_gamma


def test_log_gamma_and_its_derivatives_are_scipys():
    x = np.append(np.geomspace(1e-20, 1e12, 200), [1.0, 2.0])
    slope = jax.grad(log_gamma)
    found = stocks.jit(jax.vmap(lambda x: (log_gamma(x), slope(x), jax.grad(slope)(x))))(x)
    for ours, theirs in zip(found, (special.gammaln(x), special.digamma(x), special.polygamma(1, x))):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=2e-14)
