"""Periods of a model's history, over which rates are averaged."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Yearly, part
from assess.errors import InputError


class Period(NamedTuple):
    """A period is the calendar years `first` to `last`; or, if `recent` is positive, that many of the latest years."""

    first: int
    last: int
    recent: int

    def covers(self, years: Floats, latest: Floats | int) -> Array:
        """Return 1 for each of `years` in the period, when position `latest` is the last in use.

        A peel or a moving window may leave the whole period behind. The nearest year then stands for it.
        """
        # On the host, JAX would compile each of these small operations.
        xp = jnp if any(isinstance(a, Array) for a in (years, latest, self.recent)) else np
        end = years[0] + latest
        first = xp.where(self.recent > 0, end - self.recent + 1, xp.minimum(self.first, end))
        last = xp.where(self.recent > 0, end, xp.clip(self.last, years[0], end))
        return ((years >= first) & (years <= last)) * 1.0


LAST_YEAR, FIRST_YEAR, ALL_YEARS = Period(0, 0, 1), Period(-(10**9), -(10**9), 0), Period(-(10**9), 10**9, 0)


@part
class Timeline:
    """The timeline holds the model's years, and how many of them are in use."""

    years: Yearly[Floats]
    last: Floats | int
    """The position of the last year in use. Later years, and their parameters, count for nothing."""

    @property
    def active(self) -> Floats:
        """Return 1 for each year in use, and 0 after."""
        return (np.arange(len(self.years)) <= self.last) * 1.0

    def within(self, period: Period) -> Array:
        """Return 1 for each year of a period."""
        return period.covers(self.years, self.last)


def period_of(given: int | tuple[int, int], years: np.ndarray | None, where: str) -> Period:
    """Return the period for a count of last years or a range, which must lie within `years` if those are given."""
    if isinstance(given, int):
        if years is not None and given > len(years):
            raise InputError(
                f"{where}: {given} counts the last years, and the model has {len(years)}. Lower it, or give "
                "[first, last]."
            )
        return Period(0, 0, given)
    if given[0] > given[1] or (years is not None and not years[0] <= given[0] <= given[1] <= years[-1]):
        within = "" if years is None else f" within {years[0]} to {years[-1]}"
        raise InputError(f"{where}: {given[0]} to {given[1]} is not a range of years{within}. Give [first, last].")
    return Period(*given, 0)


def mean_over(values: Array, weights: Floats) -> Array:
    """Return the mean of `values` [year, ...] with `weights` [year] or [year, gear].

    An axis of length 1 is every year.
    """
    if len(values) == 1:
        return values[0]
    shares = weights / weights.sum(axis=0, keepdims=True)
    return (values * jax.lax.expand_dims(shares, range(shares.ndim, values.ndim))).sum(axis=0)
