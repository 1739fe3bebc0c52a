"""Tuning one parameter with no derivative, so that stepped rules and probabilities tune too."""

from collections.abc import Callable

import numpy as np

from mse.tuning.search import Trial, best

FIRST_POINTS = 9
NARROWEST = 1e-4
"""A search stops once it has narrowed the parameter to this share of its range."""


def solve_for_zero(excess: Callable[[float], float], tolerance: float, steps: int) -> dict[float, float]:
    """Look in [0, 1] for where `excess` is within `tolerance` of zero, and return it at every point that was tried.

    The ends are tried first, and nothing else unless they bracket zero. Steps are by false position, kept off the
    bracket's ends. If one end has stayed twice, the next step bisects, since a probability flattens near 0 and 1.
    """
    tried = {end: excess(end) for end in (0.0, 1.0)}
    low, high, moved_low = 0.0, 1.0, list[bool]()
    while tried[low] * tried[high] < 0 and len(tried) < steps and high - low > NARROWEST:
        if min(abs(tried[low]), abs(tried[high])) <= tolerance:
            break
        is_stuck = len(moved_low) > 1 and moved_low[-1] == moved_low[-2]
        share = 0.5 if is_stuck else float(np.clip(tried[low] / (tried[low] - tried[high]), 0.05, 0.95))
        point = low + share * (high - low)
        tried[point] = excess(point)
        moved_low.append(tried[point] * tried[low] > 0)
        low, high = (point, high) if moved_low[-1] else (low, point)
    return tried


def scan(evaluate: Callable[[np.ndarray], Trial], steps: int) -> list[Trial]:
    """Maximise under the constraints in [0, 1]: on a coarse grid, then by halving the spacing about the best point."""
    trials = [evaluate(np.array([point])) for point in np.linspace(0, 1, FIRST_POINTS)]
    spacing = 1 / (FIRST_POINTS - 1)
    while len(trials) + 2 <= steps and spacing > NARROWEST:
        centre, spacing = best(trials).position, spacing / 2
        trials += [evaluate(point) for point in (centre - spacing, centre + spacing) if 0 <= point[0] <= 1]
    return trials
