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


class Batch(NamedTuple):
    """Stacked fits. The first axis of every array is the fit."""

    solution: Solution
    converged: np.ndarray
    series: Series
    errors: Series
    covariance: np.ndarray
    """Of the fixed effects."""


def stacked(trees: Sequence[Tree]) -> Tree:
    """Records of one shape as one record with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@compiled(0)
def _solve_wide(parts: Parts, starts: Start) -> Solution:
    return jax.vmap(solve)(parts, starts)


def solve_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> list[Solution]:
    """Minimise each job, `width` at a time under `vmap`."""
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


def fit_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> Batch:
    """`solve_many`, with the standard errors and the Hessian check that a single fit gets."""
    solutions = solve_many(jobs, label, width)

    def examine(number: int) -> Batch:
        parts, solution = jobs[number][0], solutions[number]
        shape = curvature(parts, solution.x)
        spread = uncertainty(parts, solution.x, shape)
        converged, fixed = (
            np.asarray(spread.sound and succeeded(parts, solution)),
            parts.parameters.layout.fixed_effects,
        )
        return Batch(solution, converged, shape.series, spread.errors, spread.covariance[np.ix_(fixed, fixed)])

    return stacked(on_all_cores(examine, range(len(jobs))))
