"""Survival and catch under competing fishing and natural mortality."""

import jax.numpy as jnp
from jax import Array

from assess.backend.special import with_one_slope


def survival(f: Array, m: Array, f_elapsed: Array | float = 1.0, m_elapsed: Array | float = 1.0) -> Array:
    """Return the fraction alive once the given shares of the year's F and M have acted."""
    return jnp.exp(-f * f_elapsed - m * m_elapsed)


def exposure(f: Array, m: Array) -> Array:
    """Return (1 - exp(-Z)) / Z with Z = F + M, the year's mean numbers for each fish alive at its start.

    Catch is a fishing rate times numbers times this (Baranov). With `m` at zero it gives a pulse of
    fishing before any natural death.
    """
    return _mean_survival(f + m)


@with_one_slope
def _mean_survival(z: Array) -> Array:
    """Return (1 - exp(-Z)) / Z, by its series where Z is too small to divide by."""
    small = z < 1e-4
    return jnp.where(small, 1 - z / 2 * (1 - z / 3), (1 - jnp.exp(-z)) / jnp.where(small, 1.0, z))
