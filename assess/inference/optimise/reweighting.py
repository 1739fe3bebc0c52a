"""Fitting and Francis reweighting in turn, until the sample sizes settle."""

from typing import NamedTuple

import numpy as np

from assess.backend.arrays import Floats
from assess.inference.describe import describe
from assess.inference.optimise import francis
from assess.inference.optimise.optimiser import Optimiser, Solution, Status
from assess.inference.optimise.solve import UNSTAGED, compiled_solve, start_at
from assess.model.parts import Parts


class Reweighted(NamedTuple):
    """This holds the last fit of Francis reweighting, its multipliers of sample size, and whether they settled."""

    solution: Solution
    history: np.ndarray
    """The multipliers of the given sample sizes in each fit, as [round, series]."""
    settled: bool


def reweighted(optimiser: Optimiser, parts: Parts, x: Floats) -> Reweighted:
    """Fit from `x` and reweight in turn, until no sample size would move by 1 or the rounds run out."""
    largest = np.concatenate([size.max(axis=0) for size in parts.observed.sizes])
    history = [np.ones_like(largest)]
    while True:
        weighted = francis.scaled(parts, history[-1])
        solution = compiled_solve(optimiser, weighted, start_at(x, UNSTAGED))
        x, change = solution.x, np.nan_to_num(describe(weighted, solution.x).francis, nan=1.0)
        following = np.minimum(history[-1] * change, francis.LARGEST_MULTIPLIER)
        settled = bool(np.all(np.abs(following - history[-1]) * largest < 1))
        if settled or len(history) > francis.MOST_ROUNDS or solution.status >= Status.NOT_FINITE:
            return Reweighted(solution=solution, history=np.array(history), settled=settled)
        history.append(following)
