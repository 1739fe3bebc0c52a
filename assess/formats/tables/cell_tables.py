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
    values: np.ndarray
    """[year, sex, class], with NaN for missing. The last two axes have length 1 if the table lacks them."""
    ends: tuple[float, float] | None
    plus: bool
    unit: str


def read_cells(sheet: Sheet, axes: Axes, name: str, classes: bool = True) -> AtClasses:
    """Numbers are added up where the table has more classes than the model and may be trimmed."""
    counts = name == "numbers"
    sheet = replace(sheet, by_age=axes.kind == "age")
    sheet, found = melt(sheet, VALUES if counts else (name, name.removesuffix("s")), classes, summed=counts)
    if found.year[0] < 0 or (counts and found.label[0] < 0):
        columns = f"a `year` column, and an `{axes.kind}` column or one for each {axes.kind}" if counts else "a `year`"
        raise InputError(f"{sheet.label}: this table needs {columns}. Add it.")
    found = in_years(sheet, found, axes)
    found.refuse(sheet, (found.value == 0) & (not counts), "it must be positive. Correct it, or leave it blank.")
    first = last = np.zeros(len(found.value), dtype=int)
    if by_class := found.label[0] >= 0:
        found, first, last = in_classes(sheet, found, axes, None, pool=counts)
    found.refuse(sheet, (last > first) & np.isfinite(found.upper), "class {label} pools several. Give each its own.")
    shape = (len(axes.years), 2 if found.sex[0] >= 0 else 1, axes.n_classes if by_class else 1)
    values, seen, place = np.zeros(shape), np.zeros(shape), (found.year - axes.years[0], found.sex.clip(0), first)
    np.add.at(values, place, np.nan_to_num(found.value))
    np.add.at(seen, place, ~np.isnan(found.value))
    if not np.any(values > 0):
        raise InputError(f"{sheet.label}: no rows are left with a positive value. Fill them in, or remove the table.")
    ends = (float(axes.labels()[first.min()]), float(axes.labels()[first.max()])) if by_class else None
    return AtClasses(
        np.where(seen > 0, values, np.nan), ends, bool(np.isinf(found.upper).any()), stated_unit(sheet, found)
    )
