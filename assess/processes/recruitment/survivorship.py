"""A curve for fish with few young, such as sharks (Taylor et al. 2013)."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import part
from assess.processes.default import LATE, Default
from assess.processes.recruitment.curve import Curve

_SHARPNESS = 100.0
"""How sharply the survival of the young levels off at 1."""


@part
class Survivorship(Curve):
    """The young S survive at the rate alpha exp(-(S / beta)^power), which no good year can raise above 1.

    So SSB must count the young that are born. `compensation` is the share of their unfished mortality that is lost as
    the stock falls to nothing.
    """

    power: Array

    name = "survivorship"
    defaults = {
        "compensation": Default(0.5, 0.001, 1.0, log=False, stage=LATE, unit=0.2, limits=(0.0, 1.0)),
        "power": Default(1.0, 0.2, 10.0, stage=LATE, fixed=True),
    }

    @classmethod
    def through(cls, r0: Array, spr0: Array, compensation: Array, power: Array) -> Self:
        """Return the curve that gives `r0` recruits from `r0 * spr0` young."""
        mortality = jnp.log(spr0)
        crowding = jnp.maximum(mortality * compensation, TINY)
        return cls(jnp.exp(crowding - mortality), r0 * spr0 / crowding ** (1 / power), power)

    def recruits(self, spawners: Floats) -> Array:
        """Return the expected recruits, alpha S exp(-(S / beta)^power)."""
        return self.alpha * spawners * jnp.exp(-((spawners / self.beta + TINY) ** self.power))

    def with_error(self, spawners: Floats, multiplier: Floats) -> Array:
        """Return the recruits of a year, which are at most the young that were born."""
        survival = self.alpha * multiplier * jnp.exp(-((spawners / self.beta + TINY) ** self.power))
        below_one = jax.nn.sigmoid(_SHARPNESS * (1 - survival))
        return jnp.asarray(spawners) * (below_one * survival + 1 - below_one)

    def equilibrium(self, spr: Array) -> Array:
        """Return the equilibrium recruitment, beta log(alpha spr)^(1 / power) / spr."""
        surplus = jnp.log(self.alpha * spr + TINY)
        return jnp.where(surplus > 0, self.beta * jnp.maximum(surplus, TINY) ** (1 / self.power) / spr, 0.0)

    def of_biomass(self, eggs_per_weight: ArrayLike) -> Self:
        """Restate a curve of eggs as one of SSB."""
        return replace(self, alpha=self.alpha * eggs_per_weight, beta=self.beta / eggs_per_weight)
