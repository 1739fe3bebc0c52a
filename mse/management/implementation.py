"""The loop's stage of implementing: from a quota to the fishing that follows, and what that does to the stock."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from pydantic import NonNegativeFloat

from assess.backend.pytrees import Static, part
from assess.dynamics.catch_equation import Mortality
from assess.dynamics.fishing import Fishing, Quota, TryYear
from assess.dynamics.flows import Flows, StockState
from assess.model.spec.document import Section
from mse.operating.world import TrueYear

_HIGHEST_INTENDED_F = 50.0
"""The fully selected F that stands for a quota which no fishing could take."""


class ImplementationKeys(Section):
    """The keys of a procedure's implementation error."""

    sd: NonNegativeFloat = 0.0
    on: Literal["catch", "f"] = "catch"


class _ErrorOnF(NamedTuple):
    """The `Fishing` whose F is that which would take a quota, times an `error`, up to the `highest` multiplier."""

    intended: Quota
    error: Array
    highest: Array

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at last year's F multipliers."""
        return self.intended.anticipated(last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality with the error and the cap in it, and its F multipliers."""
        f_multiplier = jnp.minimum(self.intended.realised(last_f, try_year)[1] * self.error, self.highest)
        return self.intended.fishery.mortality(f_multiplier), f_multiplier


@part
class Implementation:
    """Lognormal error with a mean of 1, on the catch or on F, and after it a cap on fully selected F."""

    sd: float
    max_f: float
    on_f: Static[bool]

    def implement(self, year: TrueYear, quota: Array) -> tuple[StockState, Flows, Array]:
        """Fish each area for its `quota`. Return the stock after the year, its flows, and where the cap on F bound."""
        error = jnp.exp(self.sd * year.world.implementation_shocks[year.t] - self.sd**2 / 2)
        cap = year.pattern.highest_multiplier(self.max_f)
        fishing: Fishing = Quota(year.fishery, quota * error, cap)
        if self.on_f:
            beyond_any_cap = year.pattern.highest_multiplier(jnp.maximum(self.max_f, _HIGHEST_INTENDED_F))
            fishing = _ErrorOnF(Quota(year.fishery, quota, beyond_any_cap), error, cap)
        state, flows = year.advance(fishing)
        return state, flows, (quota > 0) & (state.f_multiplier >= cap)
