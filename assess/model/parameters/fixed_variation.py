"""Variation in time that has no process error: blocks, periods, covariates and trends."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.parameters.registry import Registry
from assess.model.parameters.slots import Point, Slot, slot
from assess.model.parameters.variation import OF_A_PROCESS, Target, Variation
from assess.processes.default import LATE, Default


@part
class Regression(Variation):
    """The effect in year y is the sum of design[y, k] b[k].

    Time blocks have a column of ones each, and a covariate has its values.
    """

    design: Yearly[Floats]

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the covariate's slope, or an effect for each time block after the first, and build the design."""
        if keys.form == "covariate":
            if keys.data is None:
                raise InputError(f"{target.name}.varies: a covariate needs `data`. Give a table by year.")
            design = keys.data["values"][:, 0]
            target = target._replace(unit=target.unit / (np.abs(design).max() or 1.0))
            return cls(slot(target.declare(registry, "effect", [""], keys)), design)
        firsts = keys.first_years or []
        if not firsts or np.any(np.diff(firsts) <= 0):
            raise InputError(f"{target.name}.varies: give `from` the first year of each later block, in order.")
        design = (np.searchsorted(firsts, target.years, "right")[:, None] == 1 + np.arange(len(firsts))) * 1.0
        if not registry.open_ended and not target.years[0] < firsts[0] <= firsts[-1] <= target.years[-1]:
            raise InputError(f"{target.name}.varies: give `from` years from {target.years[1]} to {target.years[-1]}.")
        return cls(slot(target.declare(registry, "effect", firsts, keys)), design)

    def effect(self, at: Point) -> Array:
        """Return the design matrix times the coefficients, as [year, row]."""
        return jnp.matmul(self.design, at[self.effects].T)


@part
class Periods(Regression):
    """Each period has a value of its own. Where periods overlap, the later one holds.

    If they are `chained`, a period's effect is the sum of its value and all earlier ones.
    """

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare a value for each period. One that holds in no year is fixed, unless more years are to come."""
        periods, replaces = keys.years or [], keys.acts in (None, "replaces")
        given = keys.values or [Parameter()] * len(periods)
        if not periods or len(given) != len(periods) or any(period[0] > period[-1] for period in periods):
            raise InputError(f"{target.name}.varies: give `years` as [[first, last], [first]], and a value for each.")
        if keys.chained and replaces:
            raise InputError(f'{target.name}.varies.chained: it needs acts = "adds" or "multiplies". Set one.')
        if len(target.rows) > 1 or (replaces and target.default is None):
            raise InputError(f"{target.name}.varies: periods are for one number. Use `blocks`.")
        holding = np.full(len(target.years), -1)
        for number, (first, *last) in enumerate(periods):
            holding[(target.years >= first) & (target.years <= min(last, default=np.inf))] = number
        bound = target.reach * target.unit
        default = (
            target.default
            if replaces and target.default
            else Default(start=0.0, lower=-bound, upper=bound, log=False, unit=target.unit)
        )
        default = default._replace(stage=LATE, fixed=False, steady=OF_A_PROCESS)
        numbers = [
            registry.declare(f"{target.name}.period", parameter, default, [p[0]])
            for parameter, p in zip(given, periods)
        ]
        design = (np.greater_equal if keys.chained else np.equal).outer(holding, np.arange(len(periods)))
        if not registry.open_ended:
            registry.fix([declared for declared, acts in zip(numbers, design.any(axis=0)) if not acts])
        return cls(slot(np.transpose(numbers)), design * 1.0)

    def covered(self, at: Point) -> Floats:
        """Return 1 for each year that lies in a period."""
        return self.design.sum(axis=1)


@part
class Trend(Variation):
    """The parameter passes to a final value along a cumulative normal curve, from one year until another.

    With T(y) = Phi((y - midpoint) / spread), the share of the way is (T(y) - T(from)) / (T(until) - T(from)).
    """

    timing: Static[Slot]  # [midpoint or spread]
    years: Yearly[Floats]
    ends: Floats

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the final value, and the year and the width of the change."""
        first, last, name = min(keys.first_years or [0]), keys.until or 0, f"{target.name}.trend"
        if not 0 < first < last or len(keys.values or [None]) > 1:
            raise InputError(f"{target.name}.varies: give a trend its years `from` and `until`, and one of `values`.")
        if len(target.rows) > 1 or target.default is None or keys.acts not in (None, "replaces"):
            raise InputError(f"{target.name}.varies: a trend replaces one number. Use a `covariate` of the years.")
        span, end = last - first, target.default._replace(stage=LATE, fixed=False, steady=OF_A_PROCESS)
        midpoint = Default(first + span / 2, first, last, log=False, stage=LATE, unit=span / 4, steady=OF_A_PROCESS)
        spread = Default(span / 4, 0.1, 10.0 * span, stage=LATE, steady=OF_A_PROCESS)
        return cls(
            effects=slot([[registry.scalar(f"{name}.end", keys.values[0] if keys.values else None, end)]]),
            timing=slot(
                [
                    registry.scalar(f"{name}.midpoint", keys.midpoint, midpoint),
                    registry.scalar(f"{name}.spread", keys.spread, spread),
                ]
            ),
            years=target.years.clip(first, last) * 1.0,
            ends=np.array([first, last], float),
        )

    def covered(self, at: Point) -> Floats:
        """Return each year's share of the way to the final value."""
        midpoint, spread = at[self.timing]
        (first, last), passed = (ndtr((years - midpoint) / spread) for years in (self.ends, self.years))
        return (passed - first) / (last - first + TINY)

    def effect(self, at: Point) -> Array:
        """Return the final value's part in each year's, as [year, 1]."""
        return at[self.effects] * self.covered(at)[:, None]


@part
class Threshold(Variation):
    """The effect is log(2 L(slope (x - midpoint))), with L the logistic. It takes a value from 0 to twice its base."""

    covariate: Yearly[Floats]

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the slope, which is the `effect`, and the covariate's `midpoint`."""
        if keys.data is None or keys.acts != "multiplies" or len(target.rows) > 1:
            raise InputError(f'{target.name}.varies: give a threshold its `data`, and acts = "multiplies" one number.')
        covariate = keys.data["values"][:, 0]
        span = float(np.ptp(covariate)) or 1.0
        middle = float(covariate.mean())
        default = Default(middle, middle - span, middle + span, log=False, stage=LATE, unit=span, steady=OF_A_PROCESS)
        slope = target._replace(unit=1 / span).declare(registry, "effect", [""], keys).item()
        return cls(slot([[slope, registry.scalar(f"{target.name}.midpoint", keys.midpoint, default)]]), covariate)

    def effect(self, at: Point) -> Array:
        """Return the effect as [year, 1]."""
        slope, midpoint = at[self.effects][0]
        return jnp.log(2.0) + jax.nn.log_sigmoid(slope * (self.covariate - midpoint))
