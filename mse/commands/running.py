"""Running a study."""

import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from assess.limits import check_limit, check_whole
from assess.progress import progress
from mse.commands.results import Results
from mse.execution.checkpoints import Checkpoints
from mse.execution.cluster import Cluster
from mse.execution.executors import Local
from mse.execution.tasks import Batch, Task, batches_of, tasks_of
from mse.results.collect import Collector
from mse.study.loading import StudySource, load_study
from mse.study.plan import plan

if TYPE_CHECKING:
    from distributed import Client

TRAJECTORY_CELLS, MOST_TRAJECTORIES = 2_000_000, 200
"""By default, trajectories are kept for as many replicates as fit in this many scenario-procedure-area-years."""


def run(
    study: StudySource,
    *,
    replicates: int | None = None,
    scenarios: Sequence[str] | None = None,
    procedures: Sequence[str] | None = None,
    changes: Mapping[str, object] | None = None,
    seed: int = 0,
    checkpoints: str | Path | None = None,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    width: int | None = None,
) -> Results:
    """Run each management procedure against each scenario (operating model) in closed loop.

    Args:
        study: a study file, an example's name, a dictionary with the keys of a study file, or a fit or
            a posterior (or its saved file), which gets a default set of procedures with refits.
        replicates: in place of the study's own number.
        scenarios: names to run, or `["all"]`. The default is those that are not optional.
        procedures: names to run, chosen as for `scenarios`. A family's name chooses all its members.
        changes: new values by dotted key, such as `{"procedure.interval": 2}`. None removes a key.
        seed: every procedure meets the same futures for a seed, however the work is split.
        checkpoints: a folder for finished chunks. A run that finds its own chunks there skips them.
        scheduler: a Dask `Client`, or a scheduler's address.
        workers: threads on this machine. The default is one for each core.
        width: replicates side by side on each device. The default depends on the device, and no more
            are laid out than there are replicates.

    Example:
        >>> mse.run("cisco-policies", replicates=100).performance  # doctest: +SKIP
    """
    check_whole("seed", seed)
    loaded = load_study(study, changes)
    replicates = loaded.spec.replicates if replicates is None else replicates
    for name, count in {"replicates": replicates, "workers": workers, "width": width}.items():
        check_whole(name, 1 if count is None else count, least=1)
    names = loaded.chosen("scenario", scenarios), loaded.chosen("procedure", procedures)
    populations = max(len(loaded.scenarios[name].populations) for name in names[0]) or 1
    cells = len(names[0]) * len(names[1]) * populations
    kept = (
        min(TRAJECTORY_CELLS // (cells * loaded.spec.years), MOST_TRAJECTORIES)
        if loaded.spec.trajectories is None
        else loaded.spec.trajectories
    )
    check_limit("replicates", replicates, loaded.where)
    check_limit(
        "stored metric values",
        cells * (replicates * len(loaded.metrics) + min(kept, replicates) * loaded.spec.years * 8),
        loaded.where,
    )
    with progress("Conditioning"):
        ready = plan(loaded, *names)
    batches = batches_of(ready, replicates, width)
    collector = Collector(ready, replicates, min(kept, replicates))
    executor = Local(batches, workers) if scheduler is None else Cluster(batches, scheduler)
    try:
        started = time.perf_counter()
        with progress("Compiling"):
            store = None if checkpoints is None else Checkpoints(Path(checkpoints), batches)
            executor.compile()
        compiled, resumed = time.perf_counter(), 0
        with progress(
            f"Running {loaded.spec.name}", sum(_size(b) * -(-replicates // b.layout.chunk) for b in batches)
        ) as advance:

            def finish(task: Task, result: dict[str, np.ndarray]) -> None:
                collector.add(batches[task.batch], task.first, result)
                advance(_size(batches[task.batch]))

            def pending() -> Iterator[Task]:
                nonlocal resumed
                for task in tasks_of(batches, seed, replicates, kept):
                    if store is None or (result := store.read(task)) is None:
                        yield task
                    else:
                        resumed += 1
                        finish(task, result)

            for task, result in executor.run(pending()):
                if store is not None:
                    store.write(task, result)
                finish(task, result)
    finally:
        executor.close()
    timing = {
        "loop_seconds": time.perf_counter() - compiled,
        "compile_seconds": compiled - started,
        "resumed_chunks": resumed,
    }
    return Results(collector.results(timing, seed, batches[0].small_run))


def _size(batch: Batch) -> int:
    """Return a task's share of the work, for the progress bar. A procedure with refits counts for 100 quick ones."""
    return batch.layout.chunk * sum(1 if procedure.refitted is None else 100 for procedure in batch.procedures)
