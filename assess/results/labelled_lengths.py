"""The lengths of a model by age, and its ages at size, as labelled arrays."""

import numpy as np
import xarray as xr

from assess.backend.arrays import Floats
from assess.dynamics.structure import STOCK_WEIGHT
from assess.inference.describe import Description
from assess.model.model import Model


def mean_of_morphs(model: Model, values: Floats, axis: int = -2) -> np.ndarray:
    """Return rates by morph as their plain mean for each sex."""
    if values.shape[axis] in (1, model.axes.n_sexes):
        return np.asarray(values)
    return np.stack([of_sex.mean(axis) for of_sex in np.split(np.asarray(values), model.axes.n_sexes, axis)], axis)


def add_lengths(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add the lengths at age, selectivity by length and ages at size of an age-based model that has lengths.

    Lengths at age are the last year's, at each time of year that has an age-length key.
    """
    rates, lengths = state.stock.rates, state.stock.rates.measurement.lengths
    if lengths is None or state.length_at_age is None or model.parts.lengths is None:
        return
    data.coords["size"] = model.axes.labels("size")
    data.coords["key_time"] = list(model.parts.lengths.growth.times)
    arrays = {
        "mean_length": (("key_time", "sex", "age"), state.length_at_age[0][-1]),
        "length_sd": (("key_time", "sex", "age"), state.length_at_age[1][-1]),
        "age_length_key": (("key_time", "sex", "age", "size"), lengths.keys[-1]),
        "weight": (("year", "sex", "age"), rates.weights[:, STOCK_WEIGHT]),
        "maturity": (("year", "sex", "age"), rates.maturity),
        "size_selectivity": (("year", "gear", "sex", "size"), lengths.selectivity),
        "size_retention": (("year", "fleet", "sex", "size"), lengths.retention),
    }
    for name, (dims, values) in arrays.items():
        if values is not None:
            data[name] = (
                dims,
                np.broadcast_to(mean_of_morphs(model, values, dims.index("sex")), [data.sizes[dim] for dim in dims]),
            )
    _add_ages_at_size(data, model, state)


def _add_ages_at_size(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add the conditional age-at-length samples, one to a row along `aged`. A sample of both sexes has them summed."""
    observed, rows = model.parts.observed, []
    for group in (group for group in model.parts.sampling.compositions if group.kind.width):
        members, sizes = [s for s in model.compositions if s.group == group.number], observed.sizes[group.number]
        expected = group.by_year(state.predicted.proportions[group.number], len(sizes))
        for year, i in np.argwhere(sizes > 0).tolist():
            series, pair = (
                members[i],
                (proportions[year, i] for proportions in (observed.proportions[group.number], expected)),
            )
            assert series.slice is not None
            labels = (
                series.whole,
                model.axes.years[year],
                series.spec.sex or "both",
                np.mean(series.slice.sizes),
                sizes[year, i],
            )
            rows.append((*labels, *(proportions.reshape(-1, model.axes.n_classes).sum(axis=0) for proportions in pair)))
    names = ("series", "year", "sex", "size", "sample_size", "observed", "predicted")
    for name, column in zip(names, map(np.array, zip(*rows))):
        data[f"aged_{name}"] = ("aged", "age")[: column.ndim], column
