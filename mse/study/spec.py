"""The specification of a study: every key of the study file."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from assess.model.document import Section
from assess.model.spec import Listed, Source, Years

FORMAT = 1
ICES_RISKS = ("risk1", "risk3")
"""The mean and the largest yearly probability of `risk`. A goal may name them as it would a metric."""

Fraction = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
UnfishedBasis = Literal["scenario", "baseline"]
ByPopulation = Annotated[list[NonNegativeFloat], Listed]


class History(Section):
    """Another assessment's estimates by year and age."""

    folder: str = "."
    years: Years
    numbers: Source
    f: Source
    m: Source
    weight: Source
    maturity: Source
    catch_weight: Source = None
    first_age: NonNegativeInt | None = None


class BoomOrBust(Section):
    probability: Annotated[list[Fraction], Listed, Field(min_length=1, max_length=2)]
    threshold: PositiveFloat | None = None
    bust_median: PositiveFloat | None = None
    bust_sd: NonNegativeFloat = 0.0


class CurveFit(Section):
    data: Source
    slope_mean: float
    slope_sd: PositiveFloat


class Recruitment(Section):
    form: Literal["mean", "beverton_holt", "ricker"] | None = None
    alpha: ByPopulation | None = None
    beta: ByPopulation | None = None
    set: Source = None
    fit: CurveFit | None = None
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    eggs_per_weight: PositiveFloat = 1.0
    sd: NonNegativeFloat | None = None
    autocorrelation: Correlation | None = None
    bias_correction: bool = False
    mean_years: Years | None = None
    basis: Literal["mean", "median"] | None = None
    level: NonNegativeFloat = 1.0
    final_level: NonNegativeFloat | None = None
    boom_or_bust: BoomOrBust | None = None


class Mortality(Section):
    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
    mean_years: Years | None = None
    level: PositiveFloat = 1.0
    pulse_probability: Fraction = 0.0
    pulse_size: PositiveFloat = 1.0
    pulse_below: PositiveFloat | None = None


class MaturityByLength(Section):
    midpoint: PositiveFloat
    slope: PositiveFloat
    cv: NonNegativeFloat = 0.0


class SelectivityByLength(Section):
    peak: PositiveFloat
    spread: PositiveFloat


class Growth(Section):
    weight_coefficient: PositiveFloat
    weight_exponent: PositiveFloat
    condition_exponent: float = 0.0
    first_length: PositiveFloat | None = None
    first_sd: NonNegativeFloat = 0.0
    first_autocorrelation: Correlation = 0.0
    first_noise: NonNegativeFloat = 0.0
    intercept: PositiveFloat | None = None
    slope: NonNegativeFloat | None = None
    year_sd: NonNegativeFloat = 0.0
    age_sd: NonNegativeFloat = 0.0
    cohort_sd: NonNegativeFloat = 0.0
    cohort_autocorrelation: Correlation = 0.0
    slope_per_intercept: float | None = None
    maturity: MaturityByLength | None = None
    selectivity: SelectivityByLength | None = None


class SexRatio(Section):
    mean: Annotated[float, Field(gt=0, lt=1)] | None = None
    sd: PositiveFloat | None = None


class Bootstrap(Section):
    of: Annotated[list[Literal["selectivity", "maturity", "cohort_maturity"]], Listed] = ["selectivity", "maturity"]
    block: Annotated[float, Field(ge=1)] = 5.0
    years: Years | None = None


class Unfished(Section):
    basis: UnfishedBasis = "scenario"
    years: Annotated[int, Field(ge=2)] = 200
    skip: NonNegativeInt = 50
    statistic: Literal["mean", "median"] = "mean"


class Scenario(Section):
    stock: Any
    optional: bool = False
    uncertainty: bool = True
    draws: Source = None
    history: History | None = None
    start_spr: Annotated[float, Field(gt=0, le=1)] | None = None
    populations: list[str] = []
    mixing: list[Fraction] | list[list[Fraction]] | Fraction = 0.0
    biomass: Literal["spawning", "mature"] = "spawning"
    max_f: Annotated[float, Field(gt=0, le=20)] = 3.0
    undirected: Literal["held", "scaled"] = "held"
    assumed_unfished: PositiveFloat | UnfishedBasis | None = None
    mean_unbiased_data: bool = False
    unfished: Unfished = Field(default_factory=Unfished)
    recruitment: Recruitment = Field(default_factory=Recruitment)
    mortality: Mortality | None = None
    growth: Growth | None = None
    sex_ratio: SexRatio | None = None
    bootstrap: Bootstrap | None = None
    assessment_error: dict[Literal["sd", "autocorrelation"], float] = {}
    implementation_sd: NonNegativeFloat | None = None


class Rule(Section):
    """Keys other than these are the rule's own parameters."""

    form: Any
    parameters: dict[str, float | list[float]] = {}
    thresholds: Literal["relative", "absolute"] = "relative"
    f_unit: Annotated[str, Field(pattern=r"^(Fmsy|F[1-9][0-9])$")] | None = None
    catch_unit: Literal["msy"] | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {"form": value}
        own = {key: item for key, item in value.items() if key not in cls.model_fields}
        return {key: item for key, item in value.items() if key not in own} | ({"parameters": own} if own else {})


class Estimator(Section):
    form: Literal["perfect", "noisy", "survey", "refit"] = "perfect"
    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
    bias: PositiveFloat = 1.0
    series: str | None = None
    model: Any = None
    inherit: list[Literal["weight", "maturity"]] = []
    window: Annotated[int, Field(ge=3)] | None = None
    recent_years: PositiveInt = 5
    project_recruitment: Literal["recent", "curve"] = "recent"
    project_f: Literal["last", "recent"] = "last"

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"form": value} if isinstance(value, str) else value


class Sampling(Section):
    every: NonNegativeInt | None = None
    cv: Annotated[float, Field(gt=0, lt=2)] | None = None
    sample_size: PositiveFloat | None = None


class Implementation(Section):
    sd: NonNegativeFloat = 0.0
    on: Literal["catch", "f"] = "catch"


class Procedure(Section):
    rule: Rule
    estimator: Estimator = Field(default_factory=Estimator)
    optional: bool = False
    family: str | None = None
    interval: PositiveInt = 1
    lag: Annotated[int, Field(ge=1, le=20)] = 1
    burn_in: NonNegativeInt = 0
    data: dict[str, Sampling] = {}
    implementation: Implementation = Field(default_factory=Implementation)
    unfished: PositiveFloat | UnfishedBasis | None = None
    unfished_bias: PositiveFloat = 1.0


class Metric(Section):
    form: Any = None
    years: Years | None = None
    level: PositiveFloat | None = None
    below: PositiveFloat | None = None
    discount: NonNegativeFloat | None = None
    last: PositiveInt | None = None
    from_class: NonNegativeFloat | None = None
    unfished: UnfishedBasis | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"form": value}


class Goal(Section):
    maximise: str | None = None
    minimise: str | None = None
    at_most: dict[str, float] = {}
    at_least: dict[str, float] = {}


class Choice(Goal):
    statistic: Literal["median", "mean", "worst_quartile", "worst_decile"] = "median"


class Frontier(Section):
    metric: str
    limits: list[float]


class Tuning(Goal):
    procedure: str
    scenario: str | None = None
    parameters: Annotated[dict[str, tuple[float, float]], Field(min_length=1)]
    replicates: PositiveInt | None = None
    steps: PositiveInt = 60
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    frontier: Frontier | None = None


class StudySpec(Section):
    format: int = FORMAT
    name: str = "study"
    simulated: bool = False
    notes: list[str] = []
    years: Annotated[int, Field(ge=2)] = 30
    replicates: PositiveInt = 200
    unscored_years: NonNegativeInt | None = None
    trajectories: NonNegativeInt | None = None
    scenario: dict[str, Any] = {}
    scenarios: Annotated[dict[str, Any], Field(min_length=1)]
    procedure: dict[str, Any] = {}
    procedures: Annotated[dict[str, Any], Field(min_length=1)]
    metrics: dict[str, Metric] = {}
    rebuilding: dict[str, PositiveFloat] = {}
    choices: dict[str, Choice] = {}
    tune: Tuning | None = None
