"""Buffers, caps and allocations. They change the catches of a year's targets, and F is then solved anew."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.forecast.forecast_year import ForecastYear
from assess.advice.forecast.targets import Aim, EffortSolver, Targets, catch_by_fleet
from assess.backend.arrays import Floats, in_year, ratio


class Buffer(NamedTuple):
    """A buffer multiplies each fleet's catch, as that between the OFL and the ABC does."""

    factors: Floats  # [fleet]

    def apply(self, catches: Array) -> Array:
        """Return the `catches` [draw, fleet] times the factors."""
        return catches * self.factors[None]


class FleetCaps(NamedTuple):
    """No fleet takes more than its cap. What it leaves is not given to the others."""

    caps: Floats  # [fleet]

    def apply(self, catches: Array) -> Array:
        """Return the `catches` [draw, fleet] within their caps."""
        return jnp.minimum(catches, self.caps[None])


class TotalCap(NamedTuple):
    """The fleets that are `cut` lose the same share of their catch, until the `counted` ones are within the cap."""

    cap: Floats
    counted: Floats  # [fleet]
    cut: Floats  # [fleet]

    def apply(self, catches: Array) -> Array:
        """Return the `catches` [draw, fleet] within the cap."""
        excess = jnp.maximum(catches @ self.counted - self.cap, 0.0)
        return catches * (1 - jnp.minimum(ratio(excess, catches @ self.cut), 1.0)[:, None] * self.cut[None])


class Allocation(NamedTuple):
    """Groups of fleets share their summed catch. Within a group the fleets keep their proportions."""

    members: Floats  # [group, fleet]
    shares: Floats  # [group]
    fixed: Floats | None = None  # [fleet]
    """1 for the fleets that keep their catch, which counts towards the last group's share."""

    def apply(self, catches: Array) -> Array:
        """Return the `catches` [draw, fleet] shared anew. The fleets of a group that caught nothing share equally."""
        by_group, shares = catches @ self.members.T, self.shares * self.members.any(axis=1)
        wanted = by_group.sum(axis=1, keepdims=True) * ratio(shares, shares.sum())[None]
        if self.fixed is not None:
            kept, is_last = (catches @ self.fixed)[:, None], np.arange(len(shares))[None] == len(shares) - 1
            wanted = jnp.maximum(wanted + kept * (shares[None] - is_last), 0.0)
            wanted = wanted * ratio(by_group.sum(axis=1), wanted.sum(axis=1))[:, None]
        weights = jnp.where((by_group > 0) @ self.members > 0, catches, 1.0)
        shared = weights * (ratio(wanted, weights @ self.members.T) @ self.members)
        return jnp.where((self.members.any(axis=0) & (shares.sum() > 0))[None], shared, catches)


class SharedBuffer(NamedTuple):
    """A buffer on the catch of all `counted` fleets, some of which keep a catch of their own. The others are `cut`."""

    factor: Floats
    counted: Floats  # [fleet]
    cut: Floats  # [fleet]

    def apply(self, catches: Array, at_target: Array) -> Array:
        """Return the `catches` [draw, fleet] within the factor times those of the year's target alone."""
        return TotalCap(self.factor * (at_target @ self.counted), self.counted, self.cut).apply(catches)


Step = Buffer | FleetCaps | TotalCap | Allocation


class CatchControls(NamedTuple):
    """The `steps` that change the fleets' catches, in their order. Their arrays have the year first."""

    steps: tuple[Step, ...]
    basis: Floats
    """The `Aim` that says how catch is counted."""
    acts: Floats  # [year]
    """Whether the steps are taken in each year."""
    shared_buffer: SharedBuffer | None = None
    """It comes before the steps."""

    def _catches(self, solver: EffortSolver, effort: Array) -> Array:
        """Return the catches [draw, fleet] at an `effort`. If the median draw meets the targets, all have its."""
        catches = catch_by_fleet(jax.vmap(ForecastYear.fished_with)(solver.years, effort), self.basis)
        if solver.on_median:
            return jnp.broadcast_to(jnp.median(catches, axis=0, keepdims=True), catches.shape)
        return catches

    def efforts(
        self, t: Array, solver: EffortSolver, effort: Array, aimed: Targets, by_draw: Array
    ) -> tuple[Array, Array]:
        """Return the efforts that take what the steps leave of the catches at `effort`, and which draws cannot.

        That effort met the targets that were `aimed` at.
        """
        allowed = catches = self._catches(solver, effort)
        if self.shared_buffer is not None:
            alone = aimed._replace(aim=jnp.asarray(aimed.aim).at[1:].set(Aim.NONE.value))
            at_target = self._catches(solver, solver.efforts(alone, by_draw)[0])
            allowed = in_year(self.shared_buffer, t).apply(catches, at_target)
        for step in in_year(self.steps, t):
            allowed = step.apply(allowed)
        held = np.array(solver.years.pattern.structure.directed) | (allowed != catches).any(axis=0)
        aims = jnp.append(Aim.NONE.value, jnp.where(held, self.basis, Aim.NONE.value))
        targets = Targets(aims, jnp.pad(allowed.T, ((1, 0), (0, 0))))
        starting = solver._replace(years=solver.years._replace(present_effort=effort))
        changed = self.acts[t] & (jnp.abs(allowed - catches) > 1e-9 * catches).any()
        return lax.cond(changed, lambda: starting.efforts(targets), lambda: (effort, jnp.zeros(len(effort), bool)))
