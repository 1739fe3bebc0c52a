"""An SS3 file as a stream of words, read by position and checked as it goes."""

import re
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from assess.errors import InputError, listed
from assess.formats.text import read_text

END_OF_LIST = -9999
Column = tuple[str, float, float]
"""A column of whole numbers: its name, and its lowest and highest value."""
SMALL_FILE, LARGE_FILE = "bytes in another SS3 file", "bytes in an SS3 data or weights file"
LAYOUTS = (25, 11, 4, 2)
"""The last release of 3.30 with each layout of the files, from the latest."""
_PIECE = re.compile(r"\n|#[^\n]*|[^\s#]+")


def words_in(text: str) -> Iterator[tuple[int, str]]:
    """Yield each word outside the comments, with its line number."""
    line = 1
    for match in _PIECE.finditer(text):
        if (piece := match[0]) == "\n":
            line += 1
        elif piece[0] != "#":
            yield line, piece


class Findings:
    """The options of a model that yearclass does not support, gathered for one message, and notes on its reading."""

    def __init__(self, path: Path, layout: int = LAYOUTS[0]) -> None:
        self.layout = layout
        """The last release of 3.30 that has the layout in which the files are read."""
        self.path, self.refused, self.notes = path, list[str](), list[str]()
        self.reading: WordStream | None = None
        self.first_version: int | None = None
        """The release that the first file to state one states. The starter file is read first."""
        self.is_read = False
        """Whether the files have fitted this layout to their ends."""

    def note(self, applies: object, remark: str) -> None:
        """Record a remark for the user, once, if it `applies`."""
        if applies and remark not in self.notes:
            self.notes.append(remark)

    def refuse(self, used: object, what: str) -> None:
        """Record `what` as not supported if it is `used`, and let the reading go on."""
        if used and what not in self.refused:
            self.refused.append(what)

    def raise_any(self, unfinished: bool = False) -> None:
        """Raise one `InputError` that lists all the unsupported options, if there are any.

        If the reading is `unfinished`, the message says where it stopped: either such an option changed the layout, or
        a value is missing or extra.
        """
        if not self.refused:
            return
        message = f"{self.path}: yearclass does not support {listed(self.refused, 40, '; ')}. "
        message += "Take that out of the model, or use another form of it."
        if unfinished and self.reading:
            message += (
                f" Reading stopped at {self.reading.where()}. If the model has no such option, a value is missing or "
                "extra above that line."
            )
        raise InputError(message) from None

    def stop(self, used: object, what: str) -> None:
        """Refuse `what` at once if it is `used`, since it changes the layout of all that follows it."""
        self.refuse(used, what)
        if used:
            self.raise_any(unfinished=True)


class WordStream:
    """A reader of an SS3 file, one word after another. Each method's `what` names the value in errors.

    The words are found as they are asked for, so a large file takes little more memory than its text.
    """

    def __init__(self, path: Path, findings: Findings, limit: str = SMALL_FILE) -> None:
        self.path, self.findings, self.text = path, findings, read_text(path, limit)
        findings.reading = self
        stated = re.search(r"#V3\.30\.(\d\d)", self.text[:2000])
        self.version = int(stated[1]) if stated else None
        """The release of 3.30 that wrote the file, if its heading says so."""
        findings.first_version = findings.first_version or self.version
        self.line = 1
        """The line of the last word that was read."""
        self.row_lines: dict[str, np.ndarray] = {}
        """For each list that has been read, the line on which each of its rows begins."""
        self.last_list_end = 0.0
        """The first value of the row that ended the last list."""
        self._words, self._shift, self._last_line = words_in(self.text), "", 0
        self._next = next(self._words, None)

    def where(self, line: int | None = None) -> str:
        """Name the file and a line for a message. The default is the line of the last word read."""
        return f"{self.path}: line {line or self.line}"

    def fail(self, what: str, fault: str, line: int | None = None) -> InputError:
        """Return the error for a value that cannot be read, with a hint at where a value may be missing or extra."""
        hint = self._shift or "A value is probably missing or extra here or further up"
        return InputError(f"{self.where(line)}, {what}: {fault}. {hint}; compare the file with its original.")

    def word(self, what: str) -> str:
        """Read the next word."""
        if self._next is None:
            raise self.fail(what, "the file ends too soon")
        (self.line, word), self._next = self._next, next(self._words, None)
        self._last_line = self.line
        return word

    def fresh_line(self) -> int | None:
        """Return the line of the next word if that word is the first on it, and otherwise None."""
        return self._next[0] if self._next and self._next[0] != self._last_line else None

    def number(self, what: str, low: float = -1e100, high: float = 1e100) -> float:
        """Read a number from `low` to `high`."""
        word = self.word(what)
        try:
            value = float(word)
        except ValueError:
            raise self.fail(what, f"'{word[:30]}' is not a number") from None
        if not low <= value <= high:
            raise self.fail(what, f"found {value:g}, but need a number from {low:g} to {high:g}")
        return value

    def whole(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        """Read a whole number from `low` to `high`."""
        if (value := self.number(what, low, high)) % 1:
            raise self.fail(what, f"found {value:g}, but need a whole number")
        return int(value)

    def numbers(self, what: str, count: int, low: float = -1e100, high: float = 1e100) -> np.ndarray:
        """Read `count` numbers, each from `low` to `high`."""
        return np.array([self.number(what, low, high) for _ in range(count)])

    def code(self, what: str, honoured: Collection[int], names: Mapping[int, str] | None = None) -> int:
        """Read an option's code. One that is not among the `honoured` is recorded as not supported."""
        value = self.whole(what, -100, 1000)
        name = f" ({names[value]})" if names and value in names else ""
        self.findings.refuse(value not in honoured, f"{what} {value}{name}")
        return value

    def note_row(self, what: str, began_line: int | None) -> None:
        """Remember the first row that began a line and did not end one: a shift most likely began there."""
        if not self._shift and began_line and self._next and not self.fresh_line():
            self._shift = f"The row of {what} from line {began_line} seems to have a value missing or extra"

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

    def end(self, mark: float, at_once: bool = True) -> list[str]:
        """Check the mark that ends the file: `at_once`, or after other words, which are returned."""
        passed = []
        while (word := self.word(f"the closing mark {mark:g}")) != f"{mark:g}" != word.rstrip("0").rstrip("."):
            if at_once:
                raise self.fail("the closing mark", f"{mark:g} is not there")
            passed.append(word)
        return passed
