"""Special functions, in forms that are quick to compile and to differentiate."""

from collections.abc import Callable
from functools import wraps

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
"""B(2k) / (2k (2k - 1)), with B the Bernoulli numbers (Abramowitz and Stegun 1964, 6.1.40)."""


def with_one_slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Make a gradient keep only the slope of an elementwise `function`, and not every step of its arithmetic."""
    smooth = jax.custom_jvp(function)

    @smooth.defjvp
    def with_change(x: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, x, (jnp.ones_like(x[0]),))
        return value, slope * change[0]

    return wraps(function)(jax.jit(smooth))


@with_one_slope
def log_gamma(x: Array) -> Array:
    """Return log Gamma(x) for a positive x, several times faster than JAX's, which allows a negative one too.

    Gamma(x) = Gamma(x + 8) / (x (x + 1) ... (x + 7)), and from 8 on Stirling's series is good to 1e-15.
    """
    shifted = x + _SHIFT
    inverse = 1 / shifted
    series = jnp.zeros_like(x)
    for coefficient in reversed(_STIRLING):
        series = series * inverse**2 + coefficient
    ends = x * (x + 7)
    rising = ends * (ends + 6) * (ends + 10) * (ends + 12)
    return (shifted - 0.5) * jnp.log(shifted) - shifted + np.log(2 * np.pi) / 2 + series * inverse - jnp.log(rising)
