"""The true numbers, scaled by the error of one index."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import ratio
from assess.backend.pytrees import Static, part
from assess.errors import require_choice
from mse.management.collection import DataCollection
from mse.management.estimators.estimator import AdviceYear, Estimator, EstimatorSetup, StockEstimate
from mse.management.observation import Sample
from mse.operating.world import World


@part
class Survey(Estimator[Array]):
    """An area's memory is its latest estimates [lag, group, class]. A year without the index repeats the last."""

    bias: float
    series: int
    history: Static[int]
    """How many years of the data come before the projection."""

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Choose the index: the one that `series` names, or else the first that is still collected."""
        plan, truth = setup.monitoring().plan, setup.operating.model
        indices = {s.name: i for i, s in enumerate(truth.totals) if s.kind == "index" and plan.weight[:, i].any()}
        name = setup.keys.series or next(iter(indices), "an index that is still collected")
        require_choice(name, indices, "estimator.series")
        return cls(setup.keys.bias, indices[name], truth.structure.n_years)

    def collection(self, setup: EstimatorSetup) -> DataCollection:
        """Ask for the true stock's catches and indices."""
        return DataCollection.of_totals(setup.operating.model, setup.monitoring())

    def first_memory(self, world: World, earlier_numbers: Array) -> Array:
        """Start from the true numbers of the years before the projection."""
        return earlier_numbers.swapaxes(0, 1)

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: Array
    ) -> tuple[StockEstimate, Array]:
        """Take the estimate that the index gave `lag` years ago as this year's numbers."""
        return StockEstimate.of(replace(advice_year.true_stock(area), numbers=memory[0]).times(self.bias)), memory

    def after_observing(self, advice_year: AdviceYear, data: Sample, memory: Array) -> Array:
        """Remember this year's true numbers, times the observed index over the index without error."""
        cell = slice(None), self.history + advice_year.t, self.series
        scaled = advice_year.at_last_f.numbers * ratio(data.data.totals[cell], data.expected[cell])[:, None, None]
        latest = jnp.where(data.data.weight[cell][:, None, None] > 0, scaled, memory[:, -1])
        return jnp.concatenate([memory[:, 1:], latest[:, None]], axis=1)
