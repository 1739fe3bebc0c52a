"""Lengths within each age, and how a gear sees them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats


class Kept(IntEnum):
    """Which fish a series is of. It is a position in `Fish`."""

    LANDED = 0
    DISCARDED = 1
    """Those of the released fish that die."""
    TOTAL = 2
    RELEASED = 3
    SURVEYED = 4


class View(NamedTuple):
    """Some fish of each age, whose lengths are those of one key after a gear's curves by size."""

    key: int
    gear: int | None = None
    kept: Kept = Kept.TOTAL
    """TOTAL, unless the gear is a fleet that retains by size."""


class MeanByAge(NamedTuple):
    """A table by age of the mean of something over the lengths in a view."""

    of: Literal["weight", "length", "squared length"]
    view: View


class ByLength(NamedTuple):
    """The lengths of a model by age. Any axis of years or sexes may have length 1."""

    keys: Array  # [year, time of year, sex, age, size], P(size | age)
    selectivity: Array  # [year, gear, sex, size]
    retention: Array | None = None  # [year, fleet, sex, size]
    mortality: Array | None = None  # as `retention`, of the fish that are released

    def seen(self, view: View) -> Array:
        """The share of each size that the view takes, as [year, sex, size]."""
        if view.gear is None:
            return jnp.ones((1, 1, self.keys.shape[-1]))
        selected = self.selectivity[:, view.gear]
        if view.kept == Kept.TOTAL or self.retention is None or self.mortality is None:
            return selected
        if view.kept == Kept.LANDED:
            return selected * self.retention[:, view.gear]
        released = selected * (1 - self.retention[:, view.gear])
        return released * self.mortality[:, view.gear] if view.kept == Kept.DISCARDED else released

    def side_by_side(self, views: list[View]) -> Array:
        """`seen` for each, as [year, view, sex, size]."""
        return jnp.stack(jnp.broadcast_arrays(*map(self.seen, views)), axis=1)

    def by_age(self, key: int, amounts: Array) -> Array:
        """The mean over each age's sizes of `amounts` [year, any, sex, size], as [year, any, sex, age]."""
        own = self.keys[:, key]
        sexes = max(own.shape[1], amounts.shape[2])
        own, amounts = (
            jnp.broadcast_to(a, (*a.shape[:i], sexes, *a.shape[i + 1 :])) for a, i in ((own, 1), (amounts, 2))
        )
        return (
            jnp.einsum("sal,ygsl->ygsa", own[0], amounts)
            if len(own) == 1
            else jnp.einsum("ysal,ygsl->ygsa", own, amounts)
        )

    def sums(self, wanted: Sequence[tuple[View, Floats | None]]) -> list[Array]:
        """For each view, the share of each age that it takes, with each size weighted by any values [sex, size].

        Each is [year, sex, age]. Those of one key come from one product.
        """
        found: dict[int, Array] = {}
        for key in {view.key for view, _ in wanted}:
            own = {
                i: self.seen(v) * (1.0 if by is None else by[None]) for i, (v, by) in enumerate(wanted) if v.key == key
            }
            summed = self.by_age(key, jnp.stack(jnp.broadcast_arrays(*own.values()), axis=1))
            found |= dict(zip(own, jnp.unstack(summed, axis=1)))
        return [found[i] for i in range(len(wanted))]
