"""Lengths within each age, and how a gear sees them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import by_kind, ratio, take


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


class BiologyAtSize(NamedTuple):
    """These are the weight, maturity and fecundity that go by length, as [year, time of year, sex, size]."""

    weight: Array | None
    maturity: Array | None
    fecundity: Array | None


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
    biology: BiologyAtSize | None = None
    """The weight, maturity and fecundity, if they have parameters."""

    def _shares_by_size(self, kept: Kept | None) -> Array:
        """Return the share of each size that each gear takes, as [year, gear, sex, size]. None is every fish."""
        if kept is None:
            return jnp.ones((1, 1, 1, self.keys.shape[-1]))
        if kept == Kept.TOTAL or self.retention is None or self.mortality is None:
            return self.selectivity
        selected = self.selectivity[:, : self.retention.shape[1]]
        if kept == Kept.LANDED:
            return selected * self.retention
        released = selected * (1 - self.retention)
        return released * self.mortality if kept == Kept.DISCARDED else released

    def seen(self, views: Sequence[LengthView]) -> Array:
        """Return the share of each size that each of the `views` takes, as [year, view, sex, size]."""

        def of_one_part(kept: Kept | None, positions: list[int]) -> Array:
            return take(self._shares_by_size(kept), [views[i].gear or 0 for i in positions], axis=1)

        return by_kind([None if view.gear is None else view.kept for view in views], of_one_part)

    def sampled_by(self, views: Sequence[LengthView]) -> SampledLengths:
        """Return what some `views` of one key take of each size and age."""
        seen = self.seen(views)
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

    def sums(self, views: Sequence[LengthView], by_size: Array) -> Array:
        """Return the share of each age that each view takes, as [year, view, sex, age].

        Each size is weighted by that view's row of `by_size` [year, view, sex, size].
        """

        def of_one_key(key: int, positions: list[int]) -> Array:
            return self.by_age(key, self.seen([views[i] for i in positions]) * take(by_size, positions, axis=1))

        return by_kind([view.key for view in views], of_one_key)
