"""Any kind of input as the keys of a model file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeGuard

from assess.errors import InputError, suggest
from assess.formats.asap.reader import read_asap
from assess.formats.examples import example_files
from assess.formats.gmacs.reader import main_file_of, read_gmacs
from assess.formats.lowestoft.files import listed_by
from assess.formats.lowestoft.reader import read_lowestoft
from assess.formats.model_file.changes import Changes, with_notes
from assess.formats.other_programs import refuse_r_data
from assess.formats.sam.configuration import is_sam_file
from assess.formats.sam.reader import read_sam
from assess.formats.ss3.reader import read_ss3, starter_of
from assess.formats.text import check_format, file_named, read_toml
from assess.formats.unused_files import notes_on_files_beside
from assess.model.spec.document import Keys
from assess.model.spec.model_keys import FORMAT


def find(source: str | Path, file_name: str) -> Path:
    """Return the path that `source` names: a file, a folder's `file_name`, an example's file, or else a folder."""
    path, known = Path(source), example_files()
    if os.path.isdir(path) and (inside := file_named(path, file_name)):
        return inside
    if str(source) in known and not os.path.isfile(path):
        return file_named(known[str(source)].parent, file_name) or known[str(source)]
    if not os.path.exists(path):
        raise InputError(f"{source}: there is no such file, folder or example. {suggest(source, known)}")
    return path


def read_content(source: object, folder: Path = Path(), changes: Changes | None = None) -> tuple[Keys, Path, object]:
    """Read any kind of input. Return its model-file keys, the folder of its tables, and its name for errors.

    The `changes` are not made here. A file that they name only counts as used.
    """
    if isinstance(source, Mapping):
        check_format(source.get("format", FORMAT), FORMAT, "the model")
        return dict(source), folder, "the model"
    if not isinstance(source, str | Path):
        raise InputError(f"{type(source).__name__} is not a model. Give a path, an example's name or a dictionary.")
    path = find(source, "model.toml")
    refuse_r_data(path)
    if (starter := starter_of(path)) is not None:
        return read_ss3(starter), starter.parent, starter
    if (main_file := main_file_of(path)) is not None:
        return read_gmacs(main_file), main_file.parent, main_file
    if is_sam_file(path):
        return read_sam(path), path.parent, path
    if path.is_dir() or (path.suffix.lower() != ".toml" and listed_by(path)):
        return read_lowestoft(path), path, path
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{path}: this is a table. Give a model file that points at it; `yearclass example` has some.")
    if path.suffix.lower() != ".toml":
        return read_asap(path), path.parent, path
    content = read_toml(path, FORMAT)
    if "scenarios" in content or "procedures" in content:
        raise InputError(f"{source}: this is a study, not a model. Run it with `yearclass mse`.")
    content.setdefault("name", path.resolve().parent.name if path.stem == "model" else path.stem)
    return with_notes(content, notes_on_files_beside(path, changes)), path.parent, path


def is_result(source: object) -> TypeGuard[str | Path]:
    """Return whether `source` names a saved result, which is a .nc file."""
    return isinstance(source, str | Path) and Path(source).suffix.lower() == ".nc"
