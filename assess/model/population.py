"""The population's history at one set of parameters."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.arrays import in_year
from assess.model import year
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import fishing
from assess.model.state import Population
from assess.model.structure import Structure
from assess.processes.mortality import survival
from assess.processes.recruitment import Mean


def population(parts: Parts, values: Values, deviations: Array | None = None) -> Population:
    """Run the year-step through all years. `deviations` of recruitment replace those among the `values`."""
    structure, rates = parts.structure, parts.rates(values)
    f = jnp.broadcast_to(fishing(structure, rates)[2].sum(axis=1), (structure.n_years, *rates.m.shape[1:]))
    surviving, output = survival(f, rates.m), year.spawning_output(structure, rates, f)
    r0, curves = parts.stock_recruit.curves(structure, parts.timeline, values, rates)
    deviations = parts.year_classes.by_year(values) if deviations is None else deviations
    start = parts.first_year.survivors(structure, values, in_year(rates, 0), r0[0])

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
    else:
        # Recruits spawned before the first year come from that year's stock, without its own recruits.
        before = jnp.full(max(structure.lag, 1), jnp.sum(start * output[0]))
        numbers, expected = lax.scan(spawn, (start, before), (years, surviving, output, luck))[1]
    present = jax.tree.map(lambda a: mean_over(a, parts.timeline.within(parts.reporting.biology_years)), curves)
    return Population(rates, f, numbers, (numbers * output).sum(axis=year.CLASSES), expected, deviations, present)


def parents(structure: Structure, stock: Population) -> Array:
    """Each year's SSB as the stock-recruit curve is given it, `lag` years later."""
    survivors = stock.numbers - year.recruit(jnp.zeros_like(stock.numbers), stock.rates.entry, stock.recruits)
    return year.spawners(structure, stock.ssb[None], survivors, year.spawning_output(structure, stock.rates, stock.f))
