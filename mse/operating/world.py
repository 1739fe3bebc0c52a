"""One replicate of an operating model, and how its populations pass a year."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.forecast.recruitment import DrawnRecruitment, Horizon
from assess.advice.rules.view import RulePoints
from assess.backend.arrays import Floats, in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.advance import advance
from assess.dynamics.fishing import Fishing, MultipleOf
from assess.dynamics.flows import Flows, StockState
from assess.model.by_group import flows_of_years, mature_biomass, mortality_of
from assess.model.divisions.tag_parameters import TagRates
from assess.model.fishery.pattern import FishingPattern
from assess.model.rates import Rates
from mse.operating.index_faults import DrawnFaults
from mse.operating.mixing import FisheryByArea, in_every_area, in_populations, mixed_structure, mixed_transitions


@dataclass(frozen=True)
class WorldForm(Horizon):
    """What is static about a scenario."""

    own_baseline: bool
    """Whether the stock's model gives its size. If not, the scenario's curve does."""
    mature_biomass: bool
    """Whether biomass means all mature fish at the start of the year, and not SSB."""
    unfished_years: int
    unfished_skip: int
    unfished_median: bool


class Future(NamedTuple):
    """What each year holds beside its recruits, whatever managers do. The first axis is the year, or has length 1."""

    pattern: FishingPattern
    pulse: Array | None  # [year], the multiplier of M if biomass is low; None without pulses
    survival_errors: Array | None  # [year, population, sex, class], the multiplier of survivors


class Benchmarks(NamedTuple):
    """What a replicate's results are measured against. Each is by population."""

    unfished: Array
    """The typical biomass when this same future is run with no fishing."""
    baseline: Array
    """The unfished biomass of the conditioned stock, before the scenario changes anything."""
    msy: Array
    f_msy: Array
    """The F multiplier that gives `msy`."""
    fbar_msy: Array
    """Fmsy on the scale of the reported F, with that of any undirected fleets in it."""
    ssb_msy: Array
    has_msy: Array
    viable: Array
    """Whether the population replaces itself with no fishing."""
    undrawn: Array
    """Whether it has the estimates, because no draw of the parameters would do."""
    spawning_range: Array  # [2], for all populations: see `equilibrium.spawning_range`


class History(NamedTuple):
    """The years before the projection, with only as much of their flows as gives the rest."""

    rates: Rates
    carried_over: Array
    recruits: Array
    ssb: Array
    landings: Array
    """Those of the directed fleets."""

    def flows(self, form: WorldForm) -> Flows:
        """Return all that happened in these years."""
        mortality = mortality_of(form.stock, self.rates)
        return flows_of_years(form.stock, self.rates, mortality, self.carried_over, self.recruits)


@part
class World:
    """A replicate of an operating model. An area here is a management area, with a quota of its own."""

    form: Static[WorldForm]
    future: Future
    recruitment: DrawnRecruitment
    start: StockState
    """The mixed stock before the first year, with an F multiplier for each area."""
    mixing: Floats  # [population, area], where each population spends the fishing season
    pulse_below: Floats | float
    last_catch: Array  # [area], or 0 after a closed year
    benchmarks: Benchmarks
    assessment_shocks: Array  # [year, area]
    implementation_shocks: Array  # [year, area]
    key: Array
    history: History | None
    index_faults: DrawnFaults | None = None
    reported_share: Floats | None = None  # [year], of the directed fleets' catch
    tags: TagRates | None = None
    population_unfished: Array | None = None  # [1, population], if the stock's own model has several


def true_reference_points(world: World, area: ArrayLike) -> RulePoints:
    """Return the true reference points of the population whose home is this area."""
    return RulePoints(*(getattr(world.benchmarks, name)[area] for name in RulePoints._fields))


class TrueYear(NamedTuple):
    """One year of a replicate as it truly is, before it is known how hard it is fished."""

    world: World
    t: ArrayLike
    state: StockState
    pattern: FishingPattern

    @classmethod
    def of(cls, world: World, state: StockState, t: ArrayLike) -> "TrueYear":
        """Set up year `t` of a replicate, for a stock that begins it in this `state`.

        A scenario may multiply natural mortality in random years (a pulse), if last year's SSB was under `pulse_below`.
        """
        pattern, pulse = in_year((world.future.pattern, world.future.pulse), t)
        if pulse is not None and state.recent_ssb is not None:
            m = pattern.rates.m * jnp.where(state.recent_ssb[-1].sum() < world.pulse_below, pulse, 1.0)
            pattern = replace(pattern, rates=pattern.rates._replace(m=m))
        return cls(world, t, state, pattern)

    @property
    def fishery(self) -> FisheryByArea:
        """Return the year's fishery, with an F multiplier for each area."""
        return FisheryByArea(self.pattern, self.world.form.populations)

    def advance(self, fishing: Fishing) -> tuple[StockState, Flows]:
        """Advance all the populations through the year under this `fishing`."""
        world, stock, errors = self.world, self.world.form.stock, self.world.future.survival_errors
        return advance(
            mixed_structure(stock, world.form.populations),
            self.state,
            mixed_transitions(stock, self.pattern.transitions, world.mixing),
            fishing,
            world.recruitment.in_year(self.t).from_parents,
            None if errors is None else in_every_area(stock.partition.spread("sex", errors[self.t])),
        )

    def at_last_f(self) -> Flows:
        """Return the year as each area would see it if last year's F multipliers went on."""
        return self.fishery.flows_by_area(self.advance(MultipleOf(self.fishery, self.state.f_multiplier))[1])

    def biomass(self, flows: Flows) -> Array:
        """Return each population's SSB in a year of these `flows`, or else all its mature fish.

        They are [area, population], by the management area that is their home.
        """
        form = self.world.form
        if not form.mature_biomass:
            return flows.ssb.reshape(form.populations, -1)
        by_population = in_populations(flows.numbers, form.populations)
        return jax.vmap(partial(mature_biomass, form.stock, self.pattern.rates))(by_population)
