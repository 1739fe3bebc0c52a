"""Process-wide settings for JAX, and running compiled code on every core."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from assess.backend.compile_cache import users_cache
from assess.backend.unstable import set_if_known
from assess.backend.xla_flags import add_loop_flag

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")


def configure() -> None:
    """Turn on float64, the store of compiled programs and the CPU settings that small models need."""
    add_loop_flag(store := users_cache())
    import jax

    from assess.backend import stored_programs

    jax.config.update("jax_enable_x64", True)
    # Each calling thread then runs its own computation, so a thread for each core fills the machine.
    set_if_known("jax_cpu_enable_async_dispatch", False)
    stored_programs.use_store(store)
    stored_programs.watch("assess")


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _thread_pools() -> "ThreadpoolController":
    """Return the controller of the numerical libraries' thread pools, with SciPy's LAPACK among them."""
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


@cache
def _shared_threads() -> ThreadPoolExecutor:
    """Return the one pool that all calls of `on_shared_cores` use."""
    return ThreadPoolExecutor(cores())


def on_shared_cores(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map `function` over `items` as `on_all_cores` does, but with no more threads if many callers do so at once.

    The `function` must not call this again, or it would wait for itself.
    """
    return list(_shared_threads().map(function, items))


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
