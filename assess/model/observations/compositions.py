"""Proportions at age or size: what a group of series should be, its likelihood, and random draws."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import TINY, Floats, Found, take
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import Root, Term, Terms
from assess.likelihoods.pooling import Pooling
from assess.model.build.draft import Draft
from assess.model.lengths.by_length import ByLength, LengthView, SampledLengths
from assess.model.observations.composition_series import CompositionSeries, Kind
from assess.model.observations.conversions import Readers
from assess.model.observations.coverage import yearly_and_usual
from assess.model.observations.own_bins import conversion
from assess.model.observations.series import Fish, Stream, of_each_morph
from assess.model.parameters.slots import Slot, slot
from assess.model.rates import Measurement, Rates
from assess.model.state import Observations, Scored, State
from assess.processes.default import LATE, Default

_FEW_CELLS = 20_000
"""A group with fewer bins in all its years is quickest whole."""


class Bins(NamedTuple):
    """These arrays say which bins each series uses in each year, and how classes are pooled into them."""

    used: Floats  # [year, series, bin], 1 for the bins in use
    pooling: Floats | None  # [year, series, class, bin], if any classes are pooled. One series may stand for all

    def pooled(self, amounts: Array) -> Array:
        """Pool `amounts` [year, series, sex, class] into [year, series, bin], with zero in unused bins."""
        if (pooling := self.pooling) is not None and pooling.shape[:2] == (1, 1):
            amounts = amounts @ pooling[0, 0]
        elif pooling is not None:
            amounts = jnp.einsum("yjsc,jcb->yjsb", amounts, pooling[0]) if len(pooling) == 1 else amounts @ pooling
        return amounts.reshape(*amounts.shape[:2], -1) * self.used


class Rows(NamedTuple):
    """Rows list the samples that exist. Where they are few, arrays by [year, series] are cut down to [row, 1]."""

    years: Floats
    series: Floats


@part
class Compositions(Scored):
    """This part predicts, scores and simulates a group of composition series that share their bins and likelihood."""

    number: Static[int]
    kind: Static[Kind]
    streams: Static[tuple[Stream, ...]]
    stream_of: Static[tuple[int, ...]]
    wholes: Static[tuple[int, ...]]
    """For each series, the position of the first that is part of the same whole."""
    dispersion: Static[Slot]
    emphasis: Floats
    bins: Yearly[Bins]
    usual_bins: Bins
    """The bins of future data."""
    sexes: Floats | None  # [series, sex], 1 for those that count
    sizes: Floats | None  # [series, width], the size bins of ages at size, and then -1
    readers: Readers | None
    pooling: Pooling
    rows: Rows | None = None
    conversion: Floats | None = None  # [sex, size, class], what a fish of each size adds to each of the series' classes
    middles: Floats | None = None
    """The midpoints of those classes, where there is a `conversion`."""
    joining: Floats | None = None  # [group, morph, class, class of the group], 1 where a joint composition counts it

    @classmethod
    def declare(cls, draft: Draft, members: list[CompositionSeries]) -> Self:
        """Build a group from its series, declaring any dispersion parameters."""
        axes, kind, keys = draft.axes, members[0].kind, [series.spec for series in members]
        targets = np.stack([series.counted_in(axes) for series in members], axis=1)
        position, labels = np.arange(targets.shape[-1]), members[0].labels(axes)
        pooled = np.any((targets >= 0) & (targets != position))
        alike = slice(1 if np.all(targets == targets[:1, :1]) else None)
        bins, usual = (
            Bins(kind.in_use(rows, labels), (rows[:, alike, :, None] == position) * 1.0 if pooled else None)
            for rows in yearly_and_usual(targets)
        )
        streams, wholes = list(dict.fromkeys(s.stream for s in members)), [series.whole for series in members]
        sexes = np.array([[spec.sex in (None, sex) for sex in axes.sexes] for spec in keys]) * 1.0
        sizes = [np.flatnonzero(axes.within(s.slice.sizes, s.name, "size")) for s in members if s.slice]
        mixed = np.array([s.labels(axes) <= (-1 if s.spec.unsexed_to is None else s.spec.unsexed_to) for s in members])
        tails, added, floor = np.array(
            [(-1.0 if spec.tails is None else spec.tails, spec.added, spec.floor) for spec in keys]
        ).T
        return cls(
            number=members[0].group,
            kind=kind,
            streams=tuple(streams),
            stream_of=tuple(streams.index(series.stream) for series in members),
            wholes=tuple(map(wholes.index, wholes)),
            dispersion=slot([_dispersion(draft, series) for series in members]),
            emphasis=np.array([spec.emphasis for spec in keys]),
            bins=bins,
            usual_bins=usual,
            sexes=None if sexes.all() else sexes,
            sizes=np.array([np.pad(row, (0, kind.width - len(row)), constant_values=-1) for row in sizes])
            if sizes
            else None,
            readers=Readers.declare(draft, {series.name: series.spec.reader for series in members}),
            pooling=Pooling(
                mixed * 1.0 if mixed.any() else None,
                tails if tails.max() >= 0 else None,
                added if added.any() else None,
                floor if floor.any() else None,
            ),
            conversion=conversion(draft, members[0]),
            joining=_joining(draft, members[0]) if kind.groups else None,
            middles=keys[0].own_axes(axes).points("size") if kind.conversion else None,
        )

    @property
    def label(self) -> str:
        """Return the label of the group's term in the objective."""
        return f"compositions.{self.number}"

    @property
    def length_views(self) -> tuple[LengthView, ...]:
        """Return the length view of each stream, or none if the group's fish are not seen through their lengths."""
        return () if self.kind.key is None else tuple(stream.view for stream in self.streams if stream.view)

    def usual(self) -> Self:
        """Return the group as for future data: with its usual bins and latest readers, in any year."""
        return replace(self, bins=self.usual_bins, rows=None, readers=self.readers and self.readers.latest())

    def with_rows(self, sampled: np.ndarray) -> Self:
        """Return the group set to predict only the samples that `sampled` [year, series] marks, if that saves work."""
        sparse = sampled.size * self.bins.used.shape[-1] > _FEW_CELLS and 0 < sampled.mean() < 0.5
        return replace(self, rows=Rows(*np.nonzero(sampled)) if sparse else None)

    def count(self, proportions: Floats) -> int:
        """Return how many proportions the group predicts, given its observed `proportions`."""
        return proportions.size if self.rows is None else len(self.rows.years) * proportions.shape[-1]

    def pick(self, array: Floats, columns: tuple[int, ...] | None = None) -> Floats:
        """Return an array [year, series, ...] in the layout of the predictions.

        Each series may take one of its `columns`.
        """
        if self.rows is None:
            return array if columns is None else take(array, columns, axis=1)
        if array.shape[:2] == (1, 1):
            return array
        years, series = self.rows
        if columns is not None:
            series = (jnp if isinstance(series, Array) else np).asarray(columns)[series]
        array = jnp.asarray(array) if isinstance(years, Array) else array
        return (array[0][series] if len(array) == 1 else array[years, series])[:, None]

    def by_year(self, picked: Floats, years: int) -> Floats:
        """Undo `pick`: return the array as [year, series, ...], with zeros where there is no sample."""
        if self.rows is None:
            return picked
        shape = years, len(self.stream_of), *picked.shape[2:]
        if isinstance(picked, Array):
            return jnp.zeros(shape).at[tuple(self.rows)].set(picked[:, 0])
        whole = np.zeros(shape)
        whole[tuple(map(np.asarray, self.rows))] = picked[:, 0]
        return whole

    def _through_lengths(self, lengths: ByLength, key: int, fish: Array) -> Array:
        """Return each series' `fish` [year, stream, sex, age] by size; or by age, within the series' own sizes."""
        seen, per_fish_taken = cast(SampledLengths, lengths.sampled[self.number])
        unselected = self.pick(fish * per_fish_taken, self.stream_of)
        keys = jnp.broadcast_to(lengths.keys[:, key], (len(lengths.keys), *fish.shape[2:], seen.shape[-1]))
        years = np.arange(len(fish))[:, None] if self.rows is None else self.rows.years[:, None]
        if self.sizes is None:
            if len(keys) == 1:
                return jnp.einsum("yjsa,sal->yjsl", unselected, keys[0]) * self.pick(seen, self.stream_of)
            return jnp.einsum("yjsa,ysal->yjsl", unselected, keys[years[:, 0]]) * self.pick(seen, self.stream_of)
        sizes, streams = self.pick(self.sizes[None]), self.pick(np.array(self.stream_of)[None])[..., None]
        taken = seen[years[..., None] * (len(seen) > 1), streams, :, sizes] * (sizes >= 0)[..., None]
        chance = keys[0].transpose(2, 0, 1)[sizes] if len(keys) == 1 else keys[years[..., None], :, :, sizes]
        return jnp.sum(taken[..., None] * chance, axis=2) * unselected

    def predict(self, rates: Rates, fish: Fish) -> Array:
        """Return the expected proportions, with any ageing error, as [year, series, bin] or [row, 1, bin]."""
        amounts = self.fish_in_bins(rates, fish)
        return amounts * (1 / (amounts.sum(axis=-1, keepdims=True) + TINY)) + FLOOR

    def fish_in_bins(self, rates: Rates, fish: Fish) -> Array:
        """Return the fish that the samples are taken from, in each series' unit and laid out as its proportions."""
        amounts, kind, measurement = of_each_morph(self.streams, fish, rates), self.kind, rates.measurement
        if kind.key is not None and measurement.lengths is not None:
            amounts, matrix = self._through_lengths(measurement.lengths, kind.key, amounts), None
        else:
            amounts, matrix = (
                jnp.asarray(self.pick(amounts, self.stream_of)),
                measurement.size_at_age if kind.sized else None,
            )
        if self.joining is None:
            amounts = fish.morphs.total_by("sex", amounts)
        else:
            amounts = jnp.einsum("yjmc,gmcb->yjgb", amounts, self.joining)
        if self.conversion is not None:
            amounts = jnp.einsum("yjsl,slc->yjsc", amounts, self.conversion)
        if self.sexes is not None:
            amounts = amounts * self.pick(self.sexes[None])[..., None]
        if kind.n_groups == 1:
            amounts = amounts.sum(axis=2, keepdims=True)
        if (matrix := measurement.ageing if kind.misread else matrix) is not None:
            yearly = matrix if self.rows is None or len(matrix) == 1 else matrix[self.rows.years]
            amounts = amounts @ (matrix[0] if len(matrix) == 1 else yearly[:, None])
        if self.readers is not None:
            amounts = self.readers.read(amounts, self.pick(self.readers.chosen))
        return jax.tree.map(self.pick, self.bins).pooled(amounts)

    def scored(self, observed: Observations, predicted: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the observed and predicted proportions that the likelihood takes, and which bins are in use."""
        seen, used = self.pick(observed.proportions[self.number]), self.pick(self.bins.used)
        if not jax.tree.leaves(self.pooling):
            return seen, predicted, used
        pooling: Pooling = jax.tree.map(lambda setting: self.pick(setting[None]), self.pooling)
        return pooling.apply(seen, predicted, used, self.kind.n_groups)

    def terms(self, state: State) -> Terms:
        """Return each sample's negative log-likelihood, times its series' emphasis."""
        number, distribution = self.number, self.kind.distribution
        size = self.pick(state.observed.sizes[number] * state.values.active[:, None])
        present, dispersion = (size > 0) * 1.0, self.pick(state.stock.rates.measurement.dispersion[number])
        observed, predicted, used = self.scored(state.observed, state.predicted.proportions[number])
        samples = observed, predicted, size + 1 - present, used, dispersion
        score, root = _for_each_sample(distribution.score, *samples), _for_each_sample(distribution.root, *samples)
        emphasis = present * self.pick(self.emphasis[None])
        return {self.label: Term(emphasis * score, (Root(root.quantity, jnp.sqrt(emphasis)[..., None] * root.weight),))}

    def simulate(self, key: Array, expected: Array, size: Floats, measurement: Measurement, most_fish: int) -> Array:
        """Draw random proportions [year, series, bin]. `most_fish` bounds the sample size."""

        def draw(key: Array, p: Array, n: Array, dispersion: Array) -> Array:
            return self.kind.distribution.simulate(key, p, jnp.maximum(n, 1.0), dispersion, most_fish)

        sample_size, dispersion = self.pick(size), self.pick(measurement.dispersion[self.number])
        drawn = _for_each_sample(draw, jax.random.split(key, sample_size.shape), expected, sample_size, dispersion)
        return jnp.asarray(self.by_year(jnp.where(expected > 10 * FLOOR, drawn, 0.0), len(size)))


def _joining(draft: Draft, series: CompositionSeries) -> np.ndarray:
    """Return 1 where a morph's class is counted in a class of each group, as [group, morph, class, group's class]."""
    groups, labels = series.spec.groups.items(), series.labels(draft.axes)
    morphs = [draft.divisions.of_sex_and_stage(g.sex, g.stage, f"{series.name}.groups.{name}") for name, g in groups]
    if np.sum(morphs, axis=0).max() > 1:
        raise InputError(f"{series.name}.groups: two of them hold the same fish. Give each its own `sex` or `stage`.")
    return np.array(morphs)[:, :, None, None] * np.eye(len(labels))[series.kind.counted_in(labels)][:, None]


def _for_each_sample(function: Callable[..., Found], first: Floats, *others: Floats) -> Found:
    """Map `function` over [year, series]. Any but the `first` array may have one year that stands for all."""
    steady = [len(array) == 1 < len(first) for array in others]
    mapped = jax.vmap(jax.vmap(function), (0, *(None if same else 0 for same in steady)))
    return mapped(first, *(array[0] if same else array for array, same in zip(others, steady)))


def _dispersion(draft: Draft, series: CompositionSeries) -> int:
    """Declare a series' dispersion, if its likelihood has one, and return its number.

    The slices of a whole share one.
    """
    keys, distribution, name = series.spec, series.kind.distribution, f"{series.whole}.dispersion"
    if distribution.dispersion is None and keys.dispersion is None:
        return draft.registry.constant(1.0)
    if distribution.dispersion is None and distribution.measure != "own":
        raise InputError(f"{name}: the {keys.likelihood} likelihood has none. Remove it.")
    return draft.registry.once(name, keys.dispersion, Default(distribution.dispersion or 1.0, 1e-3, 1e3, stage=LATE))
