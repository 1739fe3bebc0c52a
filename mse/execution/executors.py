"""Running tasks on this machine's cores or devices."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from assess.backend.runtime import cores, one_blas_thread
from assess.progress import progress
from mse.execution.backlog import Backlog
from mse.execution.compiling import compile_all
from mse.execution.tasks import Arrays, Batch, Task, programs_of, run_task

Results = Iterator[tuple[Task, Arrays]]
TASKS_ON_DEVICES = 2
"""Devices share out each chunk. While they run one task, the worlds of another are drawn."""


class Local:
    """This executor runs tasks on a thread for each core, or on this machine's devices."""

    def __init__(self, batches: list[Batch], workers: int | None) -> None:
        self.batches, self.chunks = batches, [batch.layout.chunk for batch in batches]
        on_devices = any(batch.layout.is_on_devices() for batch in batches)
        self.workers = TASKS_ON_DEVICES if on_devices else workers or cores()

    def compile(self, numbers: list[int]) -> None:
        """Compile the programs of the batches with these numbers."""
        with progress("Compiling", unit="programs") as work:
            compile_all(programs_of([self.batches[number] for number in numbers]), work.report)

    def run(self, backlog: Backlog) -> Results:
        """Yield results as they finish. Few tasks are in flight, so memory stays flat."""
        pool = ThreadPoolExecutor(self.workers)
        running: dict[Future[Arrays], Task] = {}
        try:
            with one_blas_thread():
                while True:
                    while len(running) < 2 * self.workers and (task := backlog.next_task(self.chunks)):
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
