"""The layout of SS3's data file."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.formats.ss3.stream import END_OF_LIST, LARGE_FILE, Column, Findings, WordStream
from assess.limits import LIMITS


class Fleet(NamedTuple):
    """One fleet or survey as the data file defines it. It `catches` if it removes fish."""

    number: int
    name: str
    catches: bool
    all_year: bool
    """Whether its samples are of the whole year, whatever their month."""
    in_numbers: bool
    has_multiplier: bool
    area: int
    is_bycatch: bool = False
    """Whether its catch only marks the seasons in which it fishes."""


class Bycatch(NamedTuple):
    """What becomes of a bycatch fleet in benchmarks and forecasts."""

    is_yield: bool
    future: int
    """1 if its F moves with the others', 2 if it is the `first` value, and 3 if it is the mean of some years."""
    first: float
    last: float


class SizeMethod(NamedTuple):
    """One kind of generalised size composition. Its `rows` have the columns of the length compositions."""

    in_numbers: bool
    scale: int
    added: float
    edges: np.ndarray
    rows: np.ndarray
    """They are also in the file's `sizes`, with the method's number in place of their values."""
    likelihood: int
    dispersion: int


class TagData(NamedTuple):
    """The releases and recaptures of tags, with SS3's own columns."""

    latency: int
    last_period: int
    least_recaptures: int
    releases: np.ndarray
    recaptures: np.ndarray


class Controls(NamedTuple):
    """How one fleet's compositions are treated."""

    tails: float
    added: float
    pooled_sex_bins: int
    lumped_bins: int
    likelihood: int
    dispersion: int
    least_size: float


_YEAR: Column = ("year", -9998, 9999)
_LEAST_SAMPLE_SIZE = 0.001
EQUILIBRIUM = -999
"""The year of a catch that was taken every year before the first."""


class DataFile:
    """The contents of an SS3 data file. Each list of observations is an array with SS3's own columns."""

    def __init__(self, path: Path, findings: Findings) -> None:
        self.file = file = WordStream(path, findings, LARGE_FILE)
        self._refuse, self._note = findings.refuse, findings.note
        self._dimensions(file)
        count = len(self.fleets)
        self._dated = [_YEAR, None, ("fleet", -count, count)]
        self.catches = file.rows("catch", 5, [_YEAR, ("season", -12, 100), ("fleet", 1, count)])
        numbered = self._codes("index units", count, 4 if findings.layout > 2 else 3)
        self.index_codes = {fleet: codes for fleet, (_, codes) in enumerate(numbered, 1)}
        in_order = [fleet for fleet, _ in numbered] == list(self.index_codes)
        self._note(
            not in_order, "The rows of index units are taken in the fleets' order, as in SS3, not by their numbers."
        )
        self.indices = file.rows("index", 5, self._dated)
        self.discard_codes = dict(
            self._codes("discard units", file.whole("count of fleets with discards", 0, count), 3)
        )
        self.discards = file.rows("discards", 5, self._dated) if self.discard_codes else np.zeros((0, 5))
        self.body_degrees, self.body_sizes = 0.0, np.zeros((0, 7))
        if file.whole("mean body size flag", 0, 100):
            self.body_degrees = file.number("degrees of freedom", 1e-9)
            self.body_sizes = self._body_sizes(file)
        self._lengths(file)
        self._ages(file)
        has_variables = file.whole("count of environmental variables", 0, 1000)
        self.environment = file.rows("environment", 3, [_YEAR, ("variable", 1, 1000)]) if has_variables else None
        self.size_methods = self._size_methods(file)
        self.sizes = np.vstack(
            [
                np.zeros((0, 7)),
                *(np.insert(method.rows[:, :6], 6, n, axis=1) for n, method in enumerate(self.size_methods, 1)),
            ]
        )
        self.tags = self._tags(file)
        for what in ("morph compositions", "selectivity priors"):
            if file.whole(f"the flag for {what}", -1, 100):
                self._refuse(True, f"{what} ({file.where()})")
                return
        file.end(999)

    def _body_sizes(self, file: WordStream) -> np.ndarray:
        """Read the mean body sizes. Up to 3.30.11 they have no column for their type, and are weights."""
        columns = [*self._dated, ("part", 0, 2)]
        if file.findings.layout > 11:
            return file.rows("mean body size", 7, [*columns, ("type", 1, 2)])
        return np.insert(file.rows("mean body size", 6, columns), 4, 2, axis=1)

    def _dimensions(self, file: WordStream) -> None:
        """Read the years, seasons, sexes, ages, areas and fleets."""
        first = file.whole("first year", 0, 9998)
        self.years = np.arange(first, file.whole("last year", first + 1, first + LIMITS["years"] - 1) + 1)
        self.seasons = file.whole("seasons", 1, 12)
        months = file.numbers("months in a season", self.seasons, 0, 12.01)
        is_step = self.seasons == 1 and 0 < months[0] < 11.9
        self._refuse(
            not (is_step or abs(months.sum() - 12) <= 0.11) or not months.all(), "a year that is not of 12 months"
        )
        self.step = float(months[0]) / 12 if is_step else 1.0
        """The length in years of what the files call a year. It is under 1 where seasons are treated as years."""
        self.durations = months / (months.sum() or 1.0)
        self.starts = np.cumsum(self.durations) - self.durations
        self.subseasons = file.whole("subseasons", 2, 100)
        self._refuse(self.subseasons % 2, "an odd number of subseasons")
        self.spawning_month = file.number("spawning month", 1, 12.9999)
        sexes = file.code("sexes code", (-1, 1, 2))
        self.sexes, self.only_females_spawn = abs(sexes), sexes < 0
        """The second is whether the SSB of a model with one sex is multiplied by the female fraction."""
        self.oldest = file.whole("oldest age", 1, LIMITS["classes"] - 1)
        self.areas = file.whole("areas", 1, 1000)
        kinds, self.predators = [], 0
        self.fleets: list[Fleet] = []
        for number in range(1, file.whole("fleets", 1, LIMITS["fleets and surveys"]) + 1):
            kinds.append(file.code("fleet type", (1, 2, 3, *range(5, 100)), {4: "predator"}))
            self.predators += kinds[-1] == 4
            self.fleets.append(self._fleet(file, number, catches=kinds[-1] <= 2)._replace(is_bycatch=kinds[-1] == 2))
        rows = file.numbers("bycatch fleets", 6 * kinds.count(2)).reshape(-1, 6).tolist()
        self.bycatch = {int(row[0]): Bycatch(row[1] == 1, int(row[2]), *row[3:5]) for row in rows}
        if sorted(self.bycatch) != [fleet.number for fleet in self.fleets if fleet.is_bycatch]:
            raise file.fail("bycatch fleets", "the rows are not those of the fleets of type 2")

    def _fleet(self, file: WordStream, number: int, catches: bool) -> Fleet:
        """Read a fleet's timing, area, catch units, multiplier flag and name, which follow its type."""
        all_year, area = file.number("timing") < 0, file.whole("a fleet's area", 0, self.areas)
        units, multiplier = file.whole("catch units", 0, 3), int(file.number("catch multiplier flag", 0, 1))
        name = file.word("name")
        self._refuse(catches and units not in (1, 2), f"catch units {units} for {name}")
        remark = f"{name} is a survey with a timing of -1, at which SS3 3.30.25 stops. Its rows' months are used."
        self._note(all_year and not catches, remark)
        return Fleet(
            number=number,
            name=name,
            catches=catches,
            all_year=all_year and catches,
            in_numbers=units == 2,
            has_multiplier=bool(multiplier),
            area=max(area, 1),
        )

    @property
    def all_edges(self) -> np.ndarray:
        """Return the edges of the population's length bins with that which ends the last, as wide as its neighbour."""
        return np.append(self.edges, 2 * self.edges[-1] - self.edges[-2]).round(9)

    def years_of(self, pair: np.ndarray) -> list[int]:
        """Return two years within the model's. -999 is the first, and zero or less counts back from the last."""
        first, last = self.years[[0, -1]].tolist()
        return (
            np.where(pair == -999, first, np.where(pair <= 0, last + pair, pair)).clip(first, last).astype(int).tolist()
        )

    def time_of(self, month: float) -> float:
        """Return the share of the model's year that has passed by a month of spawning or of settlement."""
        return (month - 1) / 12 / self.step

    def season_at(self, months: np.ndarray | float) -> np.ndarray:
        """Return the position of the season that holds each month."""
        return (np.searchsorted(self.starts, (np.asarray(months) - 1) / 12 + 1e-9, "right") - 1).clip(0)

    def catches_of(self, fleet: int, season: int) -> np.ndarray:
        """Return a fleet's rows of catch in the season at this position.

        A catch of season 0 is shared equally, and a season above the last is the last.
        """
        rows = self.catches[self.catches[:, 2] == fleet]
        rows[rows[:, 1] <= 0, 3] /= self.seasons
        return rows[(rows[:, 1] <= 0) | (np.minimum(rows[:, 1], self.seasons) == season + 1)]

    def catch_table(self, fleet: int) -> np.ndarray:
        """Return a fleet's catch as [year, season]."""
        table = np.zeros((len(self.years), self.seasons))
        for season in range(self.seasons):
            rows = self.catches_of(fleet, season)
            rows = rows[np.isin(rows[:, 0], self.years)]
            np.add.at(table[:, season], rows[:, 0].astype(int) - self.years[0], rows[:, 3])
        return table

    def _size_methods(self, file: WordStream) -> list[SizeMethod]:
        """Read the generalised size compositions."""
        what = "generalised sizes"
        has_likelihoods = (count := file.whole(f"count of methods of {what}", -1, 100)) < 0
        count = file.whole(f"count of methods of {what}", 0, 100) if has_likelihoods else count
        bins, units, scales = (
            [file.whole(f"{what}: {name}", 1, most) for _ in range(count)]
            for name, most in (("bins", LIMITS["classes"]), ("units", 2), ("scale", 4))
        )
        added = file.numbers(f"{what}: added constant", count, 0, 1)
        counts = [file.whole(f"{what}: count of rows", 0, 10**6) for _ in range(count)]
        likelihoods = [self._likelihood() if has_likelihoods else 0 for _ in range(count)]
        dispersions = [
            file.whole(f"{what}: dispersion number", 0, 1000) if has_likelihoods else 0 for _ in range(count)
        ]
        edges = [file.numbers(f"{what}: edges", n) for n in bins]
        file.row_lines[what] = np.full(sum(counts), file.line)
        tables = [
            file.numbers(what, n * (7 + self.sexes * width)).reshape(n, 7 + self.sexes * width)
            for n, width in zip(counts, bins)
        ]
        for number, rows in enumerate(tables, 1):
            if np.any(np.abs(rows[:, 0]) != number) or np.any(np.abs(rows[:, 3]) > len(self.fleets)):
                raise file.fail(what, f"a row of method {number} has another method, or a fleet that there is not")
        return [
            SizeMethod(units[i] == 2, scales[i], added[i], edges[i], tables[i][:, 1:], likelihoods[i], dispersions[i])
            for i in range(count)
        ]

    def _tags(self, file: WordStream) -> TagData | None:
        """Read the releases and the recaptures of tags, if there are any."""
        if not (flag := file.whole("the flag for tags", 0, 2)):
            return None
        groups, count = file.whole("count of tag groups", 1, 10**4), file.whole("count of recaptures", 0, 10**6)
        latency, last = file.whole("mixing latency", 0, 1000), file.whole("last period of tags", 1, 1000)
        least = file.whole("least recaptures", 0) if flag == 2 else 0
        releases = file.numbers("tag releases", 8 * groups).reshape(groups, 8)
        if np.any(releases[:, 0] != np.arange(1, groups + 1)):
            raise file.fail("tag releases", "the groups are not numbered in order")
        return TagData(latency, last, least, releases, file.numbers("tag recaptures", 5 * count).reshape(count, 5))

    def _codes(self, what: str, count: int, width: int) -> list[tuple[int, tuple[int, int]]]:
        """Read `count` rows of codes for indices or discards, and return each fleet with its units and error type."""
        rows = [
            [self.file.whole(what, 1, len(self.fleets)), *(self.file.whole(what, -4, 1000) for _ in range(width - 1))]
            for _ in range(count)
        ]
        return [(row[0], (row[1], row[2])) for row in rows]

    def _edges(self, what: str, count: int) -> np.ndarray:
        """Read the lower edges of `count` bins, which must increase."""
        edges = self.file.numbers(what, count, 0)
        if np.any(np.diff(edges) <= 0):
            raise self.file.fail(what, "they do not increase")
        return edges

    def _likelihood(self) -> int:
        """Read the code of a composition's likelihood."""
        return self.file.code("composition likelihood", (0, 1), {2: "saturating Dirichlet", 3: "Tweedie"})

    def _controls(self, what: str) -> Controls:
        """Read one fleet's settings for length or age compositions, such as tail compression."""
        file = self.file
        return Controls(
            tails=file.number(f"{what}: tail compression", high=1),
            added=file.number(f"{what}: added constant", 0, 1),
            pooled_sex_bins=file.whole(f"{what}: bins with the sexes pooled", -1, 1000),
            lumped_bins=file.whole(f"{what}: lumped bins", -1, 1000),
            likelihood=self._likelihood(),
            dispersion=file.whole(f"{what}: dispersion number", 0, 1000),
            least_size=max(file.number(f"{what}: least sample size"), _LEAST_SAMPLE_SIZE)
            if file.findings.layout > 4
            else 0.0,
        )

    def _length_controls(self, by_part: bool) -> dict[tuple[int, int], Controls]:
        """Read the settings for lengths: a row for each fleet, or a list `by_part` of the catch.

        In the list, a negative fleet fills all parts, from that fleet up.
        """
        count, parts = len(self.fleets), range(3)
        if not by_part:
            by_fleet = [self._controls("lengths") for _ in self.fleets]
            return {(fleet, part): of for fleet, of in enumerate(by_fleet, 1) for part in parts}
        listed: dict[tuple[int, int], Controls] = {}
        while (fleet := self.file.whole("lengths: fleet", END_OF_LIST, count)) != END_OF_LIST:
            part, controls = self.file.whole("lengths: part", -1, 2), self._controls("lengths")
            listed |= dict.fromkeys(
                product(range(-fleet, count + 1), parts) if fleet < 0 else [(fleet, part)], controls
            )
        self.file.numbers("the end of the settings for lengths", 8)
        return listed

    def _lengths(self, file: WordStream) -> None:
        """Read the population's length bins, the data's length bins and the length compositions."""
        method, most = file.whole("population bin method", 1, 3), LIMITS["classes"]
        self.edges = self.length_bins = np.zeros(0)
        if method == 2:
            width, first = file.number("bin width", 1e-6), file.number("first bin", 0)
            last = file.number("last bin", first + width, first + most * width)
            self.edges = first + width * np.arange(int((last - first) / width + 1e-9) + 1)
        elif method == 3:
            self.edges = self._edges("population bins", file.whole("count of population bins", 2, most))
        self.length_controls, self.lengths = dict[tuple[int, int], Controls](), np.zeros((0, 6))
        """The first are by the fleet's number and the part of its catch."""
        if flag := file.whole("length data flag", 0, 2):
            self.length_controls = self._length_controls(by_part=flag == 2)
            self.length_bins = self._edges("length bins", file.whole("count of length bins", 1, most))
            columns = [*self._dated, ("sex", 0, 3), ("part", 0, 2)]
            self.lengths = file.rows("length compositions", 6 + self.sexes * len(self.length_bins), columns)
        self.edges = self.length_bins if method == 1 else self.edges.round(9)
        if len(self.edges) < 2:
            raise file.fail("population bins", "there are under two")

    def _ages(self, file: WordStream) -> None:
        """Read the age bins, the ageing error, the age compositions and the mean sizes at age."""
        self.age_bins = self._edges("age bins", file.whole("count of age bins", 0, LIMITS["classes"]))
        self.ageing, self.age_controls, self.range_method = np.zeros((0, 2, self.oldest + 1)), [], 1
        self.ages, self.sizes_at_age, width = np.zeros((0, 9)), np.zeros((0, 7)), self.sexes * len(self.age_bins)
        if width:
            keys = file.whole("count of ageing keys", 0, 1000)
            self.ageing = file.numbers("ageing keys", keys * 2 * (self.oldest + 1)).reshape(keys, 2, self.oldest + 1)
            self.age_controls, self.range_method = (
                [self._controls("ages") for _ in self.fleets],
                file.whole("length range method", 1, 3),
            )
            columns = [*self._dated, ("sex", 0, 3), ("part", 0, 2), ("ageing key", 1, keys)]
            self.ages = file.rows("age compositions", 9 + width, columns)
        if file.whole("size at age flag", 0, 100):
            columns = [*self._dated, ("sex", 0, 3), ("part", 0, 2), ("ageing key", -len(self.ageing), len(self.ageing))]
            self.sizes_at_age = file.rows("mean size at age", 7 + 2 * width, columns)
