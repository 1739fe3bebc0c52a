"""Sampling the true stock."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeInt, PositiveFloat

from assess.advice.forecast.randomness import process_key
from assess.backend.arrays import TINY, Floats, in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import sd_from_cv
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.sampling import Sampling, most_fish
from assess.model.observations.total_series import CATCH_CV, TotalSeries
from assess.model.observations.totals import sampling_sd
from assess.model.rates import Rates
from assess.model.spec.document import Section
from assess.model.state import Observations
from mse.operating.index_faults import DrawnFaults
from mse.operating.world import TrueYear, WorldForm

RECENT = 5
"""A series goes on if it has data in this many last years, at the precision and interval of as many observations."""
LEAST_F = 1e-8
"""A fleet with less fishing mortality than this counts as closed, and gives no data."""


class SamplingKeys(Section):
    """These keys change how one series is collected in the future: its interval, and its CV or sample size."""

    every: NonNegativeInt | None = None
    cv: Annotated[float, Field(gt=0, lt=2)] | None = None
    sample_size: PositiveFloat | None = None


class Sample(NamedTuple):
    """A sample is one or more years of simulated data. The first axis is the year, or the area."""

    data: Observations
    expected: Floats  # [year, series], the totals without error
    fished: Floats  # [year, fleet, sex]
    biology: Mapping[str, Floats] | None = None
    """Any tables of `Rates` that a refit is given anew each year, by name."""
    recaptured: Floats | None = None  # [year of release, release, period, fishery], of a procedure's tags
    raising: tuple[Floats, ...] | None = None
    """The weights [year, series] by which each group's compositions are pooled, for an estimator that pools any."""


@part
class Monitoring:
    """This part holds the true stock's observation model, and the plan by which its series go on."""

    sampling: Sampling
    plan: Observations
    mean_unbiased: float
    most_fish: Static[tuple[int, ...]]
    is_catch: Static[tuple[bool, ...]]
    under_quota: Floats
    """Which totals are catches of the directed fleets."""
    given_cv: Floats
    """Which totals have a CV that the procedure chose."""
    raised_by: tuple[Floats, ...] | None = None
    """If compositions are pooled, 1 for the index [total, series] whose catchability raises each of a survey's."""

    @classmethod
    def declare(cls, model: Model, form: WorldForm, changes: dict[str, SamplingKeys], mean_unbiased: bool) -> Self:
        """Plan a model's series for the years of a projection, with a management procedure's `changes` to them."""
        plan = planned(model, form.years, changes)
        directed = [name for name, is_directed in zip(model.spec.fleets, form.stock.directed) if is_directed]
        return cls(
            sampling=model.parts.sampling.usual(),
            plan=plan,
            mean_unbiased=float(mean_unbiased),
            most_fish=most_fish(plan),
            is_catch=tuple(series.kind == "catch" for series in model.totals),
            under_quota=np.array([series.kind == "catch" and series.gear in directed for series in model.totals]),
            given_cv=np.array([_change_to(series, changes).cv is not None for series in model.totals]),
        )

    def for_pooling(self, model: Model) -> Self:
        """Return the part set to give each composition its weight: the catch, or what the survey's index counts."""
        indices = {series.gear: i for i, series in reversed(list(enumerate(model.totals))) if series.kind == "index"}
        raised_by = tuple(np.zeros((len(model.totals), size.shape[1])) for size in self.plan.sizes)
        for series in (series for series in model.compositions if series.gear in indices):
            raised_by[series.group][indices[series.gear], series.position] = 1.0
        return replace(self, raised_by=raised_by)

    def smooth(self) -> Self:
        """Return the part with compositions drawn so that derivatives pass through them."""
        return replace(self, most_fish=(0,) * len(self.most_fish))

    def sample(self, key: Array, structure: Structure, plan: Observations, rates: Rates, flows: Flows) -> Sample:
        """Sample the `flows` of some years or areas as the `plan` asks. What was not there to sample is missing."""
        fleet_f, count = jnp.where(flows.mortality.fleet_f > LEAST_F, flows.mortality.fleet_f, 0.0), len(flows.numbers)
        flows = flows._replace(mortality=flows.mortality._replace(fleet_f=fleet_f))
        predicted = self.sampling.predict(structure, rates, flows)
        plan = jax.tree.map(lambda a: jnp.broadcast_to(a, (count, *a.shape[1:])), plan)
        data = self.sampling.simulate(key, predicted, plan, rates.measurement, self.most_fish)
        about_median = ~(np.array(self.sampling.totals.normal) | np.array(self.sampling.totals.mean_unbiased))[None]
        totals = data.totals * jnp.exp(
            -self.mean_unbiased * about_median * sampling_sd(plan, rates.measurement, predicted) ** 2 / 2
        )
        sizes = tuple(size * (p.max(axis=-1) > 10 * FLOOR) for size, p in zip(plan.sizes, predicted.proportions))
        present = predicted.totals != 0
        data = data._replace(totals=jnp.where(present, totals, 1.0), weight=plan.weight * present, sizes=sizes)
        fished = jnp.broadcast_to(fleet_f[..., 0] > 0, (count, *fleet_f.shape[1:-1])) * 1.0
        if self.raised_by is None:
            return Sample(data, predicted.totals, fished)
        amounts, q = self.sampling.fish_behind_samples(structure, rates, flows), rates.measurement.catchability
        raising = (fish * (q @ by + 1 - by.sum(axis=0)[None]) for fish, by in zip(amounts, self.raised_by))
        return Sample(data, predicted.totals, fished, raising=tuple(raising))

    def this_year(self, year: TrueYear, flows_by_area: Flows) -> Sample:
        """Sample one year of the projection in each area."""
        world, t = year.world, year.t
        rates, plan = jax.tree.map(lambda a: a[None], (year.pattern.rates, in_year(self.plan, t)))
        if (strengths := rates.measurement.year_classes) is not None:
            deviation = jnp.log(world.recruitment.in_year(t).multiplier + TINY) + strengths.bias
            measurement = rates.measurement._replace(year_classes=strengths._replace(deviation=deviation))
            rates = rates._replace(measurement=measurement)
        key = jax.random.fold_in(process_key(world.key, "observation"), t)
        sample = self.sample(key, world.form.stock, plan, rates, flows_by_area)
        totals = sample.data.totals
        if world.index_faults is not None:
            totals = self._misleading(world.index_faults, jnp.asarray(t), sample)
        if world.reported_share is not None:
            totals = totals * jnp.where(self.under_quota, jnp.asarray(world.reported_share)[t], 1.0)[None]
        return sample._replace(data=sample.data._replace(totals=totals))

    def _misleading(self, faults: DrawnFaults, t: Array, sample: Sample) -> Array:
        """Return a `sample`'s totals with a scenario's faults in them. A procedure's own CV keeps the errors' size."""
        expected, sd = jnp.asarray(sample.expected), jnp.where(self.given_cv[None], sample.data.sd, faults.sd[None])
        about_mean = jnp.maximum(self.mean_unbiased, np.array(self.sampling.totals.mean_unbiased))[None]
        lasting = expected * jnp.exp(sd * faults.errors[t] - about_mean * sd**2 / 2)
        totals = jnp.where(faults.replaced[None] & (expected > 0), lasting, sample.data.totals)
        return totals * faults.distortion(t, expected)


def schedule(seen: Floats, every: int | None, years: int) -> np.ndarray:
    """Mark the future years in which a series with data in the `seen` years is collected.

    It keeps in step with its last observation. Unless `every` is given, it keeps its usual interval too,
    or has ended.
    """
    observed = np.flatnonzero(seen)
    idle = len(seen) - 1 - observed[-1] if observed.size else 0
    if every is None:
        gaps = np.sort(np.diff(observed)[-RECENT:])
        usual = int(gaps[(len(gaps) - 1) // 2]) if gaps.size else 1
        every = usual if observed.size and idle < max(RECENT, usual) else 0
    return (idle + np.arange(1, years + 1)) % every == 0 if every else np.zeros(years, dtype=bool)


def _fishing_years(model: Model, gear: str) -> np.ndarray:
    """Mark the years in which a gear could have been sampled: all but those in which its fleet has no catch."""
    survey = model.spec.surveys.get(gear)
    fleet = model.spec.fleets.get(gear if survey is None else survey.fleet or "")
    catches = [series.data["value"] for series in fleet.catch if series.data is not None] if fleet else []
    closed = np.any([catch == 0 for catch in catches], axis=0) & ~np.any([catch > 0 for catch in catches], axis=0)
    lag = model.parts.fleets.years_since_catch
    survey_only = False if lag is None or survey else lag > 0
    return np.broadcast_to(~closed & ~np.asarray(survey_only), len(model.axes.years))


def _change_to(series: TotalSeries | CompositionSeries, changes: dict[str, SamplingKeys]) -> SamplingKeys:
    """Return what a procedure's `changes` say of a series, by its own name or that of the whole that it is part of."""
    group = series.group if isinstance(series, TotalSeries) else series.whole
    return changes.get(series.name) or changes.get(group or "") or SamplingKeys()


def planned(model: Model, years: int, changes: dict[str, SamplingKeys]) -> Observations:
    """Return the SDs, weights and sample sizes of `years` more years of a model's series, without the values."""
    observed = model.parts.observed
    change_of = partial(_change_to, changes=changes)

    def collected(series: TotalSeries | CompositionSeries, seen: Floats) -> np.ndarray:
        seen = seen[_fishing_years(model, series.gear) | seen] if series.spec.data is not None else np.ones(1, bool)
        return schedule(seen, change_of(series).every, years)

    def usual(values: Floats, seen: Floats, otherwise: float) -> float:
        return float(np.median(values[seen][-RECENT:])) if seen.any() else otherwise

    sd, added, weight = np.zeros((3, years, len(model.totals)))
    for i, series in enumerate(model.totals):
        # The classes of a series at age go on together, whichever of them was lately missing.
        together = [
            j for j, other in enumerate(model.totals) if j == i or (series.group and other.group == series.group)
        ]
        seen, cv = observed.weight[:, i] > 0, change_of(series).cv
        stated = series.spec.cv or (CATCH_CV if series.kind == "catch" and series.spec.sd is None else 0.0)
        sd[:, i], added[:, i] = usual(observed.sd[:, i], seen, sd_from_cv(stated)), usual(observed.added[:, i], seen, 1)
        if cv:  # a given CV is the whole error: no SD parameter adds to it, and no emphasis scales it
            plain = series.spec.error == "normal"
            sd[:, i], added[:, i] = cv * usual(np.abs(observed.totals[:, i]), seen, 1.0) if plain else sd_from_cv(cv), 0
        if (
            series.kind == "catch" and series.spec.part != "released"
        ):  # a catch is recorded in every year that it is taken
            tables = [model.totals[j].spec.data for j in together]
            seen = np.array([any(table is None or not np.isnan(table["value"][-RECENT:]).all() for table in tables)])
            due = schedule(seen, change_of(series).every, years)
        else:
            due = collected(series, observed.weight[:, together].sum(axis=1) > 0)
        weight[:, i] = (series.spec.emphasis > 0 if cv else series.spec.emphasis) * due
    sizes = [np.zeros((years, size.shape[1])) for size in observed.sizes]
    wholes: dict[str, list[CompositionSeries]] = {}
    for composition in model.compositions:
        wholes.setdefault(composition.whole, []).append(composition)
    for members in wholes.values():
        # Ages at size go on together, with the sample shared among the sizes as it lately was.
        member_sizes, first = (
            np.array([observed.sizes[composition.group][:, composition.position] for composition in members]),
            members[0],
        )
        size = member_sizes.sum(axis=0)
        recent = member_sizes[:, size > 0][:, -RECENT:].sum(axis=1) if size.any() else np.ones(len(members))
        fish = (change_of(first).sample_size or usual(size, size > 0, first.spec.planned_size)) * collected(
            first, size > 0
        )
        for composition, share in zip(members, recent / recent.sum()):
            sizes[composition.group][:, composition.position] = fish * share
    return Observations(
        totals=np.ones((1, len(model.totals))), sd=sd, added=added, weight=weight, proportions=(), sizes=tuple(sizes)
    )


def check_sampling(model: Model, changes: dict[str, SamplingKeys]) -> None:
    """Refuse changes to unknown series, keys of the wrong kind, and gaps in a catch that F is solved from."""
    totals = list(dict.fromkeys(name for series in model.totals for name in (series.group, series.name) if name))
    for name, change in changes.items():
        require_choice(name, totals + [series.whole for series in model.compositions], "data: series")
        if (change.sample_size and name in totals) or (change.cv and name not in totals):
            raise InputError(f"data.{name}: a total takes `cv`, and a composition takes `sample_size`.")
    for series in (model.totals[i] for i in (model.parts.f_from_catch.series if model.parts.f_from_catch else ())):
        if changes.get(series.name, SamplingKeys()).every not in (None, 1):
            raise InputError(f"data.{series.name}.every: F is solved from this catch, so it is needed every year.")
