"""Which rows of SS3's data file count. A row at which SS3 would stop is refused, and one that it drops is noted."""

import numpy as np

from assess.errors import WARNING, InputError, spans
from assess.formats.ss3.data_file import EQUILIBRIUM, DataFile

LISTS = {
    "indices": "index",
    "discards": "discards",
    "body_sizes": "mean body size",
    "lengths": "length compositions",
    "ages": "age compositions",
    "sizes_at_age": "mean size at age",
    "sizes": "generalised sizes",
}
"""The lists of samples in the order in which SS3 reads them, each with its name in messages."""
_SAMPLE_SIZE_COLUMN = {"lengths": 5, "ages": 8}


def is_scored(data: DataFile, kind: str) -> np.ndarray:
    """Mark the rows of a list that SS3 scores, whatever their lambda. A negative year or fleet turns a row off."""
    return _is_on(data, kind) & ~_is_empty(data, kind)


def _is_on(data: DataFile, kind: str) -> np.ndarray:
    """Mark the rows of a list that have a positive fleet number and one of the model's years."""
    rows = getattr(data, kind)
    return (rows[:, 2] > 0) & np.isin(rows[:, 0], data.years)


def _is_empty(data: DataFile, kind: str) -> np.ndarray:
    """Mark the rows that are a negative discard, or a composition with no fish or no sample size."""
    rows = getattr(data, kind)
    if kind == "sizes":
        fish = np.concatenate([[], *(method.rows[:, 6:].sum(axis=1) for method in data.size_methods)])
        return (rows[:, 5] <= 0) | (fish <= 0)
    if (size := _SAMPLE_SIZE_COLUMN.get(kind)) is not None:
        return (rows[:, size] <= 0) | (rows[:, size + 1 :].sum(axis=1) <= 0)
    return rows[:, 3] < 0 if kind == "discards" else np.zeros(len(rows), dtype=bool)


def _refuse(data: DataFile, what: str, faulty: np.ndarray, fault: str) -> None:
    """Raise an `InputError` at the line of the first `faulty` row of the list `what`, if there is one."""
    if faulty.any():
        raise InputError(f"{data.file.where(data.file.row_lines[what][faulty][0])}, {what}: {fault}")


def _note(data: DataFile, what: str, chosen: np.ndarray, remark: str, start: str = "") -> None:
    """Add a note that names the lines of the `chosen` rows of the list `what`, if there are any."""
    if chosen.any():
        lines = spans(data.file.row_lines[what][chosen].tolist())
        data.file.findings.note(True, f"{start}{data.file.path.name}: line {lines}, {what}: {remark}")


def check_rows(data: DataFile) -> None:
    """Check every list of the data file. Refuse a row at which SS3 would stop, and note those that it drops."""
    _check_catches(data)
    for kind, what in LISTS.items():
        rows, on = getattr(data, kind), _is_on(data, kind)
        outside = (rows[:, 0] > 0) & (rows[:, 2] > 0) & ~on
        _note(data, what, outside, "the year is outside the model's, so the row is dropped, as in SS3.")
        _note(data, what, rows[:, 2] == 0, "there is no fleet 0, so the row is dropped.", WARNING)
        _note(data, what, on & _is_empty(data, kind), "the row is empty or has a negative amount, and is dropped.")
        _refuse(data, what, on & (np.abs(rows[:, 1]) % 1000 >= 13), "the month is 13 or more. Correct it.")
    _check_indices(data)
    _check_length_ranges(data)


def _check_catches(data: DataFile) -> None:
    """Note the rows of catch that SS3 drops, and those that it adds up."""
    year, season, fleet, catch, _ = data.catches.T
    fishes = np.isin(fleet, [gear.number for gear in data.fleets if gear.catches])
    inside = np.isin(year, [*data.years, EQUILIBRIUM])
    _note(data, "catch", ~fishes & (catch != 0), "the fleet is a survey, so the row is dropped, as in SS3.", WARNING)
    dropped = "the year is outside the model's, so the row is dropped, as in SS3."
    outside, far_off = fishes & ~inside & (catch != 0), np.abs(np.abs(year) - data.years.mean()) > 500
    _note(data, "catch", outside & ~far_off, dropped)
    _note(data, "catch", outside & far_off, dropped + " It looks mistyped.", WARNING)
    counted = fishes & inside & (catch != 0)
    alike = (year * 100 + season.clip(1, data.seasons)) * 1000 + fleet + 0.5 * counted
    _, group, counts = np.unique(alike, return_inverse=True, return_counts=True)
    summed = "these rows share a year, a season and a fleet, so their catches are added up, as in SS3."
    _note(data, "catch", counted & (counts[group] > 1), summed, WARNING)


def _check_indices(data: DataFile) -> None:
    """Refuse a lognormal index that is not positive, and a negative standard error."""
    rows, scored = data.indices, is_scored(data, "indices")
    on_log_scale = np.isin(rows[:, 2], [fleet for fleet, (_, error) in data.index_codes.items() if error >= 0])
    remedy = "To leave the row out, make its fleet number negative."
    _refuse(data, "index", scored & on_log_scale & (rows[:, 3] <= 0), f"a lognormal index must be positive. {remedy}")
    _refuse(data, "index", scored & (rows[:, 4] < 0), f"the standard error is negative. {remedy}")


def length_ranges(data: DataFile, rows: np.ndarray) -> np.ndarray:
    """Return the first and last population bin of each row of ages, as [row, 2]. A limit of 0 or less is open.

    Method 1 counts population bins, method 2 counts data bins, and method 3 gives lower edges. An open limit of
    method 2 is the first or last data bin, and each data bin stands for the one population bin at its lower edge.
    """
    given, last = rows[:, 6:8], len(data.edges) - 1
    if data.range_method == 2 and len(data.length_bins):
        bins = np.where(given >= 1, given - 1, [0, np.inf]).clip(0, len(data.length_bins) - 1).astype(int)
        return (np.searchsorted(data.edges, data.length_bins[bins] + 1e-6) - 1).clip(0, last)
    places = np.searchsorted(data.edges, given + 1e-6) - 1 if data.range_method == 3 else given - 1
    return np.where(given > 0, places.clip(0, last), [0, last]).astype(int)


def _check_length_ranges(data: DataFile) -> None:
    """Refuse an age composition whose range of lengths does not fit the bins, or ends before it starts."""
    what, scored, given = LISTS["ages"], is_scored(data, "ages"), data.ages[:, 6:8]
    ranges, method = length_ranges(data, data.ages), f"Under length range method {data.range_method}"
    if data.range_method == 3:
        between = (given > data.edges[0]) & (given < data.edges[-1]) & (np.abs(data.edges[ranges] - given) > 1e-6)
        _refuse(data, what, scored & between.any(axis=1), f"{method}, give the lower edges of population bins.")
        truncated = (given % 1 > 0) & np.isin(np.trunc(given), data.edges)
        _refuse(data, what, scored & truncated.any(axis=1), f"{method}, SS3 cuts this length to another bin's. Use 1.")
    else:
        count = len(data.length_bins if data.range_method == 2 and len(data.length_bins) else data.edges)
        _refuse(data, what, scored & (given[:, 0] >= count + 1), f"{method}, give bin numbers from 1 to {count}.")
    _refuse(data, what, scored & (ranges[:, 0] > ranges[:, 1]), "the range of lengths ends before it starts.")


def has_later_values(data: DataFile, variable: int, last_year: int) -> bool:
    """Return whether an environmental variable has values after the model's years, up to `last_year`."""
    rows = np.zeros((0, 3)) if data.environment is None else data.environment[data.environment[:, 1] == variable]
    later = rows[(rows[:, 0] > data.years[-1]) & (rows[:, 0] <= last_year), 2]
    return bool(later.any() or (later.size and np.any(rows[:, 0] < 0)))


def has_earlier_value(data: DataFile, variable: int) -> bool:
    """Return whether an environmental variable has a value, other than 0, in the year before the first."""
    rows = np.zeros((0, 3)) if data.environment is None else data.environment[data.environment[:, 1] == variable]
    earlier = rows[rows[:, 0] == data.years[0] - 1, 2]
    return bool(earlier.any() or (earlier.size and np.any(rows[:, 0] < 0)))


def covariate(data: DataFile, variable: int, last_year: int) -> np.ndarray | None:
    """Return an environmental variable by year, with 0 in a year that has no row, or None if it has no rows.

    A row with a negative year centres it on its mean up to `last_year`. Year -1 also divides it by its spread.
    """
    rows = np.zeros((0, 3)) if data.environment is None else data.environment[data.environment[:, 1] == variable]
    years, values = rows[(rows[:, 0] >= data.years[0] - 1) & (rows[:, 0] <= last_year)][:, [0, 2]].T
    if not len(years):
        return None
    spread = np.sqrt(values @ values / max(len(values) - 1, 1) - values.mean() ** 2) if -1 in rows[:, 0] else 1.0
    known = dict(zip(years, (values - values.mean() * np.any(rows[:, 0] < 0)) / (spread or 1.0)))
    return np.array([known.get(year, 0.0) for year in data.years])
