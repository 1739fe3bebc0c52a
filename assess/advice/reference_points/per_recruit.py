"""The reference points that need no recruitment: F0.1, Fmax, and the F of each spawning potential ratio (SPR).

They are sought side by side, so that a program holds the equilibrium twice, and not twice for each point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points.equilibrium import Sought, around_highest, highest_sought, search_grid
from assess.backend.arrays import bisect, ratio
from assess.model.fishery.pattern import FishingPattern


class PerRecruit(NamedTuple):
    """This is what one recruit a year sustains at each of some F multipliers."""

    landed: Array
    slope: Array
    """The derivative of the yield in the F multiplier."""
    ssb: Array


class PerRecruitPoints(NamedTuple):
    """This holds the F multipliers of F0.1, of Fmax, and then of each SPR."""

    points: Sought
    spawning_range: Array
    """The SPR with no directed fishing, and at the limit of the search."""


def _per_recruit(pattern: FishingPattern, f_multipliers: Array) -> PerRecruit:
    """Return the yield per recruit, its slope, and the SSB per recruit, at each F multiplier."""

    def landed_and_ssb(f_multiplier: Array) -> tuple[Array, Array]:
        flows = pattern.per_recruit(f_multiplier)
        return pattern.catch_per_f(flows) * f_multiplier, flows.ssb.sum()

    return PerRecruit(*jax.vmap(lambda f: jax.jvp(landed_and_ssb, (f,), (1.0,), has_aux=True))(f_multipliers))


def per_recruit_points(pattern: FishingPattern, spr: np.ndarray) -> PerRecruitPoints:
    """Find F0.1, Fmax, and the fishing that leaves each fraction `spr` of unfished SSB per recruit.

    At F0.1 the slope of yield per recruit first falls to a tenth of its slope at the origin.
    """
    limit = highest_sought(pattern)
    on_grid = _per_recruit(pattern, grid := search_grid(limit))
    unfished = on_grid.ssb[0] if pattern.bycatch_f is None else pattern.without_bycatch().per_recruit(0.0).ssb.sum()
    below_peak, above_peak, rises = around_highest(grid, on_grid.landed)

    def too_low(step: Array) -> Array:
        at = _per_recruit(pattern, low + step)
        return jnp.concatenate([at.slope[:1] > 0.1 * on_grid.slope[0], at.slope[1:2] > 0, at.ssb[2:] > spr * unfished])

    past_f01 = jnp.argmax((on_grid.slope <= 0.1 * on_grid.slope[0]) | (grid == limit))
    low = jnp.append(jnp.stack([grid[jnp.maximum(past_f01 - 1, 0)], below_peak]), jnp.zeros(len(spr)))
    high = jnp.append(jnp.stack([grid[past_f01], above_peak]), jnp.full(len(spr), limit))
    f_multipliers = low + bisect(too_low, high - low, 52)
    highest, lowest = spawning_range = ratio(on_grid.ssb[np.array([0, -1])], unfished)
    exists = jnp.stack([on_grid.slope[0] > 0, rises]) & (f_multipliers[:2] < limit * (1 - 1e-9))
    return PerRecruitPoints(
        Sought(f_multipliers, jnp.append(exists, (lowest < spr) & (spr <= highest))), spawning_range
    )
