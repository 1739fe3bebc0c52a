"""A management procedure's tagging programme: fish are tagged each year, followed in the true stock, and recaptured."""

from dataclasses import replace
from typing import Annotated, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from assess.advice.forecast.randomness import process_key
from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.advance import advance
from assess.dynamics.catch_equation import Mortality, survival
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.model.by_group import by_season
from assess.model.divisions.tag_groups import fisheries
from assess.model.divisions.tag_keys import TagKeys, TagModelKeys, YearlyTagKeys
from assess.model.divisions.tag_parameters import TagRates
from assess.model.divisions.tags import TRACE, drawn_recaptures
from assess.model.model import Model
from assess.model.rates import fishing
from assess.model.spec.document import Listed, Section, Table
from mse.management.gears import Counterparts, is_joint
from mse.operating.mixing import mixed_structure, mixed_transitions
from mse.operating.scenario import Operating
from mse.operating.true_tags import perfect_tags
from mse.operating.world import TrueYear


class TaggingKeys(Section):
    """These keys release a `number` of fish of each of some `ages` in each area, or of each population."""

    number: PositiveFloat
    ages: Annotated[list[NonNegativeInt], Listed, Field(min_length=1)]
    by: Literal["area", "population"] = "area"
    only: Annotated[list[str], Listed] = []
    every: PositiveInt = 1
    years_followed: Annotated[int, Field(ge=1, le=30)] = 5


class Release(NamedTuple):
    """This is one of a year's groups of tags."""

    place: str
    position: int
    """That of its place among the true areas or populations."""
    age: int


def releases_of(keys: TaggingKeys, operating: Operating) -> list[Release]:
    """List a year's groups of tags. A scenario's several `populations` name its areas too."""
    spec, axes = operating.model.spec, operating.model.axes
    own = (spec.areas.names if spec.areas else ["all"]) if keys.by == "area" else list(spec.populations)
    if not (places := operating.populations if len(operating.populations) > 1 else own):
        raise InputError('tags.by: the true stock has no populations. Tag by "area".')
    for place in keys.only:
        require_choice(place, places, "tags.only")
    if axes.ages is None or not np.isin(keys.ages, axes.ages).all() or len(set(keys.ages)) < len(keys.ages):
        raise InputError("tags.ages: give ages of the true stock, each once.")
    chosen = [(place, position) for position, place in enumerate(places) if place in (keys.only or places)]
    return [Release(place, position, age) for place, position in chosen for age in keys.ages]


def as_the_estimator_has_them(
    keys: TaggingKeys, assumed: TagModelKeys | None, operating: Operating, estimator: Model, real: TagKeys | None
) -> YearlyTagKeys:
    """Return the keys of an estimator's tags: any `real` ones, and those of a programme with what is `assumed`."""
    spec, releases = estimator.spec, releases_of(keys, operating)
    _check_estimator(keys, operating, estimator)
    known = (spec.areas.names if spec.areas else []) if keys.by == "area" else list(spec.populations)
    ones = np.ones(len(releases))
    columns = {"age": ones * [release.age for release in releases], "number": ones * keys.number}
    for place in dict.fromkeys(release.place for release in releases) if len(known) > 1 else ():
        require_choice(place, known, f"tags: the estimator's model needs each {keys.by} that is tagged")
        columns[f"{keys.by} {place}"] = ones * [release.place == place for release in releases]
    return YearlyTagKeys.model_construct(
        **{"releases": None, "recaptures": None, **dict(real or assumed or TagModelKeys())},
        each_year=Table("tags", **columns, season=ones, sex=-ones),
        release_years=operating.years[:: keys.every].tolist(),
        years_followed=keys.years_followed,
    )


def _check_estimator(keys: TaggingKeys, operating: Operating, estimator: Model) -> None:
    """Refuse an estimator that could not tell where, when or at what age the tags were."""
    spec, ages, seasons = estimator.spec, estimator.axes.ages, estimator.structure.calendar.seasons
    if len(operating.populations) > 1 and not is_joint(estimator, operating.populations):
        raise InputError("tags: they cross management areas, so the estimator's model needs all of those as `areas`.")
    if keys.by == "population" and spec.areas and len(spec.areas.names) > 1 and not spec.populations:
        raise InputError(
            'tags.by: the estimator\'s model has areas but no `[populations]`. Add them, or tag by "area".'
        )
    if ages is None or not np.isin(keys.ages, ages).all() or not spec.plus_group:
        raise InputError("tags.ages: the estimator's model needs these ages, and a plus group.")
    true = [season.duration for season in operating.form.stock.calendar.seasons]
    if len(seasons) > 1 and (len(seasons) != len(true) or not np.allclose([s.duration for s in seasons], true)):
        raise InputError("tags: the estimator's model needs the true stock's seasons, or none.")


@part
class Tagging:
    """Tags are released as the year opens. They are a population with no recruits, which also dies of their loss."""

    among: Floats  # [release, group, class], 1 for the fish that each of a year's releases is drawn from
    number: Floats  # [year], in each release
    fishery_of: Floats  # [area, fleet, fishery], 1 for the estimator's fishery that reports a true fleet's tags
    periods: Floats  # [year at liberty, season], as a trend in reporting counts them
    by_season: Static[bool]
    """Whether the estimator has the recaptures of each season, and not of each year."""
    is_smooth: Static[bool] = False

    @classmethod
    def declare(cls, keys: TaggingKeys, operating: Operating, estimator: Model, gears: Counterparts) -> Self:
        """Plan the releases among the true stock's groups, and who reports them."""
        truth, areas, releases = operating.model, operating.form.populations, releases_of(keys, operating)
        partition, seasons = mixed_structure(truth.structure, areas).partition, len(truth.structure.calendar.seasons)
        within_each = truth.structure.partition.count("area") if areas > 1 else 1
        places = np.array(partition.labels("area")) // within_each if keys.by == "area" else partition.labels("origin")
        among = [np.outer(np.equal(places, one.position), truth.axes.labels() == one.age) for one in releases]
        names, fleets = fisheries(estimator.spec.fleets), list(truth.spec.fleets)
        fishery_of = np.zeros((areas, len(fleets), len(names)))
        for name, fleet in estimator.spec.fleets.items():
            true, area = gears.of_gear[name]
            fishery_of[area, [fleets.index(gear) for gear in true], names.index(fleet.part_of or name)] = 1.0
        periods = np.arange(keys.years_followed * seasons).reshape(-1, seasons)
        return cls(
            among=np.array(among) * 1.0,
            number=keys.number * (np.arange(len(operating.years)) % keys.every == 0),
            fishery_of=fishery_of,
            periods=periods.clip(max=truth.spec.tags and truth.spec.tags.last_period or periods.max()) * 1.0,
            by_season=len(estimator.structure.calendar.seasons) > 1,
        )

    def none_at_liberty(self) -> Array:
        """Return the tags [earlier year, release, group, class] that are carried into the first year."""
        return jnp.zeros((len(self.periods) - 1, *self.among.shape))

    def expected(self, year: TrueYear, flows: Flows, tagged: Array) -> tuple[Array, Array]:
        """Take the `tagged` fish and the year's new ones through a year whose `flows` are known.

        Return those left, and the recaptures that are expected, as [year at liberty, release, season, fishery].
        """
        world, stock, rates = year.world, year.world.form.stock, _true_rates(year)
        whole = mixed_structure(stock, world.form.populations)
        transitions = mixed_transitions(stock, year.pattern.transitions, world.mixing)
        mortality = _with_loss(stock, flows.mortality, rates.loss_rate)

        def through(structure: Structure, numbers: Array) -> Flows:
            return advance(structure, StockState(numbers), transitions, GivenF(mortality), 0 * flows.recruits)[1]

        def one_release(numbers: Array) -> tuple[Array, Array]:
            of_tags = through(replace(whole, calendar=whole.calendar.with_opening(())), numbers)
            return of_tags.survivors, jax.vmap(lambda area: _landed(year, area))(year.fishery.flows_by_area(of_tags))

        present = self.among * (flows.numbers[None] + TRACE)
        kept = jnp.asarray(self.number)[year.t] * (1 - rates.initial_loss)
        new = present * kept / present.sum(axis=(1, 2), keepdims=True)
        earlier = jax.vmap(jax.vmap(lambda numbers: through(whole, numbers).numbers))(tagged)
        left, landed = jax.vmap(jax.vmap(one_release))(jnp.concatenate([new[None], earlier]))
        reported = rates.reporting[None, None] * jnp.exp(self.periods[..., None] * rates.reporting_trend[None, None])
        recaptures = jnp.einsum("yrasf,ysf,afg->yrsg", landed, reported, self.fishery_of)
        return left[:-1], recaptures if self.by_season else recaptures.sum(axis=2, keepdims=True)

    def follow(self, year: TrueYear, flows: Flows, tagged: Array) -> tuple[Array, Array]:
        """Do as `expected` does, but draw the recaptures. A smooth draw is gamma, with the same mean and variance."""
        (left, expected), overdispersion = self.expected(year, flows, tagged), _true_rates(year).overdispersion
        key = jax.random.fold_in(process_key(year.world.key, "tags"), year.t)
        if not self.is_smooth:
            return left, drawn_recaptures(key, expected, overdispersion)
        shape = jnp.maximum(expected / overdispersion, 1e-3)
        return left, expected * ratio(jax.random.gamma(key, shape), shape)


def _true_rates(year: TrueYear) -> TagRates:
    """Return how a replicate's tags are lost and reported."""
    return perfect_tags(year.world.form.stock.n_fleets) if year.world.tags is None else year.world.tags


def _with_loss(structure: Structure, mortality: Mortality, loss_rate: Array) -> Mortality:
    """Add the yearly rate at which tags are shed to the natural mortality."""
    seasons = structure.calendar.seasons
    m = tuple(m + loss_rate * season.duration for m, season in zip(mortality.m, seasons))
    return mortality._replace(m=m, survival=tuple(map(survival, seasons, mortality.f, m)))


def _landed(year: TrueYear, flows: Flows) -> Array:
    """Return the fish [season, fleet] that are landed in one management area's `flows`."""
    structure, rates = year.pattern.structure, year.pattern.rates._replace(f=flows.mortality.fleet_f)
    seasons = zip(by_season(structure, rates, fishing(structure, rates)[1]), flows.exposed(structure.calendar))
    return jnp.stack([(landing * exposed[None]).sum(axis=(1, 2)) for landing, exposed in seasons])
