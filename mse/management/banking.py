"""Banking and borrowing: the fleet carries a part of its quota into the next year, or takes it from there."""

from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, PositiveFloat

from assess.advice.rules.view import View
from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.errors import InputError
from assess.model.spec.document import Listed, Section
from mse.management.estimators.interim import HIGHEST_INTERIM_F


class BankingKeys(Section):
    """These keys give the share of the quota that is borrowed (positive) or banked (negative), and when that stops."""

    shares: Annotated[list[Annotated[float, Field(gt=-1, lt=1)]], Listed, Field(min_length=1)] = [-0.1, 0.1]
    suspend_below: PositiveFloat | None = None
    and_f_above: PositiveFloat | None = None


@part
class Banking:
    """The catch that is allowed is quota * (1 + share), less what last year borrowed, or plus what it banked."""

    shares: Floats  # [year]
    suspend_below: float | None
    """The status below which no more is banked or borrowed."""
    and_f_above: float | None
    """With this, a low status suspends only if the quota's F is above it, or next year's status would be low too."""

    @classmethod
    def declare(cls, keys: BankingKeys, managed: np.ndarray, thresholds: str) -> Self:
        """Repeat the shares, in order, through the years that the procedure `managed`."""
        if keys.and_f_above and not keys.suspend_below:
            raise InputError("banking.and_f_above: it qualifies `suspend_below`. Add that.")
        if thresholds != "absolute" and (keys.suspend_below or 0.0) > 5:
            raise InputError('banking.suspend_below: write it as a fraction, or set rule.thresholds = "absolute".')
        shares = np.array(keys.shares)[(np.cumsum(managed) - 1) % len(keys.shares)] * managed
        return cls(shares, keys.suspend_below, keys.and_f_above)

    def is_open(self, view: View, quota: Array) -> Array:
        """Return whether the fleet may bank or borrow under this `quota`."""
        if self.suspend_below is None:
            return jnp.array(True)
        low = view.status < self.suspend_below
        if self.and_f_above is None:
            return ~low
        stock = view._perceived
        f_multiplier = stock.multiplier_for_catch(quota, HIGHEST_INTERIM_F)
        stays_low = stock.a_year_later(f_multiplier).biomass(view._mature) < self.suspend_below * view._threshold_unit
        return ~(low & (stays_low | (stock.fbar_at(f_multiplier) > self.and_f_above)))

    def allowed(self, t: Array, quota: Array, is_open: Array, owed: Array) -> tuple[Array, Array]:
        """Return the catch that year `t` allows, and what it leaves owing. A debt above the quota is carried on."""
        borrowed = quota * jnp.asarray(self.shares)[t] * is_open
        balance = quota + borrowed - owed
        return jnp.maximum(balance, 0.0), borrowed + jnp.maximum(-balance, 0.0)
