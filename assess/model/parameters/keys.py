"""The keys that declare a parameter."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.model.spec.document import Correlation, Listed, Numbers, Range, Section, Source

_Stage = Annotated[int, Field(ge=1, le=10)]


class PriorKeys(Section):
    """These keys give a prior: its form, mean and SD, and an emphasis that multiplies its penalty."""

    form: Literal["normal", "lognormal", "beta", "log_beta", "gamma", "log_gamma", "log_lognormal"]
    mean: Numbers | None = None
    sd: Numbers
    emphasis: Numbers = 1.0
    span: Range | None = None


class VariationKeys(Section):
    """These keys give one way in which a parameter varies in time."""

    form: Literal["blocks", "independent", "walk", "ar1", "covariate", "periods", "trend", "threshold"]
    name: str | None = None
    sd: "Parameter | None" = None
    autocorrelation: "Parameter | None" = None
    emphasis: NonNegativeFloat | None = None
    first_years: Annotated[list[int], Listed] | None = Field(default=None, alias="from")
    data: Source = None
    effect: "Parameter | None" = None
    random: bool | None = None
    until: int | None = None
    years: list[Annotated[list[int], Field(min_length=1, max_length=2)]] | None = None
    forecast_years: list[Annotated[list[int], Field(min_length=1, max_length=2)]] | None = None
    values: "Annotated[list[Parameter], Listed] | None" = None
    chained: bool | None = None
    midpoint: "Parameter | None" = None
    spread: "Parameter | None" = None
    beforehand: Literal["holds", "mean"] | None = None
    afterwards: Literal["holds", "reverts", "mean"] | None = None
    class_correlation: Correlation | None = None
    persistence: Correlation | None = None
    from_zero: bool | None = None
    between: Range | None = None
    steps_at_once: bool | None = None
    acts: Literal["adds", "multiplies", "multiplies_log", "replaces"] | None = None


class Parameter(Section):
    """A number fixes the parameter, a name shares one from `[parameters]`, and a table estimates it."""

    start: Numbers | None = None
    lower: Numbers | None = None
    upper: Numbers | None = None
    fixed: bool | list[bool] = False
    prior: PriorKeys | None = None
    by_sex: bool = False
    scale: Literal["log", "linear"] | None = None
    stage: _Stage | list[_Stage] | None = None
    male: "Parameter | None" = None
    male_ratio: "Parameter | None" = None
    shared: str | None = None
    varies: Annotated[list[VariationKeys], Listed] | None = None
    random: bool = False

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a name as a shared parameter, and a number or a list as fixed values."""
        if isinstance(value, str):
            return {"shared": value}
        return {"start": value, "fixed": True} if isinstance(value, int | float | list) else value


class WalkKeys(Section):
    """These keys are the short spelling of a random walk with a known SD."""

    sd: PositiveFloat
    emphasis: NonNegativeFloat = 1.0

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare number as the `sd`."""
        return {"sd": value} if isinstance(value, int | float) else value

    @property
    def variation(self) -> VariationKeys:
        """Return the same random walk in the long spelling of `varies`."""
        return VariationKeys(form="walk", sd=Parameter(start=self.sd, fixed=True), emphasis=self.emphasis)
