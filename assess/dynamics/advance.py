"""One year of a stock. The fit, the equilibrium, the forecast, the operating model and the rules all call `advance`."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.dynamics.calendar import FishAndDie, Grow, Move, Recruit, Spawn
from assess.dynamics.catch_equation import BySeason, Mortality
from assess.dynamics.fishing import Fishing
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.structure import Structure

Recruitment = Array | Callable[[Array], Array]
"""Each population's recruits, or a function that gives them from the SSB of their parents."""


class Transitions(NamedTuple):
    """Where recruits enter, and how fish pass between classes and between groups."""

    entry: Array  # [group, class]
    """The share of its population's recruits that each class gets. Later classes that get none may be left out."""
    growth: Array | None  # [group, from class, to class]
    """None makes each fish a year older, and the last class a plus group."""
    movement: tuple[Array, ...] = ()  # each [population, from group, to group, class]
    """The shares that each `Move` event takes between the groups of a population."""
    steady_movement: tuple[Array, ...] | None = None
    """Those of an equilibrium, if they differ."""
    population_shares: Array | None = None
    """Each population's share of the recruits of an equilibrium, where there are several."""
    restaging: Array | None = None  # [group, from class, to class]
    """Where there are two stages, the shares that pass to the other as they grow. `growth` has those that do not."""


def advance(
    structure: Structure,
    state: StockState,
    transitions: Transitions,
    fishing: Fishing,
    recruitment: Recruitment,
    survival_errors: Array | None = None,
) -> tuple[StockState, Flows]:
    """Take a stock through the events of its calendar, and return it a year later with the record of that year.

    `survival_errors` [group, class] multiply the fish with which the year begins.
    """
    carried_over = state.numbers if survival_errors is None else state.numbers * survival_errors
    year, calendar = _Year(structure, state, transitions, fishing, recruitment), structure.calendar
    opened = year.carry_out(range(len(calendar.opening)), _SoFar(carried_over), mortality=None)

    def try_year(mortality: Mortality) -> Flows:
        ended = year.carry_out(range(len(calendar.opening), len(calendar.events)), opened, mortality)
        assert ended.spawning is not None
        ssb = structure.partition.population_totals(ended.spawning)
        return Flows(
            carried_over=carried_over,
            numbers=opened.numbers,
            season_numbers=ended.season_numbers,
            mortality=mortality,
            spawning=ended.spawning,
            ssb=ssb,
            parents=ssb if ended.parents is None else ended.parents,
            recruits=jnp.zeros_like(ssb) if ended.recruits is None else ended.recruits,
            survivors=ended.numbers,
        )

    mortality, f_multiplier = fishing.realised(state.last_f, try_year)
    flows = try_year(mortality)
    recent_ssb = None if state.recent_ssb is None else jnp.concatenate([state.recent_ssb[1:], flows.ssb[None]])
    return StockState(flows.survivors, recent_ssb, f_multiplier), flows


class _SoFar(NamedTuple):
    """The fish part of the way through a year, with the fields of `Flows` that are known by then."""

    numbers: Array
    season_numbers: BySeason = ()
    spawning: Array | None = None
    parents: Array | None = None
    recruits: Array | None = None


class _Year(NamedTuple):
    """The arguments of `advance` that its events need."""

    structure: Structure
    state: StockState
    transitions: Transitions
    fishing: Fishing
    recruitment: Recruitment

    def carry_out(self, positions: range, so_far: _SoFar, mortality: Mortality | None) -> _SoFar:
        """Carry out the events at these positions of the calendar. The opening ones need no `mortality`."""
        for position in positions:
            numbers, earlier_seasons = so_far.numbers, so_far.season_numbers
            match self.structure.calendar.events[position]:
                case Recruit(settlement):
                    so_far = self._with_recruits_known(position, so_far)
                    so_far = so_far._replace(numbers=numbers + self._settling(settlement, so_far))
                case Spawn():
                    assert mortality is not None
                    so_far = so_far._replace(spawning=numbers * mortality.spawning_output)
                case FishAndDie():
                    assert mortality is not None
                    survivors = numbers * mortality.survival[len(earlier_seasons)]
                    so_far = so_far._replace(numbers=survivors, season_numbers=(*earlier_seasons, numbers))
                case Move(matrix):
                    so_far = so_far._replace(numbers=moved(numbers, self.transitions.movement[matrix]))
                case Grow():
                    so_far = so_far._replace(numbers=self._after_growth(numbers))
        return so_far

    def _after_growth(self, numbers: Array) -> Array:
        """Return the fish [group, class] in their next classes, and in their next stages."""
        staying = grown(numbers, self.transitions.growth)
        if self.transitions.restaging is None:
            return staying
        by_stage = grown(numbers, self.transitions.restaging).reshape(-1, 2, numbers.shape[-1])
        return staying + by_stage[:, ::-1].reshape(numbers.shape)

    def _with_recruits_known(self, position: int, so_far: _SoFar) -> _SoFar:
        """Work out the year's recruits, unless an earlier settlement has. Their parents spawned `lag` years ago."""
        if so_far.recruits is not None:
            return so_far
        parents = None if self.structure.lag else self._ssb_without_recruits(position, so_far)
        if not callable(self.recruitment):
            return so_far._replace(parents=parents, recruits=self.recruitment)
        if parents is not None:
            return so_far._replace(parents=parents, recruits=self.recruitment(parents))
        assert self.state.recent_ssb is not None, "A stock-recruit curve with a lag needs `recent_ssb`."
        return so_far._replace(recruits=self.recruitment(self.state.recent_ssb[0]))

    def _ssb_without_recruits(self, position: int, so_far: _SoFar) -> Array:
        """Return this year's SSB from the fish now alive, following them ahead if they have yet to spawn."""
        partition, spawning_event = self.structure.partition, self.structure.calendar.events.index(Spawn())
        if so_far.spawning is None:
            alone = so_far._replace(recruits=jnp.zeros(partition.count("origin")))
            until_spawned = range(position + 1, spawning_event + 1)
            so_far = self.carry_out(until_spawned, alone, self.fishing.anticipated(self.state.last_f))
        assert so_far.spawning is not None
        return partition.population_totals(so_far.spawning)

    def _settling(self, settlement: int, so_far: _SoFar) -> Array:
        """Return the recruits [group, class] that enter at one settlement."""
        assert so_far.recruits is not None
        partition = self.structure.partition
        settling = partition.spread("origin", so_far.recruits[:, None]) * self.transitions.entry
        if partition.count("settlement") > 1:
            settling = settling * np.equal(partition.labels("settlement"), settlement)[:, None]
        later_classes = so_far.numbers.shape[-1] - settling.shape[-1]
        return jnp.pad(settling, ((0, 0), (0, later_classes))) if later_classes else settling


def grown(numbers: Array, growth: Array | None) -> Array:
    """Return the fish [..., group, class] in their next classes. With no `growth` matrix they age, up to a plus group.

    The product with the matrix is written as a sum, so that the Laplace approximation can read its pattern.
    """
    if growth is None:
        oldest = numbers[..., -2:-1] + numbers[..., -1:]
        return jnp.concatenate([jnp.zeros_like(oldest), numbers[..., :-2], oldest], axis=-1)
    return (numbers[..., None] * jnp.broadcast_to(growth, (*numbers.shape, numbers.shape[-1]))).sum(axis=-2)


def moved(numbers: Array, shares: Array) -> Array:
    """Return the fish [group, class] after the `shares` [population, from group, to group, class] have moved."""
    by_population = numbers.reshape(-1, shares.shape[2], 1, numbers.shape[-1])
    return (by_population * shares).sum(axis=1).reshape(numbers.shape)
