"""Compiled programs kept from one process to the next, under two keys.

A program is stored under a digest of what was traced, so it outlives any edit that leaves its arithmetic alone. A
shortcut to it is stored under a digest of the source, the static arguments and the shapes, which are all that tracing
sees. With the shortcut a program need not even be traced. One that refers to any code outside the watched packages,
such as a user's function, has no shortcut.
"""

import hashlib
import io
import os
import pickle
import re
import sys
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib.metadata import version
from itertools import islice
from types import FunctionType

import jax
import numpy as np
from jax.stages import Compiled

from assess.backend.compile_cache import CheckedCache
from assess.backend.cpu_code import Prepared
from assess.backend.processor import processor_identity
from assess.backend.unstable import jax_settings, optional

_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_PLAIN = ("builtins", "collections", "copyreg", "functools", "jax", "jaxlib", "numpy")
_RANDOM_STREAMS = ("jax_default_prng_impl", "jax_threefry_partitionable", "jax_random_seed_offset")
_SERIALISING = "jax.experimental.serialize_executable"
_INCOMPLETE = re.compile(r"custom_call @\w*callback|dense_resource<")
"""Marks a program that calls back to Python, or whose text leaves out a constant."""
_DEVICES = re.compile(r"mhlo\.num_partitions = (\d+)")
_WATCHED: dict[str, str] = {}
"""The digest of each package's source as it was imported."""
_STORES: list[CheckedCache] = []


def source_digest(package: str) -> str:
    """Return a digest of an imported package's source as it is on disk. It is the same on every system."""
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


def use_store(store: CheckedCache | None) -> None:
    """Keep programs in this store from now on, or in none."""
    _STORES[:] = [] if store is None else [store]


def _place_of(function: FunctionType) -> str | None:
    """Return the module and position at which a function is written, or None if it is inside another function.

    Its name would not do: that may be a wrapper's, and a lambda has none.
    """
    code = function.__code__
    if "<locals>" not in code.co_qualname and function.__closure__ is None:
        return f"{function.__globals__.get('__name__')} {code.co_firstlineno} {[*islice(code.co_positions(), 4)]}"
    return None


class _Describer(pickle.Pickler):
    """A pickler that writes values in full and code by name, and notes which packages the code belongs to."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast, self.packages = True, {"assess"}

    def reducer_override(self, value: object) -> tuple[type, tuple[str]]:
        """Note the package of a class or function, and write a top-level function as its place in the source."""
        if isinstance(value, type | FunctionType):
            self.packages.add(value.__module__.partition(".")[0])
        if isinstance(value, FunctionType) and (place := _place_of(value)):
            return str, (place,)
        return NotImplemented


def identity_of(described: object) -> str | None:
    """Return a digest of `described` and of its code's source, the same on any machine.

    Return None if some of the code is not in a watched package, or has changed on disk since it was imported.
    """
    describer = _Describer(written := io.BytesIO())
    try:
        describer.dump(described)
        sources = {name: source_digest(name) for name in sorted(describer.packages & _WATCHED.keys())}
    except Exception:  # a closure cannot be named
        return None
    if describer.packages - {*_PLAIN, *sources} or any(_WATCHED[name] != on_disk for name, on_disk in sources.items()):
        return None
    settings = jax.__version__, list(map(jax_settings().get, _RANDOM_STREAMS))
    return hashlib.sha256(written.getvalue() + repr([sources, settings]).encode()).hexdigest()


@cache
def _platform() -> list[object]:
    """Describe what machine code depends on: Python, the system, the devices, the processor and the libraries."""
    devices = [(device.client.platform_version, device.device_kind) for device in jax.devices()]
    return [sys.version, sys.platform, devices, processor_identity(), *map(version, _LIBRARIES)]


def key_of(kind: str, digest: str | None) -> str | None:
    """Return the key of a `program` or `shortcut` for this machine and JAX's settings, or None to store nothing.

    Where the user has turned on JAX's own cache, that one serves. A program from it loses its code if written again.
    """
    settings = jax_settings()
    if digest is None or not _STORES or not settings or settings.get("jax_compilation_cache_dir"):
        return None
    described = [digest, _platform(), os.environ.get("XLA_FLAGS"), sorted(settings.items())]
    return f"{kind}-{hashlib.sha256(repr(described).encode()).hexdigest()}"


@cache
def _load_lapack() -> None:
    """Make JAX find LAPACK's routines. It does so when it first lowers one, a step that a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _load(key: str, devices: int, input_tree: object, output_tree: object) -> Compiled | None:
    """Load the program stored under `key` onto the first `devices`, or return None if it is absent or will not load."""
    code, deserialise = _STORES[0].get(key), optional(_SERIALISING, "deserialize_and_load")
    with suppress(Exception):  # whatever cannot be loaded is compiled again
        if code and deserialise:
            return deserialise(code, input_tree, output_tree, None, jax.devices()[:devices])
    return None


def _store(key: str, devices: int, compiled: Compiled) -> None:
    """Store a compiled program under `key`, if JAX can write it and it runs where `_load` would put it."""
    used = {device for sharding in jax.tree.leaves(compiled.output_shardings) for device in sharding.device_set}
    serialise = optional(_SERIALISING, "serialize")
    if serialise and used == set(jax.devices()[:devices]):
        with suppress(Exception):  # JAX cannot write every program
            _STORES[0].put(key, serialise(compiled)[0])


def load_by_shortcut(shortcut: str, tracing: AbstractContextManager[object]) -> Compiled | None:
    """Load the program that a shortcut leads to, or return None if either is absent or unsound.

    `tracing` is the lock that any tracing must hold.
    """
    if (entry := _STORES[0].get(shortcut)) is None:
        return None
    with tracing:
        _load_lapack()
    with suppress(Exception):
        return _load(*pickle.loads(entry))
    return None


def _key_and_devices(program: Prepared) -> tuple[str | None, int]:
    """Return a key for what a program computes, and the number of devices that it runs on.

    The key is None if nothing is stored, or the program's text does not tell in full what it computes.
    """
    if key_of("program", "") is None or _INCOMPLETE.search(text := program.lowered.as_text()):
        return None, 1
    devices = int(found[1]) if (found := _DEVICES.search(text)) else 1
    return key_of("program", hashlib.sha256(f"{program.options} {text}".encode()).hexdigest()), devices


def load_or_compile(program: Prepared, shortcut: str | None) -> Compiled:
    """Load the stored program that computes the same, or else compile and store it. Store its `shortcut` too."""
    lowered, options = program.lowered, program.options
    key, devices = _key_and_devices(program)
    if key is None:
        return lowered.compile(options)
    trees = lowered.in_tree, jax.tree.structure(lowered.out_info)
    if (compiled := _load(key, devices, *trees)) is None:
        compiled = lowered.compile(options)
        _store(key, devices, compiled)
    if shortcut:
        with suppress(Exception):  # not every static argument can be pickled
            _STORES[0].put(shortcut, pickle.dumps((key, devices, *trees)))
    return compiled
