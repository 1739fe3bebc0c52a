"""Hermaphrodites: fish that pass from one sex to the other as they age."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from pydantic import NonNegativeFloat, PositiveInt

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.divisions.divisions import Divisions
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Section, Sex
from assess.processes.default import LATE, Default

_HIGHEST = Default(0.2, 0.001, 1.0, log=False, stage=LATE, unit=0.2, limits=(0.0, 1.0))


class SexChangeKeys(Section):
    """These keys give the share of each age that changes `to` the other sex, at the end of a `season` or of each."""

    to: Sex = "male"
    midpoint: Parameter | None = None
    spread: Parameter | None = None
    highest: Parameter | None = None
    first_age: NonNegativeFloat = 0.0
    season: PositiveInt | None = None
    by_next_age: bool = False


def changing_seasons(divisions: Divisions, keys: SexChangeKeys | None) -> tuple[int, ...]:
    """Return the positions of the seasons at whose end fish change sex."""
    if keys is None:
        return ()
    if keys.season is None:
        return tuple(range(len(divisions.durations)))
    return (divisions.season(keys.season, "biology.sex_change.season"),)


@part
class SexChange:
    """The share that changes rises along a cumulative normal, from 0 at age 0 to `highest` at the oldest age A.

    h(a) = highest (T(a) - T(0)) / (T(A) - T(0)), where T(a) = Phi((a - midpoint) / spread).
    """

    parameters: Static[Slot]  # [midpoint, spread or highest]
    old_enough: Floats  # [class]
    acting: Floats  # [season, class of the share, class], 1 where the share applies in the model's years
    change: Floats  # [from group, to group], what a share of 1 adds to the matrix in which all stay

    @classmethod
    def declare(cls, draft: Draft, keys: SexChangeKeys | None) -> Self | None:
        """Declare the curve's three parameters, or return None if no fish change sex."""
        if keys is None:
            return None
        if (ages := draft.axes.ages) is None:
            raise InputError("biology.sex_change: it is for a model by age. Remove it.")
        divisions, oldest = draft.divisions, float(ages[-1])
        defaults = {
            "midpoint": Default(oldest / 2, -oldest, 3 * oldest, log=False, stage=LATE, unit=oldest / 6),
            "spread": Default(oldest / 5, 0.05, 5 * oldest, stage=LATE),
            "highest": _HIGHEST,
        }
        numbers = [draft.registry.scalar(f"sex_change.{key}", getattr(keys, key), d) for key, d in defaults.items()]
        midpoint, spread, highest = map(draft.registry.entry, numbers)
        if not (0 <= highest.start <= 1 and (highest.fixed or 0 <= highest.lower < highest.upper <= 1)):
            raise InputError(
                "biology.sex_change.highest: it is a share of the fish. Keep it, and its bounds, from 0 to 1."
            )
        if spread.start <= 0 or not -7 * spread.start < midpoint.start < oldest + 30 * spread.start:
            raise InputError(
                "biology.sex_change: give a positive `spread`, and a `midpoint` that is near the model's ages."
            )
        of_sexes = np.array([[-1.0, 1.0], [0.0, 0.0]] if keys.to == "male" else [[0.0, 0.0], [1.0, -1.0]])
        in_one_place = np.kron(of_sexes, np.eye(len(divisions.morphs) // 2))
        ends_year = np.array(changing_seasons(divisions, keys)) == len(divisions.durations) - 1
        return cls(
            parameters=slot(numbers),
            old_enough=(ages >= keys.first_age) * 1.0,
            acting=np.array([_acting(len(ages), ends, keys.by_next_age) for ends in ends_year]),
            change=np.kron(np.eye(len(divisions.partition.groups) // len(in_one_place)), in_one_place),
        )

    def shares(self, structure: Structure, values: Values) -> Array:
        """Return h(a), as [year, class]."""
        midpoint, spread, highest = jnp.split(values.by_year(self.parameters), 3, axis=1)
        passed = ndtr((np.array(structure.points)[None] - midpoint) / spread) - ndtr(-midpoint / spread)
        return highest * passed / passed[:, -1:] * self.old_enough[None]

    def matrices(self, structure: Structure, values: Values) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Return each season's shares [year, from group, to group, class]: in the years, and in an equilibrium."""

        def matrix(shares: Array) -> Array:
            return shares[:, None, None] * self.change[None, :, :, None] + np.eye(len(self.change))[None, :, :, None]

        shares = self.shares(structure, values)
        return tuple(matrix(shares @ acting) for acting in self.acting), (matrix(shares),) * len(self.acting)


def _acting(n_classes: int, ends_year: bool, by_next_age: bool) -> np.ndarray:
    """Return 1 where the share of one class applies to another: as a rule, each has its own.

    With `by_next_age`, fish that open the next season at age a have h(a - 1), unless that is the plus group.
    """
    if not by_next_age:
        return np.eye(n_classes)
    next_class = np.arange(n_classes) + ends_year
    return np.eye(n_classes, k=1 - ends_year) * (next_class < n_classes - 1)[None]
