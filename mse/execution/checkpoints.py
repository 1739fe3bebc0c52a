"""Finished chunks on disk. A chunk's name is a digest of what made it, so a changed study finds none of the old."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.io.output import write_whole
from assess.io.text import check_format
from mse.execution.tasks import Batch, Task

FORMAT = 1


class Checkpoints:
    def __init__(self, folder: Path, batches: list[Batch]) -> None:
        self._folder, self._fingerprints = folder, [batch.fingerprint() for batch in batches]
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made into a folder ({error.strerror}). Move it, or choose another --out."
            ) from None

    def _path(self, task: Task) -> Path:
        name = f"{self._fingerprints[task.batch]} {task.seed} {task.first} {task.trajectories}"
        return self._folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.npz"

    def read(self, task: Task) -> dict[str, np.ndarray] | None:
        """The task's results, or None if they are absent or damaged."""
        return read_chunk(self._path(task))

    def write(self, task: Task, result: dict[str, np.ndarray]) -> None:
        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, format=FORMAT, **result)  # type: ignore[arg-type]

        write_whole(self._path(task), write)


def read_chunk(path: Path) -> dict[str, np.ndarray] | None:
    try:
        with np.load(path, allow_pickle=False) as stored:
            result = dict(stored)
        version = int(result.pop("format"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    check_format(version, FORMAT, path)
    return result
