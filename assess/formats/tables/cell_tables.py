"""Tables in which any year or class may be missing: numbers at age, and the weights of observations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.tables.composition_tables import VALUES
from assess.formats.tables.grids import in_classes, in_years
from assess.formats.tables.melt import melt, stated_unit
from assess.formats.tables.sheet import Sheet
from assess.model.spec.axes import Axes


class AtClasses(NamedTuple):
    """The values of a table by year and by age or size, in which any cell may be missing."""

    values: np.ndarray
    """The values as [year, sex, class], with NaN for missing. An axis that the table lacks has length 1."""
    ends: tuple[float, float] | None
    """The table's first and last class, or None if it has no classes."""
    plus: bool
    """Whether the table has a plus group."""
    unit: str


def read_cells(sheet: Sheet, axes: Axes, name: str, classes: bool = True) -> AtClasses:
    """Read a table of `name` (numbers, weights or variances) onto the model's years and classes.

    If the table has more classes than the model and may be trimmed, its numbers are added into the plus group.
    """
    counts = name == "numbers"
    sheet = replace(sheet, by_age=axes.kind == "age")
    sheet, entries = melt(sheet, VALUES if counts else (name, name.removesuffix("s")), classes, summed=counts)
    if entries.year[0] < 0 or (counts and entries.label[0] < 0):
        columns = f"a `year` column, and an `{axes.kind}` column or one for each {axes.kind}" if counts else "a `year`"
        raise InputError(f"{sheet.label}: this table needs {columns}. Add it.")
    entries = in_years(sheet, entries, axes)
    entries.refuse(sheet, (entries.value == 0) & (not counts), "it must be positive. Correct it, or leave it blank.")
    first = last = np.zeros(len(entries.value), dtype=int)
    if by_class := entries.label[0] >= 0:
        entries, first, last = in_classes(sheet, entries, axes, None, pool=counts)
    entries.refuse(
        sheet, (last > first) & np.isfinite(entries.upper), "class {label} pools several. Give each its own."
    )
    shape = (len(axes.years), 2 if entries.sex[0] >= 0 else 1, axes.n_classes if by_class else 1)
    values, seen, place = np.zeros(shape), np.zeros(shape), (entries.year - axes.years[0], entries.sex.clip(0), first)
    np.add.at(values, place, np.nan_to_num(entries.value))
    np.add.at(seen, place, ~np.isnan(entries.value))
    if not np.any(values > 0):
        raise InputError(f"{sheet.label}: no rows are left with a positive value. Fill them in, or remove the table.")
    ends = (float(axes.labels()[first.min()]), float(axes.labels()[first.max()])) if by_class else None
    return AtClasses(
        values=np.where(seen > 0, values, np.nan),
        ends=ends,
        plus=bool(np.isinf(entries.upper).any()),
        unit=stated_unit(sheet, entries),
    )
