"""The process errors of a state-space model, carried on."""

import jax.numpy as jnp
from jax import Array

from assess.advice.forecast import futures
from assess.backend.pytrees import part
from assess.model.fishery.fleets import with_gear
from assess.model.rates import Rates
from mse.operating.processes.process import Process, Replicate


@part
class WanderingSelectivity(Process):
    """F at age goes on by its own process until the horizon. It gives the pattern, and the quota gives the level."""

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with the selectivity that each fleet's drawn F at age gives."""
        parts, selectivity, horizon = replicate.parts, rates.selectivity, replicate.form.years
        for fleet, _, pattern in futures.wandering_f(parts, parts.values(replicate.x), replicate.key, horizon):
            held = jnp.pad(pattern, ((0, replicate.years - horizon), (0, 0)), "edge")
            selectivity = with_gear(selectivity, fleet, held[:, None])
        return rates._replace(selectivity=selectivity)


@part
class SurvivalErrors(Process):
    """The model's process errors in survival go on, with their estimated SD."""

    def survival(self, replicate: Replicate) -> Array | None:
        """Draw the multipliers of the survivors with which each year begins, as [year, population, sex, class]."""
        parts, count = replicate.parts, replicate.form.populations
        return futures.survival_errors(parts, parts.values(replicate.x), replicate.key, replicate.years, count)
