"""SS3's super-periods: one sample that is compared with the mean of several rows' expectations."""

from collections.abc import Iterator

import numpy as np

from assess.formats.ss3.data_file import DataFile, Fleet
from assess.formats.ss3.occasions import occasions
from assess.formats.ss3.rows import LISTS
from assess.model.spec.document import Keys

WEIGHT_COLUMN = {"indices": 4, "discards": 4, "lengths": 5, "ages": 8, "sizes": 5}
"""The lists whose super-periods are honoured, each with the column that weighs an unscored row."""
_KINDS: dict[str, slice | list[int]] = {"lengths": slice(3, 5), "ages": slice(3, 8), "sizes": [3, 4, 6]}
"""The columns that say which fish a row is of."""


def super_periods(data: DataFile, kind: str, fleet: Fleet) -> Iterator[np.ndarray]:
    """Yield the rows of each of a fleet's super-periods. A negative month opens one, and the next closes it."""
    rows = getattr(data, kind)
    rows = rows[(np.abs(rows[:, 2]) == fleet.number) & np.isin(rows[:, 0], data.years)]
    ends, refuse = np.flatnonzero(rows[:, 1] < 0), data.file.findings.refuse
    refuse(len(ends) and kind not in WEIGHT_COLUMN, f"super-periods of {LISTS[kind]}")
    refuse(len(ends) % 2, f"a super-period of {fleet.name}'s {LISTS[kind]} that does not end")
    for first, last in zip(ends[::2], ends[1::2]) if kind in WEIGHT_COLUMN else ():
        period = rows[first : last + 1]
        kinds = np.column_stack([occasions(data, fleet, period[:, 1]), period[:, _KINDS.get(kind, slice(0))]])
        refuse(np.any(kinds != kinds[:1]), "a super-period whose rows differ in their time of year, or in their fish")
        refuse(np.sum(period[:, 2] > 0) > 1, "a super-period with several rows that are scored")
        yield period


def pooled_years(data: DataFile, kind: str, fleet: Fleet, rows: np.ndarray, adjustment: float = 1.0) -> Keys:
    """Return the `pooled_years` of the series that these `rows` make, or no key if none is in a super-period.

    The scored row has a weight of 1, and the others that of their SE or sample size, times an `adjustment`.
    """
    periods = []
    for period in super_periods(data, kind, fleet):
        scored, years = period[:, 2] > 0, period[:, 0].astype(int)
        if not any((rows[:, : len(row)] == row).all(axis=1).any() for row in period[scored]):
            continue
        within = (rows[:, 0] >= years.min()) & (rows[:, 0] <= years.max())
        data.file.findings.refuse(within.sum() > 1, "a super-period whose years hold another sample of its series")
        weights = np.bincount(years - years.min(), np.where(scored, 1.0, period[:, WEIGHT_COLUMN[kind]] * adjustment))
        data.file.findings.refuse(weights.min() < 0, "a negative weight in a super-period")
        periods.append({"years": [int(years.min()), int(years.max())], "weights": weights.tolist()})
    keys = {"pooled_years": periods, "pooled_as": "proportions"} if kind == "sizes" else {"pooled_years": periods}
    return keys if periods else {}
