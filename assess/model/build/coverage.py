"""The classes that each series covers, and how it pools them. Both may differ from year to year."""

from collections import Counter

import numpy as np

from assess.errors import InputError
from assess.model.axes import Axes
from assess.model.model import CompositionSeries, TotalSeries
from assess.model.structure import Coverage

RECENT = 5
"""A year without data takes the commonest coverage among this many of the series' last samples."""


def counted_in(axes: Axes, series: CompositionSeries) -> np.ndarray:
    """[year, class]: the bin in which each class is counted, or -1. One more row holds the series' usual coverage."""
    given = series.spec
    inside = axes.within(given.classes, f"{series.name}.classes", series.by)
    position, last = np.arange(len(inside)), np.flatnonzero(inside)[-1]
    target = np.where(inside, position, np.where((position > last) & bool(given.plus), last, -1))
    if given.data is None or "counted_in" not in given.data.columns:
        return np.tile(target, (len(axes.years) + 1, 1))
    own, sampled = given.data["counted_in"], np.nansum(given.data["proportions"], axis=(1, 2)) > 0
    yearly = np.where(np.isnan(own), -1, target[np.nan_to_num(own).astype(int)])
    recent = Counter(map(tuple, yearly[sampled][: -RECENT - 1 : -1]))
    usual = np.array(recent.most_common(1)[0][0]) if recent else target
    return np.vstack([np.where(sampled[:, None], yearly, usual), usual])


def bins_in_use(target: np.ndarray, by_sex: bool) -> np.ndarray:
    """[year, bin]: 1 for each bin in which some class is counted."""
    return np.tile((target[:, :, None] == np.arange(target.shape[1])).any(axis=1) * 1.0, 2 if by_sex else 1)


def _total_classes(axes: Axes, series: TotalSeries, compositions: list[CompositionSeries]) -> np.ndarray:
    """[year, sex, class], with the same last row as `counted_in`."""
    given = series.spec
    classes = np.tile(axes.within(given.classes, f"{series.name}.classes"), (len(axes.years) + 1, 1))
    if given.covers == "composition":
        own = [c for c in compositions if (c.gear, c.spec.part, c.by) == (series.gear, given.part, axes.kind)]
        if not own:
            raise InputError(f"{series.name}.covers: {series.gear} has no composition by {axes.kind}. Add one.")
        classes = classes & (counted_in(axes, own[0]) >= 0)
    return classes[:, None, :] * np.array([given.sex in (None, sex) for sex in axes.sexes])[None, :, None] * 1.0


def coverage(axes: Axes, totals: list[TotalSeries], compositions: list[CompositionSeries]) -> tuple[Coverage, Coverage]:
    """The coverage of each year, and the usual one, which future data have."""
    bins, pooling = [], []
    for group in dict.fromkeys(series.group for series in compositions):
        members = [series for series in compositions if series.group == group]
        targets = np.stack([counted_in(axes, series) for series in members], axis=1)
        targets = targets if np.any(targets != targets[:1]) else targets[:1]
        position = np.arange(targets.shape[-1])
        bins.append(np.stack([bins_in_use(targets[:, i], s.by_sex) for i, s in enumerate(members)], axis=1))
        pooled = np.any((targets >= 0) & (targets != position))
        pooling.append((targets[..., None] == position) * 1.0 if pooled else None)
    classes = np.stack([_total_classes(axes, s, compositions) for s in totals if s.kind != "effort"], axis=1)
    classes = classes if np.any(classes != classes[:1]) else classes[:1]

    def rows(chosen: slice) -> Coverage:
        def cut(array: np.ndarray) -> np.ndarray:
            return array if len(array) == 1 else array[chosen]

        return Coverage(cut(classes), tuple(map(cut, bins)), tuple(a if a is None else cut(a) for a in pooling))

    return rows(slice(-1)), rows(slice(-1, None))
