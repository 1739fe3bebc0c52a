"""From a quota to the fishing mortality that takes it."""

from typing import Literal

import jax.numpy as jnp
from jax import Array
from pydantic import NonNegativeFloat

from assess.surface.advice import solve_f
from assess.surface.engine import Structure, year
from assess.surface.reading import Section
from assess.surface.tracing import Static, part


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
