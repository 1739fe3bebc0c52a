"""The stock: its history, selectivity, matrices, recruitment and status."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.model.fishery.fleets import FleetKeys
from assess.model.stock.recruitment import RANDOM_WALK
from assess.plots._canvas import axis_names, band, colour, label, legend, mark_given, panels, text
from assess.processes.recruitment import Curve
from assess.results.base import StockResult
from assess.results.stock_tables import class_name

MOST_CURVES = 8


def timeseries(*results: StockResult, names: Sequence[str] | None = None) -> Figure:
    """Plot SSB, F, exploitation rate and recruitment with 95% intervals. Several fits or posteriors are overlaid."""
    figure, axes = panels(4)
    for panel, quantity in zip(axes, ("ssb", "f", "exploitation", "recruitment")):
        for number, result in enumerate(results):
            table, name = result.timeseries, names[number] if names else result.summary["name"]
            middle, lower, upper = (table[quantity + end] for end in ("", "_lower", "_upper"))
            band(panel, table["year"], middle, lower, upper, number, name)
        label(panel, "Year", axis_names(results[0])[quantity], from_zero=True)
    if len(results) > 1:
        legend(axes[0])
    else:
        mark_given(axes[0], axes[1], results[0]._given)
    return figure


def _releases(fleet: FleetKeys) -> bool:
    """Return whether some of a fleet's catch is not landed."""
    return fleet.discards or fleet.landed is not None


def selectivity(result: StockResult) -> Figure:
    """Plot each gear's selectivity in each block of years, and any retention. Curves by size follow those by age."""
    data = result.dataset
    flat = [name for name, survey in result._spec.surveys.items() if not survey.has_curve]
    shown = [(gear, "", class_name(data)) for gear in data["gear"].values if gear not in flat]
    sized = [
        g
        for g in data["gear"].values
        if (keys := result._spec.gear(g)).size_selectivity or getattr(keys, "size_retention", None)
    ]
    shown += [(gear, "size_", "size") for gear in sized]
    figure, axes = panels(len(shown), 3, 2.5)
    for panel, (gear, by, kind) in zip(axes, shown):
        curves = data[f"{by}selectivity"].sel(gear=gear).values
        rescaled = curves.max() > 1 + 1e-9
        curves = (curves / np.maximum(curves.max(axis=(1, 2), keepdims=True), 1e-300) if rescaled else curves).round(12)
        sexes = range(2 if curves.shape[1] == 2 and not np.array_equal(curves[:, 0], curves[:, 1]) else 1)
        firsts = np.sort(np.unique(curves, axis=0, return_index=True)[1])
        # A curve that changes every year is drawn faintly in each, and named in a few.
        few = np.linspace(0, len(firsts) - 1, 4 // len(sexes)).astype(int)
        named = firsts if len(firsts) * len(sexes) <= MOST_CURVES else firsts[few]
        for first in np.setdiff1d(firsts, named):
            panel.plot(data[kind], curves[first, 0], color="lightgrey", linewidth=0.6)
        for number, first in enumerate(named):
            for sex in sexes:
                parts = []
                if len(firsts) > 1:
                    year = data["year"].values[first]
                    parts.append(f"from {year}" if named is firsts else f"{year}")
                if len(sexes) > 1:
                    parts.append(data["sex"].values[sex])
                panel.plot(
                    data[kind],
                    curves[first, sex],
                    ("-", "--")[sex],
                    color=colour(number),
                    label=", ".join(parts) or None,
                )
        if f"{by}retention" in data and gear in data["fleet"].values and _releases(result._spec.fleets[gear]):
            panel.plot(
                data[kind],
                data[f"{by}retention"].sel(fleet=gear)[-1, 0],
                ":",
                color="black",
                label="share retained, last year",
            )
        quantity = "Selectivity / its highest" if rescaled else "Selectivity"
        label(panel, axis_names(result)[kind], quantity, gear, from_zero=True)
        legend(panel)
    return figure


def matrices(result: StockResult) -> Figure:
    """Plot the growth, ageing-error and size-at-age matrices that the model has."""
    data, names = result.dataset, axis_names(result)
    shown: list[tuple[xr.DataArray, str, str, str]] = []
    if "growth" in data:
        same = np.array_equal(data["growth"][0], data["growth"][-1])
        for sex in range(1 if same else 2):
            title = "Growth" if same else f"Growth, {data['sex'].values[sex]}"
            shown.append((data["growth"][sex], names["size"], names["size"] + " a year later", title))
    if "ageing" in data:
        shown.append((data["ageing"], "True age (years)", "Read age (years)", "Ageing error"))
    if "size_at_age" in data:
        shown.append((data["size_at_age"], names["age"], names["size"], "Size at age"))
    figure, axes = panels(len(shown) + ("increment_size" in data), height=3.8)
    for panel, (matrix, x, y, title) in zip(axes, shown):
        image = panel.pcolormesh(*(matrix[dim].values for dim in matrix.dims), matrix.values.T, cmap="Blues", vmin=0)
        figure.colorbar(image, label="Probability")
        label(panel, x, y, title)
    if "increment_size" in data:
        fish = data[[f"increment_{name}" for name in ("size", "observed", "mean")]].sortby("increment_size")
        axes[-1].plot(
            fish["increment_size"], fish["increment_observed"], ".", color="grey", markersize=3, label="observed"
        )
        axes[-1].plot(fish["increment_size"], fish["increment_mean"], color=colour(0), label="expected")
        label(axes[-1], names["size"], "A year's growth", "Growth increments")
        legend(axes[-1])
    return figure


def biology(result: StockResult) -> Figure:
    """Plot weight, maturity and M by age or size. Where they vary, each year is grey and the last is coloured."""
    data, keys, kind = result.dataset, result._spec.biology, class_name(result.dataset)
    unit = f" ({text(result._spec.units.weight)})" if result._spec.units.weight else ""
    weight, maturity = (
        data[key].values if key in data else getattr(keys, key)["values"] for key in ("weight", "maturity")
    )
    tables = {f"Weight{unit}": weight, "Maturity": maturity}
    figure, axes = panels(3, 3, 2.6)
    for panel, (name, values) in zip(axes, (tables | {"M (per year)": data["natural_mortality"].values}).items()):
        values = np.broadcast_to(values, (*values.shape[:2], data.sizes[kind]))
        panel.plot(
            data[kind], np.unique(values.reshape(-1, data.sizes[kind]), axis=0).T, color="lightgrey", linewidth=0.6
        )
        for sex, last_year in enumerate(values[-1]):
            panel.plot(
                data[kind], last_year, color=colour(sex), label=data["sex"].values[sex] if len(values[-1]) > 1 else None
            )
        label(panel, axis_names(result)[kind], name)
        panel.set_ylim(0, 1.08 * values.max())
        legend(panel)
    return figure


@compiled(0, brief=True)
def _recruits(curve: Curve, ssb: Floats) -> Floats:
    """Return the recruits that the stock-recruit curve gives at each `ssb`."""
    return curve.recruits(ssb)


def stock_recruit(result: StockResult) -> Figure:
    """Plot recruits against the SSB that spawned them, with the fitted curve. Each population has a panel."""
    table, data, keys = result.timeseries, result.dataset, result._spec.recruitment
    names, populations, lag = axis_names(result), list(result._spec.populations), min(int(data.lag), len(table))
    figure, axes = panels(len(populations) or 1, height=3.8)
    ssb, recruits = table[["ssb"]].values, table[["recruitment"]].values
    parents = data["parents"].values[:, None] if lag == 0 and "parents" in data else ssb
    if populations:
        ssb, parents, recruits = (data[f"population_{name}"].values for name in ("ssb", "parents", "recruitment"))
    expected = "mean expected" if keys.bias_correction else "median expected"
    for i, panel in enumerate(axes):
        dots = panel.scatter(parents[: len(table) - lag, i], recruits[lag:, i], c=table["year"][lag:], s=22)
        curve = keys.curve(*(np.ravel(data.attrs[field.name])[i] for field in fields(keys.curve)))
        spawners, centre = np.linspace(0, 1.05 * ssb[:, i].max(), 200), keys.form == RANDOM_WALK
        panel.plot(spawners, _recruits(curve, spawners), color="black", label="geometric mean" if centre else expected)
        label(panel, names["ssb"], names["recruitment"], populations[i] if populations else None, from_zero=True)
    figure.colorbar(dots, axes[-1].inset_axes((1.04, 0, 0.035, 1)), label="Year of recruitment", format="%d")
    legend(axes[0])
    return figure
