"""Drawing one replicate's world: its parameters, its starting stock and its future."""

from dataclasses import replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.forecast import futures
from assess.advice.forecast.randomness import normals, replicate_key
from assess.advice.forecast.recruitment import FutureRecruitment, RecruitmentDraw
from assess.advice.reference_points import equilibrium
from assess.advice.reference_points.equilibrium import LongRunRecruitment
from assess.advice.reference_points.present import long_run_recruitment, open_years, present_rates
from assess.backend.arrays import Floats, in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.catch_equation import mortality_under
from assess.dynamics.fishing import MultipleOf
from assess.dynamics.flows import StockState
from assess.dynamics.partition import CLASSES
from assess.model.by_group import biology_of, flows_of_years
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.fishery.yields import directed_total, landings
from assess.model.parts import Parts
from assess.model.population import population, recent_ssb
from assess.model.rates import Rates
from assess.model.state import Population
from assess.processes.recruitment import Curve, Mean
from mse.operating.history import Assessed
from mse.operating.index_faults import DrawnFaults, IndexFaults
from mse.operating.interim_year import InterimYear
from mse.operating.mixing import at_home
from mse.operating.processes.process import Process, Replicate
from mse.operating.regimes import Regime
from mse.operating.true_tags import TrueTags
from mse.operating.world import Benchmarks, Future, History, TrueYear, World, WorldForm


@part
class Truth:
    """All that a scenario's worlds are drawn from."""

    form: Static[WorldForm]
    parts: Parts
    """The stock as its own model has it, which gives the history and the baseline."""
    draws: Floats  # [draw, parameter]
    root: Floats | None
    tables: Assessed | None
    mixing: Floats
    interim_year: InterimYear | None
    start_spr: float
    recruitment: FutureRecruitment
    processes: tuple[Process, ...]
    regime: Regime | None
    index_faults: IndexFaults | None
    reported_share: Floats | None
    tags: TrueTags | None = None

    @property
    def future_parts(self) -> Parts:
        """Return the stock's model with the scenario's lag and directed fleets."""
        return replace(self.parts, structure=self.form.stock)

    def in_seed_order(self, seed: int) -> Self:
        """Shuffle the draws of the parameters into the order in which this seed's replicates take them."""
        return replace(self, draws=futures.in_seed_order(self.draws, seed))


def past_of(parts: Parts, tables: Assessed | None, x: Floats, deviations: list[Array] | None = None) -> Population:
    """Return the stock's history at parameters `x`, or as another assessment's `tables` give it."""
    past = population(parts, parts.values(x), deviations)
    return past if tables is None else _past_in_tables(parts, past.rates, tables)


def _past_in_tables(parts: Parts, rates: Rates, tables: Assessed) -> Population:
    """Return the history that has these numbers and F at age, with recruits that vary about their geometric mean."""
    structure, (numbers, f, fleet_selectivity) = parts.structure, map(jnp.asarray, tables)
    is_fleet = (np.arange(rates.selectivity.shape[1]) == 0)[None, :, None, None]
    selectivity = jnp.where(is_fleet, fleet_selectivity[:, None], rates.selectivity)
    rates = rates._replace(f=f.max(axis=CLASSES, keepdims=True)[:, None], selectivity=selectivity)
    mortality = mortality_under(structure.calendar, biology_of(structure, rates), rates.f, (f,))
    recruits = numbers[..., 0].sum(axis=1)
    flows = flows_of_years(structure, rates, mortality, numbers - recruits[:, None, None] * rates.entry, recruits)
    median = jnp.exp(jnp.log(recruits).mean())
    expected, curve = jnp.full_like(recruits, median), Mean(median, 0 * median)
    return Population.of(structure, rates, flows, expected, jnp.log(recruits / median), curve)


def _replicate(truth: Truth, key: Array, number: Array) -> Replicate:
    """Draw one replicate's parameters and history. Recruitments that were not estimated get process error."""
    parts, deviations = truth.parts, None
    x, undrawn = futures.drawn_parameters(parts, truth.draws, truth.root, key, number)
    if truth.form.unestimated_years:
        deviations = truth.recruitment.with_process_error(truth.form, key, parts.deviations(parts.values(x)))
    past = past_of(parts, truth.tables, x, deviations)
    if truth.interim_year is not None:
        past = truth.interim_year.rerun(parts, truth.form.stock, past)
    return Replicate(form=truth.form, parts=parts, x=x, past=past, key=key, undrawn=undrawn)


def _yearly_patterns(truth: Truth, rates: Rates) -> FishingPattern:
    """Return the pattern of fishing in each future year; or in one that stands for all, if the fishery is steady."""
    fishery = (
        rates.f,
        rates.selectivity,
        rates.retention,
        rates.discard_mortality,
        rates.weights,
        rates.seasons_and_areas,
    )

    def pattern_in(t: Array) -> FishingPattern:
        return FishingPattern.of(truth.form.stock, in_year(rates, t), truth.parts.reporting.f_classes)

    patterns = jax.vmap(pattern_in)(jnp.arange(max(map(len, jax.tree.leaves(fishery)))))
    return replace(patterns, rates=rates._replace(f=patterns.rates.f))


def generate(truth: Truth, seed: Array, number: Array) -> World:
    """Draw the world of the replicate with this `number`."""
    form, key, reported = truth.form, replicate_key(seed, number), truth.parts.reporting.f_classes
    truth = replace(truth, recruitment=truth.recruitment.with_drawn_row(form, key))
    replicate = _replicate(truth, key, number)
    past, pulses = replicate.past, next(filter(None, (p.pulses(replicate) for p in truth.processes)), None)
    present = present_rates(truth.future_parts, past)
    rates = jax.tree.map(lambda a: a[None], present)
    for process in truth.processes:
        rates = process.apply(rates, replicate)
    recruitment = truth.recruitment.draw(form, past, key, replicate.years)
    errors = next((errors for p in truth.processes if (errors := p.survival(replicate)) is not None), None)

    typical = jax.tree.map(lambda a: a[: form.years].mean(axis=0), rates)
    if form.has_history:
        start, last_catch = _history_start(truth, past)
    else:
        start, last_catch = _equilibrium_start(truth, typical, recruitment.yearly.curve)
    baseline = _baseline(truth, past, present if form.own_baseline else typical._replace(m=present.m), recruitment)
    for process in truth.processes:
        typical = process.typical(typical)
    typical_pattern = FishingPattern.of(form.stock, typical, reported)
    world = World(
        form=form,
        future=Future(_yearly_patterns(truth, rates), pulses.multiplier if pulses else None, errors),
        recruitment=recruitment.yearly,
        start=start,
        mixing=truth.mixing,
        pulse_below=pulses.below if pulses else 0.0,
        last_catch=last_catch,
        benchmarks=_benchmarks(form, typical_pattern, recruitment.long_run, baseline, replicate.undrawn),
        assessment_shocks=normals(key, "assessment", form.years, form.populations),
        implementation_shocks=normals(key, "implementation", form.years, form.populations),
        key=key,
        history=_history(form, past) if form.has_history else None,
        reported_share=truth.reported_share,
        tags=None if truth.tags is None else truth.tags.at(truth.parts, replicate.x),
    )
    world = _within_horizon(_with_unfished(world))
    if truth.index_faults is not None:
        world = replace(world, index_faults=_index_faults(truth.index_faults, truth.parts, past, world))
    return world if truth.regime is None else _in_regime(world, truth.regime)


def _index_faults(faults: IndexFaults, parts: Parts, past: Population, world: World) -> DrawnFaults:
    """Draw how the indices mislead. Their scale is right in the history's last year, or else in the first to come."""
    expected = parts.sampling.predict(parts.structure, past.rates, past.flows).totals
    reference = expected[-1:]
    if not world.form.has_history:
        year = TrueYear.of(world, world.start, 0)
        rates = jax.tree.map(lambda a: a[None], year.pattern.rates)
        reference = parts.sampling.usual().predict(world.form.stock, rates, year.at_last_f()).totals
    return faults.draw(world.key, parts.observed, expected, reference)


def _in_regime(world: World, regime: Regime) -> World:
    """Multiply each year's recruitment and natural mortality by those of the `regime`."""
    pattern, drawn, level = world.future.pattern, world.recruitment, regime.recruitment[:, None]
    rates = pattern.rates._replace(m=pattern.rates.m * regime.natural_mortality[:, None, None])
    return replace(
        world,
        future=world.future._replace(pattern=replace(pattern, rates=rates)),
        recruitment=drawn._replace(multiplier=drawn.multiplier * level, added=drawn.added * level),
    )


def _within_horizon(world: World) -> World:
    """Drop the years beyond the projection, which only the unfished run needed."""
    yearly = world.future, world.recruitment.multiplier, world.recruitment.added
    future, multiplier, added = jax.tree.map(lambda a: a[: world.form.years], yearly)
    return replace(world, future=future, recruitment=world.recruitment._replace(multiplier=multiplier, added=added))


def _history(form: WorldForm, past: Population) -> History:
    """Keep what the loop needs of a replicate's history."""
    return History(
        rates=past.rates,
        carried_over=past.flows.carried_over,
        recruits=past.flows.recruits,
        ssb=past.ssb,
        landings=directed_total(form.stock, landings(form.stock, past.rates, past.flows)),
    )


def _baseline(truth: Truth, past: Population, rates: Rates, drawn: RecruitmentDraw) -> Array:
    """Return each population's unfished biomass at equilibrium, before the scenario's changes: a fit's SSB0."""
    form, structure, long_run = truth.form, truth.form.stock, drawn.unscaled
    if form.own_baseline:
        structure, long_run = truth.parts.structure, long_run_recruitment(truth.parts, past)
        long_run = jax.tree.map(lambda a: jnp.repeat(a[None], form.populations, axis=0), long_run)
    pattern = FishingPattern.of(structure, rates, truth.parts.reporting.f_classes)

    def biomass(recruitment: LongRunRecruitment) -> Array:
        return equilibrium.unfished_equilibrium(pattern, recruitment).biomass(pattern, form.mature_biomass)

    return jax.vmap(biomass)(long_run)


def _benchmarks(
    form: WorldForm, typical: FishingPattern, long_run: LongRunRecruitment, baseline: Array, undrawn: Array
) -> Benchmarks:
    """Return each population's MSY and Fmsy. The unfished biomass needs the finished world, so `baseline` stands in."""

    def of_population(recruitment: LongRunRecruitment, baseline: Array) -> Benchmarks:
        best = equilibrium.at_msy(typical, recruitment)
        settled = equilibrium.equilibrium_at(typical, recruitment, best.f_multiplier)
        return Benchmarks(
            unfished=baseline,
            baseline=baseline,
            msy=settled.landings,
            f_msy=best.f_multiplier,
            fbar_msy=typical.fbar_at(best.f_multiplier),
            ssb_msy=settled.biomass(typical, form.mature_biomass),
            has_msy=best.found,
            viable=equilibrium.unfished_equilibrium(typical, recruitment).recruits > 0,
            undrawn=undrawn,
            spawning_range=jnp.zeros(()),
        )

    return jax.vmap(of_population)(long_run, baseline)._replace(spawning_range=equilibrium.spawning_range(typical))


def _history_start(truth: Truth, past: Population) -> tuple[StockState, Array]:
    """Return the stock after the history's last year, and the directed fleets' landings in that year if it was open."""
    structure, (last_rates, last_flows) = truth.form.stock, in_year((past.rates, past.flows), -1)
    state = StockState(
        numbers=last_flows.survivors,
        recent_ssb=recent_ssb(structure, past, len(past.ssb) - 1),
        last_f=directed_f_multiplier(structure, last_rates, truth.parts.reporting.f_classes)[None],
    )
    catch = directed_total(structure, landings(structure, last_rates, last_flows))
    return state, (catch * open_years(truth.future_parts, past)[-1])[None]


def _equilibrium_start(truth: Truth, rates: Rates, curves: Curve) -> tuple[StockState, Array]:
    """Return the stock at equilibrium on its curve, with all fleets scaled to give `start_spr`; and its landings.

    A population that cannot bear that starts at 5% of its unfished recruitment.
    """
    form, spr, reported = truth.form, truth.start_spr, truth.parts.reporting.f_classes
    pattern = FishingPattern.of(replace(form.stock, directed=(True,) * form.stock.n_fleets), rates, reported)
    f_multiplier = jnp.where(spr < 1, equilibrium.at_spawning_ratio(pattern, spr).f_multiplier, 0.0)
    per_recruit, rates = pattern.per_recruit(f_multiplier), rates._replace(f=pattern.fleet_f(f_multiplier))
    fished, unfished = (
        jax.vmap(equilibrium.replacing_recruits)(
            LongRunRecruitment(curves), jnp.broadcast_to(flows.parents / flows.recruits, curves.alpha.shape)
        )
        for flows in (per_recruit, pattern.per_recruit(0.0))
    )
    recruits = jnp.maximum(fished, 0.05 * unfished).reshape(form.populations, -1) / per_recruit.recruits[None]
    settled = jax.vmap(partial(per_recruit.scaled, form.stock.partition))(recruits)
    state = StockState(
        numbers=at_home(settled.survivors),
        recent_ssb=jnp.tile(settled.ssb.ravel(), (max(form.stock.lag, 1), 1)),
        last_f=jnp.full(form.populations, directed_f_multiplier(form.stock, rates, reported)),
    )
    return state, directed_total(form.stock, jax.vmap(partial(landings, form.stock, rates))(settled))


def _with_unfished(world: World) -> World:
    """Give the world each population's typical biomass when this same future is run with no fishing by any fleet."""
    form = world.form

    def one_year(state: StockState, t: Array) -> tuple[StockState, Array]:
        year = TrueYear.of(world, state, t)
        year = year._replace(pattern=year.pattern.without_bycatch())
        state, flows = year.advance(MultipleOf(year.fishery, jnp.zeros(form.populations)))
        return state, year.biomass(flows)

    biomass = lax.scan(one_year, world.start, jnp.arange(form.unfished_years))[1][form.unfished_skip :]
    typical = jnp.median if form.unfished_median else jnp.mean
    return replace(
        world,
        benchmarks=world.benchmarks._replace(unfished=typical(biomass.sum(axis=2), axis=0)),
        population_unfished=typical(biomass, axis=0) if biomass.shape[2] > 1 else None,
    )
