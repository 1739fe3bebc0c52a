"""Random futures of natural mortality, growth, the sex ratio of fishing, and resampled years.

Each takes the settings of its section of the scenario as a dictionary of traced numbers.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.present import scatter
from assess.arrays import ratio
from assess.likelihoods.priors import beta_shapes
from assess.model.rates import Rates
from assess.model.structure import STOCK_WEIGHT
from assess.processes import selectivity
from mse.operating.keys import autocorrelated, normals, uniforms, yearly

Settings = dict[str, Any]
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def mortality(key: Array, s: Settings, history: Array, years: int, has_history: bool) -> tuple[Array, Array]:
    """M [year, sex, class] about its mean in `history`, and the pulse multiplier [year]."""
    mean = s["level"] * (history * s["years"][:, None, None]).sum(axis=0) / s["years"].sum()
    before = jnp.log(history[-1].mean() / mean.mean()) * (s["sd"] > 0) if has_history else None
    deviation = autocorrelated(normals(key, "mortality", years), s["sd"], s["autocorrelation"], before)
    pulse = uniforms(key, "pulse", years) < s["pulse_probability"]
    return mean[None] * jnp.exp(deviation)[:, None, None], jnp.where(pulse, s["pulse_size"], 1.0)


def with_typical_pulses(s: Settings, m: Array) -> Array:
    """The steady M that gives the same mean survival as `m` with the pulses that come at any biomass."""
    chance = s["pulse_probability"] * jnp.isinf(s["pulse_below"])
    return m - jnp.log1p(chance * jnp.expm1((1 - s["pulse_size"]) * m))


def male_share(key: Array, s: Settings, f: Array, years: int) -> Array:
    """Each year's male share of fishing intensity, beta-distributed as in `f` [year, fleet, sex, 1]."""
    by_sex = jnp.broadcast_to(f.sum(axis=(1, 3)), (len(f), 2))
    past = scatter(ratio(by_sex[:, 1], by_sex.sum(axis=1)), (by_sex.sum(axis=1) > 0) * 1.0)
    mean, variance = s.get("mean", past.centre), s.get("sd", past.sd) ** 2
    shapes = beta_shapes(mean, jnp.clip(variance, 1e-12, 0.99 * mean * (1 - mean)))
    return yearly(key, "sex ratio", years, lambda k: jax.random.beta(k, *shapes))


def resampled_years(key: Array, process: str, s: Settings, years: int) -> Array:
    """Positions in the history, in blocks of geometric length (the stationary bootstrap of Politis and Romano)."""
    draws = uniforms(key, process, years, 2)

    def advance(previous: Array, draw: Array) -> tuple[Array, Array]:
        fresh = (previous < 0) | (draw[0] < 1 / s["block"])
        position = jnp.where(fresh, (draw[1] * s["count"]).astype(int), (previous + 1) % s["count"])
        return position, position

    return s["first"] + lax.scan(advance, jnp.array(-1, int), draws)[1]


def by_cohort(history: Array, donors: Array) -> Array:
    """Future values [year, sex, age] in which each new cohort lives as its donor did in `history`.

    `donors` [year] are the positions at which those cohorts had the first age. Living cohorts go on as
    themselves. At an age that a cohort has not yet reached, it takes the history's last value.
    """
    ages, last = np.arange(history.shape[-1]), len(history) - 1
    born = np.arange(len(donors))[:, None] - ages[None]
    rows = jnp.where(born >= 0, jnp.minimum(donors[born.clip(0)] + ages[None], last), last)
    return jnp.swapaxes(history[rows, :, ages[None]], 1, 2)


def lengths(key: Array, s: Settings, years: int) -> tuple[Array, Array]:
    """Mean length [year, age], and the first age's mean over the next two years.

    A cohort's length next year is its intercept plus its slope times its length now (Ford-Walford),
    plus errors of the year and of the age. The first age's length and each cohort's intercept are AR(1).
    """
    ages = len(s["lengths"])
    trend = autocorrelated(normals(key, "first length", years + 2), s["first_sd"], s["first_autocorrelation"])
    first = s["first_length"] * jnp.exp(trend + s["first_noise"] * normals(key, "first length noise", years + 2))
    cohorts = s["intercept"] * jnp.exp(
        autocorrelated(normals(key, "cohort", years), s["cohort_sd"], s["cohort_autocorrelation"], 0.0)
    )
    errors = s["year_sd"] * normals(key, "growth year", years, 1) + s["age_sd"] * normals(
        key, "growth age", years, ages - 1
    )

    def advance(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        length, intercept = state
        slope = s["slope"] + s["slope_per_intercept"] * (intercept - s["intercept"])
        grown = jnp.maximum(intercept + slope * length[:-1] + now[2], 0.01 * s["first_length"])
        length = jnp.append(now[0], grown)
        return (length, jnp.append(now[1], intercept[:-1])), length

    start = s["lengths"], jnp.full(ages - 1, s["intercept"])
    return lax.scan(advance, start, (first[:years], cohorts, errors))[1], (first[1:-1] + first[2:]) / 2


def following_length(rates: Rates, s: Settings, length: Array, coming: Array, n_fleets: int) -> Rates:
    """`rates` with weight, and if so set maturity and selectivity, following `length` [year, age]."""
    condition = (coming / s["first_length"]) ** s["condition_exponent"]
    weight = (s["weight_coefficient"] * length ** s["weight_exponent"] * condition[:, None])[:, None, :]
    change = ratio(weight, rates.weights[:, STOCK_WEIGHT])
    is_weight = (np.arange(rates.weights.shape[1]) >= STOCK_WEIGHT)[None, :, None, None]
    rates = rates._replace(
        weights=rates.weights * jnp.where(is_weight, change[:, None], 1.0), fecundity=rates.fecundity * change
    )
    if "maturity" in s:
        spread = length[..., None] * (1 + s["maturity"]["cv"] * _NODES[None, None])
        mature = selectivity.logistic(spread, s["maturity"]["midpoint"], 1 / s["maturity"]["slope"])
        rates = rates._replace(maturity=(mature @ (_WEIGHTS / _WEIGHTS.sum()))[:, None, :])
    if "selectivity" in s:
        is_fleet = (np.arange(rates.selectivity.shape[1]) < n_fleets)[None, :, None, None]
        selected = selectivity.gamma(length, **s["selectivity"])[:, None, None, :]
        rates = rates._replace(selectivity=jnp.where(is_fleet, selected, rates.selectivity))
    return rates
