"""A model's state at one set of parameters, as labelled arrays."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from assess.advice.reference_points import reference_points
from assess.inference import francis
from assess.model.model import CompositionSeries, Model
from assess.model.objective import evaluate, increment_moments
from assess.model.observation import sampling_sd
from assess.model.parameters import Values
from assess.model.population import parents, series
from assess.model.rates import growth_of
from assess.model.structure import Inputs, Structure
from assess.processes.growth import increment
from assess.programs import compiled


@compiled(1)
def describe(structure: Structure, inputs: Inputs, x: Array) -> dict[str, Any]:
    """Everything that is reported about the model at `x`."""
    stock, predicted, terms = evaluate(structure, inputs, x)
    values = Values(structure, x, inputs.declared.fixed)
    state = {
        "stock": stock,
        "predicted": predicted,
        "sd": sampling_sd(inputs.observed, stock.lasting),
        "terms": {name: term.value for name, term in terms.items()},
        "series": series(structure, inputs, stock),
        "parents": parents(structure, stock),
        "reference_points": reference_points(structure, inputs, stock),
        "francis": francis.multipliers(structure, inputs, predicted),
        "smallest_growth_sd": jnp.inf,
    }
    if structure.by_size:
        state["smallest_growth_sd"] = jnp.sqrt(increment(growth_of(values), np.array(structure.points[-1:]))[1].min())
    if "increments" in inputs.constants:
        state["increments"] = increment_moments(inputs, values)
    return state


def components(model: Model, terms: dict[str, Any]) -> dict[str, float]:
    """The objective by data series and penalty."""
    result = {s.name: terms["totals"][:, i].sum() for i, s in enumerate(model.totals)}
    result |= {s.name: terms[f"compositions.{s.group}"][:, s.position].sum() for s in model.compositions}
    for name, value in terms.items():
        if not name.startswith(("totals", "compositions", "centring")):
            key = "priors" if name.startswith("prior") else name
            result[key] = result.get(key, 0.0) + value.sum()
    return {name: float(value) for name, value in result.items()}


def bins_of(model: Model, series: CompositionSeries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of a series' bins are ever in use, and the sex and the age or size of each of those."""
    inside = model.inputs.yearly["coverage"].bins[series.group][:, series.position].any(axis=0)
    labels, sexes = model.axes.labels(series.by), model.axes.sexes if series.by_sex else ["both"]
    return inside, np.repeat(sexes, len(labels))[inside], np.tile(labels, len(sexes))[inside]


def labelled(model: Model, state: dict[str, Any]) -> xr.Dataset:
    """The stock, the data and their predictions."""
    axes, stock, observed = model.axes, state["stock"], model.inputs.observed
    kind, rates, lasting = axes.kind, stock.rates, stock.lasting
    data = xr.Dataset(
        coords={
            "year": axes.years,
            "sex": axes.sexes,
            kind: axes.labels(),
            "gear": model.gears,
            "fleet": list(model.spec.fleets),
            "series": [s.name for s in model.totals],
        }
    )

    def add(name: str, dims: tuple[str, ...], values: Any) -> None:
        data[name] = dims, np.broadcast_to(values, [data.sizes[dim] for dim in dims])

    yearly = {**state["series"], "expected_recruitment": stock.expected_recruits, "parents": state["parents"]}
    for name, values in yearly.items():
        add(name, ("year",), values)
    add("numbers", ("year", "sex", kind), stock.numbers)
    add("fishing_mortality", ("year", "sex", kind), stock.f)
    add("natural_mortality", ("year", "sex", kind), rates.m)
    add("selectivity", ("year", "gear", "sex", kind), rates.selectivity)
    if rates.retention is not None:
        add("retention", ("year", "fleet", "sex", kind), rates.retention)
    present = observed.weight > 0
    add("observed", ("year", "series"), np.where(present, observed.totals, np.nan))
    add("predicted", ("year", "series"), state["predicted"].totals)
    add("log_sd", ("year", "series"), np.where(present, state["sd"], np.nan))
    add("offset", ("series",), model.inputs.constants["offset"])
    units = {"weight": model.spec.units.catch or "catch units", "numbers": model.spec.units.numbers or "numbers"}
    data["unit"] = "series", [units[s.spec.unit] if s.kind == "catch" else s.kind for s in model.totals]
    if lasting.transition is not None:
        data.coords["next_size"] = axes.labels()
        add("growth", ("sex", kind, "next_size"), lasting.transition)
    for name, dim, by in (("ageing", "read_age", "age"), ("size_at_age", "size", "size")):
        if name in lasting.conversions:
            data.coords[dim] = axes.labels(by)
            add(name, (kind, dim), lasting.conversions[name])
    if "increments" in state:
        constants = model.inputs.constants
        columns = (constants["increment_size"], constants["increments"], *state["increments"])
        for name, values in zip(("size", "observed", "mean", "variance"), columns):
            data[f"increment_{name}"] = "fish", np.asarray(values)
    for number, one in enumerate(model.compositions):
        key, (inside, sexes, labels) = f"composition{number}", bins_of(model, one)
        size = observed.sizes[one.group][:, one.position]
        data.coords[f"{key}_sex"], data.coords[f"{key}_class"] = (f"{key}_bin", sexes), (f"{key}_bin", labels)
        covered = model.inputs.yearly["coverage"].bins[one.group][:, one.position][:, inside]
        seen = observed.proportions[one.group][:, one.position][:, inside]
        add(f"{key}_observed", ("year", f"{key}_bin"), np.where(size[:, None] * covered > 0, seen, np.nan))
        add(
            f"{key}_predicted",
            ("year", f"{key}_bin"),
            state["predicted"].proportions[one.group][:, one.position][:, inside],
        )
        add(f"{key}_sample_size", ("year",), size)
        data[f"{key}_observed"].attrs.update(
            series=one.name,
            by=one.by,
            likelihood=one.spec.likelihood if isinstance(one.spec.likelihood, str) else "own",
            dispersion=float(lasting.dispersion[one.group][one.position]),
        )
    data.attrs.update(alpha=float(stock.alpha), beta=float(stock.beta), lag=model.structure.lag)
    return data
