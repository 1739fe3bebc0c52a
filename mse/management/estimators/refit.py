"""The assessment inside the loop: keep the data, refit the model, and project to the quota year."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.catch_solver import solve_f
from assess.advice.forecast.randomness import process_key
from assess.advice.reference_points.present import present_rates
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import Floats, choose, in_year, ratio
from assess.backend.pytrees import Static, part, with_years_of
from assess.errors import InputError
from assess.inference.checks import true_minimum
from assess.inference.optimise import solve
from assess.inference.optimise.solve import Carried
from assess.model import warm_starts, year
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.simulation import with_later_numbers
from assess.model.state import Observations, Population
from assess.processes.recruitment import Mean
from mse.management.estimators.estimator import Advice, AdviceYear, Estimator, EstimatorSetup, by_area
from mse.management.estimators.pairing import Pairing
from mse.management.estimators.refit_plan import class_maps, plan_refit
from mse.management.estimators.shorter_windows import ShorterWindow, fitted_effects, shortest_refit
from mse.management.observation import Monitoring, Sample, planned
from mse.operating.world import History, World

HIGHEST_INTERIM_F = 3.0
"""The fully selected F at which a projection gives up taking the whole quota."""


class Specimen(NamedTuple):
    """One refit of a replicate, chosen at random and kept, so that it can be examined afterwards."""

    t: Array
    x: Floats
    converged: Array


class Memory(NamedTuple):
    """What one area's assessment carries from year to year."""

    sample: Sample
    """Over the whole timeline. Its `expected` totals are zero where the data are real."""
    sources: Array
    """The last estimates, followed by what else the next start may be taken from."""
    warm: Array
    curvature: Carried
    quotas: Array
    """Those of the years since the last data, apart from the latest. Oldest first."""
    specimen: Specimen


class Refitted(NamedTuple):
    stock: Population
    converged: Array
    effort: Array


@part
class Refit(Estimator[Memory]):
    parts: Parts
    """The model over its window, but with the yearly arrays of the whole timeline."""
    monitoring: Monitoring
    pairing: Pairing
    assumed: Observations
    """The precision that it takes each future year's data to have."""
    history: Static[int]
    simulate_history: Static[bool]
    outstanding: Static[int]
    """How many of the history's last years have only survey data so far. The rest of their data is simulated."""
    lag: Static[int]
    bias: float
    recent_years: int
    project_by_curve: Static[bool]
    project_f: Static[str]
    interim: tuple[Floats, ...] | None
    """Which totals, and which compositions of each group, the last year of data has; if it does not have all."""
    sources: Array
    warm: bool
    curvature: Floats
    warm_starts: Floats
    stand_ins: Floats
    first_new_year: Floats
    classes: tuple[Floats, Floats]
    """The matrices of `class_maps`."""
    shorter: tuple[ShorterWindow, ...]
    assessed: Floats
    burns_in: Static[bool]
    differentiable: Static[bool] = False

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        plan = plan_refit(setup)
        keys, operating = setup.keys, setup.operating
        assumed, known = planned(plan.base, len(operating.years), setup.data), plan.timeline.parts.observed
        parts = with_years_of(plan.parts_of(plan.window, operating, assumed), plan.timeline.parts)
        # Every year needs a usable SD, even one whose value is still missing.
        parts = replace(parts, observed=known._replace(sd=np.where(known.weight > 0, known.sd, assumed.sd[:1])))
        waiting = parts.fleets.years_since_catch if operating.form.has_history else None
        parts = parts if waiting is None else replace(parts, fleets=replace(parts.fleets, years_since_catch=None))
        if keys.project_f == "quota" and setup.lag == 1 and keys.interim_surveys is None:
            raise InputError("estimator.project_f: no year lacks its catch. Raise `lag`, or set `interim_surveys`.")
        return cls(
            parts,
            setup.monitoring(),
            Pairing.of(operating.model, plan.timeline),
            assumed,
            plan.history,
            plan.history > 0 and not plan.base.has_data,
            0 if waiting is None else int(np.count_nonzero(waiting)),
            setup.lag,
            keys.bias,
            keys.recent_years,
            keys.project_recruitment == "curve",
            keys.project_f,
            None if keys.interim_surveys is None else plan.interim(keys.interim_surveys),
            *plan.first_sources(operating),
            plan.first_curvature(operating),
            *plan.warm_starts(setup),
            class_maps(operating.model.axes, plan.window.axes),
            plan.shorter_windows(setup, assumed),
            setup.assessed,
            not setup.assessed[0],
        )

    def smooth(self) -> Self:
        return replace(self, monitoring=self.monitoring.smooth(), differentiable=True)

    def first_memory(self, world: World, earlier: Array) -> Memory:
        real = self.parts.observed
        known = Sample(real, jnp.zeros_like(real.totals), self.parts.fleets.fished)
        if self.simulate_history and (past := world.history) is not None:
            plan, assumed = jax.tree.map(lambda a: a.max(axis=0, keepdims=True), (self.monitoring.plan, self.assumed))
            sample = self.monitoring.observe(
                process_key(world.key, "history"), world.form.stock, plan, past.rates, past.numbers
            )
            known = jax.tree.map(
                lambda whole, old: whole.at[: len(old)].set(old), known, self.pairing.seen(sample, assumed)
            )
        quotas = jnp.full(self.lag - 1, world.last_catch.mean())
        if (past := world.history) is not None:
            known = self._with_outstanding(world, past, known) if self.outstanding else known
            quotas = past.landings[np.maximum(len(past.landings) - np.arange(self.lag, 1, -1), 0)]
        refits = jnp.cumsum(jnp.asarray(self.assessed))  # a replicate's key is itself a pair of random numbers
        chosen = jnp.argmax(refits > world.key[0] % jnp.maximum(refits[-1], 1))
        specimen = Specimen(chosen, jnp.asarray(self.parts.declared.start), jnp.array(False))
        curvature = Carried.first(self.parts, self.curvature)
        memory = Memory(known, self.sources, jnp.asarray(self.warm), curvature, quotas, specimen)
        return jax.tree.map(lambda a: jnp.repeat(a[None], world.form.populations, axis=0), memory)

    def _with_outstanding(self, world: World, past: History, known: Sample) -> Sample:
        """`known`, with what the yearly series will report of the years that had only surveys."""
        plan, assumed = jax.tree.map(lambda a: a.min(axis=0, keepdims=True), (self.monitoring.plan, self.assumed))
        rates, numbers = jax.tree.map(lambda a: a[-self.outstanding :], (past.rates, past.numbers))
        sample = self.monitoring.observe(process_key(world.key, "history"), world.form.stock, plan, rates, numbers)
        new, old, years = (
            self.pairing.seen(sample, assumed).data,
            known.data,
            slice(self.history - len(numbers), self.history),
        )

        def filled(own: Floats, later: Floats, amount: Floats) -> Array:
            known_already = jnp.expand_dims(amount[years] > 0, range(2, own.ndim))
            return jnp.asarray(own).at[years].set(jnp.where(known_already, own[years], later))

        totals, sd, added, weight = (filled(own, later, old.weight) for own, later in zip(old[:4], new[:4]))
        proportions, sizes = (tuple(map(filled, own, later, old.sizes)) for own, later in zip(old[4:], new[4:]))
        return known._replace(data=Observations(totals, sd, added, weight, proportions, sizes))

    def collect(self, advice_year: AdviceYear, level: Array, memory: Memory) -> Memory:
        t = advice_year.t
        sample = self.monitoring.this_year(advice_year.world, advice_year.now, advice_year.numbers, level, t)
        seen = self.pairing.seen(sample, jax.tree.map(lambda a: a[None], in_year(self.assumed, t)))
        put = partial(lax.dynamic_update_index_in_dim, index=self.history + t, axis=1)
        quotas = jnp.column_stack([memory.quotas, advice_year.quota])[:, 1:]
        return memory._replace(sample=jax.tree.map(put, memory.sample, seen), quotas=quotas)

    def estimate(self, advice_year: AdviceYear, memory: Memory) -> tuple[Advice, Memory, Array]:
        areas, kept = jnp.arange(len(advice_year.numbers)), memory[1:]
        advice, carried = lax.cond(
            advice_year.due,
            lambda: by_area(partial(self._one_area, advice_year), memory, areas, sequential=True),
            lambda: (advice_year.advise_from(advice_year.numbers) if self.burns_in else advice_year.no_advice(), kept),
        )
        return advice, Memory(memory.sample, *carried), advice_year.earlier[0].sum(axis=-2) @ self.classes[0]

    def window(self, memory: Memory, t: Array) -> tuple[Parts, Floats]:
        """The model with the data that quota year `t` has, and the true totals of its years."""
        width, last, sample = self.parts.structure.n_years, self.history + t - self.lag, memory.sample
        first = jnp.maximum(last - width + 1, 0)

        def cut(array: Floats) -> Floats:
            return array if len(array) in (1, width) else lax.dynamic_slice_in_dim(array, first, width)

        whole = replace(self.parts, observed=sample.data, fleets=replace(self.parts.fleets, fished=sample.fished))
        parts, expected = with_years_of(whole, whole, cut).until(last - first), cut(sample.expected)
        return parts if self.interim is None else _with_interim_year(parts, self.interim), expected

    def warm_start(self, memory: Memory, t: Array) -> Array:
        """The last estimates, moved to the years of the refit for quota year `t`. States go on into its new years."""
        declared, parts, new = self.parts.declared, lax.stop_gradient(self.window(memory, t)[0]), self.first_new_year[t]
        x = jnp.concatenate([declared.start, memory.sources])[self.warm_starts[t]]
        return jnp.clip(
            with_later_numbers(parts, x, new, parts.timeline.last + 1 - new), declared.lower, declared.upper
        )

    def refit(self, parts: Parts, memory: Memory, t: Array) -> tuple[Refitted, Memory]:
        """Fit a `window`. If that fails, the stock is that of the warm start."""
        warm = self.warm_start(memory, t)
        inverse = warm_starts.with_new_years(memory.curvature.inverse, jnp.asarray(self.stand_ins)[t])
        carried = memory.curvature._replace(inverse=inverse)
        solution, curvature = shortest_refit(self.shorter, lax.stop_gradient(parts), warm, memory.warm, carried)
        converged = solve.succeeded(parts, solution)
        x = jnp.where(converged, solution.x, warm)
        if self.differentiable:
            x = jnp.where(converged, solve.with_sensitivity(parts, x, curvature.inverse), x)
        stock = population(parts, parts.values(x))
        age = parts.timeline.last - np.arange(len(stock.ssb))
        settled = (age >= 2) * (age < 7) * float(isinstance(stock.curve, Mean))
        sources = warm_starts.sources_of(x, ratio(settled @ stock.deviations, settled.sum()), stock.numbers)
        found = Refitted(stock, converged, jnp.stack([solution.evaluations, solution.rounds]))
        return found, memory._replace(
            sources=lax.stop_gradient(sources),
            warm=memory.warm | converged,
            curvature=choose(converged, curvature, carried),
            specimen=choose(t == memory.specimen.t, Specimen(t, solution.x, converged), memory.specimen),
        )

    def distance_to_minimum(self, memory: Memory) -> Array:
        """How far the refit that was kept for checking lies from its optimum, in standard errors."""
        parts = self.window(memory, memory.specimen.t)[0]
        return true_minimum.distance_to_minimum(parts, memory.specimen.x, fitted_effects(self.shorter, parts))

    def _one_area(self, advice_year: AdviceYear, memory: Memory, area: Array) -> tuple[Advice, tuple]:
        parts, true_totals = self.window(memory, advice_year.t)
        (stock, converged, effort), memory = self.refit(parts, memory, advice_year.t)
        numbers = self.bias * stock.numbers[parts.timeline.last].sum(axis=0) @ self.classes[1]
        perceived = self._project(parts, stock, jnp.append(memory.quotas, advice_year.quota[area]))
        advice, errors = advice_year.advise(perceived, area, numbers), _harvest_errors(parts, stock, true_totals)
        advice = advice._replace(failed=advice.failed | ~converged, harvest_errors=errors, effort=effort)
        return advice, memory[1:]

    def _project(self, parts: Parts, stock: Population, quotas: Array) -> PerceivedStock:
        """Step from the last data year to the quota year, with that year's biology. `quotas` are the years' own."""
        structure, last, reported = parts.structure, parts.timeline.last, parts.reporting.f_classes
        age = last - np.arange(structure.n_years)
        recent = (age >= 0) * (age < self.recent_years) / jnp.minimum(self.recent_years, last + 1)
        rates, now = in_year(stock.rates, last), year.conditions(structure, present_rates(parts, stock), reported)
        numbers, earlier = stock.numbers[last], year.latest_ssb(structure, stock.ssb, last - 1)
        for passed in range(self.lag):
            f = jnp.tensordot(recent, stock.f, 1) if self.project_f == "recent" or passed else stock.f[last]
            if self.project_f == "quota" and (passed or self.interim is not None):
                f = year.mortality_at(now, solve_f(structure, now, numbers, quotas[passed], HIGHEST_INTERIM_F)[0])
            output = year.spawning_output(structure, rates, f)
            earlier = jnp.append(earlier[1:], jnp.sum(numbers * output))
            survivors, recruits = (
                year.step(numbers, year.survival(structure, f, rates.m), rates.transition),
                stock.recruits @ recent,
            )
            if self.project_by_curve:
                recruits = stock.curve.recruits(year.spawners(structure, earlier, survivors, output))
            numbers = year.recruit(survivors, rates.entry, recruits)
        return PerceivedStock(structure, now, numbers * self.bias, year.directed_level(structure, rates, reported))


def _with_interim_year(parts: Parts, kept: tuple[Floats, ...]) -> Parts:
    """`parts` with only the `kept` series in their last year, whose F is then taken from the year before."""
    seen, last = parts.observed, (np.arange(parts.structure.n_years) == parts.timeline.last)
    weight, *sizes = (
        own * jnp.where(last[:, None], mask[None], 1.0) for own, mask in zip((seen.weight, *seen.sizes), kept)
    )
    lag = np.zeros(len(last), int) if parts.fleets.years_since_catch is None else parts.fleets.years_since_catch
    fleets = replace(parts.fleets, years_since_catch=jnp.where(last, jnp.roll(lag, 1) + 1, lag))
    return replace(parts, observed=seen._replace(weight=weight, sizes=tuple(sizes)), fleets=fleets)


def _harvest_errors(parts: Parts, stock: Population, true: Floats) -> Array:
    """The mean relative error of the fitted landings in the window, and their mean absolute one."""
    fitted = parts.sampling.predict(parts.structure, stock.rates, stock.numbers).totals
    counted = (true > 0) * np.array(parts.sampling.totals.landed)[None] * parts.timeline.active[:, None]
    error = ratio(fitted - true, true) * counted
    return ratio(jnp.stack([error.sum(), jnp.abs(error).sum()]), counted.sum())
