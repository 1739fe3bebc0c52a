"""Running a study."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from assess.limits import check_limit, check_whole
from assess.model.spec.plain_values import takes_arrays
from assess.progress import progress
from mse.commands.results import Results
from mse.execution.backlog import Backlog
from mse.execution.checkpoints import Checkpoints
from mse.execution.cluster import Cluster
from mse.execution.executors import Local
from mse.execution.tasks import Arrays, Batch, Task, batches_of
from mse.results.collect import Collector
from mse.study.loading import StudySource, load_study
from mse.study.plan import plan

if TYPE_CHECKING:
    from distributed import Client

TRAJECTORY_CELLS, MOST_TRAJECTORIES = 2_000_000, 200
"""By default, trajectories are kept for as many replicates as fit in this many scenario-procedure-area-years."""


@takes_arrays(tables=("study",))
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
        checkpoints: a folder for finished chunks. A run takes from there any of its replicates that it
            finds, whatever hardware or `width` ran them.
        scheduler: a Dask `Client`, or a scheduler's address.
        workers: threads on this machine. The default is one for each core.
        width: replicates side by side on each device. By default each worker chooses for its own hardware.
            No more are laid out than there are replicates.

    Example:
        >>> mse.run("cisco-policies", replicates=100).performance  # doctest: +SKIP
    """
    check_whole("seed", seed)
    loaded = load_study(study, changes).as_tuned()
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
    ready = plan(loaded, *names)
    batches = batches_of(ready, replicates, width)
    collector = Collector(ready, replicates, min(kept, replicates))
    backlog = Backlog(len(batches), seed, replicates, kept)
    with closing(Local(batches, workers) if scheduler is None else Cluster(batches, scheduler)) as executor:
        timing = _execute(executor, batches, backlog, collector, checkpoints)
    return Results(collector.results(timing, seed, batches[0].small_run))


def _execute(
    executor: Local | Cluster,
    batches: list[Batch],
    backlog: Backlog,
    collector: Collector,
    checkpoints: str | Path | None,
) -> dict[str, float]:
    """Collect what the checkpoints hold, compile for the rest and run it, and return the summary's timings."""

    def collect(task: Task, result: Arrays) -> None:
        for replicates in task.wanted:
            collector.add(batches[task.batch], task.first, result, replicates)

    started, resumed = time.perf_counter(), 0
    store = None if checkpoints is None else Checkpoints(Path(checkpoints), batches, backlog.seed)
    for task, result in store.resume(backlog) if store else ():
        collect(task, result)
        resumed += 1
    if backlog.batches():
        executor.compile(backlog.batches())
    compiled, costs = time.perf_counter(), [_cost(batch) for batch in batches]
    total = sum(cost * backlog.count(number) for number, cost in enumerate(costs))
    with progress(f"Running {collector.plan.study.spec.name}", total) as advance:
        for task, result in executor.run(backlog):
            if store:
                store.write(task, result)
            collect(task, result)
            advance(costs[task.batch] * sum(map(len, task.wanted)))
    loop_seconds = time.perf_counter() - compiled
    return {"loop_seconds": loop_seconds, "compile_seconds": compiled - started, "resumed_chunks": resumed}


def _cost(batch: Batch) -> int:
    """Return the work in one replicate of a batch, for the progress bar. A refit counts for 100 years without one."""
    refits = sum(int(procedure.assessed.sum()) for procedure in batch.procedures if procedure.refitted is not None)
    return len(batch.procedures) * batch.truth.form.years + 100 * refits
