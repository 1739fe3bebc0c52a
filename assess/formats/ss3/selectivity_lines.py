"""The parameter lines that the selectivity codes of SS3's control file call for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assess.formats.ss3.data_file import DataFile, Fleet
from assess.formats.ss3.lines import Line, read_line
from assess.formats.ss3.stream import WordStream

ALL_DISCARDED, DOMED_RETENTION = 3, 4
"""Two of the discard options. A negative one takes the retention of another fleet."""
_HONOURED = {"size": (0, 1, 2, 5, 6, 15, 23, 24, 25, 27), "age": (0, 10, 11, 12, 14, 15, 17, 19, 20, 26, 27)}
_WITH_FIRST_AGE = (12, 14, 20, 26, 27)
"""The patterns by age that may be written as 100 times the first selected age, plus their code."""
_NAMES = {8: "double logistic", 9: "double logistic", 42: "spline"}


class SelectivityPattern(NamedTuple):
    """One fleet's selectivity by size or by age: SS3's four codes for it, and its parameter lines."""

    code: int
    discard: int
    offset: int
    special: int
    curve: list[Line]
    retention: list[Line]
    mortality: list[Line]
    offsets: list[Line]
    first_age: int

    @property
    def lines(self) -> list[Line]:
        """Return all its lines, in the file's order."""
        return [*self.curve, *self.retention, *self.mortality, *self.offsets]


def _counts(by: str, special: int, oldest: int) -> dict[int, int]:
    """Return the count of each pattern's lines. With those not honoured, the rest of the file can still be read."""
    both = {0: 0, 11: 2, 15: 0, 27: 3 + 2 * special, 42: 5 + 2 * special}
    if by == "size":
        fixed = {1: 2, 2: 6, 5: 2, 8: 8, 9: 6, 22: 4, 23: 6, 24: 6, 25: 3}
        return both | fixed | {6: 2 + special, 21: 2 * special, 43: 4 + special}
    steps, fixed = (abs(special) or oldest) + 1, {10: 0, 12: 2, 13: 8, 16: 2, 18: 8, 19: 6, 20: 6, 26: 3}
    return both | fixed | {14: oldest + 1, 17: steps, 41: steps + 2}


def read_pattern(file: WordStream, data: DataFile, by: str, fleet: Fleet, codes: list[int]) -> SelectivityPattern:
    """Read the parameter lines that a fleet's four selectivity `codes` call for, by size or by age."""
    (written, discard, offset, special), refuse, stop = codes, file.findings.refuse, file.findings.stop
    first_age, code = divmod(written, 100) if by == "age" and written > 100 else (0, written)
    counts = _counts(by, special, data.oldest)
    what = f"{by} selectivity pattern {written}" + (f" ({_NAMES[code]})" if code in _NAMES else "")
    refuse(code not in (_WITH_FIRST_AGE if first_age else _HONOURED[by]), what)
    stop(code not in counts, what)
    refuse(discard and by == "age", "retention by age")
    stop(discard > DOMED_RETENTION, f"discard option {discard}")
    refuse(offset in (3, 4) and code == 2, f"sex offset {offset} on {what}")
    shifts = {1: 3, 12: 3, 20: 5, 24: 5, 2: 5}.get(code) if offset in (3, 4) else {0: 0, 1: 4, 2: 4}.get(offset)
    stop(shifts is None, f"sex offset {offset} on {what}")

    def lines(word: str, count: int) -> list[Line]:
        return [read_line(file, f"{word} {i + 1} of {fleet.name}") for i in range(count)]

    curve = lines(f"{by} selectivity", counts[code])
    retention = lines("retention", {1: 4, 2: 4, DOMED_RETENTION: 7}.get(discard, 0))
    mortality = lines("discard mortality", 4 if discard in (2, DOMED_RETENTION) else 0)
    for line in curve if code in (5, 11) else ():  # these only name bins or ages, and SS3 never estimates them
        line.phase, line.prior = -1, 0
    if retention and retention[2].low >= 0:
        _as_logit(file, retention[2])
    refuse(offset and data.sexes == 1, "a sex offset in a model with one sex")
    return SelectivityPattern(
        code=code,
        discard=discard,
        offset=offset,
        special=special,
        curve=curve,
        retention=retention,
        mortality=mortality,
        offsets=lines("sex offset", shifts or 0),
        first_age=first_age,
    )


def _as_logit(file: WordStream, line: Line) -> None:
    """Convert a retention asymptote from a share to a logit, as SS3 does if its lower bound is not negative."""

    def converted(share: float) -> float:
        if not line.low < share < line.high:
            return -10.0 if share <= line.low else 10.0
        return float(np.log(share / (1 - share))) if share < 1 else 999.0

    line.value, line.prior_mean, line.low, line.high = converted(line.value), converted(line.prior_mean), -10, 10
    remark = f"The lower bound of {line.name} is not negative, so it is read as a share and not a logit, as in SS3."
    file.findings.note(True, remark)


@dataclass
class TwoDimensional:
    """A fleet's deviations in selectivity by year and class. Its classes are ages, or bins counted from 1."""

    fleet: int
    by: str
    years: range
    classes: range
    phase: int
    before: int
    after: int
    sigmas: list[Line]
    correlations: list[Line]
    """Any by year, and then by class."""
    deviations: np.ndarray | None = None  # [year, class]


def read_two_dimensional(file: WordStream, data: DataFile) -> list[TwoDimensional]:
    """Read each row of two-dimensional deviations, and the short lines that follow it."""
    what, rows = "two-dimensional selectivity", []
    while (row := file.numbers(what, 11).astype(int).tolist())[0] > 0:
        fleet, first_year, last_year, first, last, last_sigma, has_correlations, by, phase, before, after = row
        least, most = (0, data.oldest) if by == 2 else (1, len(data.edges))
        if fleet > len(data.fleets) or by not in (1, 2) or first_year > last_year or not least <= first <= last <= most:
            raise file.fail(what, "its fleet, years, classes or choice of size or age do not fit the model")
        name = f"{what} of {data.fleets[fleet - 1].name}"
        sigmas = [read_line(file, f"sigma {i + 1} of the {name}", False) for i in range(max(last_sigma - first, 0) + 1)]
        correlations = [
            read_line(file, f"rho by {of} of the {name}", False) for of in ("year", "class") * has_correlations
        ]
        for line in correlations:  # SS3 never estimates them
            line.phase = -1
        years, classes = range(first_year, last_year + 1), range(first, last + 1)
        rows.append(
            TwoDimensional(fleet, ("size", "age")[by - 1], years, classes, phase, before, after, sigmas, correlations)
        )
    return rows
