"""What a forecast is to achieve in each year, and the fishing that achieves it."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import Floats, bisect, ratio
from assess.model import year
from assess.model.rates import Rates, fishing
from assess.model.structure import Structure

HIGHEST_F = 3.0
"""The fully selected F at which a catch or an SSB counts as out of reach, as in a closed loop."""
_HIGHEST_ASKED, _SWEEPS, _HALVINGS = 50.0, 25, 50


class Aim(IntEnum):
    """The kinds of target. From CATCH on they may be out of reach, and from KEEP on they need no search."""

    PRESENT = 0
    """A multiple of the present F."""
    F = 1
    LEVEL = 2
    """The level of fishing of a reference point."""
    CATCH = 3
    CATCH_NUMBERS = 4
    SSB = 5
    """That of the following year."""
    RULE = 6
    KEEP = 7
    """The fishing of the year before."""
    NONE = 8


class Targets(NamedTuple):
    """[year, 1 + fleet]: that of all directed fleets, and then any that fleets have of their own."""

    aim: Floats
    value: Floats


class Season(NamedTuple):
    """One draw's year, before it is known how hard it is fished."""

    rates: Rates
    """Its `f` is multiplied by each fleet's effort."""
    numbers: Array
    earlier: Array
    """The SSB of the latest years, oldest first."""
    present: Array  # [fleet], the effort that gives the present F
    has_share: Array  # [fleet], whether it is part of the present pattern of fishing
    previous: Array  # [fleet], last year's


class Outcome(NamedTuple):
    f: Array
    level: Array
    fleets: year.ByFleet
    landed_numbers: Array  # [fleet]
    ssb: Array
    survivors: Array
    earlier: Array


def fished(structure: Structure, reported: Floats, season: Season, effort: Array) -> Outcome:
    """A year of fishing with this `effort` [fleet]."""
    rates, numbers = season.rates._replace(f=season.rates.f * effort[:, None, None]), season.numbers
    f = jnp.broadcast_to(fishing(structure, rates)[2].sum(axis=0), numbers.shape)
    ssb = jnp.sum(numbers * year.spawning_output(structure, rates, f))
    return Outcome(
        year.reported_f(structure, rates, f, numbers, reported),
        year.directed_level(structure, rates, reported),
        year.by_fleet(structure, rates, f, numbers, reported),
        year.landed_numbers(structure, rates, f, numbers),
        ssb,
        year.step(numbers, year.survival(structure, f, rates.m), rates.transition),
        jnp.append(season.earlier[1:], ssb),
    )


Measure = Callable[[Array], Array]
"""From efforts [draw, fleet] to an amount for each draw, which rises with them."""


class Solver(NamedTuple):
    """The efforts of all draws in one year. `outcome` and `next_ssb` take them as [draw, fleet]."""

    structure: Structure
    seasons: Season
    outcome: Callable[[Array], Outcome]
    next_ssb: Measure
    on_median: bool
    """Whether one factor on all draws makes their median meet a target, and not one for each draw."""

    def _measures(self, column: Array, factor: Array) -> list[Measure]:
        """One for each `Aim` up to the rule. Column 0 counts all fleets in F, and the directed ones in catch."""
        own = jnp.where(
            column == 0, np.array(self.structure.directed), np.arange(self.structure.n_fleets) == column - 1
        )

        def f(effort: Array) -> Array:
            found = self.outcome(effort)
            return jnp.where(column == 0, found.f, found.fleets.f[:, column - 1])

        def catch(effort: Array) -> Array:
            return self.outcome(effort).fleets.landings @ (own * 1.0)

        def fish(effort: Array) -> Array:
            return self.outcome(effort).landed_numbers @ (own * 1.0)

        return [lambda _: factor, f, lambda e: self.outcome(e).level, catch, fish, lambda e: -self.next_ssb(e), catch]

    def _efforts_to_scale(self, moves: Array, aim: Array) -> Array:
        """The efforts [draw, fleet] of which a target takes a multiple, for the fleets that `moves` marks.

        They are the present ones. After a closure, the fleets reopen with their shares of the present pattern,
        so one that had stopped before stays out, unless the target is for such fleets alone.
        """
        present, sharing = self.seasons.present * moves[None], self.seasons.has_share & moves[None]
        reopened = jnp.where(sharing.any(axis=1, keepdims=True), sharing, moves[None])
        return jnp.where((present.sum(axis=1, keepdims=True) > 0) | (aim == Aim.PRESENT.value), present, reopened)

    def _one(self, effort: Array, column: Array, moves: Array, aim: Array, wanted: Array) -> tuple[Array, Array]:
        """The efforts with the fleets that `moves` marks scaled to meet one target; and which draws miss it."""
        base = self._efforts_to_scale(moves, aim)
        dead = jax.vmap(lambda rates: fishing(self.structure, rates)[2])(self.seasons.rates)
        peak = (dead * base[:, :, None, None]).sum(axis=1).max(axis=year.CLASSES)
        wanted, together = jnp.where(aim == Aim.SSB.value, -wanted, wanted), self.on_median & (aim != Aim.RULE.value)

        def typical(values: Array) -> Array:
            return jnp.where(together, jnp.median(values), values) if self.on_median else values

        def at(factor: Array) -> Array:
            return jnp.where(moves[None], base * factor[:, None], effort)

        def reached(factor: Array) -> Array:
            return typical(lax.switch(aim, self._measures(column, factor), at(factor)))

        highest = jnp.where(aim >= Aim.CATCH.value, HIGHEST_F, _HIGHEST_ASKED)
        top = ratio(year.highest_f(self.structure, highest), typical(peak))
        factor = bisect(lambda factor: reached(factor) < wanted, top, _HALVINGS)
        factor = jnp.where(aim == Aim.PRESENT.value, wanted, jnp.where(factor < 1e-14 * top, 0.0, factor))
        return at(factor), ~(jnp.abs(reached(factor) - wanted) <= 1e-6 * jnp.abs(wanted))

    def efforts(self, targets: Targets, quotas: Array) -> tuple[Array, Array]:
        """The efforts that meet one year's `targets`, and which draws miss any. `quotas` are each draw's by the rule.

        Fleets compete for the same fish, so those with targets of their own are solved in turn, several times over.
        """
        aims, values, count = *map(jnp.asarray, targets), len(targets.aim)
        alone = aims[1:] != Aim.NONE.value if count > 1 else np.zeros(self.structure.n_fleets, dtype=bool)
        moves = jnp.vstack([np.array(self.structure.directed) & ~alone, np.eye(len(alone), dtype=bool)])

        def one(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            column = count - 1 - turn % count
            aim, effort = aims[column], state[0]
            wanted = jnp.where(aim == Aim.RULE.value, quotas, values[column])
            kept = jnp.where(moves[column][None] & (aim == Aim.KEEP.value), self.seasons.previous, effort)
            effort, missed = lax.cond(
                aim < Aim.KEEP.value,
                lambda: self._one(effort, column, moves[column], aim, wanted),
                lambda: (kept, jnp.zeros(len(kept), dtype=bool)),
            )
            return effort, state[1].at[column].set(missed)

        turns = count * jnp.where(alone.any(), _SWEEPS, 1)
        effort, missed = lax.fori_loop(
            0, turns, one, (self.seasons.present, jnp.zeros((count, len(quotas)), dtype=bool))
        )
        return effort, missed.any(axis=0)
