"""The level of fishing that takes a quota."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import ratio
from assess.model import year
from assess.model.structure import Structure


def solve_f(
    structure: Structure, now: year.Conditions, numbers: Array, catch: Array, max_f: ArrayLike
) -> tuple[Array, Array]:
    """The level of fishing that lands `catch`, and whether the cap on fully selected F bound instead.

    Yield rises with F and is concave, so Newton's method from zero climbs to the root without passing
    it. Only the last step carries derivatives, which makes them the implicit ones.
    """
    cap = ratio(year.highest_f(structure, max_f), now.dead.max())
    fixed_now, fixed_numbers, target, fixed_cap = lax.stop_gradient((now, numbers, catch, cap))

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        f, _, _, count = state
        landed, slope = jax.jvp(lambda f: year.yield_at(structure, fixed_now, fixed_numbers, f), (f,), (1.0,))
        return jnp.minimum(f + ratio(target - landed, slope), fixed_cap), f, slope, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        f, previous, _, count = state
        return (jnp.abs(f - previous) > 1e-7 * f) & (count < 60)

    f, _, slope, _ = lax.while_loop(
        unfinished, newton, newton((jnp.zeros(()), jnp.zeros(()), jnp.zeros(()), jnp.array(0)))
    )
    capped = (catch > 0) & ((f >= fixed_cap) | (slope <= 1e-30))
    return jnp.where(capped, cap, f + ratio(catch - year.yield_at(structure, now, numbers, f), slope)), capped
