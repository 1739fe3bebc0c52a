"""A study's work, cut into tasks that any thread or worker can run."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from assess.model.document import Function
from assess.programs import Program, program
from mse.execution.programs import Layout, loop_chunk, world_program, world_shapes, worlds_of
from mse.management.procedure import ProcedureForm
from mse.metrics import Scoring
from mse.operating.world import WorldForm

PROCEDURES_PER_TASK = 64
"""Procedures without refits are so quick that many share one drawing of the worlds."""


class Batch(NamedTuple):
    """A scenario, and the procedures that one task runs on its worlds."""

    scenario: int
    procedures: tuple[int, ...]
    world_form: WorldForm
    world_data: Any
    forms: tuple[ProcedureForm, ...]
    data: tuple[Any, ...]
    scoring: Scoring
    layout: Layout

    def programs(self) -> list[Program]:
        """The program of the worlds, and then that of each procedure."""
        worlds = world_shapes(self.world_form, self.world_data, self.layout.chunk)
        loops = [
            program(loop_chunk, (self.world_form, form, self.scoring, self.layout), (worlds, data))
            for form, data in zip(self.forms, self.data)
        ]
        return [world_program(self.world_form, self.world_data), *loops]

    def own_functions(self) -> list[Callable[..., object]]:
        """The code of each rule, metric, curve and likelihood that the user wrote."""
        models = [self.world_form.stock, *(form.refit.structure for form in self.forms if form.refit)]
        found: list[object] = [*(form.rule for form in self.forms), *(metric.form for metric in self.scoring.metrics)]
        found += [group.function for model in models for group in model.curves]
        found += [group.distribution.score for model in models for group in model.compositions]
        return [one.call for one in found if isinstance(one, Function) and one.call]

    def fingerprint(self) -> str:
        """A digest of all the code and numbers that the results depend on, apart from the seed."""
        digest = hashlib.sha256(" ".join(one.digest for one in self.programs()).encode())
        for leaf in jax.tree.leaves((self.world_data, self.data)):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        return digest.hexdigest()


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
    worlds = worlds_of(batch.world_form, batch.world_data, task.seed, task.first, batch.layout.chunk)
    shared = jax.device_put(worlds) if batch.layout.devices == 1 else worlds
    outputs = [loop.compile()(shared, data) for loop, data in zip(batch.programs()[1:], batch.data)]
    result: dict[str, Any] = {
        name: np.stack([output[name] for output in outputs])
        for name in outputs[0]
        if task.trajectories or name != "trajectories"
    }
    start = worlds.start.spawned[:, -1].sum(axis=-1)
    return result | worlds.benchmarks._asdict() | {"start": np.asarray(start)}
