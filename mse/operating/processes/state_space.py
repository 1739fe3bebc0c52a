"""The process errors of a state-space model, carried on."""

import jax.numpy as jnp
from jax import Array

from assess.surface.engine import Rates, with_gear
from assess.surface.tracing import part
from mse.operating.processes.process import Process, Replicate
from mse.operating.randomness import normals


@part
class WanderingSelectivity(Process):
    """F at age goes on by its own process until the horizon. It gives the pattern, and the quota gives the level."""

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        values, selectivity, horizon = replicate.parts.values(replicate.x), rates.selectivity, replicate.form.years
        for one in replicate.parts.fleets.at_age:
            shocks = normals(replicate.key, f"F at age {one.fleet}", horizon, one.f.shape[1])
            log_f = one.process.after(values, values.log(one.f)[-1], shocks)
            pattern = one.level_and_selectivity(jnp.exp(log_f))[1]
            pattern = jnp.pad(pattern, ((0, replicate.years - horizon), (0, 0)), "edge")
            selectivity = with_gear(selectivity, one.fleet, pattern[:, None])
        return rates._replace(selectivity=selectivity)


@part
class SurvivalErrors(Process):
    """Each year, the survivors of each sex and class are multiplied by a lognormal error with a median of 1."""

    def survival(self, replicate: Replicate) -> Array | None:
        if (states := replicate.parts.survivors) is None:
            return None
        sd, form = states.spread(replicate.parts.values(replicate.x))[-1:, None], replicate.form
        errors = sd * normals(replicate.key, "survival", replicate.years, form.populations, *states.numbers.shape[1:])
        return jnp.exp(jnp.pad(errors, ((0, 0),) * 3 + ((len(form.stock.points) - errors.shape[-1], 0),)))
