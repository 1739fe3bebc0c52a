"""Tables of amounts by year and class, whose classes may be pooled or missing in some years."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, listed, spans
from assess.formats.tables import cells
from assess.formats.tables.fish_counts import refuse_serials
from assess.formats.tables.grids import in_classes, in_years, log_sd, precision_column
from assess.formats.tables.melt import SAMPLE_SIZE, Cells, key_columns, melt, stated_unit, value_column
from assess.formats.tables.sheet import Sheet
from assess.formats.tables.size_bins import lists_single_fish, tally_single_fish
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table

VALUES = ("value", "count", "counts", "number", "numbers", "proportion", "catch", "index", "n", "freq", "frequency")


class AtClass(NamedTuple):
    """A table of amounts by year and class."""

    data: Table
    ends: tuple[float, float]
    """Its first and last class."""
    plus: bool
    """Whether the last takes in all later ones."""
    unit: str
    sampled: np.ndarray
    """Whether each year has any value, even if all are zero."""
    sd: np.ndarray
    """The log-scale SD of each year's sum, if that was asked for and the table gives it."""


def _by_year(sheet: Sheet, entries: Cells, axes: Axes, column: int | None, by_row: np.ndarray, what: str) -> np.ndarray:
    """Return the one value of each year, such as its sample size, from a column that may repeat it on its rows."""
    values, year = np.full(len(axes.years), np.nan), entries.year - axes.years[0]
    if column is not None:
        np.fmax.at(values, year, by_row[entries.row])
        there = entries._replace(column=np.full_like(entries.column, column))
        fault = f"{{year}} has several {what}s. Give the whole year's on each of its rows."
        there.refuse(sheet, by_row[entries.row] < values[year], fault)
        there.refuse(sheet, np.isnan(values[year]) & (entries.value > 0), f"{{year}} has no {what}. Enter it.")
    return values


def _missing_cells(sheet: Sheet, entries: Cells) -> np.ndarray:
    """Mark the cells that are missing in a year that has other values.

    An empty cell could as well mean zero, so it is refused unless the table's `blank` says which it is.
    """
    blank = np.isnan(entries.value)
    partial = blank & np.isin(entries.year, entries.year[~blank])
    if sheet.options.blank == "zero":
        return np.zeros_like(partial)
    texts = [str(cell).lower() for cell in sheet.body[entries.row, entries.column]]
    unclear = np.array([text in cells.MISSING - cells.STATED_MISSING for text in texts])
    fault = 'this cell is empty but {year} has other values. Enter 0 or NA, or set blank = "zero" or "missing".'
    entries.refuse(sheet, partial & unclear & (sheet.options.blank != "missing"), fault)
    return partial


def _counted_in(
    sheet: Sheet, entries: Cells, axes: Axes, by: str, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return the bin in which each [year, class] is counted, or NaN, and whether the table ends in a plus group."""
    labels, year, missing = axes.labels(by), entries.year - axes.years[0], _missing_cells(sheet, entries)
    plus = bool(np.any(np.isinf(entries.upper) & (first == first.max())))
    last = np.where(np.isinf(entries.upper) & (first == first.max()), first, last)
    target, count = np.tile(np.arange(len(labels)) * 1.0, (len(axes.years), 1)), 1 + (entries.sex.max() > 0)
    listed_in = np.zeros((len(axes.years), count, len(labels)), dtype=bool)
    for step in range(int(np.max(last - first)) + 1):
        place = year, np.minimum(first + step, last)
        target[place] = first if step == 0 else np.where(last > first, first, target[place])
        listed_in[year, entries.sex.clip(0), place[1]] = True
    entries.refuse(sheet, target[year, first] != first, "class {label} is pooled for the other sex. Pool both alike.")
    inside = (labels >= labels[first.min()]) & (
        labels <= labels[max(first.max(), last[np.isfinite(entries.upper)].max(initial=0))]
    )
    sampled = np.isin(np.arange(len(axes.years)), year[entries.value > 0])
    absent = ~listed_in & inside & sampled[:, None, None]
    if (never := labels[inside & ~listed_in.any(axis=(0, 1))]).size:
        if key_columns(sheet)[1] is None or (by == "age" and not sheet.options.blank and key_columns(sheet)[0] is None):
            raise InputError(f"{sheet.label}: there is no {by} {never[0]:g}. Add it, with zeros if none were seen.")
        sheet.note(f"it has no row for {by} {listed(f'{label:g}' for label in never)} in any year. Check the classes.")
    lacking = absent.any(axis=1) & (sheet.options.blank == "missing")
    if absent.any() and not sheet.options.blank:
        sheet.note(f'{absent.sum()} absent rows are read as zero. If they are missing, set blank = "missing".')
    lacking[year[missing], first[missing]] = True
    lacking = np.take_along_axis(lacking, target.astype(int), axis=1)
    if lacking.any():
        sheet.note(
            f"some classes are missing in {spans(axes.years[lacking.any(axis=1)].tolist())}. The others are used."
        )
    lacking[:, first.max() :] |= lacking[:, [first.max()]] & plus
    return np.where(lacking, np.nan, target), plus


def _sample_size_column(sheet: Sheet) -> int | None:
    """Find the column of sample sizes. One called `n` counts, unless it is a long table's only column of amounts."""
    size = sheet.find((*SAMPLE_SIZE, "n"))
    if size is None or sheet.keys[size] != "n":
        return size
    if key_columns(sheet)[1] is not None and value_column(sheet, VALUES) == size:
        return None
    refuse_serials(sheet, size, "sample sizes")
    return size


def read_composition(sheet: Sheet, axes: Axes, by: str, with_sd: bool = False) -> AtClass:
    """Read an age or size composition by year, sex and bin. A range such as `1-2` is counted in its first bin."""
    sheet, precision = replace(sheet, by_age=by == "age"), precision_column(sheet) if with_sd else None
    if not with_sd and lists_single_fish(sheet, by):
        size = sheet.find(SAMPLE_SIZE)
        sheet, entries = tally_single_fish(sheet, by, axes, [size])
        sheet = replace(sheet, options=sheet.options.replace(blank="zero"))  # a class with no row has no fish
    else:
        size = _sample_size_column(sheet)
        sheet, entries = melt(sheet, VALUES, beside=(size, precision), summed=True)
    if entries.year[0] < 0 or entries.label[0] < 0:
        raise InputError(
            f"{sheet.label}: a composition needs a `year` column, and an `{by}` column or one column for each {by}."
        )
    entries, first, last = in_classes(sheet, in_years(sheet, entries, axes), axes, by, pool=True)
    labels, year = axes.labels(by), entries.year - axes.years[0]
    target, plus = _counted_in(sheet, entries, axes, by, first, last)
    amounts = np.zeros((len(axes.years), 2 if entries.sex[0] >= 0 else 1, len(labels)))
    np.add.at(
        amounts, (year, entries.sex.clip(0), first), np.nan_to_num(entries.value) * ~np.isnan(target[year, first])
    )
    empty, sampled = amounts.sum(axis=(1, 2)) == 0, np.isin(np.arange(len(amounts)), year[~np.isnan(entries.value)])
    if empty.all():
        raise InputError(f"{sheet.label}: no rows are left with any fish. Fill them in, or remove the series.")
    amounts[empty], target[empty] = np.nan, np.arange(len(labels))
    sizes = _by_year(sheet, entries, axes, size, np.zeros(0) if size is None else sheet.numbers(size), "sample size")
    irregular = {"counted_in": target} if np.any(target != np.arange(len(labels))) else {}
    ends = float(labels[first.min()]), float(labels[max(first.max(), last[np.isfinite(entries.upper)].max(initial=0))])
    data = Table("composition", proportions=amounts, sample_size=sizes, **irregular)
    sd = _by_year(sheet, entries, axes, precision, log_sd(sheet, precision), "CV")
    return AtClass(data=data, ends=ends, plus=plus, unit=stated_unit(sheet, entries), sampled=sampled, sd=sd)
