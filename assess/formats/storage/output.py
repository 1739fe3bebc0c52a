"""An output folder. Its files are replaced together or not at all, and only our own are ever replaced."""

import hashlib
import io
import json
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr
from filelock import FileLock

from assess.errors import InputError

MANIFEST, LOCK, STAGE = ".yearclass.json", ".yearclass.lock", ".yearclass-staged"
Content: TypeAlias = bytes | str | dict | pd.DataFrame | xr.Dataset | xr.DataTree
Entries = dict[str, list[str]]
"""For each file, the command that wrote it, and the digests that it may have."""


def _unwritable(path: Path, error: OSError) -> InputError:
    """Return the error that tells the user why `path` could not be written."""
    return InputError(
        f"{path}: cannot be written ({error.strerror}). Nothing was replaced. Close any open file, free some "
        "space, or choose another --out."
    )


def _store(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network disk may report that it is full only now


def write_whole(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, by filling a temporary file and then renaming it."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        _store(temporary, content)
        os.replace(temporary, path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def as_text(value: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would run as a formula. A rounded number is none."""
    if not isinstance(value, str) or re.fullmatch(r"-[0-9]+(\.[0-9]+)?", value):
        return value
    return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _as_bytes(content: Content) -> bytes:
    """Return a file's bytes: NetCDF for a dataset, CSV for a table, JSON for a dictionary, and UTF-8 for text."""
    if isinstance(content, xr.Dataset | xr.DataTree):
        # In memory, because HDF5 crashes the process when a disk fills under it.
        buffer = io.BytesIO()
        content.to_netcdf(buffer, engine="h5netcdf")
        return buffer.getvalue()
    if isinstance(content, pd.DataFrame):
        text = {name: column.map(as_text) for name, column in content.items() if column.dtype.kind not in "fiub"}
        return content.assign(**text).rename(columns=as_text).to_csv(index=False, lineterminator="\n").encode()
    if isinstance(content, dict):
        return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()
    return content.encode() if isinstance(content, str) else content


def _digest(path: Path) -> str:
    """Return the SHA-256 digest of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Output:
    """The folder of one command. A manifest in it records which files that command wrote."""

    def __init__(self, folder: str | Path, command: str, inputs: Iterable[str | Path] = ()) -> None:
        self.folder, self.command = Path(folder), command
        self.inputs = {Path(path).resolve() for path in inputs}

    def _manifest(self) -> Entries:
        """Read which command wrote each file, and the file's digests. A missing or damaged manifest lists nothing."""
        try:
            files = json.loads((self.folder / MANIFEST).read_text(encoding="utf-8"))["files"]
            return {name: list(entry) for name, entry in files.items() if name == Path(name).name}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _replaceable(self, name: str, files: Entries) -> bool:
        """Return whether this command wrote the file, nobody has edited it since, and it is not an input."""
        path, entry = self.folder / name, files.get(name, [])
        ours = entry[:1] == [self.command] and path.is_file() and not path.is_symlink()
        return ours and path.resolve() not in self.inputs and _digest(path) in entry[1:]

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Wait until no other run is replacing this folder's files."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / LOCK):
                self._restore()
                yield
        except OSError as error:
            raise _unwritable(self.folder, error) from None

    def check(self, names: Collection[str]) -> None:
        """Refuse, before any work, if one of `names` could not be written."""
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{existing}: this is not a folder that can be written to. Choose another --out.")
        try:
            self._require_ours(names, self._manifest())
        except InputError:
            if not any((self.folder / name).exists() for name in (STAGE, MANIFEST)):
                raise
            with self._locked():  # another run may have been in the middle of a swap
                self._require_ours(names, self._manifest())

    def _require_ours(self, names: Iterable[str], files: Entries) -> None:
        """Raise an `InputError` if any of `names` exists and may not be replaced."""
        for name in names:
            if os.path.lexists(self.folder / name) and not self._replaceable(name, files):
                raise InputError(
                    f"{self.folder / name}: this file is an input, has been edited, or was not written by "
                    f"`yearclass {self.command}`, so it will not be replaced. Move it, or choose another --out."
                )

    def write(self, contents: Mapping[str, Content]) -> None:
        """Replace all of this command's files with these."""
        self.check(contents)
        with self._locked():
            files, stage = self._manifest(), self.folder / STAGE
            self._require_ours(contents, files)
            outgoing = [name for name in files if self._replaceable(name, files)]
            files = {name: entry for name, entry in files.items() if name not in outgoing}
            for name in (n for n, entry in files.items() if entry[:1] == [self.command] and (self.folder / n).exists()):
                warnings.warn(f"{self.folder / name} is from an earlier run, and is kept as edited.", stacklevel=3)
            try:
                (stage / "new").mkdir(parents=True)
                for name, content in contents.items():
                    _store(stage / "new" / name, _as_bytes(content))
                    files[name] = [self.command, _digest(stage / "new" / name)]
                _store(stage / "new" / MANIFEST, _as_bytes({"format": 1, "files": files}))
                self._swap(outgoing, list(contents))
            finally:
                self._restore()

    def _swap(self, outgoing: list[str], incoming: list[str]) -> None:
        """Move the old files out and the new ones in, so that the folder never holds some of each.

        The summary leaves first and comes last. The new manifest's arrival completes the swap.
        """
        stage = self.folder / STAGE
        (stage / "old").mkdir()
        _store(stage / "incoming.json", json.dumps(incoming).encode())
        for name in sorted(outgoing, key=lambda name: name != "summary.json"):
            os.replace(self.folder / name, stage / "old" / name)
        for name in [*sorted(incoming, key=lambda name: name == "summary.json"), MANIFEST]:
            os.replace(stage / "new" / name, self.folder / name)

    def _arrived_unchanged(self, name: str) -> bool:
        """Return whether an unfinished swap moved this file in, and nobody has edited it since."""
        new, path = self.folder / STAGE / "new", self.folder / name
        staged = json.loads((new / MANIFEST).read_text(encoding="utf-8"))["files"]
        return not (new / name).exists() and path.is_file() and _digest(path) in staged[name]

    def _restore(self) -> None:
        """Undo a swap that failed or was killed, and clear away what was staged."""
        stage = self.folder / STAGE
        if (stage / "new" / MANIFEST).exists() and (stage / "old").exists():
            with suppress(FileNotFoundError, ValueError):  # the swap had not begun
                for name in json.loads((stage / "incoming.json").read_text(encoding="utf-8")):
                    if name == Path(name).name and self._arrived_unchanged(name):
                        os.replace(self.folder / name, stage / "new" / name)
            for path in sorted((stage / "old").iterdir(), key=lambda path: path.name == "summary.json"):
                if not os.path.lexists(self.folder / path.name):  # the user may have put a file there since
                    os.replace(path, self.folder / path.name)
        with suppress(FileNotFoundError):
            # The list goes first, so that a half-cleared stage is never taken for a half-done swap.
            (stage / "incoming.json").unlink()
        shutil.rmtree(stage, ignore_errors=True)
