"""Files that lie beside an input and are not read. Each is named, in a warning if it looks meant for the model."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from assess.errors import WARNING, InputError, listed
from assess.formats.sam.configuration import is_sam_file
from assess.formats.text import WORKBOOK_SUFFIXES, read_text, visible_files

_DATA_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES, ".dat", ".txt", ".cfg", ".ss", ".ctl", ".par")
_KEY_IN_A_COMMENT = re.compile(r"""(?m)#[ \t#]*[\w.-]+[ \t]*=[ \t]*["'{\[].*$""")
_MEANT_FOR_A_MODEL = {
    r".*\.cfg": "It is a SAM configuration: give its own path to fit that model.",
    r"starter\.ss": "It starts a Stock Synthesis model: give its own path to fit that model.",
    r"wtatage\.ss": "Empirical weights are used only if the first value of the control file is 1.",
    r"(weights?|fix(ed)?|starts?)\.(csv|tsv|xls[xm]?|ods|txt|dat)": (
        "A SAM model takes weights.csv, fixed.csv and start.csv from beside its configuration."
    ),
}
"""Patterns of names, each with the remedy."""


def unused_file_notes(folders: Iterable[Path], used: Collection[Path], names_its_tables: bool = False) -> list[str]:
    """Return notes on the data files in these folders that were not `used`.

    A model that `names_its_tables` looks for no table by its file name, so no table beside it earns a warning.
    """
    read = {path.resolve() for path in used}
    present = [path for folder in dict.fromkeys(map(Path.resolve, folders)) for path in visible_files(folder)]
    idle = [path for path in present if path.resolve() not in read and path.suffix.lower() in _DATA_SUFFIXES]
    idle = [path for path in idle if path.suffix.lower() != ".cfg" or _is_sam_configuration(path)]
    warnings, others = [], []
    for path in idle:
        remedies = [text for name, text in _MEANT_FOR_A_MODEL.items() if re.fullmatch(name, path.name.lower())]
        if remedies and not (names_its_tables and path.suffix.lower() not in (".cfg", ".ss")):
            warnings.append(f"{WARNING}{path.name} is present, but was not used. {remedies[0]}")
        else:
            others.append(path.name)
    return warnings + ([f"These files were not read: {listed(others, 30)}."] if others else [])


def _is_sam_configuration(path: Path) -> bool:
    """Return whether a file can be read, and is a SAM configuration."""
    with suppress(InputError):
        return is_sam_file(path)
    return False


def notes_on_files_beside(model_file: Path, changes: object = "") -> list[str]:
    """Return notes on the files that no model or study in this folder mentions, nor any of the `changes`.

    A comment may say what a file is for. A key that has been commented out does not count.
    """
    folder, texts = model_file.parent, [str(changes).lower()]
    for path in (file for file in visible_files(folder) if file.suffix.lower() == ".toml"):
        with suppress(InputError):
            texts.append(_KEY_IN_A_COMMENT.sub("", read_text(path, "bytes in a model or study file").lower()))
    named = [
        path
        for path in visible_files(folder)
        if any(re.search(rf"(?<![\w.-]){re.escape(path.name.lower())}", text) for text in texts)
    ]
    return unused_file_notes([folder], named, names_its_tables=True)
