"""Finding declared parameters again, in the flat vector that is estimated."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from assess.arrays import Floats, take
from assess.model.parameters.scales import natural


class Slot(NamedTuple):
    """An array of parameters, by the numbers that the registry gave them."""

    shape: tuple[int, ...]
    numbers: tuple[int, ...]


def slot(numbers: ArrayLike) -> Slot:
    return Slot(np.shape(numbers), tuple(np.ravel(numbers).tolist()))


class Layout(NamedTuple):
    """Where each number is found, in the free vector followed by the fixed one."""

    positions: tuple[int, ...]
    logged: tuple[bool, ...]
    """For each free parameter, whether it is estimated as its logarithm."""

    def of(self, own: Slot) -> np.ndarray:
        return np.array([self.positions[number] for number in own.numbers], dtype=int).reshape(own.shape)

    def is_free(self, own: Slot) -> np.ndarray:
        return self.of(own) < len(self.logged)


class Point:
    """The parameters at one point, before any variation in time.

    `active` is 1 for each year in use, and `observed` [year, series] is positive where a total has data.
    """

    def __init__(self, layout: Layout, x: Floats, fixed: Floats, active: Floats, observed: Floats) -> None:
        self.layout, self.active, self.observed = layout, active, observed
        self._logged = np.concatenate([layout.logged, np.zeros(len(fixed))]) > 0
        self._x, self._fixed = x, fixed

    def logged(self, own: Slot) -> np.ndarray:
        """Which of the slot's parameters are estimated as logarithms."""
        return self._logged[self.layout.of(own)]

    def _raw(self, own: Slot) -> Array:
        positions, free = self.layout.of(own).ravel(), self.layout.is_free(own)
        if not free.any():
            return take(self._fixed, (positions - len(self._x)).tolist()).reshape(own.shape)
        source = self._x if free.all() else jnp.concatenate([self._x, self._fixed])
        return take(source, positions.tolist()).reshape(own.shape)

    def __getitem__(self, own: Slot) -> Array:
        """The slot's parameters on their natural scale."""
        raw, logged = self._raw(own), self.logged(own)
        if logged.all():
            return jnp.exp(raw)
        return natural(raw, logged) if logged.any() else raw

    def log(self, own: Slot) -> Array:
        return self._raw(own) if self.logged(own).all() else jnp.log(jnp.maximum(self[own], 1e-300))
