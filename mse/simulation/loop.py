"""The closed loop: operating model, estimator, rule and implementation, year after year."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import choose
from assess.model import year
from mse.management.estimators.estimator import AdviceYear, by_area
from mse.management.procedure import Procedure
from mse.operating.world import Stock, World, begin_year, conditions_in, end_year, mix
from mse.simulation.run import Run


class LoopState(NamedTuple):
    stock: Stock
    quota: Array  # [area]
    earlier: Array  # [lag, area, sex, class], the numbers of the latest years, oldest first
    memory: object
    """The estimator's."""


def closed_loop(world: World, procedure: Procedure) -> tuple[LoopState, Run, Array]:
    """Run one procedure through one world. The last result is the `Advice.effort` of all its refits."""
    earlier = _earlier_numbers(world, procedure.lag)
    first = LoopState(world.start, world.last_catch, earlier, procedure.estimator.first_memory(world, earlier))
    last, yearly = lax.scan(partial(_one_year, world, procedure), first, jnp.arange(world.form.years))
    return last, yearly[0], yearly[1].sum(axis=(0, 1))


def _earlier_numbers(world: World, lag: int) -> Array:
    if world.history is None:
        numbers = begin_year(world, world.start, conditions_in(world, world.start, 0), 0)[0]
        return jnp.repeat(mix(world.mixing.T, numbers)[None], lag, axis=0)
    past = world.history.numbers
    return past[jnp.maximum(jnp.arange(len(past) - lag, len(past)), 0)][:, None]


def _one_year(world: World, procedure: Procedure, state: LoopState, t: Array) -> tuple[LoopState, tuple[Run, Array]]:
    structure, now = world.form.stock, conditions_in(world, state.stock, t)
    numbers, recruits = begin_year(world, state.stock, now, t)
    in_areas, due, burning_in = mix(world.mixing.T, numbers), jnp.asarray(procedure.assessed)[t], t < procedure.burn_in

    advice_year = AdviceYear(
        world, procedure.control, t, now, in_areas, state.earlier, state.stock.level, state.quota, due, burning_in
    )
    advice, memory, aimed_at = procedure.estimator.estimate(advice_year, state.memory)
    quota = choose((due | burning_in) & ~advice.failed, advice.quota, state.quota)
    fish = partial(procedure.implementation.fish, structure, now)
    level, catch, capped = by_area(fish, in_areas, quota, world.implementation_shocks[t])
    stock, biomass = end_year(world, state.stock, now, numbers, level)

    true = by_area(
        lambda *own: PerceivedStock(structure, now, *own).biomass(world.form.mature_biomass),
        in_areas,
        advice_year.level,
    )
    succeeded = due & ~advice.failed
    found, aimed_at, errors = (
        jnp.where(succeeded[:, None], a, 0.0) for a in (advice.numbers, aimed_at, advice.harvest_errors)
    )
    record = Run(
        biomass=biomass,
        recruits=recruits,
        catch=catch,
        f=jax.vmap(partial(year.f_of, structure, now))(level),
        quota=quota,
        capped=capped * 1.0,
        assessed=jnp.full_like(level, due),
        failed=(due & advice.failed) * 1.0,
        estimated_biomass=jnp.where(succeeded, advice.biomass, 0.0),
        area_biomass=jnp.where(succeeded, true, 0.0),
        estimated_abundance=found.sum(axis=-1),
        area_abundance=aimed_at.sum(axis=-1),
        unfished=world.benchmarks.unfished,
        baseline=world.benchmarks.baseline,
        estimated_numbers=found,
        area_numbers=aimed_at,
        harvest_error=errors[:, 0],
        harvest_abs_error=errors[:, 1],
    )
    earlier = jnp.concatenate([state.earlier[1:], in_areas[None]])
    return LoopState(stock, quota, earlier, procedure.estimator.collect(advice_year, level, memory)), (
        record,
        advice.effort,
    )
