"""Many fits of one structure, on all cores, with no recompiling."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from assess.backend.arrays import Tree
from assess.backend.programs import compiled
from assess.backend.runtime import on_all_cores
from assess.inference.optimise.optimiser import Solution
from assess.inference.optimise.solve import Start, compiled_solve, solve, succeeded
from assess.inference.uncertainty.standard_errors import curvature, uncertainty
from assess.model.parts import Parts
from assess.model.reporting import Series
from assess.progress import progress

WIDE = 256
"""How many fits run side by side on an accelerator. A CPU core is fastest with one at a time."""


class StackedFits(NamedTuple):
    """This holds many fits with their standard errors. The first axis of every array is the fit."""

    solution: Solution
    converged: np.ndarray
    series: Series
    errors: Series
    covariance: np.ndarray
    """The covariance of the fixed effects."""


def stacked(trees: Sequence[Tree]) -> Tree:
    """Stack records of one shape into one record, whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@compiled(0)
def _solve_wide(parts: Parts, starts: Start) -> Solution:
    """Run a stack of fits side by side under `vmap`."""
    return jax.vmap(solve)(parts, starts)


def solve_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> list[Solution]:
    """Fit each pair of a model and a start, `width` at a time under `vmap`, with a progress bar called `label`."""
    width = width or (1 if jax.default_backend() == "cpu" else min(WIDE, len(jobs)))
    with progress(label, len(jobs)) as advance:

        def run(first: int) -> list[Solution]:
            chunk = list(jobs[first : first + width])
            if width == 1:
                solutions = [compiled_solve(None, *chunk[0], len(jobs))]
            else:
                wide = _solve_wide(*stacked(chunk + chunk[-1:] * (width - len(chunk))))
                solutions = [Solution(*(field[i] for field in wide)) for i in range(len(chunk))]
            advance(len(chunk))
            return solutions

        return [solution for chunk in on_all_cores(run, range(0, len(jobs), width)) for solution in chunk]


def fit_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> StackedFits:
    """Fit each pair of a model and a start, with the standard errors and the Hessian check that a single fit gets."""
    solutions = solve_many(jobs, label, width)

    def examine(number: int) -> StackedFits:
        parts, solution = jobs[number][0], solutions[number]
        shape = curvature(parts, solution.x)
        spread = uncertainty(parts, solution.x, shape)
        converged, fixed = (
            np.asarray(spread.sound and succeeded(parts, solution)),
            parts.parameters.layout.fixed_effects,
        )
        return StackedFits(
            solution=solution,
            converged=converged,
            series=shape.series,
            errors=spread.errors,
            covariance=spread.covariance[np.ix_(fixed, fixed)],
        )

    return stacked(on_all_cores(examine, range(len(jobs))))
