"""How many fish each row of a table stands for. A column's name suggests it, and its values must agree.

A column called `fish`, `number` or `N` may as well hold each fish's serial number. Taken as counts, those would
inflate the samples a thousandfold, so wherever the values leave a doubt the table is refused.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.tables import cells
from assess.formats.tables.header import is_number
from assess.formats.tables.sheet import Sheet

COUNTS = (
    "count", "counts", "freq", "frequency", "frequencies", "tally",
    "n_fish", "nfish", "num_fish", "no_of_fish", "number_of_fish", "fish_count",
)  # fmt: skip
COUNTS_OR_SERIALS = ("n", "no", "nr", "num", "number", "numbers", "fish")
_DESCRIBING = {
    "id", "haul", "tow", "set", "station", "trip", "cruise", "sample", "vessel", "gear", "area", "stratum", "depth",
    "month", "day", "quarter", "lat", "latitude", "lon", "longitude", "otolith", "reader", "maturity", "age", "length",
    "weight", "wt", "mass",
}  # fmt: skip
"""Words in the titles of columns that say where a fish was caught or what it was like."""
_NUMBER_OF_FISH = {"no", "nr", "number", "age", "otolith", "sample", "length"}
"""Words of titles, such as `no_age`, that may either label a fish or count those that were sampled."""
_FEWEST_ROWS = 8
"""A shorter run of whole numbers could as well be counts."""
_NEARLY_ALL = 0.9
_REMEDY = (
    'If it holds counts, give the table as {{ file = "...", column = "{}" }}. '
    'If each row is one fish, set rows = "fish".'
)


def _numbers(sheet: Sheet, column: int) -> np.ndarray:
    """Return a column as numbers, with NaN for any cell that is missing or no number."""
    return np.array([cells.number(cell, ".") for cell in sheet.body[:, column]], dtype=float)


def whole_numbers(sheet: Sheet, column: int) -> np.ndarray | None:
    """Return a column's values if they are all whole numbers from zero, and otherwise None."""
    values = _numbers(sheet, column)
    return values if np.all((values >= 0) & (values % 1 == 0)) else None


def runs_on(values: np.ndarray) -> bool:
    """Return whether most values are one more than the value above, even if the numbering starts again at times."""
    return len(values) >= _FEWEST_ROWS and bool(np.mean(np.diff(values) == 1) >= 0.7)


def is_serial(sheet: Sheet, column: int, year: int | None = None) -> bool:
    """Return whether a column numbers the rows: it runs on, or would once sorted, within each year or over all."""
    if (values := whole_numbers(sheet, column)) is None:
        return False
    years = np.zeros(len(values)) if year is None else np.array(sheet.text(year))
    by_year = [np.sort(values[years == label]) for label in np.unique(years)]
    distinct = all(np.diff(in_year).all() for in_year in by_year)
    return runs_on(values) or (distinct and (runs_on(np.concatenate(by_year)) or runs_on(np.sort(values))))


def refuse_serials(sheet: Sheet, column: int | None, meaning: str) -> None:
    """Refuse a column whose name suggests this `meaning`, but which only numbers the rows."""
    if column is not None and sheet.keys[column] in COUNTS_OR_SERIALS and is_serial(sheet, column):
        raise InputError(
            f"{sheet.label}: the column '{sheet.titles[column]}' seems to number the rows, and not to hold {meaning}. "
            "Remove it, or give it a name that says what it holds, such as `count` or `sample_size`."
        )


def has_like_rows(sheet: Sheet, columns: Iterable[int]) -> bool:
    """Return whether any two rows agree in all these columns, as single fish do and the rows of a tally do not."""
    return _distinct_share(sheet, columns) < 1


def _distinct_share(sheet: Sheet, columns: Iterable[int | None]) -> float:
    """Return the number of different rows in these columns, as a share of all rows."""
    return len(set(zip(*(sheet.text(column) for column in columns if column is not None)))) / len(sheet.lines)


def _is_often_one(sheet: Sheet, column: int) -> bool:
    """Return whether a column holds whole numbers of which many are 1, as the counts of a fine tally do."""
    values = _numbers(sheet, column)
    return bool(np.mean(values % 1 == 0) > _NEARLY_ALL and np.mean(values == 1) > 0.3 and np.any(values > 1))


def has_numbers(sheet: Sheet, column: int) -> bool:
    """Return whether a column has a title and holds any number."""
    return bool(sheet.keys[column]) and any(map(is_number, set(sheet.body[:, column])))


def is_descriptive(sheet: Sheet, column: int) -> bool:
    """Return whether a column is plainly no amount of fish: it has no title or no numbers, or names a haul or such."""
    words = set(sheet.keys[column].split("_"))
    named = bool(words & _DESCRIBING) and (words <= _DESCRIBING | {"no", "nr", "number", "code"} or "id" in words)
    return named or not has_numbers(sheet, column)


def count_column(sheet: Sheet, described: Iterable[int | None], year: int | None = None) -> int | None:
    """Find the column that says how many fish each row stands for, or return None if each row is one fish.

    The `described` columns are those that say which fish they are, such as the year, the length and the age.
    """
    if sheet.options.column and sheet.options.rows:
        raise InputError(f'{sheet.label}: `column` names the counts, but rows = "fish" says there are none. Keep one.')
    if sheet.options.column or sheet.options.rows:
        return sheet.require(sheet.options.column) if sheet.options.column else None
    known = [column for column in described if column is not None]
    others = [i for i in range(len(sheet.keys)) if i not in known and i not in sheet.filtered]
    serials = [i for i in others if is_serial(sheet, i, year)]
    for column in (i for i in serials if sheet.keys[i] in COUNTS):
        raise _unclear(sheet, column, "is named as counts are, but its values number the rows")
    named = [i for i in others if i not in serials and sheet.keys[i] in COUNTS]
    if len(named) > 1:
        raise _unclear(sheet, named[0], f"and the column '{sheet.titles[named[1]]}' could both hold the counts")
    groupings = [i for i in others if _distinct_share(sheet, [i]) <= 0.5]
    hauls = [i for i in groupings if is_descriptive(sheet, i)]
    evidence = _TallyEvidence(sheet=sheet, described=known, year=year, hauls=hauls, groupings=groupings)
    if named:
        evidence.check_named_counts(named[0])
        return named[0]
    candidates = [i for i in others if i not in serials and not is_descriptive(sheet, i)]
    for column in (i for i in candidates if sheet.keys[i] in COUNTS_OR_SERIALS):
        if not evidence.shows_counts_in(column):
            raise _unclear(sheet, column, "could hold counts of fish or their serial numbers")
        sheet.note(f"the column '{sheet.titles[column]}' is taken as the count of fish on each row.")
        return column
    for column in filter(evidence.suggests_counts_in, candidates):
        raise _unclear(sheet, column, "could hold counts of fish, since hardly two rows are of the same kind of fish")
    maybe_fish = [i for i in others if i not in serials and set(sheet.keys[i].split("_")) <= _NUMBER_OF_FISH]
    for column in filter(evidence.tallies_groups, [*candidates, *maybe_fish]):
        raise _unclear(sheet, column, "could hold counts of fish, since hardly two rows are alike in the other columns")
    return None


class _TallyEvidence(NamedTuple):
    """The evidence on whether a table is a tally, which has one row for each kind of fish in a year or a haul."""

    sheet: Sheet
    described: list[int]
    year: int | None
    hauls: list[int]
    """The columns that put the rows in groups, such as hauls, stations or months."""
    groupings: list[int]
    """All the other columns that have few values, and so could put the rows in groups, whatever their names."""

    @property
    def is_finely_measured(self) -> bool:
        """Return whether the same length and age hardly recur between years, so that even single fish all differ."""
        if self.year is None or len(set(self.sheet.text(self.year))) < 3:
            return False
        return _distinct_share(self.sheet, [i for i in self.described if i != self.year]) > _NEARLY_ALL

    def _is_unique_without(self, column: int) -> bool:
        """Return whether hardly two rows are of one kind of fish in one group, leaving this column aside."""
        return _distinct_share(self.sheet, [*self.described, *(i for i in self.groupings if i != column)]) > _NEARLY_ALL

    def _is_sample_size(self, column: int) -> bool:
        """Return whether a column has one value on all the rows of each year, or of each haul."""
        for haul in (None, *self.hauls):
            samples = _distinct_share(self.sheet, [self.year, haul])
            if samples < 0.5 and _distinct_share(self.sheet, [self.year, haul, column]) == samples:
                return True
        return False

    def check_named_counts(self, column: int) -> None:
        """Refuse a column called `count` or the like if its values are labels, sample sizes or a copy of another."""
        sheet, values = self.sheet, whole_numbers(self.sheet, column)
        if self._is_unique_without(column) and not self.is_finely_measured:
            return
        if values is not None and len(values) >= _FEWEST_ROWS and np.any(values > 1):
            if _distinct_share(sheet, [self.year, column]) > _NEARLY_ALL or runs_on(values[::-1]):
                raise _unclear(sheet, column, "is named as counts are, but its values seem to label single fish")
            if self._is_sample_size(column):
                raise _unclear(sheet, column, "is named as counts are, but is the same on all rows of a sample")
            for other in (i for i in self.described if np.array_equal(_numbers(sheet, i), values)):
                raise _unclear(sheet, column, f"is named as counts are, but repeats the column '{sheet.titles[other]}'")
        sheet.note(f"the column '{sheet.titles[column]}' is taken as the count of fish on each row.")

    def tallies_groups(self, column: int) -> bool:
        """Return whether a column might count the fish of a tally by season, ship or any other grouping."""
        return self._is_unique_without(column) and _is_often_one(self.sheet, column)

    def shows_counts_in(self, column: int) -> bool:
        """Return whether a column with a name such as `n` must hold counts, not serial numbers or sample sizes."""
        sheet, year = self.sheet, self.year
        if np.all(_numbers(sheet, column) == 1):
            return True
        if has_like_rows(sheet, [*self.described, *self.hauls]):
            return False
        if len(sheet.lines) < _FEWEST_ROWS or whole_numbers(sheet, column) is None:
            return True
        numbers_the_fish = any(
            _distinct_share(sheet, [year, haul, column]) > _NEARLY_ALL for haul in (None, *self.hauls)
        ) and not _is_often_one(self.sheet, column)
        too_many = self.is_finely_measured and not _is_often_one(self.sheet, column)
        return not (numbers_the_fish or self._is_sample_size(column) or too_many)

    def suggests_counts_in(self, column: int) -> bool:
        """Return whether a column of any other name might hold counts, so that the rows may not be single fish."""
        if _distinct_share(self.sheet, self.described) > _NEARLY_ALL and not self.is_finely_measured:
            is_surely_a_tally = self.year is not None and len(self.sheet.lines) >= 5 * _FEWEST_ROWS
            return is_surely_a_tally or whole_numbers(self.sheet, column) is not None
        return _distinct_share(self.sheet, [*self.described, *self.hauls]) > _NEARLY_ALL and _is_often_one(
            self.sheet, column
        )


def check_amounts_by_size(sheet: Sheet, column: int, year: int, sizes: np.ndarray) -> None:
    """Refuse a column as the amounts of a long table if its rows could as well be single fish that all differ.

    A table of amounts has a row for many of its size classes in each year. Measured fish leave most of them empty.
    """
    classes = np.unique(sizes)
    if sheet.keys[column] in COUNTS or len(sheet.lines) < _FEWEST_ROWS or len(classes) < 2:
        return
    n_cells = len(set(sheet.text(year))) * (1 + np.ptp(classes) / np.median(np.diff(classes)))
    if len(sheet.lines) < 0.3 * n_cells and not _is_often_one(sheet, column):
        raise _unclear(sheet, column, "could hold amounts or describe single fish, since few sizes recur between years")


def _unclear(sheet: Sheet, column: int, doubt: str) -> InputError:
    """Return the error for a column that may or may not hold counts of fish, with the `doubt` and the remedy."""
    title = sheet.titles[column]
    return InputError(f"{sheet.label}: the column '{title}' {doubt}. {_REMEDY.format(title)}")
