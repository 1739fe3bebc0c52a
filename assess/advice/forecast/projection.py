"""A short-term forecast: draws of a fitted stock and its future, run through the year-step to meet yearly targets."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice import equilibrium
from assess.advice.forecast import futures
from assess.advice.forecast.randomness import replicate_key, uniforms
from assess.advice.forecast.targets import Outcome, Season, Solver, Targets, fished
from assess.advice.reference_points.present import Scatter, present_rates, supply_of
from assess.advice.rules.harvest_control import HarvestControl, TrueReferencePoints
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import Floats, choose, in_year
from assess.backend.programs import compiled
from assess.model import year
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.rates import Rates
from assess.model.state import Population
from assess.processes.recruitment import Curve, Mean


class Form(NamedTuple):
    """What is static about a forecast."""

    years: int
    draws: int
    deterministic: bool
    resampled: bool
    """Whether recruits come from chosen years, and not from the stock's curve."""
    on_median: bool
    unestimated_years: int


class Origin(NamedTuple):
    """What the draws are made from."""

    rows: Floats  # [row, parameter]
    root: Floats | None
    recruit_errors: Scatter
    recruit_years: Floats
    """1 for each year whose recruitment stands for the future."""


class Draw(NamedTuple):
    """One possible stock, and its random future. Arrays by year begin with the first year to come."""

    last: Rates
    present: Rates
    wandering: tuple[tuple[Array, Array], ...]
    """For each fleet with F at age, its level and selectivity by year."""
    numbers: Array
    recruits: Array
    earlier: Array
    curve: Curve
    recruitment_multiplier: Array  # [year], the multiplier of the curve
    survival: Array | None  # [year, sex, class]
    known: TrueReferencePoints
    undrawn: Array
    """Whether no draw of the parameters would do."""


def _recruitment(form: Form, parts: Parts, origin: Origin, past: Population, key: Array) -> tuple[Curve, Array]:
    """The curve, and what multiplies it in each year to come. A last year serves only a target for SSB."""
    used, structure, count = origin.recruit_years, parts.structure, form.years + 1
    if form.resampled:
        picks = uniforms(key, "resampled recruitment", count)[:, None] * used.sum() >= jnp.cumsum(used)[None]
        recruitment_multiplier = (
            past.recruits @ used / used.sum() if form.deterministic else past.recruits[picks.sum(axis=1)]
        )
        return Mean(jnp.ones(()), jnp.zeros(())), jnp.broadcast_to(recruitment_multiplier, count)
    as_mean, recentred = isinstance(past.curve, Mean), float(parts.reporting.recruitment_basis == "period")
    curve = futures.future_curve(structure, past, used, recentred, as_mean)
    if form.deterministic:
        return replace(curve, alpha=supply_of(parts, past).curve.alpha), jnp.ones(count)
    _, sd, correlation = (value[None] for value in origin.recruit_errors)
    before = futures.last_deviation(structure, past, curve, sd)
    return curve, jnp.exp(futures.recruit_errors(key, count, sd, correlation, before)[:, 0] - _bias(parts, origin))


def _bias(parts: Parts, origin: Origin) -> Array:
    return futures.is_corrected(parts, parts.reporting.recruitment_basis == "period") * origin.recruit_errors.sd**2 / 2


def _known(parts: Parts, past: Population, present: Rates) -> TrueReferencePoints:
    structure, supply = parts.structure, supply_of(parts, past)
    now = year.conditions(structure, present, parts.reporting.f_classes)
    unfished, best = (
        equilibrium.equilibrium_at(structure, year.unfished(now), supply, 0.0).ssb,
        equilibrium.at_msy(structure, now, supply),
    )
    return TrueReferencePoints(
        unfished, unfished, best.level, equilibrium.equilibrium_at(structure, now, supply, best.level).landings
    )


def _draw(form: Form, ruled: bool, parts: Parts, origin: Origin, seed: Array, number: Array) -> Draw:
    key, deviations, random = replicate_key(seed, number), None, not form.deterministic
    x, undrawn = futures.drawn_parameters(parts, origin.rows, origin.root, key, number)
    values = parts.values(x)
    if form.unestimated_years and random:
        fitted, (_, sd, correlation) = parts.year_classes.by_year(values), origin.recruit_errors
        deviations = futures.with_unestimated(
            fitted, form.unestimated_years, key, sd, correlation, _bias(parts, origin)
        )
    past = population(parts, values, deviations)
    present, last = present_rates(parts, past), parts.structure.n_years - 1
    errors = futures.survival_errors(parts, values, key, form.years + 1, 1) if random else None
    return Draw(
        in_year(past.rates, last),
        present,
        tuple(own[1:] for own in futures.wandering_f(parts, values, key, form.years + 1)) if random else (),
        past.numbers[last],
        past.recruits[last],
        year.latest_ssb(parts.structure, past.ssb, last - 1),
        *_recruitment(form, parts, origin, past, key),
        None if errors is None else errors[:, 0],
        _known(parts, past, present) if ruled else TrueReferencePoints(*jnp.zeros(4)),
        undrawn,
    )


@compiled(2)
def draw_stocks(form: Form, ruled: bool, parts: Parts, origin: Origin, seed: Array) -> Draw:
    """All draws. They are the closed loop's replicates for this seed. What a rule is told is found only if `ruled`."""
    return lax.map(partial(_draw, form, ruled, parts, origin, seed), jnp.arange(form.draws))


class Paths(NamedTuple):
    """Each is [year, draw, ...], from the last estimated year on."""

    ssb: Floats
    f: Floats
    catch: Floats
    """What the directed fleets land."""
    catch_numbers: Floats
    recruitment: Floats
    fleets: year.ByFleet
    missed: Floats


class _Year(NamedTuple):
    """One draw at the start of a year."""

    numbers: Array
    recruits: Array
    earlier: Array
    effort: Array
    level: Array
    catch: Array


def _conditions(form: Form, parts: Parts, draw: Draw, t: Array) -> tuple[year.Conditions, Rates, Array, Array]:
    """Year `t`'s conditions, its rates for each unit of effort, the present efforts, and which fleets have a share."""
    structure, reported, rates = parts.structure, parts.reporting.f_classes, draw.present
    level, own_f = year.directed_level(structure, draw.last, reported), rates.f
    for one, (wandered, pattern) in zip(parts.fleets.at_age, draw.wandering):
        rates = rates._replace(selectivity=rates.selectivity.at[one.fleet].set(pattern[t - 1][None]))
        own_f = own_f.at[one.fleet].set(wandered[t - 1, 0])
    if form.on_median and draw.wandering:  # the level of F wanders too
        level = jnp.where(
            (t > 0) & (level > 0), year.directed_level(structure, rates._replace(f=own_f), reported), level
        )
    now = year.conditions(structure, choose(t == 0, draw.last, rates), reported)
    unit = now.rates.f + now.held
    fishes = unit.max(axis=year.CLASSES) > 0
    present = jnp.where(np.array(structure.directed), level, 1.0) * fishes
    return now, now.rates._replace(f=jnp.where(fishes[:, None, None], unit, 1.0)), present, fishes


def _next_year(form: Form, parts: Parts, draw: Draw, t: Array, outcome: Outcome, effort: Array) -> tuple[_Year, Array]:
    """The start of the year after `t`, and the SSB that it would have at the same level of fishing."""
    structure, now = parts.structure, _conditions(form, parts, draw, t + 1)[0]
    survivors = outcome.survivors if draw.survival is None else outcome.survivors * draw.survival[t]
    output = year.spawning_output(structure, now.rates, year.mortality_at(now, outcome.level))
    recruits = (
        draw.curve.recruits(year.spawners(structure, outcome.earlier, survivors, output))
        * draw.recruitment_multiplier[t]
    )
    numbers = year.recruit(survivors, now.rates.entry, recruits)
    catch = outcome.fleets.landings @ (np.array(structure.directed) * 1.0)
    return _Year(numbers, recruits, outcome.earlier, effort, outcome.level, catch), jnp.sum(numbers * output)


@compiled(1)
def project(form: Form, parts: Parts, draws: Draw, targets: Targets, control: HarvestControl | None) -> Paths:
    """Run the draws from the last estimated year on. A rule knows each draw's stock without error."""
    structure, reported = parts.structure, parts.reporting.f_classes

    def quota(t: Array, now: year.Conditions, stock: _Year, known: TrueReferencePoints) -> Array:
        perceived = PerceivedStock(structure, now, stock.numbers, stock.level)
        return jnp.zeros(()) if control is None else control.quota(control.view(known, perceived, stock.catch, t - 1))

    def one_year(stocks: _Year, now: tuple[Array, Targets]) -> tuple[_Year, Paths]:
        t, own = now
        conditions, rates, present, has_share = jax.vmap(lambda draw: _conditions(form, parts, draw, t))(draws)
        seasons = Season(rates, stocks.numbers, stocks.earlier, present, has_share, stocks.effort)
        outcome = partial(jax.vmap(partial(fished, structure, reported)), seasons)

        def following(effort: Array) -> tuple[_Year, Array]:
            return jax.vmap(partial(_next_year, form, parts), (0, None, 0, 0))(draws, t, outcome(effort), effort)

        solver = Solver(structure, seasons, outcome, lambda effort: following(effort)[1], form.on_median)
        effort, missed = solver.efforts(own, jax.vmap(partial(quota, t))(conditions, stocks, draws.known))
        found, later = outcome(effort), following(effort)[0]
        fish = found.landed_numbers @ (np.array(structure.directed) * 1.0)
        return later, Paths(found.ssb, found.f, later.catch, fish, stocks.recruits, found.fleets, missed)

    zeros = jnp.zeros(form.draws)
    first = _Year(
        draws.numbers, draws.recruits, draws.earlier, jnp.zeros((form.draws, structure.n_fleets)), zeros, zeros
    )
    return lax.scan(one_year, first, (jnp.arange(form.years + 1), targets))[1]
