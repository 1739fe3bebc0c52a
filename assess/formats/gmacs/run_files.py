"""GMACS's small files: gmacs.dat, which names the others; the projection file; and the file of parameter values."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.gmacs.data_file import FILE_LIMIT, DataFile
from assess.formats.text import file_named, read_text
from assess.formats.word_stream import Findings, WordStream
from assess.model.spec.document import Years

MAIN_FILE = "gmacs.dat"
_HEADING = re.compile(r"#\s*(\w+)(?:\[\d+\])?:\s*$")


class MainFile(NamedTuple):
    """What gmacs.dat says."""

    data: Path
    control: Path
    projection: Path
    stock: str
    last_phase: int


def read_main_file(path: Path, findings: Findings) -> MainFile:
    """Read gmacs.dat. Versions differ in their jitter flags, so its last settings are found from the end."""
    file = WordStream(path, findings, FILE_LIMIT)
    names = [file.word(f"the name of the {what} file") for what in ("data", "control", "projection")]
    stock = [file.word(what) for what in ("weight unit", "number unit", "stock name")][-1]
    settings = file.end(9999, at_once=False)
    if len(settings) not in (13, 14) or not all(re.fullmatch(r"-?\d+", word) for word in settings[-6:]):
        raise file.fail("the settings", f"there are {len(settings)} after the stock's name, and not 13 or 14 numbers")
    findings.refuse(int(settings[-6]), "years to peel in gmacs.dat (use `diagnose --retro`)")
    paths = [file_named(path.parent, name) for name in names]
    for name in (name for name, found in zip(names, paths) if found is None):
        raise InputError(
            f"{path}: it names the file {name}, which is not beside it. Put it there, or correct the name."
        )
    return MainFile._make([*paths, stock.replace("_", " "), int(settings[-5])])


class Projection(NamedTuple):
    """The settings of the reference points and the OFL."""

    is_held: list[bool]
    recruitment_years: Years
    f_years: Years
    mortality_years: Years
    season_years: Years
    growth_year: int
    selectivity_years: Years
    target: float
    tier: int
    alpha: float
    beta: float
    gamma: float
    buffer: float


def read_projection(path: Path, findings: Findings, data: DataFile) -> Projection:
    """Read the start of the projection file.

    A year of 0 is the model's last. Where it opens one of the first three pairs, it is the model's first.
    """
    file, (first, last) = WordStream(path, findings, FILE_LIMIT), data.years[[0, -1]].tolist()

    def year(what: str, otherwise: int) -> int:
        if (value := file.whole(what, 0, last + 1) or otherwise) < first:
            raise file.fail(what, f"{value} is before the model's first year")
        return min(value, last)

    def years(what: str, otherwise: int) -> Years:
        pair = year(f"years of {what}", otherwise), year(f"years of {what}", last)
        if pair[0] > pair[1]:
            raise file.fail(f"years of {what}", "they end before they start")
        return pair

    file.whole("MSY flag", 0, 1)
    is_held = [bool(file.whole("which fleets are held", 0, 1)) for _ in data.fleets]
    recruitment, _, f = (years(what, first) for what in ("recruitment", "the sex ratio", "F"))
    return Projection._make(
        [
            *(is_held, recruitment, f, years("M", last), years("the seasons", last)),
            *(year("year of growth", last), years("selectivity", last)),
            *(file.number("target share of B0", 0, 1), file.whole("tier", 1, 5)),
            *(file.number(what, 0, 10) for what in ("alpha", "beta", "gamma", "ABC buffer")),
        ]
    )


class Estimates:
    """The values in a par or pin file, under the names of their vectors."""

    def __init__(self, path: Path) -> None:
        self.path, self._rows = path, dict[str, list[list[float]]]()
        row: list[float] = []
        for number, line in enumerate(read_text(path, FILE_LIMIT).splitlines(), 1):
            if heading := _HEADING.match(line.strip()):
                row = []
                self._rows.setdefault(heading[1].replace("theta", "T_pars_est"), []).append(row)
                continue
            try:
                row += [float(word) for word in line.partition("#")[0].split()]
            except ValueError:
                raise InputError(f"{path}: line {number} is not all numbers. Correct it, or remove the file.") from None

    def of(self, name: str, count: int, row: int | None = None) -> np.ndarray:
        """Return the `count` values of a vector, or of one `row` of it. An empty vector holds one dummy zero."""
        rows = self._rows.get(name, [])
        values = np.array(sum(rows if row is None else rows[row : row + 1], []))
        if count and (len(values) != count or not np.isfinite(values).all()):
            raise InputError(
                f"{self.path}: it has {len(values)} values of {name}, and the model has {count}. It seems to be of "
                "another model, or cut short. Remove it to start from the control file's values."
            )
        return values[:count]


def estimates_beside(path: Path) -> Estimates | None:
    """Return the values of gmacs.par, or else of gmacs.pin, if either lies beside gmacs.dat."""
    found = file_named(path.parent, "gmacs.par") or file_named(path.parent, "gmacs.pin")
    return None if found is None else Estimates(found)
