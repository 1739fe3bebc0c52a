"""Selectivity and retention curves.

A curve is `f(classes, **parameters)` and returns one value for each class. `classes` holds ages or
size midpoints. A user's own function with this signature works in the same places.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def by_class(classes: Array, values: Array) -> Array:
    """A free value for each class."""
    return values


def logistic(classes: Array, midpoint: Array, spread: Array) -> Array:
    """1 / (1 + exp((midpoint - x) / spread))."""
    return jax.nn.sigmoid((classes - midpoint) / spread)


def double_logistic(
    classes: Array, midpoint: Array, spread: Array, falling_midpoint: Array, falling_spread: Array
) -> Array:
    """A rising logistic times one minus a second logistic."""
    return logistic(classes, midpoint, spread) * logistic(classes, falling_midpoint, -falling_spread)


def gamma(classes: Array, peak: Array, spread: Array) -> Array:
    """x^a exp(-b x) over its value at the peak a / b, with a = (peak / spread)^2 (Deriso et al. 1985)."""
    relative = jnp.maximum(classes, 1e-9) / peak
    return jnp.exp((peak / spread) ** 2 * (jnp.log(relative) - relative + 1))


CURVES: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "by_class": (by_class, ("values",)),
    "logistic": (logistic, ("midpoint", "spread")),
    "double_logistic": (double_logistic, ("midpoint", "spread", "falling_midpoint", "falling_spread")),
    "gamma": (gamma, ("peak", "spread")),
}
