"""One year's pattern of fishing, for asking what more or less of it would do."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics import equilibrium
from assess.dynamics.advance import Transitions
from assess.dynamics.catch_equation import BySeason, Mortality, highest_f, mortality_under, over_year
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.model.by_group import all_fleets_by_season, biology_of, transitions_of
from assess.model.fishery.yields import catch_weights, mean_f
from assess.model.rates import Rates, fishing


@part
class FishingPattern:
    """A year's biology and selectivity, with the directed fleets' F left open.

    An F multiplier moves the directed fleets together, and equals their part of Fbar (`mean_f`).
    The undirected fleets keep their F, as bycatch. Arrays by season are [group, class].
    """

    structure: Static[Structure]
    rates: Rates
    """The rates of one year, in which `f` is that of the directed fleets at a multiplier of 1."""
    f_at_age: BySeason
    yield_per_f: BySeason
    """The directed fleets' rate of landing times weight, at a multiplier of 1."""
    reported: Floats
    """1 for the classes that Fbar covers."""
    bycatch_f: Array | None = None  # [fleet, sex, 1], the undirected fleets' fully selected F
    bycatch_f_at_age: BySeason | None = None

    @classmethod
    def of(cls, structure: Structure, rates: Rates, reported: Floats) -> Self:
        """Return the pattern of a year whose `rates` have no year axis. The directed fleets keep their shares of F."""
        directed = np.array(structure.directed)[:, None, None]
        # Where no directed fleet has ever fished, they share equally.
        shares = jnp.where(jnp.sum(rates.f * directed) > 0, rates.f, 1.0) * directed
        unit = rates._replace(f=ratio(shares, directed_f_multiplier(structure, rates._replace(f=shares), reported)))
        bycatch = None if directed.all() else rates._replace(f=rates.f * ~directed)
        return cls(
            structure=structure,
            rates=unit,
            f_at_age=_f_at_age(structure, unit),
            yield_per_f=all_fleets_by_season(structure, unit, catch_weights(structure, unit)),
            reported=reported,
            bycatch_f=None if bycatch is None else bycatch.f,
            bycatch_f_at_age=None if bycatch is None else _f_at_age(structure, bycatch),
        )

    def without_bycatch(self) -> Self:
        """Return the pattern with the undirected fleets stopped, so that a multiplier of 0 means no fishing at all."""
        return replace(self, bycatch_f=None, bycatch_f_at_age=None)

    def in_total_catch(self) -> Self:
        """Return the pattern with the directed fleets' dead discards counted in their catch."""
        killed = catch_weights(self.structure, self.rates, with_discards=True)
        return replace(self, yield_per_f=all_fleets_by_season(self.structure, self.rates, killed))

    @property
    def transitions(self) -> Transitions:
        """Return where the year's recruits enter, and how its fish grow and move."""
        return transitions_of(self.structure, self.rates)

    def fleet_f(self, f_multiplier: ArrayLike) -> Array:
        """Return each fleet's fully selected F [fleet, sex, 1] at an F multiplier."""
        directed = self.rates.f * f_multiplier
        return directed if self.bycatch_f is None else directed + self.bycatch_f

    def f_by_season(self, f_multiplier: ArrayLike) -> BySeason:
        """Return the F at age of all fleets in each season, at an F multiplier."""
        directed = tuple(f * f_multiplier for f in self.f_at_age)
        return directed if self.bycatch_f_at_age is None else tuple(map(jnp.add, directed, self.bycatch_f_at_age))

    def mortality(self, f_multiplier: ArrayLike) -> Mortality:
        """Return the year's mortality at an F multiplier."""
        biology, f = biology_of(self.structure, self.rates), self.f_by_season(f_multiplier)
        return mortality_under(self.structure.calendar, biology, self.fleet_f(f_multiplier), f)

    def catch_per_f(self, flows: Flows) -> Array:
        """Return the weight that the directed fleets land in a year of these `flows`, for each unit of multiplier."""
        return over_year(map(jnp.sum, map(jnp.multiply, self.yield_per_f, flows.exposed(self.structure.calendar))))

    def per_recruit(self, f_multiplier: ArrayLike) -> Flows:
        """Return the equilibrium that one recruit a year sustains at an F multiplier."""
        return equilibrium.per_recruit(self.structure, self.transitions, self.mortality(f_multiplier))

    def highest_multiplier(self, fully_selected_f: ArrayLike) -> Array:
        """Return the F multiplier at which the directed fleets' F on the most selected class reaches this limit."""
        return ratio(highest_f(self.structure, fully_selected_f), over_year(self.f_at_age).max())

    def fbar_at(self, f_multiplier: ArrayLike) -> Array:
        """Return the Fbar (`mean_f`) of all fleets at an F multiplier."""
        if self.bycatch_f is None:
            return jnp.asarray(f_multiplier)
        return mean_f(self.structure, over_year(self.f_by_season(f_multiplier)), self.reported)

    def multiplier_for(self, fbar: ArrayLike) -> Array:
        """Return the F multiplier at which all fleets together have this Fbar; or 0, if bycatch alone exceeds it."""
        if self.bycatch_f_at_age is None:
            return jnp.asarray(fbar)
        directed, bycatch = over_year(self.f_at_age), over_year(self.bycatch_f_at_age)
        if self.structure.f_weighting != "maximum":
            return jnp.maximum(fbar - mean_f(self.structure, bycatch, self.reported), 0.0)
        return jnp.maximum(jnp.where(directed > 1e-12, ratio(fbar - bycatch, directed), jnp.inf).min(), 0.0)


def _f_at_age(structure: Structure, rates: Rates) -> BySeason:
    """Return each season's fishing mortality [group, class] from all fleets, for `rates` with no year axis."""
    shape = len(structure.partition.groups), len(structure.points)
    by_season = all_fleets_by_season(structure, rates, fishing(structure, rates)[2])
    return tuple(jnp.broadcast_to(f, shape) for f in by_season)


def directed_f_multiplier(structure: Structure, rates: Rates, reported: Floats) -> Array:
    """Return the F multiplier at which the directed fleets fished in a year whose `rates` have no year axis."""
    directed = rates._replace(f=rates.f * np.array(structure.directed)[:, None, None])
    return mean_f(structure, over_year(_f_at_age(structure, directed)), reported)
