"""The keys of a selectivity, retention or mortality curve."""

from typing import Annotated, Literal

from pydantic import Field

from assess.model.parameters.by_class import ByClass
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.spec.document import Form, Listed, Range, Section, Sex

ADDED = ("midpoint", "spread", "peak", "ascent", "descent", "last")
ADDED_TO_DOMED = ("midpoint", "spread", "falling_midpoint")
BEND = ("bend", "at_first", "at_bend", "at_last")


class OffsetKeys(Section):
    """These keys give one sex's curve by additions to its parameters and a `height`, or by a log ratio with a bend."""

    sex: Sex = "male"
    midpoint: Parameter | None = None
    spread: Parameter | None = None
    falling_midpoint: Parameter | None = None
    peak: Parameter | None = None
    ascent: Parameter | None = None
    descent: Parameter | None = None
    last: Parameter | None = None
    height: Parameter | None = None
    bend: Parameter | None = None
    at_first: Parameter | None = None
    at_bend: Parameter | None = None
    at_last: Parameter | None = None


class ClassDeviationKeys(VariationKeys):
    """These keys multiply the finished curve, in each of some `classes`, by exp of a deviation for each year."""

    form: Literal["independent", "walk", "ar1"] = "independent"
    classes: Range | None = None


class CurveKeys(Section):
    """These keys give one curve's form and parameters, and the years and sex for which it holds."""

    form: Form = "logistic"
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
    top: Parameter | None = None
    ascent: Parameter | None = None
    descent: Parameter | None = None
    first: Parameter | None = None
    last: Parameter | None = None
    last_level: Parameter | None = None
    first_class: float | None = None
    steps: ByClass | None = None
    levels: ByClass | None = None
    knots: list[float] | None = None
    at_knots: Annotated[list[Parameter], Listed] | None = None
    end_slopes: Annotated[list[Parameter], Field(min_length=2, max_length=2)] | None = None
    straight: bool | None = None
    asymptote: Parameter | None = None
    floor: Parameter | None = None
    first_values: list[Parameter] = []
    scaled: bool | None = None
    offsets: OffsetKeys | None = None
    deviations: Annotated[list[ClassDeviationKeys], Listed] = []
    like: str | None = None
    parameters: dict[str, Parameter] = {}

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name or function as the curve's `form`."""
        return value if isinstance(value, dict) else {"form": value}


NO_CURVE = CurveKeys.model_construct(form="by_class", values=Parameter.model_construct(start=1.0, fixed=True))
"""A fixed selectivity of 1 in every class, for a gear that has no curve to estimate."""
