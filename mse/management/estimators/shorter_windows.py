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
"""The share of the refits that a shorter model must hold. Each model is one more optimiser to compile."""
Refitter = Callable[[Parts, Array, Array, Carried], tuple[Solution, Carried]]


def shorter_lengths(longest: int, history: int, needed: np.ndarray) -> list[int]:
    """Return the window lengths that repay their compiling, longest first. `needed` is each refit's number of years."""
    lengths, length = list[int](), int(longest * SHRINKING)
    while needed.size and length >= history and np.mean(needed <= length) >= _LEAST_SHARE:
        lengths, length = [*lengths, length], int(length * SHRINKING)
    return lengths


@part
class ShorterWindow:
    """This is the first years of a window as a model of their own.

    Its optimum is the window's, until later years have data.
    """

    parts: Parts
    places: Floats
    """Where each of its free parameters is among the window's."""
    fixed_places: Floats
    """Where each of its fixed effects is among the window's fixed effects."""

    @classmethod
    def declare(cls, shorter: Model, parts: Parts, window: Model) -> Self:
        """Locate the parameters of the `shorter` model, whose `parts` are given, among those of the whole `window`."""
        among = {name: place for place, name in enumerate(window.names)}
        places = np.array([among[name] for name in shorter.names])
        fixed = places[parts.parameters.layout.fixed_effects]
        return cls(parts, places, np.searchsorted(window.parts.parameters.layout.fixed_effects, fixed))

    def refit(self, whole: Parts, warm: Array, is_warm: Array, carried: Carried) -> tuple[Solution, Carried]:
        """Refit the `whole` window through this shorter model, as `solve.refit` would.

        It starts from the `warm` estimates and the inverse Hessian `carried` from the last refit. The parameters of
        later years keep both. The last refit's factorised Hessian of the random effects is left behind, since it may
        not have this model's shape.
        """
        years, block = self.parts.structure.n_years, (self.fixed_places[:, None], self.fixed_places[None])
        parts = with_years_of(self.parts, whole, lambda array: array[:years]).until(whole.timeline.last)
        valley = carried.valley
        if valley is not None:
            is_solved = self.places == valley.position
            valley = valley._replace(position=jnp.argmax(is_solved), followed=is_solved.any())
        curvature = Carried(carried.inverse[block], valley=valley)
        solution, curvature = solve.refit(parts, warm[self.places], is_warm, curvature)
        x, gradient = warm.at[self.places].set(solution.x), jnp.zeros_like(warm).at[self.places].set(solution.gradient)
        inverse = carried.inverse.at[block].set(curvature.inverse)
        return solution._replace(x=x, gradient=gradient), carried._replace(inverse=inverse)


def _holding(shorter: Sequence[ShorterWindow], parts: Parts) -> ArrayLike:
    """Return how many of the shorter models hold the years in use."""
    return sum(parts.timeline.last < window.parts.structure.n_years for window in shorter)


def fitted_effects(shorter: Sequence[ShorterWindow], parts: Parts) -> Array:
    """Mark the fixed effects that `shortest_refit` moves.

    A prior may pull on the others, though their years have not come.
    """
    every = jnp.ones(len(parts.parameters.layout.fixed_effects), bool)
    return jnp.stack([every, *((~every).at[window.fixed_places].set(True) for window in shorter)])[
        _holding(shorter, parts)
    ]


def shortest_refit(
    shorter: Sequence[ShorterWindow], parts: Parts, warm: Array, is_warm: Array, carried: Carried
) -> tuple[Solution, Carried]:
    """Refit as `solve.refit` does, by the shortest model that holds the years in use."""
    refitters: list[Refitter] = [solve.refit, *(window.refit for window in shorter)]
    return lax.switch(_holding(shorter, parts), [partial(refit, parts, warm, is_warm, carried) for refit in refitters])
