"""Error in reading ages."""

from collections.abc import Sequence
from types import ModuleType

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


def normal_read_ages(
    ages: np.ndarray, first_age: int, bias_and_sd: Sequence[Array | float], xp: ModuleType = jnp
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean read age, age + 1/2 + bias, and its SD.

    The bias, and then the SD, each have a value at the `first_age`, one at the oldest, and a bend b. At a years past
    the first age of A, they have gone the share (1 - exp(-b a)) / (1 - exp(-b A)) of the way.
    Younger fish have no bias, and an SD in proportion to age + 1/2.
    """
    beyond, is_younger = (ages - first_age).clip(0), ages < first_age

    def bent_line(young: Array | float, old: Array | float, bend: Array | float) -> np.ndarray:
        rate = xp.where(xp.abs(bend) < 1e-9, bend + 1e-8, bend)
        return young + (old - young) * xp.expm1(-rate * beyond) / xp.expm1(-rate * max(beyond[-1], 1e-9))

    mean = ages + 0.5 + bent_line(*bias_and_sd[:3]) * ~is_younger
    return mean, bent_line(*bias_and_sd[3:]) * np.where(is_younger, (ages + 0.5) / (first_age + 0.5), 1.0)


def normal_error(ages: np.ndarray, first_age: int, *bias_and_sd: Array) -> Array:
    """Return P(read age | true age) as [true, read], for `normal_read_ages` that are rounded down."""
    mean, sd = normal_read_ages(ages, first_age, bias_and_sd)
    return normal_bins((ages[None, 1:] - mean[:, None]) / jnp.maximum(sd, 1e-9)[:, None])
