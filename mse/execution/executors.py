"""Running tasks on this machine's cores or devices, or on a Dask cluster."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np

from assess.errors import InputError
from assess.programs import fresh_start
from assess.runtime import cores, on_all_cores, one_blas_thread
from mse.execution.tasks import Batch, Task, run_task

Results = Iterator[tuple[Task, dict[str, np.ndarray]]]


def compile_all(batches: list[Batch]) -> None:
    programs = {program for batch in batches for program in batch.programs()}
    on_all_cores(lambda program: program.compile(), programs)


class Local:
    """A thread for each core. Devices share out each chunk, so they are fed by one thread."""

    def __init__(self, batches: list[Batch], workers: int | None) -> None:
        on_devices = jax.default_backend() != "cpu" or any(batch.layout.devices > 1 for batch in batches)
        self.batches, self.workers = batches, 1 if on_devices else workers or cores()

    def compile(self) -> None:
        compile_all(self.batches)

    def run(self, tasks: Iterable[Task]) -> Results:
        """Yield results as they finish. Few tasks are in flight, so memory stays flat."""
        pool, waiting = ThreadPoolExecutor(self.workers), iter(tasks)
        running: dict[Any, Task] = {}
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
        pass


def _compile_remote(parcel: "_Parcel") -> None:
    fresh_start()
    compile_all(parcel.batches)


def _run_remote(batches: list[Batch], task: Task) -> dict[str, np.ndarray]:
    one_blas_thread()
    return run_task(batches[task.batch], task)


class _Parcel:
    """Keeps Dask from searching the batches for tasks."""

    def __init__(self, batches: list[Batch]) -> None:
        self.batches = batches

    def __getitem__(self, number: int) -> Batch:
        return self.batches[number]


class Cluster:
    """Dask workers. The scheduler reruns the tasks of a worker that dies."""

    def __init__(self, batches: list[Batch], scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. Install yearclass with the extra "cluster".') from None
        self.distributed, self.own = distributed, isinstance(scheduler, str)
        try:
            self.client = distributed.Client(scheduler, timeout=10, set_as_default=False) if self.own else scheduler
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: no scheduler answers ({error}). Check the address, as in tcp://host:8786."
            ) from None
        # As the result of a task, and not as scattered data, it can be made again if its worker dies.
        self.batches = self.client.submit(lambda parcel: parcel, _Parcel(batches), pure=False)

    def compile(self) -> None:
        """Compile on the workers that are there now. Those that join later compile at their first task."""
        addresses = list(self.client.nthreads())
        jobs = [
            self.client.submit(_compile_remote, self.batches, workers=[a], allow_other_workers=True, pure=False)
            for a in addresses
        ]
        self.client.gather(jobs)

    def run(self, tasks: Iterable[Task]) -> Results:
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        finished = self.distributed.as_completed(loop=self.client.loop)
        try:
            while True:
                room = 4 * max(sum(self.client.nthreads().values()), 1) - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    future = self.client.submit(_run_remote, self.batches, task, pure=False, retries=2)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                for future in finished.next_batch():
                    result = future.result()
                    yield running.pop(future), result
        finally:
            self.client.cancel(list(running))

    def close(self) -> None:
        if self.own:
            self.client.close()
