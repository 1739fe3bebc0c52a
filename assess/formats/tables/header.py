"""Finding a table's header and data among its titles, comments and footnotes."""

import re
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, spans
from assess.formats.tables import cells
from assess.formats.tables.rows import Cell, SourceRow
from assess.formats.tables.unit_names import counted_by, is_unit, words_of

YEAR = ("year", "years", "yr")
CLASS = ("age", "ages", "size", "length", "bin", "class", "size_bin", "length_bin")
SEX = ("sex",)
UNIT = ("unit", "units")
SIZE_UNIT = ("length_unit", "length_units", "size_unit", "size_units")
_SEARCHED = 50


class SplitTable(NamedTuple):
    """A table split into its column titles and its rows of data."""

    titles: list[str]
    body: list[SourceRow]
    lines_above: list[int]
    """The lines above the header, which are taken for the table's title."""
    remarks: list[str]
    """What became of the other rows."""


def as_text(cell: Cell) -> str:
    """Return a cell as text. A number is written with up to 15 significant digits."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def is_number(cell: Cell) -> bool:
    """Return whether a cell holds a number, with either decimal mark. A missing value does not count."""
    return any((value := cells.number(cell, mark)) is not None and value == value for mark in ".,")


def _named(row: SourceRow, expected: set[str]) -> list[int]:
    """Return the positions of the row's cells that name one of the `expected` columns."""
    return [i for i, cell in enumerate(row.cells) if cells.header(cell)[0] in expected]


def _joined(upper: SourceRow, lower: SourceRow) -> list[str]:
    """Join the two rows of a header into one title for each column. A heading covers the blank cells to its right."""
    titles, heading = [], ""
    for i in range(max(len(upper.cells), len(lower.cells))):
        top, title = (as_text(row.cells[i]) if i < len(row.cells) else "" for row in (upper, lower))
        heading = top or (heading if title else "")
        if (
            not title
            or title == heading
            or not heading
            or cells.header(top)[0] in (*YEAR, *SEX)
            or title in ("-", "(-)")
        ):
            title = "" if top else title
            titles.append(title or heading)
        elif cells.class_label(title):
            sex = next((word for word in re.findall("[a-z]+", heading.lower()) if word in cells.SEXES), "")
            unit = cells.header(heading)[1]
            titles.append(f"{sex} {title}".strip() + (f" ({unit})" if unit else ""))
        elif title[0] in "([":
            titles.append(f"{heading} {title}" if top else title)
        elif top and (title == "%" or is_unit(words_of(title)) or counted_by(title)):
            titles.append(f"{heading} ({title})")
        else:
            titles.append(title if cells.header(title)[0] in (*YEAR, *SEX, "cv", "log_sd") else f"{heading} {title}")
    return titles


def _with_units(upper: SourceRow, lower: SourceRow) -> list[str]:
    """Return the titles of `lower`, each with the unit of the heading above it, unless it has its own."""
    titles, unit = [], ""
    for top, title in zip(upper.cells + [""] * len(lower.cells), map(as_text, lower.cells)):
        key, stated = cells.header(title)
        unit = cells.header(top)[1] if top != "" else unit
        titles.append(f"{title} ({unit})" if unit and title and not stated and key not in ("cv", "log_sd") else title)
    return titles


def _continues(upper: SourceRow, lower: SourceRow, key: int) -> bool:
    """Return whether `lower` is the second row of a header whose first row names the column `key`."""
    pairs = list(zip(upper.cells + [""] * len(lower.cells), lower.cells))
    blank = ("", "-", "(-)", "yyyy", "(yyyy)", "years", "(years)")
    if key >= len(pairs) or pairs[key][1] not in (*blank, pairs[key][0]) or upper.width < 2:
        return False
    return any(top == "" and below != "" for top, below in pairs) or not any(is_number(below) for _, below in pairs)


def _header(rows: list[SourceRow], expected: set[str]) -> tuple[int, int, list[str]]:
    """Find the header, and return the position of its first row, that of the first row after it, and its titles."""
    usual = int(np.median([row.width for row in rows[:_SEARCHED]]))
    for i, row in enumerate(rows[:_SEARCHED]):
        keys, later = _named(row, expected), [as_text(cell) for cell in row.cells[1:] if cell != ""]
        if len(later) > 2 and not is_number(row.cells[0]) and all(re.fullmatch(r"(18|19|20)\d\d", t) for t in later):
            return i, i + 1, list(map(as_text, row.cells))
        if keys and i + 1 < len(rows) and _continues(row, rows[i + 1], keys[0]):
            return i, i + 2, _joined(row, rows[i + 1])
        if keys and row.width >= max(usual / 2, 2):
            labels = [label for cell in row.cells if (label := cells.class_label(cell))]
            heading = i > 0 and not any(map(is_number, rows[i - 1].cells)) and rows[i - 1].cells[keys[0] :][:1] == [""]
            if heading and labels:
                return i - 1, i + 1, _joined(rows[i - 1], row)
            if heading and any(cells.header(cell)[1] for cell in rows[i - 1].cells):
                return i - 1, i + 1, _with_units(rows[i - 1], row)
            return i, i + 1, list(map(as_text, row.cells))
    # With a blank corner, a header of two columns has one title.
    i = next(i for i, r in enumerate(rows) if r.width >= max(usual - 1, 2) or (usual == 2 and r.cells[0] == ""))
    return i, i + 1, list(map(as_text, rows[i].cells))


def _without_comments(rows: list[SourceRow], expected: set[str]) -> list[SourceRow]:
    """Drop the comments above a table. A header may start with #, if no other header follows it."""
    first = next((i for i, row in enumerate(rows) if not row.hashed), len(rows))
    plain = [row for row in rows[first : first + _SEARCHED] if not row.hashed]
    if not any(_named(row, expected) for row in plain):
        headers = [i for i, row in enumerate(rows[:first]) if _named(row, expected) and row.width > 1]
        if headers and (not plain or len(rows[headers[-1]].cells) == len(plain[0].cells)):
            return [rows[headers[-1]]._replace(hashed=False), *rows[headers[-1] + 1 :]]
    return rows[first:]


def _is_footnote(row: SourceRow) -> bool:
    """Return whether a row is a footnote: it starts with *, `Source:` or `Note:`, or is a single cell of words."""
    text = next(cell for cell in row.cells if cell != "")
    if row.width == 1 and re.match(r"\d{4}\S*( +[^\W\d]{2,}){2}", as_text(text)):
        return True  # such as "2025 figures are preliminary"
    if not isinstance(text, str) or text[0].isdigit() or cells.class_label(text):
        return False
    return bool(re.match(r"(?i)\*|(source|note)s?:", text)) or (row.width == 1 and " " in text)


def split(label: str, all_rows: list[SourceRow], expected: set[str]) -> SplitTable:
    """Split a file's rows into the header and the rows of data. The `expected` keys help to find the header."""
    rows = _without_comments([row for row in all_rows if row.width], expected)
    plain = [row for row in rows if not row.hashed]
    if max((row.width for row in plain[:_SEARCHED]), default=0) < 2:
        raise InputError(f"{label}: there is no table of at least two columns here. Check the file and its delimiter.")
    start, end, titles = _header(plain, expected)
    for row in plain[:start]:
        if all(cells.number(cell, ".") is not None for cell in row.cells) and row.width > 1:
            raise InputError(f"{label}: row {row.line} has numbers above the header. Put the header first.")
    remarks = []
    needed = max(i for i, title in enumerate(titles) if title) + 1

    # A line that starts with # is data if it has the table's shape, and its first column holds names.
    later = [row for row in rows if row.line > plain[end - 1].line]
    shaped = {r.line for r in later if r.hashed and len(r.cells) >= needed and any(map(is_number, r.cells[1:]))}
    shaped = set() if cells.header(titles[0])[0] in (*YEAR, *CLASS, *SEX, "") else shaped
    if left := [r.line for r in later if r.hashed and r.line not in shaped and any(map(is_number, r.cells[1:]))]:
        remarks.append(f"row {spans(left)} starts with #, and was left out as a comment.")
    body = [row for row in later if not row.hashed or row.line in shaped]
    while body and _is_footnote(body[-1]):
        remarks.append(f"row {body.pop().line} was read as a footnote.")
    if not body:
        raise InputError(f"{label}: the table has a header but no rows. Add the data.")
    for row in body:
        if len(row.cells) < needed or any(cell != "" for cell in row.cells[len(titles) :]):
            raise InputError(
                f"{label}: row {row.line} has {len(row.cells)} cells, but the header has {needed}. Give each column "
                "a cell, and put quotes around numbers that hold the delimiter."
            )
    padded = [SourceRow(row.line, (row.cells + [""] * len(titles))[: len(titles)]) for row in body]
    return SplitTable(titles, padded, [row.line for row in plain[:start]], remarks)
