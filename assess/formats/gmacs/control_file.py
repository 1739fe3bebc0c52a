"""The layout of GMACS's control file."""

import math
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.formats.gmacs.data_file import FILE_LIMIT, DataFile
from assess.formats.gmacs.lines import Line, family, links, long_line, short_line
from assess.formats.word_stream import Findings, WordStream

EQUILIBRIUM, FREE, SHARES, EMPTY = 0, 2, 3, 5
"""The initial states."""
SUPPLIED = 11
"""The form of a curve that is given by year."""
SEX_WORDS = ("male", "female")
_CURVE_LINES = {2: 2, 3: 2, 14: 2, 4: 3, 8: 2, 10: 1, 5: 0, 6: 0, SUPPLIED: 0}


class Growth(NamedTuple):
    """One sex's options of growth, moulting and maturing. Each has a type, and a group of blocks for any tables."""

    matrix: int
    increment: int
    matrix_group: int
    moult: int
    moult_group: int
    maturing: int = 0
    maturing_group: int = 0


class Mortality(NamedTuple):
    """The M of one sex and maturity state. `relative_to` and `mirror` count such groups from 1."""

    relative_to: int
    mirror: int
    group: int
    multiplies: bool
    """Whether a block multiplies M by exp of its value, and does not replace it."""
    follows: bool
    break_classes: list[int]
    lines: list[Line]
    """The base, the breaks and then the blocks."""


class Curve(NamedTuple):
    """One sex's selectivity or retention in a fleet. A negative form is that of an earlier fleet."""

    form: int
    extra: int
    scaling_class: int
    lines: list[Line]
    is_own: bool
    """Whether these females have a curve of their own. Males always do."""
    table: np.ndarray | None = None


class SeriesParameter(NamedTuple):
    """The catchability or the extra CV of an index, which may be that of the series it `mirrors`."""

    mirrors: int
    line: Line | None


class SizeOptions(NamedTuple):
    """How one table of sizes is scored."""

    likelihood: int
    folds_tails: bool
    tail_share: float
    join: int
    is_of_catch: bool
    multiplier: float
    emphasis: float
    index_series: int


class ControlFile:
    """The options and parameter lines of a GMACS control file, read in the file's order."""

    def __init__(self, path: Path, findings: Findings, data: DataFile, layout: int) -> None:
        self.file = file = WordStream(path, findings, FILE_LIMIT)
        self._data, self._refuse, self._stop, self.layout = data, findings.refuse, findings.stop, layout
        self._blocks(file)
        self._settings(file)
        self._recruitment(file)
        self._weights(file)
        self._growth(file)
        self._mortality(file)
        self._curves(file)
        self._indices(file)
        self.fishing = file.numbers("the settings of F", 12 * len(data.fleets)).reshape(-1, 12)
        self._sizes(file)
        self.tag_emphasis = file.number("emphasis of the tags", 0)
        self.catch_emphasis = file.numbers("emphasis of the catches", len(data.catches), 0)
        self.f_weights = file.numbers("weights of F's penalties", 4 * len(data.fleets), 0).reshape(-1, 4)
        self.penalty_weights = dict(enumerate(file.numbers("weights of the penalties", 13, 0).tolist(), 1))
        file.end(9999)

    def _blocks(self, file: WordStream) -> None:
        """Read each group of blocks, as the first and the last year of each."""
        counts = [file.whole("blocks in a group", 0, 1000) for _ in range(file.whole("groups of blocks", 0, 1000))]
        last_year = int(self._data.years[-1])
        self.groups = [
            [
                (file.whole("a block's years", 0, 9999), file.whole("a block's years", 0, 9999) or last_year)
                for _ in range(n)
            ]
            for n in counts
        ]
        self._stop(self.layout > 31 and file.whole("environmental treatments", 0, 1000), "environmental treatments")

    def _group(self, what: str) -> int:
        """Read the number of a group of blocks, which is 0 for none."""
        return self.file.whole(f"{what}: block group", 0, len(self.groups))

    def _settings(self, file: WordStream) -> None:
        """Read the general settings."""
        first, last = (file.whole("years of the recruitment deviations", 0, 9999) for _ in "ab")
        self.deviation_years = range(first, last + 1)
        self.terminal_moult = file.code("terminal moult", (0, 1))
        self.deviation_phase = file.whole("phase of the recruitment deviations", -1000, 1000)
        self.sex_ratio_phase = file.whole("phase of the sex ratio", -1000, 1000)
        self.male_share = file.number("male share of the recruits", -1, 1)
        self._refuse(self.male_share < 0, "a negative male share")
        self.initial_state = file.code("initial state", (EQUILIBRIUM, FREE, SHARES, EMPTY), {1: "a fished equilibrium"})
        self._stop(self.initial_state == 4, "initial state 4")
        self.reference_class = file.whole("reference class", 0, 10_000)
        self.male_weight = file.number("the males' weight in mature biomass", 0, 1)
        self._refuse(file.whole("stock-recruit flag", 0, 9), "a stock-recruit curve")
        file.number("an unused setting")
        self.equilibrium_years = file.whole("years to reach an equilibrium", 1, 100_000)
        self.parameter_deviation_phase = file.whole("phase of the parameter deviations", -1000, 1000)
        self.ramp = file.numbers("years of the bias ramp", 4).tolist()
        self.recruit_size_form = file.code("form of the recruits' sizes", (0, 1))
        self._stop(self.layout > 32 and file.whole("females copy growth", 0, 1), "females that copy the males' growth")

    def _recruitment(self, file: WordStream) -> None:
        """Read the lines of recruitment, and those of the initial state."""
        data = self._data
        names = ["ln R0", "ln initial R", "ln mean R", "recruits' mean size", "recruits' scale"]
        names += ["females' mean size", "females' scale"] * (data.sexes - 1) + ["ln sigma R", "steepness", "rho"]
        cells = data.sexes * data.maturities * data.shells * data.n_classes
        initial = [
            f"initial numbers {i + 1}" for i in range({FREE: cells, SHARES: cells - 1}.get(self.initial_state, 0))
        ]
        lines = [
            long_line(file, name, len(self.groups)) if self.layout > 31 else short_line(file, name, phase_first=True)
            for name in names + initial
        ]
        for line in lines:
            self._stop(line.group, f"blocks in {line.name}")
            self._refuse(line.deviation_type, f"deviations in {line.name}")
        self.recruitment, self.initial = dict(zip(names, lines)), lines[len(names) :]

    def _weights(self, file: WordStream) -> None:
        """Read weight [year, sex, maturity, class], the share that is mature, and where recruits enter."""
        data, kind = self._data, file.whole("the type of weights", 1, 3)
        years, shape = len(data.years) + 1 if kind == 3 else 1, (data.sexes, data.maturities)
        if kind == 1:
            a, b = (
                file.numbers("weight at size", 2 * math.prod(shape), 0)
                .reshape(1, *shape, 2, 1)
                .transpose(3, 0, 1, 2, 4)
            )
            self.weights = a * ((data.edges[1:] + data.edges[:-1]) / 2) ** b
        else:
            given = file.numbers("weight at size", math.prod(shape) * years * data.n_classes, 0)
            self.weights = given.reshape(*shape, years, -1).transpose(2, 0, 1, 3)
        self.mature, _ = (
            file.numbers(f"the share {what}", data.sexes * data.n_classes, 0, 1).reshape(data.sexes, -1)
            for what in ("mature", "legal")
        )
        self.last_recruit_class = [file.whole("last class of recruits", 1, data.n_classes) for _ in range(data.sexes)]
        self.is_functional = bool(file.whole("functional maturity flag", 0, 1))

    def _growth(self, file: WordStream) -> None:
        """Read each sex's options of growth, their lines, and any supplied tables."""
        data, sexes = self._data, SEX_WORDS[: self._data.sexes]
        options = [
            [
                file.code("growth matrix", (1, 2, 3, 4, 8)),
                file.code("increment type", range(-1, 6)),
                self._group("growth"),
            ]
            for _ in sexes
        ]
        for what in ("moult", "maturing")[: data.maturities]:
            for of_sex in options:
                of_sex += [file.whole(f"{what} type", 0, 3), self._group(what)]
        self.growth = [Growth(*of_sex) for of_sex in options]
        for growth in self.growth:
            self._stop(growth.moult == 3, "moulting that is free by size")
            self._stop(growth.maturing, "an estimated probability of maturing")
            self._stop(growth.matrix in (5, 6, 7) or growth.matrix > 8, f"growth matrix {growth.matrix}")
        self.increment_lines, self.moult_lines = list[list[Line]](), list[list[Line]]()
        for sex, growth in zip(sexes, self.growth):
            counts = {1: 3, 2: data.n_classes + 1, 3: data.n_classes + 1, 4: 3, 5: 5}
            self.increment_lines.append(family(file, f"{sex} growth", counts.get(growth.increment, 0), self.groups))
        for sex, growth in zip(sexes, self.growth):
            self.moult_lines.append(family(file, f"{sex} moulting", 2 * (growth.moult == 2), self.groups))
        of_sexes = list(zip(self.growth, data.classes_in_use))
        self.matrices = [
            self._tables("growth matrix", g.matrix_group, n, n) if g.matrix < 3 else None for g, n in of_sexes
        ]
        self.moulting = [None if g.moult else self._tables("moulting", g.moult_group, n) for g, n in of_sexes]
        self.maturing = [self._tables("maturing", g.maturing_group, n) for g, n in of_sexes if data.maturities > 1]

    def block_by_year(self, group: int) -> np.ndarray:
        """Return the block, counted from 1, of each year and the one after the last; or 0 where there is none."""
        years = np.append(self._data.years, self._data.years[-1] + 1)
        blocks = np.zeros(len(years), int)
        for number, (first, last) in enumerate(self.groups[group - 1] if group else [], 1):
            blocks[(years >= first) & (years <= last)] = number
        return blocks

    def _tables(self, what: str, group: int, *shape: int) -> np.ndarray:
        """Read a table of probabilities for each period of a `group` of blocks, and return that of each year."""
        blocks = self.block_by_year(group).tolist()
        periods = list(dict.fromkeys(blocks))
        tables = self.file.numbers(what, len(periods) * int(math.prod(shape)), 0, 1.001).reshape(-1, *shape)
        return tables[[periods.index(block) for block in blocks]]

    def _mortality(self, file: WordStream) -> None:
        """Read the options and the lines of M, for each sex and maturity state."""
        count, rows = self._data.sexes * self._data.maturities, []
        for number in range(1, count + 1):
            what = f"M of group {number}"
            relative_to, spline, _ = file.whole(what, 0, number - 1), file.whole(what, 0, 1), file.whole(what, 0, 1000)
            self._stop(spline, "a spline in M")
            breaks, mirror, group = file.whole(what, 0, 1000), file.whole(what, 0, number - 1), self._group(what)
            form = file.code("form of M's blocks", (0, 1))
            self._refuse(links(file, what, len(self.groups))[0], "deviations in M")
            rows.append((relative_to, mirror, group, form == 1, bool(file.whole(f"{what}: follow", 0, 1)), breaks))
        classes = [[file.whole("a break in M", 1, self._data.n_classes) for _ in range(row[-1])] for row in rows]
        self.mortality = []
        for number, ((relative_to, mirror, group, multiplies, follows, _), steps) in enumerate(zip(rows, classes), 1):
            count = 0 if mirror else 1 + len(steps) + (len(self.groups[group - 1]) if group else 0)
            lines = [short_line(file, f"M of group {number}, line {i + 1}") for i in range(count)]
            self.mortality.append(Mortality(relative_to, mirror, group, multiplies, follows, steps, lines))

    def _by_fleet(self, what: str, low: int, high: int, rows: int = 1) -> np.ndarray:
        """Read so many `rows` of options, each with an entry for every fleet."""
        return np.array([[self.file.whole(what, low, high) for _ in self._data.fleets] for _ in range(rows)])

    def _curves(self, file: WordStream) -> None:
        """Read each sex's selectivity and retention in every fleet."""
        data, by_fleet, sexes, count = self._data, self._by_fleet, self._data.sexes, len(self._data.fleets)
        by_sex, forms = by_fleet("selectivity by sex", 0, 1)[0], by_fleet("selectivity form", -count, 99, sexes)
        self.within, extras = by_fleet("selectivity within", 0, count)[0], by_fleet("extra count", 0, 1000, sexes)
        at_last, scaling = by_fleet("scale at last", 0, 1, sexes), by_fleet("scaling class", 0, data.n_classes, sexes)
        selecting = by_sex, forms, extras, np.where(at_last, data.n_classes, scaling)
        by_sex, forms = by_fleet("retention by sex", 0, 1)[0], by_fleet("retention form", -count, 99, sexes)
        self.keeps, extras = by_fleet("keep flag", 0, 1, sexes), by_fleet("extra count", 0, 1000, sexes)
        self._stop(by_fleet("asymptote flag", 0, 1, sexes).any(), "an estimated asymptote of retention")
        self.selectivity = self._families("selectivity", *selecting)
        self.retention = self._families("retention", by_sex, forms, extras, 0 * forms)
        shape = len(data.years) + 1, data.n_classes
        for curves in (*self.selectivity, *self.retention):
            for fleet in (fleet for fleet, curve in enumerate(curves) if curve.form == SUPPLIED):
                table = file.numbers("a supplied curve", int(math.prod(shape))).reshape(shape)
                curves[fleet] = curves[fleet]._replace(table=table)

    def _families(
        self, kind: str, by_sex: np.ndarray, forms: np.ndarray, extras: np.ndarray, scaling: np.ndarray
    ) -> list[list[Curve]]:
        """Read the lines of one `kind` of curve, and return the curves by sex and fleet."""
        curves: list[list[Curve]] = [[] for _ in forms]
        for sex, (fleet, name) in product(range(len(forms)), enumerate(self._data.fleets)):
            form, extra = int(forms[sex, fleet]), int(extras[sex, fleet])
            self._stop(form > 0 and form not in _CURVE_LINES, f"{kind} form {form}")
            self._refuse(-form > fleet, f"a {kind} of {name} that mirrors no earlier fleet's")
            count = self._data.n_classes if form == 0 else _CURVE_LINES.get(form, 0) + extra * (form == 8)
            is_own = bool(not sex or by_sex[fleet] or not count)
            lines = family(self.file, f"{SEX_WORDS[sex]} {kind} of {name}", count * is_own, self.groups)
            curves[sex].append(Curve(form, extra, int(scaling[sex, fleet]), lines, is_own))
        return curves

    def _indices(self, file: WordStream) -> None:
        """Read each index's weight, emphasis, catchability and extra CV."""
        count, rows = len(self._data.is_retained), []
        self.index_weights, self.index_emphasis = list[float](), list[float]()
        for number in range(1, count + 1):
            self._refuse(file.whole("solve flag of q", 0, 1), "a catchability that is solved")
            self.index_weights.append(file.number("weight of an index", 1e-9))
            self.index_emphasis.append(file.number("emphasis of an index", 0))
            rows.append(self._series_options(f"q of index {number}", number))
        self.catchability = self._series_lines(rows)
        self.extra_cv = self._series_lines([self._series_options(f"extra CV {n}", n) for n in range(1, count + 1)])

    def _series_options(self, name: str, number: int) -> tuple[str, int, int]:
        """Read which earlier series a parameter mirrors, and its group of blocks."""
        mirrors, group = self.file.whole(f"{name}: mirror", 0, number - 1), self._group(name)
        self._refuse(links(self.file, name, len(self.groups))[0], f"deviations in {name}")
        return name, mirrors, group

    def _series_lines(self, rows: list[tuple[str, int, int]]) -> list[SeriesParameter]:
        """Read the base line and the blocks of each series that is no mirror."""
        parameters = []
        for name, mirrors, group in rows:
            line = None if mirrors else short_line(self.file, name)
            if line and group:
                line.group = group
                line.blocks = [short_line(self.file, f"{name} from {first}") for first, _ in self.groups[group - 1]]
            parameters.append(SeriesParameter(mirrors, line))
        return parameters

    def _sizes(self, file: WordStream) -> None:
        """Read how each table of sizes is scored, and the multiplier of each join's sample size."""
        tables = self._data.size_tables
        columns = (
            [file.code("composition likelihood", (0, 1, 2, 6), {5: "Dirichlet"}) for _ in tables],
            [bool(file.whole("tail flag", 0, 1)) for _ in tables],
            [file.number("tail threshold", 0, 1) for _ in tables],
            [file.whole("join number", 1, 1000) for _ in tables],
            [file.code("composition timing", (1, 2)) == 1 for _ in tables],
            [file.number("multiplier of the sample size", 0) for _ in tables],
            [file.number("emphasis of a composition", 0) for _ in tables],
            [file.whole("the index of a composition", 0, len(self._data.is_retained)) for _ in tables],
        )
        self.size_options = [SizeOptions._make(row) for row in zip(*columns)]
        joins = max(columns[3], default=0)
        self.sample_size_lines = [short_line(file, f"sample size multiplier {n}") for n in range(1, joins + 1)]
