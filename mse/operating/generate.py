"""Drawing one replicate's world: its parameters, its starting stock and its future."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice import equilibrium
from assess.advice.equilibrium import Supply
from assess.advice.forecast import futures
from assess.advice.forecast.randomness import normals, replicate_key
from assess.advice.reference_points.present import open_years, present_rates, supply_of
from assess.advice.rules.view import mature_biomass
from assess.backend.arrays import Floats, in_year
from assess.backend.pytrees import Static, part
from assess.model import year
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.rates import Rates
from assess.model.state import Population
from assess.processes.recruitment import Mean
from mse.operating.history import Assessed
from mse.operating.processes.process import Process, Replicate
from mse.operating.recruits import FutureRecruitment, Recruits
from mse.operating.world import (
    Benchmarks,
    Future,
    History,
    Stock,
    World,
    WorldForm,
    begin_year,
    conditions_in,
    end_year,
)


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
    start_spr: float
    recruitment: FutureRecruitment
    processes: tuple[Process, ...]

    @property
    def future_parts(self) -> Parts:
        return replace(self.parts, structure=self.form.stock)

    def in_seed_order(self, seed: int) -> Self:
        return replace(self, draws=futures.in_seed_order(self.draws, seed))


def past_of(parts: Parts, tables: Assessed | None, x: Floats, deviations: Array | None = None) -> Population:
    """The stock's history at parameters `x`, or as its tables give it."""
    past = population(parts, parts.values(x), deviations)
    if tables is None:
        return past
    numbers, f, own = map(jnp.asarray, tables)
    is_fleet = (np.arange(past.rates.selectivity.shape[1]) == 0)[None, :, None, None]
    selectivity = jnp.where(is_fleet, own[:, None], past.rates.selectivity)
    rates = past.rates._replace(f=f.max(axis=year.CLASSES, keepdims=True)[:, None], selectivity=selectivity)
    ssb = (numbers * year.spawning_output(parts.structure, rates, f)).sum(axis=year.CLASSES)
    young = numbers[..., 0].sum(axis=1)
    median = jnp.exp(jnp.log(young).mean())
    expected, curve = jnp.full_like(young, median), Mean(median, 0 * median)
    return Population(rates, f, numbers, ssb, expected, jnp.log(young / median), curve, young, young)


def _replicate(truth: Truth, key: Array, number: Array) -> Replicate:
    """One replicate's parameters and history. Recruitments that were not estimated get process error."""
    parts, deviations = truth.parts, None
    x, undrawn = futures.drawn_parameters(parts, truth.draws, truth.root, key, number)
    if truth.form.unestimated_years:
        deviations = truth.recruitment.with_process_error(truth.form, key, parts.year_classes.by_year(parts.values(x)))
    return Replicate(truth.form, parts, x, past_of(parts, truth.tables, x, deviations), key, undrawn)


def _future(truth: Truth, rates: Rates, young: Recruits, pulse: Array | None, errors: Array | None) -> Future:
    structure, fishery = (
        truth.form.stock,
        (rates.f, rates.selectivity, rates.retention, rates.discard_mortality, rates.weights),
    )
    years = jnp.arange(max(map(len, jax.tree.leaves(fishery))))
    each = jax.vmap(lambda t: year.conditions(structure, in_year(rates, t), truth.parts.reporting.f_classes))(years)
    undirected = () if all(structure.directed) else (jnp.asarray(each.held), jnp.asarray(each.background))
    return Future(
        rates._replace(f=each.rates.f),
        each.dead,
        each.harvest,
        undirected,
        young.recruitment_multiplier,
        young.bust,
        pulse,
        errors,
    )


def generate(truth: Truth, seed: Array, number: Array) -> World:
    """The world of one replicate."""
    form, key, reported = truth.form, replicate_key(seed, number), truth.parts.reporting.f_classes
    truth = replace(truth, recruitment=truth.recruitment.with_drawn_row(form, key))
    replicate = _replicate(truth, key, number)
    past, pulses = replicate.past, next(filter(None, (p.pulses(replicate) for p in truth.processes)), None)
    present = present_rates(truth.future_parts, past)
    rates = jax.tree.map(lambda a: a[None], present)
    for process in truth.processes:
        rates = process.apply(rates, replicate)
    young = truth.recruitment.draw(form, past, key, replicate.years)
    errors = next((own for p in truth.processes if (own := p.survival(replicate)) is not None), None)
    future = _future(truth, rates, young, pulses.multiplier if pulses else None, errors)

    typical = jax.tree.map(lambda a: a[: form.years].mean(axis=0), rates)
    start, last_catch = _history_start(truth, past) if form.has_history else _equilibrium_start(truth, typical, young)
    baseline = _baseline(truth, past, present if form.own_baseline else typical._replace(m=present.m), young)
    for process in truth.processes:
        typical = process.typical(typical)
    world = World(
        form,
        future,
        start,
        young.curve,
        truth.mixing,
        pulses.below if pulses else 0.0,
        reported,
        last_catch,
        _benchmarks(form, year.conditions(form.stock, typical, reported), young.long_run, baseline, replicate.undrawn),
        normals(key, "assessment", form.years, form.populations),
        normals(key, "implementation", form.years, form.populations),
        key,
        _history(form, past) if form.has_history else None,
    )
    benchmarks = world.benchmarks._replace(unfished=_unfished(world))
    return replace(world, benchmarks=benchmarks, future=jax.tree.map(lambda a: a[: form.years], future))


def _history(form: WorldForm, past: Population) -> History:
    landings = year.landings(form.stock, past.rates, past.f, past.numbers) @ (np.array(form.stock.directed) * 1.0)
    return History(past.rates, past.numbers, past.ssb, landings)


def _baseline(truth: Truth, past: Population, rates: Rates, young: Recruits) -> Array:
    """Each population's unfished biomass at equilibrium, before the scenario's changes. For a fit, it is its SSB0."""
    form, structure, supply = truth.form, truth.form.stock, young.unscaled
    if form.own_baseline:
        structure = truth.parts.structure
        supply = jax.tree.map(lambda a: jnp.repeat(a[None], form.populations, axis=0), supply_of(truth.parts, past))
    now = year.unfished(year.conditions(structure, rates, truth.parts.reporting.f_classes))

    def biomass(own: Supply) -> Array:
        stock = equilibrium.equilibrium_at(structure, now, own, 0.0)
        return stock.recruits * mature_biomass(now, stock.per_recruit.numbers) if form.mature_biomass else stock.ssb

    return jax.vmap(biomass)(supply)


def _benchmarks(
    form: WorldForm, typical: year.Conditions, long_run: Supply, baseline: Array, undrawn: Array
) -> Benchmarks:
    """All but the unfished biomass, which needs the finished world, and for which `baseline` stands in."""

    def one(supply: Supply) -> tuple[Array, Array, Array, Array]:
        best = equilibrium.at_msy(form.stock, typical, supply)
        viable = equilibrium.equilibrium_at(form.stock, year.unfished(typical), supply, 0.0).recruits > 0
        return (
            equilibrium.equilibrium_at(form.stock, typical, supply, best.level).landings,
            best.level,
            best.found,
            viable,
        )

    spawning_range = equilibrium.spawning_range(form.stock, typical)
    return Benchmarks(baseline, baseline, *jax.vmap(one)(long_run), jnp.full(form.populations, undrawn), spawning_range)


def _history_start(truth: Truth, past: Population) -> tuple[Stock, Array]:
    """The stock after the history's last year, and the directed fleets' landings in it."""
    structure, last, numbers, f = truth.form.stock, in_year(past.rates, -1), past.numbers[-1], past.f[-1]
    survivors = year.step(numbers, year.survival(structure, f, last.m), last.transition)
    spawned = year.latest_ssb(structure, past.ssb, len(past.ssb) - 1)
    catch = year.landings(structure, last, f, numbers) @ (np.array(structure.directed) * 1.0)
    level = year.directed_level(structure, last, truth.parts.reporting.f_classes)
    was_open = open_years(truth.future_parts, past)[-1]
    return Stock(survivors[None], spawned[:, None], level[None]), (catch * was_open)[None]


def _equilibrium_start(truth: Truth, rates: Rates, young: Recruits) -> tuple[Stock, Array]:
    """Equilibrium on the curve itself, with all fleets scaled to give a spawning potential ratio.

    A stock that cannot bear that starts at 5% of its unfished recruitment.
    """
    form, spr = truth.form, truth.start_spr
    structure = replace(form.stock, directed=(True,) * form.stock.n_fleets)
    now = year.conditions(structure, rates, truth.parts.reporting.f_classes)
    level = jnp.where(spr < 1, equilibrium.at_spawning_ratio(structure, now, spr).level, 0.0)
    one, f = year.per_recruit_at(structure, now, level), year.mortality_at(now, level)
    fished, unfished = (
        jax.vmap(equilibrium.replacing_recruits, (0, None))(Supply(young.curve), parents)
        for parents in (one.parents, year.per_recruit_at(structure, now, 0.0).parents)
    )
    count, rates = jnp.maximum(fished, 0.05 * unfished), now.rates._replace(f=now.rates.f * level)
    stock = Stock(
        count[:, None, None] * year.step(one.numbers, year.survival(structure, f, rates.m), rates.transition)[None],
        jnp.tile(count * one.ssb, (max(structure.lag, 1), 1)),
        jnp.full(form.populations, year.directed_level(form.stock, rates, now.reported)),
    )
    return stock, count * (year.landings(structure, rates, f, one.numbers) @ (np.array(form.stock.directed) * 1.0))


def _unfished(world: World) -> Array:
    """Each population's typical biomass when this same future is run with no fishing by any fleet."""
    form = world.form

    def one_year(stock: Stock, t: Array) -> tuple[Stock, Array]:
        now = year.unfished(conditions_in(world, stock, t))
        return end_year(world, stock, now, begin_year(world, stock, now, t)[0], jnp.zeros(form.populations))

    biomass = lax.scan(one_year, world.start, jnp.arange(form.unfished_years))[1][form.unfished_skip :]
    return jnp.median(biomass, axis=0) if form.unfished_median else biomass.mean(axis=0)
