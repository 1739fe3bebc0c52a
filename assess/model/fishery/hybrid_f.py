"""The hybrid method of Methot and Wetzel (2013): Pope's approximation to F, and then a few rounds of tuning.

It leaves a little of the catch untaken, or takes a little more. A heavily fished stock magnifies that from year to
year, so estimates that were made with it are reproduced only with it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid

from assess.dynamics.partition import CLASSES
from assess.processes.mortality import exposure

_JOIN, _NEAR_CAP, _GUARD = 30.0, 0.95, 1e-4
"""The slope of the smooth caps, the share of a cap at which they act, and what is added to each divisor."""


class HybridSeason(NamedTuple):
    """One season's fish and fleets. F and M are the season's totals, and not yearly rates."""

    duration: float
    numbers: Array  # [group, class]
    m: Array
    other_f: Array
    """The F at age of the fleets that are not solved."""
    landing: Array  # [fleet, group, class], for each unit of F and in the catch's unit
    dead: Array  # [fleet, group, class]
    catch: Array  # [fleet]
    highest: Array  # [fleet]
    sharing: Array  # [fleet, fleet], 1 where two fish in the same area

    def solved_f(self, iterations: int, unknown: Array, last_f: Array) -> Array:
        """Return each fleet's F after so many `iterations`. One whose catch is `unknown` keeps its `last_f`."""

        def where_fished(f: Array) -> Array:
            return jnp.where(unknown, last_f, jnp.where(self.catch > 0, f, 0.0))

        return lax.fori_loop(
            1, iterations, lambda _, f: where_fished(self._tuned(f, unknown)), where_fished(self._pope)
        )

    def _landed(self, share: Array) -> Array:
        """Return what each fleet lands for each unit of its F, if it meets this `share` of the opening numbers."""
        return (self.landing * (self.numbers * share)[None]).sum(axis=CLASSES)

    def _catch_per_f(self, f: Array) -> Array:
        """Return Baranov's catch for each unit of each fleet's F, when the fleets fish at this `f`."""
        return self._landed(exposure(self.other_f + (f[:, None, None] * self.dead).sum(axis=0), self.m))

    @property
    def _pope(self) -> Array:
        """Return F = -log(1 - U), where U = C / (B + 0.1 C) is kept under 0.95, and B is the stock at mid-season."""
        catch = jnp.where(self.catch > 0, self.catch, 1.0)
        rate = catch / (self._landed(jnp.exp(-self.m / 2)) + 0.1 * catch)
        return -jnp.log1p(-_joined(rate, _NEAR_CAP, rate - _NEAR_CAP))

    def _tuned(self, f: Array, unknown: Array) -> Array:
        """Return the F that would take each catch, were Z that of `f` times its area's observed over expected catch."""
        expected = jnp.where(unknown, 0.0, f * self._catch_per_f(f))
        scale = jnp.where(unknown, 1.0, self.sharing @ self.catch / (self.sharing @ expected + _GUARD))
        needed = self.catch / (self._catch_per_f(scale * f) + _GUARD / self.duration)
        return _joined(needed, self.highest, (needed - _NEAR_CAP * self.highest) / self.duration)


def _joined(value: Array, cap: Array | float, excess: Array) -> Array:
    """Return the `value` where the `excess` is well below zero, and pass smoothly to the `cap` above that."""
    return value + (cap - value) * sigmoid(_JOIN * excess)
