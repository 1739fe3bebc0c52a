"""The biology, fishery and recruitment that stand for the present, in reference points and in projections."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points.equilibrium import LongRunRecruitment, lognormal_covariance
from assess.backend.arrays import Floats, ratio
from assess.dynamics.partition import CLASSES
from assess.model.by_group import exposed_to_fleets
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, SeasonsAndAreas, fishing
from assess.model.state import Population
from assess.processes.recruitment import Mean

NEARLY_CLOSED = 0.05
"""A year counts as closed if its directed F and catch are both under this share of the history's means.

Neither would do alone: a collapsed stock gives a small catch, and a huge one a small F.
"""


def open_years(parts: Parts, stock: Population) -> Array:
    """Return 1 for each year in use in which the directed fishery was open."""
    structure, active = parts.structure, parts.timeline.active
    directed = np.array(structure.directed)[None, :, None, None]
    dead = fishing(structure, stock.rates)[2] * directed
    f, killed = dead.sum(axis=1), (dead * exposed_to_fleets(structure, stock.rates, stock.flows)).sum(axis=1)

    def above(yearly: Array) -> Array:
        return yearly > NEARLY_CLOSED * (yearly @ active) / active.sum()

    return (above(f.max(axis=CLASSES)) | above(killed.sum(axis=CLASSES))) * active


def fishery_years(parts: Parts, stock: Population) -> Array:
    """Return 1 for each year that gives the directed fleets' pattern: the open ones among those chosen, or the nearest.

    The nearest is the last open year before them, or else the first after.
    """
    chosen, is_open = parts.timeline.within(parts.reporting.selectivity_years), open_years(parts, stock)
    position = np.arange(len(chosen))
    earlier = jnp.max(jnp.where((is_open > 0) & (position < jnp.argmax(chosen)), position, -1))
    nearest = position == jnp.where(earlier >= 0, earlier, jnp.argmax(is_open))
    return jnp.select([chosen @ is_open > 0, is_open.any()], [chosen * is_open, nearest * 1.0], chosen)


def present_rates(parts: Parts, stock: Population) -> Rates:
    """Return the rates that stand for the present: biology and fishery, each the mean over its own years.

    Surveys are as in the last year.
    """
    structure, rates = parts.structure, stock.rates
    present = jax.tree.map(lambda a: mean_over(a, parts.timeline.within(parts.reporting.biology_years)), rates)
    pattern, chosen = fishery_years(parts, stock), parts.timeline.within(parts.reporting.selectivity_years)
    last = (np.arange(structure.n_years) == parts.timeline.last) * 1.0
    by_fleet = [pattern if directed else chosen for directed in structure.directed]
    by_gear = jnp.stack(by_fleet + [last] * (rates.selectivity.shape[1] - structure.n_fleets), axis=1)
    f, selectivity, retention, discard_mortality, f_shares = jax.tree.map(
        lambda a: mean_over(a, by_gear[:, : a.shape[1]]),
        (rates.f, rates.selectivity, rates.retention, rates.discard_mortality, rates.seasons_and_areas.f_shares),
    )
    if rates.retention is not None and parts.reporting.landed_years is not None:
        retention = mean_over(rates.retention, parts.timeline.within(parts.reporting.landed_years))
    return present._replace(
        f=parts.fleets.with_held_f(f, rates.f, parts.timeline),
        entry=_with_mean_sex_ratio(parts, stock, present.entry),
        selectivity=selectivity,
        retention=retention,
        discard_mortality=discard_mortality,
        seasons_and_areas=_with_steady_sex_change(parts, present.seasons_and_areas)._replace(f_shares=f_shares),
        measurement=jax.tree.map(lambda a: mean_over(a, last), rates.measurement),
    )


def _with_mean_sex_ratio(parts: Parts, stock: Population, entry: Array) -> Array:
    """Give the `entry` of recruits the sex ratio of all those behind the recruitment basis, if that ratio varies."""
    if parts.varying_sex_ratio is None:
        return entry
    mean = mean_over(stock.rates.entry, recruitment_years(parts) * stock.recruits)
    return entry * ratio(mean.sum(axis=-1, keepdims=True), entry.sum(axis=-1, keepdims=True))


def _with_steady_sex_change(parts: Parts, shares: SeasonsAndAreas) -> SeasonsAndAreas:
    """Let fish change sex in the years to come as they do in an equilibrium, so that a projection tends to that."""
    if parts.sex_change is None or shares.steady_movement is None:
        return shares
    first = 0 if parts.movement is None else len(parts.movement.routes)
    return shares._replace(movement=(*shares.movement[:first], *shares.steady_movement[first:]))


class Scatter(NamedTuple):
    """This holds the mean, SD and lag-1 autocorrelation of a series."""

    centre: Array
    sd: Array
    autocorrelation: Array


def scatter(values: Floats, used: Floats) -> Scatter:
    """Return the mean, SD and lag-1 autocorrelation of `values` [year], over the years where `used` is 1."""
    centre = ratio(values @ used, used.sum())
    error = (values - centre) * used
    return Scatter(
        centre, jnp.sqrt(ratio(error @ error, used.sum() - 1.0)), ratio(error[1:] @ error[:-1], error @ error)
    )


def recruitment_years(parts: Parts) -> Array:
    """Return 1 for each year behind the recruitment basis: the estimated ones among those chosen, if there are any."""
    chosen = parts.timeline.within(parts.reporting.recruitment_years)
    estimated = chosen * parts.year_classes.estimated(parts.timeline.active)
    return jnp.where(estimated.any(), estimated, chosen)


def long_run_recruitment(parts: Parts, stock: Population) -> LongRunRecruitment:
    """Return the stock's long-run recruitment, on the basis that its model chooses.

    The curve itself gives the median, unless it is bias-corrected. With no curve, the mean is the arithmetic mean of
    the recruitments. With one, recruitment is lognormal about it, with the deviations' SD (sigmaR) and autocorrelation,
    as in a projection; over chosen years, it has those years' centre too. Several populations have one each.
    """
    if stock.populations:
        return jax.tree.map(lambda *each: jnp.stack(each), *(long_run_recruitment(parts, own) for own in stock.each()))
    basis, used = parts.reporting.recruitment_basis, recruitment_years(parts)
    if basis == "median":
        return LongRunRecruitment(stock.curve)
    if isinstance(stock.curve, Mean):
        recruits = stock.recruits if basis == "period" else stock.recruits_at_present
        return LongRunRecruitment(replace(stock.curve, alpha=recruits @ used / used.sum()))
    past = scatter(stock.deviations, used)
    if stock.deviation_sd is not None and (basis == "mean" or stock.bias is not None):
        past = past._replace(sd=stock.deviation_sd)
    gain = jnp.exp((past.centre if basis == "period" else 0.0 if stock.bias is None else -stock.bias) + past.sd**2 / 2)
    return LongRunRecruitment(stock.curve.times(gain), covariance=lognormal_covariance(past.sd, past.autocorrelation))
