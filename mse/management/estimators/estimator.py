"""What every estimator is."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Generic, Literal, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from assess.advice.rules.harvest_control import HarvestControl, SharedControl
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import Tree
from assess.model import year
from assess.model.model import Model
from assess.model.spec.document import Correlation, Section, Source
from mse.management.observation import Monitoring, SamplingKeys
from mse.operating.scenario import Operating
from mse.operating.world import World, true_reference_points


class EstimatorKeys(Section):
    form: str = "perfect"
    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
    bias: PositiveFloat = 1.0
    series: str | None = None
    model: Source = None
    inherit: list[Literal["weight", "maturity"]] = []
    window: Annotated[int, Field(ge=3)] | None = None
    recent_years: PositiveInt = 5
    project_recruitment: Literal["recent", "curve"] = "recent"
    project_f: Literal["last", "recent", "quota"] = "last"
    interim_surveys: list[str] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        return {"form": value} if isinstance(value, str) else value


Memory = TypeVar("Memory")


class EstimatorSetup(NamedTuple):
    """What an estimator is set up from."""

    keys: EstimatorKeys
    operating: Operating
    lag: int
    assessed: np.ndarray
    """Whether it runs in each year of the projection."""
    data: dict[str, SamplingKeys]
    folder: Path
    models: dict[str, tuple[Model, Model, Model]]
    """The models that refits have been set up with so far, which procedures and scenarios share."""

    def monitoring(self) -> Monitoring:
        truth = self.operating
        return Monitoring.declare(truth.model, truth.form.years, self.data, truth.spec.mean_unbiased_data)


class Advice(NamedTuple):
    """One area's, or all areas' along a first axis."""

    quota: Array
    failed: Array
    biomass: Array
    numbers: Array  # [class], in the last year of data
    harvest_errors: Array
    effort: Array
    """The gradients and the information matrices that a refit took."""


class AdviceYear(NamedTuple):
    """The stock and the fishery at the start of a year for which a quota is to be set."""

    world: World
    control: HarvestControl | SharedControl
    t: Array
    now: year.Conditions
    numbers: Array  # [area, sex, class], the truth
    earlier: Array  # [lag, area, sex, class], the numbers of the latest years, oldest first
    level: Array  # [area], last year's fishing
    quota: Array  # [area], last year's
    due: Array
    burning_in: Array

    def advise(self, perceived: PerceivedStock, area: Array, numbers: Array) -> Advice:
        view = self.control.view(
            true_reference_points(self.world, area), perceived, self.quota[area], self.t, self.world.form.mature_biomass
        )
        quota = self.control.quota(view)
        return Advice(quota, jnp.isnan(quota), view.biomass, numbers, jnp.zeros(2), jnp.zeros(2, int))

    def advise_from(self, numbers: Array) -> Advice:
        """From numbers [area, sex, class], with the true biology and selectivity. A burn-in knows the true numbers."""

        def one(own: Array, level: Array, area: Array) -> Advice:
            return self.advise(PerceivedStock(self.world.form.stock, self.now, own, level), area, own.sum(axis=0))

        return by_area(one, jnp.where(self.burning_in, self.numbers, numbers), self.level, jnp.arange(len(numbers)))

    def no_advice(self) -> Advice:
        """For a year in which the last quota stands."""
        areas, none = len(self.quota), jnp.zeros_like(self.quota)
        numbers = jnp.zeros((areas, self.numbers.shape[-1]))
        return Advice(self.quota, none > 0, none, numbers, jnp.zeros((areas, 2)), jnp.zeros((areas, 2), int))


class Estimator(Generic[Memory]):
    """A part that carries a `Memory` from year to year."""

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        raise NotImplementedError

    def first_memory(self, world: World, earlier: Array) -> Memory:
        raise NotImplementedError

    def estimate(self, advice_year: AdviceYear, memory: Memory) -> tuple[Advice, Memory, Array]:
        """The advice, the memory after it, and the true numbers [area, class] that the estimate aims at."""
        raise NotImplementedError

    def collect(self, advice_year: AdviceYear, level: Array, memory: Memory) -> Memory:
        """The memory with the data of a year of fishing at `level` [area]."""
        return memory

    def smooth(self) -> Self:
        """The same, with derivatives."""
        return self


def by_area(function: Callable[..., Tree], *arguments: object, sequential: bool = False) -> Tree:
    """Map over areas. One area needs no map, and refits run one after another so that none waits."""
    if len(jax.tree.leaves(arguments)[0]) == 1:
        return jax.tree.map(lambda a: a[None], function(*jax.tree.map(lambda a: a[0], arguments)))
    return lax.map(lambda a: function(*a), arguments) if sequential else jax.vmap(function)(*arguments)
