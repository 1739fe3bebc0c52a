"""One number a year: a catch, an index, a ratio, effort, or one class of a series at age."""

from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats, ratio, take
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.partition import CLASSES
from assess.errors import require_choice
from assess.likelihoods import correlated, normal
from assess.likelihoods.normal import Terms
from assess.model.build.draft import Draft
from assess.model.observations.at_age import AtAge
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.coverage import yearly_and_usual
from assess.model.observations.indices.kind import IndexKind, Surveyed
from assess.model.observations.mean_sizes import MeanSizes, moments
from assess.model.observations.series import Fish, Stream, in_own_units, of_each_morph
from assess.model.observations.total_series import Column, TotalSeries, covered_by
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.rates import Measurement, Rates
from assess.model.state import Observations, Predictions, Scored, State

LABEL = "totals"


class Indices(NamedTuple):
    """These are the indices of one kind, with the fish that they see and their parameters."""

    kind: type[IndexKind]
    streams: tuple[Stream, ...]
    parameters: tuple[Slot, ...]


@part
class Totals(Scored):
    """This part scores all the totals side by side: log(observed + offset) is normal about log(predicted + offset).

    With `normal` errors no logarithms are taken, and with `degrees` of freedom the errors follow Student's t.
    Catches come first, then indices, ratios, effort, mean sizes, and the classes of each series at age.
    """

    catches: Static[tuple[tuple[Stream, ...], ...]]
    indices: Static[tuple[Indices, ...]]
    ratios: Static[tuple[tuple[Stream, Stream], ...]]
    efforts: Static[tuple[int, ...]]
    """The fleets with an effort series."""
    mean_sizes: tuple[MeanSizes, ...]
    at_age: tuple[AtAge, ...]
    landed: Static[tuple[bool, ...]]
    normal: Static[tuple[bool, ...]]
    mean_unbiased: Static[tuple[bool, ...]]
    """Whether the prediction is the mean of a lognormal observation, and not its median."""
    solved: Static[tuple[bool, ...]]
    is_effort: Static[tuple[bool, ...]]
    catchability: Static[Slot]
    sd: Static[Slot]
    power: Static[Slot | None]
    variance_power: Static[Slot | None]
    added_sd: Static[Slot | None]
    degrees: Floats | None
    """Each series' degrees of freedom, or 0 for errors that are not Student's."""
    offset: Floats
    variance_ratio: Floats
    covered: Yearly[Floats]  # [year, series, sex, class], for catches and indices
    usually_covered: Floats
    relative_offset: Floats | None = None
    """The share of each observation that adds to its `offset`."""
    solved_for_mean: Static[tuple[bool, ...]] = ()
    """Whether a solved catchability makes the prediction the mean of the observations, and not their median."""
    stand_ins: Static[tuple[tuple[Stream, tuple[bool, ...]] | None, ...]] = ()
    """For each series of effort that stands in for a catch, the fish of that catch and the sexes that it covers."""
    calibrating: Yearly[Floats | None] = None  # [year, series]
    """1 for the years that give the catchability of such a series."""

    @classmethod
    def declare(
        cls,
        draft: Draft,
        totals: list[TotalSeries],
        columns: list[Column],
        mean_sizes: tuple[MeanSizes, ...],
        at_age: tuple[AtAge, ...],
        compositions: list[CompositionSeries],
    ) -> Self:
        """Build the part from all the series and their columns, declaring the parameters of any kinds of index."""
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

        yearly_covered, usually_covered = yearly_and_usual(covered.swapaxes(0, 1))
        degrees = np.array([series.spec.degrees or 0.0 for series in totals])
        relative = np.array([series.spec.relative_offset for series in totals])
        return cls(
            catches=tuple(tuple(streams) for _, streams in catches),
            indices=tuple(_indices(draft, kind, list(members)) for kind, members in indices),
            ratios=tuple((series.stream, series.per) for series in whole if series.per),
            efforts=tuple(series.stream.gear for series in whole if series.kind == "effort"),
            mean_sizes=mean_sizes,
            at_age=at_age,
            landed=tuple(series.kind == "catch" and series.spec.part == "landed" for series in totals),
            normal=tuple(series.spec.error == "normal" for series in totals),
            mean_unbiased=tuple(series.spec.bias_correction for series in totals),
            solved=tuple(series.solved for series in totals),
            is_effort=tuple(series.kind == "effort" for series in totals),
            catchability=slot([column.catchability for column in columns]),
            sd=slot([column.sd for column in columns]),
            power=optional([column.power for column in columns], 1.0),
            variance_power=optional([column.variance_power for column in columns], 0.0),
            added_sd=optional([column.added_sd for column in columns], 0.0),
            degrees=degrees if degrees.any() else None,
            offset=np.array([series.spec.offset for series in totals]),
            variance_ratio=np.array([series.spec.variance_ratio for series in totals]),
            covered=yearly_covered,
            usually_covered=usually_covered,
            relative_offset=relative if relative.any() else None,
            solved_for_mean=tuple(
                s.spec.catchability_of == "mean" if s.spec.catchability_of else s.spec.bias_correction for s in totals
            ),
            stand_ins=tuple(
                None if s.calibrating is None else (s.stream, tuple(s.spec.sex in (None, sex) for sex in axes.sexes))
                for s in whole
                if s.kind == "effort"
            ),
            calibrating=np.array(
                [np.zeros(len(axes.years)) if s.calibrating is None else s.calibrating for s in totals]
            ).T
            if any(s.calibrating is not None for s in totals)
            else None,
        )

    @property
    def places_at_age(self) -> list[slice]:
        """Return the columns of each series at age."""
        counts = [series.count for series in self.at_age]
        ends = np.cumsum([len(self.landed) - sum(counts), *counts])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    def _multipliers(self, by_class: list[Floats]) -> Array | float:
        """Join the multipliers [year, class] of each series at age into [year, series], with 1 for the other totals."""
        if not by_class:
            return 1.0
        years, before = max(map(len, by_class)), np.ones((1, self.places_at_age[0].start))
        return jnp.concatenate(
            [jnp.broadcast_to(block, (years, block.shape[1])) for block in (before, *by_class)], axis=1
        )

    def catchability_and_variance(self, values: Values) -> tuple[Array, Array]:
        """Return catchability over any scaling, and the variance from the SD parameter, each as [year, series]."""
        scaling = self._multipliers([series.scaling.by_year(values) for series in self.at_age])
        sd = values.by_year(self.sd) * self._multipliers([series.extra_sd.by_year(values) for series in self.at_age])
        return values.by_year(self.catchability) / scaling, sd**2 * self.variance_ratio[None]

    def predict(self, rates: Rates, fish: Fish) -> tuple[Array, Array | None]:
        """Return the expected totals and the `variance` of `Predictions`.

        Effort is the fleet's F over its catchability.
        """
        columns: list[Array] = []

        def covered(count: int) -> Floats:
            first = sum(column.shape[1] for column in columns)
            return self.covered[:, first : first + count]

        # Joining the groups only after they are summed keeps XLA's loops simple enough to vectorise.
        for streams in self.catches:
            columns.append((in_own_units(streams, fish, rates) * covered(len(streams))).sum(axis=CLASSES))
        for (kind, streams, _), shape in zip(self.indices, rates.measurement.index_shapes):
            coverage = covered(len(streams))
            caught = (fish.landed + fish.discarded).sum(axis=1, keepdims=True)
            caught = fish.morphs.total_by("sex", caught * take(rates.weights, [s.weight for s in streams], axis=1))
            numbers, spawning = fish.numbers[:, None], fish.spawning[:, None]
            if fish.in_reach is not None:
                numbers, spawning = (take(of, [stream.gear for stream in streams], axis=1) for of in fish.in_reach)
            every = in_own_units(streams, fish, rates), numbers, spawning, caught
            surveyed = Surveyed._make(
                [*(a * coverage for a in (*every, fish.f[:, None], 1.0)), rates.measurement.year_classes]
            )
            columns.append(kind.amount(surveyed, **dict(zip(kind.defaults, shape))))
        if self.ratios:
            sides = (in_own_units(side, fish, rates) * covered(len(side)) for side in zip(*self.ratios))
            columns.append(ratio(*(side.sum(axis=CLASSES) for side in sides)))
        q, variance = rates.measurement.catchability, None
        if self.efforts:
            columns.append(self._intensities(rates, fish))
            q = q ** np.where(self.is_effort, -1, 1)[None]
        if self.mean_sizes:
            means, variances = moments(self.mean_sizes, rates, fish)
            first = sum(column.shape[1] for column in columns)
            columns.append(means)
            variance = jnp.pad(variances, ((0, 0), (first, len(self.landed) - first - means.shape[1])))
        amounts = jnp.concatenate(columns + [series.amounts(rates, fish) for series in self.at_age], axis=1)
        power = rates.measurement.power
        return q * (amounts if power is None else amounts * (amounts + TINY) ** (power - 1)), variance

    def _intensities(self, rates: Rates, fish: Fish) -> Array:
        """Return the F [year, series] that each series of effort follows.

        Where it stands in for a catch, the sexes' Fs are weighted by the fish from which that catch is taken.
        """
        f = take(rates.f, self.efforts, axis=1)
        intensity = jnp.broadcast_to(f.mean(axis=CLASSES), (len(fish.numbers), f.shape[1]))
        if not (standing := {i: of for i, of in enumerate(self.stand_ins) if of is not None}):
            return intensity
        streams, sexes = zip(*standing.values())
        caught = (
            of_each_morph(streams, fish, rates).sum(axis=-1) * np.array(sexes)[None][..., fish.morphs.labels("sex")]
        )
        in_reach = ratio(caught, take(f, list(standing), axis=1).mean(axis=-1))
        return intensity.at[:, np.array(list(standing))].set(ratio(caught.sum(axis=-1), in_reach.sum(axis=-1)))

    def medians(self, observed: Observations, measurement: Measurement, predicted: Predictions) -> Array:
        """Return the median of each observation.

        Where the prediction is its mean, that is prediction * exp(-sd^2 / 2).
        """
        if not any(self.mean_unbiased):
            return predicted.totals
        variance = total_sd(observed, measurement, predicted) ** 2
        return predicted.totals * jnp.exp(-variance / 2 * np.array(self.mean_unbiased)[None])

    def errors(self, observed: Floats, predicted: Array) -> Array:
        """Return observed less predicted, on the scale on which each series is normal: logarithms, or plain values."""
        offset = self.offset[None]
        offset = offset if self.relative_offset is None else offset + self.relative_offset[None] * observed
        if not any(self.normal):
            return normal.log_ratio(observed, predicted, offset)
        plain = np.array(self.normal)[None]
        logged = normal.log_ratio(jnp.where(plain, 1.0, observed), jnp.where(plain, 1.0, predicted), offset)
        return jnp.where(plain, observed - predicted, logged)

    def best_scale(
        self, observed: Observations, measurement: Measurement, predicted: Predictions, active: Floats
    ) -> Array:
        """Return each `solved` series' catchability, exp of the weighted mean of its log errors; and 1 for others."""
        weight = observed.weight * active[:, None] * np.array(self.solved)[None]
        weight = ratio(weight, total_sd(observed, measurement, predicted) ** 2)
        if self.calibrating is not None:
            weight = jnp.where(
                jnp.any(self.calibrating, axis=0, keepdims=True), self.calibrating * active[:, None], weight
            )
        medians = replace(self, mean_unbiased=self.solved_for_mean).medians(observed, measurement, predicted)
        errors = self.errors(observed.totals, medians)
        return jnp.exp(ratio((weight * errors).sum(axis=0), weight.sum(axis=0)))

    def terms(self, state: State) -> Terms:
        """Return each total's negative log-likelihood [year, series], allowing for errors correlated across ages."""
        observed, measurement, values = state.observed, state.stock.rates.measurement, state.values
        weight, sd = observed.weight * values.active[:, None], total_sd(observed, measurement, state.predicted)
        errors = self.errors(observed.totals, self.medians(observed, measurement, state.predicted))
        for columns, correlation in zip(self.places_at_age, measurement.correlations):
            if correlation is not None:
                present = correlated.among(correlation, jnp.asarray(weight[:, columns] > 0))
                new = correlated.innovations(errors[:, columns], sd[:, columns], present)
                errors, sd = (_with_columns(whole, columns, piece) for whole, piece in zip((errors, sd), new))
        term = normal.score(errors, sd, weight)
        if self.degrees is not None:
            term = normal.with_heavy_tails(term, errors / sd, self.degrees[None], weight)
        spreads = [spread for spread in (self.sd, self.added_sd) if spread]
        estimated = any(values.layout.is_free(spread).any() for spread in spreads) or values.varies(*spreads)
        return {LABEL: normal.with_spread(term, sd, weight) if estimated or self.at_age or self.mean_sizes else term}

    def simulate(self, key: Array, predicted: Predictions, plan: Observations, measurement: Measurement) -> Array:
        """Draw random totals [year, series] about the `medians`, with the errors that the likelihood assumes."""
        shocks = jax.random.normal(key, predicted.totals.shape)
        if self.degrees is not None:
            heavy = jax.random.t(key, jnp.where(self.degrees > 0, self.degrees, 1.0)[None], shocks.shape)
            shocks = jnp.where(self.degrees[None] > 0, heavy, shocks)
        for columns, correlation in zip(self.places_at_age, measurement.correlations):
            if correlation is not None:
                shocks = _with_columns(shocks, columns, correlated.correlate(shocks[:, columns], correlation))
        errors, plain = sampling_sd(plan, measurement, predicted) * shocks, np.array(self.normal)[None]
        medians = self.medians(plan, measurement, predicted)
        return jnp.where(plain, medians + errors, medians * jnp.exp(jnp.where(plain, 0.0, errors)))


def _with_columns(whole: Array, columns: slice, piece: Array) -> Array:
    """Return `whole` [year, series] with these `columns` replaced by `piece`."""
    return jnp.concatenate([whole[:, : columns.start], piece, whole[:, columns.stop :]], axis=1)


def total_sd(observed: Observations, measurement: Measurement, predicted: Predictions) -> Array:
    """Return the SD of each total [year, series]: the data's own, and any that a parameter adds.

    With a variance power b, an observation's own variance is that parameter times predicted^b (Taylor's law).
    """
    variance = measurement.variance
    if (power := measurement.variance_power) is not None:
        squared_cv = jnp.sqrt(variance + TINY) * (predicted.totals + TINY) ** jnp.where(power > 0, power - 2, 0.0)
        variance = jnp.where(power > 0, jnp.log1p(squared_cv), variance)
    variance = variance if predicted.variance is None else variance + predicted.variance
    sd = jnp.sqrt(observed.sd**2 + observed.added * variance)
    return sd if measurement.added_sd is None else sd + measurement.added_sd * jnp.sqrt(observed.added)


def sampling_sd(observed: Observations, measurement: Measurement, predicted: Predictions) -> Array:
    """Return the SD that a total's likelihood implies: an emphasis acts as a multiplier of precision."""
    return total_sd(observed, measurement, predicted) / jnp.sqrt(jnp.where(observed.weight > 0, observed.weight, 1.0))


def _indices(draft: Draft, kind: type[IndexKind], members: list[TotalSeries]) -> Indices:
    """Declare the parameters of the indices of one kind, refusing any that the kind does not have."""
    for series in members:
        for name in series.spec.parameters:
            require_choice(name, kind.defaults, f"{series.name}.parameters")
    slots = tuple(
        slot([draft.registry.scalar(f"{s.name}.{name}", s.spec.parameters.get(name), default) for s in members])
        for name, default in kind.defaults.items()
    )
    return Indices(kind, tuple(series.stream for series in members), slots)
