"""The specification of a model: every key of the model file.

Each reader produces a `Spec`, and the engine is built from one. Where a key takes a table, a loaded
specification holds a `Table`; docs/model-file.md lists what a file may give there.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from assess.model.document import Section

FORMAT = 1
SEXES = ("female", "male")

Source = Any
Numbers = float | list[float]
Range = tuple[float, float]
Years = tuple[int, int]
Sex = Literal["female", "male"]
Part = Literal["landed", "discarded", "total"]
Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Prior(Section):
    form: Literal["normal", "lognormal", "beta"]
    mean: Numbers | None = None
    sd: Numbers
    emphasis: Numbers = 1.0


class Parameter(Section):
    """A number fixes the parameter, a name shares one from `[parameters]`, and a table estimates it."""

    start: Numbers | None = None
    lower: Numbers | None = None
    upper: Numbers | None = None
    fixed: bool | list[bool] = False
    prior: Prior | None = None
    by_sex: bool = False
    scale: Literal["log", "linear"] | None = None
    stage: Annotated[int, Field(ge=1, le=10)] | None = None
    shared: str | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"shared": value}
        return {"start": value, "fixed": True} if isinstance(value, int | float | list) else value


class Selectivity(Section):
    form: Any = "logistic"
    first_years: Annotated[list[int], Listed] | None = Field(default=None, alias="from")
    sex: Sex | None = None
    classes: Range | None = None
    reference: float | None = None
    flat_from: float | None = None
    values: Parameter | None = None
    midpoint: Parameter | None = None
    spread: Parameter | None = None
    falling_midpoint: Parameter | None = None
    falling_spread: Parameter | None = None
    peak: Parameter | None = None
    parameters: dict[str, Parameter] = {}

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"form": value}


class Series(Section):
    data: Source = None
    name: str | None = None
    part: Part = "landed"
    classes: Range | None = None
    emphasis: NonNegativeFloat = 1.0

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) and "file" not in value else {"data": value}


class Total(Series):
    """One number a year: a catch, an index or effort."""

    unit: Literal["weight", "numbers", "ssb"] = "weight"
    sex: Sex | None = None
    cv: PositiveFloat | None = None
    sd: Parameter | None = None
    variance_ratio: PositiveFloat = 1.0
    offset: NonNegativeFloat = 0.0
    covers: Literal["classes", "composition"] = "classes"


class Composition(Series):
    """Proportions at age or size, by year."""

    by: Literal["age", "size"] | None = None
    unit: Literal["weight", "numbers"] = "numbers"
    by_sex: bool | None = None
    plus: bool | None = None
    likelihood: Any = "multinomial"
    sample_size: PositiveFloat | Literal["counts"] | None = None
    dispersion: Parameter | None = None
    ageing_error: bool = True


class Walk(Section):
    """A random walk on the log scale."""

    sd: PositiveFloat
    emphasis: NonNegativeFloat = 1.0

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"sd": value} if isinstance(value, int | float) else value


class Gear(Section):
    selectivity: Annotated[list[Selectivity], Listed] = []
    composition: Annotated[list[Composition], Listed] = []
    weight: Source = None
    catchability: Parameter | None = None


class Fleet(Gear):
    catch: Annotated[list[Total], Listed] = []
    effort: Total | None = None
    retention: Annotated[list[Selectivity], Listed] = []
    released: Source = None
    discard_mortality: Source = 1.0
    discard_weight: Source = None
    f: Parameter | None = None
    first_f: Parameter | None = None
    f_by_sex: bool | None = None
    constant_f: bool = False
    f_walk: Walk | None = None
    missing_catch: Literal["zero", "estimate"] | None = None
    directed: bool = True


class Survey(Gear):
    index: Total | None = None
    time: Annotated[float, Field(ge=-0.1, le=1.0)] | Literal["average"] = 0.5
    fleet: str | None = None
    retained: bool = False
    catchability_walk: Walk | None = None


class Sizes(Section):
    """Size bins: `first`, `width` and `bins`, or all their `edges`. The last bin is a plus bin."""

    first: NonNegativeFloat | None = None
    width: PositiveFloat | None = None
    bins: Annotated[int, Field(ge=2)] | None = None
    edges: list[NonNegativeFloat] | None = None


class Units(Section):
    weight: str | None = None
    catch: str | None = None
    numbers: str | None = None
    size: str | None = None


class Biology(Section):
    natural_mortality: Source = None
    mortality_scale: Parameter | None = None
    mortality_walk: Walk | None = None
    weight: Source
    maturity: Source
    fecundity: Source = None
    yield_weight: Source = None
    spawning_time: Source = 0.0
    spawning_time_f: Source = None
    spawners: Literal["female", "male", "both"] = "female"

    @classmethod
    def expand(cls, value: Any) -> Any:
        m = value.get("natural_mortality") if isinstance(value, dict) else None
        if isinstance(m, dict) and "file" not in m and "mortality_scale" not in value:
            return {**value, "natural_mortality": 1.0, "mortality_scale": m}
        return value


class GammaSizes(Section):
    mean: Parameter | None = None
    sd: Parameter | None = None


class RecruitSizes(GammaSizes):
    classes: Range | None = None


class Recruitment(Section):
    form: Literal["mean", "beverton_holt", "ricker"] = "mean"
    r0: Parameter | None = None
    ssb0: Parameter | None = None
    steepness: Parameter | None = None
    anchor: Literal["first", "last"] | Years | None = None
    anchor_spawners: Literal["parents", "all"] = "parents"
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    deviations: Parameter | None = None
    sd: Parameter | None = None
    sd_by_year: Source = None
    variance_ratio: PositiveFloat = 1.0
    emphasis: NonNegativeFloat = 1.0
    sum_to_zero: bool = False
    unestimated_years: Annotated[int, Field(ge=0)] = 0
    add_log_expected: bool = False
    female_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.5
    sizes: RecruitSizes | None = None
    pre_model_sizes: Source = None


class Initial(Section):
    form: Literal["free", "equilibrium", "gamma"] | None = None
    numbers: Parameter | None = None
    sizes: GammaSizes | None = None
    f: Parameter | None = None
    sd: PositiveFloat = 2.0
    emphasis: NonNegativeFloat = 1.0
    around: Numbers | None = None
    add_log_expected: bool = False


class Moult(Section):
    midpoint: Parameter | None = None
    spread: Parameter | None = None


class Growth(Section):
    linf: Parameter | None = None
    k: Parameter | None = None
    variance_intercept: Parameter | None = None
    variance_slope: Parameter | None = None
    moult: Moult | None = None
    increments: Source = None
    tags: Source = None
    recaptured_by: str | None = None
    emphasis: NonNegativeFloat = 1.0


class SizeAtAge(Section):
    linf: Parameter | None = None
    k: Parameter | None = None
    t0: Parameter | None = None
    sd: Parameter | None = None
    sd_slope: Parameter | None = None


class AgeingError(Section):
    matrix: Source = None
    intercept: Parameter | None = None
    slope: Parameter | None = None
    cv: Parameter | None = None
    cv_slope: Parameter | None = None


class Reporting(Section):
    f_classes: Range | None = None
    f_weighting: Literal["none", "numbers", "biomass"] = "none"
    exploitation: Literal["total", "mature"] = "total"
    spr: list[Annotated[int, Field(gt=0, lt=100)]] = []


class ReferencePoints(Section):
    recruitment: Literal["mean", "median"] | Years = "mean"
    biology_years: PositiveInt | Years = 1
    selectivity_years: PositiveInt | Years = 1


class Spec(Section):
    format: int = FORMAT
    name: str = "stock"
    simulated: bool = False
    notes: list[str] = []
    years: Years | None = None
    survey_only_years: Years | None = None
    ages: tuple[Annotated[int, Field(ge=0)], int] | None = None
    sizes: Sizes | None = None
    sexes: Literal[1, 2] = 1
    catch_equation: Literal["baranov", "pulse"] = "baranov"
    max_f: PositiveFloat | None = None
    max_log_f_change: PositiveFloat | None = None
    objective_offset: float = 0.0
    units: Units = Field(default_factory=Units)
    biology: Biology
    recruitment: Recruitment = Field(default_factory=Recruitment)
    initial: Initial = Field(default_factory=Initial)
    growth: Growth | None = None
    size_at_age: SizeAtAge | None = None
    ageing_error: AgeingError | None = None
    fleets: Annotated[dict[str, Fleet], Field(min_length=1)]
    surveys: dict[str, Survey] = {}
    parameters: dict[str, Parameter] = {}
    report: Reporting = Field(default_factory=Reporting)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)
