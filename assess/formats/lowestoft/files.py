"""The layout of Lowestoft (ICES) files: finding them, and reading their tables and surveys."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, listed, spans
from assess.formats.text import read_text, visible_files
from assess.limits import check_limit

_NAMES = {
    "cn": ("canum",), "cw": ("weca",), "sw": ("west",), "mo": ("matprop",), "nm": ("natmor",),
    "pf": ("fprop",), "pm": ("mprop",), "survey": ("fleet",),
}  # fmt: skip
_LIMIT = "bytes in an ASAP or Lowestoft file"
_ATTRIBUTE = re.compile(r"(?m)^[ \t]*#+(?:'[ \t]*@|[ \t]*@(?=(?:weight|cov|cor)\b))(\w+)")
_OPTIONAL = ("pf", "pm")
_INDEXED = ("la", "cn", "cw", "sw", "nm", "mo", "pf", "pm", "fo", "fn", "survey")
"""The files that a VPA index file lists, in order. The model has no use for `la`, `fo` and `fn`."""


def _numbers(line: str) -> list[float]:
    """Return the numbers with which a line starts. NA is NaN."""
    values = []
    for word in re.split(r"[\s,]+", line.strip()):
        try:
            values.append(np.nan if word.upper() == "NA" else float(word))
        except ValueError:
            break
    return values


def r_attributes(path: Path) -> list[str]:
    """List the places where a file gives SAM an attribute, such as `#' @weight`, whose value is R code below it."""
    text = read_text(path, _LIMIT)
    matches = islice(_ATTRIBUTE.finditer(text), 20)
    return [f"@{match[1]} ({path.name}, line {1 + text.count(chr(10), 0, match.start())})" for match in matches]


class _Lines:
    """The lines of a file after its title, without the empty ones and without SAM's `r_attributes`."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.path, self.number, self.notes = path, 1, notes
        lines = enumerate(read_text(path, _LIMIT).split("\n")[1:], 2)
        self.rest = [(n, line) for n, line in lines if line.strip(" \t,") and not line.lstrip().startswith("#'")][::-1]

    def error(self, fault: str) -> InputError:
        """Return an `InputError` that names the file and the line that was last read."""
        return InputError(f"{self.path}: line {self.number}: {fault}")

    def note(self, remark: str) -> None:
        """Add a remark on this file to the model's notes."""
        self.notes.append(f"{self.path.name}: {remark}")

    def text(self, what: str) -> str:
        """Read the next line, or refuse a file that ends before `what`."""
        if not self.rest:
            raise self.error(f"the file ends before {what}. Restore the missing lines.")
        self.number, line = self.rest.pop()
        return line.strip()

    def values(self, what: str, count: int) -> np.ndarray:
        """Read the numbers of the next line, of which there must be at least `count`."""
        line = self.text(what)
        if re.search(r"\d,\d", line) and re.search(r"\d\s+[-\d]", line):
            raise self.error("a comma inside a number is ambiguous. Use decimal points, and no thousands separators.")
        values = np.array(_numbers(line))
        if len(values) < count or np.any(np.abs(values) > 1e50):
            raise self.error(f"need {count} numbers for {what}, but found '{line[:60]}'. Correct the line.")
        return values

    def span(self, what: str, limit: str, may_be_absent: bool = False) -> np.ndarray:
        """Read a first and last year or age, and return the whole range.

        If it `may_be_absent`, a negative first value gives an empty range.
        """
        first, last = self.values(f"the first and last {what}", 2)[:2]
        if first < 0 and may_be_absent:
            return np.zeros(0, dtype=int)
        if not (0 <= first <= last < 1e6 and first % 1 == 0 and last % 1 == 0):
            raise self.error(f"{first:g} to {last:g} is not a range of {what}s. Correct it.")
        check_limit(limit, last - first + 1, str(self.path))
        return np.arange(int(first), int(last) + 1)

    def rows(self, what: str, years: np.ndarray, count: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Read a row of at least `count` numbers for each of `years`, and return the rows and their line numbers.

        A first column of years is checked against the header, and dropped.
        """
        numbered = [(self.values(f"{what} {year}", count), self.number) for year in years]
        rows, lines = [row for row, _ in numbered], np.array([line for _, line in numbered])
        first = np.array([row[0] for row in rows])
        in_sequence = len(rows) > 2 and np.all((first >= 1800) & (first <= 2300)) and np.mean(np.diff(first) == 1) > 0.5
        if len(rows) > 2 and min(map(len, rows)) > count and np.array_equal(first, years % 100):
            years = years % 100
        elif not in_sequence and not (np.array_equal(first, years) and years[0] >= 1800):
            return rows, lines
        for row, year, self.number in zip(rows, years, lines):
            if row[0] != year:
                raise self.error(
                    f"the row starts with the year {row[0]:g}, where the header gives {year}. Correct one."
                )
            if len(row) == count:
                raise self.error(f"the row starts with its year, {year}, in place of a value. Give {count} values.")
        self.note(f"line {spans(lines.tolist())} starts with the year, which was checked against the header.")
        return [row[1:] for row in rows], lines

    def cut(self, rows: list[np.ndarray], lines: np.ndarray, count: int) -> np.ndarray:
        """Return the first `count` columns of the rows, and note any spare ones at the right, which are legal."""
        if spare := [int(line) for row, line in zip(rows, lines) if len(row) > count]:
            self.note(f"line {spans(spare)} has spare columns after the first {count}, which were not used.")
        return np.array([row[:count] for row in rows])

    def has_numbers_next(self, least: int) -> bool:
        """Return whether the next line starts with at least `least` numbers."""
        return bool(self.rest) and len(_numbers(self.rest[-1][1])) >= least


class Block(NamedTuple):
    """A table or a survey. A survey of biomass has no ages, and one column."""

    name: str
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    """The line of each year."""
    time: float = 0.0
    """A survey's mid-time as a share of the year.

    It is NaN for one of biomass whose start and end are no such shares.
    """
    signed: np.ndarray | None = None
    """A survey's values over its effort, whatever their signs."""


def read_table(path: Path, notes: list[str]) -> Block:
    """Read a Lowestoft table, such as catch numbers or weights, as [year, age], from layout 1, 2, 3 or 5."""
    lines = _Lines(path, notes)
    lines.text("the two codes")
    years, ages = lines.span("year", "years"), lines.span("age", "classes")
    layout = lines.values("the layout code", 1)[0]
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise lines.error(f"the layout code is {layout:g}. Use 1, 2, 3 or 5.")
    height, width = shapes[int(layout)]
    rows, places = lines.rows("the year", years[:height], width)
    for row, year, lines.number in zip(rows, years, places):
        if width == 1 and len(row) >= min(len(ages), 3) > 1 and np.ptp(row[: len(ages)]) != 0:
            raise lines.error(f"layout {layout:g} has one value for all ages, but {year} has one for each. Use 1 or 2.")
    values = lines.cut(rows, places, width)
    _refuse_surplus(lines, values, years, layout)
    return Block(
        name=str(path),
        years=years,
        ages=ages,
        values=np.broadcast_to(values, (len(years), len(ages))),
        lines=np.broadcast_to(places, len(years)),
    )


def _refuse_surplus(lines: _Lines, values: np.ndarray, years: np.ndarray, layout: float) -> None:
    """Refuse numbers after the end of a table. Text, or repeats of a single row, are only noted."""
    idle = []
    while lines.rest:
        text = lines.text("")
        row = [] if re.match(r"\s*\d+\s+[A-Za-z]{3}", text) else _numbers(text)  # a remark may start with a date
        if row and layout in (1, 5):
            raise lines.error(f"this row comes after the header's last year, {years[-1]}. Correct the header's years.")
        if row and not np.array_equal(row[: values.shape[1]], values[0], equal_nan=True):
            raise lines.error(f"layout {layout:g} has one row for all years, but this is another. Use layout 1 or 5.")
        idle.append(lines.number)
    if idle:
        lines.note(f"line {spans(idle)} comes after the table, and was not used.")


def read_surveys(path: Path, notes: list[str]) -> Iterator[Block]:
    """Yield each survey of a tuning file, as its catch over its effort, with NaN for missing."""
    lines, last = _Lines(path, notes), "the count of surveys"
    lines.text(last)
    while lines.rest:
        if lines.has_numbers_next(2) and not re.search(r"^\s*\d{4}\s+\d{4}\s+[A-Za-z]{3}", lines.rest[-1][1]):
            lines.text("")
            raise lines.error(f"this row comes after {last}. Correct that survey's years, or name the next one.")
        name = lines.text("a survey's name").strip("\"' \t,")
        years, timing = lines.span("year", "years"), lines.values("two codes, and the survey's start and end", 4)[2:4]
        untimed = lines.error("the start and end must be fractions of the year, in order. Correct them.")
        ages = lines.span("age", "classes", may_be_absent=True)
        if not 0 <= timing[0] <= timing[1] <= 1:
            if ages.size:
                raise untimed
            timing = np.full(2, np.nan)
        count, last = 1 + max(len(ages), 1), f"the last year of {name}, {years[-1]}"
        rows, places = lines.rows(f"{name} in", years, count)
        table = lines.cut(rows, places, count)
        effort, amounts = np.where(table[:, :1] > 0, table[:, :1], np.nan), table[:, 1:]
        signed = amounts / np.where(table[:, :1] == 0, np.nan, table[:, :1])
        values = np.where(amounts >= 0, amounts, np.nan) / effort
        yield Block(
            name=name, years=years, ages=ages, values=values, lines=places, time=float(timing.mean()), signed=signed
        )


def listed_by(index: Path) -> list[str] | None:
    """Return the file names in a VPA index file, which has a title, a code and then a name a line, or else None."""
    if index.stat().st_size > 20_000:
        return None
    try:
        lines = [line.strip().strip("\"'") for line in read_text(index, _LIMIT).rstrip().split("\n")[1:]]
    except InputError:
        return None
    names = lines[1:]
    named = sum(bool(re.fullmatch(r"[^#=]*[^\s#=]\.[A-Za-z]\w{0,3}", name)) for name in names)
    return names if named >= 5 and len(names) <= 15 and _numbers(lines[0]) else None


def indexed_files(index: Path, notes: list[str]) -> dict[str, Path]:
    """Find the files that a VPA index file lists. A name may be in another case, or have another machine's folder."""
    names, files = listed_by(index) or [], {}
    # Without the two files of F, the surveys follow at once.
    keys = _INDEXED if len(names) != 9 else (*_INDEXED[:8], "survey")
    for line, (key, name) in enumerate(zip(keys, names + [""] * len(keys)), 3):
        if key not in _NAMES or (key in _OPTIONAL and not name.strip("*")):
            continue
        written = PureWindowsPath(name)
        choices = [path for path in visible_files(index.parent) if path.name.lower() == written.name.lower()]
        choices = [path for path in (index.parent / written.as_posix(), *choices) if path.is_file()]
        if not choices:
            raise InputError(f"{index}: line {line}: the `{key}` file '{name}' is not beside it. Add it, or name it.")
        files[key] = choices[0]
    if idle := [name for key, name in zip((*keys, *[""] * 9), names) if key not in _NAMES and name.strip("*")]:
        notes.append(f"{index.name}: the model has no use for {listed(idle)}.")
    return files


def find_files(folder: Path, notes: list[str]) -> dict[str, Path]:
    """Find a folder's Lowestoft files by their names, or else by its one index file."""
    files = [path for path in visible_files(folder) if path.suffix.lower() in (".dat", ".txt", ".idx", ".ind", "")]
    try:
        return {key: path for key in _NAMES if (path := file_for(folder, files, key))}
    except InputError:
        indices = [path for path in files if listed_by(path)]
        if len(indices) != 1:
            raise
        return indexed_files(indices[0], notes) | {"index": indices[0]}


def file_for(folder: Path, files: list[Path], key: str) -> Path | None:
    """Return the one file whose name marks it as the `key` file, such as cn.dat or canum.dat.

    Return None if an optional one is absent.
    """
    endings = (key, *_NAMES[key])
    matches = [path for path in files if path.stem.lower().endswith(endings)]
    matches = [p for p in matches if re.search(rf"(^|[^a-z])({'|'.join(endings)})$", p.stem.lower())] or matches
    if len(matches) > 1:
        raise InputError(
            f"{folder}: {matches[0].name} and {matches[1].name} could both be the `{key}` file. Move one away."
        )
    if not matches and key not in _OPTIONAL:
        raise InputError(
            f"{folder}: there is no model.toml, and no Lowestoft file {key}.dat or {endings[1]}.dat. Add it."
        )
    return next(iter(matches), None)
