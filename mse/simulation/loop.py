"""The closed loop. Each year managers estimate the stock and decide a quota, which is implemented and observed."""

from collections import OrderedDict
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.rules.history import DataHistory
from assess.backend.arrays import in_year
from assess.dynamics.flows import StockState
from assess.model.fishery.yields import directed_total
from mse.management.decision import Advice, Briefing, Decision
from mse.management.estimators.estimator import AdviceYear, StockEstimate, by_area
from mse.management.implementation import Fished
from mse.management.observation import Sample
from mse.management.procedure import Procedure
from mse.operating.world import TrueYear, World, true_reference_points
from mse.simulation.run import Run


class LoopState(NamedTuple):
    """All that one year of the loop hands on to the next."""

    stock: StockState
    data: Sample | None
    """What each area has observed, as [area, year, ...]: the real years, and then the simulated ones."""
    histories: DataHistory | None
    """The same, as the rule reads it."""
    decision: Decision
    owed: Array  # [area], what was borrowed from this year's quota, or if negative banked for it
    quotas: Array  # [lag, area], the catches that the latest years allowed, oldest first
    earlier_numbers: Array  # [lag, area, group, class], the true numbers of the latest years, oldest first
    memory: object
    """What the estimator carries in each area."""
    tagged: Array | None = None
    """The procedure's tags that are at liberty."""


class LoopResult(NamedTuple):
    """One replicate of one management procedure."""

    state: LoopState
    """The state after the last year."""
    record: Run
    refit_cost: Array
    """The gradients and the information matrices that all its refits took."""


def closed_loop(world: World, procedure: Procedure) -> LoopResult:
    """Run one management procedure through one replicate of an operating model."""
    world, years = procedure.implementation.with_lasting_errors(world), jnp.arange(world.form.years)
    last, yearly = lax.scan(partial(_one_year, world, procedure), _first_state(world, procedure), years)
    return LoopResult(last, record=yearly[0], refit_cost=yearly[1].sum(axis=(0, 1)))


def advice_with_working(t: int, world: World, procedure: Procedure) -> tuple[Advice, dict[str, Array]]:
    """Run the loop up to year `t`, and return that year's advice for the first area, with the rule's working."""
    state, working, area = _first_state(world, procedure), OrderedDict[str, Array](), jnp.array(0)
    if t:
        state = lax.scan(partial(_one_year, world, procedure), state, jnp.arange(t))[0]
    advice_year = _advice_year(world, procedure, state, jnp.array(t))
    if procedure.estimator.is_joint:
        estimate = in_year(procedure.estimator.estimate_all(advice_year, state.data, state.memory)[0], 0)
    else:
        data, memory = jax.tree.map(lambda a: a[0], (state.data, state.memory))
        estimate = procedure.estimator.estimate(advice_year, area, data, memory)[0]
    return procedure.decider.decide(_briefing(advice_year, area, state), estimate, working), working


def _first_state(world: World, procedure: Procedure) -> LoopState:
    """Return the loop's state before its first year. With no history, the earlier years were like the first."""
    lag, past = procedure.lag, world.history
    in_force = world.last_catch if procedure.initial_quota is None else jnp.asarray(procedure.initial_quota)
    tagging = procedure.collection.tagging if procedure.collection else None
    if past is None:
        numbers = jnp.repeat(TrueYear.of(world, world.start, 0).at_last_f().numbers[None], lag, axis=0)
        quotas = jnp.repeat(in_force[None], lag, axis=0)
    else:
        latest = np.maximum(len(past.ssb) - np.arange(lag, 0, -1), 0)
        numbers = past.flows(world.form).numbers[latest, None]
        quotas = past.landings[latest, None].at[-1].set(in_force)
    return LoopState(
        stock=world.start,
        data=None if procedure.collection is None else procedure.collection.before_projection(world),
        histories=None if procedure.records is None else procedure.records.before_projection(len(in_force)),
        decision=procedure.decider.first_decision(in_force),
        owed=jnp.zeros_like(in_force),
        quotas=quotas if procedure.earlier_catches is None else jnp.asarray(procedure.earlier_catches),
        earlier_numbers=numbers,
        memory=procedure.estimator.first_memory(world, numbers),
        tagged=None if tagging is None else tagging.none_at_liberty(),
    )


def _advice_year(world: World, procedure: Procedure, state: LoopState, t: Array) -> AdviceYear:
    """Set up the start of year `t`."""
    year = procedure.implementation.with_gear(TrueYear.of(world, state.stock, t))
    return AdviceYear(
        truth=year,
        at_last_f=year.at_last_f(),
        earlier_numbers=state.earlier_numbers,
        quotas=state.quotas,
        histories=state.histories,
    )


def _one_year(world: World, procedure: Procedure, state: LoopState, t: Array) -> tuple[LoopState, tuple[Run, Array]]:
    """Estimate and decide from the data so far, implement the quota, and observe the year that results."""
    advice_year = _advice_year(world, procedure, state, t)
    advice, memory = _estimate_and_decide(procedure, advice_year, state)
    quota = advice.decision.quota
    if procedure.fixed_catches is not None:
        quota = jnp.where(jnp.isnan(fixed := jnp.asarray(procedure.fixed_catches)[t]), quota, fixed)
    allowed, owed = quota, state.owed
    if (banking := procedure.decider.banking) is not None:
        allowed, owed = banking.allowed(t, quota, advice.decision.may_bank, owed)
    fished = procedure.implementation.implement(advice_year.truth, allowed)
    following = _observed(procedure, advice_year, fished, state._replace(memory=memory))._replace(
        stock=fished.stock,
        decision=advice.decision,
        owed=owed,
        quotas=jnp.concatenate([state.quotas[1:], allowed[None]]),
        earlier_numbers=jnp.concatenate([state.earlier_numbers[1:], advice_year.at_last_f.numbers[None]]),
    )
    record = _record(procedure, advice_year, advice, fished)._replace(quota=quota, previous_quota=state.decision.quota)
    return following, (record, advice.refit_cost)


def _observed(procedure: Procedure, advice_year: AdviceYear, fished: Fished, state: LoopState) -> LoopState:
    """Sample the year that was `fished`, and return the `state` with those data in it."""
    if (monitoring := procedure.monitoring) is None:
        return state
    year = advice_year.truth
    sample = monitoring.this_year(year, year.fishery.flows_by_area(fished.flows))
    if procedure.records is not None and state.histories is not None:
        state = state._replace(histories=procedure.records.add(advice_year.t, sample, state.histories))
    if procedure.collection is not None and state.data is not None:
        data = procedure.collection.add(year, sample, state.data)
        if state.tagged is not None:
            tagged, data = procedure.collection.add_recaptures(year, fished.flows, state.tagged, data)
            state = state._replace(tagged=tagged)
        state = state._replace(data=data, memory=procedure.estimator.after_observing(advice_year, data, state.memory))
    return state


def _briefing(advice_year: AdviceYear, area: Array, state: LoopState) -> Briefing:
    """Return what the decision for one area has before it."""
    return Briefing(
        t=advice_year.t,
        data=advice_year.history(area),
        standing=jax.tree.map(lambda a: a[area], state.decision),
        told=true_reference_points(advice_year.truth.world, area),
    )


def _estimate_and_decide(procedure: Procedure, advice_year: AdviceYear, state: LoopState) -> tuple[Advice, object]:
    """Return each area's advice, and the estimator's memory after it.

    In a year with no assessment the quota stands, but during a burn-in the rule is given the true stock.
    """
    t, estimator, areas = advice_year.t, procedure.estimator, jnp.arange(advice_year.truth.world.form.populations)

    def decide(area: Array, estimate: StockEstimate) -> Advice:
        return procedure.decider.decide(_briefing(advice_year, area, state), estimate)

    def from_estimate(area: Array, data: Sample | None, memory: object) -> tuple[Advice, object]:
        estimate, memory = estimator.estimate(advice_year, area, data, memory)
        return decide(area, estimate), memory

    def with_assessment() -> tuple[Advice, object]:
        if not estimator.is_joint:
            return by_area(from_estimate, areas, state.data, state.memory, sequential=estimator.is_iterative)
        estimates, memory = estimator.estimate_all(advice_year, state.data, state.memory)
        return by_area(decide, areas, estimates), memory

    def from_truth(area: Array) -> Advice:
        return decide(area, StockEstimate.of(advice_year.true_stock(area)))

    def without_assessment() -> Advice:
        standing = Advice.standing(state.decision, advice_year.classes)
        if not procedure.burns_in:
            return standing
        return lax.cond(t < procedure.burn_in, lambda: by_area(from_truth, areas), lambda: standing)

    return lax.cond(jnp.asarray(procedure.assessed)[t], with_assessment, lambda: (without_assessment(), state.memory))


def _record(procedure: Procedure, advice_year: AdviceYear, advice: Advice, fished: Fished) -> Run:
    """Return the year's line of the record. Estimates, and the truths beside them, are zero unless one succeeded."""
    year, due = advice_year.truth, jnp.asarray(procedure.assessed)[advice_year.t]
    form, benchmarks, areas = year.world.form, year.world.benchmarks, jnp.arange(len(fished.f))
    succeeded = due & ~advice.failed & procedure.estimator.gives_biomass
    true_biomass = by_area(lambda area: advice_year.true_stock(area).biomass(form.mature_biomass), areas)
    estimated_numbers, true_numbers, harvest_errors = (
        jnp.where(succeeded[:, None], values, 0.0)
        for values in (advice.numbers, procedure.estimator.true_numbers(advice_year), advice.harvest_errors)
    )
    biomass, own_unfished = year.biomass(fished.flows), year.world.population_unfished
    return Run(
        biomass=biomass.sum(axis=1),
        recruits=fished.flows.recruits.reshape(biomass.shape).sum(axis=1),
        catch=fished.landings,
        f=fished.f,
        quota=advice.decision.quota,
        capped=fished.capped * 1.0,
        assessed=jnp.full_like(fished.f, due),
        failed=(due & advice.failed) * 1.0,
        estimated_biomass=jnp.where(succeeded, advice.biomass, 0.0),
        area_biomass=jnp.where(succeeded, true_biomass, 0.0),
        estimated_abundance=estimated_numbers.sum(axis=-1),
        area_abundance=true_numbers.sum(axis=-1),
        unfished=benchmarks.unfished,
        baseline=benchmarks.baseline,
        estimated_numbers=estimated_numbers,
        area_numbers=true_numbers,
        harvest_error=harvest_errors[:, 0],
        harvest_abs_error=harvest_errors[:, 1],
        ssb_msy=benchmarks.ssb_msy,
        f_msy=benchmarks.fbar_msy,
        discards=directed_total(form.stock, fished.by_fleet.discards),
        fleet_catch=fished.by_fleet.landings,
        population_biomass=None if own_unfished is None else biomass,
        population_unfished=own_unfished,
    )
