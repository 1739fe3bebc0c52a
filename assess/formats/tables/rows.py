"""CSV, TSV and DataFrames as rows of cells. A cell is text, or a float if its source typed it."""

import csv
import re
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from assess.errors import InputError
from assess.formats.tables.cells import class_label, clean, number
from assess.formats.text import read_text
from assess.limits import check_limit

Cell = str | float
_COMMENT = re.compile(r"(?m)^[ \t]*#(?!N/A).*$")


class SourceRow(NamedTuple):
    """One row of a file or a DataFrame, with its line number for messages."""

    line: int
    cells: list[Cell]
    hashed: bool = False
    """Whether the line starts with #. It may be a comment, a header or a name."""

    @property
    def width(self) -> int:
        """Return the number of cells that are not empty."""
        return sum(cell != "" for cell in self.cells)


def as_cell(value: object) -> Cell:
    """Return a value as a cell: a float if it is a number, and otherwise clean text."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else clean(value)


def _delimiter(text: str) -> str:
    """Guess the delimiter: the mark that most lines have, outside quotes.

    Lines that start with # count only if no others have one.
    """
    for sample in (_COMMENT.sub("", text[:200_000]), text[:200_000]):
        lines = [line.strip() for line in re.sub(r'"[^"]*"', "x", sample).split("\n")]
        counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
        if max(counts.values()) > 1:
            return max(counts, key=lambda mark: counts[mark])
        if sum(" " in line for line in lines) > 1:
            return " "
    return ","


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each record's first line number, its cells, and whether it starts with #.

    A quoted cell may run over several lines, except after a #.
    """
    source = iter(enumerate(lines, 1))
    for start, line in source:
        hashed = bool(_COMMENT.match(line))

        def continued(first: str = line, alone: bool = hashed) -> Iterator[str]:
            yield first + "\n"
            for _, more in () if alone else source:
                yield more + "\n"

        try:
            yield start, next(csv.reader(continued(), delimiter=delimiter, skipinitialspace=True), []), hashed
        except csv.Error as error:
            raise InputError(f"row {start}: {error}. Look for an unclosed quote.") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Return whether the later lines of a quoted cell look like rows of the table, as they do after a stray quote."""
    later = [line.split(delimiter) for line in cell.rstrip("\n").split("\n")[1:]]
    numeric = [sum(part[:1].isdigit() and number(part.strip('"'), ".") is not None for part in row) for row in later]
    return any(len(row) >= width and count >= 2 for row, count in zip(later, numeric))


def text_rows(path: Path, encoding: str | None, notes: list[str]) -> tuple[list[SourceRow], str]:
    """Read the rows of a text file, and return them with its delimiter."""
    text = read_text(path, "bytes in a table", encoding, notes)
    check_limit("cells in a table", sum(map(text.count, ",;\t|\n")), str(path))
    if stated := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = _delimiter(text)
    lines = [line.strip() if delimiter == " " else line for line in text.split("\n")]
    cleaned: dict[str, str] = {}
    rows = []
    try:
        for line, cells, hashed in _records(lines, delimiter):
            if any("\n" in cell and _holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise InputError(f"row {line}: a quotation runs over other rows. Look for an unclosed quote.")
            cells = cells[1:] if delimiter == " " and cells[:1] == ["#"] else cells
            rows.append(SourceRow(line, [cleaned.get(c) or cleaned.setdefault(c, clean(c)) for c in cells], hashed))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _with_corner(rows, lines, delimiter), delimiter


def _with_corner(rows: list[SourceRow], lines: list[str], delimiter: str) -> list[SourceRow]:
    """Add a blank first title if the header lacks one for the row names, as in the output of R's `write.table`.

    A decimal comma also makes each row one cell longer than the header. So the names must be in quotes; or, with
    another delimiter, be the numbers from 1, or years beside a header of classes.
    """
    header, *body = [row for row in rows if row.width and not row.hashed] or [SourceRow(0, [])]
    names = [str(row.cells[0]) for row in body]
    if {len(row.cells) for row in body} != {len(header.cells) + 1} or len(set(names)) < len(names):
        return rows
    if not any(row.cells[-1] for row in body):  # the rows only end in a delimiter
        return rows
    quoted = all(lines[row.line - 1].startswith('"') for row in body)
    numbered = names == [str(number + 1) for number in range(len(names))]
    dated = all(map(class_label, header.cells)) and all(re.fullmatch(r"\d{4}", name) for name in names)
    if not (quoted or (delimiter != "," and (numbered or dated))):
        return rows
    return [row._replace(cells=["", *row.cells]) if row is header else row for row in rows]


def as_frame(source: object) -> pd.DataFrame | None:
    """Return a DataFrame, a Series, a labelled array or a result's own table as a DataFrame; or else None.

    A Series whose index has no name is taken to be by year.
    """
    table = getattr(source, "_as_table", source)
    table = table.to_pandas() if isinstance(table, xr.DataArray) else table
    if isinstance(table, pd.Series):
        series = table if any(table.index.names) else table.rename_axis("year")
        return series.to_frame(series.name if isinstance(series.name, str) else "value")
    return table if isinstance(table, pd.DataFrame) else None


def frame_rows(frame: pd.DataFrame) -> list[SourceRow]:
    """Return the rows of a DataFrame, header first. Its index counts as a column, unless it only numbers the rows."""
    check_limit("cells in a table", frame.size, "the DataFrame")
    if frame.columns.nlevels > 1 and frame.columns.get_level_values(0).nunique() == 1:
        frame = frame.droplevel(0, axis=1)  # what `pivot` leaves above the classes
    if any(frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    elif not frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.nlevels == 1:
        frame = frame.reset_index(names=[""])
    body = frame.astype(object).where(frame.notna(), None).to_numpy()
    titles = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    return [SourceRow(n, [as_cell(value) for value in row]) for n, row in enumerate([titles, *body])]
