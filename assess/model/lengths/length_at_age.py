"""Growth in a model by age: the lengths of each age, through which all that goes by length passes."""

from collections.abc import Mapping
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, over_leading
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.keys import LengthKeys, PatternKeys
from assess.model.lengths.stepped_growth import CurveParameters, SteppedGrowth
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import BySex, Values
from assess.model.stock.patterns import by_morph
from assess.processes.ageing import normal_bins
from assess.processes.default import LATE, Default
from assess.processes.length_at_age import Schnute, plus_group_length, share_of_old

_PLATOON_RATIO = Default(0.7, 0.1, 5.0, stage=LATE, fixed=True, steady="fish never change their platoon")
_NO_LATER_AGES = 700.0
"""A decay that leaves only the last age's own fish in the plus group."""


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
    stepped: SteppedGrowth | None = None
    """How lengths are stepped through the seasons, where no single curve gives them."""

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
        if keys.curve == "cessation":
            defaults["k"] = Default((old - young) * 2 / ages[-1], top / 1000, top, stage=LATE)
            defaults["shape"] = Default(1.0, 0.05, 20.0, stage=LATE)
        registry, divisions, platoons = draft.registry, draft.divisions, None
        parameters = tuple(
            by_morph(
                draft,
                registry.with_male_ratio(f"lengths.{name}", getattr(keys, name), d),
                {
                    label: pattern.own(getattr(pattern, name), name == "spread_old" and keys.spread_old_is_ratio)
                    for label, pattern in patterns.items()
                },
                name,
                d,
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
            stepped=SteppedGrowth.declare(draft, keys),
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of all the parameters of growth."""
        return sum((parameter.numbers for parameter in self.parameters), self.stepped.numbers if self.stepped else ())

    @property
    def is_by_cohort(self) -> bool:
        """Tell whether a year's lengths depend on the growth of earlier years."""
        return self.stepped is not None and self.stepped.cohorts is not None

    def mean_and_sd(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the mean and the SD of length at age, each as [year, time of year, sex, age]."""
        mean, sd, _ = self._of_all_platoons(structure, values, np.array(self.times))
        if self.platoons is None:
            return mean, sd
        steps, ratio = np.array(self.platoons[0])[None, None, :, None], values[self.platoons[1]][0]
        between = sd / jnp.sqrt(1 + ratio**2)
        return mean + steps * between, ratio * between

    def with_gain(self, structure: Structure, values: Values, times: np.ndarray) -> tuple[Array, Array]:
        """Return the mean length of all platoons, and Linf (exp(K) - 1), as [year, one of the `times`, morph, age]."""
        mean, _, yearly_gain = self._of_all_platoons(structure, values, times)
        return mean, yearly_gain

    def _of_all_platoons(self, structure: Structure, values: Values, times: np.ndarray) -> Array:
        """Return the mean and the SD of length, and Linf (exp(K) - 1), each as [year, time of year, morph, age]."""
        if self.stepped is not None:
            return self._by_steps(self.stepped, structure, values, times)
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
            sd = self._sd(mean, share_of_old(curve, ages, mean, points[-1], self.spread_by_age), *spreads)
            return jnp.stack([mean, sd, jnp.full_like(mean, curve.yearly_gain)])

        by_year = [parameter.by_year(values) for parameter in self.parameters]
        if any(self.settling_ages):
            both = over_leading(mean_and_sd_at, jnp.array([self.settling_ages]), *by_year)
        else:
            both = over_leading(partial(mean_and_sd_at, 0.0), *by_year)
        return both.transpose(2, 0, 3, 1, 4)

    def _sd(self, mean: Array, oldness: Array, at_young: Array, at_old: Array) -> Array:
        """Return the SD of length, whose spread has gone the share `oldness` from its young value to its old."""
        spread = at_young + ((at_young * at_old if self.old_is_ratio else at_old) - at_young) * oldness
        return (spread * mean if self.spread_is_cv else spread) + self.added_sd

    def _by_steps(self, stepped: SteppedGrowth, structure: Structure, values: Values, times: np.ndarray) -> Array:
        """Do as `_of_all_platoons` does, for stepped growth. By cohort, the first year places each age's spread."""
        *of_curve, at_young, at_old = (parameter.by_year(values)[..., None] for parameter in self.parameters)
        given = CurveParameters._make([*of_curve, self.ages, self.plus_group])
        mean, curve = stepped.mean_lengths(structure, values, given, times)
        curve, years = jax.tree.map(lambda a: a[:, None], curve), slice(1 if self.is_by_cohort else None)
        ages = np.maximum(np.add.outer(np.subtract.outer(times, self.settling_ages), structure.points), 0.0)[None]
        placing = jax.tree.map(lambda a: a[years], curve)
        oldness = share_of_old(placing, ages, mean[years], structure.points[-1], self.spread_by_age)
        sd = self._sd(mean, oldness, at_young[:, None], at_old[:, None])
        return jnp.stack(jnp.broadcast_arrays(mean, sd, curve.yearly_gain))

    def keys(self, structure: Structure, values: Values) -> Array:
        """Return the age-length keys P(size | age), as [year, time of year, sex, age, size]."""
        mean, sd = self.mean_and_sd(structure, values)
        cuts = jax.lax.expand_dims(jnp.array(structure.edges)[1:-1], range(4))
        return normal_bins((cuts - mean[..., None]) / (jnp.abs(sd[..., None]) + 1e-9))
