"""Minimising a marginal likelihood over the fixed effects, by BFGS from a curvature that is carried or measured.

The curvature is measured by differences of gradients. Those probes and the runs of BFGS are turns of one loop,
so that the marginal, which is slow to compile, appears in the program once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, choose, singly_on_cpu
from assess.backend.lanes import until_done
from assess.inference.laplace.hessians import Factor
from assess.inference.laplace.marginal import EXACT, Laplace, Mode
from assess.inference.optimise.descent import Box, Descent, carried_on, descend, is_usable
from assess.inference.optimise.optimiser import CONVERGED_BELOW, Solution, Status
from assess.model.parameters.slots import Layout, Split
from assess.model.parts import Parts

_PROBE = 1e-4
_WIDEST = 30.0
"""A random effect whose standard error passes this many units is about to lose its mode."""
_FINEST = 1e-5
"""The whitened gradient below which rounding hides any gain."""


class Probes(NamedTuple):
    """Probes are points a small step from a centre, for finite differences. Each array is [side, effect moved, ...]."""

    z: Array
    gradient: Array
    effects: Array

    def slopes(self) -> tuple[Array, Array]:
        """Return the Hessian in z, and the derivatives in z of the random effects' mode, by differences."""
        width = jnp.diag(self.z[0] - self.z[1])[:, None]
        hessian, following = (jnp.where(width != 0, (a[0] - a[1]) / width, 0.0) for a in self[1:])
        return (hessian + hessian.T) / 2, following


class MarginalFit(NamedTuple):
    """This holds the optimum of a marginal likelihood, with the curvature and the random effects' mode there."""

    solution: Solution
    inverse: Array
    """BFGS's inverse Hessian in z, for a later fit to start from."""
    hessian: Array
    following: Array
    """From the last probes: the Hessian in z, and the slopes in z of all parameters as [fixed effect, parameter]."""
    mode: Mode


class _MarginalSearch(NamedTuple):
    """This is the state of the loop in `minimise_marginal`, which alternates probes with runs of BFGS."""

    best: Descent[Mode]
    turn: Array
    """-1 for the centre, then the probes in order, and last a run of BFGS."""
    probes: Probes
    remaining: Array
    rounds: Array
    stalls: Array
    singular: Array
    done: Array


class Warp:
    """This maps the fixed effects to the coordinates z in which they are optimised.

    A correlation becomes its inverse tanh, in which the likelihood is nearly quadratic. The others are unchanged.
    """

    def __init__(self, parts: Parts) -> None:
        layout, declared = parts.parameters.layout, parts.declared
        self._is_correlation = layout.among_free(layout.correlations)[layout.fixed_effects]
        lower, upper, unit = (
            jnp.asarray(a)[layout.fixed_effects] for a in (declared.lower, declared.upper, declared.unit)
        )
        self.box = Box(self.to_z(lower), self.to_z(upper), jnp.where(self._is_correlation, 1.0, unit))

    def to_z(self, fixed: Floats) -> Array:
        """Return z for the fixed effects, by taking the inverse tanh of each correlation."""
        return jnp.where(self._is_correlation, jnp.arctanh(jnp.where(self._is_correlation, fixed, 0.0)), fixed)

    def from_z(self, z: Array) -> Array:
        """Return the fixed effects for `z`, by taking the tanh for each correlation."""
        return jnp.where(self._is_correlation, jnp.tanh(z), z)

    def slope(self, z: Array) -> Array:
        """Return the derivative of each fixed effect in its z."""
        return jnp.where(self._is_correlation, 1 - jnp.tanh(z) ** 2, 1.0)


def _positive_inverse(hessian: Array, unit: Floats, least: Array) -> Array:
    """Invert a Hessian, with each curvature made positive and at least `least` for a change of one unit."""
    scale = unit[:, None] * unit[None]
    values, vectors = singly_on_cpu(jnp.linalg.eigh, jnp.nan_to_num(hessian * scale, posinf=0.0, neginf=0.0))
    return (vectors / jnp.maximum(jnp.abs(values), least)[None]) @ vectors.T * scale


def minimise_marginal(
    parts: Parts,
    x: Floats,
    held: Floats,
    inverse: Floats,
    tolerance: ArrayLike,
    most_rounds: ArrayLike,
    factor: Factor | None = None,
) -> MarginalFit:
    """Minimise the marginal negative log-likelihood over the fixed effects that are not `held`, from `x`.

    The `inverse` Hessian is measured, unless the one given `is_usable`. With no rounds, this only probes beside `x`. A
    guess at the `factor` of the random effects' Hessian saves a factorisation. It only guides the first steps to their
    mode.
    """
    layout, laplace, warp = parts.parameters.layout, Laplace.of(parts), Warp(parts)
    box, (fixed, effects), held = warp.box, layout.split(x), jnp.asarray(held)[layout.fixed_effects]
    count, goal = len(fixed), jnp.maximum(tolerance, _FINEST)
    unit = layout.split(parts.declared.unit).random_effects
    run = jnp.where(most_rounds == 0, 2 * count, count)

    def take_turn(search: _MarginalSearch) -> _MarginalSearch:
        """Evaluate the centre or one probe, or else make a run of BFGS."""
        best, turn = search.best, search.turn
        probing = turn < run
        closeness = jnp.where(probing, EXACT, goal / 10)

        def evaluate(z: Array, mode: Mode) -> tuple[Array, Array, Mode]:
            value, gradient, mode = laplace(warp.from_z(z), mode, closeness)
            return value, jnp.where(held, 0.0, gradient * warp.slope(z)), mode

        inward = jnp.where(best.x + _PROBE * box.unit > box.upper, -_PROBE, _PROBE) * box.unit * ~held
        moved = (jnp.arange(count) == turn % max(count, 1)) & probing & (turn >= 0)
        start = jnp.clip(best.x + moved * jnp.where(turn < count, inward, -inward), box.lower, box.upper)
        end = descend(evaluate, box, start, best.memory, best.inverse, jnp.where(probing, jnp.inf, goal**2), 1e-9)
        end = end._replace(evaluations=end.evaluations + best.evaluations)
        return lax.cond(probing, after_probe, after_run, search, end)

    def after_probe(search: _MarginalSearch, end: Descent[Mode]) -> _MarginalSearch:
        """Record a probe, and after the last one invert the Hessian that the probes give."""
        turn, gradient = search.turn, jnp.where(jnp.isfinite(end.value), end.gradient, jnp.nan)
        written = ((np.arange(2 * count).reshape(2, count) == turn) | (turn < 0))[..., None]
        seen = end.x, gradient, end.memory.effects
        probes = Probes(*(jnp.where(written, new[None, None], old) for new, old in zip(seen, search.probes)))
        best = choose(turn < 0, end, search.best._replace(evaluations=end.evaluations))
        # The floor keeps flat directions from taking huge steps, and fades near the optimum.
        least = jnp.clip(search.remaining, 0.01, 1.0)
        inverse = lax.cond(
            turn + 1 == run, lambda: _positive_inverse(probes.slopes()[0], box.unit, least), lambda: search.best.inverse
        )
        done = ~jnp.isfinite(best.value) | ((turn + 1 == run) & (most_rounds == 0))
        best = best._replace(inverse=inverse * (~held[:, None] & ~held[None]))
        return search._replace(best=best, turn=turn + 1, probes=probes, done=done)

    def after_run(search: _MarginalSearch, end: Descent[Mode]) -> _MarginalSearch:
        """Record a run of BFGS, and decide whether the search has ended."""
        first = search.best.inverse
        gradient = jnp.where(box.pressed(end.x, -end.gradient), 0.0, end.gradient)
        remaining = jnp.sqrt(jnp.maximum(end.decrement, gradient @ first @ gradient))
        stalls, rounds = jnp.where(end.value < search.best.value - 1e-9, 0, search.stalls + 1), search.rounds + 1
        stuck = (stalls >= 2) | ((stalls > 0) & (remaining <= CONVERGED_BELOW))
        singular = laplace.hessian.widest(end.memory.spread, unit) > _WIDEST
        done = (remaining <= goal) | stuck | singular | (rounds >= most_rounds) | ~jnp.isfinite(end.value)
        best = end._replace(gradient=gradient, inverse=carried_on(first, end.inverse))
        return _MarginalSearch(
            best=best,
            turn=jnp.array(-1),
            probes=search.probes,
            remaining=remaining,
            rounds=rounds,
            stalls=stalls,
            singular=singular,
            done=done,
        )

    z, infinite, zero = jnp.clip(warp.to_z(fixed), box.lower, box.upper), jnp.array(jnp.inf, float), jnp.array(0)
    first = Descent(
        x=z,
        value=infinite,
        gradient=jnp.zeros(count),
        decrement=infinite,
        evaluations=zero,
        inverse=jnp.asarray(inverse),
        memory=laplace.start(effects, factor),
    )
    no = jnp.array(False)
    probes = Probes(*(jnp.zeros((2, count, size)) for size in (count, count, len(effects))))
    search = _MarginalSearch(
        best=first,
        turn=jnp.where(is_usable(first.inverse), run, -1),
        probes=probes,
        remaining=infinite,
        rounds=zero,
        stalls=zero,
        singular=no,
        done=no,
    )
    return _outcome(layout, warp, until_done(take_turn, search))


def _outcome(layout: Layout, warp: Warp, search: _MarginalSearch) -> MarginalFit:
    """Turn the last state of the search into a fit, with its status and with z mapped back to the parameters."""
    best, (hessian, following) = search.best, search.probes.slopes()
    effects, slope = jnp.asarray(best.memory.effects), warp.slope(best.x)
    status = jnp.select(
        [~jnp.isfinite(best.value), search.remaining <= CONVERGED_BELOW, search.singular, search.stalls >= 2],
        [Status.NO_MODE.value, Status.CONVERGED.value, Status.SINGULAR.value, Status.STALLED.value],
        Status.OUT_OF_STEPS.value,
    ).astype(int)
    x, gradient = (
        layout.joined(halves)
        for halves in (Split(warp.from_z(best.x), effects), Split(best.gradient / slope, 0 * effects))
    )
    solution = Solution(
        x=x,
        objective=best.value,
        gradient=gradient,
        whitened_gradient=search.remaining,
        status=status,
        evaluations=jnp.asarray(best.evaluations),
        rounds=search.rounds,
    )
    return MarginalFit(
        solution=solution,
        inverse=best.inverse,
        hessian=hessian,
        following=jax.vmap(layout.joined)(Split(jnp.diag(slope), following)),
        mode=best.memory,
    )
