"""Tagged fish, followed season by season through the stock's own mortality and movement."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.catch_equation import baranov_factor, survival
from assess.errors import InputError, require_choice
from assess.likelihoods.normal import Root, Term, Terms
from assess.model.build.draft import Draft
from assess.model.by_group import by_season
from assess.model.divisions.tag_keys import TagKeys, names_in
from assess.model.fishery.fleets import FleetKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.rates import fishing
from assess.model.spec.document import Years
from assess.model.state import Scored, State
from assess.processes.default import LATE, Default

_STEADY = "tags take no variation in time"
_SHARE = Default(0.5, 0.0, 1.0, log=False, stage=LATE, unit=0.1, steady=_STEADY)
_LOGIT = Default(0.0, -10.0, 10.0, log=False, stage=LATE, steady=_STEADY)
_TREND = Default(0.0, -4.0, 0.0, log=False, stage=LATE, unit=0.1, steady=_STEADY)
_OVERDISPERSION = Default(1.5, 1.001, 100.0, stage=LATE, steady=_STEADY)


def fisheries(fleets: Mapping[str, FleetKeys]) -> list[str]:
    """Name the fleets as the recaptures do: the seasons of one fleet together."""
    return list(dict.fromkeys(fleet.part_of or name for name, fleet in fleets.items()))


class Course(NamedTuple):
    """Where each group of tags is in the model's arrays in each period since its release. Each is [tags, period]."""

    year: Floats
    season: Floats
    age: Floats
    moving_age: Floats
    """The class by which it moves as the period ends."""
    within: Floats
    """1 up to the last year of the fishery's data."""

    @classmethod
    def of(cls, draft: Draft, keys: TagKeys, moves_before_ageing: bool, survey_only: Years | None) -> "Course":
        """Follow each release to the end of the model's years."""
        axes, count, releases = draft.axes, len(draft.divisions.durations), keys.releases
        first = ((releases["year"] - axes.years[0]) * count + releases["season"] - 1).astype(int)
        year, season = np.divmod(first[:, None] + np.arange(len(axes.years) * count - first.min())[None], count)
        age = (releases["age"] - axes.labels()[0]).astype(int)[:, None] + year - year[:, :1]
        aged = age + ((season == count - 1) & (not moves_before_ageing))
        last_year, oldest = len(axes.years) - 1, axes.n_classes - 1
        reported = year + axes.years[0] < (survey_only[0] if survey_only else axes.years[-1] + 1)
        return cls(year.clip(max=last_year), season, age.clip(max=oldest), aged.clip(max=oldest), reported)


@part
class Tags(Scored):
    """A period's recaptures of a group of tags are negative binomial, and multinomial among the fleets.

    Expected recaptures are tags x landed F x (1 - exp(-Z)) / Z x reporting, where Z includes the loss of tags.
    """

    course: Course
    released: Floats  # [tags, group], the number released, in each group of fish that they may belong to
    observed: Floats  # [tags, period, fishery]
    periods: Floats  # [period], as the trend in reporting counts them
    pooling: Floats  # [period, scored period]
    fishery_of: Floats  # [fleet, fishery]
    move_of: Floats  # [season, movement], 1 for the matrix that ends each season
    amounts: Floats  # [among fleets or in all, tags, scored period], the emphasis of each term
    added: Floats  # [each fishery or their total]
    initial_loss: Static[Slot]
    loss_rate: Static[Slot]
    overdispersion: Static[Slot]
    reporting: Static[Slot]
    trend: Static[Slot]
    logits: Static[bool]

    label: ClassVar[str] = "tag recaptures"
    measure: ClassVar[str] = "tags"

    @classmethod
    def declare(
        cls,
        draft: Draft,
        keys: TagKeys,
        fleets: Mapping[str, FleetKeys],
        moving: Sequence[int],
        moves_first: bool,
        survey_only: Years | None,
    ) -> Self:
        """Lay out the tags, and declare their parameters. By default none is lost, and all are reported."""
        course, names = Course.of(draft, keys, moves_first, survey_only), fisheries(fleets)
        groups, share = [f"{group:.15g}" for group in keys.releases["group"]], _LOGIT if keys.logits else _SHARE
        none, every = (Parameter(start=x, fixed=True) for x in ((-40.0, 40.0) if keys.logits else (0.0, 1.0)))
        observed, periods = _recaptures(draft, keys, course, names), np.arange(course.year.shape[1])
        last = periods[-1] if keys.last_period is None else keys.last_period
        pooling = (periods.clip(max=last)[:, None] == np.arange(keys.mixing, last + 1)[None]) * 1.0
        if observed[~np.asarray(course.within)].any():
            raise InputError("tags.recaptures: some are in a year that has no catch yet. Remove those rows.")
        if not pooling.any():
            raise InputError("tags.mixing: it leaves no period to score. Shorten it, or raise `last_period`.")
        enough = (observed.sum(axis=2) @ pooling).sum(axis=1) >= keys.least_recaptures
        weights = [
            _for_each(given, groups, "emphasis") for given in (keys.fleet_emphasis or keys.emphasis, keys.emphasis)
        ]
        return cls(
            course=course,
            released=_released(draft, keys),
            observed=observed,
            periods=periods.clip(max=last) * 1.0,
            pooling=pooling,
            fishery_of=np.equal.outer([fleet.part_of or name for name, fleet in fleets.items()], names) * 1.0,
            move_of=np.equal.outer(np.arange(len(draft.divisions.durations)), np.array(moving, int)) * 1.0,
            amounts=np.array(weights)[..., None] * (enough[:, None] * (course.within @ pooling > 0))[None],
            added=np.array([keys.added, keys.added_to_total]),
            initial_loss=_by_group(draft, "initial_loss", keys.initial_loss or [none], groups, share),
            loss_rate=_by_group(draft, "loss_rate", keys.loss_rate or [none], groups, share),
            overdispersion=_by_group(
                draft, "overdispersion", keys.overdispersion or [Parameter()], groups, _OVERDISPERSION
            ),
            reporting=_by_fishery(draft, "reporting", keys.reporting, names, every, share),
            trend=_by_fishery(
                draft, "reporting_trend", keys.reporting_trend, names, Parameter(start=0.0, fixed=True), _TREND
            ),
            logits=keys.logits,
        )

    def _share(self, state: State, parameters: Slot) -> Array:
        """Return parameters that lie between 0 and 1."""
        return jax.nn.sigmoid(state.values[parameters]) if self.logits else state.values[parameters]

    def _met(self, by_season: Sequence[Array]) -> Array:
        """Return the rates [tags, period, ...] that the tags meet, from each season's [year, ..., class]."""
        rates, course = jnp.stack(jnp.broadcast_arrays(*by_season)), self.course
        return rates[course.season, course.year * (rates.shape[1] > 1), ..., course.age * (rates.shape[-1] > 1)]

    def _moves(self, state: State) -> Array | None:
        """Return the shares [tags, period, from group, to group] that move or stay as each period ends."""
        course, matrices = self.course, state.stock.rates.seasons_and_areas.movement
        if not matrices:
            return None
        yearly, chosen = jnp.stack(jnp.broadcast_arrays(*matrices)), jnp.asarray(self.move_of)[course.season]
        moves = yearly[chosen.argmax(axis=-1), course.year * (yearly.shape[1] > 1), :, :, course.moving_age]
        return jnp.where(chosen.any(axis=-1)[..., None, None], moves, np.eye(moves.shape[-1])[None, None])

    def _at_release(self, state: State) -> Array:
        """Return the fish [tags, group] that keep their tags. They are shared among the groups as the stock is."""
        present = self._met(state.stock.flows.season_numbers)[:, 0] * self.released + 1e-100 * self.released
        number = self.released.max(axis=1) * (1 - self._share(state, self.initial_loss))
        return present * ratio(number, present.sum(axis=1))[:, None]

    def expected(self, state: State) -> Array:
        """Return the expected recaptures that are reported, as [tags, period, fishery]."""
        structure, rates, mortality = state.structure, state.stock.rates, state.stock.flows.mortality
        seasons = structure.calendar.seasons
        years = jnp.array([season.duration for season in seasons])[self.course.season]
        f, m = self._met(mortality.f), self._met(mortality.m)
        m = m + (self._share(state, self.loss_rate)[:, None] * years)[..., None]

        def one_period(tagged: Array, period: tuple[Array, Array | None]) -> tuple[Array, Array]:
            left, moves = tagged * period[0], period[1]
            return left if moves is None else (left[..., None] * moves).sum(axis=1), tagged

        by_period = jax.tree.map(lambda of: of.swapaxes(0, 1), (survival(seasons[0], f, m), self._moves(state)))
        tagged = lax.scan(one_period, self._at_release(state), by_period)[1].swapaxes(0, 1)
        landing = self._met(by_season(structure, rates, fishing(structure, rates._replace(f=mortality.fleet_f))[1]))
        caught = (landing * (tagged * baranov_factor(seasons[0], f, m))[:, :, None]).sum(axis=-1) @ self.fishery_of
        trend = jnp.exp(self.periods[:, None] * state.values[self.trend][None])
        return caught * (self._share(state, self.reporting)[None] * trend)[None] * self._counts(state)

    def _counts(self, state: State) -> Array:
        """Return 1 for the periods [tags, period, 1] that lie in the years in use."""
        return (jnp.asarray(state.values.active)[self.course.year] * self.course.within)[..., None]

    def pooled(self, state: State) -> tuple[Array, Array]:
        """Return the observed and the expected recaptures, as [tags, scored period, fishery]."""
        both = jnp.stack([self.observed * self._counts(state), self.expected(state)])
        observed, expected = jnp.einsum("ktpf,ps->ktsf", both, self.pooling)
        return observed, expected

    def terms(self, state: State) -> Terms:
        """Return the negative log-likelihoods of the shares of the fleets, and of the totals."""
        observed, expected = self.pooled(state)
        expected, overdispersion = expected + self.added[0], state.values[self.overdispersion][:, None]
        total, mean = observed.sum(axis=-1), expected.sum(axis=-1) + self.added[1]
        shares, size = expected / mean[..., None], mean / (overdispersion - 1)
        ways = gammaln(total + size) - gammaln(size) - gammaln(total + 1)
        in_all = (size + total) * jnp.log(overdispersion) - total * jnp.log(overdispersion - 1) - ways
        roots = (
            Root(jnp.sqrt(shares), 2 * jnp.sqrt(total * self.amounts[0])[..., None]),
            Root(jnp.log(mean), jnp.sqrt(self.amounts[1] * mean / overdispersion)),
            Root(
                jnp.log(overdispersion), jnp.sqrt((self.amounts[1] * mean / (2 * mean + 2)).sum(axis=1, keepdims=True))
            ),
        )
        return {self.label: Term(jnp.stack([-(observed * jnp.log(shares)).sum(axis=-1), in_all]) * self.amounts, roots)}

    def redrawn(self, key: Array, state: State) -> Self:
        """Return the part with simulated recaptures: Poisson, about a gamma level in each period."""
        expected, excess = self.expected(state), state.values[self.overdispersion][:, None] - 1
        mean, (first, second) = expected.sum(axis=-1), jax.random.split(jax.random.fold_in(key, 1000))
        level = ratio(jax.random.gamma(first, jnp.maximum(mean / excess, 1e-12)) * excess, mean)
        return replace(self, observed=jax.random.poisson(second, expected * level[..., None]) * 1.0)


def _for_each(given: Sequence[float] | Sequence[int], groups: list[str], key: str) -> np.ndarray:
    """Return a value for each group of tags, from one for all or one for each."""
    if len(given) not in (1, len(groups)):
        raise InputError(f"tags.{key}: give one for all the groups of tags, or one for each of the {len(groups)}.")
    return np.broadcast_to(given, len(groups))


def _by_group(draft: Draft, key: str, given: list[Parameter], groups: list[str], default: Default) -> Slot:
    """Declare a parameter that all groups of tags share, or one for each."""
    _for_each(range(len(given)), groups, key)
    names = [f"tags.{key}"] if len(given) == 1 else [f"tags.{key}[{group}]" for group in groups]
    numbers = [_declared(draft, name, parameter, default) for name, parameter in zip(names, given)]
    return slot(_for_each(numbers, groups, key))


def _by_fishery(
    draft: Draft, key: str, given: dict[str, Parameter], names: list[str], usual: Parameter, default: Default
) -> Slot:
    """Declare a parameter for each fleet. One that is not named has the `usual`."""
    for name in given:
        require_choice(name, names, f"tags.{key}")
    return slot([_declared(draft, f"tags.{key}.{name}", given.get(name, usual), default) for name in names])


def _declared(draft: Draft, name: str, given: Parameter, default: Default) -> int:
    """Declare one parameter. A share must lie between 0 and 1, and the overdispersion above 1."""
    for value in (np.max(value) for value in (given.start, given.lower, given.upper) if value is not None):
        if default is _SHARE and not 0 <= value <= 1:
            raise InputError(f"{name}: it must lie between 0 and 1. Correct it.")
        if default is _OVERDISPERSION and value <= 1:
            raise InputError(f"{name}: it is the variance over the mean, and must be above 1. For Poisson, give 1.001.")
    return draft.registry.scalar(name, given, default)


def _released(draft: Draft, keys: TagKeys) -> np.ndarray:
    """Return the number of each release, as [tags, group], in the groups of fish of its area and its sex."""
    releases, divisions = keys.releases, draft.divisions
    area, partition = np.zeros(len(releases["group"])), divisions.partition
    for name, column in names_in(releases, "area").items():
        area = area + releases[column] * divisions.area(name, "tags.releases")
    sex = releases["sex"][:, None]
    of_sex = (sex < 0) | (sex == np.array(partition.labels("sex"))[None])
    return np.equal.outer(area, partition.labels("area")) * of_sex * releases["number"][:, None]


def _recaptures(draft: Draft, keys: TagKeys, course: Course, names: list[str]) -> np.ndarray:
    """Count the recaptures by group of tags, period since release and fishery."""
    rows, count = keys.recaptures, len(draft.divisions.durations)
    tags = np.equal.outer(rows["group"], keys.releases["group"]).argmax(axis=1)
    period = (
        (rows["year"] - draft.axes.years[0] - course.year[tags, 0]) * count
        + rows["season"]
        - 1
        - course.season[tags, 0]
    )
    observed, inside = np.zeros((*course.year.shape, len(names))), rows["year"] <= draft.axes.years[-1]
    for name, column in names_in(rows, "fleet").items():
        require_choice(name, names, "tags.recaptures: fleet")
        np.add.at(
            observed[..., names.index(name)],
            (tags[inside], period[inside].astype(int)),
            (rows["number"] * rows[column])[inside],
        )
    return observed
