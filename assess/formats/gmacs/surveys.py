"""GMACS's indices and size compositions as surveys. Those of a fishing fleet are surveys that follow it."""

from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from assess.errors import WARNING
from assess.formats.gmacs.control_file import SEX_WORDS, ControlFile, SeriesParameter, SizeOptions
from assess.formats.gmacs.curves import Curves
from assess.formats.gmacs.data_file import BIOMASS, DISCARDED, MATURE, RETAINED, TOTAL, DataFile, IndexRow, SizeRow
from assess.formats.gmacs.fleets import PARTS, by_year, fishing_seasons, layers, nearest, seasonal_name
from assess.formats.gmacs.lines import UNIFORM, Line
from assess.formats.gmacs.parameters import Parameters
from assess.likelihoods.normal import sd_from_cv
from assess.likelihoods.pooling import Pooling
from assess.model.spec.document import Keys, Table

_MULTINOMIAL, _ROBUST, _DIRICHLET_MULTINOMIAL = 1, 2, 6
_TRACE = 1e-8
"""What GMACS adds to the shares of a composition."""


class _Sample(NamedTuple):
    """One year's rows of the tables that are joined."""

    year: int
    rows: tuple[SizeRow, ...]


class Surveys:
    """A translator of indices and compositions. `names` are those of the gears that hold each fleet's curves."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: Parameters, curves: Curves, names: list[str]
    ) -> None:
        self._data, self._control, self._parameters, self._curves, self._names = (
            data,
            control,
            parameters,
            curves,
            names,
        )
        self._refuse, self._seasons = parameters.refuse, fishing_seasons(data)
        self.surveys: dict[str, Keys] = {}
        self.of_fleets: list[tuple[str, Keys]] = []
        """The compositions that belong to a fleet itself, with that fleet's name."""
        self._sampling: dict[tuple[int, int, bool, int], Keys] = {}
        """The survey that samples a fleet in a season, over all of it or at its start, for a part of the catch."""
        self._add_indices()
        self._add_compositions()

    def add_holders(self, fleets: set[int]) -> None:
        """Add a survey with no data for each of these fleets that has no gear, but whose selectivity others need."""
        while missing := sorted(
            n for n in fleets | self._curves.needed if not self._seasons[n] and self._names[n] not in self.surveys
        ):
            self._new_survey(missing[0], TOTAL, "")

    def _is_scored(self, row: IndexRow | SizeRow) -> bool:
        """Tell whether a row lies within the years, or opens the year after the last."""
        years = self._data.years
        is_scored = row.year in years or (row.year == years[-1] + 1 and row.season == 1)
        fleet = self._data.fleets[row.fleet - 1]
        remark = f"{WARNING}A row of {fleet} in {row.year} is outside the years, and is not scored."
        self._parameters.note(not is_scored, remark)
        return bool(is_scored)

    def _new_survey(self, fleet: int, part: int, word: str, times: np.ndarray | None = None) -> Keys:
        """Add a survey that sees a `part` of what a fleet catches, and return its keys."""
        base, taken = self._data.fleets[fleet], {*self.surveys, *self._data.fleets, *self._names}
        is_first = not self._seasons[fleet] and base not in self.surveys and times is None
        numbered = (f"{base}_{word}" + f"_{number}" * (number > 1) for number in count(1))
        name = base if is_first else next(name for name in numbered if name not in taken)
        if self._seasons[fleet]:
            self._refuse(times is not None, "an index of the mature crab of a fishing fleet, without maturity states")
            keys = {"fleet": self._names[fleet], "retained": part == RETAINED, "released": part == DISCARDED}
        else:
            keys = self._curves.selectivity(name, fleet, times)
        return self.surveys.setdefault(name, keys)

    def _fish(self, sex: int, maturity: int, shell: int = 0) -> Keys:
        """Return the keys of the sex and the stage that a row's codes choose."""
        data, stage = self._data, None
        if data.maturities == 2 and maturity:
            stage = "mature" if maturity == MATURE else "immature"
        elif data.shells == 2 and shell:
            stage = "new" if shell == 1 else "old"
        return {"sex": SEX_WORDS[sex - 1] if sex and data.sexes == 2 else None, "stage": stage}

    def _add_indices(self) -> None:
        """Add a survey for each series, or for each kind of row in it."""
        data, control, years = self._data, self._control, self._parameters.years
        rows = sorted(filter(self._is_scored, data.indices), key=lambda row: row.series)
        for series, of_series in groupby(rows, lambda row: row.series):
            sets = layers(of_series, lambda row: (row.variance, row.season, row.fleet, row.sex, row.maturity, row.unit))
            for position, layer in enumerate(sets):
                first, survey = layer[0], self._index_survey(layer)
                self._refuse(min(row.value for row in layer) <= 0, "an index that is not positive")
                sd = sd_from_cv(np.array([row.cv for row in layer])) / np.sqrt(control.index_weights[series - 1])
                survey["catchability"] = self._catchability(series)
                survey["index"] = self._fish(first.sex, first.maturity) | {
                    "name": f"{data.fleets[first.fleet - 1]}.index_{series}" + f".{position + 1}" * bool(position),
                    "data": Table(
                        "total", value=by_year(years, layer, (r.value for r in layer)), sd=by_year(years, layer, sd)
                    ),
                    "unit": "weight" if first.unit == BIOMASS else "numbers",
                    "sd": self._extra_sd(first.variance),
                    "emphasis": control.index_emphasis[series - 1],
                }

    def _index_survey(self, rows: list[IndexRow]) -> Keys:
        """Add the survey of one kind of row of an index. With one maturity state, the mature are a share by size."""
        data, first = self._data, rows[0]
        fleet, part = first.fleet - 1, RETAINED if data.is_retained[first.series - 1] else TOTAL
        self._refuse(data.sexes == 2 and not first.sex, "an index of both sexes together")
        self._refuse(
            data.maturities == 1 and first.maturity > MATURE, "an index of immature crab without maturity states"
        )
        self._curves.check_part(fleet, first.sex, part, bool(self._seasons[fleet]))
        mature = self._control.mature[::-1] if data.maturities == 1 and first.maturity else None
        survey = self._new_survey(fleet, part, "index", mature)
        survey |= {"season": first.season, "season_time": nearest(self._parameters.years, rows, (r.time for r in rows))}
        if any(row.time for row in rows):
            survey |= self._declining()
        elif mature is None:
            self._sampling.setdefault((fleet, first.season, False, part), survey)
        return survey

    def _declining(self) -> Keys:
        """Return the key by which all crab decline within a season as the mature do, as GMACS's data have it."""
        return {"declines_as": "mature"} if self._data.maturities == 2 else {}

    def _own_line(self, parameters: list[SeriesParameter], number: int) -> tuple[int, Line]:
        """Return the number and the line of the series whose parameter this one has, through any mirrors."""
        mirrors, line = parameters[number - 1]
        return self._own_line(parameters, mirrors) if line is None else (number, line)

    def _catchability(self, series: int) -> str:
        """Return the shared name of a series' q."""
        number, line = self._own_line(self._control.catchability, series)
        return self._parameters.share(f"index_{number}.catchability", self._parameters.varying(line))

    def _extra_sd(self, variance: int) -> str:
        """Return the shared name of the SD on the log scale that an extra CV stands for."""
        number, line = self._own_line(self._control.extra_cv, variance)
        keys = self._parameters.keys(line)
        self._refuse(line.group or "prior" in keys, "an extra CV with blocks, or with a prior other than the uniform")
        as_sd = {key: max(float(sd_from_cv(keys[key])), 1e-12) for key in ("start", "lower", "upper") if key in keys}
        return self._parameters.share(f"index_{number}.sd", keys | as_sd)

    def _add_compositions(self) -> None:
        """Add a series for each join of tables, or for each kind of row in it. The last table has the options."""
        tables = list(zip(self._data.size_tables, self._control.size_options))
        joins = [(join, list(members)) for join, members in groupby(tables, lambda table: table[1].join)]
        self._refuse(len(dict(joins)) < len(joins), "joined tables that are not adjacent")
        for join, members in joins:
            rows, options = zip(*members)
            years = {tuple(row.year for row in table) for table in rows}
            settings = {(o.is_of_catch, o.index_series, o.folds_tails) for o in options}
            self._refuse(len(years) > 1 or len(settings) > 1, "joined tables that differ in their years, timing or q")
            samples = [_Sample(joined[0].year, joined) for joined in zip(*rows) if self._is_scored(joined[0])]
            samples = [s for s in samples if sum(row.sample_size * row.values.sum() for row in s.rows) > 0]
            sets = layers(samples, lambda sample: tuple(row[1:7] for row in sample.rows))
            for position, layer in enumerate(sets if options[-1].likelihood and options[-1].multiplier else []):
                name = f"{self._data.fleets[layer[0].rows[0].fleet - 1]}.size_{join}" + f".{position + 1}" * bool(
                    position
                )
                self._place(layer[0].rows, options[-1], {"name": name} | self._composition(layer, options[-1]))

    def _place(self, rows: tuple[SizeRow, ...], options: SizeOptions, keys: Keys) -> None:
        """Give a composition to the survey that samples its fleet. From 2.20.37, F weighs the sexes of a catch."""
        first, fleet, seasons = rows[0], rows[0].fleet - 1, self._seasons[rows[0].fleet - 1]
        kinds = {(row.season, row.fleet, row.part) for row in rows}
        self._refuse(len(kinds) > 1, "joined tables of different seasons, fleets or parts of the catch")
        for row in rows:
            self._curves.check_part(fleet, row.sex, row.part, bool(seasons))
        of_both_sexes = self._data.sexes == 2 and {row.sex for row in rows} not in ({1}, {2})
        if self._data.is_recent and options.is_of_catch and of_both_sexes and seasons:
            self._refuse(first.season not in seasons, "sizes of a catch in a season that its fleet does not fish")
            name = seasonal_name(self._data.fleets[fleet], first.season, seasons)
            has_immature = self._data.maturities == 2 and any(row.maturity != MATURE or not row.sex for row in rows)
            self._parameters.note(
                has_immature and self._data.m_shares[:, first.season - 1].any(),
                f"{WARNING}In the sizes of {name}'s catch, immature crab die at their own M within the season, where "
                "GMACS gives them that of the mature. The fit will differ a little from GMACS's.",
            )
            self.of_fleets.append((name, keys | {"part": PARTS[first.part]}))
            return
        part = first.part if seasons else TOTAL
        if (occasion := (fleet, first.season, options.is_of_catch, part)) not in self._sampling:
            timing = {"time": "average", **self._declining()} if options.is_of_catch else {"season_time": 0.0}
            survey = self._sampling[occasion] = self._new_survey(
                fleet, part, f"{PARTS[part]}_sizes" if seasons else "sizes"
            )
            survey |= {"season": first.season, **timing}
        self._sampling[occasion].setdefault("composition", []).append(keys)

    def _composition(self, samples: list[_Sample], options: SizeOptions) -> Keys:
        """Return the keys of a composition. GMACS multiplies each table's raw values by its own sample size."""
        data, first, years = self._data, samples[0].rows, self._parameters.years
        amounts = np.array(
            [
                [np.pad(row.values, (0, data.n_classes - len(row.values))) * row.sample_size for row in s.rows]
                for s in samples
            ]
        )
        sizes = np.array([sum(row.sample_size for row in sample.rows) for sample in samples]) * options.multiplier
        keys, sizes = self._likelihood(options, amounts, sizes, sum(len(row.values) for row in first))
        table = by_year(years, samples, amounts, amounts[0] * np.nan)
        keys |= {
            "by": "size",
            "data": Table("composition", proportions=table, sample_size=by_year(years, samples, sizes)),
        }
        groups = [self._fish(row.sex, row.maturity * bool(row.sex), row.shell) for row in first]
        lasts = [float(data.edges[len(row.values) - 1]) if len(row.values) < data.n_classes else None for row in first]
        if len(groups) > 1:
            names = ["_".join(filter(None, (group["stage"], group["sex"]))) for group in groups]
            self._refuse(len(set(names)) < len(names) or not all(names), "joined tables of the same crab")
            return keys | {"groups": {name: group | {"last": last} for name, group, last in zip(names, groups, lasts)}}
        ends = float(data.edges[0]), lasts[0] or float(data.edges[-2])
        return keys | groups[0] | {"classes": ends, "plus": lasts[0] is not None, "by_sex": False}

    def _likelihood(
        self, options: SizeOptions, amounts: np.ndarray, sizes: np.ndarray, bins: int
    ) -> tuple[Keys, np.ndarray]:
        """Return the keys that score `amounts` [sample, table, class] and their sizes, and add GMACS's constant."""
        from scipy.special import gammaln

        line, kind = self._control.sample_size_lines[options.join - 1], options.likelihood
        observed = amounts.reshape(len(amounts), -1) / amounts.sum(axis=(1, 2))[:, None]
        keys: Keys = {"emphasis": options.emphasis}
        if options.folds_tails:
            self._refuse(kind == _ROBUST or amounts.shape[1] > 1, "folded tails in a robust or a joined composition")
            keys["tails"] = options.tail_share
            folding, whole = Pooling(None, np.full((1, 1), options.tail_share), None), observed[:, None]
            observed = np.asarray(folding.apply(whole, whole, np.ones_like(whole), 1)[0])[:, 0]
        if kind == _DIRICHLET_MULTINOMIAL:
            self._refuse(line.prior != UNIFORM, "a prior other than the uniform on a multiplier of the sample size")
            keys |= {"likelihood": "dirichlet_multinomial"}
            keys["dispersion"] = self._parameters.share(f"size_{options.join}.dispersion", self._parameters.keys(line))
            constant = gammaln(sizes[:, None] * observed + 1).sum() - gammaln(sizes + 1).sum()
        else:
            self._refuse(
                self._parameters.is_on(line.phase), "an estimated multiplier of a multinomial or robust sample size"
            )
            sizes = sizes * line.value
            counts = (sizes[:, None] * observed)[observed > 0]
            constant = (
                -bins * np.log(sizes).sum() / 2 if kind == _ROBUST else gammaln(counts).sum() - gammaln(sizes).sum()
            )
            keys |= {"likelihood": "robust", "added": _TRACE} if kind == _ROBUST else {"floor": _TRACE}
        self._parameters.constants[f"size_{options.join}"] += options.emphasis * constant
        return keys, sizes
