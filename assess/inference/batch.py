"""Many fits of one structure, on all cores, with no recompiling."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from assess.inference.optimiser import Solution, Status
from assess.inference.solve import Start, compiled_solve, ran_away, solve
from assess.inference.uncertainty import curvature, uncertainty
from assess.model.structure import Inputs, Structure
from assess.programs import compiled
from assess.progress import progress
from assess.runtime import on_all_cores

WIDE = 256
"""How many fits run side by side on an accelerator. A CPU core is fastest with one at a time."""


class Batch(NamedTuple):
    """Stacked fits. The first axis of every array is the fit."""

    solution: Solution
    converged: np.ndarray
    series: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    covariance: np.ndarray


def stacked(trees: Sequence[Any]) -> Any:
    """Records of one shape as one record with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@compiled(1)
def _solve_wide(structure: Structure, inputs: Inputs, starts: Start) -> Solution:
    return jax.vmap(partial(solve, structure))(inputs, starts)


def solve_many(
    structure: Structure, jobs: Sequence[tuple[Inputs, Start]], label: str, width: int | None = None
) -> list[Solution]:
    """Minimise each job, `width` at a time under `vmap`."""
    width = width or (1 if jax.default_backend() == "cpu" else min(WIDE, len(jobs)))
    with progress(label, len(jobs)) as advance:

        def run(first: int) -> list[Solution]:
            chunk = list(jobs[first : first + width])
            if width == 1:
                solutions = [compiled_solve(structure, None, *chunk[0])]
            else:
                wide = _solve_wide(structure, *stacked(chunk + chunk[-1:] * (width - len(chunk))))
                solutions = [Solution(*(field[i] for field in wide)) for i in range(len(chunk))]
            advance(len(chunk))
            return solutions

        return [solution for chunk in on_all_cores(run, range(0, len(jobs), width)) for solution in chunk]


def fit_many(structure: Structure, jobs: Sequence[tuple[Inputs, Start]], label: str, width: int | None = None) -> Batch:
    """`solve_many`, with the standard errors and the Hessian check that a single fit gets."""
    solutions = solve_many(structure, jobs, label, width)

    def examine(number: int) -> Batch:
        inputs, solution = jobs[number][0], solutions[number]
        shape = curvature(structure, inputs, solution.x)
        spread = uncertainty(inputs, solution.x, shape)
        converged = np.asarray(
            solution.status == Status.CONVERGED and spread.sound and not ran_away(inputs, solution.x).any()
        )
        return Batch(solution, converged, shape.series, spread.errors, spread.covariance)

    return stacked(on_all_cores(examine, range(len(jobs))))
