"""A logbook table as the response and the factors of a mixed model."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from assess.cpue.mixed_model import indicators
from assess.errors import InputError, listed
from assess.formats.tables import cells
from assess.formats.tables.melt import UNIT
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.limits import check_limit


class Logbook(NamedTuple):
    """The usable rows of a logbook table: catch, effort, and the level of each factor."""

    label: str
    """The table's name in messages."""
    catch: np.ndarray
    effort: np.ndarray
    years: np.ndarray
    """The distinct years."""
    year: str
    """The name of the column of years."""
    codes: dict[str, np.ndarray]
    """Each row's level, from 0, in the year and in every other term."""
    notes: list[str]

    def design(self, fixed: Sequence[str]) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the design matrix of the year and the `fixed` factors, and the contrasts [year, coefficient].

        A contrast gives a year's marginal mean, in which the levels of every other factor have equal weight.
        """
        columns = [indicators(self.codes[self.year]), *(indicators(self.codes[name])[:, 1:] for name in fixed)]
        x = sparse.hstack(columns, format="csr")
        check_limit("mixed-model levels outside the largest term", x.shape[1], "--fixed")
        if np.linalg.matrix_rank((x.T @ x).toarray(), hermitian=True) < x.shape[1] or x.shape[0] <= x.shape[1] + 1:
            raise InputError(
                f"{self.label}: the effects of {', '.join([self.year, *fixed])} cannot be told apart, because some "
                "levels occur only together or there are too few rows. Drop a fixed factor, or make it random."
            )
        others = [np.full((len(self.years), c.shape[1]), 1 / (c.shape[1] + 1)) for c in columns[1:]]
        return x, np.hstack([np.eye(len(self.years)), *others])


def _levels(sheet: Sheet, name: str) -> np.ndarray:
    """Read a factor's labels in lower case, with "" for missing. Codes are text, so 7.1 and 7.10 are two levels."""
    texts = [text.lower() for text in sheet.text(sheet.require(name))]
    spellings: dict[float, list[str]] = {}
    for text in sorted(set(texts) - cells.MISSING):
        if len(text) <= 15 and (value := cells.number(text, ".")) is not None:
            spellings.setdefault(value, []).append(text)
    if alike := [" and ".join(same) for same in spellings.values() if len(same) > 1]:
        sheet.note(f"in {name}, {listed(alike, 3)} are kept as different levels. Spell them alike if they are one.")
    return np.array(["" if text in cells.MISSING else text for text in texts])


def read_logbook(table: object, catch: str, effort: str, year: str, terms: Sequence[str]) -> Logbook:
    """Read catch, effort, year and the factors of `terms` from a logbook table.

    Rows with a missing value or no effort are left out, and counted in the notes.
    """
    reading = Reading()
    factors = list(dict.fromkeys(part.strip() for term in terms for part in term.split(":")))
    sheet = read_sheet(table, Path(), reading, [catch, effort, year])
    sheet = sheet.using(map(sheet.require, (catch, effort)), map(sheet.require, (year, *factors)))
    catches, efforts = (sheet.numbers(sheet.require(name)) for name in (catch, effort))
    row_years = sheet.years(sheet.require(year), complete=False)
    if (unit := sheet.find(UNIT)) is not None and sheet.keys[unit] not in map(str.lower, factors):
        stated = np.char.lower(sheet.using([], [unit]).text(unit))
        sheet.refuse((stated != stated[0]) & (stated != ""), unit, f"'{{}}' clashes with '{stated[0]}'. Use one unit.")
    labels = {name: _levels(sheet, name) for name in factors}
    notes = reading.report()
    complete = ~np.isnan(catches + efforts + row_years) & np.all([column != "" for column in labels.values()], axis=0)
    used = complete & (efforts > 0)
    for chosen, why in ((~complete, "a missing value"), (complete & ~used, "zero effort")):
        if chosen.any():
            notes.append(
                f"{chosen.sum():,} of {len(used):,} rows have {why} and are left out; "
                f"the first is row {sheet.lines[chosen][0]}."
            )
    sheet.keep(used, "with catch, effort and every factor")
    years, codes = np.unique(row_years[used].astype(int), return_inverse=True)
    if len(years) < 2:
        raise InputError(f"{sheet.label}: an index needs at least two years. Add more.")
    term_codes = {year: codes}
    for term in terms:
        parts = [np.unique(labels[part.strip()][used], return_inverse=True)[1] for part in term.split(":")]
        term_codes[term] = np.unique(np.column_stack(parts), axis=0, return_inverse=True)[1].ravel()
    return Logbook(
        label=sheet.label,
        catch=catches[used],
        effort=efforts[used],
        years=years,
        year=year,
        codes=term_codes,
        notes=notes,
    )
