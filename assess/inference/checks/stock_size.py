"""A cheap test of whether the data tell the size of a stock, for fits that are too many to examine by their Hessians.

Only the effect of fishing, an absolute survey or a prior tells that size. Without any, the objective falls ever more
slowly as the stock grows, and an optimiser stops somewhere on that plateau with a gradient that looks converged.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import Floats
from assess.inference.uncertainty.standard_errors import LIKELIHOOD_95
from assess.model.objective import state_at, terms_at, total
from assess.model.parts import Parts

LARGER_BY = 10.0


def with_stock_multiplied(parts: Parts, x: Floats, factor: float) -> Array:
    """Return the parameters of a stock that is `factor` times as large, with its F and catchabilities as much lower.

    They keep to the bounds that the user gave, but not to the default ones.
    """
    declared, logged = parts.declared, np.array(parts.parameters.layout.logged, dtype=bool)
    moved = jnp.where(logged, x + declared.abundance_exponent * np.log(factor), x * factor**declared.abundance_exponent)
    open_below, open_above = declared.default_bounds
    return jnp.clip(
        moved, jnp.where(open_below, -jnp.inf, declared.lower), jnp.where(open_above, jnp.inf, declared.upper)
    )


def is_stock_size_undetermined(parts: Parts, x: Floats) -> Array:
    """Return whether a stock ten times as large as that at `x` lies within the 95% likelihood interval.

    That is so if objective(larger) - objective(x) < 1.92. Nothing else is refitted for the larger stock, so the test
    can miss a size that is poorly known, but does not fail one that is well known.
    """
    parts, x = lax.stop_gradient((parts, jnp.asarray(x)))
    in_use = jnp.asarray(parts.timeline.active)[:, None, None] > 0

    def objective_and_fish(point: Array) -> tuple[Array, Array]:
        state = state_at(parts, point)
        return total(parts, terms_at(parts, state)), jnp.where(in_use, state.stock.numbers, 0.0).sum()

    objective, fish = lax.map(objective_and_fish, jnp.stack([x, with_stock_multiplied(parts, x, LARGER_BY)]))
    has_grown = fish[1] > 0.9 * LARGER_BY * fish[0]  # a fixed R0, or a bound of the user's, keeps it from growing
    return has_grown & (objective[1] - objective[0] < LIKELIHOOD_95)
