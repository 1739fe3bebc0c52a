"""The population's history at one set of parameters."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import TINY, Floats, in_year, take
from assess.model import year
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, fishing
from assess.model.state import Population
from assess.model.structure import Structure
from assess.processes.mortality import survival
from assess.processes.recruitment import Curve, Mean


def population(parts: Parts, values: Values, deviations: Array | None = None) -> Population:
    """The stock in every year. `deviations` of recruitment replace those among the `values`."""
    structure, rates = parts.structure, parts.rates(values)
    f = jnp.broadcast_to(fishing(structure, rates)[2].sum(axis=1), (structure.n_years, *rates.m.shape[1:]))
    output = year.spawning_output(structure, rates, f)
    r0, curves = parts.stock_recruit.curves(structure, parts.timeline, values, rates)
    if parts.survivors is None:
        deviations = parts.year_classes.by_year(values) if deviations is None else deviations
        start = parts.first_year.survivors(structure, values, in_year(rates, 0), r0[0])
        numbers, expected = _stepped(structure, rates, survival(f, rates.m), output, curves, start, deviations)
        recruits = expected * jnp.exp(deviations)
    else:
        survivors, own = parts.survivors.by_year(structure, values), parts.year_classes.deviations
        recruits = values[own]
        # By age, only the first class is given recruits, so that the others are seen not to depend on them.
        young, old = jnp.split(survivors, [survivors.shape[-1] if structure.by_size else 1], axis=-1)
        numbers = jnp.concatenate([year.recruit(young, rates.entry[..., : young.shape[-1]], recruits), old], axis=-1)
        expected = _expected_recruits(structure, curves, survivors, numbers, output)
        deviations = values.log(own) - jnp.log(expected)
    ssb = (numbers * output).sum(axis=year.CLASSES)
    present = jax.tree.map(lambda a: mean_over(a, parts.timeline.within(parts.reporting.biology_years)), curves)
    at_present = present.alpha * jnp.exp(deviations) if isinstance(present, Mean) else recruits
    sd = parts.year_classes.estimated_sd(values)
    stock = Population(rates, f, numbers, ssb, expected, deviations, present, recruits, at_present, sd)
    return _as_walk(stock, values.active) if parts.year_classes.walks else stock


def _stepped(
    structure: Structure, rates: Rates, surviving: Array, output: Array, curves: Curve, start: Array, deviations: Array
) -> tuple[Array, Array]:
    """The numbers and the expected recruits, from running the year-step through all years."""

    def pass_year(y: Array, survivors: Array, alive: Array, recruits: Array) -> tuple[Array, Array]:
        entry, transition = in_year((rates.entry, rates.transition), y)
        numbers = year.recruit(survivors, entry, recruits)
        return year.step(numbers, alive, transition), numbers

    def spawn(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (survivors, earlier), (y, alive, eggs, luck) = state, now
        expected = in_year(curves, y).recruits(year.spawners(structure, earlier, survivors, eggs))
        survivors, numbers = pass_year(y, survivors, alive, expected * luck)
        return (survivors, jnp.append(earlier[1:], jnp.sum(numbers * eggs))), (numbers, expected)

    years, luck = jnp.arange(structure.n_years), jnp.exp(deviations)
    if isinstance(curves, Mean):  # the recruits are known beforehand, which makes the loop much cheaper
        expected = jnp.broadcast_to(curves.alpha, luck.shape)
        numbers = lax.scan(lambda s, now: pass_year(now[0], s, *now[1:]), start, (years, surviving, expected * luck))[1]
        return numbers, expected
    # Recruits spawned before the first year come from that year's stock, without its own recruits.
    before = jnp.full(max(structure.lag, 1), jnp.sum(start * output[0]))
    return lax.scan(spawn, (start, before), (years, surviving, output, luck))[1]


def _expected_recruits(structure: Structure, curves: Curve, survivors: Array, numbers: Array, output: Array) -> Array:
    """Of every year at once, where the numbers are known. The first year's SSB stands for those before it."""
    if isinstance(curves, Mean):
        return jnp.broadcast_to(curves.alpha, (structure.n_years,))
    ssb = (numbers * output).sum(axis=year.CLASSES)
    earlier = take(ssb, np.maximum(np.arange(len(ssb)) - structure.lag, 0).tolist(), 0, structure.lag + 1)
    return curves.recruits(year.spawners(structure, earlier[None], survivors, output)) + TINY


def _as_walk(stock: Population, active: Floats) -> Population:
    """With each year class measured from the one before. The long-run level is their geometric mean."""
    steps = jnp.diff(stock.deviations, prepend=stock.deviations[:1])
    level = jnp.exp(jnp.log(stock.recruits) @ active / active.sum())
    return stock._replace(
        expected_recruits=stock.recruits * jnp.exp(-steps),
        deviations=steps,
        curve=replace(stock.curve, alpha=level),
        recruits_at_present=stock.recruits,
    )


def parents(structure: Structure, stock: Population) -> Array:
    """Each year's SSB as the stock-recruit curve is given it, `lag` years later."""
    survivors = stock.numbers - year.recruit(jnp.zeros_like(stock.numbers), stock.rates.entry, stock.recruits)
    return year.spawners(structure, stock.ssb[None], survivors, year.spawning_output(structure, stock.rates, stock.f))
