"""A fleet or a survey whose tables have several seasons, as one for each season. They share their curves."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from assess.errors import InputError, located
from assess.formats.model_file.series_loader import unread
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import read_sheet
from assess.formats.tables.times import TIMES, seasons_of
from assess.model.build.dividing import durations_of
from assess.model.fishery.curve_keys import CurveKeys
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.surveys import SurveyKeys
from assess.model.observations.series import SeriesKeys
from assess.model.parameters.keys import Parameter
from assess.model.spec.document import Source
from assess.model.spec.model_keys import Spec

G = TypeVar("G", FleetKeys, SurveyKeys)
_CURVES = ("selectivity", "size_selectivity", "retention", "size_retention", "size_mortality")
_OF_ONE_SEASON = ("effort", "f_at_age", "at_age", "solve_catchability", "catchability_walk", "time_by_year")
"""The keys whose parameters the seasons of a gear cannot share."""


def _series(gear: FleetKeys | SurveyKeys) -> Iterator[tuple[str, SeriesKeys]]:
    """Yield each of a gear's series whose table has yet to be read, with its key."""
    for key, given in gear:
        for series in given if isinstance(given, list) else [given]:
            if isinstance(series, SeriesKeys) and unread(series.data):
                yield key, series


class _Splitter:
    """This finds the seasons of each gear's tables, and gathers the parameters that its seasons share."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.spec, self.folder, self.durations = spec, folder, durations_of(spec.seasons)
        self.parameters = dict(spec.parameters)

    def _sources(self, source: Source, is_catch: bool) -> dict[int, Source]:
        """Return for each season of a table the reference to its rows. A table with no times gives none.

        Catches of the months or dates of one season are added up.
        """
        sheet = replace(read_sheet(source, self.folder, Reading(), TIMES), signed=True)
        if (seasons := seasons_of(sheet, self.durations)) is None:
            return {}
        options, present = source if isinstance(source, dict) else {"file": source}, np.unique(seasons).tolist()
        options = {"add_up": True} | options if is_catch and sheet.find(TIMES[1:]) is not None else options
        if sheet.find(["season"]) is not None:
            return {s: options | {"where": sheet.options.where | {"season": s}} for s in present}
        months = np.clip(1 + 12 * np.cumsum([0, *self.durations]), *(sheet.options.months or (1, 13)))
        return {s: options | {"months": months[s - 1 : s + 1].tolist()} for s in present}

    def _in_season(self, gear: G, season: int, sources: dict[int, dict[int, Source]]) -> G:
        """Return a gear with only one season's rows of its tables."""

        def cut(given: object) -> object:
            if isinstance(given, list):
                return [series for series in map(cut, given) if series is not None]
            if not isinstance(given, SeriesKeys) or not sources.get(id(given)):
                return given
            name = given.name and f"{given.name}_season_{season}"
            return given.replace(data=sources[id(given)][season], name=name) if season in sources[id(given)] else None

        return gear.replace(**{key: cut(getattr(gear, key)) for key, _ in _series(gear)}, **self._weights(gear, season))

    def _weights(self, gear: G, season: int) -> dict[str, Source]:
        """Return one season's rows of those of a gear's tables of weights that go by season."""
        weights = {}
        for key in (key for key in ("weight", "discard_weight") if _is_table(getattr(gear, key, None))):
            if by_season := self._sources(getattr(gear, key), is_catch=False):
                if season not in by_season:
                    raise InputError(f"{key}: the gear works in season {season}. Give its weights too.")
                weights[key] = by_season[season]
        return weights

    def _in_own_season(self, gear: G, where: str) -> dict[int, G]:
        """Return a gear of one season with that season's weights, or nothing if it has no weights by season."""
        season, time = gear.season, getattr(gear, "time", None)
        if season is None and "time" in gear.model_fields_set and isinstance(time, float):
            season = int(np.searchsorted(np.cumsum(self.durations[:-1]), time + 1e-9)) + 1
        with located(where):
            weights = {} if season is None else self._weights(gear, season)
        return {season: gear.replace(**weights)} if season and weights else {}

    def parts(self, name: str, gear: G, where: str) -> dict[int, G]:
        """Return a gear by season, or nothing if its tables have no times."""
        with located(where):
            sources = {id(series): self._sources(series.data, key == "catch") for key, series in _series(gear)}
        if not (seasons := sorted({season for of_series in sources.values() for season in of_series})):
            return self._in_own_season(gear, where)
        if gear.season is not None and seasons != [gear.season]:
            raise InputError(f"{where}.season: its tables have rows of other seasons. Remove it, or use `where`.")
        is_placed = len(seasons) == 1 and gear.model_fields_set & {"season", "time"}
        for key in (key for key, series in _series(gear) if not (is_placed or sources[id(series)])):
            raise InputError(f"{where}.{key}: its other tables go by season. Add a season, quarter, month or date.")
        for key in (key for key in _OF_ONE_SEASON if len(seasons) > 1 and getattr(gear, key, None)):
            raise InputError(f"{where}.{key}: the seasons of one gear cannot share it. Give each a section of its own.")
        with located(where):
            parts = {season: self._in_season(gear, season, sources) for season in seasons}
        for season in (
            s for s, part in parts.items() if getattr(gear, "catch", None) and not getattr(part, "catch", None)
        ):
            raise InputError(f"{where}.catch: other tables have rows of season {season}. Give its catch, even if 0.")
        for taken in {_name(name, s, parts) for s in parts} & (self.spec.fleets | self.spec.surveys).keys() - {name}:
            raise InputError(f"{where}: one of its seasons is called {taken}, as another gear is. Rename that gear.")
        holder = [CurveKeys(like=f"{name}_season_{seasons[0]}")]
        kinds = [key for key in _CURVES if getattr(gear, key, None) and not getattr(gear, key)[0].like]
        kinds += ["selectivity"] * _has_default_curve(gear)
        return parts | {season: parts[season].replace(**dict.fromkeys(kinds, holder)) for season in seasons[1:]}

    def fleets(self) -> dict[str, FleetKeys]:
        """Return the fleets. Each season of one is `part_of` it."""
        fleets: dict[str, FleetKeys] = {}
        for name, fleet in self.spec.fleets.items():
            parts = self.parts(name, fleet, f"fleets.{name}")
            whole = fleet.part_of or (name if len(parts) > 1 else None)
            named = {_name(name, s, parts): part.replace(season=s, part_of=whole) for s, part in parts.items()}
            fleets |= named or {name: fleet}
        return fleets

    def _timing(self, survey: SurveyKeys, season: int, where: str) -> dict[str, float | None]:
        """Return the keys that place a survey in a season: at its middle, unless the survey has a time within it."""
        if survey.time == "average":
            return {"season": season}
        end = sum(self.durations[:season])
        start = end - self.durations[season - 1]
        if "time" not in survey.model_fields_set and survey.time_by_year is None:
            return {"time": (start + end) / 2, "season": None}
        if survey.time_by_year is None and not start - 1e-9 <= survey.time <= end + 1e-9:
            raise InputError(f"{where}: its tables have rows of season {season}, which this is not in. Remove it.")
        return {"season": None}

    def surveys(self, fleets: dict[str, FleetKeys]) -> dict[str, SurveyKeys]:
        """Return the surveys. Each season of one is at its middle, and they share a catchability."""
        surveys: dict[str, SurveyKeys] = {}
        for name, survey in self.spec.surveys.items():
            parts = self.parts(name, survey, f"surveys.{name}")
            shared = survey.catchability
            if len(parts) > 1 and survey.index and not (shared and shared.shared):
                self.parameters[f"{name}.catchability"] = shared or Parameter()
                shared = Parameter(shared=f"{name}.catchability")
            for season, part in parts.items():
                when = self._timing(survey, season, f"surveys.{name}.time")
                fleet, q = _followed(survey.fleet, season, fleets), shared if part.index else None
                surveys[_name(name, season, parts)] = part.replace(**when, fleet=fleet, catchability=q)
            surveys |= {} if parts else {name: survey.replace(fleet=_followed(survey.fleet, None, fleets))}
        return surveys


def _is_table(source: Source) -> bool:
    """Return whether a key gives a table that has yet to be read, and not plain numbers."""
    return isinstance(source, str | Path | dict | pd.DataFrame)


def _with_first_seasons(gear: G, names: Collection[str]) -> G:
    """Return a gear whose curves, where they are `like` those of a gear of several seasons, are like its first's."""

    def resolved(curve: CurveKeys) -> CurveKeys:
        seasons = [name for name in names if re.fullmatch(rf"{re.escape(curve.like or '')}_season_\d+", name)]
        return curve.replace(like=seasons[0]) if seasons and curve.like not in names else curve

    return gear.replace(**{key: list(map(resolved, getattr(gear, key))) for key in _CURVES if getattr(gear, key, None)})


def _has_default_curve(gear: FleetKeys | SurveyKeys) -> bool:
    """Return whether a gear has the selectivity that it gets by naming none."""
    if gear.selectivity or gear.size_selectivity:
        return False
    return isinstance(gear, FleetKeys) or (gear.has_curve and gear.fleet is None)


def _name(name: str, season: int, parts: dict[int, G]) -> str:
    """Return the name of one season of a gear. A gear of a single season keeps its own."""
    return f"{name}_season_{season}" if len(parts) > 1 else name


def _followed(name: str | None, season: int | None, fleets: dict[str, FleetKeys]) -> str | None:
    """Return the fleet that a survey follows: of one with several seasons, that of the survey's, or else its first."""
    parts = {fleet.season: part for part, fleet in reversed(fleets.items()) if part == f"{name}_season_{fleet.season}"}
    return parts.get(season, list(parts.values())[-1]) if parts and name not in fleets else name


def by_season(spec: Spec, folder: Path) -> Spec:
    """Return a seasonal model with a fleet or a survey for each season of each one's tables."""
    if len(durations_of(spec.seasons)) == 1:
        return spec
    splitter = _Splitter(spec, folder)
    fleets = splitter.fleets()
    surveys = splitter.surveys(fleets)
    return spec.replace(
        fleets={name: _with_first_seasons(fleet, fleets | surveys) for name, fleet in fleets.items()},
        surveys={name: _with_first_seasons(survey, fleets | surveys) for name, survey in surveys.items()},
        parameters=splitter.parameters,
    )
