"""The one table reader: any supported source as named columns, with errors that point at the cell."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from assess.errors import InputError, suggest
from assess.io import cells, rows
from assess.model.document import Section, validate

YEAR = ("year", "years", "yr")
CLASS = ("age", "ages", "size", "length", "bin", "class", "size_bin", "length_bin")
SEX = ("sex",)


class TableFile(Section):
    """Where a table is, and how to read it."""

    file: Any
    sheet: str | None = None
    where: dict[str, str | float] = {}
    column: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: list[float] = []
    blank: Literal["zero", "nearest"] | None = None
    trim: bool = False
    scale: PositiveFloat = 1.0

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"file": value}


@dataclass(frozen=True)
class Sheet:
    """The header and the body of a table."""

    label: str
    options: TableFile
    titles: list[str]
    keys: list[str]
    units: list[str]
    lines: np.ndarray
    body: np.ndarray
    decimal: str
    notes: list[str]

    def error(self, row: int, column: int, fault: str) -> InputError:
        """An error at a cell."""
        return InputError(f"{self.label}: row {self.lines[row]}, column '{self.titles[column]}': {fault}")

    def note(self, remark: str) -> None:
        """Tell the user how the table was read."""
        self.notes.append(f"{Path(self.label).name}: {remark}")

    def refuse(self, bad: np.ndarray, column: int, fault: str) -> None:
        """Raise at the first `bad` row. `{}` in `fault` stands for the cell."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.error(row, column, fault.replace("{}", self.text(column)[row][:40]))

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            key, unit = cells.header(name)
            found = [i for i, own in enumerate(self.keys) if own == key and unit in ("", self.units[i])]
            exact = [i for i in found if self.units[i] == unit]
            if len(found) > 1 and (len(exact) != 1 or not unit):
                titles = " and ".join(f"'{self.titles[i]}'" for i in found)
                raise InputError(f"{self.label}: the columns {titles} both mean '{name}'. Remove or rename one.")
            if found:
                return (exact or found)[0]
        return None

    def require(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        column = self.find(names)
        if column is None:
            raise InputError(f"{self.label}: there is no column '{names[0]}'. {suggest(names[0], self.titles)}")
        return column

    def text(self, column: int) -> list[str]:
        """A column as text."""
        return [f"{cell:.15g}" if isinstance(cell, float) else cell for cell in self.body[:, column]]

    def numbers(self, column: int, complete: bool = False, signed: bool = False) -> np.ndarray:
        """A column as numbers, with NaN for missing."""
        known = {cell: cells.number(cell, self.decimal) for cell in set(self.body[:, column])}
        parsed = [known[cell] for cell in self.body[:, column]]
        self.refuse(
            np.array([v is None for v in parsed]), column, "'{}' is not a number. Correct it, or leave it blank."
        )
        values = np.array(parsed, dtype=float)
        values[np.isin(values, self.options.missing)] = np.nan
        code = "{} looks like a code for missing. Leave the cell blank, or set `missing = [{}]`."
        self.refuse(np.isin(values, (-9, -99, -999, -9999, -99999)), column, code)
        self.refuse(
            (values < 0) & (not signed), column, "{} is negative. Correct it, or leave it blank if it is missing."
        )
        self.refuse(np.abs(values) > 1e50, column, "{} is impossibly large. Correct it.")
        self.refuse(np.isnan(values) & complete, column, "this cell is empty. Fill it in, or remove the row.")
        return (
            values / 100 if self.units[column] in ("%", "percent") and "%" not in "".join(self.text(column)) else values
        )

    def sexes(self, column: int) -> np.ndarray:
        """A column of sexes: 0 for female and 1 for male."""
        codes = np.array([cells.SEXES.get(text.lower(), -1) for text in self.text(column)])
        self.refuse(codes < 0, column, "'{}' is not a sex. Write F, M, female or male.")
        return codes

    def keep(self, chosen: np.ndarray, why: str) -> "Sheet":
        """The table with only the `chosen` rows."""
        if not chosen.any():
            raise InputError(f"{self.label}: no rows are left {why}. Check the table and the model file.")
        return replace(self, lines=self.lines[chosen], body=self.body[chosen])


def read_sheet(source: Any, folder: Path, notes: list[str], expected: Iterable[str] = ()) -> Sheet:
    """Read a file name, a DataFrame or a table of options. `expected` names help to find the header."""
    options = validate(TableFile, source, "table")
    delimiter = None
    if hasattr(options.file, "columns") and hasattr(options.file, "index"):
        label, found = "the DataFrame", rows.frame_rows(options.file)
    elif isinstance(options.file, str | Path):
        path = folder / str(options.file).replace("\\", "/")
        label = str(path)
        if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
            found = rows.workbook_rows(path, options.sheet)
        else:
            found, delimiter = rows.text_rows(path, options.encoding, notes)
    else:
        raise InputError(f"{str(options.file)[:60]} is not a table. Give a file name or a DataFrame.")
    titles, found = _split(label, found, {cells.header(name)[0] for name in (*YEAR, *CLASS, *expected)}, notes)
    body = np.array([row for _, row in found], dtype=object)
    used = [i for i, title in enumerate(titles) if title or any(body[:, i] != "")]
    titles, body = [titles[i] for i in used], body[:, used]
    keys, units = map(list, zip(*map(cells.header, titles)))
    decimal = options.decimal or _decimal(label, body, delimiter, notes)
    sheet = Sheet(label, options, titles, keys, units, np.array([line for line, _ in found]), body, decimal, notes)
    for column in (i for i, title in enumerate(titles) if i and not title):
        fault = "'{}' has no header. Name the column, or put quotes around numbers that hold the delimiter."
        sheet.refuse(body[:, column] != "", column, fault)
    for name, wanted in options.where.items():
        column = sheet.require(name)
        if isinstance(wanted, float):
            matches = sheet.numbers(column, signed=True) == wanted
        else:
            matches = np.array([text.lower() == cells.clean(wanted).lower() for text in sheet.text(column)])
        sheet = sheet.keep(matches, f"where {name} is '{wanted}'")
    return sheet


def _split(label: str, found: rows.Rows, expected: set[str], notes: list[str]) -> tuple[list[str], rows.Rows]:
    """The header and the rows of data, without titles, empty rows and closing notes."""
    found = [(line, row) for line, row in found if any(cell != "" for cell in row)]
    widths = [sum(cell != "" for cell in row) for _, row in found[:50]]
    if not found or max(widths) < 2:
        raise InputError(f"{label}: there is no table of at least two columns here. Check the file and its delimiter.")
    usual = int(np.median(widths))
    named = [
        i
        for i, w in enumerate(widths)
        if w >= max(usual / 2, 2) and expected & {cells.header(c)[0] for c in found[i][1]}
    ]
    start = named[0] if named else next(i for i, w in enumerate(widths) if w >= max(usual - 1, 2))
    titles = [f"{cell:.15g}" if isinstance(cell, float) else cell for cell in found[start][1]]
    for line, row in found[:start]:
        if all(cells.number(cell, ".") is not None for cell in row) and sum(cell != "" for cell in row) > 1:
            raise InputError(f"{label}: row {line} has numbers above the header. Put the header first.")
    body = found[start + 1 :]
    while body and all(cell == "" for cell in body[-1][1][1:]) and _is_prose(body[-1][1][0]):
        notes.append(f"{Path(label).name}: row {body.pop()[0]} was read as a footnote.")
    if not body:
        raise InputError(f"{label}: the table has a header but no rows. Add the data.")
    needed = max(i for i, title in enumerate(titles) if title) + 1
    for line, row in body:
        if len(row) < needed or any(cell != "" for cell in row[len(titles) :]):
            raise InputError(
                f"{label}: row {line} has {len(row)} cells, but the header has {needed}. Give each column a "
                "cell, and put quotes around numbers that hold the delimiter."
            )
    return titles, [(line, (row + [""] * len(titles))[: len(titles)]) for line, row in body]


def _is_prose(cell: Any) -> bool:
    return isinstance(cell, str) and " " in cell and not cell[0].isdigit() and cells.class_label(cell) is None


def _decimal(label: str, body: np.ndarray, delimiter: str | None, notes: list[str]) -> str:
    """The table's decimal mark, from its cells where they prove it, and else from its delimiter."""
    proved, unclear = cells.decimal_marks(dict.fromkeys(cell for cell in body.ravel() if isinstance(cell, str)))
    if len(proved) == 2:
        raise InputError(
            f"{label}: '{proved['.']}' and '{proved[',']}' use different decimal marks. Use one throughout."
        )
    if proved or not unclear:
        return next(iter(proved), ".")
    usual = "," if delimiter == ";" else "."
    doubtful = unclear.get("." if delimiter == ";" else ",")
    if doubtful and delimiter != ",":
        raise InputError(
            f"{label}: the mark in '{doubtful}' could be decimal or separate thousands. Remove thousands "
            'separators, or give the table as { file = "...", decimal = "." } or with decimal = ",".'
        )
    if doubtful or delimiter != ",":
        example = doubtful or unclear[usual]
        notes.append(
            f"{Path(label).name}: '{example}' was read as {cells.number(example, usual):g}. "
            "Set `decimal` if that is wrong."
        )
    return usual
