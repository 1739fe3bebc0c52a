"""The data series of a model file: catches, indices, effort and compositions, with their tables read."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from assess.errors import InputError, located
from assess.formats.model_file.functions import as_function
from assess.formats.model_file.units import UnitBook
from assess.formats.tables import grids
from assess.formats.tables.cell_tables import read_cells
from assess.formats.tables.composition_tables import VALUES, AtClass, read_composition
from assess.formats.tables.length_tables import read_ages_at_size, read_size_at_age
from assess.formats.tables.melt import has_classes, melt, sums_the_classes
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.formats.tables.unit_names import counted_by, size_unit_of
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.surveys import SurveyKeys
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.composition_series import (
    SAMPLE_SIZE,
    SAMPLE_SIZE_REMEDY,
    CompositionKeys,
    ConditionalKeys,
)
from assess.model.observations.coverage import in_bins
from assess.model.observations.mean_sizes import MeanSizeKeys
from assess.model.observations.total_series import CATCH_CV, TotalKeys
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES, Source, Table
from assess.model.spec.model_keys import Spec

MOST_SURVEY_ONLY_YEARS = 4
"""Surveys may run this far beyond the catch. A later year is more likely a slip of the keyboard."""
S = TypeVar("S", TotalKeys, CompositionKeys)
G = TypeVar("G", FleetKeys, SurveyKeys)
P = TypeVar("P", TotalKeys, AtAgeKeys)
_COLUMNS = {
    "catch": ("catch", "landings", "yield", "discards"),
    "index": ("index", "cpue"),
    "effort": ("effort",),
    "ratio": ("value", "mean", "share"),
}


def unread(source: Source) -> bool:
    """Return whether `source` refers to a table that has not been read yet."""
    return source is not None and not isinstance(source, Table)


def has_option(source: Source, name: str) -> bool:
    """Return whether a reference to a table sets the option `name`, such as `scale` or `trim`."""
    return isinstance(source, dict) and bool(source.get(name))


def _of_group(source: Source, name: str) -> Source:
    """Return the reference to one group's rows in the table of a joint composition."""
    options = source if isinstance(source, dict) else {"file": source}
    return options | {"where": options.get("where", {}) | {"group": name}}


def _years_in(source: Source, folder: Path, names: tuple[str, ...]) -> tuple[set[int], set[int]]:
    """Return the years that a table lists, and those that have a value. A composition has no `names` of totals."""
    sheet = replace(read_sheet(source, folder, Reading(), names), signed=True)
    by_class = not names or has_classes(sheet, names)
    entries = melt(sheet, VALUES if by_class else names, classes=by_class)[1]
    entries = entries.select(entries.year >= 0)
    return set(entries.year.tolist()), set(entries.year[~np.isnan(entries.value)].tolist())


def with_years(spec: Spec, folder: Path, default: tuple[int, int] | None) -> Spec:
    """Return `spec` with its years: those of the catch tables, and any just after in which only surveys have data."""
    catches = [
        _years_in(series.data, folder, _names(series, "catch", fleet))
        for fleet in spec.fleets.values()
        for series in fleet.catch
        if unread(series.data)
    ]
    catches += [_years_in(s.data, folder, ()) for fleet in spec.fleets.values() for s in fleet.at_age if unread(s.data)]
    listed, caught = ({year for years_of_table in catches for year in years_of_table[k]} for k in (0, 1))
    if not caught:
        return spec.replace(years=spec.years or ((min(listed), max(listed)) if listed else default))
    first, last = spec.years or (min(listed), max(listed))
    surveyed = set()
    for survey in spec.surveys.values():
        for series in filter(None, (survey.index, *survey.composition, *survey.at_age)):
            if unread(series.data):
                reach = last if spec.years or has_option(series.data, "trim") else max(caught) + MOST_SURVEY_ONLY_YEARS
                names = _COLUMNS["index"] if series is survey.index else ()
                groups = series.groups if isinstance(series, CompositionKeys) else {}
                for source in [_of_group(series.data, name) for name in groups] or [series.data]:
                    surveyed |= {year for year in _years_in(source, folder, names)[1] if year <= reach}
    end = max(surveyed, default=last)
    # Within the listed years, a fleet's own `missing_catch` keeps its meaning.
    settled = last if any(fleet.missing_catch for fleet in spec.fleets.values()) else max(caught)
    survey_only = (settled + 1, end) if end > settled and end >= last else None
    return spec.replace(years=(first, max(last, end)), survey_only_years=spec.survey_only_years or survey_only)


def _names(series: TotalKeys, kind: str, gear: FleetKeys | SurveyKeys) -> tuple[str, ...]:
    """Return the names that a series' column may have. The first wins if the table has several."""
    discarding = kind == "catch" and isinstance(gear, FleetKeys) and gear.discards
    preferred = {"landed": ("landings",), "total": ()}.get(series.part, ("discards",)) if discarding else ()
    return tuple(dict.fromkeys((*preferred, *_COLUMNS[kind])))


def _gaps(composition: Table) -> np.ndarray:
    """Mark, as [year, class], the classes that are missing from a composition."""
    return np.isnan(composition.columns.get("counted_in", np.zeros(composition["proportions"][:, 0].shape)))


class SeriesLoader:
    """A loader that replaces each data series' reference to a table with the table itself."""

    def __init__(self, axes: Axes, folder: Path, reading: Reading, units: UnitBook) -> None:
        self.axes, self.folder, self.reading, self.units = axes, folder, reading, units
        self.to_model_size = partial(units.to_model_size, notes=reading.notes)

    def sheet(self, source: Source, *expected: str) -> Sheet:
        """Read a table that will give its measured sizes in the model's unit."""
        return replace(read_sheet(source, self.folder, self.reading, expected), to_model_size=self.to_model_size)

    def _counted_as(self, series: S, unit: str, where: str, otherwise: str | None = None) -> S:
        """Return `series` in weight or numbers, as its table states. A `unit` key that says otherwise is refused."""
        kind = counted_by(unit)
        if "unit" in series.model_fields_set:
            if kind and kind != series.unit.replace("ssb", "weight"):
                raise InputError(f'{where}: the table is in {unit}, but unit = "{series.unit}". Correct one of them.')
        elif (kind := kind or otherwise) and kind != series.unit:
            self.reading.notes.append(f"{where} is taken to be in {kind}. Set its `unit` if that is wrong.")
            return series.replace(unit=kind)
        return series

    def totals(
        self, series: TotalKeys, where: str, kind: str, gear: FleetKeys | SurveyKeys
    ) -> tuple[list[TotalKeys], list[CompositionKeys]]:
        """Read a yearly total, such as a catch or an index, and return a series for each sex and any composition.

        A table by age or size is summed over its classes. It gives the composition too, if the gear has none.
        """
        if series.cv is not None and series.cv >= grids.LARGEST_CV:
            raise InputError(f"{where}.cv: {series.cv:g} looks like a percentage. Write 20% as 0.2.")
        series = self._precision(series, where, by_class=False)
        if not unread(series.data):
            return [series], []
        source, ages = series.data, []
        with located(where):
            sheet = self.sheet(source, *_COLUMNS[kind])
            if sheet.options.add_up and kind not in ("catch", "effort"):
                raise InputError("`add_up` is for catch and effort. Give the table one row for each year or season.")
            if series.error == "normal":
                summed, (by_sex, unit) = False, grids.read_plain_totals(sheet, self.axes, _names(series, kind, gear))
            elif summed := kind in ("catch", "index") and has_classes(sheet, _COLUMNS[kind]):
                by_class = read_composition(sheet, self.axes, self.axes.kind, with_sd=True)
                (series, by_sex), unit = self._summed(series, by_class, kind), by_class.unit
            else:
                by_sex, unit = grids.read_totals(
                    sheet, self.axes, _names(series, kind, gear), kind != "index" or series.offset > 0
                )
                is_stated = "unit" in series.model_fields_set or counted_by(unit)
                if kind in ("catch", "index") and not is_stated and sums_the_classes(sheet, _names(series, kind, gear)):
                    raise InputError(
                        f"{sheet.label}: its yearly total is the sum of its classes, and so may be a number of fish. "
                        'Give the series unit = "numbers" or "weight", or remove the total to use the classes.'
                    )
        if summed and series.unit == "ssb":
            raise InputError(f"{where}: an index of SSB has one value a year. Choose a `column`, or change `unit`.")
        if kind != "effort" and (summed or kind == "index"):
            series = self._counted_as(series, unit, where, "numbers" if summed else None)
        compositions = [other for other in gear.composition if other.part == series.part]
        if summed and compositions:
            self._require_same_gaps(by_class, compositions, where)
            self.reading.notes.append(f"{where} is the sum over its table's classes.")
        elif summed:
            ages = [
                self._composition(
                    CompositionKeys(part=series.part).replace(unit=series.unit, by=self.axes.kind), by_class, where
                )
            ]
            self.reading.notes.append(f"{where} is the sum over its table's classes, which give the composition too.")
        absolute = (
            kind == "index" and gear.catchability and gear.catchability.fixed is True and not re.search("/| per ", unit)
        )
        if (kind == "catch" or absolute) and not has_option(source, "scale"):
            self.units.record("numbers" if series.unit == "numbers" else "catch", unit, where, self.reading.notes)
        if where.endswith(".mean_weight") and not has_option(source, "scale"):
            self.units.record("weight", unit, where, self.reading.notes)
        if where.endswith(".mean_length") and not has_option(source, "scale"):
            for column in (i for i in sheet.usage.columns if size_unit_of(sheet.units[i])):
                sheet.require_model_size_unit(column)
        return self._by_sex(series, by_sex, where, kind), ages

    def _precision(self, series: P, where: str, by_class: bool) -> P:
        """Return `series` with its tables of likelihood weights and of known variances read."""
        for name in ("weights", "variances"):
            if unread(source := getattr(series, name)):
                with located(f"{where}.{name}"):
                    values = read_cells(self.sheet(source, name), self.axes, name, by_class).values
                    if values.shape[1] > 1:
                        raise InputError("the table has two sexes. Choose one with `where`.")
                series = series.replace(**{name: Table("cells", values=values[:, 0])})
        return series

    def at_age(self, series: AtAgeKeys, where: str, is_catch: bool) -> list[AtAgeKeys]:
        """Read numbers at age as a series for each sex. A zero is left out, unless a whole year's catch is zero."""
        series = self._precision(series, where, by_class=True)
        if not unread(series.data):
            return [series]
        with located(where):
            numbers = read_cells(self.sheet(series.data), self.axes, "numbers")
            if counted_by(numbers.unit) == "weight":
                raise InputError(
                    f"the table is in {numbers.unit}, but this series is of numbers. Give numbers of fish."
                )
            classes, labels = series.classes or numbers.ends, self.axes.labels()
            inside, values = self.axes.within(classes, "classes"), numbers.values
        plus, older = numbers.plus if series.plus is None else series.plus, labels >= labels[inside][-1]
        if plus:
            pooled = values[..., older]
            values[..., older.argmax()] = np.where(np.isnan(pooled).all(axis=-1), np.nan, np.nansum(pooled, axis=-1))
        if np.any(values[..., ~inside & ~(older & plus)] > 0):
            self.reading.notes.append(f"{where} covers classes {labels[inside][0]:g} to {labels[inside][-1]:g} only.")
        values[..., ~inside] = np.nan
        closed = is_catch & (values[..., inside] == 0).all(axis=-1, keepdims=True)
        if (zeros := (values == 0) & ~closed).any():
            self.reading.notes.append(f"{where}: {zeros.sum()} zeros cannot be lognormal, and are left out.")
        if is_catch and not has_option(series.data, "scale"):
            self.units.record("numbers", numbers.unit, where, self.reading.notes)
        series, values = series.replace(classes=classes, plus=plus), np.where(zeros, np.nan, values)
        sexes = (
            [(0, series.sex)] if values.shape[1] == 1 else [p for p in enumerate(SEXES) if series.sex in (None, p[1])]
        )
        if len(sexes) > 1 and series.name:
            raise InputError(f"{where}: a named series needs one sex. Choose it with `sex`.")
        return [series.replace(data=Table("cells", values=values[:, i]), sex=sex) for i, sex in sexes]

    def _require_same_gaps(self, by_class: AtClass, compositions: list[CompositionKeys], where: str) -> None:
        """Refuse a summed total that lacks other classes than the gear's composition, which says what it covers."""
        if not (gaps := _gaps(by_class.data)).any():
            return
        other = next((series.data for series in compositions if series.by == self.axes.kind), None)
        differ = by_class.sampled & (True if other is None else (gaps != _gaps(other)).any(axis=1))
        if differ.any():
            raise InputError(
                f"{where}: its table and the `composition` lack different classes in {self.axes.years[differ][0]}. "
                "Leave out `composition`, so that this table gives both, or leave that year blank."
            )

    def _summed(self, series: TotalKeys, by_class: AtClass, kind: str) -> tuple[TotalKeys, dict[int, Table]]:
        """Return a series and its yearly sums over classes. Each year's sum covers just the classes that it has."""
        labels = self.axes.labels()
        classes = series.classes or (by_class.ends[0], float(labels[-1]) if by_class.plus else by_class.ends[1])
        inside, pools = self.axes.within(classes, "classes"), by_class.data.columns.get("counted_in")
        if pools is not None and np.any((inside[np.nan_to_num(pools).astype(int)] != inside) & (pools >= 0)):
            raise InputError("classes: this range cuts a class that the table pools. Take in all of it, or none.")
        amounts = np.nan_to_num(by_class.data["proportions"]) @ inside
        chosen = amounts[:, SEXES.index(series.sex)] if series.sex and amounts.shape[1] == 2 else amounts.sum(axis=1)
        if kind == "index" and not series.offset and np.any(fault := by_class.sampled & (chosen == 0)):
            raise InputError(
                f"{self.axes.years[fault][0]} has no fish, and a lognormal index cannot be zero. Leave that year "
                "blank, or set `offset` to a small amount."
            )
        series = series.replace(classes=classes, covers="composition" if _gaps(by_class.data).any() else series.covers)
        return series, {-1: Table("total", value=np.where(by_class.sampled, chosen, np.nan), sd=by_class.sd)}

    def _by_sex(self, series: TotalKeys, by_sex: dict[int, Table], where: str, kind: str) -> list[TotalKeys]:
        """Return a copy of `series` for each sex that it takes from the table, and note if it has no CV."""
        stated = any(np.any(table["sd"] >= 0) for table in by_sex.values())
        if not (stated or series.cv or series.sd):
            assumed = f"{CATCH_CV} is assumed." if kind == "catch" else "its SD is estimated."
            self.reading.notes.append(f"{where} has no CV: {assumed}")
        if -1 in by_sex:
            return [series.replace(data=by_sex[-1])]
        chosen = [
            series.replace(data=table, sex=SEXES[sex])
            for sex, table in by_sex.items()
            if series.sex in (None, SEXES[sex])
        ]
        if not chosen or (len(chosen) > 1 and (kind not in ("catch", "ratio") or series.name)):
            raise InputError(f"{where}: choose a sex that the table has, with `sex`.")
        if len(chosen) < len(by_sex):
            self.reading.notes.append(f"{where} takes only the table's {series.sex} values.")
        return chosen

    def composition(self, series: CompositionKeys, where: str) -> CompositionKeys:
        """Return an age or size composition with its table read."""
        series = series.replace(by=series.by or self.axes.kind)
        if not unread(series.data):
            return series
        if series.groups:
            return self._joint(series, where)
        if series.by == "weight" and not series.bins:
            raise InputError(f"{where}: a composition by weight needs its `bins`. Add them.")
        if series.bins:
            return self._in_bins(series, series.bins, where)
        with located(where):
            by_class = read_composition(self.sheet(series.data), self.axes, str(series.by))
        return self._composition(self._counted_as(series, by_class.unit, where), by_class, where)

    def _joint(self, series: CompositionKeys, where: str) -> CompositionKeys:
        """Read a joint composition, whose table names each row's `group`. A year's sample size is the groups' sum."""
        labels, amounts, sizes = self.axes.labels(series.by), [], []
        for name, group in series.groups.items():
            with located(f"{where}.groups.{name}"):
                sheet = self.sheet(_of_group(series.data, name))
                read = read_composition(sheet, self.axes, str(series.by))
                if "counted_in" in read.data.columns:
                    raise InputError("a joint composition needs a value for each class. Fill the table's gaps.")
            of_group = np.where(read.sampled[:, None], np.nansum(read.data["proportions"], axis=1), np.nan)
            later = labels > (np.inf if group.last is None else group.last)
            of_group[:, later.argmax() - 1] += of_group[:, later].sum(axis=1)
            amounts.append(np.where(later[None], 0 * of_group, of_group))
            sizes.append(read.data["sample_size"])
        joined = np.stack(amounts, axis=1)
        for year in self.axes.years[np.isnan(joined).any(axis=(1, 2)) & ~np.isnan(joined).all(axis=(1, 2))]:
            raise InputError(f"{where}: only some groups have a row for {year}. Give the others one of zeros.")
        joined[joined.sum(axis=(1, 2)) == 0] = np.nan
        given = np.where(np.isnan(sizes).all(axis=0), np.nan, np.nansum(sizes, axis=0))
        size = self._sample_sizes(series, joined, given, where)
        return series.replace(data=Table("composition", proportions=joined, sample_size=size))

    def _in_bins(self, series: CompositionKeys, bins: list[float], where: str) -> CompositionKeys:
        """Read a composition whose table has other `bins` than the model."""
        axes = series.own_axes(self.axes)
        labels = axes.labels(series.classed_by)
        places = np.unique(in_bins(labels, bins, where))
        bin_starts, by_age = np.array(bins), series.by == "age"
        coarse = (
            replace(axes, ages=bin_starts)
            if by_age
            else replace(axes, edges=np.append(bin_starts, np.asarray(axes.edges)[-1]))
        )
        with located(where):
            by_bin = read_composition(self.sheet(series.data), coarse, series.classed_by)
        if (
            series.classes
            or series.plus is False
            or by_bin.ends != (bins[0], bins[-1])
            or "counted_in" in by_bin.data.columns
        ):
            raise InputError(f"{where}.bins: the table needs a value for each of them, and takes no `classes`.")
        given = (
            by_bin.data["proportions"].sum(axis=1, keepdims=True)
            if series.by_sex is False
            else by_bin.data["proportions"]
        )
        amounts = np.zeros((*given.shape[:2], len(labels))) * given[..., :1]
        amounts[..., places] = given
        size = self._sample_sizes(series, amounts, by_bin.data["sample_size"], where)
        data = Table("composition", proportions=amounts, sample_size=size)
        return self._counted_as(series, by_bin.unit, where).replace(data=data, by_sex=amounts.shape[1] == 2)

    def with_lengths(self, gear: G, where: str) -> G:
        """Return `gear` with its ages at size, sizes at age, mean weights and lengths, and discard shares read."""

        def aged(series: ConditionalKeys) -> ConditionalKeys:
            with located(f"{where}.ages_at_size"):
                series = series.replace(likelihood=as_function(series.likelihood, self.folder))
                return read_ages_at_size(self.sheet(series.data), self.axes, series) if unread(series.data) else series

        def measured(series: MeanSizeKeys) -> list[MeanSizeKeys]:
            with located(f"{where}.size_at_age"):
                return read_size_at_age(self.sheet(series.data), self.axes, series) if unread(series.data) else [series]

        means = {
            key: [
                of_sex
                for series in getattr(gear, key)
                for of_sex in self.totals(series, f"{where}.{key}", "ratio", gear)[0]
            ]
            for key in ("mean_weight", "mean_length", "discard_share")
            if getattr(gear, key, None)
        }
        sizes = [of_sex for series in gear.size_at_age for of_sex in measured(series)]
        return gear.replace(ages_at_size=list(map(aged, gear.ages_at_size)), size_at_age=sizes, **means)

    def _composition(self, series: CompositionKeys, by_class: AtClass, where: str) -> CompositionKeys:
        """Return `series` with the table's amounts as its data, after settling its sexes, classes and plus group."""
        amounts, labels, ends = by_class.data["proportions"].copy(), self.axes.labels(series.by), by_class.ends
        if series.by_sex is False:
            amounts = amounts.sum(axis=1, keepdims=True)
        elif series.by_sex and amounts.shape[1] == 1:
            raise InputError(f"{where}: `by_sex` is set, but the table has no `sex` column. Add one.")
        plus, (first, last) = by_class.plus if series.plus is None else series.plus, series.classes or ends
        if first < ends[0] or last > ends[1]:
            raise InputError(
                f"{where}.classes: the table has only {ends[0]:g} to {ends[1]:g}. Add columns, or narrow the range."
            )
        if plus:
            amounts[..., labels == last] += amounts[..., labels > last].sum(axis=-1, keepdims=True)
            amounts[..., labels > last] *= 0
        cut = np.any(amounts[..., (labels < first) | (labels > last)] > 0)
        if cut or (series.classes is None and ends != (labels[0], labels[-1])):
            later = ", the last with all later classes" if plus else ", the last without later classes"
            ending = later if last < labels[-1] else ""
            self.reading.notes.append(f"{where} covers classes {first:g} to {last:g} only{ending}.")
        size = self._sample_sizes(series, amounts, by_class.data["sample_size"], where)
        data = Table("composition", **by_class.data.columns | {"proportions": amounts, "sample_size": size})
        return series.replace(
            data=data, classes=(first, last), plus=bool(plus and last < labels[-1]), by_sex=amounts.shape[1] == 2
        )

    def _sample_sizes(self, series: CompositionKeys, amounts: np.ndarray, given: np.ndarray, where: str) -> np.ndarray:
        """Return each year's input sample size: the table's, or the number of fish if `sample_size` is "counts".

        It is NaN where the series' one `sample_size`, or the default, applies.
        """
        notes, in_table = self.reading.notes, not np.isnan(given).all()
        if series.sample_size is None:
            if not in_table and series.likelihood != "logistic_normal":
                part = "" if series.part == "landed" else f" ({series.part})"
                notes.append(f"{where}{part} has no sample size: {SAMPLE_SIZE:g} is assumed.{SAMPLE_SIZE_REMEDY}")
            return given
        if in_table:
            notes.append(f"{where}: its `sample_size` replaces those of the table.")
        if series.sample_size != "counts":
            return np.full(len(given), np.nan)
        if np.nanmax(size := amounts.sum(axis=(1, 2))) < 1.5:
            raise InputError(f"{where}.sample_size: the table holds proportions, not counts. Give a number.")
        return size
