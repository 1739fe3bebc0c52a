"""Drawing one replicate's world: its parameters, its starting stock and its future."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import in_year, ratio
from assess.model import year
from assess.model.parameters import Values
from assess.model.population import Population, population
from assess.model.rates import Rates
from assess.processes.mortality import survival
from assess.processes.recruitment import CURVES
from assess.reference_points import f_at_spr, search
from mse.operating import processes
from mse.operating.keys import normals, process_key, replicate_key
from mse.operating.processes import Settings
from mse.operating.world import Future, Stock, World, WorldForm, begin_year, conditions_in, end_year

FURTHEST_DRAW = 3.0
"""How far, in a parameter's `unit`, a normal draw may stray: a barely determined one would be absurd."""


def past_of(form: WorldForm, data: Settings, x: Array) -> Population:
    """The stock's history at parameters `x`, or as the history tables give it."""
    inputs = data["inputs"]
    past = population(form.stock, inputs, Values(form.stock, x, inputs.declared.fixed))
    if "history" not in data:
        return past
    numbers, f = data["history"]["numbers"], data["history"]["f"]
    is_fleet = (np.arange(past.rates.selectivity.shape[1]) == 0)[None, :, None, None]
    level = f.max(axis=year.CLASSES, keepdims=True)
    selectivity = jnp.where(is_fleet, data["history"]["selectivity"][:, None], past.rates.selectivity)
    rates = past.rates._replace(f=level[:, None], selectivity=selectivity)
    ssb = (numbers * year.spawning_output(form.stock, rates, f)).sum(axis=year.CLASSES)
    recruits = numbers[..., 0].sum(axis=1)
    return past._replace(
        rates=rates, f=f, numbers=numbers, ssb=ssb, expected_recruits=recruits, deviations=0 * recruits
    )


def _parameters(data: Settings, key: Array, replicate: Array) -> Array:
    declared, draws = data["inputs"].declared, data["draws"]
    x = draws[replicate % len(draws)]
    if "root" in data:
        reach = FURTHEST_DRAW * declared.unit
        noise = data["root"] @ jax.random.normal(process_key(key, "parameters"), x.shape)
        x = jnp.clip(x + jnp.clip(noise, -reach, reach), declared.lower, declared.upper)
    return x


def _curve(form: WorldForm, s: Settings, past: Population, key: Array) -> tuple[Array, Array, Settings]:
    """Each population's two coefficients in terms of SSB, and the settings with any drawn from a set."""
    if "set" in s:
        rows = len(s["set"]["alpha"])
        chosen = jax.random.randint(process_key(key, "recruitment set"), (form.populations,), 0, rows)
        s = s | {name: column[chosen] for name, column in s["set"].items()}
    own = (past.alpha, past.beta)
    if form.curve == "mean" and form.has_history:
        own = jnp.exp(processes.moments(jnp.log(past.recruits), s["mean_years"])[0]), past.ssb.min()
    alpha, beta = (
        jnp.broadcast_to(s.get(name, value), (form.populations,)) for name, value in zip(("alpha", "beta"), own)
    )
    eggs = s["eggs_per_weight"]
    return (alpha * eggs, beta * eggs, s) if form.curve == "ricker" else (alpha, beta / eggs, s)


def _future_rates(form: WorldForm, data: Settings, past: Population, key: Array, years: int) -> tuple[Rates, Any]:
    """The last year's rates carried on, with whatever the scenario varies, and the pulses of M."""
    rates, pulse = jax.tree.map(lambda a: a[-1:], past.rates), None
    for name in form.bootstrapped:
        history = getattr(past.rates, name)
        chosen = processes.resampled_years(key, f"resampled {name}", data["bootstrap"], years)
        rates = rates._replace(**{name: history if len(history) == 1 else history[chosen]})
    if "mortality" in data:
        history = jnp.broadcast_to(past.rates.m, past.f.shape)
        m, pulse = processes.mortality(key, data["mortality"], history, years, form.has_history)
        rates = rates._replace(m=m)
    if "growth" in data:
        length, coming = processes.lengths(key, data["growth"], years)
        rates = processes.following_length(rates, data["growth"], length, coming, form.stock.n_fleets)
    if "sex_ratio" in data:
        # Years beyond the horizon serve only the unfished run, and so need no draws of their own.
        male = jnp.pad(
            processes.male_share(key, data["sex_ratio"], past.rates.f, form.years), (0, years - form.years), "edge"
        )
        rates = rates._replace(
            f=(rates.f.sum(axis=2, keepdims=True) + 1e-12) * jnp.stack([1 - male, male], axis=1)[:, None, :, None]
        )
    return rates, pulse


def generate(form: WorldForm, data: Settings, seed: Array, replicate: Array) -> World:
    """The world of one replicate."""
    structure, key, n = form.stock, replicate_key(seed, replicate), form.populations
    years, reported = max(form.years, form.unfished_years), data["inputs"].constants["reported"]
    past = past_of(form, data, _parameters(data, key, replicate))
    rates, pulse = _future_rates(form, data, past, key, years)

    def conditions(one: Rates) -> year.Conditions:
        return year.conditions(structure, one, past.lasting, reported)

    fishery = rates.f, rates.selectivity, rates.retention, rates.discard_mortality, rates.weights
    varying = any(len(a) > 1 for a in jax.tree.leaves(fishery))
    each = jax.vmap(lambda t: conditions(in_year(rates, t)))(jnp.arange(years if varying else 1))
    alpha, beta, settings = _curve(form, data["recruitment"], past, key)
    before = None
    if form.has_history and "boom_probability" not in settings:
        expected = (
            CURVES[form.curve].recruits(past.ssb[max(len(past.ssb) - 1 - form.lag, 0)], alpha, beta) * settings["level"]
        )
        before = jnp.clip(jnp.log(ratio(past.recruits[-1], expected) + 1e-9), -2 * settings["sd"], 2 * settings["sd"])
    luck, bust = processes.recruitment(key, settings, past, before, years, form.years, n)
    future = Future(rates._replace(f=each.rates.f), each.dead, each.harvest, luck, bust, pulse)

    typical = conditions(jax.tree.map(lambda a: a[: form.years].mean(axis=0), rates))
    f_msy, msy = jax.vmap(lambda a, b: search(structure, typical, form.curve, a, b, ())["Fmsy"][:2])(alpha, beta)
    start, last_catch = (
        _history_start(form, past, reported)
        if form.has_history
        else _equilibrium_start(form, typical, alpha, beta, data["start_spr"])
    )
    world = World(
        future,
        past.lasting,
        start,
        alpha,
        beta,
        data["mixing"],
        data.get("mortality", {}).get("pulse_below"),
        last_catch,
        jnp.zeros(n),
        msy,
        f_msy,
        normals(key, "assessment", form.years, n),
        normals(key, "implementation", form.years, n),
        key,
        (past.rates, past.numbers, past.ssb) if form.has_history else None,
    )
    return world._replace(unfished=_unfished(form, world), future=jax.tree.map(lambda a: a[: form.years], future))


def _history_start(form: WorldForm, past: Population, reported: Array) -> tuple[Stock, Array]:
    structure, last, numbers, f = form.stock, in_year(past.rates, -1), past.numbers[-1], past.f[-1]
    survivors = year.step(numbers, survival(f, last.m), past.lasting.transition)
    spawned = past.ssb[np.arange(len(past.ssb) - max(form.lag, 1), len(past.ssb)).clip(0)]
    catch = jnp.sum(
        year.yield_rate(structure, last, structure.landed_weights)
        * (numbers * year.catchable(structure, f, last.m))[None]
    )
    return Stock(survivors[None], spawned[:, None], year.mean_f(structure, f, reported)[None]), catch[None]


def _equilibrium_start(
    form: WorldForm, now: year.Conditions, alpha: Array, beta: Array, spr: Array
) -> tuple[Stock, Array]:
    """Equilibrium at a spawning potential ratio. A stock that cannot bear it starts at 5% of unfished recruitment."""
    structure, curve = form.stock, CURVES[form.curve]
    f = jnp.where(spr < 1, f_at_spr(structure, now, spr), 0.0)
    numbers = year.per_recruit(now, f)
    spawning = year.spawning_at(structure, now, numbers, f)
    recruits = jnp.maximum(
        jnp.maximum(curve.equilibrium(spawning, alpha, beta), 0.05 * curve.equilibrium(spawning / spr, alpha, beta)),
        0.0,
    )
    survivors = year.step(numbers, survival(year.mortality_at(now, f), now.rates.m), now.transition)
    spawned = jnp.tile(recruits * spawning, (max(form.lag, 1), 1))
    stock = Stock(recruits[:, None, None] * survivors[None], spawned, jnp.full(form.populations, f))
    return stock, recruits * year.yield_at(structure, now, numbers, f)


def _unfished(form: WorldForm, world: World) -> Array:
    """Each population's typical biomass when this same future is run with no fishing."""

    def one_year(stock: Stock, t: Array) -> tuple[Stock, Array]:
        now = conditions_in(world, stock, t)
        return end_year(form, world, stock, now, begin_year(form, world, stock, now, t)[0], jnp.zeros(form.populations))

    biomass = lax.scan(one_year, world.start, jnp.arange(form.unfished_years))[1][form.unfished_skip :]
    return jnp.median(biomass, axis=0) if form.unfished_median else biomass.mean(axis=0)
