"""Growth between size classes, and size at age.

Gamma probabilities come from quadrature and a series, because the derivative of the gamma CDF in its
shape is slow in JAX. They match the CDF while the increment's SD is above `RESOLUTION` bin widths.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from assess.processes.ageing import normal_bins

RESOLUTION = 1 / 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_SERIES_TERMS = 48


class Growth(NamedTuple):
    """Von Bertalanffy increments whose variance is linear in their mean."""

    linf: Array
    k: Array
    variance_intercept: Array
    variance_slope: Array


def increment(growth: Growth, size: Array | np.ndarray) -> tuple[Array, Array]:
    """Return the mean and variance of a year's growth from `size` (Fisch et al. 2019, equations 4 and 5).

    The distance to L-infinity has a smooth floor, 0.2% of L-infinity wide, so the mean stays positive.
    """
    width = 0.002 * growth.linf
    room = width * (jax.nn.softplus((growth.linf - size) / width) + 1e-6)
    mean = room * -jnp.expm1(-growth.k)
    return mean, growth.variance_intercept + growth.variance_slope * mean


def _gamma_terms(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the constant, power and rate of a gamma distribution with this mean and variance, for `_log_density`."""
    shape, rate = mean**2 / variance, mean / variance
    return shape * jnp.log(rate) - gammaln(shape), shape - 1, rate


def _log_density(x: Array | np.ndarray, constant: Array, power: Array, rate: Array) -> Array:
    """Return the gamma log density, constant + power log(x) - rate x."""
    return constant + power * (np.log(x) if isinstance(x, np.ndarray) else jnp.log(x)) - rate * x


def gamma_log_density(x: Array | np.ndarray, mean: Array, variance: Array) -> Array:
    """Return the log density at `x` of a gamma distribution with this mean and variance."""
    return _log_density(x, *_gamma_terms(mean, variance))


def _nodes(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Legendre points and weights of each interval from `low` to `high`, on a new last axis."""
    half = (high - low)[..., None] / 2
    points = low[..., None] + half * (1 + _NODES.reshape((1,) * low.ndim + (-1,)))
    return points, half * _WEIGHTS.reshape((1,) * low.ndim + (-1,))


def gamma_between(low: np.ndarray, high: np.ndarray, mean: Array, variance: Array) -> Array:
    """Return P(low < increment < high) as [size, interval], for a `mean` and `variance` by size.

    `low` must be positive.

    The intervals that are not empty are laid along one long axis, on which the CPU's vector instructions work.
    """
    used = high > low
    rows, (points, weights) = np.nonzero(used)[0], _nodes(low[used], high[used])
    masses = _quadrature(points.T.copy(), weights.T.copy(), *(term[rows] for term in _gamma_terms(mean, variance)))
    return jnp.append(masses, 0.0)[np.where(used, np.cumsum(used).reshape(used.shape) - 1, len(rows))]


def _quadrature(x: np.ndarray, weights: np.ndarray, constant: Array, power: Array, rate: Array) -> Array:
    """Return the sum over the first axis of weights * exp(constant + power log x - rate x)."""

    def moments(constant: Array, power: Array, rate: Array) -> list[Array]:
        density = jnp.exp(_log_density(x, constant[None], power[None], rate[None]))
        return [jnp.ones(len(x)) @ (density * (weights * factor)) for factor in (1.0, np.log(x), -x)]

    def with_change(values: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
        slopes = moments(*values)
        return slopes[0], sum((slope * change for slope, change in zip(slopes, changes)), jnp.zeros(()))

    total = jax.custom_jvp(lambda *values: moments(*values)[0])
    total.defjvp(with_change)
    return total(constant, power, rate)


def _gamma_below(x: np.ndarray, mean: Array, variance: Array) -> Array:
    """Return P(increment < x) for a gamma increment of shape a, by a series in s = x * rate.

    P = s^a e^-s / Gamma(a + 1) (1 + s / (a + 1) (1 + s / (a + 2) (...)))
    """
    shape, scaled = mean**2 / variance, x * mean / variance
    first = jnp.exp(shape * jnp.log(scaled) - scaled - gammaln(shape + 1))
    # The cap keeps the sum finite. It binds only far beyond `RESOLUTION`, where the first term is zero.
    factors = jnp.minimum(scaled[None] / (shape[None] + np.arange(1, _SERIES_TERMS)[:, None]), 1e3)
    return first * lax.scan(lambda rest, factor: (1 + factor * rest, None), jnp.ones_like(first), factors[::-1])[0]


def transition(growth: Growth, sizes: np.ndarray, edges: np.ndarray) -> Array:
    """Return the growth transition matrix P(bin after a year | size now) as [size, bin]. The last bin takes the tail.

    A size below the first edge may stay below it, so its row can sum to less than 1.
    """
    return gamma_transition(*increment(growth, sizes), sizes, edges)


def gamma_transition(mean: Array, variance: Array, sizes: np.ndarray, edges: np.ndarray) -> Array:
    """Return the `transition` of gamma increments that have this `mean` and `variance` from each of the `sizes`."""
    distance = edges[None, :-1] - sizes[:, None]
    low, high = distance[:, :-1], distance[:, 1:]
    moved = gamma_between(low, np.where(low > 0, high, low), mean, variance)
    next_edge = np.where(distance > 0, distance, np.inf).min(axis=1)
    in_last = np.isinf(next_edge)
    stay = jnp.where(in_last, 0.0, _stay(np.where(in_last, 1.0, next_edge), mean, variance, edges))
    body = moved + stay[:, None] * ((low <= 0) & (high > 0))
    used = stay + moved.sum(axis=1)
    rows = jnp.concatenate([body, jnp.maximum(1 - used, 0.0)[:, None]], axis=1)
    return rows / jnp.maximum(used, 1.0)[:, None]


def _stay(distance: np.ndarray, mean: Array, variance: Array, edges: np.ndarray) -> Array:
    """Return P(increment < distance), the chance of staying in a bin whose upper edge is that far away.

    The series covers half a bin, and quadrature any distance beyond.
    """
    near = np.minimum(distance, np.diff(edges).max() / 2)
    probability = _gamma_below(near, mean, variance)
    panels = int(np.ceil(((distance - near) / np.diff(edges).min()).max()))
    if not panels:
        return probability
    cuts = np.linspace(near, distance, panels + 1, axis=1)
    return probability + gamma_between(cuts[:, :-1], cuts[:, 1:], mean, variance).sum(axis=1)


def with_moult(grown: Array, moult: Array) -> Array:
    """Return the transition matrix in which only the fraction `moult` of each class grows, as `grown` says."""
    return moult[:, None] * grown + jnp.diag(1 - moult)


def gamma_sizes(mean: Array, sd: Array, edges: np.ndarray) -> Array:
    """Return the share of a gamma distribution of sizes in each bin, cut to the bins and rescaled to sum to 1."""
    points, weights = _nodes(edges[:-1], edges[1:])
    log_density = gamma_log_density(points, mean, sd**2)
    mass = (jnp.exp(log_density - lax.stop_gradient(log_density.max())) * weights).sum(axis=-1)
    return mass / mass.sum()


def size_at_age(
    ages: np.ndarray, edges: np.ndarray, linf: Array, k: Array, t0: Array, sd: Array, sd_slope: Array
) -> Array:
    """Return the age-length key P(size bin | age) as [age, bin].

    Size is normal about a von Bertalanffy mean, with an SD that is linear in the mean.
    """
    mean = linf * -jnp.expm1(-k * (ages - t0))
    spread = sd + sd_slope * jnp.abs(mean)
    return normal_bins((edges[None, 1:-1] - mean[:, None]) / spread[:, None])
