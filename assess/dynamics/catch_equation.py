"""What fishing and natural mortality do to each fish in each season, which is known before the numbers are."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.dynamics.calendar import Calendar, Season
from assess.dynamics.structure import Structure
from assess.processes import mortality

BySeason = tuple[Array, ...]
"""One array for each season. A year of one season then costs no more than a model that has no seasons."""
MOST_TAKEN = 0.999
"""The largest share of any class that a pulse at mid-season can take."""


class Biology(NamedTuple):
    """A year's natural mortality and spawning. Each is [..., group, class]."""

    m: Array
    spawning_weight: Array
    """Maturity times fecundity: what each fish that lives to spawn adds to SSB."""
    f_before_spawning: Array
    m_before_spawning: Array
    """The time of year at which fish spawn, as it applies to fishing and to natural mortality."""
    m_shares: Array | None = None  # [..., season, group, class]
    """The share of `m` that falls in each season, if that is not the season's share of the year."""

    def m_in(self, calendar: Calendar, season: int) -> Array:
        """Return the natural mortality of the season with this position."""
        share = calendar.seasons[season].duration if self.m_shares is None else self.m_shares[..., season, :, :]
        return self.m * share


class Mortality(NamedTuple):
    """A year's mortality. F and M are each season's totals, not yearly rates, and arrays are [..., group, class]."""

    fleet_f: Array  # [..., fleet, sex, 1], each fleet's fully selected F over the whole year
    f: BySeason
    m: BySeason
    survival: BySeason
    spawning_output: Array
    """The SSB that comes of each fish that is alive at the `Spawn` event."""


def over_year(by_season: Iterable[Array]) -> Array:
    """Add up the seasons."""
    return reduce(operator.add, by_season)


def mortality_under(calendar: Calendar, biology: Biology, fleet_f: Array, f: BySeason) -> Mortality:
    """Return a year's mortality when the fleets, fishing at `fleet_f`, cause this `f` at age in each season."""
    f = tuple(jnp.broadcast_to(in_season, jnp.broadcast_shapes(in_season.shape, biology.m.shape)) for in_season in f)
    m = tuple(biology.m_in(calendar, season) for season in range(len(calendar.seasons)))
    position, passed = calendar.spawning
    until_spawning = biology.f_before_spawning - passed, biology.m_before_spawning - passed
    spawners = survival_for(calendar.seasons[position], f[position], m[position], *until_spawning)
    return Mortality(
        fleet_f=fleet_f,
        f=f,
        m=m,
        survival=tuple(map(survival, calendar.seasons, f, m)),
        spawning_output=spawners * biology.spawning_weight,
    )


def survival(season: Season, f: Array, m: Array, f_share: Array | float = 1.0, m_share: Array | float = 1.0) -> Array:
    """Return exp(-F f_share - M m_share): the fraction alive once those shares of a season's mortality have acted.

    A pulse at mid-season takes the share F of the fish, and so acts as a fishing mortality of -log(1 - F).
    """
    if season.catch_equation == "mid_year":
        f = -jnp.log1p(-jnp.minimum(f, MOST_TAKEN))
    return mortality.survival(f, m, f_share, m_share)


def survival_for(season: Season, f: Array, m: Array, f_years: Array, m_years: Array) -> Array:
    """Return the fraction alive after so many years of a season's fishing and of its natural mortality.

    A pulse at the start of the season has taken all its catch once any time has passed.
    """
    per_year = 1 / season.duration if season.duration else 0.0
    f_share = (f_years > 0) * 1.0 if season.catch_equation == "pulse" else f_years * per_year
    return survival(season, f, m, f_share, m_years * per_year)


def baranov_factor(season: Season, f: Array, m: Array) -> Array:
    """Return (1 - exp(-Z)) / Z, so that the catch is F N times this.

    For a pulse at the start of the season, Z is F alone. For one in its middle, the factor is exp(-M / 2).
    """
    if season.catch_equation == "mid_year":
        return jnp.exp(-m / 2) * MOST_TAKEN / jnp.maximum(f, MOST_TAKEN)
    return mortality.exposure(f, 0.0 * m if season.catch_equation == "pulse" else m)


def highest_f(structure: Structure, limit: ArrayLike) -> ArrayLike:
    """Return a `limit` on fully selected F, lowered where a pulse would take more fish than there are."""
    return jnp.minimum(limit, MOST_TAKEN) if structure.mid_year else limit
