"""Several populations that mix among management areas, expressed as groups and a movement for `advance`.

The mixed stock has a copy of the stock's own groups for each population in each management area, in that order.
Each population has a home area, which shares its position and its name. Its recruits enter there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.dynamics.advance import Transitions
from assess.dynamics.calendar import Move
from assess.dynamics.catch_equation import Mortality
from assess.dynamics.flows import Flows
from assess.dynamics.partition import Partition
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.fishery.pattern import FishingPattern


def mixing_matrix(given: float | list[float] | list[list[float]], n: int) -> np.ndarray:
    """Return [population, area] from a full matrix, or from the shares that leave home and spread evenly."""
    if isinstance(given, list) and given and isinstance(given[0], list):
        if [np.size(row) for row in given] != [n] * n or not np.allclose(np.sum(given, axis=1), 1):
            raise InputError(f"mixing: a matrix needs {n} rows of {n}, each summing to 1.")
        return np.array(given) / np.sum(given, axis=1, keepdims=True)
    if np.size(given) not in (1, n) or (n == 1 and np.any(given)):
        raise InputError("mixing: name several `populations`, and give one share, or one for each.")
    leaving = np.broadcast_to(given, n)[:, None]
    return np.where(np.eye(n) > 0, 1 - leaving, leaving / max(n - 1, 1))


def mixed_structure(stock: Structure, populations: int) -> Structure:
    """Return the structure of so many mixing populations. They move to their fishing grounds as each year opens."""
    if populations == 1:
        return stock
    calendar, areas_in_each = stock.calendar, stock.partition.count("area")
    groups = tuple(
        group._replace(origin=origin, area=area * areas_in_each + group.area)
        for origin in range(populations)
        for area in range(populations)
        for group in stock.partition.groups
    )
    # The stock's own movements keep their matrices, and the mixing is the last.
    return replace(stock, partition=Partition(groups), calendar=calendar.with_opening((*calendar.opening, Move(-1))))


def mixed_transitions(stock: Structure, transitions: Transitions, mixing: Floats) -> Transitions:
    """Extend a stock's `transitions` to all populations, which are shared among the areas by `mixing`.

    Where a fish goes does not depend on where it spent last year, as if it had gone home to spawn.
    """
    populations, n_groups = len(mixing), len(stock.partition.groups)
    if populations == 1:
        return transitions
    assert transitions.restaging is None, "A scenario's populations take no stock with stages."
    growth, entry = transitions.growth, jnp.broadcast_to(transitions.entry, (n_groups, transitions.entry.shape[-1]))
    within_areas = (jnp.kron(np.eye(populations)[None, :, :, None], shares) for shares in transitions.movement)
    from_any_area = jnp.repeat(mixing[:, None, :, None], populations, axis=1)
    return Transitions(
        entry=at_home(jnp.repeat(entry[None], populations, axis=0)),
        growth=growth if growth is None or len(growth) == 1 else jnp.tile(growth, (populations**2, 1, 1)),
        movement=(*within_areas, jnp.kron(from_any_area, np.eye(n_groups)[None, :, :, None])),
    )


def at_home(by_population: Array) -> Array:
    """Place fish [population, group, class] in their home areas, among the groups of the mixed stock."""
    homes = np.eye(len(by_population))[:, :, None, None]
    return (by_population[:, None] * homes).reshape(-1, by_population.shape[-1])


def in_every_area(by_population: Array) -> Array:
    """Give values [population, group, class] to those groups of the mixed stock in all areas."""
    return jnp.repeat(by_population, len(by_population), axis=0).reshape(-1, by_population.shape[-1])


def in_areas(fish: Array, populations: int) -> Array:
    """Sum the `fish` of the mixed stock over their populations, to give [area, group, class]."""
    return fish.reshape(populations, populations, -1, fish.shape[-1]).sum(axis=0)


def in_populations(fish: Array, populations: int) -> Array:
    """Sum the `fish` of the mixed stock over the management areas, to give [population, group, class]."""
    return fish.reshape(populations, populations, -1, fish.shape[-1]).sum(axis=1)


def _regrouped(mortality: Mortality, regroup: Callable[[Array], Array]) -> Mortality:
    """Apply `regroup` to each array of a mortality that goes by group."""
    return Mortality(mortality.fleet_f, *jax.tree.map(regroup, mortality[1:]))


class FisheryByArea(NamedTuple):
    """The `Fishery` of a mixed stock. Each management area has the same pattern, and an F multiplier of its own."""

    pattern: FishingPattern
    areas: int

    def mortality(self, f_multiplier: Array) -> Mortality:
        """Return the mortality of the mixed stock's groups. Only `fleet_f` keeps the area as an axis of its own."""
        return self.mixed(jax.vmap(self.pattern.mortality)(f_multiplier))

    def mixed(self, by_area: Mortality) -> Mortality:
        """Give each area's mortality to the groups of every population that are there."""
        shape = self.areas, self.areas, *self.pattern.f_at_age[0].shape

        def for_every_population(rates: Array) -> Array:
            return jnp.broadcast_to(rates, shape).reshape(-1, shape[-1])

        return _regrouped(by_area, for_every_population)

    def flows_by_area(self, flows: Flows) -> Flows:
        """Return the mixed stock's `flows` as each management area sees them, with the area as a first axis."""

        def of_first_population(rates: Array) -> Array:
            return rates.reshape(self.areas, self.areas, -1, rates.shape[-1])[0]

        return Flows(
            carried_over=in_areas(flows.carried_over, self.areas),
            numbers=in_areas(flows.numbers, self.areas),
            season_numbers=tuple(in_areas(numbers, self.areas) for numbers in flows.season_numbers),
            mortality=_regrouped(flows.mortality, of_first_population),
            spawning=in_areas(flows.spawning, self.areas),
            ssb=flows.ssb.reshape(self.areas, -1),  # these three are of the populations whose home the area is
            parents=flows.parents.reshape(self.areas, -1),
            recruits=flows.recruits.reshape(self.areas, -1),
            survivors=in_areas(flows.survivors, self.areas),
        )

    def catch_per_f(self, flows: Flows) -> Array:
        """Return the directed fleets' landings in each area, for each unit of its F multiplier."""
        return jax.vmap(self.pattern.catch_per_f)(self.flows_by_area(flows))
