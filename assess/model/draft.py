"""What the parts of a model share while it is assembled."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from assess.model.axes import Axes
from assess.model.document import Table
from assess.model.parameters.declaring import Declarations


class Guesses(Protocol):
    """Rough values from the data, to start from."""

    @property
    def recruits(self) -> float: ...

    @property
    def per_recruit(self) -> np.ndarray: ...

    def f(self, fleet: str | None) -> float: ...

    def seen_classes(self, gear: str) -> np.ndarray: ...

    def available(self, gear: str | None, unit: str) -> float: ...


@dataclass
class Draft:
    axes: Axes
    registry: Declarations
    guesses: Guesses
    numbers_are_states: bool
    weights: list[np.ndarray] = field(default_factory=list)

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
