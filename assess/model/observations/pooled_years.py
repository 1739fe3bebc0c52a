"""Data that were pooled over several years, because each year alone had too few."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats, ratio, take
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods.compositions import FLOOR
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries
from assess.model.spec.axes import Axes


@part
class PooledYears:
    """In a pooled period, the prediction of every year is the weighted mean of all its years' predictions.

    That of a lognormal index is the geometric mean. A composition is that of all the years' fish in reach of the gear,
    so that years of high abundance count for more, however much was caught.
    """

    positions: Static[tuple[int, ...]]
    """Those of the pooled series, among the totals or in their group of compositions."""
    periods: Yearly[Floats]  # [year, pooled series], the number of the period, or 0 for none
    weights: Yearly[Floats]  # [year, pooled series]
    geometric: Static[tuple[bool, ...]]
    as_proportions: Static[tuple[bool, ...]]
    """Whether a composition is instead the mean of the years' proportions."""

    @classmethod
    def declare(cls, axes: Axes, every: Sequence[TotalSeries | CompositionSeries]) -> Self | None:
        """Lay out the periods of these totals, or of one group of compositions; or return None if there are none."""
        pooled = {position: series for position, series in enumerate(every) if series.spec.pooled_years}
        if not pooled:
            return None
        periods, weights = np.stack([_periods(axes, series) for series in pooled.values()], axis=-1)
        geometric = tuple(
            isinstance(series, TotalSeries) and series.kind == "index" and series.spec.error == "lognormal"
            for series in pooled.values()
        )
        as_proportions = tuple(getattr(series.spec, "pooled_as", "") == "proportions" for series in pooled.values())
        return cls(tuple(pooled), periods, weights, geometric, as_proportions)

    def _mean(self, values: Array, weights: Floats) -> Array:
        """Return each year's `values` [year, pooled series, ...] as the weighted mean of its period, if it has one."""
        together = (self.periods[:, None] == self.periods[None]) * (self.weights * weights)[None]
        shares = ratio(together, together.sum(axis=1, keepdims=True))
        is_pooled = (self.periods > 0) & (together.sum(axis=1) > 0)
        mean = jnp.einsum("yzs,zs...->ys...", shares, values)
        return jnp.where(is_pooled.reshape(is_pooled.shape + (1,) * (values.ndim - 2)), mean, values)

    def totals(self, predicted: Array, active: Floats) -> Array:
        """Return the `predicted` totals [year, series], pooled over the `active` years."""
        yearly, logged = take(predicted, self.positions, 1), np.array(self.geometric)[None]
        mean = self._mean(jnp.where(logged, jnp.log(jnp.abs(yearly) + TINY), yearly), active[:, None])
        pooled = jnp.where(logged, jnp.exp(jnp.where(logged, mean, 0.0)), mean)
        return predicted.at[:, np.array(self.positions)].set(pooled)

    def proportions(self, predicted: Array, fish: Array, active: Floats) -> Array:
        """Return the `predicted` proportions [year, series, bin], with the `fish` in reach of the gears pooled."""
        yearly, is_share = take(fish, self.positions, 1), np.array(self.as_proportions)[None, :, None]
        if is_share.any():
            yearly = jnp.where(is_share, ratio(yearly, yearly.sum(axis=-1, keepdims=True)), yearly)
        together = self._mean(yearly, active[:, None])
        pooled = ratio(together, together.sum(axis=-1, keepdims=True)) + FLOOR
        return predicted.at[:, np.array(self.positions)].set(pooled)


def _periods(axes: Axes, series: TotalSeries | CompositionSeries) -> np.ndarray:
    """Return the number of each year's period, and its weight there, as [2, year]."""
    where, table = f"{series.name}.pooled_years", np.zeros((2, len(axes.years)))
    if isinstance(series, CompositionSeries) and series.slice:
        raise InputError(f"{series.whole}.pooled_years: ages at size cannot be pooled over years. Remove it.")
    for number, period in enumerate(series.spec.pooled_years, 1):
        years = np.arange(period.years[0], period.years[1] + 1)
        weights, inside = np.array(period.weights or np.ones(len(years))), np.isin(axes.years, years)
        if len(weights) != len(years) or not weights.any():
            raise InputError(f"{where}: give the first year, the last, and any `weights` for each year between them.")
        if table[0, inside].any():
            raise InputError(f"{where}: the period from {years[0]} overlaps another. Correct it.")
        table[0, inside], table[1, inside] = number, weights[np.isin(years, axes.years)]
    return table
