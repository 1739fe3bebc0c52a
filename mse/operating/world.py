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

    stock: Structure
    years: int
    populations: int
    curve: str
    lag: int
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

    rates: Rates  # with `f` for one unit of F
    dead: Array  # [year, sex, class]
    harvest: Array  # [year, sex, class]
    luck: Array  # [year, population], the multiplier of the stock-recruit curve; 0 in a bust
    bust: Array  # [year, population], the recruits of a bust; 0 otherwise
    pulse: Any  # [year], the multiplier of M if biomass is low; None without pulses


class Stock(NamedTuple):
    """The populations between two years."""

    survivors: Array  # [population, sex, class]
    spawned: Array  # [lag, population], the SSB of the latest years, oldest first
    f: Array  # [area], last year's


class World(NamedTuple):
    """A replicate. Each population has a home area, which shares its position and its name."""

    future: Future
    lasting: Lasting
    start: Stock
    alpha: Array  # [population]
    beta: Array  # [population]
    mixing: Array  # [population, area], where each population spends the fishing season
    pulse_below: Any
    last_catch: Array  # [area]
    unfished: Array  # [population]
    msy: Array  # [population]
    f_msy: Array  # [population]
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
    return year.Conditions(rates, world.lasting.transition, world.lasting.entry, now.dead, now.harvest, 0.0)


def mix(shares: Array, values: Array) -> Array:
    """Sum `values` [j, sex, class] with the weights `shares` [i, j]."""
    return values if len(shares) == 1 else (shares[:, :, None, None] * values[None]).sum(axis=1)


def _spawning(form: WorldForm, world: World, now: year.Conditions, numbers: Array, f: Array) -> Array:
    """Each population's SSB. Its fish die at the rates of the areas that they are in."""
    output = jax.vmap(lambda level: year.spawning_output(form.stock, now.rates, level * now.dead))(f)
    return (numbers * mix(world.mixing, output)).sum(axis=year.CLASSES)


def begin_year(form: WorldForm, world: World, stock: Stock, now: year.Conditions, t: Any) -> tuple[Array, Array]:
    """The numbers [population, sex, class] at the start of year `t`, and the recruits among them."""
    # Recruits of age 0 must be known before the year's F is, so their parents die at last year's.
    spawners = stock.spawned[0] if form.lag else _spawning(form, world, now, stock.survivors, stock.f)
    luck, bust = in_year((world.future.luck, world.future.bust), t)
    recruits = CURVES[form.curve].recruits(spawners, world.alpha, world.beta) * luck + bust
    return year.recruit(stock.survivors, now.entry, recruits), recruits


def mature_biomass(now: year.Conditions, numbers: Array) -> Array:
    """The weight of the mature fish of both sexes in `numbers` [..., sex, class]."""
    return (numbers * jnp.broadcast_to(now.rates.maturity * now.rates.weights[STOCK_WEIGHT], numbers.shape)).sum(
        axis=year.CLASSES
    )


def end_year(
    form: WorldForm, world: World, stock: Stock, now: year.Conditions, numbers: Array, f: Array
) -> tuple[Stock, Array]:
    """The stock after a year at `f` [area], and each population's biomass in that year."""
    ssb = _spawning(form, world, now, numbers, f)
    surviving = mix(world.mixing, survival(f[:, None, None] * now.dead[None], now.rates.m[None]))
    following = Stock(year.step(numbers, surviving, now.transition), jnp.concatenate([stock.spawned[1:], ssb[None]]), f)
    return following, mature_biomass(now, numbers) if form.mature_biomass else ssb
