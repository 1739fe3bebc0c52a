"""One lognormal number a year: a catch, an index, effort, or one class of a series at age."""

from itertools import groupby, pairwise
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import TINY, Floats, take
from assess.errors import require_choice
from assess.likelihoods import correlated, normal
from assess.likelihoods.normal import Terms
from assess.model import year
from assess.model.draft import Draft
from assess.model.observations.at_age import AtAge
from assess.model.observations.compositions import CompositionSeries
from assess.model.observations.coverage import yearly_and_usual
from assess.model.observations.indices.kind import IndexKind, Surveyed
from assess.model.observations.series import Fish, Kept, Stream, in_own_units
from assess.model.observations.total_series import Column, TotalSeries, covered_by
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.rates import Measurement, Rates
from assess.model.state import Observations, Scored, State
from assess.parts import Static, Yearly, part

LABEL = "totals"


class Indices(NamedTuple):
    """The indices of one kind."""

    kind: type[IndexKind]
    streams: tuple[Stream, ...]
    parameters: tuple[Slot, ...]


@part
class Totals(Scored):
    """All the totals, side by side: log(observed + offset) is normal about log(predicted + offset).

    Catches come first, then indices, effort, and the classes of each series at age.
    """

    catches: Static[tuple[tuple[Stream, ...], ...]]
    indices: Static[tuple[Indices, ...]]
    efforts: Static[tuple[int, ...]]
    """The fleets with an effort series."""
    at_age: tuple[AtAge, ...]
    landed: Static[tuple[bool, ...]]
    catchability: Static[Slot]
    sd: Static[Slot]
    power: Static[Slot | None]
    variance_power: Static[Slot | None]
    offset: Floats
    variance_ratio: Floats
    covered: Yearly[Floats]  # [year, series, sex, class], for catches and indices
    usually_covered: Floats

    @classmethod
    def declare(
        cls,
        draft: Draft,
        totals: list[TotalSeries],
        columns: list[Column],
        at_age: tuple[AtAge, ...],
        compositions: list[CompositionSeries],
    ) -> Self:
        axes, whole = draft.axes, [series for series in totals if series.group is None]
        catches = groupby((series.stream for series in whole if series.kind == "catch"), lambda stream: stream.kept)
        indices = groupby((series for series in whole if series.kind == "index"), lambda s: s.spec.index_kind)
        covered = np.reshape(
            [covered_by(axes, series, compositions) for series in whole if series.kind != "effort"],
            (-1, len(axes.years) + 1, axes.n_sexes, axes.n_classes),
        )

        def optional(numbers: list[int | None], otherwise: float) -> Slot | None:
            if all(number is None for number in numbers):
                return None
            return slot([draft.registry.constant(otherwise) if number is None else number for number in numbers])

        return cls(
            tuple(tuple(streams) for _, streams in catches),
            tuple(_indices(draft, kind, list(members)) for kind, members in indices),
            tuple(series.stream.gear for series in whole if series.kind == "effort"),
            at_age,
            tuple(series.stream.kept == Kept.LANDED for series in totals),
            slot([column.catchability for column in columns]),
            slot([column.sd for column in columns]),
            optional([column.power for column in columns], 1.0),
            optional([column.variance_power for column in columns], 0.0),
            np.array([series.spec.offset for series in totals]),
            np.array([series.spec.variance_ratio for series in totals]),
            *yearly_and_usual(covered.swapaxes(0, 1)),
        )

    @property
    def places_at_age(self) -> list[slice]:
        """The columns of each series at age."""
        ends = np.cumsum([len(self.landed) - sum(one.count for one in self.at_age), *(o.count for o in self.at_age)])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    def _multipliers(self, by_class: list[Floats]) -> Array | float:
        """One for each series at age, as [year, series]."""
        if not by_class:
            return 1.0
        years, before = max(map(len, by_class)), np.ones((1, self.places_at_age[0].start))
        return jnp.concatenate([jnp.broadcast_to(own, (years, own.shape[1])) for own in (before, *by_class)], axis=1)

    def catchability_and_variance(self, values: Values) -> tuple[Array, Array]:
        """Each as [year, series]."""
        scaling = self._multipliers([one.scaling.by_year(values) for one in self.at_age])
        sd = values.by_year(self.sd) * self._multipliers([one.extra_sd.by_year(values) for one in self.at_age])
        return values.by_year(self.catchability) / scaling, sd**2 * self.variance_ratio[None]

    def predict(self, rates: Rates, fish: Fish) -> Array:
        """[year, series]. Effort is the fleet's F over its catchability."""
        columns: list[Array] = []

        def covered(count: int) -> Floats:
            first = sum(column.shape[1] for column in columns)
            return self.covered[:, first : first + count]

        # Joining the groups only after they are summed keeps XLA's loops simple enough to vectorise.
        for streams in self.catches:
            columns.append((in_own_units(streams, fish, rates) * covered(len(streams))).sum(axis=year.CLASSES))
        for (kind, streams, _), shape in zip(self.indices, rates.measurement.index_shapes):
            own = covered(len(streams))
            caught = (fish.landed + fish.discarded).sum(axis=1, keepdims=True)
            caught = caught * take(rates.weights, [stream.weight for stream in streams], axis=1)
            every = in_own_units(streams, fish, rates), fish.numbers[:, None], fish.spawning[:, None], caught
            surveyed = Surveyed(*(amounts * own for amounts in (*every, fish.f[:, None], jnp.ones(()))))
            columns.append(kind.amount(surveyed, **dict(zip(kind.defaults, shape))))
        place, q = np.arange(len(self.landed))[None] - sum(c.shape[1] for c in columns), rates.measurement.catchability
        if self.efforts:
            intensity = take(rates.f, self.efforts, axis=1).mean(axis=year.CLASSES)
            columns.append(jnp.broadcast_to(intensity, (len(fish.numbers), intensity.shape[1])))
            q = jnp.where((place >= 0) & (place < len(self.efforts)), 1 / q, q)
        amounts = jnp.concatenate(columns + [one.amounts(rates, fish) for one in self.at_age], axis=1)
        power = rates.measurement.power
        return q * (amounts if power is None else amounts * (amounts + TINY) ** (power - 1))

    def terms(self, state: State) -> Terms:
        observed, predicted, measurement = state.observed, state.predicted.totals, state.stock.rates.measurement
        weight, sd = observed.weight * state.values.active[:, None], total_sd(observed, measurement, predicted)
        errors = normal.log_ratio(observed.totals, predicted, self.offset[None])
        for own, correlation in zip(self.places_at_age, measurement.correlations):
            if correlation is not None:
                present = correlated.among(correlation, jnp.asarray(weight[:, own] > 0))
                new = correlated.innovations(errors[:, own], sd[:, own], present)
                errors, sd = (_with_columns(whole, own, piece) for whole, piece in zip((errors, sd), new))
        term = normal.score(errors, sd, weight)
        estimated = state.values.layout.is_free(self.sd).any() or state.values.varies(self.sd) or self.at_age
        return {LABEL: normal.with_spread(term, sd, weight) if estimated else term}

    def simulate(self, key: Array, predicted: Array, plan: Observations, measurement: Measurement) -> Array:
        """Lognormal draws whose median is `predicted`."""
        shocks = jax.random.normal(key, predicted.shape)
        for own, correlation in zip(self.places_at_age, measurement.correlations):
            if correlation is not None:
                shocks = _with_columns(shocks, own, correlated.correlate(shocks[:, own], correlation))
        return predicted * jnp.exp(sampling_sd(plan, measurement, predicted) * shocks)


def _with_columns(whole: Array, own: slice, piece: Array) -> Array:
    return jnp.concatenate([whole[:, : own.start], piece, whole[:, own.stop :]], axis=1)


def total_sd(observed: Observations, measurement: Measurement, predicted: Array) -> Array:
    """The log-scale SD of each total [year, series]: the data's own, and any that a parameter adds.

    With a variance power b, an observation's own variance is that parameter times predicted^b (Taylor's law).
    """
    variance = measurement.variance
    if (power := measurement.variance_power) is not None:
        squared_cv = jnp.sqrt(variance + TINY) * (predicted + TINY) ** jnp.where(power > 0, power - 2, 0.0)
        variance = jnp.where(power > 0, jnp.log1p(squared_cv), variance)
    return jnp.sqrt(observed.sd**2 + observed.added * variance)


def sampling_sd(observed: Observations, measurement: Measurement, predicted: Array) -> Array:
    """The SD that a total's likelihood implies: an emphasis acts as a multiplier of precision."""
    return total_sd(observed, measurement, predicted) / jnp.sqrt(jnp.where(observed.weight > 0, observed.weight, 1.0))


def _indices(draft: Draft, kind: type[IndexKind], members: list[TotalSeries]) -> Indices:
    for series in members:
        for name in series.spec.parameters:
            require_choice(name, kind.defaults, f"{series.name}.parameters")
    slots = tuple(
        slot([draft.registry.scalar(f"{s.name}.{name}", s.spec.parameters.get(name), default) for s in members])
        for name, default in kind.defaults.items()
    )
    return Indices(kind, tuple(series.stream for series in members), slots)
