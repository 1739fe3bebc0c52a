"""Compiled functions that any thread may call.

JAX's tracing is not safe across threads, but compiling and running are. So tracing takes a lock here,
and several programs can still compile at once.

A user's function may read a constant or a file that has changed since it was traced. So a program that
called one is kept only until `fresh_start`, and is then traced again.
"""

import hashlib
import itertools
import threading
from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial, wraps
from typing import Any, TypeVar

import jax
import numpy as np
from jax.stages import Compiled

from assess import stored_programs
from assess.errors import InputError

R = TypeVar("R")
Options = dict[str, Any]
MOST_KEPT = 40
"""Programs kept from one command to the next. Each maps hundreds of memory regions, and Linux allows 65,530."""
_USES = itertools.count()
_TRACING = threading.RLock()
_PROGRAMS: dict[Hashable, "Program"] = {}
_CURRENT = threading.local()
_FORGETTERS: list[Callable[[], None]] = []


def require_float64() -> None:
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
        latest = sorted(_PROGRAMS.items(), key=lambda item: -item[1].last_use)
        for rank, (key, known) in enumerate(latest):
            if known.calls_own or rank >= MOST_KEPT:
                del _PROGRAMS[key]
    for forget in _FORGETTERS:
        forget()


@cache
def compiler_options() -> Options:
    """Settings that cut compile time on a CPU by a third, and leave these small kernels as fast."""
    if jax.default_backend() != "cpu":
        return {}
    # XLA's library kernels are fast for matrix products, and slow for sums over a short axis.
    products_only = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
    return _accepted({"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False, **products_only})


def _accepted(options: Options) -> Options:
    """The options that this version of XLA knows."""
    lowered = jax.jit(lambda x: x).lower(0.0)
    try:
        lowered.compile(options)
    except Exception:
        return {} if len(options) == 1 else {k: v for k, v in options.items() if _accepted({k: v})}
    return options


class Program:
    """One function with its static arguments, for one set of shapes."""

    def __init__(
        self, function: Callable[..., object], static: tuple[object, ...], arguments: tuple[object, ...]
    ) -> None:
        require_float64()
        leaves, tree = jax.tree.flatten(arguments)
        self._options, self._compiling, self.last_use = compiler_options(), threading.Lock(), next(_USES)
        self._key = stored_programs.key_of((function, static, tree, [str(jax.typeof(a)) for a in leaves]))
        self._compiled: Compiled | None = None
        if self._key and (stored := stored_programs.load(self._key)):
            self._compiled, self.digest, self.calls_own = *stored, False
            outputs = stored.compiled.out_info
        else:
            _CURRENT.calls_own = False
            traced = jax.jit(partial(function, *static)).trace(*arguments)
            self._lowered, self._constants, self.calls_own = traced.lower(), traced.jaxpr.consts, _CURRENT.calls_own
            outputs = self._lowered.out_info
        self.shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), outputs)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the computation does, through the package's code or a user's function."""
        digest = hashlib.sha256(self._lowered.as_text().encode())
        for constant in self._constants:  # JAX may leave large ones out of the text
            digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    def compile(self) -> Compiled:
        """The compiled function, which takes the traced arguments."""
        with self._compiling:
            if self._compiled is None and self._key and not self.calls_own:
                self._compiled = stored_programs.compile_and_store(self._key, self._lowered, self._options, self.digest)
            elif self._compiled is None:
                self._compiled = self._lowered.compile(self._options)
        return self._compiled


def program(function: Callable[..., object], static: tuple[object, ...], arguments: tuple[object, ...]) -> Program:
    """The program for these arguments, traced once in each process."""
    leaves, tree = jax.tree.flatten(arguments)
    key = (function, static, tree, tuple((getattr(a, "shape", ()), getattr(a, "dtype", type(a))) for a in leaves))
    if (known := _PROGRAMS.get(key)) is None:
        with _TRACING:
            known = _PROGRAMS[key] = _PROGRAMS.get(key) or Program(function, static, arguments)
    known.last_use = next(_USES)
    return known


def compiled(static: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Compile a function whose first `static` arguments are static. Its result comes back as NumPy arrays."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @wraps(function)
        def call(*arguments: object) -> R:
            traced = arguments[static:]
            return jax.device_get(program(function, arguments[:static], traced).compile()(*traced))

        return call

    return decorate
