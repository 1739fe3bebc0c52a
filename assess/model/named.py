"""A model's parameters and data under their names, and back again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, ratio
from assess.errors import InputError, require_choice
from assess.model.model import Model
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
    groups: Sequence[Floats] = data.proportions
    if isinstance(data, Predictions):
        groups = [g.by_year(own, len(data.totals)) for g, own in zip(model.parts.sampling.compositions, groups)]
    found |= {series.name: groups[series.group][:, series.position] for series in model.compositions}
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
    return yearly | {one.label: jnp.asarray(one.observed) for one in parts.growth_data}


def with_named_data(model: Model, data: Named) -> Parts:
    """The model's parts with these data, which keep the model's SDs and sample sizes. NaN leaves a year out."""
    parts, own = model.parts, model.parts.observed
    _require_like(data, jax.tree.map(jnp.shape, named_data(model, parts)), "data")
    _check_known_values(model, data)
    totals = jnp.stack([jnp.asarray(data[series.name], float) for series in model.totals], axis=1)
    proportions, sizes = [], []
    for group, size in zip(parts.sampling.compositions, own.sizes):
        given = jnp.stack([jnp.asarray(data[s.name], float) for s in model.compositions if s.group == group.number], 1)
        amounts = group.bins.pooled(jnp.nan_to_num(given).reshape(*size.shape, 1 + group.kind.by_sex, -1))
        proportions.append(ratio(amounts, amounts.sum(axis=-1, keepdims=True)))
        sizes.append(size * ~jnp.isnan(given).any(axis=-1) * (amounts.sum(axis=-1) > 0))
    missing = jnp.isnan(totals)
    observed = own._replace(
        totals=jnp.where(missing, 1.0, totals),
        weight=own.weight * ~missing,
        proportions=tuple(proportions),
        sizes=tuple(sizes),
    )
    growth_data = tuple(replace(one, observed=jnp.asarray(data[one.label], float)) for one in parts.growth_data)
    return replace(parts, observed=observed, growth_data=growth_data)


def _check_known_values(model: Model, data: Named) -> None:
    """Data that are being traced have no values to check."""
    positive = {series.name for series in model.totals if series.spec.offset == 0}
    signed = {series.name for series in model.totals if series.spec.error == "normal"}
    for name, known in _present(model).items():
        try:
            values = np.asarray(data[name])
        except jax.errors.TracerArrayConversionError:
            continue
        if np.any(np.isfinite(values) & ~np.asarray(known)):
            raise InputError(f"data: '{name}' has a year that the model has no data for. Add that year to the model.")
        if name not in signed and np.any(values <= 0 if name in positive else values < 0):
            raise InputError(f"data: '{name}' has a value that is negative, or a total of zero. Use NaN for missing.")
