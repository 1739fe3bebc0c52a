"""What managers believe about the stock when they set a quota."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.reference_points import equilibrium
from assess.advice.reference_points.equilibrium import LongRunRecruitment
from assess.advice.rules.history import NO_DATA, DataHistory
from assess.advice.surplus_production import PerceivedBiomass
from assess.backend.arrays import ratio
from assess.backend.pytrees import part
from assess.dynamics.advance import advance
from assess.dynamics.calendar import Recruit
from assess.dynamics.catch_equation import over_year
from assess.dynamics.fishing import Fishing, GivenF, MultipleOf, Quota
from assess.dynamics.flows import Flows, StockState
from assess.errors import InputError
from assess.model.by_group import mature_biomass
from assess.model.fishery.pattern import FishingPattern
from assess.model.fishery.yields import by_fleet


class RulePoints(NamedTuple):
    """These are the reference points that a rule is given for one population: true ones, or an estimator's."""

    unfished: Array
    baseline: Array
    f_msy: Array
    """Fmsy, as the directed fleets' F multiplier."""
    msy: Array
    ssb_msy: Array

    @classmethod
    def of(cls, pattern: FishingPattern, recruitment: LongRunRecruitment, mature: bool, with_msy: bool = True) -> Self:
        """Return the points of a stock at equilibrium. Biomass is SSB, or else all `mature` fish."""
        unfished = equilibrium.unfished_equilibrium(pattern, recruitment).biomass(pattern, mature)
        if not with_msy:
            return cls(unfished, unfished, *jnp.full(3, jnp.nan))
        f_msy = equilibrium.at_msy(pattern, recruitment).f_multiplier
        best = equilibrium.equilibrium_at(pattern, recruitment, f_msy)
        return cls(unfished, unfished, f_msy=f_msy, msy=best.landings, ssb_msy=best.biomass(pattern, mature))


@part
class PerceivedStock:
    """An estimator's picture of one management area at the start of the quota year."""

    pattern: FishingPattern
    numbers: Array  # [group, class], after the year's opening events
    recent_multiplier: Array
    """The F multiplier of the latest year."""
    recruits: ArrayLike = 0.0
    """Each population's recruits. They matter only where some enter later, and so are not among the `numbers`."""

    def _of_each(self, recruits: ArrayLike) -> Array:
        """Return the `recruits` with an axis of populations."""
        return jnp.broadcast_to(jnp.asarray(recruits), (self.pattern.structure.partition.count("origin"),))

    def _rest_of_year(self, fishing: Fishing) -> tuple[StockState, Flows]:
        """Advance the stock through the events that follow those which opened the year."""
        structure, state = self.pattern.structure, StockState(self.numbers, last_f=self.recent_multiplier)
        opened = replace(structure, calendar=structure.calendar.with_opening(()))
        return advance(opened, state, self.pattern.transitions, fishing, self._of_each(self.recruits))

    def fished_at(self, f_multiplier: ArrayLike) -> Flows:
        """Return what would happen in the quota year at an F multiplier."""
        return self._rest_of_year(MultipleOf(self.pattern, jnp.asarray(f_multiplier)))[1]

    def times(self, factor: ArrayLike) -> Self:
        """Return the same stock with its abundance multiplied by a `factor`."""
        return replace(self, numbers=self.numbers * factor, recruits=jnp.multiply(self.recruits, factor))

    def biomass(self, mature: bool) -> Array:
        """Return the weight of all `mature` fish, or else the SSB that the year would have at the recent F."""
        if mature:
            return mature_biomass(self.pattern.structure, self.pattern.rates, self.numbers).sum()
        return self.ssb_at(self.recent_multiplier)

    def a_year_later(self, f_multiplier: ArrayLike) -> Self:
        """Return the stock at the start of next year, after fishing at an F multiplier.

        As many recruits come as did this year. Those that opened this year are the fish of the first age;
        by size they cannot be told from the others, and none is assumed.
        """
        structure, flows, recruits = self.pattern.structure, self.fished_at(f_multiplier), self.recruits
        if all(
            event in structure.calendar.opening for event in structure.calendar.events if isinstance(event, Recruit)
        ):
            recruits = 0.0 if structure.by_size else structure.partition.population_totals(self.numbers[:, :1])
        state, fishing = StockState(flows.survivors), GivenF(flows.mortality)
        next_year = advance(structure, state, self.pattern.transitions, fishing, self._of_each(recruits))[1]
        return replace(self, numbers=next_year.numbers, recent_multiplier=jnp.asarray(f_multiplier))

    def catch_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the directed fleets' landings at an F multiplier."""
        return self.pattern.catch_per_f(self.fished_at(f_multiplier)) * f_multiplier

    def ssb_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the quota year's SSB, after any fishing at an F multiplier that comes before spawning."""
        return self.fished_at(f_multiplier).ssb.sum()

    def dead_catch_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the weight that all fleets kill at an F multiplier, with their dead discards and bycatch."""
        pattern = self.pattern
        taken = by_fleet(pattern.structure, pattern.rates, self.fished_at(f_multiplier), pattern.reported)
        return (taken.landings + taken.discards).sum()

    def in_total_catch(self) -> Self:
        """Return the same stock with dead discards counted in its catches."""
        return replace(self, pattern=self.pattern.in_total_catch())

    def fbar_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the reported F of all fleets at an F multiplier."""
        return self.pattern.fbar_at(f_multiplier)

    def multiplier_for(self, fbar: ArrayLike) -> Array:
        """Return the F multiplier at which all fleets together have this reported F."""
        return self.pattern.multiplier_for(fbar)

    def highest_multiplier(self, max_f: ArrayLike) -> Array:
        """Return the F multiplier at which fully selected F reaches `max_f`."""
        return self.pattern.highest_multiplier(max_f)

    def multiplier_for_catch(self, catch: Array, max_f: ArrayLike) -> Array:
        """Return the F multiplier that lands a `catch`, or that at which fully selected F reaches `max_f`."""
        return self._rest_of_year(Quota(self.pattern, catch, self.highest_multiplier(max_f)))[0].f_multiplier

    def multiplier_at_spr(self, fraction: ArrayLike) -> Array:
        """Return the F multiplier that leaves this fraction of unfished SSB per recruit, or comes nearest to it."""
        return equilibrium.at_spawning_ratio(self.pattern, fraction).f_multiplier

    def multiplier_at_mortality(self, annual: ArrayLike) -> Array:
        """Return the F multiplier at which the most selected class has this total annual mortality, 1 - exp(-Z)."""
        directed, undirected = over_year(self.pattern.f_at_age).ravel(), self.pattern.mortality(0.0)
        peak, other_z = jnp.argmax(directed), over_year((*undirected.f, *undirected.m)).ravel()
        return ratio(jnp.maximum(-jnp.log1p(-jnp.asarray(annual)) - other_z[peak], 0.0), directed[peak])


Perceived = PerceivedStock | PerceivedBiomass


@dataclass(frozen=True)
class View:
    """What a harvest rule is given for one area and the quota year: the data, any estimates, and its own memory."""

    biomass: Array
    """Spawning biomass, or mature biomass if the scenario says so."""
    unfished: Array
    """The unfished biomass that managers assume."""
    previous_quota: Array
    year: Array
    """How many years of the projection have passed."""
    _perceived: Perceived
    _threshold_unit: ArrayLike = 1.0
    _catch_unit: ArrayLike = 1.0
    _f_unit: Array | None = None
    """The F multiplier that a rule's F of 1 stands for, if F is in units of a reference point."""
    _mature: bool = False
    data: DataHistory = field(default_factory=lambda: NO_DATA)
    """Each series of totals by name, up to the last year that managers have. It also has `years` and `lengths`."""
    memory: Mapping[str, Array] = field(default_factory=dict)
    """What the rule last returned beside its quota, or at first its `remember` key."""
    _points: RulePoints = field(default_factory=lambda: RulePoints(*jnp.full(5, jnp.nan)))
    _working: dict[str, Array] | None = None
    """What `show` has been given, if anyone is to read it."""

    def show(self, name: str, value: ArrayLike) -> Array:
        """Return a number, and list it under `name` in the working that `advise` shows."""
        if self._working is not None:
            self._working[name] = jnp.asarray(value, float)
        return jnp.asarray(value)

    @property
    def _structured(self) -> PerceivedStock:
        """Return the perceived stock, for what needs its ages or sizes."""
        if not isinstance(self._perceived, PerceivedStock):
            raise InputError("the rule needs a stock by age or size, which this estimator does not give. Use `refit`.")
        return self._perceived

    @property
    def numbers(self) -> Array:
        """Return the numbers by [sex, class] at the start of the year."""
        return self._structured.pattern.structure.partition.total_by("sex", self._structured.numbers)

    @cached_property
    def status(self) -> Array:
        """Return biomass on the scale of the rule's thresholds: relative to `unfished` or SSBmsy, or absolute."""
        return ratio(self.biomass, self._threshold_unit)

    @property
    def ssb_msy(self) -> Array:
        """Return the biomass at MSY that managers assume."""
        return self._points.ssb_msy

    @property
    def f_msy(self) -> Array:
        """Return the Fmsy that managers assume, on the scale of `catch_at`."""
        return self._perceived.fbar_at(self._points.f_msy)

    def catch_at(self, f: ArrayLike) -> Array:
        """Return the landings that a fishing mortality would give, on the scale of the stock's reported F."""
        return self._perceived.catch_at(self._perceived.multiplier_for(f))

    def _most_catch_leaving(self, status: ArrayLike) -> Array:
        """Return the catch that leaves this `status` next year; or none, if that takes more than a closure."""
        perceived, needed = self._perceived, status * self._threshold_unit
        highest = perceived.highest_multiplier(equilibrium.SEARCH_LIMIT)
        return perceived.catch_at(
            equilibrium.root(lambda f: perceived.a_year_later(f).biomass(self._mature) - needed, highest, 40)
        )

    def f_at_spr(self, fraction: ArrayLike) -> Array:
        """Return the F that leaves this fraction of unfished spawning per recruit, or comes nearest to it."""
        return self._structured.fbar_at(self._structured.multiplier_at_spr(fraction))

    def f_at_mortality(self, annual: ArrayLike) -> Array:
        """Return the F at which the most selected class has this total annual mortality."""
        return self._structured.fbar_at(self._structured.multiplier_at_mortality(annual))
