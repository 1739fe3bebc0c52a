"""When in the year an SS3 fleet was sampled."""

from typing import NamedTuple

import numpy as np

from assess.formats.ss3.data_file import DataFile, Fleet
from assess.formats.ss3.rows import LISTS
from assess.model.spec.document import Keys, grid

WHOLE_SEASON = -1
"""The subseason of a sample that is of all its season."""


class Occasion(NamedTuple):
    """The positions of a season and of a subseason within it."""

    season: int
    subseason: int


def _times(data: DataFile, months: np.ndarray) -> np.ndarray:
    """Return the share of the year gone at each month. Where seasons are treated as years, it is always half."""
    return ((np.abs(months) % 1000 - 1) / 12).clip(0, 1) if data.step == 1 else np.full(len(months), 0.5)


def occasions(data: DataFile, fleet: Fleet, months: np.ndarray) -> np.ndarray:
    """Return the season and the subseason of each month, as [row, 2].

    A fleet that samples whole seasons gets `WHOLE_SEASON`, except for a month above 1000, which keeps its own time.
    """
    season = data.season_at(np.abs(months) % 1000)
    passed = (_times(data, months) - data.starts[season] + 1e-9) / data.durations[season]
    subseason = np.minimum((passed * data.subseasons).astype(int), data.subseasons - 1)
    return np.column_stack([season, np.where(fleet.all_year & (np.abs(months) < 1000), WHOLE_SEASON, subseason)])


def timing(data: DataFile, fleet: Fleet, when: Occasion) -> Keys:
    """Return the keys that say when a survey samples.

    All of a year's samples in a subseason have the time of the first that SS3 reads.
    """
    if when.subseason == WHOLE_SEASON:
        return {"time": "average"} | ({"season": when.season + 1, "fish_years": True} if data.seasons > 1 else {})
    rows = np.vstack([getattr(data, kind)[:, :3] for kind in LISTS])
    rows = rows[(np.abs(rows[:, 2]) == fleet.number) & np.isin(rows[:, 0], data.years)]
    rows = rows[(occasions(data, fleet, rows[:, 1]) == when).all(axis=1)]
    sampled, first = np.unique(rows[:, 0], return_index=True)
    times = _times(data, rows[first, 1])
    if np.ptp(times) == 0:
        return {"time": float(times[0])}
    return {"time_by_year": grid(times[(np.searchsorted(sampled, data.years, "right") - 1).clip(0)][:, None, None])}
