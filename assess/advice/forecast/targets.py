"""What a forecast is to achieve in each year, and the fishing that achieves it."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.advice.forecast.forecast_year import FishedYear, ForecastYear
from assess.advice.reference_points.equilibrium import search_limit
from assess.backend.arrays import Floats, bisect, ratio
from assess.dynamics.catch_equation import highest_f
from assess.dynamics.catch_solver import solve_f
from assess.dynamics.flows import StockState
from assess.dynamics.partition import CLASSES
from assess.dynamics.structure import Structure

HIGHEST_F = 3.0
"""The fully selected F at which a catch or an SSB counts as out of reach, as in a closed loop."""
_HIGHEST_ASKED, _SWEEPS, _HALVINGS = 50.0, 25, 50
_LEAST_FACTOR = 1e-9
"""The share of the highest effort at which the catch for each unit of effort stands for that at none."""


class Aim(IntEnum):
    """The kinds of target. From CATCH on they may be out of reach, and from KEEP on they need no search."""

    PRESENT = 0
    """A multiple of the present F."""
    F = 1
    F_MULTIPLIER = 2
    """The directed fleets' F multiplier at a reference point."""
    FULLY_SELECTED_F = 3
    """That of one fleet."""
    CATCH = 4
    CATCH_NUMBERS = 5
    TOTAL_CATCH = 6
    """Landings plus dead discards."""
    TOTAL_NUMBERS = 7
    SSB = 8
    """That of the following year."""
    SSB_IN_YEAR = 9
    """That of the year itself, for a stock that spawns late in it."""
    RULE = 10
    """The value says which rule. It gives another kind of target in the year itself."""
    KEEP = 11
    """The fishing of the year before."""
    NONE = 12


CATCHES = (Aim.CATCH, Aim.CATCH_NUMBERS, Aim.TOTAL_CATCH, Aim.TOTAL_NUMBERS)


def catch_by_fleet(year: FishedYear, aim: Floats | int) -> Array:
    """Return each fleet's catch [..., fleet], as one of the `CATCHES` counts it."""
    fleets = year.fleets
    amounts = fleets.landings, year.landed_numbers, fleets.landings + fleets.discards, year.dead_numbers
    return jnp.select([jnp.equal(aim, kind.value) for kind in CATCHES], amounts)


class Targets(NamedTuple):
    """The targets as [year, 1 + fleet]: that of all directed fleets, and then any that fleets have of their own."""

    aim: Floats
    value: Floats


Measure = Callable[[Array], Array]
"""Gives an amount for each draw from a factor on that draw's effort. It rises with the factor."""


class _Wanted(NamedTuple):
    """One target, with its value in each draw, and whether it is the median draw that is to meet it."""

    aim: Array
    value: Array
    on_median: Array


class EffortSolver(NamedTuple):
    """Finds the efforts [draw, fleet] with which all the draws meet the targets of one year."""

    years: ForecastYear
    """This year in each draw."""
    previous_effort: Array
    next_ssb: Callable[[StockState], Array]
    """Gives next year's SSB in each draw, if this year's F goes on, from the stocks that this year leaves."""
    on_median: bool
    """Whether one factor on all draws makes their median meet a target, and not one for each draw."""

    def efforts(self, targets: Targets, own_quotas: ArrayLike = False) -> tuple[Array, Array]:
        """Return the efforts that meet one year's `targets`, and which draws miss any. Values may go by draw.

        With `own_quotas`, each draw meets the target of all directed fleets for itself. Fleets compete for the same
        fish, so those with targets of their own are solved in turn, several times over.
        """
        structure, count, draws = self.years.pattern.structure, len(targets.aim), len(self.previous_effort)
        aims, values = (
            jnp.asarray(targets.aim),
            jnp.broadcast_to(jnp.reshape(targets.value, (count, -1)), (count, draws)),
        )
        alone = aims[1:] != Aim.NONE.value if count > 1 else np.zeros(structure.n_fleets, dtype=bool)
        moves = jnp.vstack([np.array(structure.directed) & ~alone, np.eye(len(alone), dtype=bool)])

        def next_target(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            column = count - 1 - turn % count
            aim, (effort, missed) = aims[column], state
            together = self.on_median & ~jnp.logical_and(own_quotas, column == 0)
            kept = jnp.where(moves[column][None] & (aim == Aim.KEEP.value), self.previous_effort, effort)
            effort, misses_this = lax.cond(
                aim < Aim.KEEP.value,
                lambda: self._meeting(effort, column, moves[column], _Wanted(aim, values[column], together)),
                lambda: (kept, jnp.zeros(len(kept), dtype=bool)),
            )
            return effort, missed.at[column].set(misses_this)

        turns = count * jnp.where(alone.any(), _SWEEPS, 1)
        first = self.years.present_effort, jnp.zeros((count, draws), dtype=bool)
        effort, missed = lax.fori_loop(0, turns, next_target, first)
        return effort, missed.any(axis=0)

    def _efforts_to_scale(self, moves: Array, aim: Array) -> Array:
        """Return the efforts [draw, fleet] of which a target takes a multiple, for the fleets that `moves` marks.

        They are the present ones. After a closure, the fleets reopen with their shares of the present pattern,
        so one that had stopped before stays out, unless the target is for such fleets alone.
        """
        present, sharing = self.years.present_effort * moves[None], self.years.has_share & moves[None]
        reopened = jnp.where(sharing.any(axis=1, keepdims=True), sharing, moves[None])
        return jnp.where((present.sum(axis=1, keepdims=True) > 0) | (aim == Aim.PRESENT.value), present, reopened)

    def _meeting(self, effort: Array, column: Array, moves: Array, target: _Wanted) -> tuple[Array, Array]:
        """Scale the `effort` of the fleets that `moves` marks to meet one target, and tell which draws miss it.

        The target in `column` 0 counts all fleets in F, and the directed ones in catch. Others count their own fleet.
        """
        (aim, wanted, together), structure = target, self.years.pattern.structure
        base, is_ssb = self._efforts_to_scale(moves, aim), aim >= Aim.SSB.value
        counted = (
            jnp.where(column == 0, np.array(structure.directed), np.arange(structure.n_fleets) == column - 1) * 1.0
        )
        wanted = jnp.where(is_ssb, -wanted, wanted)

        def typical(values: Array) -> Array:
            return jnp.where(together, jnp.median(values), values) if self.on_median else values

        def scaled(factor: Array) -> Array:
            return jnp.where(moves[None], base * factor[:, None], effort)

        def fished(factor: Array) -> FishedYear:
            return jax.vmap(ForecastYear.fished_with)(self.years, scaled(factor))

        def catch(factor: Array) -> Array:
            return typical(catch_by_fleet(fished(factor), aim) @ counted)

        def f_or_ssb(factor: Array) -> Array:
            year = fished(factor)
            measures = {
                Aim.PRESENT: factor,
                Aim.F: jnp.where(column == 0, year.f, year.fleets.f[:, column - 1]),
                Aim.F_MULTIPLIER: year.state.f_multiplier,
                Aim.FULLY_SELECTED_F: year.fleet_f[:, column - 1].max(axis=CLASSES),
                Aim.SSB_IN_YEAR: -year.ssb,
            }
            f = jnp.select([aim == kind.value for kind in measures], list(measures.values()))
            return typical(lax.cond(aim == Aim.SSB.value, lambda: -self.next_ssb(year.state), lambda: f))

        def by_catch_solver() -> tuple[Array, Array]:
            factor = _factor_for_catch(catch, wanted, top)
            return factor, catch(factor)

        def by_bisection() -> tuple[Array, Array]:
            factor = bisect(lambda factor: f_or_ssb(factor) < wanted, top, _HALVINGS)
            factor = jnp.where(aim == Aim.PRESENT.value, wanted, jnp.where(factor < 1e-14 * top, 0.0, factor))
            return factor, f_or_ssb(factor)

        reach = out_of_reach(structure)
        highest = highest_f(structure, jnp.where(aim >= Aim.CATCH.value, reach, max(reach, _HIGHEST_ASKED)))
        top = ratio(highest, typical(jax.vmap(ForecastYear.fully_selected_f)(self.years, base)))
        factor, reached = lax.cond((aim >= Aim.CATCH.value) & ~is_ssb, by_catch_solver, by_bisection)
        return scaled(factor), ~_is_met(reached, wanted)


def out_of_reach(structure: Structure) -> float:
    """Return the fully selected F beyond which no catch or SSB is sought. It is far higher after a terminal moult."""
    return search_limit(structure) if structure.staging == "terminal moult" else HIGHEST_F


def _factor_for_catch(catch: Measure, wanted: Array, top: Array) -> Array:
    """Return the factor on effort, at most `top`, that gives the `wanted` catch, or `top` itself if none does.

    Fleets whose effort is not scaled may take a part of that catch.
    """
    of_others = catch(jnp.zeros_like(top))

    def catch_per_factor(factor: Array) -> Array:
        factor = jnp.maximum(factor, _LEAST_FACTOR * top)
        return ratio(catch(factor) - of_others, factor)

    factor = solve_f(catch_per_factor, jnp.maximum(wanted - of_others, 0.0), lambda factor: jnp.clip(factor, 0.0, top))
    # More effort can lower the total, if its discards cost the other fleets more than it lands. Then no root may exist.
    return jnp.where((wanted > of_others) & ~_is_met(catch(factor), wanted), top, factor)


def _is_met(reached: Array, wanted: Array) -> Array:
    """Tell for each draw whether its target has been reached, to six digits."""
    return jnp.abs(reached - wanted) <= 1e-6 * jnp.abs(wanted)
