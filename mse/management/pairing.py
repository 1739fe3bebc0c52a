"""Handing the true stock's samples to an estimator that may see them differently."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio, take
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries
from assess.model.state import Observations
from mse.management.gears import Counterparts, without_season
from mse.management.observation import Sample


@part
class Sources:
    """These are the true series or fleets behind each of the estimator's."""

    positions: Static[tuple[int, ...]]
    weights: Floats | None = None
    """The weight [source, series] of each in the estimator's sums, or None if each series has one source."""

    @classmethod
    def of(cls, sources: Sequence[Sequence[int]], weights: Sequence[float] | None = None) -> Self:
        """Lay out the positions of each series' `sources`, and their `weights` in the same order."""
        positions, counts = tuple(i for of_series in sources for i in of_series), list(map(len, sources))
        sums = np.repeat(np.eye(len(sources)), counts, axis=0) * np.reshape(weights or 1.0, (-1, 1))
        return cls(positions, None if len(positions) == len(sources) else sums)

    def summed(self, by_source: Floats) -> Array:
        """Add up amounts [year, source, ...] to those of the estimator's series."""
        return (
            jnp.asarray(by_source) if self.weights is None else jnp.einsum("yk...,ks->ys...", by_source, self.weights)
        )

    def total(self, true: Floats) -> Array:
        """Return the estimator's sums of the true stock's amounts [year, series, ...]."""
        return self.summed(take(true, self.positions, axis=1))


@part
class PooledCompositions:
    """One of the estimator's groups of compositions. Those of several gears are raised to their catch, and added."""

    sources: Sources
    groups: Static[tuple[int, ...]]
    """The true group of each source."""
    poolings: tuple[Floats, ...]
    """The matrices [source, true bin, bin] of each run of sources from one true group."""

    def seen(self, sample: Sample) -> tuple[Array, Array]:
        """Return the proportions [year, series, bin], and whether each has a sample."""
        by_group = groupby(zip(self.groups, self.sources.positions), lambda source: source[0])
        runs = [(group, [position for _, position in run]) for group, run in by_group]

        def of_sources(true: Sequence[Floats]) -> list[Array]:
            return [take(true[group], positions, 1) for group, positions in runs]

        in_bins = zip(of_sources(sample.data.proportions), self.poolings)
        pooled = jnp.concatenate([(true[..., None] * matrix[None]).sum(axis=2) for true, matrix in in_bins], axis=1)
        taken = jnp.concatenate(of_sources(sample.data.sizes), axis=1) > 0
        if self.sources.weights is not None:
            assert sample.raising is not None
            raising = jnp.concatenate(of_sources(sample.raising), axis=1) * taken
            pooled, taken = self.sources.summed(pooled * raising[..., None]), self.sources.summed(raising) > 0
        return ratio(pooled, pooled.sum(axis=-1, keepdims=True)), taken & (pooled.sum(axis=-1) > 0)


@part
class Pairing:
    """A pairing makes each series and fleet of the estimator from its counterparts in the true stock."""

    totals: Sources
    compositions: tuple[PooledCompositions, ...]
    fleets: Sources
    sexes: Static[int]
    """The length of the sex axis of the estimator's F."""
    is_joint: Static[bool] = False
    """Whether one assessment has the series of all management areas, which then stand one area after another."""

    @classmethod
    def of(cls, truth: Model, estimator: Model, gears: Counterparts) -> Self:
        """Pair the estimator's series and fleets with the true stock's, refusing any that do not match."""
        fleets, by_group = list(truth.spec.fleets), range(len(estimator.parts.sampling.compositions))
        of_fleets = [gears.of_gear[name] for name in estimator.spec.fleets]
        return cls(
            totals=_totals(truth, estimator, gears),
            compositions=tuple(_compositions(truth, estimator, gears, group) for group in by_group),
            fleets=Sources.of([[area * len(fleets) + fleets.index(name) for name in true] for true, area in of_fleets]),
            sexes=estimator.parts.fleets.fished.shape[2],
            is_joint=gears.areas > 1,
        )

    @classmethod
    def of_totals(cls, truth: Model) -> Self:
        """Pair each of the true stock's totals with itself, and leave out its compositions."""
        return cls(
            totals=Sources(tuple(range(len(truth.totals)))),
            compositions=(),
            fleets=Sources(tuple(range(truth.structure.n_fleets))),
            sexes=truth.parts.fleets.fished.shape[2],
        )

    @property
    def pools_compositions(self) -> bool:
        """Tell whether any of the estimator's compositions is made from several true ones."""
        return any(group.sources.weights is not None for group in self.compositions)

    def seen(self, sample: Sample, assumed: Observations) -> Sample:
        """Return the sample in the estimator's layout, with the precision that the estimator assumes."""
        if self.is_joint:
            sample = jax.tree.map(lambda by_area: by_area.reshape(1, -1, *by_area.shape[2:]), sample)
        compositions, (totals, known) = [group.seen(sample) for group in self.compositions], self._totals(sample)
        weight = assumed.weight * known
        seen = Observations(
            totals=totals,
            sd=jnp.broadcast_to(assumed.sd, weight.shape),
            added=jnp.broadcast_to(assumed.added, weight.shape),
            weight=weight,
            proportions=tuple(proportions for proportions, _ in compositions),
            sizes=tuple(size * taken for size, (_, taken) in zip(assumed.sizes, compositions)),
        )
        fished = jnp.minimum(self.fleets.total(sample.fished), 1.0)
        fished = (
            fished.max(axis=2, keepdims=True)
            if self.sexes == 1
            else jnp.broadcast_to(fished, (*fished.shape[:2], self.sexes))
        )
        return Sample(seen, self.totals.total(sample.expected), fished)

    def _totals(self, sample: Sample) -> tuple[Array, Array]:
        """Return the estimator's totals, and whether each is known. A sum is not if any part of it went unrecorded."""
        recorded = (sample.data.weight > 0) * 1.0
        known = self.totals.total(recorded) > 0
        if self.totals.weights is None:
            return self.totals.total(sample.data.totals), known
        known &= self.totals.total((1 - recorded) * (sample.expected != 0)) == 0
        return jnp.where(known, self.totals.total(sample.data.totals * recorded), 1.0), known


def _totals(truth: Model, estimator: Model, gears: Counterparts) -> Sources:
    """Find the true totals behind the estimator's. They are added, but an index is the mean of a survey's seasons."""
    names, sources, weights = [series.name for series in truth.totals], list[list[int]](), list[float]()
    for series in estimator.totals:
        found, (true_gears, area) = gears.sources(series, truth.totals), gears.of_gear[series.gear]
        for true in found:
            _require_alike(series, true)
            if _takes_all_later(estimator, series) not in (None, _takes_all_later(truth, true)):
                raise InputError(
                    f"estimator.model: {series.name} is a plus group in only one of the two models. Make them agree."
                )
        if len(true_gears) > 1 and series.kind != "index" and len(found) < len(true_gears):
            raise InputError(f"estimator.model: {series.name} is a sum, but not every true gear has such a series.")
        if len(found) > 1 and series.kind == "size":
            raise InputError(f"estimator.model: {series.name} is a mean, which cannot be pooled over gears. Remove it.")
        seasons = Counter(without_season(true.gear) for true in found)
        weights += [1 / seasons[without_season(true.gear)] if series.kind == "index" else 1.0 for true in found]
        sources.append([area * len(names) + names.index(true.name) for true in found])
    return Sources.of(sources, weights)


def _compositions(truth: Model, estimator: Model, gears: Counterparts, group: int) -> PooledCompositions:
    """Find the true compositions behind one of the estimator's groups."""
    members = [series for series in estimator.compositions if series.group == group]
    found = [gears.sources(series, truth.compositions) for series in members]
    pairs = [(true, series) for series, of_series in zip(members, found) for true in of_series]
    for true, series in pairs:
        _require_alike(series, true)

    def position(true: CompositionSeries, series: CompositionSeries) -> int:
        return gears.of_gear[series.gear].area * truth.parts.observed.sizes[true.group].shape[1] + true.position

    return PooledCompositions(
        sources=Sources.of([[position(true, series) for true in of] for series, of in zip(members, found)]),
        groups=tuple(true.group for true, _ in pairs),
        poolings=tuple(
            np.array([_pooling(truth, true, estimator, series) for true, series in run])
            for _, run in groupby(pairs, lambda pair: pair[0].group)
        ),
    )


def require_surveys_together(truth: Model, estimator: Model, gears: Counterparts, plan: Observations) -> None:
    """Refuse a series that pools surveys, unless each has such a series and the `plan` has them in the same years."""
    due = {series.name: plan.weight[:, i] > 0 for i, series in enumerate(truth.totals)}
    due |= {series.name: plan.sizes[series.group][:, series.position] > 0 for series in truth.compositions}
    sources: list[tuple[str, str, Sequence[TotalSeries | CompositionSeries]]] = [
        *((series.name, series.gear, gears.sources(series, truth.totals)) for series in estimator.totals),
        *((series.name, series.gear, gears.sources(series, truth.compositions)) for series in estimator.compositions),
    ]
    for name, gear, found in (source for source in sources if source[1] in estimator.spec.surveys):
        lacking = set(map(without_season, gears.of_gear[gear].gears)) - {without_season(true.gear) for true in found}
        if lacking and len(gears.of_gear[gear].gears) > 1:
            raise InputError(f"estimator.model: {name} pools surveys, but {min(lacking)} has no such series.")
        if any(np.any(due[true.name] != due[found[0].name]) for true in found):
            raise InputError(
                f"estimator.model: {name} pools series that are collected in different years. Give them the same "
                "`every` under the procedure's `data`, or give each survey one of its own."
            )


def _require_alike(series: TotalSeries | CompositionSeries, true: TotalSeries | CompositionSeries) -> None:
    """Refuse a series in another unit or part of the catch than the true one, or lognormal where that is normal."""
    if getattr(true.spec, "error", None) == "normal" != getattr(series.spec, "error", None):
        raise InputError(f"estimator.model: {series.name} can be negative in the true stock. Give it normal errors.")
    if (series.spec.unit, series.spec.part) != (true.spec.unit, true.spec.part):
        raise InputError(
            f"estimator.model: {series.name} differs in `unit` or `part` from the true stock's. Make them agree."
        )


def _takes_all_later(model: Model, series: TotalSeries) -> bool | None:
    """Tell whether a class of a series at age is a plus group. Any other series gives None."""
    return series.spec.classes[1] == model.axes.labels()[-1] if series.group and series.spec.classes else None


def _pooling(truth: Model, true: CompositionSeries, estimator: Model, series: CompositionSeries) -> np.ndarray:
    """Return the matrix [true bin, estimator's bin] that pools a true composition for the estimator.

    Younger fish are dropped, and older ones join the plus group.
    """
    source, target = true.labels(truth.axes), series.labels(estimator.axes)
    if true.by != series.by or not np.isin(target, source).all() or (series.by_sex and not true.by_sex):
        raise InputError(
            f"estimator.model: {series.name} has classes or sexes that the true stock's series lacks. "
            "Use some of its own."
        )
    if series.kind.groups not in ((), true.kind.groups) or (true.kind.groups and series.by_sex):
        raise InputError(
            f"estimator.model: {series.name} has other `groups` than the true stock's. Give both the same."
        )
    used, pooling = estimator.parts.sampling.compositions[series.group].usual_bins
    inside, given = used[0, series.position], truth.parts.sampling.compositions[true.group].usual_bins
    matrix = ((np.searchsorted(target, source, "right") - 1)[:, None] == np.arange(len(target))[None]) * 1.0
    matrix = matrix if pooling is None else matrix @ pooling[0, min(series.position, pooling.shape[1] - 1)]
    sexes = np.eye(true.kind.n_groups) if series.kind.n_groups > 1 else np.ones((true.kind.n_groups, 1))
    matrix = np.kron(sexes, matrix) * inside[None]
    if np.any(given.used[0, true.position] @ matrix < inside):
        raise InputError(
            f"estimator.model: {series.name} has a class that the true stock's series pools or leaves out. "
            "Give both the same `classes`."
        )
    return matrix
