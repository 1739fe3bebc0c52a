"""A procedure's mean metrics as a function of its rule's parameters, on fixed random numbers."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Tree
from assess.backend.programs import Program, program
from assess.backend.runtime import cores, on_all_cores
from assess.progress import progress
from mse.execution.compiling import compile_all
from mse.execution.programs import ChunkLayout, is_small_run, layout_for, loop_chunk, over_replicates, worlds_of
from mse.management.procedure import Procedure
from mse.operating.world import Benchmarks, World
from mse.simulation.loop import closed_loop
from mse.simulation.metrics import METRICS, Scores, Scoring, score
from mse.study.plan import Plan


class MeanMetrics(NamedTuple):
    """This holds the means over replicates at one setting of the rule, by metric and then for `ICES_RISKS`."""

    values: np.ndarray
    errors: np.ndarray
    """Their Monte Carlo standard errors."""
    smooth: np.ndarray
    """The means with risk smoothed."""
    slopes: np.ndarray
    """The derivatives of `smooth`, as [metric, parameter]."""


def standard_errors(values: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo standard error of the mean of each column of `values` [replicate, metric]."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _flat(scores: Scores) -> Array:
    """Return the metrics of all populations together, and then each year's outcome for the first risk."""
    return jnp.concatenate([scores.metrics[..., 0, :], scores.below[..., 0, :1, :].sum(axis=-2)], axis=-1)


def _slopes(
    scoring: Scoring, layout: ChunkLayout, names: tuple[str, ...], worlds: World, settings: tuple[Procedure, Array]
) -> tuple[Array, Array, Array]:
    """Return each replicate's exact metrics, its smoothed metrics, and their derivatives in the rule's parameters."""

    def one_replicate(world: World, settings: tuple[Procedure, Array]) -> tuple[Array, Array, Array]:
        def metrics(values: Array) -> tuple[Array, tuple[Array, Array]]:
            record = closed_loop(world, replace(settings[0], control=settings[0].control.with_values(names, values)))[1]
            smooth = _flat(score(scoring, record, smooth=True))
            return smooth, (_flat(score(scoring, record)), smooth)

        slopes, (exact, smooth) = jax.jacfwd(metrics, has_aux=True)(settings[1])
        return exact, smooth, slopes

    return over_replicates(layout, one_replicate, worlds, settings)


class Surface:
    """This gives a procedure's mean performance as a function of its rule's parameters, on fixed random numbers.

    The search uses the first `replicates` replicates, and `fresh` uses as many that follow them.
    """

    def __init__(self, plan: Plan, names: tuple[str, ...], replicates: int, seed: int) -> None:
        (scenario, self._scenario), self._names, self._replicates = (
            next(iter(plan.scenarios.items())),
            names,
            replicates,
        )
        self._procedure = plan.managed[scenario, plan.procedures[0]]
        self._scoring, self._seed = plan.scoring[scenario], seed
        self._layout = layout_for(self._procedure, self._scenario.form, replicates, None)
        self._threads = 1 if self._layout.is_on_devices() else cores()
        self._search, self._fresh = self._worlds(0), self._worlds(replicates)
        self.evaluations = 0

    def _worlds(self, first: int) -> list[World]:
        """Generate the operating model's replicates from number `first` on, in chunks."""
        truth, chunk = self._scenario.truth, self._layout.chunk
        small = is_small_run(truth.form, 2 * self._replicates)
        starts = range(first, first + self._replicates, chunk)

        def draw(start: int) -> World:
            worlds = worlds_of(truth, self._seed, start, chunk, small)
            advance(1)
            return worlds

        with progress("Drawing replicates", len(starts)) as advance:
            return on_all_cores(draw, starts, self._threads)

    def _slopes_program(self) -> Program:
        """Return the program that gives the metrics of a chunk of replicates, with their derivatives."""
        settings = self._procedure.smooth(), np.zeros(len(self._names))
        return program(_slopes, (self._scoring, self._layout, self._names), (self._search[0], settings))

    def _with_values(self, values: np.ndarray) -> Procedure:
        """Return the procedure with these values of the parameters that are tuned."""
        control = self._procedure.control.with_values(self._names, np.asarray(values, float))
        return replace(self._procedure, control=control)

    def _loop_program(self) -> Program:
        """Return the program that runs and scores a chunk of replicates."""
        procedure = self._with_values(np.zeros(len(self._names)))
        return program(loop_chunk, (self._scoring, self._layout), (self._fresh[0], procedure))

    def compile(self) -> None:
        """Compile both programs side by side, which otherwise each wait until they are first needed."""
        with progress("Compiling", unit="programs") as work:
            compile_all([self._slopes_program, self._loop_program], work.report)

    def _run(self, run: Callable[..., Tree], chunks: list[World], settings: object) -> Tree:
        """Run a compiled program on each chunk of replicates, and join the results."""
        results = on_all_cores(lambda worlds: jax.device_get(run(worlds, settings)), chunks, self._threads)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: self._replicates], *results)

    def at(self, values: np.ndarray) -> MeanMetrics:
        """Return the mean metrics at these `values`, with derivatives through the catch solver and any refits."""
        self.evaluations += 1
        settings = self._procedure.smooth(), np.asarray(values, dtype=float)
        by_replicate = self._run(self._slopes_program().compile(), self._search, settings)
        exact, smooth, slopes = map(np.asarray, by_replicate)
        # A replicate whose derivative overflowed has no say in the direction.
        slopes = np.where(np.isfinite(slopes), slopes, 0.0).mean(axis=0)
        reported, guide = exact[:, self._columns(exact)], self._columns(smooth)
        return MeanMetrics(
            values=reported.mean(axis=0),
            errors=standard_errors(reported),
            smooth=smooth.mean(axis=0)[guide],
            slopes=slopes[guide],
        )

    def _columns(self, values: np.ndarray) -> list[int]:
        """Return where the metrics, risk 1 and risk 3 are among `values` [replicate, metrics and years]."""
        count = len(self._scoring.metrics)
        return [*range(count), list(METRICS).index("risk"), count + int(values[:, count:].mean(axis=0).argmax())]

    @property
    def benchmarks(self) -> Benchmarks:
        """Return the true reference points of the replicates that the search uses."""
        return jax.tree.map(lambda *parts: np.concatenate(parts), *(worlds.benchmarks for worlds in self._search))

    def fresh(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exact metrics [replicate, metric] on fresh replicates, and the counts of refits and failures."""
        procedure = self._with_values(values)
        result = self._run(self._loop_program().compile(), self._fresh, procedure)
        exact = np.asarray(_flat(Scores(result.metrics, result.below)))
        counts = np.sum(np.asarray(result.counts)[:, :2], axis=0)
        return exact[:, self._columns(exact)], np.zeros_like(counts) if procedure.refitted is None else counts
