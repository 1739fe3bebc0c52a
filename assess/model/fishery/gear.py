"""What fleets and surveys have in common."""

from typing import Annotated

import numpy as np

from assess.model.document import Listed, Section, Source, Years
from assess.model.fishery.curves import CurveKeys
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.compositions import CompositionKeys
from assess.model.observations.total_series import TotalKeys
from assess.model.parameters.keys import Parameter

_VALUES = {"total": "value", "composition": "proportions", "cells": "values"}


class GearKeys(Section):
    selectivity: Annotated[list[CurveKeys], Listed] = []
    composition: Annotated[list[CompositionKeys], Listed] = []
    at_age: Annotated[list[AtAgeKeys], Listed] = []
    years: Years | None = None
    weight: Source = None
    catchability: Parameter | None = None

    def due(self, years: np.ndarray) -> np.ndarray:
        """The years in which it was to give data: its `years`, or else those from its first data to its last."""
        tables = [series.data for series in (*self.totals, *self.composition, *self.at_age) if series.data]
        values = [table[_VALUES[table.kind]].reshape(len(years), -1) for table in tables]
        seen = years[np.any([np.zeros(len(years)), *(~np.isnan(own).all(axis=1) for own in values)], axis=0)]
        ends = [*seen.tolist(), *(self.years or ())]
        return (years >= min(ends, default=0)) & (years <= max(ends, default=-1))

    @property
    def totals(self) -> list[TotalKeys]:
        raise NotImplementedError

    def blocks(self, name: str) -> list[CurveKeys]:
        """The gear's selectivity curves."""
        return self.selectivity or [CurveKeys()]
