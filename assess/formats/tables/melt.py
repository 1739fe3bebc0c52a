"""A table's values one by one, each with its year, sex and class, whichever way the table is laid out."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.tables import cells
from assess.formats.tables.fish_counts import COUNTS_OR_SERIALS, check_amounts_by_size, has_like_rows, refuse_serials
from assess.formats.tables.header import CLASS, SEX, SIZE_UNIT, UNIT, YEAR, is_number
from assess.formats.tables.sheet import Sheet
from assess.formats.tables.unit_names import unit_of, weight_among

SAMPLE_SIZE = ("sample_size", "samplesize", "n_eff", "neff", "ess", "effective_sample_size")
PRECISION = ("cv", "log_sd", "se", "sd")
_SAMPLING_EFFORT = re.compile(r"((n|no|num|number)_?(of_)?)?(haul|tow|trip|station|sample)s")
"""The keys of columns that count what was sampled, and so cannot be a yearly total."""


class Cells(NamedTuple):
    """A table's values in long form, each with its year, sex and class, and its row and column in the table.

    The year, sex or class is -1 where the table has no such axis.
    """

    year: np.ndarray
    sex: np.ndarray
    label: np.ndarray
    upper: np.ndarray
    """The end of a range of classes, which is infinite for a plus group."""
    value: np.ndarray
    row: np.ndarray
    column: np.ndarray

    def select(self, chosen: np.ndarray) -> "Cells":
        """Return only the `chosen` entries."""
        return Cells(*(field[chosen] for field in self))

    def refuse(self, sheet: Sheet, bad: np.ndarray, fault: str) -> None:
        """Raise at the first `bad` cell. `fault` may use {year}, {label} and {value}."""
        if bad.any():
            i = int(np.argmax(bad))
            message = fault.format(year=self.year[i], label=f"{self.label[i]:g}", value=f"{self.value[i]:g}")
            raise sheet.error(self.row[i], self.column[i], message)


def columns_across(sheet: Sheet) -> dict[int, cells.Label]:
    """Return the columns whose titles are classes or years, each with its parsed label."""
    dated = [cells.year_of_date(title) or title for title in sheet.titles]
    return {i: label for i, title in enumerate(dated) if (label := cells.class_label(title, sheet.by_age))}


def has_years_across(sheet: Sheet) -> bool:
    """Return whether the table has a column for each year."""
    return bool(across := columns_across(sheet)) and all(1800 < label.value < 2300 for label in across.values())


def key_columns(sheet: Sheet) -> tuple[int | None, int | None]:
    """Find the columns of years and of classes: those so named, or else an unnamed first column that holds them."""
    years, classes = sheet.find(YEAR), sheet.find(CLASS)
    first = sheet.text(0)
    if years == 0 and has_years_across(sheet) and not any(len(text) >= 4 and text[:4].isdigit() for text in first):
        years = None  # the corner names the header's years, not this column
    if (sheet.keys[0] in YEAR and years is None) or sheet.keys[0] in (
        "",
        "year/age",
        "age/year",
        "year\\age",
        "age\\year",
    ):
        if years is None and all(cells.year_of_date(t) or (t.isdigit() and len(t) == 4) for t in first):
            years = 0
        elif classes is None and years is None and all(map(cells.class_label, first)):
            classes = 0 if has_years_across(sheet) or not columns_across(sheet) else None
    return years, classes


def has_classes(sheet: Sheet, total_names: tuple[str, ...]) -> bool:
    """Return whether a table gives values by age or size, and not one total a year.

    It does not if `column` or `where` picks out one series, or if a column of totals such as `total_names` is there.
    """
    chosen = {cells.header(key)[0] for key in sheet.options.where}
    year, down = key_columns(sheet)
    if down is not None:
        long = year is None or len(set(sheet.text(year))) < len(sheet.lines)
        return long and sheet.keys[down] not in chosen and len(set(sheet.text(down))) > 1
    across, known = columns_across(sheet), {*SEX, *SAMPLE_SIZE, *PRECISION, "n", "", *chosen}
    rivals = [
        i
        for i, key in enumerate(sheet.keys)
        if i not in (*across, year)
        and not _SAMPLING_EFFORT.fullmatch(key)
        and (key in (*total_names, "total") or (key not in known and any(map(is_number, sheet.body[:, i]))))
    ]
    return not sheet.options.column and len(across) > 1 and year is not None and not rivals


def sums_the_classes(sheet: Sheet, names: tuple[str, ...]) -> bool:
    """Return whether a table's column of yearly totals is, to within rounding, the sum of its columns by class.

    The classes are not otherwise read, so a cell of theirs that is no number counts as nothing, and is not refused.
    """
    across = [] if has_years_across(sheet) else list(columns_across(sheet))
    if len(across) < 2:
        return False
    columns = sheet.body[:, [value_column(sheet, names, first_wins=True), *across]].T

    def adds_up(decimal_mark: str) -> bool:
        total, *classes = np.array([[cells.number(cell, decimal_mark) for cell in column] for column in columns], float)
        return bool(np.mean(np.abs(np.nansum(classes, axis=0) - total) < 0.02 * total) > 0.5)

    return any(map(adds_up, [sheet.options.decimal] if sheet.options.decimal else [".", ","]))


def value_column(sheet: Sheet, names: tuple[str, ...], first_wins: bool = False) -> int:
    """Find the column of values: the one that `column` names, or that has one of `names`, or that is left over."""
    if sheet.options.column:
        return sheet.require(sheet.options.column)
    if first_wins and (column := sheet.find(names[:1])) is not None:
        return column
    names = (*names, "total") if first_wins and columns_across(sheet) else names
    named = {column for name in names if (column := sheet.find([name])) is not None}
    if len(named) == 1:
        return named.pop()
    other = {
        *YEAR,
        *CLASS,
        *SEX,
        *SAMPLE_SIZE,
        *PRECISION,
        *UNIT,
        *SIZE_UNIT,
        "",
        *(cells.header(k)[0] for k in sheet.options.where),
    }
    left = sorted(named) or [i for i, key in enumerate(sheet.keys) if key not in other and i not in key_columns(sheet)]
    if len(left) != 1:
        titles, across = ", ".join(sheet.titles[i] for i in left) or "none", columns_across(sheet)
        if len(across) > 1 and (
            beside := [i for i in left if i not in across and any(map(is_number, sheet.body[:, i]))]
        ):
            raise InputError(
                f"{sheet.label}: it is not clear which columns hold the values: those by class, or "
                f"'{sheet.titles[beside[0]]}'. Remove that column, or name it 'sample_size' if it is one; or else "
                'choose it, as in { file = "...", column = "..." }.'
            )
        raise InputError(
            f"{sheet.label}: it is not clear which column holds the values (candidates: {titles}). "
            f'Name it \'{names[0]}\', or give the table as {{ file = "...", column = "..." }}.'
        )
    return left[0]


def refuse_doubtful_headers(sheet: Sheet, understood: list[int | None]) -> None:
    """Refuse a title that is not `understood` but looks meant for an age or a size, in a wide table."""
    for title in (title for i, title in enumerate(sheet.titles) if i not in understood):
        if any(letter.isdigit() or letter == "+" for letter in title):
            raise InputError(
                f"{sheet.label}: the header '{title}' is not an age or a size. Write it as 3, Age 3 or 15+."
            )


def melt(
    sheet: Sheet,
    names: tuple[str, ...],
    classes: bool = True,
    beside: tuple[int | None, ...] = (),
    summed: bool = False,
) -> tuple[Sheet, Cells]:
    """Return the table with its decimal mark settled, and its values in long form, however it is laid out.

    `beside` are other columns of numbers that will be read.
    Values that are `summed`, such as catches, cannot be shared by the rows or columns of a merged cell.
    """
    if sheet.options.rows:
        raise InputError(f'{sheet.label}: rows = "fish" is for compositions, ages at size and growth data. Remove it.')
    count, sex, (year, down) = len(sheet.lines), sheet.find(SEX), key_columns(sheet)
    if (summed or not classes) and year is None and not has_years_across(sheet):
        sheet.require(*YEAR)
    none, down = np.full(count, -1), down if classes else None
    down_the_rows = {
        "year": none if year is None else sheet.years(year).astype(int),
        "sex": none if sex is None else sheet.sexes(sex),
        **dict(zip(("label", "upper"), (none * 1.0, none * 1.0) if down is None else sheet.classes(down))),
    }
    across = {} if sheet.options.column else columns_across(sheet)
    pair = [sheet.find([name, name + "s"]) for name in ("female", "male")]
    parts: dict[int, dict[str, float | None]]
    if across and year is None and (down is not None or has_years_across(sheet)):
        parts = {i: {"year": int(min(label.value, 1e9)), "sex": label.sex} for i, label in across.items()}
    elif across and classes and down is None:
        parts = {i: {"label": p.value, "upper": np.inf if p.plus else p.upper, "sex": p.sex} for i, p in across.items()}
    elif sex is None and not sheet.options.column and None not in pair:
        parts = {column: {"sex": code} for code, column in enumerate(pair) if column is not None}
    else:
        amounts = value_column(sheet, names, first_wins=not classes)
        parts = {amounts: {}}
        if down is not None and summed and not sheet.options.column:
            refuse_serials(sheet, amounts, "counts")
            is_plainly_named = sheet.keys[amounts] in names and sheet.keys[amounts] not in COUNTS_OR_SERIALS
            if year is not None and not is_plainly_named and not has_like_rows(sheet, [year, down]):
                check_amounts_by_size(sheet, amounts, year, down_the_rows["label"])
    if across.keys() == parts.keys():
        refuse_doubtful_headers(sheet, [*across, year, down, *beside])
    for column in (i for i in (down, *across) if i is not None):
        sheet.require_model_size_unit(column, in_cells=column == down)
    sheet = sheet.using([*parts, *beside], [year, sex, down, sheet.find(UNIT)], every_row=False)
    columns = []
    for column, from_title in parts.items():
        axes = down_the_rows | {key: np.full(count, value) for key, value in from_title.items() if value is not None}
        shared = np.array([isinstance(cell, cells.Merged) for cell in sheet.body[:, column]]) & summed
        sheet.refuse(shared, column, "this cell is merged with another, so it would count twice. Unmerge them.")
        columns.append(
            (*axes.values(), sheet.numbers(column) * sheet.options.scale, np.arange(count), np.full(count, column))
        )
    entries = Cells(*map(np.concatenate, zip(*columns)))
    if sheet.options.add_up:
        entries = _added_up(sheet, entries, beside)
    first = np.unique(np.stack([entries.year, entries.sex, entries.label]), axis=1, return_index=True)[1]
    place = " and ".join(
        text for text, axis in (("year {year}", entries.year), ("class {label}", entries.label)) if axis[0] >= 0
    )
    fault = f"{place or 'the value'} is repeated. Remove one, or choose rows with `where`."
    has_times = sheet.options.months or sheet.find(["month", "quarter", "date"]) is not None
    if summed and has_times and not sheet.options.add_up:
        fault += " To add the amounts of several months or dates, set add_up = true."
    if summed and down is not None:
        fault += ' If each row is one fish, set rows = "fish".'
    entries.refuse(sheet, ~np.isin(np.arange(len(entries.row)), first), fault)
    entries.refuse(
        sheet, (entries.sex < 0) & (entries.sex.max() >= 0), "other columns name a sex, but this one does not."
    )
    return sheet, entries


def _added_up(sheet: Sheet, entries: Cells, beside: tuple[int | None, ...]) -> Cells:
    """Add the values that differ only in their month, quarter or date. The numbers `beside` them must agree."""
    sheet = replace(sheet, keys=[cells.header(title)[0] for title in sheet.titles])  # a date may have become the year
    column, times, _ = sheet.months()
    keys = np.stack([entries.year, entries.sex, entries.label])
    alone = np.unique(np.vstack([keys, times[entries.row]]), axis=1, return_index=True)[1]
    fault = f"this {sheet.keys[column]} of {{year}} is repeated. Make them one row, or choose rows with `where`."
    entries.refuse(sheet, ~np.isin(np.arange(len(entries.row)), alone), fault)
    _, first, place = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    place, blank = place.ravel(), np.isnan(entries.value)
    fault = "this cell is empty, but is to be added to others of {year}. Enter its amount, even if 0."
    entries.refuse(sheet, blank & (np.bincount(place, ~blank) > 0)[place], fault)
    for other in (other for other in beside if other is not None):
        texts = np.array(sheet.text(other))[entries.row]
        fault = f"the rows of {{year}} that are added differ in '{sheet.titles[other]}'. Give each that of their sum."
        entries.refuse(sheet, texts != texts[first][place], fault)
    if len(first) < len(place):
        kept = " The precision beside them is taken as that of their sum." * any(i is not None for i in beside)
        sheet.note(f"its rows were added up over each {sheet.keys[column]} of a season, or of a year.{kept}")
    return Cells(*(values[first] for values in entries))._replace(value=np.bincount(place, entries.value))


def stated_unit(sheet: Sheet, entries: Cells) -> str:
    """Return the one unit that the values' headers and any `unit` column state, and refuse units that clash."""
    stated = {sheet.units[column]: (0, column) for column in dict.fromkeys(entries.column.tolist())}
    # A title such as "170 (mm)" gives the unit of its class, not of its values.
    stated = {name: place for name, place in stated.items() if (unit_of(name) or ("",))[0] != "size"}
    for corner in key_columns(sheet):
        if corner is not None and (unit_of(sheet.units[corner]) or ("",))[0] == "weight":
            stated[weight_among(sheet.units[corner])] = 0, corner
    if (column := sheet.find(UNIT)) is not None:
        texts = sheet.text(column)
        stated = {texts[row].lower(): (row, column) for row in reversed(entries.row.tolist())} | stated
    names = sorted((name for name in stated if name), key=lambda name: stated[name])
    for name in names[1:]:
        if (unit_of(name) or name) != (unit_of(names[0]) or names[0]):
            raise sheet.error(
                *stated[name], f"'{name}' clashes with '{names[0]}'. Convert it, or choose rows with `where`."
            )
    return next(iter(names), "")
