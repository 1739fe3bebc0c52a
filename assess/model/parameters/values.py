"""A model's parameters as a part, and their values in each year."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import Floats, take
from assess.likelihoods.priors import Priors
from assess.model.parameters.slots import Layout, Point, Slot, Split
from assess.model.parameters.variation import Variation, shifted
from assess.parts import Static, part


class Declared(NamedTuple):
    """The parameters' declarations. All but `fixed` are by free parameter, on the estimated scale."""

    start: Floats
    lower: Floats
    upper: Floats
    unit: Floats
    """A change that would be large for this parameter."""
    stage: Floats
    runaway: Floats
    """[2, parameter]: whether reaching the lower, and the upper, bound means that the scale or F has run away."""
    fixed: Floats


class Varied(NamedTuple):
    """A number that stands for a parameter with its variation."""

    number: int
    rows: tuple[tuple[int, int], ...]
    """Each variation that acts on it, and the row of that one's effects."""
    limits: tuple[float, float]


@part
class Prior:
    """The priors of one form."""

    form: Static[str]
    parameters: Static[Slot]
    values: Priors


@part
class Parameters:
    layout: Static[Layout]
    varied: Static[tuple[Varied, ...]]
    declared: Declared
    priors: tuple[Prior, ...]
    variations: tuple[Variation, ...]


class Values(Point):
    """The parameters at one point. `effects` replace those that the variations would give."""

    def __init__(
        self,
        parameters: Parameters,
        x: Floats | Split,
        active: Floats,
        observed: Floats,
        effects: list[Array] | None = None,
    ) -> None:
        super().__init__(parameters.layout, x, parameters.declared.fixed, active, observed)
        self._variations, self._given = parameters.variations, effects
        self._varied = {one.number: one for one in parameters.varied}

    @cached_property
    def effects(self) -> list[Array]:
        """Each variation's, as [year, row]."""
        return self._given or [variation.effect(self) for variation in self._variations]

    def varies(self, *slots: Slot) -> bool:
        return any(number in self._varied for own in slots for number in own.numbers)

    def by_year(self, own: Slot) -> Array:
        """The slot's parameters as [year, ...]. That axis has length 1 if none of them varies."""
        members = {i: self._varied[number] for i, number in enumerate(own.numbers) if number in self._varied}
        if not members:
            return self[own][None]
        steady = result = self[own].reshape(1, -1)
        for limits in dict.fromkeys(one.limits for one in members.values()):
            chosen = [i for i, one in members.items() if one.limits == limits]
            effect = jnp.stack([sum(self.effects[v][:, row] for v, row in members[i].rows) for i in chosen], axis=1)
            moved, places = shifted(take(steady, chosen, 1), effect, *limits), np.eye(len(own.numbers))[chosen]
            everywhere = len(chosen) == len(own.numbers)
            result = moved if everywhere else result * (1 - places.sum(axis=0))[None] + moved @ places
        return result.reshape(-1, *own.shape)
