"""A SAM assessment (Nielsen and Berg 2014), translated into the keys of a model file."""

import math
import operator
from collections import Counter
from pathlib import Path
from typing import cast

import numpy as np

from assess.errors import InputError, listed
from assess.formats.lowestoft.landings import landed_keys, landing_files
from assess.formats.sam.configuration import Configuration
from assess.formats.sam.data_files import RECENT, SamData, SamFleet
from assess.formats.sam.parameters import SamParameters
from assess.formats.tables.reading import Reading
from assess.formats.unused_files import unused_file_notes
from assess.model.parameters.by_class import SMALLEST_SD
from assess.model.spec.document import Keys, Table

_CORRELATIONS = {0: "independent", 1: "equal", 2: "ar1"}
_CURVES = {0: "random_walk", 1: "ricker", 2: "beverton_holt", 3: "mean", 61: "hockey_stick"}
_INDICES = {0: "ssb", 1: "catch", 2: "exploitable", 5: "abundance", 6: "abundance", 10: "f"}
_BY_FLEET = {
    "keyLogFpar": "logFpar",
    "keyQpow": "logQpow",
    "keyVarObs": "logSdLogObs",
    "predVarObsLink": "predVarObs",
    "keyCorObs": "transfIRARdist",
}
"""The matrices of keys that have a row for each fleet, and the parameters that they number."""


def _default_keys(fleets: list[SamFleet], ages: np.ndarray) -> dict[str, np.ndarray]:
    """Return SAM's default matrices of keys.

    The catch has an F for each age, and each survey a catchability for each age, with the oldest two shared.
    """
    keys = {name: np.full((len(fleets), len(ages)), -1) for name in (*_BY_FLEET, "keyLogFsta", "keyVarF")}
    for row, fleet in enumerate(fleets):
        places, name = np.array(fleet.ages or ages[:1]) - ages[0], "keyLogFpar" if row else "keyLogFsta"
        keys[name][row, places] = keys[name].max() + 1 + np.minimum(np.arange(len(places)), max(len(places) - 2, 0))
        keys["keyVarObs"][row, places] = row
    keys["keyVarF"][0] = 0
    return keys | {"keyCorObs": keys["keyCorObs"][:, 1:]}


class _Translation:
    """A translator of a SAM configuration and its data into the sections of a model file.

    A fleet is given by its `row` in SAM's matrices of keys: 0 for the catch, and then the surveys.
    """

    def __init__(self, file: Configuration, data: SamData, reading: Reading) -> None:
        self.file, self.data, self.ages, count = file, data, data.ages, len(data.fleets)
        self.keys = {name: file.keys(name, usual) for name, usual in _default_keys(data.fleets, data.ages).items()}
        self.f_states, self.survival = (
            self.keys["keyLogFsta"][0],
            self._vector("keyVarLogN", [0] + [1] * (len(self.ages) - 1)),
        )
        self.covered = [
            [age for age in fleet.ages if row or self.f_states[age - self.ages[0]] >= 0]
            for row, fleet in enumerate(data.fleets)
        ]
        if not self.covered[0] or np.any(np.diff(self.covered[0]) != 1):
            raise file.error("keyLogFsta", "the ages of the catch that have an F must follow one another. Correct it.")
        plus = file.vector("maxAgePlusGroup", [1 if self.ages[-1] in data.fleets[0].ages else 0])
        self.plus = plus + [0] * (count - 1) if len(plus) == 1 else file.vector("maxAgePlusGroup", None, count)
        known = file.vector("fixVarToWeight", [0])
        self.known_variances = known * count if len(known) == 1 else file.vector("fixVarToWeight", None, count)
        self.structures = file.words("obsCorStruct") or ["ID"] * count
        if len(self.structures) != count:
            raise file.error("obsCorStruct", f"give {count} values, one for the catch and each survey.")
        self.f_classes = file.vector("fbarRange", None, 2)
        if not self.ages[0] <= self.f_classes[0] <= self.f_classes[1] <= self.ages[-1]:
            raise file.error("fbarRange", "give the first and last of the model's ages over which F is averaged.")
        self.scaled, self.extra = self._scaled_cells(), self._extra_cells()
        self.parameters = SamParameters(file.path.parent, self._uses(), reading)

    def _vector(self, name: str, default: list[int]) -> list[int]:
        """Return an entry of the configuration that has one key for each age."""
        return self.file.keys(name, np.array([default]))[0].tolist()

    def _fleet_keys(self, name: str, row: int) -> list[int]:
        """Return the number of the parameter that each of a fleet's ages uses, in a SAM setting such as `keyLogFpar`.

        Such a setting has a `row` for each fleet and a column for each age. Ages with one number share a parameter.
        """
        places = np.array(self.covered[row] or self.ages[:1]) - self.ages[0]
        if name == "keyCorObs":
            places = places[:-1] if self.structures[row] == "AR" else places[:0]
        return self.keys[name][row, places].tolist()

    def _scaled_cells(self) -> dict[tuple[int, int], int]:
        """Return the key of the scaling parameter for each year and age in which the catch is scaled."""
        years = self.file.vector(
            "keyScaledYears", [], self.file.choice("noScaledYears", len(self.file.words("keyScaledYears")))
        )
        keys = self.file.keys("keyParScaledYA", np.full((len(years), len(self.ages)), -1))
        if len(set(years)) < len(years) or np.setdiff1d(years, self.data.catch_years).size:
            raise self.file.error("keyScaledYears", "give years of the catch, each once.")
        cells = {(year, age): int(row[age - self.ages[0]]) for year, row in zip(years, keys) for age in self.covered[0]}
        return {cell: key for cell, key in cells.items() if key >= 0}

    def _extra_cells(self) -> list[dict[tuple[int, int], int]]:
        """Return, for each fleet, the key of each year and age with an extra SD. A weight overrides it, as in SAM."""
        cells: list[dict[tuple[int, int], int]] = [{} for _ in self.covered]
        rows = self.file.rows("keyXtraSd", 4)
        for number, year, age, key in [] if rows is None else rows.tolist():
            if not (1 <= number <= len(cells) and year in self.data.years and age <= self.ages[-1] and key >= 0):
                raise self.file.error(
                    "keyXtraSd", f"there is no fleet {number} at age {age} in {year}, or no key. Correct the row."
                )
            weights = self.data.fleets[number - 1].weights[year - self.data.years[0]]
            if age in self.covered[number - 1] and np.isnan(weights[age - self.ages[0]]):
                cells[number - 1].setdefault((year, age), key)
        return cells

    def _uses(self) -> Counter[tuple[str, int]]:
        """Count the series, or blocks of cells, in which each parameter appears."""
        rows = range(len(self.covered))
        places = [(parameter, self._fleet_keys(name, row)) for name, parameter in _BY_FLEET.items() for row in rows]
        places += [("logSdLogN", self.survival[:1]), ("logSdLogN", self.survival[1:])]
        places += [("logSdLogFsta", self.keys["keyVarF"][0].tolist())]
        places += [("logScale", [key]) for *_, key in _runs(self.scaled)]
        places += [("logXtraSd", [key]) for cells in self.extra for *_, key in _runs(cells)]
        return Counter((name, key) for name, keys in places for key in set(keys))

    def _multipliers(self, name: str, cells: dict[tuple[int, int], int], row: int, called: str) -> list[Keys]:
        """Return the keys of a catch scaling or an extra SD: a block for each year's run of ages with one key."""
        blocks = []
        for year, first, last, key in _runs(cells):
            classes = (
                {} if [first, last] == [self.covered[row][0], self.covered[row][-1]] else {"classes": [first, last]}
            )
            value = self.parameters.single(name, key, f"{called}[{year},{first}]")
            blocks.append({"years": [year, year], **classes, "value": value})
        return blocks

    def _precision(self, row: int) -> Keys:
        """Return a fleet's observation weights as its `weights` key, or as `variances` under $fixVarToWeight."""
        weights = self.data.fleets[row].weights
        if np.isnan(weights).all():
            return {}
        return {"variances" if self.known_variances[row] == 1 else "weights": Table("cells", values=weights)}

    def _needs_sd(self, row: int) -> list[int]:
        """Return the keys of a fleet's observation SDs by age.

        They are all -1 if every value has a known variance, unless another fleet shares one of those SDs.
        """
        fleet, keys = self.data.fleets[row], self._fleet_keys("keyVarObs", row)
        needed = (~np.isnan(fleet.values) & (np.isnan(fleet.weights) | (self.known_variances[row] != 1))).any(axis=0)
        needed = needed[np.array(self.covered[row] or self.ages[:1]) - self.ages[0]]
        if np.any(needed & (np.array(keys) < 0)):
            raise self.file.error("keyVarObs", f"{fleet.name} has an age with data and no key. Give it one.")
        return keys if needed.any() or self.parameters.is_shared("logSdLogObs", keys) else [-1] * len(keys)

    def _correlation(self, row: int, called: str) -> Keys:
        """Return the keys of the correlation between ages in a fleet's errors: unstructured, AR(1) or none."""
        ages, keys = self.covered[row], self._fleet_keys("keyCorObs", row)
        if self.structures[row] == "US" and len(ages) > 1:
            counts = [
                math.comb(len(fleet_ages), 2) * (kind == "US")
                for fleet_ages, kind in zip(self.covered, self.structures)
            ]
            indices = range(sum(counts[:row]), sum(counts[: row + 1]))
            return {"correlation": {"form": "unstructured", "value": self.parameters.vector("sigmaObsParUS", indices)}}
        if max(keys, default=-1) < 0:
            return {}
        if min(keys) < 0:
            raise self.file.error(
                "keyCorObs", f"{self.data.fleets[row].name} has an unset pair of ages. Set all or none."
            )
        value = self.parameters.by_class("transfIRARdist", keys, ages[:-1], f"{called}.correlation")
        return {"correlation": {"form": "ar1", "value": value}}

    def at_age(self, row: int) -> Keys:
        """Return the keys of a fleet's numbers at age, with their errors and the catch's scaling or a survey's q."""
        fleet, ages, by_class = self.data.fleets[row], self.covered[row], self.parameters.by_class
        called = f"{fleet.name}.{'index' if row else 'catch'}_at_age"
        series = {
            "data": Table("cells", values=np.where(np.isin(self.ages, ages), fleet.values, np.nan)),
            "classes": [ages[0], ages[-1]],
            "plus": bool(row and self.plus[row] == 1),
            "sd": by_class("logSdLogObs", self._needs_sd(row), ages, f"{called}.sd"),
            "extra_sd": self._multipliers("logXtraSd", self.extra[row], row, f"{called}.extra_sd"),
            **self._precision(row),
            **self._correlation(row, called),
        }
        if max(link := self._fleet_keys("predVarObsLink", row)) >= 0:
            if self._precision(row) or self.extra[row]:
                fault = f"{fleet.name} has weights or $keyXtraSd as well, which is not supported. Remove one of them."
                raise self.file.error("predVarObsLink", fault)
            series["variance_power"] = by_class("predVarObs", link, ages, f"{called}.variance_power", 0.0)
        if not row:
            return series | {"scaling": self._multipliers("logScale", self.scaled, 0, f"{called}.scaling")}
        if max(power := self._fleet_keys("keyQpow", row)) >= 0:
            series["power"] = by_class("logQpow", power, ages, f"{called}.power")
        return series | {
            "catchability": by_class("logFpar", self._fleet_keys("keyLogFpar", row), ages, f"{called}.catchability")
        }

    def survey(self, row: int) -> Keys:
        """Return the keys of a survey: numbers at age, or an index without ages whose kind is $keyBiomassTreat."""
        fleet = self.data.fleets[row]
        if fleet.ages:
            return {"years": fleet.years, "time": fleet.time, "at_age": self.at_age(row)}
        code = self.file.vector("keyBiomassTreat", [0] * len(self.covered), len(self.covered))[row]
        if code < 0 or (code in (5, 6) and np.isnan(fleet.time)):
            raise self.file.error(
                "keyBiomassTreat", f"{fleet.name} has no ages, so it needs a code; for 5 and 6, a time."
            )

        def single(name: str, keys: list[int], word: str) -> object:
            return 1.0 if keys[0] < 0 else self.parameters.single(name, keys[0], f"{fleet.name}.{word}")

        index = {
            "data": Table("total", value=fleet.values[:, 0], sd=np.full(len(fleet.values), np.nan)),
            "form": _INDICES[code],
            "unit": "numbers" if code in (6, 10) else "weight",
            "sd": _with_room(single("logSdLogObs", self._needs_sd(row), "index.sd")),
            "classes": self.f_classes if code == 10 else None,
            **self._precision(row),
        }
        if code in (0, 2) and (power := self._fleet_keys("keyQpow", row))[0] >= 0:
            index["power"] = single("logQpow", power, "index.power")
        survey = {
            "years": fleet.years,
            "index": index,
            "catchability": single("logFpar", self._fleet_keys("keyLogFpar", row), "catchability"),
        }
        if code in (5, 6):
            return survey | {"time": fleet.time, "selectivity": {"form": "by_class", "values": 1.0}}
        return survey | ({"weight": self.data.catch_weight} if code in (1, 2) else {})

    def f_at_age(self) -> Keys:
        """Return the keys of F at age: correlated random walks by group of ages, or SAM's separable form."""
        states, keys_of = self.f_states, self.parameters.keys_of
        if np.setdiff1d(np.arange(states.max()), states).size:
            raise self.file.error("keyLogFsta", "number the states from 0, without a gap.")
        youngest, fished = [int(np.argmax(states == state)) for state in range(states.max() + 1)], states >= 0
        firsts, ends = self.ages[youngest].tolist(), np.flatnonzero(fished)[[0, -1]]
        in_order = np.all(np.diff(states[ends[0] : ends[1] + 1]) >= 0)
        keys = {"classes": self.ages[ends].tolist(), "from": firsts} if in_order else {"groups": (states + 1).tolist()}
        if (flag := self.file.choice("corFlag", 2)) == 3:
            pattern, level = (
                {"autocorrelation": keys_of("sepFlogitRho", i), "sd": keys_of("sepFlogSd", i)} for i in (0, 1)
            )
            pattern["intercept"] = self.parameters.vector("sepFalpha", range(len(firsts) - 1))
            level["intercept"] = keys_of("sepFalpha", len(firsts) - 1, operator.neg)
            return keys | {"form": "separable", "pattern": pattern, "level": level}
        if min(spreads := self.keys["keyVarF"][0, youngest].tolist()) < 0:
            raise self.file.error("keyVarF", "an age with an F has no key. Give it one.")
        correlation = {"form": _CORRELATIONS[flag], "value": keys_of("itrans_rho", 0) if flag else None}
        return keys | {
            "sd": self.parameters.by_class("logSdLogFsta", spreads, firsts, "fishery.f.sd"),
            "correlation": correlation,
        }

    def recruitment(self) -> Keys:
        """Return the `[recruitment]` section: a random walk, a stock-recruit curve or a mean, with its process SD."""
        code = self.file.choice("stockRecruitmentModelCode", 0)
        if min(self.survival) < 0:
            raise self.file.error("keyVarLogN", "an age has no key. Give it one.")
        keys = {"form": _CURVES[code], "sd": self.parameters.single("logSdLogN", self.survival[0], "recruitment.sd")}
        if code == 3:
            return keys | self._levels()
        first, second = (self.parameters.keys_of("rec_pars", i, np.exp) if code else {} for i in (0, 1))
        if code == 61:
            return keys | {"r0": first, "parameters": {"breakpoint": second}}
        return keys | ({"slope": first, "crowding": second} if code else {})

    def _levels(self) -> Keys:
        """Return the keys of mean recruitment that changes level at $constRecBreaks.

        A level's last year is SAM's break. The model file has the later levels as effects on the first.
        """
        breaks, years = self.file.vector("constRecBreaks", []), self.data.years
        if np.any(np.diff([years[0], *breaks, years[-1]]) <= 0):
            raise self.file.error("constRecBreaks", f"give years from {years[1]} to {years[-2]}, in order.")
        first, *later = (self.parameters.setting("rec_pars", i) for i in range(len(breaks) + 1))
        r0 = self.parameters.keys_of("rec_pars", 0, np.exp)
        if not any(level and level.fixed for level in later):
            return {"r0": r0, "breaks": [year + 1 for year in breaks] or None}
        if not (first and first.fixed):
            raise self.file.error("constRecBreaks", "a later level can be fixed only with the first. Fix that too.")
        effect = {"start": [level.value - first.value if level else 0.0 for level in later]}
        blocks = {"form": "blocks", "from": [year + 1 for year in breaks]}
        return {"r0": r0 | {"varies": blocks | {"effect": effect | {"fixed": [bool(v and v.fixed) for v in later]}}}}


def _with_room(sd: object) -> object:
    """Return the keys of an index's SD with a lower bound that lets it fall as far as SAM's may."""
    return {"lower": SMALLEST_SD} | sd if isinstance(sd, dict) and "fixed" not in sd else sd


def _runs(cells: dict[tuple[int, int], int]) -> list[tuple[int, int, int, int]]:
    """Join the neighbouring ages of a year that share a parameter in SAM's configuration.

    `cells` gives that parameter's number by (year, age). Each run is (year, first age, last age, number).
    """
    runs: list[tuple[int, int, int, int]] = []
    for (year, age), key in sorted(cells.items()):
        if runs and runs[-1][0::2] == (year, age - 1) and runs[-1][3] == key:
            runs[-1] = (year, runs[-1][1], age, key)
        else:
            runs.append((year, age, age, key))
    return runs


def _data_folder(path: Path) -> Path:
    """Return the folder of the data: the configuration's own, or `data` if that lies beside its `conf` folder."""
    beside = path.resolve().parent.parent / "data"
    return beside if path.resolve().parent.name == "conf" and beside.is_dir() else path.parent


def _require_supported(file: Configuration, folder: Path) -> None:
    """Refuse an assessment with tag data or with options that yearclass does not support, and name them all."""
    files = {path.name.lower() for place in (folder, file.path.parent) for path in place.iterdir()}
    refused = [f"tag recaptures ({name})" for name in sorted(files & {"tags.csv", "tag.dat", "tags.dat"})]
    if refused := refused + file.unsupported():
        raise InputError(
            f"{file.path}: yearclass does not support {listed(refused, 20, '; ')}. Take that out, "
            "or give the folder alone to fit its data with a default model."
        )


def read_sam(path: Path) -> Keys:
    """Read a SAM configuration and the data beside it, and return the content of a model file."""
    file, folder, reading = Configuration(path), _data_folder(path), Reading()
    _require_supported(file, folder)
    data = SamData(folder, file, reading)
    first, last = data.ages[[0, -1]].tolist()
    translation, years, last_catch = _Translation(file, data, reading), data.years.tolist(), int(data.catch_years[-1])
    names = {
        "natural_mortality": "nm",
        "weight": "sw",
        "maturity": "mo",
        "spawning_time": "pm",
        "spawning_time_f": "pf",
    }
    biology = {key: data.biology(name) for key, name in names.items()}
    recruitment = translation.recruitment()
    weight, maturity = (cast(Table, biology[key])["values"][..., 0] for key in ("weight", "maturity"))
    if first == 0 and recruitment["form"] not in ("random_walk", "mean") and np.any(weight * maturity > 0):
        fault = "recruits of age 0 are mature, and would be their own parents, which is not supported. Correct `mo`."
        raise file.error("stockRecruitmentModelCode", fault)
    notes, landings = list[str](), landing_files(data.files["cn"])
    catch_weight = np.broadcast_to(data.catch_weight["values"][:, 0], (len(years), len(data.ages)))
    content = {
        "name": (folder if folder == path.parent else folder.parent).resolve().name,
        "years": [years[0], years[-1]],
        "survey_only_years": [last_catch + 1, years[-1]] if years[-1] > last_catch else None,
        "ages": [first, last],
        "plus_group": translation.plus[0] == 1,
        "peel": "each_gear",
        "biology": biology,
        "recruitment": recruitment,
        "survival": {
            "sd": translation.parameters.by_class(
                "logSdLogN", translation.survival[1:], data.ages[1:].tolist(), "survival.sd"
            )
        },
        "fleets": {
            "fishery": {
                "years": data.fleets[0].years,
                "weight": data.catch_weight,
                "landed": landed_keys(landings, data.years, data.ages, catch_weight, notes),
                "at_age": translation.at_age(0),
                "f_at_age": translation.f_at_age(),
            }
        },
        "surveys": {fleet.name: translation.survey(row) for row, fleet in enumerate(data.fleets) if row},
        "extra_terms": ["sam.missing"] if translation.keys["predVarObsLink"].max() >= 0 else [],
        "report": {"f_classes": translation.f_classes},
        "reference_points": {"biology_years": min(RECENT, len(years))},
    }
    translation.parameters.require_all_used()
    notes += reading.report()
    above = [folder.resolve().parent] if folder.resolve() != path.parent.resolve() else []  # of conf/ and data/
    notes += unused_file_notes(
        [folder, path.parent, *above], [path, *data.files.values(), *landings.values(), *translation.parameters.files]
    )
    if file.unknown:
        unknown = listed(f"${name}" for name in file.unknown)
        notes.append(f"{path.name}: SAM 0.12 has no {unknown}, so it was not used.")
    return content | {"parameters": translation.parameters.shared, "notes": notes}
