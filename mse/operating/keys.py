"""The keys of a scenario. Each process holds those of its own section."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from assess.model.spec.document import Correlation, Fraction, Keys, Listed, Section, Source
from mse.operating.by_year import FromYears
from mse.operating.history import HistoryKeys
from mse.operating.index_faults import IndexFaultKeys
from mse.operating.interim_year import InterimYearKeys
from mse.operating.processes.bootstrap import BootstrapKeys
from mse.operating.processes.growth import FutureGrowthKeys
from mse.operating.processes.mortality import MortalityKeys
from mse.operating.processes.sex_ratio import SexRatioKeys
from mse.operating.recruit_settings import FutureRecruitmentKeys
from mse.operating.regimes import RegimeKeys
from mse.operating.true_tags import TrueTagKeys

UnfishedBasis = Literal["scenario", "baseline"]


class UnfishedKeys(Section):
    """These keys define unfished biomass: its basis, and the length and statistic of the run without fishing."""

    basis: UnfishedBasis = "scenario"
    years: Annotated[int, Field(ge=2)] = 200
    skip: NonNegativeInt = 50
    statistic: Literal["mean", "median"] = "mean"


class ScenarioKeys(Section):
    """These keys give one operating model: its stock, and how its future differs from its past."""

    stock: Source
    set: Keys = {}
    optional: bool = False
    weight: NonNegativeFloat | Literal["aic"] | None = None
    uncertainty: bool = True
    draws: Source = None
    history: HistoryKeys | None = None
    interim_year: InterimYearKeys | None = None
    start_spr: Annotated[float, Field(gt=0, le=1)] | None = None
    populations: list[str] = []
    mixing: list[Fraction] | list[list[Fraction]] | Fraction = 0.0
    biomass: Literal["spawning", "mature"] = "spawning"
    max_f: Annotated[float, Field(gt=0, le=100)] = 3.0
    undirected: Literal["held", "scaled"] = "held"
    assumed_unfished: PositiveFloat | UnfishedBasis | None = None
    mean_unbiased_data: bool = False
    variation: Literal["held", "continued"] = "held"
    process_errors: bool = True
    unfished: UnfishedKeys = Field(default_factory=UnfishedKeys)
    recruitment: FutureRecruitmentKeys = Field(default_factory=FutureRecruitmentKeys)
    mortality: MortalityKeys | None = None
    growth: FutureGrowthKeys | None = None
    sex_ratio: SexRatioKeys | None = None
    bootstrap: BootstrapKeys | None = None
    assessment_error: dict[Literal["sd", "autocorrelation"], float] = {}
    implementation_sd: NonNegativeFloat | None = None
    implementation_autocorrelation: Correlation | None = None
    overcatch: FromYears | None = None
    unreported: FromYears | None = None
    indices: Annotated[list[IndexFaultKeys], Listed] = []
    regime: RegimeKeys | None = None
    tags: TrueTagKeys | None = None
