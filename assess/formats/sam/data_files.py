"""The data files of a SAM assessment, laid onto its years and ages as SAM lays them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, listed
from assess.formats.lowestoft.files import Block, find_files, r_attributes, read_surveys, read_table
from assess.formats.sam.configuration import Configuration
from assess.formats.tables.grids import nearest
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.formats.text import file_named
from assess.limits import LIMITS, check_limit
from assess.model.spec.document import Table, grid

RECENT = 5
"""SAM's forecasts take the mean biology of this many last years."""
_MOST = {"sw": np.inf, "nm": 50.0, "mo": 1.0, "pf": 1.0, "pm": 1.0}


class SamFleet(NamedTuple):
    """The catch or a survey. An index of biomass has no ages, and one column."""

    name: str
    years: list[int]
    """Its first and last, though they may have no value."""
    ages: list[int]
    values: np.ndarray  # [year, model's age], with NaN for missing
    time: float
    weights: np.ndarray  # as `values`


def _refuse_attributes(configuration: Path, files: Iterable[Path]) -> None:
    """Refuse data files that carry SAM's attributes, such as `@weight`, which are R code."""
    if places := [attribute for path in files for attribute in r_attributes(path)]:
        raise InputError(
            f"{configuration}: the data carry SAM's attribute {listed(places)}. It is R code, which yearclass never "
            "runs. Remove those lines. Give weights as weights.csv beside the configuration, with the columns fleet, "
            "year, age and weight. Known covariances and correlations (@cov, @cor) are not supported: give their "
            "variances as weights, with $fixVarToWeight, and estimate the correlation with $obsCorStruct."
        )


def _model_ages(configuration: Configuration, observed: np.ndarray) -> np.ndarray:
    """Return the model's ages, from $minAge to $maxAge. By default they span those of the catch and the surveys."""
    first, last = configuration.choice("minAge", observed.min()), configuration.choice("maxAge", observed.max())
    if not 0 <= first < last < first + LIMITS["classes"]:
        raise configuration.error("maxAge", f"{first} to {last} is not a range of ages. Correct it.")
    return np.arange(first, last + 1)


class SamData:
    """The catch, surveys and biology of a SAM assessment, on the model's years and ages.

    Zero and negative observations are missing, and biology is trimmed but never filled.
    """

    def __init__(self, folder: Path, configuration: Configuration, reading: Reading) -> None:
        """Read the tables in `folder`, and any weights of observations that lie beside the configuration."""
        self.notes = reading.notes
        self.files = find_files(folder, self.notes)
        _refuse_attributes(configuration.path, self.files.values())
        catch = read_table(self.files["cn"], self.notes)
        blocks = [catch, *read_surveys(self.files["survey"], self.notes)]
        self.ages = _model_ages(configuration, np.concatenate([block.ages for block in blocks]))
        self.years = np.arange(min(b.years[0] for b in blocks), max(b.years[-1] for b in blocks) + 1)
        check_limit("years", len(self.years), str(self.files["survey"]))
        self.catch_years, self.fleets = catch.years, list[SamFleet]()
        for number, block in enumerate(blocks):
            taken = ["", "fishery", *(fleet.name for fleet in self.fleets)]
            name = f"{block.name} {number}".strip() if block.name in taken else block.name
            self.fleets.append(self._fleet(block, name if number else "fishery", "survey" if number else "cn"))
        if weights := file_named(configuration.path.parent, "weights.csv"):
            self.files["weights"] = weights
            self._read_weights(read_sheet(weights, Path(), reading, ["fleet"]))

    def _fleet(self, block: Block, name: str, file: str) -> SamFleet:
        """Lay the catch or a survey onto the model's years and ages, with NaN for any value that is not positive."""
        where = f"{self.files[file]}: {name}"
        if np.setdiff1d(block.ages, self.ages).size:
            raise InputError(
                f"{where} has the ages {block.ages[0]} to {block.ages[-1]}, but $minAge and $maxAge are "
                f"{self.ages[0]} and {self.ages[-1]}. Make them agree."
            )
        observed = block.values if block.signed is None else block.signed
        if not np.any(observed > 0):
            raise InputError(
                f"{where} has no positive value. Correct it, or remove it here and from the configuration."
            )
        if unusable := int(np.sum(~(observed > 0))):
            self.notes.append(
                f"{name}: {unusable} of {observed.size} values are zero, negative or NA, and count as missing."
            )
        values = np.full((len(self.years), len(self.ages) if block.ages.size else 1), np.nan)
        columns = block.ages - self.ages[0] if block.ages.size else np.zeros(1, dtype=int)
        values[np.ix_(block.years - self.years[0], columns)] = np.where(observed > 0, observed, np.nan)
        return SamFleet(
            name=name,
            years=block.years[[0, -1]].tolist(),
            ages=block.ages.tolist(),
            values=values,
            time=block.time,
            weights=np.full(values.shape, np.nan),
        )

    def _read_weights(self, sheet: Sheet) -> None:
        """Read the weights of single observations, by fleet, year and age, into each fleet's `weights`."""
        columns = [sheet.require(key) for key in ("fleet", "year", "age", "weight")]
        sheet = sheet.using(columns)
        fleets, years, ages = (sheet.numbers(column, complete=True, signed=True) for column in columns[:3])
        weights, count = sheet.numbers(columns[3]), len(self.fleets)
        sheet.refuse(~np.isin(fleets, 1 + np.arange(count)), columns[0], f"{{}} is no fleet. Count from 1 to {count}.")
        sheet.refuse(~np.isin(years, self.years), columns[1], "{} is outside the model's years. Remove the row.")
        sheet.refuse(weights == 0, columns[3], "a weight must be positive. To leave a value out, make it missing.")
        for row, (number, year, age, weight) in enumerate(zip(fleets, years, ages, weights)):
            fleet = self.fleets[int(number) - 1]
            if fleet.ages and age not in fleet.ages:
                raise sheet.error(row, columns[2], f"{fleet.name} has no age {age:g}. Remove the row.")
            cell = int(year - self.years[0]), int(age - self.ages[0]) if fleet.ages else 0
            if not np.isnan(fleet.weights[cell]):
                raise sheet.error(row, columns[2], "this fleet, year and age are repeated. Remove one.")
            fleet.weights[cell] = weight

    def _table(self, key: str, years: np.ndarray, ages: Sequence[int]) -> Block:
        """Read the file `key` onto the model's years and ages.

        It must have the given `years` and `ages`. Any others that it lacks repeat its nearest row or column.
        """
        block = read_table(self.files[key], self.notes)
        for axis, given, needed in (("year", block.years, years), ("age", block.ages, ages)):
            if (lacking := np.setdiff1d(needed, given)).size:
                raise InputError(f"{block.name}: it has no {axis} {lacking[0]}, which the model needs. Add it.")
        rows, columns = (a - given[0] for a, given in ((self.years, block.years), (self.ages, block.ages)))
        rows, columns = rows.clip(0, len(block.years) - 1), columns.clip(0, len(block.ages) - 1)
        return block._replace(values=block.values[np.ix_(rows, columns)], lines=block.lines[rows])

    def biology(self, key: str) -> Table | float:
        """Read a table of biology, such as maturity (`mo`), as a grid. An optional file that is absent gives zero."""
        if key not in self.files:
            self.notes.append(f"There is no {key} file, so it is taken to be zero.")
            return 0.0
        block = self._table(key, self.years, self.ages.tolist())
        if np.any(bad := ~((block.values >= 0) & (block.values <= _MOST[key]))):
            y, age = np.argwhere(bad)[0]
            raise InputError(
                f"{block.name}: line {block.lines[y]}: year {self.years[y]}, age {self.ages[age]}: "
                f"{block.values[y, age]:g} is missing or out of range. Correct it."
            )
        return grid(block.values[:, None])

    @cached_property
    def catch_weight(self) -> Table:
        """Return catch weight at age. Years after the catch take the recent mean, and gaps the nearest year or age."""
        block = self._table("cw", self.catch_years, self.fleets[0].ages)
        if np.any(gaps := ~(block.values >= 0)):
            self.notes.append(
                f"{Path(block.name).name}: {gaps.sum()} missing weights take the nearest year's or age's."
            )
        values = nearest(nearest(np.where(gaps, np.nan, block.values), 0), 1)
        if np.isnan(values).any():
            raise InputError(f"{block.name}: it has no weights. Add them.")
        later, recent = (
            self.years > self.catch_years[-1],
            self.years > min(self.years[-1] - RECENT, self.catch_years[-2]),
        )
        values[later] = values[recent & ~later].mean(axis=0)
        return grid(values[:, None])
