"""A study's work, cut into tasks that any thread or worker can run."""

import hashlib
import io
import pickle
import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import partial
from types import FunctionType
from typing import NamedTuple, cast

import jax
import numpy as np

from assess.advice.rules.harvest_control import HarvestControl, SharedControl, without_rule
from assess.backend.devices import on_accelerator
from assess.backend.programs import Program, identity_of, program, signature
from assess.backend.runtime import cores
from assess.model.spec.document import Function
from mse.execution.programs import (
    BY_NAME,
    ChunkLayout,
    Outcome,
    is_small_run,
    layout_for,
    layout_on_a_core,
    loop_chunk,
    world_program,
    world_program_on_a_core,
    world_shapes,
    worlds_of,
)
from mse.execution.specimens import distances, examining_program
from mse.management.estimators import Refit
from mse.management.procedure import Procedure
from mse.operating.generate import Truth
from mse.simulation.metrics import Scoring
from mse.study.plan import Plan

Arrays = dict[str, np.ndarray]
PROCEDURES_PER_TASK = 64
"""Procedures without refits are so quick that many share one drawing of the worlds."""
_DEVICES = threading.Lock()
"""A chunk is sized to the devices' memory, so they run one at a time."""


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
    replicates: int
    width: int | None
    """The replicates side by side on each device, if the user chose that."""
    small_run: bool = True
    alike: tuple[HarvestControl, ...] = ()
    """The controls that share its compiled loop."""

    @property
    def layout(self) -> ChunkLayout:
        """Return the layout for the hardware of the process that asks, which on a cluster is a worker."""
        return layout_for(self.procedures[0], self.truth.form, self.replicates, self.width)

    def as_run(self) -> list[Procedure]:
        """Return the batch's procedures, each in the form that shares a program with those `alike`."""
        if not self.alike:
            return list(self.procedures)
        return [one.with_control(SharedControl.among(one.control, self.alike)) for one in self.procedures]

    def loop_program(self, procedure: Procedure, layout: ChunkLayout) -> Program:
        """Return the program that runs and scores one procedure on a chunk of worlds."""
        worlds = world_shapes(self.truth, layout.chunk, self.small_run)
        return program(loop_chunk, (self.scoring, layout), (worlds, procedure))

    def _examining_program(self, procedure: Procedure, layout: ChunkLayout) -> Program:
        """Return the program that examines a refit which the procedure's loop has kept."""
        kept = self.loop_program(procedure, layout).shapes.kept_refit
        return examining_program(cast(Refit, procedure.estimator), kept, self.small_run)

    def programs(self) -> dict[Hashable, Callable[[], Program]]:
        """Return a function that traces each of the batch's programs, under a key that is known without tracing."""
        truth, layout = signature(self.truth), self.layout
        tracers: dict[Hashable, Callable[[], Program]] = {truth: partial(world_program, self.truth, self.small_run)}
        for procedure in self.as_run():
            loop = truth, self.scoring, layout, signature(procedure)
            tracers[loop] = partial(self.loop_program, procedure, layout)
            if isinstance(procedure.estimator, Refit):
                tracers[loop, "examining"] = partial(self._examining_program, procedure, layout)
        return tracers

    def own_functions(self) -> list[Callable[..., object]]:
        """Return the code of each rule, metric, curve and likelihood that the user wrote."""
        search = _FunctionSearch()
        search.dump((jax.tree.structure((self.truth, self.procedures)), self.scoring))
        return search.functions

    def _code_digest(self) -> str:
        """Return a digest of what the batch computes, whatever the layout and whichever rules share its loop.

        yearclass's own code is known by its source. A user's function can read anything, so it has to be traced.
        """
        arguments = self.truth, self.procedures
        if not self.own_functions() and (identity := identity_of(loop_chunk, (self.scoring,), arguments)):
            return identity
        loops = [self.loop_program(procedure, layout_on_a_core(procedure)) for procedure in self.procedures]
        return " ".join(traced.digest for traced in (world_program_on_a_core(self.truth, self.small_run), *loops))

    def fingerprint(self) -> str:
        """Return a digest of all the code and numbers that the results depend on, apart from the seed."""
        digest = hashlib.sha256(self._code_digest().encode())
        for leaf in jax.tree.leaves((self.truth, self.procedures)):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        return digest.hexdigest()


def batches_of(plan: Plan, replicates: int, width: int | None) -> list[Batch]:
    """Divide the work into batches by scenario: each refitted procedure alone, and the quick ones in groups.

    Those with refits come first. They take longest to compile and to run, and so also say most about the time left.
    """
    batches = []
    for s, (name, operating) in enumerate(plan.scenarios.items()):
        managed = [plan.procedure(name, procedure) for procedure in plan.procedures]
        quick = [p for p, procedure in enumerate(managed) if procedure.refitted is None]
        groups = [quick[i : i + PROCEDURES_PER_TASK] for i in range(0, len(quick), PROCEDURES_PER_TASK)]
        for group in groups + [[p] for p, procedure in enumerate(managed) if procedure.refitted is not None]:
            batches.append(
                Batch(
                    scenario=s,
                    positions=tuple(group),
                    truth=operating.truth,
                    procedures=tuple(managed[p] for p in group),
                    scoring=plan.scoring[name],
                    replicates=replicates,
                    width=width,
                )
            )
    batches.sort(key=lambda batch: batch.procedures[0].refitted is None)
    small = is_small_run(batches[0].truth.form, len(batches) * replicates)
    return _sharing_loops([batch._replace(small_run=small) for batch in batches])


def _sharing_loops(batches: list[Batch]) -> list[Batch]:
    """Let batches with refits that differ only in their built-in rules share one loop, which is slow to compile."""
    groups: dict[Hashable, list[int]] = {}
    for number, batch in enumerate(batches):
        if (procedure := batch.procedures[0]).refitted is not None and not batch.own_functions():
            groups.setdefault(jax.tree.structure(procedure.with_control(without_rule(procedure.control))), []).append(
                number
            )
    for numbers in groups.values():
        alike = SharedControl.kinds([batches[number].procedures[0].control for number in numbers])
        for number in numbers if len(alike) > 1 else ():
            batches[number] = batches[number]._replace(alike=alike)
    return batches


def programs_of(batches: list[Batch]) -> list[Callable[[], Program]]:
    """Return a function that traces each program of these batches, leaving out those that are plainly repeats."""
    return list({key: trace for batch in batches for key, trace in batch.programs().items()}.values())


class Task(NamedTuple):
    """A task is one chunk of replicates of one batch."""

    batch: int
    seed: int
    first: int
    """The first replicate of the chunk."""
    chunk: int
    """The number of its replicates, which is that of the layout that runs it."""
    trajectories: int
    """So many of the study's first replicates keep their trajectories."""
    wanted: tuple[range, ...]
    """The replicates that the study takes from it. The others are known already, or lie past the study's last."""


def run_task(batch: Batch, task: Task) -> Arrays:
    """Run one chunk, and return each result as [procedure, replicate, ...] and its benchmarks as [replicate, ...]."""
    layout = batch.layout
    threads = cores() if layout.devices > 1 and not on_accelerator() else 1
    worlds = worlds_of(batch.truth, task.seed, task.first, task.chunk, batch.small_run, threads)
    with _DEVICES if layout.is_on_devices() else nullcontext():
        shared = jax.device_put(worlds) if layout.devices == 1 < len(batch.procedures) else worlds
        by_procedure = [
            _kept(batch.loop_program(procedure, layout).compile()(shared, procedure), procedure, task, batch.small_run)
            for procedure in batch.as_run()
        ]
    examples = {name: values for arrays in by_procedure for name, values in arrays.items()}
    result = {
        name: np.stack([arrays[name] if name in arrays else np.full_like(like, np.nan) for arrays in by_procedure])
        for name, like in examples.items()
    }
    start = np.asarray(worlds.start.recent_ssb)[:, -1].sum(axis=-1)
    return result | worlds.benchmarks._asdict() | {"start": start}


def _kept(outcome: Outcome, procedure: Procedure, task: Task, small_run: bool) -> Arrays:
    """Copy from the device what a task keeps of one procedure's outcome, and examine some of any refits."""
    made = {name: values for name, values in outcome._asdict().items() if values is not None and name != "kept_refit"}
    arrays = {name: np.asarray(values) for name, values in made.items()}
    for name in arrays.keys() & {"trajectories", *BY_NAME}:
        arrays[name] = arrays[name][: max(task.trajectories - task.first, 0)].copy()
    if isinstance(procedure.estimator, Refit) and outcome.kept_refit is not None:
        arrays["distances"] = distances(procedure.estimator, outcome.kept_refit, task.first, small_run)
    return arrays
