"""A model's parameters as a part, and their values in each year."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, take
from assess.backend.pytrees import Static, part
from assess.likelihoods.priors import Priors
from assess.model.parameters.slots import Layout, Point, Slot, Split, slot
from assess.model.parameters.variation import Variation, shifted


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
    rows: tuple[tuple[int, int, str | None], ...]
    """Each variation that acts on it, the row of that one's effects, and how it acts if not within the `limits`."""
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
        self._years: Array | None = None

    def in_years(self, years: Array) -> Self:
        """The same values, for which `by_year` gives only the years at these positions."""
        chosen = copy(self)
        chosen._years = years
        return chosen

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
        ways = {i: (one.limits, tuple(acts for *_, acts in one.rows if acts)) for i, one in members.items()}
        for way in dict.fromkeys(ways.values()):
            chosen = [i for i in members if ways[i] == way]
            moved = self._moved(take(steady, chosen, 1), [members[i] for i in chosen])
            places = np.eye(len(own.numbers))[chosen]
            everywhere = len(chosen) == len(own.numbers)
            result = moved if everywhere else result * (1 - places.sum(axis=0))[None] + moved @ places
        return (result if self._years is None else result[self._years]).reshape(-1, *own.shape)

    def _moved(self, value: Array, members: list[Varied]) -> Array:
        """`value` [1, member] in each year. Effects that say how they act do so in turn, and then the others' sum."""
        for step in zip(*([own for own in one.rows if own[2]] for one in members)):
            effect, acts = jnp.stack([self.effects[v][:, row] for v, row, _ in step], axis=1), step[0][2]
            if acts == "replaces":
                value = value * (1 - jnp.stack([self._variations[v].covered() for v, *_ in step], axis=1))
            value = value * jnp.exp(effect) if acts == "multiplies" else value + effect
        usual = [[self.effects[v][:, row] for v, row, acts in one.rows if not acts] for one in members]
        if not any(usual):
            return value
        effect = jnp.stack(jnp.broadcast_arrays(*(sum(own, jnp.zeros(1)) for own in usual)), axis=1)
        return shifted(value, effect, *members[0].limits)


class BySex(NamedTuple):
    """A parameter for both sexes or for each, and any multiplier of the male's."""

    own: Slot
    male_ratio: Slot | None = None

    @classmethod
    def of(cls, numbers: np.ndarray, male_ratio: int | None) -> Self:
        return cls(slot(numbers), None if male_ratio is None else slot([male_ratio]))

    @property
    def numbers(self) -> tuple[int, ...]:
        return self.own.numbers + (self.male_ratio.numbers if self.male_ratio else ())

    def by_year(self, values: Values) -> Array:
        """[year, sex]"""
        own = values.by_year(self.own)
        return (
            own * jnp.pad(values.by_year(self.male_ratio), ((0, 0), (1, 0)), constant_values=1)
            if self.male_ratio
            else own
        )
