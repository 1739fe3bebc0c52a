"""A procedure's mean metrics as a function of its rule's parameters, on fixed random numbers."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Tree
from assess.backend.programs import Program, program
from assess.backend.runtime import cores, on_all_cores
from assess.progress import progress
from mse.execution.programs import ChunkLayout, is_small_run, layout_for, over_replicates, worlds_of
from mse.management.procedure import Procedure
from mse.operating.world import Benchmarks, World
from mse.simulation.loop import closed_loop
from mse.simulation.metrics import METRICS, Scores, Scoring, score
from mse.study.plan import Plan
from mse.study.weights import pooled_error, pooled_mean


class Replicates:
    """These are the worlds of `count` replicates of each scenario, from number `first` on, drawn once and kept."""

    def __init__(self, plan: Plan, first: int, count: int, seed: int) -> None:
        scenario, operating = next(iter(plan.scenarios.items()))
        layouts = (layout_for(plan.procedure(scenario, name), operating.form, count, None) for name in plan.procedures)
        self.count, self.layout = count, min(layouts)
        self.threads = 1 if self.layout.is_on_devices() else cores()
        self.weights = plan.weights if len(plan.scenarios) > 1 and plan.weights is not None else np.ones(1)
        places = [(name, start) for name in plan.scenarios for start in range(first, first + count, self.layout.chunk)]
        small = is_small_run(operating.form, 2 * count * len(plan.scenarios))

        def draw(place: tuple[str, int]) -> tuple[str, World]:
            worlds = worlds_of(plan.scenarios[place[0]].truth, seed, place[1], self.layout.chunk, small)
            advance(1)
            return place[0], worlds

        with progress("Drawing replicates", len(places)) as advance:
            self.chunks = on_all_cores(draw, places, self.threads)

    def first_chunks(self) -> dict[str, World]:
        """Return one chunk of each scenario."""
        return dict(reversed(self.chunks))

    def run(self, work: Callable[[str, World], Tree]) -> Tree:
        """Do some `work` on each chunk of each scenario, and join its results as [scenario, replicate, ...]."""
        results = on_all_cores(lambda chunk: jax.device_get(work(*chunk)), self.chunks, self.threads)

        def joined(*chunks: np.ndarray) -> np.ndarray:
            return np.concatenate(chunks).reshape(len(self.weights), -1, *chunks[0].shape[1:])[:, : self.count]

        return jax.tree.map(joined, *results)

    def benchmarks(self) -> dict[str, Benchmarks]:
        """Return the true reference points of each scenario's replicates."""
        names = dict.fromkeys(name for name, _ in self.chunks)
        by_scenario = {name: [worlds.benchmarks for other, worlds in self.chunks if other == name] for name in names}
        return {name: jax.tree.map(lambda *a: np.concatenate(a), *chunks) for name, chunks in by_scenario.items()}


class MeanMetrics(NamedTuple):
    """This holds the means over replicates at one setting of the rule, by metric and then for `ICES_RISKS`."""

    values: np.ndarray
    errors: np.ndarray
    """Their Monte Carlo standard errors."""
    smooth: np.ndarray
    """The means with risk smoothed."""
    slopes: np.ndarray
    """The derivatives of `smooth`, as [metric, parameter]. They are zero if they were not asked for."""


def _flat(scores: Scores) -> Array:
    """Return the metrics of all populations together, and then each year's outcome for the first risk."""
    return jnp.concatenate([scores.metrics[..., 0, :], scores.below[..., 0, :1, :].sum(axis=-2)], axis=-1)


def _exact(scoring: Scoring, layout: ChunkLayout, worlds: World, procedure: Procedure) -> tuple[Array, Array]:
    """Return each replicate's metrics, and its counts of estimates and of failures."""

    def one_replicate(world: World, procedure: Procedure) -> tuple[Array, Array]:
        record = closed_loop(world, procedure).record
        return _flat(score(scoring, record)), jnp.stack([record.assessed.sum(), record.failed.sum()])

    return over_replicates(layout, one_replicate, worlds, procedure)


def _slopes(
    scoring: Scoring, layout: ChunkLayout, names: tuple[str, ...], worlds: World, settings: tuple[Procedure, Array]
) -> tuple[Array, Array, Array]:
    """Return each replicate's exact metrics, its smoothed metrics, and their derivatives in the rule's parameters."""

    def one_replicate(world: World, settings: tuple[Procedure, Array]) -> tuple[Array, Array, Array]:
        def metrics(values: Array) -> tuple[Array, tuple[Array, Array]]:
            record = closed_loop(world, settings[0].with_values(names, values)).record
            smooth = _flat(score(scoring, record, smooth=True))
            return smooth, (_flat(score(scoring, record)), smooth)

        slopes, (exact, smooth) = jax.jacfwd(metrics, has_aux=True)(settings[1])
        return exact, smooth, slopes

    return over_replicates(layout, one_replicate, worlds, settings)


class Surface(NamedTuple):
    """This gives a procedure's mean performance, over the plan's scenarios, at any values of some rule parameters."""

    plan: Plan
    procedure: str
    names: tuple[str, ...]

    def _exact_job(
        self, layout: ChunkLayout, values: np.ndarray, scenario: str, worlds: World
    ) -> tuple[Program, object]:
        """Return the program that scores a chunk of replicates, and its second argument."""
        procedure = self.plan.procedure(scenario, self.procedure).with_values(self.names, np.asarray(values, float))
        return program(_exact, (self.plan.scoring[scenario], layout), (worlds, procedure)), procedure

    def _slopes_job(
        self, layout: ChunkLayout, values: np.ndarray, scenario: str, worlds: World
    ) -> tuple[Program, object]:
        """Return the program that scores a chunk of replicates with derivatives, and its second argument."""
        settings = self.plan.procedure(scenario, self.procedure).smooth(), np.asarray(values, float)
        return program(_slopes, (self.plan.scoring[scenario], layout, self.names), (worlds, settings)), settings

    def programs(self, replicates: Replicates, with_slopes: bool) -> list[Callable[[], Program]]:
        """Return a function that traces each program that will be needed."""
        jobs = [self._slopes_job, self._exact_job] if with_slopes else [self._exact_job]
        made = (partial(job, replicates.layout, np.zeros(len(self.names)), *chunk)
                for job in jobs for chunk in replicates.first_chunks().items())  # fmt: skip
        return [lambda job=job: job()[0] for job in made]  # type: ignore[misc]

    def exact(self, replicates: Replicates, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the metrics [scenario, replicate, metric] at these `values`, and count estimates and failures."""
        metrics, counts = replicates.run(partial(_run, partial(self._exact_job, replicates.layout, values)))
        return metrics[..., self._columns(metrics, replicates)], counts.sum(axis=(0, 1))

    def at(self, replicates: Replicates, values: np.ndarray, with_slopes: bool = True) -> MeanMetrics:
        """Return the mean metrics at these `values`, with any derivatives through the catch solver and the refits."""
        weights = replicates.weights
        if not with_slopes:
            means = pooled_mean(exact := self.exact(replicates, values)[0], weights)
            return MeanMetrics(means, pooled_error(exact, weights), means, np.zeros((len(means), len(values))))
        exact, smooth, slopes = replicates.run(partial(_run, partial(self._slopes_job, replicates.layout, values)))
        reported, guide = exact[..., self._columns(exact, replicates)], self._columns(smooth, replicates)
        return MeanMetrics(
            values=pooled_mean(reported, weights),
            errors=pooled_error(reported, weights),
            smooth=pooled_mean(smooth, weights)[guide],
            # A replicate whose derivative overflowed has no say in the direction.
            slopes=pooled_mean(np.where(np.isfinite(slopes), slopes, 0.0), weights)[guide],
        )

    def _columns(self, values: np.ndarray, replicates: Replicates) -> list[int]:
        """Return where the metrics, risk 1 and risk 3 are among `values` [scenario, replicate, metrics and years]."""
        count = len(self.plan.study.metrics)
        worst_year = int(pooled_mean(values[..., count:], replicates.weights).argmax())
        return [*range(count), list(METRICS).index("risk"), count + worst_year]


def _run(job: Callable[[str, World], tuple[Program, object]], scenario: str, worlds: World) -> tuple[np.ndarray, ...]:
    """Run a job's program on one chunk of replicates."""
    compiled, settings = job(scenario, worlds)
    return compiled.compile()(worlds, settings)
