"""Francis's (2011) method TA1.8: sample sizes that match the scatter of the mean age or size."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.model.fishery.gear import GearKeys
from assess.model.model import Model
from assess.model.observations.composition_series import SAMPLE_SIZE_REMEDY, CompositionKeys
from assess.model.parts import Parts
from assess.model.spec.document import Table
from assess.model.spec.model_keys import Spec
from assess.model.state import Predictions

MOST_ROUNDS = 50
LARGEST_MULTIPLIER = 10.0
"""A short series can be fitted ever more closely as its weight grows, so its growth is capped."""
FEW_YEARS = 5


def multipliers(parts: Parts, predicted: Predictions) -> Array:
    """Return the Francis TA1.8 multiplier of each composition series' current effective sample sizes.

    It is 1 / var((observed mean - expected mean) / standard error of the mean), with the variance over years.

    It is NaN for a series with one year, and for one whose likelihood estimates its own dispersion.
    Both sexes are pooled, for one mean a year. So are all sizes of the ages at size (Punt 2017).
    """
    structure, result = parts.structure, [jnp.zeros(0)]
    for number, sampled in enumerate(parts.sampling.compositions):
        edges, group = np.array(structure.edges or ()), sampled.kind
        points = (edges[1:] + edges[:-1]) / 2 if group.sized else np.array(structure.points)
        bins = jnp.tile(points if sampled.middles is None else sampled.middles, group.n_groups)
        size, expected = (
            sampled.pick(parts.observed.sizes[number] * parts.timeline.active[:, None]),
            predicted.proportions[number],
        )
        mean = expected @ bins
        variance = (expected * (bins[None, None, :] - mean[..., None]) ** 2).sum(axis=-1)
        error = sampled.pick(parts.observed.proportions[number]) @ bins - mean
        wholes, whole_of = np.unique(sampled.wholes, return_inverse=True)
        size, error, variance = (
            jnp.dot(sampled.by_year(size * a, structure.n_years), np.eye(len(wholes))[whole_of])
            for a in (jnp.ones(()), error, variance)
        )
        residual, present = error * jnp.sqrt(ratio(1.0, variance)), (size > 0) * 1.0
        years = present.sum(axis=0)
        scatter = (present * (residual - ratio(residual.sum(axis=0), years)[None]) ** 2).sum(axis=0)
        defined = (years > 1) & (scatter > 0) & (group.distribution.dispersion is None)
        result.append(jnp.where(defined, ratio(years - 1, scatter), jnp.nan)[whole_of])
    return jnp.concatenate(result)


def scaled(parts: Parts, factors: Floats) -> Parts:
    """Return `parts` with each composition series' effective sample sizes multiplied by its factor."""
    ends = np.cumsum([size.shape[1] for size in parts.observed.sizes])
    sizes = tuple(size * factors[None, end - size.shape[1] : end] for size, end in zip(parts.observed.sizes, ends))
    return replace(parts, observed=parts.observed._replace(sizes=sizes))


def reweighted_spec(model: Model, factors: np.ndarray) -> Spec:
    """Return the model's specification with its sample sizes times `factors`, so that a saved fit holds them."""
    changed: dict[int, CompositionKeys] = {}
    for series, factor in zip(model.compositions, factors):
        if series.spec.data is None:
            continue
        size, keys = model.parts.observed.sizes[series.group][:, series.position] * factor, series.source
        table = changed.get(id(keys), keys).data
        if series.slice is None:
            size = np.where(size > 0, size, np.nan)
        else:
            yearly, size = size, table["sample_size"].copy()
            size[series.slice.rows] = yearly[table["year"][series.slice.rows].astype(int) - model.axes.years[0]]
        changed[id(keys)] = keys.replace(
            data=Table(table.kind, **table.columns | {"sample_size": size}), sample_size=None
        )

    def gears(section: Mapping[str, GearKeys]) -> dict[str, GearKeys]:
        return {
            name: g.replace(
                **{k: [changed.get(id(s), s) for s in getattr(g, k)] for k in ("composition", "ages_at_size")}
            )
            for name, g in section.items()
        }

    notes = [note.removesuffix(SAMPLE_SIZE_REMEDY) for note in model.spec.notes]
    return model.spec.replace(fleets=gears(model.spec.fleets), surveys=gears(model.spec.surveys), notes=notes)
