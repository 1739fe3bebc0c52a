"""The keys of tags that inform a model of fishing mortality and of movement."""

from typing import Annotated

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from assess.model.parameters.keys import Parameter
from assess.model.spec.document import Listed, Section, Source, Table

ByGroup = Annotated[list[Parameter], Listed]
"""One parameter for all groups of tags, or one for each."""


class TagModelKeys(Section):
    """These keys say how tags are lost and reported, and how their recaptures are scored."""

    initial_loss: ByGroup = []
    loss_rate: ByGroup = []
    reporting: dict[str, Parameter] = {}
    reporting_trend: dict[str, Parameter] = {}
    logits: bool = False
    overdispersion: ByGroup = []
    mixing: NonNegativeInt = 0
    last_period: PositiveInt | None = None
    least_recaptures: NonNegativeInt = 0
    added: PositiveFloat = 1e-6
    added_to_total: NonNegativeFloat = 0.0
    emphasis: Annotated[list[NonNegativeFloat], Listed] = [1.0]
    fleet_emphasis: Annotated[list[NonNegativeFloat], Listed] = []


class TagKeys(TagModelKeys):
    """These keys add the groups of tagged fish, and their recaptures up to a `last_year`."""

    releases: Source
    recaptures: Source
    last_year: int | None = None


class YearlyTagKeys(TagKeys):
    """A closed loop gives its refits these keys, which add the groups of `each_year` to any real ones."""

    each_year: Source
    release_years: list[int]
    years_followed: PositiveInt


def names_in(records: Table, kind: str) -> dict[str, str]:
    """Return each area, population or fleet that a table of tags names, with the column that has 1 in its rows."""
    return {column.removeprefix(f"{kind} "): column for column in records.columns if column.startswith(f"{kind} ")}
