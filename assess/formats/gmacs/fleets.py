"""GMACS's catch series as fleets. One GMACS fleet gives a fleet for each season in which it fishes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Protocol, TypeVar

import numpy as np

from assess.formats.gmacs.control_file import SEX_WORDS, ControlFile
from assess.formats.gmacs.curves import Curves
from assess.formats.gmacs.data_file import BIOMASS, FEMALE, CatchRow, DataFile
from assess.formats.gmacs.parameters import HALF_LOG_2_PI, Parameters, exp
from assess.likelihoods.normal import sd_from_cv
from assess.model.spec.document import Keys, Table, grid

PARTS = ("total", "landed", "released")
_LARGEST_FEMALE_DEVIATION, _HIGHEST_F, _LOWEST_F = 10.0, 1000.0, 1e-20


class Dated(Protocol):
    """A row of data."""

    @property
    def year(self) -> int:
        """Return the row's year."""


Row = TypeVar("Row", bound=Dated)


def layers(rows: Iterable[Row], kind: Callable[[Row], Hashable]) -> list[list[Row]]:
    """Split rows into sets that can each be one series: those of one `kind`, with one row a year."""
    sets, seen = defaultdict[Hashable, list[Row]](list), defaultdict[Hashable, int](int)
    for row in rows:
        seen[kind(row), row.year] += 1
        sets[kind(row), seen[kind(row), row.year]].append(row)
    return list(sets.values())


def by_year(
    years: np.ndarray, rows: Iterable[Dated], values: Iterable[object], otherwise: object = np.nan
) -> np.ndarray:
    """Lay the `values` of these rows onto the years. Those with no row have `otherwise`."""
    given = {row.year: value for row, value in zip(rows, values)}
    return np.array([given.get(year, otherwise) for year in years.tolist()], float)


def nearest(years: np.ndarray, rows: Iterable[Dated], values: Iterable[float]) -> Table:
    """Return a grid by year, in which a year with no row has the value of the last row before it, or of the first."""
    yearly = by_year(years, rows, values)
    known = np.flatnonzero(~np.isnan(yearly))
    return grid(yearly[known[(np.searchsorted(known, np.arange(len(years)), "right") - 1).clip(0)]][:, None, None])


def fishing_seasons(data: DataFile) -> list[list[int]]:
    """Return the seasons in which each fleet has a row of catch. A survey has none."""
    rows = [row for series in data.catches for row in series if row.year in data.years]
    return [sorted({row.season for row in rows if row.fleet == fleet}) for fleet in range(1, len(data.fleets) + 1)]


def seasonal_name(name: str, season: int, seasons: list[int]) -> str:
    """Return the name of the fleet that stands for one of GMACS's in one of its `seasons`."""
    return f"{name}_season_{season}" if len(seasons) > 1 else name


class Fleet:
    """A translator of one fleet's F and catches. It fishes in a year and season only if a catch row names them."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: Parameters, curves: Curves, fleet: int
    ) -> None:
        self._data, self._control, self._parameters = data, control, parameters
        self._curves, self._fleet = curves, fleet
        self._series = [[r for r in rows if r.fleet == fleet + 1 and r.year in data.years] for rows in data.catches]
        self._rows = [row for rows in self._series for row in rows]
        self._times = sorted({(row.year, row.season) for row in self._rows})
        self._female_times = sorted({(row.year, row.season) for row in self._rows if row.sex == FEMALE})
        self._seasons, self._name = fishing_seasons(data)[fleet], data.fleets[fleet]
        self._names = [seasonal_name(self._name, season, self._seasons) for season in self._seasons]

    def keys(self, is_held: bool) -> dict[str, Keys]:
        """Return the keys of the fleet in each of its seasons, and add the penalties on its F."""
        data, parameters, fishes = self._data, self._parameters, list(map(bool, fishing_seasons(self._data)))
        parameters.refuse(
            data.is_instantaneous[np.array(self._seasons) - 1].any(), "fishing in an instantaneous season"
        )
        parameters.refuse(max(row.discard_mortality for row in self._rows) > 1, "a discard mortality above 1")
        self._penalise_f()
        self._penalise_female_ratio()
        return {
            name: {
                "season": season,
                "f": self._f(season),
                "f_by_sex": False,
                "female_ratio": self._female_ratio(season),
                "missing_catch": "estimate",
                "directed": not is_held,
                "discard_mortality": nearest(parameters.years, self._rows, (r.discard_mortality for r in self._rows)),
                **self._curves.selectivity(name, self._fleet),
                **self._curves.discarding(name, self._fleet, fishes),
                **self._catches(season),
            }
            for name, season in zip(self._names, self._seasons)
        }

    def _values(self, mean_name: str, name: str, start: float, count: int) -> tuple[float, np.ndarray]:
        """Return the mean of a logarithm and its deviations: those of any par file, or else those of the `start`."""
        if (par := self._parameters.par) is None:
            return float(np.log(max(start, _LOWEST_F))), np.zeros(count)
        return float(par.of(mean_name, 1, self._fleet)[0]), par.of(name, count, self._fleet)

    def _log_f(self) -> tuple[float, np.ndarray]:
        """Return the mean of the males' log F, and its deviation at each time of fishing."""
        return self._values("log_fbar", "log_fdev", self._control.fishing[self._fleet, 0], len(self._times))

    def _log_ratio(self) -> tuple[float, np.ndarray]:
        """Return the mean of log(the females' F over the males'), and its deviation at each catch of them."""
        return self._values("log_foff", "log_fdov", self._control.fishing[self._fleet, 1], len(self._female_times))

    def _f(self, season: int) -> Keys:
        """Return the keys of each year's F. GMACS's mean and deviations add up to one parameter for each year."""
        (mean, deviations), (*_, phase, _, low, high, lower, upper, _, _) = (
            self._log_f(),
            self._control.fishing[self._fleet],
        )
        given = {year: exp(mean + d) for (year, at), d in zip(self._times, deviations) if at == season}
        starts = [given.get(year, exp(mean)) for year in self._parameters.years.tolist()]
        if not self._parameters.is_on(int(phase)):
            return {"start": starts, "fixed": True}
        lowest, highest = max(exp(low + lower), _LOWEST_F), min(exp(high + upper), _HIGHEST_F)
        return {
            "start": starts,
            "lower": min(lowest, *starts),
            "upper": max(highest, *starts),
            "stage": self._parameters.stage(int(phase)),
        }

    def _penalise_f(self) -> None:
        """Add the penalties on F's deviations. An estimated mean of log F is at its optimum where they sum to 0."""
        parameters, weights, (_, deviations) = self._parameters, self._control.penalty_weights, self._log_f()
        of_mean, _, of_squares, _ = self._control.f_weights[self._fleet]
        parameters.refuse(weights[2], "a penalty on the mean F")
        if parameters.is_on(int(self._control.fishing[self._fleet, 4])):
            names = [f"{name}.f" for name in self._names]
            parameters.penalise("penalty_f_deviations", 2 * weights[11] * of_squares, of=names, log=True, about="mean")
        else:
            parameters.constants["penalty_mean_f_deviation"] += weights[1] * of_mean * deviations.mean() ** 2
            parameters.constants["penalty_f_deviations"] += weights[11] * of_squares * np.sum(deviations**2)

    @property
    def _female_phase(self) -> int:
        """Return the phase of the females' F, which is 0 with one sex."""
        return int(self._control.fishing[self._fleet, 5]) * (self._data.sexes - 1)

    def _female_ratio(self, season: int) -> Keys | None:
        """Return the keys of the females' F over the males', or None if that is always 1."""
        if self._data.sexes == 1:
            return None
        parameters, phase, (mean, deviations) = self._parameters, self._female_phase, self._log_ratio()
        keys: Keys = {"start": exp(mean), "fixed": True}
        if parameters.is_on(phase):
            low, high = map(exp, self._control.fishing[self._fleet, 10:])
            keys = {
                "start": min(max(exp(mean), low), high),
                "lower": low,
                "upper": high,
                "stage": parameters.stage(phase),
            }
            keys = {"shared": parameters.share(f"{self._name}.female_ratio", keys)} if len(self._seasons) > 1 else keys
        given = {year: d for (year, at), d in zip(self._female_times, deviations) if at == season}
        if not given or not (parameters.is_on(phase) or deviations.any()):
            return keys if mean or parameters.is_on(phase) else None
        effect = parameters.yearly(list(given), list(given.values()), phase, _LARGEST_FEMALE_DEVIATION)
        effect["fixed"][-1] = (
            not parameters.is_on(phase) if len(parameters.years) > len(self._data.years) else effect["fixed"][-1]
        )
        return keys | {"varies": {"form": "independent", "sd": 1.0, "emphasis": 0.0, "effect": effect}}

    def _penalise_female_ratio(self) -> None:
        """Add the penalties on the deviations of the females' F. The model's mean of them is over all fished years."""
        if not self._female_times:
            return
        parameters, weights, (_, deviations) = self._parameters, self._control.penalty_weights, self._log_ratio()
        _, of_mean, _, of_squares = self._control.f_weights[self._fleet]
        if not parameters.is_on(self._female_phase):
            parameters.constants["penalty_mean_f_deviation"] += weights[1] * of_mean * deviations.mean() ** 2
            parameters.constants["penalty_female_f_deviations"] += weights[12] * of_squares * np.sum(deviations**2)
            return
        seasons = {season for _, season in self._female_times}
        names = [
            f"{name}.female_ratio.deviation" for name, season in zip(self._names, self._seasons) if season in seasons
        ]
        dilution = sum(season in seasons for _, season in self._times) / len(self._female_times)
        parameters.penalise("penalty_mean_f_deviation", 2 * weights[1] * of_mean * dilution**2, of=names, form="mean")
        parameters.penalise("penalty_female_f_deviations", 2 * weights[12] * of_squares, of=names)

    def _catches(self, season: int) -> Keys:
        """Return the keys of a season's series of catch, and of any effort that stands in for them."""
        catches, efforts = [], []
        for number, every in enumerate(self._series, 1):
            sets = layers(every, lambda row: (row.season, row.sex, row.part, row.unit))
            stands_in = any(row.effort and not row.value for row in every)
            self._parameters.refuse(
                stands_in and len(sets) > 1, "effort in a catch series whose rows are of several kinds"
            )
            for position, rows in ((i, rows) for i, rows in enumerate(sets) if rows[0].season == season):
                keys = self._series_keys(number, position, rows)
                catches.append(keys | {"data": self._catch_table(number, rows)})
                if stands_in:
                    efforts.append(keys | {"name": f"{keys['name']}.effort", "data": self._effort_table(rows)})
        return {"catch": catches, "stand_in_effort": efforts}

    def _series_keys(self, number: int, position: int, rows: list[CatchRow]) -> Keys:
        """Return the keys that say which crab a series of catch is of. Its name has GMACS's `number`."""
        first = rows[0]
        self._curves.check_part(self._fleet, first.sex, first.part, fishes=True)
        return {
            "name": f"{self._name}.catch_{number}" + f".{position + 1}" * bool(position),
            "part": PARTS[first.part],
            "unit": "weight" if first.unit == BIOMASS else "numbers",
            "sex": SEX_WORDS[first.sex - 1] if first.sex and self._data.sexes == 2 else None,
            "emphasis": float(self._control.catch_emphasis[number - 1]),
        }

    def _catch_table(self, number: int, rows: list[CatchRow]) -> Table:
        """Return a series' table: 0 where the fleet did not fish, and missing where it did and the catch is not known.

        GMACS scores a row that has neither a catch nor effort with a residual of 0.
        """
        years, sd = self._parameters.years, sd_from_cv(np.array([row.cv for row in rows]))
        self._parameters.refuse(sd.min() <= 0, "a catch with no CV")
        is_empty = np.array([not (row.value or row.effort) for row in rows])
        constant = len(rows) * HALF_LOG_2_PI + np.log(sd[is_empty].clip(1e-300)).sum()
        self._parameters.constants[f"catch_{number}"] += self._control.catch_emphasis[number - 1] * constant
        values = by_year(years, rows, (row.value * row.multiplier or np.nan for row in rows))
        is_closed = ~np.isin(years, [year for year, season in self._times if season == rows[0].season])
        sds = by_year(years, rows, np.where([row.value > 0 for row in rows], sd, np.nan))
        return Table("total", value=np.where(is_closed & (years <= self._data.years[-1]), 0.0, values), sd=sds)

    def _effort_table(self, rows: list[CatchRow]) -> Table:
        """Return the table of a series' effort, which has the errors of its catch."""
        rows, years = [row for row in rows if row.effort], self._parameters.years
        sd = by_year(years, rows, (sd_from_cv(row.cv) for row in rows))
        return Table("total", value=by_year(years, rows, (row.effort for row in rows)), sd=sd)
