"""Variation in time. Each form gives an effect for each year, which `shifted` applies to a parameter."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.likelihoods import autoregression, normal
from assess.likelihoods.normal import Term, Terms
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.parameters.registry import Labels, Registry, label_text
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
    class_correlation: Floats | float | None = None
    """That of an AR(1) over the rows."""
    from_zero: Static[bool] = False
    """Whether an AR(1) follows on from a deviation of zero, and does not start stationary."""

    def penalty(
        self,
        at: Point,
        deviations: Array,
        counted: Floats,
        sd: Array | None = None,
        varies: bool = False,
        leading: Floats | None = None,
    ) -> Term:
        """Return the negative log density of the `counted` deviations. An `sd` that `varies` may be given by year.

        In an AR(1), only those that `leading` marks bear on the next year's, if it is given.
        """
        sd, weight = at[self.sd][None] if sd is None else sd, jnp.asarray(self.emphasis[None] * counted)
        if self.autocorrelation is not None:
            rho, bearing = at[self.autocorrelation], weight if leading is None else weight * leading
            deviations, innovation_sd = autoregression.innovations(deviations, sd, rho, bearing)
            sd = sd * jnp.sqrt(1 - rho**2) if self.from_zero else innovation_sd
        if self.class_correlation is not None:
            deviations, sd = autoregression.between_classes(deviations, sd, self.class_correlation)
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
        if self.class_correlation is not None:
            shocks = autoregression.simulate(shocks.T, 1.0, self.class_correlation).T
        start = jnp.zeros(shocks.shape[1:]) if self.from_zero and before is None else before
        return autoregression.simulate(shocks, self.implied_sd(at), rho, start)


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
