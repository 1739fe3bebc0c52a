"""Compiled functions that any thread may call.

JAX's tracing is not safe across threads, but compiling and running are. So tracing takes a lock here,
and several programs can still compile at once.

A user's function may read a constant or a file that has changed since it was traced. So a program that
called one is kept only until `fresh_start`, and is then traced again.
"""

import hashlib
import itertools
import threading
import time
from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial, wraps
from typing import TypeVar, cast

import jax
import numpy as np
from jax.stages import Compiled, Traced

from assess.backend import cpu_code, stored_programs
from assess.backend.devices import on_accelerator
from assess.errors import InputError
from assess.progress import compiling

R = TypeVar("R")
Arguments = tuple[object, ...]
MOST_KEPT = 40
"""Programs kept from one command to the next. Each maps hundreds of memory regions, and Linux allows 65,530."""
ALWAYS_BRIEF = False
"""Whether every program is compiled without optimising. Tests set this, as most run a program only once."""
COMPILING_PER_TRACING = {True: 1.5, False: 3.0}
"""About how many times as long a CPU program takes to compile as to trace, by whether it is brief."""
_USES = itertools.count()
_TRACING = threading.RLock()
_PROGRAMS: dict[Hashable, "Program"] = {}
_MAKING: dict[Hashable, threading.Lock] = {}
_CURRENT = threading.local()
_FORGETTERS: list[Callable[[], None]] = []


def require_float64() -> None:
    """Raise an `InputError` if JAX has been set to float32."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "JAX is set to float32, in which a fit stops short of its optimum and its standard errors are wrong. "
            'Call jax.config.update("jax_enable_x64", True) first.'
        )


def note_own_function() -> None:
    """Mark the program that is being traced as one that calls a user's function."""
    _CURRENT.calls_own = True


def until_fresh_start(function: Callable[..., R]) -> Callable[..., R]:
    """Keep a function's results, but only until the next `fresh_start`."""
    kept = cache(function)
    _FORGETTERS.append(kept.cache_clear)
    return kept


def fresh_start() -> None:
    """Begin a command: refuse float32, and forget old programs and all that came from users' functions."""
    require_float64()
    with _TRACING:
        latest = sorted(_PROGRAMS.copy().items(), key=lambda item: -item[1].last_use)
        for rank, (key, known) in enumerate(latest):
            if known.calls_own or rank >= MOST_KEPT:
                del _PROGRAMS[key]
    for forget in _FORGETTERS:
        forget()


def identity_of(function: Callable[..., object], static: Arguments, arguments: Arguments) -> str | None:
    """Return a digest of what would be traced, without tracing it, or None if that includes a user's code."""
    leaves, tree = jax.tree.flatten(arguments)
    return stored_programs.identity_of((function, static, tree, [str(jax.typeof(a)) for a in leaves]))


def _trace(function: Callable[..., object], static: Arguments, arguments: Arguments) -> Traced:
    """Trace a function. Its unused arguments are kept, so that the program's text says which ones it reads."""
    return jax.jit(partial(function, *static), keep_unused=True).trace(*arguments)


class Program:
    """One function with its static arguments, for one set of shapes. A `brief` one compiles fast and runs slowly."""

    def __init__(self, function: Callable[..., object], static: Arguments, arguments: Arguments, brief: bool) -> None:
        require_float64()
        self._compiling, self.last_use = threading.Lock(), next(_USES)
        self._identity = identity_of(function, static, arguments)
        self._shortcut = stored_programs.key_of("shortcut", self._identity and f"{self._identity} {brief}")
        self._compiled = stored_programs.load_by_shortcut(self._shortcut, _TRACING) if self._shortcut else None
        self.calls_own = False
        self._expected_seconds: float | None = None
        self._compiling_since: float | None = None
        if self._compiled is None:
            with compiling(), _TRACING:
                _CURRENT.calls_own, started = False, time.thread_time()
                self._prepared = cpu_code.prepare(partial(_trace, function, static, arguments), brief)
                self.calls_own = _CURRENT.calls_own
            if not on_accelerator():
                self._expected_seconds = COMPILING_PER_TRACING[brief] * (time.thread_time() - started)
        outputs = (self._compiled or self._prepared.lowered).out_info
        self.shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), outputs)

    @cached_property
    def digest(self) -> str:
        """Return a digest that changes whenever the computation does, through yearclass's code or a user's."""
        if self._identity and not self.calls_own:
            return self._identity
        digest = hashlib.sha256(self._prepared.lowered.as_text().encode())
        for constant in self._prepared.constants:
            digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    def seconds_left(self) -> float | None:
        """Return about how much compiling is left, or None if that is overdue or the program is for an accelerator.

        The time that tracing took is the basis, as it reflects both the program's size and the machine's speed.
        """
        if self._compiled is not None:
            return 0.0
        spent = 0.0 if self._compiling_since is None else time.monotonic() - self._compiling_since
        return self._expected_seconds - spent if self._expected_seconds and spent < self._expected_seconds else None

    def compile(self) -> Compiled:
        """Return the compiled function, which takes the traced arguments. It is loaded or compiled only once."""
        with self._compiling:
            if self._compiled is None:
                shortcut = None if self.calls_own else self._shortcut
                self._compiling_since = time.monotonic()
                with compiling(self._expected_seconds):
                    self._compiled = stored_programs.load_or_compile(self._prepared, shortcut)
        return self._compiled


def shapes_of(function: Callable[..., R], *arguments: object) -> R:
    """Trace a function for the shapes of its result alone, without compiling it."""
    with _TRACING:
        return jax.eval_shape(function, *arguments)


def signature(arguments: object) -> Hashable:
    """Return all that tracing sees of some traced arguments: their structure, shapes and types."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((getattr(a, "shape", ()), getattr(a, "dtype", type(a))) for a in leaves)
    return cast(Hashable, (tree, shapes))


def program(function: Callable[..., object], static: Arguments, arguments: Arguments, brief: bool = False) -> Program:
    """Return the program of `function` for these static arguments and shapes, traced once in each process."""
    brief = brief or ALWAYS_BRIEF
    key = (function, static, brief, signature(arguments))
    if (known := _PROGRAMS.get(key)) is None:
        with _MAKING.setdefault(key, threading.Lock()):  # stored programs load side by side
            known = _PROGRAMS[key] = _PROGRAMS.get(key) or Program(function, static, arguments, brief)
        _MAKING.pop(key, None)
    known.last_use = next(_USES)
    return known


def compiled(static: int, brief: bool = False) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Compile a function whose first `static` arguments are static. Its result comes back as NumPy arrays."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @wraps(function)
        def call(*arguments: object) -> R:
            traced = arguments[static:]
            return jax.device_get(program(function, arguments[:static], traced, brief).compile()(*traced))

        return call

    return decorate
