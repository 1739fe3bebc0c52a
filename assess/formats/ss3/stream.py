"""An SS3 file as a stream of words, with its release and its lists of rows."""

import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from assess.formats import word_stream

END_OF_LIST = -9999
Column = tuple[str, float, float]
"""A column of whole numbers: its name, and its lowest and highest value."""
SMALL_FILE, LARGE_FILE = "bytes in another SS3 file", "bytes in an SS3 data or weights file"
LAYOUTS = (25, 11, 4, 2)
"""The last release of 3.30 with each layout of the files, from the latest."""


class Findings(word_stream.Findings):
    """The findings of reading a model's files in one layout."""

    def __init__(self, path: Path, layout: int = LAYOUTS[0]) -> None:
        super().__init__(path)
        self.layout = layout
        """The last release of 3.30 that has the layout in which the files are read."""
        self.first_version: int | None = None
        """The release that the first file to state one states. The starter file is read first."""
        self.is_read = False
        """Whether the files have fitted this layout to their ends."""


class WordStream(word_stream.WordStream):
    """A reader of an SS3 file."""

    findings: Findings

    def __init__(self, path: Path, findings: Findings, limit: str = SMALL_FILE) -> None:
        super().__init__(path, findings, limit)
        stated = re.search(r"#V3\.30\.(\d\d)", self.text[:2000])
        self.version = int(stated[1]) if stated else None
        """The release of 3.30 that wrote the file, if its heading says so."""
        findings.first_version = findings.first_version or self.version
        self.row_lines: dict[str, np.ndarray] = {}
        """For each list that has been read, the line on which each of its rows begins."""
        self.last_list_end = 0.0
        """The first value of the row that ended the last list."""

    def rows(
        self, what: str, width: int, whole: Sequence[Column | None] = (), ends_at: float = END_OF_LIST
    ) -> np.ndarray:
        """Read rows of `width` numbers, up to one that begins with `ends_at` or less.

        The first columns are checked against `whole`.
        """
        values, lines = array("d"), array("l")
        while True:
            began_line, first = self.fresh_line(), self.number(what)
            line, row = self.line, [first, *(self.number(what) for _ in range(width - 1))]
            self.note_row(what, began_line)
            if END_OF_LIST <= first <= ends_at:
                self.row_lines[what], self.last_list_end = np.array(lines), first
                return np.reshape(values, (-1, width))
            for value, column in zip(row, whole):
                if column and (value % 1 or not column[1] <= value <= column[2]):
                    fault = f"its {column[0]} is {value:g}, but must be a whole number from {column[1]} to {column[2]}"
                    raise self.fail(what, fault, line)
            values.extend(row)
            lines.append(line)
