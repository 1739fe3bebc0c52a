"""Running tasks on a Dask cluster.

Dask waits for ever on a task that a worker or the scheduler cannot unpickle. So the work travels as bytes,
inside functions that need nothing but Python, and a worker that cannot open it raises the cause.
"""

import hashlib
import inspect
import itertools
import pickle
import sys
import threading
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING

import numpy as np

from assess.backend.programs import fresh_start
from assess.backend.runtime import one_blas_thread
from assess.backend.stored_programs import source_digest
from assess.errors import InputError
from assess.formats.model_file.functions import lies_in
from assess.formats.storage.saved import versions
from mse.execution.executors import Results, compile_all
from mse.execution.tasks import Batch, Task, run_task

if TYPE_CHECKING:
    from distributed import Client, Future

_OPENING = threading.Lock()


@cache
def fingerprint() -> dict[str, str]:
    """Return the versions and code digest that must be the same on every machine for a seed to give one answer."""
    code = hashlib.sha256("".join(map(source_digest, ("assess", "mse"))).encode()).hexdigest()[:8]
    libraries = {name: version for name, version in versions().items() if name in ("jax", "jaxlib", "numpy", "optax")}
    return libraries | {"Python": "{}.{}".format(*sys.version_info), "yearclass": f"code {code}"}


def packed(batches: list[Batch]) -> bytes:
    """Return the batches as bytes, with the code of users' functions, and of the modules beside them, inside."""
    import cloudpickle

    calls = [getattr(call, "func", call) for batch in batches for call in batch.own_functions()]
    files = {getattr(inspect.getmodule(call), "__file__", None) for call in calls}
    folders = {folder for file in files if file and "-packages" not in file for folder in Path(file).parents}
    folders &= {Path(entry).resolve() for entry in sys.path}
    modules = [module for module in list(sys.modules.values()) if any(lies_in(module, folder) for folder in folders)]
    modules = [m for m in modules if m.__name__ in sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(batches)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"a function of your own cannot be sent to the workers ({error}). Keep open files and locks out of it."
        ) from None
    finally:
        for module in set(modules):
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=2)
def _opened(parcel: bytes) -> list[Batch]:
    """Unpickle the batches on a worker, once for each parcel."""
    fresh_start()
    return pickle.loads(parcel)


def work(parcel: bytes, expected: dict[str, str], task: tuple[int, int, int, bool] | None) -> dict[str, np.ndarray]:
    """Run a task on a worker, or with none only compile. The worker must have the `expected` versions."""
    if other := [
        f"{name} {fingerprint().get(name)}, not {version}"
        for name, version in expected.items()
        if fingerprint().get(name) != version
    ]:
        raise InputError(f"a worker has {'; '.join(other)}. Install the same versions on every machine.")
    try:
        with _OPENING:
            batches = _opened(parcel)
    except Exception as error:
        raise InputError(
            f"a worker cannot load a function of your own ({type(error).__name__}: {error}). Install what it imports "
            "on every machine."
        ) from None
    one_blas_thread()
    if task is None:
        compile_all(batches)
        return {}
    return run_task(batches[task[0]], Task(*task))


def _portable() -> Callable[..., object]:
    """Return `work` in a form that any Python can unpickle. That form gives the cause as text if it cannot run."""

    def call(*arguments: object) -> object:
        try:
            from importlib import import_module

            installed = import_module("mse.execution.cluster")
        except Exception as error:
            return f"a worker cannot import this yearclass ({error}). Install the same version on every machine."
        try:
            return installed.work(*arguments)
        except installed.InputError as error:
            return str(error)

    # In a namespace of its own, so that pickling it names no module of this package.
    return FunctionType(call.__code__, {"__builtins__": __builtins__, "__name__": "__main__"}, "yearclass")


class Cluster:
    """This executor runs tasks on Dask workers. The scheduler reruns the tasks of a worker that dies."""

    def __init__(self, batches: list[Batch], scheduler: "str | Client") -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. Install yearclass with the extra "cluster".') from None
        parcel, self.distributed, self.owns_client = packed(batches), distributed, isinstance(scheduler, str)
        try:
            self.client = (
                distributed.Client(scheduler, timeout=10, set_as_default=False)
                if isinstance(scheduler, str)
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: no scheduler answers ({error}). Check the address, as in tcp://host:8786."
            ) from None
        # As the result of a task, and not as scattered data, it can be made again if its worker dies.
        self.parcel, self.call = self.client.submit(bytes, parcel, pure=False), _portable()

    def _submit(self, task: Task | None, **options: object) -> "Future":
        """Send a task to the scheduler, or with None a request to compile."""
        return self.client.submit(self.call, self.parcel, fingerprint(), task and tuple(task), pure=False, **options)

    def _result(self, future: "Future") -> dict[str, np.ndarray]:
        """Wait for a task's results, and raise as an `InputError` any cause that the worker gave in their place."""
        if isinstance(result := future.result(), str):
            raise InputError(result)
        return result

    def compile(self) -> None:
        """Check and compile on the workers that are there now. Those that join later do so at their first task."""
        for future in [self._submit(None, workers=[a], allow_other_workers=True) for a in self.client.nthreads()]:
            self._result(future)

    def run(self, tasks: Iterable[Task]) -> Results:
        """Yield each task with its results as it finishes, keeping four tasks in flight for each worker thread."""
        waiting = iter(tasks)
        running: dict[Future, Task] = {}
        finished = self.distributed.as_completed(loop=self.client.loop)
        try:
            while True:
                room = 4 * max(sum(self.client.nthreads().values()), 1) - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    future = self._submit(task, retries=2)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                for future in finished.next_batch():
                    result = self._result(future)
                    yield running.pop(future), result
        finally:
            self.client.cancel(list(running))

    def close(self) -> None:
        """Close the Dask client, unless the caller supplied it."""
        if self.owns_client:
            self.client.close()
