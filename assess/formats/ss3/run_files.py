"""SS3's small files: the starter, the forecast, the empirical weights and the estimates."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, spans
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.stream import LARGE_FILE, SMALL_FILE, Findings, WordStream
from assess.formats.text import file_named, read_text
from assess.formats.word_stream import words_in


def _in_any_case(folder: Path, name: str) -> Path | None:
    """Return the file that Windows would find under this name, which may have backslashes and be in another case."""
    *folders, last = PureWindowsPath(name).parts or ("",)
    if (path := folder / name.replace("\\", "/")).is_file():
        return path
    for step in folders:
        alike = [child for child in folder.iterdir() if child.name.lower() == step.lower()] if folder.is_dir() else []
        folder = next(iter(alike), folder / step)
    return file_named(folder, last)


def beside(starter: Path, *names: str) -> Path:
    """Return the first of these files that the starter's folder has. For a starter.ss_new, `_new` files come first."""
    wanted = list(names)
    if starter.suffix == ".ss_new":
        wanted = [name + "_new" for name in names] + wanted
    for name in wanted:
        with suppress(OSError):  # a name may be too long for the system
            if path := _in_any_case(starter.parent, name):
                return path
    raise InputError(f"{starter}: it needs {names[0][:100]}, which is not in its folder. Put it there.")


class Scales(NamedTuple):
    """The codes of starter.ss that bear only on the benchmarks and the forecast."""

    summary_age: int
    depletion_basis: int
    spr_basis: float
    f_units: int
    f_basis: float
    curve_flag: bool


class Starter(NamedTuple):
    """The settings of starter.ss that yearclass uses, with the paths of the data and control files."""

    data: Path
    control: Path
    from_par: bool
    priors_on_fixed: bool
    last_phase: int
    peel: int
    f_ages: tuple[int, int] | None
    scales: Scales


def read_starter(path: Path, findings: Findings) -> Starter:
    """Read starter.ss, and find the data and control files that it names."""
    file = WordStream(path, findings)
    names = file.word("the data file"), file.word("the control file")
    from_par = file.whole("start from the par file", 0, 1)
    file.whole("display", 0, 2)
    if file.whole("report detail", 0, 3) == 3:
        while file.number("report items") != -999:
            pass
    file.numbers("checkup, trace and cumulative report", 3, 0, 4)
    priors_on_fixed = file.whole("priors on fixed parameters", 0, 1)
    file.whole("soft bounds", 0, 1)
    file.whole("bootstraps", 0)
    last_phase = file.whole("last phase")
    file.numbers("burn-in and thinning", 2, 0)
    file.number("jitter", 0, 1)
    file.numbers("report years", 2)
    file.numbers("more report years", file.whole("count of report years", 0, 1000))
    file.number("tolerance", 0, 1)
    peel = -file.whole("retrospective year", -1000, 0)
    summary_age = file.whole("summary age", 0, 1000)
    depletion_basis, _, spr_basis = file.numbers("depletion and SPR bases", 3).tolist()
    f_units = file.whole("F units", 0, 5)
    f_ages = (file.whole("F ages", -1000, 1000), file.whole("F ages", -1000, 1000)) if f_units >= 4 else None
    findings.stop(
        [word for _, word in words_in(file.text)][-1] == "999",
        "files of SS 3.24 or earlier (SS3's program ss_trans converts them)",
    )
    f_basis, _, _, _, curve_flag = (*map(_code, file.end(3.3, at_once=False)), *[0.0] * 5)[:5]
    # SS3 writes a model out again under names of its own, and leaves the old ones in the starter.
    echoes = [("data_echo.ss_new", "data.ss_new"), ("control.ss_new",)] if path.suffix == ".ss_new" else [(), ()]
    data, control = (beside(path, *echo_names, name) for name, echo_names in zip(names, echoes))
    return Starter(
        data=data,
        control=control,
        from_par=bool(from_par),
        priors_on_fixed=bool(priors_on_fixed),
        last_phase=last_phase,
        peel=peel,
        f_ages=f_ages,
        scales=Scales(summary_age, int(depletion_basis) % 10, spr_basis, f_units, f_basis, curve_flag == 1),
    )


def _code(word: str) -> float:
    """Return an option that the fit does not need. Anything but a plain number counts as 0."""
    return float(word) if re.fullmatch(r"\d{1,9}(\.\d*)?", word) else 0.0


class ForecastFile(NamedTuple):
    """The settings of forecast.ss that bear on the fit, or on what it reports."""

    spr_target: float
    years: int
    """The count of forecast years. Option -1 gives none, and so turns off the deviations after the main ones."""
    recruitment_rule: int
    multiplier: float


def read_forecast(path: Path, findings: Findings) -> ForecastFile:
    """Read the SPR target, the count of forecast years and the rule for their recruitment from forecast.ss."""
    file = WordStream(path, findings)
    benchmarks = file.whole("benchmarks", 0, 3)
    if file.whole("MSY basis", 0, 5) == 5:
        findings.refuse(True, "MSY basis 5 (maximum economic yield)")
        return ForecastFile(spr_target=0.0, years=1, recruitment_rule=0, multiplier=1.0)
    target = file.number("SPR target", 0, 1)
    file.numbers("biomass target", 1 + (benchmarks == 3), -1, 1)
    for _ in range(10):
        file.whole("benchmark years")
    file.whole("relative F basis", 0, 2)
    if (option := file.whole("forecast option", -1, 5)) <= 0:
        return ForecastFile(spr_target=target, years=option + 1, recruitment_rule=0, multiplier=1.0)
    years = file.whole("forecast years", 0, 1000)
    file.number("F multiplier")
    if file.whole("forecast basis years") == -12345:
        file.rows("forecast basis years", 4)
    else:
        file.numbers("forecast basis years", 6 if findings.layout > 4 else 5)
    file.whole("control rule", 0, 4)
    file.number("upper threshold")
    file.numbers("lower threshold", int(file.number("lower threshold") < 0))
    if file.number("buffer") < 0:
        while file.numbers("buffers", 2)[0] >= 0:
            pass
    file.numbers("loop controls", 2, 0, 3)
    rule, multiplier = file.whole("recruitment rule", -1, 4), file.number("recruitment multiplier")
    file.end(999, at_once=False)
    return ForecastFile(spr_target=target, years=max(years, 1), recruitment_rule=rule, multiplier=multiplier)


class Weights:
    """The empirical weights at age of wtatage.ss.

    Fleet 0 is the stock at the start of the year, and -2 is maturity times fecundity.
    """

    def __init__(self, path: Path, findings: Findings, data: DataFile) -> None:
        years, sexes, oldest = data.years, data.sexes, data.oldest
        file, self._shape = WordStream(path, findings, LARGE_FILE), (len(years), sexes, oldest + 1)
        self.path, self._years, self._note, last = path, years, findings.note, file.whole("the oldest age", 0, 1000)
        columns = [("year", -9998, 9999), ("season", -12, 12), ("sex", 1, 2), None, None, ("fleet", -2, 1000)]
        rows = file.rows("weights at age", 7 + last, columns)
        foreign = (np.abs(rows[:, [1, 3, 4]]) > [data.seasons, 1, 1]).any(axis=1) | (rows[:, 2] > sexes)
        lines = spans(file.row_lines["weights at age"][foreign].tolist())
        findings.note(lines, f"{path.name}: line {lines} is of a season, sex or pattern that the model lacks.")
        self._rows = np.column_stack([rows[:, :6], rows[:, 6 + np.minimum(np.arange(oldest + 1), last)]])[~foreign]

    def of(self, fleet: int, later: int = 0, season: int = 0) -> np.ndarray:
        """Return a fleet's weights [year, sex, age] in a season, with so many `later` years, from the rows in order.

        A row with a negative year serves from that year on, and one with a negative season serves all later fleets
        too. If a fleet has no negative year, its last one is carried forward.
        """
        rows, years = self._rows, self._years[0] + np.arange(len(self._years) + later)
        values = np.full((len(years), *self._shape[1:]), np.nan)
        rows = rows[np.maximum(np.abs(rows[:, 1]), 1) == season + 1]
        rows = rows[(rows[:, 5] == fleet) | ((rows[:, 1] < 0) & (rows[:, 5] < fleet))]
        carried = rows[:, 0].max() if len(rows) and rows[:, 0].min() > 0 else np.inf
        self._note(
            carried < self._years[-1], f"{self.path.name}: the weights of {carried:g} serve the later years too."
        )
        for year, _, sex, _, _, _, *weights in rows:
            first = max(abs(year), years[0])
            values[years >= first if year < 0 or year == carried else years == first, int(sex) - 1] = weights
        values = values[:, :1] if fleet == -2 else values
        if not np.all(values >= 0):
            year = years[np.argmin((values >= 0).all(axis=(1, 2)))]
            raise InputError(f"{self.path}: fleet {fleet} has no usable weights for {year}. Add a row for each sex.")
        return values


class Estimates:
    """A par file's values, by the name of their group."""

    def __init__(self, path: Path) -> None:
        self.path, self.groups, name = path, dict[str, list[float]](), ""
        for number, line in enumerate(read_text(path, SMALL_FILE).split("\n"), 1):
            if heading := re.match(r"#\s*(\w+)(\[\d+\])?:", line):
                name = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}.get(heading[1], heading[1])
            else:
                try:
                    self.groups.setdefault(name, []).extend(map(float, line.partition("#")[0].split()))
                except ValueError:
                    raise InputError(
                        f"{path}: line {number} is not all numbers. Use the file that SS3 wrote."
                    ) from None

    def of(self, name: str, count: int, or_more: bool = False) -> np.ndarray:
        """Return the `count` values of the group `name`. Refuse a group that has fewer, or more unless `or_more`."""
        values = np.array(self.groups.get(name, []))
        if len(values) < count or (len(values) > count and not or_more) or not np.isfinite(values).all():
            raise InputError(
                f"{self.path}: {name} has {len(values)} values, but the control file needs {count} numbers. "
                "Use the par file of this model, or start from the control file."
            )
        return values[:count]
