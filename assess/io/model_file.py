"""A model file, with its tables read and checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from assess.errors import InputError
from assess.io import tables
from assess.io.functions import as_function
from assess.io.sheet import Sheet, read_sheet
from assess.io.units import UnitBook, check_magnitudes
from assess.model.axes import Axes, axes_of
from assess.model.build.series import CATCH_CV, SAMPLE_SIZE
from assess.model.document import Table, grid, validate
from assess.model.spec import SEXES, Composition, Fleet, Gear, Growth, Spec, Survey, Total

_FRACTIONS = {"maturity", "spawning_time", "spawning_time_f", "released", "discard_mortality"}
_WEIGHTS = {"weight", "yield_weight", "discard_weight"}


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__


def load_grid(source: Any, axes: Axes, name: str, folder: Path, notes: list[str]) -> tuple[Table, str]:
    """A grid, and its stated unit, from one number, a list by class, two such lists by sex, or a table."""
    most = 1.0 if name in _FRACTIONS else np.inf
    if not isinstance(source, int | float | list | np.ndarray):
        return tables.read_grid(read_sheet(source, folder, notes, [name]), axes, name, most)
    try:
        values = np.atleast_2d(np.asarray(source, dtype=float))
    except (ValueError, TypeError):
        values = np.zeros((0, 0))
    if values.ndim != 2 or values.shape[0] not in (1, axes.n_sexes) or values.shape[1] not in (1, axes.n_classes):
        raise InputError(
            f"give one number, a list of {axes.n_classes} (one for each class), such a list for each sex, or a table."
        )
    if not np.all((values >= 0) & (values <= most) & np.isfinite(values)):
        raise InputError(f"the values must lie between 0 and {most:g}. Correct them.")
    return grid(values[None]), ""


class _Loader:
    """Replaces each reference to a table with the table."""

    def __init__(self, spec: Spec, folder: Path, default_years: tuple[int, int] | None) -> None:
        self.folder, self.notes, self.units = folder, list(spec.notes), UnitBook(spec.units)
        self.read_any = False
        self.spec = spec if spec.years else spec.replace(years=self._catch_years(spec) or default_years)
        self.axes = axes_of(self.spec)

    def sheet(self, source: Any, *expected: str) -> Sheet:
        self.read_any = True
        return read_sheet(source, self.folder, self.notes, expected)

    def _catch_years(self, spec: Spec) -> tuple[int, int] | None:
        sources = [series.data for fleet in spec.fleets.values() for series in fleet.catch if series.data is not None]
        years = [int(year) for source in sources for year in tables.years_of(self.sheet(source))]
        return (min(years), max(years)) if years else None

    def grids(self, section: Any, where: str, *names: str) -> Any:
        loaded = {}
        for name in names:
            source = getattr(section, name)
            if source is not None and not isinstance(source, Table):
                with located(f"{where}.{name}"):
                    loaded[name], unit = load_grid(source, self.axes, name, self.folder, self.notes)
                if name in _WEIGHTS and not _rescaled(source):
                    self.units.record("weight", unit, f"{where}.{name}")
        return section.replace(**loaded)

    def totals(self, series: Total, where: str, kind: str) -> list[Total]:
        if series.cv is not None and series.cv >= tables.LARGEST_CV:
            raise InputError(f"{where}.cv: {series.cv:g} looks like a percentage. Write 20% as 0.2.")
        if series.data is None or isinstance(series.data, Table):
            return [series]
        with located(where):
            by_sex, unit = tables.read_totals(
                self.sheet(series.data), self.axes, kind, kind != "index" or series.offset > 0
            )
        if kind == "catch" and not _rescaled(series.data):
            self.units.record("catch" if series.unit == "weight" else "numbers", unit, where)
        stated = any(np.any(table["sd"] >= 0) for table in by_sex.values())
        if not (stated or series.cv or series.sd):
            self.notes.append(
                f"{where} has no CV: " + (f"{CATCH_CV} is assumed." if kind == "catch" else "its SD is estimated.")
            )
        if -1 in by_sex:
            return [series.replace(data=by_sex[-1])]
        chosen = [
            series.replace(data=table, sex=SEXES[sex])
            for sex, table in by_sex.items()
            if series.sex in (None, SEXES[sex])
        ]
        if not chosen or (len(chosen) > 1 and (kind != "catch" or series.name)):
            raise InputError(f"{where}: choose a sex that the table has, with `sex`.")
        return chosen

    def composition(self, series: Composition, where: str) -> Composition:
        series = series.replace(by=series.by or self.axes.kind)
        if series.data is None or isinstance(series.data, Table):
            return series
        with located(where):
            data, ends, plus = tables.read_composition(self.sheet(series.data), self.axes, str(series.by))
        amounts, size, labels = data["proportions"], data["sample_size"], self.axes.labels(series.by)
        if series.by_sex is False:
            amounts = amounts.sum(axis=1, keepdims=True)
        elif series.by_sex and amounts.shape[1] == 1:
            raise InputError(f"{where}: `by_sex` is set, but the table has no `sex` column. Add one.")
        plus = plus if series.plus is None else series.plus
        if series.classes is None and ends != (labels[0], labels[-1]):
            later = (
                ""
                if ends[1] == labels[-1]
                else ", the last with all later classes"
                if plus
                else ", the last without later classes"
            )
            self.notes.append(f"{where} covers classes {ends[0]:g} to {ends[1]:g} only{later}.")
        first, last = series.classes or ends
        if first < ends[0] or last > ends[1]:
            raise InputError(
                f"{where}.classes: the table has only {ends[0]:g} to {ends[1]:g}. Add columns, or narrow the range."
            )
        if plus:
            amounts[..., labels == last] += amounts[..., labels > last].sum(axis=-1, keepdims=True)
            amounts[..., labels > last] *= 0
        if series.sample_size == "counts":
            size = amounts.sum(axis=(1, 2))
            if np.nanmax(size) < 1.5:
                raise InputError(f"{where}.sample_size: the table holds proportions, not counts. Give a number.")
        elif series.sample_size is not None:
            size = np.full(len(size), np.nan)
        elif np.isnan(size).all() and series.likelihood != "logistic_normal":
            self.notes.append(
                f"{where} has no sample size: {SAMPLE_SIZE:g} is assumed. Set `sample_size`, or use --francis."
            )
        data = Table("composition", proportions=amounts, sample_size=size)
        return series.replace(
            data=data, classes=(first, last), plus=bool(plus and last < labels[-1]), by_sex=amounts.shape[1] == 2
        )

    def gear(self, gear: Gear, where: str) -> Any:
        def curves(key: str) -> list:
            with located(f"{where}.{key}"):
                return [block.replace(form=as_function(block.form, self.folder)) for block in getattr(gear, key)]

        compositions = [self.composition(series, f"{where}.composition") for series in gear.composition]
        gear = self.grids(gear, where, "weight").replace(
            selectivity=curves("selectivity"),
            composition=[s.replace(likelihood=as_function(s.likelihood, self.folder)) for s in compositions],
        )
        if isinstance(gear, Survey):
            return gear.replace(index=gear.index and self.totals(gear.index, f"{where}.index", "index")[0])
        assert isinstance(gear, Fleet)
        return self.grids(gear, where, "released", "discard_mortality", "discard_weight").replace(
            retention=curves("retention"),
            catch=[one for series in gear.catch for one in self.totals(series, f"{where}.catch", "catch")],
            effort=gear.effort and self.totals(gear.effort, f"{where}.effort", "effort")[0],
        )

    def growth(self, growth: Growth) -> Growth:
        if _unread(growth.increments):
            sheet = self.sheet(growth.increments, "increment")
            records = tables.read_records(sheet, {"size": ("length",), "increment": ()})
            sheet.refuse(
                records["increment"] == 0,
                sheet.require("increment"),
                "a gamma increment cannot be zero. Use half the precision of measurement.",
            )
            growth = growth.replace(increments=records)
        if _unread(growth.tags):
            sheet = self.sheet(growth.tags, "years_at_liberty")
            names = {
                "release": ("release_bin", "release_size"),
                "recapture": ("recapture_bin", "recapture_size"),
                "years_at_liberty": (),
                "count": (),
            }
            records = tables.read_records(sheet, names, optional=("count",))
            edges, liberty = self.axes.labels("size"), records["years_at_liberty"]
            release, recapture = (np.searchsorted(edges, records[key], "right") for key in ("release", "recapture"))
            sheet.refuse(
                release == 0,
                sheet.require("release", *names["release"]),
                "{} is below the model's first bin. Remove the row.",
            )
            sheet.refuse(
                recapture < release,
                sheet.require("recapture", *names["recapture"]),
                "{} is a smaller bin than at release. Correct or remove the row.",
            )
            sheet.refuse(
                ~np.isin(liberty, np.arange(1, 51)),
                sheet.require("years_at_liberty"),
                "{} is not a whole number from 1 to 50. Round it, or remove the row.",
            )
            growth = growth.replace(tags=Table("records", **{"count": np.ones(len(liberty)), **records.columns}))
        return growth

    def load(self) -> Spec:
        spec = self.spec
        if spec.biology.natural_mortality is None:
            raise InputError("biology.natural_mortality: this key is required. Give a number or a table.")
        names = (
            "natural_mortality",
            "weight",
            "maturity",
            "fecundity",
            "yield_weight",
            "spawning_time",
            "spawning_time_f",
        )
        recruitment, ageing = self.grids(spec.recruitment, "recruitment", "sd_by_year"), spec.ageing_error
        if recruitment.sd_by_year and recruitment.sd_by_year["values"].shape[1:] != (1, 1):
            raise InputError("recruitment.sd_by_year: give a table with the columns `year` and `value`.")
        if _unread(recruitment.pre_model_sizes):
            early = tables.read_records(
                self.sheet(recruitment.pre_model_sizes), {"size": ("length",), "share": ("proportion",)}
            )
            recruitment = recruitment.replace(pre_model_sizes=early)
        if ageing and _unread(ageing.matrix):
            ageing = ageing.replace(matrix=tables.read_ageing_matrix(self.sheet(ageing.matrix, "true_age"), self.axes))
        spec = spec.replace(
            biology=self.grids(spec.biology, "biology", *names),
            recruitment=recruitment,
            ageing_error=ageing,
            growth=spec.growth and self.growth(spec.growth),
            fleets={name: self.gear(fleet, f"fleets.{name}") for name, fleet in spec.fleets.items()},
            surveys={name: self.gear(survey, f"surveys.{name}") for name, survey in spec.surveys.items()},
        )
        spec = spec.replace(units=self.units.units(), notes=list(dict.fromkeys(self.notes)))
        if self.read_any:
            check_magnitudes(spec)
        return spec


def _unread(source: Any) -> bool:
    return source is not None and not isinstance(source, Table)


def _rescaled(source: Any) -> bool:
    return isinstance(source, dict) and "scale" in source


def load_spec(
    content: dict[str, Any], folder: Path, where: object, default_years: tuple[int, int] | None = None
) -> Spec:
    """Validate the content of a model file, and read the tables that it names from `folder`."""
    spec = validate(Spec, content, str(where))
    with located(where):
        return _Loader(spec, folder, default_years).load()
