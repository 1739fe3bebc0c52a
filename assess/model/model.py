"""A model that is ready to compute with, and the names of its parts."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from assess.dynamics.structure import Structure
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries
from assess.model.parameters.registry import ByYear, Entry
from assess.model.parts import Parts
from assess.model.spec.axes import Axes
from assess.model.spec.model_keys import Spec


@dataclass(frozen=True, repr=False)
class Model:
    """A model holds a stock's data and the assessment to fit to them. `assess.load` makes one."""

    spec: Spec
    axes: Axes
    parts: Parts
    entries: list[Entry]
    """Every parameter, with the free ones first and in the order of the estimated vector."""
    by_year: list[ByYear]
    totals: list[TotalSeries]
    compositions: list[CompositionSeries]
    gears: list[str]
    """The names along the gear axis of selectivity."""
    process_rows: dict[str, list[str]]
    """The names of the rows of each process's errors, by the label of its penalty."""

    @property
    def structure(self) -> Structure:
        """Return the model's fixed structure: its partition, calendar and dimensions."""
        return self.parts.structure

    @property
    def has_data(self) -> bool:
        """Return whether any series has data. A stock of known values has none, and its series are only simulated."""
        tables = [s.spec.data for s in self.totals] + [s.spec.data for s in self.compositions]
        return any(table is not None for table in tables)

    @property
    def free(self) -> list[Entry]:
        """Return the estimated parameters, in the order of the estimated vector."""
        return self.entries[: len(self.parts.declared.start)]

    @property
    def has_random_effects(self) -> bool:
        """Return whether any parameters are integrated out by the Laplace approximation."""
        return bool(self.parts.parameters.layout.random)

    @property
    def names(self) -> list[str]:
        """Return the names of the estimated parameters."""
        return [entry.name for entry in self.free]

    @property
    def vectors(self) -> dict[str, dict[str, int]]:
        """Return the estimated parameters by name without any [label], each with its labels and their positions."""
        vectors: dict[str, dict[str, int]] = {}
        for position, name in enumerate(self.names):
            split = re.fullmatch(r"(.*)\[([^\[]+)\]", name, re.DOTALL)
            vectors.setdefault(split[1] if split else name, {})[split[2] if split else ""] = position
        return vectors

    def natural(self, x: ArrayLike) -> np.ndarray:
        """Return estimated values [..., parameter] on their natural scale."""
        logged = np.array(self.parts.parameters.layout.logged, dtype=bool)
        return np.where(logged, np.exp(np.where(logged, x, 0.0)), x)

    def vector(self, values: dict[str, float]) -> np.ndarray:
        """Return the estimated vector for natural-scale `values` by name. Others keep their starts."""
        return np.array([entry.estimated(values.get(entry.name, entry.start)) for entry in self.free])

    def __repr__(self) -> str:
        years, axes, random = self.axes.years, self.axes, len(self.parts.parameters.layout.random)
        series = len({entry.group or entry.name for entry in self.totals}) + len(
            {entry.whole for entry in self.compositions}
        )
        random_effects = f", {random} random effects" if random else ""
        return (
            f"Model '{self.spec.name}': {years[0]}-{years[-1]}, {axes.n_classes} {axes.kind} classes, "
            f"{series} data series, {len(self.free) - random} estimated parameters{random_effects}"
        )
