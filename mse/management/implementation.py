"""The loop's stage of implementing: from a quota to the fishing that follows, and what that does to the stock."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import NonNegativeFloat

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.catch_equation import Mortality
from assess.dynamics.fishing import Fishing, Quota, TryYear
from assess.dynamics.flows import Flows, StockState
from assess.likelihoods import autoregression
from assess.model.fishery import yields
from assess.model.spec.document import Correlation, Section
from mse.management.allocation import Allocation, FleetQuotas
from mse.management.gear_changes import GearChanges
from mse.operating.world import TrueYear, World

_HIGHEST_INTENDED_F = 50.0
"""The fully selected F that stands for a quota which no fishing could take."""


class ImplementationKeys(Section):
    """The keys of a procedure's implementation error."""

    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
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


class Fished(NamedTuple):
    """This is a year once it has been fished. Amounts are by area."""

    stock: StockState
    flows: Flows
    landings: Array
    """Those of the directed fleets."""
    f: Array
    by_fleet: yields.ByFleet
    capped: Array
    """Where the cap on F kept the catch below the quota."""


@part
class Implementation:
    """Any overcatch, then lognormal error with a mean of 1 on the catch or on F, then a cap on fully selected F."""

    sd: Floats  # [year]; a catch that is already fixed has no error
    autocorrelation: float | None
    overcatch: Floats  # [year], the removals over the quota, reported or not
    max_f: float
    on_f: Static[bool]
    with_discards: Static[bool]
    """Whether dead discards count against the quota."""
    allocation: Allocation | None
    gear: GearChanges | None

    def with_lasting_errors(self, world: World) -> World:
        """Return the world with this implementation's autocorrelation in its shocks."""
        if self.autocorrelation is None:
            return world
        shocks = autoregression.simulate(world.implementation_shocks, 1.0, self.autocorrelation)
        return replace(world, implementation_shocks=shocks)

    def with_gear(self, year: TrueYear) -> TrueYear:
        """Return the year with any change of gear that is in force."""
        return year if self.gear is None else year._replace(pattern=self.gear.apply(year.pattern, jnp.asarray(year.t)))

    def implement(self, year: TrueYear, quota: Array) -> Fished:
        """Fish each area for its `quota`."""
        sd, overcatch = (jnp.asarray(yearly)[year.t] for yearly in (self.sd, self.overcatch))
        error = jnp.exp(sd * year.world.implementation_shocks[year.t] - sd**2 / 2)
        if self.allocation is None:
            return self._together(year, quota * (1 + overcatch), error)
        return self._fleet_by_fleet(year, self.allocation.by_fleet(quota) * (1 + overcatch), error[:, None])

    def _together(self, year: TrueYear, quota: Array, error: Array) -> Fished:
        """Take each area's quota with all its directed fleets, which keep their shares of F."""
        fishery, cap = year.fishery, year.pattern.highest_multiplier(self.max_f)
        counted = fishery._replace(pattern=year.pattern.in_total_catch()) if self.with_discards else fishery
        fishing: Fishing = Quota(counted, quota * error, cap)
        if self.on_f:
            beyond_any_cap = year.pattern.highest_multiplier(jnp.maximum(self.max_f, _HIGHEST_INTENDED_F))
            fishing = _ErrorOnF(Quota(counted, quota, beyond_any_cap), error, cap)
        stock, flows = year.advance(fishing)
        return Fished(
            stock=stock,
            flows=flows,
            landings=stock.f_multiplier * fishery.catch_per_f(flows),
            f=jax.vmap(year.pattern.fbar_at)(stock.f_multiplier),
            by_fleet=_by_fleet(year, flows),
            capped=(quota > 0) & (stock.f_multiplier >= cap),
        )

    def _fleet_by_fleet(self, year: TrueYear, quotas: Array, error: Array) -> Fished:
        """Take the `quotas` [area, fleet], each with an F of its own."""
        fishing = FleetQuotas(year.fishery, quotas * error, self.with_discards, self.max_f, self.max_f)
        if self.on_f:
            highest = jnp.maximum(self.max_f, _HIGHEST_INTENDED_F)
            fishing = fishing._replace(catch=quotas, highest_intended_f=highest, error=error)
        (stock, flows), structure = year.advance(fishing), year.pattern.structure
        by_fleet, f_at_age = _by_fleet(year, flows), year.fishery.flows_by_area(flows).f
        return Fished(
            stock=stock,
            flows=flows,
            landings=yields.directed_total(structure, by_fleet.landings),
            f=jax.vmap(lambda f: yields.mean_f(structure, f, year.pattern.reported))(f_at_age),
            by_fleet=by_fleet,
            capped=fishing.capped(flows),
        )


def _by_fleet(year: TrueYear, flows: Flows) -> yields.ByFleet:
    """Return what each fleet did in each area, as [area, fleet]."""
    pattern = year.pattern
    of_area = partial(yields.by_fleet, pattern.structure, pattern.rates, reported=pattern.reported)
    return jax.vmap(of_area)(year.fishery.flows_by_area(flows))
