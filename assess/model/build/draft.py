"""What the parts of a model share while it is assembled."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from assess.dynamics.structure import STOCK_WEIGHT
from assess.model.lengths.by_length import Kept, MeanByAge, View
from assess.model.parameters.declaring import Declarations
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table


class Guesses(Protocol):
    """Rough values from the data, to start from."""

    @property
    def recruits(self) -> float: ...

    @property
    def per_recruit(self) -> np.ndarray: ...

    def f(self, fleet: str | None) -> float: ...

    def seen_classes(self, gear: str, by: str | None = None) -> np.ndarray: ...

    def available(self, gear: str | None, unit: str) -> float: ...


@dataclass
class Draft:
    axes: Axes
    registry: Declarations
    guesses: Guesses
    numbers_are_states: bool
    weights: list[np.ndarray] = field(default_factory=list)
    means: dict[MeanByAge, int] = field(default_factory=dict)
    """The positions among `weights` of the tables that will come from lengths."""
    readers: dict[str, np.ndarray] = field(default_factory=dict)
    """The known ageing errors, by name."""
    key_times: list[float] = field(default_factory=list)
    views: dict[str, View] = field(default_factory=dict)
    """For each fleet and survey of a model with lengths, what it lands or sees."""

    @property
    def open_ended(self) -> bool:
        return self.registry.open_ended

    def weight_table(self, source: Table | None, otherwise: int) -> int:
        """The position of a table in the stack of weights, which holds each distinct table once."""
        if source is None:
            return otherwise
        for position, known in enumerate(self.weights):
            if position and np.array_equal(known, source["values"]):
                return position
        self.weights.append(source["values"])
        return len(self.weights) - 1

    def key_at(self, time: float) -> int:
        """The position of the age-length key of this time of year."""
        self.key_times += [time] * (time not in self.key_times)
        return self.key_times.index(time)

    def view(self, gear: str, kept: Kept) -> View | None:
        view = self.views.get(gear)
        return view if view is None or view.kept == Kept.TOTAL or kept == Kept.SURVEYED else view._replace(kept=kept)

    def mean_table(self, mean: MeanByAge) -> int:
        """The position in the stack of weights of a table that will come from lengths."""
        if mean not in self.means:
            self.means[mean] = len(self.weights)
            self.weights.append(np.full((1, 1, 1), -1.0))
        return self.means[mean]

    def weight_of(self, source: Table | None, view: View | None) -> int:
        """The weights of the fish in a view: the gear's own table, or else those of their lengths, or the stock's."""
        if source is None and view is not None and STOCK_WEIGHT in self.means.values():
            return self.mean_table(MeanByAge("weight", view))
        return self.weight_table(source, STOCK_WEIGHT)
