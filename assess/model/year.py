"""The year-step, which the likelihood, the reference points and the closed loop all use.

Numbers are [..., sex, class]. A year is: add recruits, survive, move between classes.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import ratio, take
from assess.model.rates import Lasting, Rates, fishing
from assess.model.structure import STOCK_WEIGHT, Structure
from assess.processes.mortality import exposure, survival

CLASSES = (-2, -1)
"""The sex and class axes."""


def recruit(survivors: Array, entry: Array, recruits: Array) -> Array:
    """The numbers at the start of a year."""
    return survivors + jnp.expand_dims(recruits, CLASSES) * jnp.broadcast_to(entry, survivors.shape)


def step(numbers: Array, surviving: Array, transition: Array | None) -> Array:
    """The survivors in next year's classes. With no `transition` they age, and the last class keeps its own."""
    alive = numbers * surviving
    if transition is None:
        oldest = alive[..., -2:-1] + alive[..., -1:]
        return jnp.concatenate([jnp.zeros_like(oldest), alive[..., :-2], oldest], axis=-1)
    return (alive[..., None] * jnp.broadcast_to(transition, (*alive.shape, alive.shape[-1]))).sum(axis=-2)


def equilibrium(surviving: Array, transition: Array | None, entry: Array) -> Array:
    """The numbers [sex, class] that one recruit a year sustains: the fixed point of the year-step."""
    n_sexes, n_classes = surviving.shape
    one_fish = jnp.asarray(np.broadcast_to(np.eye(n_classes)[:, None, :], (n_classes, n_sexes, n_classes)))
    moves = step(one_fish, surviving[None], transition)

    # No fish moves to an earlier class, so the classes can be solved in order.
    def settle(arrivals: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        here, onward = own
        numbers = (arrivals * here).sum(axis=1) / (1 - (onward * here).sum(axis=1))
        return arrivals + numbers[:, None] * onward, numbers

    return lax.scan(settle, jnp.broadcast_to(entry, surviving.shape), (one_fish, moves))[1].T


def spawning_output(structure: Structure, rates: Rates, f: Array) -> Array:
    """Spawning biomass for each fish at the start of the year, under fishing mortality `f`."""
    alive = survival(f, rates.m, f_elapsed(structure, rates.f_before_spawning), rates.m_before_spawning)
    return alive * rates.maturity * rates.fecundity


def f_elapsed(structure: Structure, time: Array) -> Array:
    """The share of the year's fishing that has acted by `time`."""
    return (time > 0) * 1.0 if structure.pulse else time


def catchable(structure: Structure, f: Array, m: Array) -> Array:
    """The catch for each fish at the start of the year, and each unit of fishing rate."""
    return exposure(f, 0.0 * m if structure.pulse else m)


def yield_rate(structure: Structure, rates: Rates, tables: tuple[int, ...]) -> Array:
    """The landing rate times weight, as [..., fleet, sex, class]."""
    return fishing(structure, rates)[1] * take(rates.weights, tables, axis=rates.weights.ndim - 3)


def mean_f(structure: Structure, f: Array, reported: Array, weights: Any = 1.0) -> Array:
    """F as it is reported: its mean over the `reported` classes, or else its maximum."""
    if structure.f_weighting == "maximum":
        return f.max(axis=CLASSES)
    weights = jnp.broadcast_to(reported, f.shape) * weights
    return ratio((f * weights).sum(axis=CLASSES), weights.sum(axis=CLASSES))


def reported_f(structure: Structure, rates: Rates, f: Array, numbers: Array, reported: Array) -> Array:
    """`mean_f` with the model's weighting."""
    weights = {"numbers": numbers, "biomass": numbers * rates.weights[..., STOCK_WEIGHT, :, :]}
    return mean_f(structure, f, reported, weights.get(structure.f_weighting, 1.0))


class Conditions(NamedTuple):
    """One year's biology and pattern of fishing, for asking what a level of F would do.

    F is on the unweighted scale of `mean_f`, and moves all the fleets that it covers together.
    """

    rates: Rates  # of one year, with `f` for one unit of F
    transition: Any
    entry: Array
    dead: Array  # [sex, class], fishing mortality for one unit of F
    harvest: Array  # [sex, class], landing rate times weight for one unit of F
    background: Any  # [sex, class], fishing mortality of the fleets that F does not cover


def conditions(
    structure: Structure, rates: Rates, lasting: Lasting, reported: Array, directed_only: bool = False
) -> Conditions:
    """The conditions of a year whose `rates` have no year axis. Fleets keep their shares of F."""
    covered = np.array(structure.directed if directed_only else [True] * structure.n_fleets)[:, None, None]
    background = 0.0 if covered.all() else (fishing(structure, rates)[1] * ~covered).sum(axis=0)
    # In a year without fishing, the small addition gives the fleets equal shares.
    rates = rates._replace(f=(rates.f + 1e-12) * covered)
    dead = jnp.broadcast_to(fishing(structure, rates)[2].sum(axis=0), rates.m.shape)
    level = mean_f(structure, dead, reported)
    rates = rates._replace(f=ratio(rates.f, level))
    tables = structure.yield_weights if directed_only else structure.landed_weights
    harvest = yield_rate(structure, rates, tables).sum(axis=0)
    return Conditions(rates, lasting.transition, lasting.entry, ratio(dead, level), harvest, background)


def mortality_at(year: Conditions, f: Any) -> Array:
    """Fishing mortality [sex, class] at a level of F."""
    return f * year.dead + year.background


def yield_at(structure: Structure, year: Conditions, numbers: Array, f: Any) -> Array:
    """The landed weight from `numbers` [sex, class] at a level of F."""
    return f * jnp.sum(year.harvest * numbers * catchable(structure, mortality_at(year, f), year.rates.m))


def spawning_at(structure: Structure, year: Conditions, numbers: Array, f: Any) -> Array:
    """The spawning biomass from `numbers` [sex, class] at a level of F."""
    return jnp.sum(numbers * spawning_output(structure, year.rates, mortality_at(year, f)))


def per_recruit(year: Conditions, f: Any) -> Array:
    """Equilibrium numbers [sex, class] for each recruit at a level of F."""
    return equilibrium(survival(mortality_at(year, f), year.rates.m), year.transition, year.entry)


def unfished_spawning(structure: Structure, rates: Rates, lasting: Lasting) -> Array:
    """Spawning biomass for each recruit with no fishing, from one year's `rates`."""
    none = jnp.zeros_like(rates.m)
    numbers = equilibrium(survival(none, rates.m), lasting.transition, lasting.entry)
    return jnp.sum(numbers * spawning_output(structure, rates, none))
