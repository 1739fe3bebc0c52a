"""Recruitment with no curve."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.arrays import Floats, ratio
from assess.parts import part
from assess.processes.recruitment.curve import Curve


@part
class Mean(Curve):
    """`alpha` recruits. A projection gives it a `beta`, below which they fall in a line to zero."""

    name = "mean"

    @classmethod
    def through(cls, r0: Array, spr0: Array) -> Self:
        return cls(r0, jnp.zeros_like(r0))

    def recruits(self, spawners: Floats) -> Array:
        return self.alpha * jnp.where(spawners < self.beta, ratio(spawners, self.beta), 1.0)

    def equilibrium(self, spr: Array) -> Array:
        return jnp.where(self.alpha * spr >= self.beta, self.alpha, 0.0)

    def most(self) -> Array:
        return self.alpha
