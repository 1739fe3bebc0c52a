"""The assessment inside the loop: refit the model to the data so far, and project it to the quota year."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.reference_points.present import long_run_recruitment
from assess.advice.rules.view import RulePoints
from assess.backend.arrays import Floats, choose, in_year, ratio
from assess.backend.pytrees import Static, part, with_years_of
from assess.inference.checks import true_minimum
from assess.inference.checks.stock_size import is_stock_size_undetermined
from assess.inference.optimise import solve
from assess.inference.optimise.solve import Carried
from assess.inference.optimise.valleys import Valley, valley_of
from assess.model import warm_starts
from assess.model.divisions.yearly_tags import YearlyTags
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.simulation import with_later_numbers
from assess.model.state import Population
from assess.processes.recruitment import Mean
from mse.management.collection import DataCollection
from mse.management.estimators.estimator import AdviceYear, Estimator, EstimatorSetup, StockEstimate
from mse.management.estimators.interim import InterimProjection
from mse.management.estimators.joint import AreaViews
from mse.management.estimators.refit_plan import compared_classes, plan_refit
from mse.management.estimators.shorter_windows import ShorterWindow, fitted_effects, shortest_refit
from mse.management.observation import Sample, planned
from mse.management.pairing import Pairing, require_surveys_together
from mse.management.tagging import Tagging
from mse.operating.world import World


class Specimen(NamedTuple):
    """One refit of a replicate, chosen at random and kept, so that it can be examined afterwards."""

    t: Array
    x: Floats
    converged: Array


class RefitMemory(NamedTuple):
    """What one area's assessment carries from year to year."""

    sources: Array
    """The last estimates, followed by what else the next start may be taken from."""
    warm: Array
    curvature: Carried
    specimen: Specimen


class Refitted(NamedTuple):
    """The stock as one refit estimates it."""

    stock: Population
    converged: Array
    refit_cost: Array


@part
class Refit(Estimator[RefitMemory]):
    """The estimator that fits an assessment model again whenever advice is due, starting from its last fit."""

    parts: Parts
    """The model over its window, but with the yearly arrays of the whole timeline."""
    history: Static[int]
    """How many years of the timeline come before the projection."""
    lag: Static[int]
    bias: float
    projection: InterimProjection
    interim: tuple[Floats, ...] | None
    """Which totals, and which compositions of each group, the last year of data has; if it does not have all."""
    sources: Array
    warm: bool
    curvature: Floats
    valley: Valley | None
    warm_starts: Floats
    stand_ins: Floats
    following: Floats
    first_new_year: Floats
    classes: tuple[Floats, Floats]
    """The matrices of `compared_classes`."""
    shorter: tuple[ShorterWindow, ...]
    assessed: Floats
    gives_unfished: Static[bool]
    gives_msy: Static[bool]
    differentiable: Static[bool] = False
    areas: AreaViews | None = None
    """Each management area's part of the model, if it is of them all."""

    is_iterative = True

    @classmethod
    def declare(cls, setup: EstimatorSetup) -> Self:
        """Build the estimator's model over its window, and plan where each of its refits starts."""
        plan, keys, operating = plan_refit(setup), setup.keys, setup.operating
        assumed, known = planned(plan.base, len(operating.years), setup.data), plan.timeline.parts.observed
        parts = with_years_of(plan.parts_of(plan.window, operating, assumed), plan.timeline.parts)
        # Every year needs a usable SD, even one whose value is still missing.
        parts = replace(parts, observed=known._replace(sd=np.where(known.weight > 0, known.sd, assumed.sd[:1])))
        if operating.form.has_history:  # the loop simulates the catches that were still to come
            parts = replace(parts, fleets=replace(parts.fleets, years_since_catch=None))
        (sources, warm), (starts, stand_ins, first_new_year) = plan.first_sources(), plan.warm_starts(setup)
        curvature, gears = plan.first_curvature(), plan.counterparts(setup)
        return cls(
            parts=parts,
            history=plan.history,
            lag=setup.lag,
            bias=keys.bias,
            projection=InterimProjection.declare(keys, setup.lag, setup.with_discards),
            interim=None if keys.interim_surveys is None else plan.interim(keys.interim_surveys),
            sources=sources,
            warm=warm,
            curvature=curvature,
            valley=None if plan.window.has_random_effects else valley_of(curvature, parts.declared.unit),
            warm_starts=starts,
            stand_ins=stand_ins,
            following=warm_starts.follow_last_year(plan.window),
            first_new_year=first_new_year,
            classes=compared_classes(operating.model, plan.window),
            shorter=plan.shorter_windows(setup, assumed),
            assessed=setup.assessed,
            gives_unfished=setup.wants_unfished,
            gives_msy=setup.wants_msy,
            areas=AreaViews.declare(setup, plan.window, gears) if gears.areas > 1 else None,
        )

    def collection(self, setup: EstimatorSetup) -> DataCollection:
        """Ask for every series of the estimator's model, after its own real data."""
        plan, operating, real = plan_refit(setup), setup.operating, self.parts.observed
        waiting = plan.timeline.parts.fleets.years_since_catch if operating.form.has_history else None
        gears, monitoring = plan.counterparts(setup), setup.monitoring()
        pairing = Pairing.of(operating.model, plan.timeline, gears)
        require_surveys_together(operating.model, plan.timeline, gears, monitoring.plan)
        return DataCollection(
            monitoring=monitoring.for_pooling(operating.model) if pairing.pools_compositions else monitoring,
            pairing=pairing,
            real=Sample(
                data=real,
                expected=np.zeros_like(real.totals),
                fished=self.parts.fleets.fished,
                biology=plan.biology_to_update(setup),
                recaptured=next((tags.recaptured for tags in self.parts.records if isinstance(tags, YearlyTags)), None),
            ),
            assumed=planned(plan.base, len(operating.years), setup.data),
            history=plan.history,
            simulate_history=plan.history > 0 and not plan.base.has_data,
            outstanding=0 if waiting is None else int(np.count_nonzero(waiting)),
            tagging=Tagging.declare(setup.tagging, operating, plan.timeline, gears) if setup.tagging else None,
            unrecorded=gears.unrecorded(operating.model),
        )

    def smooth(self) -> Self:
        """Return the same estimator with derivatives passing through its refits."""
        return replace(self, differentiable=True)

    def first_memory(self, world: World, earlier_numbers: Array) -> RefitMemory:
        """Start every area from the planned estimates and curvature, and choose the refit that will be examined."""
        refits = jnp.cumsum(jnp.asarray(self.assessed))  # a replicate's key is itself a pair of random numbers
        chosen = jnp.argmax(refits > world.key[0] % jnp.maximum(refits[-1], 1))
        memory = RefitMemory(
            sources=self.sources,
            warm=jnp.asarray(self.warm),
            curvature=jax.tree.map(jnp.asarray, Carried.first(self.parts, self.curvature, self.valley)),
            specimen=Specimen(chosen, jnp.asarray(self.parts.declared.start), jnp.array(False)),
        )
        return jax.tree.map(lambda a: jnp.repeat(a[None], 1 if self.is_joint else world.form.populations, 0), memory)

    @property
    def is_joint(self) -> bool:
        """Tell whether the model is of all the management areas."""
        return self.areas is not None

    def estimate_all(
        self, advice_year: AdviceYear, data: Sample | None, memory: RefitMemory
    ) -> tuple[StockEstimate, RefitMemory]:
        """Refit the model to the data of all areas, and project each area's part of its stock to the quota year."""
        areas = self.areas
        assert data is not None and areas is not None
        parts, true_totals = self.window(in_year(data, 0), advice_year.t)
        (stock, converged, refit_cost), memory = self.refit(parts, in_year(memory, 0), advice_year.t)
        whole = self.projection.to_quota_year(parts, stock, advice_year.quotas.sum(axis=1)).times(self.bias)
        last_f, numbers = in_year((stock.rates.f, stock.flows.numbers), parts.timeline.last)

        def of_area(area: Array) -> StockEstimate:
            return StockEstimate(
                stock=areas.stock_in(area, whole, last_f),
                numbers=self.bias * areas.fish_in(area, numbers).sum(axis=0) @ self.classes[1],
                failed=~converged,
                harvest_errors=_harvest_errors(parts, stock, true_totals * jnp.asarray(areas.totals)[area][None]),
                refit_cost=refit_cost,
            )

        return jax.vmap(of_area)(jnp.arange(len(areas.fleets))), jax.tree.map(lambda a: a[None], memory)

    def estimate(
        self, advice_year: AdviceYear, area: Array, data: Sample | None, memory: RefitMemory
    ) -> tuple[StockEstimate, RefitMemory]:
        """Refit the model to one area's data, and project its stock to the quota year."""
        assert data is not None
        parts, true_totals = self.window(data, advice_year.t)
        (stock, converged, refit_cost), memory = self.refit(parts, memory, advice_year.t)
        perceived, points = self.projection.to_quota_year(parts, stock, advice_year.quotas[:, area]), None
        if self.gives_unfished or self.gives_msy:
            pattern = perceived.pattern.in_total_catch() if self.projection.quota_has_discards else perceived.pattern
            mature = advice_year.truth.world.form.mature_biomass
            points = RulePoints.of(pattern, long_run_recruitment(parts, stock), mature, with_msy=self.gives_msy)
        estimate = StockEstimate(
            stock=perceived.times(self.bias),
            points=points,
            numbers=self.bias * stock.numbers[parts.timeline.last].sum(axis=0) @ self.classes[1],
            failed=~converged,
            harvest_errors=_harvest_errors(parts, stock, true_totals),
            refit_cost=refit_cost,
        )
        return estimate, memory

    def true_numbers(self, advice_year: AdviceYear) -> Array:
        """Return the true numbers [area, class] of the last year of data, pooled into the estimator's classes."""
        return super().true_numbers(advice_year) @ self.classes[0]

    def window(self, data: Sample, t: Array) -> tuple[Parts, Floats]:
        """Return the model with those of an area's `data` that quota year `t` has, and the true totals of its years."""
        width, last = self.parts.structure.n_years, self.history + t - self.lag
        first = jnp.maximum(last - width + 1, 0)

        def cut(array: Floats) -> Floats:
            return array if len(array) in (1, width) else lax.dynamic_slice_in_dim(array, first, width)

        whole = replace(self.parts, observed=data.data, fleets=replace(self.parts.fleets, fished=data.fished))
        if data.biology is not None:
            whole = _with_biology(whole, data.biology)
        if data.recaptured is not None:
            *real, yearly = whole.records
            assert isinstance(yearly, YearlyTags)
            whole = replace(whole, records=(*real, replace(yearly, recaptured=data.recaptured)))
        parts, expected = with_years_of(whole, whole, cut).until(last - first), cut(data.expected)
        return parts if self.interim is None else _with_interim_year(parts, self.interim), expected

    def warm_start(self, parts: Parts, memory: RefitMemory, t: Array) -> Array:
        """Move the last estimates to the years of the `window` for quota year `t`. States go on into its new years."""
        declared, parts, new = self.parts.declared, lax.stop_gradient(parts), self.first_new_year[t]
        x = jnp.concatenate([declared.start, memory.sources])[self.warm_starts[t]]
        x = with_later_numbers(parts, x, new, parts.timeline.last + 1 - new)
        return jnp.clip(x, declared.lower, declared.upper)

    def refit(self, parts: Parts, memory: RefitMemory, t: Array) -> tuple[Refitted, RefitMemory]:
        """Fit the `window` for quota year `t`. If that fails, the stock is that of the warm start."""
        warm = self.warm_start(parts, memory, t)
        inverse = warm_starts.with_new_years(memory.curvature.inverse, jnp.asarray(self.stand_ins)[t], self.following)
        carried = memory.curvature._replace(inverse=inverse)
        solution, curvature = shortest_refit(self.shorter, lax.stop_gradient(parts), warm, memory.warm, carried)
        converged = solve.succeeded(parts, solution) & _is_stock_size_known(parts, solution.x, memory.warm)
        x = jnp.where(converged, solution.x, warm)
        if self.differentiable:
            x = jnp.where(converged, solve.with_sensitivity(parts, x, curvature.inverse), x)
        stock = population(parts, parts.values(x))
        age = parts.timeline.last - np.arange(len(stock.ssb))
        settled = (age >= 2) * (age < 7) * float(isinstance(stock.curve, Mean))
        numbers = parts.structure.partition.total_by("origin_and_sex", stock.flows.numbers)
        sources = warm_starts.sources_of(x, ratio(settled @ stock.deviations, settled.sum()), numbers)
        memory = RefitMemory(
            sources=lax.stop_gradient(sources),
            warm=memory.warm | converged,
            curvature=choose(converged, curvature, carried),
            specimen=choose(t == memory.specimen.t, Specimen(t, solution.x, converged), memory.specimen),
        )
        return Refitted(stock, converged, jnp.stack([solution.evaluations, solution.rounds])), memory

    def distance_to_minimum(self, data: Sample, specimen: Specimen) -> Array:
        """Return how far the refit that was kept for checking lies from its optimum, in standard errors."""
        parts = self.window(data, specimen.t)[0]
        return true_minimum.distance_to_minimum(parts, specimen.x, fitted_effects(self.shorter, parts))


def _is_stock_size_known(parts: Parts, x: Floats, is_warm: Array) -> Array:
    """Return whether the data tell a refit's stock size. Through a long closure, the last refit's size stands."""
    is_fished = jnp.any(parts.fleets.fished * parts.timeline.active[:, None, None] > 0)
    return ~is_stock_size_undetermined(parts, x) | (is_warm & ~is_fished)


def _with_biology(parts: Parts, tables: Mapping[str, Floats]) -> Parts:
    """Return the model with any of these `tables` of weights, maturity and fecundity in place of its own."""
    new, old = {name: jnp.asarray(table) for name, table in tables.items()}, parts.spawning
    spawning = replace(old, maturity=new.get("maturity", old.maturity), fecundity=new.get("fecundity", old.fecundity))
    return replace(parts, weights=new.get("weights", parts.weights), spawning=spawning)


def _with_interim_year(parts: Parts, kept: tuple[Floats, ...]) -> Parts:
    """Keep only the `kept` series in the model's last year, whose F is then taken from the year before."""
    seen, last = parts.observed, (np.arange(parts.structure.n_years) == parts.timeline.last)
    weight, *sizes = (
        amount * jnp.where(last[:, None], mask[None], 1.0) for amount, mask in zip((seen.weight, *seen.sizes), kept)
    )
    lag = np.zeros(len(last), int) if parts.fleets.years_since_catch is None else parts.fleets.years_since_catch
    fleets = replace(parts.fleets, years_since_catch=jnp.where(last, jnp.roll(lag, 1) + 1, lag))
    return replace(parts, observed=seen._replace(weight=weight, sizes=tuple(sizes)), fleets=fleets)


def _harvest_errors(parts: Parts, stock: Population, true: Floats) -> Array:
    """Return the mean relative error of the fitted landings in the window, and their mean absolute one."""
    fitted = parts.sampling.predict(parts.structure, stock.rates, stock.flows).totals
    counted = (true > 0) * np.array(parts.sampling.totals.landed)[None] * parts.timeline.active[:, None]
    error = ratio(fitted - true, true) * counted
    return ratio(jnp.stack([error.sum(), jnp.abs(error).sum()]), counted.sum())
