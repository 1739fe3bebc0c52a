"""The curve of Ricker (1954)."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import part
from assess.processes.default import LATE, Default
from assess.processes.recruitment.curve import Curve


@part
class Ricker(Curve):
    """The Ricker stock-recruit curve, R = alpha S exp(-beta S)."""

    name = "ricker"
    defaults = {
        "steepness": Default(
            start=0.75, lower=0.201, upper=20.0, log=False, stage=LATE, unit=0.2, limits=(0.2, jnp.inf)
        )
    }

    @classmethod
    def through(cls, r0: Array, spr0: Array, steepness: Array) -> Self:
        """Return the curve with this steepness, unfished recruitment `r0` and unfished spawners per recruit `spr0`."""
        compensation = 1.25 * jnp.log(5 * steepness)
        return cls(jnp.exp(compensation) / spr0, compensation / (r0 * spr0))

    @classmethod
    def from_slope(cls, slope: Floats, crowding: Floats) -> Self:
        """Return the curve R = slope S exp(-crowding S)."""
        return cls(jnp.asarray(slope), jnp.asarray(crowding))

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits, alpha S exp(-beta S)."""
        return self.alpha * spawners * jnp.exp(-self.beta * spawners)

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment at `spr` spawners per recruit, log(alpha spr) / (beta spr)."""
        return jnp.log(self.alpha * spr + TINY) / (self.beta * spr)

    def most(self) -> Array:
        """Return the recruits at the curve's peak, alpha / (e beta)."""
        return self.alpha / (jnp.e * self.beta)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """Restate a curve of eggs as one of SSB. Both `alpha` and `beta` are per egg, so both are scaled."""
        return replace(self, alpha=self.alpha * eggs_per_weight, beta=self.beta * eggs_per_weight)
