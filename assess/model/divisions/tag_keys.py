"""The keys of tags that inform a model of fishing mortality and of movement."""

from typing import Annotated

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from assess.model.parameters.keys import Parameter
from assess.model.spec.document import Listed, Section, Source, Table

ByGroup = Annotated[list[Parameter], Listed]
"""One parameter for all groups of tags, or one for each."""


class TagKeys(Section):
    """These keys give groups of tagged fish, their recaptures, and how tags are lost and reported."""

    releases: Source
    recaptures: Source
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


def names_in(records: Table, kind: str) -> dict[str, str]:
    """Return the names of the `area` or `fleet` in a table of tags, each with its column, which has 1 in its rows."""
    return {column.removeprefix(f"{kind} "): column for column in records.columns if column.startswith(f"{kind} ")}
