"""One run of BFGS within bounds."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.machines import TRACED, Machine
from assess.inference.optimise.bfgs import BfgsState, freeze, scale_by_bfgs
from assess.inference.optimise.valleys import Floor, Valley, down_to_floor

MOST_STEPS = 80
LONGEST_DRIFT = 3.0
"""In `unit`s: how far a run may go before its first curvature is taken to be stale."""
_LONGEST_STEP = 2.0
Memory = TypeVar("Memory")


class Box(NamedTuple):
    """A box holds the parameters' bounds, and for each a `unit`: a change that would be large for it."""

    lower: Floats
    upper: Floats
    unit: Floats

    def pressed(self, x: Array, direction: Array) -> Array:
        """Return which parameters are on a bound that `direction` would cross."""
        return ((x <= self.lower) & (direction < 0)) | ((x >= self.upper) & (direction > 0))


class Descent(NamedTuple, Generic[Memory]):
    """This records where a run of the optimiser ended. `decrement` is g' H^-1 g, for the gradient g there."""

    x: Array
    value: Array
    gradient: Array
    decrement: Array
    evaluations: Array | int
    inverse: Array
    memory: Memory


class _Run(NamedTuple, Generic[Memory]):
    """This is a run between two steps: its best point, and the step that it will try from there."""

    bfgs: BfgsState
    value: Array
    memory: Memory
    valley: Valley | None
    direction: Array
    length: Array
    evaluations: Array | int
    done: Array


def _checked(run: _Run, machine: Machine) -> _Run:
    """Make a run that has ended on a valley's floor evaluate that point, and go on from there as plain BFGS.

    The floor's value and gradient are extrapolated, so convergence is never judged by them.
    """
    assert run.valley is not None
    xp = machine.xp
    left = run.valley._replace(followed=xp.array(False))
    afresh = run._replace(valley=left, value=xp.array(xp.inf, float), length=xp.zeros(()), done=xp.array(False))
    return machine.choose(run.done & run.valley.followed, afresh, run)


def is_usable(inverse: Array) -> Array:
    """Return whether an inverse Hessian covers every parameter. BFGS would never move another, nor see its gradient."""
    return jnp.all(jnp.diag(inverse) > 0)


def carried_on(first: Array, last: Array) -> Array:
    """Return the `last` inverse Hessian of a run, made ready to start a later run.

    A parameter that was frozen gets back its diagonal entry of the `first`, so that it may leave its bound.
    """
    return last + jnp.diag(jnp.where(jnp.diag(last) > 0, 0.0, jnp.diag(first)))


def descend(
    evaluate: Callable[[Array, Memory], tuple[Floats, Floats, Memory]],
    box: Box,
    start: Array,
    memory: Memory,
    inverse: Array,
    goal: Array,
    noise: ArrayLike = 0.0,
    machine: Machine = TRACED,
    valley: Valley | None = None,
) -> Descent[Memory]:
    """Run BFGS with backtracking, at one evaluation a step. A parameter that meets a bound is frozen there.

    `evaluate` gives a value and a gradient, and may pass on a `memory` of the best point. Values are good to `noise`.
    A `valley` that is followed takes each step down to its floor, which usually needs two evaluations or more.
    """
    xp, choose, ratio = machine.xp, machine.choose, machine.ratio
    bfgs, evaluate = scale_by_bfgs(inverse, machine), machine.repeated(evaluate)
    most_steps = MOST_STEPS if valley is None else xp.where(valley.followed, 2 * MOST_STEPS, MOST_STEPS)

    def keep_inside(state: BfgsState, direction: Array) -> tuple[Array, Array]:
        """Freeze parameters one at a time, until the direction crosses no bound."""
        live = state.gradient != 0

        def freeze_one(current: tuple[Array, Array]) -> tuple[Array, Array]:
            crossing = box.pressed(state.point, current[1] * live)
            priority = crossing * (1 + box.pressed(state.point, -state.gradient))
            reduced = freeze(current[0], xp.argmax(priority), machine)
            return reduced, -reduced @ state.gradient

        return machine.while_loop(
            lambda current: box.pressed(state.point, current[1] * live).any(), freeze_one, (state.inverse, direction)
        )

    def arrive(trial: Array, run: _Run) -> tuple[Floor, Memory, Valley | None]:
        """Evaluate a trial point, or the nearest on the floor of any valley."""
        if run.valley is None:
            value, gradient, new_memory = evaluate(trial, run.memory)
            return (
                Floor(x=trial, value=xp.asarray(value), gradient=xp.asarray(gradient), evaluations=1),
                new_memory,
                None,
            )
        floor, seen = down_to_floor(lambda x: evaluate(x, memory)[:2], run.valley, box[:2], trial, run.value, machine)
        return floor, memory, seen

    def step(run: _Run) -> _Run:
        """Try one step, accept or shorten it, and update the inverse Hessian."""
        state, value, direction, length = run.bfgs, run.value, run.direction, run.length
        trial = state.point + length * direction
        margin = 1e-12 * box.unit
        trial = xp.where((trial <= box.lower + margin) & (direction < 0), box.lower, trial)
        trial = xp.where((trial >= box.upper - margin) & (direction > 0), box.upper, trial)
        (trial, new_value, new_gradient, evaluations), new_memory, new_valley = arrive(trial, run)
        if valley is not None:  # the way down from the start is no step of BFGS
            state = state._replace(point=choose(run.evaluations == 0, trial, state.point))
        slope, new_slope, rise = state.gradient @ direction, new_gradient @ direction, new_value - value
        # Close to the optimum the fall is lost in rounding, and the slope is the better judge.
        flatter = (rise <= 1e-13 * xp.abs(value) + noise) & (xp.abs(new_slope) <= -slope)
        accept = ((rise <= 1e-4 * length * slope) | flatter) & xp.isfinite(new_value + new_slope)
        point, gradient, value = choose(accept, (trial, new_gradient, new_value), (state.point, state.gradient, value))
        direction, state = bfgs.update(gradient, state, point, length=length)
        reduced, direction = keep_inside(state, direction)
        # A parameter that nothing depends on, such as the F of a closed year, must not drift with the others.
        state, direction = state._replace(inverse=reduced, direction=direction), direction * (gradient != 0)

        room = xp.where(direction > 0, box.upper - point, point - box.lower)
        reach = xp.max(xp.abs(direction) / xp.maximum(xp.minimum(room, _LONGEST_STEP * box.unit), 1e-300))
        shrink = xp.clip(xp.nan_to_num(ratio(-length * slope, 2 * (rise - length * slope))), 0.1, 0.5)
        whole = 1 / xp.maximum(reach, 1.0)
        if run.valley is not None:  # a step that fails is dear here, so a short one is followed by one not much longer
            whole = xp.where(run.valley.followed & (length > 0), xp.minimum(whole, 3 * length), whole)
        length = xp.where(accept, whole, length * shrink)
        moving = xp.where(box.pressed(point, -gradient) | (direction == 0), 0.0, gradient)
        near = -gradient @ direction <= goal
        arrived = machine.cond(near, lambda: moving @ inverse @ moving <= goal, near)
        drifted = xp.max(xp.abs(point - start) / box.unit) > LONGEST_DRIFT
        stuck = (~accept & (length < 1e-9)) | ~xp.isfinite(value)
        best_memory, best_valley = choose(accept, (new_memory, new_valley), (run.memory, run.valley))
        stepped = _Run(
            bfgs=state,
            value=value,
            memory=best_memory,
            valley=best_valley,
            direction=direction,
            length=length,
            evaluations=run.evaluations + evaluations,
            done=arrived | drifted | stuck | (run.evaluations >= most_steps),
        )
        return stepped if valley is None else _checked(stepped, machine)

    first = _Run(
        bfgs=bfgs.init(start),
        value=xp.array(xp.inf, float),
        memory=memory,
        valley=valley,
        direction=xp.zeros_like(start),
        length=xp.zeros(()),
        evaluations=0,
        done=xp.array(False),
    )
    last = machine.until_done(step, first)
    return Descent(
        x=last.bfgs.point,
        value=last.value,
        gradient=last.bfgs.gradient,
        decrement=-last.bfgs.gradient @ last.direction,
        evaluations=last.evaluations,
        inverse=last.bfgs.inverse,
        memory=last.memory,
    )
