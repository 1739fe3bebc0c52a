"""Rough starting values from the data. They need only be near enough for the optimiser."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assess.model.spec.axes import Axes
from assess.model.spec.model_keys import Spec

START_F = 0.2


@dataclass(frozen=True)
class Starts:
    """This works out the `Guesses` from a model's data, assuming that the stock was fished at `START_F`."""

    spec: Spec
    axes: Axes

    def seen_classes(self, gear: str, by: str | None = None) -> np.ndarray:
        """Return a gear's mean observed composition over the model's classes, or `by` size.

        With none, return a bell.
        """
        by = by or self.axes.kind
        for series in self.spec.gear(gear).composition:
            is_by_class = series.by == by and not series.has_own_bins(self.axes)
            if series.data is not None and is_by_class and np.nansum(series.data["proportions"]) > 0:
                total = np.nansum(series.data["proportions"], axis=(0, 1))
                return total / total.sum()
        for numbers in self.spec.gear(gear).at_age if by == self.axes.kind else ():
            if numbers.data is not None and (total := np.nansum(numbers.data["values"], axis=0)).sum() > 0:
                return total / total.sum()
        bell = np.exp(-(((np.linspace(0, 1, len(self.axes.labels(by))) - 0.45) / 0.3) ** 2))
        return bell / bell.sum()

    @cached_property
    def per_recruit(self) -> np.ndarray:
        """Return the rough numbers in each class, for one recruit a year."""
        biology, ages, scale = self.spec.biology, self.axes.ages, self.spec.biology.mortality_scale
        scale = self.spec.parameters.get(scale.shared or "", scale) if scale else None
        m = biology.natural_mortality["values"].mean() * np.mean((scale and scale.start) or (0.2 if scale else 1.0))
        if ages is not None:
            return np.exp(-(m + START_F) * (ages - ages[0])).clip(1e-4)
        shape = np.linspace(1.5, 0.5, self.axes.n_classes)
        return shape / shape.sum() / -np.expm1(-m - START_F)

    def available(self, gear: str | None, unit: str) -> float:
        """Return roughly what one recruit a year offers a gear, or else the first fleet, in weight or numbers."""
        selected = np.cumsum(self.seen_classes(gear or next(iter(self.spec.fleets)))).clip(0.01, 0.5) * 2
        return float(np.sum(self.per_recruit * selected * (1.0 if unit == "numbers" else self._weights))) or 1.0

    @cached_property
    def _weights(self) -> np.ndarray:
        """Return the mean weight of each class over years and sexes, or a rough one from lengths."""
        table, lengths = self.spec.biology.weight, self.spec.lengths
        return lengths.rough_weights(self.axes) if lengths and table is None else table["values"].mean(axis=(0, 1))

    @cached_property
    def _needed_recruits(self) -> dict[str, float]:
        """Return, for each fleet with data, the recruits that would give its catch at the starting F."""
        needed: dict[str, float] = {}
        for name, fleet in self.spec.fleets.items():
            for series in fleet.catches:
                if (catch := series.typical) is not None:
                    amount = (2 if series.sex else 1) * catch / (0.8 * START_F * self.available(name, series.unit))
                    needed[name] = max(needed.get(name, 0.0), amount)
        return needed

    @property
    def recruits(self) -> float:
        """Return the start for mean recruitment: the given R0, or else enough to yield the fleets' catches."""
        usual = self.spec.recruitment.r0
        given = [population.r0 or usual for population in self.spec.populations.values()] or [usual]
        starts = [r0.start for r0 in given if r0 is not None and isinstance(r0.start, float)]
        if len(starts) == len(given):
            return sum(starts)
        return sum(self._needed_recruits.values()) or 1e6

    def f(self, fleet: str | None) -> float:
        """Return a fleet's starting F: its share of `START_F`, by the recruits that its catch needs."""
        needed = self._needed_recruits
        return (
            max(START_F * needed[fleet] / sum(needed.values()), 1e-5)
            if fleet is not None and fleet in needed
            else START_F
        )
