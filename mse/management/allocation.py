"""Quotas by fleet: each takes its share of the catch, up to any cap, and all their Fs are solved together."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import part
from assess.dynamics.catch_equation import Mortality, highest_f
from assess.dynamics.catch_solver import solve_f
from assess.dynamics.fishing import TryYear, at_last_f
from assess.dynamics.flows import Flows
from assess.dynamics.partition import CLASSES
from assess.errors import InputError, require_choice
from assess.model.by_group import exposed_to_fleets, mortality_of
from assess.model.fishery.pattern import directed_f_multiplier
from assess.model.fishery.yields import catch_weights
from assess.model.rates import Rates, fishing
from mse.operating.mixing import FisheryByArea


@part
class Allocation:
    """These are each fleet's share of the quota and its cap. What a cap withholds is not given to other fleets."""

    shares: Floats
    caps: Floats

    @classmethod
    def declare(cls, shares: Mapping[str, float], caps: Mapping[str, float], directed: Mapping[str, bool]) -> Self:
        """Check the shares and the caps against the stock's fleets, each of which is `directed` or not."""
        for name in (*shares, *caps):
            require_choice(name, directed, "allocation: fleet")
            if not directed[name]:
                raise InputError(f'allocation: {name} is undirected, so it has no quota. Set undirected = "scaled".')
        fleets = [name for name in directed if directed[name]]
        if not shares and len(fleets) > 1:
            raise InputError("fleets: a `cap` is on a fleet's share of the quota. Give the `allocation`.")
        shares = shares or {fleets[0]: 1.0}
        for name in (name for name in fleets if name not in shares):
            raise InputError(f"allocation: {name} has no share. Give it one, which may be 0.")
        if abs((total := sum(shares.values())) - 1) > 1e-3:
            raise InputError(f"allocation: the shares add up to {total:g}. Make them add up to 1.")
        return cls(
            shares=np.array([shares.get(name, 0.0) / total for name in directed]),
            caps=np.array([caps.get(name, np.inf) for name in directed]),
        )

    def by_fleet(self, quota: Array) -> Array:
        """Share each area's `quota` among the fleets, as [area, fleet]."""
        return jnp.minimum(quota[:, None] * self.shares[None], self.caps[None])


class FleetQuotas(NamedTuple):
    """The `Fishing` in which each directed fleet takes its own `catch`, at an F times any `error`, up to `max_f`."""

    fishery: FisheryByArea
    catch: Array  # [area, fleet]
    with_discards: bool
    max_f: Floats | float
    highest_intended_f: Floats | float
    error: Array | float = 1.0

    @property
    def _unit(self) -> Rates:
        """Return the year's rates when each directed fleet has an F of 1 on the class that it kills most."""
        structure, rates = self.fishery.pattern.structure, self.fishery.pattern.rates
        by_sex = jnp.where(rates.f.max(axis=CLASSES, keepdims=True) > 0, rates.f, 1.0)
        by_sex = by_sex * np.array(structure.directed)[:, None, None]
        peak = fishing(structure, rates._replace(f=by_sex))[2].max(axis=CLASSES, keepdims=True)
        return rates._replace(f=ratio(by_sex, peak))

    def _rates_at(self, f: Array) -> Rates:
        """Return one area's rates when the directed fleets have these Fs, and the others keep theirs."""
        unit, bycatch = self._unit, self.fishery.pattern.bycatch_f
        return unit._replace(f=unit.f * f[:, None, None] + (0.0 if bycatch is None else bycatch))

    def _mortality(self, f: Array) -> Mortality:
        """Return the mixed stock's mortality at the Fs [area, fleet]."""
        structure = self.fishery.pattern.structure
        return self.fishery.mixed(jax.vmap(lambda f: mortality_of(structure, self._rates_at(f)))(f))

    def _per_f(self, rate: Array, flows: Flows) -> Array:
        """Return what a `rate` [fleet, sex, class] takes of the fish that each fleet meets, as [area, fleet]."""
        structure, rates = self.fishery.pattern.structure, self.fishery.pattern.rates
        exposed = jax.vmap(lambda flows: exposed_to_fleets(structure, rates, flows))(self.fishery.flows_by_area(flows))
        return (rate[None] * exposed).sum(axis=CLASSES)

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at last year's F multipliers, in the fleets' usual shares of F."""
        return at_last_f(self.fishery, last_f)

    def fleet_f(self, try_year: TryYear) -> Array:
        """Return the Fs [area, fleet] that take the catches, with the error and the cap in them."""
        structure = self.fishery.pattern.structure
        weights = catch_weights(structure, self._unit, self.with_discards)

        def catch_per_f(f: Array) -> Array:
            return self._per_f(weights, try_year(self._mortality(f)))

        highest, unfished = highest_f(structure, self.highest_intended_f), catch_per_f(jnp.zeros_like(self.catch))
        f = solve_f(catch_per_f, self.catch, lambda f: jnp.clip(f, 0.0, highest), killed_per_f=unfished)
        f = jnp.where((self.catch > 0) & (unfished <= 0), highest, f)
        return jnp.minimum(f * self.error, highest_f(structure, self.max_f))

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality that the fleets cause, and the F multiplier that it amounts to in each area."""
        f, pattern = self.fleet_f(try_year), self.fishery.pattern
        together = jax.vmap(lambda f: directed_f_multiplier(pattern.structure, self._rates_at(f), pattern.reported))(f)
        return self._mortality(f), together

    def capped(self, flows: Flows) -> Array:
        """Return, for each area, whether any fleet with a quota was held at `max_f` in a year of these `flows`."""
        f = ratio(flows.mortality.fleet_f, self._unit.f[None]).max(axis=CLASSES)
        at_cap = f >= highest_f(self.fishery.pattern.structure, self.max_f) * (1 - 1e-9)
        return (at_cap & (self.catch > 0)).any(axis=1)
