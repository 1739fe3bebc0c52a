"""Series at age, and the random processes of a state-space model."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, bubble_key, bubbles, colour, label, legend, panels, text
from assess.results.base import StockResult
from assess.results.residuals import groups_at_class, process_errors, testable, total_residuals
from assess.results.stock_tables import class_name


def fishing_at_age(result: StockResult) -> Figure:
    """Plot F at each age or size by year, from all fleets, and the surveys' catchability by age or size."""
    data, kind = result.dataset, class_name(result.dataset)
    surveys = {name: survey for name, survey in groups_at_class(data).items() if survey["unit"].values[0] == "index"}
    figure, axes = panels(2 if surveys else 1, height=3.4)
    f, shades = data["fishing_mortality"].mean("sex"), colormaps["viridis"](np.linspace(0, 0.92, data.sizes[kind]))
    for number, (age_or_size, shade) in enumerate(zip(data[kind].values, shades)):
        named = number % -(-len(shades) // 12) == 0
        axes[0].plot(data["year"], f.sel({kind: age_or_size}), color=shade, label=f"{age_or_size:g}" if named else None)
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
    """Plot the residuals of each series at age, one step ahead if the fit has those. Blue is more than predicted."""
    data, groups = result.dataset, groups_at_class(result.dataset)
    table, shown = testable(total_residuals(data)), []
    for name, group in groups.items():
        rows = table[table["series"].isin(group["series"].values)]
        shown.append((name, rows["year"], rows["series"].map(group["series_class"].to_series()), rows["residual"]))
    figure, axes = panels(len(shown), 2, 2.8)
    for panel, (name, years, classes, values) in zip(axes, shown):
        bubbles(panel, years, classes, values, _bubble_size(result))
        label(panel, "Year", axis_names(result)[class_name(result.dataset)], name)
    bubble_key(figure, axes, _bubble_size(result))
    return figure


def process_residuals(result: StockResult) -> Figure:
    """Plot the standardised errors of each random process, in one draw of the random effects. Blue is positive."""
    groups = list(process_errors(result.dataset).groupby("process", sort=False))
    figure, axes = panels(len(groups), 2, 2.8)
    for panel, (name, errors) in zip(axes, groups):
        rows = list(dict.fromkeys(errors["row"]))
        if len(rows) == 1:
            panel.bar(errors["year"], errors["residual"], color=np.where(errors["residual"] > 0, colour(0), colour(1)))
            label(panel, "Year", "Residual (SDs)", name)
            continue
        bubbles(panel, errors["year"], errors["row"].map(rows.index), errors["residual"], _bubble_size(result))
        label(panel, "Year", "", name)
        shown = range(0, len(rows), -(-len(rows) // 12))
        panel.set_yticks(shown, [text(rows[i], 16) for i in shown])
    bubble_key(figure, axes, _bubble_size(result))
    return figure


def _bubble_size(result: StockResult) -> float:
    """Return the area of the bubble for a residual of 1, which is smaller where there are many years."""
    return 9 if result.dataset.sizes["year"] > 36 else 22
