"""GMACS's own ways in the OFL: how it averages the years, and its catch equation with two mortalities exchanged."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.filed.crab_ofl import Ofl, OflPlan, crab_ofl
from assess.backend.arrays import Floats, ratio
from assess.backend.programs import compiled
from assess.dynamics.flows import Flows
from assess.dynamics.partition import CLASSES
from assess.dynamics.structure import Structure
from assess.model.by_group import by_season
from assess.model.fishery.yields import weight_tables
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, fishing
from assess.model.state import Population


class FiledOfl(NamedTuple):
    """The consistent OFL, and each fleet's dead catch and landings as GMACS gives them."""

    consistent: Ofl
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
def filed_ofl(parts: Parts, x: Floats, stock: Population, plan: OflPlan) -> FiledOfl:
    """Work out the OFL from GMACS's mean rates. In the equilibria a fleet fishes only if it did in the growth year."""
    structure = parts.structure
    males = jnp.broadcast_to(stock.rates.f[:, :, -1, 0], (structure.n_years, structure.n_fleets))
    rates = _mean_rates(parts, stock, plan, (males > 0) @ plan.same_fishery > 0)
    rates = rates._replace(f=_mean_f(parts, x, males, plan))
    consistent, year, flows = crab_ofl(parts, stock, plan, rates, plan.growth_year @ males > 0)
    return FiledOfl(consistent, *_catch_as_gmacs(structure, year, flows))
