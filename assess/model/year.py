"""The year-step, which the likelihood, the reference points and the closed loop all use.

Numbers are [..., sex, class]. A year is: add recruits, survive, move between classes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio, take, unrolling
from assess.model.rates import Rates, fishing
from assess.model.structure import STOCK_WEIGHT, Structure
from assess.processes import mortality

CLASSES = (-2, -1)
"""The sex and class axes."""
MOST_TAKEN = 0.999
"""Of any class, by a pulse at mid-year."""


def survival(
    structure: Structure, f: Array, m: Array, f_time: Array | float = 1.0, m_time: Array | float = 1.0
) -> Array:
    """The fraction alive once these shares of the year's fishing and natural mortality have acted."""
    return mortality.survival(-jnp.log1p(-jnp.minimum(f, MOST_TAKEN)) if structure.mid_year else f, m, f_time, m_time)


def highest_f(structure: Structure, limit: ArrayLike) -> ArrayLike:
    """A `limit` on fully selected F. A pulse at mid-year cannot take more fish than there are."""
    return jnp.minimum(limit, MOST_TAKEN) if structure.mid_year else limit


def recruit(survivors: Array, entry: Array, recruits: Array) -> Array:
    """The numbers at the start of a year."""
    return survivors + jnp.expand_dims(recruits, CLASSES) * jnp.broadcast_to(entry, survivors.shape)


def step(numbers: Array, surviving: Array, transition: Array | None) -> Array:
    """The survivors in next year's classes. With no `transition` they age, and the last class keeps its own."""
    alive = numbers * surviving
    if transition is None:
        oldest = alive[..., -2:-1] + alive[..., -1:]
        return jnp.concatenate([jnp.zeros_like(oldest), alive[..., :-2], oldest], axis=-1)
    return _grown(alive, transition).sum(axis=-2)


def _grown(alive: Array, transition: Array) -> Array:
    """The fish that go from each size class to each other, as [..., from, to]."""
    return alive[..., None] * jnp.broadcast_to(transition, (*alive.shape, alive.shape[-1]))


def equilibrium(surviving: Array, transition: Array | None, entry: Array) -> Array:
    """The numbers [sex, class] that one recruit a year sustains: the fixed point of the year-step."""
    n_sexes, n_classes = surviving.shape
    one_fish = jnp.asarray(np.broadcast_to(np.eye(n_classes)[:, None, :], (n_classes, n_sexes, n_classes)))
    if transition is None:
        moves = step(one_fish, surviving[None], None)
    else:
        moves = _grown(surviving, transition).swapaxes(0, 1)

    # No fish moves to an earlier class, so the classes can be solved in order.
    def solve_class(arrivals: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        here, onward = own
        numbers = (arrivals * here).sum(axis=1) / (1 - (onward * here).sum(axis=1))
        return arrivals + numbers[:, None] * onward, numbers

    return lax.scan(solve_class, jnp.broadcast_to(entry, surviving.shape), (one_fish, moves), unroll=unrolling())[1].T


def spawning_output(structure: Structure, rates: Rates, f: Array) -> Array:
    """Spawning biomass for each fish at the start of the year, under fishing mortality `f`."""
    alive = survival(structure, f, rates.m, f_elapsed(structure, rates.f_before_spawning), rates.m_before_spawning)
    return alive * rates.maturity * rates.fecundity


def f_elapsed(structure: Structure, time: Array) -> Array:
    """The share of the year's fishing that has acted by `time`."""
    return (time > 0) * 1.0 if structure.pulse else time


def baranov_factor(structure: Structure, f: Array, m: Array) -> Array:
    """(1 - exp(-Z)) / Z, so that the catch is F N times this.

    For a pulse at the start of the year, Z is F alone. For one at mid-year, the factor is exp(-M / 2).
    """
    if structure.mid_year:
        return jnp.exp(-m / 2) * MOST_TAKEN / jnp.maximum(f, MOST_TAKEN)
    return mortality.exposure(f, 0.0 * m if structure.pulse else m)


def yield_rate(structure: Structure, rates: Rates, tables: tuple[int, ...]) -> Array:
    """The landing rate times weight, as [..., fleet, sex, class]."""
    return fishing(structure, rates)[1] * take(rates.weights, tables, axis=rates.weights.ndim - 3)


def mean_f(structure: Structure, f: Array, reported: Floats, weights: ArrayLike = 1.0) -> Array:
    """F as it is reported: its mean over the `reported` classes, or else its maximum."""
    if structure.f_weighting == "maximum":
        return f.max(axis=CLASSES)
    weights = jnp.broadcast_to(reported, f.shape) * weights
    return ratio((f * weights).sum(axis=CLASSES), weights.sum(axis=CLASSES))


def reported_f(structure: Structure, rates: Rates, f: Array, numbers: Array, reported: Floats) -> Array:
    """`mean_f` with the model's weighting."""
    if structure.f_weighting == "biomass":
        return mean_f(structure, f, reported, numbers * rates.weights[..., STOCK_WEIGHT, :, :])
    return mean_f(structure, f, reported, numbers if structure.f_weighting == "numbers" else 1.0)


def landings(structure: Structure, rates: Rates, f: Array, numbers: Array) -> Array:
    """The weight that each fleet lands from `numbers` under total fishing mortality `f`, as [..., fleet]."""
    exposed = jnp.expand_dims(numbers * baranov_factor(structure, f, rates.m), -3)
    return (yield_rate(structure, rates, structure.landed_weights) * exposed).sum(axis=CLASSES)


def landed_numbers(structure: Structure, rates: Rates, f: Array, numbers: Array) -> Array:
    """The number of fish that each fleet lands from `numbers` under total fishing mortality `f`, as [..., fleet]."""
    exposed = jnp.expand_dims(numbers * baranov_factor(structure, f, rates.m), -3)
    return (fishing(structure, rates)[1] * exposed).sum(axis=CLASSES)


class ByFleet(NamedTuple):
    """Each is [..., fleet]."""

    f: Array
    """Its part of the reported F."""
    landings: Array
    discards: Array
    """The weight of those that die."""


def by_fleet(structure: Structure, rates: Rates, f: Array, numbers: Array, reported: Floats) -> ByFleet:
    """What each fleet does to `numbers` under total fishing mortality `f`."""
    _, landed, dead = fishing(structure, rates)
    exposed = jnp.expand_dims(numbers * baranov_factor(structure, f, rates.m), -3)
    weights = take(rates.weights, structure.discard_weights, axis=rates.weights.ndim - 3)
    own = [jnp.broadcast_to(dead[..., g, :, :], numbers.shape) for g in range(structure.n_fleets)]
    return ByFleet(
        jnp.stack([reported_f(structure, rates, one, numbers, reported) for one in own], axis=-1),
        landings(structure, rates, f, numbers),
        ((dead - landed) * weights * exposed).sum(axis=CLASSES),
    )


class Conditions(NamedTuple):
    """One year's biology and pattern of fishing, for asking what a level of fishing would do.

    A level moves the directed fleets together, and is their part of the F that `mean_f` gives.
    """

    rates: Rates  # of one year, with `f` for the directed fleets at a level of 1
    dead: Array  # [sex, class], fishing mortality at a level of 1
    harvest: Array  # [sex, class], landing rate times weight at a level of 1
    reported: Floats  # [class], 1 for the classes that `mean_f` covers
    held: Array | float = 0.0  # [fleet, sex, 1], the `f` of the undirected fleets
    background: Array | float = 0.0  # [sex, class], the fishing mortality that they cause


def conditions(structure: Structure, rates: Rates, reported: Floats) -> Conditions:
    """The conditions of a year whose `rates` have no year axis. Directed fleets keep their shares of F."""

    def dead_at(f: Array) -> Array:
        return jnp.broadcast_to(fishing(structure, rates._replace(f=f))[2].sum(axis=0), rates.m.shape)

    directed = np.array(structure.directed)[:, None, None]
    # Where no directed fleet has ever fished, they share equally.
    shares = jnp.where(jnp.sum(rates.f * directed) > 0, rates.f, 1.0) * directed
    unit = rates._replace(f=ratio(shares, mean_f(structure, dead_at(shares), reported)))
    harvest = yield_rate(structure, unit, structure.landed_weights).sum(axis=0)
    now = Conditions(unit, dead_at(unit.f), harvest, reported)
    held = rates.f * ~directed
    return now if directed.all() else now._replace(held=held, background=dead_at(held))


def unfished(year: Conditions) -> Conditions:
    """The same year with the undirected fleets stopped too."""
    return year._replace(held=0.0, background=0.0)


def mortality_at(year: Conditions, level: ArrayLike) -> Array:
    """Fishing mortality [sex, class] at a level of fishing."""
    return year.dead * level + year.background


def f_of(structure: Structure, year: Conditions, level: ArrayLike) -> Array:
    """The `mean_f` of all fleets at a level of fishing."""
    return (
        jnp.asarray(level) if all(structure.directed) else mean_f(structure, mortality_at(year, level), year.reported)
    )


def level_of(structure: Structure, year: Conditions, f: ArrayLike) -> Array:
    """The level at which `mean_f` of all fleets is `f`; or 0, if the undirected fleets alone exceed that."""
    if all(structure.directed):
        return jnp.asarray(f)
    background = jnp.broadcast_to(year.background, year.dead.shape)
    if structure.f_weighting != "maximum":
        return jnp.maximum(f - mean_f(structure, background, year.reported), 0.0)
    return jnp.maximum(jnp.where(year.dead > 1e-12, ratio(f - background, year.dead), jnp.inf).min(), 0.0)


def directed_level(structure: Structure, rates: Rates, reported: Floats) -> Array:
    """The level at which the directed fleets fished in a year whose `rates` have no year axis."""
    dead = (fishing(structure, rates)[2] * np.array(structure.directed)[:, None, None]).sum(axis=0)
    return mean_f(structure, jnp.broadcast_to(dead, rates.m.shape), reported)


def yield_at(structure: Structure, year: Conditions, numbers: Array, level: ArrayLike) -> Array:
    """The weight that the directed fleets land from `numbers` [sex, class] at a level of fishing."""
    return jnp.sum(year.harvest * numbers * baranov_factor(structure, mortality_at(year, level), year.rates.m)) * level


def spawning_at(structure: Structure, year: Conditions, numbers: Array, level: ArrayLike) -> Array:
    """The spawning biomass from `numbers` [sex, class] at a level of fishing."""
    return jnp.sum(numbers * spawning_output(structure, year.rates, mortality_at(year, level)))


def spawners(structure: Structure, earlier: Array, survivors: Array, output: Array) -> Array:
    """The SSB that a year's recruits come from.

    With a lag it is the first of the `earlier` years' [lag, ...]. With none it is that of the year's own
    `survivors`, each with this spawning `output`, since recruits are not their own parents.
    """
    return earlier[0] if structure.lag else (survivors * output).sum(axis=CLASSES)


def latest_ssb(structure: Structure, ssb: Array, last: ArrayLike) -> Array:
    """The `earlier` SSBs of `spawners`, up to position `last` of a history. Its first year stands for those before."""
    return ssb[jnp.maximum(last + np.arange(1 - max(structure.lag, 1), 1), 0)]


class PerRecruit(NamedTuple):
    """What one recruit a year sustains."""

    numbers: Array  # [sex, class]
    ssb: Array
    parents: Array
    """The part of `ssb` that the stock-recruit curve is given. With no lag, recruits do not spawn themselves."""


def per_recruit(structure: Structure, rates: Rates, f: Array) -> PerRecruit:
    """The equilibrium under one year's `rates` and fishing mortality `f` [sex, class]."""
    numbers = equilibrium(survival(structure, f, rates.m), rates.transition, rates.entry)
    output, unborn = spawning_output(structure, rates, f), rates.entry * (structure.lag == 0)
    return PerRecruit(numbers, jnp.sum(numbers * output), jnp.sum((numbers - unborn) * output))


def per_recruit_at(structure: Structure, year: Conditions, level: ArrayLike) -> PerRecruit:
    """The equilibrium at a level of fishing."""
    return per_recruit(structure, year.rates, mortality_at(year, level))
