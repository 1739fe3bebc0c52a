"""Between a parameter's natural scale and the one on which it is estimated, in traced code."""

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats


def like(array: Floats, other: Floats) -> Array:
    """Broadcast `array` against the shape of `other`."""
    return jnp.broadcast_to(array, jnp.broadcast_shapes(jnp.shape(array), jnp.shape(other)))


def natural(x: Floats, logged: Floats) -> Array:
    """Return estimated values on their natural scale: exp(x) where `logged`, and x elsewhere."""
    logged = like(logged, x)
    return jnp.where(logged, jnp.exp(jnp.where(logged, x, 0.0)), x)


def estimated(value: Floats, logged: Floats) -> Array:
    """Return natural values on the scale on which they are estimated: their logarithm where `logged`."""
    logged = like(logged, value)
    return jnp.where(logged, jnp.log(jnp.where(logged, value, 1.0)), value)
