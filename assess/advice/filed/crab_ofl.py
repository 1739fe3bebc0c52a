"""The OFL of the year after the last catch, by the tiers of Alaska's crab plan, as GMACS works it out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points import equilibrium
from assess.advice.rules.sloping import share_of_f
from assess.backend.arrays import Floats, ratio
from assess.backend.programs import compiled
from assess.dynamics.advance import advance
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.partition import CLASSES
from assess.dynamics.structure import Structure
from assess.model.by_group import by_season, mortality_of, per_recruit, transitions_of
from assess.model.fishery.yields import by_fleet, weight_tables
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, fishing
from assess.model.state import Population

_HIGHEST_F = 1000.0
"""The highest rate of capture at which the F of a target share of unfished biomass is sought."""


class OflPlan(NamedTuple):
    """What the OFL rests on. Each of the sets of years has 1 for those that are averaged."""

    recruitment_years: Floats
    f_years: Floats
    mortality_years: Floats
    season_years: Floats
    growth_year: Floats
    selectivity_years: Floats
    last_year: Floats
    same_fishery: Floats  # [fleet, fleet], 1 for two fleets that are seasons of one fishery
    seasons: Floats  # [fleet], the season in which it fishes
    spr: float
    tier_4_f: float
    """The sum of the directed fisheries' Fs at the proxy for Fmsy; or NaN, to seek the F that leaves `spr`."""
    alpha: float
    beta: float


class Ofl(NamedTuple):
    """The reference points and the OFL. Each F is a rate of capture of males."""

    recruits: Array
    unfished: Array
    target: Array
    """The proxy for Bmsy."""
    meets_target: Array
    """Whether some F of the directed fleets leaves that biomass. In tier 4 none is sought, and it is true."""
    share: Array
    """The OFL's F over the proxy for Fmsy."""
    ssb: Array
    f_proxy: Array  # [fleet], as are the rest
    f_ofl: Array
    as_gmacs: Array
    landings_as_gmacs: Array
    dead: Array
    landings: Array


def _mean_rates(parts: Parts, stock: Population, plan: OflPlan, is_open: Array) -> Rates:
    """Return the growth year's biology, with the mean M, seasons, sizes and sexes of recruits, and fishery.

    The crab that are caught, kept and killed are averaged, and a closed year has no discard mortality.
    """
    yearly, shares = stock.rates, stock.rates.seasons_and_areas
    rates = jax.tree.map(lambda rate: mean_over(rate, plan.growth_year), yearly)
    caught, landed, dead = fishing(parts.structure, yearly._replace(f=jnp.ones((1, 1, 1, 1))))
    dead = jnp.where(is_open[..., None, None], dead, landed)
    kept = ratio(landed, caught) if yearly.retention is None else yearly.retention
    caught, kept, dead = (mean_over(rate, plan.selectivity_years) for rate in (caught, kept, dead))
    m_shares = None if shares.m_shares is None else mean_over(shares.m_shares, plan.season_years)
    return rates._replace(
        m=mean_over(yearly.m, plan.mortality_years),
        selectivity=caught,
        retention=kept,
        discard_mortality=ratio(dead - caught * kept, caught * (1 - kept)),
        entry=mean_over(yearly.entry, plan.recruitment_years * stock.recruits),
        seasons_and_areas=rates.seasons_and_areas._replace(m_shares=m_shares),
    )


def _mean_f(parts: Parts, x: Floats, males: Array, plan: OflPlan) -> Array:
    """Return each fleet's mean F [fleet, morph, 1], from the `males` F by year and fleet.

    A fishery has the F of the last season in which it fished each year, and its seasons share the mean of that.
    If no directed fleet fished in those years, all have the same F.
    """
    order = plan.same_fishery[None] * ((males > 0) * plan.seasons[None])[:, None]
    f = mean_over(jnp.take_along_axis(males, order.argmax(axis=-1), axis=1) * order.any(axis=-1), plan.f_years)
    directed = np.array(parts.structure.directed)
    f = jnp.where(directed & (f @ directed == 0), 1.0, f)
    ratios = 1.0 if parts.fleets.female_ratios is None else parts.values(x)[parts.fleets.female_ratios][:, None]
    sexes = np.array(parts.structure.partition.morphs.labels("sex"))
    return (f[:, None] * jnp.where(sexes[None] == sexes.max(), 1.0, ratios))[..., None]


def _catch_as_gmacs(structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, Array]:
    """Return each fleet's dead catch and landings, with capture in Baranov's Z in place of death by fishing."""
    caught, landed, dead = fishing(structure, rates)
    weights = weight_tables(rates, structure.landed_weights)
    z = [f.sum(axis=0) + m + 1e-10 for f, m in zip(by_season(structure, rates, caught), flows.mortality.m)]
    exposed = [numbers * -jnp.expm1(-of_season) / of_season for numbers, of_season in zip(flows.season_numbers, z)]

    def taken(rate: Array) -> Array:
        seasons = zip(by_season(structure, rates, rate * weights), exposed)
        return jnp.stack([(of_season * fish[None]).sum(axis=CLASSES) for of_season, fish in seasons]).sum(axis=0)

    return taken(dead), taken(landed)


@compiled(0, brief=True)
def crab_ofl(parts: Parts, x: Floats, stock: Population, plan: OflPlan) -> Ofl:
    """Work out the proxies for Fmsy and Bmsy, and then the F and the catch of the sloping rule.

    In the equilibria a fleet fishes only if it did in the growth year. In the OFL's year, all do.
    """
    structure, directed = parts.structure, np.array(parts.structure.directed)
    males = jnp.broadcast_to(stock.rates.f[:, :, -1, 0], (structure.n_years, structure.n_fleets))
    rates = _mean_rates(parts, stock, plan, (males > 0) @ plan.same_fishery > 0)
    mean_f, recruits = _mean_f(parts, x, males, plan), mean_over(stock.recruits, plan.recruitment_years)
    settled_f = mean_f * (plan.growth_year @ males > 0)[:, None, None]

    def at(f: Array, multiplier: Array | float) -> Rates:
        return rates._replace(f=f * jnp.where(directed, multiplier, 1.0)[:, None, None])

    def settled_ssb(f: Array, multiplier: Array | float) -> Array:
        return recruits * per_recruit(structure, at(f, multiplier)).ssb.sum()

    def next_year(multiplier: Array) -> Flows:
        state, year = StockState(mean_over(stock.flows.survivors, plan.last_year)), at(mean_f, multiplier)
        mortality = GivenF(mortality_of(structure, year))
        return advance(structure, state, transitions_of(structure, year), mortality, recruits[None])[1]

    unfished, summed = settled_ssb(0 * mean_f, 0.0), (mean_f[:, -1, 0] / plan.same_fishery.sum(axis=1)) @ directed
    sought = equilibrium.root(lambda u: settled_ssb(settled_f, u) - plan.spr * unfished, ratio(_HIGHEST_F, summed), 45)
    is_sought = jnp.isnan(plan.tier_4_f)
    proxy = jnp.where(is_sought, sought, ratio(plan.tier_4_f, summed))
    target = jnp.where(is_sought, plan.spr * unfished, mean_over(stock.ssb, plan.recruitment_years))
    share = share_of_f(lambda z: next_year(z * proxy).ssb.sum() / target, plan.alpha, plan.beta)
    year, flows = at(mean_f, share * proxy), next_year(share * proxy)
    taken, (as_gmacs, landings_as_gmacs) = (
        by_fleet(structure, year, flows, parts.reporting.f_classes),
        _catch_as_gmacs(structure, year, flows),
    )
    return Ofl(
        recruits=recruits,
        unfished=unfished,
        target=target,
        meets_target=~is_sought | (jnp.abs(settled_ssb(settled_f, sought) / target - 1) < 1e-6),
        share=share,
        ssb=flows.ssb.sum(),
        f_proxy=at(mean_f, proxy).f[:, -1, 0],
        f_ofl=year.f[:, -1, 0],
        as_gmacs=as_gmacs,
        landings_as_gmacs=landings_as_gmacs,
        dead=taken.landings + taken.discards,
        landings=taken.landings,
    )
