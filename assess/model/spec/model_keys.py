"""The specification of a model: the top level of the model file. Each part holds its own section's keys.

Each reader produces a `Spec`, and the engine is assembled from one. docs/model-file.md describes every key.
"""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from assess.model.divisions.keys import AreaKeys, PopulationKeys
from assess.model.divisions.tag_keys import TagKeys
from assess.model.filed_forecast import FiledForecastKeys
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.surveys import SurveyKeys
from assess.model.lengths.keys import LengthKeys, PatternKeys
from assess.model.observations.conversions import AgeingErrorKeys, ReaderKeys, SizeAtAgeKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.penalties import PenaltyKeys
from assess.model.reporting import ReferencePointKeys, ReportKeys
from assess.model.spec.axes import AxisKeys
from assess.model.spec.document import Listed, Section, Years
from assess.model.stock.biology import BiologyKeys
from assess.model.stock.first_year import InitialKeys
from assess.model.stock.growth import GrowthKeys
from assess.model.stock.recruitment import RecruitmentKeys
from assess.model.stock.stages import StageKeys
from assess.model.stock.survivors import SurvivalKeys

FORMAT = 1


class UnitKeys(Section):
    """These keys name the units of weight, catch, numbers and size; and that of SSB, if it is not the catch's."""

    weight: str | None = None
    catch: str | None = None
    numbers: str | None = None
    size: str | None = None
    ssb: str | None = None


class _Heading(Section):
    """These keys open a model file: its format, the stock's name, whether the data are simulated, and notes."""

    format: int = FORMAT
    name: str = "stock"
    simulated: bool = False
    notes: Annotated[list[str], Listed] = []


class Spec(AxisKeys, _Heading):
    """A specification is the whole of a model file, validated: the stock, its fleets and surveys, and the settings."""

    seasons: Annotated[int, Field(ge=1, le=52)] | Annotated[list[PositiveFloat], Field(max_length=52)] | None = None
    areas: AreaKeys | None = None
    populations: dict[str, PopulationKeys] = {}
    patterns: dict[str, PatternKeys] = {}
    stages: StageKeys | None = None
    tags: TagKeys | None = None
    survey_only_years: Years | None = None
    catch_equation: Literal["baranov", "pulse", "mid_year"] = "baranov"
    plus_group: bool = True
    plus_group_years: Annotated[int, Field(ge=0, le=1000)] | None = None
    estimate: bool = True
    optimum: Literal["best", "nearest"] = "best"
    nearest_within: PositiveFloat | None = None
    laplace: bool = False
    laplace_curvature: Literal["observed", "expected"] | None = None
    peel: Literal["last_years", "each_gear"] = "last_years"
    max_f: PositiveFloat | None = None
    hybrid_iterations: Annotated[int, Field(ge=1, le=100)] | None = None
    max_log_f_change: PositiveFloat | None = None
    objective_offset: Annotated[float, Field(ge=-1e12, le=1e12)] = 0.0
    objective_constants: dict[str, Annotated[float, Field(ge=-1e12, le=1e12)]] = {}
    extra_terms: list[str] = []
    units: UnitKeys = Field(default_factory=UnitKeys)
    biology: BiologyKeys
    recruitment: RecruitmentKeys = Field(default_factory=RecruitmentKeys)
    survival: SurvivalKeys | None = None
    initial: InitialKeys = Field(default_factory=InitialKeys)
    growth: GrowthKeys | None = None
    size_at_age: SizeAtAgeKeys | None = None
    lengths: LengthKeys | None = None
    ageing_error: AgeingErrorKeys | None = None
    readers: dict[str, ReaderKeys] = {}
    fleets: Annotated[dict[str, FleetKeys], Field(min_length=1)]
    surveys: dict[str, SurveyKeys] = {}
    parameters: dict[str, Parameter] = {}
    penalties: Annotated[list[PenaltyKeys], Listed] = []
    report: ReportKeys = Field(default_factory=ReportKeys)
    reference_points: ReferencePointKeys = Field(default_factory=ReferencePointKeys)
    forecast: FiledForecastKeys | None = None

    @property
    def last_year_of_tags(self) -> int:
        """Return the last year whose recaptures of tags are recorded: that of the catch, or an earlier one if given."""
        assert self.years is not None
        last_catch = self.survey_only_years[0] - 1 if self.survey_only_years else self.years[1]
        return last_catch if self.tags is None or self.tags.last_year is None else min(self.tags.last_year, last_catch)

    def gear(self, name: str) -> FleetKeys | SurveyKeys:
        """Return the keys of the fleet or survey with this name."""
        return self.fleets.get(name) or self.surveys[name]
