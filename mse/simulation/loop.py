"""The closed loop. Each year managers estimate the stock and decide a quota, which is implemented and observed."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.dynamics.flows import Flows, StockState
from mse.management.decision import Advice, decide, standing_advice
from mse.management.estimators.estimator import AdviceYear, StockEstimate, by_area
from mse.management.observation import Sample
from mse.management.procedure import Procedure
from mse.operating.world import TrueYear, World
from mse.simulation.run import Run


class LoopState(NamedTuple):
    """All that one year of the loop hands on to the next."""

    stock: StockState
    data: Sample | None
    """What each area has observed, as [area, year, ...]: the real years, and then the simulated ones."""
    quotas: Array  # [lag, area], those of the latest years, oldest first
    earlier_numbers: Array  # [lag, area, group, class], the true numbers of the latest years, oldest first
    memory: object
    """What the estimator carries in each area."""


class LoopResult(NamedTuple):
    """One replicate of one management procedure."""

    state: LoopState
    """The state after the last year."""
    record: Run
    refit_cost: Array
    """The gradients and the information matrices that all its refits took."""


def closed_loop(world: World, procedure: Procedure) -> LoopResult:
    """Run one management procedure through one replicate of an operating model."""
    years = jnp.arange(world.form.years)
    last, yearly = lax.scan(partial(_one_year, world, procedure), _first_state(world, procedure), years)
    return LoopResult(last, record=yearly[0], refit_cost=yearly[1].sum(axis=(0, 1)))


def _first_state(world: World, procedure: Procedure) -> LoopState:
    """Return the loop's state before its first year. With no history, the earlier years were like the first."""
    lag, past = procedure.lag, world.history
    if past is None:
        numbers = jnp.repeat(TrueYear.of(world, world.start, 0).at_last_f().numbers[None], lag, axis=0)
        quotas = jnp.repeat(world.last_catch[None], lag, axis=0)
    else:
        latest = np.maximum(len(past.ssb) - np.arange(lag, 0, -1), 0)
        numbers = past.flows(world.form).numbers[latest, None]
        quotas = past.landings[latest, None].at[-1].set(world.last_catch)
    return LoopState(
        stock=world.start,
        data=None if procedure.collection is None else procedure.collection.before_projection(world),
        quotas=quotas,
        earlier_numbers=numbers,
        memory=procedure.estimator.first_memory(world, numbers),
    )


def _one_year(world: World, procedure: Procedure, state: LoopState, t: Array) -> tuple[LoopState, tuple[Run, Array]]:
    """Estimate and decide from the data so far, implement the quota, and observe the year that results."""
    year = TrueYear.of(world, state.stock, t)
    advice_year = AdviceYear(
        truth=year, at_last_f=year.at_last_f(), earlier_numbers=state.earlier_numbers, quotas=state.quotas
    )
    advice, memory = _estimate_and_decide(procedure, advice_year, state)
    quota = jnp.where(advice.failed, state.quotas[-1], advice.quota)
    stock, flows, capped = procedure.implementation.implement(year, quota)
    data = state.data
    if procedure.collection is not None and data is not None:
        data = procedure.collection.observe(year, flows, data)
        memory = procedure.estimator.after_observing(advice_year, data, memory)
    following = LoopState(
        stock=stock,
        data=data,
        quotas=jnp.concatenate([state.quotas[1:], quota[None]]),
        earlier_numbers=jnp.concatenate([state.earlier_numbers[1:], advice_year.at_last_f.numbers[None]]),
        memory=memory,
    )
    return following, (_record(procedure, advice_year, advice, following, flows, capped), advice.refit_cost)


def _estimate_and_decide(procedure: Procedure, advice_year: AdviceYear, state: LoopState) -> tuple[Advice, object]:
    """Return each area's advice, and the estimator's memory after it.

    In a year with no assessment the quota stands, but during a burn-in the rule is given the true stock.
    """
    t, estimator, areas = advice_year.t, procedure.estimator, jnp.arange(advice_year.truth.world.form.populations)

    def from_estimate(area: Array, data: Sample | None, memory: object) -> tuple[Advice, object]:
        estimate, memory = estimator.estimate(advice_year, area, data, memory)
        return decide(procedure.control, advice_year, area, estimate), memory

    def from_truth(area: Array) -> Advice:
        return decide(procedure.control, advice_year, area, StockEstimate.of(advice_year.true_stock(area)))

    def without_assessment() -> Advice:
        if not procedure.burns_in:
            return standing_advice(advice_year)
        return lax.cond(t < procedure.burn_in, lambda: by_area(from_truth, areas), lambda: standing_advice(advice_year))

    return lax.cond(
        jnp.asarray(procedure.assessed)[t],
        lambda: by_area(from_estimate, areas, state.data, state.memory, sequential=estimator.is_iterative),
        lambda: (without_assessment(), state.memory),
    )


def _record(
    procedure: Procedure, advice_year: AdviceYear, advice: Advice, following: LoopState, flows: Flows, capped: Array
) -> Run:
    """Return the year's line of the record. Estimates, and the truths beside them, are zero unless one succeeded."""
    year, f_multiplier, due = (
        advice_year.truth,
        following.stock.f_multiplier,
        jnp.asarray(procedure.assessed)[advice_year.t],
    )
    form, areas, succeeded = year.world.form, jnp.arange(len(capped)), due & ~advice.failed
    true_biomass = by_area(lambda area: advice_year.true_stock(area).biomass(form.mature_biomass), areas)
    estimated_numbers, true_numbers, harvest_errors = (
        jnp.where(succeeded[:, None], values, 0.0)
        for values in (advice.numbers, procedure.estimator.true_numbers(advice_year), advice.harvest_errors)
    )
    return Run(
        biomass=year.biomass(flows),
        recruits=flows.recruits,
        catch=f_multiplier * year.fishery.catch_per_f(flows),
        f=jax.vmap(year.pattern.fbar_at)(f_multiplier),
        quota=following.quotas[-1],
        capped=capped * 1.0,
        assessed=jnp.full_like(f_multiplier, due),
        failed=(due & advice.failed) * 1.0,
        estimated_biomass=jnp.where(succeeded, advice.biomass, 0.0),
        area_biomass=jnp.where(succeeded, true_biomass, 0.0),
        estimated_abundance=estimated_numbers.sum(axis=-1),
        area_abundance=true_numbers.sum(axis=-1),
        unfished=year.world.benchmarks.unfished,
        baseline=year.world.benchmarks.baseline,
        estimated_numbers=estimated_numbers,
        area_numbers=true_numbers,
        harvest_error=harvest_errors[:, 0],
        harvest_abs_error=harvest_errors[:, 1],
    )
