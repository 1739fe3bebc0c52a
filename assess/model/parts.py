"""All that the engine computes with, except the free parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.likelihoods.normal import Terms
from assess.model.by_group import m_at_spawning
from assess.model.divisions.dispersal import Movement, Settling
from assess.model.divisions.populations import Mixing, Recruiting
from assess.model.divisions.tags import Tags
from assess.model.fishery.f_from_catch import FFromCatch
from assess.model.fishery.fleets import Fleets
from assess.model.fishery.selectivity import Selectivity
from assess.model.lengths.through_lengths import ThroughLengths
from assess.model.observations.growth_data import Increments, TagReturns
from assess.model.observations.sampling import Sampling
from assess.model.parameters.penalties import Penalty
from assess.model.parameters.slots import Slot, Split
from assess.model.parameters.values import Declared, Parameters, Values
from assess.model.periods import Timeline
from assess.model.rates import Rates, SeasonsAndAreas, for_each_morph
from assess.model.reporting import Reporting
from assess.model.state import Observations, State
from assess.model.stock.biology import Spawning
from assess.model.stock.first_year import FirstYear
from assess.model.stock.growth import GrowingOlder, GrowthBySize
from assess.model.stock.mortality_by_length import Lorenzen
from assess.model.stock.natural_mortality import NaturalMortality, over_seasons
from assess.model.stock.recruitment import StockRecruit
from assess.model.stock.sex_change import SexChange
from assess.model.stock.sex_ratio import SexRatio
from assess.model.stock.stages import Stages
from assess.model.stock.survivors import Survivors
from assess.model.stock.year_classes import YearClasses

_SMALL = 500_000
"""The most cells times parameters in a small model."""


@part
class Parts:
    """The parts are all of a model that the engine computes with, except the free parameters.

    Models whose static fields and shapes are equal share compiled code.
    """

    structure: Static[Structure]
    timeline: Timeline
    parameters: Parameters
    mortality: NaturalMortality
    spawning: Spawning
    weights: Yearly[Array]  # [year, table, sex, class]
    sex_ratio: Floats  # [sex], of recruits
    stock_recruit: StockRecruit
    year_classes: YearClasses
    survivors: Survivors | None
    first_year: FirstYear
    growth: GrowthBySize | GrowingOlder
    fleets: Fleets
    selectivity: Selectivity
    sampling: Sampling
    observed: Yearly[Observations]
    records: tuple[Increments | TagReturns | Tags, ...]
    """The data that are no yearly series."""
    reporting: Reporting
    objective_offset: Floats | float
    expected_curvature: Static[bool]
    """Whether the Laplace approximation takes the Fisher information in place of the Hessian."""
    extra_terms: Static[tuple["ExtraTerm", ...]]
    lengths: ThroughLengths | None
    f_from_catch: FFromCatch | None
    seasons_and_areas: Yearly[SeasonsAndAreas] = SeasonsAndAreas()
    settling: Settling | None = None
    movement: Movement | None = None
    mixing: Mixing | None = None
    sex_change: SexChange | None = None
    lorenzen: Lorenzen | None = None
    stages: Stages | None = None
    varying_sex_ratio: SexRatio | None = None
    """It stands in place of `sex_ratio`."""
    penalties: tuple[Penalty, ...] = ()
    first_recruitment: Static[Slot | None] = None
    """What multiplies the recruits of the first year's equilibrium."""
    other_populations: tuple[Recruiting, ...] = ()
    """Where there are several populations, `stock_recruit` and `year_classes` are the first one's."""

    @property
    def recruiting(self) -> tuple[Recruiting, ...]:
        """Return the stock-recruit curve and the year classes of each population."""
        return Recruiting(self.stock_recruit, self.year_classes), *self.other_populations

    def deviations(self, values: Values) -> list[Array]:
        """Return each population's yearly log(recruits / the curve's)."""
        return [population.year_classes.by_year(values) for population in self.recruiting]

    @property
    def cells(self) -> int:
        """Return roughly the size of the largest arrays that a prediction makes."""
        structure, groups = self.structure, zip(self.sampling.compositions, self.observed.proportions)
        fish = (
            structure.n_years
            * (structure.n_fleets + structure.n_surveys)
            * len(structure.partition.groups)
            * len(structure.points)
        )
        return fish + self.observed.totals.size + sum(group.count(proportions) for group, proportions in groups)

    @property
    def is_small(self) -> bool:
        """Return whether optimising the model's compiled code would take longer than it saves in one fit."""
        return self.cells * len(self.declared.start) <= _SMALL

    @property
    def declared(self) -> Declared:
        """Return the parameters' declared starts, bounds and units."""
        return self.parameters.declared

    def values(self, x: Floats | Split, effects: list[Array] | None = None) -> Values:
        """Return the values of all parameters, with the free ones at `x`."""
        return Values(self.parameters, x, self.timeline.active, self.observed.weight, effects)

    def rates(self, values: Values, f: Array | None = None) -> Rates:
        """Return each year's biology, fishing and measurement at these parameter `values`.

        An `f` replaces that of the fleets, and leaves out F at age.
        """
        rates = self.rates_by_age(values, f)
        rates = rates if self.lengths is None else self.lengths.apply(self.structure, values, rates)
        return self.spawning.with_males(self.structure, rates)

    def rates_by_age(self, values: Values, f: Array | None = None) -> Rates:
        """Return the `rates` before any selectivity, weight or maturity by length acts on them."""
        structure, spawning = self.structure, self.spawning
        transition, entry = self.growth.moves(structure, values)
        selectivity, retention, discard_mortality = self.selectivity.rates(structure, values)
        if f is None:
            f, selectivity = self.fleets.rate(values, selectivity)
        m = self.mortality.rate(structure, values)
        if self.lorenzen is not None and self.lengths is not None:
            m = m * self.lorenzen.factors(structure, values, self.lengths.growth)
        m, m_shares = over_seasons(structure, m)
        sexes = self.varying_sex_ratio.by_year(values) if self.varying_sex_ratio else self.sex_ratio[None]
        rates = Rates(
            m=m,
            f=f,
            selectivity=selectivity,
            retention=retention,
            discard_mortality=discard_mortality,
            weights=self.weights,
            maturity=spawning.mature(structure, values),
            fecundity=spawning.fecundity,
            f_before_spawning=spawning.f_before,
            m_before_spawning=spawning.m_before,
            transition=transition,
            entry=entry * sexes[..., None],
            seasons_and_areas=self.seasons_and_areas._replace(m_shares=m_shares),
            measurement=self.sampling.measurement(structure, values),
        )
        rates = for_each_morph(structure, rates)
        if isinstance(self.growth, GrowthBySize) and (self.stages or self.growth.chances):
            moulting = self.growth.moulting(structure, values.by_year)
            rates = rates._replace(seasons_and_areas=rates.seasons_and_areas._replace(moulting=moulting))
        rates = rates if self.stages is None else self.stages.apply(structure, values, rates)
        return self._dispersed(values, rates)

    def _dispersed(self, values: Values, rates: Rates) -> Rates:
        """Return the `rates` with when and where recruits settle, and with how fish move and change sex."""
        shares = rates.seasons_and_areas
        if self.settling is not None:
            shares = shares._replace(recruit_shares=self.settling.shares(self.structure, values))
            rates = rates._replace(entry=self.settling.entry(rates.entry, m_at_spawning(self.structure, rates)))
        if self.movement is not None:
            yearly, steady = self.movement.matrices(values)
            shares = shares._replace(movement=yearly, steady_movement=steady)
        if self.sex_change is not None:
            yearly, usual = self.sex_change.matrices(self.structure, values)
            steady = (*(shares.steady_movement or shares.movement), *usual)
            shares = shares._replace(movement=(*shares.movement, *yearly), steady_movement=steady)
        if self.mixing is not None:
            mixed, steady = self.mixing.matrix(values, self.structure.partition.count("morph")), shares.steady_movement
            shares = shares._replace(movement=(*shares.movement, mixed), steady_movement=steady and (*steady, mixed))
        return rates._replace(seasons_and_areas=shares)

    def until(self, last: Floats | int) -> Self:
        """Return the parts with the years after position `last` out of use, as in a retrospective peel."""
        return replace(self, timeline=replace(self.timeline, last=last))


ExtraTerm = Callable[[Parts, State], Terms]
"""A term of the objective that another program's reader supplies."""
