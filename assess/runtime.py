"""Process-wide settings for JAX, and running compiled code on every core."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# XLA compiles a loop that touches fewer bytes than this into one kernel. Its default of 1 kB leaves
# the loops over years and over steps to an interpreter, which doubles the cost of a gradient.
_LOOP_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5000000"


def configure() -> None:
    """Turn on float64, the compilation cache and the CPU settings that small models need."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_LOOP_FLAG}".strip()
    import jax

    from assess import stored_programs
    from assess.compile_cache import use_cache

    jax.config.update("jax_enable_x64", True)
    # Each calling thread then runs its own computation, so a thread for each core fills the machine.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    folder = _cache_folder()
    if folder and not jax.config.values["jax_compilation_cache_dir"]:
        use_cache(folder)
        stored_programs.use_store(folder)
    stored_programs.watch("assess")


def _cache_folder() -> str | None:
    from platformdirs import user_cache_dir

    folder = os.environ.get("YEARCLASS_CACHE", user_cache_dir("yearclass"))
    if folder in ("", "off"):
        return None
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def allow_dask() -> None:
    """Undo the command line's hiding of Dask, before a cluster is reached or a user's code is run."""
    for name in ("dask", "distributed"):
        if sys.modules.get(name) is None:
            sys.modules.pop(name, None)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread: its own threads slow small factorisations threefold."""
    return _thread_pools().limit(limits=1, user_api="blas")


def on_all_cores(function: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> list[R]:
    """Map `function` over `items` with a thread for each core, keeping their order."""
    pool = ThreadPoolExecutor(workers or cores())
    try:
        with one_blas_thread():
            return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def meanwhile(*jobs: Callable[[], object]) -> Iterator[None]:
    """Compile, in another thread, what will soon be needed. An error there comes again when the program is called.

    The block waits for the jobs at its end, but not if it fails or is interrupted.
    """
    pool = ThreadPoolExecutor(1)
    try:
        started = [pool.submit(job) for job in jobs]
        yield
        wait(started)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
