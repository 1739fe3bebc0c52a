"""The classes that a composition covers, and how it pools them. Both may differ from year to year."""

from collections import Counter

import numpy as np

from assess.errors import InputError
from assess.model.spec.document import Table

RECENT = 5
"""A year without data takes the commonest coverage among this many of the series' last samples."""


def in_bins(labels: np.ndarray, bins: list[float], where: str) -> np.ndarray:
    """Return, for each class, the position of the first class of its bin. Both tails fall in the end bins."""
    firsts = np.flatnonzero(np.isin(labels, bins))
    if len(firsts) != len(bins) or np.any(np.diff(bins) <= 0):
        raise InputError(f"{where}.bins: list classes of the model, from {labels[0]:g} to {labels[-1]:g}, in order.")
    return firsts[(np.searchsorted(firsts, np.arange(len(labels)), "right") - 1).clip(0)]


def counted_in(n_years: int, inside: np.ndarray, plus: bool, data: Table | None) -> np.ndarray:
    """Return the bin in which each class is counted, or -1, as [year, class]. One more row holds the usual coverage."""
    position, last = np.arange(len(inside)), np.flatnonzero(inside)[-1]
    target = np.where(inside, position, np.where((position > last) & plus, last, -1))
    if data is None or "counted_in" not in data.columns:
        return np.tile(target, (n_years + 1, 1))
    table_bins, sampled = data["counted_in"], np.nansum(data["proportions"], axis=(1, 2)) > 0
    yearly = np.where(np.isnan(table_bins), -1, target[np.nan_to_num(table_bins).astype(int)])
    recent = Counter(map(tuple, yearly[sampled][: -RECENT - 1 : -1]))
    usual = np.array(recent.most_common(1)[0][0]) if recent else target
    return np.vstack([np.where(sampled[:, None], yearly, usual), usual])


def bins_in_use(target: np.ndarray) -> np.ndarray:
    """Return 1 for each bin in which some class is counted, as [year, ..., bin]."""
    used = np.zeros((*target.shape[:-1], target.shape[-1] + 1))
    np.put_along_axis(used, target, 1.0, axis=-1)
    return used[..., :-1]


def yearly_and_usual(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split an array laid out as `counted_in` into the years' rows and the usual one. Equal years become one."""
    return rows[:-1] if np.any(rows != rows[:1]) else rows[:1], rows[-1:]
