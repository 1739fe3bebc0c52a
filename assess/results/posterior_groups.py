"""Draws of the parameters, turned into the labelled groups that ArviZ reads."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from assess.advice.reference_points.wording import account
from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.backend.runtime import on_all_cores
from assess.formats.storage.saved import stamp
from assess.inference.checks.plausibility import plausibility
from assess.inference.describe import Description
from assess.inference.mcmc.chain_checks import Mixing, chain_checks
from assess.inference.mcmc.draw_summaries import StockAtDraw, at_once, summarise
from assess.model.model import Model
from assess.model.observations import totals
from assess.model.observations.constants import log_constants
from assess.model.observations.sampling import most_fish
from assess.model.state import Observations
from assess.progress import progress
from assess.results.labelled import labelled
from assess.results.stock_tables import fixed_parameters

SAMPLE = ("chain", "draw")
OWN_RUN = "from_own_numpyro_run"
"""The attribute of a posterior group whose draws are not those of `sample`."""


def _observed_values(model: Model, data: Observations) -> np.ndarray:
    """Return the values in `data` of every observed catch, index and composition bin, along one last axis."""
    observed = model.parts.observed
    parts = [data.totals[..., observed.weight > 0]]
    for proportions, size, group in zip(data.proportions, observed.sizes, model.parts.sampling.compositions):
        parts.append(proportions[..., (size[..., None] * group.bins.used) > 0])
    return np.concatenate(parts, axis=-1)


def _layout(model: Model) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables of labels: for the observations that the likelihood scores, and for `_observed_values`.

    The first also holds each observation's log-likelihood constant, its weight or sample size, and its measure.
    """
    observed, years, sampling = jax.device_get(model.parts.observed), model.axes.years, model.parts.sampling
    scored, values, (of_totals, of_groups) = [], [], compiled(0, brief=True)(log_constants)(sampling, observed)
    for year, i in np.argwhere(observed.weight > 0):
        constant = float(of_totals[year, i])
        scored.append((model.totals[i].name, years[year], constant, observed.weight[year, i], "total"))
        values.append((model.totals[i].name, years[year], ""))
    for number, group in enumerate(sampling.compositions):
        members = [series for series in model.compositions if series.group == number]
        inside = np.broadcast_to(group.bins.used, observed.proportions[number].shape)
        for year, i in np.argwhere(observed.sizes[number] > 0):
            series, size = members[i], observed.sizes[number][year, i]
            constant = float(of_groups[number][year, i])
            scored.append(
                (series.name, years[year], constant, size * series.spec.emphasis, group.kind.distribution.measure)
            )
            labels = [
                f"{sex} {label:g}".strip()
                for sex in (series.group_names(model.axes) if series.kind.n_groups > 1 else [""])
                for label in series.labels(model.axes)
            ]
            values += [(series.name, years[year], label) for label in np.array(labels)[inside[year, i] > 0]]
    for source in model.parts.records:
        scored += [(source.label, -1, 0.0, amount, source.measure) for amount in source.amounts[source.amounts > 0]]
    return pd.DataFrame(scored, columns=["series", "year", "constant", "size", "measure"]), pd.DataFrame(
        values, columns=["series", "year", "bin"]
    )


def _pointwise(model: Model, terms: dict[str, Array]) -> np.ndarray:
    """Return each observation's log-likelihood, without its constant, as [draw, observation]."""
    parts = model.parts
    scores = [terms[totals.LABEL][:, parts.observed.weight > 0]]
    for group, size in zip(parts.sampling.compositions, parts.observed.sizes):
        scores.append(terms[group.label][:, group.pick(size) > 0])
    return -np.concatenate(scores + [terms[source.label][:, source.amounts > 0] for source in parts.records], axis=1)


def _derive(model: Model, x: np.ndarray, seed: int) -> tuple[StockAtDraw, np.ndarray, np.ndarray, Description]:
    """Return each draw's stock, log-likelihoods and simulated data, as [chain, draw, ...], and the mean state."""
    on_device, points = jax.device_put(model.parts), x.reshape(-1, x.shape[-1])
    most, rng = most_fish(model.parts.observed), np.random.default_rng(seed)
    count = at_once(model.parts)
    keys = rng.integers(2**32, size=(len(points), 2), dtype=np.uint32)

    def block(first: int) -> tuple[tuple[StockAtDraw, np.ndarray, np.ndarray], Description]:
        rows = slice(first, first + count)
        (kept, terms, data), total = summarise(most, on_device, points[rows], keys[rows])
        advance(count)
        with np.errstate(all="ignore"):  # a draw from the prior can be too large for a float
            return (kept, _pointwise(model, terms), _observed_values(model, data).astype(np.float32)), total

    with progress("Summarising", len(points)) as advance:
        blocks, sums = zip(*on_all_cores(block, range(0, len(points), count)))
    by_draw = jax.tree.map(lambda *a: np.concatenate(a).reshape(x.shape[:2] + a[0].shape[1:]), *blocks)
    return *by_draw, jax.tree.map(lambda *a: sum(a) / len(points), *sums)


def _named(model: Model, x: np.ndarray, taken: set[str]) -> xr.Dataset:
    """Return the parameters on their natural scale. A vector is one variable, along its own years or classes."""
    natural, data = model.natural(x), xr.Dataset()
    for name, entries in model.vectors.items():
        name, labels, numbers = name.replace("/", "_"), list(entries), list(entries.values())
        while name in taken or name in data:
            name += "_"
        if labels == [""]:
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


class Drawn(NamedTuple):
    """This is what follows from draws of the parameters."""

    groups: dict[str, xr.Dataset]
    points: dict[str, Array]
    """The reference points, as [chain, draw]."""
    mean: Description
    scored: pd.DataFrame
    """The observations that the likelihood scores."""


def drawn_groups(model: Model, x: np.ndarray, seed: int) -> Drawn:
    """Return the stock, the log-likelihood and predicted data at the draws `x` [chain, draw, parameter], by group."""
    kept, likelihood, predicted, mean = _derive(model, x, seed)
    axes, (scored, values) = model.axes, _layout(model)
    sample = {dim: np.arange(size) for dim, size in zip(SAMPLE, x.shape)}
    derived = xr.Dataset(
        {name: ((*SAMPLE, "year"), series) for name, series in kept.series._asdict().items()}
        | {
            "fleet_f": ((*SAMPLE, "year", "fleet"), kept.fleet_f),
            "final_numbers": ((*SAMPLE, "sex", axes.kind), kept.numbers),
        },
        {"year": axes.years, "fleet": list(model.spec.fleets), "sex": axes.sexes, axes.kind: axes.labels()},
    )

    def flat(name: str, dim: str, array: Floats, labels: pd.DataFrame) -> xr.Dataset:
        coords = {
            key: (dim, labels[key].to_numpy(dtype=int if key == "year" else str))
            for key in ("series", "year", "bin")
            if key in labels
        }
        return xr.Dataset({name: ((*SAMPLE, dim)[-array.ndim :], array)}, coords | {dim: np.arange(len(labels))})

    groups = {
        "posterior": _named(model, x, {*map(str, derived.variables), *SAMPLE}).merge(derived),
        "log_likelihood": flat("data", "observation", likelihood + scored["constant"].to_numpy(), scored),
        "posterior_predictive": flat("data", "value", predicted, values),
        "reference_points": xr.Dataset({name: (SAMPLE, point) for name, point in kept.points.items()}),
    }
    groups = {name: group.assign_coords(sample) for name, group in groups.items()}
    groups["observed_data"] = flat("data", "value", _observed_values(model, model.parts.observed), values)
    return Drawn(groups, kept.points, mean, scored)


def posterior_data(
    model: Model,
    x: np.ndarray,
    statistics: dict[str, np.ndarray],
    table: Mixing,
    earlier_checks: list[dict[str, object]] | None,
    seed: int,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Return the data set of posterior means with its summary and checks, and the groups of draws for ArviZ.

    The draws `x` are [chain, draw, parameter], and the sampler's `statistics` [chain, draw].
    With no fit to give `earlier_checks`, the stock's plausibility is judged at the draws' medians.
    """
    groups, points, mean, scored = drawn_groups(model, x, seed)
    sample, diverging = {dim: groups["posterior"][dim] for dim in SAMPLE}, statistics.get("diverging")
    groups["sample_stats"] = xr.Dataset({name: (SAMPLE, values) for name, values in statistics.items()}, sample)
    data = labelled(model, mean).assign_coords(parameter=model.names)
    data["x"] = (*SAMPLE, "parameter"), x
    data["natural"] = (*SAMPLE, "parameter"), model.natural(x)
    if model.has_random_effects:
        data["state"] = "parameter", ["random" if entry.random else "estimated" for entry in model.free]
    data["observation_size"] = "observation", scored["size"].to_numpy(dtype=float)
    data["observation_measure"] = "observation", scored["measure"].to_numpy(dtype=str)
    for name, column in table._asdict().items():
        data[name] = "parameter", column
    medians = {name: _median(point) for name, point in points.items()}
    if earlier_checks is None:
        earlier_checks = [plausibility(model, np.median(x, axis=(0, 1)), mean.stock, medians["SSB0"])._asdict()]
    checks = [
        check._asdict() for check in chain_checks(model.names, table, diverging, statistics.get("energy"))
    ] + earlier_checks
    summary = {
        "converged": all(check["outcome"] != "failed" for check in checks),
        "max_rhat": table.rhat.max(),
        "min_ess_bulk": table.ess_bulk.min(),
        "min_ess_tail": table.ess_tail.min(),
        "divergences": None if diverging is None else int(diverging.sum()),
        "chains": x.shape[0],
        "draws": x.shape[1],
        **account(model, medians, mean.reference_points, float(np.max(mean.stock.curve.beta))),
        "fixed_parameters": fixed_parameters(model),
        "checks": checks,
    }
    return stamp(data, "sample", model.spec, summary, seed), groups


def _median(draws: Floats) -> float:
    """Return the median of a reference point if it exists in over 95% of the draws, or else NaN."""
    return float(np.nanmedian(draws)) if np.isfinite(draws).mean() > 0.95 else np.nan
