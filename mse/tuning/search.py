"""Constrained ascent in a box, with optax."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax

FIRST_STEP = 0.1
"""Adam's first step, as a share of each parameter's range."""


class Trial(NamedTuple):
    """A trial holds the objective and constraints, with their slopes, at one point in the unit box.

    Each constraint is met at or below zero.
    """

    position: np.ndarray
    objective: float
    constraints: np.ndarray
    slope: np.ndarray
    constraint_slopes: np.ndarray

    @property
    def violation(self) -> float:
        """Return the total amount by which the constraints are exceeded, which is zero if all are met."""
        return float(np.maximum(self.constraints, 0).sum())


def ascend(evaluate: Callable[[np.ndarray], Trial], start: np.ndarray, steps: int) -> list[Trial]:
    """Maximise the objective under the constraints, from `start` in the unit box, and return every trial.

    Adam follows the part of the gradient that the binding constraints leave free. After each step, a
    Newton correction returns to the linearised constraints, aiming inside them by a margin that shrinks with the step.
    """
    from scipy.optimize import nnls

    schedule = optax.cosine_decay_schedule(FIRST_STEP, steps, alpha=0.01)
    optimiser = optax.adam(schedule, b1=0.6, b2=0.9)
    state, trials = optimiser.init(start), [evaluate(start)]
    for step in range(steps - 1):
        margin = 0.01 * float(schedule(step))
        position, _, constraints, slope, normals = trials[-1]
        near = constraints > -0.02 * np.linalg.norm(normals, axis=1)
        walls = np.concatenate([normals * near[:, None], np.diag(1.0 * (position >= 1) - (position <= 0))])
        multipliers = nnls(walls.T, slope)[0]
        direction = slope - walls.T @ multipliers
        update, state = optimiser.update(-direction / max(float(np.linalg.norm(slope)), 1e-300), state)
        proposed = np.clip(position + np.asarray(update), 0, 1)
        for _ in range(3):
            for value, normal, multiplier in zip(constraints, normals, multipliers):
                excess = value + normal @ (proposed - position) + margin
                excess = excess if multiplier > 0 else max(excess, 0.0)
                movable = normal * ~(
                    ((proposed <= 0) & (excess * normal > 0)) | ((proposed >= 1) & (excess * normal < 0))
                )
                proposed = np.clip(proposed - excess * movable / max(movable @ movable, 1e-300), 0, 1)
        trials.append(evaluate(position + np.clip(proposed - position, -2 * FIRST_STEP, 2 * FIRST_STEP)))
    return trials


def best(trials: list[Trial]) -> Trial:
    """Return the trial with the highest objective among those that meet the constraints, or else the nearest."""
    return min(trials, key=lambda trial: (trial.violation, -np.nan_to_num(trial.objective, nan=-np.inf)))
