"""Length at age that varies by year and by cohort, with weight, maturity and selectivity following it."""

from dataclasses import replace
from itertools import accumulate
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import NonNegativeFloat, PositiveFloat

from assess.advice.forecast.randomness import normals
from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import part
from assess.dynamics.structure import STOCK_WEIGHT
from assess.errors import InputError
from assess.likelihoods import autoregression
from assess.model.rates import Rates
from assess.model.spec.axes import Axes
from assess.model.spec.document import Correlation, Section
from assess.model.state import Population
from assess.processes import selectivity
from mse.operating.processes.process import Process, Replicate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class MaturityByLengthKeys(Section):
    """These keys give logistic maturity by length, and the CV of length within an age."""

    midpoint: PositiveFloat
    slope: PositiveFloat
    cv: NonNegativeFloat = 0.0


class SelectivityByLengthKeys(Section):
    """These keys give the fleets a dome-shaped (gamma) selectivity by length."""

    peak: PositiveFloat
    spread: PositiveFloat


class FutureGrowthKeys(Section):
    """These keys give a scenario's length-weight relation and Ford-Walford growth, and how they vary."""

    weight_coefficient: PositiveFloat
    weight_exponent: PositiveFloat
    condition_exponent: float = 0.0
    first_length: PositiveFloat | None = None
    first_sd: NonNegativeFloat = 0.0
    first_autocorrelation: Correlation = 0.0
    first_noise: NonNegativeFloat = 0.0
    intercept: PositiveFloat | None = None
    slope: NonNegativeFloat | None = None
    year_sd: NonNegativeFloat = 0.0
    age_sd: NonNegativeFloat = 0.0
    cohort_sd: NonNegativeFloat = 0.0
    cohort_autocorrelation: Correlation = 0.0
    slope_per_intercept: float | None = None
    maturity: MaturityByLengthKeys | None = None
    selectivity: SelectivityByLengthKeys | None = None


@part
class VaryingGrowth(Process):
    """This process varies length at age by year and cohort.

    Its fields are the keys, and the last historical `lengths`.
    """

    lengths: Floats
    weight_coefficient: float
    weight_exponent: float
    condition_exponent: float
    first_length: float
    first_sd: float
    first_autocorrelation: float
    first_noise: float
    intercept: float
    slope: float
    year_sd: float
    age_sd: float
    cohort_sd: float
    cohort_autocorrelation: float
    slope_per_intercept: float
    maturity: Floats | None  # midpoint, slope, CV
    selectivity: Floats | None  # peak, spread

    @classmethod
    def declare(cls, keys: FutureGrowthKeys, axes: Axes, past: Population, has_history: bool) -> Self:
        """Build the process. Keys that are left out come from the lengths that the stock's weights imply."""
        weight = np.asarray(past.rates.weights[:, STOCK_WEIGHT].mean(axis=1))
        if axes.ages is None or axes.n_classes < 3 or np.any(weight <= 0):
            raise InputError(
                "growth: varying growth needs a stock by age, with three or more ages and positive weights."
            )
        length = (weight / keys.weight_coefficient) ** (1 / keys.weight_exponent)
        preceding, following = (
            (length[:-1, :-1], length[1:, 1:]) if len(length) > 1 else (length[:, :-1], length[:, 1:])
        )
        if np.ptp(preceding) == 0 and None in (keys.first_length, keys.intercept, keys.slope):
            raise InputError(
                "growth: the stock's weights show no growth. Give `first_length`, `intercept` and `slope`."
            )
        slope, intercept = np.linalg.lstsq(np.vander(preceding.ravel(), 2), following.ravel())[0]
        # Cohorts' intercepts and slopes trade off about the mean length, through which all their lines pass.
        trade_off = -1 / preceding.mean() if np.ptp(preceding) else 0.0
        implied = {
            "first_length": length[:, 0].mean(),
            "intercept": intercept,
            "slope": slope,
            "slope_per_intercept": trade_off,
        }
        maturity, selectivity = (
            None if curve is None else np.array(list(dict(curve).values()))
            for curve in (keys.maturity, keys.selectivity)
        )
        given = keys.model_dump(exclude_none=True, exclude={"maturity", "selectivity"})
        growth = cls(length[-1], **implied | given, maturity=maturity, selectivity=selectivity)
        steady = accumulate(
            range(axes.n_classes - 1),
            lambda younger, _: growth.intercept + growth.slope * younger,
            initial=growth.first_length,
        )
        return growth if has_history else replace(growth, lengths=np.array(list(steady)))

    def _lengths(self, key: Array, years: int) -> tuple[Array, Array]:
        """Draw mean length [year, age], and the first age's mean over the next two years.

        A cohort's length next year is its intercept plus its slope times its length now (Ford-Walford),
        plus errors of the year and of the age. The first age's length and each cohort's intercept are AR(1).
        """
        ages = len(self.lengths)
        trend = autoregression.simulate(
            normals(key, "first length", years + 2), self.first_sd, self.first_autocorrelation
        )
        first = self.first_length * jnp.exp(trend + self.first_noise * normals(key, "first length noise", years + 2))
        cohorts = self.intercept * jnp.exp(
            autoregression.simulate(normals(key, "cohort", years), self.cohort_sd, self.cohort_autocorrelation, 0.0)
        )
        errors = self.year_sd * normals(key, "growth year", years, 1) + self.age_sd * normals(
            key, "growth age", years, ages - 1
        )

        def advance(state: tuple[Array, Array], draws: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            recruit_length, recruit_intercept, error = draws
            length, intercept = state
            slope = self.slope + self.slope_per_intercept * (intercept - self.intercept)
            grown = jnp.maximum(intercept + slope * length[:-1] + error, 0.01 * self.first_length)
            length = jnp.append(recruit_length, grown)
            return (length, jnp.append(recruit_intercept, intercept[:-1])), length

        start = jnp.asarray(self.lengths), jnp.full(ages - 1, self.intercept)
        return lax.scan(advance, start, (first[:years], cohorts, errors))[1], (first[1:-1] + first[2:]) / 2

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with weights, fecundity, and any maturity and selectivity from drawn lengths."""
        length, coming = self._lengths(replicate.key, replicate.years)
        condition = (coming / self.first_length) ** self.condition_exponent
        weight = (self.weight_coefficient * length**self.weight_exponent * condition[:, None])[:, None, :]
        change = ratio(weight, rates.weights[:, STOCK_WEIGHT])
        is_weight = (np.arange(rates.weights.shape[1]) >= STOCK_WEIGHT)[None, :, None, None]
        weights = rates.weights * jnp.where(is_weight, change[:, None], 1.0)
        rates = rates._replace(weights=weights, fecundity=rates.fecundity * change)
        if self.maturity is not None:
            midpoint, slope, cv = self.maturity
            mature = selectivity.logistic(length[..., None] * (1 + cv * _NODES[None, None]), midpoint, 1 / slope)
            rates = rates._replace(maturity=(mature @ (_WEIGHTS / _WEIGHTS.sum()))[:, None, :])
        if self.selectivity is not None:
            is_fleet = (np.arange(rates.selectivity.shape[1]) < replicate.form.stock.n_fleets)[None, :, None, None]
            selected = selectivity.gamma(length, *self.selectivity)[:, None, None, :]
            rates = rates._replace(selectivity=jnp.where(is_fleet, selected, rates.selectivity))
        return rates
