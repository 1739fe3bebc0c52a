"""The true numbers, scaled by the error of one index."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats, ratio
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.model.observations.sampling import Sampling
from mse.management.collection import DataCollection
from mse.management.estimators.estimator import AdviceYear, Estimator, EstimatorSetup, StockEstimate
from mse.management.observation import Sample
from mse.operating.world import World


class SurveyMemory(NamedTuple):
    """This is what one area's survey estimator carries from year to year."""

    numbers: Array  # [lag, group, class], the latest estimates, oldest first
    calibration: Array
    """The expected index at which managers scale it rightly: that of its last real year, or else of its first year."""


@part
class Survey(Estimator[SurveyMemory]):
    """Managers take the index to be proportional to the stock. A year without the index repeats the last estimate."""

    bias: float
    series: int
    history: Static[int]
    """How many years of the data come before the projection."""
    sampling: Sampling | None
    """The observation model of the real years, if the index has any."""
    real: Floats
    """For each of the latest years, the last real value of the index by then, or NaN."""
    real_years: Floats
    """The positions of those values in the history."""

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Choose the index: the one that `series` names, or else the first that is still collected."""
        plan, truth = setup.monitoring().plan, setup.operating.model
        indices = {s.name: i for i, s in enumerate(truth.totals) if s.kind == "index" and plan.weight[:, i].any()}
        if isinstance(name := setup.keys.series or next(iter(indices), "an index that is still collected"), list):
            raise InputError("estimator.series: the survey estimator takes one index. Give its name alone.")
        require_choice(name, indices, "estimator.series")
        observed, history = truth.parts.observed, truth.structure.n_years
        seen = (observed.weight[:, indices[name]] > 0) & setup.operating.form.has_history
        latest = np.maximum(history - np.arange(setup.lag, 0, -1), 0)
        years = np.maximum.accumulate(np.where(seen, np.arange(history), -1))[latest]
        return cls(
            bias=setup.keys.bias,
            series=indices[name],
            history=history,
            sampling=truth.parts.sampling if seen.any() else None,
            real=np.where(years >= 0, observed.totals[years, indices[name]], np.nan),
            real_years=np.where(years >= 0, years, latest),
        )

    def collection(self, setup: EstimatorSetup) -> DataCollection:
        """Ask for the true stock's catches and indices."""
        return DataCollection.of_totals(setup.operating.model, setup.monitoring())

    def _error(self, observed: Floats, expected: Array, calibration: Array, power: Array | None) -> Array:
        """Return the observed index over what it would be if it were proportional to the stock, and had no error."""
        if power is not None:
            expected = calibration * (ratio(expected, calibration) + TINY) ** (1 / power[..., self.series])
        return ratio(observed, expected)

    def first_memory(self, world: World, earlier_numbers: Array) -> SurveyMemory:
        """Start from the stock of the index's last real years, times its errors in them; or else from the truth."""
        if self.sampling is None or (past := world.history) is None:
            return SurveyMemory(earlier_numbers.swapaxes(0, 1), jnp.zeros(world.form.populations))
        flows, power = past.flows(world.form), past.rates.measurement.power
        expected = self.sampling.predict(world.form.stock, past.rates, flows).totals[self.real_years, self.series]
        error = self._error(self.real, expected, expected[-1], None if power is None else power[-1])
        numbers = flows.numbers[self.real_years] * jnp.where(jnp.isnan(self.real), 1.0, error)[:, None, None]
        return SurveyMemory(numbers[None], expected[-1:])

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: SurveyMemory
    ) -> tuple[StockEstimate, SurveyMemory]:
        """Take the estimate that the index gave `lag` years ago as this year's numbers."""
        stock = replace(advice_year.true_stock(area), numbers=memory.numbers[0])
        return StockEstimate.of(stock.times(self.bias)), memory

    def after_observing(self, advice_year: AdviceYear, data: Sample, memory: SurveyMemory) -> SurveyMemory:
        """Remember this year's true numbers, times the error of the index."""
        cell = slice(None), self.history + advice_year.t, self.series
        expected, power = jnp.asarray(data.expected[cell]), advice_year.truth.pattern.rates.measurement.power
        calibration = jnp.where(memory.calibration > 0, memory.calibration, expected)
        error = self._error(data.data.totals[cell], expected, calibration, power)
        scaled = advice_year.at_last_f.numbers * error[:, None, None]
        latest = jnp.where(data.data.weight[cell][:, None, None] > 0, scaled, memory.numbers[:, -1])
        return SurveyMemory(jnp.concatenate([memory.numbers[:, 1:], latest[:, None]], axis=1), calibration)
