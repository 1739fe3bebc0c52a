"""Error in reading ages."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr


def normal_bins(z: Array) -> Array:
    """Return the normal probabilities between the z-scores `z` on the last axis, with both tails in the end bins."""
    above, edge = z > 0, jnp.zeros_like(z[..., :1])
    # Each side is measured from its own end, so that far tails keep their precision.
    tail = jnp.where(above, -1.0, 1.0) * ndtr(jnp.where(above, -z, z))
    return jnp.diff(tail, axis=-1, prepend=edge, append=edge) + jnp.diff(
        above * 1.0, axis=-1, prepend=edge, append=edge + 1
    )


def lognormal_error(ages: np.ndarray, intercept: Array, slope: Array, cv: Array, cv_slope: Array) -> Array:
    """Return the ageing-error matrix P(read age | true age) as [true, read] (Fisch et al. 2019, equations 24 and 25).

    The read age is lognormal, with mean `intercept + slope * age` and CV `cv + cv_slope * age`.
    """
    mean = jnp.maximum(intercept + slope * ages, 1e-3)
    variance = jnp.log1p((cv + cv_slope * ages) ** 2) + 1e-12
    centre = jnp.log(mean) - variance / 2
    return normal_bins((np.log(ages[:-1] + 0.5)[None, :] - centre[:, None]) / jnp.sqrt(variance)[:, None])
