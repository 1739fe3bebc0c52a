"""Francis's (2011) method TA1.8: sample sizes that match the scatter of the mean age or size."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio
from assess.model.document import Table
from assess.model.fishery.gear import GearKeys
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.spec import Spec
from assess.model.state import Predictions

MOST_ROUNDS = 50
LARGEST_MULTIPLIER = 10.0
"""A short series can be fitted ever more closely as its weight grows, so its growth is capped."""
FEW_YEARS = 5


def multipliers(parts: Parts, predicted: Predictions) -> Array:
    """The multiplier of each composition series' current sample sizes.

    It is NaN for a series with one year, and for one whose likelihood estimates its own dispersion.
    Both sexes are pooled, for one mean a year.
    """
    structure, result = parts.structure, [jnp.zeros(0)]
    for number, group in enumerate(one.kind for one in parts.sampling.compositions):
        edges = np.array(structure.edges or ())
        bins = (edges[1:] + edges[:-1]) / 2 if group.sized else np.array(structure.points)
        bins = np.tile(bins, 2 if group.by_sex else 1)
        size = parts.observed.sizes[number] * parts.timeline.active[:, None]
        expected, present = predicted.proportions[number], (size > 0) * 1.0
        mean = expected @ bins
        variance = (expected * (bins[None, None, :] - mean[..., None]) ** 2).sum(axis=-1)
        residual = (parts.observed.proportions[number] @ bins - mean) * jnp.sqrt(ratio(size, variance))
        years = present.sum(axis=0)
        scatter = (present * (residual - ratio(residual.sum(axis=0), years)[None]) ** 2).sum(axis=0)
        defined = (years > 1) & (scatter > 0) & (group.distribution.dispersion is None)
        result.append(jnp.where(defined, ratio(years - 1, scatter), jnp.nan))
    return jnp.concatenate(result)


def scaled(parts: Parts, factors: Array) -> Parts:
    """`parts` with each series' sample sizes multiplied by its factor."""
    ends = np.cumsum([size.shape[1] for size in parts.observed.sizes])
    sizes = tuple(size * factors[None, end - size.shape[1] : end] for size, end in zip(parts.observed.sizes, ends))
    return replace(parts, observed=parts.observed._replace(sizes=sizes))


def reweighted_spec(model: Model, factors: np.ndarray) -> Spec:
    """The model's specification with its sample sizes multiplied, so that a saved fit holds them."""
    changed = {}
    for series, factor in zip(model.compositions, factors):
        if series.spec.data is not None:
            size = model.parts.observed.sizes[series.group][:, series.position] * factor
            data = Table("composition", **series.spec.data.columns | {"sample_size": np.where(size > 0, size, np.nan)})
            changed[id(series.spec)] = series.spec.replace(data=data, sample_size=None)

    def gears(section: Mapping[str, GearKeys]) -> dict[str, GearKeys]:
        return {
            name: g.replace(composition=[changed.get(id(s), s) for s in g.composition]) for name, g in section.items()
        }

    return model.spec.replace(fleets=gears(model.spec.fleets), surveys=gears(model.spec.surveys))
