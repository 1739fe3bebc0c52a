"""The folder that keeps compiled programs: private to its user, limited in size, and checked on every read.

An entry is machine code, and loading it runs that code. So only files that belong to this user, and that nobody else
can write to, are read. Windows has no such owners, and there the default folder lies in the user's own profile.
"""

import hashlib
import os
import stat
import time
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

DEFAULT_MEGABYTES = 2000
_ENTRY, _UNFINISHED = ".checked", ".yearclass-part"
_DIGEST_BYTES = 32
_ABANDONED_AFTER_SECONDS = 3600


class CheckedCache(NamedTuple):
    """A folder of entries. One that is damaged, or that someone else could have written, counts as absent."""

    folder: Path
    most_bytes: float = DEFAULT_MEGABYTES * 1e6

    def get(self, key: str) -> bytes | None:
        """Return the value stored under `key`, and mark it as recently used. Return None if it is absent or unsound."""
        path = self.folder / (key + _ENTRY)
        try:
            with path.open("rb") as file:
                stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
        except OSError:
            return None
        digest, value = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != _digest(key, value):
            return None
        with suppress(OSError):
            os.utime(path)
        return value

    def put(self, key: str, value: bytes) -> None:
        """Store a value whole or not at all. Without room for it, the next run just compiles again."""
        unfinished = self.folder / f".{uuid.uuid4().hex}{_UNFINISHED}"
        with suppress(OSError):
            try:
                unfinished.touch(mode=0o600)
                unfinished.write_bytes(_digest(key, value) + value)
                os.replace(unfinished, self.folder / (key + _ENTRY))
            finally:
                unfinished.unlink(missing_ok=True)
        self._evict()

    def _evict(self) -> None:
        """Delete the entries that were used longest ago until the rest fit, and any that a killed run left."""
        kept_bytes = 0
        for path, status in sorted(self._files(_ENTRY), key=lambda file: -file[1].st_mtime):
            kept_bytes += status.st_size
            if kept_bytes > self.most_bytes:
                _delete(path)
        for path, status in self._files(_UNFINISHED):
            if time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS:
                _delete(path)

    def _files(self, ending: str) -> list[tuple[Path, os.stat_result]]:
        """List the cache's files whose names have this ending, each with its status on disk."""
        files = []
        for path in self.folder.glob(f"*{ending}"):
            with suppress(OSError):  # another process may have just deleted it
                files.append((path, path.stat()))
        return files


def _delete(path: Path) -> None:
    """Delete a file, and ignore any failure to do so."""
    with suppress(OSError):
        path.unlink()


def _digest(key: str, value: bytes) -> bytes:
    """Return the SHA-256 checksum that ties a stored value to its key."""
    return hashlib.sha256(key.encode() + value).digest()


def _is_private(status: os.stat_result) -> bool:
    """Return whether a file or a folder belongs to this user, and nobody else may write to it."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _most_bytes() -> float:
    """Return the cache's size limit in bytes, from `YEARCLASS_CACHE_MB` or else the default."""
    given = os.environ.get("YEARCLASS_CACHE_MB") or str(DEFAULT_MEGABYTES)
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e6
    warnings.warn(f"YEARCLASS_CACHE_MB is '{given}', which is no size. {DEFAULT_MEGABYTES} is used.", stacklevel=1)
    return DEFAULT_MEGABYTES * 1e6


def users_cache() -> CheckedCache | None:
    """Open the cache that `YEARCLASS_CACHE` names, or the usual one. Return None if it is off or unsafe to use."""
    from platformdirs import user_cache_dir

    name = os.environ.get("YEARCLASS_CACHE", user_cache_dir("yearclass"))
    if name in ("", "off"):
        return None
    folder = Path(name).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        private = _is_private(folder.stat())
    except OSError:
        return None
    if not private:
        warnings.warn(
            f"The cache folder {folder} belongs to another user, or others may write to it, so it is not used and "
            "every command compiles afresh. Run `chmod go-w` on it, or set YEARCLASS_CACHE to a folder of your own.",
            stacklevel=1,
        )
    return CheckedCache(folder, _most_bytes()) if private else None
