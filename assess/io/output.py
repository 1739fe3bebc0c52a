"""An output folder. Files are written whole or not at all, and only our own are ever replaced."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from assess.errors import InputError

MANIFEST = ".yearclass.json"


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a temporary file, and then give it its name."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        write(temporary)
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Close it, free some space, or choose another --out."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)


def as_text(value: Any) -> Any:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _write(content: Any, path: Path) -> None:
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, dict):
        path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    elif isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif hasattr(content, "to_netcdf"):
        content.to_netcdf(path, engine="h5netcdf")
    else:
        text = {name: column.map(as_text) for name, column in content.items() if column.dtype.kind not in "fiub"}
        content.assign(**text).rename(columns=as_text).to_csv(path, index=False, lineterminator="\n")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Output:
    """The folder of one command. A manifest in it records which files that command wrote."""

    def __init__(self, folder: str | Path, command: str, inputs: Iterable[str | Path] = ()) -> None:
        self.folder, self.command = Path(folder), command
        self.inputs = {Path(path).resolve() for path in inputs}

    def _manifest(self) -> dict[str, list[str]]:
        try:
            files = json.loads((self.folder / MANIFEST).read_text(encoding="utf-8"))["files"]
            return {name: list(entry) for name, entry in files.items() if name == Path(name).name}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _record(self, files: dict[str, list[str]]) -> None:
        write_whole(self.folder / MANIFEST, lambda path: _write({"format": 1, "files": files}, path))

    def _replaceable(self, name: str, files: dict[str, list[str]]) -> bool:
        path, entry = self.folder / name, files.get(name, [])
        ours = entry[:1] == [self.command] and path.is_file() and not path.is_symlink()
        return ours and path.resolve() not in self.inputs and _digest(path) in entry[1:]

    def check(self, names: Iterable[str]) -> None:
        """Refuse, before any work, if one of `names` could not be written."""
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{existing}: this is not a folder that can be written to. Choose another --out.")
        files = self._manifest()
        for name in names:
            if os.path.lexists(self.folder / name) and not self._replaceable(name, files):
                raise InputError(
                    f"{self.folder / name}: this file is an input, has been edited, or was not written by "
                    f"`yearclass {self.command}`, so it will not be replaced. Move it, or choose another --out."
                )

    def write(self, contents: Mapping[str, Any], keep: bool = False) -> None:
        """Write these files. Unless `keep`, remove the command's other files, which are now out of date."""
        self.check(contents)
        self.folder.mkdir(parents=True, exist_ok=True)
        files = self._manifest()
        for name in [name for name in files if not keep and name not in contents and self._replaceable(name, files)]:
            (self.folder / name).unlink()
            del files[name]
        for name, content in contents.items():

            def write(path: Path, name: str = name, content: Any = content) -> None:
                _write(content, path)
                # Both digests are recorded first, so that a run killed here can still be repeated.
                files[name] = [self.command, _digest(path), *files.get(name, [])[1:2]]
                self._record(files)

            write_whole(self.folder / name, write)
