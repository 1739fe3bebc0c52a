"""One year of one draw of a forecast, and what happens in it for a given effort by each fleet."""

from typing import NamedTuple

from jax import Array

from assess.advice.forecast.recruitment import DrawnRecruitment
from assess.dynamics.advance import advance
from assess.dynamics.catch_equation import Mortality, over_year
from assess.dynamics.fishing import Fishing, MultipleOf, TryYear, at_last_f
from assess.dynamics.flows import Flows, StockState
from assess.model.by_group import mortality_of
from assess.model.fishery import yields
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier


class FishedYear(NamedTuple):
    """What a forecast reports of one year of one draw, and the stock that the year leaves."""

    f: Array
    landed_f: Array
    fleets: yields.ByFleet
    landed_numbers: Array  # [fleet]
    dead_numbers: Array  # [fleet]
    fleet_f: Array  # [fleet, sex, 1], fully selected
    numbers: Array
    ssb: Array
    recruits: Array
    state: StockState


class _EachFleetsF(NamedTuple):
    """The `Fishing` of a year in which each fleet has been given an F of its own."""

    pattern: FishingPattern
    fleet_f: Array

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality of this year's pattern at last year's F multiplier."""
        return at_last_f(self.pattern, last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality that the fleets cause, and the directed fleets' F multiplier that it amounts to."""
        structure, rates = self.pattern.structure, self.pattern.rates._replace(f=self.fleet_f)
        return mortality_of(structure, rates), directed_f_multiplier(structure, rates, self.pattern.reported)


class ForecastYear(NamedTuple):
    """One draw's year, before it is known how hard it is fished."""

    pattern: FishingPattern
    f_per_effort: Array  # [fleet, sex, 1]
    present_effort: Array  # [fleet], that which gives the present F
    has_share: Array  # [fleet], whether it is part of the present pattern of fishing
    state: StockState
    recruitment: DrawnRecruitment
    survival_errors: Array | None

    def _advance(self, fishing: Fishing) -> tuple[StockState, Flows]:
        """Advance the draw's stock through the year under this `fishing`."""
        structure, transitions = self.pattern.structure, self.pattern.transitions
        return advance(structure, self.state, transitions, fishing, self.recruitment.from_parents, self.survival_errors)

    def at_last_f(self) -> Flows:
        """Return what would happen if last year's F multiplier went on."""
        return self._advance(MultipleOf(self.pattern, self.state.f_multiplier))[1]

    def fished_with(self, effort: Array) -> FishedYear:
        """Return what happens when the fleets fish with this `effort` [fleet]."""
        structure, rates, reported = self.pattern.structure, self.pattern.rates, self.pattern.reported
        state, flows = self._advance(_EachFleetsF(self.pattern, self.f_per_effort * effort[:, None, None]))
        return FishedYear(
            f=yields.reported_f(structure, rates, flows.f, flows.numbers, reported),
            landed_f=yields.landed_f(structure, rates, flows, reported),
            fleets=yields.by_fleet(structure, rates, flows, reported),
            landed_numbers=yields.landed_numbers(structure, rates, flows),
            dead_numbers=yields.dead_numbers(structure, rates, flows),
            fleet_f=flows.mortality.fleet_f,
            numbers=flows.numbers,
            ssb=flows.ssb.sum(),
            recruits=flows.recruits.sum(),
            state=state,
        )

    def fully_selected_f(self, effort: Array) -> Array:
        """Return the year's F on the most selected class when the fleets fish with this `effort` [fleet]."""
        rates = self.pattern.rates._replace(f=self.f_per_effort * effort[:, None, None])
        return over_year(mortality_of(self.pattern.structure, rates).f).max()
