"""Many fits of one structure, on all cores, with no recompiling."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from assess.backend.arrays import Tree
from assess.backend.devices import lanes_that_fit, on_accelerator
from assess.backend.programs import compiled
from assess.backend.runtime import cores, on_all_cores
from assess.inference.optimise.optimiser import Solution
from assess.inference.optimise.solve import Start, compiled_solve, solve, succeeded
from assess.inference.uncertainty.standard_errors import curvature, uncertainty
from assess.model.parts import Parts
from assess.model.reporting import Series
from assess.progress import progress

WIDE = 256
"""The most fits that run side by side on an accelerator. A CPU core is fastest with one at a time."""


_FEW_FITS = 10
"""The Hessians of more fits than this repay optimising a small model's code."""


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


def bytes_per_fit(parts: Parts) -> int:
    """Return a generous estimate of one fit's memory. Its largest arrays are the tangents of its information matrix."""
    structure, free = parts.structure, len(parts.declared.start)
    cells = structure.n_years * structure.n_sexes * len(structure.points) * (structure.n_fleets + structure.n_surveys)
    return 8 * free * (10 * free + 20 * cells)


def _width_for(jobs: Sequence[tuple[Parts, Start]]) -> int:
    """Return how many of these fits should run side by side: as many as an accelerator has room for, or else one."""
    return lanes_that_fit(bytes_per_fit(jobs[0][0]), min(WIDE, len(jobs))) if jobs and on_accelerator() else 1


def solve_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> list[Solution]:
    """Fit each pair of a model and a start, `width` at a time under `vmap`, with a progress bar called `label`.

    An accelerator is given one stack of fits at a time, since each is sized to its memory.
    """
    width = width or _width_for(jobs)
    with progress(label, len(jobs)) as advance:

        def run(first: int) -> list[Solution]:
            chunk = list(jobs[first : first + width])
            if width == 1:
                solutions = [compiled_solve(None, *chunk[0], one_of_many=True)]
            else:
                wide = _solve_wide(*stacked(chunk + chunk[-1:] * (width - len(chunk))))
                solutions = [Solution(*(field[i] for field in wide)) for i in range(len(chunk))]
            advance(len(chunk))
            return solutions

        chunks = on_all_cores(run, range(0, len(jobs), width), 1 if on_accelerator() else None)
    return [solution for chunk in chunks for solution in chunk]


def fit_many(jobs: Sequence[tuple[Parts, Start]], label: str, width: int | None = None) -> StackedFits:
    """Fit each pair of a model and a start, with the standard errors and the Hessian check that a single fit gets."""
    solutions = solve_many(jobs, label, width)

    def examine(number: int) -> StackedFits:
        parts, solution = jobs[number][0], solutions[number]
        shape = curvature(parts, solution.x, one_of_many=len(jobs) > _FEW_FITS)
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

    threads = min(cores(), _width_for(jobs)) if on_accelerator() else cores()
    return _stacked_as_made(examine, len(jobs), threads, f"{label}: standard errors")


def _stacked_as_made(make: Callable[[int], Tree], count: int, threads: int, label: str) -> Tree:
    """Stack `count` records of one shape, holding no more of them beside the stack than there are `threads`."""
    columns: list[np.ndarray] = []
    allocating = threading.Lock()

    def add(number: int) -> jax.tree_util.PyTreeDef:
        leaves, tree = jax.tree.flatten(make(number))
        with allocating:
            columns[:] = columns or [np.empty((count, *a.shape), a.dtype) for a in map(np.asarray, leaves)]
        for column, leaf in zip(columns, leaves, strict=True):
            np.copyto(column[number, ...], leaf, casting="safe")
        advance(1)
        return tree

    with progress(label, count) as advance:
        return jax.tree.unflatten(on_all_cores(add, range(count), threads)[0], columns)
