"""Finished chunks on disk. A chunk's name is a digest of what made it, so a changed study finds none of the old."""

import hashlib
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.formats.storage.output import write_whole
from assess.formats.text import check_format
from assess.progress import progress
from mse.execution.backlog import Backlog
from mse.execution.tasks import Arrays, Batch, Task

FORMAT = 3
_NAME = re.compile(r"([0-9a-f]{32})-([0-9]+)-([0-9]+)\.npz")
"""A chunk is named by a digest of its batch and seed, by its first replicate, and by the one after its last."""


class Checkpoints:
    """This keeps the results of a study's finished tasks in a folder, so that a stopped run can go on.

    Chunks may be of any sizes, and may overlap. Each replicate is taken from only one.
    """

    def __init__(self, folder: Path, batches: list[Batch], seed: int) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made into a folder ({error.strerror}). Move it, or choose another --out."
            ) from None
        with progress("Identifying the study"):
            keys = [hashlib.sha256(f"{batch.fingerprint()} {seed}".encode()).hexdigest()[:32] for batch in batches]
        self._folder, self._keys = folder, keys

    def _stored(self) -> list[tuple[int, range, Path]]:
        """List the batch, replicates and file of each chunk that belongs to this study, in order of replicate."""
        by_key: dict[str, list[tuple[range, Path]]] = {}
        for path in self._folder.iterdir():
            if name := _NAME.fullmatch(path.name):
                by_key.setdefault(name[1], []).append((range(int(name[2]), int(name[3])), path))
        stored = [(batch, *chunk) for batch, key in enumerate(self._keys) for chunk in by_key.get(key, ())]
        return sorted(stored, key=lambda chunk: (chunk[0], chunk[1].start, -chunk[1].stop))

    def resume(self, backlog: Backlog) -> Iterator[tuple[Task, Arrays]]:
        """Take from the backlog all that sound chunks can supply, and yield each of these as a finished task."""
        stored = self._stored()
        with progress("Reading checkpoints", len(stored)) as advance:
            for batch, span, path in stored:
                result = read_chunk(path, oldest=FORMAT) if backlog.among(batch, span) else None
                if result is not None and (task := _as_task(backlog, batch, span, result)).wanted:
                    yield task, result
                advance(1)

    def write(self, task: Task, result: Arrays) -> None:
        """Write a task's results whole, with their format and a digest that reveals damage."""
        path = self._folder / f"{self._keys[task.batch]}-{task.first}-{task.first + task.chunk}.npz"
        content = io.BytesIO()
        np.savez(content, format=FORMAT, digest=_digest(path, result), **result)  # type: ignore[arg-type]
        write_whole(path, content.getvalue())


def _as_task(backlog: Backlog, batch: int, span: range, result: Arrays) -> Task:
    """Take from the backlog the replicates of a stored chunk, except any that lack trajectories which are now kept."""
    first_without = span.start + result["trajectories"].shape[1]
    complete = range(span.start, first_without), range(max(first_without, backlog.trajectories), span.stop)
    return Task(
        batch=batch,
        seed=backlog.seed,
        first=span.start,
        chunk=len(span),
        trajectories=backlog.trajectories,
        wanted=tuple(run for part in complete for run in backlog.take(batch, part)),
    )


def _digest(path: Path, result: Arrays) -> str:
    """Return a digest of a chunk's name and all that it holds.

    The archive's own checksums miss a lost or renamed array.
    """
    digest = hashlib.sha256(path.name.encode())
    for name, values in sorted(result.items()):
        digest.update(f"{name} {values.dtype} {values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def read_chunk(path: Path, oldest: int = 1) -> Arrays | None:
    """Return a chunk's arrays, or None if it is absent, damaged or of a format before `oldest`.

    Format 1 has no digest. Before format 3, a chunk has the trajectories of all its replicates or of none.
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
