"""The ways to say how hard a year is fished: a given F, a multiple of a pattern, or a catch."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.dynamics.catch_equation import Mortality
from assess.dynamics.catch_solver import solve_f
from assess.dynamics.flows import Flows

TryYear = Callable[[Mortality], Flows]
"""Gives what would happen in the year under a mortality, without changing the stock."""


class Fishing(Protocol):
    """What `advance` asks of a year's fishing."""

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at which the parents of this year's recruits of age 0 are taken to die.

        Those recruits are needed before the year's F can be chosen or solved. So unless F is given,
        it is that of last year's multipliers on this year's pattern of fishing.
        """

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array | None]:
        """Return the mortality that acts, and the F multipliers that next year will know as `last_f`."""


class Fishery(Protocol):
    """Fishing whose pattern is known, and whose F multipliers are not."""

    def mortality(self, f_multiplier: Array) -> Mortality:
        """Return the year's mortality at these F multipliers."""

    def catch_per_f(self, flows: Flows) -> Array:
        """Return the catch in a year of these `flows` for each unit of each F multiplier."""


class GivenF(NamedTuple):
    """Fishing whose mortality is known beforehand, as where F is a parameter."""

    mortality: Mortality

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the given mortality, which the parents of recruits of age 0 meet too."""
        return self.mortality

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array | None]:
        """Return the given mortality, and leave the F multipliers as they were."""
        return self.mortality, last_f


def at_last_f(fishery: Fishery, last_f: Array | None) -> Mortality:
    """Return the mortality of this year's `fishery` at last year's F multipliers."""
    assert last_f is not None, "Unless F is given, the stock's state needs `last_f`."
    return fishery.mortality(last_f)


class MultipleOf(NamedTuple):
    """Fishing at a chosen multiple of a pattern."""

    fishery: Fishery
    f_multiplier: Array

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at last year's F multipliers."""
        return at_last_f(self.fishery, last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality at the chosen F multipliers, and those multipliers."""
        return self.fishery.mortality(self.f_multiplier), self.f_multiplier


class Quota(NamedTuple):
    """Fishing that takes a `catch`, or comes as near as the `highest` F multiplier allows."""

    fishery: Fishery
    catch: Array
    highest: ArrayLike

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at last year's F multipliers."""
        return at_last_f(self.fishery, last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality that takes the catch, and its F multipliers. An empty sea is fished at the highest."""

        def catch_per_f(f_multiplier: Array) -> Array:
            return self.fishery.catch_per_f(try_year(self.fishery.mortality(f_multiplier)))

        f_multiplier = solve_f(catch_per_f, self.catch, lambda f: jnp.clip(f, 0.0, self.highest))
        is_capped = (f_multiplier >= self.highest) | ((self.catch > 0) & (f_multiplier == 0))
        f_multiplier = jnp.where(is_capped, self.highest, f_multiplier)
        return self.fishery.mortality(f_multiplier), f_multiplier
