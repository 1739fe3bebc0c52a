"""Variation in time. Each form gives an effect for each year, which `shifted` applies to a parameter."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from numpy.typing import ArrayLike

from assess.backend.arrays import TINY, Floats, running_sum
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods import autoregression, normal
from assess.likelihoods.normal import Term, Terms
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.parameters.registry import ByYear, Labels, Registry, label_text
from assess.model.parameters.slots import Drawn, Point, Slot, slot
from assess.processes.default import LATE, Default

OF_A_PROCESS = "it describes a process in time itself"
CORRELATION = Default(
    start=0.0, lower=-0.99, upper=0.99, log=False, stage=LATE, unit=0.3, role="correlation", steady=OF_A_PROCESS
)


def shifted(value: Array, effect: Array, low: float, high: float) -> Array:
    """Return `value` moved by `effect`, within its limits.

    The effect is added if there are no limits, acts on the log scale above one, and on the logit scale between two.
    """
    if np.isinf(low):
        return value + effect
    grown = (value - low) * jnp.exp(effect)
    return low + (grown if np.isinf(high) else (high - low) * grown / (grown + high - value))


class Target(NamedTuple):
    """A target describes the parameter that is to vary in time."""

    name: str
    years: np.ndarray
    rows: Labels
    """A label for each member that varies in its own way."""
    unit: float = 1.0
    reach: float = 15.0
    """The bound on one effect, in `unit`s."""
    label: str | None = None
    """The penalty's label, if it is not to be named after the parameter."""
    series: int | None = None
    """The total at whose observations alone a walk steps."""
    observed: np.ndarray | None = None
    """The years of those observations, if no more are to come."""
    default: Default | None = None
    """The parameter's default start and bounds, for values that replace it."""

    def declare(self, registry: Registry, word: str, labels: Labels, keys: VariationKeys) -> np.ndarray:
        """Declare effects [row, label], which start at zero."""
        names = [",".join(filter(None, map(label_text, (row, label)))) for row in self.rows for label in labels]
        bound = self.reach * self.unit
        default = Default(
            start=0.0, lower=-bound, upper=bound, log=False, stage=LATE, unit=self.unit, steady=OF_A_PROCESS
        )
        default = default._replace(deviation=word != "effect", random=bool(keys.random))
        return registry.declare(f"{self.name}.{word}", keys.effect, default, names).reshape(len(self.rows), -1)

    def by_year(self, registry: Registry, word: str, places: np.ndarray, keys: VariationKeys) -> np.ndarray:
        """Declare effects [row, year] at those of these `places` that lie within `from` and `until`."""
        years, first = self.years[places], min(keys.first_years or self.years)
        places = places[(years >= first) & (years <= (np.inf if keys.until is None else keys.until))]
        if len(places) == len(self.years):
            return self.declare(registry, word, list(self.years), keys)
        numbers = np.full((len(self.rows), len(self.years)), registry.constant(0.0))
        if places.size:
            numbers[:, places] = self.declare(registry, word, list(self.years[places]), keys)
        return numbers


@part
class Noise:
    """Noise is normal deviations [year, row], independent or AR(1), with an SD and emphasis for each row or for all."""

    sd: Static[Slot]
    autocorrelation: Static[Slot | None]
    emphasis: Floats

    def penalty(
        self, at: Point, deviations: Array, counted: Floats, sd: Array | None = None, varies: bool = False
    ) -> Term:
        """Return the negative log density of the `counted` deviations. An `sd` that `varies` may be given by year."""
        sd, weight = at[self.sd][None] if sd is None else sd, jnp.asarray(self.emphasis[None] * counted)
        if self.autocorrelation is not None:
            deviations, sd = autoregression.innovations(deviations, sd, at[self.autocorrelation], weight)
        term = normal.score(deviations, sd, weight)
        estimated = any(
            at.layout.is_free(parameter).any() for parameter in (self.sd, self.autocorrelation) if parameter
        )
        return normal.with_spread(term, sd, weight) if estimated or varies else term

    def implied_sd(self, at: Point) -> Array:
        """Return the SD that the penalty implies, sd / sqrt(emphasis), since an emphasis multiplies the precision."""
        return at[self.sd] / jnp.sqrt(jnp.where(self.emphasis > 0, self.emphasis, 1.0))

    def draw(self, at: Point, shocks: Array, before: Array | None = None) -> Array:
        """Turn standard normal `shocks` into deviations [year, row]. An AR(1) goes on from the deviations `before`."""
        rho = at[self.autocorrelation] if self.autocorrelation else 0.0
        return autoregression.simulate(shocks, self.implied_sd(at), rho, before)


def declare_sd(registry: Registry, name: str, keys: VariationKeys, governed: ArrayLike, unit: float = 1.0) -> int:
    """Declare the SD of a process, and return its number. The SD of random effects is estimated unless it is given."""
    if (given := keys.sd) is None and not registry.any_random(governed):
        raise InputError(f"{name}: give the variation an `sd`: a number, or {{}} to estimate it.")
    number = registry.scalar(name, given, Default(0.1 * unit, 1e-3 * unit, 10 * unit, stage=LATE, steady=OF_A_PROCESS))
    if registry.entry(number).start <= 0:
        raise InputError(f"{name}: it is zero. Give a positive value, or remove the variation.")
    govern(registry, number, governed, emphasis_of(keys))
    return number


def govern(registry: Registry, sd: int, governed: ArrayLike, emphasis: float) -> None:
    """Record that `sd` is the SD of the `governed` parameters.

    An SD of random effects cannot be estimated with an emphasis other than 1, and is refused.
    """
    if emphasis != 1 and registry.any_random(governed) and not (entry := registry.entry(sd)).fixed:
        raise InputError(
            f"{entry.name}: with an emphasis of {emphasis:g}, its random effects have no true density to estimate "
            "it from. Fix the SD, or remove the emphasis."
        )
    registry.may_shrink(sd, governed)


def declare_autocorrelation(registry: Registry, name: str, given: Parameter | None) -> Slot:
    """Declare the autocorrelation of an AR(1) process, and return its slot."""
    number = registry.scalar(name, given, CORRELATION)
    check_correlations(registry, name, number)
    return slot(number)


def check_correlations(registry: Registry, name: str, numbers: ArrayLike) -> None:
    """Refuse a correlation whose fixed value or bounds are not strictly between -1 and 1."""
    for entry in map(registry.entry, np.ravel(numbers)):
        if max(map(abs, (entry.start,) if entry.fixed else (entry.lower, entry.upper))) >= 1:
            raise InputError(f"{name}: keep it, and its bounds, between -1 and 1.")


def emphasis_of(keys: VariationKeys) -> float:
    """Return the weight on a variation's penalty, which is 1 unless it is given."""
    return 1.0 if keys.emphasis is None else keys.emphasis


@part
class Variation:
    """A variation is one way in which one or more parameters vary in time."""

    effects: Static[Slot]

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the parameters of this form of variation for `target`, and return the variation."""
        raise NotImplementedError

    def effect(self, at: Point) -> Array:
        """Return the effect on the parameter in each year, as [year, row]."""
        raise NotImplementedError

    def covered(self, at: Point) -> Floats:
        """Return for each year the share of the parameter that the effect stands in for, if it replaces it."""
        raise NotImplementedError

    def penalty(self, at: Point) -> Terms:
        """Return the terms that this variation adds to the objective. By default there are none."""
        return {}

    def draw(self, at: Point, key: Array) -> Drawn:
        """Draw new process errors for every year. By default there are none."""
        return []

    def future(self, at: Point, last: Array, shocks: Array, horizon: int) -> Array:
        """Return the effects [year, row] of years to come, from standard normal `shocks`.

        By default the `last` stays.
        """
        return jnp.broadcast_to(last, shocks.shape)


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
class Deviations(Variation):
    """The effect is a normal deviation for each year: independent, or AR(1)."""

    noise: Noise
    label: Static[str]
    acting: Static[Slot]
    """The deviation that acts in each year. After `until`, that may be the last one."""

    @classmethod
    def declare(cls, registry: Registry, keys: VariationKeys, target: Target) -> Self:
        """Declare the yearly deviations, their SD and, for an AR(1), their autocorrelation."""
        numbers = target.by_year(registry, "deviation", np.arange(len(target.years)), keys)
        registry.by_year.append(ByYear(numbers, "start"))
        sd, rho = declare_sd(registry, f"{target.name}.deviation_sd", keys, numbers, target.unit), None
        if keys.form == "ar1":
            rho = declare_autocorrelation(registry, f"{target.name}.autocorrelation", keys.autocorrelation)
        label = f"deviations in {target.name}"
        registry.process_rows[label] = list(map(label_text, target.rows))
        years = np.arange(len(target.years))
        if keys.afterwards == "holds":
            years = years.clip(max=np.max(years[_lasting(keys, target)], initial=0))
        noise = Noise(slot([sd]), rho, np.array([emphasis_of(keys)]))
        return cls(effects=slot(numbers), noise=noise, label=label, acting=slot(numbers[:, years]))

    def effect(self, at: Point) -> Array:
        """Return the deviations as [year, row], with zeros in years that are not in use."""
        return at[self.acting].T * at.active[:, None]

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
        return self.noise.draw(at, shocks * moving, last)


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


def _lasting(keys: VariationKeys, target: Target) -> np.ndarray:
    """Mark the years up to `until`, which `afterwards` needs."""
    if keys.until is None:
        raise InputError(f"{target.name}.varies.afterwards: it says what follows `until`. Give that year.")
    return target.years <= keys.until


_OF_NOISE = ("sd", "emphasis", "random", "from", "until", "afterwards", "effect")
FORMS: dict[str, tuple[type[Variation], tuple[str, ...]]] = {
    "blocks": (Regression, ("from", "effect")),
    "covariate": (Regression, ("data", "effect")),
    "periods": (Periods, ("years", "forecast_years", "values", "chained")),
    "trend": (Trend, ("values", "midpoint", "spread", "from", "until")),
    "independent": (Deviations, _OF_NOISE),
    "ar1": (Deviations, ("autocorrelation", *_OF_NOISE)),
    "walk": (Walk, (*_OF_NOISE, "steps_at_once")),
}
"""Each form's part, and the keys that it takes."""


def check_keys(keys: VariationKeys, name: str) -> None:
    """Refuse a key that this form of variation does not take."""
    taken = FORMS[keys.form][1]
    if keys.acts == "replaces" and keys.form not in ("periods", "trend"):
        raise InputError(f'{name}.varies.acts: only form = "periods" has values that replace it. Change one of them.')
    for field, value in keys:
        key = VariationKeys.model_fields[field].alias or field
        if value is not None and key not in ("form", "name", "acts", *taken):
            raise InputError(
                f"{name}.varies.{key}: this form takes only {', '.join(taken)}. Remove it, or change `form`."
            )
