"""A model that is ready to compute with, and the names of its parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from assess.model.axes import Axes
from assess.model.parameters import Entry
from assess.model.spec import Composition, Spec, Total
from assess.model.structure import Inputs, Structure


@dataclass(frozen=True)
class TotalSeries:
    """A catch, index or effort series."""

    name: str
    gear: str
    kind: str
    spec: Total


@dataclass(frozen=True)
class CompositionSeries:
    """A composition series, and its place in `Observations`."""

    name: str
    gear: str
    group: int
    position: int
    by: str
    by_sex: bool
    spec: Composition


@dataclass(frozen=True, repr=False)
class Model:
    """A stock's data and the model to fit to them. `assess.load` makes one."""

    spec: Spec
    axes: Axes
    structure: Structure
    inputs: Inputs
    entries: list[Entry]
    """Every parameter, with the free ones first and in the order of the estimated vector."""
    totals: list[TotalSeries]
    compositions: list[CompositionSeries]
    gears: list[str]
    """The names along the gear axis of selectivity."""

    @property
    def free(self) -> list[Entry]:
        return self.entries[: len(self.structure.logged)]

    @property
    def names(self) -> list[str]:
        """The names of the estimated parameters."""
        return [entry.name for entry in self.free]

    def natural(self, x: Any) -> np.ndarray:
        """Estimated values [..., parameter] on their natural scale."""
        logged = np.array(self.structure.logged, dtype=bool)
        return np.where(logged, np.exp(np.where(logged, x, 0.0)), x)

    def vector(self, values: dict[str, float]) -> np.ndarray:
        """The estimated vector for natural-scale `values` by name. Others keep their starts."""
        return np.array([entry.estimated(values.get(entry.name, entry.start)) for entry in self.free])

    def __repr__(self) -> str:
        years, axes = self.axes.years, self.axes
        return (
            f"Model '{self.spec.name}': {years[0]}-{years[-1]}, {axes.n_classes} {axes.kind} classes, "
            f"{len(self.totals) + len(self.compositions)} data series, {len(self.free)} estimated parameters"
        )
