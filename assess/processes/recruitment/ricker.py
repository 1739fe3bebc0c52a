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
    """R = alpha S exp(-beta S)."""

    name = "ricker"
    defaults = {"steepness": Default(0.75, 0.201, 20.0, False, LATE, unit=0.2, limits=(0.2, jnp.inf))}

    @classmethod
    def through(cls, r0: Array, spr0: Array, steepness: Array) -> Self:
        compensation = 1.25 * jnp.log(5 * steepness)
        return cls(jnp.exp(compensation) / spr0, compensation / (r0 * spr0))

    @classmethod
    def from_slope(cls, slope: Floats, crowding: Floats) -> Self:
        return cls(jnp.asarray(slope), jnp.asarray(crowding))

    def recruits(self, spawners: Floats) -> Array:
        return self.alpha * spawners * jnp.exp(-self.beta * spawners)

    def equilibrium(self, spr: Array) -> Array:
        return jnp.log(self.alpha * spr + TINY) / (self.beta * spr)

    def most(self) -> Array:
        return self.alpha / (jnp.e * self.beta)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        return replace(self, alpha=self.alpha * eggs_per_weight, beta=self.beta * eggs_per_weight)
