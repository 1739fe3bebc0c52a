"""Growth that no single curve describes, so that lengths are stepped from season to season, and from year to year."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import Floats, in_year, running_sum
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.divisions.divisions import Divisions
from assess.model.lengths.keys import CohortKeys, LengthKeys
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import BySex, Values
from assess.model.stock.patterns import by_morph
from assess.processes.default import LATE, Default
from assess.processes.length_at_age import Cessation, Schnute, plus_group_length, signed_power

_FACTOR = Default(1.0, 0.05, 20.0, stage=LATE)
_SHARPNESS = 200.0
"""How sharply growth stops in fish that are longer than Linf."""


class CurveParameters(NamedTuple):
    """These are the curve's four parameters as [year, morph, 1], with the `ages` and `plus_group` of `Lengths`."""

    young: Array
    old: Array
    k: Array
    shape: Array
    ages: Floats
    plus_group: Floats


class _Year(NamedTuple):
    """This is one year's growth. Each array is [morph, age], where an axis may have length 1."""

    curve: Schnute
    k_at_age: Array
    young: Array
    """The length of each cohort at the curve's first age."""
    vigour: Array
    """What multiplies each cohort's increments."""


@part
class Cohorts:
    """Each cohort opens a year at the length with which it ended the last."""

    growth: Static[Slot]
    carried: Yearly[Floats]
    """1 for each year that hands its lengths on. Earlier ones are followed by the first year's lengths again."""
    entering: Floats | None
    """The share [year, morph] of next year's plus group that is new to it. None holds that group's length."""
    follows_numbers: Static[bool]
    """Whether `entering` is a first guess, which the stock's own numbers replace."""

    @classmethod
    def declare(cls, draft: Draft, keys: CohortKeys) -> Self:
        """Declare the multiplier of each cohort's growth."""
        years, by_numbers = draft.axes.years, keys.plus_group == "numbers"
        if (keys.first_year or 0) > years[-1] and not draft.open_ended:
            raise InputError(f"lengths.by_cohort.from: it is after the model's last year, {years[-1]}. Correct it.")
        return cls(
            growth=slot([draft.registry.scalar("lengths.cohort_growth", keys.growth, _FACTOR._replace(fixed=True))]),
            carried=(years >= (keys.first_year or years[0])) * 1.0,
            entering=None if keys.plus_group == "held" else np.full((1, 1), 0.5 if by_numbers else keys.plus_group),
            follows_numbers=by_numbers,
        )

    def at_birth(self, yearly: Array, before: Array, n_ages: int) -> Array:
        """Give each [year, morph, age] the `yearly` value of its first year, or that of the cohorts `before` any."""
        years = len(self.carried)
        born = np.subtract.outer(np.arange(years), np.arange(n_ages))
        of_cohorts = jnp.broadcast_to(yearly[..., 0], (years, yearly.shape[1]))[born.clip(0)].swapaxes(1, 2)
        return jnp.where(born[:, None] >= 0, of_cohorts, before)


@part
class SteppedGrowth:
    """Over a time t, a fish of length L grows by (Linf - L) (1 - exp(-K t)), in lengths to the power of the shape.

    K may differ by age, by season and by year. Where growth `ceases`, fish grow at the rate of their next 12 months.
    """

    divisions: Static[Divisions]
    steps: Static[int | None]
    ceases: Static[bool]
    factors: Static[tuple[BySex, ...]]
    factor_ages: Floats  # [factor, age], 1 where it multiplies K
    by_season: Static[Slot]
    cohorts: Cohorts | None

    @classmethod
    def declare(cls, draft: Draft, keys: LengthKeys) -> Self | None:
        """Declare what multiplies K, or return None if each year's lengths lie on a Schnute curve."""
        registry, axes, seasons = draft.registry, draft.axes, len(draft.divisions.durations)
        if not (keys.curve == "cessation" or keys.k_factors or keys.k_by_season or keys.by_cohort):
            return None
        _check(keys, seasons)
        steady, names = _FACTOR._replace(steady="`k` can"), [f"k_factor_{i + 1}" for i in range(len(keys.k_factors))]
        by_season = [registry.scalar(f"lengths.k_season_{i + 1}", k, steady) for i, k in enumerate(keys.k_by_season)]
        return cls(
            divisions=draft.divisions,
            steps=draft.steps,
            ceases=keys.curve == "cessation",
            factors=tuple(
                by_morph(draft, registry.with_male_ratio(f"lengths.{name}", row.factor, _FACTOR), {}, name, _FACTOR)
                for name, row in zip(names, keys.k_factors)
            ),
            factor_ages=np.array([axes.within(row.ages, "lengths.k_factors.ages") for row in keys.k_factors]) * 1.0,
            by_season=slot(by_season or [registry.constant(1.0)] * seasons),
            cohorts=Cohorts.declare(draft, keys.by_cohort) if keys.by_cohort else None,
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of this part's parameters."""
        of_cohorts = self.cohorts.growth.numbers if self.cohorts else ()
        return sum((factor.numbers for factor in self.factors), self.by_season.numbers + of_cohorts)

    def mean_lengths(
        self, structure: Structure, values: Values, given: CurveParameters, times: np.ndarray
    ) -> tuple[Array, Schnute]:
        """Return the mean lengths [year, one of the `times`, morph, age], and the curve [year, morph, 1]."""
        stepper = _Stepper(self, structure, values[self.by_season], given.plus_group)
        years = self._years(values, given, stepper.mean_k_factor, len(structure.points))

        def whole_year(opening: Array, year: _Year) -> tuple[Array, Array]:
            openings = stepper.openings(year, opening)
            seasons = [self.divisions.season_at(time) for time in times]
            return openings[-1], jnp.stack([stepper.at(year, openings[s], s, t) for s, t in zip(seasons, times)])

        if (cohorts := self.cohorts) is None:
            return jax.vmap(lambda year: whole_year(stepper.steady(year), year)[1])(years), years.curve
        first = stepper.steady(in_year(years, 0))

        def next_year(opening: Array, year: tuple[_Year, Array, Array]) -> tuple[Array, Array]:
            ended, lengths = whole_year(opening, year[0])
            mixed = year[2] * ended[:, -2] + (1 - year[2]) * ended[:, -1]
            oldest = opening[:, -1] if cohorts.entering is None else mixed
            aged = jnp.concatenate([first[:, :1], ended[:, :-2], oldest[:, None]], axis=1)
            return jnp.where(year[1] > 0, aged, first), lengths

        entering = jnp.broadcast_to(0.0 if cohorts.entering is None else cohorts.entering, years.k_at_age.shape[:2])
        return lax.scan(next_year, first, (years, jnp.asarray(cohorts.carried), entering))[1], years.curve

    def _years(self, values: Values, given: CurveParameters, mean_k_factor: Array, n_ages: int) -> _Year:
        """Return the growth of every year. Linf follows from the K of the oldest age, over all seasons."""
        k, young, vigour = given.k * np.ones((1, 1, n_ages)), given.young, jnp.ones((1, 1, 1))
        for factor, ages in zip(self.factors, self.factor_ages):
            k = k * (1 + (factor.by_year(values)[..., None] - 1) * ages[None, None])
        if self.cohorts is not None:
            young = self.cohorts.at_birth(young, young[:1], n_ages)
            vigour = self.cohorts.at_birth(values.by_year(self.cohorts.growth)[..., None], vigour, n_ages)
        first, second = jnp.asarray(given.ages)[:, None, None, None]
        shape = jnp.ones_like(given.shape) if self.ceases else given.shape
        curve = Schnute.through(given.young, given.old, k[..., -1:] * mean_k_factor, shape, first, second)
        years = _Year(curve._replace(shape=given.shape), k, young, vigour)
        leading = jnp.broadcast_shapes((1, len(self.divisions.morphs)), *(a.shape[:2] for a in jax.tree.leaves(years)))
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (*leading, a.shape[2])), years)


class _Stepper(NamedTuple):
    """This works out the lengths [morph, age] of one year."""

    growth: SteppedGrowth
    structure: Structure
    k_factors: Array  # [season]
    plus_group: Floats

    @property
    def mean_k_factor(self) -> Array:
        """Return the year's mean of what multiplies K in each season."""
        return self.k_factors @ np.array(self.growth.divisions.durations)

    def _ages(self, time: float) -> np.ndarray:
        """Return the years since each fish settled, at a time of year. They are negative for those that have not."""
        return np.array(self.structure.points)[None] + time - self.growth.divisions.settling_ages[:, None]

    def _starts_growing(self, year: _Year, season: int) -> Array:
        """Mark the fish whose lengths in a season follow from the curve's first length, and not from the last season.

        They are the recruits, and those that were not past the curve's first age in the last step of that season.
        """
        divisions, steps = self.growth.divisions, self.growth.steps
        ages, last_step = self._ages(divisions.starts[season]), divisions.durations[season - 1] / (steps or np.inf)
        is_first = (np.arange(ages.shape[1]) == 0)[None] & (season == 0)
        return (ages - last_step <= year.curve.first + 1e-9) | (ages <= 1e-9) | is_first

    def _cessation(self, year: _Year) -> Cessation:
        """Return the year's parameters as those of growth that ceases."""
        return Cessation(year.curve.young, year.curve.old, year.curve.k, year.curve.shape)

    def steady(self, year: _Year) -> Array:
        """Return the lengths with which a year opens, if all years have had its growth."""
        curve, ages, (decay, share) = year.curve, self._ages(0.0).clip(0), jnp.asarray(self.plus_group)
        if self.growth.ceases:
            lengths = self._cessation(year).at(ages)
            return lengths.at[:, -1].add(share * (curve.old[:, 0] - lengths[:, -1]))
        is_young = self._starts_growing(year, 0)
        first_stretch = year.k_at_age[:, :1] * (jnp.minimum(ages, (ages * is_young).max(axis=1)[:, None]) - curve.first)
        later = running_sum(jnp.pad(year.k_at_age[:, :-1], ((0, 0), (1, 0))) * ~is_young)
        lengths = curve._replace(k=self.mean_k_factor).after(curve.young, first_stretch + later)

        def oldest(of_morph: Schnute, entering: Array) -> Array:
            return plus_group_length(of_morph, entering, self.structure.points[-1], decay, share)

        return lengths.at[:, -1].set(jax.vmap(oldest)(jax.tree.map(lambda a: a[:, 0], curve), lengths[:, -1]))

    def openings(self, year: _Year, opening: Array) -> list[Array]:
        """Return the lengths with which each season opens, and then those with which the year ends."""
        divisions, lengths = self.growth.divisions, [opening]
        for season, (start, duration) in enumerate(zip(divisions.starts, divisions.durations)):
            lengths.append(self.at(year, lengths[-1], season, start + duration, paced_at=0.0))
        return lengths

    def at(self, year: _Year, opening: Array, season: int, time: float, paced_at: float | None = None) -> Array:
        """Return the lengths at a `time` of year within a season. Growth that ceases may be `paced_at` another."""
        curve, ages, passed = year.curve, self._ages(time).clip(0), time - self.growth.divisions.starts[season]
        is_young = self._starts_growing(year, season)
        if self.growth.ceases:
            rate = self._cessation(year).in_next_year(ages if paced_at is None else self._ages(paced_at).clip(0))
            is_recruit = self._ages(self.growth.divisions.starts[season]) <= 1e-9
            return jnp.where(is_recruit, year.young + ages * rate, opening + passed * rate)
        start = jnp.where(is_young, year.young, opening)
        years = jnp.where(is_young, jnp.maximum(ages - curve.first, 0.0), passed)
        share = -jnp.expm1(-year.k_at_age * self.k_factors[season] * years) * year.vigour
        if self.growth.cohorts is not None:
            room = curve.asymptote - start
            share = share * jax.nn.sigmoid(_SHARPNESS * room / (1 + jnp.abs(room)))
        powered = signed_power(start, curve.shape)
        grown = signed_power(powered + share * (curve.limit - powered), 1 / curve.shape)
        smallest = (self.structure.edges or (0.0,))[0]
        early = smallest + (year.young - smallest) * ages / jnp.maximum(curve.first, 1e-9)
        return jnp.where(ages < curve.first, early, grown)


def _check(keys: LengthKeys, seasons: int) -> None:
    """Refuse keys of growth that do not go together."""
    if len(keys.k_by_season) not in (0, seasons):
        raise InputError(f"lengths.k_by_season: the model has {seasons} `seasons`. Give a factor for each.")
    of_schnute = {
        "young_age": keys.young_age,
        "old_age": keys.old_age,
        "plus_decay": keys.plus_decay,
        "k_factors": keys.k_factors,
        "k_by_season": keys.k_by_season,
        "by_cohort.growth": keys.by_cohort and keys.by_cohort.growth,
    }
    for key in (key for key, given in of_schnute.items() if given and keys.curve == "cessation"):
        raise InputError(f"lengths.{key}: growth that ceases runs from age 0 to its asymptote, `old`. Remove the key.")
