"""Drawing one replicate's world: its parameters, its starting stock and its future."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice import equilibrium
from assess.advice.equilibrium import Supply
from assess.advice.present import open_years, present_rates, supply_of
from assess.arrays import in_year
from assess.model import year
from assess.model.parameters import Values
from assess.model.population import Population, population, recruitment_deviations
from assess.model.rates import Rates
from assess.processes.mortality import survival
from mse.operating import processes, recruits
from mse.operating.keys import normals, process_key, replicate_key
from mse.operating.processes import Settings
from mse.operating.recruits import Recruits
from mse.operating.world import (
    Benchmarks,
    Future,
    Stock,
    World,
    WorldForm,
    begin_year,
    conditions_in,
    end_year,
    mature_biomass,
)

FURTHEST_DRAW = 3.0
"""How far, in a parameter's `unit`, a normal draw may stray: a barely determined one would be absurd."""


def past_of(form: WorldForm, data: Settings, x: Array, key: Array | None = None) -> Population:
    """The stock's history at parameters `x`, or as its tables give it. A `key` draws its unestimated recruitments."""
    inputs, deviations = data["inputs"], None
    values = Values(form.fitted, x, inputs.declared.fixed)
    if key is not None and form.unestimated_years:
        estimated = recruitment_deviations(form.fitted, inputs, values)
        deviations = recruits.with_process_error(form, data["recruitment"], key, estimated)
    past = population(form.fitted, inputs, values, deviations)
    if "history" not in data:
        return past
    numbers, f = data["history"]["numbers"], data["history"]["f"]
    is_fleet = (np.arange(past.rates.selectivity.shape[1]) == 0)[None, :, None, None]
    level = f.max(axis=year.CLASSES, keepdims=True)
    selectivity = jnp.where(is_fleet, data["history"]["selectivity"][:, None], past.rates.selectivity)
    rates = past.rates._replace(f=level[:, None], selectivity=selectivity)
    ssb = (numbers * year.spawning_output(form.fitted, rates, f)).sum(axis=year.CLASSES)
    young = numbers[..., 0].sum(axis=1)
    median = jnp.exp(jnp.log(young).mean())
    return Population(
        rates, past.lasting, f, numbers, ssb, jnp.full_like(young, median), jnp.log(young / median), median, 0 * median
    )


def in_seed_order(data: Settings, seed: int) -> Settings:
    """The settings with their parameter draws shuffled. Replicates take them in turn, so each serves equally."""
    return data | {"draws": np.random.default_rng([seed, 2]).permutation(data["draws"])}


def _parameters(data: Settings, key: Array, replicate: Array) -> Array:
    declared, draws = data["inputs"].declared, data["draws"]
    x = draws[replicate % len(draws)]
    if "root" in data:
        reach = FURTHEST_DRAW * declared.unit
        noise = data["root"] @ jax.random.normal(process_key(key, "parameters"), x.shape)
        x = jnp.clip(x + jnp.clip(noise, -reach, reach), declared.lower, declared.upper)
    return x


def _resampled(form: WorldForm, data: Settings, past: Rates, rates: Rates, key: Array, years: int) -> Rates:
    for name in form.bootstrapped:
        field = name.removeprefix("cohort_")
        history = getattr(past, field)
        chosen = processes.resampled_years(key, f"resampled {name}", data["bootstrap"], years)
        if len(history) > 1:
            rates = rates._replace(
                **{field: history[chosen] if field == name else processes.by_cohort(history, chosen)}
            )
    return rates


def _future_rates(
    form: WorldForm, data: Settings, past: Population, present: Rates, key: Array, years: int
) -> tuple[Rates, Array | None]:
    """The `present` rates carried on, with whatever the scenario varies, and the pulses of M."""
    rates, pulse = _resampled(form, data, past.rates, jax.tree.map(lambda a: a[None], present), key, years), None
    if "mortality" in data:
        history = jnp.broadcast_to(past.rates.m, past.f.shape)
        m, pulse = processes.mortality(key, data["mortality"], history, years, form.has_history)
        rates = rates._replace(m=m)
    if "growth" in data:
        length, coming = processes.lengths(key, data["growth"], years)
        rates = processes.following_length(rates, data["growth"], length, coming, form.stock.n_fleets)
    if "sex_ratio" in data:
        directed = np.array(form.stock.directed)[None, :, None, None]
        # Years beyond the horizon serve only the unfished run, and so need no draws of their own.
        male = processes.male_share(key, data["sex_ratio"], past.rates.f * directed, form.years)
        male = jnp.pad(male, (0, years - form.years), "edge")
        shared = rates.f.sum(axis=2, keepdims=True) * jnp.stack([1 - male, male], axis=1)[:, None, :, None]
        rates = rates._replace(f=jnp.where(directed, shared, rates.f))
    return rates, pulse


def generate(form: WorldForm, data: Settings, seed: Array, replicate: Array) -> World:
    """The world of one replicate."""
    structure, key, n = form.stock, replicate_key(seed, replicate), form.populations
    years, reported = max(form.years, form.unfished_years), data["inputs"].constants["reported"]
    data = data | {"recruitment": recruits.with_drawn_row(form, data["recruitment"], key)}
    past = past_of(form, data, _parameters(data, key, replicate), key)
    present = present_rates(structure, data["inputs"], past)
    rates, pulse = _future_rates(form, data, past, present, key, years)

    fishery = rates.f, rates.selectivity, rates.retention, rates.discard_mortality, rates.weights
    varying = any(len(a) > 1 for a in jax.tree.leaves(fishery))
    each = jax.vmap(lambda t: year.conditions(structure, in_year(rates, t), past.lasting, reported))(
        jnp.arange(years if varying else 1)
    )
    young = recruits.draw(form, data["recruitment"], past, key, years)
    undirected = () if all(structure.directed) else (jnp.asarray(each.held), jnp.asarray(each.background))
    future = Future(rates._replace(f=each.rates.f), each.dead, each.harvest, undirected, young.luck, young.bust, pulse)

    typical = jax.tree.map(lambda a: a[: form.years].mean(axis=0), rates)
    start, last_catch = (
        _history_start(form, data, past) if form.has_history else _equilibrium_start(form, data, past, typical, young)
    )
    baseline = _baseline(form, data, past, present if form.own_baseline else typical._replace(m=present.m), young)
    if "mortality" in data:
        typical = typical._replace(m=processes.with_typical_pulses(data["mortality"], typical.m))
    world = World(
        future,
        past.lasting,
        start,
        young.alpha,
        young.beta,
        data["mixing"],
        data.get("mortality", {}).get("pulse_below"),
        reported,
        last_catch,
        _benchmarks(form, year.conditions(structure, typical, past.lasting, reported), young.long_run, baseline),
        normals(key, "assessment", form.years, n),
        normals(key, "implementation", form.years, n),
        key,
        (past.rates, past.numbers, past.ssb) if form.has_history else None,
    )
    benchmarks = world.benchmarks._replace(unfished=_unfished(form, world))
    return world._replace(benchmarks=benchmarks, future=jax.tree.map(lambda a: a[: form.years], future))


def _baseline(form: WorldForm, data: Settings, past: Population, rates: Rates, young: Recruits) -> Array:
    """Each population's unfished biomass at equilibrium, before the scenario's changes. For a fit, it is its SSB0."""
    if form.own_baseline:
        structure, own = form.fitted, supply_of(form.fitted, data["inputs"], past)
        supply = jax.tree.map(lambda a: jnp.repeat(a[None], form.populations, axis=0), own)
    else:
        structure, supply = form.stock, young.unscaled
    now = year.unfished(year.conditions(structure, rates, past.lasting, data["inputs"].constants["reported"]))

    def biomass(own: Supply) -> Array:
        stock = equilibrium.settle(structure, now, own, 0.0)
        return stock.recruits * mature_biomass(now, stock.per_recruit.numbers) if form.mature_biomass else stock.ssb

    return jax.vmap(biomass)(supply)


def _benchmarks(form: WorldForm, typical: year.Conditions, long_run: Supply, baseline: Array) -> Benchmarks:
    """All but the unfished biomass, which needs the finished world, and for which `baseline` stands in."""

    def one(supply: Supply) -> tuple[Array, Array, Array, Array]:
        best = equilibrium.at_msy(form.stock, typical, supply)
        viable = equilibrium.settle(form.stock, year.unfished(typical), supply, 0.0).recruits > 0
        return equilibrium.settle(form.stock, typical, supply, best.level).landings, best.level, best.found, viable

    return Benchmarks(baseline, baseline, *jax.vmap(one)(long_run), equilibrium.spawning_range(form.stock, typical))


def _history_start(form: WorldForm, data: Settings, past: Population) -> tuple[Stock, Array]:
    """The stock after the history's last year, and the directed fleets' landings in it."""
    structure, last, numbers, f = form.stock, in_year(past.rates, -1), past.numbers[-1], past.f[-1]
    survivors = year.step(numbers, survival(f, last.m), past.lasting.transition)
    spawned = past.ssb[np.arange(len(past.ssb) - max(structure.lag, 1), len(past.ssb)).clip(0)]
    catch = year.landings(structure, last, f, numbers) @ (np.array(structure.directed) * 1.0)
    level = year.directed_level(structure, last, data["inputs"].constants["reported"])
    was_open = open_years(structure, data["inputs"], past)[-1]
    return Stock(survivors[None], spawned[:, None], level[None]), (catch * was_open)[None]


def _equilibrium_start(
    form: WorldForm, data: Settings, past: Population, rates: Rates, young: Recruits
) -> tuple[Stock, Array]:
    """Equilibrium on the curve itself, with all fleets scaled to give a spawning potential ratio.

    A stock that cannot bear that starts at 5% of its unfished recruitment.
    """
    structure, spr = replace(form.stock, directed=(True,) * form.stock.n_fleets), data["start_spr"]
    now = year.conditions(structure, rates, past.lasting, data["inputs"].constants["reported"])
    level = jnp.where(spr < 1, equilibrium.at_spawning_ratio(structure, now, spr).level, 0.0)
    one, f = year.per_recruit_at(structure, now, level), year.mortality_at(now, level)
    fished, unfished = (
        equilibrium.replacing_recruits(structure.recruitment, Supply(young.alpha, young.beta), parents)
        for parents in (one.parents, year.per_recruit_at(structure, now, 0.0).parents)
    )
    count, rates = jnp.maximum(fished, 0.05 * unfished), now.rates._replace(f=now.rates.f * level)
    stock = Stock(
        count[:, None, None] * year.step(one.numbers, survival(f, rates.m), now.transition)[None],
        jnp.tile(count * one.ssb, (max(structure.lag, 1), 1)),
        jnp.full(form.populations, year.directed_level(form.stock, rates, now.reported)),
    )
    return stock, count * (year.landings(structure, rates, f, one.numbers) @ (np.array(form.stock.directed) * 1.0))


def _unfished(form: WorldForm, world: World) -> Array:
    """Each population's typical biomass when this same future is run with no fishing by any fleet."""

    def one_year(stock: Stock, t: Array) -> tuple[Stock, Array]:
        now = year.unfished(conditions_in(world, stock, t))
        return end_year(form, world, stock, now, begin_year(form, world, stock, now, t)[0], jnp.zeros(form.populations))

    biomass = lax.scan(one_year, world.start, jnp.arange(form.unfished_years))[1][form.unfished_skip :]
    return jnp.median(biomass, axis=0) if form.unfished_median else biomass.mean(axis=0)
