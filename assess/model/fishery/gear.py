"""What fleets and surveys have in common."""

from typing import Annotated

import numpy as np
from pydantic import PositiveInt

from assess.model.build.draft import Draft
from assess.model.fishery.curve_keys import NO_CURVE, CurveKeys
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.composition_series import CompositionKeys, ConditionalKeys
from assess.model.observations.mean_sizes import MeanSizeKeys
from assess.model.observations.series import SeriesKeys, Stream, with_mean
from assess.model.observations.total_series import TotalKeys, TotalSeries
from assess.model.parameters.keys import Parameter
from assess.model.spec.document import Listed, Section, Source, Years

_VALUES = {"total": "value", "composition": "proportions", "cells": "values"}


class GearKeys(Section):
    """These keys are common to fleets and surveys: selectivity, catchability, and the samples of their fish."""

    selectivity: Annotated[list[CurveKeys], Listed] = []
    selectivity_by_year: Source = None
    within: str | None = None
    size_selectivity: Annotated[list[CurveKeys], Listed] = []
    size_retention: Annotated[list[CurveKeys], Listed] = []
    composition: Annotated[list[CompositionKeys], Listed] = []
    at_age: Annotated[list[AtAgeKeys], Listed] = []
    ages_at_size: Annotated[list[ConditionalKeys], Listed] = []
    size_at_age: Annotated[list[MeanSizeKeys], Listed] = []
    mean_weight: Annotated[list[TotalKeys], Listed] = []
    mean_length: Annotated[list[TotalKeys], Listed] = []
    years: Years | None = None
    area: Annotated[list[str], Listed] | None = None
    season: PositiveInt | None = None
    weight: Source = None
    catchability: Parameter | None = None
    solve_catchability: bool = False

    def due(self, years: np.ndarray) -> np.ndarray:
        """Mark the years in which the gear was to give data: from the first to the last of its data and its `years`."""
        tables = [series.data for series in self.every_series if series.data and series.data.kind in _VALUES]
        values = [table[_VALUES[table.kind]].reshape(len(years), -1) for table in tables]
        seen = years[np.any([np.zeros(len(years)), *(~np.isnan(by_year).all(axis=1) for by_year in values)], axis=0)]
        aged = [year for series in self.ages_at_size if series.data for year in series.data["year"].tolist()]
        ends = [*seen.tolist(), *aged, *(self.years or ())]
        return (years >= min(ends, default=0)) & (years <= max(ends, default=-1))

    @property
    def totals(self) -> list[TotalKeys]:
        """Return the gear's series of one number a year, other than mean weights and lengths."""
        raise NotImplementedError

    @property
    def every_series(self) -> list[SeriesKeys]:
        """Return the keys of all the gear's data series."""
        sized = (*self.ages_at_size, *self.size_at_age, *self.mean_weight, *self.mean_length)
        return [*self.totals, *self.composition, *self.at_age, *sized]

    def blocks(self, name: str) -> list[CurveKeys]:
        """Return the gear's selectivity curves: by default one logistic, unless a table or a curve by length serves."""
        return self.selectivity or [NO_CURVE if self.size_selectivity or self.selectivity_by_year else CurveKeys()]

    def stream(self, draft: Draft, name: str, position: int, part: str, unit: str) -> Stream:
        """Return the fish behind one of the gear's series."""
        raise NotImplementedError

    def means(self, draft: Draft, name: str, position: int) -> list[TotalSeries]:
        """Return the gear's series of mean weight and of mean length."""
        ratios = []
        for word, listed in {"weight": self.mean_weight, "length": self.mean_length}.items():
            for keys in listed:
                amount, fish = (self.stream(draft, name, position, keys.part, unit) for unit in ("weight", "numbers"))
                if word == "length":
                    amount = with_mean(draft, fish, "length", f"{name}.mean_length")
                usual = f"{name}.{'' if keys.part == 'landed' else f'{keys.part}_'}mean_{word}"
                ratios.append(
                    TotalSeries(
                        name=usual, gear=name, kind="ratio", spec=keys, stream=amount, per=fish, about=f"mean {word}"
                    )
                )
        return ratios
