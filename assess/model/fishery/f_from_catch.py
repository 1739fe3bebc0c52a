"""F solved from each year's catch, so that a long history needs no parameter for it.

The catch is still scored. That costs nothing where it is taken, and steers a fit away from too small a stock.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from assess.backend.arrays import Floats, ratio, take
from assess.backend.pytrees import Static, part
from assess.model import year
from assess.model.fishery.fleets import FleetKeys
from assess.model.observations.total_series import TotalSeries
from assess.model.rates import Rates, fishing
from assess.model.state import Observations
from assess.model.structure import Structure

HIGHEST_F, HIGHEST_SHARE = 4.0, 0.95
_STEPS = 4
_EXACT_TO = 0.9
"""The share of the highest F up to which the catch is taken exactly. A sharp cap would stall the optimiser."""
_TRACE = 1e-15
"""Of F, so that a sample from a year with no catch still has a composition."""


class Demand(NamedTuple):
    """What the solved fleets took, and how they fish. Each is [year, fleet, ...] until a year is taken out."""

    catch: Array
    unknown: Array
    """Whether the fleet fished but has no catch yet. It then keeps its F."""
    landing: Array  # [year, fleet, sex, class], in the catch's unit, for each unit of F
    dead: Array


@part
class FFromCatch:
    fleets: Static[tuple[int, ...]]
    series: Static[tuple[int, ...]]
    tables: Static[tuple[int, ...]]
    highest: Floats | float

    @classmethod
    def declare(
        cls, fleets: Mapping[str, FleetKeys], totals: Sequence[TotalSeries], max_f: float | None, mid_year: bool
    ) -> Self | None:
        solved = {i: fleet.solved_catch(name) for i, (name, fleet) in enumerate(fleets.items()) if fleet.f_from_catch}
        if not solved:
            return None
        series = [
            next(n for n, one in enumerate(totals) if one.spec is keys and one.stream.gear == i)
            for i, keys in solved.items()
        ]
        highest = min(max_f or 1.0, HIGHEST_SHARE) if mid_year else max_f or HIGHEST_F
        return cls(tuple(solved), tuple(series), tuple(totals[n].stream.weight for n in series), highest)

    def demand(self, structure: Structure, rates: Rates, observed: Observations, fished: Floats) -> Demand:
        _, landed, dead = fishing(structure, rates._replace(f=jnp.ones((1, 1, 1, 1))))
        known = take(observed.weight, self.series, 1) > 0
        landing = take(landed, self.fleets, 1) * take(rates.weights, self.tables, 1)
        unknown = ~known & (take(fished, self.fleets, 1).max(axis=-1) > 0)
        return Demand(take(observed.totals, self.series, 1) * known, unknown, landing, take(dead, self.fleets, 1))

    def solve(self, structure: Structure, now: Demand, numbers: Array, m: Array, others: Array, last: Array) -> Array:
        """Each fleet's F in one year. `others` is the fishing mortality of the fleets that are not solved.

        Pope's approximation gives the start. Each step then gives every fleet the F that would take its catch at the
        present total mortality, and allows by Newton's method for the change in that total.
        """
        offered, killed = now.landing * numbers[None], stop_gradient((now.dead * numbers[None]).sum(axis=year.CLASSES))

        def within(f: Array) -> Array:
            return jnp.where(now.unknown, last, jnp.clip(f, 0.0, 2 * self.highest))

        def capped(f: Array) -> Array:
            knee, room = _EXACT_TO * self.highest, (1 - _EXACT_TO) * self.highest
            return jnp.where((f < knee) | now.unknown, f, knee + room * jnp.tanh((f - knee) / room))

        share = ratio(now.catch, (offered * year.baranov_factor(structure, others, m)[None]).sum(axis=year.CLASSES))
        if structure.mid_year:
            return capped(within(share))
        f = within(share / (1 - stop_gradient(jnp.minimum(share, 1.0)) / 2))
        for _ in range(_STEPS):
            own = jnp.broadcast_to((f[:, None, None] * now.dead).sum(axis=0), others.shape)
            exposed, change = jax.jvp(lambda z: year.baranov_factor(structure, z, m), (own + others,), (own,))
            taken = (offered * exposed[None]).sum(axis=year.CLASSES)
            slope = stop_gradient(ratio((offered * change[None]).sum(axis=year.CLASSES), taken))
            needed, weights = within(ratio(now.catch, taken)), stop_gradient(ratio(killed, f @ killed))
            growth = (needed - f) @ weights / stop_gradient(jnp.maximum(1 + (slope * f) @ weights, 0.2))
            f = within(needed * (1 - slope * growth))
        return capped(f)

    def falls_short(self, f: Array) -> Array:
        """For each year of a history's `Rates.f`, whether F is so near its cap that some catch is not taken."""
        return (take(f, self.fleets, 1) > (1 + _EXACT_TO) / 2 * self.highest).any(axis=(1, 2, 3))

    def reaching(self, structure: Structure, f: float) -> Self:
        """With a cap well above `f`."""
        return replace(self, highest=np.maximum(self.highest, HIGHEST_SHARE if structure.mid_year else 2 * f))

    def placed(self, structure: Structure, f: Array) -> Array:
        """F [year, solved fleet] among all fleets, as `Rates.f` has it."""
        return ((f + _TRACE) @ np.eye(structure.n_fleets)[list(self.fleets)])[:, :, None, None]
