"""The population's history at one set of parameters."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import TINY, Floats, in_year, scan_years, take, unrolling
from assess.model import year
from assess.model.fishery.f_from_catch import Demand, FFromCatch
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, Strengths, fishing
from assess.model.state import Population, Predictions
from assess.model.structure import Structure
from assess.processes.recruitment import Curve, Mean


def population(parts: Parts, values: Values, deviations: Array | None = None) -> Population:
    """The stock in every year. `deviations` of recruitment replace those among the `values`."""
    stock = history(parts, values, deviations)
    return observe(parts, values, stock)[0] if any(parts.sampling.totals.solved) else stock


def observe(parts: Parts, values: Values, stock: Population) -> tuple[Population, Predictions]:
    """A `history` with the catchabilities that have a closed form, and its expected data."""
    rates, totals = stock.rates, parts.sampling.totals
    predicted = parts.sampling.predict(parts.structure, rates, stock.numbers)
    if not any(totals.solved):
        return stock, predicted
    factor = totals.best_scale(parts.observed, rates.measurement, predicted, values.active)[None]
    catchability = rates.measurement.catchability * factor ** np.where(totals.is_effort, -1, 1)[None]
    rates = rates._replace(measurement=rates.measurement._replace(catchability=catchability))
    return stock._replace(rates=rates), predicted._replace(totals=predicted.totals * factor)


def _total_f(structure: Structure, rates: Rates) -> Array:
    return jnp.broadcast_to(fishing(structure, rates)[2].sum(axis=1), (structure.n_years, *rates.m.shape[1:]))


def _first_survivors(parts: Parts, values: Values, rates: Rates, r0: Array) -> Array:
    """With the strengths of any year classes before the first year."""
    start, young = parts.first_year.survivors(parts.structure, values, in_year(rates, 0), r0), parts.year_classes
    if not (count := young.n_earlier):
        return start
    return start * jnp.exp(jnp.pad(young.from_earliest(values)[:count][::-1], (1, start.shape[-1] - 1 - count)))[None]


def history(parts: Parts, values: Values, deviations: Array | None = None) -> Population:
    """`population`, with any catchability that has a closed form left at 1."""
    structure, rates, offset = parts.structure, parts.rates(values), parts.stock_recruit.offset
    f = _total_f(structure, rates)
    output = year.spawning_output(structure, rates, f)
    r0, curves, unfished = parts.stock_recruit.curves(structure, parts.timeline, values, rates)
    if parts.survivors is None:
        deviations = parts.year_classes.by_year(values) if deviations is None else deviations
        start = _first_survivors(parts, values, rates, r0[0])
        if parts.f_from_catch is None:
            surviving = year.survival(structure, f, rates.m)
            numbers, expected = _stepped(structure, rates, surviving, output, curves, start, deviations, offset)
        else:
            numbers, expected, solved = _stepped_by_catch(
                parts, parts.f_from_catch, rates, f, curves, start, deviations
            )
            rates = rates._replace(f=rates.f + solved)
            f = _total_f(structure, rates)
            output = year.spawning_output(structure, rates, f)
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
    bias = None if parts.year_classes.ramp is None or sd is None else sd**2 / 2
    if rates.measurement.year_classes is not None:
        raw = deviations + parts.year_classes.bias(values)[parts.year_classes.n_earlier :]
        strengths = Strengths(raw, jnp.zeros(1) if bias is None else bias[None], r0[:1] * unfished)
        rates = rates._replace(measurement=rates.measurement._replace(year_classes=strengths))
    stock = Population(rates, f, numbers, ssb, expected, deviations, present, recruits, at_present, sd, bias, r0[0])
    return _as_walk(stock, values.active) if parts.year_classes.walks else stock


def _stepped(
    structure: Structure,
    rates: Rates,
    surviving: Array,
    output: Array,
    curves: Curve,
    start: Array,
    deviations: Array,
    offset: Floats | float | None,
) -> tuple[Array, Array]:
    """The numbers and the expected recruits, from running the year-step through all years."""

    def pass_year(y: Array, survivors: Array, alive: Array, recruits: Array) -> tuple[Array, Array]:
        entry, transition = in_year((rates.entry, rates.transition), y)
        numbers = year.recruit(survivors, entry, recruits)
        return year.step(numbers, alive, transition), numbers

    def spawn(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (survivors, earlier), (y, alive, eggs, recruitment_multiplier) = state, now
        expected = _recruits(in_year(curves, y), year.spawners(structure, earlier, survivors, eggs), offset)
        survivors, numbers = pass_year(y, survivors, alive, expected * recruitment_multiplier)
        return (survivors, jnp.append(earlier[1:], jnp.sum(numbers * eggs))), (numbers, expected)

    years, recruitment_multiplier = jnp.arange(structure.n_years), jnp.exp(deviations)
    if isinstance(curves, Mean):  # the recruits are known beforehand, which makes the loop much cheaper
        expected = jnp.broadcast_to(curves.alpha, recruitment_multiplier.shape)
        known = years, surviving, expected * recruitment_multiplier
        return lax.scan(lambda s, now: pass_year(now[0], s, *now[1:]), start, known, unroll=unrolling())[1], expected
    # Recruits spawned before the first year come from that year's stock, without its own recruits.
    before = jnp.full(max(structure.lag, 1), jnp.sum(start * output[0]))
    return lax.scan(spawn, (start, before), (years, surviving, output, recruitment_multiplier), unroll=unrolling())[1]


def _recruits(curve: Curve, spawners: Array, offset: Floats | float | None) -> Array:
    return curve.alpha if isinstance(curve, Mean) else curve.recruits(spawners if offset is None else spawners + offset)


def _stepped_by_catch(
    parts: Parts, solver: FFromCatch, rates: Rates, others: Array, curves: Curve, start: Array, deviations: Array
) -> tuple[Array, Array, Array]:
    """As `_stepped`, with F solved in each year. Recruits of age 0 come first: their parents die at last year's F."""
    structure, unused = parts.structure, jnp.zeros(1)
    biology = rates._replace(f=unused, selectivity=unused, retention=None, discard_mortality=None, weights=unused)
    biology = biology._replace(measurement=jax.tree.map(lambda _: unused, rates.measurement))
    demand = solver.demand(structure, rates, parts.observed, parts.fleets.fished)

    def one_year(state: tuple[Array, ...], now: tuple[Rates, Demand, Curve, Array, Array]) -> tuple[tuple, tuple]:
        (survivors, earlier, last, last_total), (own, wanted, curve, other, recruitment_multiplier) = state, now
        spawners = year.spawners(structure, earlier, survivors, year.spawning_output(structure, own, last_total))
        expected = _recruits(curve, spawners, parts.stock_recruit.offset)
        numbers = year.recruit(survivors, own.entry, expected * recruitment_multiplier)
        f = solver.solve(structure, wanted, numbers, own.m, other, last)
        total = other + (f[:, None, None] * wanted.dead).sum(axis=0)
        ssb = jnp.sum(numbers * year.spawning_output(structure, own, total))
        survivors = year.step(numbers, year.survival(structure, total, own.m), own.transition)
        return (survivors, jnp.append(earlier[1:], ssb), f, total), (numbers, expected, f)

    before = jnp.sum(start * year.spawning_output(structure, in_year(biology, 0), others[0]))
    first = start, jnp.full(max(structure.lag, 1), before), jnp.zeros(len(solver.fleets)), others[0]
    numbers, expected, f = scan_years(one_year, first, (biology, demand, curves, others, jnp.exp(deviations)))
    return numbers, expected, solver.placed(structure, f)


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
