import jax
import numpy as np
import stocks
from scipy import special

from assess.model.observations.conversions import Readers
from assess.processes.special import log_gamma


def test_log_gamma_and_its_derivatives_are_scipys():
    x = np.append(np.geomspace(1e-20, 1e12, 200), [1.0, 2.0])
    slope = jax.grad(log_gamma)
    found = stocks.jit(jax.vmap(lambda x: (log_gamma(x), slope(x), jax.grad(slope)(x))))(x)
    for ours, theirs in zip(found, (special.gammaln(x), special.digamma(x), special.polygamma(1, x))):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=2e-14)


def test_each_sample_is_read_by_its_own_reader_whether_there_are_few_or_many():
    rng = np.random.default_rng(0)
    for count in (2, 9):
        matrices, amounts = rng.dirichlet(np.ones(5), (count, 5)), rng.uniform(size=(6, 3, 2, 5))
        for chosen in (rng.integers(count, size=(6, 3)), rng.integers(count, size=(1, 3))):
            expected = [[amounts[y, j] @ matrices[chosen[y % len(chosen), j]] for j in range(3)] for y in range(6)]
            np.testing.assert_allclose(stocks.jit(Readers.read)(Readers(matrices, chosen), amounts, chosen), expected)
