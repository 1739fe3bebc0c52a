"""One replicate of an operating model, and how its populations pass a year."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from assess.arrays import in_year
from assess.model import year
from assess.model.rates import Lasting, Rates
from assess.model.structure import STOCK_WEIGHT, Structure
from assess.processes.mortality import survival
from assess.processes.recruitment import CURVES


@dataclass(frozen=True)
class WorldForm:
    """What is static about a scenario."""

    fitted: Structure
    """The stock as its own model has it, which gives the history and the baseline."""
    stock: Structure
    """The stock in the future, with the scenario's stock-recruit curve, lag and directed fleets."""
    years: int
    populations: int
    unestimated_years: int
    """How many of the history's last recruitments were put on the curve, and so need process error."""
    own_baseline: bool
    """Whether the stock's model gives its size. If not, the scenario's curve does."""
    has_history: bool
    """Whether the stock starts from the end of its history, and not from an equilibrium."""
    mature_biomass: bool
    """Whether biomass means all mature fish at the start of the year, and not SSB."""
    unfished_years: int
    unfished_skip: int
    unfished_median: bool
    bootstrapped: tuple[str, ...]


class Future(NamedTuple):
    """What each year holds, whatever managers do. The first axis is the year, or has length 1."""

    rates: Rates  # with `f` for the directed fleets at a level of 1
    dead: Array  # [year, sex, class]
    harvest: Array  # [year, sex, class]
    undirected: tuple[Array, ...]  # `held` and `background` of `year.Conditions`, if any fleet is undirected
    luck: Array  # [year, population], the multiplier of the stock-recruit curve; 0 in a bust
    bust: Array  # [year, population], the recruits of a bust; 0 otherwise
    pulse: Any  # [year], the multiplier of M if biomass is low; None without pulses


class Stock(NamedTuple):
    """The populations between two years."""

    survivors: Array  # [population, sex, class]
    spawned: Array  # [lag, population], the SSB of the latest years, oldest first
    level: Array  # [area], last year's level of fishing


class Benchmarks(NamedTuple):
    """What a replicate's results are measured against. Each is by population."""

    unfished: Array
    """The typical biomass when this same future is run with no fishing."""
    baseline: Array
    """The unfished biomass of the conditioned stock, before the scenario changes anything."""
    msy: Array
    f_msy: Array
    """The level of fishing that gives `msy`."""
    has_msy: Array
    viable: Array
    """Whether the population replaces itself with no fishing."""
    spawning_range: Array  # [2], for all populations: see `equilibrium.spawning_range`


class World(NamedTuple):
    """A replicate. Each population has a home area, which shares its position and its name."""

    future: Future
    lasting: Lasting
    start: Stock
    alpha: Array  # [population]
    beta: Array  # [population]
    mixing: Array  # [population, area], where each population spends the fishing season
    pulse_below: Any
    reported: Array  # [class], 1 for the classes that F describes
    last_catch: Array  # [area], or 0 after a closed year
    benchmarks: Benchmarks
    assessment_shocks: Array  # [year, area]
    implementation_shocks: Array  # [year, area]
    key: Array
    history: Any
    """The rates and numbers of the years before, or None."""


def conditions_in(world: World, stock: Stock, t: Any) -> year.Conditions:
    """The true conditions of year `t`."""
    now = in_year(world.future, t)
    rates = now.rates
    if now.pulse is not None:
        rates = rates._replace(m=rates.m * jnp.where(stock.spawned[-1].sum() < world.pulse_below, now.pulse, 1.0))
    transition, entry = world.lasting.transition, world.lasting.entry
    return year.Conditions(rates, transition, entry, now.dead, now.harvest, world.reported, *now.undirected)


def mix(shares: Array, values: Array) -> Array:
    """Sum `values` [j, sex, class] with the weights `shares` [i, j]."""
    return values if len(shares) == 1 else (shares[:, :, None, None] * values[None]).sum(axis=1)


def _spawning(form: WorldForm, world: World, now: year.Conditions, numbers: Array, level: Array) -> Array:
    """Each population's SSB. Its fish die at the rates of the areas that they are in."""
    output = jax.vmap(lambda own: year.spawning_output(form.stock, now.rates, year.mortality_at(now, own)))(level)
    return (numbers * mix(world.mixing, output)).sum(axis=year.CLASSES)


def begin_year(form: WorldForm, world: World, stock: Stock, now: year.Conditions, t: Any) -> tuple[Array, Array]:
    """The numbers [population, sex, class] at the start of year `t`, and the recruits among them."""
    # Recruits of age 0 must be known before the year's F is, so their parents die at last year's.
    spawners = stock.spawned[0] if form.stock.lag else _spawning(form, world, now, stock.survivors, stock.level)
    luck, bust = in_year((world.future.luck, world.future.bust), t)
    recruits = CURVES[form.stock.recruitment].recruits(spawners, world.alpha, world.beta) * luck + bust
    return year.recruit(stock.survivors, now.entry, recruits), recruits


def mature_biomass(now: year.Conditions, numbers: Array) -> Array:
    """The weight of the mature fish of both sexes in `numbers` [..., sex, class]."""
    return (numbers * jnp.broadcast_to(now.rates.maturity * now.rates.weights[STOCK_WEIGHT], numbers.shape)).sum(
        axis=year.CLASSES
    )


def end_year(
    form: WorldForm, world: World, stock: Stock, now: year.Conditions, numbers: Array, level: Array
) -> tuple[Stock, Array]:
    """The stock after a year of fishing at `level` [area], and each population's biomass in that year."""
    ssb = _spawning(form, world, now, numbers, level)
    surviving = mix(world.mixing, jax.vmap(lambda own: survival(year.mortality_at(now, own), now.rates.m))(level))
    spawned = jnp.concatenate([stock.spawned[1:], ssb[None]])
    following = Stock(year.step(numbers, surviving, now.transition), spawned, level)
    return following, mature_biomass(now, numbers) if form.mature_biomass else ssb
