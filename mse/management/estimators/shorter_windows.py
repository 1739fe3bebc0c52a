"""Shorter models for the early refits of a growing window, which would otherwise compute years that have not come."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import part, with_years_of
from assess.inference.optimise import solve
from assess.inference.optimise.optimiser import Solution
from assess.inference.optimise.solve import Carried
from assess.model.model import Model
from assess.model.parts import Parts

SHRINKING = 2 / 3
"""The length of each shorter model, as a share of the one before."""
_LEAST_SHARE = 1 / 3
"""Of the refits, that a shorter model must hold. Each is one more optimiser to compile."""
Refitter = Callable[[Parts, Array, Array, Carried], tuple[Solution, Carried]]


def shorter_lengths(longest: int, history: int, needed: np.ndarray) -> list[int]:
    """The lengths that repay their compiling, longest first. `needed` is the number of years in each refit."""
    lengths, length = list[int](), int(longest * SHRINKING)
    while needed.size and length >= history and np.mean(needed <= length) >= _LEAST_SHARE:
        lengths, length = [*lengths, length], int(length * SHRINKING)
    return lengths


@part
class ShorterWindow:
    """The first years of a window as a model of their own. Its optimum is the window's, until later years have data."""

    parts: Parts
    places: Floats
    """Where each of its free parameters is among the window's."""
    fixed_places: Floats
    """Likewise among the fixed effects."""

    @classmethod
    def declare(cls, own: Model, parts: Parts, window: Model) -> Self:
        among = {name: place for place, name in enumerate(window.names)}
        places = np.array([among[name] for name in own.names])
        fixed = places[parts.parameters.layout.fixed_effects]
        return cls(parts, places, np.searchsorted(window.parts.parameters.layout.fixed_effects, fixed))

    def refit(self, whole: Parts, warm: Array, is_warm: Array, carried: Carried) -> tuple[Solution, Carried]:
        """`solve.refit` of the `whole` window. The parameters of later years keep their starts and their curvature.

        No factor is carried, since this model's band may be narrower than the window's.
        """
        years, block = self.parts.structure.n_years, (self.fixed_places[:, None], self.fixed_places[None])
        parts = with_years_of(self.parts, whole, lambda array: array[:years]).until(whole.timeline.last)
        found, own = solve.refit(parts, warm[self.places], is_warm, Carried(carried.inverse[block]))
        x, gradient = warm.at[self.places].set(found.x), jnp.zeros_like(warm).at[self.places].set(found.gradient)
        inverse = carried.inverse.at[block].set(own.inverse)
        return found._replace(x=x, gradient=gradient), carried._replace(inverse=inverse)


def _holding(shorter: Sequence[ShorterWindow], parts: Parts) -> ArrayLike:
    """How many of the shorter models hold the years in use."""
    return sum(parts.timeline.last < one.parts.structure.n_years for one in shorter)


def fitted_effects(shorter: Sequence[ShorterWindow], parts: Parts) -> Array:
    """Which fixed effects `shortest_refit` moves. A prior may pull on the others, though their years have not come."""
    every = jnp.ones(len(parts.parameters.layout.fixed_effects), bool)
    return jnp.stack([every, *((~every).at[one.fixed_places].set(True) for one in shorter)])[_holding(shorter, parts)]


def shortest_refit(
    shorter: Sequence[ShorterWindow], parts: Parts, warm: Array, is_warm: Array, carried: Carried
) -> tuple[Solution, Carried]:
    """`solve.refit`, by the shortest model that holds the years in use."""
    refitters: list[Refitter] = [solve.refit, *(one.refit for one in shorter)]
    return lax.switch(_holding(shorter, parts), [partial(one, parts, warm, is_warm, carried) for one in refitters])
