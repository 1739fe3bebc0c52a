"""The increment of an animal that moults: its mean by size, and the growth matrix of its distribution."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from assess.backend.arrays import Floats
from assess.processes import growth

_LEAST_MEAN = 1e-3


def line(size: Floats, intercept: Array, decline: Array) -> Array:
    """Return intercept - decline * size. A negative decline gives larger animals larger increments."""
    return intercept - decline * size


def power(size: Floats, coefficient: Array, exponent: Array) -> Array:
    """Return the increment to a size of coefficient * size^exponent."""
    return coefficient * size**exponent - size


def two_points(size: Floats, small: Array, small_after: Array, large: Array, large_after: Array) -> Array:
    """Return the increment of the power of size that takes `small` to `small_after`, and `large` to `large_after`."""
    return small_after * (size / small) ** (jnp.log(large_after / small_after) / jnp.log(large / small)) - size


MEANS: dict[str, tuple[Callable[..., Array] | None, tuple[str, ...]]] = {
    "line": (line, ("intercept", "decline")),
    "power": (power, ("coefficient", "exponent")),
    "two_points": (two_points, ("small", "small_after", "large", "large_after")),
    "by_class": (None, ("values",)),
}
"""Each form of the mean increment, with the names of its parameters."""


def mean_increment(form: str, sizes: Floats, edges: np.ndarray, parameters: Array) -> Array:
    """Return the mean increment from each of the `sizes`. By class, it is that of the class which holds the size."""
    if (function := MEANS[form][0]) is None:
        return parameters[jnp.searchsorted(edges[1:-1], sizes, "right")]
    return function(sizes, *parameters)


def variance(distribution: str, sizes: Floats, mean: Array, scale: Array) -> Array:
    """Return the variance of an increment. `scale` is the SD of a normal, or a gamma's variance over its mean."""
    if distribution == "normal":
        return scale**2 * jnp.ones_like(mean)
    return scale * jnp.maximum(mean + sizes if distribution == "gamma_size" else mean, _LEAST_MEAN)


def transition(distribution: str, mean: Array, variance: Array, edges: np.ndarray) -> Array:
    """Return the growth matrix [from, to] of animals that moult from the middle of their class.

    A gamma or a normal increment leaves in a class all that is below its upper edge, and the last class takes the tail.
    A gamma size after the moult is cut to the animal's own class and those above it, and scaled to sum to 1.
    """
    sizes = (edges[1:] + edges[:-1]) / 2
    no_smaller = np.triu(np.ones((len(sizes),) * 2, bool))
    if distribution == "gamma":
        return growth.gamma_transition(jnp.maximum(mean, _LEAST_MEAN), variance, sizes, edges)
    if distribution == "normal":
        below = ndtr((edges[None, 1:-1] - (sizes + mean)[:, None]) / jnp.sqrt(variance)[:, None]) * no_smaller[:, :-1]
        return jnp.diff(below, prepend=0.0, append=1.0)
    lower = np.broadcast_to(np.maximum(edges[:-1], 1e-9), no_smaller.shape)
    masses = growth.gamma_between(lower, np.where(no_smaller, edges[None, 1:], lower), sizes + mean, variance)
    masses = masses + 1e-200 * np.eye(len(sizes))[-1:]  # one that would outgrow every class goes to the last
    return masses / masses.sum(axis=1, keepdims=True)
