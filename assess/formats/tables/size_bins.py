"""Data whose size classes are narrower than the model's bins, or that have a row for each measured fish."""

import numpy as np

from assess.errors import InputError
from assess.formats.tables import fish_counts
from assess.formats.tables.header import SEX, YEAR
from assess.formats.tables.melt import PRECISION, SAMPLE_SIZE, Cells, columns_across
from assess.formats.tables.sheet import Sheet
from assess.model.spec.axes import Axes

SIZE = ("size", "length", "size_bin", "length_bin")
_SLACK = 1e-9


def bin_of(sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the position of the bin that holds each size. Both tails fall in the end bins."""
    return (np.searchsorted(edges[:-1], sizes + _SLACK, "right") - 1).clip(0)


def measured_sizes(sheet: Sheet, column: int, edges: np.ndarray) -> np.ndarray:
    """Read a column of fish sizes, of which a few may lie beyond the bins.

    Many beyond them, or one far beyond, are refused: they are in another unit or are a code.
    """
    sizes, (first, last) = sheet.sizes(column), edges[[0, -1]]
    outside = (sizes < first) | (sizes > last)
    fault = f"{{}} is outside the size bins, {first:g} to {last:g}. Check its unit, or add bins."
    sheet.refuse(outside if outside.mean() > 0.5 else (sizes > 2 * last) | (sizes == 0) & (first > 0), column, fault)
    if outside.any():
        sheet.note(f"{outside.sum()} rows have sizes outside the bins, and count in the end bins.")
    return sizes


def lists_single_fish(sheet: Sheet, by: str) -> bool:
    """Return whether a composition by `age` or `size` has a row for each fish, and no column of amounts."""
    year, down = sheet.find(YEAR), sheet.find(SIZE if by == "size" else ("age",))
    if sheet.options.rows or sheet.options.column or year is None or down is None or columns_across(sheet):
        return bool(sheet.options.rows)
    known = [year, down, sheet.find(SEX), sheet.find(SAMPLE_SIZE), sheet.find(PRECISION), *sheet.filtered]
    others = [i for i in range(len(sheet.keys)) if i not in known and fish_counts.has_numbers(sheet, i)]
    serials = [i for i in others if sheet.keys[i] not in fish_counts.COUNTS and fish_counts.is_serial(sheet, i, year)]
    no_amounts = all(i in serials or fish_counts.is_descriptive(sheet, i) for i in others)
    return not others or (no_amounts and fish_counts.has_like_rows(sheet, [i for i in known[:3] if i is not None]))


def tally_single_fish(sheet: Sheet, by: str, axes: Axes, beside: list[int | None]) -> tuple[Sheet, Cells]:
    """Count the fish in each year, sex and class. `beside` are other columns of numbers that will be read."""
    year, down, sex = sheet.require(*YEAR), sheet.require(*SIZE if by == "size" else ("age",)), sheet.find(SEX)
    fish_counts.count_column(sheet, [year, down, sex, *beside], year)  # it refuses options that contradict this
    sex = sex if axes.n_sexes == 2 else None
    sheet, count = sheet.using([down, *beside], [year, sex], every_row=False), len(sheet.lines)
    labels, edges = axes.labels(by), np.asarray(axes.edges)
    if by == "size":
        first = last = edges[bin_of(measured_sizes(sheet, down, edges), edges)]
    else:
        first, last = sheet.classes(down)
    sexes = np.full(count, -1) if sex is None else sheet.sexes(sex)
    years, rows = sheet.years(year).astype(int), np.arange(count)
    fish = summed(
        Cells(
            year=years, sex=sexes, label=first, upper=last, value=np.ones(count), row=rows, column=np.full(count, down)
        )
    )
    if not sheet.options.rows and np.all(fish.value == 1):
        raise InputError(
            f"{sheet.label}: there is no column of counts, and no two fish are in one class. Add a `count` column, "
            'or set rows = "fish" if each row is one fish.'
        )
    sheet.note(f"each of its {count:,} rows is taken as one fish.")
    # A fish could have been of any class, so the samples cover them all.
    unseen = np.setdiff1d(labels, fish.label)
    unseen = unseen[unseen < fish.label[np.isinf(fish.upper)].min(initial=np.inf)]
    zeros = fish.select(np.zeros(len(unseen), dtype=int))._replace(label=unseen, upper=unseen, value=0 * unseen)
    return sheet, Cells(*map(np.concatenate, zip(fish, zeros)))


def summed(entries: Cells) -> Cells:
    """Add up the entries of each year, sex and class into one. If any of them is missing, so is the sum."""
    entries = entries.select(np.argsort(~np.isnan(entries.value), kind="stable"))
    places = np.stack([entries.year, entries.sex, entries.label])
    _, first, group = np.unique(places, axis=1, return_index=True, return_inverse=True)
    upper = entries.upper[first]
    np.maximum.at(upper, group.ravel(), entries.upper)
    return entries.select(first)._replace(upper=upper, value=np.bincount(group.ravel(), entries.value))


def _class_ends(entries: Cells, is_wide: bool) -> np.ndarray:
    """Return the size at which each entry's class ends.

    A long table may leave out empty classes, so there a regular step is preferred to the start of the next class.
    """
    starts = np.unique(entries.label)
    step = np.diff(starts).min() if len(starts) > 1 else 0.0
    following = np.append(starts[1:], starts[-1] + step)[np.searchsorted(starts, entries.label)]
    steps = (starts - starts[0]) / (step or 1.0)
    plain = entries.label + step if not is_wide and np.allclose(steps, steps.round()) else following
    ranged = np.maximum(entries.upper, np.minimum(following, entries.upper + 1))  # "10-11" runs up to 12
    return np.where(np.isinf(entries.upper), entries.label, np.where(entries.upper > entries.label, ranged, plain))


def in_model_bins(sheet: Sheet, entries: Cells, edges: np.ndarray) -> Cells:
    """Add up narrow size classes into the model's bins. No class may lie across the edge of a bin."""
    bins, inside = bin_of(entries.label, edges), (entries.label >= edges[0]) & (entries.label < edges[-1])
    narrow = inside & ~np.isclose(entries.label, edges[bins], rtol=0, atol=_SLACK)
    if not narrow.any():
        return entries
    ends, top = _class_ends(entries, bool(columns_across(sheet))), np.append(edges[1:-1], np.inf)[bins]
    half = (ends - entries.label) / 2 * (entries.upper == entries.label)
    by_midpoints = np.all(~inside | (entries.label - half > edges[bins] - _SLACK) & (ends - half < top + _SLACK))
    wider = ~narrow & np.isin(ends.round(9), edges) & (entries.upper > entries.label)
    across = inside & ~wider & (ends > top + _SLACK) & (not by_midpoints)
    fault = "class {label} lies across an edge of the model's bins. Use bins whose edges are all among the table's."
    entries.refuse(sheet, across, fault)
    sheet.note("its size classes are narrower than the model's bins, and were added up into them.")
    if sheet.options.blank == "zero":
        sampled = np.isin(entries.year, entries.year[~np.isnan(entries.value)])
        entries = entries._replace(value=np.where(sampled, np.nan_to_num(entries.value), entries.value))
    moved = inside & ~wider
    label = np.where(moved, edges[bins], entries.label)
    return summed(
        entries._replace(label=label, upper=np.where(moved & np.isfinite(entries.upper), label, entries.upper))
    )
