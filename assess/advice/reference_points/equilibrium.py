"""What a stock settles at under steady fishing, and the fishing that is best by each measure.

The reported reference points, the harvest control rules and the closed loop's true MSY all come from here.
An F multiplier is that of a `FishingPattern`: it moves the directed fleets, while the others keep their F.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from assess.backend.arrays import TINY, bisect, ratio
from assess.dynamics.advance import advance
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.structure import Structure
from assess.model.by_group import mature_biomass
from assess.model.fishery.pattern import FishingPattern
from assess.processes.recruitment import Curve

SEARCH_LIMIT = 10.0
"""The highest fully selected F that is tried. A point beyond it is missing."""
_TERMINAL_LIMIT = 100.0
_GRID = np.append(0.0, np.geomspace(2e-4, 1.0, 39))
"""Shares of that limit at which a yield is first looked at, since it may have two peaks."""
YEARS_FOLLOWED = 40
"""Year classes older than this add to SSB, but not to its variation."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class LongRunRecruitment(NamedTuple):
    """Recruitment in the long run: the stock-recruit curve, plus any `steady` recruits that need no spawners."""

    curve: Curve
    steady: Array | None = None
    covariance: Array | None = None
    """How recruitments that are 0, 1, ... years apart vary together, relative to their squared mean."""


def search_limit(structure: Structure) -> float:
    """Return the highest F that is tried. After a terminal moult, most spawners may stay too small to be kept."""
    return _TERMINAL_LIMIT if structure.staging == "terminal moult" else SEARCH_LIMIT


def highest_sought(pattern: FishingPattern) -> Array:
    """Return the F multiplier at the limit of a search."""
    return pattern.highest_multiplier(search_limit(pattern.structure))


def lognormal_covariance(sd: ArrayLike, autocorrelation: ArrayLike) -> Array:
    """Return exp(sd^2 autocorrelation^k) - 1, the relative covariance of recruitments that are k years apart."""
    powers = jnp.cumprod(jnp.append(1.0, jnp.full(YEARS_FOLLOWED - 1, autocorrelation)))
    return jnp.expm1(jnp.square(sd) * powers)


class Equilibrium(NamedTuple):
    """A stock under steady fishing."""

    per_recruit: Flows
    landed_per_recruit: Array
    recruits: Array
    yield_per_recruit: Array
    ssb_per_recruit: Array
    """These two keep several populations at their shares of R0, as SPR does. The others have them as they settle."""

    @property
    def ssb(self) -> Array:
        """Return the equilibrium SSB."""
        return self.recruits * self.per_recruit.ssb.sum()

    def biomass(self, pattern: FishingPattern, mature: bool) -> Array:
        """Return the weight of all `mature` fish at the start of the year, or else SSB."""
        if not mature:
            return self.ssb
        return self.recruits * mature_biomass(pattern.structure, pattern.rates, self.per_recruit.numbers).sum()

    @property
    def landings(self) -> Array:
        """Return the directed fleets' equilibrium yield."""
        return self.recruits * self.landed_per_recruit


class Sought(NamedTuple):
    """The result of a search for a reference point. If none is `found`, this is the nearer end of the search."""

    f_multiplier: Array
    found: Array


def replacing_recruits(recruitment: LongRunRecruitment, parents: Array, variation: Array | None = None) -> Array:
    """Return the mean recruitment R that solves R = E[curve(S)] + steady; or 0, if the stock cannot replace itself.

    S has the mean R * `parents`, and is lognormal with the squared CV `variation`. A curve bends down, so
    spawners that vary give fewer recruits than steady ones.
    """
    curve = recruitment.curve
    if recruitment.steady is None and variation is None and (exact := curve.equilibrium(parents)) is not None:
        return jnp.maximum(exact, 0.0)
    variance = jnp.log1p(0.0 if variation is None else variation) + TINY
    spawners = parents * jnp.exp(jnp.sqrt(variance) * _NODES - variance / 2)
    steady = jnp.zeros(()) if recruitment.steady is None else recruitment.steady

    def surplus(recruits: Array) -> Array:
        return (curve.recruits(recruits * spawners) @ (_WEIGHTS / _WEIGHTS.sum()) + steady) / recruits - 1

    most = curve.most() + steady + TINY
    return jnp.where(surplus(1e-12 * most) > 0, root(surplus, most, 45), 0.0)


def _squared_cv_of_spawners(pattern: FishingPattern, per_recruit: Flows, covariance: Array) -> Array:
    """Return for each population the sum of w[a] w[b] covariance[|a - b|]. w is a year class's share of spawners."""
    transitions, fishing = pattern.transitions, GivenF(per_recruit.mortality)

    def a_year_older(cohort: StockState, recruits: Array) -> tuple[StockState, Array]:
        cohort, flows = advance(pattern.structure, cohort, transitions, fishing, recruits * per_recruit.recruits)
        return cohort, flows.parents

    ages = np.arange(YEARS_FOLLOWED)
    spawning = jax.lax.scan(a_year_older, StockState(jnp.zeros_like(per_recruit.numbers)), (ages == 0) * 1.0)[1]
    shares, between = ratio(spawning, per_recruit.parents[None]), np.abs(ages[:, None] - ages[None])
    return jnp.maximum(jnp.einsum("ap,pab,bp->p", shares, jnp.atleast_2d(covariance)[:, between], shares), 0.0)


def root(falling: Callable[[Array], Array], upper: Array, steps: int) -> Array:
    """Return where a function falls through zero in [0, upper]. A last Newton step gives the root its derivatives."""
    near = stop_gradient(bisect(lambda x: falling(x) > 0, stop_gradient(upper), steps))
    value, slope = jax.jvp(falling, (near,), (jnp.ones_like(near),))
    return jnp.clip(near + ratio(value, -stop_gradient(slope)), 0.0, upper)


def equilibrium_at(pattern: FishingPattern, recruitment: LongRunRecruitment, f_multiplier: ArrayLike) -> Equilibrium:
    """Return the recruits, and the yield and spawners for each, at which a stock settles under steady fishing."""
    per_recruit, covariance = pattern.per_recruit(f_multiplier), recruitment.covariance
    variation = None if covariance is None else _squared_cv_of_spawners(pattern, per_recruit, covariance)
    if len(per_recruit.recruits) == 1:
        recruits = replacing_recruits(recruitment, per_recruit.parents[0], None if variation is None else variation[0])
        settled = per_recruit
    else:
        each = jax.vmap(replacing_recruits)(recruitment, per_recruit.parents / per_recruit.recruits, variation)
        recruits = each.sum()
        changes = jnp.where(recruits > 0, ratio(each, recruits * per_recruit.recruits), 1.0)
        settled = per_recruit.scaled(pattern.structure.partition, changes)
    return Equilibrium(
        per_recruit=settled,
        landed_per_recruit=pattern.catch_per_f(settled) * f_multiplier,
        recruits=recruits,
        yield_per_recruit=pattern.catch_per_f(per_recruit) * f_multiplier,
        ssb_per_recruit=per_recruit.ssb.sum(),
    )


def unfished_equilibrium(pattern: FishingPattern, recruitment: LongRunRecruitment) -> Equilibrium:
    """Return the equilibrium with no fishing by any fleet, which gives R0 and SSB0."""
    return equilibrium_at(pattern.without_bycatch(), recruitment, 0.0)


def _ssb_per_recruit(pattern: FishingPattern, f_multiplier: ArrayLike) -> Array:
    """Return the SSB that one recruit a year sustains at an F multiplier."""
    return pattern.per_recruit(f_multiplier).ssb.sum()


def spawning_range(pattern: FishingPattern) -> Array:
    """Return the highest and the lowest spawning potential ratio (SPR) that the directed fleets can bring about."""
    ends = jnp.stack([0.0, highest_sought(pattern)])
    fished = jax.vmap(lambda f_multiplier: _ssb_per_recruit(pattern, f_multiplier))(ends)
    return ratio(fished, _ssb_per_recruit(pattern.without_bycatch(), 0.0))


def at_spawning_ratio(pattern: FishingPattern, spr: ArrayLike) -> Sought:
    """Find the fishing that leaves the fraction `spr` of unfished SSB per recruit, as F40 does. It has derivatives."""
    target = spr * _ssb_per_recruit(pattern.without_bycatch(), 0.0)
    f_multiplier = root(lambda f: _ssb_per_recruit(pattern, f) - target, highest_sought(pattern), 30)
    highest, lowest = spawning_range(pattern)
    return Sought(f_multiplier, (lowest < spr) & (spr <= highest))


def search_grid(limit: Array) -> Array:
    """Return the F multipliers, from 0 to `limit`, at which a search first looks."""
    return limit * _GRID


def around_highest(grid: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return the points of a `search_grid` on either side of the highest value, and whether that is above F = 0."""
    best = jnp.argmax(values)
    return grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(_GRID) - 1)], best > 0


def peak(quantity: Callable[[Array], Array], limit: Array) -> Sought:
    """Find the F multiplier in [0, limit] at which a `quantity`, such as yield, is highest."""
    grid = search_grid(limit)
    low, high, rises = around_highest(grid, jax.vmap(quantity)(grid))
    f_multiplier = low + bisect(lambda step: jax.jvp(quantity, (low + step,), (1.0,))[1] > 0, high - low, 40)
    # A hockey stick's yield rises until the stock crashes, so stay on the near side of the peak.
    f_multiplier = f_multiplier * (1 - 1e-11)
    return Sought(f_multiplier, rises & (f_multiplier < limit * (1 - 1e-9)))


def at_msy(pattern: FishingPattern, recruitment: LongRunRecruitment) -> Sought:
    """Find Fmsy: the fishing at which the directed fleets' equilibrium landings are highest."""
    return peak(lambda f: equilibrium_at(pattern, recruitment, f).landings, highest_sought(pattern))
