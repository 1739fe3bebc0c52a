"""Compiled programs kept from one process to the next, so that they need not even be traced again.

Tracing sees only code, static arguments, shapes and JAX's settings. A program's key covers all of these. One that
refers to any code outside the watched packages, such as a user's function, has no key and is never stored.
"""

import hashlib
import io
import os
import pickle
import sys
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib.metadata import version
from itertools import islice
from types import FunctionType

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from assess.compile_cache import CheckedCache, bypassed

_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_PLAIN = ("builtins", "collections", "copyreg", "functools", "jax", "jaxlib", "numpy")
_RANDOM_STREAMS = ("jax_default_prng_impl", "jax_threefry_partitionable", "jax_random_seed_offset")
_WATCHED: dict[str, str] = {}
"""The digest of each package's source as it was imported."""
_FOLDERS: list[str] = []


def source_digest(package: str) -> str:
    """Of an imported package's source as it is on disk. It is the same on every system."""
    root, digest = os.path.dirname(str(sys.modules[package].__file__)), hashlib.sha256()
    paths = (os.path.join(folder, name) for folder, _, names in os.walk(root) for name in names if name.endswith(".py"))
    for path in sorted(paths, key=lambda path: path.split(os.sep)):
        with open(path, "rb") as file:
            digest.update(path[len(root) :].replace(os.sep, "/").encode() + file.read().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def watch(package: str) -> None:
    """Let programs made of this package's code be stored. Call it when the package is imported."""
    with suppress(OSError):
        _WATCHED[package] = source_digest(package)


def use_store(folder: str) -> None:
    _FOLDERS[:] = [folder]


def _place_of(function: FunctionType) -> str | None:
    """Where a function is written, unless inside another. Its name may be a wrapper's, and a lambda has none."""
    code = function.__code__
    if "<locals>" not in code.co_qualname and function.__closure__ is None:
        return f"{function.__globals__.get('__name__')} {code.co_firstlineno} {[*islice(code.co_positions(), 4)]}"
    return None


class _Describer(pickle.Pickler):
    """Writes values in full and code by name, and notes whose code it is."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast, self.packages = True, {"assess"}

    def reducer_override(self, value: object) -> tuple[type, tuple[str]]:
        if isinstance(value, type | FunctionType):
            self.packages.add(value.__module__.partition(".")[0])
        if isinstance(value, FunctionType) and (place := _place_of(value)):
            return str, (place,)
        return NotImplemented


def identity_of(described: object) -> str | None:
    """A digest of `described` and of the source of its code, on any machine; or None if some code is not watched."""
    describer = _Describer(written := io.BytesIO())
    try:
        describer.dump(described)
        sources = {name: source_digest(name) for name in sorted(describer.packages & _WATCHED.keys())}
    except Exception:  # a closure cannot be named
        return None
    if describer.packages - {*_PLAIN, *sources} or any(_WATCHED[name] != own for name, own in sources.items()):
        return None
    settings = jax.__version__, [jax.config.values.get(name) for name in _RANDOM_STREAMS]
    return hashlib.sha256(written.getvalue() + repr([sources, settings]).encode()).hexdigest()


@cache
def _platform() -> list[object]:
    from numpy._core._multiarray_umath import __cpu_features__

    devices = [(one.client.platform_version, one.device_kind) for one in jax.devices()]
    return [sys.version, sys.platform, devices, __cpu_features__, *map(version, _LIBRARIES)]


def key_of(identity: str | None) -> str | None:
    """The key under which a program is stored for this machine; or None if it must not be."""
    if identity is None or jax.config.values["jax_compilation_cache_dir"] not in _FOLDERS:
        return None
    settings = [identity, _platform(), os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())]
    return "program-" + hashlib.sha256(repr(settings).encode()).hexdigest()


@cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, which a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def load(key: str, tracing: AbstractContextManager[object]) -> Compiled | None:
    """The stored program, if there is a sound one. `tracing` is the lock that any tracing must hold."""
    if (entry := CheckedCache(_FOLDERS[0]).get(key)) is None:
        return None
    with tracing:
        _load_lapack()
    with suppress(Exception):  # whatever cannot be loaded is compiled again
        code, inputs, outputs = pickle.loads(entry)
        return serialize_executable.deserialize_and_load(code, inputs, outputs, None, jax.devices()[:1])
    return None


def compile_and_store(key: str, lowered: Lowered, options: dict[str, str | bool]) -> Compiled:
    with bypassed():
        compiled = lowered.compile(options)
    devices = {device for one in jax.tree.leaves(compiled.output_shardings) for device in one.device_set}
    if len(devices) > 1:  # `load` puts a program on one device
        return compiled
    with suppress(Exception):  # JAX cannot write every program, such as one that calls back to Python
        CheckedCache(_FOLDERS[0]).put(key, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled
