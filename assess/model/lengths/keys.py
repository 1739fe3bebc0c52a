"""The keys of growth in a model by age, and of weight, maturity and fecundity by length."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.errors import InputError
from assess.model.parameters.keys import Parameter
from assess.model.spec.axes import Axes, edges_and_middles
from assess.model.spec.document import Fraction, Numbers, Range, Section, has_boolean
from assess.model.stock.patterns import OfPattern

COEFFICIENTS = ("intercept", "coefficient", "exponent", "midpoint", "spread", "slope")
"""The keys of a quantity by size that may be parameters."""


class BySizeKeys(Section):
    """These keys give a quantity by size: coefficient * size^exponent, a logistic, or the `values` of each bin.

    Each may be given for each sex, or be a parameter. A logistic has a `spread`, or a `slope` of 1 / spread.
    Fecundity may be a power `of` weight, have an `intercept`, and be `per_weight` of the fish.
    """

    coefficient: Numbers | Parameter | None = None
    exponent: Numbers | Parameter | None = None
    midpoint: Numbers | Parameter | None = None
    spread: Numbers | Parameter | None = None
    slope: Numbers | Parameter | None = None
    values: list[float] | list[list[float]] | None = None
    intercept: Numbers | Parameter | None = None
    of: Literal["weight"] | None = None
    per_weight: Literal[True] | None = None
    coefficient_by_season: list[Parameter] | None = None
    exponent_by_season: list[Parameter] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare list as the `values` of each bin."""
        for key in COEFFICIENTS if isinstance(value, dict) else ():
            if isinstance(value, dict) and not isinstance(value.get(key), dict) and has_boolean(value.get(key)):
                raise ValueError(f"`{key}` takes a number, not true or false. Correct the value.")
        return {"values": value} if isinstance(value, list) else value

    @property
    def given(self) -> set[str]:
        """Return the names of the keys that are set."""
        return {key for key, value in self if value is not None}

    @property
    def is_plain(self) -> bool:
        """Tell whether the quantity is a fixed table by sex and size."""
        is_fixed = not any(isinstance(value, Parameter) for _, value in self)
        return is_fixed and self.given <= {"coefficient", "exponent", "midpoint", "spread", "values"}

    def at_starts(self, name: str) -> Self:
        """Return the keys of a weight with numbers in place of its parameters, and no seasons."""
        starts = {key: value.start for key, value in self if isinstance(value, Parameter)}
        for key in (key for key, start in starts.items() if start is None):
            raise InputError(f"lengths.{name}.{key}: give it a `start`.")
        return self.replace(**starts, coefficient_by_season=None, exponent_by_season=None)

    def at_edges_and_middles(self, axes: Axes) -> np.ndarray | None:
        """Return a fixed power of length at each edge and middle of the size bins in turn, by sex; or else None."""
        if not self.is_plain or self.given != {"coefficient", "exponent"}:
            return None
        self.table(axes, "weight")
        coefficient, exponent = (np.array(value, float).reshape(-1, 1) for value in (self.coefficient, self.exponent))
        return coefficient * edges_and_middles(np.asarray(axes.edges)) ** exponent

    def table(self, axes: Axes, name: str) -> np.ndarray:
        """Return the quantity as [sex, size], refusing keys or values that do not fit."""
        sizes, given = axes.points("size")[None], {key: value for key, value in self if value is not None}
        try:
            arrays = {key: np.atleast_2d(np.array(value, dtype=float)) for key, value in given.items()}
            with np.errstate(all="ignore"):
                if arrays.keys() == {"coefficient", "exponent"}:
                    values = arrays["coefficient"].T * sizes ** arrays["exponent"].T
                elif arrays.keys() == {"midpoint", "spread"}:
                    values = 1 / (1 + np.exp((arrays["midpoint"].T - sizes) / arrays["spread"].T))
                else:
                    values = arrays["values"] if arrays.keys() == {"values"} else np.zeros((0, 0))
        except ValueError:
            values = np.zeros((0, 0))
        most = 1.0 if name == "maturity" else 1e100
        if (
            len(values) not in (1, axes.n_sexes)
            or values.shape[1] != sizes.size
            or not np.all((values >= 0) & (values <= most))
        ):
            raise InputError(
                f"lengths.{name}: give `coefficient` and `exponent`, or `midpoint` and `spread`, or a list of "
                f"{sizes.size} values; for both sexes or for each. None may be negative, and no maturity above 1."
            )
        return values


class PlatoonKeys(Section):
    """These keys divide each cohort into platoons, from the smallest fish to the largest, which never mix.

    `ratio` is the SD of length within a platoon over the step between two platoons' means.
    """

    shares: Annotated[list[PositiveFloat], Field(min_length=2, max_length=15)] = [0.15, 0.7, 0.15]
    ratio: Parameter | None = None


class KFactorKeys(Section):
    """These keys multiply the growth rate K by a `factor` from the first of two `ages` to the second."""

    ages: Range
    factor: Parameter | None = None


class CohortKeys(Section):
    """These keys let each cohort carry its length into the next year, `from` some year on. Fish never shrink.

    The `plus_group` takes the mean length of its fish by their "numbers", or keeps its first, or gives a fixed share
    to those that enter it. `growth` multiplies the increments of the cohort that is born in each year.
    """

    first_year: int | None = Field(default=None, alias="from")
    plus_group: Literal["numbers", "held"] | Fraction = "numbers"
    growth: Parameter | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read `true` as the defaults."""
        return {} if value is True else value


class GrowingKeys(Section):
    """These keys give a growth curve and its spread, and any weight, maturity and fecundity by length."""

    young: Parameter | None = None
    old: Parameter | None = None
    k: Parameter | None = None
    shape: Parameter | None = None
    spread_young: Parameter | None = None
    spread_old: Parameter | None = None
    weight: BySizeKeys | None = None
    maturity: BySizeKeys | None = None
    fecundity: BySizeKeys | None = None


class PatternKeys(GrowingKeys):
    """These keys give what one growth pattern has of its own. With `relative`, a parameter multiplies the females'."""

    relative: bool = False
    mortality_scale: Parameter | None = None
    mortality_at_ages: list[Parameter] = []

    def own(self, parameter: Parameter | None, is_ratio: bool = False) -> OfPattern:
        """Return one of the pattern's parameters. One that `is_ratio` to another already is not relative."""
        return OfPattern(parameter, self.relative and not is_ratio)


class LengthKeys(GrowingKeys):
    """These keys give a model by age its growth curve and spread, and any weight, maturity and fecundity by length."""

    curve: Literal["schnute", "cessation"] = "schnute"
    young_age: Annotated[float, Field(ge=-100, le=1000)] | None = None
    old_age: PositiveFloat | None = None
    k_factors: list[KFactorKeys] = []
    k_by_season: list[Parameter] = []
    by_cohort: CohortKeys | None = None
    spread: Literal["cv", "sd"] = "cv"
    spread_by: Literal["length", "age"] = "length"
    spread_old_is_ratio: bool = False
    platoons: PlatoonKeys | None = None
    added_sd: NonNegativeFloat = 0.0
    plus_decay: PositiveFloat | None = None
    plus_share: Fraction = 0.0
    steps: Annotated[int, Field(ge=1, le=365)] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read `by_cohort = false` as each year's own curve."""
        is_off = isinstance(value, dict) and value.get("by_cohort") is False
        return value | {"by_cohort": None} if isinstance(value, dict) and is_off else value

    def rough(self, axes: Axes) -> tuple[float, float, float]:
        """Return starting values for the lengths `young` and `old`, and the growth rate `k`."""
        sizes, ages = axes.points("size"), axes.labels("age")
        old, k = 0.8 * sizes[-1], 3 / (ages[-1] + 1)
        young = sizes[0] + (old - sizes[0]) * -np.expm1(-k * max(self.young_age or ages[0], 0.0))
        return float(young), float(old), float(k)

    def rough_weights(self, axes: Axes) -> np.ndarray:
        """Return rough mid-year weights at age, for starting values."""
        young, old, k = self.rough(axes)
        lengths = old + (young - old) * np.exp(-k * (axes.labels("age") + 0.5 - (self.young_age or axes.labels()[0])))
        assert self.weight is not None
        return np.interp(
            lengths, axes.points("size"), self.weight.at_starts("weight").table(axes, "weight").mean(axis=0)
        )
