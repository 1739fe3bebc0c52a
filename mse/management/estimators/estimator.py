"""The loop's stage of estimating: what every estimator is given, and what it gives back."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from assess.advice.rules.history import NO_DATA, DataHistory
from assess.advice.rules.view import Perceived, PerceivedStock, RulePoints
from assess.advice.surplus_production import PerceivedBiomass
from assess.backend.arrays import Tree
from assess.dynamics.flows import Flows
from assess.model.divisions.tag_keys import TagModelKeys
from assess.model.model import Model
from assess.model.spec.document import Correlation, Listed, Section, Source
from mse.management.collection import DataCollection
from mse.management.observation import Monitoring, Sample, SamplingKeys
from mse.management.records import real_history
from mse.management.tagging import TaggingKeys
from mse.operating.scenario import Operating
from mse.operating.world import TrueYear, World


class GrowthRatePrior(Section):
    """These keys give a lognormal prior on a production model's intrinsic rate of growth."""

    median: Annotated[float, Field(gt=0.01, lt=2)]
    cv: PositiveFloat


class EstimatorKeys(Section):
    """The keys of a procedure's estimator."""

    form: str = "perfect"
    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
    bias: PositiveFloat = 1.0
    series: str | list[str] | None = None
    shape: Annotated[float, Field(ge=0, le=10)] = 1.0
    depletion: Annotated[float, Field(gt=0, le=1)] = 1.0
    r: GrowthRatePrior | None = None
    model: Source = None
    inherit: list[Literal["weight", "maturity"]] = []
    updates: list[Literal["weight", "maturity"]] = []
    window: Annotated[int, Field(ge=3)] | None = None
    recent_years: PositiveInt = 5
    project_recruitment: Literal["recent", "curve"] = "recent"
    project_f: Literal["last", "recent", "quota"] = "last"
    interim_surveys: list[str] | None = None
    gears: dict[str, Annotated[list[str], Listed, Field(min_length=1)]] = {}
    tags: TagModelKeys | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Take a bare name as the estimator's `form`."""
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
    with_discards: bool
    """Whether the quota is of landings and dead discards together."""
    wants_unfished: bool
    wants_msy: bool
    """Whether the rule reads the estimator's own unfished biomass, and its own points at MSY."""
    tagging: TaggingKeys | None = None

    def monitoring(self) -> Monitoring:
        """Return the plan by which the true stock's series go on under this procedure."""
        truth = self.operating
        return Monitoring.declare(truth.model, truth.form, self.data, truth.spec.mean_unbiased_data)


class AdviceYear(NamedTuple):
    """The start of a year for which a quota is to be set."""

    truth: TrueYear
    at_last_f: Flows
    """The year as each area would see it at last year's F. Its numbers and its opening recruits are the true ones."""
    earlier_numbers: Array  # [lag, area, group, class], the true numbers of the latest years, oldest first
    quotas: Array  # [lag, area], the catches that the same years allowed
    histories: DataHistory | None
    """Each area's records over the whole timeline, with the area as a first axis."""

    @property
    def classes(self) -> int:
        """Return how many classes the true stock has."""
        return self.at_last_f.numbers.shape[-1]

    def history(self, area: Array) -> DataHistory:
        """Return an area's records up to the last year that managers have."""
        if self.histories is None:
            return NO_DATA
        whole = jax.tree.map(lambda a: a[area], self.histories)
        return whole.until(whole.years[-1] - self.truth.world.form.years + 1 + self.t - len(self.quotas))

    @property
    def t(self) -> Array:
        """Return how many years of the projection have passed."""
        return jnp.asarray(self.truth.t)

    def true_stock(self, area: Array) -> PerceivedStock:
        """Return an area's stock as managers would see it if they knew it without error."""
        last_f, opening = self.truth.state.f_multiplier, self.at_last_f
        return PerceivedStock(self.truth.pattern, opening.numbers[area], last_f[area], opening.recruits[area])


class StockEstimate(NamedTuple):
    """What an estimator makes of one area."""

    stock: Perceived
    numbers: Array  # [class], in the last year of data
    failed: Array
    harvest_errors: Array
    """The mean relative error, and the mean absolute one, of the catches that a refit fitted."""
    refit_cost: Array
    """The gradients and the information matrices that a refit took."""
    points: RulePoints | None = None

    @classmethod
    def without_classes(cls, stock: PerceivedBiomass, classes: int) -> "StockEstimate":
        """Return an estimate of biomass alone."""
        return cls(stock, jnp.zeros(classes), jnp.array(False), jnp.zeros(2), jnp.zeros(2, int))

    @classmethod
    def of(cls, stock: PerceivedStock) -> "StockEstimate":
        """Return an estimate that took no fitting, and so cannot have failed."""
        return cls(
            stock=stock,
            numbers=stock.numbers.sum(axis=0),
            failed=jnp.array(False),
            harvest_errors=jnp.zeros(2),
            refit_cost=jnp.zeros(2, int),
        )


class Estimator(Generic[Memory]):
    """A part that estimates each area's stock. It carries a `Memory` from year to year, and the loop keeps the data."""

    is_iterative: ClassVar[bool] = False
    """Whether some estimates take longer than others, so that areas are best done one after another."""
    gives_biomass: ClassVar[bool] = True

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Check the estimator's keys against a scenario, and build it."""
        raise NotImplementedError

    def collection(self, setup: EstimatorSetup) -> DataCollection | None:
        """Return the data that the loop is to collect for it, or None if it needs none."""
        return None

    def first_memory(self, world: World, earlier_numbers: Array) -> Memory:
        """Return the memory before the first year, with the area as its first axis."""
        raise NotImplementedError

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: Memory
    ) -> tuple[StockEstimate, Memory]:
        """Estimate one area's stock from its `data` and its `memory`, and return the memory after that too."""
        raise NotImplementedError

    @property
    def is_joint(self) -> bool:
        """Tell whether one assessment serves all areas. Its data and its memory then have a first axis of length 1."""
        return False

    def estimate_all(
        self, advice_year: AdviceYear, data: Sample | None, memory: Memory
    ) -> tuple[StockEstimate, Memory]:
        """Estimate every area's stock from one joint assessment. The estimate has the area as its first axis."""
        raise NotImplementedError

    def after_observing(self, advice_year: AdviceYear, data: Sample, memory: Memory) -> Memory:
        """Return the memory of all areas once the year's `data` are in, whether or not it had an assessment."""
        return memory

    def true_numbers(self, advice_year: AdviceYear) -> Array:
        """Return the true numbers [area, class] that an estimate aims at: those of the last year of data."""
        return advice_year.earlier_numbers[0].sum(axis=-2)

    def smooth(self) -> Self:
        """Return the same estimator in a form that derivatives pass through, for tuning."""
        return self


class FromRecords(Estimator[None]):
    """An estimator that reads only what a rule may, and carries nothing. It needs no assessment to give real advice."""

    @classmethod
    def for_data(cls, keys: EstimatorKeys, real: DataHistory) -> Self:
        """Check the estimator's keys against the `real` data, and build it."""
        raise NotImplementedError

    def from_records(self, data: DataHistory, quotas: Array, classes: int) -> StockEstimate:
        """Estimate a stock from its `data`, and from the `quotas` of the last year of those and of each since."""
        raise NotImplementedError

    @property
    def series_read(self) -> tuple[str, ...]:
        """Return the names of the series that it reads."""
        return ()

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Build the estimator for the true stock's series."""
        return cls.for_data(setup.keys, real_history(setup.operating.model, setup.with_discards))

    def first_memory(self, world: World, earlier_numbers: Array) -> None:
        """Return no memory."""

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: None
    ) -> tuple[StockEstimate, None]:
        """Estimate one area's stock from its records."""
        return self.from_records(advice_year.history(area), advice_year.quotas[:, area], advice_year.classes), None

    def true_numbers(self, advice_year: AdviceYear) -> Array:
        """Return zeros, since no numbers are estimated."""
        return 0.0 * super().true_numbers(advice_year)


def by_area(function: Callable[..., Tree], *arguments: object, sequential: bool = False) -> Tree:
    """Map a function over areas. One area needs no map, and `sequential` areas do not wait for the slowest."""
    if len(jax.tree.leaves(arguments)[0]) == 1:
        return jax.tree.map(lambda a: a[None], function(*jax.tree.map(lambda a: a[0], arguments)))
    return lax.map(lambda a: function(*a), arguments) if sequential else jax.vmap(function)(*arguments)
