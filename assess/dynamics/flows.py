"""A stock between two years, and the record of what happened to it in one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.dynamics.calendar import Calendar
from assess.dynamics.catch_equation import BySeason, Mortality, baranov_factor, over_year, survival_for
from assess.dynamics.partition import Partition


class StockState(NamedTuple):
    """All that one year hands on to the next."""

    numbers: Array  # [group, class]
    recent_ssb: Array | None = None
    """The SSB [year, population] of as many years as the lag, and at least one, oldest first. A curve needs it."""
    last_f: Array | None = None
    """Last year's F multipliers, which stand for this year's until those are known. A given F needs none."""

    @property
    def f_multiplier(self) -> Array:
        """Return `last_f`, in a stock that is known to keep it."""
        assert self.last_f is not None
        return self.last_f


class Flows(NamedTuple):
    """What happened in a year. It is all that an observation, a metric or a report may read of the stock.

    Arrays of fish are [..., group, class]. Leading axes, such as the year, are the caller's.
    """

    carried_over: Array
    """The fish with which the year began, before any event."""
    numbers: Array
    """The numbers at the start of the year: after its opening events, such as recruitment."""
    season_numbers: BySeason
    """The numbers on which each season's mortality began to act."""
    mortality: Mortality
    spawning: Array
    """Each class's part of SSB."""
    ssb: Array  # [..., population]
    parents: Array  # [..., population]
    """The SSB that the stock-recruit curve is given, `lag` years later. With no lag, it leaves out the recruits."""
    recruits: Array  # [..., population]
    survivors: Array
    """The fish that are left after the year's last event."""

    @property
    def f(self) -> Array:
        """Return the fishing mortality of the whole year, from all fleets."""
        return over_year(self.mortality.f)

    def scaled(self, partition: Partition, factors: Array) -> "Flows":
        """Return one year's flows with each population's fish multiplied by its factor."""
        by_group = partition.spread("origin", factors[:, None])
        return Flows(
            carried_over=self.carried_over * by_group,
            numbers=self.numbers * by_group,
            season_numbers=tuple(numbers * by_group for numbers in self.season_numbers),
            mortality=self.mortality,
            spawning=self.spawning * by_group,
            ssb=self.ssb * factors,
            parents=self.parents * factors,
            recruits=self.recruits * factors,
            survivors=self.survivors * by_group,
        )

    def exposed(self, calendar: Calendar) -> BySeason:
        """Return N (1 - exp(-Z)) / Z for each season, so that a fleet's catch is its F times this."""
        factors = map(baranov_factor, calendar.seasons, self.mortality.f, self.mortality.m)
        return tuple(numbers * factor for numbers, factor in zip(self.season_numbers, factors))

    def mean_numbers(self, calendar: Calendar) -> Array:
        """Return the numbers averaged over the year."""
        return over_year(season.duration * fish for season, fish in zip(calendar.seasons, self.exposed(calendar)))

    def numbers_at(self, calendar: Calendar, times: Array) -> Array:
        """Return N exp(-t Z) as [..., time, group, class], for `times` [..., time] that are shares of the year."""
        times = times[..., None, None]

        def if_in(position: int) -> Array:
            by_season = self.season_numbers, self.mortality.f, self.mortality.m
            numbers, f, m = (jnp.expand_dims(values[position], -3) for values in by_season)
            passed = times - calendar.start_of(position)
            passed = jnp.maximum(passed, 0.0) if position else passed
            return numbers * survival_for(calendar.seasons[position], f, m, passed, passed)

        alive = if_in(0)
        for position in range(1, len(calendar.seasons)):
            alive = jnp.where(times >= calendar.start_of(position), if_in(position), alive)
        return alive
