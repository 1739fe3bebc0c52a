"""Lengths within each age, and how a gear sees them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats, ratio


class Kept(IntEnum):
    """This says which fish a series describes. Each value is a position in `Fish`."""

    LANDED = 0
    DISCARDED = 1
    """The released fish that die."""
    TOTAL = 2
    RELEASED = 3
    SURVEYED = 4


class LengthView(NamedTuple):
    """A length view picks out some fish of each age.

    Their lengths are those of one age-length key, after a gear's curves by size.
    """

    key: int
    gear: int | None = None
    kept: Kept = Kept.TOTAL
    """TOTAL, unless the gear is a fleet that retains by size."""


class MeanByAge(NamedTuple):
    """This names a table by age of the mean weight, length or squared length of the fish in a length view."""

    of: Literal["weight", "length", "squared length"]
    view: LengthView


class SampledLengths(NamedTuple):
    """This is what the length views behind a group of compositions take."""

    seen: Array  # [year, view, sex, size], the share of each size
    per_fish_taken: Array  # [year, view, sex, age], how many fish of each age there are for each that is taken


class ByLength(NamedTuple):
    """These are the age-length keys and curves by size of a model by age.

    Any axis of years or sexes may have length 1.
    """

    keys: Array  # [year, time of year, sex, age, size], P(size | age)
    selectivity: Array  # [year, gear, sex, size]
    retention: Array | None = None  # [year, fleet, sex, size]
    mortality: Array | None = None  # as `retention`, of the fish that are released
    sampled: tuple[SampledLengths | None, ...] = ()
    """For each group of compositions that goes by length, what its samples are drawn from."""

    def seen(self, view: LengthView) -> Array:
        """Return the share of each size that the view takes, as [year, sex, size]."""
        if view.gear is None:
            return jnp.ones((1, 1, self.keys.shape[-1]))
        selected = self.selectivity[:, view.gear]
        if view.kept == Kept.TOTAL or self.retention is None or self.mortality is None:
            return selected
        if view.kept == Kept.LANDED:
            return selected * self.retention[:, view.gear]
        released = selected * (1 - self.retention[:, view.gear])
        return released * self.mortality[:, view.gear] if view.kept == Kept.DISCARDED else released

    def sampled_by(self, views: Sequence[LengthView]) -> SampledLengths:
        """Return what some `views` of one key take of each size and age."""
        seen = jnp.stack(jnp.broadcast_arrays(*map(self.seen, views)), axis=1)
        return SampledLengths(seen, ratio(1.0, self.by_age(views[0].key, seen)))

    def by_age(self, key: int, amounts: Array) -> Array:
        """Return the mean over each age's sizes of `amounts` [year, any, sex, size], as [year, any, sex, age]."""
        size_given_age = self.keys[:, key]
        sexes = max(size_given_age.shape[1], amounts.shape[2])
        size_given_age, amounts = (
            jnp.broadcast_to(a, (*a.shape[:i], sexes, *a.shape[i + 1 :]))
            for a, i in ((size_given_age, 1), (amounts, 2))
        )
        return (
            jnp.einsum("sal,ygsl->ygsa", size_given_age[0], amounts)
            if len(size_given_age) == 1
            else jnp.einsum("ysal,ygsl->ygsa", size_given_age, amounts)
        )

    def sums(self, wanted: Sequence[tuple[LengthView, Floats | None]]) -> list[Array]:
        """Return the share of each age that each view takes, with each size weighted by any values [sex, size].

        Each is [year, sex, age]. Those of one key come from one product.
        """
        sums: dict[int, Array] = {}
        for key in {view.key for view, _ in wanted}:
            by_size = {
                i: self.seen(v) * (1.0 if by is None else by[None]) for i, (v, by) in enumerate(wanted) if v.key == key
            }
            summed = self.by_age(key, jnp.stack(jnp.broadcast_arrays(*by_size.values()), axis=1))
            sums |= dict(zip(by_size, jnp.unstack(summed, axis=1)))
        return [sums[i] for i in range(len(wanted))]
