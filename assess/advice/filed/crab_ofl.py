"""The OFL of the year after the last catch, by the tiers of Alaska's crab plan."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points import equilibrium
from assess.advice.rules.sloping import share_of_f
from assess.backend.arrays import Floats, ratio
from assess.dynamics.advance import advance
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.model.by_group import mortality_of, per_recruit, transitions_of
from assess.model.fishery.yields import by_fleet
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates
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
    dead: Array
    landings: Array


def crab_ofl(
    parts: Parts, stock: Population, plan: OflPlan, rates: Rates, in_equilibria: Floats
) -> tuple[Ofl, Rates, Flows]:
    """Work out the proxies for Fmsy and Bmsy, and then the F and the catch of the sloping rule, under these `rates`.

    Only the fleets that are marked `in_equilibria` fish in those. In the OFL's year, whose rates and flows are also
    returned, all do.
    """
    structure, directed = parts.structure, np.array(parts.structure.directed)
    mean_f, recruits = rates.f, mean_over(stock.recruits, plan.recruitment_years)
    settled_f = mean_f * in_equilibria[:, None, None]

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
    taken = by_fleet(structure, year, flows, parts.reporting.f_classes)
    found = Ofl(
        recruits=recruits,
        unfished=unfished,
        target=target,
        meets_target=~is_sought | (jnp.abs(settled_ssb(settled_f, sought) / target - 1) < 1e-6),
        share=share,
        ssb=flows.ssb.sum(),
        f_proxy=at(mean_f, proxy).f[:, -1, 0],
        f_ofl=year.f[:, -1, 0],
        dead=taken.landings + taken.discards,
        landings=taken.landings,
    )
    return found, year, flows
