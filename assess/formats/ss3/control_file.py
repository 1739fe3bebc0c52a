"""The layout of SS3's control file."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.data_file import EQUILIBRIUM, Controls, DataFile, SizeMethod
from assess.formats.ss3.lines import Line, hold_steady, read_line, read_varying
from assess.formats.ss3.selectivity_lines import ALL_DISCARDED, read_pattern, read_two_dimensional
from assess.formats.ss3.stream import Findings, WordStream

LATEST_VERSION = 25
MEAN = 4
"""The recruitment option that has no curve."""
HYBRID = 99
"""The phase of an F that is left to the hybrid method."""


class Settlement(NamedTuple):
    """Where and when the recruits of a growth pattern settle."""

    pattern: int
    month: float
    area: int
    age: int


class Move(NamedTuple):
    """The movement of a growth pattern at the end of a season, with the ages of its two parameters."""

    season: int
    pattern: int
    source: int
    destination: int
    ages: list[float]


class Catchability(NamedTuple):
    """One fleet's row of catchability options, with its lines for q and any power or extra SD."""

    link: int
    information: int
    corrects_bias: bool
    floats: bool
    lines: dict[str, Line]


class RecruitmentDeviationOptions(NamedTuple):
    """SS3's settings for recruitment deviations: their years, phases, bias ramp, bounds and starts.

    A vector of deviations that has no years is an empty range.
    """

    kind: int
    main: range
    phase: int
    early: range = range(0)
    early_phase: int = -4
    late_phase: int = 0
    late_emphasis: float = 1.0
    ramp: tuple[float, ...] = ()
    most_bias: float = 1.0
    bounds: tuple[float, float] = (-5.0, 5.0)
    starts: tuple[tuple[float, float], ...] = ()


def of_pattern(name: str, pattern: int) -> str:
    """Return the name of a growth pattern's parameter line. Those of the first have the plain name."""
    return name if pattern == 1 else f"{name} of pattern {pattern}"


class ControlFile:
    """The options and parameter lines of an SS3 control file, read in the file's order."""

    def __init__(self, path: Path, findings: Findings, data: DataFile) -> None:
        self.file = file = WordStream(path, findings)
        self._data, self._refuse, self._stop = data, findings.refuse, findings.stop
        self.stated_version = file.version or data.file.version or findings.first_version
        self.version = min(self.stated_version or LATEST_VERSION, findings.layout)
        """The release of 3.30 that wrote the files, where they or their layout say so."""
        self._structure(file)
        self._biology_options(file)
        self._biology_lines(file)
        self._recruitment(file)
        self.deviations = self._deviations(file)
        self._fishing(file)
        self._catchability(file)
        self._selectivity(file)
        self._weights(file)

    def _structure(self, file: WordStream) -> None:
        """Read the opening options: empirical weights, growth patterns, settlement, blocks and autogeneration."""
        self.empirical = bool(file.whole("empirical weights flag", 0, 1))
        self.patterns, platoons = file.whole("growth patterns", 1, 100), file.whole("platoons", 1, 5)
        self._stop(platoons in (2, 4), f"{platoons} platoons")
        self.platoon_ratio = file.number("platoon ratio") if platoons > 1 else 0.0
        self.platoon_shares = file.numbers("platoon shares", platoons * (platoons > 1))
        self._dispersal(file)
        counts = [file.whole("blocks in a design", 0, 1000) for _ in range(file.whole("block designs", 0, 1000))]
        self.designs = [
            np.reshape([file.whole("block years", -999, 9999) for _ in range(2 * n)], (n, 2)) for n in counts
        ]
        self._refuse(file.whole("bound check", 0, 3) == 2, "bound check 2 (a logistic transform)")
        self._generated = [file.whole("autogeneration flags", 0, 2) for _ in range(5)]

    def _dispersal(self, file: WordStream) -> None:
        """Read the rows of settlement (pattern, month, area, age) and of movement (season, pattern, areas, ages)."""
        data = self._data
        self.distribution = file.whole("recruitment distribution method", 2, 4)
        file.number("an unused option")
        self._stop(not (count := file.whole("settlements", 0, 1000)), "a count of 0 settlements")
        file.number("an unused option")
        self.settlements = [
            Settlement(
                pattern=file.whole("a settlement's pattern", 1, self.patterns),
                month=file.number("a settlement's month", 1, 12.9999),
                area=file.whole("a settlement's area", 1, data.areas),
                age=file.whole("a settlement's age", 0, data.oldest),
            )
            for _ in range(count)
        ]
        self.events = list(dict.fromkeys((row.month, row.age) for row in self.settlements))
        count = file.whole("count of movements", 0, 10**4) if data.areas > 1 else 0
        self.first_moving_age = file.number("first moving age", 0) if count else 0.0
        most = {"season": data.seasons, "pattern": self.patterns, "source": data.areas, "destination": data.areas}
        self.movements = [
            Move._make(
                [
                    *(file.whole(f"a movement's {what}", 1, n) for what, n in most.items()),
                    file.numbers("a movement's ages", 2, 0).tolist(),
                ]
            )
            for _ in range(count)
        ]

    def _biology_options(self, file: WordStream) -> None:
        """Read the options for natural mortality, growth, maturity and fecundity."""
        data, option = self._data, file.code("natural mortality option", (0, 1, 2, 3, 4, 6), {5: "by maturity"})
        self.m_option = option
        self._stop(option not in range(7), f"natural mortality option {option}")
        self.m_ages = file.numbers("ages of M", file.whole("breakpoints of M", 1, 1000) if option == 1 else 0)
        self._m_count, self.m_table = len(self.m_ages) or int(option not in (3, 4)), None
        if option == 5:
            self._m_count = 6 if file.whole("the form of M by maturity", 1, 3) == 3 else 4
        self.lorenzen_ages = file.numbers("ages of M", {2: 1, 6: 2}.get(option, 0), 0, data.oldest).astype(int)
        if option in (3, 4):
            shape = data.sexes, self.patterns, data.oldest + 1
            self.m_table = file.numbers("M at age", int(np.prod(shape)), 0).reshape(shape)
        self.growth = file.whole("growth option", -100, 1000)
        self._stop(self.growth not in (1, 2, 3, 4, 5, 8), f"growth option {self.growth}")
        self.growth_ages = file.number("the age of L1", -100, data.oldest), file.number("the age of L2", 0, 999)
        self.plus_decay = file.number("growth in the plus group")
        file.number("an unused option")
        count = file.whole("count of ages with their own K", 0, 1000) if self.growth in (3, 4, 5) else 0
        self.k_ages = file.numbers("ages with their own K", count, 0).astype(int).tolist()
        self.added_sd, self.cv_option = file.number("added SD", 0), file.code("growth CV option", (0, 1, 2, 3))
        self.maturity = file.code("maturity option", (1, 2, 3, 4, 5, 6))
        count = {3: data.oldest + 1, 4: data.oldest + 1, 6: len(data.edges)}.get(self.maturity, 0)
        self.maturity_values, *others = file.numbers("maturity", self.patterns * count, 0).reshape(self.patterns, count)
        self._refuse(
            np.any(np.subtract(others or self.maturity_values, self.maturity_values)),
            "a table of maturity that differs between growth patterns",
        )
        self.first_mature = int(file.number("first mature age", 0, data.oldest))
        self._refuse(self.maturity != 4 and np.any(self.maturity_values > 1), "a share mature above 1")
        self.fecundity = file.code("fecundity option", (1, 2, 3, 4, 5))
        self.sex_change = file.whole("hermaphroditism", -1, 1)
        self.changing_season = (
            file.number("the season of the change of sex", -2, data.seasons + 1) if self.sex_change else 0.0
        )
        self.male_biomass = file.number("the males' weight in SSB", 0) if self.sex_change else 0.0
        self.offsets = file.code("biology offset option", (1, 2, 3))

    def _biology_lines(self, file: WordStream) -> None:
        """Read the parameter lines of mortality and growth (SS3's MGparm), and their time-varying lines."""
        data = self._data
        per_sex = [
            *("M" if i == 0 else f"M {i + 1}" for i in range(self._m_count)),
            "L1",
            "L2",
            "K",
            *(f"K {i + 2}" for i in range(len(self.k_ages))),
            *(["shape"] if self.growth in (2, 8) else []),
            "CV young",
            "CV old",
        ]
        per_sex += ["weight 1", "weight 2"]
        female = [*per_sex, "maturity 1", "maturity 2", "fecundity 1", "fecundity 2"]
        patterns = range(1, self.patterns + 1)
        names = [of_pattern(f"female {name}", pattern) for pattern in patterns for name in female]
        names += [of_pattern(f"male {name}", pattern) for pattern in patterns for name in per_sex] * (data.sexes - 1)
        names += [f"change of sex {i + 1}" for i in range(3 * abs(self.sex_change))]
        shares = {2: self.patterns + data.areas + len(self.events), 3: len(self.settlements), 4: 0}
        names += [f"distribution {i}" for i in range(shares[self.distribution])] + ["cohort growth"]
        names += [f"movement {i + 1} {age}" for i in range(len(self.movements)) for age in ("young", "old")]
        names += ["platoon ratio"] * (self.platoon_ratio < 0)
        if np.any(data.ageing[:, 1, 0] < 0):
            names += [f"ageing {i}" for i in range(7)]
        names += [f"catch multiplier {fleet.number}" for fleet in data.fleets if fleet.has_multiplier]
        names += [of_pattern("female fraction", pattern) for pattern in patterns]
        names += [f"predation {i + 1}" for i in range(data.predators * (1 + data.seasons * (data.seasons > 1)))]
        self.biology_lines = [read_line(file, name) for name in names]
        self.biology = {line.name: line for line in self.biology_lines}
        if (cohort := self.biology["cohort growth"]).value == 0 or cohort.low == cohort.high:  # SS3 resets such a line
            cohort.low, cohort.high, cohort.value, cohort.phase, cohort.prior = 0.1, 10.0, 1.0, -1, 0
        read_varying(file, self.biology_lines, self.designs, self._generated[0])
        self.seasonal_lines = {
            flag: [read_line(file, f"seasonal effect {flag}, season {s + 1}", False) for s in range(data.seasons)]
            for flag in (np.flatnonzero(file.numbers("seasonal flags", 10, 0, 1000)) + 1).tolist()
        }

    def _recruitment(self, file: WordStream) -> None:
        """Read the stock-recruit option and its parameter lines, such as ln R0, steepness and sigmaR."""
        self.curve = file.code("recruitment option", (2, 3, 4, 6, 7, 9), {5: "hockey stick", 8: "Shepherd"})
        self.steep_start = file.whole("initial steepness flag", 0, 1)
        file.number("an unused option")
        names = [
            "ln R0",
            "steepness",
            *(["third"] if self.curve in (5, 7, 8, 9) else []),
            "sigma R",
            "regime",
            "autocorrelation",
        ]
        self.recruitment_lines = [read_line(file, name) for name in names]
        self.recruitment = {line.name: line for line in self.recruitment_lines}
        for name in ("sigma R", "autocorrelation"):
            hold_steady(file, self.recruitment[name])
        read_varying(file, self.recruitment_lines, self.designs, self._generated[1])

    def _deviations(self, file: WordStream) -> RecruitmentDeviationOptions:
        """Read the settings of the recruitment deviations, with the advanced options if the file has them."""
        kind, earliest = (
            file.code("recruitment deviation type", (0, 1, 2, 3, 4)),
            self._data.years[0] - self._data.oldest,
        )
        first, last = (file.whole("main deviation years", 0, 9999) for _ in "ab")
        main, phase = range(max(first, earliest), min(last, self._data.years[-1]) + 1), file.whole("deviation phase")
        file.findings.note(kind and not main, f"{WARNING}The main deviations, {first} to {last}, cover no year.")
        if not file.whole("advanced deviation flag", 0, 1):
            return RecruitmentDeviationOptions(kind, main, phase)
        start, early_phase, late_phase = (file.whole(what) for what in ("early start", "early phase", "late phase"))
        early = range(max(start + main.start * (start < 0), earliest), main.start) if start else range(0)
        file.findings.note(kind and start > main.start, f"The early deviations start in {start}, so there are none.")
        emphasis, ramp = file.number("late lambda", 0), tuple(file.numbers("bias ramp years", 4).tolist())
        most = file.number("most bias adjustment", -3, 2)
        self._refuse(most < 0 and most % 1, f"a maximum bias adjustment of {most:g}")
        self._refuse(cycles := file.whole("recruitment cycles", 0, 1000), "recruitment cycles")
        bounds = file.number("lowest deviation", high=0), file.number("highest deviation", 0)
        count = file.whole("count of starting deviations", 0, 2000)
        for number in range(cycles):
            read_line(file, f"recruitment cycle {number + 1}")
        starts = tuple((file.whole("a deviation's year"), file.number("a deviation")) for _ in range(count))
        return RecruitmentDeviationOptions(
            kind=kind,
            main=main,
            phase=phase,
            early=early,
            early_phase=early_phase,
            late_phase=late_phase,
            late_emphasis=emphasis,
            ramp=ramp,
            most_bias=most,
            bounds=bounds,
            starts=starts,
        )

    def _fishing(self, file: WordStream) -> None:
        """Read the ballpark F, the F method, the highest F, and the initial F of fleets with equilibrium catch."""
        data = self._data
        self.ballpark = file.number("ballpark F", 0), file.whole("ballpark year")
        self.f_method, self.max_f = file.whole("F method", 1, 4), file.number("highest F", 1e-6)
        self.f_starts, self.f_details = dict[int, tuple[float, int]](), np.zeros((0, 6))
        """The start and the phase of each fleet whose F is a parameter, and rows that change them in some years."""
        has_details = self._f_parameters(file)
        self.f_iterations = file.whole("F iterations", 1, 100) if self.f_method > 2 else None
        if has_details:
            self.f_details = file.rows("F details", 6)
        hybrids = {fleet.number for fleet in data.fleets if fleet.catches} - self.f_starts.keys()
        self._refuse(any(data.fleets[number - 1].is_bycatch for number in hybrids), "bycatch whose F is no parameter")
        in_some_years = np.isin(self.f_details[:, 0], list(hybrids)) & ~np.isin(self.f_details[:, 5], (HYBRID, -999))
        self._refuse(in_some_years.any(), "an F that is a parameter in only some years")
        self.f_iterations = self.f_iterations if hybrids else None
        self.initial_f: dict[tuple[int, int], Line] = {}
        """By the fleet's number and the season's position."""
        for season, fleet in product(range(data.seasons), (fleet for fleet in data.fleets if fleet.catches)):
            rows = data.catches_of(fleet.number, season)
            self._refuse((total := rows[rows[:, 0] == EQUILIBRIUM, 3].sum()) < 0, "a negative equilibrium catch")
            if total:
                self.initial_f[fleet.number, season] = read_line(file, f"initial F of {fleet.name}", False)

    def _f_parameters(self, file: WordStream) -> bool:
        """Read which fleets have their F as parameters, and tell whether a list of details is still to come."""
        fleets = [fleet.number for fleet in self._data.fleets if fleet.catches]
        if self.f_method == 2:
            start, phase = file.number("starting F", 0), file.whole("the phase of F")
            self._refuse(phase >= HYBRID, "F method 2 with a phase of 99")
            self.f_starts, count = dict.fromkeys(fleets, (start, phase)), file.whole("count of F details", -1, 10**6)
            self.f_details = file.numbers("F details", 6 * max(count, 0)).reshape(-1, 6)
            return count < 0
        if self.f_method == 4:
            rows = file.rows("F by fleet", 3, [("fleet", 1, len(self._data.fleets))], ends_at=-1).tolist()
            self.f_starts = {int(n): (f, int(phase)) for n, f, phase in rows if n in fleets and 0 != phase < HYBRID}
            return file.last_list_end == -9998
        return False

    def _catchability(self, file: WordStream) -> None:
        """Read each fleet's catchability options and parameter lines."""
        count, self.catchability = len(self._data.fleets), dict[int, Catchability]()
        columns = [("fleet", 1, count), ("link", 0, 6), ("information", 0, count), ("extra SD flag", 0, 9)]
        rows = file.rows("catchability options", 6, [*columns, ("bias flag", 0, 1), ("float flag", 0, 1)], ends_at=0)
        self._stop(len(set(rows[:, 0])) < len(rows), "two rows of catchability options for one fleet")
        for number, link, information, extra, bias, floats in sorted(rows.astype(int).tolist()):
            self._refuse(link > 3, f"catchability link {link}")
            names = ["q"]
            if link > 2:
                names.append("power")
            if link == 6:
                names.append("offset")
            if extra > 0:
                names.append("extra SD")
            lines = {name: read_line(file, f"{name} of {self._data.fleets[number - 1].name}") for name in names}
            for name in names[1:]:
                hold_steady(file, lines[name])
            self.catchability[number] = Catchability(
                link=max(link, 1), information=information, corrects_bias=bool(bias), floats=bool(floats), lines=lines
            )
        self.catchability_lines = [line for options in self.catchability.values() for line in options.lines.values()]
        read_varying(file, self.catchability_lines, self.designs, self._generated[2])

    def _selectivity(self, file: WordStream) -> None:
        """Read each fleet's size and age selectivity, and the Dirichlet-multinomial parameters that follow them."""
        data = self._data
        codes = {
            by: [[file.whole(f"{by} selectivity types", -1000, 1000) for _ in range(4)] for _ in data.fleets]
            for by in ("size", "age")
        }
        self.size, self.age = (
            [read_pattern(file, data, by, fleet, fleet_codes) for fleet, fleet_codes in zip(data.fleets, codes[by])]
            for by in codes
        )
        for fleet in (fleet for fleet, pattern in zip(data.fleets, self.size) if pattern.discard == ALL_DISCARDED):
            self._refuse(fleet.number not in self.f_starts, "discard option 3 (all discarded) where F is no parameter")
        scored: list[Controls | SizeMethod] = [*data.length_controls.values(), *data.age_controls, *data.size_methods]
        count = max((controls.dispersion for controls in scored if controls.likelihood), default=0)
        self.dispersions = [read_line(file, f"Dirichlet parameter {i + 1}") for i in range(count)]
        self._refuse(any(line.varies for line in self.dispersions), "a Dirichlet parameter that varies in time")
        self.selectivity_lines = [line for pattern in self.size + self.age for line in pattern.lines]
        self.selectivity_lines += self.dispersions
        read_varying(file, self.selectivity_lines, self.designs, self._generated[4])
        has_two_dimensions = file.findings.layout > 2 and file.whole("two-dimensional selectivity flag", 0, 1)
        self.by_year_and_class = read_two_dimensional(file, data) if has_two_dimensions else []
        self.tag_lines = self._tag_lines(file) if file.whole("tag flag", 0, 1) and data.tags else {}

    def _tag_lines(self, file: WordStream) -> dict[str, list[Line]]:
        """Read the parameter lines of each group of tags, and then those of each fishing fleet."""
        groups, fleets = (
            len(self._data.tags.releases) if self._data.tags else 0,
            sum(f.catches for f in self._data.fleets),
        )
        counts = dict.fromkeys(("initial loss", "chronic loss", "overdispersion"), groups) | dict.fromkeys(
            ("reporting", "decay"), fleets
        )
        lines = {name: [read_line(file, f"tag {name} {i + 1}") for i in range(n)] for name, n in counts.items()}
        for line in (line for of_kind in lines.values() for line in of_kind):
            hold_steady(file, line)
        return lines

    def _weights(self, file: WordStream) -> None:
        """Read the variance adjustments and the lambdas (likelihood weights), which end the file."""
        count = len(self._data.fleets)
        rows = file.rows("variance adjustments", 3, [("kind", 1, 7), ("fleet", 1, count)])
        self.adjustments = {(int(kind), int(fleet)): value for kind, fleet, value in rows.tolist()}
        self.last_lambda_phase, self.log_sd = (
            max(file.whole("last lambda phase", 0, 1000), 1),
            file.whole("SD flag", 0, 1),
        )
        self.lambdas = file.rows("lambdas", 5, [("component", 1, 99), ("fleet", -1000, 1000), ("phase", 1, 1000)])
        file.end(999, at_once=not file.whole("more reporting flag", 0, 2))
