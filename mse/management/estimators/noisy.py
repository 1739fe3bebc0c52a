"""The true numbers, with an error. Perfect knowledge is the case of none."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.pytrees import part
from assess.errors import InputError
from assess.likelihoods import autoregression
from mse.management.estimators.estimator import AdviceYear, Estimator, EstimatorSetup, StockEstimate
from mse.management.observation import Sample
from mse.operating.world import World


@part
class Noisy(Estimator[Array]):
    """The error is lognormal with a mean of `bias`, and AR(1). An area's memory is its multiplier in each year."""

    bias: float
    sd: float
    autocorrelation: float

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Take the error from the estimator's keys, unless the scenario's `assessment_error` replaces it."""
        keys, scenario = setup.keys, setup.operating.spec.assessment_error if setup.keys.form == "noisy" else {}
        sd, autocorrelation = scenario.get("sd", keys.sd), scenario.get("autocorrelation", keys.autocorrelation)
        if sd < 0 or abs(autocorrelation) >= 1:
            raise InputError("assessment_error: give an sd of 0 or more, and an autocorrelation between -1 and 1.")
        return cls(keys.bias, sd, autocorrelation)

    def first_memory(self, world: World, earlier_numbers: Array) -> Array:
        """Draw the errors of all years beforehand, as multipliers [area, year]."""
        errors = autoregression.simulate(world.assessment_shocks, self.sd, self.autocorrelation)
        return self.bias * jnp.exp(errors - self.sd**2 / 2).T

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: Array
    ) -> tuple[StockEstimate, Array]:
        """Multiply the area's true numbers by this year's error."""
        stock = replace(advice_year.true_stock(area), numbers=_lagged_numbers(advice_year)[area])
        return StockEstimate.of(stock.times(memory[advice_year.t])), memory

    def true_numbers(self, advice_year: AdviceYear) -> Array:
        """Return the true numbers [area, class] at the start of the year after the last data."""
        return _lagged_numbers(advice_year).sum(axis=-2)


def _lagged_numbers(advice_year: AdviceYear) -> Array:
    """Return the true numbers [area, group, class] of `lag` - 1 years ago. With a lag of 1 they are this year's."""
    earlier = advice_year.earlier_numbers
    return advice_year.at_last_f.numbers if len(earlier) == 1 else earlier[1]
