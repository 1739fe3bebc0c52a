"""Francis's (2011) method TA1.8: sample sizes that match the scatter of the mean age or size."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio
from assess.model.document import Table
from assess.model.model import Model
from assess.model.observation import Predictions
from assess.model.spec import Spec
from assess.model.structure import Inputs, Structure

MOST_ROUNDS = 50
LARGEST_MULTIPLIER = 10.0
"""A short series can be fitted ever more closely as its weight grows, so its growth is capped."""
FEW_YEARS = 5


def multipliers(structure: Structure, inputs: Inputs, predicted: Predictions) -> Array:
    """The multiplier of each composition series' current sample sizes.

    It is NaN for a series with one year, and for one whose likelihood estimates its own dispersion.
    Both sexes are pooled, for one mean a year.
    """
    result = [jnp.zeros(0)]
    for number, group in enumerate(structure.compositions):
        edges = np.array(structure.edges or ())
        bins = (edges[1:] + edges[:-1]) / 2 if group.conversion == "size_at_age" else np.array(structure.points)
        bins = np.tile(bins, 2 if group.by_sex else 1)
        size = inputs.observed.sizes[number] * inputs.active(structure.n_years)[:, None]
        expected, present = predicted.proportions[number], (size > 0) * 1.0
        mean = expected @ bins
        variance = (expected * (bins[None, None, :] - mean[..., None]) ** 2).sum(axis=-1)
        residual = (inputs.observed.proportions[number] @ bins - mean) * jnp.sqrt(ratio(size, variance))
        years = present.sum(axis=0)
        scatter = (present * (residual - ratio(residual.sum(axis=0), years)[None]) ** 2).sum(axis=0)
        defined = (years > 1) & (scatter > 0) & (group.distribution.dispersion is None)
        result.append(jnp.where(defined, ratio(years - 1, scatter), jnp.nan))
    return jnp.concatenate(result)


def scaled(inputs: Inputs, factors: Array) -> Inputs:
    """`inputs` with each series' sample sizes multiplied by its factor."""
    ends = np.cumsum([size.shape[1] for size in inputs.observed.sizes])
    sizes = tuple(size * factors[None, end - size.shape[1] : end] for size, end in zip(inputs.observed.sizes, ends))
    return inputs._replace(observed=inputs.observed._replace(sizes=sizes))


def reweighted_spec(model: Model, factors: np.ndarray) -> Spec:
    """The model's specification with its sample sizes multiplied, so that a saved fit holds them."""
    changed = {}
    for series, factor in zip(model.compositions, factors):
        if series.spec.data is not None:
            size = model.inputs.observed.sizes[series.group][:, series.position] * factor
            data = Table("composition", **series.spec.data.columns | {"sample_size": np.where(size > 0, size, np.nan)})
            changed[id(series.spec)] = series.spec.replace(data=data, sample_size=None)

    def gears(section: dict) -> dict:
        return {
            name: g.replace(composition=[changed.get(id(s), s) for s in g.composition]) for name, g in section.items()
        }

    return model.spec.replace(fleets=gears(model.spec.fleets), surveys=gears(model.spec.surveys))
