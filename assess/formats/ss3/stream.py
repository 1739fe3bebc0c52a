"""An SS3 file as a stream of words, read by position and checked as it goes."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from assess.errors import InputError, listed
from assess.formats.text import read_text

END_OF_LIST = -9999
Column = tuple[str, float, float]
"""A column of whole numbers: its name, and its lowest and highest value."""


class Refusals:
    """What a model uses and yearclass does not honour, gathered for one message."""

    def __init__(self, path: Path) -> None:
        self.path, self.found = path, list[str]()
        self.reading: Stream | None = None

    def add(self, used: object, what: str) -> None:
        if used and what not in self.found:
            self.found.append(what)

    def raise_any(self, unfinished: bool = False) -> None:
        """What is not honoured may leave the reading `unfinished`, since it changes the layout. So may a shift."""
        if not self.found:
            return
        message = f"{self.path}: yearclass does not support {listed(self.found, 40, '; ')}. "
        message += "Take that out of the model, or use another form of it."
        if unfinished and self.reading:
            message += (
                f" Reading stopped at {self.reading.where()}. If the model has no such option, a value is missing or "
                "extra above that line."
            )
        raise InputError(message) from None

    def stop(self, used: object, what: str) -> None:
        """For an option that changes the layout of all that follows it."""
        self.add(used, what)
        if used:
            self.raise_any(unfinished=True)


class Stream:
    def __init__(self, path: Path, refusals: Refusals) -> None:
        self.path, self.refusals, self.position, self._shift = path, refusals, 0, ""
        refusals.reading = self
        lines = [line.partition("#")[0].split() for line in read_text(path).split("\n")]
        self.words = [word for words in lines for word in words]
        self._lines = [number for number, words in enumerate(lines, 1) for _ in words]

    def where(self, position: int | None = None) -> str:
        """The place of a word; by default, of the last one read."""
        position = self.position - 1 if position is None else position
        return f"{self.path}: line {self._lines[min(position, len(self._lines) - 1)] if self._lines else 1}"

    def fail(self, what: str, fault: str, position: int | None = None) -> InputError:
        hint = self._shift or "A value is probably missing or extra here or further up"
        return InputError(f"{self.where(position)}, {what}: {fault}. {hint}; compare the file with its original.")

    def word(self, what: str) -> str:
        if self.position >= len(self.words):
            raise self.fail(what, "the file ends too soon")
        self.position += 1
        return self.words[self.position - 1]

    def number(self, what: str, low: float = -1e100, high: float = 1e100) -> float:
        word = self.word(what)
        try:
            value = float(word)
        except ValueError:
            raise self.fail(what, f"'{word[:30]}' is not a number") from None
        if not low <= value <= high:
            raise self.fail(what, f"found {value:g}, but need a number from {low:g} to {high:g}")
        return value

    def whole(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        if (value := self.number(what, low, high)) % 1:
            raise self.fail(what, f"found {value:g}, but need a whole number")
        return int(value)

    def numbers(self, what: str, count: int, low: float = -1e100, high: float = 1e100) -> np.ndarray:
        return np.array([self.number(what, low, high) for _ in range(count)])

    def code(self, what: str, honoured: Collection[int], names: Mapping[int, str] | None = None) -> int:
        """A code. One that is not `honoured` is noted as refused."""
        value = self.whole(what, -100, 1000)
        name = f" ({names[value]})" if names and value in names else ""
        self.refusals.add(value not in honoured, f"{what} {value}{name}")
        return value

    def note_row(self, what: str, first: int) -> None:
        """Remember the first row that began a line and did not end one: a shift most likely began there."""
        lines, end = self._lines, self.position
        begins = first == 0 or lines[first - 1] != lines[first]
        if not self._shift and begins and end < len(lines) and lines[end - 1] == lines[end]:
            self._shift = f"The row of {what} from line {lines[first]} seems to have a value missing or extra"

    def rows(self, what: str, width: int, whole: Sequence[Column | None] = ()) -> np.ndarray:
        """A list, up to the row that begins with -9999. Its first columns are checked against `whole`."""
        rows: list[np.ndarray] = []
        while True:
            first, row = self.position, self.numbers(what, width)
            self.note_row(what, first)
            if row[0] == END_OF_LIST:
                return np.reshape(rows, (-1, width))
            for i, (value, column) in enumerate(zip(row, whole)):
                if column and (value % 1 or not column[1] <= value <= column[2]):
                    fault = f"its {column[0]} is {value:g}, but must be a whole number from {column[1]} to {column[2]}"
                    raise self.fail(what, fault, first + i)
            rows.append(row)

    def end(self, mark: float, at_once: bool = True) -> None:
        """Check the mark that ends the file: `at_once`, or after words that are not read."""
        ends = [self.word("the closing mark")] if at_once else self.words[self.position :]
        if not any(word.rstrip("0").rstrip(".") == f"{mark:g}" or word == f"{mark:g}" for word in ends):
            raise self.fail("the closing mark", f"{mark:g} is not there", None if at_once else len(self.words))
