"""A short-term forecast: draws of a fitted stock and its future, advanced year by year to meet the targets."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.forecast import futures
from assess.advice.forecast.catch_controls import CatchControls
from assess.advice.forecast.forecast_rules import ForecastRule, RuleYear, with_rules_applied
from assess.advice.forecast.forecast_year import FishedYear, ForecastYear
from assess.advice.forecast.randomness import replicate_key
from assess.advice.forecast.recruitment import DrawnRecruitment, FutureRecruitment, Horizon
from assess.advice.forecast.targets import Aim, EffortSolver, Targets, catch_by_fleet
from assess.advice.reference_points.present import long_run_recruitment, present_rates
from assess.advice.rules.view import RulePoints
from assess.backend.arrays import Floats, choose, in_year
from assess.backend.programs import compiled
from assess.dynamics.flows import StockState
from assess.dynamics.partition import CLASSES
from assess.model.fishery.pattern import FishingPattern, directed_f_multiplier
from assess.model.fishery.yields import ByFleet, directed_total
from assess.model.parts import Parts
from assess.model.population import population, state_before
from assess.model.rates import Rates
from assess.model.state import Population


class ForecastForm(NamedTuple):
    """What is static about a forecast."""

    years: int
    draws: int
    deterministic: bool
    on_median: bool
    """Whether the median draw meets each target, and not every draw."""
    unestimated_years: int
    fixed_selectivity: bool = False
    """Whether every draw keeps the present selectivity of the central estimates, so that no F at age wanders."""
    redraws_last_recruits: bool = False
    """Whether the last estimated year's recruits are drawn as later ones are."""


class Origin(NamedTuple):
    """What the draws are made from."""

    rows: Floats  # [row, parameter]
    root: Floats | None
    """A square root of the covariance of the normal errors that are added to the rows."""
    recruitment: FutureRecruitment
    selectivity: Floats | None = None
    """The present one of the central estimates, if it is to be fixed."""


class Draw(NamedTuple):
    """One possible stock and its random future. Its years begin with the last estimated one, which is run again."""

    last: Rates
    present: Rates
    wandering: tuple[tuple[Array, Array], ...]
    """For each fleet with F at age, its fully selected F and its selectivity in each year to come."""
    state: StockState
    recruitment: DrawnRecruitment
    survival_errors: Array | None  # [year, sex, class]
    reference_points: RulePoints
    undrawn: Array
    """Whether no draw of the parameters would do."""
    planned: Rates | None = None
    """The rates of each year after the last estimated one, in place of the `present`. Their F is the present F."""


def _recruitment(
    form: ForecastForm, horizon: Horizon, parts: Parts, future: FutureRecruitment, past: Population, key: Array
) -> DrawnRecruitment:
    """Return the last estimated recruitment, and then those to come. The very last serves only a target for SSB."""
    count = form.years + 1 + form.redraws_last_recruits
    drawn = future.draw(horizon, past, key, count)
    curve, multiplier, added, _ = drawn.yearly
    added = jnp.broadcast_to(added, multiplier.shape)
    if form.deterministic:
        mean = drawn.long_run if future.resampled else long_run_recruitment(parts, past)
        curve, multiplier = replace(curve, alpha=jnp.ravel(mean.curve.alpha)), jnp.ones_like(multiplier)
    if form.redraws_last_recruits:
        return DrawnRecruitment(curve, jnp.roll(multiplier, 1, axis=0), added)
    return DrawnRecruitment(
        curve,
        multiplier=jnp.concatenate([jnp.zeros_like(multiplier[:1]), multiplier]),
        added=jnp.concatenate([past.flows.recruits[-1:], added]),
    )


def _reference_points(parts: Parts, past: Population, present: Rates) -> RulePoints:
    """Return one draw's SSB0, Fmsy and MSY, which a harvest control rule is told."""
    pattern = FishingPattern.of(parts.structure, present, parts.reporting.f_classes)
    return RulePoints.of(pattern, long_run_recruitment(parts, past), mature=False)


def _draw(form: ForecastForm, ruled: bool, parts: Parts, origin: Origin, seed: Array, number: Array) -> Draw:
    """Draw the parameters, the history and the random future of the draw with this `number`."""
    key, deviations, random = replicate_key(seed, number), None, not form.deterministic
    horizon = Horizon(
        stock=parts.structure,
        years=form.years,
        populations=1,
        unestimated_years=form.unestimated_years,
        has_history=True,
    )
    x, undrawn = futures.drawn_parameters(parts, origin.rows, origin.root, key, number)
    values, recruitment = parts.values(x), origin.recruitment.with_drawn_row(horizon, key)
    if form.unestimated_years and random:
        deviations = recruitment.with_process_error(horizon, key, parts.deviations(values))
    past = population(parts, values, deviations)
    present, last = present_rates(parts, past), parts.structure.n_years - 1
    if origin.selectivity is not None:
        present = present._replace(selectivity=jnp.asarray(origin.selectivity))
    errors = futures.survival_errors(parts, values, key, form.years + 1, 1) if random else None
    wandering = futures.wandering_f(parts, values, key, form.years + 1) if random and not form.fixed_selectivity else []
    return Draw(
        last=in_year(past.rates, last),
        present=present,
        wandering=tuple((f, selectivity) for _, f, selectivity in wandering),
        state=state_before(parts.structure, past, last)._replace(last_f=jnp.zeros(())),
        recruitment=_recruitment(form, horizon, parts, recruitment, past, key),
        survival_errors=None if errors is None else jnp.concatenate([jnp.ones_like(errors[:1, 0]), errors[:, 0]]),
        reference_points=_reference_points(parts, past, present) if ruled else RulePoints(*jnp.zeros(5)),
        undrawn=undrawn,
    )


@compiled(2)
def draw_stocks(form: ForecastForm, ruled: bool, parts: Parts, origin: Origin, seed: Array) -> Draw:
    """Make all the draws, which are a closed loop's replicates for this seed. MSY is found only if `ruled`."""
    return lax.map(partial(_draw, form, ruled, parts, origin, seed), jnp.arange(form.draws))


class Paths(NamedTuple):
    """The course of a forecast. Each is [year, draw, ...], from the last estimated year on."""

    ssb: Floats
    f: Floats
    catch: Floats
    """What the directed fleets land."""
    catch_numbers: Floats
    recruitment: Floats
    fleets: ByFleet
    missed: Floats
    total_catch: Floats
    """What the directed fleets land, plus their dead discards."""
    landed_f: Floats
    ofl: Floats
    """The overfishing limit: that which was asked for, or else a rule's own, or else NaN."""
    stock: tuple[Floats, Floats] | None
    """The numbers and each fleet's fully selected F, in a deterministic forecast."""


class Management(NamedTuple):
    """What acts in a forecast besides its targets."""

    rules: tuple[ForecastRule, ...] = ()
    ofl: Targets | None = None
    """The fishing whose total catch is the overfishing limit."""
    controls: CatchControls | None = None


class _ForecastState(NamedTuple):
    """All the draws between two years."""

    stock: StockState
    effort: Array  # [draw, fleet], last year's
    catches: tuple[Array, Array]
    """Last year's landings and total catch, in each draw."""


def _year_of(form: ForecastForm, parts: Parts, t: Array, draw: Draw, state: StockState) -> ForecastYear:
    """Set up year `t` of one draw, which begins in this `state`. Year 0 is the last estimated one."""
    structure, reported, rates = parts.structure, parts.reporting.f_classes, draw.present
    present_f, wandered_f = directed_f_multiplier(structure, draw.last, reported), rates.f
    if draw.planned is not None:
        rates = in_year(draw.planned, t - 1)
        present_f = jnp.where(t > 0, directed_f_multiplier(structure, rates, reported), present_f)
    for at_age, (f, selectivity) in zip(parts.fleets.at_age, draw.wandering):
        rates = rates._replace(selectivity=rates.selectivity.at[at_age.fleet].set(selectivity[t - 1][None]))
        wandered_f = wandered_f.at[at_age.fleet].set(f[t - 1, 0])
    if form.on_median and draw.wandering:  # then Fbar wanders too, and not only its pattern
        wandered = directed_f_multiplier(structure, rates._replace(f=wandered_f), reported)
        present_f = jnp.where((t > 0) & (present_f > 0), wandered, present_f)
    pattern = FishingPattern.of(structure, choose(t == 0, draw.last, rates), reported)
    unit_f = pattern.fleet_f(1.0)
    has_share = unit_f.max(axis=CLASSES) > 0
    return ForecastYear(
        pattern=pattern,
        f_per_effort=jnp.where(has_share[:, None, None], unit_f, 1.0),
        present_effort=jnp.where(np.array(structure.directed), present_f, 1.0) * has_share,
        has_share=has_share,
        state=state,
        recruitment=draw.recruitment.in_year(t),
        survival_errors=None if draw.survival_errors is None else draw.survival_errors[t],
    )


@compiled(1)
def project(form: ForecastForm, parts: Parts, draws: Draw, targets: Targets, management: Management) -> Paths:
    """Advance all the draws from the last estimated year on, fishing each year so as to meet its targets."""
    structure, (rules, ofl, controls) = parts.structure, management

    def years_of(t: Array, stocks: StockState) -> ForecastYear:
        return jax.vmap(partial(_year_of, form, parts, t))(draws, stocks)

    def total_catch(year: FishedYear) -> Array:
        return directed_total(structure, catch_by_fleet(year, Aim.TOTAL_CATCH.value))

    def one_year(state: _ForecastState, this_year: tuple[Array, Targets]) -> tuple[_ForecastState, Paths]:
        t, aims = this_year
        years = years_of(t, state.stock)

        def next_ssb(stocks: StockState) -> Array:
            return jax.vmap(ForecastYear.at_last_f)(years_of(t + 1, stocks)).ssb.sum(axis=1)

        solver = EffortSolver(years, state.effort, next_ssb, form.on_median)
        fish = partial(jax.vmap(ForecastYear.fished_with), years)
        known = RuleYear(t, years, draws.reference_points, state.catches, form.on_median)
        aims, by_draw, ofl_by_rule = with_rules_applied(aims, rules, known)
        effort, missed = solver.efforts(aims, by_draw)
        if controls is not None:
            effort, missed_too = controls.efforts(t, solver, effort, aims, by_draw)
            missed |= missed_too
        fished = fish(effort)
        catches = directed_total(structure, fished.fleets.landings), total_catch(fished)
        paths = Paths(
            ssb=fished.ssb,
            f=fished.f,
            catch=catches[0],
            catch_numbers=directed_total(structure, fished.landed_numbers),
            recruitment=fished.recruits,
            fleets=fished.fleets,
            missed=missed,
            total_catch=catches[1],
            landed_f=fished.landed_f,
            ofl=ofl_by_rule if ofl is None else total_catch(fish(solver.efforts(ofl)[0])),
            stock=(fished.numbers, fished.fleet_f) if form.deterministic else None,
        )
        return _ForecastState(fished.state, effort, catches), paths

    nothing = jnp.zeros(form.draws)
    first = _ForecastState(draws.state, jnp.zeros((form.draws, structure.n_fleets)), (nothing, nothing))
    return lax.scan(one_year, first, (jnp.arange(form.years + 1), targets))[1]
