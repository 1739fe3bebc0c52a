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
    """A stock-recruit curve, which gives expected recruits from spawners.

    `alpha` multiplies the curve, which levels off or falls at high SSB.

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
        """Return the curve with this `slope` at the origin, and density dependence of `crowding` times spawners."""
        raise InputError(f"recruitment.slope: a {cls.name} curve is not given in this way. Use `r0`, or change `form`.")

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits from these spawners."""
        raise NotImplementedError

    def with_error(self, spawners: Floats, multiplier: Floats) -> Array:
        """Return the recruits of a year whose deviation multiplies the curve by `multiplier`."""
        return self.recruits(spawners) * multiplier

    def equilibrium(self, spr: Array) -> Array | None:
        """Return the equilibrium recruitment at `spr` spawners per recruit.

        It is zero or negative if the stock cannot replace itself. None asks for a numerical search.
        """
        return None

    def most(self) -> Array:
        """Return an upper bound on the recruits that any spawners give."""
        return 2 * self.recruits(np.geomspace(1e-6, 1e24, 300)).max()

    def times(self, factor: ArrayLike) -> Self:
        """Return the curve with its recruits multiplied by `factor`."""
        return replace(self, alpha=self.alpha * factor)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """Restate a curve of eggs as one of SSB. This holds where `alpha` is in recruits and `beta` in spawners."""
        return replace(self, beta=self.beta / eggs_per_weight)
