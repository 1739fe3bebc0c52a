"""The Beverton-Holt curve, with no gain from more than the unfished SSB."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.processes.recruitment.beverton_holt import BevertonHolt
from assess.processes.recruitment.curve import Curve


@part
class FlatTopped(Curve):
    """R = alpha S / (beta + S), where S is at most the `unfished` SSB."""

    unfished: Array

    name = "flat_topped"
    defaults = BevertonHolt.defaults

    @classmethod
    def through(cls, r0: Array, spr0: Array, steepness: Array) -> Self:
        """Return the curve with this steepness, which is flat from `r0 * spr0` spawners on."""
        curve = BevertonHolt.through(r0, spr0, steepness)
        return cls(curve.alpha, curve.beta, r0 * spr0)

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits."""
        return BevertonHolt(self.alpha, self.beta).recruits(jnp.minimum(spawners, self.unfished))

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment at `spr` spawners per recruit."""
        return jnp.minimum(BevertonHolt(self.alpha, self.beta).equilibrium(spr), self.most())

    def most(self) -> Array:
        """Return the recruits of the flat top."""
        return self.recruits(self.unfished)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """Restate a curve of eggs as one of SSB."""
        return replace(self, beta=self.beta / eggs_per_weight, unfished=self.unfished / eggs_per_weight)
