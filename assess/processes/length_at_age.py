"""The mean length of each age, and its spread."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def signed_power(length: Array, exponent: Array) -> Array:
    """Return a power that keeps its sign, since a curve with a positive t0 starts at a negative length."""
    sign = jnp.where(length < 0, -1.0, 1.0)
    return sign * (sign * length) ** exponent


class Schnute(NamedTuple):
    """Growth through two lengths (Schnute 1981). A `shape` of 1 is von Bertalanffy's curve, and any other Richards's.

    L(a)^shape = Linf^shape + (young^shape - Linf^shape) exp(-k (a - first))
    """

    young: Array
    old: Array
    k: Array
    shape: Array
    first: Array
    second: Array
    """The ages of `young` and of `old`. An infinite one makes `old` the asymptote."""
    limit: Array
    """The asymptotic length to the power of `shape`, Linf^shape."""

    @classmethod
    def through(cls, young: Array, old: Array, k: Array, shape: Array, first: Array, second: Array) -> "Schnute":
        """Return the curve that has the length `young` at the `first` age, and `old` at the `second`."""
        span, start = second - first, signed_power(young, shape)
        grown = jnp.where(jnp.isinf(span), 1.0, -jnp.expm1(-k * jnp.where(jnp.isinf(span), 1.0, span)))
        limit = start + (old**shape - start) / grown
        return cls(young=young, old=old, k=k, shape=shape, first=first, second=second, limit=limit)

    @property
    def asymptote(self) -> Array:
        """Return Linf."""
        return self.limit ** (1 / self.shape)

    @property
    def yearly_gain(self) -> Array:
        """Return Linf (exp(K) - 1), which Lorenzen's M needs."""
        return self.asymptote * jnp.expm1(self.k)

    def after(self, length: Array, years: Array | np.ndarray | float) -> Array:
        """Return the length that a fish of this `length` reaches after so many `years`."""
        return signed_power(
            self.limit + (signed_power(length, self.shape) - self.limit) * jnp.exp(-self.k * years), 1 / self.shape
        )

    def at(self, ages: Array | np.ndarray, smallest: float) -> Array:
        """Return the mean length at `ages`. Before the `first` age, it rises in a line from `smallest` at age 0."""
        early = smallest + (self.young - smallest) * ages / jnp.maximum(self.first, 1e-9)
        return jnp.where(ages < self.first, early, self.after(self.young, jnp.maximum(ages - self.first, 0.0)))


class Cessation(NamedTuple):
    """Growth at a steady `rate`, which ceases along a logistic of age with this `steepness` (Maunder et al. 2018).

    L(a) = young + rate (a + g(0) - g(a)), where g(a) = log(1 + exp(steepness (a - t))) / steepness.
    Growth has halved at the age t, which is such that lengths end at the `asymptote`.
    """

    young: Array
    asymptote: Array
    rate: Array
    steepness: Array

    def _lost(self, ages: Array | np.ndarray | float) -> Array:
        """Return g(a)."""
        span = (self.asymptote - self.young) * self.steepness / self.rate
        return jax.nn.softplus(self.steepness * ages - span - jnp.log(-jnp.expm1(-span))) / self.steepness

    def at(self, ages: Array | np.ndarray) -> Array:
        """Return the mean length at `ages`."""
        return self.young + self.rate * (ages + self._lost(0.0) - self._lost(ages))

    def in_next_year(self, ages: Array | np.ndarray) -> Array:
        """Return the growth of the twelve months that follow these `ages`."""
        return self.rate * (1 + self._lost(ages) - self._lost(ages + 1))


def plus_group_length(curve: Schnute, length: Array, age: float, decay: Array, share: Array) -> Array:
    """Return the mean length in the plus group, which fish enter at this `age` and `length`.

    Its numbers fall by exp(-`decay`) with each year of age. The mean is then moved a `share` of the way to the
    asymptote.
    """
    later = np.arange(2 * age + 1)
    weights = jnp.exp(-decay * later)
    mean = curve.after(length, later) @ weights / weights.sum()
    return mean + share * (curve.asymptote - mean)


def share_of_old(curve: Schnute, ages: Array | np.ndarray, lengths: Array, oldest: float, by_age: bool) -> Array:
    """Return how far the spread of length at each age has gone from its young value (0) to its old value (1).

    Between the curve's two ages the share is linear in age if `by_age`, and otherwise in length.
    """
    end = jnp.minimum(curve.second, oldest)
    between = (
        (ages - curve.first) / (end - curve.first) if by_age else (lengths - curve.young) / (curve.old - curve.young)
    )
    return jnp.where(ages < curve.first, 0.0, jnp.where(ages >= end, 1.0, between))
