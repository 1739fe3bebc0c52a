"""The surplus-production model of Pella and Tomlinson, as an estimator's picture of a stock."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import ratio
from assess.backend.pytrees import part

LEAST_LEFT = 0.02
"""The share of the year's biomass below which a catch is cut smoothly, so that the model's stock stays positive."""


class Production(NamedTuple):
    """B' = B + (r / p) B (1 - (B / K)^p) - C. Schaefer's model has p = 1, and Fox's is the limit as p goes to 0."""

    r: Array
    capacity: Array
    shape: ArrayLike

    @property
    def _power(self) -> Array:
        """Return p, kept just above 0, where the equations reach Fox's to nine digits."""
        return jnp.maximum(self.shape, 1e-10)

    @property
    def biomass_msy(self) -> Array:
        """Return Bmsy = K (1 + p)^(-1 / p)."""
        return self.capacity * jnp.exp(-jnp.log1p(self._power) / self._power)

    @property
    def f_msy(self) -> Array:
        """Return Fmsy = r / (1 + p), which is a harvest rate."""
        return self.r / (1 + self._power)

    def next_biomass(self, biomass: Array, catch: ArrayLike) -> tuple[Array, Array]:
        """Return next year's biomass, and by what share of this year's the catch was more than the stock could bear."""
        growth = -self.r / self._power * jnp.expm1(self._power * jnp.log(biomass / self.capacity))
        left = 1 + growth - catch / biomass
        shortfall = jnp.maximum(LEAST_LEFT - left, 0.0)
        share = jnp.where(shortfall > 0, LEAST_LEFT / (1 + shortfall / LEAST_LEFT), left)
        return jnp.maximum(biomass * share, 1e-9 * self.capacity), shortfall


@part
class PerceivedBiomass:
    """A stock that is known only by its exploitable biomass at the start of the quota year. F is a harvest rate."""

    amount: Array
    production: Production

    @classmethod
    def unknown(cls) -> Self:
        """Return the stock as a procedure with no estimator knows it."""
        nothing = jnp.array(np.nan)
        return cls(nothing, Production(nothing, nothing, 1.0))

    def biomass(self, mature: bool) -> Array:
        """Return the model's one biomass, which stands for SSB."""
        return self.amount

    def catch_at(self, f_multiplier: ArrayLike) -> Array:
        """Return F times B."""
        return self.amount * f_multiplier

    def fbar_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the F multiplier, which here is F itself."""
        return jnp.asarray(f_multiplier)

    multiplier_for = fbar_at

    def highest_multiplier(self, max_f: ArrayLike) -> Array:
        """Return the harvest rate that a fully selected F stands for, 1 - exp(-F)."""
        return -jnp.expm1(-jnp.asarray(max_f))

    def multiplier_for_catch(self, catch: Array, max_f: ArrayLike) -> Array:
        """Return the harvest rate that takes a `catch`, up to that of `max_f`."""
        return jnp.minimum(ratio(catch, self.amount), self.highest_multiplier(max_f))

    def a_year_later(self, f_multiplier: ArrayLike) -> Self:
        """Return the stock at the start of next year, after fishing at this harvest rate."""
        return replace(self, amount=self.production.next_biomass(self.amount, self.catch_at(f_multiplier))[0])

    def in_total_catch(self) -> Self:
        """Return the same stock, whose catches are those that it was fitted to."""
        return self
