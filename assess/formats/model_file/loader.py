"""A model file, with its tables read and checked."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError, located, spans
from assess.formats.model_file.arrays import with_arrays_labelled
from assess.formats.model_file.functions import as_function
from assess.formats.model_file.models import spec_of
from assess.formats.model_file.seasonal_gears import by_season
from assess.formats.model_file.series_loader import SeriesLoader, has_option, unread, with_years
from assess.formats.model_file.units import UnitBook, check_magnitudes, weightless_classes
from assess.formats.tables import grids
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.formats.tables.tag_tables import read_recaptures, read_releases
from assess.limits import check_limit
from assess.model.build.dividing import durations_of
from assess.model.divisions.tag_groups import fisheries
from assess.model.divisions.tag_keys import TagKeys
from assess.model.fishery.curve_keys import CurveKeys
from assess.model.fishery.fleets import FleetKeys, years_since_catch
from assess.model.fishery.surveys import SurveyKeys
from assess.model.observations.composition_series import CompositionKeys
from assess.model.observations.conversions import AgeingErrorKeys, ReaderKeys
from assess.model.parameters.keys import VariationKeys
from assess.model.spec.axes import Axes, axes_of
from assess.model.spec.document import SEXES, Keys, Section, Source, Table, grid, has_boolean, transform
from assess.model.spec.model_keys import Spec
from assess.model.spec.plain_values import unmasked
from assess.model.stock.biology import BiologyKeys
from assess.model.stock.growth import GrowthKeys
from assess.model.stock.moulting import MoultingKeys

_FRACTIONS = {
    "time_by_year",
    "maturity",
    "spawning_time",
    "spawning_time_f",
    "released",
    "discard_mortality",
    "share",
    "maturing",
    "values",
    "mortality_shares",
}
_HIGHEST_M = 50.0
S = TypeVar("S", bound=Section)
M = TypeVar("M", bound=MoultingKeys)
A = TypeVar("A", AgeingErrorKeys, ReaderKeys)


def _series_as_grid(series: pd.Series, axes: Axes, name: str) -> pd.DataFrame | np.ndarray:
    """Return a Series as a table by its index, which may be of years or of classes; or as a list if it only counts."""
    if any(series.index.names):
        return series.rename(name).reset_index()
    if series.index.equals(pd.RangeIndex(axes.n_classes)):
        return series.to_numpy()
    by_year = series.index.isin(axes.years).any() and not series.index.isin(axes.labels()).all()
    return series.rename(name).rename_axis("year" if by_year else axes.kind).reset_index()


def load_grid(
    source: Source,
    axes: Axes,
    name: str,
    folder: Path,
    reading: Reading,
    spare_years: int = 0,
    to_model_size: Callable[[str, str], float] | None = None,
) -> tuple[Table, str]:
    """Read a grid [year, sex, class] and its unit from a number, a list by class, lists by sex or year, or a table."""
    most = 1.0 if name in _FRACTIONS else _HIGHEST_M if name == "natural_mortality" else 1e50
    if isinstance(source, xr.DataArray):
        source = source.to_pandas() if source.coords else source.values
    source = _series_as_grid(source, axes, name) if isinstance(source, pd.Series) else source
    source = np.asarray(source) if isinstance(source, tuple | jax.Array) and not has_boolean(source) else source
    if not isinstance(source, int | float | list | np.ndarray):
        sheet = replace(read_sheet(source, folder, reading, [name]), to_model_size=to_model_size)
        return grids.read_grid(sheet, axes, name, most, spare_years)
    try:
        values = np.atleast_2d(np.asarray([] if has_boolean(source) else unmasked(source), dtype=float))
    except (ValueError, TypeError, OverflowError):
        values = np.zeros((0, 0))
    rows = (1, axes.n_sexes, len(axes.years))
    if values.ndim != 2 or values.shape[0] not in rows or values.shape[1] not in (1, axes.n_classes):
        raise InputError(
            f"give one number, a list of {axes.n_classes} (one for each class), such a list for each sex or for each "
            f"of the {len(axes.years)} years, or a table."
        )
    if not np.all((values >= 0) & (values <= most) & np.isfinite(values)):
        raise InputError(f"the values must lie between 0 and {most:g}. Correct them.")
    return grid(values[None] if len(values) in rows[:2] else values[:, None]), ""


class _Loader:
    """A loader that replaces each reference to a table in a specification with the table itself."""

    def __init__(self, spec: Spec, folder: Path, default_years: tuple[int, int] | None) -> None:
        self.folder, self.reading, self.units = folder, Reading(), UnitBook(spec.units)
        self.spec = with_years(by_season(with_arrays_labelled(spec), folder), folder, default_years)
        self.axes = axes_of(self.spec)
        self.series = SeriesLoader(self.axes, folder, self.reading, self.units)
        self.sheet = self.series.sheet
        self.survey_only = self.axes.years[years_since_catch(self.spec.survey_only_years, self.axes) > 0]

    def grids(self, section: S, where: str, *names: str) -> S:
        """Return `section` with each of the keys `names` read as a grid [year, sex, class]."""
        loaded = {}
        for name in names:
            if unread(source := getattr(section, name)):
                with located(f"{where}.{name}"):
                    loaded[name], unit = load_grid(
                        source,
                        self.axes,
                        name,
                        self.folder,
                        self.reading,
                        len(self.survey_only),
                        self.series.to_model_size,
                    )
                if name in grids.WEIGHTS and not has_option(source, "scale"):
                    self.units.record("weight", unit, f"{where}.{name}", self.reading.notes)
        return section.replace(**loaded)

    def curves(self, blocks: list[CurveKeys], where: str) -> list[CurveKeys]:
        """Return selectivity or retention blocks with any `form` that names a user's function loaded."""
        with located(where):
            return [block.replace(form=as_function(block.form, self.folder)) for block in blocks]

    def compositions(self, gear: FleetKeys | SurveyKeys, where: str) -> list[CompositionKeys]:
        """Read a fleet's or survey's compositions, and load any likelihood that is a user's function."""
        loaded = [self.series.composition(series, f"{where}.composition") for series in gear.composition]
        return [series.replace(likelihood=as_function(series.likelihood, self.folder)) for series in loaded]

    def survey(self, survey: SurveyKeys, where: str) -> SurveyKeys:
        """Return a survey with all its tables read: index, compositions, numbers at age, length data and weights."""
        ages = self.compositions(survey, where)
        survey = survey.replace(composition=ages)
        index, from_index = (
            self.series.totals(survey.index, f"{where}.index", "index", survey) if survey.index else ([], [])
        )
        return self.series.with_lengths(
            self.grids(survey, where, "weight", "time_by_year", "season_time", "selectivity_by_year"), where
        ).replace(
            size_selectivity=self.curves(survey.size_selectivity, f"{where}.size_selectivity"),
            selectivity=self.curves(survey.selectivity, f"{where}.selectivity"),
            composition=ages + from_index,
            index=next(iter(index), None),
            at_age=[
                of_sex for series in survey.at_age for of_sex in self.series.at_age(series, f"{where}.at_age", False)
            ],
        )

    def fleet(self, fleet: FleetKeys, where: str) -> FleetKeys:
        """Return a fleet with all its tables read: catch, effort, compositions, length data, weights and discards."""
        ages = self.compositions(fleet, where)
        fleet = fleet.replace(composition=ages)
        catches = [self.series.totals(series, f"{where}.catch", "catch", fleet) for series in fleet.catch]
        kinds = ("selectivity", "retention", "size_selectivity", "size_retention", "size_mortality")
        fleet = self.grids(
            fleet, where, "weight", "released", "discard_mortality", "discard_weight", "selectivity_by_year"
        )
        if fleet.landed:
            fleet = fleet.replace(landed=self.grids(fleet.landed, f"{where}.landed", "share", "weight"))
        return self.series.with_lengths(fleet, where).replace(
            **{kind: self.curves(getattr(fleet, kind), f"{where}.{kind}") for kind in kinds},
            composition=ages + [composition for _, from_catch in catches for composition in from_catch],
            catch=[total for totals, _ in catches for total in totals],
            at_age=[
                of_sex for series in fleet.at_age for of_sex in self.series.at_age(series, f"{where}.at_age", True)
            ],
            effort=fleet.effort and self.series.totals(fleet.effort, f"{where}.effort", "effort", fleet)[0][0],
            stand_in_effort=[
                of_sex
                for series in fleet.stand_in_effort
                for of_sex in self.series.totals(series, f"{where}.stand_in_effort", "effort", fleet)[0]
            ],
        )

    def moults(self, keys: M, where: str) -> M:
        """Return one section of growth with any table of the chance of moulting read."""
        return keys.replace(moult=self.grids(keys.moult, f"{where}.moult", "values")) if keys.moult else keys

    def biology(self, keys: BiologyKeys, *names: str) -> BiologyKeys:
        """Return the biology with its grids of these `names` read, and each season's share of M."""
        each = (
            self.grids(keys.replace(mortality_shares=share), "biology", "mortality_shares")
            for share in keys.mortality_shares
        )
        return self.grids(keys, "biology", *names).replace(mortality_shares=[of.mortality_shares for of in each])

    def growth(self, growth: GrowthKeys) -> GrowthKeys:
        """Return the growth section with its tables of increments and of tag recaptures read and checked."""
        sexes = {sex: self.moults(keys, f"growth.{sex}") for sex in SEXES if (keys := getattr(growth, sex))}
        growth = self.moults(growth, "growth").replace(**sexes)
        if unread(growth.increments):
            sheet = self.sheet(growth.increments, "increment")
            columns = {"size": ("length",), "increment": ()} | _any_column(sheet, "log_sd")
            records = grids.read_records(sheet, columns, ("size", "increment"), counted=True)
            if "log_sd" in columns:
                sheet.refuse(records["log_sd"] <= 0, sheet.require("log_sd"), "{} is no SD. Give a positive one.")
            sheet.refuse(
                records["increment"] == 0,
                sheet.require("increment"),
                "a gamma increment cannot be zero. Use half the precision of measurement.",
            )
            growth = growth.replace(increments=_row_for_each_fish(records, sheet.label))
        if unread(growth.tags):
            sheet = self.sheet(growth.tags, "years_at_liberty")
            names = {
                "release": ("release_bin", "release_size"),
                "recapture": ("recapture_bin", "recapture_size"),
                "years_at_liberty": (),
                **(_any_column(sheet, "recapture_year") if growth.recaptured_by else {}),
            }
            records = grids.read_records(sheet, names, ("release", "recapture"), counted=True)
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
            growth = growth.replace(tags=records)
        return growth

    def tags(self, tags: TagKeys) -> TagKeys:
        """Return the section of tags with its releases and recaptures read and checked."""
        spec, durations = self.spec, durations_of(self.spec.seasons)
        with located("tags"):
            if tags.releases is None or tags.recaptures is None:
                raise InputError("give both `releases` and `recaptures` a table.")
            if unread(tags.releases):
                areas = spec.areas.names if spec.areas else []
                sheet = self.sheet(tags.releases, "group")
                tags = tags.replace(releases=read_releases(sheet, self.axes, durations, areas, spec.populations))
            if unread(tags.recaptures):
                sheet = self.sheet(tags.recaptures, "group")
                tags = tags.replace(
                    recaptures=read_recaptures(sheet, self.axes, durations, fisheries(spec.fleets), tags.releases)
                )
        return tags

    def with_matrix(self, keys: A) -> A:
        """Return the keys of ageing error, or of one age reader, with their ageing-error matrix read."""
        if not unread(keys.matrix):
            return keys
        return keys.replace(matrix=grids.read_ageing_matrix(self.sheet(keys.matrix, "true_age"), self.axes))

    def covariate(self, keys: object) -> object:
        """Return a parameter's time variation with its covariate read as a grid by year.

        Other keys stay as they are.
        """
        if not isinstance(keys, VariationKeys) or not unread(keys.data):
            return keys
        with located("varies.data"):
            if not isinstance(keys.data, list | np.ndarray):
                values = grids.read_covariate(self.sheet(keys.data), self.axes)
            elif len(keys.data) == len(self.axes.years) and all(map(_is_ordinary_number, keys.data)):
                values = np.array(keys.data, dtype=float)
            else:
                raise InputError(f"give a table, or a list of {len(self.axes.years)} numbers: one for each year.")
            if np.ptp(values) == 0:
                raise InputError("the covariate is the same in every year, so it has no effect to estimate. Remove it.")
        return keys.replace(data=grid(values[:, None, None]))

    def load(self) -> Spec:
        """Return the specification with every table read, its units checked, and notes on how it was read."""
        spec = transform(self.spec, self.covariate)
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
        if recruitment.sizes:
            recruitment = recruitment.replace(sizes=self.grids(recruitment.sizes, "recruitment.sizes", "shares"))
        if unread(recruitment.pre_model_sizes):
            early = grids.read_records(
                self.sheet(recruitment.pre_model_sizes), {"size": ("length",), "share": ("proportion",)}, ("size",)
            )
            recruitment = recruitment.replace(pre_model_sizes=early)
        spec = spec.replace(
            biology=self.biology(spec.biology, *names),
            stages=spec.stages and self.grids(spec.stages, "stages", "maturing", "immature_weight"),
            recruitment=recruitment,
            ageing_error=ageing and self.with_matrix(ageing),
            readers={name: self.with_matrix(keys) for name, keys in spec.readers.items()},
            growth=spec.growth and self.growth(spec.growth),
            tags=spec.tags and self.tags(spec.tags),
            fleets={name: self.fleet(fleet, f"fleets.{name}") for name, fleet in spec.fleets.items()},
            surveys={name: self.survey(survey, f"surveys.{name}") for name, survey in spec.surveys.items()},
        )
        if spec.growth and (spec.growth.increments or spec.growth.tags) and _varies(spec.growth):
            self.reading.notes.append(
                "Growth data have no year, so they are fitted without growth's variation in time."
            )
        notes = [*spec.notes, *self.reading.report(), *weightless_classes(spec, self.axes)]
        if self.survey_only.size:
            walks = all(fleet.f_at_age for fleet in spec.fleets.values())
            f = "goes on by its own process" if walks else f"is assumed to stay at that of {self.survey_only[0] - 1}"
            notes.append(
                f"Only surveys have data in {spans(self.survey_only.tolist())}. F there {f}, "
                "and the catch follows from it."
            )
        spec = spec.replace(units=self.units.units(), notes=list(dict.fromkeys(notes)))
        if self.reading.has_tables and spec.biology.weight:
            check_magnitudes(spec)
        return spec


def _any_column(sheet: Sheet, name: str) -> dict[str, tuple[str, ...]]:
    """Return the column of this name as `read_records` asks for it, or nothing if the table lacks it."""
    return {} if sheet.find((name,)) is None else {name: ()}


def _is_ordinary_number(value: object) -> bool:
    """Return whether `value` is a number below 1e100 in size, and neither a boolean nor NaN."""
    return (
        isinstance(value, int | float | np.floating | np.integer)
        and not isinstance(value, bool)
        and bool(-1e100 < value < 1e100)
    )


def _row_for_each_fish(records: Table, where: str) -> Table:
    """Repeat each record as often as its `count` says, so that each row is one fish."""
    columns = dict(records.columns)
    counts = columns.pop("count")
    if np.any(counts % 1):
        raise InputError(f"{where}: the counts of fish must be whole numbers. Correct them.")
    check_limit("cells in a table", counts.sum() * len(columns), where)
    return Table("records", **{name: np.repeat(values, counts.astype(int)) for name, values in columns.items()})


def _varies(growth: GrowthKeys) -> bool:
    """Return whether any parameter of growth or moulting varies in time."""
    found: list[object] = []

    def note(node: object) -> object:
        found.append(node)
        return node

    transform(growth, note)
    return any(isinstance(node, VariationKeys) for node in found)


def load_spec(content: Keys, folder: Path, where: object, default_years: tuple[int, int] | None = None) -> Spec:
    """Validate the content of a model file, and read the tables that it names from `folder`."""
    spec = spec_of(content, where)
    with located(where):
        return _Loader(spec, folder, default_years).load()
