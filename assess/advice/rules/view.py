"""What managers believe about the stock when they set a quota."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice import equilibrium
from assess.backend.arrays import ratio
from assess.model import year
from assess.model.structure import STOCK_WEIGHT, Structure


def mature_biomass(now: year.Conditions, numbers: Array) -> Array:
    """The weight of the mature fish of both sexes in `numbers` [..., sex, class]."""
    return (numbers * jnp.broadcast_to(now.rates.maturity * now.rates.weights[STOCK_WEIGHT], numbers.shape)).sum(
        axis=year.CLASSES
    )


@dataclass(frozen=True)
class PerceivedStock:
    """An estimator's picture of one area at the start of the quota year."""

    structure: Structure
    conditions: year.Conditions
    numbers: Array
    recent_level: Array

    def biomass(self, mature: bool) -> Array:
        """All mature fish, or else the SSB that the year would have at the recent F."""
        if mature:
            return mature_biomass(self.conditions, self.numbers)
        return year.spawning_at(self.structure, self.conditions, self.numbers, self.recent_level)

    def a_year_later(self, level: ArrayLike) -> Self:
        """After a year of fishing at `level`. By age, as many recruits come as did this year; by size, none."""
        now, recruits = self.conditions, self.numbers[:, 0].sum() * (not self.structure.by_size)
        survivors = year.step(
            self.numbers,
            year.survival(self.structure, year.mortality_at(now, level), now.rates.m),
            now.rates.transition,
        )
        return replace(
            self, numbers=year.recruit(survivors, now.rates.entry, recruits), recent_level=jnp.asarray(level)
        )

    def catch_at(self, level: ArrayLike) -> Array:
        """The directed fleets' landings at a level of fishing."""
        return year.yield_at(self.structure, self.conditions, self.numbers, level)

    def level_at_spr(self, fraction: ArrayLike) -> Array:
        """The level that leaves this fraction of unfished spawning per recruit, or comes nearest to it."""
        return equilibrium.at_spawning_ratio(self.structure, self.conditions, fraction).level

    def level_at_mortality(self, annual: ArrayLike) -> Array:
        """The level at which the most selected class has this total annual mortality."""
        now = self.conditions
        peak, other = jnp.argmax(now.dead), now.rates.m + now.background
        return ratio(jnp.maximum(-jnp.log1p(-jnp.asarray(annual)) - other.ravel()[peak], 0.0), now.dead.ravel()[peak])


@dataclass(frozen=True)
class View:
    """What a harvest rule is given. Every value is an estimate, for one area and the quota year."""

    biomass: Array
    """Spawning biomass, or mature biomass if the scenario says so."""
    unfished: Array
    """The unfished biomass that managers assume."""
    previous_quota: Array
    year: Array
    """How many years of the projection have passed."""
    _perceived: PerceivedStock
    _threshold_unit: ArrayLike = 1.0
    _catch_unit: ArrayLike = 1.0
    _f_unit: Array | None = None
    """The level of fishing that a rule's F of 1 stands for, if F is in such units."""
    _mature: bool = False

    @property
    def numbers(self) -> Array:
        """Numbers by [sex, class] at the start of the year."""
        return self._perceived.numbers

    @cached_property
    def status(self) -> Array:
        """Biomass on the scale of the rule's thresholds: relative to `unfished`, or absolute."""
        return ratio(self.biomass, self._threshold_unit)

    def catch_at(self, f: ArrayLike) -> Array:
        """The landings that a fishing mortality would give, on the scale of the stock's reported F."""
        return self._perceived.catch_at(year.level_of(self._perceived.structure, self._perceived.conditions, f))

    def _most_catch_leaving(self, status: ArrayLike) -> Array:
        """The catch after which next year's `status` is reached; or none, if that takes more than a closure."""
        perceived, needed = self._perceived, status * self._threshold_unit
        highest = equilibrium.highest_level(perceived.structure, perceived.conditions)
        return perceived.catch_at(
            equilibrium.root(lambda f: perceived.a_year_later(f).biomass(self._mature) - needed, highest, 40)
        )

    def f_at_spr(self, fraction: ArrayLike) -> Array:
        """The F that leaves this fraction of unfished spawning per recruit, or comes nearest to it."""
        return year.f_of(self._perceived.structure, self._perceived.conditions, self._perceived.level_at_spr(fraction))

    def f_at_mortality(self, annual: ArrayLike) -> Array:
        """The F at which the most selected class has this total annual mortality."""
        return year.f_of(
            self._perceived.structure, self._perceived.conditions, self._perceived.level_at_mortality(annual)
        )
