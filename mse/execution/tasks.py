"""A study's work, cut into tasks that any thread or worker can run."""

import hashlib
import io
import pickle
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from types import FunctionType
from typing import NamedTuple, cast

import jax
import numpy as np

from assess.advice.rules.harvest_control import HarvestControl, SharedControl, without_rule
from assess.backend.programs import Program, identity_of, program
from assess.model.spec.document import Function
from mse.execution.programs import (
    ChunkLayout,
    Outcome,
    is_small_run,
    layout_for,
    loop_chunk,
    world_program,
    world_shapes,
    worlds_of,
)
from mse.execution.specimens import distances, examining_program
from mse.management.estimators import Refit
from mse.management.procedure import Procedure
from mse.operating.generate import Truth
from mse.simulation.metrics import Scoring
from mse.study.plan import Plan

PROCEDURES_PER_TASK = 64
"""Procedures without refits are so quick that many share one drawing of the worlds."""


class _FunctionSearch(pickle.Pickler):
    """This finds users' functions wherever they lie among static fields, by going through those as pickling would."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.functions = list[Callable[..., object]]()

    def persistent_id(self, value: object) -> bool | None:
        """Note `value` if it is a user's function, and keep the pickler from looking inside any function or class."""
        if isinstance(value, Function) and value.call:
            self.functions.append(value.call)
        return isinstance(value, Function | FunctionType | type) or None


class Batch(NamedTuple):
    """A batch is a scenario, and the management procedures that one task runs on its worlds."""

    scenario: int
    positions: tuple[int, ...]
    truth: Truth
    procedures: tuple[Procedure, ...]
    scoring: Scoring
    layout: ChunkLayout
    small_run: bool = True
    alike: tuple[HarvestControl, ...] = ()
    """The controls that share its compiled loop."""

    def as_run(self) -> list[Procedure]:
        """Return the batch's procedures, each in the form that shares a program with those `alike`."""
        if not self.alike:
            return list(self.procedures)
        shared = (
            cast(HarvestControl, SharedControl.among(procedure.control, self.alike)) for procedure in self.procedures
        )
        return [replace(procedure, control=control) for procedure, control in zip(self.procedures, shared)]

    def _loop(self, procedure: Procedure) -> tuple[Callable[..., Outcome], tuple[object, ...], tuple[object, ...]]:
        """Return the function, static arguments and traced arguments of a procedure's closed loop."""
        worlds = world_shapes(self.truth, self.layout.chunk, self.small_run)
        return loop_chunk, (self.scoring, self.layout), (worlds, procedure)

    def loop_program(self, procedure: Procedure) -> Program:
        """Return the program that runs and scores one procedure on a chunk of worlds."""
        return program(*self._loop(procedure))

    def programs(self) -> Iterator[Program]:
        """Yield every program that the batch runs. Each is traced only when it is asked for."""
        yield world_program(self.truth, self.small_run)
        for procedure in self.as_run():
            yield (loop := self.loop_program(procedure))
            if isinstance(procedure.estimator, Refit):
                yield examining_program(procedure.estimator, loop.shapes.kept_refit, self.small_run)

    def own_functions(self) -> list[Callable[..., object]]:
        """Return the code of each rule, metric, curve and likelihood that the user wrote."""
        search = _FunctionSearch()
        search.dump((jax.tree.structure((self.truth, self.procedures)), self.scoring))
        return search.functions

    def fingerprint(self) -> str:
        """Return a digest of all the code and numbers that the results depend on, apart from the seed."""
        # Taken from its own procedures, so that a run with other rules beside them finds the same checkpoints.
        identities = [identity_of(*self._loop(procedure)) if self.alike else None for procedure in self.procedures]
        code = [
            identity or self.loop_program(procedure).digest for identity, procedure in zip(identities, self.procedures)
        ]
        digest = hashlib.sha256(" ".join([world_program(self.truth, self.small_run).digest, *code]).encode())
        for leaf in jax.tree.leaves((self.truth, self.procedures)):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        return digest.hexdigest()


def batches_of(plan: Plan, replicates: int, width: int | None) -> list[Batch]:
    """Divide the work into batches by scenario: each refitted procedure alone, and the quick ones in groups."""
    batches = []
    for s, (name, operating) in enumerate(plan.scenarios.items()):
        managed = [plan.managed[name, procedure] for procedure in plan.procedures]
        quick = [p for p, procedure in enumerate(managed) if procedure.refitted is None]
        groups = [quick[i : i + PROCEDURES_PER_TASK] for i in range(0, len(quick), PROCEDURES_PER_TASK)]
        for group in groups + [[p] for p, procedure in enumerate(managed) if procedure.refitted is not None]:
            layout = layout_for(managed[group[0]], operating.form, replicates, width)
            batches.append(
                Batch(
                    scenario=s,
                    positions=tuple(group),
                    truth=operating.truth,
                    procedures=tuple(managed[p] for p in group),
                    scoring=plan.scoring[name],
                    layout=layout,
                )
            )
    small = is_small_run(batches[0].truth.form, len(batches) * replicates)
    return _sharing_loops([batch._replace(small_run=small) for batch in batches])


def _sharing_loops(batches: list[Batch]) -> list[Batch]:
    """Let batches with refits that differ only in their built-in rules share one loop, which is slow to compile."""
    groups: dict[Hashable, list[int]] = {}
    for number, batch in enumerate(batches):
        if (procedure := batch.procedures[0]).refitted is not None and not batch.own_functions():
            groups.setdefault(
                jax.tree.structure(replace(procedure, control=without_rule(procedure.control))), []
            ).append(number)
    for numbers in groups.values():
        alike = SharedControl.kinds([batches[number].procedures[0].control for number in numbers])
        for number in numbers if len(alike) > 1 else ():
            batches[number] = batches[number]._replace(alike=alike)
    return batches


class Task(NamedTuple):
    """A task is one chunk of replicates of one batch, and says whether their trajectories are kept."""

    batch: int
    seed: int
    first: int
    """The first replicate of the chunk."""
    trajectories: bool


def tasks_of(batches: list[Batch], seed: int, replicates: int, trajectories: int) -> Iterator[Task]:
    """Yield a task for each chunk of each batch. Chunks with any of the first `trajectories` replicates keep theirs."""
    for number, batch in enumerate(batches):
        for first in range(0, replicates, batch.layout.chunk):
            yield Task(batch=number, seed=seed, first=first, trajectories=first < trajectories)


def run_task(batch: Batch, task: Task) -> dict[str, np.ndarray]:
    """Run one chunk, and return each result as [procedure, replicate, ...] and its benchmarks as [replicate, ...]."""
    worlds = worlds_of(batch.truth, task.seed, task.first, batch.layout.chunk, batch.small_run)
    shared = jax.device_put(worlds) if batch.layout.devices == 1 < len(batch.procedures) else worlds
    outcomes = [batch.loop_program(procedure).compile()(shared, procedure) for procedure in batch.as_run()]
    left_out = ("kept_refit",) if task.trajectories else ("kept_refit", "trajectories")
    result = {name: np.stack(values) for name, values in zip(Outcome._fields, zip(*outcomes)) if name not in left_out}
    if isinstance(estimator := batch.procedures[0].estimator, Refit):
        result["distances"] = distances(estimator, outcomes[0].kept_refit, task.first, batch.small_run)[None]
    start = np.asarray(worlds.start.recent_ssb)[:, -1].sum(axis=-1)
    return result | worlds.benchmarks._asdict() | {"start": start}
