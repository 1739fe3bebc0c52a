"""The data that managers hold when they set a quota, and the indicators that rules work out from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.errors import require_choice

CATCH = "catch"
"""The name of the directed fleets' reported catch, in weight."""


class LengthSamples(NamedTuple):
    """These are the fish that were measured. A year without a sample is NaN."""

    lengths: Floats  # [class], the lower edges
    numbers: Floats  # [year, class]

    def mean_length(self, shortest: ArrayLike = 0.0) -> Array:
        """Return each year's mean length, over the classes at or above the `shortest`."""
        counted = jnp.nan_to_num(self.numbers) * (self.lengths >= shortest)[None]
        return jnp.where(counted.sum(axis=1) > 0, ratio(counted @ self.lengths, counted.sum(axis=1)), jnp.nan)

    def length_at_first_capture(self, pooled: Array) -> Array:
        """Return Lc: the first class with at least half the numbers of the modal class, in the `pooled` years."""
        numbers = (pooled * 1.0) @ jnp.nan_to_num(self.numbers)
        first = jnp.argmax(numbers >= numbers.max() / 2)
        return jnp.where(numbers.max() > 0, jnp.asarray(self.lengths)[first], jnp.nan)


@part
class DataHistory(Mapping[str, Array]):
    """This gives each series of totals by name, oldest first, with NaN for a year that has no observation."""

    names: Static[tuple[str, ...]]
    totals: Floats  # [year, series]
    lengths: dict[str, LengthSamples]
    years: Floats
    adopted_on: Floats
    """The last year of data when the procedure set its first quota. Base periods and triggers are frozen there."""

    def __getitem__(self, name: str) -> Array:
        require_choice(name, self.names, "view.data: series")
        return jnp.asarray(self.totals)[:, self.names.index(name)]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def until(self, last_year: ArrayLike) -> Self:
        """Return the data up to a year. The arrays keep their length, since missing years are put in front."""
        later = self.years[-1] - jnp.asarray(last_year)
        rows = np.arange(len(self.years)) - later
        held = ((rows >= 0) & (rows < len(self.years)))[:, None]

        def shifted(values: Floats) -> Array:
            return jnp.where(held, jnp.take(values, rows, axis=0, mode="clip"), jnp.nan)

        lengths = {name: fish._replace(numbers=shifted(fish.numbers)) for name, fish in self.lengths.items()}
        return replace(self, totals=shifted(self.totals), lengths=lengths, years=self.years - later)

    def recent(self, count: ArrayLike, skipped: ArrayLike = 0) -> Array:
        """Mark the last `count` years, or those before the last `skipped`."""
        years_ago = jnp.asarray(self.years[-1] - self.years)
        return (years_ago >= skipped) & (years_ago < jnp.add(skipped, count))

    def base_period(self, given: Array | None, count: float = np.inf) -> Array:
        """Mark the years from `given[0]` to `given[1]`, or else the last `count` that were known at adoption."""
        first, last = (self.adopted_on - count + 1, self.adopted_on) if given is None else given
        return jnp.asarray((self.years >= first) & (self.years <= last))

    def mean_length(self, name: str) -> Array:
        """Return the yearly mean of a series of length samples, or else the series of mean lengths with this name."""
        return self.lengths[name].mean_length() if name in self.lengths else self[name]

    def log_slope(self, values: Array, count: ArrayLike) -> Array:
        """Return the least-squares slope of log `values` on year, over the last `count` years.

        Missing years drop out. It is NaN with fewer than two values left, or with a zero, whose loss would hide a fall.
        """
        used, years = self.recent(count) & (values > 0), jnp.asarray(self.years - self.years[-1], float)
        centred = jnp.where(used, years - mean_in(years, used), 0.0)
        slope = ratio(centred @ jnp.log(jnp.where(used, values, 1.0)), centred @ centred)
        return jnp.where((used.sum() > 1) & ~jnp.any(self.recent(count) & (values <= 0)), slope, jnp.nan)


NO_DATA = DataHistory(names=(), totals=np.zeros((1, 0)), lengths={}, years=np.zeros(1, int), adopted_on=np.array(0))


def mean_in(values: Array, years: Array) -> Array:
    """Return the mean of `values` in the marked `years`. Missing ones drop out, and with none left it is NaN."""
    used = years & ~jnp.isnan(values)
    return jnp.where(used.any(), ratio(jnp.where(used, values, 0.0).sum(), used.sum(dtype=float)), jnp.nan)


def latest(values: Array) -> Array:
    """Return the last of the `values` that is not missing."""
    return values[::-1][jnp.argmax(~jnp.isnan(values[::-1]))]
