"""One replicate of an operating model, and how its populations pass a year."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.rules.harvest_control import TrueReferencePoints
from assess.advice.rules.view import mature_biomass
from assess.backend.arrays import Floats, in_year
from assess.backend.pytrees import Static, part
from assess.model import year
from assess.model.rates import Rates
from assess.model.structure import Structure
from assess.processes.recruitment import Curve


@dataclass(frozen=True)
class WorldForm:
    """What is static about a scenario."""

    stock: Structure
    """The stock in the future, with the scenario's lag and directed fleets."""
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


class Future(NamedTuple):
    """What each year holds, whatever managers do. The first axis is the year, or has length 1."""

    rates: Rates  # with `f` for the directed fleets at a level of 1
    dead: Array  # [year, sex, class]
    harvest: Array  # [year, sex, class]
    undirected: tuple[Array, ...]  # `held` and `background` of `year.Conditions`, if any fleet is undirected
    recruitment_multiplier: Array  # [year, population], on the stock-recruit curve; 0 in a bust
    bust: Array  # [year, population], the recruits of a bust; 0 otherwise
    pulse: Array | None  # [year], the multiplier of M if biomass is low; None without pulses
    survival: Array | None  # [year, population, sex, class], the multiplier of survivors; None without such errors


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
    undrawn: Array
    """Whether it has the estimates, because no draw of the parameters would do."""
    spawning_range: Array  # [2], for all populations: see `equilibrium.spawning_range`


class History(NamedTuple):
    """The years before the projection."""

    rates: Rates
    numbers: Array
    ssb: Array
    landings: Array
    """Those of the directed fleets."""


@part
class World:
    """A replicate. Each population has a home area, which shares its position and its name."""

    form: Static[WorldForm]
    future: Future
    start: Stock
    curve: Curve  # by population
    mixing: Floats  # [population, area], where each population spends the fishing season
    pulse_below: Floats | float
    reported: Floats  # [class], 1 for the classes that F describes
    last_catch: Array  # [area], or 0 after a closed year
    benchmarks: Benchmarks
    assessment_shocks: Array  # [year, area]
    implementation_shocks: Array  # [year, area]
    key: Array
    history: History | None


def true_reference_points(world: World, area: ArrayLike) -> TrueReferencePoints:
    """The true reference points of the population whose home is this area."""
    return TrueReferencePoints(*(getattr(world.benchmarks, name)[area] for name in TrueReferencePoints._fields))


def conditions_in(world: World, stock: Stock, t: ArrayLike) -> year.Conditions:
    """The true conditions of year `t`."""
    now = in_year(world.future, t)
    rates = now.rates
    if now.pulse is not None:
        rates = rates._replace(m=rates.m * jnp.where(stock.spawned[-1].sum() < world.pulse_below, now.pulse, 1.0))
    return year.Conditions(rates, now.dead, now.harvest, world.reported, *now.undirected)


def mix(shares: Floats, values: Array) -> Array:
    """Sum `values` [j, sex, class] with the weights `shares` [i, j]."""
    return values if len(shares) == 1 else (values[None] * shares[:, :, None, None]).sum(axis=1)


def _spawning_output(world: World, now: year.Conditions, level: Array) -> Array:
    """Of each population's fish, which die at the rates of the areas that they are in."""
    by_area = jax.vmap(lambda own: year.spawning_output(world.form.stock, now.rates, year.mortality_at(now, own)))
    return mix(world.mixing, by_area(level))


def begin_year(world: World, stock: Stock, now: year.Conditions, t: ArrayLike) -> tuple[Array, Array]:
    """The numbers [population, sex, class] at the start of year `t`, and the recruits among them."""
    survivors = stock.survivors if world.future.survival is None else stock.survivors * world.future.survival[t]
    # Recruits of age 0 must be known before the year's F is, so their parents die at last year's.
    spawners = year.spawners(world.form.stock, stock.spawned, survivors, _spawning_output(world, now, stock.level))
    recruitment_multiplier, bust = in_year((world.future.recruitment_multiplier, world.future.bust), t)
    recruits = world.curve.recruits(spawners) * recruitment_multiplier + bust
    return year.recruit(survivors, now.rates.entry, recruits), recruits


def end_year(world: World, stock: Stock, now: year.Conditions, numbers: Array, level: Array) -> tuple[Stock, Array]:
    """The stock after a year of fishing at `level` [area], and each population's biomass in that year."""
    ssb = (numbers * _spawning_output(world, now, level)).sum(axis=year.CLASSES)
    surviving = mix(
        world.mixing,
        jax.vmap(lambda own: year.survival(world.form.stock, year.mortality_at(now, own), now.rates.m))(level),
    )
    spawned = jnp.concatenate([stock.spawned[1:], ssb[None]])
    following = Stock(year.step(numbers, surviving, now.rates.transition), spawned, level)
    return following, mature_biomass(now, numbers) if world.form.mature_biomass else ssb
