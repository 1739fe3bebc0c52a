"""All of forecast.ss, and the starter's scales of F and SPR, as the `[forecast]` section of a model file.

The fit needs none of this. So what cannot be followed is listed in the section, and refused only by `--as-filed`.
"""

import os
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.rows import has_later_values
from assess.formats.ss3.run_files import Starter, Weights
from assess.formats.ss3.stream import Findings, WordStream
from assess.model.filed_forecast import FiledForecastKeys
from assess.model.spec.document import Keys, validate

_TARGETS = {1: "spr", 2: "msy", 3: "biomass"}
_COUNTED = {2: "total_catch", 3: "catch", 5: "total_numbers", 6: "catch_numbers"}
_F_UNITS = {1: "biomass", 2: "numbers", 3: "sum", 4: "weighted", 5: "mean"}
_AVERAGED = {1: "mortality_years", 4: "recruit_share_years", 5: "movement_years", 10: "selectivity_years"}
_AVERAGED |= {11: "relative_f_years", 12: "recruitment_years"}
_LIST_OF_AVERAGES, _LAST_UNCAPPED = -12345, 19
SeasonalNames = dict[tuple[int, int], str]
"""The fleets that stand for SS3's, by its number and the position of the season."""


def filed_forecast(
    path: Path, starter: Starter, data: DataFile, control: ControlFile, names: SeasonalNames, weights: Weights | None
) -> Keys:
    """Return the `[forecast]` section."""
    findings = Findings(path)
    try:
        reader = _Reader(WordStream(path, findings), starter, data, control, names)
        keys = reader.keys()
        findings.refuse(any(fleet.is_bycatch for fleet in data.fleets), "bycatch fleets")
        findings.refuse(any(fleet.has_multiplier for fleet in data.fleets), "catch multipliers")
        findings.refuse(control.curve == 7, "recruitment option 7")
        keys |= _future_movement(keys, data, control, findings)
        if weights is not None:
            keys["weights"] = _future_weights(weights, keys.get("years", 1), data, names)
        _refuse_future_variation(keys, data, control, findings)
        _refuse_mean_sizes(keys, data, control, findings)
        validate(FiledForecastKeys, keys, path.name)
    except InputError as error:
        return {"unsupported": [str(error).replace(f"{path.parent}{os.sep}", "")]}
    return keys | {"notes": findings.notes, "unsupported": findings.refused}


def _future_weights(weights: Weights, years: int, data: DataFile, names: SeasonalNames) -> Keys:
    """Return the empirical weights of so many forecast `years`, without the last years that only repeat."""

    def later(fleet: int, season: int = 0) -> np.ndarray:
        values = weights.of(fleet, years, season)[-years:]
        changes = np.flatnonzero((values != values[-1:]).any(axis=(1, 2)))
        return values[: changes.max(initial=-1) + 2]

    eggs = later(-2, int(data.season_at(data.spawning_month)))
    eggs[..., 0] = 0.0
    by_fleet = {name: later(*fleet).tolist() for fleet, name in names.items()}
    return {"stock": later(0).tolist(), "fecundity": eggs.tolist(), "fleets": by_fleet}


class _Reader:
    """A reader of forecast.ss, in the file's order."""

    def __init__(
        self, file: WordStream, starter: Starter, data: DataFile, control: ControlFile, names: SeasonalNames
    ) -> None:
        self.file, self.starter, self.data, self.refuse = file, starter, data, file.findings.refuse
        self.first, self.last = data.years[[0, -1]].tolist()
        self.control, self.names = control, names

    def keys(self) -> Keys:
        """Read the whole file."""
        keys: Keys = {"benchmarks": self._benchmarks(), "scales": self._scales()} | self._of_old_versions()
        if (option := self.file.whole("forecast option", -1, 5)) <= 0:
            self.file.findings.note(True, "The file asks for no forecast, so this is one year at the last year's F.")
            return keys | {"f": "recent"}
        years, multiplier = max(self.file.whole("forecast years", 0, 1000), 1), self.file.number("F multiplier")
        keys |= {"years": years, "f": {**_TARGETS, 4: "recent", 5: multiplier}[option], **self._averages()}
        rule, recruitment_years = self._rule(), keys.pop("recruitment_years", [self.first, self.last])
        passes, _ = self.file.numbers("loop controls", 2, 0, 3)
        keys |= self._recruitment(recruitment_years)
        anchor = {1: "virgin", 3: "msy"}.get(self.file.whole("the rule's anchor"), "unfished")
        if "rule" in rule:
            rule["rule"].setdefault("anchor", anchor)
        rule["controls_from"] = self.file.whole("first year of caps")
        self.file.numbers("implementation error and the rebuilder's settings", 4)
        given, basis = self.file.whole("relative F basis", 0, 2) == 2, self.file.whole("catch basis", 0, 6)
        keys |= {"relative_f": self._relative_f()} if given else {}
        rule |= self._caps() | self._allocation() | {"catches": self._catches(years), "counted": _COUNTED.get(basis)}
        self.file.end(999)
        self.refuse(basis not in _COUNTED, f"catch basis {basis}")
        self.file.findings.note(passes < 2, "With one pass, SS3 leaves out the control rule and the fixed catches.")
        return keys | ({key: value for key, value in rule.items() if value is not None} if passes > 1 else {})

    def _of_old_versions(self) -> Keys:
        """Return the keys for files of 3.30.19 or earlier, whose summed F was not held under `max_f`."""
        if self.control.version > _LAST_UNCAPPED:
            return {}
        remark = "The OFL is that of the whole year. Before 3.30.19, SS3's OFLCatch held only the last season's."
        self.file.findings.note(self.data.seasons > 1, remark)
        return {"f_is_capped": False}

    def _benchmarks(self) -> Keys:
        """Read the targets of the benchmarks, and the years behind them."""
        file, scales = self.file, self.starter.scales
        kind, msy = file.whole("benchmarks", 0, 3), file.whole("MSY basis", 0, 5)
        spr, biomass = file.number("SPR target", 0, 1), file.number("biomass target", -1, 1)
        limit = file.number("biomass limit", -1, 1) if kind == 3 else 0.0
        pairs = file.numbers("benchmark years", 10).reshape(5, 2)
        biology, selectivity, relative_f, dispersal, _ = map(self.data.years_of, pairs)
        disperses = _varying(self.control, "distribution") or _varying(self.control, "movement")
        curve_varies = any(line.varies for line in self.control.recruitment_lines)
        of_virgin = scales.depletion_basis == 1
        return {
            "spr": spr,
            "biomass": "F01" if kind == 2 else biomass,
            "msy": {1: "spr", 3: "biomass", 4: "unit"}.get(msy, "search"),
            "limit": abs(limit) or None,
            "limit_of": "msy" if limit >= 0 else "virgin" if of_virgin else "unfished",
            "biomass_of": "virgin" if of_virgin and scales.curve_flag else "unfished",
            "curve": "virgin" if scales.curve_flag and not curve_varies else "rescaled",
            "biology_years": biology,
            "selectivity_years": selectivity,
            "relative_f_years": None if file.whole("relative F basis", 0, 2) == 2 else relative_f,
            "dispersal_years": dispersal if disperses else None,
        }

    def _scales(self) -> Keys:
        """Return the starter's scales of F and SPR. A trailing mean or a logarithm is not taken."""
        scales, most = self.starter.scales, max(self.data.oldest - 2, 0)
        f_basis, spr_basis = (int(basis) % 10 for basis in (scales.f_basis, scales.spr_basis))
        plain = (f_basis, spr_basis) == (scales.f_basis, scales.spr_basis)
        self.file.findings.note(not plain, "F and SPR are given year by year, with no trailing mean or logarithm.")
        return {
            "f": _F_UNITS.get(scales.f_units, "biomass"),
            "f_ages": self.starter.f_ages and [age if 0 <= age <= most else most for age in self.starter.f_ages],
            "summary_age": scales.summary_age,
            "f_relative_to": _TARGETS.get(f_basis),
            "spr": {**_TARGETS, 4: "one_minus"}.get(spr_basis, "plain"),
        }

    def _averages(self) -> Keys:
        """Read the years over which each rate is averaged for the forecast, in either of SS3's two layouts."""
        if (first := self.file.whole("forecast basis years")) == _LIST_OF_AVERAGES:
            rows = self.file.rows("forecast basis years", 4)
            for factor in (row[0] for row in rows if row[1] and row[0] not in _AVERAGED):
                self.refuse(True, f"an average of factor {factor:g} in the forecast")
            averaged = [row for row in rows if row[0] in _AVERAGED and (row[1] or row[0] > 10)]
            return {_AVERAGED[row[0]]: self.data.years_of(row[2:]) for row in averaged}
        pairs = np.append(first, self.file.numbers("forecast basis years", 5)).reshape(3, 2)
        keys: Keys = dict(
            zip(("selectivity_years", "relative_f_years", "recruitment_years"), map(self.data.years_of, pairs))
        )
        return keys | ({"selectivity_years": None} if self.file.whole("forecast selectivity", 0, 1) else {})

    def _rule(self) -> Keys:
        """Read the control rule and its buffer. Rule 0 has neither."""
        file, rule = self.file, self.file.whole("control rule", 0, 4)
        upper, lower = file.number("upper threshold"), file.number("lower threshold")
        ramp: Keys = {"of": "catch" if rule % 2 else "f", "upper": upper, "lower": abs(lower)}
        ramp |= {"closed_below": file.number("protection level")} if lower < 0 else {}
        ramp |= {"anchor": "msy", "upper": 1.0} if upper < 0 else {}
        buffer: object = file.number("buffer")
        if isinstance(buffer, float) and buffer < 0:
            buffer = [[int(year), value] for year, value in file.rows("buffers", 2, ends_at=-1).tolist()]
        return {"rule": ramp, "buffer": buffer, "buffer_of": "f" if rule < 3 else "catch"} if rule else {}

    def _recruitment(self, years: list[int]) -> Keys:
        """Read the rule for recruitment: the curve, R0, or the mean of some `years`, and any multiplier."""
        rule, multiplier = self.file.whole("recruitment rule", -1, 4), self.file.number("recruitment multiplier")
        is_unsure = rule == 3 and _varying(self.control, "distribution")
        self.refuse(is_unsure, "recruitment rule 3 with shares of recruits that vary (use rule 4)")
        level = {2: "virgin", 3: years, 4: years}.get(rule, "curve")
        return {"recruitment": level, "recruitment_multiplier": multiplier if rule in (1, 2, 4) else 1.0}

    def _seasons_of(self, fleet: float) -> list[str]:
        """Name the fleets that stand for an SS3 fleet in its seasons. A survey has none."""
        return [name for (number, _), name in self.names.items() if number == fleet]

    def _relative_f(self) -> dict[str, float]:
        """Read each fleet's relative F in each season."""
        given = {(fleet, season - 1): f for season, fleet, f in self.file.rows("relative F", 3).tolist() if f > 0}
        for fleet, season in given.keys() - self.names.keys():
            self.refuse(True, f"a relative F for fleet {fleet:g}, which takes no catch in season {season + 1:g}")
        return {name: given[fleet] for fleet, name in self.names.items() if fleet in given}

    def _caps(self) -> Keys:
        """Read the caps on each fleet's catch, and on that of each area."""
        by_fleet, by_area = (
            {key: cap for key, cap in self.file.rows(what, 2).tolist() if cap > 0}
            for what in ("caps by fleet", "caps by area")
        )
        for fleet in (fleet for fleet in by_fleet if not self._seasons_of(fleet)):
            self.refuse(True, f"a cap for fleet {fleet:g}, which takes no catch")
        fleets = [(self._seasons_of(fleet), cap) for fleet, cap in by_fleet.items()]
        shared = [(names, cap) for names, cap in fleets if len(names) > 1]
        for area, cap in by_area.items() if self.data.areas > 1 else ():
            shared.append(([name for (n, _), name in self.names.items() if self.data.fleets[n - 1].area == area], cap))
        return {
            "caps": {names[0]: cap for names, cap in fleets if len(names) == 1},
            "shared_caps": [{"fleets": names, "cap": cap} for names, cap in shared],
            "total_cap": by_area.get(1) if self.data.areas == 1 else None,
        }

    def _allocation(self) -> Keys:
        """Read the groups of fleets, and their shares of the catch by year."""
        rows = self.file.rows("allocation groups", 2, [None, ("group", -1, 1000)])
        if (count := int(rows[:, 1].max(initial=0))) == 0:
            return {}
        groups = [[name for f, of in rows if of == n for name in self._seasons_of(f)] for n in range(1, count + 1)]
        shares = self.file.rows("allocations", 1 + count).tolist()
        return {"groups": groups, "allocation": [{"year": int(row[0]), "shares": row[1:]} for row in shares]}

    def _catches(self, years: int) -> list[Keys]:
        """Read the fixed catches of the forecast's `years`, each in its fleet's units. Of two, the later row holds."""
        basis = self.file.whole("basis of the fixed catches", -1, 99)
        catches: dict[tuple[float, str], Keys] = {}
        for year, season, fleet, value, *own in self.file.rows("fixed catches", 4 + (basis == -1)).tolist():
            if not (self.last < year <= self.last + years and self._seasons_of(fleet)) or value < 0:
                self.file.findings.note(True, f"The fixed catch of fleet {fleet:g} in {year:g} is not of the forecast.")
                continue
            if (name := self.names.get((fleet, min(season, self.data.seasons) - 1))) is None:
                self.refuse(value, f"a fixed catch of fleet {fleet:g} in season {season:g}, in which it never fished")
                continue
            code, counted = (*own, basis)[0], self.data.fleets[int(fleet) - 1].in_numbers
            self.refuse(code not in (2, 3, 99), f"basis {code:g} of a fixed catch")
            kind = _COUNTED[code + 3 * counted] if code in (2, 3) else "f"
            if kind == "f" and self.control.f_method != 1:  # a yearly rate; Pope's is a share of the fish
                value *= self.data.durations[min(int(season), self.data.seasons) - 1]
            catches[year, name] = {"year": int(year), "fleet": name, "value": float(value), "kind": kind}
        return list(catches.values())


def _varying(control: ControlFile, kind: str) -> list[Line]:
    """Return the lines of the recruits' `distribution`, or of `movement`, that vary in time."""
    return [line for line in control.biology_lines if line.name.startswith(kind) and line.varies]


def _changes_within(line: Line, control: ControlFile, first: int, last: int, horizon: int) -> bool:
    """Return whether a parameter may differ between any two years from `first` to the `horizon`.

    A block's end of -1 is the model's `last` year, and one of -2 is the horizon.
    """
    starts, ends = (control.designs[line.design - 1] if line.design > 0 else np.zeros((0, 2))).T
    steps = np.append(starts, np.select([ends == -1, ends < -1], [last, horizon], ends) + 1)
    deviates = line.deviation_link and line.deviation_last >= first
    return bool(np.any((steps > first) & (steps <= horizon)) or deviates or line.slope is not None)


def _future_movement(keys: Keys, data: DataFile, control: ControlFile, findings: Findings) -> Keys:
    """Return the `movement_years` of a model whose movement varies, which are those of the benchmarks.

    SS3 sets the catches with those rates, but from the second year on reports a stock that moves at the forecast's
    own. So a longer forecast is followed only if the two are the same.
    """
    if not (lines := _varying(control, "movement")):
        return {}
    years, last, count = keys["benchmarks"]["dispersal_years"], int(data.years[-1]), keys.get("years", 1)
    averaged = keys.get("movement_years") or years
    first = min(years[0], averaged[0])
    changes = any(_changes_within(line, control, first, last, last + count) for line in lines)
    findings.refuse(
        count > 1 and changes and keys.get("movement_years") != years,
        "movement that differs between the benchmarks and the forecast (average factor 5 over the benchmarks' years)",
    )
    return {"movement_years": years}


def _parameter(line: Line) -> str:
    """Return the word for the parameter of one sex's line of biology, such as M or weight."""
    return line.name.split()[1]


def _refuse_mean_sizes(keys: Keys, data: DataFile, control: ControlFile, findings: Findings) -> None:
    """Refuse benchmarks over years whose growth or weight at length differ.

    SS3 averages the lengths and takes the last year's weight at length, whereas each year's catch is averaged here.
    """
    (first, last), end = keys["benchmarks"]["biology_years"], int(data.years[-1])
    varying = {_parameter(line) for line in control.biology_lines if line.varies and not control.empirical}
    grows = varying & {"L1", "L2", "K", "shape", "growth"}
    findings.refuse(grows and first < last, "benchmarks over several years of growth that varies")
    findings.refuse("weight" in varying and first < end, "benchmarks over earlier years of a weight that varies")


def _refuse_future_variation(keys: Keys, data: DataFile, control: ControlFile, findings: Findings) -> None:
    """Refuse changes after the last year in any parameter that the forecast follows: of M, recruits or a curve."""
    last, horizon = int(data.years[-1]), int(data.years[-1]) + keys.get("years", 1)
    shares, moving = _varying(control, "distribution"), _varying(control, "movement")
    others = [line for line in control.biology_lines if not any(line is other for other in shares + moving)]
    lines = [line for line in others if not (keys.get("mortality_years") and _parameter(line) == "M")]
    lines += [] if keys.get("recruit_share_years") else shares
    findings.refuse(
        control.by_year_and_class and not keys.get("selectivity_years"),
        "two-dimensional selectivity that is not averaged",
    )
    for line in lines + ([] if keys.get("selectivity_years") else list(control.selectivity_lines)):
        starts = control.designs[line.design - 1][:, 0] if line.design > 0 else np.zeros(0)
        findings.refuse(
            np.any((starts > last) & (starts <= horizon)), f"a block of {line.name} that starts after {last}"
        )
        lasts = line.deviation_link % 10 > 2 or line.deviation_link > 20 or line.design < 0
        findings.refuse(lasts, f"a random walk, trend or held deviation in {line.name} that is not averaged")
        later = line.slope is not None and has_later_values(data, line.environment % 100, horizon)
        findings.refuse(later, f"environmental values for {line.name} after {last}")
