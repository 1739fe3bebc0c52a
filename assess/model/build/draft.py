"""A model under construction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from assess.model.axes import Axes
from assess.model.document import Table
from assess.model.parameters import Registry
from assess.model.spec import Spec


@dataclass
class Draft:
    """What the steps of `build` fill in."""

    spec: Spec
    axes: Axes
    registry: Registry
    open_ended: bool
    """Whether data are still to come, so that no parameter may be fixed for the lack of them."""
    fields: dict[str, Any] = field(default_factory=dict)
    options: set[str] = field(default_factory=set)
    yearly: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    weights: list[np.ndarray] = field(default_factory=list)

    def weight_table(self, source: Table | None, otherwise: int) -> int:
        """The position of a table in the stack of weights, which holds each distinct table once."""
        if source is None:
            return otherwise
        for position, known in enumerate(self.weights):
            if position and np.array_equal(known, source["values"]):
                return position
        self.weights.append(source["values"])
        return len(self.weights) - 1


def stack(grids: list[np.ndarray]) -> np.ndarray:
    """Grids [year, sex, class] as one array [year, grid, sex, class]."""
    return np.stack(np.broadcast_arrays(*grids), axis=1)
