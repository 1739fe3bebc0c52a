"""The three long runs behind the stochastic reference points, on a grid of F that fits the stock."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from assess.advice.stochastic.curves import FittedCurves
from assess.advice.stochastic.points import Profile, grid_end
from assess.advice.stochastic.simulation import Errors, LongRun, PastYears, long_run
from assess.dynamics.structure import Structure
from assess.progress import Work

CHUNK = 50
_WIDEST = 4.0
"""The end of the rough grid of F on which the proper grid's end is sought."""


class LongRuns(NamedTuple):
    """This runs the same replicates on any grid of target Fs, with any errors."""

    structure: Structure
    past: PastYears
    curves: FittedCurves
    blim: float
    seed: int
    work: Work

    def run(self, targets: np.ndarray, errors: Errors, replicates: int | None = None) -> LongRun:
        """Run all the replicates, or the first so many, in chunks on the machine's cores."""
        count = min(replicates or len(self.curves.sd), len(self.curves.sd))
        structure = replace(self.structure, landed_weights=self.structure.yield_weights)

        def chunk(first: int) -> LongRun:
            numbers = np.arange(first, first + CHUNK).clip(max=count - 1)
            curves, given = jax.tree.map(lambda a: a[numbers], self.curves), jax.tree.map(np.float64, errors)
            found = long_run(structure, self.past, targets, given, curves, np.int64(self.seed), numbers)
            self.work(min(CHUNK, count - first) * (replicates is None))
            return found

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pool.map(chunk, range(0, count, CHUNK)))

    def grid(self, errors: Errors, of: str, count: int, end: float | None) -> np.ndarray:
        """Return so many target Fs from 0 to `end`, or else to a little beyond all the points."""
        if end is None:
            rough = np.append(0.0, np.geomspace(0.005, _WIDEST, count - 1))
            with_errors, exact = (
                Profile.of(self.run(rough, e, 2 * CHUNK), rough, self.blim) for e in (errors, Errors())
            )
            end = grid_end(with_errors, exact, of)
        return np.linspace(0.0, end, count)

    def profiles(self, targets: np.ndarray, errors: Errors) -> tuple[Profile, Profile]:
        """Return the profiles with error in F and without, and no trigger.

        Where the reported F is a weighted mean, a target stands for the median F that it gives without error.
        """
        exact = self.run(targets, Errors())
        weighted = self.structure.f_weighting in ("numbers", "biomass")
        f = np.maximum.accumulate(np.median(exact.f, axis=(0, 1))) + 1e-9 * targets if weighted else targets
        return Profile.of(self.run(targets, errors), f, self.blim), Profile.of(exact, f, self.blim)
