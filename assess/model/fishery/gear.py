"""What fleets and surveys have in common."""

from typing import Annotated

from assess.model.document import Listed, Section, Source
from assess.model.fishery.curves import CurveKeys
from assess.model.observations.compositions import CompositionKeys
from assess.model.parameters.keys import Parameter


class GearKeys(Section):
    selectivity: Annotated[list[CurveKeys], Listed] = []
    composition: Annotated[list[CompositionKeys], Listed] = []
    weight: Source = None
    catchability: Parameter | None = None

    def blocks(self, name: str) -> list[CurveKeys]:
        """The gear's selectivity curves."""
        return self.selectivity or [CurveKeys()]
