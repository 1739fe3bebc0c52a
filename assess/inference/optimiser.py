"""Bounded minimisation, whitened and staged, and traceable from end to end.

Each round factorises the Fisher information and descends in the coordinates that it whitens, until
the point has moved too far for that matrix to hold. Parameters of later stages wait at their starts
until those of earlier stages have settled.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from assess.arrays import Floats, choose, ratio
from assess.inference.bfgs import BfgsState, freeze, scale_by_bfgs

CONVERGED_BELOW = 1e-3
"""The whitened gradient under which a fit has converged: the distance to the optimum in standard errors."""
_STAGE_TOLERANCE = 0.3
_STAGE_ROUNDS = 12
_ROUND_STEPS = 80
_LONGEST_STEP = 2.0
_LONGEST_DRIFT = 3.0


class Status(IntEnum):
    """How a fit ended."""

    CONVERGED = 0
    OUT_OF_STEPS = 1
    STALLED = 2
    NOT_FINITE = 3

    @property
    def advice(self) -> str:
        return (
            "The optimiser converged.",
            "The optimiser ran out of steps. Give better starts, or fix a parameter that the data do not determine.",
            "The optimiser could not go further downhill. Give other starts, or a smoother selectivity.",
            "The objective or its gradient is not finite. Check the starts, and any function of your own.",
        )[self]


class Problem(NamedTuple):
    """A function to minimise within bounds."""

    objective: Callable[[Array], Array]
    information: Callable[[Array], Array]
    lower: Floats
    upper: Floats
    unit: Floats
    stage: Floats


class Solution(NamedTuple):
    """The end of a minimisation."""

    x: Floats
    objective: Floats
    gradient: Floats
    """Zero for parameters that are held, or pressed against a bound."""
    whitened_gradient: Floats
    status: Floats
    evaluations: Floats
    rounds: Floats


class _Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    decrement: Array
    evaluations: Array | int


def minimise(
    problem: Problem,
    start: Floats,
    held: Floats,
    first_stage: ArrayLike = 1,
    tolerance: ArrayLike = CONVERGED_BELOW,
    max_rounds: int = 100,
    optimiser: optax.GradientTransformation | None = None,
) -> Solution:
    """Minimise from `start`, with the `held` parameters fixed. A high `first_stage` skips the staging."""
    last_stage = jnp.max(problem.stage, initial=1.0)

    def one_round(state: tuple) -> tuple:
        best, stage, rounds_in_stage, stalls, _ = state
        final = stage >= last_stage
        waiting = held | (problem.stage > stage)
        goal = jnp.where(final, tolerance, _STAGE_TOLERANCE) ** 2
        # The ridge keeps flat directions from taking huge steps, and fades near the optimum.
        ridge = jnp.clip(best.whitened_gradient, 0.01, 1.0) / problem.unit**2
        information = problem.information(best.x) + jnp.diag(ridge)
        if optimiser is None:
            whitener = _whitener(information, waiting)
            end = _descend(problem, best.x, whitener.T @ whitener, goal)
        else:
            end, whitener = _descend_with(optimiser, problem, best.x, information, waiting, goal)
        gradient = jnp.where(waiting | _pressed(problem, end.x, -end.gradient), 0.0, end.gradient)
        remaining = jnp.sqrt(jnp.maximum(end.decrement, jnp.sum((whitener @ gradient) ** 2)))
        finite = jnp.isfinite(end.value) & jnp.isfinite(remaining)
        stalls = jnp.where(end.value < best.objective - 1e-11, 0, stalls + 1)
        settled = (remaining**2 <= goal) | (stalls >= 2)
        rounds = best.rounds + 1
        status = jnp.select(
            [~finite, final & (remaining <= CONVERGED_BELOW), stalls >= 2],
            [Status.NOT_FINITE.value, Status.CONVERGED.value, Status.STALLED.value],
            Status.OUT_OF_STEPS.value,
        ).astype(int)
        best = Solution(end.x, end.value, gradient, remaining, status, best.evaluations + end.evaluations, rounds)
        done = ~finite | (final & settled) | (rounds >= max_rounds)
        onward = ~final & (settled | (rounds_in_stage >= _STAGE_ROUNDS))
        best = best._replace(whitened_gradient=jnp.where(onward, jnp.inf, remaining))
        return best, stage + onward, *choose(onward, (0, 0), (rounds_in_stage + 1, stalls)), done

    start = jnp.clip(start, problem.lower, problem.upper)
    infinite, zero = jnp.array(jnp.inf, float), jnp.array(0, int)
    first = Solution(start, infinite, jnp.zeros_like(start), infinite, zero, zero, zero)
    state = (first, jnp.asarray(first_stage, float), zero, zero, jnp.array(False))
    return lax.while_loop(lambda state: ~state[-1], one_round, state)[0]


def _pressed(problem: Problem, x: Array, direction: Array) -> Array:
    """Which parameters are on a bound that `direction` would cross."""
    return ((x <= problem.lower) & (direction < 0)) | ((x >= problem.upper) & (direction > 0))


def _whitener(information: Array, held: Array) -> Array:
    """W with W'W the inverse of `information` among the parameters that are not held, and zero elsewhere."""
    scale = jnp.where(held, 0.0, lax.rsqrt(jnp.diag(information)))
    identity = jnp.eye(len(held))
    correlation = jnp.where(identity > 0, 1 + 1e-12, scale[:, None] * information * scale[None, :])
    # Batched LAPACK calls wait on XLA's own threads, and deadlock when those are all making such calls.
    root = lax.platform_dependent(correlation, cpu=sequential_vmap(_inverse_root), default=_inverse_root)
    return root * scale[None, :]


def _inverse_root(matrix: Array) -> Array:
    return solve_triangular(lax.linalg.cholesky(matrix, symmetrize_input=False), jnp.eye(len(matrix)), lower=True)


def _descend(problem: Problem, start: Array, inverse: Array, goal: Array) -> _Point:
    """BFGS with backtracking, at one evaluation a step. A parameter that meets a bound is frozen there."""
    bfgs = scale_by_bfgs(inverse)

    def keep_inside(state: BfgsState, direction: Array) -> tuple[Array, Array]:
        def freeze_one(current: tuple[Array, Array]) -> tuple[Array, Array]:
            crossing = _pressed(problem, state.point, current[1])
            priority = crossing * (1 + _pressed(problem, state.point, -state.gradient))
            reduced = freeze(current[0], jnp.argmax(priority))
            return reduced, -reduced @ state.gradient

        return lax.while_loop(
            lambda current: _pressed(problem, state.point, current[1]).any(), freeze_one, (state.inverse, direction)
        )

    def step(carry: tuple) -> tuple:
        state, value, direction, length, count, _ = carry
        trial = optax.apply_updates(state.point, length * direction)
        margin = 1e-12 * problem.unit
        trial = jnp.where((trial <= problem.lower + margin) & (direction < 0), problem.lower, trial)
        trial = jnp.where((trial >= problem.upper - margin) & (direction > 0), problem.upper, trial)
        new_value, new_gradient = jax.value_and_grad(problem.objective)(trial)
        slope, new_slope, rise = state.gradient @ direction, new_gradient @ direction, new_value - value
        # Close to the optimum the fall is lost in rounding, and the slope is the better judge.
        flatter = (rise <= 1e-13 * jnp.abs(value)) & (jnp.abs(new_slope) <= -slope)
        accept = ((rise <= 1e-4 * length * slope) | flatter) & jnp.isfinite(new_value + new_slope)
        point, gradient, value = choose(accept, (trial, new_gradient, new_value), (state.point, state.gradient, value))
        direction, state = bfgs.update(gradient, state, point, length=length)
        reduced, direction = keep_inside(state, direction)
        state = state._replace(inverse=reduced)

        room = jnp.where(direction > 0, problem.upper - point, point - problem.lower)
        reach = jnp.max(jnp.abs(direction) / jnp.maximum(jnp.minimum(room, _LONGEST_STEP * problem.unit), 1e-300))
        shrink = jnp.clip(jnp.nan_to_num(ratio(-length * slope, 2 * (rise - length * slope))), 0.1, 0.5)
        length = jnp.where(accept, 1 / jnp.maximum(reach, 1.0), length * shrink)
        moving = jnp.where(_pressed(problem, point, -gradient) | (direction == 0), 0.0, gradient)
        arrived = (-gradient @ direction <= goal) & (moving @ inverse @ moving <= goal)
        drifted = jnp.max(jnp.abs(point - start) / problem.unit) > _LONGEST_DRIFT
        stuck = (~accept & (length < 1e-9)) | ~jnp.isfinite(value)
        return state, value, direction, length, count + 1, arrived | drifted | stuck | (count >= _ROUND_STEPS)

    first = (bfgs.init(start), jnp.array(jnp.inf, float), jnp.zeros_like(start), jnp.zeros(()), 0, jnp.array(False))
    state, value, direction, _, count, _ = lax.while_loop(lambda carry: ~carry[-1], step, first)
    return _Point(state.point, value, state.gradient, -state.gradient @ direction, count)


def _descend_with(
    optimiser: optax.GradientTransformation,
    problem: Problem,
    start: Array,
    information: Array,
    held: Array,
    goal: Array,
) -> tuple[_Point, Array]:
    """A user's optax optimiser in whitened coordinates, with the parameters projected into their bounds."""
    optimiser = optax.with_extra_args_support(optimiser)
    slope = jax.grad(problem.objective)(start)
    whitener = _whitener(information, held | _pressed(problem, start, -slope))

    def position(z: Array) -> Array:
        x = start + z @ whitener
        return jnp.where(x < problem.lower, problem.lower, jnp.where(x > problem.upper, problem.upper, x))

    def whitened(z: Array) -> Array:
        return problem.objective(position(z))

    def step(carry: tuple) -> tuple:
        z, state, best, lowest, count, _ = carry
        value, gradient = jax.value_and_grad(whitened)(z)
        best, lowest = choose(value <= lowest + 1e-13 * jnp.abs(value), (z, value), (best, lowest))
        updates, state = optimiser.update(gradient, state, z, value=value, grad=gradient, value_fn=whitened)
        drifted = jnp.max(jnp.abs(position(best) - start) / problem.unit) > _LONGEST_DRIFT
        done = ~(gradient @ gradient > goal) | drifted | (count >= 5 * _ROUND_STEPS)
        return optax.apply_updates(z, updates), state, best, lowest, count + 1, done

    zero = jnp.zeros_like(start)
    first = (zero, optimiser.init(zero), zero, jnp.array(jnp.inf, float), 0, jnp.array(False))
    _, _, best, _, count, _ = lax.while_loop(lambda carry: ~carry[-1], step, first)
    value, gradient = jax.value_and_grad(problem.objective)(position(best))
    return _Point(position(best), value, gradient, jnp.zeros(()), count), _whitener(information, held)
