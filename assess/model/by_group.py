"""The bridge between a model's rates, which go by morph and year, and `advance`, which goes by group and season."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, map_years
from assess.dynamics import equilibrium
from assess.dynamics.advance import Transitions, advance
from assess.dynamics.catch_equation import Biology, BySeason, Mortality, mortality_under, over_year
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.partition import CLASSES, Label
from assess.dynamics.structure import STOCK_WEIGHT, Structure
from assess.model.rates import Rates, fishing


def biology_of(structure: Structure, rates: Rates) -> Biology:
    """Give each group the natural mortality and the spawning of its morph."""
    by_sex = rates.m, rates.maturity * rates.fecundity, rates.f_before_spawning, rates.m_before_spawning
    spread, m_shares = partial(structure.partition.spread, "morph"), rates.seasons_and_areas.m_shares
    return Biology._make([*map(spread, by_sex), None if m_shares is None else spread(m_shares)])


def m_at_spawning(structure: Structure, rates: Rates) -> Array:
    """Return the yearly rate of natural mortality in the spawning season, as [..., morph, class]."""
    if (shares := rates.seasons_and_areas.m_shares) is None:
        return rates.m
    season, _ = structure.calendar.spawning
    return rates.m * shares[..., season, :, :] / structure.calendar.seasons[season].duration


def transitions_of(structure: Structure, rates: Rates) -> Transitions:
    """Return where the recruits enter, and how each group grows and moves."""
    yearly, steady = rates.seasons_and_areas.movement, rates.seasons_and_areas.steady_movement
    growth, restaging = _growth_by_group(structure, rates)
    return Transitions(
        entry=shared_among_groups(structure, rates, rates.entry),
        growth=growth,
        restaging=restaging,
        movement=tuple(jnp.expand_dims(shares, -4) for shares in yearly),
        steady_movement=None if steady is None else tuple(jnp.expand_dims(shares, -4) for shares in steady),
        population_shares=rates.seasons_and_areas.population_shares,
    )


def _growth_by_group(structure: Structure, rates: Rates) -> tuple[Array | None, Array | None]:
    """Return the shares [..., group, from, to] that keep their stage as they grow, and any that change it.

    Those that moult have new shells, and the rest old ones. The immature that moult may mature.
    """
    partition = structure.partition
    moulting, maturing = rates.seasons_and_areas.moulting, rates.seasons_and_areas.maturing
    growth = None if rates.transition is None else partition.spread("sex", rates.transition, axis=-3)
    if growth is None or moulting is None or structure.staging is None:
        return growth, None
    leading = tuple(range(growth.ndim - 3))
    unchanged = np.expand_dims(np.eye(growth.shape[-1])[None], leading)
    is_first = np.expand_dims(np.equal(partition.labels("stage"), 0)[:, None, None], leading)
    skipping = (1 - partition.spread("sex", moulting))[..., None] * unchanged
    moulted = growth - skipping
    if maturing is None:
        return jnp.where(is_first, moulted, skipping), jnp.where(is_first, skipping, moulted)
    matured = is_first * moulted * partition.spread("sex", maturing)[..., None, :]
    of_mature = unchanged if structure.staging == "terminal moult" else growth
    return jnp.where(is_first, growth - matured, of_mature), matured


def mortality_of(structure: Structure, rates: Rates) -> Mortality:
    """Return the mortality of each season and group when the fleets fish at the F that `rates` hold."""
    f = all_fleets_by_season(structure, rates, fishing(structure, rates)[2])
    return mortality_under(structure.calendar, biology_of(structure, rates), rates.f, f)


def per_recruit(structure: Structure, rates: Rates) -> Flows:
    """Return the equilibrium that one recruit a year sustains under the `rates` of one year."""
    return equilibrium.per_recruit(structure, transitions_of(structure, rates), mortality_of(structure, rates))


def unfished_per_recruit(structure: Structure, rates: Rates) -> Flows:
    """Return the equilibrium that one recruit a year sustains with no fishing, under the biology of one year."""
    no_f = (jnp.zeros((1, 1)),) * len(structure.calendar.seasons)
    mortality = mortality_under(structure.calendar, biology_of(structure, rates), jnp.zeros_like(rates.f), no_f)
    return equilibrium.per_recruit(structure, transitions_of(structure, rates), mortality)


def flows_of_years(
    structure: Structure, rates: Rates, mortality: Mortality, carried_over: Array, recruits: Array
) -> Flows:
    """Advance all years side by side, each from the fish `carried_over` into it and its own `recruits`.

    Those are [year], or [year, population].
    """
    transitions = transitions_of(structure, rates)

    def one_year(numbers: Array, transitions: Transitions, mortality: Mortality, recruits: Array) -> Flows:
        return advance(structure, StockState(numbers), transitions, GivenF(mortality), recruits.reshape(-1))[1]

    return map_years(one_year, carried_over, transitions, mortality, recruits)._replace(mortality=mortality)


def shared_among_groups(structure: Structure, rates: Rates, fish: Array) -> Array:
    """Share `fish` [..., sex or morph, class] among the groups of each sex, in the proportions of the recruits."""
    partition, shares = structure.partition, rates.seasons_and_areas.recruit_shares
    if partition.is_only_by("sex"):
        return fish
    sexes = partition.labels("sex")
    evenly = np.expand_dims(1 / np.bincount(sexes)[sexes], tuple(range(fish.ndim - 2)))
    by: Label = "sex" if fish.shape[-2] == structure.n_sexes else "morph"
    return partition.spread(by, fish) * (evenly if shares is None else shares)[..., None]


def in_reach_of_gears(structure: Structure, rates: Rates) -> Array | None:
    """Return 1 for the groups in each gear's areas, as [..., gear, group, 1]; or None if all gears reach all."""
    areas = rates.seasons_and_areas.gear_areas
    return None if areas is None else structure.partition.spread("area", areas[..., None])


def _fleet_shares(structure: Structure, rates: Rates) -> list[Floats | float]:
    """Return for each season the share of each fleet's yearly F that a group meets, as [..., fleet, group, 1]."""
    given, reach = rates.seasons_and_areas.f_shares, in_reach_of_gears(structure, rates)
    shares: list[Floats | float] = [
        season.duration if given is None else given[..., position, None, None]
        for position, season in enumerate(structure.calendar.seasons)
    ]
    return shares if reach is None else [share * reach[..., : structure.n_fleets, :, :] for share in shares]


def by_season(structure: Structure, rates: Rates, yearly: Array) -> BySeason:
    """Turn the fleets' `yearly` rates [..., fleet, sex, class] into each season's, as [..., fleet, group, class]."""
    by_group = structure.partition.spread("morph", yearly)
    return tuple(by_group * share for share in _fleet_shares(structure, rates))


def all_fleets_by_season(structure: Structure, rates: Rates, yearly: Array) -> BySeason:
    """Turn the fleets' `yearly` rates [..., fleet, sex, class] into each season's sum, as [..., group, class]."""
    return tuple(fleets.sum(axis=-3) for fleets in by_season(structure, rates, yearly))


def exposed_to_fleets(structure: Structure, rates: Rates, flows: Flows) -> Array:
    """Return the fish [..., fleet, sex, class] that a fleet's yearly rate of capture multiplies to give its catch.

    They are N (1 - exp(-Z)) / Z, summed over the seasons and areas in which it fishes. One fleet may stand for all.
    """
    seasons = zip(flows.exposed(structure.calendar), _fleet_shares(structure, rates))
    return structure.partition.total_by(
        "morph", over_year(jnp.expand_dims(fish, -3) * share for fish, share in seasons)
    )


def stock_weights(structure: Structure, rates: Rates) -> Array:
    """Return the weight of a fish in the stock, as [..., group, class]."""
    return structure.partition.spread("morph", rates.weights[..., STOCK_WEIGHT, :, :])


def mature_biomass(structure: Structure, rates: Rates, numbers: Array) -> Array:
    """Return each population's weight of mature fish of both sexes, from `numbers` [..., group, class]."""
    mature_weight = structure.partition.spread("morph", rates.maturity) * stock_weights(structure, rates)
    return structure.partition.population_totals(numbers * mature_weight)


def total_biomass(structure: Structure, rates: Rates, numbers: Array) -> Array:
    """Return the weight of all the fish in `numbers` [..., group, class]."""
    return (numbers * stock_weights(structure, rates)).sum(axis=CLASSES)
