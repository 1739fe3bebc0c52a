"""Bounded minimisation, whitened and staged, which is either traced from end to end or run on the host.

Each round factorises the Fisher information and descends in the coordinates that it whitens, until
the point has moved too far for that matrix to hold. Parameters of later stages wait at their starts
until those of earlier stages have settled. A refit begins with the curvature that the last one left.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, choose
from assess.backend.machines import HOST, TRACED, Machine
from assess.inference.optimise.descent import LONGEST_DRIFT, MOST_STEPS, Box, Descent, carried_on, descend, is_usable
from assess.inference.optimise.valleys import Valley

if TYPE_CHECKING:
    import optax

Optimiser: TypeAlias = "optax.GradientTransformation | None"
"""A user's optimiser, in place of BFGS."""
CONVERGED_BELOW = 1e-3
"""The whitened gradient under which a fit has converged: the distance to the optimum in standard errors."""
_STAGE_TOLERANCE = 0.3
_STAGE_ROUNDS = 12
_CARRIED_ROUNDS = 3


class Status(IntEnum):
    """A status says how a fit ended."""

    CONVERGED = 0
    OUT_OF_STEPS = 1
    STALLED = 2
    NOT_FINITE = 3
    NO_MODE = 4
    SINGULAR = 5
    NOT_ESTIMATED = 6

    @property
    def advice(self) -> str:
        """Return what to tell the user about this ending, with a remedy if the fit did not converge."""
        return (
            "The optimiser converged.",
            "The optimiser ran out of steps. Give better starts, or fix a parameter that the data do not determine.",
            "The optimiser could not go further downhill. Give other starts, or a smoother selectivity.",
            "The objective or its gradient is not finite. Check the starts, and any function of your own.",
            "The random effects have no mode to integrate about. Look for a year, a first-year age or an F that no "
            "data reach; give `initial.sd`, or other starts.",
            "The random effects' Hessian turned singular. Give what the data barely see a smaller SD, or set "
            'laplace_curvature = "expected".',
            "To fit the model, remove `estimate = false`, or give an SS3 starter file a last phase above 0.",
        )[self]


class Problem(NamedTuple):
    """A problem is an objective to minimise within bounds, with its Fisher information and each parameter's stage."""

    objective: Callable[[Array], Array]
    information: Callable[[Array], Array]
    box: Box
    stage: Floats

    def value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """Return the objective and its gradient at `x`."""
        return jax.value_and_grad(self.objective)(x)

    def information_among(self, x: Array, moving: Array) -> Array:
        """Return the Fisher information at `x`, of the `moving` parameters and of all others."""
        return self.information(x)


class CompiledProblem(NamedTuple):
    """This is a `Problem` whose functions are compiled already, so that it is minimised from the host."""

    value_and_gradient: Callable[[Floats], tuple[Floats, Floats]]
    information_among: Callable[[Floats, Floats], Floats]
    box: Box
    stage: Floats


class Solution(NamedTuple):
    """A solution records where a minimisation ended, its `Status`, and the work that it took."""

    x: Floats
    objective: Floats
    gradient: Floats
    """Zero for parameters that are held, or pressed against a bound."""
    whitened_gradient: Floats
    status: Floats
    evaluations: Floats
    rounds: Floats


def minimise(
    problem: Problem | CompiledProblem,
    start: Floats,
    held: Floats,
    first_stage: ArrayLike = 1,
    tolerance: ArrayLike = CONVERGED_BELOW,
    max_rounds: int = 100,
    optimiser: Optimiser = None,
    carried: Array | None = None,
    valley: Valley | None = None,
) -> tuple[Solution, Array | None]:
    """Minimise from `start`, with the `held` parameters fixed. A high `first_stage` skips the staging (ADMB's phases).

    A `carried` inverse Hessian serves until progress stalls, if it `is_usable`. Return the solution and, if an inverse
    Hessian was carried in, the last one.
    """
    machine = TRACED if isinstance(problem, Problem) else HOST
    xp = machine.xp
    last_stage = xp.max(problem.stage, initial=1.0)

    def evaluate(x: Array, _: None) -> tuple[Floats, Floats, None]:
        return *problem.value_and_gradient(x), None

    def one_round(state: tuple) -> tuple:
        """Descend once from the best point, and move to the next stage if this one has settled."""
        best, inverse, stale, stage, rounds_in_stage, stalls, _ = state
        final = stage >= last_stage
        waiting = held | (problem.stage > stage)
        goal = xp.where(final, tolerance, _STAGE_TOLERANCE) ** 2

        def information() -> Array:
            # The ridge keeps flat directions from taking huge steps, and fades near the optimum.
            ridge = xp.clip(best.whitened_gradient, 0.01, 1.0) / problem.box.unit**2
            return problem.information_among(best.x, ~waiting) + xp.diag(ridge)

        def measured() -> Array:
            whitener = _whitener(information(), waiting, machine)
            return whitener.T @ whitener

        if optimiser is None:
            metric = measured() if inverse is None else machine.only_if(stale, measured, inverse)
            end = descend(evaluate, problem.box, best.x, None, metric, goal, machine=machine, valley=valley)
        else:
            assert isinstance(problem, Problem), "A user's optimiser is traced."
            end, whitener = _descend_with(optimiser, problem, best.x, information(), waiting, goal)
            metric = whitener.T @ whitener
        gradient = xp.where(waiting | problem.box.pressed(end.x, -end.gradient), 0.0, end.gradient)
        remaining = xp.sqrt(xp.maximum(end.decrement, gradient @ metric @ gradient))
        finite = xp.isfinite(end.value) & xp.isfinite(remaining)
        stalls = xp.where(end.value < best.objective - 1e-11, 0, stalls + 1)
        settled = (remaining**2 <= goal) | (stalls >= 2)
        rounds = best.rounds + 1
        status = xp.select(
            [~finite, final & (remaining <= CONVERGED_BELOW), stalls >= 2],
            [Status.NOT_FINITE.value, Status.CONVERGED.value, Status.STALLED.value],
            Status.OUT_OF_STEPS.value,
        ).astype(int)
        best = Solution(
            x=end.x,
            objective=end.value,
            gradient=gradient,
            whitened_gradient=remaining,
            status=status,
            evaluations=best.evaluations + end.evaluations,
            rounds=rounds,
        )
        done = ~finite | (final & settled) | (rounds >= max_rounds)
        onward = ~final & (settled | (rounds_in_stage >= _STAGE_ROUNDS))
        best = best._replace(whitened_gradient=xp.where(onward, xp.inf, remaining))
        inverse = None if inverse is None else carried_on(metric, end.inverse)
        # A run that arrived, and is short only since a parameter now wants to leave its bound, has not stalled.
        stale = stale | (end.decrement > goal) | (rounds >= _CARRIED_ROUNDS)
        counts = machine.choose(onward, (0, 0), (rounds_in_stage + 1, stalls))
        return best, inverse, stale, stage + onward, *counts, done

    start = xp.clip(start, problem.box.lower, problem.box.upper)
    infinite, zero = xp.array(xp.inf, float), xp.array(0, int)
    first = Solution(
        x=start,
        objective=infinite,
        gradient=xp.zeros_like(start),
        whitened_gradient=infinite,
        status=zero,
        evaluations=zero,
        rounds=zero,
    )
    stale = xp.array(True) if carried is None else ~is_usable(carried)
    state = (first, carried, stale, xp.asarray(first_stage, float), zero, zero, xp.array(False))
    return machine.until_done(one_round, state)[:2]


def _whitener(information: Array, held: Array, machine: Machine = TRACED) -> Array:
    """Return W such that W'W is the inverse of `information` among the parameters not held, and zero elsewhere."""
    xp = machine.xp
    scale = xp.where(held, 0.0, 1 / xp.sqrt(xp.diag(information)))
    identity = xp.eye(len(held))
    correlation = xp.where(identity > 0, 1 + 1e-12, scale[:, None] * information * scale[None, :])
    return machine.inverse_root(correlation) * scale[None, :]


def _descend_with(
    optimiser: "optax.GradientTransformation",
    problem: Problem,
    start: Array,
    information: Array,
    held: Array,
    goal: Array,
) -> tuple[Descent[None], Array]:
    """Run a user's optax optimiser in whitened coordinates, with the parameters projected into their bounds.

    Return where it ended, and the whitener of the parameters that are not held.
    """
    import optax

    optimiser = optax.with_extra_args_support(optimiser)
    slope = jax.grad(problem.objective)(start)
    whitener = _whitener(information, held | problem.box.pressed(start, -slope))

    def position(z: Array) -> Array:
        x = start + z @ whitener
        return jnp.where(
            x < problem.box.lower, problem.box.lower, jnp.where(x > problem.box.upper, problem.box.upper, x)
        )

    def whitened(z: Array) -> Array:
        return problem.objective(position(z))

    def step(carry: tuple) -> tuple:
        z, state, best, lowest, count, _ = carry
        value, gradient = jax.value_and_grad(whitened)(z)
        best, lowest = choose(value <= lowest + 1e-13 * jnp.abs(value), (z, value), (best, lowest))
        updates, state = optimiser.update(gradient, state, z, value=value, grad=gradient, value_fn=whitened)
        drifted = jnp.max(jnp.abs(position(best) - start) / problem.box.unit) > LONGEST_DRIFT
        done = ~(gradient @ gradient > goal) | drifted | (count >= 5 * MOST_STEPS)
        return optax.apply_updates(z, updates), state, best, lowest, count + 1, done

    zero = jnp.zeros_like(start)
    first = (zero, optimiser.init(zero), zero, jnp.array(jnp.inf, float), 0, jnp.array(False))
    _, _, best, _, count, _ = lax.while_loop(lambda carry: ~carry[-1], step, first)
    value, gradient = jax.value_and_grad(problem.objective)(position(best))
    end = Descent(
        x=position(best),
        value=value,
        gradient=gradient,
        decrement=jnp.zeros(()),
        evaluations=count,
        inverse=whitener.T @ whitener,
        memory=None,
    )
    return end, _whitener(information, held)
