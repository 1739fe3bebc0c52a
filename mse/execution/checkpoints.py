"""Finished chunks on disk. A chunk's name is a digest of what made it, so a changed study finds none of the old."""

import hashlib
import io
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.formats.storage.output import write_whole
from assess.formats.text import check_format
from mse.execution.tasks import Batch, Task

FORMAT = 2


class Checkpoints:
    """This keeps the results of a study's finished tasks in a folder, so that a stopped run can go on."""

    def __init__(self, folder: Path, batches: list[Batch]) -> None:
        self._folder, self._fingerprint = folder, cache(lambda number: batches[number].fingerprint())
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made into a folder ({error.strerror}). Move it, or choose another --out."
            ) from None

    def _path(self, task: Task) -> Path:
        """Return a task's file, named by a digest of its batch, seed, first replicate and use of trajectories."""
        name = f"{self._fingerprint(task.batch)} {task.seed} {task.first} {task.trajectories}"
        return self._folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.npz"

    def read(self, task: Task) -> dict[str, np.ndarray] | None:
        """Return the task's results, or None if they are absent or damaged."""
        return read_chunk(self._path(task), oldest=FORMAT)

    def write(self, task: Task, result: dict[str, np.ndarray]) -> None:
        """Write a task's results whole, with their format and a digest that reveals damage."""
        path, content = self._path(task), io.BytesIO()
        np.savez(content, format=FORMAT, digest=_digest(path, result), **result)  # type: ignore[arg-type]
        write_whole(path, content.getvalue())


def _digest(path: Path, result: dict[str, np.ndarray]) -> str:
    """Return a digest of a chunk's name and all that it holds.

    The archive's own checksums miss a lost or renamed array.
    """
    digest = hashlib.sha256(path.name.encode())
    for name, values in sorted(result.items()):
        digest.update(f"{name} {values.dtype} {values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def read_chunk(path: Path, oldest: int = 1) -> dict[str, np.ndarray] | None:
    """Return a chunk's arrays, or None if it is absent, damaged or of a format before `oldest`.

    Format 1 has no digest.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            # Each member is read whole, and so has its checksum tested, before NumPy trusts its header.
            members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
        result = {name: np.load(member, allow_pickle=False) for name, member in members.items()}
        version = int(result.pop("format"))
    except Exception:  # a damaged archive can raise nearly anything
        return None
    check_format(version, FORMAT, path)
    whole = version == 1 or str(result.pop("digest", "")) == _digest(path, result)
    return result if whole and version >= oldest else None
