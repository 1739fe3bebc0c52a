"""Finding declared parameters again, in the flat vector that is estimated."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from assess.backend.arrays import Floats, take
from assess.model.parameters.scales import estimated, natural


class Slot(NamedTuple):
    """An array of parameters, by the numbers that the registry gave them."""

    shape: tuple[int, ...]
    numbers: tuple[int, ...]


def slot(numbers: ArrayLike) -> Slot:
    return Slot(np.shape(numbers), tuple(np.ravel(numbers).tolist()))


class Pattern(NamedTuple):
    """How the random effects follow one another, where each belongs to a year."""

    places: Slot
    """[year, state]: the position among the random effects, or -1."""
    summed: tuple[bool, ...]
    """For each state, whether it is the running sum of the effects, and not the effect itself."""
    reach: int
    """No term of the objective joins years that are further apart than this."""


class Split(NamedTuple):
    """The free parameters in two vectors, so that a derivative in one does no work for the other."""

    fixed_effects: Floats
    random_effects: Floats


class Layout(NamedTuple):
    """Where each number is found, in the free vector followed by the fixed one."""

    positions: tuple[int, ...]
    logged: tuple[bool, ...]
    """For each free parameter, whether it is estimated as its logarithm."""
    random: tuple[int, ...]
    """The free parameters that are integrated out."""
    pattern: Pattern | None
    correlations: tuple[int, ...]
    spreads: tuple[int, ...]
    """The free SDs that a penalized fit would shrink."""

    def of(self, own: Slot) -> np.ndarray:
        return np.array([self.positions[number] for number in own.numbers], dtype=int).reshape(own.shape)

    def is_free(self, own: Slot) -> np.ndarray:
        return self.of(own) < len(self.logged)

    def among_free(self, positions: tuple[int, ...]) -> np.ndarray:
        """For each free parameter, whether it is at one of `positions`."""
        return np.isin(np.arange(len(self.logged)), positions)

    @property
    def fixed_effects(self) -> np.ndarray:
        """The positions of the free parameters that are not integrated out."""
        return np.flatnonzero(~self.among_free(self.random))

    @property
    def _in_split(self) -> np.ndarray:
        """Where each free parameter is found in a `Split`, laid end to end."""
        return np.argsort(np.concatenate([self.fixed_effects, self.random]))

    def split(self, x: Floats) -> Split:
        return Split(x[self.fixed_effects], x[np.array(self.random, dtype=int)])

    def joined(self, x: Split) -> Array:
        return jnp.concatenate(x)[self._in_split]

    def with_random(self, x: Floats, own: Slot, values: Array) -> Array:
        """`x` with those of the slot's parameters that are random at these natural-scale `values`."""
        positions = self.of(own).ravel()
        chosen = np.flatnonzero(np.isin(positions, self.random))
        logged = np.array(self.logged)[positions[chosen]]
        return jnp.asarray(x).at[positions[chosen]].set(estimated(values.ravel()[chosen], logged))


class Point:
    """The parameters at one point, before any variation in time.

    `active` is 1 for each year in use, and `observed` [year, series] is positive where a total has data.
    """

    def __init__(self, layout: Layout, x: Floats | Split, fixed: Floats, active: Floats, observed: Floats) -> None:
        self.layout, self.active, self.observed = layout, active, observed
        self._logged = np.concatenate([layout.logged, np.zeros(len(fixed))]) > 0
        self._vectors = (*x, fixed) if isinstance(x, Split) else (x, fixed)
        self._places = np.arange(len(self._logged))
        if isinstance(x, Split):
            self._places[: len(layout.logged)] = layout._in_split

    def logged(self, own: Slot) -> np.ndarray:
        """Which of the slot's parameters are estimated as logarithms."""
        return self._logged[self.layout.of(own)]

    def _raw(self, own: Slot) -> Array:
        """The slot's parameters as they are held, from no more of the vectors than they need."""
        places = self._places[self.layout.of(own).ravel()]
        owners = np.repeat(np.arange(len(self._vectors)), [len(vector) for vector in self._vectors])
        needed = np.unique(owners[places]) if places.size else [len(self._vectors) - 1]
        within = np.cumsum(np.isin(owners, needed))[places] - 1
        return take(jnp.concatenate([self._vectors[n] for n in needed]), within.tolist()).reshape(own.shape)

    def __getitem__(self, own: Slot) -> Array:
        """The slot's parameters on their natural scale."""
        raw, logged = self._raw(own), self.logged(own)
        if logged.all():
            return jnp.exp(raw)
        return natural(raw, logged) if logged.any() else raw

    def log(self, own: Slot) -> Array:
        return self._raw(own) if self.logged(own).all() else jnp.log(jnp.maximum(self[own], 1e-300))


Drawn = list[tuple[Slot, Array]]
"""Parameters, and new values for them on their natural scale."""
