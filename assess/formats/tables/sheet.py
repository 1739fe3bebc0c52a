"""The one table reader: any supported source as named columns, with errors that point at the cell."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from assess.errors import InputError, listed, suggest
from assess.formats.tables import cells, rows
from assess.formats.tables.header import CLASS, SIZE_UNIT, UNIT, YEAR, as_text, split
from assess.formats.tables.reading import Reading, Usage
from assess.formats.tables.unit_names import size_unit_of, size_units_among
from assess.formats.tables.workbook import workbook_rows
from assess.formats.text import WORKBOOK_SUFFIXES
from assess.model.spec.document import Range, Section, Source, validate

_DATE = re.compile(r"\d{4}-(\d\d)-(\d\d)(?:[ T].*)?")
_UNIT_AFTER_SIZE = re.compile(r"[\d)\]] ?(mm|cm)(?![a-z])")


class TableFile(Section):
    """Where a table is, and how to read it."""

    file: Source
    sheet: str | None = None
    where: dict[str, str | float] = {}
    months: Range | None = None
    add_up: bool = False
    column: str | None = None
    rows: Literal["fish"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: list[float] = []
    blank: Literal["zero", "nearest", "missing"] | None = None
    trim: bool = False
    scale: PositiveFloat = 1.0

    @classmethod
    def expand(cls, value: object) -> object:
        """Take a bare file name or DataFrame as short for `{ file = ... }`."""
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
    delimiter: str | None
    usage: Usage
    decimal: str = "."
    signed: bool = False
    """Whether its values may be negative."""
    by_age: bool = False
    """Whether its classes are ages, and not sizes."""
    to_model_size: Callable[[str, str], float] | None = None
    """Gives what turns a size in a stated unit into the model's unit. It is told the unit, and where that stands."""

    @property
    def filtered(self) -> list[int]:
        """Return the columns by which `where` chose the rows."""
        return [self.require(key) for key in self.options.where]

    def error(self, row: int, column: int, fault: str) -> InputError:
        """Return an `InputError` that names a cell's row and column, and its `fault`."""
        return InputError(f"{self.label}: row {self.lines[row]}, column '{self.titles[column]}': {fault}")

    def note(self, remark: str) -> None:
        """Tell the user how the table was read."""
        self.usage.note(remark)

    def refuse(self, bad: np.ndarray, column: int, fault: str) -> None:
        """Raise at the first `bad` row. `{}` in `fault` stands for the cell."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.error(row, column, fault.replace("{}", self.text(column)[row][:40]))

    def find(self, names: Iterable[str]) -> int | None:
        """Return the position of the column with the first of these names that the table has, or None."""
        for name in names:
            key, unit = cells.header(name)
            matching = [
                i for i, column_key in enumerate(self.keys) if column_key == key and unit in ("", self.units[i])
            ]
            exact = [i for i in matching if self.units[i] == unit]
            if len(matching) > 1 and (len(exact) != 1 or not unit):
                titles = " and ".join(f"'{self.titles[i]}'" for i in matching)
                raise InputError(f"{self.label}: the columns {titles} both mean '{name}'. Remove or rename one.")
            if matching:
                return (exact or matching)[0]
        return None

    def require(self, *names: str) -> int:
        """Return the position of the column with the first of these names that the table has, or refuse the table."""
        column = self.find(names)
        if column is None:
            raise InputError(f"{self.label}: there is no column '{names[0]}'. {suggest(names[0], self.titles)}")
        return column

    def text(self, column: int) -> list[str]:
        """Return a column as text."""
        return [as_text(cell) for cell in self.body[:, column]]

    def using(
        self, numbers: Iterable[int | None], others: Iterable[int | None] = (), every_row: bool = True
    ) -> "Sheet":
        """Mark the columns `numbers` and `others` as used, and return the table with the decimal mark of `numbers`."""
        if every_row:
            self.usage.rows.update(self.lines.tolist())
        columns = [column for column in numbers if column is not None]
        self.usage.columns.update(columns, (column for column in others if column is not None))
        return replace(self, decimal=self.options.decimal or self._decimal(self.usage.body[:, columns]))

    def _decimal(self, body: np.ndarray) -> str:
        """Return the decimal mark, from the cells where they prove it, and otherwise from the delimiter."""
        proved, unclear = cells.decimal_marks(dict.fromkeys(cell for cell in body.ravel() if isinstance(cell, str)))
        if len(proved) == 2:
            raise InputError(
                f"{self.label}: '{proved['.']}' and '{proved[',']}' use different decimal marks. Use one throughout."
            )
        if proved or not unclear:
            return next(iter(proved), ".")
        usual = "," if self.delimiter == ";" else "."
        doubtful = unclear.get("." if self.delimiter == ";" else ",")
        if doubtful and self.delimiter != ",":
            raise InputError(
                f"{self.label}: the mark in '{doubtful}' could be decimal or separate thousands. Remove thousands "
                'separators, or give the table as { file = "...", decimal = "." } or with decimal = ",".'
            )
        if doubtful or self.delimiter != ",":
            example = doubtful or unclear[usual]
            self.note(f"'{example}' was read as {cells.number(example, usual):g}. Set `decimal` if that is wrong.")
        return usual

    def numbers(self, column: int, complete: bool = False, signed: bool = False) -> np.ndarray:
        """Return a column as numbers, with NaN for missing. Call `using` first, for the decimal mark."""
        column_cells = self.body[:, column]
        known = {cell: cells.number(cell, self.decimal) for cell in set(column_cells)}
        parsed = [known[cell] for cell in column_cells]
        self.refuse(
            np.array([v is None for v in parsed]), column, "'{}' is not a number. Correct it, or leave it blank."
        )
        values = np.array(parsed, dtype=float)
        values[np.isin(values, self.options.missing)] = np.nan
        code = "{} looks like a code for missing. Leave the cell blank, or set `missing = [{}]`."
        self.refuse(np.isin(values, (-9, -99, -999, -9999, -99999)), column, code)
        self.refuse(
            (values < 0) & (not (signed or self.signed)),
            column,
            "{} is negative. Correct it, or leave it blank if it is missing.",
        )
        self.refuse(np.abs(values) > 1e50, column, "{} is impossibly large. Correct it.")
        self.refuse(np.isnan(values) & complete, column, "this cell is empty. Fill it in, or remove the row.")
        if self.units[column] not in ("%", "percent"):
            return values
        fraction = np.array([isinstance(cell, cells.Percent) or str(cell).endswith("%") for cell in column_cells])
        unclear = "{} could be a fraction or a percentage, since other cells show %. Format them all alike."
        self.refuse(fraction.any() & ~fraction & (values > 0) & (values <= 1), column, unclear)
        return np.where(fraction, values, values / 100)

    def classes(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and last age or size of each row's class. The last is infinite for a plus group."""
        self.require_ages_in_years(column)
        texts = self.text(column)
        dates = np.array([cells.year_of_date(text) is not None for text in texts])
        self.refuse(dates, column, "'{}' is a date. A spreadsheet makes one of a range such as 1-2: enter it as text.")
        known = {text: cells.class_label(text, self.by_age) for text in set(texts)}
        parsed = [known[text] for text in texts]
        self.refuse(np.array([p is None for p in parsed]), column, "'{}' is not an age or a size. Correct it.")
        return np.array([p.value for p in parsed if p]), np.array([np.inf if p.plus else p.upper for p in parsed if p])

    def require_ages_in_years(self, column: int) -> None:
        """Refuse a column of ages whose title states a shorter unit of time."""
        if self.units[column].lower().rstrip("s.") in ("quarter", "month", "mo", "mth", "week", "wk", "day", "d"):
            raise InputError(f"{self.label}, column '{self.titles[column]}': ages must be in years. Convert them.")

    def _size_unit_column(self) -> int | None:
        """Find the column that gives the unit of each row's size: one so named, or else `unit`."""
        return self.find(UNIT) if (column := self.find(SIZE_UNIT)) is None else column

    def require_model_size_unit(self, column: int, in_cells: bool = True) -> None:
        """Refuse size classes in another unit than the model's, since classes cannot be converted.

        The unit may stand in the column's title. If the classes are `in_cells`, it may follow each or have a column.
        """
        labels = [self.titles[column], *(set(self.text(column)) if in_cells else ())]
        stated = {self.units[column], *(unit for label in labels for unit in _UNIT_AFTER_SIZE.findall(label.lower()))}
        if in_cells and self.keys[column] != "age" and (unit_column := self._size_unit_column()) is not None:
            self.usage.columns.add(unit_column)
            stated |= {text.lower() for text in self.text(unit_column)}
        where = f"{self.label}, column '{self.titles[column]}'"
        for unit in sorted(unit for unit in stated if size_unit_of(unit) or (in_cells and size_units_among(unit))):
            if self.to_model_size and self.to_model_size(unit, where) != 1:
                raise InputError(f"{where}: these sizes have the unit '{unit}', but [units] has another. Convert them.")

    def sizes(self, column: int) -> np.ndarray:
        """Return a complete column of measured sizes in the model's unit. A table's `scale` overrides its unit."""
        sizes, unit_column = self.numbers(column, complete=True), self._size_unit_column()
        if self.options.scale != 1 or self.to_model_size is None:
            return sizes * self.options.scale
        units = [self.units[column]] * len(sizes)
        if unit_column is not None and not self.units[column]:
            self.usage.columns.add(unit_column)
            units = [text.lower() for text in self.text(unit_column)]
        where = f"{self.label}, column '{self.titles[column]}'"
        factors = {unit: self.to_model_size(unit, where) for unit in dict.fromkeys(units)}
        return sizes * np.array([factors[unit] for unit in units])

    def years(self, column: int, complete: bool = True) -> np.ndarray:
        """Return a column of years, or the years of a column of dates, with NaN for missing."""
        body, dated = self.body[:, [column]], [cells.year_of_date(cell) for cell in self.body[:, column]]
        if any(dated):
            self.note(f"the column '{self.titles[column]}' holds dates, and their years are used.")
            body[:, 0] = [year or cell for year, cell in zip(dated, body[:, 0])]
        if starred := [row for row, cell in enumerate(body[:, 0]) if re.fullmatch(r"\d{4} ?\*+", as_text(cell))]:
            body[starred, 0] = [cell[:4] for cell in body[starred, 0]]
            self.note(f"the star after {listed(dict.fromkeys(body[starred, 0]))} was ignored.")
        alone = replace(self, titles=[self.titles[column]], units=[""], body=body)
        years = alone.numbers(0, complete)
        alone.refuse((years % 1 > 0) | (years > 1e6), 0, "{} is not a year. Give a whole number.")
        return years

    def counted_from_one(self, column: int, most: int) -> np.ndarray:
        """Return a column of seasons, quarters or months. A quarter may be written as Q1."""
        texts = [text.lower().removeprefix("q" if self.keys[column] == "quarter" else "") for text in self.text(column)]
        numbers = np.array([int(text) if text.isdecimal() and len(text) < 4 else 0 for text in texts])
        self.refuse(
            (numbers < 1) | (numbers > most), column, f"'{{}}' is not a whole number from 1 to {most}. Correct it."
        )
        self.usage.columns.add(column)
        return numbers

    def months(self) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the column of times, and the months at which each row's period begins and ends. 1 January is 1."""
        column = self.require("month", "quarter", "date")
        if self.keys[column] != "date":
            span = 1 if self.keys[column] == "month" else 3
            first = (self.counted_from_one(column, 12 // span) - 1) * span + 1.0
            return column, first, first + span
        found = [_DATE.fullmatch(text) for text in self.text(column)]
        month, day = np.array([(int(date[1]), int(date[2])) if date else (0, 0) for date in found]).T
        self.refuse((month < 1) | (month > 12) | (day < 1) | (day > 31), column, "write the date '{}' as 2020-12-31.")
        self.usage.columns.add(column)
        return column, month + (day - 0.5) / 31, month + (day - 0.5) / 31

    def sexes(self, column: int) -> np.ndarray:
        """Return a column of sexes as 0 for female and 1 for male."""
        codes = np.array([cells.SEXES.get(text.lower(), -1) for text in self.text(column)])
        self.refuse(codes < 0, column, "'{}' is not a sex. Write F, M, female or male.")
        return codes

    def keep(self, chosen: np.ndarray, why: str) -> "Sheet":
        """Return the table with only the `chosen` rows. If none is left, refuse it, with `why` in the message."""
        if not chosen.any():
            raise InputError(f"{self.label}: no rows are left {why}. Check the table and the model file.")
        return replace(self, lines=self.lines[chosen], body=self.body[chosen])


def _rows_in(path: Path, options: TableFile, reading: Reading) -> tuple[list[rows.SourceRow], str | None]:
    """Read the rows of a workbook or a text file, and return them with a text file's delimiter."""
    if not path.suffix[1:].isalpha() and not os.path.exists(path):
        raise InputError(f"{str(options.file)[:60]!r} is neither a number nor a file. Write a number as 0.2.")
    try:
        if path.suffix.lower() in WORKBOOK_SUFFIXES:
            return workbook_rows(path, options.sheet, reading.notes), None
        return rows.text_rows(path, options.encoding, reading.notes)
    except MemoryError:
        pass  # the error below needs the memory that this one's traceback holds
    raise InputError(f"{path}: there is not enough memory to read it. Split it, or add up its rows first.")


def read_sheet(source: object, folder: Path, reading: Reading, expected: Iterable[str] = ()) -> Sheet:
    """Read a file name, a DataFrame, a Series or a table of options. `expected` names help to find the header."""
    options, delimiter = validate(TableFile, source, "table"), None
    if (frame := rows.as_frame(options.file)) is not None:
        label = name = "the DataFrame"
        table_rows = rows.frame_rows(frame)
    elif isinstance(options.file, str | Path):
        path = folder / str(options.file).replace("\\", "/")
        label = str(path) + (f", sheet {options.sheet}" if options.sheet else "")
        name = path.name + label.removeprefix(str(path))
        table_rows, delimiter = _rows_in(path, options, reading)
    else:
        raise InputError(f"{str(options.file)[:60]} is not a table. Give a file name or a DataFrame.")
    titles, table_rows, lines_above, remarks = split(
        label, table_rows, {cells.header(name)[0] for name in (*YEAR, *CLASS, *expected)}
    )
    body = np.array([row.cells for row in table_rows], dtype=object)
    filled = [i for i, title in enumerate(titles) if title or any(body[:, i] != "")]
    titles, body, lines = [titles[i] for i in filled], body[:, filled], np.array([row.line for row in table_rows])
    keys, units = map(list, zip(*map(cells.header, titles)))
    usage = reading.table(name, id(options.file) if label == "the DataFrame" else label, titles, lines, body)
    usage.lines_above = lines_above
    sheet = Sheet(
        label=label,
        options=options,
        titles=titles,
        keys=keys,
        units=units,
        lines=lines,
        body=body,
        delimiter=delimiter,
        usage=usage,
    )
    for remark in remarks:
        sheet.note(remark)
    for column in (i for i, title in enumerate(titles) if i and not title):
        fault = "'{}' has no header. Name the column, or put quotes around numbers that hold the delimiter."
        sheet.refuse(body[:, column] != "", column, fault)
    for key, wanted in options.where.items():
        sheet = sheet.keep(_matches(sheet, sheet.require(key), wanted), f"where {key} is '{wanted}'")
    return _in_months(sheet, *options.months or (1, 13)) if options.months or options.add_up else sheet


def _in_months(sheet: Sheet, first: float, end: float) -> Sheet:
    """Keep the rows from the `first` month up to, but without, the `end`. Dates give the years too, if none do."""
    column, begins, _ = sheet.months()
    if sheet.keys[column] == "date" and sheet.find(YEAR) is None:
        sheet = replace(sheet, keys=[YEAR[0] if i == column else key for i, key in enumerate(sheet.keys)])
    return sheet.keep((begins > first - 1e-6) & (begins < end - 1e-6), f"in the months {first:g} to {end:g}")


def _matches(sheet: Sheet, column: int, wanted: str | float) -> np.ndarray:
    """Mark the rows whose cell in this column is the text or the number that `where` asks for."""
    texts = np.array([text.lower() for text in sheet.text(column)])
    sheet.usage.columns.add(column)
    if isinstance(wanted, str):
        return texts == cells.clean(wanted).lower()
    equal = np.array(
        [cells.number(cell, "," if "," in text else ".") == wanted for cell, text in zip(sheet.body[:, column], texts)]
    )
    if len(codes := sorted(set(texts[equal]))) > 1 and wanted % 1:
        raise InputError(f"{sheet.label}: `where` matches both {codes[0]} and {codes[1]}. Put the code in quotes.")
    return equal
