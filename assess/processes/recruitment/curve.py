"""What every stock-recruit curve is."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.errors import InputError
from assess.processes.default import Default


@part
class Curve:
    """Expected recruits from spawners. `alpha` multiplies the curve, which levels off or falls at high SSB.

    A curve gives its `name`, `defaults`, `through` and `recruits`. A parameter other than steepness is a field too.
    """

    alpha: Array
    beta: Array

    name: ClassVar[str]
    defaults: ClassVar[Mapping[str, Default]] = {}
    """The parameters that `through` takes by name."""
    through: ClassVar[Callable[..., Self]]
    """A class method (r0, spr0, **parameters): the curve that gives `r0` recruits from `r0 * spr0` spawners."""

    @classmethod
    def from_slope(cls, slope: Floats, crowding: Floats) -> Self:
        """The curve with this `slope` at the origin, from which it falls away as `crowding` times spawners grows."""
        raise InputError(f"recruitment.slope: a {cls.name} curve is not given in this way. Use `r0`, or change `form`.")

    def recruits(self, spawners: Floats) -> Array:
        raise NotImplementedError

    def equilibrium(self, spr: Array) -> Array | None:
        """The recruits that replace themselves, negative if none do. None asks for a numerical search."""
        return None

    def most(self) -> Array:
        """No fewer than the most recruits that any spawners give."""
        return 2 * self.recruits(np.geomspace(1e-6, 1e24, 300)).max()

    def times(self, factor: ArrayLike) -> Self:
        return replace(self, alpha=self.alpha * factor)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """A curve of eggs as one of SSB. This holds where `alpha` is in recruits and `beta` in spawners."""
        return replace(self, beta=self.beta / eggs_per_weight)
