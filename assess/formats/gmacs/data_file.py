"""The layout of GMACS's data file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.formats.word_stream import Findings, WordStream
from assess.limits import LIMITS

FILE_LIMIT = "bytes in a GMACS file"
MALE, FEMALE = 1, 2
MATURE, IMMATURE = 1, 2
TOTAL, RETAINED, DISCARDED = 0, 1, 2
BIOMASS = 1
_ANY = {"undetermined": 0, "all": 0}
_WORDS = {
    "part": {"total": TOTAL, "retained": RETAINED, "discard": DISCARDED, "discarded": DISCARDED},
    "unit": {"biomass": BIOMASS, "abundance": 2},
    "kind": {"sel": 1, "sel+ret": 2},
    "sex": {"male": MALE, "males": MALE, "female": FEMALE, "females": FEMALE, **_ANY},
    "maturity": {"mature": MATURE, "immature": IMMATURE, **_ANY},
    "shell": {"new_shell": 1, "old_shell": 2, **_ANY},
}


class CatchRow(NamedTuple):
    """One year's catch in a series. A sex of 0 stands for both."""

    year: int
    season: int
    fleet: int
    sex: int
    value: float
    cv: float
    part: int
    unit: int
    multiplier: float
    effort: float
    discard_mortality: float


class IndexRow(NamedTuple):
    """One value of an index. Its `series` has the catchability, and its `variance` number the extra CV."""

    variance: int
    year: int
    season: int
    fleet: int
    sex: int
    maturity: int
    value: float
    cv: float
    unit: int
    time: float
    series: int


class SizeRow(NamedTuple):
    """One sample of sizes."""

    year: int
    season: int
    fleet: int
    sex: int
    part: int
    shell: int
    maturity: int
    sample_size: float
    values: np.ndarray


class DataFile:
    """The contents of a GMACS data file. Fleets, sexes, seasons and series are counted from 1, as there."""

    def __init__(self, path: Path, findings: Findings, version: int) -> None:
        self.file = file = WordStream(path, findings, FILE_LIMIT)
        self._refuse = findings.refuse
        self.is_recent = version > 34
        """Whether the file has the two flags that came after 2.20.34."""
        self._dimensions(file)
        self.catches = self._catches(file, version)
        self._indices(file)
        self.size_tables = self._size_tables(file)
        self._growth_data(file)
        findings.stop(version > 34 and file.whole("the flag for male maturity data", 0, 9), "male maturity data")
        file.whole("environmental format", 0, 1)
        findings.stop(file.whole("count of environmental variables", 0, 1000), "environmental variables")
        file.end(9999)

    @property
    def observations(self) -> list[IndexRow | SizeRow]:
        """Return the rows of all the indices and compositions."""
        return [*self.indices, *(row for table in self.size_tables for row in table)]

    def _dimensions(self, file: WordStream) -> None:
        """Read the years, seasons, groups of crab, size classes and fleets."""
        first = file.whole("first year", 0, 9000)
        self.years = np.arange(first, file.whole("last year", first + 1, first + LIMITS["years"] - 2) + 1)
        self.seasons, count = file.whole("seasons", 1, 52), file.whole("fleets", 1, LIMITS["fleets and surveys"])
        self.sexes, self.shells, self.maturities = (
            file.whole(what, 1, 2) for what in ("sexes", "shell conditions", "maturity states")
        )
        self._refuse(self.shells == self.maturities == 2, "two shell conditions with two maturity states")
        self.n_classes = file.whole("size classes", 2, LIMITS["classes"])
        self.recruitment_season, self.growth_season, self.mating_season, _ = (
            file.whole(f"the season of {what}", 1, self.seasons)
            for what in ("recruitment", "growth", "mature biomass", "reported numbers")
        )
        self.classes_in_use = [file.whole("classes of a sex", 2, self.n_classes) for _ in range(self.sexes)]
        self.edges = file.numbers("edges of the size classes", self.n_classes + 1, 0)
        if np.any(np.diff(self.edges) <= 0):
            raise file.fail("edges of the size classes", "they do not increase")
        rows = len(self.years) if file.whole("the form of M's shares", 1, 2) == 2 else 1
        self.m_shares = np.array([self._shares(file) for _ in range(rows)])
        self.fleets = [file.word("the fleets' names") for _ in range(count)]
        types = [file.code("season type", (0, 1)) for _ in range(self.seasons)]
        self.is_instantaneous = np.equal(types, 0)

    def _shares(self, file: WordStream) -> np.ndarray:
        """Read one year's shares of M by season."""
        shares = file.numbers("shares of M by season", self.seasons, -0.5, 1.01)
        if abs(shares.sum() - 1) > 0.01:
            raise file.fail("shares of M by season", f"they sum to {shares.sum():g}, and not to 1")
        return shares

    def _whole(self, what: str, name: str) -> int:
        """Read the whole number of a row that has this `name`, such as its fleet."""
        most = {"season": self.seasons, "fleet": len(self.fleets), "year": 9999, "series": 1000, "variance": 1000}
        least = int(name in ("season", "fleet", "unit", "kind", "series", "variance"))
        return self.file.whole(f"{what}: {name}", least, most.get(name, self.sexes if name == "sex" else 2))

    def _row(self, what: str, names: str, given: dict[str, int] | None = None) -> dict[str, float]:
        """Read the values of a row by their `names`, and add any that are `given` for its whole table."""
        numbers = ("value", "cv", "multiplier", "effort", "discard_mortality", "time", "sample_size")
        began_line = self.file.fresh_line()
        row = {
            name: self.file.number(f"{what}: {name}", 0) if name in numbers else self._whole(what, name)
            for name in names.split()
        }
        if "sample_size" not in row:
            self.file.note_row(what, began_line)
        return (given or {}) | row

    def _heading(self, what: str, names: str) -> dict[str, int]:
        """Read the words that head a table, and return their codes."""
        codes = {}
        for name in names.split():
            words = _WORDS.get(name) or {fleet.lower(): number for number, fleet in enumerate(self.fleets, 1)}
            if (word := self.file.word(f"{what}: {name}")).lower() not in words:
                raise self.file.fail(f"{what}: {name}", f"found '{word[:30]}', but need one of {', '.join(words)}")
            codes[name] = words[word.lower()]
        return codes

    def _count(self, what: str) -> int:
        """Read a count of rows or of tables."""
        return self.file.whole(f"{what}: count", 0, 100_000)

    def _catches(self, file: WordStream, version: int) -> list[list[CatchRow]]:
        """Read each series of catch."""
        what, has_headings = "catch", file.whole("the format of the catch", 0, 1)
        self._refuse(version > 34 and file.whole("the method for effort", 0, 9), "the newer method for effort")
        count = self._count(what)
        if not has_headings:
            names = " ".join(CatchRow._fields)
            tables = [[self._row(what, names) for _ in range(n)] for n in [self._count(what) for _ in range(count)]]
        else:
            tables = []
            for _ in range(count):
                heading = self._heading(what, "unit part fleet sex maturity shell")
                names = "year season value cv multiplier effort discard_mortality"
                tables.append([self._row(what, names, heading) for _ in range(self._count(what))])
        return [[CatchRow._make(row[name] for name in CatchRow._fields) for row in table] for table in tables]

    def _indices(self, file: WordStream) -> None:
        """Read the rows of all the indices, and whether each series is of the retained crab."""
        what, has_headings = "index", file.whole("the format of the indices", 0, 1)
        count, rows = self._count(what), []
        if not has_headings:
            kinds = [self._whole(what, "kind") for _ in range(count)]
            rows = [self._row(what, " ".join(IndexRow._fields)) for _ in range(self._count(what))]
            file.end(999)
        else:
            kinds = []
            for series in range(1, count + 1):
                heading = self._heading(what, "unit kind fleet sex maturity shell") | {"series": series}
                self._refuse(heading["shell"] and self.shells > 1, "an index of one shell condition")
                names = "variance year season value cv unit time"
                rows += [self._row(what, names, heading) for _ in range(self._count(what))]
                kinds.append(heading["kind"])
        self.indices = [IndexRow._make(row[name] for name in IndexRow._fields) for row in rows]
        self.is_retained = [kind == 2 for kind in kinds]
        if any(max(row.series, row.variance) > count for row in self.indices):
            raise file.fail(what, f"a row has a series or a variance number above the {count} that there are")

    def _size_tables(self, file: WordStream) -> list[list[SizeRow]]:
        """Read each table of size compositions."""
        what, has_headings = "size composition", file.whole("the format of the size compositions", 0, 1)
        count = self._count(what)

        def table(rows: int, bins: int, names: str, heading: dict[str, int] | None = None) -> list[SizeRow]:
            samples = [(self._row(what, names, heading), file.numbers(what, bins, 0)) for _ in range(rows)]
            return [
                SizeRow._make([*(row[name] for name in SizeRow._fields[:-1]), values[: self.n_classes]])
                for row, values in samples
            ]

        if not has_headings:
            rows = [self._count(what) for _ in range(count)]
            bins = [file.whole(f"{what}: bins", 1, self.n_classes) for _ in range(count)]
            return [table(*shape, " ".join(SizeRow._fields[:-1])) for shape in zip(rows, bins)]
        tables = []
        for _ in range(count):
            heading = self._heading(what, "part fleet sex maturity shell")
            shape = self._count(what), file.whole(f"{what}: bins", 1, LIMITS["classes"])
            tables.append(table(*shape, "year season sample_size", heading))
        return tables

    def _growth_data(self, file: WordStream) -> None:
        """Read the increments (size, sex, increment, CV), or the tags.

        A tag's row is release, sex, recapture, years at liberty, growth period, fleet, year of recapture and count.
        """
        self.growth_data_type = file.whole("the type of growth data", 0, 4)
        width = 4 if self.growth_data_type in (1, 4) else 8
        self.growth_data = file.numbers("growth data", width * self._count("growth data")).reshape(-1, width)
