"""What the fleets took in a year, and its fishing mortality as it is reported (Fbar, or the fully selected F)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio, take
from assess.dynamics.catch_equation import over_year
from assess.dynamics.flows import Flows
from assess.dynamics.partition import CLASSES
from assess.dynamics.structure import Structure
from assess.model.by_group import all_fleets_by_season, by_season, exposed_to_fleets, stock_weights
from assess.model.rates import Rates, fishing


class ByFleet(NamedTuple):
    """What each fleet did in a year. Each is [..., fleet]."""

    f: Array
    """Its part of the reported F."""
    landings: Array
    discards: Array
    """The weight of the discards that die."""


def weight_tables(rates: Rates, tables: tuple[int, ...]) -> Array:
    """Return the weights at age with these positions among the model's tables, as [..., table, sex, class]."""
    return take(rates.weights, tables, axis=rates.weights.ndim - 3)


def catch_weights(structure: Structure, rates: Rates, with_discards: bool = False) -> Array:
    """Return each fleet's rate of landing times weight [..., fleet, sex, class], with its dead discards' if asked."""
    _, landed, dead = fishing(structure, rates)
    weight = landed * weight_tables(rates, structure.landed_weights)
    return weight + _discarded_weight(structure, rates, landed, dead) if with_discards else weight


def _discarded_weight(structure: Structure, rates: Rates, landed: Array, dead: Array) -> Array:
    """Return each fleet's rate of dead discarding times weight, from its rates of landing and of death."""
    weight = weight_tables(rates, structure.discard_weights)
    if not any(structure.split_after_fit):
        return (dead - landed) * weight
    is_split = np.reshape(structure.split_after_fit, (1,) * (weight.ndim - 3) + (-1, 1, 1))
    return dead * weight - landed * jnp.where(is_split, weight_tables(rates, structure.landed_weights), weight)


def _fishing_in(structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, Array, Array]:
    """Return the rates of capture, landing and death of `fishing`, at the F that acted in the `flows`."""
    return fishing(structure, rates._replace(f=flows.mortality.fleet_f))


def landings(structure: Structure, rates: Rates, flows: Flows) -> Array:
    """Return the weight that each fleet landed, as [..., fleet]."""
    landed = catch_weights(structure, rates._replace(f=flows.mortality.fleet_f))
    return (landed * exposed_to_fleets(structure, rates, flows)).sum(axis=CLASSES)


def landed_numbers(structure: Structure, rates: Rates, flows: Flows) -> Array:
    """Return the number of fish that each fleet landed, as [..., fleet]."""
    return (_fishing_in(structure, rates, flows)[1] * exposed_to_fleets(structure, rates, flows)).sum(axis=CLASSES)


def dead_numbers(structure: Structure, rates: Rates, flows: Flows) -> Array:
    """Return the number of fish that each fleet killed, as [..., fleet]."""
    return (_fishing_in(structure, rates, flows)[2] * exposed_to_fleets(structure, rates, flows)).sum(axis=CLASSES)


def landed_f(structure: Structure, rates: Rates, flows: Flows, reported: Floats) -> Array:
    """Return the part of the reported F that is landed."""
    f = over_year(all_fleets_by_season(structure, rates, _fishing_in(structure, rates, flows)[1]))
    return reported_f(structure, rates, jnp.broadcast_to(f, flows.numbers.shape), flows.numbers, reported)


def directed_total(structure: Structure, by_fleet: Array) -> Array:
    """Sum amounts [..., fleet] over the directed fleets."""
    return by_fleet @ np.array(structure.directed, dtype=float)


def mean_f(structure: Structure, f: Array, reported: Floats, weights: ArrayLike = 1.0) -> Array:
    """Return Fbar, the mean of `f` [..., group, class] over the `reported` classes; or its maximum, if none are set."""
    if structure.f_weighting == "maximum":
        return f.max(axis=CLASSES)
    weights = jnp.broadcast_to(reported, f.shape) * weights
    return ratio((f * weights).sum(axis=CLASSES), weights.sum(axis=CLASSES))


def reported_f(structure: Structure, rates: Rates, f: Array, numbers: Array, reported: Floats) -> Array:
    """Return `mean_f`, weighted by the `numbers` or by their biomass if the model asks for that."""
    if structure.f_weighting == "biomass":
        return mean_f(structure, f, reported, numbers * stock_weights(structure, rates))
    return mean_f(structure, f, reported, numbers if structure.f_weighting == "numbers" else 1.0)


def by_fleet(structure: Structure, rates: Rates, flows: Flows, reported: Floats) -> ByFleet:
    """Return each fleet's part of the reported F, its landings and its dead discards."""
    _, landed, dead = _fishing_in(structure, rates, flows)
    discarded = _discarded_weight(structure, rates, landed, dead)
    f_at_age, numbers = over_year(by_season(structure, rates, dead)), flows.numbers
    each_f = [jnp.broadcast_to(f_at_age[..., fleet, :, :], numbers.shape) for fleet in range(structure.n_fleets)]
    return ByFleet(
        f=jnp.stack([reported_f(structure, rates, f, numbers, reported) for f in each_f], axis=-1),
        landings=landings(structure, rates, flows),
        discards=(discarded * exposed_to_fleets(structure, rates, flows)).sum(axis=CLASSES),
    )
