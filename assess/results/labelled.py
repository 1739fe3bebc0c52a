"""A model's state at one set of parameters, as labelled arrays."""

from dataclasses import fields
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.inference.checks.process_residuals import ProcessResidual
from assess.inference.describe import Description
from assess.inference.optimise.optimiser import Solution
from assess.inference.uncertainty.standard_errors import Uncertainty
from assess.model.model import Model
from assess.model.observations.growth_data import Increments, TagReturns
from assess.results.labelled_divisions import add_divisions
from assess.results.labelled_lengths import add_lengths, mean_of_morphs
from assess.results.labelled_stages import add_stages


def _add(data: xr.Dataset, name: str, dims: tuple[str, ...], values: ArrayLike) -> None:
    """Add `values` to `data` as the variable `name`, broadcast to fill its dimensions."""
    data[name] = dims, np.broadcast_to(values, [data.sizes[dim] for dim in dims])


def _add_matrix(data: xr.Dataset, name: str, dims: tuple[str, ...], by_year: Floats) -> None:
    """Add the last year's matrix, and every year's if they differ."""
    _add(data, name, dims, by_year[-1])
    if len(by_year) > 1:
        _add(data, f"{name}_by_year", ("year", *dims), by_year)


def labelled(model: Model, state: Description) -> xr.Dataset:
    """Return the stock, the data and their predictions as a data set of labelled arrays."""
    axes, stock = model.axes, state.stock
    kind, rates = axes.kind, stock.rates
    of_sexes = partial(mean_of_morphs, model)
    coords = {"year": axes.years, "sex": axes.sexes, kind: axes.labels(), "gear": model.gears}
    data = xr.Dataset(coords=coords | {"fleet": list(model.spec.fleets), "series": [s.name for s in model.totals]})
    yearly = {**state.series._asdict(), "expected_recruitment": stock.expected_recruits, "parents": state.parents}
    for name, values in yearly.items():
        _add(data, name, ("year",), values)
    _add(data, "numbers", ("year", "sex", kind), stock.numbers)
    _add(data, "fishing_mortality", ("year", "sex", kind), stock.f)
    _add(data, "natural_mortality", ("year", "sex", kind), of_sexes(rates.m))
    _add(data, "selectivity", ("year", "gear", "sex", kind), of_sexes(rates.selectivity))
    for name, values in state.fleets._asdict().items():
        _add(data, f"fleet_{name}", ("year", "fleet"), values)
    for name, values in zip(("f", "yield", "spawning"), state.reference_points.per_recruit):
        data[f"per_recruit_{name}"] = "level", values
    for tags, expected in zip(
        (source for source in model.parts.records if isinstance(source, TagReturns)), state.recaptures
    ):
        for name, counts in {"tags_observed": tags.observed, "tags_predicted": expected}.items():
            data[name] = (kind, "next_size"), np.sum(counts, axis=(0, 1))
    if rates.retention is not None:
        _add(data, "retention", ("year", "fleet", "sex", kind), of_sexes(rates.retention))
    if rates.transition is not None and kind == "size":
        data.coords["next_size"] = axes.labels()
        _add_matrix(data, "growth", ("sex", kind, "next_size"), rates.transition)
    _add_totals(data, model, state)
    _add_compositions(data, model, state)
    add_lengths(data, model, state)
    add_divisions(data, model, state)
    add_stages(data, model, state)
    for fish, moments in zip(
        (source for source in model.parts.records if isinstance(source, Increments)), state.increments
    ):
        for name, column in zip(("size", "observed", "mean", "variance"), (fish.size, fish.observed, *moments)):
            data[f"increment_{name}"] = "fish", np.asarray(column)
    curve = {field.name: np.asarray(getattr(stock.curve, field.name)).tolist() for field in fields(stock.curve)}
    return data.assign_attrs(curve, lag=model.structure.lag)


def _add_totals(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add the catches and indices, with their predictions, SDs and units, as [year, series]."""
    observed, dims = model.parts.observed, ("year", "series")
    _add(data, "observed", dims, np.where(observed.weight > 0, observed.totals, np.nan))
    _add(data, "predicted", dims, state.predicted.totals)
    _add(data, "log_sd", dims, np.where(observed.weight > 0, state.sd, np.nan))
    _add(data, "offset", ("series",), model.parts.sampling.totals.offset)
    units = {"weight": model.spec.units.catch or "catch units", "numbers": model.spec.units.numbers or "numbers"}
    data["unit"] = "series", [units[s.spec.unit] if s.kind == "catch" else s.about or s.kind for s in model.totals]
    if any(model.parts.sampling.totals.normal):
        data["normal_errors"] = "series", np.array(model.parts.sampling.totals.normal, dtype=int)
    if any(series.group for series in model.totals):
        data["series_group"] = "series", [series.group or "" for series in model.totals]
        data["series_class"] = (
            "series",
            [s.spec.classes[0] if s.group and s.spec.classes else np.nan for s in model.totals],
        )
        _add(data, "catchability", dims, state.stock.rates.measurement.catchability)


def add_random_residuals(data: xr.Dataset, one_step_ahead: np.ndarray, processes: list[ProcessResidual]) -> None:
    """Add the one-step-ahead residuals and the process residuals of a model with random effects."""
    _add(data, "one_step_ahead", ("year", "series"), one_step_ahead)
    for name, column in zip(ProcessResidual._fields, zip(*processes)):
        data[f"error_{name}"] = "error", np.array(column)


def _add_compositions(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add each age or size composition with its prediction and sample size, and any ageing or size-at-age matrix."""
    axes, observed, measurement = model.axes, model.parts.observed, state.stock.rates.measurement
    conversions = (
        ("ageing", "read_age", "age", measurement.ageing),
        ("size_at_age", "size", "size", measurement.size_at_age),
    )
    for name, dim, by, matrix in conversions:
        if matrix is not None:
            data.coords[dim] = axes.labels(by)
            _add_matrix(data, name, (axes.kind, dim), matrix)
    yearly = zip(model.parts.sampling.compositions, state.predicted.proportions)
    predicted = [
        proportions if group.kind.width else group.by_year(proportions, len(axes.years))
        for group, proportions in yearly
    ]
    for number, composition in enumerate(series for series in model.compositions if series.slice is None):
        key, covered = (
            f"composition{number}",
            model.parts.sampling.compositions[composition.group].bins.used[:, composition.position],
        )
        labels, sexes, inside = (composition.labels(axes), composition.group_names(axes), covered.any(axis=0))
        data.coords[f"{key}_sex"] = f"{key}_bin", np.repeat(sexes, len(labels))[inside]
        data.coords[f"{key}_class"] = f"{key}_bin", np.tile(labels, len(sexes))[inside]
        size, seen, expected, dispersion = (
            groups[composition.group][:, composition.position]
            for groups in (observed.sizes, observed.proportions, predicted, measurement.dispersion)
        )
        _add(
            data,
            f"{key}_observed",
            ("year", f"{key}_bin"),
            np.where(size[:, None] * covered > 0, seen, np.nan)[:, inside],
        )
        _add(data, f"{key}_predicted", ("year", f"{key}_bin"), expected[:, inside])
        _add(data, f"{key}_sample_size", ("year",), size)
        if len(dispersion) > 1:
            _add(data, f"{key}_dispersion", ("year",), dispersion)
        likelihood = composition.spec.likelihood if isinstance(composition.spec.likelihood, str) else "own"
        data[f"{key}_observed"].attrs.update(
            series=composition.name, by=composition.by, likelihood=likelihood, dispersion=float(dispersion[-1])
        )


def labelled_parameters(model: Model, solution: Solution, spread: Uncertainty) -> xr.Dataset:
    """Return the estimates with their standard errors, bounds, gradients and covariance, as labelled arrays."""
    estimate, sd = model.natural(solution.x), np.sqrt(np.diag(spread.covariance))
    state = np.where(spread.on_bound, "on bound", "estimated").astype(object)
    state[list(model.parts.parameters.layout.random)] = "random"
    state[[i for direction in spread.undetermined for i in direction] + spread.downhill] = "undetermined"
    columns = {
        "estimate": estimate,
        "se": np.where(
            (state == "estimated") | (state == "random"),
            sd * np.where(model.parts.parameters.layout.logged, estimate, 1.0),
            np.nan,
        ),
        "state": state.astype(str),
        **{key: [getattr(entry, key) for entry in model.free] for key in ("start", "lower", "upper")},
        "scale": np.where(model.parts.parameters.layout.logged, "log", "linear"),
        "gradient": solution.gradient,
        "x": solution.x,
    }
    data = xr.Dataset({k: ("parameter", v) for k, v in columns.items()}, {"parameter": model.names})
    return data.assign(covariance=(("parameter", "other_parameter"), spread.covariance))
