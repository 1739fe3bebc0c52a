"""Multipliers that hold in chosen years and classes of a series at age: catch scaling, and an extra SD."""

from typing import Self

import numpy as np

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Point, Slot, slot
from assess.model.periods import period_of
from assess.model.spec.document import Range, Section, Years
from assess.processes.default import LATE, Default

_DEFAULT = Default(1.0, 1e-3, 1e3, stage=LATE, steady="it belongs to its years")


class MultiplierKeys(Section):
    """These keys give a multiplier for a block of years and classes: one for each year, or one for the block."""

    years: Years
    classes: Range | None = None
    by_year: bool = True
    value: Parameter | None = None


@part
class Multipliers:
    """This part holds the multipliers of one series at age. They are 1 outside their blocks."""

    values: Static[Slot]
    places: Yearly[Floats]
    """The position among the `values` of each [year, class]. The first of the values is 1."""

    @classmethod
    def declare(cls, draft: Draft, name: str, blocks: list[MultiplierKeys], inside: np.ndarray) -> Self:
        """Declare the multipliers of each of the `blocks`, which may not overlap.

        `inside` marks the series' classes.
        """
        axes, numbers = draft.axes, [draft.registry.constant(1.0)]
        places = np.zeros((len(axes.years), inside.sum()), dtype=int)
        for block in blocks:
            period_of(block.years, None if draft.open_ended else axes.years, f"{name}.years")
            years, classes = (
                np.arange(block.years[0], block.years[1] + 1),
                axes.within(block.classes, f"{name}.classes"),
            )
            cells = np.isin(axes.years, years)[:, None] & classes[inside]
            if places[cells].any() or not classes[inside].any():
                raise InputError(
                    f"{name}: the block from {years[0]} overlaps another, or has none of the series' classes."
                )
            shared = bool(block.value and block.value.shared)
            each, ending = block.by_year and not shared, f",{block.classes[0]:g}" if block.classes else ""
            labels = [""] if shared else [f"{year}{ending}" for year in (years if each else years[:1])]
            places = np.where(cells, len(numbers) + (axes.years - years[0])[:, None] * each, places)
            numbers += draft.registry.declare(name, block.value, _DEFAULT, labels).tolist()
        return cls(slot(numbers), places if blocks else places[:1])

    def by_year(self, at: Point) -> Floats:
        """Return the multipliers as [year, class]."""
        return at[self.values][self.places] if len(self.values.numbers) > 1 else np.ones(self.places.shape)
