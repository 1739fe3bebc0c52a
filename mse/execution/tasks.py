"""A study's work, cut into tasks that any thread or worker can run."""

import hashlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from assess.surface.reading import Function
from assess.surface.tracing import Program, program
from mse.execution.programs import Layout, Outcome, layout_for, loop_chunk, world_program, world_shapes, worlds_of
from mse.management.procedure import Procedure
from mse.operating.generate import Truth
from mse.simulation.metrics import Scoring
from mse.study.plan import Plan

PROCEDURES_PER_TASK = 64
"""Procedures without refits are so quick that many share one drawing of the worlds."""


class Batch(NamedTuple):
    """A scenario, and the procedures that one task runs on its worlds."""

    scenario: int
    positions: tuple[int, ...]
    truth: Truth
    procedures: tuple[Procedure, ...]
    scoring: Scoring
    layout: Layout

    def programs(self) -> list[Program]:
        """The program of the worlds, and then that of each procedure."""
        worlds, static = world_shapes(self.truth, self.layout.chunk), (self.scoring, self.layout)
        return [world_program(self.truth), *(program(loop_chunk, static, (worlds, one)) for one in self.procedures)]

    def own_functions(self) -> list[Callable[..., object]]:
        """The code of each rule, metric, curve and likelihood that the user wrote."""
        models = [self.truth.parts, *(one.refitted for one in self.procedures if one.refitted)]
        found = [*(one.control.rule for one in self.procedures), *(metric.function for metric in self.scoring.metrics)]
        found += [group.shape.function for parts in models for group in parts.selectivity.curves]
        found += [group.kind.distribution.score for parts in models for group in parts.sampling.compositions]
        return [one.call for one in found if isinstance(one, Function) and one.call]

    def fingerprint(self) -> str:
        """A digest of all the code and numbers that the results depend on, apart from the seed."""
        digest = hashlib.sha256(" ".join(one.digest for one in self.programs()).encode())
        for leaf in jax.tree.leaves((self.truth, self.procedures)):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        return digest.hexdigest()


def batches_of(plan: Plan, replicates: int, width: int | None) -> list[Batch]:
    """The work by scenario: each refitted procedure alone, and the quick ones in groups."""
    batches = []
    for s, (name, operating) in enumerate(plan.scenarios.items()):
        managed = [plan.managed[name, procedure] for procedure in plan.procedures]
        quick = [p for p, one in enumerate(managed) if one.refitted is None]
        groups = [quick[i : i + PROCEDURES_PER_TASK] for i in range(0, len(quick), PROCEDURES_PER_TASK)]
        for group in groups + [[p] for p, one in enumerate(managed) if one.refitted is not None]:
            layout = layout_for(managed[group[0]], operating.form, replicates, width)
            batches.append(
                Batch(s, tuple(group), operating.truth, tuple(managed[p] for p in group), plan.scoring[name], layout)
            )
    return batches


class Task(NamedTuple):
    batch: int
    seed: int
    first: int
    """The first replicate of the chunk."""
    trajectories: bool


def tasks_of(batches: list[Batch], seed: int, replicates: int, trajectories: int) -> Iterator[Task]:
    for number, batch in enumerate(batches):
        for first in range(0, replicates, batch.layout.chunk):
            yield Task(number, seed, first, first < trajectories)


def run_task(batch: Batch, task: Task) -> dict[str, np.ndarray]:
    """The results of one chunk, each as [procedure, replicate, ...], and its benchmarks as [replicate, ...]."""
    worlds = worlds_of(batch.truth, task.seed, task.first, batch.layout.chunk)
    shared = jax.device_put(worlds) if batch.layout.devices == 1 else worlds
    outcomes = [loop.compile()(shared, one) for loop, one in zip(batch.programs()[1:], batch.procedures)]
    result = {
        name: np.stack(values)
        for name, values in zip(Outcome._fields, zip(*outcomes))
        if task.trajectories or name != "trajectories"
    }
    start = worlds.start.spawned[:, -1].sum(axis=-1)
    return result | worlds.benchmarks._asdict() | {"start": np.asarray(start)}
