"""Dense BFGS as an optax transformation, with a starting curvature and frozen coordinates."""

from typing import TYPE_CHECKING, NamedTuple

from jax import Array

from assess.backend.machines import TRACED, Machine

if TYPE_CHECKING:
    import optax


class BfgsState(NamedTuple):
    """This is what BFGS carries from one step to the next."""

    inverse: Array
    """The estimate of the inverse Hessian. A frozen coordinate has a row and a column of zeros."""
    point: Array
    gradient: Array
    direction: Array
    """-`inverse` @ `gradient`, which saves the next update a product with the matrix."""


def scale_by_bfgs(inverse: Array, machine: Machine = TRACED) -> "optax.GradientTransformationExtraArgs":
    """Give quasi-Newton directions, -H g, with H started at `inverse` (Nocedal and Wright 2006, chapter 6).

    Starting from the inverse Fisher information is the same as running BFGS in whitened coordinates.
    `update` takes the `length` of the last step along its direction, for Powell's damping, which keeps
    H positive definite without a curvature condition in the line search.
    """
    import optax  # a command that fits nothing never needs it

    xp, ratio = machine.xp, machine.ratio

    def init(params: Array) -> BfgsState:
        return BfgsState(inverse, params, *xp.zeros((2, len(params))))

    def update(
        gradient: Array, state: BfgsState, params: Array, *, length: Array, **_: object
    ) -> tuple[Array, BfgsState]:
        step, change = params - state.point, gradient - state.gradient
        modelled = -length * state.gradient
        expected, seen = step @ modelled, step @ change
        trust = xp.where(seen >= 0.2 * expected, 1.0, ratio(0.8 * expected, expected - seen))
        change = trust * change + (1 - trust) * modelled
        rho = ratio(1.0, step @ change)
        onward = state.inverse @ gradient
        image = trust * (onward + state.direction) + (1 - trust) * length * state.direction
        other = rho * ((1 + rho * (change @ image)) / 2 * step - image)
        direction = -(onward + step * (other @ gradient) + other * (step @ gradient))
        updated = state.inverse + step[:, None] * other[None, :] + other[:, None] * step[None, :]
        return direction, BfgsState(inverse=updated, point=params, gradient=gradient, direction=direction)

    return optax.GradientTransformationExtraArgs(init, update)


def freeze(inverse: Array, index: Array, machine: Machine = TRACED) -> Array:
    """Return the inverse Hessian of the other coordinates, once coordinate `index` is held."""
    column = inverse[index]
    others = machine.xp.arange(len(column)) != index
    reduced = inverse - column[:, None] * machine.ratio(column, column[index])[None, :]
    return machine.xp.where(others[:, None] & others[None, :], reduced, 0.0)
