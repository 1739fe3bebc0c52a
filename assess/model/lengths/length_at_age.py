"""Growth in a model by age: the lengths of each age, through which all that goes by length passes."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.backend.arrays import Floats, over_leading
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import BySex, Values
from assess.model.spec.axes import Axes
from assess.model.spec.document import Fraction, Numbers, Section
from assess.model.stock.patterns import by_morph
from assess.processes.ageing import normal_bins
from assess.processes.default import LATE, Default
from assess.processes.length_at_age import Schnute, plus_group_length, share_of_old

_PLATOON_RATIO = Default(0.7, 0.1, 5.0, stage=LATE, fixed=True, steady="fish never change their platoon")
_NO_LATER_AGES = 700.0
"""A decay that leaves only the last age's own fish in the plus group."""


class BySizeKeys(Section):
    """These keys give a quantity by size: coefficient * size^exponent, a logistic, or the `values` of each bin.

    Each may be given for each sex.
    """

    coefficient: Numbers | None = None
    exponent: Numbers | None = None
    midpoint: Numbers | None = None
    spread: Numbers | None = None
    values: list[float] | list[list[float]] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare list as the `values` of each bin."""
        return {"values": value} if isinstance(value, list) else value

    def table(self, axes: Axes, name: str) -> np.ndarray:
        """Return the quantity as [sex, size], refusing keys or values that do not fit."""
        sizes, given = axes.points("size")[None], {key: value for key, value in self if value is not None}
        try:
            arrays = {key: np.atleast_2d(np.array(value, dtype=float)) for key, value in given.items()}
            with np.errstate(all="ignore"):
                if arrays.keys() == {"coefficient", "exponent"}:
                    values = arrays["coefficient"].T * sizes ** arrays["exponent"].T
                elif arrays.keys() == {"midpoint", "spread"}:
                    values = 1 / (1 + np.exp((arrays["midpoint"].T - sizes) / arrays["spread"].T))
                else:
                    values = arrays["values"] if arrays.keys() == {"values"} else np.zeros((0, 0))
        except ValueError:
            values = np.zeros((0, 0))
        most = 1.0 if name == "maturity" else 1e100
        if (
            len(values) not in (1, axes.n_sexes)
            or values.shape[1] != sizes.size
            or not np.all((values >= 0) & (values <= most))
        ):
            raise InputError(
                f"lengths.{name}: give `coefficient` and `exponent`, or `midpoint` and `spread`, or a list of "
                f"{sizes.size} values; for both sexes or for each. None may be negative, and no maturity above 1."
            )
        return values


class PlatoonKeys(Section):
    """These keys divide each cohort into platoons, from the smallest fish to the largest, which never mix.

    `ratio` is the SD of length within a platoon over the step between two platoons' means.
    """

    shares: Annotated[list[PositiveFloat], Field(min_length=2, max_length=15)] = [0.15, 0.7, 0.15]
    ratio: Parameter | None = None


class PatternKeys(Section):
    """These keys give what one growth pattern has of its own. With `relative`, a parameter multiplies the females'."""

    relative: bool = False
    mortality_scale: Parameter | None = None
    young: Parameter | None = None
    old: Parameter | None = None
    k: Parameter | None = None
    shape: Parameter | None = None
    spread_young: Parameter | None = None
    spread_old: Parameter | None = None
    weight: BySizeKeys | None = None
    maturity: BySizeKeys | None = None
    fecundity: BySizeKeys | None = None


class LengthKeys(Section):
    """These keys give a model by age its growth curve and spread, and any weight, maturity and fecundity by length."""

    young_age: Annotated[float, Field(ge=-100, le=1000)] | None = None
    old_age: PositiveFloat | None = None
    young: Parameter | None = None
    old: Parameter | None = None
    k: Parameter | None = None
    shape: Parameter | None = None
    spread_young: Parameter | None = None
    spread_old: Parameter | None = None
    spread: Literal["cv", "sd"] = "cv"
    spread_by: Literal["length", "age"] = "length"
    spread_old_is_ratio: bool = False
    platoons: PlatoonKeys | None = None
    added_sd: NonNegativeFloat = 0.0
    plus_decay: PositiveFloat | None = None
    plus_share: Fraction = 0.0
    steps: Annotated[int, Field(ge=1, le=365)] | None = None
    weight: BySizeKeys | None = None
    maturity: BySizeKeys | None = None
    fecundity: BySizeKeys | None = None

    def rough(self, axes: Axes) -> tuple[float, float, float]:
        """Return starting values for the lengths `young` and `old`, and the growth rate `k`."""
        sizes, ages = axes.points("size"), axes.labels("age")
        old, k = 0.8 * sizes[-1], 3 / (ages[-1] + 1)
        young = sizes[0] + (old - sizes[0]) * -np.expm1(-k * max(self.young_age or ages[0], 0.0))
        return float(young), float(old), float(k)

    def rough_weights(self, axes: Axes) -> np.ndarray:
        """Return rough mid-year weights at age, for starting values."""
        young, old, k = self.rough(axes)
        lengths = old + (young - old) * np.exp(-k * (axes.labels("age") + 0.5 - (self.young_age or axes.labels()[0])))
        assert self.weight is not None
        return np.interp(lengths, axes.points("size"), self.weight.table(axes, "weight").mean(axis=0))


@part
class Lengths:
    """Length is normal about a growth curve. Both tails fall in the end bins."""

    parameters: Static[tuple[BySex, ...]]
    """`young`, `old`, `k`, `shape`, and the two spreads."""
    times: Static[tuple[float, ...]]
    spread_is_cv: Static[bool]
    spread_by_age: Static[bool]
    ages: Floats
    """The ages at which the mean lengths are `young` and `old`."""
    plus_group: Floats
    """The `plus_decay` and `plus_share` that set the plus group's mean length."""
    added_sd: Floats | float
    old_is_ratio: Static[bool] = False
    settling_ages: Static[tuple[float, ...]] = (0.0,)
    """For each morph, or for all, the age at which it settles. Its growth counts age from then."""
    platoons: Static[tuple[tuple[float, ...], Slot] | None] = None
    """Each morph's steps from the middle platoon, and the ratio of the SDs."""

    @classmethod
    def declare(cls, draft: Draft, keys: LengthKeys, patterns: Mapping[str, PatternKeys]) -> Self:
        """Declare the growth curve's parameters and the spreads of length, with any ratios of males to females."""
        axes, (young, old, k) = draft.axes, keys.rough(draft.axes)
        top, ages = float(np.max(axes.points("size"))), axes.labels("age")
        first, second = ages[0] if keys.young_age is None else keys.young_age, keys.old_age or np.inf
        if first >= min(second, ages[-1]):
            raise InputError("lengths.young_age: it must be below `old_age` and the last age. Lower it.")
        spread = (
            Default(0.1, 0.01, 0.5, stage=LATE)
            if keys.spread == "cv"
            else Default(top / 20, top / 500, top / 2, stage=LATE)
        )
        defaults = {
            "young": Default(young, top / 200, top, stage=LATE, signed=True),
            "old": Default(old, top / 4, 2 * top, stage=LATE),
            "k": Default(k, 0.005, 3.0, stage=LATE),
            "shape": Default(1.0, 0.05, 5.0, log=False, stage=LATE, fixed=True, unit=0.3),
            "spread_young": spread,
            "spread_old": Default(1.0, 0.05, 20.0, stage=LATE) if keys.spread_old_is_ratio else spread,
        }
        registry, divisions, platoons = draft.registry, draft.divisions, None
        parameters = tuple(
            by_morph(
                draft,
                registry.with_male_ratio(f"lengths.{name}", getattr(keys, name), d),
                patterns,
                name,
                d,
                is_ratio=name == "spread_old" and keys.spread_old_is_ratio,
            )
            for name, d in defaults.items()
        )
        if keys.platoons:
            ratio = registry.scalar("lengths.platoons.ratio", keys.platoons.ratio, _PLATOON_RATIO)
            platoons = (
                tuple((divisions.labels("platoon") - (len(keys.platoons.shares) - 1) / 2).tolist()),
                slot([ratio]),
            )
        return cls(
            parameters=parameters,
            old_is_ratio=keys.spread_old_is_ratio,
            settling_ages=tuple(divisions.settling_ages.tolist()) if divisions.settling_ages.any() else (0.0,),
            platoons=platoons,
            times=tuple(draft.key_times),
            spread_is_cv=keys.spread == "cv",
            spread_by_age=keys.spread_by == "age",
            ages=np.array([first, second]),
            plus_group=np.array([keys.plus_decay or _NO_LATER_AGES, keys.plus_share]),
            added_sd=keys.added_sd,
        )

    def mean_and_sd(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the mean and the SD of length at age, each as [year, time of year, sex, age]."""
        mean, sd, _ = self._of_all_platoons(structure, values, np.array(self.times))
        if self.platoons is None:
            return mean, sd
        steps, ratio = np.array(self.platoons[0])[None, None, :, None], values[self.platoons[1]][0]
        between = sd / jnp.sqrt(1 + ratio**2)
        return mean + steps * between, ratio * between

    def at_mid_year(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the mean length of all platoons at mid-year, and Linf (exp(K) - 1), as [year, morph, age]."""
        mean, _, yearly_gain = self._of_all_platoons(structure, values, np.array([0.5]))
        return mean[:, 0], yearly_gain[:, 0]

    def _of_all_platoons(self, structure: Structure, values: Values, times: np.ndarray) -> Array:
        """Return the mean and the SD of length, and Linf (exp(K) - 1), each as [year, time of year, morph, age]."""
        points, smallest = np.array(structure.points), (structure.edges or (0.0,))[0]

        def mean_and_sd_at(
            settled: Array | float, young: Array, old: Array, k: Array, shape: Array, *spreads: Array
        ) -> Array:
            young_age, old_age = jnp.asarray(self.ages)
            ages = points[None] + times[:, None] - settled
            ages = ages if isinstance(settled, float) else jnp.maximum(ages, 0.0)
            curve = Schnute.through(young=young, old=old, k=k, shape=shape, first=young_age, second=old_age)
            entering = curve.at(points[-1] - settled, smallest)
            oldest = plus_group_length(curve, entering, points[-1], *jnp.asarray(self.plus_group))
            mean = jnp.concatenate([curve.at(ages[:, :-1], smallest), curve.after(oldest, times[:, None])], axis=1)
            at_young, at_old = spreads[0], spreads[0] * spreads[1] if self.old_is_ratio else spreads[1]
            spread = at_young + (at_old - at_young) * share_of_old(curve, ages, mean, points[-1], self.spread_by_age)
            gain = jnp.full_like(mean, curve.limit ** (1 / shape) * jnp.expm1(k))
            return jnp.stack([mean, (spread * mean if self.spread_is_cv else spread) + self.added_sd, gain])

        by_year = [parameter.by_year(values) for parameter in self.parameters]
        if any(self.settling_ages):
            both = over_leading(mean_and_sd_at, jnp.array([self.settling_ages]), *by_year)
        else:
            both = over_leading(partial(mean_and_sd_at, 0.0), *by_year)
        return both.transpose(2, 0, 3, 1, 4)

    def keys(self, structure: Structure, values: Values) -> Array:
        """Return the age-length keys P(size | age), as [year, time of year, sex, age, size]."""
        mean, sd = self.mean_and_sd(structure, values)
        cuts = jax.lax.expand_dims(jnp.array(structure.edges)[1:-1], range(4))
        return normal_bins((cuts - mean[..., None]) / (jnp.abs(sd[..., None]) + 1e-9))
