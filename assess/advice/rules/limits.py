"""The limits that any rule's quota (TAC) can be given."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.history import latest
from assess.advice.rules.view import View
from assess.backend.arrays import Floats


class Limits(NamedTuple):
    """These act on a rule's quota in the order of the fields. A change is a fraction, or a weight in `..._catch`."""

    multiplier: Floats | None = None
    max_change: Floats | None = None
    max_increase: Floats | None = None
    max_decrease: Floats | None = None
    max_increase_catch: Floats | None = None
    max_decrease_catch: Floats | None = None
    min_change: Floats | None = None
    min_change_catch: Floats | None = None
    limits_above: Floats | None = None
    """The status, or the latest value of an index, below which the limits on change are lifted."""
    min_f: Floats | None = None
    min_quota: Floats | None = None
    max_quota: Floats | None = None

    @property
    def holds_change(self) -> bool:
        """Return whether any limit refers to the quota in force."""
        return any(getattr(self, name) is not None for name in ON_CHANGE)

    def apply(self, view: View, quota: Array, index: str | None = None) -> Array:
        """Return the quota within the limits. With an `index`, `limits_above` refers to that, and not to biomass."""
        if self.multiplier is not None:
            quota = view.show("times the multiplier", quota * self.multiplier)
        if self.holds_change:
            held = self._near_previous(quota, view.previous_quota)
            if self.limits_above is not None:
                status = view.status if index is None else latest(view.data[index])
                held = jnp.where(view.show("status for the limits", status) >= self.limits_above, held, quota)
            quota = view.show("within the limits on change", held)
        if self.min_f is not None:
            quota = jnp.maximum(quota, view.catch_at(self.min_f))
        return jnp.clip(quota, self.min_quota, self.max_quota)

    def _near_previous(self, quota: Array, previous: Array) -> Array:
        """Hold the change from the `previous` quota to its greatest, and ignore one that is under the least.

        A fraction does not hold a closed fishery shut.
        """

        def least(fractions: list[Floats | None], weight: Floats | None) -> Array:
            amounts = [jnp.where(previous > 0, share * previous, np.inf) for share in fractions if share is not None]
            return jnp.stack([*amounts, jnp.asarray(np.inf if weight is None else weight)]).min()

        rise = least([self.max_change, self.max_increase], self.max_increase_catch)
        fall = least([self.max_change, self.max_decrease], self.max_decrease_catch)
        change = jnp.abs(quota - previous)
        if self.min_change is not None:
            quota = jnp.where(change < self.min_change * previous, previous, quota)
        if self.min_change_catch is not None:
            quota = jnp.where(change < self.min_change_catch, previous, quota)
        return jnp.clip(quota, previous - fall, previous + rise)


ON_CHANGE = tuple(name for name in Limits._fields if "change" in name or "crease" in name)
ALWAYS_LIMITS = ("max_change", "min_f", "min_quota", "max_quota")
"""Any other limit is passed to a rule that has a parameter of the same name, and is then that rule's to apply."""
