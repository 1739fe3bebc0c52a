"""Running tasks on a Dask cluster.

Dask waits for ever on a task that a worker or the scheduler cannot unpickle. So the work travels as bytes,
inside functions that need nothing but Python, and a worker that cannot open it raises the cause.
"""

import hashlib
import inspect
import pickle
import queue
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from math import inf
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, NamedTuple

from assess.backend.programs import fresh_start
from assess.backend.runtime import one_blas_thread
from assess.backend.stored_programs import source_digest
from assess.errors import InputError
from assess.formats.model_file.functions import lies_in
from assess.formats.storage.saved import versions
from assess.progress import Work, progress
from mse.execution.backlog import Backlog
from mse.execution.compiling import compile_all
from mse.execution.executors import TASKS_ON_DEVICES, Results
from mse.execution.tasks import Arrays, Batch, Task, programs_of, run_task

if TYPE_CHECKING:
    from distributed import Client, Future

_OPENING = threading.Lock()
_PAUSE = 0.5
"""The seconds between looks at which workers there are."""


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


class Capacity(NamedTuple):
    """This is a worker's own account of the tasks that suit its hardware."""

    chunks: list[int]
    """The size of its chunks, by batch."""
    on_devices: bool


def _capacity(batches: list[Batch]) -> Capacity:
    """Return the capacity of the worker that runs this."""
    layouts = [batch.layout for batch in batches]
    return Capacity(
        chunks=[layout.chunk for layout in layouts], on_devices=any(layout.is_on_devices() for layout in layouts)
    )


def _compile(batches: list[Batch], topic: str, numbers: list[int]) -> Capacity:
    """Compile these batches on a worker, publish the progress under `topic`, and return the worker's capacity."""
    from distributed import get_worker

    worker, tracers = get_worker(), programs_of([batches[number] for number in numbers])
    compile_all(tracers, lambda *state: worker.log_event(topic, [worker.address, *state]))
    return _capacity(batches)


def _run(batches: list[Batch], task: Task) -> Arrays | Capacity:
    """Run a task on a worker. If Dask has brought it one that was cut for other hardware, return its capacity."""
    batch = batches[task.batch]
    return run_task(batch, task) if task.chunk == batch.layout.chunk else _capacity(batches)


def work(parcel: bytes, expected: dict[str, str], request: tuple) -> Arrays | Capacity:
    """Compile or run a task on a worker, as the request's first word says. It must have the `expected` versions."""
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
    verb, *details = request
    return _compile(batches, *details) if verb == "compile" else _run(batches, Task(*details))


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


class _WorkersCompiling:
    """This shows the compiling of the worker that is furthest behind."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._counts: dict[str, tuple[int, int]] = {}
        self._dues: dict[str, float] = {}

    def hear(self, event: tuple[float, tuple[str, int, int, float | None]]) -> None:
        """Take in one worker's count of programs done, their total, and its seconds left if it knows them."""
        (address, done, total, seconds), now = event[1], time.monotonic()
        self._counts[address], self._dues[address] = (done, total), inf if seconds is None else now + seconds
        left = max(self._dues.values()) - now
        self._work.report(*min(self._counts.values()), left if left < inf else None)


class Cluster:
    """This executor runs tasks on Dask workers, cutting each to the size that its worker asks for.

    The scheduler moves the tasks of a worker that dies or falls behind. A worker with other hardware hands them back.
    """

    def __init__(self, batches: list[Batch], scheduler: "str | Client") -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. Install yearclass with the extra "cluster".') from None
        parcel, self.owns_client = packed(batches), isinstance(scheduler, str)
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
        self._topic = f"yearclass-{uuid.uuid4().hex}"
        self._threads: dict[str, int] = {}
        self._capacities: dict[str, Capacity] = {}
        self._sent: dict[Future, tuple[str, Task | None]] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def _submit(self, address: str, task: Task | None, numbers: Sequence[int] = ()) -> None:
        """Send a worker a task, or with None a request to compile some batches. Dask may move either to another."""
        request = ("run", *task) if task else ("compile", self._topic, list(numbers))
        options = {"workers": [address], "allow_other_workers": True, "retries": 2 if task else 0, "pure": False}
        future = self.client.submit(self.call, self.parcel, fingerprint(), request, **options)
        self._sent[future] = address, task
        future.add_done_callback(self._finished.put)

    def _replies(self) -> Iterator[tuple[Task | None, Arrays | Capacity]]:
        """Yield the replies that have come, after waiting a moment for one. Raise any cause that a worker gave."""
        futures = []
        with suppress(queue.Empty):
            futures.append(self._finished.get(timeout=_PAUSE))
            while True:
                futures.append(self._finished.get_nowait())
        for future in futures:
            if isinstance(reply := future.result(), str):
                raise InputError(reply)
            if isinstance(reply, Capacity):
                self._note_capacity(future, reply)
            yield self._sent.pop(future)[1], reply

    def _note_capacity(self, future: "Future", capacity: Capacity) -> None:
        """Note the capacity of the worker that ran `future`, under the scheduler's address for it.

        The worker itself may know another address. It is put first, so a task that it refused does not come back.
        """
        for address in self.client.who_has([future]).get(future.key, ()):
            self._capacities.pop(address, None)
            self._capacities = {address: capacity} | self._capacities

    def _greet_new_workers(self, numbers: list[int]) -> None:
        """See which workers there are, and ask each new one to compile these batches and give its capacity."""
        self._threads = self.client.nthreads()
        self._capacities = {address: known for address, known in self._capacities.items() if address in self._threads}
        asked = {address for address, task in self._sent.values() if task is None}
        for address in self._threads.keys() - self._capacities.keys() - asked:
            self._submit(address, None, numbers)

    def _hand_out(self, backlog: Backlog) -> None:
        """Give each worker in turn a task of its own size, until each has two for every thread or for its devices."""
        held = Counter(address for address, _ in self._sent.values())
        room = {
            address: (TASKS_ON_DEVICES if capacity.on_devices else 2 * self._threads.get(address, 0)) - held[address]
            for address, capacity in self._capacities.items()
        }
        for turn in range(max(room.values(), default=0)):
            for address in (address for address in room if room[address] > turn):
                capacity = self._capacities[address]
                if (task := backlog.next_task(capacity.chunks, fullest=capacity.on_devices)) is None:
                    return
                self._submit(address, task)

    def compile(self, numbers: list[int]) -> None:
        """Wait for a worker, and compile these batches on all that are then there. Others do so when they join."""
        with progress("Waiting for a worker"):
            while not self.client.nthreads():
                time.sleep(_PAUSE)
        with progress("Compiling on the workers", unit="programs") as work:
            self.client.subscribe_topic(self._topic, _WorkersCompiling(work).hear)
            try:
                self._greet_new_workers(numbers)
                while self._sent:
                    list(self._replies())
            finally:
                self.client.unsubscribe_topic(self._topic)

    def run(self, backlog: Backlog) -> Results:
        """Yield each task with its results as it finishes. Workers may come and go meanwhile."""
        next_look = 0.0
        while backlog.batches() or any(task for _, task in self._sent.values()):
            if time.monotonic() >= next_look:
                self._greet_new_workers(backlog.batches())
                next_look = time.monotonic() + _PAUSE
            self._hand_out(backlog)
            for task, reply in self._replies():
                if task and isinstance(reply, Capacity):
                    backlog.put_back(task)
                elif task and not isinstance(reply, Capacity):
                    yield task, reply

    def close(self) -> None:
        """Cancel what is unfinished, and close the Dask client unless the caller supplied it."""
        with suppress(OSError, RuntimeError):  # the scheduler may be gone
            self.client.cancel(list(self._sent))
        if self.owns_client:
            self.client.close()
