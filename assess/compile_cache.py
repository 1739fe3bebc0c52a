"""JAX's cache of compiled programs, with a digest on each entry.

JAX's own files are not written whole, and it never replaces one, so an entry that a full disk or a
killed run has damaged would stay so.
"""

import hashlib
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

_THREAD = threading.local()


@contextmanager
def bypassed() -> Iterator[None]:
    """Make this thread compile afresh. A program that JAX loads from a cache loses its code if it is written again."""
    _THREAD.bypassed = True
    try:
        yield
    finally:
        _THREAD.bypassed = False


class CheckedCache:
    """A folder of entries, in which a damaged one counts as absent, and so is compiled and stored again."""

    def __init__(self, folder: str) -> None:
        self._path = Path(folder)

    def get(self, key: str) -> bytes | None:
        if getattr(_THREAD, "bypassed", False):
            return None
        try:
            stored = (self._path / f"{key}.checked").read_bytes()
        except OSError:
            return None
        return stored[32:] if stored[:32] == _digest(key, stored[32:]) else None

    def put(self, key: str, value: bytes) -> None:
        if getattr(_THREAD, "bypassed", False):
            return
        temporary = self._path / f".{uuid.uuid4().hex}.part"
        with suppress(OSError):  # without room for it, the next run compiles again
            try:
                temporary.write_bytes(_digest(key, value) + value)
                os.replace(temporary, self._path / f"{key}.checked")
            finally:
                temporary.unlink(missing_ok=True)


def _digest(key: str, value: bytes) -> bytes:
    return hashlib.sha256(key.encode() + value).digest()


def use_cache(folder: str) -> None:
    """Keep compiled programs in `folder`. JAX has no public way to take another store, so its opener is wrapped."""
    from jax._src import compilation_cache

    if (own := getattr(compilation_cache, "get_file_cache", None)) is None:
        return
    vars(compilation_cache)["get_file_cache"] = lambda path: (CheckedCache(path), path) if path == folder else own(path)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
