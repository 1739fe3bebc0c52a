"""The true numbers, scaled by the error of one index."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import ratio
from assess.backend.pytrees import part
from assess.errors import require_choice
from mse.management.estimators.estimator import Advice, AdviceYear, Estimator, EstimatorSetup
from mse.management.observation import Monitoring
from mse.operating.world import World


@part
class Survey(Estimator[Array]):
    """The memory is the latest estimates [lag, area, sex, class]. A year without the index repeats the last."""

    bias: float
    series: int
    monitoring: Monitoring

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        monitoring, totals = setup.monitoring(), setup.operating.model.totals
        indices = {s.name: i for i, s in enumerate(totals) if s.kind == "index" and monitoring.plan.weight[:, i].any()}
        name = setup.keys.series or next(iter(indices), "an index that is still collected")
        require_choice(name, indices, "estimator.series")
        return cls(setup.keys.bias, indices[name], monitoring)

    def first_memory(self, world: World, earlier: Array) -> Array:
        return earlier

    def estimate(self, advice_year: AdviceYear, memory: Array) -> tuple[Advice, Array, Array]:
        return advice_year.advise_from(memory[0] * self.bias), memory, advice_year.earlier[0].sum(axis=-2)

    def collect(self, advice_year: AdviceYear, level: Array, memory: Array) -> Array:
        sample, i = (
            self.monitoring.this_year(advice_year.world, advice_year.now, advice_year.numbers, level, advice_year.t),
            self.series,
        )
        scaled = advice_year.numbers * ratio(sample.data.totals[:, i], sample.expected[:, i])[:, None, None]
        return jnp.concatenate(
            [memory[1:], jnp.where(sample.data.weight[:, i, None, None] > 0, scaled, memory[-1])[None]]
        )

    def smooth(self) -> Self:
        return replace(self, monitoring=self.monitoring.smooth())
