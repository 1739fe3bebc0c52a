"""SS3's fleets as fleets and surveys. One SS3 fleet gives several if it was sampled at several times of year."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.catchability import Catchabilities
from assess.formats.ss3.catches import CATCH_EMPHASIS, CATCH_SD, catch_sd, hybrid_iterations
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.curves import SelectivityCurves
from assess.formats.ss3.data_file import DataFile, Fleet
from assess.formats.ss3.dispersal import area_name
from assess.formats.ss3.f_parameters import FParameters
from assess.formats.ss3.occasions import WHOLE_SEASON, Occasion, occasions, timing
from assess.formats.ss3.parameters import SS3Parameters
from assess.formats.ss3.rows import LISTS, is_scored, length_ranges
from assess.formats.ss3.run_files import Weights
from assess.formats.ss3.samples import JOINT, Samples, layers, positive
from assess.formats.ss3.selectivity_lines import ALL_DISCARDED
from assess.formats.ss3.super_periods import pooled_years, super_periods
from assess.model.spec.document import Keys, grid

_COMPONENTS = {"indices": 1, "discards": 2, "body_sizes": 3, "lengths": 4, "ages": 5, "sizes": 6, "sizes_at_age": 7}
"""The numbers of the lambdas of the data file's lists."""
_OF_STOCK: dict[int, Keys] = {
    30: {"unit": "ssb"},
    31: {"form": "recruitment_deviation"},
    33: {"unit": "numbers", "classes": [0, 0]},
    34: {"form": "depletion"},
}
"""The indices that no selectivity enters, by their units."""


class Gears:
    """A translator of SS3's fleets, with all their data, into the model file's `fleets` and `surveys`."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: SS3Parameters, weights: Weights | None, f: FParameters
    ) -> None:
        self._f = f
        self._data, self._control, self._parameters, self._weights = data, control, parameters, weights
        self._refuse, self._curves, self.samples = (
            parameters.refuse,
            SelectivityCurves(data, control, parameters),
            Samples(data, control, parameters),
        )
        counts = Counter(fleet.name for fleet in data.fleets)
        self.names = {f.number: f.name if counts[f.name] == 1 else f"{f.name}_{f.number}" for f in data.fleets}
        self.seasonal_names = {
            (fleet.number, season): self.names[fleet.number] + (f"_season_{season + 1}" if len(seasons) > 1 else "")
            for fleet in data.fleets
            for seasons in [self._fishing_seasons(fleet)]
            for season in seasons
        }
        """The name of the fleet that stands for an SS3 fleet in the season at each position."""
        self.fleets = {
            name: self._fishing(data.fleets[number - 1], season)
            for (number, season), name in self.seasonal_names.items()
        }
        self.surveys: dict[str, Keys] = {}
        self._catchabilities = Catchabilities(data, control, parameters, self.names)
        self._sampled: dict[tuple[int, Occasion, int], Keys] = {}
        for fleet in data.fleets:
            self._refuse_pairings(fleet)
            self._add_samples(fleet)
            self._add_discards(fleet)
            self._add_indices(fleet)

    def _rows(self, kind: str, fleet: Fleet) -> np.ndarray:
        """Return the rows of one kind of data that SS3 scores for this fleet."""
        rows = getattr(self._data, kind)
        of_fleet = (np.abs(rows[:, 2]) == fleet.number) & np.isin(rows[:, 0], self._data.years)
        if kind == "sizes":  # each method has its own lambda
            counts = np.array([self._parameters.emphasis(6, fleet.number, method) > 0 for method in rows[:, 6]], bool)
            return np.column_stack([rows, np.arange(len(rows))])[of_fleet & is_scored(self._data, kind) & counts]
        return rows[
            of_fleet & is_scored(self._data, kind) & (self._parameters.emphasis(_COMPONENTS[kind], fleet.number) > 0)
        ]

    def _refuse_pairings(self, fleet: Fleet) -> None:
        """Refuse combinations of options that SS3 applies to only a part of what they would act on here."""
        by_size, refuse = self._control.size[fleet.number - 1], self._refuse
        for kind in LISTS:
            list(super_periods(self._data, kind, fleet))
        if self._weights is not None:
            sized = fleet.catches and (by_size.code or by_size.discard or by_size.offset)
            refuse(sized, f"size selectivity or retention of {fleet.name}'s catch with empirical weights")
            refuse(
                np.any(self._rows("body_sizes", fleet)[:, 4] == 2), "mean body weight as data with empirical weights"
            )
        sampled = any(len(self._rows(kind, fleet)) for kind in LISTS if kind != "indices")
        special = self._data.index_codes[fleet.number][0] >= 30
        refuse(
            special and by_size.code and sampled, f"size selectivity in {fleet.name}, whose index units are 30 or more"
        )
        rows = np.vstack([self._rows(kind, fleet)[:, :2] for kind in LISTS])
        seasons, subseasons = occasions(self._data, fleet, rows[:, 1]).T
        mixed = np.intersect1d(*((rows[:, 0] * 100 + seasons)[subseasons == sub] for sub in self._of_catch))
        refuse(mixed.size, f"samples of {fleet.name} for a whole year beside one for a month of its middle subseason")

    @property
    def _of_catch(self) -> tuple[int, int]:
        """Return the subseasons whose samples have the lengths of the catch: the whole season, and its middle."""
        return WHOLE_SEASON, self._data.subseasons // 2

    def _empirical_weights(self, fleet: Fleet, season: int) -> Keys:
        """Return a gear's `weight` key from the empirical weights at age, or no key if the model has none."""
        return {} if self._weights is None else {"weight": grid(self._weights.of(fleet.number, season=season))}

    def _area(self, fleet: Fleet) -> Keys:
        """Return a gear's `area` key, if the model has areas."""
        return {"area": area_name(fleet.area)} if self._data.areas > 1 else {}

    def _fishing_seasons(self, fleet: Fleet) -> list[int]:
        """Return the positions of the seasons in which a fleet has catch, or data that are of its catch."""
        if not fleet.catches:
            return []
        data, needs_fleet = self._data, self._control.size[fleet.number - 1].discard
        kinds = [kind for kind in LISTS if kind != "indices" or needs_fleet or data.index_codes[fleet.number][0] == 2]
        months = np.concatenate([self._rows(kind, fleet)[:, 1] for kind in kinds])
        fished = {season for season in range(data.seasons) if data.catches_of(fleet.number, season)[:, 3].any()}
        return sorted(fished | set(occasions(data, fleet, months)[:, 0].tolist())) or [0]

    def _fishing(self, fleet: Fleet, season: int) -> Keys:
        """Return the keys of a fleet in a season: its catch, from which F is solved, its selectivity and retention."""
        rows, years = self._data.catches_of(fleet.number, season), self._data.years
        rows, sd = rows[np.isin(rows[:, 0], years)], np.full(len(years), CATCH_SD)
        self._refuse(np.any(rows[:, 3] < 0), "a negative catch")
        sd[rows[:, 0].astype(int) - years[0]] = catch_sd(rows)
        catch, sd = self._data.catch_table(fleet.number)[:, season], np.abs(self._f.detailed(fleet, 4, sd))
        name, is_parameter = self.seasonal_names[fleet.number, season], fleet.number in self._control.f_starts
        return {
            **(self._estimated_f if is_parameter else self._solved_f)(fleet, season, catch, sd),
            **self._area(fleet),
            **({"season": season + 1} if self._data.seasons > 1 else {}),
            **({"part_of": self.names[fleet.number]} if name != self.names[fleet.number] else {}),
            **self._curves.of(name, fleet.number),
            **self._curves.discarding(name, fleet.number),
            **self._empirical_weights(fleet, season),
        }

    def _catch(self, fleet: Fleet, catch: np.ndarray, sd: np.ndarray, emphasis: float) -> Keys:
        """Return the keys of a fleet's series of catch, with any multiplier."""
        data = self.samples.total(self._data.years[:, None], catch, np.where(sd <= 0, CATCH_SD, sd))
        keys = {"data": data, "unit": "numbers" if fleet.in_numbers else "weight", "emphasis": emphasis}
        if (line := self._control.biology.get(f"catch multiplier {fleet.number}")) is None or fleet.is_bycatch:
            return keys
        remark = f"{WARNING}Advice and MSY are of what {fleet.name} removes: its recorded catch over its multiplier."
        self._parameters.note(not self._parameters.is_just(line, 1.0), remark)
        return keys | {"multiplier": self._parameters.share(f"{self.names[fleet.number]}.catch.multiplier", line)}

    def _solved_f(self, fleet: Fleet, season: int, catch: np.ndarray, sd: np.ndarray) -> Keys:
        """Return the keys of a fleet whose F is solved from its catch, which must count for that."""
        emphasis = max(self._parameters.emphasis(8, fleet.number), 1e-9)
        emphasis *= CATCH_EMPHASIS if hybrid_iterations(self._data, self._control) else 1.0
        return {"catch": [self._catch(fleet, catch, sd, emphasis)], "f_from_catch": True}

    def _estimated_f(self, fleet: Fleet, season: int, catch: np.ndarray, sd: np.ndarray) -> Keys:
        """Return the keys of a fleet whose F is estimated. In a year with samples but no catch, its F is a trace."""
        rows = np.vstack([self._rows(kind, fleet)[:, :2] for kind in LISTS])
        is_traced = np.isin(self._data.years, rows[occasions(self._data, fleet, rows[:, 1])[:, 0] == season, 0])
        is_traced &= catch == 0
        catch, sd = np.where(is_traced, np.nan, catch), np.where(is_traced, np.nan, sd)
        emphasis = self._parameters.emphasis(8, fleet.number) * (not fleet.is_bycatch)
        return {
            "catch": [self._catch(fleet, catch, sd, emphasis) | {"relative_offset": 0.1}],
            "f": self._f.keys(fleet, season, catch > 0),
            **({"missing_catch": "estimate"} if is_traced.any() else {}),
            **(self._future_bycatch(fleet, season) if fleet.is_bycatch else {}),
        }

    def _future_bycatch(self, fleet: Fleet, season: int) -> Keys:
        """Return the keys that hold a bycatch fleet's F in the future, unless it moves with the other fleets'."""
        data, row = self._data, self._data.bycatch[fleet.number]
        self._refuse(row.future not in (1, 2, 3), f"option {row.future} for the future F of {fleet.name}")
        remark = f"Yield and MSY are what the fleets that are not held land, whatever the row of {fleet.name} says."
        self._parameters.note(row.is_yield or self._control.size[fleet.number - 1].discard != ALL_DISCARDED, remark)
        if row.future == 3:
            return {"directed": False, "held_f": sorted(data.years_of(np.array([row.first, row.last])))}
        if row.future != 2:
            return {}
        remark = f"{WARNING}The future F of {fleet.name} acts only in the seasons in which it has fished."
        self._parameters.note(row.first and len(self._fishing_seasons(fleet)) < data.seasons, remark)
        return {"directed": False, "held_f": max(row.first, 0.0) * float(data.durations[season]) * data.step}

    def _new_survey(self, fleet: Fleet, word: str) -> str:
        """Return an unused name for a survey that stands for this fleet: its own, or that with `word` and a number."""
        name = self.names[fleet.number]
        names = [name, f"{name}_{word}", *(f"{name}_{word}_{count}" for count in range(2, 500))]
        taken = {
            *self.fleets,
            *self.surveys,
            *(other for number, other in self.names.items() if number != fleet.number or fleet.catches),
        }
        return next(candidate for candidate in names if candidate not in taken)

    def _survey(self, fleet: Fleet, when: Occasion, part: int, word: str) -> Keys:
        """Return the keys of the survey that stands for a fleet on this occasion, and make it if it is new.

        The `part` of the catch is 0 for all, 1 for the released and 2 for the retained.
        """
        if (fleet.number, when, part) not in self._sampled:
            name, fishing = self._new_survey(fleet, word), self.seasonal_names.get((fleet.number, when.season))
            if fishing and when.subseason in self._of_catch:
                keys = {"fleet": fishing, "retained": part == 2, "released": part == 1}
            else:
                keys = self._curves.of(name, fleet.number) | self._area(fleet)
                if part:
                    keys |= self._curves.retention(name, fleet.number) | {"retained": part == 2, "released": part == 1}
            self.surveys[name] = self._sampled[fleet.number, when, part] = keys | timing(self._data, fleet, when)
        return self._sampled[fleet.number, when, part]

    def _by_gear(self, kind: str, fleet: Fleet, column: int) -> Iterator[tuple[Keys, Keys, np.ndarray]]:
        """Group a fleet's rows of one kind by their time of year and by the part of the catch, which is in `column`.

        Yield each group's gear, the key of its part, and its rows. The largest group comes first.
        """
        rows, discards = self._rows(kind, fleet), bool(self._control.size[fleet.number - 1].discard)
        self._refuse(not discards and np.any(rows[:, column] == 1), "samples of discards from a fleet that has none")
        kinds = np.column_stack([occasions(self._data, fleet, rows[:, 1]), rows[:, column] * discards]).astype(int)
        for (season, subseason, part), _ in Counter(map(tuple, kinds.tolist())).most_common():
            group = rows[(kinds == (season, subseason, part)).all(axis=1)]
            if subseason == WHOLE_SEASON:
                word = ("total", "released", "landed")[part] if discards else "landed"
                yield self.fleets[self.seasonal_names[fleet.number, season]], {"part": word}, group
            else:
                yield self._survey(fleet, Occasion(season, subseason), part, "samples"), {}, group

    def _by_gear_and_reading(self, kind: str, fleet: Fleet) -> Iterator[tuple[Keys, Keys, np.ndarray]]:
        """Group rows of aged fish as `_by_gear` does, and keep apart those whose ageing error is estimated."""
        for gear, part, rows in self._by_gear(kind, fleet, 4):
            is_estimated = np.isin(rows[:, 5], self.samples.ageing.estimated)
            yield from ((gear, part, rows[chosen]) for chosen in (~is_estimated, is_estimated) if chosen.any())

    def _add_samples(self, fleet: Fleet) -> None:
        """Add a fleet's length and age compositions, ages at size, sizes at age and mean body sizes to its gears."""
        samples, number, last = self.samples, fleet.number, len(self._data.edges) - 1

        def add(gear: Keys, key: str, series: list[Keys], part: Keys) -> None:
            gear[key] = [*gear.get(key, []), *(layer | part for layer in series)]

        for gear, part, rows in self._by_gear("lengths", fleet, 4):
            pooled = partial(pooled_years, self._data, "lengths", fleet, adjustment=samples.adjustment(4, number))
            of_part = int(rows[0, 4]) * bool(self._control.size[number - 1].discard)
            series = [samples.lengths(layer, number, of_part) | pooled(layer) for layer in layers(rows, 3)]
            add(gear, "composition", series, part)
        for gear, part, rows in self._by_gear("sizes", fleet, 4):
            pooled = partial(pooled_years, self._data, "sizes", fleet, adjustment=samples.adjustment(7, number))
            add(gear, "composition", [samples.sizes(of, number) | pooled(of) for of in layers(rows, 3, 6)], part)
        for gear, part, rows in self._by_gear_and_reading("ages", fleet):
            whole, joint = (
                (length_ranges(self._data, rows) == (0, last)).all(axis=1),
                (rows[:, 3] == JOINT) & (self._data.sexes == 2),
            )
            pooled = partial(pooled_years, self._data, "ages", fleet)
            add(gear, "composition", [samples.ages(of, number) | pooled(of) for of in layers(rows[whole], 3)], part)
            self._refuse(pooled(rows[~whole]), "super-periods of ages at length")
            sliced = [layer for kind in (joint, ~joint) for layer in layers(rows[~whole & kind], within=5)]
            add(gear, "ages_at_size", [samples.ages_at_size(layer, number) for layer in sliced], part)
        for gear, part, rows in self._by_gear_and_reading("sizes_at_age", fleet):
            add(
                gear,
                "size_at_age",
                [of_sex for layer in layers(rows, 3) for of_sex in samples.sizes_at_age(layer, number)],
                part,
            )
        for gear, part, rows in self._by_gear("body_sizes", fleet, 3):
            gear |= self._empirical_weights(fleet, int(occasions(self._data, fleet, rows[:, 1])[0, 0]))
            for keys in layers(rows, 4):
                add(gear, "mean_length" if keys[0, 4] == 1 else "mean_weight", [samples.body_size(keys, number)], part)

    def _add_discards(self, fleet: Fleet) -> None:
        """Add a fleet's discard data to it, as amounts or as shares of the catch."""
        every = self._rows("discards", fleet)
        for rows in layers(np.column_stack([every, occasions(self._data, fleet, every[:, 1])[:, 0]]), 5):
            self._refuse(
                not (fleet.catches and self._control.size[fleet.number - 1].discard), "discard data without retention"
            )
            units, gear = (
                self._data.discard_codes.get(fleet.number, (1, 0))[0],
                self._in_season(fleet, int(rows[0, 5])),
            )
            self._refuse(units not in (1, 2, 3), f"discard units {units}")
            keys = self.samples.discards(rows, fleet.number) | {
                "unit": "numbers" if units == 3 or fleet.in_numbers else "weight"
            }
            keys |= pooled_years(self._data, "discards", fleet, rows)
            key, keys = ("discard_share", keys) if units == 2 else ("catch", keys | {"part": "released"})
            gear[key] = [*gear.get(key, []), keys]

    def _add_indices(self, fleet: Fleet) -> None:
        """Add a fleet's index of abundance or of effort, with its catchability, to the gears that stand for it."""
        rows, (units, error) = self._rows("indices", fleet), self._data.index_codes[fleet.number]
        if not len(rows):
            return
        self._refuse(units not in (0, 1, 2, *_OF_STOCK) or (units == 2 and not fleet.catches), f"index units {units}")
        self._refuse(error < -1, f"index error type {error}")
        self._refuse(fleet.number not in self._control.catchability, f"an index of {fleet.name} without a catchability")
        when = occasions(self._data, fleet, rows[:, 1])
        early = when[:, 0] < self._data.season_at(self._data.spawning_month)
        self._refuse(units in (30, 33, 34) and early.any(), f"an index of units {units} before the spawning season")
        when = when * [units in (0, 1, 2), units in (0, 1)]
        sets = [layer for one in np.unique(when, axis=0) for layer in layers(rows[(when == one).all(axis=1)])]
        for layer in sets if fleet.number in self._control.catchability else ():
            data = self.samples.total(
                layer, layer[:, 3], positive(layer[:, 4] + self.samples.adjustment(1, fleet.number))
            )
            index = {"data": data, "emphasis": self._parameters.emphasis(1, fleet.number)}
            index |= self._catchabilities.error_keys(fleet.number) | pooled_years(self._data, "indices", fleet, layer)
            is_plain = units != 2 and not self._control.catchability[fleet.number].floats
            self._refuse("pooled_years" in index and not is_plain, "a super-period of effort, or with a floating q")
            gear, key = self._index_gear(
                fleet, units, Occasion(*occasions(self._data, fleet, layer[:1, 1])[0].tolist())
            )
            self._refuse(key in gear, "two values of one index in the same part of a year")
            catchability, more = self._catchabilities.keys(fleet.number, split=len(sets) > 1)
            gear |= catchability | {
                key: index | more | _OF_STOCK.get(units, {"unit": "weight" if units else "numbers"})
            }

    def _in_season(self, fleet: Fleet, season: int) -> Keys:
        """Return the keys of the fleet that stands for this one in a season. A survey has none."""
        return self.fleets.get(self.seasonal_names.get((fleet.number, season), ""), {})

    def _index_gear(self, fleet: Fleet, units: int, when: Occasion) -> tuple[Keys, str]:
        """Return the gear that holds an index of these SS3 `units`, and the key it goes under: `index` or `effort`."""
        if units == 2:
            self._refuse(self._data.seasons > 1 or self._data.step < 1, "an index of effort in a model with seasons")
            return self._in_season(fleet, when.season), "effort"
        if units in (0, 1):
            part = 2 if self._control.size[fleet.number - 1].discard else 0
            gear = self._survey(fleet, when, part, "cpue")
            gear |= self._empirical_weights(fleet, when.season) if units else {}
            return gear, "index"
        self._refuse(
            units == 34 and self._control.catchability.get(fleet.number, (0, 0))[1] == 1,
            "a depletion index that fixes all but R0",
        )
        together = self._data.areas == 1 and self._control.events == [(1.0, 0)] and self._data.spawning_month == 1
        self._refuse(units == 33 and not together, "an index of recruits with areas or a later settlement")
        self._refuse(units == 34 and self._data.areas > 1, "a depletion index with areas")
        keys = {"time": 0.0, "selectivity": {"form": "by_class", "values": 1.0}} if units == 33 else {}
        keys |= self._area(fleet) if units == 30 else {}
        return self.surveys.setdefault(self._new_survey(fleet, "index"), keys), "index"

    @property
    def need_lengths(self) -> bool:
        """Return whether any gear has data or curves by length, so that the model needs growth."""
        every = [*self.fleets.values(), *self.surveys.values()]
        by_size = any(series["by"] != "age" for gear in every for series in gear.get("composition", ()))
        keys = ("size_selectivity", "size_retention", "ages_at_size", "size_at_age", "mean_length")
        return by_size or any(gear.get(key) for gear in every for key in keys)
