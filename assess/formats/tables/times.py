"""The season of a table's rows, from a column of seasons, quarters, months or dates."""

import numpy as np

from assess.formats.tables.sheet import Sheet

TIMES = ("season", "quarter", "month", "date")


def seasons_of(sheet: Sheet, durations: tuple[float, ...]) -> np.ndarray | None:
    """Return each row's season, counted from 1; or None if the table has no column of times."""
    if (column := sheet.find(TIMES)) is None:
        return None
    if sheet.keys[column] == "season":
        return sheet.counted_from_one(column, len(durations))
    (column, first, last), starts = sheet.months(), 1 + 12 * np.cumsum([0.0, *durations[:-1]])
    seasons = np.searchsorted(starts, first + 1e-6)
    fault = "{} lies in two of the model's `seasons`. Give the table a `season` column."
    sheet.refuse(np.searchsorted(starts, last - 1e-6) > seasons, column, fault)
    return seasons
