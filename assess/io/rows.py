"""CSV, TSV, xlsx and DataFrames as rows of cells. A cell is text, or a float if its source typed it."""

import csv
import io
import re
import warnings
import zipfile
from numbers import Real
from pathlib import Path
from typing import Any

from assess.errors import InputError, require_choice
from assess.io.cells import clean
from assess.io.text import read_bytes, read_text
from assess.limits import check_limit

Rows = list[tuple[int, list[Any]]]
"""Each row with its line number."""


def _cell(value: Any) -> Any:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else clean(value)


def text_rows(path: Path, encoding: str | None, notes: list[str]) -> tuple[Rows, str]:
    """The rows of a text file, and its delimiter."""
    text = re.sub(r"(?m)^[ \t]*#(?!N/A).*$", "", read_text(path, encoding, notes))
    check_limit("cells in a table", sum(map(text.count, ",;\t|\n")), str(path))
    if stated := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        sample = [re.sub(r'"[^"]*"', "x", line) for line in text[:200_000].split("\n")]
        counts = {mark: sum(mark in line.strip() for line in sample) for mark in "\t;|,"}
        delimiter = max(counts, key=lambda mark: counts[mark])
        if counts[delimiter] < 2:
            delimiter = " " if sum(" " in line.strip() for line in sample) > 1 else ","
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    cleaned: dict[str, str] = {}
    rows: Rows = []
    try:
        for row in reader:
            if any(cell.count("\n") > 1 and delimiter in cell for cell in row):
                raise csv.Error("a quotation runs over several rows")
            rows.append((reader.line_num, [cleaned.get(c) or cleaned.setdefault(c, clean(c)) for c in row]))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: row {len(rows) + 1}: {error}. Look for an unclosed quote.") from None
    return rows, delimiter


def workbook_rows(path: Path, sheet: str | None) -> Rows:
    """The rows of a worksheet. A formula must have been calculated and saved."""
    import openpyxl

    content = io.BytesIO(read_bytes(path))

    def load(values: bool) -> list[tuple]:
        book = openpyxl.load_workbook(content, read_only=True, data_only=values)
        pages = {page.title: page for page in book.worksheets}
        for page in pages.values():
            page.reset_dimensions()
        filled = [
            name
            for name, page in pages.items()
            if any(any(c is not None for c in r) for r in page.iter_rows(max_row=200, values_only=True))
        ]
        if sheet is None and len(filled) > 1:
            raise InputError(f"{path}: it has the sheets {', '.join(filled)}. Choose one with `sheet`.")
        name = sheet or (filled or list(pages))[0]
        require_choice(name, pages, f"{path}: sheet")
        rows, cells = [], 0
        for row in pages[name].iter_rows(values_only=True):
            rows.append(row)
            cells += len(row) + 1
            check_limit("cells in a table", cells, str(path))
        return rows

    try:
        with zipfile.ZipFile(content) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_limit("bytes in a file", sum(item.file_size for item in archive.infolist()) / 5, str(path))
            rows = load(values=True)
            formulas = load(values=False) if any(None in row for row in rows) else []
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: not a readable workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None
    for number, (row, typed) in enumerate(zip(rows, formulas), 1):
        for column, (value, formula) in enumerate(zip(row, typed), 1):
            if value is None and isinstance(formula, str) and formula.startswith("=") and '""' not in formula:
                raise InputError(
                    f"{path}: row {number}, column {column}: a formula has no saved value. Open and save the workbook."
                )
    width = max(map(len, rows), default=0)
    return [(n, [_cell(v) for v in row] + [""] * (width - len(row))) for n, row in enumerate(rows, 1)]


def frame_rows(frame: Any) -> Rows:
    """The rows of a DataFrame. A named index counts as a column."""
    check_limit("cells in a table", frame.size, "the DataFrame")
    if any(frame.index.names):
        frame = frame.reset_index()
    body = frame.astype(object).where(frame.notna(), None).to_numpy()
    return [(0, [_cell(name) for name in frame.columns])] + [
        (n, [_cell(v) for v in row]) for n, row in enumerate(body, 1)
    ]
