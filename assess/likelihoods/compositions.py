"""Distributions for age and size compositions.

A score is `f(observed, predicted, size, inside, dispersion)` for one composition, and returns its
negative log-likelihood. `observed` and `predicted` are proportions by bin, `size` is the sample size,
and `inside` is 1 for the bins in use. A user's own function with this signature works too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from assess.backend.arrays import Floats, ratio, running_sum
from assess.backend.special import log_gamma
from assess.likelihoods import residuals
from assess.likelihoods.normal import Root

FLOOR = 1e-15
"""Added to predicted proportions, so that a fish in an impossible bin has a finite cost."""
MOST_FISH_DRAWN_SINGLY = 4096

Score = Callable[[Array, Array, Array, Array, Array], Array]


def multinomial(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Array:
    """Return the multinomial negative log-likelihood, -n sum(o log p). An observed zero is an ordinary count."""
    return -size * jnp.sum(observed * jnp.log(predicted))


def robust(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Array:
    """Return the negative log-likelihood of the robust normal multinomial (Fournier et al. 1990; Starr et al. 1999).

    The variance comes from the observed proportion, plus 0.1 / bins so that a zero keeps some.
    """
    variance = observed * (1 - observed) + 0.1 / inside.sum()
    fit = jnp.exp(-size * (observed - predicted) ** 2 / (2 * variance))
    return jnp.sum(inside * (0.5 * jnp.log(variance) - jnp.log(fit + 0.01)))


def dirichlet_multinomial(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Array:
    """Return the Dirichlet-multinomial negative log-likelihood (Thorson et al. 2017).

    The concentration is `dispersion * size`, so `dispersion` is their theta. An observed zero is an ordinary count.
    """
    total = dispersion * size
    bins = log_gamma(size * observed + total * predicted) - log_gamma(total * predicted)
    return log_gamma(size + total) - log_gamma(total) - jnp.sum(inside * bins)


def logistic_normal(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Array:
    """Return the logistic-normal negative log-likelihood (Schnute and Richards 1995).

    The log proportions have independent errors of SD `dispersion`. Bins with an observed zero are left out, and the
    rest are scored as a composition of their own. The sample size is not used.
    """
    seen = inside * (observed > 0)
    error = _centred(jnp.log(jnp.where(observed > 0, observed, 1.0) / predicted), seen)
    return jnp.maximum(seen.sum() - 1, 0) * jnp.log(dispersion) + jnp.sum(error**2) / (2 * dispersion**2)


def _centred(values: Array, used: Array) -> Array:
    """Subtract the mean over the `used` bins from `values`, and set the other bins to zero."""
    return used * (values - ratio(jnp.sum(used * values), used.sum()))


def _count_root(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Root:
    """Return the root of the multinomial's Fisher information: sqrt(p), weighted by 2 sqrt(n)."""
    return Root(jnp.sqrt(predicted), 2 * jnp.sqrt(size)[None])


def _robust_root(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Root:
    """Return the weighted proportions that approximate the root of the robust likelihood's information."""
    precision = size / (observed * (1 - observed) + 0.1 / inside.sum())
    fit = jnp.exp(-precision * (observed - predicted) ** 2 / 2)
    return Root(predicted, jnp.sqrt(precision * (fit + 0.001) / (fit + 0.01)))


def _dirichlet_root(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Root:
    """Return the multinomial's information root at the effective sample size, with an entry for the dispersion."""
    effective = jnp.asarray(effective_size(size, dispersion))
    spread = Root(jnp.log(effective), jnp.sqrt(inside.sum() / 2))
    return _with_entry(_count_root(observed, predicted, effective, inside, dispersion), spread)


def _logistic_root(observed: Array, predicted: Array, size: Array, inside: Array, dispersion: Array) -> Root:
    """Return the logistic-normal's information root: centred log proportions over their SD, and an entry for the SD."""
    seen = inside * (observed > 0)
    spread = Root(jnp.log(dispersion), jnp.sqrt(2 * seen.sum()))
    return _with_entry(Root(_centred(jnp.log(predicted), seen), 1 / dispersion), spread)


def _with_entry(bins: Root, entry: Root) -> Root:
    """Return the root of a composition's `bins`, followed by one more `entry`."""
    weights = jnp.broadcast_to(bins.weight, bins.quantity.shape)
    return Root(jnp.append(bins.quantity, entry.quantity), jnp.append(weights, entry.weight))


def effective_size(size: Floats, dispersion: Floats) -> Floats:
    """Return a Dirichlet-multinomial's effective sample size, (1 + theta n) / (1 + theta), with theta `dispersion`.

    A multinomial sample of that size has the same variance.
    """
    return (1 + dispersion * size) / (1 + dispersion)


def _count_below(draws: Array, cuts: Array) -> Array:
    """Count the draws below each cut. They go 32 at a time, as XLA would store every comparison of a longer sum."""
    rows = jnp.pad(draws, (0, -len(draws) % 32), constant_values=2.0).reshape(-1, 32)

    def add(below: Array, row: Array) -> tuple[Array, None]:
        return below + jnp.sum(row[:, None] < cuts[None], axis=0, dtype=float), None

    return jax.lax.scan(add, jnp.zeros(len(cuts)), rows)[0]


def _draw_counts(key: Array, predicted: Array, size: Array, dispersion: Array, most: int) -> Array:
    """Draw multinomial proportions from a sample of `size` fish, rounded. `most` is a static bound on `size`.

    With `most` at 0 the draw is a normal approximation on the square-root scale, which is smooth in
    `predicted` and so lets gradients through.
    """
    fish = jnp.maximum(jnp.round(size), 1.0)
    if most == 0:
        counts = (jnp.sqrt(predicted) + jax.random.normal(key, predicted.shape) / (2 * jnp.sqrt(fish))) ** 2
        counts = counts * predicted / (predicted + 0.25 / fish)
    elif most > MOST_FISH_DRAWN_SINGLY:
        counts = jax.random.multinomial(key, fish, predicted / predicted.sum())
    else:
        draws = jnp.where(np.arange(most) < fish, jax.random.uniform(key, (most,)), 2.0)
        cuts = running_sum(predicted)
        counts = jnp.diff(_count_below(draws, cuts / cuts[-1]), prepend=0.0)
    return ratio(counts, counts.sum())


def _draw_dirichlet(key: Array, predicted: Array, size: Array, dispersion: Array, most: int) -> Array:
    """Draw Dirichlet-multinomial proportions from a sample of `size` fish. `most` is a static bound on `size`.

    With `most` at 0 the draw is the smooth approximation of `_draw_counts`, at the effective sample size.
    """
    if most == 0:
        return _draw_counts(key, predicted, jnp.asarray(effective_size(size, dispersion)), dispersion, most)
    first, second = jax.random.split(key)
    proportions = jax.random.dirichlet(first, dispersion * size * predicted) + FLOOR
    return _draw_counts(second, proportions, size, dispersion, most)


def _draw_logistic(key: Array, predicted: Array, size: Array, dispersion: Array, most: int) -> Array:
    """Draw logistic-normal proportions: `predicted` with lognormal errors of SD `dispersion`, rescaled to sum to 1."""
    noisy = predicted * jnp.exp(dispersion * jax.random.normal(key, predicted.shape))
    noisy = jnp.where(predicted > 10 * FLOOR, noisy, 0.0)
    return ratio(noisy, noisy.sum())


def _count_constant(observed: Floats, size: Floats) -> Array:
    """Return the log of the multinomial coefficient, the part of the log-likelihood that depends on the data alone."""
    return gammaln(size + 1) - gammaln(size * observed + 1).sum()


def _logistic_constant(observed: Floats, size: Floats) -> Array:
    """Return the part of the logistic-normal log-likelihood that depends on the data alone."""
    seen, logs = jnp.sum(observed > 0).clip(1), jnp.log(jnp.where(observed > 0, observed, 1.0))
    return -0.5 * (seen - 1) * np.log(2 * np.pi) - 0.5 * jnp.log(seen) - logs.sum()


class Distribution(NamedTuple):
    """A composition likelihood. The defaults, which a user's own score gets, are the multinomial's."""

    score: Score
    root: Callable[[Array, Array, Array, Array, Array], Root] = _count_root
    """Takes the arguments of a score, and gives the root of its Fisher information."""
    simulate: Callable[[Array, Array, Array, Array, int], Array] = _draw_counts
    one_step_ahead: Callable[..., np.ndarray] = residuals.multinomial
    constant: Callable[[Floats, Floats], Array] = lambda observed, size: jnp.zeros(())
    """The part of the log-likelihood that depends on the data alone."""
    dispersion: float | None = None
    """The starting dispersion, where the distribution has one to estimate."""
    measure: str = "own"
    """What the likelihood is a density of. Only likelihoods of one measure can be compared."""


DISTRIBUTIONS = {
    "multinomial": Distribution(multinomial, constant=_count_constant, measure="counts"),
    "robust": Distribution(robust, _robust_root, measure="robust"),
    "dirichlet_multinomial": Distribution(
        score=dirichlet_multinomial,
        root=_dirichlet_root,
        simulate=_draw_dirichlet,
        one_step_ahead=residuals.dirichlet_multinomial,
        constant=_count_constant,
        dispersion=1.0,
        measure="counts",
    ),
    "logistic_normal": Distribution(
        score=logistic_normal,
        root=_logistic_root,
        simulate=_draw_logistic,
        one_step_ahead=residuals.logistic_normal,
        constant=_logistic_constant,
        dispersion=0.5,
        measure="proportions",
    ),
}
