"""The control rule of a filed forecast. It scales F, so a fleet with a fixed catch leaves the others' F as it is."""

import jax
import jax.numpy as jnp
from jax.nn import sigmoid

from assess.advice.forecast.forecast_rules import Decision, RuleYear
from assess.advice.forecast.forecast_year import ForecastYear
from assess.advice.forecast.targets import Aim
from assess.backend.arrays import TINY, Floats, ratio
from assess.backend.pytrees import Static, part

_LEAST, _JOIN, _CLOSING = 1e-4, 100.0, 20.0
"""Stock Synthesis's least share of F, and the slopes of its smooth joins for each unit of SSB."""


@part
class Ramp:
    """F is the present one times the year's buffer, and times (B - lower) / (upper - lower) between those SSBs.

    A ramp `of_catch` has the further factor upper / B, so that the catch falls in about a straight line.
    B is the year's SSB at the present F, which matters where fish are caught before they spawn.
    """

    lower: Floats
    upper: Floats
    closed_below: Floats | None
    buffers: Floats  # [year]
    of_catch: Static[bool]

    def decide(self, known: RuleYear) -> Decision:
        """Return the multiple of the present F at which each draw is fished."""
        ssb = jax.vmap(ForecastYear.fished_with)(known.years, known.years.present_effort).ssb + TINY
        rising = (ssb - self.lower) / (self.upper - self.lower) * (self.upper / ssb if self.of_catch else 1.0)
        under_lower, under_upper = sigmoid(_JOIN * (self.lower - ssb)), sigmoid(_JOIN * (self.upper - ssb))
        cut = under_lower * _LEAST * ratio(ssb, self.lower) + (1 - under_lower) * (_LEAST + (1 - _LEAST) * rising)
        share = (under_upper * cut + 1 - under_upper) * self.buffers[known.t]
        if self.closed_below is not None:
            closed = sigmoid(_CLOSING * (self.closed_below - ssb))
            share = _LEAST * closed + (1 - _LEAST) * (1 - closed) * share
        return Decision(jnp.array(Aim.PRESENT.value), jnp.maximum(share, 0.0), jnp.array(True), share * jnp.nan)
