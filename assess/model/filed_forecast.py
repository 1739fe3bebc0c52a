"""The keys of a forecast that is filed with a model, and that `forecast --as-filed` follows."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from assess.model.spec.document import Listed, Section, Years

Counted = Literal["catch", "catch_numbers", "total_catch", "total_numbers"]
"""Landings or all dead fish, in weight or in numbers."""
Target = Literal["spr", "msy", "biomass"]
_Proportion = Annotated[float, Field(gt=0, lt=1)]
_ByYear = list[list[list[NonNegativeFloat]]]


class BenchmarkKeys(Section):
    """These keys define the benchmarks. Without `relative_f_years`, the fleets' shares of F are the forecast's.

    Without `dispersal_years`, the shares of recruits and of fish that move are those of the `biology_years`.
    """

    spr: _Proportion = 0.4
    biomass: _Proportion | Literal["F01"] = 0.4
    msy: Literal["search", "spr", "biomass", "unit"] = "search"
    limit: PositiveFloat | None = None
    limit_of: Literal["msy", "unfished", "virgin"] = "msy"
    biomass_of: Literal["unfished", "virgin"] = "unfished"
    curve: Literal["rescaled", "virgin"] = "rescaled"
    biology_years: Years | None = None
    selectivity_years: Years | None = None
    relative_f_years: Years | None = None
    dispersal_years: Years | None = None


class ScaleKeys(Section):
    """These keys say how F and the spawning potential ratio (SPR) are reported."""

    f: Literal["biomass", "numbers", "sum", "weighted", "mean"] = "biomass"
    f_ages: tuple[int, int] | None = None
    summary_age: Annotated[int, Field(ge=0)] = 0
    f_relative_to: Target | None = None
    spr: Target | Literal["one_minus", "plain"] = "plain"


class RampKeys(Section):
    """These keys give the control rule: F, or about the catch, falls in a line from `upper` to `lower`."""

    of: Literal["catch", "f"] = "catch"
    upper: PositiveFloat = 0.4
    lower: NonNegativeFloat = 0.1
    closed_below: NonNegativeFloat | None = None
    anchor: Literal["virgin", "unfished", "msy"] = "unfished"


class FixedCatchKeys(Section):
    """These keys fix one fleet's catch, or its fully selected F, in one year."""

    year: int
    fleet: str
    value: NonNegativeFloat
    kind: Counted | Literal["f"] = "total_catch"


class SharesKeys(Section):
    """These keys give each group's share of the catch, from a year on."""

    year: int
    shares: list[NonNegativeFloat]


class FutureWeightKeys(Section):
    """These keys give weights and spawning output at age in the forecast, as [year, sex, age]. The last holds on."""

    stock: _ByYear
    fecundity: _ByYear
    fleets: dict[str, _ByYear]


class SharedCapKeys(Section):
    """These keys cap the summed catch of some fleets, such as those of an area."""

    fleets: list[str]
    cap: PositiveFloat


class CrabKeys(Section):
    """These keys give next year's OFL by the tiers of Alaska's crab plan. Each rate is a mean over its own years.

    Tier 4 has an Fmsy of `gamma` times the `mortality`, which is a number or a parameter's name.
    Each of the `fisheries` lists the fleets that are its seasons.
    """

    tier: Literal[3, 4] = 3
    spr: _Proportion = 0.35
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.1
    beta: Annotated[float, Field(ge=0, le=1)] = 0.25
    gamma: PositiveFloat = 1.0
    mortality: PositiveFloat | str | None = None
    buffer: Annotated[float, Field(ge=0, le=1)] = 1.0
    recruitment_years: Years | None = None
    f_years: Years | None = None
    mortality_years: Years | None = None
    season_years: Years | None = None
    selectivity_years: Years | None = None
    growth_year: int | None = None
    fisheries: dict[str, list[str]] = {}


class FiledForecastKeys(Section):
    """These keys give a forecast as another program's file does. A rate with no years follows its parameters."""

    years: PositiveInt = 1
    f: Target | Literal["recent"] | NonNegativeFloat = "spr"
    f_is_capped: bool = True
    relative_f: dict[str, NonNegativeFloat] | None = None
    relative_f_years: Years | None = None
    selectivity_years: Years | None = None
    mortality_years: Years | None = None
    recruit_share_years: Years | None = None
    movement_years: Years | None = None
    weights: FutureWeightKeys | None = None
    recruitment: Literal["curve", "virgin"] | Years = "curve"
    recruitment_multiplier: NonNegativeFloat = 1.0
    rule: RampKeys | None = None
    buffer: NonNegativeFloat | list[tuple[int, NonNegativeFloat]] = 1.0
    buffer_of: Literal["f", "catch"] = "catch"
    catches: Annotated[list[FixedCatchKeys], Listed] = []
    counted: Counted = "total_catch"
    caps: dict[str, PositiveFloat] = {}
    shared_caps: Annotated[list[SharedCapKeys], Listed] = []
    total_cap: PositiveFloat | None = None
    groups: list[list[str]] = []
    allocation: Annotated[list[SharesKeys], Listed] = []
    controls_from: int | None = None
    benchmarks: BenchmarkKeys = Field(default_factory=BenchmarkKeys)
    scales: ScaleKeys = Field(default_factory=ScaleKeys)
    crab: CrabKeys | None = None
    notes: list[str] = []
    unsupported: list[str] = []

    @property
    def has_controls(self) -> bool:
        """Return whether there is any cap or allocation."""
        return bool(self.caps or self.shared_caps or self.total_cap or self.allocation)
