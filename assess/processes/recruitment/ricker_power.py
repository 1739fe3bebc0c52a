"""Ricker's curve with a power (Punt and Cope 2019)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import part
from assess.processes.default import LATE, Default
from assess.processes.recruitment.curve import Curve
from assess.processes.recruitment.ricker import Ricker

_LEAST_ROOM = 1e-7


@part
class RickerPower(Curve):
    """R = alpha x (5 h)^(((1 - x) / 0.8)^power), where x = S / beta is held under 1. So alpha is R0, and beta is S0."""

    steepness: Array
    power: Array

    name = "ricker_power"
    defaults = {**Ricker.defaults, "power": Default(1.0, 0.1, 10.0, stage=LATE, fixed=True)}

    @classmethod
    def through(cls, r0: Array, spr0: Array, steepness: Array, power: Array) -> Self:
        """Return the curve that gives `r0` recruits from `r0 * spr0` spawners or more."""
        return cls(r0, r0 * spr0, steepness, power)

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits. The room 1 - x falls smoothly to zero as the stock passes its unfished size."""
        room = 1 - spawners / self.beta
        room = jnp.where(room < _LEAST_ROOM, _LEAST_ROOM / (2 - jnp.minimum(room / _LEAST_ROOM, 1.0)), room)
        return self.alpha * (1 - room) * (5 * self.steepness) ** ((room / 0.8) ** self.power)

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment, where x = 1 - 0.8 (-log(alpha spr / beta) / log(5 h))^(1 / power)."""
        shortfall = -jnp.log(self.alpha * spr / self.beta + TINY) / jnp.log(5 * self.steepness)
        x = 1 - 0.8 * jnp.maximum(shortfall, TINY) ** (1 / self.power)
        return jnp.where(shortfall > 0, x * self.beta / spr, self.alpha)
