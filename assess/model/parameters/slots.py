"""Finding declared parameters again, in the flat vector that is estimated."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from assess.backend.arrays import Floats, take
from assess.model.parameters.scales import estimated, natural


class Slot(NamedTuple):
    """A slot names an array of parameters, by the numbers that the registry gave them."""

    shape: tuple[int, ...]
    numbers: tuple[int, ...]


def slot(numbers: ArrayLike) -> Slot:
    """Return the slot for an array of the registry's numbers."""
    return Slot(np.shape(numbers), tuple(np.ravel(numbers).tolist()))


class Pattern(NamedTuple):
    """A pattern says how the random effects follow one another, where each belongs to a year."""

    places: Slot
    """The position of each [year, state] among the random effects, or -1."""
    summed: tuple[bool, ...]
    """For each state, whether it is the running sum of the effects, and not the effect itself."""
    reach: int
    """No term of the objective joins years that are further apart than this."""


class Split(NamedTuple):
    """A split holds the fixed and random effects apart, so that a derivative in one does no work for the other."""

    fixed_effects: Floats
    random_effects: Floats


class Layout(NamedTuple):
    """The layout says where each declared number is found, in the free vector followed by the fixed one."""

    positions: tuple[int, ...]
    logged: tuple[bool, ...]
    """For each free parameter, whether it is estimated as its logarithm."""
    random: tuple[int, ...]
    """The free parameters that are integrated out."""
    pattern: Pattern | None
    correlations: tuple[int, ...]
    spreads: tuple[int, ...]
    """The free SDs that a penalized fit would shrink."""

    def of(self, wanted: Slot) -> np.ndarray:
        """Return the positions of a slot's parameters, in the slot's shape."""
        return np.array([self.positions[number] for number in wanted.numbers], dtype=int).reshape(wanted.shape)

    def is_free(self, wanted: Slot) -> np.ndarray:
        """Return which of a slot's parameters are estimated."""
        return self.of(wanted) < len(self.logged)

    def among_free(self, positions: tuple[int, ...]) -> np.ndarray:
        """Return, for each free parameter, whether it is at one of `positions`."""
        return np.isin(np.arange(len(self.logged)), positions)

    @property
    def fixed_effects(self) -> np.ndarray:
        """Return the positions of the free parameters that are not integrated out."""
        return np.flatnonzero(~self.among_free(self.random))

    @property
    def _in_split(self) -> np.ndarray:
        """Return where each free parameter is found in the two vectors of a `Split`, laid end to end."""
        return np.argsort(np.concatenate([self.fixed_effects, self.random]))

    def split(self, x: Floats) -> Split:
        """Split the free parameters into the fixed effects and the random effects."""
        return Split(x[self.fixed_effects], x[np.array(self.random, dtype=int)])

    def joined(self, x: Split) -> Array:
        """Join the fixed and the random effects into one vector of free parameters, which undoes `split`."""
        return jnp.concatenate(x)[self._in_split]

    def with_random(self, x: Floats, wanted: Slot, values: Array) -> Array:
        """Return `x` with the slot's random effects set to these natural-scale `values`. Its other parameters stay."""
        positions = self.of(wanted).ravel()
        chosen = np.flatnonzero(np.isin(positions, self.random))
        logged = np.array(self.logged)[positions[chosen]]
        return jnp.asarray(x).at[positions[chosen]].set(estimated(values.ravel()[chosen], logged))


class Point:
    """A point gives the parameters' values for one vector `x`, before any variation in time.

    `active` is 1 for each year in use, and `observed` [year, series] is positive where a total has data.
    """

    def __init__(self, layout: Layout, x: Floats | Split, fixed: Floats, active: Floats, observed: Floats) -> None:
        self.layout, self.active, self.observed = layout, active, observed
        self._logged = np.concatenate([layout.logged, np.zeros(len(fixed))]) > 0
        self._vectors = (*x, fixed) if isinstance(x, Split) else (x, fixed)
        self._places = np.arange(len(self._logged))
        if isinstance(x, Split):
            self._places[: len(layout.logged)] = layout._in_split

    def logged(self, wanted: Slot) -> np.ndarray:
        """Return which of the slot's parameters are estimated as logarithms."""
        return self._logged[self.layout.of(wanted)]

    def _raw(self, wanted: Slot) -> Array:
        """Return the slot's parameters as they are held, reading no more of the vectors than they need."""
        places = self._places[self.layout.of(wanted).ravel()]
        owners = np.repeat(np.arange(len(self._vectors)), [len(vector) for vector in self._vectors])
        needed = np.unique(owners[places]) if places.size else [len(self._vectors) - 1]
        within = np.cumsum(np.isin(owners, needed))[places] - 1
        return take(jnp.concatenate([self._vectors[n] for n in needed]), within.tolist()).reshape(wanted.shape)

    def __getitem__(self, wanted: Slot) -> Array:
        """Return the slot's parameters on their natural scale."""
        raw, logged = self._raw(wanted), self.logged(wanted)
        if logged.all():
            return jnp.exp(raw)
        return natural(raw, logged) if logged.any() else raw

    def log(self, wanted: Slot) -> Array:
        """Return the logarithms of the slot's parameters."""
        return self._raw(wanted) if self.logged(wanted).all() else jnp.log(jnp.maximum(self[wanted], 1e-300))


Drawn = list[tuple[Slot, Array]]
"""Parameters, and new values for them on their natural scale."""
