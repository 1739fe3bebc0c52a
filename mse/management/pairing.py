"""Handing the true stock's samples to an estimator that may see them differently."""

from collections.abc import Sequence
from itertools import groupby
from typing import Self

import jax.numpy as jnp
import numpy as np

from assess.backend.arrays import Floats, ratio, take
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries
from assess.model.state import Observations
from mse.management.observation import Sample


@part
class Pairing:
    """A pairing gives, for each series and fleet of the estimator, the position of its namesake in the true stock."""

    totals: Static[tuple[int, ...]]
    compositions: Static[tuple[tuple[tuple[int, int], ...], ...]]
    fleets: Static[tuple[int, ...]]
    sexes: Static[int]
    """The length of the sex axis of the estimator's F."""
    poolings: tuple[tuple[Floats, ...], ...]
    """For each group, the matrices [series, true bin, bin] of each run of series from one group of the true stock."""

    @classmethod
    def of(cls, truth: Model, estimator: Model) -> Self:
        """Pair the estimator's series and fleets with the true stock's by name, refusing any that do not match."""
        if estimator.spec.tags is not None:
            raise InputError("estimator.model: the loop releases no tags. Give the estimator a model without `[tags]`.")
        _require_namesakes(estimator.totals, truth.totals)
        _require_namesakes(estimator.compositions, truth.compositions)
        _require_same_plus_groups(estimator, truth)
        for name in estimator.spec.fleets:
            require_choice(name, truth.spec.fleets, "estimator.model: the true stock must have every fleet, and")
        totals, true = [s.name for s in truth.totals], {s.name: s for s in truth.compositions}
        groups = [
            [s for s in estimator.compositions if s.group == g.number] for g in estimator.parts.sampling.compositions
        ]
        return cls(
            totals=tuple(totals.index(series.name) for series in estimator.totals),
            compositions=tuple(tuple((true[s.name].group, true[s.name].position) for s in group) for group in groups),
            fleets=tuple(list(truth.spec.fleets).index(name) for name in estimator.spec.fleets),
            sexes=estimator.parts.fleets.fished.shape[2],
            poolings=tuple(
                tuple(
                    np.array([_pooling(truth, true[s.name], estimator, s) for s in run])
                    for _, run in groupby(group, lambda s: true[s.name].group)
                )
                for group in groups
            ),
        )

    @classmethod
    def of_totals(cls, truth: Model) -> Self:
        """Pair each of the true stock's totals with itself, and leave out its compositions."""
        return cls(
            totals=tuple(range(len(truth.totals))),
            compositions=(),
            fleets=tuple(range(truth.structure.n_fleets)),
            sexes=truth.parts.fleets.fished.shape[2],
            poolings=(),
        )

    def seen(self, sample: Sample, assumed: Observations) -> Sample:
        """Return the sample in the estimator's layout, with the precision that the estimator assumes."""
        data, proportions, sizes = sample.data, [], []
        for sources, matrices, size in zip(self.compositions, self.poolings, assumed.sizes):
            runs = [(group, [i for _, i in run]) for group, run in groupby(sources, lambda source: source[0])]
            pooled_runs = [
                (take(data.proportions[g], i, 1)[..., None] * m[None]).sum(axis=2) for (g, i), m in zip(runs, matrices)
            ]
            pooled, taken = (
                jnp.concatenate(pooled_runs, axis=1),
                jnp.concatenate([take(data.sizes[g], i, 1) > 0 for g, i in runs], axis=1),
            )
            proportions.append(ratio(pooled, pooled.sum(axis=-1, keepdims=True)))
            sizes.append(size * taken * (pooled.sum(axis=-1) > 0))
        weight = assumed.weight * (take(data.weight, self.totals, axis=1) > 0)
        seen = Observations(
            totals=take(data.totals, self.totals, axis=1),
            sd=jnp.broadcast_to(assumed.sd, weight.shape),
            added=jnp.broadcast_to(assumed.added, weight.shape),
            weight=weight,
            proportions=tuple(proportions),
            sizes=tuple(sizes),
        )
        fished = take(sample.fished, self.fleets, axis=1)
        fished = (
            fished.max(axis=2, keepdims=True)
            if self.sexes == 1
            else jnp.broadcast_to(fished, (*fished.shape[:2], self.sexes))
        )
        return Sample(seen, take(sample.expected, self.totals, axis=1), fished)


def _require_namesakes(
    estimated: Sequence[TotalSeries | CompositionSeries], true: Sequence[TotalSeries | CompositionSeries]
) -> None:
    """Refuse a series of the estimator that the true stock lacks, or has in another unit or part of the catch.

    Refuse lognormal errors too where the true ones are normal.
    """
    known = {series.name: series.spec for series in true}
    for series in estimated:
        require_choice(series.name, known, "estimator.model: the true stock must give every series, and")
        true_keys = known[series.name]
        if getattr(true_keys, "error", None) == "normal" != getattr(series.spec, "error", None):
            raise InputError(
                f"estimator.model: {series.name} can be negative in the true stock. Give it normal errors."
            )
        if (series.spec.unit, series.spec.part) != (true_keys.unit, true_keys.part):
            raise InputError(
                f"estimator.model: {series.name} differs in `unit` or `part` from the true stock's. Make them agree."
            )


def _require_same_plus_groups(estimator: Model, truth: Model) -> None:
    """Refuse a class of a series at age that is a plus group in only one of the two models."""

    def takes_all_later(model: Model) -> dict[str, bool]:
        return {
            s.name: s.spec.classes[1] == model.axes.labels()[-1] for s in model.totals if s.group and s.spec.classes
        }

    true = takes_all_later(truth)
    for name, is_plus_group in takes_all_later(estimator).items():
        if is_plus_group != true.get(name):
            raise InputError(f"estimator.model: {name} is a plus group in only one of the two models. Make them agree.")


def _pooling(truth: Model, true: CompositionSeries, estimator: Model, series: CompositionSeries) -> np.ndarray:
    """Return the matrix [true bin, estimator's bin] that pools a true composition for the estimator.

    Younger fish are dropped, and older ones join the plus group.
    """
    source, target = truth.axes.labels(true.by), estimator.axes.labels(series.by)
    if not np.isin(target, source).all() or (series.by_sex and not true.by_sex):
        raise InputError(
            f"estimator.model: {series.name} has classes or sexes that the true stock's series lacks. "
            "Use some of its own."
        )
    used, pooling = estimator.parts.sampling.compositions[series.group].usual_bins
    inside, given = used[0, series.position], truth.parts.sampling.compositions[true.group].usual_bins
    matrix = ((np.searchsorted(target, source, "right") - 1)[:, None] == np.arange(len(target))[None]) * 1.0
    matrix = matrix if pooling is None else matrix @ pooling[0, min(series.position, pooling.shape[1] - 1)]
    sexes = np.eye(2) if series.by_sex else np.ones((2 if true.by_sex else 1, 1))
    matrix = np.kron(sexes, matrix) * inside[None]
    if np.any(given.used[0, true.position] @ matrix < inside):
        raise InputError(
            f"estimator.model: {series.name} has a class that the true stock's series pools or leaves out. "
            "Give both the same `classes`."
        )
    return matrix
