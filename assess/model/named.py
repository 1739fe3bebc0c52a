"""A model's parameters and data under their names, and back again."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.arrays import Floats, ratio
from assess.errors import InputError, require_choice
from assess.model.model import Model
from assess.model.observations.growth_data import Increments
from assess.model.parameters.scales import estimated, natural
from assess.model.parts import Parts
from assess.model.state import Observations, Predictions

Named = Mapping[str, ArrayLike]


def positions_by_name(model: Model) -> dict[str, np.ndarray]:
    """Where each single parameter, or vector, is found among the estimated ones."""
    return {name: np.array(own[""] if list(own) == [""] else list(own.values())) for name, own in model.vectors.items()}


def named_parameters(model: Model, x: Floats) -> dict[str, Array]:
    values = natural(x, np.array(model.parts.parameters.layout.logged, dtype=bool))
    return {name: values[positions] for name, positions in positions_by_name(model).items()}


def _require_like(given: Named, shapes: Mapping[str, tuple[int, ...]], what: str) -> None:
    for name in given:
        require_choice(name, shapes, what)
    for name, shape in shapes.items():
        if name not in given:
            raise InputError(f"{what}: '{name}' is missing. Start from the whole set, and change some with `|`.")
        if jnp.shape(given[name]) != shape:
            raise InputError(f"{what}: '{name}' has the shape {jnp.shape(given[name])}. Give {shape}, or use jax.vmap.")


def estimated_vector(model: Model, parameters: Named) -> Array:
    places = positions_by_name(model)
    _require_like(parameters, {name: own.shape for name, own in places.items()}, "parameters")
    order = np.argsort(np.concatenate([own.ravel() for own in places.values()]))
    values = jnp.concatenate([jnp.asarray(parameters[name], float).ravel() for name in places])[order]
    return estimated(values, np.array(model.parts.parameters.layout.logged, dtype=bool))


def named_series(model: Model, data: Observations | Predictions) -> dict[str, Array]:
    """Each total as [year], and each composition as [year, bin]."""
    found = {series.name: data.totals[:, i] for i, series in enumerate(model.totals)}
    found |= {series.name: data.proportions[series.group][:, series.position] for series in model.compositions}
    return jax.tree.map(jnp.asarray, found)


def _present(model: Model) -> dict[str, Floats]:
    """Where the model has data."""
    seen = model.parts.observed
    totals = {series.name: seen.weight[:, i] > 0 for i, series in enumerate(model.totals)}
    return totals | {s.name: seen.sizes[s.group][:, s.position, None] > 0 for s in model.compositions}


def named_data(model: Model, parts: Parts) -> dict[str, Array]:
    """The data in `parts`, with NaN in the years that the model has none for."""
    present = _present(model)
    yearly = {name: jnp.where(present[name], own, jnp.nan) for name, own in named_series(model, parts.observed).items()}
    return yearly | {
        one.label: jnp.asarray(one.increment if isinstance(one, Increments) else one.counts)
        for one in parts.growth_data
    }


def with_named_data(model: Model, data: Named) -> Parts:
    """The model's parts with these data, which keep the model's SDs and sample sizes. NaN leaves a year out."""
    parts, own, present = model.parts, model.parts.observed, _present(model)
    _require_like(data, jax.tree.map(jnp.shape, named_data(model, parts)), "data")
    for name, known in present.items():
        if not isinstance(data[name], jax.core.Tracer) and np.any(np.isfinite(data[name]) & ~known):
            raise InputError(f"data: '{name}' has a year that the model has no data for. Add that year to the model.")
    totals = jnp.stack([jnp.asarray(data[series.name], float) for series in model.totals], axis=1)
    groups = [
        jnp.stack([jnp.asarray(data[s.name], float) for s in model.compositions if s.group == group.number], axis=1)
        for group in parts.sampling.compositions
    ]
    amounts = [jnp.nan_to_num(a) * group.bins.used for a, group in zip(groups, parts.sampling.compositions)]
    observed = own._replace(
        totals=jnp.where(jnp.isnan(totals), 1.0, totals),
        weight=own.weight * ~jnp.isnan(totals),
        proportions=tuple(ratio(a, a.sum(axis=-1, keepdims=True)) for a in amounts),
        sizes=tuple(
            size * ~jnp.isnan(a).any(axis=-1) * (b.sum(axis=-1) > 0) for size, a, b in zip(own.sizes, groups, amounts)
        ),
    )
    growth_data = tuple(
        replace(one, increment=given) if isinstance(one, Increments) else replace(one, counts=given)
        for one, given in ((one, jnp.asarray(data[one.label], float)) for one in parts.growth_data)
    )
    return replace(parts, observed=observed, growth_data=growth_data)
