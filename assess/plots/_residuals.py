"""A closer look at the fits: compositions year by year, and the residuals of indices and of growth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, bubble_key, bubbles, colour, label, panels, text
from assess.results.base import StockResult
from assess.results.residuals import compositions_in, groups_at_class, testable, total_residuals

_ACROSS = 10
"""Years in a row of the yearly compositions."""


def yearly_compositions(result: StockResult) -> Figure:
    """Plot each composition in each year, from its first class to its last: bars observed, and a line predicted."""
    data, compositions = (
        result.dataset,
        [(key, observed) for key, observed in compositions_in(result.dataset) if observed.notnull().any()],
    )
    rows = [-(-int(observed.notnull().any(axis=1).sum()) // _ACROSS) for _, observed in compositions]
    height = (0.62 * sum(rows) + 0.35 * len(rows)) / max(len(rows), 1)
    figure, axes = panels(len(compositions), 1, height, wide=True, height_ratios=rows or None)
    for panel, (key, series), count in zip(axes, compositions, rows):
        sampled, bins = series.notnull().values.any(axis=1), series.shape[1]
        observed, predicted = np.nan_to_num(series.values[sampled]), data[f"{key}_predicted"].values[sampled]
        row, column = np.divmod(np.arange(len(observed)), _ACROSS)
        x = column[:, None] + 0.92 * (np.arange(bins) + 0.5) / bins
        floor, scale = np.broadcast_to(-row[:, None], x.shape), 0.85 / max(observed.max(), predicted.max())
        panel.vlines(x, floor, floor + scale * observed, color="#b5b5b5", linewidth=52 / bins)
        for sex, name in enumerate(dict.fromkeys(data[f"{key}_sex"].values)):
            lines = np.stack([x, floor + scale * predicted], axis=-1)[:, data[f"{key}_sex"].values == name]
            panel.add_collection(LineCollection(list(lines), color=colour(sex), linewidth=1))
        for year, left, base in zip(data["year"].values[sampled], column, -row):
            panel.text(left + 0.92, base + 0.72, str(year), fontsize=7, ha="right")
        classes, sexes = data[f"{key}_class"].values, ""
        if len(set(data[f"{key}_sex"].values)) > 1:
            sexes = ", females then males"
        panel.set_title(
            f"{text(series.attrs['series'])}: {series.attrs['by']}s {classes[0]:g} to {classes[-1]:g}{sexes}",
            fontsize=10,
            loc="left",
        )
        panel.set(xlim=(0, _ACROSS), ylim=(0.95 - count, 1))
        panel.axis("off")
    return figure


def normal_quantiles(panel: Axes, residuals: np.ndarray) -> None:
    """Draw a QQ plot of residuals in SDs, at up to 300 points."""
    from scipy.special import ndtri

    levels = (np.arange(min(len(residuals), 300)) + 0.5) / min(len(residuals), 300)
    panel.plot(ndtri(levels), np.quantile(residuals, levels, method="hazen"), ".", color=colour(0), markersize=4)
    panel.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    label(panel, "Normal quantile", "Residual quantile (SDs)")


def index_residuals(result: StockResult) -> Figure:
    """Plot each index's residuals by year, and their QQ plot. The classes of an index at age are shown together."""
    data, table = result.dataset, testable(total_residuals(result.dataset))
    names = data["series"].values[np.isin(data["unit"].values, ("index", "effort"))]
    group = {name: whole for whole, at_age in groups_at_class(data).items() for name in at_age["series"].values}
    table = table[table["series"].isin(names)]
    groups = list(table.groupby(table["series"].map(lambda name: group.get(name, name)), sort=False))
    figure, axes = panels(2 * len(groups), 2 if len(groups) <= 2 else 4, 2.2)
    for (name, rows), yearly, quantiles in zip(groups, axes[::2], axes[1::2]):
        yearly.axhline(0, color="grey", linewidth=0.8)
        yearly.plot(rows["year"], rows["residual"], "o", color=colour(0), markersize=3)
        label(yearly, "Year", "Residual (SDs)", name)
        normal_quantiles(quantiles, rows["residual"].to_numpy())
    return figure


def growth_residuals(result: StockResult) -> Figure:
    """Plot the residuals of growth increments against size, with their QQ plot, and those of tag returns.

    Blue is more tags than predicted.
    """
    from scipy.special import gammainc, ndtri

    data, size = result.dataset, axis_names(result)["size"]
    count = (2 if "increment_size" in data else 0) + (1 if "tags_observed" in data else 0)
    figure, axes = panels(count, height=3.2)
    if "increment_size" in data:
        observed, mean, variance = (data[f"increment_{name}"].values for name in ("observed", "mean", "variance"))
        residuals = ndtri(gammainc(mean**2 / variance, observed * mean / variance).clip(1e-15, 1 - 1e-15))
        axes[0].axhline(0, color="grey", linewidth=0.8)
        axes[0].plot(data["increment_size"], residuals, ".", color=colour(0), markersize=3)
        label(axes[0], size, "Quantile residual (SDs)", "Growth increments")
        normal_quantiles(axes[1], residuals)
    if "tags_observed" in data:
        tags = data[["tags_observed", "tags_predicted"]].to_dataframe().reset_index()
        tags = tags.query("tags_observed > 0 or tags_predicted > 0.1")
        pearson = (tags["tags_observed"] - tags["tags_predicted"]) / np.sqrt(tags["tags_predicted"])
        bubbles(axes[-1], tags["size"], tags["next_size"], pearson, 22)
        label(axes[-1], f"{size} at release", f"{size} at recapture", "Tag returns: Pearson residuals")
        bubble_key(figure, axes[-1:], 22)
    return figure
