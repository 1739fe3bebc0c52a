"""The curve of Beverton and Holt (1957)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import part
from assess.processes.default import LATE, Default
from assess.processes.recruitment.curve import Curve


@part
class BevertonHolt(Curve):
    """The Beverton-Holt stock-recruit curve, R = alpha S / (beta + S)."""

    name = "beverton_holt"
    defaults = {
        "steepness": Default(start=0.75, lower=0.201, upper=1.0, log=False, stage=LATE, unit=0.2, limits=(0.2, 1.0))
    }

    @classmethod
    def through(cls, r0: Array, spr0: Array, steepness: Array) -> Self:
        """Return the curve with this steepness, unfished recruitment `r0` and unfished spawners per recruit `spr0`."""
        h = steepness
        return cls(4 * h * r0 / (5 * h - 1), r0 * spr0 * (1 - h) / (5 * h - 1))

    @classmethod
    def from_slope(cls, slope: Floats, crowding: Floats) -> Self:
        """Return the curve R = slope S / (1 + crowding S)."""
        return cls(jnp.divide(slope, crowding), jnp.reciprocal(crowding))

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits, alpha S / (beta + S)."""
        return self.alpha * ratio(spawners, self.beta + spawners)

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment at `spr` spawners per recruit, alpha - beta / spr."""
        return self.alpha - self.beta / spr

    def most(self) -> Array:
        """Return the asymptotic recruitment, alpha."""
        return self.alpha
