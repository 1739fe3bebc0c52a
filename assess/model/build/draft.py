"""What the parts of a model share while it is assembled."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from assess.dynamics.structure import STOCK_WEIGHT
from assess.model.divisions.divisions import Divisions
from assess.model.lengths.by_length import Kept, LengthView, MeanByAge
from assess.model.parameters.declaring import Declarations
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table


class Guesses(Protocol):
    """Guesses are rough values from the data, at which the parameters start."""

    @property
    def recruits(self) -> float:
        """Return a rough mean recruitment."""

    @property
    def per_recruit(self) -> np.ndarray:
        """Return the rough numbers in each class, for one recruit a year."""

    def f(self, fleet: str | None) -> float:
        """Return a rough fully selected F for a fleet, or with None for the whole fishery."""

    def seen_classes(self, gear: str, by: str | None = None) -> np.ndarray:
        """Return a gear's mean observed composition, over the model's classes or `by` size."""

    def available(self, gear: str | None, unit: str) -> float:
        """Return roughly the weight or numbers that one recruit a year offers a gear."""


@dataclass
class Draft:
    """A draft is a model under assembly. Its parts add their parameters, weight tables and age-length keys to it."""

    axes: Axes
    registry: Declarations
    guesses: Guesses
    numbers_are_states: bool
    divisions: Divisions
    steps: int | None = None
    """The steps of growth in each season, if lengths change by steps."""
    weights: list[np.ndarray] = field(default_factory=list)
    means: dict[MeanByAge, int] = field(default_factory=dict)
    """The positions among `weights` of the tables that will come from lengths."""
    readers: dict[str, np.ndarray] = field(default_factory=dict)
    """The known ageing errors, by name."""
    key_times: list[float] = field(default_factory=list)
    views: dict[str, LengthView] = field(default_factory=dict)
    """For each fleet and survey of a model with lengths, the fish that it lands or sees."""

    weight_by_length: np.ndarray | None = None
    """The weight [sex, each edge and middle of the size bins in turn], if all fish have one fixed power of length."""

    @property
    def open_ended(self) -> bool:
        """Return whether the model keeps the parameters of years without data, as a closed loop's refits need."""
        return self.registry.open_ended

    def weight_table(self, source: Table | None, otherwise: int) -> int:
        """Return a table's position in the stack of weights, adding it if it is new.

        With no table, return `otherwise`.
        """
        if source is None:
            return otherwise
        for position, known in enumerate(self.weights):
            if position and np.array_equal(known, source["values"]):
                return position
        self.weights.append(source["values"])
        return len(self.weights) - 1

    def key_at(self, time: float) -> int:
        """Return the position of the age-length key that is seen at this time of year, adding it if it is new."""
        time = self.divisions.step_start(time, self.steps)
        if time not in self.key_times:
            self.key_times.append(time)
        return self.key_times.index(time)

    def view(self, gear: str, kept: Kept) -> LengthView | None:
        """Return the length view of the `kept` part of a gear's catch, or None in a model without lengths."""
        view = self.views.get(gear)
        return view if view is None or view.kept == Kept.TOTAL or kept == Kept.SURVEYED else view._replace(kept=kept)

    def mean_table(self, mean: MeanByAge) -> int:
        """Return the position in the stack of weights of a table that will come from lengths."""
        if mean not in self.means:
            self.means[mean] = len(self.weights)
            self.weights.append(np.full((1, 1, 1), -1.0))
        return self.means[mean]

    def weight_of(self, source: Table | None, view: LengthView | None) -> int:
        """Return the position of some fish's weights: the gear's table, or else those from lengths, or the stock's."""
        if source is None and view is not None and STOCK_WEIGHT in self.means.values():
            return self.mean_table(MeanByAge("weight", view))
        return self.weight_table(source, STOCK_WEIGHT)
