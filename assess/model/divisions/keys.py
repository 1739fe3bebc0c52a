"""The keys of areas and populations, of movement, and of when and where recruits settle."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from assess.model.parameters.keys import Parameter
from assess.model.spec.document import Listed, Range, Section


class MovementKeys(Section):
    """These keys give the fish that leave one area for another at the end of a season.

    The odds of moving, against staying, are exp(`log_odds`).
    They pass in a line to `old_log_odds` between two `classes`.
    """

    source: str = Field(alias="from")
    to: str
    season: PositiveInt | None = None
    pattern: str | None = None
    population: str | None = None
    log_odds: Parameter | None = None
    old_log_odds: Parameter | None = None
    classes: Range | None = None


class AreaKeys(Section):
    """These keys name a stock's areas, and give the movement between them."""

    names: Annotated[list[str], Field(min_length=1)]
    movement: Annotated[list[MovementKeys], Listed] = []
    first_moving_age: NonNegativeFloat = 0.0
    equilibrium_moves: Literal["after_ageing", "before_ageing"] = "after_ageing"

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare list as the areas' `names`."""
        return {"names": value} if isinstance(value, list) else value


class PopulationKeys(Section):
    """These keys give a population its `home`, its odds of being in other areas, and any recruitment of its own."""

    home: str | None = None
    log_odds: dict[str, Parameter] | None = None
    r0: Parameter | None = None
    ssb0: Parameter | None = None
    steepness: Parameter | None = None
    slope: Parameter | None = None
    crowding: Parameter | None = None
    parameters: dict[str, Parameter] = {}
    deviations: Parameter | None = None
    sd: Parameter | None = None
    autocorrelation: Parameter | None = None


class SettlementKeys(Section):
    """These keys say when recruits settle: in a `month` of their year, or of the next.

    Those of the next year are one age older, unless they settle at the `same_age`.
    """

    month: Annotated[float, Field(ge=1, lt=13)] = 1.0
    next_year: bool = False
    same_age: bool = False

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare number as the `month`."""
        return {"month": value} if isinstance(value, int | float) else value

    @property
    def older(self) -> int:
        """Return by how many ages these recruits are older than the first as they settle."""
        return int(self.next_year and not self.same_age)

    @property
    def time(self) -> float:
        """Return the share of the year that has passed at the settlement."""
        return (self.month - 1) / 12


class RecruitShareKeys(Section):
    """These keys give the recruits of an area, a pattern and a settlement a weight: exp of the summed `log_weight`."""

    area: str | None = None
    pattern: str | None = None
    settlement: PositiveInt | None = None
    log_weight: Annotated[list[Parameter], Listed] | None = None
