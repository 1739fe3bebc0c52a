"""Following a narrow, curved valley of the objective, by solving for one parameter at every step.

When F is solved from the catch of a stock that was fished hard for decades, a slight change in its early biomass grows
into a collapse or a glut. The data then fix one combination of parameters thousands of times more closely than any
other. That combination is not linear, so each straight step climbs the valley's wall, and BFGS learns the wall's
curvature. If one parameter, such as R0, is always moved back to the floor, BFGS sees only the floor. This is variable
projection (Golub and Pereyra 1973): the "floor" is the likelihood profiled over that one parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.machines import Machine

NARROW = 1e5
"""A valley is narrow if a parameter's variance is so many times what it would be with the others known."""
_CLOSE = 0.01
"""The floor is near if the distances from it of the last two points, in standard errors, have a product below this."""
_MOST_TRIES = 6
_HOPELESS = 100.0
"""So far above the lowest objective yet, the stock has usually collapsed, and a shorter step is the quicker way."""


class Valley(NamedTuple):
    """A valley names the parameter that is solved for, and the objective's curvature in that parameter alone."""

    position: Floats
    curvature: Floats
    followed: Floats = np.array(True)
    """False leaves the parameter to BFGS, as a fit from cold starts must, whose stock may be far from the valley."""

    def followed_if(self, condition: Array | bool) -> "Valley":
        """Return the valley, set to be followed only where `condition` holds."""
        return self._replace(followed=self.followed & condition)


class Floor(NamedTuple):
    """This is a point with the objective's value and gradient there, and the evaluations that it took to find.

    On a valley's floor, the value and gradient are extrapolated from two points close by.
    """

    x: Array
    value: Array
    gradient: Array
    evaluations: Array | int


def valley_of(covariance: np.ndarray, unit: Floats) -> Valley | None:
    """Return the narrow valley that a fit's `covariance` shows, or None if it has none."""
    variance = np.diag(covariance)
    if not (free := np.flatnonzero(variance > 0)).size or not np.isfinite(covariance).all():
        return None
    sd = np.sqrt(variance[free])
    inflation = np.diag(np.linalg.pinv(covariance[np.ix_(free, free)] / np.outer(sd, sd), 1e-13, hermitian=True))
    steepest = np.argmax(np.where(inflation > NARROW, inflation * (np.asarray(unit)[free] / sd) ** 2, 0.0))
    if inflation[steepest] <= NARROW:
        return None
    return Valley(np.asarray(free[steepest]), np.asarray(inflation[steepest] / sd[steepest] ** 2))


def down_to_floor(
    value_and_gradient: Callable[[Array], tuple[Floats, Floats]],
    valley: Valley,
    limits: tuple[Floats, Floats],
    x: Array,
    lowest: Array,
    machine: Machine,
) -> tuple[Floor, Valley]:
    """Move the valley's parameter to its best value within `limits`, by the secant method on its gradient.

    The last step, which is short, is not evaluated: the gradient is taken to be linear over it. If the floor is not
    found, or `x` is far above the `lowest` objective so far, the result is the best point that was evaluated. The
    valley is returned with its latest curvature.
    """
    xp, position = machine.xp, valley.position
    across = xp.arange(len(x)) == position

    def attempt(state: tuple[Floor, Floor, Floats, Array]) -> tuple[Floor, Floor, Floats, Array]:
        """Evaluate the point that was aimed at, and aim at the floor again from the lowest point so far."""
        best, aim, curvature, _ = state
        value, gradient = map(xp.asarray, value_and_gradient(aim.x))
        tried = Floor(x=aim.x, value=value, gradient=gradient, evaluations=aim.evaluations + 1)
        is_first, span = aim.evaluations == 0, (tried.x - best.x)[position]
        change = (tried.gradient - best.gradient) / xp.where(span == 0, xp.inf, span)
        measured = (change[position] > 0) & xp.isfinite(change).all()
        curvature = xp.where(measured, change[position], curvature)
        best = machine.choose(is_first | (tried.value <= best.value), tried, best)
        slope = best.gradient[position]
        # A first point on the floor is left all the same, since the change of gradient is measured from two.
        pull = xp.where(is_first, xp.copysign(xp.maximum(xp.abs(slope), 1e-4 * xp.sqrt(curvature)), slope), slope)
        target = xp.clip(best.x - across * pull / curvature, *limits)
        step = (target - best.x)[position]
        aim = Floor(target, best.value + step * (slope + curvature * step / 2), best.gradient + change * step, 0)
        arrived = measured & (curvature * xp.abs(step) * (xp.abs(span) + xp.abs(step)) < _CLOSE)
        hopeless = ~xp.isfinite(best.value + slope) | (best.value > lowest + _HOPELESS)
        lost = ~arrived & (hopeless | ~valley.followed | (step == 0) | (tried.evaluations >= _MOST_TRIES))
        aim = machine.choose(lost, best, aim)._replace(evaluations=tried.evaluations)
        return best, aim, xp.where(lost, valley.curvature, curvature), arrived | lost

    first = Floor(x, xp.zeros(()), xp.zeros_like(x), xp.array(0, int))
    _, floor, curvature, _ = machine.until_done(attempt, (first, first, valley.curvature, xp.array(False)))
    return floor, valley._replace(curvature=curvature)
