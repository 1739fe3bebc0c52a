"""Data in other classes than the model has: ages read with error, and sizes in a model by age."""

from functools import partial
from typing import Self

import numpy as np
from jax import Array

from assess.arrays import over_leading
from assess.errors import InputError
from assess.model.document import Section, Source
from assess.model.draft import Draft
from assess.model.parameters.declaring import POSITIVE
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.structure import Structure
from assess.parts import Static, part
from assess.processes.ageing import lognormal_error
from assess.processes.default import LATE, Default
from assess.processes.growth import size_at_age


class AgeingErrorKeys(Section):
    matrix: Source = None
    intercept: Parameter | None = None
    slope: Parameter | None = None
    cv: Parameter | None = None
    cv_slope: Parameter | None = None


class SizeAtAgeKeys(Section):
    linf: Parameter | None = None
    k: Parameter | None = None
    t0: Parameter | None = None
    sd: Parameter | None = None
    sd_slope: Parameter | None = None


def _declare(draft: Draft, name: str, keys: Section, **defaults: Default) -> tuple[Slot, ...]:
    if draft.axes.ages is None:
        raise InputError("ageing_error and size_at_age are for models by age. Remove them, or add `ages`.")
    return tuple(slot(draft.registry.scalar(f"{name}.{key}", getattr(keys, key), d)) for key, d in defaults.items())


@part
class AgeingError:
    """A given matrix, or a lognormal read age."""

    given: Array | None
    parameters: Static[tuple[Slot, ...]]

    @classmethod
    def declare(cls, draft: Draft, keys: AgeingErrorKeys) -> Self:
        if keys.matrix is not None:
            return cls(keys.matrix["values"], ())
        slots = _declare(
            draft,
            "ageing_error",
            keys,
            intercept=Default(0.0, -2.0, 2.0, False, LATE, fixed=True),
            slope=Default(1.0, 0.5, 1.5, False, LATE, unit=0.05, limits=POSITIVE),
            cv=Default(0.05, 0.005, 0.5, False, LATE, unit=0.05, limits=POSITIVE),
            cv_slope=Default(0.0, 0.0, 0.1, False, LATE, fixed=True, unit=0.01, limits=POSITIVE),
        )
        return cls(None, slots)

    def matrix(self, structure: Structure, values: Values) -> Array:
        """[year, true age, read age]"""
        if self.given is not None:
            return self.given[None]
        return over_leading(partial(lognormal_error, np.array(structure.points)), *map(values.by_year, self.parameters))


@part
class SizeAtAge:
    """Normal sizes about a von Bertalanffy curve."""

    parameters: Static[tuple[Slot, ...]]

    @classmethod
    def declare(cls, draft: Draft, keys: SizeAtAgeKeys) -> Self:
        draft.axes.labels("size")
        edges = np.asarray(draft.axes.edges)
        top, width = edges.max(), np.diff(edges).max()
        slots = _declare(
            draft,
            "size_at_age",
            keys,
            linf=Default(top * 0.9, top / 4, top * 4, stage=LATE),
            k=Default(3 / (np.max(draft.axes.labels()) + 1), 0.01, 3.0, stage=LATE),
            t0=Default(-0.5, -10.0, 5.0, False, LATE),
            sd=Default(width, width / 10, top, stage=LATE),
            sd_slope=Default(0.05, 0.0, 0.5, False, LATE, unit=0.05, limits=POSITIVE),
        )
        return cls(slots)

    def matrix(self, structure: Structure, values: Values) -> Array:
        """[year, age, size bin]"""
        key = partial(size_at_age, np.array(structure.points), np.array(structure.edges))
        return over_leading(key, *map(values.by_year, self.parameters))
