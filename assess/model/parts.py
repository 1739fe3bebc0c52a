"""All that the engine computes with, except the free parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.likelihoods.normal import Terms
from assess.model.fishery.f_from_catch import FFromCatch
from assess.model.fishery.fleets import Fleets
from assess.model.fishery.selectivity import Selectivity
from assess.model.lengths.through_lengths import ThroughLengths
from assess.model.observations.growth_data import GrowthData
from assess.model.observations.sampling import Sampling
from assess.model.parameters.slots import Split
from assess.model.parameters.values import Declared, Parameters, Values
from assess.model.periods import Timeline
from assess.model.rates import Rates, SeasonsAndAreas
from assess.model.reporting import Reporting
from assess.model.state import Observations, State
from assess.model.stock.biology import NaturalMortality, Spawning
from assess.model.stock.first_year import FirstYear
from assess.model.stock.growth import GrowingOlder, GrowthBySize
from assess.model.stock.recruitment import StockRecruit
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
    growth_data: GrowthData
    reporting: Reporting
    objective_offset: Floats | float
    expected_curvature: Static[bool]
    """Whether the Laplace approximation takes the Fisher information in place of the Hessian."""
    extra_terms: Static[tuple["ExtraTerm", ...]]
    lengths: ThroughLengths | None
    f_from_catch: FFromCatch | None
    seasons_and_areas: Yearly[SeasonsAndAreas] = SeasonsAndAreas()

    @property
    def cells(self) -> int:
        """Return roughly the size of the largest arrays that a prediction makes."""
        structure, groups = self.structure, zip(self.sampling.compositions, self.observed.proportions)
        fish = (
            structure.n_years * (structure.n_fleets + structure.n_surveys) * structure.n_sexes * len(structure.points)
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
        structure, spawning = self.structure, self.spawning
        transition, entry = self.growth.moves(structure, values)
        selectivity, retention, discard_mortality = self.selectivity.rates(structure, values)
        if f is None:
            f, selectivity = self.fleets.rate(values, selectivity)
        rates = Rates(
            m=self.mortality.rate(structure, values),
            f=f,
            selectivity=selectivity,
            retention=retention,
            discard_mortality=discard_mortality,
            weights=self.weights,
            maturity=spawning.maturity,
            fecundity=spawning.fecundity,
            f_before_spawning=spawning.f_before,
            m_before_spawning=spawning.m_before,
            transition=transition,
            entry=entry * self.sex_ratio[None, :, None],
            seasons_and_areas=self.seasons_and_areas,
            measurement=self.sampling.measurement(structure, values),
        )
        return rates if self.lengths is None else self.lengths.apply(structure, values, rates)

    def until(self, last: Floats | int) -> Self:
        """Return the parts with the years after position `last` out of use, as in a retrospective peel."""
        return replace(self, timeline=replace(self.timeline, last=last))


ExtraTerm = Callable[[Parts, State], Terms]
"""A term of the objective that another program's reader supplies."""
