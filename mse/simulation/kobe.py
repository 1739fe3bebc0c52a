"""Performance against each replicate's own true SSBmsy and Fmsy."""

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import ratio
from mse.simulation.run import Run

QUADRANTS = ("green", "orange", "yellow", "red")
"""Green has SSB above SSBmsy and F below Fmsy. Orange has F too high, yellow has SSB too low, and red has both."""
SAFE_LEVEL = 0.4


def ssb_ratio(run: Run) -> Array:
    """Return each year's SSB over SSBmsy."""
    assert run.ssb_msy is not None
    return ratio(run.biomass, run.ssb_msy)


def f_ratio(run: Run) -> Array:
    """Return each year's F over Fmsy."""
    assert run.f_msy is not None
    return ratio(run.f, run.f_msy)


def quadrant(run: Run) -> Array:
    """Return each year's position among the `QUADRANTS`."""
    assert run.f_msy is not None
    return 2 * (ssb_ratio(run) <= 1) + ((run.f >= run.f_msy) & (run.f > 0))


def share_in(name: str, run: Run) -> Array:
    """Return the share of the years that lie in one of the `QUADRANTS`."""
    return jnp.mean(quadrant(run) == QUADRANTS.index(name), dtype=float)


def ever_below(run: Run, level: float = SAFE_LEVEL, below: float | None = None) -> Array:
    """Return 1 if biomass is ever under its limit: `below`, or else `level` times SSBmsy."""
    return jnp.any(ssb_ratio(run) < level if below is None else run.biomass < below) * 1.0
