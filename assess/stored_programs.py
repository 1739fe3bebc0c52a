"""Compiled programs kept from one process to the next, so that they need not even be traced again.

Tracing sees only code, static arguments, shapes and JAX's settings. A program's key covers all of these. One that
refers to any code outside the watched packages, such as a user's function, has no key and is never stored.
"""

import hashlib
import io
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from assess.compile_cache import CheckedCache, bypassed

_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_PLAIN = ("builtins", "collections", "copyreg", "functools", "jax", "jaxlib", "numpy")
_WATCHED: dict[str, str] = {}
"""The digest of each package's source as it was imported."""
_FOLDERS: list[str] = []


class Stored(NamedTuple):
    compiled: Compiled
    digest: str


def _source_digest(package: str) -> str:
    root, digest = Path(str(sys.modules[package].__file__)).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def watch(package: str) -> None:
    """Let programs made of this package's code be stored. Call it when the package is imported."""
    with suppress(OSError):
        _WATCHED[package] = _source_digest(package)


def use_store(folder: str) -> None:
    _FOLDERS[:] = [folder]


class _Describer(pickle.Pickler):
    """Writes values in full and code by name, and notes whose code it is."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast, self.packages = True, {"assess"}

    def reducer_override(self, value: object) -> tuple[type, tuple[str]]:
        if isinstance(value, type | FunctionType):
            self.packages.add(value.__module__.partition(".")[0])
        if isinstance(value, FunctionType) and value.__code__.co_qualname.isidentifier():  # its name may be a wrapper's
            return str, (f"{value.__code__.co_filename}:{value.__code__.co_firstlineno}",)
        return NotImplemented


@cache
def _platform() -> list[object]:
    from numpy._core._multiarray_umath import __cpu_features__

    devices = [(one.client.platform_version, one.device_kind) for one in jax.devices()]
    return [sys.version, sys.platform, devices, __cpu_features__, *map(version, _LIBRARIES)]


def key_of(identity: object) -> str | None:
    """The key of the program that `identity` describes; or None if it must not be stored."""
    if jax.config.values["jax_compilation_cache_dir"] not in _FOLDERS:
        return None
    describer = _Describer(written := io.BytesIO())
    try:
        describer.dump(identity)
        sources = {name: _source_digest(name) for name in sorted(describer.packages & _WATCHED.keys())}
        settings = [_platform(), os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())]
    except Exception:  # a closure cannot be named
        return None
    if describer.packages - {*_PLAIN, *sources} or any(_WATCHED[name] != own for name, own in sources.items()):
        return None
    return "program-" + hashlib.sha256(written.getvalue() + repr([sources, settings]).encode()).hexdigest()


@cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, which a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def load(key: str) -> Stored | None:
    if (entry := CheckedCache(_FOLDERS[0]).get(key)) is None:
        return None
    _load_lapack()
    with suppress(Exception):  # whatever cannot be loaded is compiled again
        (code, inputs, outputs), digest = pickle.loads(entry)
        return Stored(serialize_executable.deserialize_and_load(code, inputs, outputs, None, jax.devices()[:1]), digest)
    return None


def compile_and_store(key: str, lowered: Lowered, options: dict[str, str | bool], digest: str) -> Compiled:
    with bypassed():
        compiled = lowered.compile(options)
    with suppress(Exception):  # JAX cannot write every program, such as one that calls back to Python
        CheckedCache(_FOLDERS[0]).put(key, pickle.dumps((serialize_executable.serialize(compiled), digest)))
    return compiled
