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
from assess.errors import InputError
from assess.likelihoods.normal import Root, Term, Terms
from assess.model.build.draft import Draft
from assess.model.by_group import by_season
from assess.model.divisions.tag_groups import Course, fisheries, recaptures_by_period, released_among
from assess.model.divisions.tag_keys import TagKeys
from assess.model.divisions.tag_parameters import TagParameters, for_each_group
from assess.model.fishery.fleets import FleetKeys
from assess.model.rates import fishing
from assess.model.state import Scored, State


class TagSetting(NamedTuple):
    """This is what tags need to know of the rest of their model."""

    fleets: Mapping[str, FleetKeys]
    moving_seasons: Sequence[int]
    moves_before_ageing: bool


TRACE = 1e-20
"""Added to the fish that tags are drawn from, so that tags are followed even where the model has none of that age."""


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
    parameters: Static[TagParameters]

    label: ClassVar[str] = "tag recaptures"
    measure: ClassVar[str] = "tags"

    @classmethod
    def declare(
        cls,
        draft: Draft,
        keys: TagKeys,
        setting: TagSetting,
        parameters: TagParameters,
        last_year: int,
        years_followed: int | None = None,
    ) -> Self:
        """Lay out the tags, and their recaptures up to the `last_year`."""
        axes, releases, seasons = draft.axes, keys.releases, len(draft.divisions.durations)
        course = Course.of(axes, seasons, releases, setting.moves_before_ageing, last_year, years_followed)
        names, periods = fisheries(setting.fleets), np.arange(course.year.shape[1])
        observed = np.zeros((*course.year.shape, len(names)))
        if (rows := keys.recaptures) is not None:
            if np.any((rows["year"] > last_year) & (rows["year"] <= axes.years[-1])):
                raise InputError(
                    f"tags.recaptures: some are after {last_year}, the `last_year` of tags or catch. Remove them."
                )
            observed = recaptures_by_period(axes, seasons, releases, rows, len(periods), names)
        last = periods[-1] if keys.last_period is None else keys.last_period
        pooling = (periods.clip(max=last)[:, None] == np.arange(keys.mixing, last + 1)[None]) * 1.0
        if not pooling.any():
            raise InputError("tags.mixing: it leaves no period to score. Shorten it, or raise `last_period`.")
        enough = (observed.sum(axis=2) @ pooling).sum(axis=1) >= keys.least_recaptures
        emphases = keys.fleet_emphasis or keys.emphasis, keys.emphasis
        weights = np.array([for_each_group(given, len(enough), "emphasis") for given in emphases])
        return cls(
            course=course,
            released=released_among(draft.divisions, releases),
            observed=observed,
            periods=periods.clip(max=last) * 1.0,
            pooling=pooling,
            fishery_of=np.equal.outer([fleet.part_of or name for name, fleet in setting.fleets.items()], names) * 1.0,
            move_of=np.equal.outer(np.arange(seasons), np.array(setting.moving_seasons, int)) * 1.0,
            amounts=weights[..., None] * (enough[:, None] * (course.within @ pooling > 0))[None],
            added=np.array([keys.added, keys.added_to_total]),
            parameters=parameters,
        )

    def _met(self, by_season: Sequence[Array]) -> Array:
        """Return the rates [tags, period, ...] that the tags meet, from each season's [year, ..., class]."""
        rates, course = jnp.stack(jnp.broadcast_arrays(*by_season)), self.course
        return rates[course.season, course.year * (rates.shape[1] > 1), ..., course.age * (rates.shape[-1] > 1)]

    def _moves(self, state: State) -> Array | None:
        """Return the shares [tags, period, from group, to group] that move or stay as each period ends."""
        course, matrices = self.course, state.stock.rates.seasons_and_areas.movement[: self.move_of.shape[1]]
        if not matrices:
            return None
        yearly, chosen = jnp.stack(jnp.broadcast_arrays(*matrices)), jnp.asarray(self.move_of)[course.season]
        moves = yearly[chosen.argmax(axis=-1), course.year * (yearly.shape[1] > 1), :, :, course.moving_age]
        return jnp.where(chosen.any(axis=-1)[..., None, None], moves, np.eye(moves.shape[-1])[None, None])

    def _mixing(self, state: State) -> Array | None:
        """Return the shares, as `_moves` has them, by which populations spread out as the next year opens."""
        course, matrices = self.course, state.stock.rates.seasons_and_areas.movement[self.move_of.shape[1] :]
        if not matrices:
            return None
        (years, groups, _, classes), last_season = matrices[0].shape, len(self.move_of) - 1
        if years == classes == 1 and not last_season:
            return jnp.broadcast_to(matrices[0][..., 0], (1, len(self.periods), groups, groups))
        shares = matrices[0][jnp.minimum(course.year + 1, years - 1), :, :, jnp.minimum(course.age + 1, classes - 1)]
        return jnp.where((course.season == last_season)[..., None, None], shares, np.eye(groups)[None, None])

    def _at_release(self, state: State, initial_loss: Array) -> Array:
        """Return the fish [tags, group] that keep their tags. They are shared among the groups as the stock is."""
        present = (self._met(state.stock.flows.season_numbers)[:, 0] + TRACE) * (self.released > 0)
        number = self.released.max(axis=1) * (1 - initial_loss)
        return present * ratio(number, present.sum(axis=1))[:, None]

    def expected(self, state: State) -> Array:
        """Return the expected recaptures that are reported, as [tags, period, fishery]."""
        structure, rates, mortality = state.structure, state.stock.rates, state.stock.flows.mortality
        seasons = structure.calendar.seasons
        years = jnp.array([season.duration for season in seasons])[self.course.season]
        f, m, given = self._met(mortality.f), self._met(mortality.m), self.parameters.at(state.values)
        m = m + (given.loss_rate[:, None] * years)[..., None]

        def one_period(tagged: Array, period: list[Array]) -> tuple[Array, Array]:
            left = tagged * period[0]
            for moves in period[1:]:
                left = left @ moves[0] if len(moves) == 1 else (left[..., None] * moves).sum(axis=1)
            return left, tagged

        changes = survival(seasons[0], f, m), self._moves(state), self._mixing(state)
        by_period = [change.swapaxes(0, 1) for change in changes if change is not None]
        tagged = lax.scan(one_period, self._at_release(state, given.initial_loss), by_period)[1].swapaxes(0, 1)
        landing = self._met(by_season(structure, rates, fishing(structure, rates._replace(f=mortality.fleet_f))[1]))
        caught = (landing * (tagged * baranov_factor(seasons[0], f, m))[:, :, None]).sum(axis=-1) @ self.fishery_of
        trend = jnp.exp(self.periods[:, None] * given.reporting_trend[None])
        return caught * (given.reporting[None] * trend)[None] * self._counts(state)

    def _counts(self, state: State) -> Array:
        """Return 1 for the periods [tags, period, 1] that lie in the years in use."""
        return (jnp.asarray(state.values.active)[self.course.year] * self.course.within)[..., None]

    def _recorded(self) -> Floats:
        """Return the recaptures [tags, period, fishery]."""
        return self.observed

    def _amounts(self, state: State, observed: Array) -> Floats:
        """Return the emphasis of each term, given the `observed` recaptures of the scored periods."""
        return self.amounts

    def pooled(self, state: State) -> tuple[Array, Array]:
        """Return the observed and the expected recaptures, as [tags, scored period, fishery]."""
        both = jnp.stack([self._recorded() * self._counts(state), self.expected(state)])
        observed, expected = jnp.einsum("ktpf,ps->ktsf", both, self.pooling)
        return observed, expected

    def terms(self, state: State) -> Terms:
        """Return the negative log-likelihoods of the shares of the fleets, and of the totals."""
        observed, expected = self.pooled(state)
        expected, amounts = expected + self.added[0], self._amounts(state, observed)
        overdispersion = state.values[self.parameters.overdispersion][:, None]
        total, mean = observed.sum(axis=-1), expected.sum(axis=-1) + self.added[1]
        shares, size = expected / mean[..., None], mean / (overdispersion - 1)
        ways = gammaln(total + size) - gammaln(size) - gammaln(total + 1)
        in_all = (size + total) * jnp.log(overdispersion) - total * jnp.log(overdispersion - 1) - ways
        roots = (
            Root(jnp.sqrt(shares), 2 * jnp.sqrt(total * amounts[0])[..., None]),
            Root(jnp.log(mean), jnp.sqrt(amounts[1] * mean / overdispersion)),
            Root(jnp.log(overdispersion), jnp.sqrt((amounts[1] * mean / (2 * mean + 2)).sum(axis=1, keepdims=True))),
        )
        return {self.label: Term(jnp.stack([-(observed * jnp.log(shares)).sum(axis=-1), in_all]) * amounts, roots)}

    def redrawn(self, key: Array, state: State) -> Self:
        """Return the part with simulated recaptures."""
        overdispersion = state.values[self.parameters.overdispersion][:, None]
        observed = drawn_recaptures(jax.random.fold_in(key, 1000), self.expected(state), overdispersion)
        return replace(self, observed=observed)


def drawn_recaptures(key: Array, expected: Array, overdispersion: Array) -> Array:
    """Draw recaptures [..., fishery]: Poisson, about a gamma level that the fisheries of a period share."""
    mean, excess, (first, second) = expected.sum(axis=-1), jnp.maximum(overdispersion - 1, 1e-6), jax.random.split(key)
    level = ratio(jax.random.gamma(first, jnp.maximum(mean / excess, 1e-12)) * excess, mean)
    return jax.random.poisson(second, expected * level[..., None]) * 1.0
