"""Many draws of a stock, seen by a harvest control rule as one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.rules.view import PerceivedStock


@dataclass(frozen=True, eq=False)
class MedianStock(PerceivedStock):
    """This stock answers each of a rule's questions with the median of the answers of its `draws`.

    So the rule sees the median SSB, and its quota is the median catch at the F that it chooses.
    """

    draws: PerceivedStock = field(kw_only=True)
    relative_f: Array = field(kw_only=True)
    """Each draw's F multiplier when the median draw's is 1."""

    @classmethod
    def of(cls, draws: PerceivedStock, relative_f: Array) -> Self:
        """Return the median of `draws`, whose arrays have the draw first."""
        pattern = jax.tree.map(lambda values: values[0], draws.pattern)
        numbers, recent = jnp.median(draws.numbers, axis=0), jnp.median(draws.recent_multiplier)
        return cls(pattern, numbers, recent, draws=draws, relative_f=relative_f)

    def _median(self, question: Callable[[PerceivedStock, Array], Array]) -> Array:
        """Return the median answer to a `question` of each draw and its relative F."""
        return jnp.median(jax.vmap(question)(self.draws, self.relative_f))

    def biomass(self, mature: bool) -> Array:
        return self._median(lambda stock, _: stock.biomass(mature))

    def catch_at(self, f_multiplier: ArrayLike) -> Array:
        return self._median(lambda stock, relative: stock.catch_at(relative * f_multiplier))

    def ssb_at(self, f_multiplier: ArrayLike) -> Array:
        return self._median(lambda stock, relative: stock.ssb_at(relative * f_multiplier))

    def dead_catch_at(self, f_multiplier: ArrayLike) -> Array:
        return self._median(lambda stock, relative: stock.dead_catch_at(relative * f_multiplier))

    def a_year_later(self, f_multiplier: ArrayLike) -> Self:
        return replace(self, draws=jax.vmap(PerceivedStock.a_year_later)(self.draws, self.relative_f * f_multiplier))

    def fbar_at(self, f_multiplier: ArrayLike) -> Array:
        return self._median(lambda stock, _: stock.fbar_at(f_multiplier))

    def multiplier_for(self, fbar: ArrayLike) -> Array:
        return self._median(lambda stock, _: stock.multiplier_for(fbar))

    def highest_multiplier(self, max_f: ArrayLike) -> Array:
        return self._median(lambda stock, _: stock.highest_multiplier(max_f))

    def multiplier_at_spr(self, fraction: ArrayLike) -> Array:
        return self._median(lambda stock, _: stock.multiplier_at_spr(fraction))

    def multiplier_at_mortality(self, annual: ArrayLike) -> Array:
        return self._median(lambda stock, _: stock.multiplier_at_mortality(annual))
