"""A worksheet as rows of cells, with what its number formats and merged cells mean."""

import datetime
import io
import posixpath
import re
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from assess.errors import InputError, listed, require_choice
from assess.formats.tables.cells import MergedNumber, MergedPercent, MergedText, Percent
from assess.formats.tables.rows import Cell, SourceRow, as_cell
from assess.formats.text import read_bytes
from assess.limits import check_limit

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

Grid = list[tuple["ReadOnlyCell", ...]]


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> list[SourceRow]:
    """Read the rows of a worksheet. A formula must have been calculated and saved."""
    import openpyxl

    content = io.BytesIO(read_bytes(path, "bytes in a table"))
    try:
        with zipfile.ZipFile(content) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_limit("bytes in a table", sum(item.file_size for item in archive.infolist()) / 5, str(path))
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            name = _chosen(book, path, sheet, notes)
            # Read-only sheets take little memory, but do not tell of merged cells or formulas.
            grid, source = _grid(book, name, path), _sheet_source(archive, name)
            if re.search(rb"<(\w+:)?f[ >]", source):
                formulas = _grid(openpyxl.load_workbook(content, read_only=True), name, path)
                stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
                _require_values(path, grid, formulas, bool(stale))
            width = max(map(len, grid), default=0)
            rows = [[_cell(cell) for cell in row] + [""] * (width - len(row)) for row in grid]
            _restore_years(rows, grid, book.epoch)
            for merged in re.findall(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"', source):
                _repeat(rows, *openpyxl.utils.range_boundaries(merged.decode()))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: not a readable workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None
    return [SourceRow(number, cells) for number, cells in enumerate(rows, 1)]


def _sheet_source(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read a worksheet's XML. The workbook gives each sheet an identifier, and its relationships give the file."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(element for element in sheets if element.get("name") == name)
    identifier = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == identifier)
    return archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))


def _chosen(book: "Workbook", path: Path, sheet: str | None, notes: list[str]) -> str:
    """Return the name of the sheet to read: the one asked for, or else the only visible one with anything in it."""
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None:
        require_choice(sheet, pages, f"{path}: sheet")
        return sheet
    for page in pages.values():
        page.reset_dimensions()
    filled = [
        name
        for name, page in pages.items()
        if any(value is not None for row in page.iter_rows(max_row=200, values_only=True) for value in row)
    ]
    visible = [name for name in filled if pages[name].sheet_state == "visible"] or filled or list(pages)[:1]
    if len(visible) > 1:
        raise InputError(f"{path}: it has the sheets {', '.join(visible)}. Choose one with `sheet`.")
    if hidden := [name for name in filled if name not in visible]:
        notes.append(f"{path.name}: the hidden sheets {listed(hidden)} were not read.")
    return visible[0]


def _grid(book: "Workbook", name: str, path: Path) -> Grid:
    """Read every cell of a worksheet, row by row, within the limit on a table's cells."""
    book[name].reset_dimensions()
    grid, count = [], 0
    for row in book[name].iter_rows():
        grid.append(row)
        count += len(row) + 1
        check_limit("cells in a table", count, str(path))
    return grid


def _require_values(path: Path, grid: Grid, formulas: Grid, stale: bool) -> None:
    """Refuse formulas that were never calculated. Some programs store 0 for each, and mark the workbook as stale."""
    results = [
        cell for row, typed in zip(grid, formulas) for cell, as_typed in zip(row, typed) if as_typed.data_type == "f"
    ]
    placeholders = stale and all(cell.value == 0 for cell in results)
    for cell in results:
        if placeholders or (cell.value is None and cell.data_type != "str"):
            raise InputError(
                f"{path}: row {cell.row}, column {cell.column}: a formula has no saved value. "
                "Open and save the workbook."
            )


def _format_of(cell: "ReadOnlyCell") -> str:
    """Return a cell's number format, without its literal text, colours and locale."""
    return re.sub(r'"[^"]*"|\\.|\[[^]]*]', "", cell.number_format or "").lower()


def _restore_years(rows: list[list[Cell]], grid: Grid, epoch: datetime.datetime) -> None:
    """Turn dates back into years where a number such as 1996, in the format `yyyy`, was read as a day of 1905.

    This is done only if every cell in that format holds such a number.
    """
    from openpyxl.utils.datetime import to_excel

    serials = {
        (i, j): float(to_excel(cell.value, epoch))
        for i, row in enumerate(grid)
        for j, cell in enumerate(row)
        if isinstance(cell.value, datetime.date) and re.fullmatch(r"y+(;@)?", _format_of(cell))
    }
    if all(1800 < serial < 2300 for serial in serials.values()):
        for (i, j), year in serials.items():
            rows[i][j] = year


def _cell(cell: "ReadOnlyCell") -> Cell:
    """Return a worksheet cell as text or a number. A date becomes `YYYY-MM-DD`, and a percentage a `Percent`."""
    if cell.value is None or isinstance(cell.value, str):
        return as_cell(cell.value)
    if isinstance(cell.value, datetime.date):
        return cell.value.strftime("%Y-%m-%d")
    value = as_cell(cell.value)
    return Percent(value) if "%" in _format_of(cell) and isinstance(value, float) else value


def _repeat(rows: list[list[Cell]], left: int, top: int, right: int, bottom: int) -> None:
    """Give a merged range's value to its other cells. Text is not repeated sideways, since it is a heading."""
    if top > len(rows) or left > len(rows[0]):
        return
    value = rows[top - 1][left - 1]
    copy: Cell = (
        MergedText(value)
        if isinstance(value, str)
        else (MergedPercent if isinstance(value, Percent) else MergedNumber)(value)
    )
    for row in rows[top - 1 : bottom]:
        for column in range(left - 1, left if isinstance(value, str) else min(right, len(row))):
            row[column] = copy
    rows[top - 1][left - 1] = value
