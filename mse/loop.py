"""The closed loop: operating model, observation, estimator, rule and implementation, year after year."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.arrays import choose, in_year, ratio
from assess.model import year
from mse.management import refit
from mse.management.advice import quota_for, view_of
from mse.management.implementation import implement
from mse.management.observation import Sample, as_estimator_sees, observe
from mse.management.procedure import ProcedureForm
from mse.management.view import Belief
from mse.operating.keys import autocorrelated, process_key
from mse.operating.world import Stock, World, WorldForm, begin_year, conditions_in, end_year, mix


class Record(NamedTuple):
    """True, estimated and advised values, each as [year, population or area]."""

    biomass: Array
    recruits: Array
    catch: Array
    f: Array
    quota: Array
    capped: Array
    """1 where the cap on F kept the catch below the quota."""
    assessed: Array
    """1 where the estimator ran. The next five are zero elsewhere."""
    failed: Array
    estimated_biomass: Array
    area_biomass: Array
    """The true value of what `estimated_biomass` estimates."""
    estimated_abundance: Array
    area_abundance: Array
    """The true numbers in the estimator's classes, in its last year of data."""
    estimated_numbers: Array
    area_numbers: Array
    """Those two by class, as [year, area, class]."""
    harvest_error: Array
    harvest_abs_error: Array
    evaluations: Array
    """Gradients and information matrices that the refits took, as [year, area, 2]."""


class Advice(NamedTuple):
    quota: Array
    failed: Array
    biomass: Array
    numbers: Array  # [class], in the last year of data
    harvest_errors: Array
    evaluations: Array


class State(NamedTuple):
    stock: Stock
    quota: Array  # [area]
    earlier: Array  # [lag, area, sex, class], the numbers of the latest years, oldest first
    memory: Any
    """A refit's `Memory`, or a survey's latest estimates, by area."""


def by_area(function: Any, *arguments: Any, sequential: bool = False) -> Any:
    """Map over areas. One area needs no map, and refits run one after another so that none waits."""
    if len(jax.tree.leaves(arguments)[0]) == 1:
        return jax.tree.map(lambda a: a[None], function(*jax.tree.map(lambda a: a[0], arguments)))
    return lax.map(lambda a: function(*a), arguments) if sequential else jax.vmap(function)(*arguments)


class _Loop:
    """The stages of one replicate's year. It lives only while the loop is traced."""

    def __init__(self, world_form: WorldForm, form: ProcedureForm, world: World, data: dict[str, Any]) -> None:
        self.world_form, self.form, self.world, self.data = world_form, form, world, data
        self.areas = jnp.arange(world_form.populations)
        self.errors = data["bias"] * jnp.exp(
            autocorrelated(world.assessment_shocks, data["sd"], data["autocorrelation"]) - data["sd"] ** 2 / 2
        )

    def sample(self, key: Array, plan: Any, rates: Any, numbers: Array) -> Sample:
        fish = tuple(0 if self.form.smooth else most for most in self.form.most_fish)
        return observe(
            key, self.world_form.stock, fish, self.data["sampling"], plan, rates, self.world.lasting, numbers
        )

    def seen(self, sample: Sample, assumed: Any) -> Sample:
        assert self.form.refit is not None
        data = self.data["refit"]
        return as_estimator_sees(
            sample, self.form.refit.pairing, data["poolings"], assumed, data["inputs"].yearly["fished"].shape[2]
        )

    def first_state(self) -> State:
        world, form, lag = self.world, self.form, self.form.lag
        if world.history is None:
            now = conditions_in(world, world.start, 0)
            numbers = mix(world.mixing.T, begin_year(self.world_form, world, world.start, now, 0)[0])
            earlier = jnp.repeat(numbers[None], lag, axis=0)
        else:
            past = world.history[1]
            earlier = past[jnp.maximum(jnp.arange(len(past) - lag, len(past)), 0)][:, None]
        memory: Any = earlier if form.estimator == "survey" else None
        if form.refit is not None:
            data = self.data["refit"]
            real = data["inputs"].observed
            known = Sample(real, jnp.zeros_like(real.totals), data["inputs"].yearly["fished"])
            if form.refit.simulate_history:
                every = partial(jax.tree.map, lambda a: a.max(axis=0, keepdims=True))
                sample = self.sample(
                    process_key(world.key, "history"), every(self.data["sampling"]["plan"]), *world.history[:2]
                )
                known = jax.tree.map(
                    lambda all_years, old: all_years.at[: len(old)].set(old),
                    known,
                    self.seen(sample, every(data["assumed"])),
                )
            memory = jax.tree.map(
                lambda a: jnp.repeat(a[None], len(self.areas), axis=0),
                refit.Memory(known, data["sources"], data["warm"]),
            )
        return State(world.start, world.last_catch, earlier, memory)

    def advise(self, belief: Belief, area: Array, previous: Array, t: Array, numbers: Array) -> Advice:
        view = view_of(self.world_form, self.form, self.world, self.data, belief, area, previous, t)
        quota = quota_for(self.form, self.data, view)
        return Advice(quota, jnp.isnan(quota), view.biomass, numbers, jnp.zeros(2), jnp.zeros(2, int))

    def from_numbers(self, state: State, now: year.Conditions, numbers: Array, t: Array) -> Advice:
        """Advice from numbers [area, sex, class], with the true biology and selectivity."""

        def one(own: Array, level: Array, area: Array, previous: Array) -> Advice:
            return self.advise(Belief(self.world_form.stock, now, own, level), area, previous, t, own.sum(axis=0))

        return by_area(one, numbers, state.stock.level, self.areas, state.quota)

    def from_refits(self, state: State, t: Array) -> tuple[Advice, tuple[Array, Array]]:
        def one(memory: refit.Memory, area: Array, previous: Array) -> tuple[Advice, tuple[Array, Array]]:
            assert self.form.refit is not None
            data, bias = self.data["refit"], self.data["bias"]
            found, memory = refit.assess(self.form.refit, data, memory, t, self.form.lag, self.form.smooth)
            belief = replace(found.belief, numbers=found.belief.numbers * bias)
            advice = self.advise(belief, area, previous, t, bias * found.numbers @ data["classes"][1])
            advice = advice._replace(
                failed=advice.failed | ~found.converged, harvest_errors=found.harvest_errors, evaluations=found.effort
            )
            return advice, (memory.sources, memory.warm)

        return by_area(one, state.memory, self.areas, state.quota, sequential=True)

    def estimate(self, state: State, now: year.Conditions, numbers: Array, t: Array) -> tuple[Advice, Any, Array]:
        """This year's advice, the memory after it, and the true numbers [area, class] that the estimator aims at."""
        burning, due = t < self.data["burn_in"], self.data["assessed"][t]
        if self.form.refit is None:
            if self.form.estimator == "survey":
                true, estimate = state.earlier[0], state.memory[0] * self.data["bias"]
            else:
                true = numbers if self.form.lag == 1 else state.earlier[1]
                estimate = true * self.errors[t][:, None, None]
            return (
                self.from_numbers(state, now, jnp.where(burning, numbers, estimate), t),
                state.memory,
                true.sum(axis=-2),
            )
        kept = state.memory.sources, state.memory.warm
        advice, kept = lax.cond(
            due, lambda: self.from_refits(state, t), lambda: (self.from_numbers(state, now, numbers, t), kept)
        )
        counted = state.earlier[0].sum(axis=-2) @ self.data["refit"]["classes"][0]
        return advice, state.memory._replace(sources=kept[0], warm=kept[1]), counted

    def collect(self, memory: Any, now: year.Conditions, numbers: Array, level: Array, t: Array) -> Any:
        """Add this year's data to the estimator's memory."""
        if self.form.estimator == "noisy":
            return memory
        this_year = partial(jax.tree.map, lambda a: in_year(a, t)[None])
        rates = jax.tree.map(lambda a: a[None], now.rates)
        key = jax.random.fold_in(process_key(self.world.key, "observation"), t)
        f = jax.vmap(lambda own: now.rates.f * own + now.held)(level)
        sample = self.sample(key, this_year(self.data["sampling"]["plan"]), rates._replace(f=f), numbers)
        if self.form.refit is None:
            i = self.data["series"]
            scaled = numbers * ratio(sample.data.totals[:, i], sample.expected[:, i])[:, None, None]
            return jnp.concatenate(
                [memory[1:], jnp.where(sample.data.weight[:, i, None, None] > 0, scaled, memory[-1])[None]]
            )
        seen, position = (self.seen(sample, this_year(self.data["refit"]["assumed"])), self.form.refit.history + t)
        timeline = jax.tree.map(
            lambda all_years, new: lax.dynamic_update_index_in_dim(all_years, new, position, 1), memory.sample, seen
        )
        return memory._replace(sample=timeline)

    def one_year(self, state: State, t: Array) -> tuple[State, Record]:
        world, data, structure = self.world, self.data, self.world_form.stock
        now = conditions_in(world, state.stock, t)
        numbers, recruits = begin_year(self.world_form, world, state.stock, now, t)
        in_areas = mix(world.mixing.T, numbers)

        advice, memory, aimed_at = self.estimate(state, now, in_areas, t)
        due = data["assessed"][t]
        quota = choose((due | (t < data["burn_in"])) & ~advice.failed, advice.quota, state.quota)

        sd = data["implementation_sd"]
        error = jnp.exp(sd * world.implementation_shocks[t] - sd**2 / 2)
        level, catch, capped = by_area(
            lambda n, q, e: implement(structure, now, n, q, e, data["max_f"], self.form.error_on_f),
            in_areas,
            quota,
            error,
        )
        stock, biomass = end_year(self.world_form, world, state.stock, now, numbers, level)

        true = by_area(
            lambda *own: Belief(structure, now, *own).biomass(self.world_form.mature_biomass),
            in_areas,
            state.stock.level,
        )
        succeeded = due & ~advice.failed
        found, aimed_at, errors = (
            jnp.where(succeeded[:, None], a, 0.0) for a in (advice.numbers, aimed_at, advice.harvest_errors)
        )
        record = Record(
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
            estimated_numbers=found,
            area_numbers=aimed_at,
            harvest_error=errors[:, 0],
            harvest_abs_error=errors[:, 1],
            evaluations=advice.evaluations,
        )
        earlier = jnp.concatenate([state.earlier[1:], in_areas[None]])
        return State(stock, quota, earlier, self.collect(memory, now, in_areas, level, t)), record


def closed_loop(world_form: WorldForm, form: ProcedureForm, world: World, data: dict[str, Any]) -> tuple[State, Record]:
    """Run one procedure through one world."""
    loop = _Loop(world_form, form, world, data)
    return lax.scan(loop.one_year, loop.first_state(), jnp.arange(world_form.years))
