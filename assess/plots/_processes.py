"""Series at age, and the random processes of a state-space model."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, bubble_key, bubbles, colour, label, legend, panels, text
from assess.results.base import StockResult
from assess.results.residuals import groups_at_class, process_errors, testable, total_residuals
from assess.results.stock_tables import class_name


def fishing_at_age(result: StockResult) -> Figure:
    """Fishing mortality of each class by year, from all fleets, and the surveys' catchability by class."""
    data, kind = result.dataset, class_name(result.dataset)
    surveys = {name: own for name, own in groups_at_class(data).items() if own["unit"].values[0] == "index"}
    figure, axes = panels(1 + bool(surveys), height=3.4)
    f, shades = data["fishing_mortality"].mean("sex"), colormaps["viridis"](np.linspace(0, 0.92, data.sizes[kind]))
    for number, (own, shade) in enumerate(zip(data[kind].values, shades)):
        named = number % -(-len(shades) // 12) == 0
        axes[0].plot(data["year"], f.sel({kind: own}), color=shade, label=f"{own:g}" if named else None)
    label(axes[0], "Year", "F (per year)", from_zero=True)
    legend(axes[0], title=kind.capitalize(), title_fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    for number, (name, group) in enumerate(surveys.items()):
        q = group["catchability"].isel(year=-1)
        axes[-1].plot(group["series_class"], q / q.max(), "o-", color=colour(number), markersize=3, label=text(name))
    if surveys:
        label(axes[-1], axis_names(result)[kind], "Catchability / its highest", from_zero=True)
        legend(axes[-1])
    return figure


def residuals_at_age(result: StockResult) -> Figure:
    """The residuals of each series at age: one step ahead, if the fit has those. Blue is more fish than predicted."""
    data, groups = result.dataset, groups_at_class(result.dataset)
    table, found = testable(total_residuals(data)), []
    for name, group in groups.items():
        own = table[table["series"].isin(group["series"].values)]
        found.append((name, own["year"], own["series"].map(group["series_class"].to_series()), own["residual"]))
    figure, axes = panels(len(found), 2, 2.8)
    for panel, (name, years, classes, values) in zip(axes, found):
        bubbles(panel, years, classes, values, _bubble_size(result))
        label(panel, "Year", axis_names(result)[class_name(result.dataset)], name)
    bubble_key(figure, axes, _bubble_size(result))
    return figure


def process_residuals(result: StockResult) -> Figure:
    """The standardised errors of each random process, in one draw of the random effects. Blue is positive."""
    groups = list(process_errors(result.dataset).groupby("process", sort=False))
    figure, axes = panels(len(groups), 2, 2.8)
    for panel, (name, own) in zip(axes, groups):
        rows = list(dict.fromkeys(own["row"]))
        if len(rows) == 1:
            panel.bar(own["year"], own["residual"], color=np.where(own["residual"] > 0, colour(0), colour(1)))
            label(panel, "Year", "Residual (SDs)", name)
            continue
        bubbles(panel, own["year"], own["row"].map(rows.index), own["residual"], _bubble_size(result))
        label(panel, "Year", "", name)
        shown = range(0, len(rows), -(-len(rows) // 12))
        panel.set_yticks(shown, [text(rows[i], 16) for i in shown])
    bubble_key(figure, axes, _bubble_size(result))
    return figure


def _bubble_size(result: StockResult) -> float:
    return 9 if result.dataset.sizes["year"] > 36 else 22
