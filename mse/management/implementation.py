"""From a quota to the fishing mortality that takes it."""

from typing import Literal

import jax.numpy as jnp
from jax import Array
from pydantic import NonNegativeFloat

from assess.advice.catch_solver import solve_f
from assess.backend.arrays import ratio
from assess.backend.pytrees import Static, part
from assess.model import year
from assess.model.spec.document import Section
from assess.model.structure import Structure

_HIGHEST_INTENDED_F = 50.0
"""The fully selected F that stands for a quota which no fishing could take."""


class ImplementationKeys(Section):
    sd: NonNegativeFloat = 0.0
    on: Literal["catch", "f"] = "catch"


@part
class Implementation:
    """Lognormal error with a mean of 1, on the catch or on F, and after it a cap on fully selected F."""

    sd: float
    max_f: float
    on_f: Static[bool]

    def fish(
        self, structure: Structure, now: year.Conditions, numbers: Array, quota: Array, shock: Array
    ) -> tuple[Array, Array, Array]:
        """The level of fishing, the landings and whether the cap bound."""
        error = jnp.exp(self.sd * shock - self.sd**2 / 2)
        if self.on_f:
            intended, _ = solve_f(structure, now, numbers, quota, jnp.maximum(self.max_f, _HIGHEST_INTENDED_F))
            cap = ratio(year.highest_f(structure, self.max_f), now.dead.max())
            f, capped = jnp.minimum(intended * error, cap), (quota > 0) & (intended * error >= cap)
        else:
            f, capped = solve_f(structure, now, numbers, quota * error, self.max_f)
        f = jnp.maximum(f, 0.0)
        return f, year.yield_at(structure, now, numbers, f), capped
