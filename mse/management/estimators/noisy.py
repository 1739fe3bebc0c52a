"""The true numbers, with an error. Perfect knowledge is the case of none."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.pytrees import part
from assess.errors import InputError
from assess.likelihoods import autoregression
from mse.management.estimators.estimator import Advice, AdviceYear, Estimator, EstimatorSetup
from mse.operating.world import World


@part
class Noisy(Estimator[Array]):
    """The error is lognormal with a mean of `bias`, and AR(1). The memory is its multiplier [year, area]."""

    bias: float
    sd: float
    autocorrelation: float

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        keys, own = setup.keys, setup.operating.spec.assessment_error if setup.keys.form == "noisy" else {}
        sd, autocorrelation = own.get("sd", keys.sd), own.get("autocorrelation", keys.autocorrelation)
        if sd < 0 or abs(autocorrelation) >= 1:
            raise InputError("assessment_error: give an sd of 0 or more, and an autocorrelation between -1 and 1.")
        return cls(keys.bias, sd, autocorrelation)

    def first_memory(self, world: World, earlier: Array) -> Array:
        errors = autoregression.simulate(world.assessment_shocks, self.sd, self.autocorrelation)
        return self.bias * jnp.exp(errors - self.sd**2 / 2)

    def estimate(self, advice_year: AdviceYear, memory: Array) -> tuple[Advice, Array, Array]:
        true = advice_year.numbers if len(advice_year.earlier) == 1 else advice_year.earlier[1]
        return advice_year.advise_from(true * memory[advice_year.t][:, None, None]), memory, true.sum(axis=-2)
