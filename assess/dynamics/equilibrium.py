"""The stock that one recruit a year sustains: the fixed point of `advance`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import unrolling
from assess.dynamics.advance import Transitions, advance
from assess.dynamics.catch_equation import Mortality
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.structure import Structure

_DOUBLINGS = 16
"""Fish that move between groups are followed for 2 to this power years in a plus group, by when none is left."""


class _CutShort(NamedTuple):
    """A plus group that is followed for some `years`, after which its fish stay put and die as in the last season."""

    years: int
    survival: Array  # [group], over a year at the last season's Z

    @classmethod
    def of(cls, structure: Structure, mortality: Mortality) -> "_CutShort | None":
        """Return the approximation that the `structure` asks for, if any."""
        if structure.plus_group_years is None:
            return None
        in_last_season, duration = mortality.survival[-1][:, -1], structure.calendar.seasons[-1].duration
        return cls(structure.plus_group_years, in_last_season ** (1 / duration))

    def total(self, arrivals: Array, a_year_later: Callable[[Array], Array]) -> Array:
        """Return N[0] + ... + N[n - 1] + N[n] / (1 - survival), where N[k] is what k years leave of the `arrivals`."""

        def follow(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            earlier, numbers = state
            return earlier + numbers, a_year_later(numbers)

        earlier, last = lax.fori_loop(0, self.years, follow, (jnp.zeros_like(arrivals), arrivals))
        return earlier + last / (1 - self.survival)


def per_recruit(structure: Structure, transitions: Transitions, mortality: Mortality) -> Flows:
    """Return a year in the equilibrium that one recruit a year sustains under a steady mortality.

    A year is linear in the fish: N' = N A + b. Advancing single fish gives A, and advancing one recruit gives b.
    No fish passes to an earlier class, so N = N A + b is solved class by class.
    Several populations divide that recruit by their `population_shares`.
    """
    n_groups, n_classes = len(structure.partition.groups), len(structure.points)
    transitions = transitions._replace(movement=transitions.steady_movement or transitions.movement)
    shares = jnp.ones(1) if transitions.population_shares is None else transitions.population_shares

    def one_year(numbers: Array, recruits: float) -> Flows:
        return advance(structure, StockState(numbers), transitions, GivenF(mortality), recruits * shares)[1]

    def survivors_of(fish: Array) -> Array:
        return one_year(fish, 0.0).survivors

    from_recruits, classes = one_year(jnp.zeros((n_groups, n_classes)), 1.0).survivors, np.eye(n_classes)
    if transitions.growth is None:
        solve = _by_age_moving if transitions.movement else _by_age
        return one_year(solve(survivors_of, from_recruits, _CutShort.of(structure, mortality)), 1.0)
    if transitions.movement or transitions.restaging is not None:
        one_fish = classes[:, None, None, :] * np.eye(n_groups)[None, :, :, None]
        solve_class, fates = _class_with_movement, jax.vmap(jax.vmap(survivors_of))(jnp.asarray(one_fish))
    else:
        one_in_each_group = np.broadcast_to(classes[:, None, :], (n_classes, n_groups, n_classes))
        solve_class, fates = _class_without_movement, jax.vmap(survivors_of)(jnp.asarray(one_in_each_group))
    steady = lax.scan(solve_class, from_recruits, (jnp.asarray(classes[:, None]), fates), unroll=unrolling())[1]
    return one_year(steady.T, 1.0)


def _by_age(survivors_of: Callable[[Array], Array], from_recruits: Array, cut: _CutShort | None) -> Array:
    """Solve for fish that only grow older: N[a] = b[a] + s[a] N[a - 1], and the plus group keeps its survivors.

    No two younger ages then meet, so one fish of each can be advanced together.
    """
    is_oldest = np.arange(from_recruits.shape[1]) == from_recruits.shape[1] - 1
    fish = np.broadcast_to(np.array([~is_oldest, is_oldest])[:, None], (2, *from_recruits.shape))
    from_younger, staying = jax.vmap(survivors_of)(jnp.asarray(fish, float))

    def next_age(younger: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        recruited, surviving = age
        numbers = recruited + surviving * younger
        return numbers, numbers

    arrivals = lax.scan(next_age, jnp.zeros(len(from_recruits)), (from_recruits.T, from_younger.T), unroll=unrolling())
    if cut is not None:
        return arrivals[1].at[-1].set(cut.total(arrivals[1][-1], lambda fish: fish * staying[:, -1])).T
    return arrivals[1].T / (1 - staying)


def _by_age_moving(survivors_of: Callable[[Array], Array], from_recruits: Array, cut: _CutShort | None) -> Array:
    """Solve as `_by_age` does for fish that also move between groups, so that each s[a] is a matrix."""
    n_groups, n_classes = from_recruits.shape
    is_oldest = np.arange(n_classes) == n_classes - 1
    fish = np.einsum("kc,gh->kghc", [~is_oldest * 1.0, is_oldest * 1.0], np.eye(n_groups))
    from_younger, staying = jax.vmap(jax.vmap(survivors_of))(jnp.asarray(fish))

    def next_age(younger: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        numbers = age[0] + younger @ age[1]
        return numbers, numbers

    arrivals = lax.scan(next_age, jnp.zeros(n_groups), (from_recruits.T, jnp.moveaxis(from_younger, 2, 0)))[1]
    if cut is not None:
        return arrivals.at[-1].set(cut.total(arrivals[-1], lambda fish: fish @ staying[..., -1])).T
    return arrivals.at[-1].set(_with_all_that_stay(arrivals[-1], staying[..., -1])).T


def _with_all_that_stay(arrivals: Array, staying: Array) -> Array:
    """Return arrivals (I + S + S^2 + ...), where S holds the shares [from group, to group] that stay in a class.

    That sum is (I + S)(I + S^2)(I + S^4)..., which unlike a call to LAPACK can be batched and differentiated freely.
    """

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        numbers, shares = state
        return numbers + numbers @ shares, shares @ shares

    return lax.fori_loop(0, _DOUBLINGS, double, (arrivals, staying))[0]


def _class_without_movement(arrivals: Array, this_class: tuple[Array, Array]) -> tuple[Array, Array]:
    """Solve one class, whose numbers are its arrivals / (1 - the share that stays), and add its fish to later ones."""
    is_class, fates = this_class  # [1, class] and [group, class]
    numbers = (arrivals * is_class).sum(axis=1) / (1 - (fates * is_class).sum(axis=1))
    return arrivals + numbers[:, None] * fates, numbers


def _class_with_movement(arrivals: Array, this_class: tuple[Array, Array]) -> tuple[Array, Array]:
    """Solve one class whose fish move between groups, and add its fish to later classes."""
    is_class, fates = this_class  # [1, class] and [from group, to group, class]
    numbers = _with_all_that_stay(arrivals @ is_class[0], fates @ is_class[0])
    return arrivals + jnp.tensordot(numbers, fates, 1), numbers
