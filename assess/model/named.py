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
from assess.model.spec.plain_values import as_plain, unmasked
from assess.model.state import Observations, Predictions

Named = Mapping[str, ArrayLike]


def positions_by_name(model: Model) -> dict[str, np.ndarray]:
    """Return where each single parameter, or vector of them, lies among the estimated ones."""
    return {
        name: np.array(by_label[""] if list(by_label) == [""] else list(by_label.values()))
        for name, by_label in model.vectors.items()
    }


def named_parameters(model: Model, x: Floats) -> dict[str, Array]:
    """Return the estimated vector `x` as a dictionary of parameters on their natural scale."""
    values = natural(x, np.array(model.parts.parameters.layout.logged, dtype=bool))
    return {name: values[positions] for name, positions in positions_by_name(model).items()}


def _as_arrays(given: Named) -> Named:
    """Return named values with any list, Series or DataFrame among them as an array."""
    arrays = {name: as_plain(value) for name, value in given.items() if hasattr(value, "to_numpy")}
    return {name: jnp.asarray(unmasked(arrays.get(name, value)), float) for name, value in given.items()}


def _require_like(given: Named, shapes: Mapping[str, tuple[int, ...]], what: str) -> None:
    """Refuse a dictionary that does not have exactly these names, with arrays of these `shapes`."""
    for name in given:
        require_choice(name, shapes, what)
    for name, shape in shapes.items():
        if name not in given:
            raise InputError(f"{what}: '{name}' is missing. Start from the whole set, and change some with `|`.")
        if jnp.shape(given[name]) != shape:
            raise InputError(f"{what}: '{name}' has the shape {jnp.shape(given[name])}. Give {shape}, or use jax.vmap.")


def estimated_vector(model: Model, parameters: Named) -> Array:
    """Return the estimated vector for a whole dictionary of natural-scale `parameters`."""
    places = positions_by_name(model)
    parameters = _as_arrays(parameters)
    _require_like(parameters, {name: positions.shape for name, positions in places.items()}, "parameters")
    order = np.argsort(np.concatenate([positions.ravel() for positions in places.values()]))
    values = jnp.concatenate([jnp.asarray(parameters[name], float).ravel() for name in places])[order]
    return estimated(values, np.array(model.parts.parameters.layout.logged, dtype=bool))


def named_series(model: Model, data: Observations | Predictions) -> dict[str, Array]:
    """Return observed or predicted data by name: each total as [year], and each composition as [year, bin]."""
    by_name = {series.name: data.totals[:, i] for i, series in enumerate(model.totals)}
    groups: Sequence[Floats] = data.proportions
    if isinstance(data, Predictions):
        groups = [
            g.by_year(proportions, len(data.totals))
            for g, proportions in zip(model.parts.sampling.compositions, groups)
        ]
    by_name |= {series.name: groups[series.group][:, series.position] for series in model.compositions}
    return jax.tree.map(jnp.asarray, by_name)


def _present(model: Model) -> dict[str, Floats]:
    """Mark, for each series by name, the years in which the model has data."""
    seen = model.parts.observed
    totals = {series.name: seen.weight[:, i] > 0 for i, series in enumerate(model.totals)}
    return totals | {s.name: seen.sizes[s.group][:, s.position, None] > 0 for s in model.compositions}


def named_data(model: Model, parts: Parts) -> dict[str, Array]:
    """Return the data in `parts`, with NaN in the years that the model has none for."""
    present = _present(model)
    yearly = {
        name: jnp.where(present[name], values, jnp.nan) for name, values in named_series(model, parts.observed).items()
    }
    return yearly | {records.label: jnp.asarray(records.observed) for records in parts.records}


def with_named_data(model: Model, data: Named) -> Parts:
    """Return the model's parts with these data, which keep the model's SDs and sample sizes. NaN leaves a year out."""
    parts, original, data = model.parts, model.parts.observed, _as_arrays(data)
    _require_like(data, jax.tree.map(jnp.shape, named_data(model, parts)), "data")
    _check_known_values(model, data)
    totals = jnp.stack([jnp.asarray(data[series.name], float) for series in model.totals], axis=1)
    proportions, sizes = [], []
    for group, size in zip(parts.sampling.compositions, original.sizes):
        given = jnp.stack([jnp.asarray(data[s.name], float) for s in model.compositions if s.group == group.number], 1)
        amounts = group.bins.pooled(jnp.nan_to_num(given).reshape(*size.shape, group.kind.n_groups, -1))
        proportions.append(ratio(amounts, amounts.sum(axis=-1, keepdims=True)))
        sizes.append(size * ~jnp.isnan(given).any(axis=-1) * (amounts.sum(axis=-1) > 0))
    missing = jnp.isnan(totals)
    observed = original._replace(
        totals=jnp.where(missing, 1.0, totals),
        weight=original.weight * ~missing,
        proportions=tuple(proportions),
        sizes=tuple(sizes),
    )
    other_data = tuple(replace(records, observed=jnp.asarray(data[records.label], float)) for records in parts.records)
    return replace(parts, observed=observed, records=other_data)


def _check_known_values(model: Model, data: Named) -> None:
    """Refuse data in years that the model lacks, and impossible values. Traced data have no values to check."""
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
