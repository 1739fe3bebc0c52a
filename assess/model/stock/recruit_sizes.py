"""The sizes at which recruits enter a model by size."""

from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, over_leading
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.stock.gamma_sizes import GammaSizeKeys, GammaSizes
from assess.model.stock.recruitment import RecruitSizeKeys
from assess.processes.default import LATE, Default
from assess.processes.growth import gamma_sizes

_RATIO = Default(1.0, 0.1, 10.0, stage=LATE, fixed=True)


@part
class RecruitSizes:
    """Recruits' sizes are gamma within the classes that they may enter, or have given shares.

    The gamma has a mean, and an SD or a scale, which is its variance over its mean.
    """

    gamma: Static[GammaSizes | None]
    has_scale: Static[bool]
    female_ratios: Static[Slot | None]
    """What multiplies the gamma's two parameters for females."""
    entering: Floats  # [sex, class]

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitSizeKeys | None) -> Self:
        """Declare the gamma's parameters, unless the shares are given."""
        keys, axes, name = keys or RecruitSizeKeys(), draft.axes, "recruitment.sizes"
        if keys.shares is not None:
            return cls(None, False, None, _given_shares(draft, keys))
        if keys.sd and keys.scale:
            raise InputError(f"{name}: `scale` stands in place of `sd`. Keep one.")
        if axes.n_sexes == 1 and (keys.female_ratios or keys.female_classes):
            raise InputError(f"{name}: the females' own sizes need `sexes = 2` at the top of the model.")
        gamma = GammaSizes.declare(draft, name, GammaSizeKeys(mean=keys.mean, sd=keys.sd), 0.08, 0.1, scale=keys.scale)
        ranges = [keys.female_classes, keys.classes] if keys.female_classes else [keys.classes]
        entering = np.array([axes.within(classes, f"{name}.classes") for classes in ranges]) * 1.0
        ratios = [
            draft.registry.scalar(f"{name}.female_ratio.{key}", given, _RATIO)
            for key, given in zip(("mean", "spread"), keys.female_ratios or ())
        ]
        return cls(gamma, bool(keys.scale), slot(ratios) if ratios else None, entering)

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of the parameters."""
        slots = (*(self.gamma or ()), *([self.female_ratios] if self.female_ratios else []))
        return tuple(number for parameter in slots for number in parameter.numbers)

    def by_year(self, structure: Structure, values: Values) -> Array:
        """Return the relative numbers of recruits, as [year, sex, class]."""
        if self.gamma is None:
            return jnp.asarray(self.entering)[None]
        mean, spread = (values.by_year(parameter)[:, None] for parameter in self.gamma)
        if self.female_ratios is not None:
            ratios = jnp.pad(values.by_year(self.female_ratios)[..., None], ((0, 0), (0, 0), (0, 1)), constant_values=1)
            mean, spread = mean * ratios[:, 0], spread * ratios[:, 1]
        sd = jnp.sqrt(mean * spread) if self.has_scale else spread
        return over_leading(partial(gamma_sizes, edges=np.array(structure.edges)), mean, sd) * self.entering[None]


def _given_shares(draft: Draft, keys: RecruitSizeKeys) -> np.ndarray:
    """Return the given shares of the recruits, as [sex, class]."""
    values = keys.shares["values"]
    if keys.replace(shares=None) != RecruitSizeKeys() or len(values) > 1 or not values.any(axis=-1).all():
        raise InputError("recruitment.sizes.shares: give them alone, the same in all years, and not all zero.")
    return values[0] * np.ones((1, draft.axes.n_classes))
