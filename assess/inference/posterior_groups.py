"""Draws of the parameters, turned into the labelled groups that ArviZ reads."""

import re
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.wording import account
from assess.inference.chain_checks import chain_checks
from assess.inference.describe import describe, labelled
from assess.inference.nuts import Draws
from assess.io.saved import stamp
from assess.model.model import Model
from assess.model.observation import most_fish
from assess.model.simulation import simulate_inputs
from assess.model.structure import Observations
from assess.progress import progress
from assess.results.posterior import Posterior
from assess.runtime import on_all_cores

SAMPLE = ("chain", "draw")


def _observed_values(model: Model, data: Observations) -> np.ndarray:
    """Every total and every bin of every composition that was observed, as one vector."""
    seen = model.inputs.observed
    parts = [data.totals[seen.weight > 0]]
    for proportions, size, inside in zip(data.proportions, seen.sizes, model.inputs.yearly["coverage"].bins):
        parts.append(proportions[(size[..., None] * inside) > 0])
    return np.concatenate(parts)


def _layout(model: Model) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The labels of the scored observations, with their constants and measures, and those of `_observed_values`."""
    seen, years, constants = model.inputs.observed, model.axes.years, model.inputs.constants
    scored, values = [], []
    for year, i in np.argwhere(seen.weight > 0):
        constant = -seen.weight[year, i] * (
            0.5 * np.log(2 * np.pi) + np.log(seen.totals[year, i] + constants["offset"][i])
        )
        scored.append((model.totals[i].name, years[year], constant, seen.weight[year, i], "total"))
        values.append((model.totals[i].name, years[year], ""))
    for number, group in enumerate(model.structure.compositions):
        members = [series for series in model.compositions if series.group == number]
        inside = np.broadcast_to(model.inputs.yearly["coverage"].bins[number], seen.proportions[number].shape)
        for year, i in np.argwhere(seen.sizes[number] > 0):
            series, size = members[i], seen.sizes[number][year, i]
            constant = series.spec.emphasis * group.distribution.constant(seen.proportions[number][year, i], size)
            scored.append((series.name, years[year], constant, size * series.spec.emphasis, group.distribution.measure))
            labels = [
                f"{sex} {label:g}".strip()
                for sex in (model.axes.sexes if series.by_sex else [""])
                for label in model.axes.labels(series.by)
            ]
            values += [(series.name, years[year], label) for label in np.array(labels)[inside[year, i] > 0]]
    scored += [("growth increments", -1, 0.0, size, "increment") for size in constants.get("increments", [])]
    if "tags" in constants:
        scored += [
            ("tag returns", -1, 0.0, count, "tags") for count in constants["tags"].sum(axis=-1).ravel() if count > 0
        ]
    return pd.DataFrame(scored, columns=["series", "year", "constant", "size", "measure"]), pd.DataFrame(
        values, columns=["series", "year", "bin"]
    )


def _pointwise(model: Model, terms: dict[str, np.ndarray]) -> np.ndarray:
    seen = model.inputs.observed
    parts = [
        terms["totals"][seen.weight > 0],
        *(terms[f"compositions.{n}"][size > 0] for n, size in enumerate(seen.sizes)),
    ]
    parts.append(terms.get("growth increments", np.zeros(0)))
    if "tag returns" in terms:
        parts.append(terms["tag returns"][model.inputs.constants["tags"].sum(axis=-1) > 0])
    return -np.concatenate(parts)


def _derive(model: Model, x: np.ndarray, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """What is kept of each draw, as [chain, draw, ...], and the mean of the whole state."""
    structure, inputs, points = model.structure, model.inputs, x.reshape(-1, x.shape[-1])
    on_device, most, rng = jax.device_put(inputs), most_fish(inputs.observed), np.random.default_rng(seed)
    keys = rng.integers(2**32, size=(len(points), 2), dtype=np.uint32)

    def chunk(numbers: np.ndarray) -> tuple[list[dict], Any]:
        kept, total = [], None
        for n in numbers:
            state = describe(structure, on_device, points[n])
            predicted = simulate_inputs(structure, most, on_device, points[n], keys[n]).observed
            stock = state["stock"]
            kept.append(
                {
                    "series": state["series"],
                    "points": state["reference_points"].values,
                    "numbers": stock.numbers[-1],
                    "fleet_f": (stock.rates.f * stock.rates.selectivity[:, : structure.n_fleets]).max(axis=(2, 3)),
                    "log_likelihood": _pointwise(model, state["terms"]),
                    "predicted": _observed_values(model, predicted).astype(np.float32),
                }
            )
            total = state if total is None else jax.tree.map(np.add, total, state)
        advance(len(numbers))
        return kept, total

    with progress("Summarising", len(points)) as advance:
        chunks = on_all_cores(chunk, np.array_split(np.arange(len(points)), 20))
    kept = jax.tree.map(
        lambda *a: np.reshape(a, x.shape[:2] + np.shape(a[0])), *(one for found, _ in chunks for one in found)
    )
    return kept, jax.tree.map(lambda *a: sum(a) / len(points), *(total for _, total in chunks))


def _named(model: Model, x: np.ndarray, taken: set[str]) -> xr.Dataset:
    """The parameters on their natural scale. A vector is one variable, along its own years or classes."""
    members: dict[str, list[tuple[int, str | None]]] = {}
    for number, name in enumerate(model.names):
        found = re.fullmatch(r"(.*)\[([^\[]*)\]", name, re.DOTALL)
        members.setdefault(found[1] if found else name, []).append((number, found[2] if found else None))
    natural, data = model.natural(x), xr.Dataset()
    for name, entries in members.items():
        name, (numbers, labels) = name.replace("/", "_"), map(list, zip(*entries))
        while name in taken or name in data:
            name += "_"
        if labels == [None]:
            data[name] = SAMPLE, natural[..., numbers[0]]
            continue
        values = np.array(labels, dtype=int if all(str(label).isdigit() for label in labels) else str)
        by_year = (
            values.dtype == int
            and np.isin(values, model.axes.years).all()
            and not np.isin(values, model.axes.labels()).all()
        )
        axis = "year" if by_year else model.axes.kind if values.dtype == int else "label"
        dim = "year" if np.array_equal(values, model.axes.years) else f"{name}.{axis}"
        data[name] = xr.DataArray(natural[..., numbers], {dim: values}, (*SAMPLE, dim))
    return data


def posterior_of(model: Model, draws: Draws, table: pd.DataFrame, earlier_checks: list[dict], seed: int) -> Posterior:
    """The posterior with everything derived from these draws."""
    kept, mean = _derive(model, draws.x, seed)
    axes, (scored, values) = model.axes, _layout(model)
    sample = {dim: np.arange(size) for dim, size in zip(SAMPLE, draws.x.shape)}
    derived = xr.Dataset(
        {name: ((*SAMPLE, "year"), series) for name, series in kept["series"].items()}
        | {
            "fleet_f": ((*SAMPLE, "year", "fleet"), kept["fleet_f"]),
            "final_numbers": ((*SAMPLE, "sex", axes.kind), kept["numbers"]),
        },
        {"year": axes.years, "fleet": list(model.spec.fleets), "sex": axes.sexes, axes.kind: axes.labels()},
    )

    def flat(name: str, dim: str, array: np.ndarray, labels: pd.DataFrame) -> xr.Dataset:
        coords = {
            key: (dim, labels[key].to_numpy(dtype=int if key == "year" else str))
            for key in ("series", "year", "bin")
            if key in labels
        }
        return xr.Dataset({name: ((*SAMPLE, dim)[-array.ndim :], array)}, coords | {dim: np.arange(len(labels))})

    statistics = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")
    groups = {
        "posterior": _named(model, draws.x, {*map(str, derived.variables), *SAMPLE}).merge(derived),
        "sample_stats": xr.Dataset({name: (SAMPLE, getattr(draws, name)) for name in statistics}),
        "log_likelihood": flat("data", "observation", kept["log_likelihood"] + scored["constant"].to_numpy(), scored),
        "posterior_predictive": flat("data", "value", kept["predicted"], values),
        "reference_points": xr.Dataset({name: (SAMPLE, point) for name, point in kept["points"].items()}),
    }
    groups = {name: group.assign_coords(sample) for name, group in groups.items()}
    groups["observed_data"] = flat("data", "value", _observed_values(model, model.inputs.observed), values)

    data = labelled(model, mean).assign_coords(parameter=model.names)
    data["x"] = (*SAMPLE, "parameter"), draws.x
    data["natural"] = (*SAMPLE, "parameter"), model.natural(draws.x)
    data["observation_size"] = "observation", scored["size"].to_numpy(dtype=float)
    data["observation_measure"] = "observation", scored["measure"].to_numpy(dtype=str)
    for name, column in table.items():
        data[name] = "parameter", column.to_numpy()
    checks = [check._asdict() for check in chain_checks(table, draws.diverging, draws.energy)] + earlier_checks
    medians = {name: _median(point) for name, point in kept["points"].items()}
    summary = {
        "converged": all(check["outcome"] != "failed" for check in checks),
        "max_rhat": table["rhat"].max(skipna=False),
        "min_ess_bulk": table["ess_bulk"].min(skipna=False),
        "min_ess_tail": table["ess_tail"].min(skipna=False),
        "divergences": int(draws.diverging.sum()),
        "chains": draws.x.shape[0],
        "draws": draws.x.shape[1],
        **account(model, medians, mean["reference_points"], float(mean["stock"].beta)),
        "checks": checks,
    }
    return Posterior(stamp(data, "sample", model.spec, summary, seed), groups, model)


def _median(draws: np.ndarray) -> float:
    """The median of a reference point, if it exists in nearly every draw."""
    return float(np.nanmedian(draws)) if np.isfinite(draws).mean() > 0.95 else np.nan
