"""This year's tables, read into the history that a rule sees."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.advice.rules.history import CATCH, DataHistory, LengthSamples
from assess.backend.arrays import Floats
from assess.errors import InputError, require_choice
from assess.formats.tables.header import YEAR
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.limits import check_limit
from mse.management.records import summed

QUOTA = ("quota", "tac", "advice")
"""The names of a column of the quotas that were really set."""
Yearly = dict[int, float]


class Tables(NamedTuple):
    """These are the values that the tables give, by year. What a table leaves blank is left out."""

    totals: dict[str, Yearly]
    lengths: dict[str, dict[tuple[int, float], float]]
    """The numbers by year and length."""
    quotas: Yearly
    notes: list[str]

    @property
    def years(self) -> list[int]:
        """Return the years for which any series has a value."""
        sampled = (year for numbers in self.lengths.values() for year, _ in numbers)
        return sorted({*(year for values in self.totals.values() for year in values), *sampled})


def read_tables(source: object, lengths: Mapping[str, object], folder: Path, known: DataHistory | None) -> Tables:
    """Read a table with a column for each series, and tables of lengths. Any `known` data give the series' names."""
    reading, totals, quotas = Reading(), dict[str, Yearly](), dict[int, float]()
    if source is not None:
        sheet = read_sheet(source, folder, reading)
        year, quota = sheet.require(*YEAR), sheet.find(QUOTA)
        columns = _series_columns(sheet, known, (year, quota))
        sheet, years = sheet.using([*columns.values(), quota], [year]), sheet.years(year).astype(int).tolist()
        sheet.refuse(np.array([y in years[:row] for row, y in enumerate(years)]), year, "{} is repeated. Remove one.")

        def by_year(column: int) -> Yearly:
            return {y: float(value) for y, value in zip(years, sheet.numbers(column)) if not np.isnan(value)}

        totals, quotas = (
            {name: by_year(column) for name, column in columns.items()},
            {} if quota is None else by_year(quota),
        )
    for name in lengths if known is not None else ():
        require_choice(name, known.lengths if known is not None else (), "lengths: series")
    numbers = {name: _numbers_at_length(read_sheet(table, folder, reading)) for name, table in lengths.items()}
    return Tables(totals, numbers, quotas, reading.report())


def _series_columns(sheet: Sheet, known: DataHistory | None, others: tuple[int | None, ...]) -> dict[str, int]:
    """Return the column of each series. With `known` data, a column that names none of their series is refused."""
    columns = {title: column for column, title in enumerate(sheet.titles) if title and column not in others}
    if len(columns) < sum(bool(title) for title in sheet.titles) - sum(other is not None for other in others):
        raise InputError(f"{sheet.label}: two columns have the same title. Rename or remove one.")
    for title in columns if known is not None else ():
        require_choice(title, known or (), f"{sheet.label}: each column must name a series of the stock, and")
    return columns


def _numbers_at_length(sheet: Sheet) -> dict[tuple[int, float], float]:
    """Read a table of `year`, `length` and `numbers`. Rows of the same year and length are added up."""
    year, length, count = (
        sheet.require(*YEAR),
        sheet.require("length", "size"),
        sheet.require("numbers", "number", "count"),
    )
    sheet, numbers = sheet.using([length, count], [year]), dict[tuple[int, float], float]()
    for y, size, fish in zip(sheet.years(year), *(sheet.numbers(column, complete=True) for column in (length, count))):
        numbers[int(y), float(size)] = numbers.get((int(y), float(size)), 0.0) + float(fish)
    return numbers


def with_tables(known: DataHistory | None, tables: Tables, catch_weights: np.ndarray | None) -> DataHistory:
    """Return the `known` data, if there are any, with the values of the `tables` added or in their place.

    In a year in which a fleet's catch is given, the directed fleets' total is summed anew with the `catch_weights`.
    """
    if not (ends := [*tables.years, *(() if known is None else known.years.tolist())]):
        raise InputError("there are no data. Give the study a scenario with a `stock`, or give `advise.data`.")
    check_limit("years", max(ends) - min(ends) + 1, "data")
    years, names = np.arange(min(ends), max(ends) + 1), tuple(tables.totals) if known is None else known.names
    totals = np.full((len(years), len(names)), np.nan) if known is None else _over(years, known.years, known.totals)
    given = np.zeros(totals.shape, bool)
    for name, values in tables.totals.items():
        cells = np.array(list(values), int) - years[0], names.index(name)
        totals[cells], given[cells] = list(values.values()), True
    if known is not None and catch_weights is not None:
        weights = catch_weights[np.clip(years - known.years[0], 0, len(catch_weights) - 1)]
        _sum_catch_anew(totals, given, weights, names, years)
    lengths = (
        {}
        if known is None
        else {n: s._replace(numbers=_over(years, known.years, s.numbers)) for n, s in known.lengths.items()}
    )
    lengths |= {
        name: _with_samples(lengths.get(name), numbers, years, name) for name, numbers in tables.lengths.items()
    }
    return DataHistory(names=names, totals=totals, lengths=lengths, years=years, adopted_on=years[-1])


def _over(years: np.ndarray, old_years: Floats, values: Floats) -> np.ndarray:
    """Return `values` [old year, ...] over a longer run of `years`, with NaN in the new ones."""
    before, after = np.min(old_years) - years[0], years[-1] - np.max(old_years)
    return np.pad(np.asarray(values, float), ((before, after), (0, 0)), constant_values=np.nan)


def _sum_catch_anew(
    totals: np.ndarray, given: np.ndarray, weights: np.ndarray, names: tuple[str, ...], years: np.ndarray
) -> None:
    """Put the fleets' sum in the last column of `totals`, in the years in which a table gives their catches alone."""
    anew = (given[:, :-1] & (weights > 0)).any(axis=1) & ~given[:, -1]
    for row, column in np.argwhere(anew[:, None] & (weights > 0) & np.isnan(totals[:, :-1])):
        if not np.isnan(totals[row - 1, column]):
            raise InputError(
                f"data: {years[row]} has no {names[column]}, so its {CATCH} would be too low. Give it, or 0."
            )
    totals[anew, -1] = summed(totals[anew, :-1], weights[anew])


def _with_samples(
    known: LengthSamples | None, numbers: dict[tuple[int, float], float], years: np.ndarray, name: str
) -> LengthSamples:
    """Return any `known` samples with the years of a table in their place. Its fish join the classes that hold them."""
    lengths = np.unique([length for _, length in numbers]) if known is None else np.asarray(known.lengths)
    table = np.full((len(years), len(lengths)), np.nan) if known is None else np.array(known.numbers)
    table[[year - years[0] for year, _ in numbers]] = 0.0
    sizes = [length for _, length in numbers]
    if known is not None and not lengths[0] <= np.average(sizes, weights=list(numbers.values())) <= lengths[-1]:
        raise InputError(
            f"lengths.{name}: its mean is outside the stock's {lengths[0]:g} to {lengths[-1]:g}. Check the unit."
        )
    for (year, length), fish in numbers.items():
        table[year - years[0], max(int(np.searchsorted(lengths, length, "right")) - 1, 0)] += fish
    return LengthSamples(lengths, table)


def last_year_of(data: DataHistory, series: Sequence[str]) -> int:
    """Return the last year in which any of these `series` has a value; or if none has, the data's last."""
    columns = [data.lengths[name].numbers[:, 0] for name in series if name in data.lengths]
    columns += [np.asarray(data.totals)[:, data.names.index(name)] for name in series if name in data]
    seen = np.flatnonzero(~np.isnan(columns).all(axis=0)) if columns else np.zeros(0, int)
    return int(data.years[seen[-1] if seen.size else -1])


def adopted(data: DataHistory, last_year_known: int) -> DataHistory:
    """Return the data with the last year that was known when the procedure was adopted."""
    return replace(data, adopted_on=np.asarray(last_year_known))
