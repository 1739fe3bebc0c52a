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
from assess.formats.tables.melt import has_classes, melt
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.formats.tables.unit_names import counted_by, size_unit_of
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.surveys import SurveyKeys
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.composition_series import SAMPLE_SIZE, CompositionKeys, ConditionalKeys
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
    return source is not None and not isinstance(source, Table)


def has_option(source: Source, name: str) -> bool:
    return isinstance(source, dict) and bool(source.get(name))


def _years_in(source: Source, folder: Path, names: tuple[str, ...]) -> tuple[set[int], set[int]]:
    """The years that a table lists, and those that have a value. A composition has no `names` of totals."""
    sheet = replace(read_sheet(source, folder, Reading(), names), signed=True)
    by_class = not names or has_classes(sheet, names)
    found = melt(sheet, VALUES if by_class else names, classes=by_class)[1]
    found = found.select(found.year >= 0)
    return set(found.year.tolist()), set(found.year[~np.isnan(found.value)].tolist())


def with_years(spec: Spec, folder: Path, default: tuple[int, int] | None) -> Spec:
    """`spec` with its years: those of the catch tables, and any just after in which only surveys have data."""
    catches = [
        _years_in(series.data, folder, _names(series, "catch", fleet))
        for fleet in spec.fleets.values()
        for series in fleet.catch
        if unread(series.data)
    ]
    catches += [_years_in(s.data, folder, ()) for fleet in spec.fleets.values() for s in fleet.at_age if unread(s.data)]
    listed, caught = ({year for found in catches for year in found[k]} for k in (0, 1))
    if not caught:
        return spec.replace(years=spec.years or ((min(listed), max(listed)) if listed else default))
    first, last = spec.years or (min(listed), max(listed))
    surveyed = set()
    for survey in spec.surveys.values():
        for series in filter(None, (survey.index, *survey.composition, *survey.at_age)):
            if unread(series.data):
                reach = last if spec.years or has_option(series.data, "trim") else max(caught) + MOST_SURVEY_ONLY_YEARS
                names = _COLUMNS["index"] if series is survey.index else ()
                surveyed |= {year for year in _years_in(series.data, folder, names)[1] if year <= reach}
    end = max(surveyed, default=last)
    # Within the listed years, a fleet's own `missing_catch` keeps its meaning.
    settled = last if any(fleet.missing_catch for fleet in spec.fleets.values()) else max(caught)
    survey_only = (settled + 1, end) if end > settled and end >= last else None
    return spec.replace(years=(first, max(last, end)), survey_only_years=spec.survey_only_years or survey_only)


def _names(series: TotalKeys, kind: str, gear: FleetKeys | SurveyKeys) -> tuple[str, ...]:
    """The names of the column that may hold a series. The first wins if the table has several."""
    discarding = kind == "catch" and isinstance(gear, FleetKeys) and gear.discards
    preferred = {"landed": ("landings",), "total": ()}.get(series.part, ("discards",)) if discarding else ()
    return tuple(dict.fromkeys((*preferred, *_COLUMNS[kind])))


def _gaps(composition: Table) -> np.ndarray:
    """[year, class]: where a class is missing."""
    return np.isnan(composition.columns.get("counted_in", np.zeros(composition["proportions"][:, 0].shape)))


class SeriesLoader:
    """Replaces each series' reference to a table with the table."""

    def __init__(self, axes: Axes, folder: Path, reading: Reading, units: UnitBook) -> None:
        self.axes, self.folder, self.reading, self.units = axes, folder, reading, units
        self.to_model_size = partial(units.to_model_size, notes=reading.notes)

    def sheet(self, source: Source, *expected: str) -> Sheet:
        """A table that gives its measured sizes in the model's unit."""
        return replace(read_sheet(source, self.folder, self.reading, expected), to_model_size=self.to_model_size)

    def _counted_as(self, series: S, unit: str, where: str, otherwise: str | None = None) -> S:
        """`series` in weight or numbers, as its table states. A `unit` key that says otherwise is refused."""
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
        """A series for each sex of a table; and its composition, if it has classes and the gear has none."""
        if series.cv is not None and series.cv >= grids.LARGEST_CV:
            raise InputError(f"{where}.cv: {series.cv:g} looks like a percentage. Write 20% as 0.2.")
        series = self._precision(series, where, by_class=False)
        if not unread(series.data):
            return [series], []
        source, ages = series.data, []
        with located(where):
            sheet = self.sheet(source, *_COLUMNS[kind])
            if series.error == "normal":
                summed, (by_sex, unit) = False, grids.read_plain_totals(sheet, self.axes, _names(series, kind, gear))
            elif summed := kind in ("catch", "index") and has_classes(sheet, _COLUMNS[kind]):
                found = read_composition(sheet, self.axes, self.axes.kind, with_sd=True)
                (series, by_sex), unit = self._summed(series, found, kind), found.unit
            else:
                by_sex, unit = grids.read_totals(
                    sheet, self.axes, _names(series, kind, gear), kind != "index" or series.offset > 0
                )
        if summed and series.unit == "ssb":
            raise InputError(f"{where}: an index of SSB has one value a year. Choose a `column`, or change `unit`.")
        if kind != "effort" and (summed or kind == "index"):
            series = self._counted_as(series, unit, where, "numbers" if summed else None)
        own = [other for other in gear.composition if other.part == series.part]
        if summed and own:
            self._require_same_gaps(found, own, where)
            self.reading.notes.append(f"{where} is the sum over its table's classes.")
        elif summed:
            ages = [
                self._composition(
                    CompositionKeys(part=series.part).replace(unit=series.unit, by=self.axes.kind), found, where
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
        """`series` with its tables of weights and of known variances."""
        for name in ("weights", "variances"):
            if unread(source := getattr(series, name)):
                with located(f"{where}.{name}"):
                    values = read_cells(self.sheet(source, name), self.axes, name, by_class).values
                    if values.shape[1] > 1:
                        raise InputError("the table has two sexes. Choose one with `where`.")
                series = series.replace(**{name: Table("cells", values=values[:, 0])})
        return series

    def at_age(self, series: AtAgeKeys, where: str, is_catch: bool) -> list[AtAgeKeys]:
        """A series for each sex of a table. A zero is left out, unless a whole year's catch is zero."""
        series = self._precision(series, where, by_class=True)
        if not unread(series.data):
            return [series]
        with located(where):
            found = read_cells(self.sheet(series.data), self.axes, "numbers")
            if counted_by(found.unit) == "weight":
                raise InputError(f"the table is in {found.unit}, but this series is of numbers. Give numbers of fish.")
            classes, labels = series.classes or found.ends, self.axes.labels()
            inside, values = self.axes.within(classes, "classes"), found.values
        plus, older = found.plus if series.plus is None else series.plus, labels >= labels[inside][-1]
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
            self.units.record("numbers", found.unit, where, self.reading.notes)
        series, values = series.replace(classes=classes, plus=plus), np.where(zeros, np.nan, values)
        sexes = (
            [(0, series.sex)] if values.shape[1] == 1 else [p for p in enumerate(SEXES) if series.sex in (None, p[1])]
        )
        if len(sexes) > 1 and series.name:
            raise InputError(f"{where}: a named series needs one sex. Choose it with `sex`.")
        return [series.replace(data=Table("cells", values=values[:, i]), sex=sex) for i, sex in sexes]

    def _require_same_gaps(self, found: AtClass, compositions: list[CompositionKeys], where: str) -> None:
        """A sum with missing classes covers what the gear's composition does, so both must lack the same ones."""
        if not (gaps := _gaps(found.data)).any():
            return
        other = next((series.data for series in compositions if series.by == self.axes.kind), None)
        differ = found.sampled & (True if other is None else (gaps != _gaps(other)).any(axis=1))
        if differ.any():
            raise InputError(
                f"{where}: its table and the `composition` lack different classes in {self.axes.years[differ][0]}. "
                "Leave out `composition`, so that this table gives both, or leave that year blank."
            )

    def _summed(self, series: TotalKeys, found: AtClass, kind: str) -> tuple[TotalKeys, dict[int, Table]]:
        """A total that is the sum over classes, and that covers in each year just those that the table has."""
        labels = self.axes.labels()
        classes = series.classes or (found.ends[0], float(labels[-1]) if found.plus else found.ends[1])
        inside, pools = self.axes.within(classes, "classes"), found.data.columns.get("counted_in")
        if pools is not None and np.any((inside[np.nan_to_num(pools).astype(int)] != inside) & (pools >= 0)):
            raise InputError("classes: this range cuts a class that the table pools. Take in all of it, or none.")
        amounts = np.nan_to_num(found.data["proportions"]) @ inside
        chosen = amounts[:, SEXES.index(series.sex)] if series.sex and amounts.shape[1] == 2 else amounts.sum(axis=1)
        if kind == "index" and not series.offset and np.any(fault := found.sampled & (chosen == 0)):
            raise InputError(
                f"{self.axes.years[fault][0]} has no fish, and a lognormal index cannot be zero. Leave that year "
                "blank, or set `offset` to a small amount."
            )
        series = series.replace(classes=classes, covers="composition" if _gaps(found.data).any() else series.covers)
        return series, {-1: Table("total", value=np.where(found.sampled, chosen, np.nan), sd=found.sd)}

    def _by_sex(self, series: TotalKeys, by_sex: dict[int, Table], where: str, kind: str) -> list[TotalKeys]:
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
        series = series.replace(by=series.by or self.axes.kind)
        if not unread(series.data):
            return series
        if series.bins:
            return self._in_bins(series, series.bins, where)
        with located(where):
            found = read_composition(self.sheet(series.data), self.axes, str(series.by))
        return self._composition(self._counted_as(series, found.unit, where), found, where)

    def _in_bins(self, series: CompositionKeys, bins: list[float], where: str) -> CompositionKeys:
        """A composition whose table has wider bins than the model."""
        axes, labels = self.axes, self.axes.labels(series.by)
        places = np.unique(in_bins(labels, bins, where))
        own, by_age = np.array(bins), series.by == "age"
        coarse = replace(axes, ages=own) if by_age else replace(axes, edges=np.append(own, np.asarray(axes.edges)[-1]))
        with located(where):
            found = read_composition(self.sheet(series.data), coarse, str(series.by))
        if (
            series.classes
            or series.plus is False
            or found.ends != (bins[0], bins[-1])
            or "counted_in" in found.data.columns
        ):
            raise InputError(f"{where}.bins: the table needs a value for each of them, and takes no `classes`.")
        given = (
            found.data["proportions"].sum(axis=1, keepdims=True)
            if series.by_sex is False
            else found.data["proportions"]
        )
        amounts = np.zeros((*given.shape[:2], len(labels))) * given[..., :1]
        amounts[..., places] = given
        size = self._sample_sizes(series, amounts, found.data["sample_size"], where)
        data = Table("composition", proportions=amounts, sample_size=size)
        return self._counted_as(series, found.unit, where).replace(data=data, by_sex=amounts.shape[1] == 2)

    def with_lengths(self, gear: G, where: str) -> G:
        """`gear` with its ages at size, its sizes at age, and its means."""

        def aged(series: ConditionalKeys) -> ConditionalKeys:
            with located(f"{where}.ages_at_size"):
                series = series.replace(likelihood=as_function(series.likelihood, self.folder))
                return read_ages_at_size(self.sheet(series.data), self.axes, series) if unread(series.data) else series

        def measured(series: MeanSizeKeys) -> list[MeanSizeKeys]:
            with located(f"{where}.size_at_age"):
                return read_size_at_age(self.sheet(series.data), self.axes, series) if unread(series.data) else [series]

        means = {
            key: [one for own in getattr(gear, key) for one in self.totals(own, f"{where}.{key}", "ratio", gear)[0]]
            for key in ("mean_weight", "mean_length", "discard_share")
            if getattr(gear, key, None)
        }
        sizes = [one for series in gear.size_at_age for one in measured(series)]
        return gear.replace(ages_at_size=list(map(aged, gear.ages_at_size)), size_at_age=sizes, **means)

    def _composition(self, series: CompositionKeys, found: AtClass, where: str) -> CompositionKeys:
        amounts, labels, ends = found.data["proportions"].copy(), self.axes.labels(series.by), found.ends
        if series.by_sex is False:
            amounts = amounts.sum(axis=1, keepdims=True)
        elif series.by_sex and amounts.shape[1] == 1:
            raise InputError(f"{where}: `by_sex` is set, but the table has no `sex` column. Add one.")
        plus, (first, last) = found.plus if series.plus is None else series.plus, series.classes or ends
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
            self.reading.notes.append(
                f"{where} covers classes {first:g} to {last:g} only{later * int(last < labels[-1])}."
            )
        size = self._sample_sizes(series, amounts, found.data["sample_size"], where)
        data = Table("composition", **found.data.columns | {"proportions": amounts, "sample_size": size})
        return series.replace(
            data=data, classes=(first, last), plus=bool(plus and last < labels[-1]), by_sex=amounts.shape[1] == 2
        )

    def _sample_sizes(self, series: CompositionKeys, amounts: np.ndarray, given: np.ndarray, where: str) -> np.ndarray:
        notes, has_own = self.reading.notes, not np.isnan(given).all()
        if series.sample_size is None:
            if not has_own and series.likelihood != "logistic_normal":
                notes.append(
                    f"{where} has no sample size: {SAMPLE_SIZE:g} is assumed. Set `sample_size`, or use --francis."
                )
            return given
        if has_own:
            notes.append(f"{where}: its `sample_size` replaces those of the table.")
        if series.sample_size != "counts":
            return np.full(len(given), np.nan)
        if np.nanmax(size := amounts.sum(axis=(1, 2))) < 1.5:
            raise InputError(f"{where}.sample_size: the table holds proportions, not counts. Give a number.")
        return size
