"""From a quota to the fishing mortality that takes it."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from pydantic import NonNegativeFloat

from assess.surface.engine import Structure, year
from assess.surface.reading import Section
from assess.surface.tracing import Static, part, ratio


def solve_f(
    structure: Structure, now: year.Conditions, numbers: Array, catch: Array, max_f: ArrayLike
) -> tuple[Array, Array]:
    """The level of fishing that lands `catch`, and whether the cap on fully selected F bound instead.

    Yield rises with F and is concave, so Newton's method from zero climbs to the root without passing
    it. Only the last step carries derivatives, which makes them the implicit ones.
    """
    cap = ratio(max_f, now.dead.max())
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


class ImplementationKeys(Section):
    sd: NonNegativeFloat = 0.0
    on: Literal["catch", "f"] = "catch"


@part
class Implementation:
    """Lognormal error with a mean of 1, on the catch or on F, and a cap on fully selected F."""

    sd: float
    max_f: float
    on_f: Static[bool]

    def fish(
        self, structure: Structure, now: year.Conditions, numbers: Array, quota: Array, shock: Array
    ) -> tuple[Array, Array, Array]:
        """The level of fishing, the landings and whether the cap bound."""
        error = jnp.exp(self.sd * shock - self.sd**2 / 2)
        f, capped = solve_f(structure, now, numbers, quota if self.on_f else quota * error, self.max_f)
        f = jnp.maximum(f * error if self.on_f else f, 0.0)
        return f, year.yield_at(structure, now, numbers, f), capped
