"""Variation in time that is a process: independent or AR(1) deviations, and random walks."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio, running_sum, take
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods.normal import Terms
from assess.model.parameters.keys import VariationKeys
from assess.model.parameters.registry import ByYear, Registry, label_text
from assess.model.parameters.slots import Drawn, Point, slot
from assess.model.parameters.variation import Noise, Target, Variation, declare_autocorrelation, declare_sd, emphasis_of


@part
class Deviations(Variation):
    """The effect is a normal deviation for each year: independent, or AR(1).

    With a `persistence` p, the effect is the year's deviation plus p times the last year's effect.
    """

    noise: Noise
    label: Static[str]
    acting: Static[tuple[int, ...]]
    """The year whose effect acts in each year. Outside the years of the deviations, that may be the nearest of them."""
    outside: Yearly[Floats | None] = None  # [year, 2]
    """1 where that effect acts, and 1 where the mean deviation does, if any year needs to say so."""
    persistence: Floats | float | None = None

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the yearly deviations, their SD and, for an AR(1), their autocorrelation."""
        numbers = target.by_year(registry, "deviation", np.arange(len(target.years)), keys)
        is_local = not (keys.persistence or keys.beforehand or keys.afterwards == "mean")
        registry.by_year.append(ByYear(numbers, "start", acts_on="its year" if is_local else "the next observation"))
        sd, rho = declare_sd(registry, f"{target.name}.deviation_sd", keys, numbers, target.unit), None
        if keys.form == "ar1":
            rho = declare_autocorrelation(registry, f"{target.name}.autocorrelation", keys.autocorrelation)
        if keys.class_correlation is not None and len(target.rows) < 2:
            raise InputError(f"{target.name}.varies.class_correlation: it is for a value by class. Remove it.")
        label = f"deviations in {target.name}"
        registry.process_rows[label] = list(map(label_text, target.rows))
        acting, outside = _outside_their_years(keys, target)
        return cls(
            effects=slot(numbers),
            noise=Noise(slot([sd]), rho, np.array([emphasis_of(keys)]), keys.class_correlation, bool(keys.from_zero)),
            label=label,
            acting=tuple(acting.tolist()),
            outside=outside if keys.persistence or outside[:, 1].any() else None,
            persistence=keys.persistence or None,
        )

    def _persisting(self, deviations: Array, before: Array | float = 0.0) -> Array:
        """Return the effects [year, row] of `deviations`, which follow on from the effect `before`."""
        if (persistence := self.persistence) is None:
            return deviations

        def next_year(last: Array, deviation: Array) -> tuple[Array, Array]:
            return (effect := deviation + persistence * last), effect

        return jax.lax.scan(next_year, before + jnp.zeros(deviations.shape[1:]), deviations)[1]

    def effect(self, at: Point) -> Array:
        """Return the effects as [year, row], with zeros in years that are not in use."""
        deviations = at[self.effects].T
        effects = take(self._persisting(deviations), self.acting)
        if self.outside is not None:
            counted = at.layout.is_free(self.effects).T * at.active[:, None]
            mean = ratio((deviations * counted).sum(axis=0), counted.sum(axis=0))
            effects = effects * self.outside[:, :1] + mean[None] * self.outside[:, 1:]
        return effects * at.active[:, None]

    def penalty(self, at: Point) -> Terms:
        """Return the negative log density of the estimated deviations in the years in use."""
        counted = at.layout.is_free(self.effects).T * at.active[:, None]
        return {self.label: self.noise.penalty(at, at[self.effects].T, counted)}

    def draw(self, at: Point, key: Array) -> Drawn:
        """Draw new deviations for every year."""
        return [(self.effects, self.noise.draw(at, jax.random.normal(key, self.effects.shape[::-1])).T)]

    def future(self, at: Point, last: Array, shocks: Array, horizon: int) -> Array:
        """Return deviations [year, row] for years to come from standard normal `shocks`.

        An AR(1) goes on from `last`.
        """
        moving = at.layout.is_free(self.effects).any(axis=1, keepdims=True).T
        if self.persistence is None:
            return self.noise.draw(at, shocks * moving, last)
        return self._persisting(self.noise.draw(at, shocks * moving), last)


@part
class Walk(Variation):
    """The effect is a random walk: the sum of independent normal steps, which is zero in the first year."""

    noise: Noise
    label: Static[str]
    series: Static[int | None]
    lasting: Yearly[Floats | None] = None
    """1 for the years before the parameter reverts to its base value, if it does."""

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the walk's steps, one for each year or observation after the first, and their SD."""
        steps = np.arange(len(target.years)) if target.observed is None else np.flatnonzero(target.observed)
        steps = steps if keys.steps_at_once else steps[1:]
        numbers = target.by_year(registry, "step", steps, keys)
        registry.by_year.append(
            ByYear(numbers, "start", acts_on="later years" if target.series is None else "the next observation")
        )
        sd = declare_sd(registry, f"{target.name}.step_sd", keys, numbers, target.unit)
        label = target.label or f"changes in {target.name}"
        registry.process_rows[label] = list(map(label_text, target.rows))
        noise = Noise(slot([sd]), None, np.array([emphasis_of(keys)]))
        lasting = _lasting(keys, target) * 1.0 if keys.afterwards == "reverts" else None
        return cls(effects=slot(numbers), noise=noise, label=label, series=target.series, lasting=lasting)

    def _stepping(self, at: Point) -> Floats:
        """Return 1 where the walk takes a step, as [row, year]."""
        years = at.active[None]
        if self.series is not None:
            seen = (at.observed[:, self.series] > 0)[None] * years
            years = seen * (running_sum(seen) > 1) * (self.noise.emphasis[:, None] > 0)
        return years * at.layout.is_free(self.effects)

    def effect(self, at: Point) -> Array:
        """Return the running sum of the steps, as [year, row]."""
        walked = running_sum(at[self.effects] * self._stepping(at)).T
        return walked if self.lasting is None else walked * self.lasting[:, None]

    def penalty(self, at: Point) -> Terms:
        """Return the negative log density of the steps that are taken."""
        return {self.label: self.noise.penalty(at, at[self.effects].T, self._stepping(at).T)}

    def draw(self, at: Point, key: Array) -> Drawn:
        """Draw new steps for every year."""
        return [(self.effects, self.noise.draw(at, jax.random.normal(key, self.effects.shape[::-1])).T)]

    def future(self, at: Point, last: Array, shocks: Array, horizon: int) -> Array:
        """Continue the walk from `last` by standard normal `shocks` [year, row], and hold it after `horizon` years."""
        moving = at.layout.is_free(self.effects).any(axis=1, keepdims=True).T
        return last[None] + self.noise.implied_sd(at)[None] * jnp.cumsum(
            (shocks * moving).at[horizon:].set(0.0), axis=0
        )


def _outside_their_years(keys: VariationKeys, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Return the `acting` and the `outside` of deviations that cover only some years."""
    if keys.beforehand and not keys.first_years:
        raise InputError(f"{target.name}.varies.beforehand: it says what precedes `from`. Give that year.")
    if keys.afterwards:
        _lasting(keys, target)
    years = np.arange(len(target.years))
    before, after = target.years < min(keys.first_years or [0]), target.years > (keys.until or np.inf)
    holds, averages = (
        before & (keys.beforehand == way) | after & (keys.afterwards == way) for way in ("holds", "mean")
    )
    nearest = years.clip(min(before.sum(), years[-1]), max(years[-1] - after.sum(), 0))
    return np.where(holds, nearest, years), np.column_stack([holds | ~(before | after), averages]) * 1.0


def _lasting(keys: VariationKeys, target: Target) -> np.ndarray:
    """Mark the years up to `until`, which `afterwards` needs."""
    if keys.until is None:
        raise InputError(f"{target.name}.varies.afterwards: it says what follows `until`. Give that year.")
    return target.years <= keys.until
