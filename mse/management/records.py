"""The catches, indices and lengths that a rule may read: the real years, and then those that the loop observes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.history import CATCH, DataHistory, LengthSamples
from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import Static, part
from assess.errors import spans
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries, covered_by
from mse.management.observation import Monitoring, Sample


def length_series(model: Model) -> dict[str, CompositionSeries]:
    """Return the model's compositions by size, by their names."""
    by_size = (series for series in model.compositions if series.by == "size" and not series.slice)
    return {series.name: series for series in by_size if series.spec.unit == "numbers" or not series.kind.conversion}


def real_history(model: Model, with_discards: bool = False) -> DataHistory:
    """Return a model's data as a rule sees them. The catch is that of the directed fleets, if they all report it."""
    years, missing = model.axes.years, np.full(len(model.axes.years), np.nan)
    totals = np.array([missing if s.spec.data is None else s.spec.data["value"] for s in model.totals])
    totals, names = totals.reshape(-1, len(years)).T, tuple(series.name for series in model.totals)
    if (weights := catch_weights(model, with_discards)) is not None:
        totals, names = np.column_stack([totals, summed(totals, weights)]), (*names, CATCH)
    lengths = {}
    for name, series in length_series(model).items():
        (proportions, size), labels = series.observations(model.axes), series.labels(model.axes)
        numbers = proportions.reshape(len(years), -1, len(labels)).sum(axis=1) * size[:, None]
        lengths[name] = LengthSamples(labels, np.where(size[:, None] > 0, numbers, np.nan))
    return DataHistory(names=names, totals=totals, lengths=lengths, years=years, adopted_on=years[-1])


def partial_sum_checks(model: Model, read: Collection[str]) -> list[Check]:
    """Warn of each series that is `read` as a whole, although in some years it sums fewer classes than in others."""
    checks = []
    for series in (series for series in model.totals if series.name in read and series.spec.data is not None):
        covered = covered_by(model.axes, series, list(model.compositions))
        is_partial = (covered[:-1] != covered[-1]).any(axis=(1, 2)) & ~np.isnan(series.spec.data["value"])
        if is_partial.any():
            detail = (
                f"{series.name} lacks some classes in {spans(model.axes.years[is_partial].tolist())}. A fit allows for "
                "that, but a procedure that reads the series takes the smaller sum for fewer fish."
            )
            remedy = "Give the series the `classes` that every year has."
            checks.append(Check("partial sums", "warning", detail, remedy=remedy))
    return checks


def summed(totals: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of `totals` [..., series]. It is missing only if all that count towards it are."""
    xp = jnp if isinstance(totals, Array) else np
    counted = (weights > 0) & ~xp.isnan(totals)
    return xp.where(counted.any(axis=-1), (xp.where(counted, totals, 0.0) * weights).sum(axis=-1), np.nan)


def catch_weights(model: Model, with_discards: bool) -> np.ndarray | None:
    """Return the multipliers [year, series] that sum the totals to the directed fleets' catch in weight.

    It is None if a fleet reports neither its landings in weight nor its catch at age, or a series has taken the name.
    """
    weights, structure = np.zeros((len(model.axes.years), len(model.totals))), model.structure
    for position, (name, fleet) in enumerate(model.spec.fleets.items()):
        tables = {"landed": structure.landed_weights[position]}
        if with_discards and fleet.discards:
            tables["discarded"] = structure.discard_weights[position]
        if with_discards and fleet.landed:  # its data count the discards already
            tables["landed"] = structure.discard_weights[position]
        share = fleet.landed.share["values"] if fleet.landed and not with_discards else None
        for kept, table in tables.items() if fleet.directed else ():
            reported = [s for s in model.totals if (s.gear, s.kind, s.spec.part) == (name, "catch", kept)]
            if not (chosen := _whole_catch(model, [s for s in reported if share is None or s.group])):
                return None
            for series in chosen:
                column = [other.name for other in model.totals].index(series.name)
                weight = np.asarray(model.parts.weights)[:, table]
                if series.spec.unit == "weight":
                    weight = np.ones(1) if share is None else weight / _catch_weight(model, position)
                weights[:, column] = _of_class(model, series, weight if share is None else weight * share)
    return None if any(series.name == CATCH for series in model.totals) else weights


def _whole_catch(model: Model, reported: list[TotalSeries]) -> list[TotalSeries]:
    """Choose, among a fleet's `reported` catches, series that together count each fish once."""
    axes, in_weight = model.axes, [s for s in reported if s.spec.unit == "weight" and not s.group]
    for candidates in (in_weight, [] if model.parts.lengths else [s for s in reported if s.group]):
        chosen, counted = list[TotalSeries](), np.zeros((axes.n_sexes, axes.n_classes), bool)
        for series in candidates:
            fish = np.outer(
                [series.spec.sex in (None, sex) for sex in axes.sexes], axes.within(series.spec.classes, "")
            )
            if not (fish & counted).any():
                chosen, counted = [*chosen, series], counted | fish
        if counted.any(axis=1).all():
            return chosen
    return []


def _catch_weight(model: Model, fleet: int) -> np.ndarray:
    """Return the weight of a caught fish [year, sex, class], for a fleet whose catch is split after the fit."""
    return np.maximum(np.asarray(model.parts.weights)[:, model.structure.discard_weights[fleet]], TINY)


def _of_class(model: Model, series: TotalSeries, weights: np.ndarray) -> np.ndarray:
    """Return the yearly values of `weights` [year, sex, class] in the first class of a series."""
    axes = model.axes
    weights = np.broadcast_to(weights, (len(axes.years), axes.n_sexes, axes.n_classes))
    of_class = weights[..., axes.within(series.spec.classes, series.name).argmax()]
    return of_class[:, axes.sexes.index(series.spec.sex)] if series.spec.sex else of_class.mean(axis=1)


def with_years(history: DataHistory, count: int) -> DataHistory:
    """Return the history with so many more years, all missing."""

    def longer(values: Floats) -> np.ndarray:
        return np.pad(values, ((0, count), (0, 0)), constant_values=np.nan)

    lengths = {name: fish._replace(numbers=longer(fish.numbers)) for name, fish in history.lengths.items()}
    years = history.years[0] + np.arange(len(history.years) + count)
    return replace(history, totals=longer(history.totals), lengths=lengths, years=years)


@part
class Records:
    """This says how each year's sample joins the history that a rule reads."""

    monitoring: Monitoring
    real: DataHistory
    """The real data over the whole timeline, in which the years to come are still missing."""
    catch_weights: Floats | None
    length_places: Static[tuple[tuple[str, int, int], ...]]
    """The name, group and position of each composition by size that is kept."""
    first_row: Static[int]
    """Where the projection begins."""
    indices: Static[tuple[int, ...]]
    """The positions of the indices among the totals."""

    @classmethod
    def declare(
        cls, model: Model, monitoring: Monitoring, lengths: Sequence[str], adopted_on: int, with_discards: bool
    ) -> Self:
        """Keep all the totals of the true stock, and its compositions by size that `lengths` names."""
        real, weights = real_history(model, with_discards), catch_weights(model, with_discards)
        real = replace(real, lengths={name: real.lengths[name] for name in lengths}, adopted_on=np.asarray(adopted_on))
        sized = length_series(model)
        return cls(
            monitoring=monitoring,
            real=with_years(real, len(monitoring.plan.weight)),
            catch_weights=None if weights is None else weights[-1:],
            length_places=tuple((name, sized[name].group, sized[name].position) for name in lengths),
            first_row=len(real.years),
            indices=tuple(i for i, series in enumerate(model.totals) if series.kind == "index"),
        )

    def smooth(self) -> Self:
        """Return the same records with lengths drawn so that derivatives pass through them."""
        return replace(self, monitoring=self.monitoring.smooth())

    def before_projection(self, areas: int) -> DataHistory:
        """Return each area's history before the first year of the projection, with the area as a first axis."""
        return jax.tree.map(lambda a: jnp.repeat(jnp.asarray(a)[None], areas, axis=0), self.real)

    def add(self, t: Array, sample: Sample, histories: DataHistory) -> DataHistory:
        """Return the areas' `histories` with the `sample` of year `t` in them. A catch of nothing is recorded as 0."""
        data, row, is_catch = sample.data, self.first_row + t, np.array(self.monitoring.is_catch)[None]
        closed = is_catch & (sample.expected == 0) & (jnp.asarray(self.monitoring.plan.weight)[t][None] > 0)
        totals = jnp.where(data.weight > 0, data.totals, jnp.where(closed, 0.0, jnp.nan))
        if self.catch_weights is not None:
            totals = jnp.column_stack([totals, summed(totals, self.catch_weights)])
        lengths = {}
        for name, group, position in self.length_places:
            before, size = histories.lengths[name], data.sizes[group][:, position, None]
            shares = data.proportions[group][:, position].reshape(len(totals), -1, before.lengths.shape[-1]).sum(axis=1)
            numbers = jnp.asarray(before.numbers).at[:, row].set(jnp.where(size > 0, shares * size, jnp.nan))
            lengths[name] = before._replace(numbers=numbers)
        return replace(histories, totals=jnp.asarray(histories.totals).at[:, row].set(totals), lengths=lengths)

    def simulated_indices(self, histories: DataHistory) -> Array:
        """Return the indices that were observed in the projection, as [year, area, index]."""
        return jnp.asarray(histories.totals)[:, self.first_row :, np.array(self.indices, int)].swapaxes(0, 1)
