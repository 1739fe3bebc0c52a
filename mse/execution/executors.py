"""Running tasks on this machine's cores or devices."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
import numpy as np

from assess.backend.programs import Program
from assess.backend.runtime import cores, on_all_cores, one_blas_thread
from mse.execution.tasks import Batch, Task, run_task

Results = Iterator[tuple[Task, dict[str, np.ndarray]]]


def compile_all(batches: list[Batch]) -> None:
    """Compile each program while the next is traced. Those with refits take longest, and go first."""
    ordered = sorted(batches, key=lambda batch: batch.procedures[0].refitted is None)
    on_all_cores(Program.compile, _each_once(program for batch in ordered for program in batch.programs()))


def _each_once(programs: Iterable[Program]) -> Iterator[Program]:
    """Yield each distinct program, the first time that it comes."""
    seen = set[Program]()
    for program in programs:
        if program not in seen:
            seen.add(program)
            yield program


class Local:
    """This executor runs tasks on a thread for each core.

    Devices share out each chunk, so they are fed by one thread.
    """

    def __init__(self, batches: list[Batch], workers: int | None) -> None:
        on_devices = jax.default_backend() != "cpu" or any(batch.layout.devices > 1 for batch in batches)
        self.batches, self.workers = batches, 1 if on_devices else workers or cores()

    def compile(self) -> None:
        """Compile the programs of every batch."""
        compile_all(self.batches)

    def run(self, tasks: Iterable[Task]) -> Results:
        """Yield results as they finish. Few tasks are in flight, so memory stays flat."""
        pool, waiting = ThreadPoolExecutor(self.workers), iter(tasks)
        running: dict[Future[dict[str, np.ndarray]], Task] = {}
        try:
            with one_blas_thread():
                while True:
                    for task in itertools.islice(waiting, 2 * self.workers - len(running)):
                        running[pool.submit(run_task, self.batches[task.batch], task)] = task
                    if not running:
                        return
                    # The timeout lets Ctrl-C through on Windows.
                    for future in wait(running, 1.0, FIRST_COMPLETED).done:
                        yield running.pop(future), future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        """Do nothing, since each run closes its own threads."""
        pass
