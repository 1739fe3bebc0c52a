"""The true numbers, with an error. Perfect knowledge is the case of none."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.pytrees import part
from assess.errors import InputError
from assess.likelihoods import autoregression
from mse.management.estimators.estimator import Advice, Brief, Estimator, Occasion
from mse.operating.world import World


@part
class Noisy(Estimator[Array]):
    """The error is lognormal with a mean of `bias`, and AR(1). The memory is its multiplier [year, area]."""

    bias: float
    sd: float
    autocorrelation: float

    @classmethod
    def declare(cls, brief: Brief) -> Self:
        keys, own = brief.keys, brief.operating.spec.assessment_error if brief.keys.form == "noisy" else {}
        sd, autocorrelation = own.get("sd", keys.sd), own.get("autocorrelation", keys.autocorrelation)
        if sd < 0 or abs(autocorrelation) >= 1:
            raise InputError("assessment_error: give an sd of 0 or more, and an autocorrelation between -1 and 1.")
        return cls(keys.bias, sd, autocorrelation)

    def first_memory(self, world: World, earlier: Array) -> Array:
        errors = autoregression.simulate(world.assessment_shocks, self.sd, self.autocorrelation)
        return self.bias * jnp.exp(errors - self.sd**2 / 2)

    def estimate(self, occasion: Occasion, memory: Array) -> tuple[Advice, Array, Array]:
        true = occasion.numbers if len(occasion.earlier) == 1 else occasion.earlier[1]
        return occasion.advise_from(true * memory[occasion.t][:, None, None]), memory, true.sum(axis=-2)
