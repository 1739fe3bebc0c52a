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
    """This holds the declarations as arrays. All but `fixed` are by free parameter, on the estimated scale."""

    start: Floats
    lower: Floats
    upper: Floats
    unit: Floats
    """A change that would be large for this parameter."""
    stage: Floats
    runaway: Floats
    """Whether reaching the lower, and the upper, bound means that the scale or F has run away, as [2, parameter]."""
    default_bounds: Floats
    """Whether the lower, and the upper, bound is only a guard for the optimiser, as [2, parameter]."""
    abundance_exponent: Floats
    """If k times as many fish give the same data, each parameter is k to this power times as large: -1 for an F."""
    fixed: Floats


class Varied(NamedTuple):
    """This ties the number of a time-varying parameter to the variations that act on it."""

    number: int
    rows: tuple[tuple[int, int, str | None], ...]
    """Each variation that acts on it, the row of that one's effects, and how it acts if not within the `limits`."""
    limits: tuple[float, float]


@part
class Prior:
    """This holds all the priors of one form, and the parameters that have them."""

    form: Static[str]
    parameters: Static[Slot]
    values: Priors


@part
class Parameters:
    """This part holds a model's parameters: their layout, declarations, priors and variation in time."""

    layout: Static[Layout]
    varied: Static[tuple[Varied, ...]]
    declared: Declared
    priors: tuple[Prior, ...]
    variations: tuple[Variation, ...]


class Values(Point):
    """This gives the parameters' values for one vector `x`, with their variation in time.

    Any `effects` are those of the years to come, in which the last year's periods hold.
    """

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
        self._varied = {varied.number: varied for varied in parameters.varied}
        self._years: Array | None = None

    def in_years(self, years: Array) -> Self:
        """Return a copy whose `by_year` gives only the years at these positions."""
        chosen = copy(self)
        chosen._years = years
        return chosen

    @cached_property
    def effects(self) -> list[Array]:
        """Return the effects of each variation in time, as [year, row]."""
        return self._given or [variation.effect(self) for variation in self._variations]

    def varies(self, *slots: Slot) -> bool:
        """Return whether any parameter of these slots varies in time."""
        return any(number in self._varied for wanted in slots for number in wanted.numbers)

    def by_year(self, wanted: Slot) -> Array:
        """Return the slot's parameters as [year, ...]. That axis has length 1 if none of them varies."""
        members = {i: self._varied[number] for i, number in enumerate(wanted.numbers) if number in self._varied}
        if not members:
            return self[wanted][None]
        steady = result = self[wanted].reshape(1, -1)
        ways = {i: (member.limits, tuple(acts for *_, acts in member.rows if acts)) for i, member in members.items()}
        for way in dict.fromkeys(ways.values()):
            chosen = [i for i in members if ways[i] == way]
            moved = self._moved(take(steady, chosen, 1), [members[i] for i in chosen])
            places = np.eye(len(wanted.numbers))[chosen]
            everywhere = len(chosen) == len(wanted.numbers)
            result = moved if everywhere else result * (1 - places.sum(axis=0))[None] + moved @ places
        return (result if self._years is None else result[self._years]).reshape(-1, *wanted.shape)

    def _moved(self, value: Array, members: list[Varied]) -> Array:
        """Apply the variations to the base `value` [1, member], and return it as [year, member].

        Effects that say how they act do so in turn, and then the sum of the others does.
        """
        for step in zip(*([action for action in member.rows if action[2]] for member in members)):
            effect, acts = jnp.stack([self.effects[v][:, row] for v, row, _ in step], axis=1), step[0][2]
            if acts == "replaces":
                covered = jnp.stack([self._variations[v].covered(self) for v, *_ in step], axis=1)
                value = value * (1 - (covered[-1:] if self._given else covered))
            if acts == "multiplies_log":
                value = value ** jnp.exp(effect)
            else:
                value = value * jnp.exp(effect) if acts == "multiplies" else value + effect
        usual = [[self.effects[v][:, row] for v, row, acts in member.rows if not acts] for member in members]
        if not any(usual):
            return value
        effect = jnp.stack(jnp.broadcast_arrays(*(sum(effects, jnp.zeros(1)) for effects in usual)), axis=1)
        return shifted(value, effect, *members[0].limits)


class BySex(NamedTuple):
    """This is a parameter for both sexes or for each, with any multiplier that gives the male's value."""

    base: Slot
    male_ratio: Slot | None = None
    multiplied: bool = False
    """Whether `base` is [morph, factor], and each morph's value is the product of its factors."""

    @classmethod
    def of(cls, numbers: np.ndarray, male_ratio: int | None) -> Self:
        """Build it from the registry's numbers, as `Registry.with_male_ratio` returns them."""
        return cls(slot(numbers), None if male_ratio is None else slot([male_ratio]))

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of the parameter and of any male ratio."""
        return self.base.numbers + (self.male_ratio.numbers if self.male_ratio else ())

    def by_year(self, values: Values) -> Array:
        """Return the parameter as [year, sex], with any male ratio applied. An axis that does not vary has length 1."""
        base = values.by_year(self.base)
        if self.multiplied:
            return base.prod(axis=-1)
        return (
            base * jnp.pad(values.by_year(self.male_ratio), ((0, 0), (1, 0)), constant_values=1)
            if self.male_ratio
            else base
        )
