"""The specification of a study: the top level of the study file. Each part holds its own section's keys."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from assess.model.spec.document import Keys, Listed, Section, Source
from mse.simulation.metrics import MetricKeys

FORMAT = 1
ICES_RISKS = ("risk1", "risk3")
"""The mean and the largest yearly probability of `risk`. A goal may name them as it would a metric."""


class Goal(Section):
    """A goal names one metric to maximise or minimise, and limits on any metrics."""

    maximise: str | None = None
    minimise: str | None = None
    at_most: dict[str, float] = {}
    at_least: dict[str, float] = {}


class Choice(Goal):
    """A choice is a goal for picking the best procedure, judged by one statistic over the replicates."""

    statistic: Literal["median", "mean", "worst_quartile", "worst_decile"] = "median"

    def as_stored(self) -> Keys:
        """Return the goal as results hold it. Unless a `statistic` is given, a probability is judged by its mean."""
        return self.model_dump() | {"probabilities_by_mean": "statistic" not in self.model_fields_set}


class Frontier(Section):
    """These keys give the limits on one constrained metric at which tuning is repeated, to trace the trade-off."""

    metric: str
    limits: list[float]


class Tuning(Goal):
    """These keys say which procedure's harvest control rule to tune, over which ranges, and for what goal."""

    procedure: str | Annotated[list[str], Field(min_length=1)]
    equal: Annotated[dict[str, float], Field(max_length=1)] = {}
    tolerance: PositiveFloat | None = None
    scenario: str | None = None
    parameters: Annotated[dict[str, tuple[float, float]], Field(min_length=1)]
    replicates: PositiveInt | None = None
    steps: PositiveInt = 60
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    frontier: Frontier | None = None


class AdviceKeys(Section):
    """These keys give `advise` this year's data, and the simulations that they are to be compared with."""

    data: Source = None
    lengths: dict[str, Source] = {}
    stock: Source = None
    results: Source = None
    tac: NonNegativeFloat | None = None


class StudySpec(Section):
    """This is the whole of a study file, validated, before its scenarios and procedures are expanded."""

    format: int = FORMAT
    name: str = "study"
    simulated: bool = False
    notes: Annotated[list[str], Listed] = []
    years: Annotated[int, Field(ge=2)] = 30
    replicates: PositiveInt = 200
    unscored_years: NonNegativeInt | None = None
    trajectories: NonNegativeInt | None = None
    scenario: Keys = {}
    scenarios: Keys = {}
    procedure: Keys = {}
    procedures: Annotated[Keys, Field(min_length=1)]
    metrics: dict[str, MetricKeys] = {}
    rebuilding: dict[str, PositiveFloat] = {}
    choices: dict[str, Choice] = {}
    tune: Tuning | None = None
    tuned: Source = None
    advise: AdviceKeys = Field(default_factory=AdviceKeys)
