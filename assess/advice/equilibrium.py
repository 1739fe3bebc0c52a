"""What a stock settles at under steady fishing, and the levels of fishing that are best by each measure.

The reported reference points, the harvest rules and the closed loop's true MSY all come from here.
A level is that of `year.Conditions`: it moves the directed fleets, while the others hold their F.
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
from assess.model import year
from assess.model.structure import Structure
from assess.processes.recruitment import Curve

SEARCH_LIMIT = 10.0
"""The highest fully selected F that is tried. A point beyond it is missing."""
_GRID = np.append(0.0, np.geomspace(2e-4, 1.0, 39))
"""Shares of that limit at which a yield is first looked at, since it may have two peaks."""


YEARS_FOLLOWED = 40
"""Year classes older than this add to SSB, but not to its variation."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class Supply(NamedTuple):
    """Long-run recruitment: the curve, plus any `steady` recruits that need no spawners."""

    curve: Curve
    steady: Array | None = None
    covariance: Array | None = None
    """[years apart]: how recruitments vary together, relative to their squared mean. See `lognormal_covariance`."""


def lognormal_covariance(sd: ArrayLike, autocorrelation: ArrayLike) -> Array:
    """exp(sd^2 autocorrelation^k) - 1, for recruitments k years apart."""
    powers = jnp.cumprod(jnp.append(1.0, jnp.full(YEARS_FOLLOWED - 1, autocorrelation)))
    return jnp.expm1(jnp.square(sd) * powers)


class Equilibrium(NamedTuple):
    """A stock under steady fishing."""

    per_recruit: year.PerRecruit
    yield_per_recruit: Array
    recruits: Array

    @property
    def ssb(self) -> Array:
        return self.recruits * self.per_recruit.ssb

    @property
    def landings(self) -> Array:
        return self.recruits * self.yield_per_recruit


class Point(NamedTuple):
    """A level of fishing. Where none meets the definition, it is the nearer end of the search."""

    level: Array
    found: Array


def replacing_recruits(supply: Supply, parents: Array, variation: Array | None = None) -> Array:
    """The mean recruitment R that solves R = E[curve(S)] + steady; or 0.

    S has the mean R * `parents`, and is lognormal with the squared CV `variation`. A curve bends down, so
    spawners that vary give fewer recruits than steady ones.
    """
    curve = supply.curve
    if supply.steady is None and variation is None and (exact := curve.equilibrium(parents)) is not None:
        return jnp.maximum(exact, 0.0)
    variance = jnp.log1p(0.0 if variation is None else variation) + TINY
    spawners, steady = parents * jnp.exp(jnp.sqrt(variance) * _NODES - variance / 2), supply.steady
    steady = jnp.zeros(()) if steady is None else steady

    def surplus(recruits: Array) -> Array:
        return (curve.recruits(recruits * spawners) @ (_WEIGHTS / _WEIGHTS.sum()) + steady) / recruits - 1

    most = curve.most() + steady + TINY
    return jnp.where(surplus(1e-12 * most) > 0, root(surplus, most, 45), 0.0)


def _variation(
    structure: Structure, now: year.Conditions, level: ArrayLike, parents: Array, covariance: Array
) -> Array:
    """The squared CV of the spawners: the sum of w[a] w[b] covariance[|a - b|], with w each year class's share."""
    f = year.mortality_at(now, level)
    surviving, output = year.survival(structure, f, now.rates.m), year.spawning_output(structure, now.rates, f)

    def older(cohort: Array, _: None) -> tuple[Array, Array]:
        return year.step(cohort, surviving, now.rates.transition), jnp.sum(cohort * output)

    ages = np.arange(YEARS_FOLLOWED)
    spawning = jax.lax.scan(older, jnp.broadcast_to(now.rates.entry, surviving.shape), length=YEARS_FOLLOWED)[1]
    shares = ratio(spawning * ((ages > 0) | (structure.lag > 0)), parents)
    return jnp.maximum(shares @ covariance[np.abs(ages[:, None] - ages[None])] @ shares, 0.0)


def root(falling: Callable[[Array], Array], upper: Array, steps: int) -> Array:
    """Where a function falls through zero in [0, upper]. A last Newton step gives it its derivatives."""
    near = stop_gradient(bisect(lambda x: falling(x) > 0, stop_gradient(upper), steps))
    value, slope = jax.jvp(falling, (near,), (jnp.ones_like(near),))
    return jnp.clip(near + ratio(value, -stop_gradient(slope)), 0.0, upper)


def equilibrium_at(structure: Structure, now: year.Conditions, supply: Supply, level: ArrayLike) -> Equilibrium:
    """The recruits, and the yield and spawners for each, at which a stock settles under a steady level of fishing."""
    one = year.per_recruit_at(structure, now, level)
    landed = year.yield_at(structure, now, one.numbers, level)
    variation = None if supply.covariance is None else _variation(structure, now, level, one.parents, supply.covariance)
    return Equilibrium(one, landed, replacing_recruits(supply, one.parents, variation))


def highest_level(structure: Structure, now: year.Conditions) -> Array:
    return ratio(year.highest_f(structure, SEARCH_LIMIT), now.dead.max())


def spawning_ratio(structure: Structure, now: year.Conditions, level: ArrayLike) -> Array:
    """Spawning per recruit at a level of fishing, over that with no fishing by any fleet."""
    return ratio(
        year.per_recruit_at(structure, now, level).ssb, year.per_recruit_at(structure, year.unfished(now), 0.0).ssb
    )


def spawning_range(structure: Structure, now: year.Conditions) -> Array:
    """The highest and the lowest spawning ratio that the directed fleets can bring about."""
    return jax.vmap(lambda level: spawning_ratio(structure, now, level))(
        jnp.stack([0.0, highest_level(structure, now)])
    )


def at_spawning_ratio(structure: Structure, now: year.Conditions, fraction: ArrayLike) -> Point:
    """The level that leaves this fraction of unfished spawning per recruit. It can be differentiated."""
    target = fraction * year.per_recruit_at(structure, year.unfished(now), 0.0).ssb
    level = root(lambda f: year.per_recruit_at(structure, now, f).ssb - target, highest_level(structure, now), 30)
    highest, lowest = spawning_range(structure, now)
    return Point(level, (lowest < fraction) & (fraction <= highest))


def peak(quantity: Callable[[Array], Array], limit: Array) -> Point:
    """The level in [0, limit] at which `quantity` is highest."""
    levels = limit * _GRID
    best = jnp.argmax(jax.vmap(quantity)(levels))
    low, high = levels[jnp.maximum(best - 1, 0)], levels[jnp.minimum(best + 1, len(_GRID) - 1)]
    level = low + bisect(lambda step: jax.jvp(quantity, (low + step,), (1.0,))[1] > 0, high - low, 40)
    # A hockey stick's yield rises until the stock crashes, so stay on the near side of the peak.
    level = level * (1 - 1e-11)
    return Point(level, (best > 0) & (level < limit * (1 - 1e-9)))


def at_msy(structure: Structure, now: year.Conditions, supply: Supply) -> Point:
    """The level at which the directed fleets' equilibrium landings are highest."""
    return peak(lambda level: equilibrium_at(structure, now, supply, level).landings, highest_level(structure, now))
