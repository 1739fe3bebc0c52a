"""Surveys: their timing, their links to fleets, and the series that they give."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from assess.dynamics.structure import ONES
from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.divisions.divisions import Divisions
from assess.model.fishery.curve_keys import NO_CURVE, CurveKeys
from assess.model.fishery.gear import GearKeys
from assess.model.lengths.by_length import Kept
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.sampling import SurveyTiming
from assess.model.observations.series import Stream
from assess.model.observations.total_series import TotalKeys, TotalSeries
from assess.model.parameters.keys import WalkKeys
from assess.model.spec.document import Source


class SurveyKeys(GearKeys):
    """These keys describe a survey: its index, its time of year, and any fleet whose selectivity it takes."""

    index: TotalKeys | None = None
    time: Annotated[float, Field(ge=-0.1, le=1.0)] | Literal["average"] = 0.5
    time_by_year: Source = None
    season_time: Source = None
    declines_as: str | None = None
    fish_years: bool = False
    fleet: str | None = None
    retained: bool = False
    released: bool = False
    catchability_walk: WalkKeys | None = None

    def check_season(self, name: str) -> None:
        """Require that a `season` goes with the mean over it, or with a `season_time` in place of the time of year."""
        if self.season_time is None and self.season is not None and self.time != "average":
            raise InputError(
                f'surveys.{name}.season: it goes with time = "average", or a `season_time`. Give the `time` alone.'
            )
        if self.season_time is not None and (
            self.season is None
            or self.time != 0.5
            or self.time_by_year
            or self.fish_years
            or self.season_time["values"].shape[1:] != (1, 1)
        ):
            raise InputError(
                f"surveys.{name}.season_time: give a number, or one a year, with a `season` and no `time`."
            )
        if self.declines_as is not None and self.season is None:
            raise InputError(f"surveys.{name}.declines_as: it goes with a `season`. Remove it.")

    def blocks(self, name: str) -> list[CurveKeys]:
        """Return the survey's selectivity curves.

        An index that sees every fish, such as one of SSB, has none to estimate. Numbers at age need none.
        """
        if self.has_curve:
            return super().blocks(name)
        if self.selectivity or self.size_selectivity:
            kind = self.index and self.index.index_kind.name
            raise InputError(f"surveys.{name}.selectivity: an index of {kind} does not use it. Remove it.")
        return [NO_CURVE]

    @property
    def kept(self) -> Kept:
        """Return which of its `fleet`'s fish the survey sees: the landed, the released, or all."""
        if self.fleet is None:
            return Kept.TOTAL
        return Kept.LANDED if self.retained else Kept.RELEASED if self.released else Kept.TOTAL

    @property
    def totals(self) -> list[TotalKeys]:
        """Return the survey's index in a list, which is empty if it has none."""
        return [self.index] if self.index else []

    @property
    def has_curve(self) -> bool:
        """Return whether the survey has a selectivity curve, because its data need one or it is given one."""
        sampled = self.composition or self.ages_at_size or self.size_at_age or self.mean_weight or self.mean_length
        if sampled or (self.index is not None and self.index.index_kind.selective):
            return True
        return bool(self.selectivity or self.size_selectivity or self.fleet) if self.at_age else self.index is None

    @property
    def times(self) -> np.ndarray:
        """Return the share of the year gone at the time of the survey, by year or as one value for all."""
        if self.time_by_year is not None:
            return self.time_by_year["values"][:, 0, 0]
        return np.array([0.5 if self.time == "average" else self.time])

    def usual_time(self, divisions: Divisions) -> float:
        """Return the time of year whose lengths the survey sees."""
        return divisions.middle_of(self.season) if self.season else max(float(np.median(self.times)), 0.0)

    def stream(self, draft: Draft, name: str, position: int, part: str, unit: str) -> Stream:
        """Return the fish that the survey sees, in weight or numbers."""
        if part != "landed":
            raise InputError(f"surveys.{name}: `part` is for a fleet's data. Remove it.")
        view = draft.view(name, Kept.SURVEYED)
        return Stream(
            kept=Kept.SURVEYED,
            gear=position,
            weight=draft.weight_of(self.weight, view) if unit == "weight" else ONES,
            view=view,
        )

    def series(self, draft: Draft, name: str, position: int, series_keys: TotalKeys | AtAgeKeys) -> TotalSeries:
        """Describe the survey's index, or the sum of its numbers at age, with a rough amount to start q from."""
        index = series_keys if isinstance(series_keys, TotalKeys) else series_keys.summed
        amount = draft.guesses.recruits * draft.guesses.available(self.fleet or name, index.unit)
        amount = draft.guesses.f(None) if index.form == "f" else 1.0 if index.index_kind.of_stock else amount
        stream = self.stream(draft, name, position, series_keys.part, series_keys.unit)
        return TotalSeries(
            name=f"{name}.index",
            gear=name,
            kind="index",
            spec=index,
            stream=stream,
            catchability=self.catchability,
            typical_amount=amount,
            walk=self.catchability_walk,
            solved=self.solve_catchability,
        )


def survey_timing(
    surveys: Mapping[str, SurveyKeys], fleets: list[str], gears: list[str], divisions: Divisions
) -> SurveyTiming | None:
    """Check the surveys' keys, and return when each sees the fish and through which gear; or None without surveys."""
    for name, survey in surveys.items():
        if name in fleets:
            raise InputError(f"surveys.{name}: a fleet has this name too. Rename one of them.")
        if survey.fleet is not None:
            require_choice(survey.fleet, fleets, f"surveys.{name}.fleet")
        if survey.time_by_year is not None and (
            survey.time_by_year["values"].shape[1:] != (1, 1) or survey.time != 0.5
        ):
            raise InputError(f"surveys.{name}.time_by_year: give a table of `year` and `value`, in place of `time`.")
        own_curve = survey.selectivity or survey.size_selectivity or survey.selectivity_by_year or survey.within
        parts = survey.retained + survey.released
        if survey.size_retention and (survey.fleet or parts != 1):
            raise InputError(f"surveys.{name}.size_retention: give it `retained` or `released`, and no `fleet`.")
        if (survey.fleet and own_curve) or parts > bool(survey.fleet or survey.size_retention):
            raise InputError(f"surveys.{name}: give either `selectivity`, or `fleet` with `retained` or `released`.")
    if not surveys:
        return None
    passed = [np.full(1, -1.0) if s.season_time is None else s.season_time["values"][:, 0, 0] for s in surveys.values()]
    stages = tuple(divisions.stage(s.declines_as, f"surveys.{name}.declines_as") for name, s in surveys.items())
    is_plain = all(s.season_time is None and s.declines_as is None for s in surveys.values())
    return SurveyTiming(
        season_time=None if is_plain else np.stack(np.broadcast_arrays(*passed), axis=1),
        declines_as=() if is_plain else stages,
        time=np.stack(np.broadcast_arrays(*(survey.times for survey in surveys.values())), axis=1),
        average=tuple(survey.time == "average" for survey in surveys.values()),
        curves=tuple(gears.index(survey.fleet or name) for name, survey in surveys.items()),
        kept=tuple(survey.kept for survey in surveys.values()),
        seasons=tuple(survey.season or 0 for survey in surveys.values()),
        fish_years=tuple(survey.fish_years for survey in surveys.values()),
    )
