"""Figures, colours and labels that all plots share."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from assess.model.given_points import of_f, of_ssb
from assess.plots._pictures import pictures
from assess.results.base import StockResult
from assess.results.stochastic_points import StochasticPointsResult

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")
"""Okabe and Ito's colours, which readers with colour-blindness can tell apart, and two more."""
KEY_ON_TOP, NAMED_ROWS = "key-on-top", "named-rows"
"""Marks by which `set_margins` knows a legend, and a lone panel whose rows have names."""
_INTERVALS = (8, 5, 4)
"""The most intervals between ticks, for one, two or more columns. Ticks are most of the time that a plot takes."""


class Canvas(Figure):
    """A canvas is a figure that needs no window or pyplot state, and still shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG, for a notebook to show."""
        return pictures([self])[0]


def colour(number: int) -> str:
    """Return the colour of the series with this number. The colours repeat after eight."""
    return COLOURS[number % len(COLOURS)]


def text(name: object, width: int = 44) -> str:
    """Return a user's name as literal text: no mathematics, no hidden legend entry, and cut to fit."""
    shown = str(name) if len(str(name)) <= width else str(name)[: width - 1] + "…"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def _tick(value: float, _: int) -> str:
    """Format a tick's number, with k, M, G or T for thousands and above."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{round(value, 12):.5g}"


def panels(
    count: int, columns: int = 2, height: float = 2.9, wide: bool = False, **options: Any
) -> tuple[Canvas, list[Axes]]:
    """Return a new figure and its `count` panels, in a grid of up to `columns` columns."""
    columns = max(min(columns, count), 1)
    rows = max(-(-count // columns), 1)
    figure = Canvas(figsize=(10 if columns > 1 or wide else 6.5, height * rows + 0.2), dpi=100, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.yaxis.set_major_formatter(FuncFormatter(_tick))
        panel.xaxis.set_major_formatter(FuncFormatter(_tick))
        panel.locator_params("x", nbins=_INTERVALS[min(columns, 3) - 1])
        panel.locator_params("y", nbins=_INTERVALS[1])
    for panel in axes[count:]:
        panel.set_visible(False)
    return figure, list(axes[:count])


def label(panel: Axes, x: str, y: str, title: object = None, from_zero: bool = False) -> None:
    """Label a panel's axes and give it any title. An axis of years, ages or other counts gets whole-number ticks."""
    panel.set_xlabel(x, fontsize=9)
    panel.set_ylabel("\n".join(textwrap.wrap(y, 34)), fontsize=9)
    if title is not None:
        panel.set_title(text(title), fontsize=10, loc="left")
    for name, axis in ((x, panel.xaxis), (y, panel.yaxis)):
        if name.startswith(("Year", "Age", "True age", "Read age", "Step", "Round")):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
            axis.set_major_formatter("{x:g}")
    if from_zero:
        panel.set_ylim(bottom=0)


def legend(panel: Axes, **options: Any) -> None:
    """Add a legend to the panel, if anything in it has a label."""
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize=8, frameon=False, **options)


def band(
    panel: Axes,
    x: ArrayLike,
    middle: np.ndarray | pd.Series,
    lower: ArrayLike,
    upper: ArrayLike,
    number: int = 0,
    name: object = None,
) -> None:
    """Draw a line with its interval. An interval far above the line is cut, so that the line stays readable."""
    panel.plot(x, middle, color=colour(number), label=None if name is None else text(name))
    if np.isfinite(middle).any():
        panel.fill_between(
            x, lower, np.minimum(upper, 3 * np.nanmax(middle)), color=colour(number), alpha=0.18, linewidth=0
        )


def mark_given(ssb_panel: Axes, f_panel: Axes, given: Mapping[str, float]) -> None:
    """Draw each reference point that the user gave as a line across the panel of SSB or of F."""
    for panel, points in ((ssb_panel, of_ssb(given)), (f_panel, of_f(given))):
        for number, value in enumerate(dict.fromkeys(points.values())):
            names = ", ".join(name for name, other in points.items() if other == value)
            panel.axhline(value, color=colour(number + 2), linestyle="--", linewidth=1, label=text(names))
            panel.set_ylim(0, max(panel.get_ylim()[1], 1.1 * value))
        if points:
            legend(panel)


def axis_names(result: StockResult | StochasticPointsResult) -> dict[str, str]:
    """Return the axis label of each quantity, with its unit."""
    spec = result._spec
    weight, numbers = (text(spec.units.catch or "catch units"), text(spec.units.numbers or "numbers, as in the data"))
    classes, kind = spec.report.f_classes, "ages" if spec.ages else "sizes"
    scale = "fully selected" if classes is None else f"{kind} {classes[0]:g}–{classes[1]:g}"
    if classes and classes[0] == classes[1]:
        scale = f"{kind[:-1]} {classes[0]:g}"
    return {
        "ssb": f"SSB ({text(spec.units.ssb) if spec.units.ssb else weight})",
        "biomass": f"Total biomass ({weight})",
        "landings": f"Landings ({weight})",
        "recruitment": f"Recruits ({numbers})",
        "f": f"F, {scale} ({'share taken' if spec.catch_equation == 'mid_year' else 'per year'})",
        "exploitation": f"Exploitation rate (landings / {spec.report.exploitation} biomass)",
        "age": "Age (years)",
        "weight": f"Weight ({text(spec.units.weight or 'as in the data')})",
        "size": f"Size ({text(spec.units.size or 'as in the data')})",
    }


def total_name(result: StockResult, series: str) -> str:
    """Return the axis label of a series of totals. Its result records a catch's unit, and what any other measures."""
    recorded, units = result.dataset["unit"].sel(series=series).item(), result._spec.units
    others = {
        "index": "Index (own units)",
        "effort": "Effort (own units)",
        "share released": "Share released",
        "mean weight": mean_class_name(result, "weight"),
        "mean length": f"Mean length ({text(units.size or 'as in the data')})",
    }
    return others.get(recorded, f"Catch ({text(recorded)})")


def mean_class_name(result: StockResult, by: str) -> str:
    """Return the axis label of the mean of a composition that is `by` age, size or weight."""
    name = axis_names(result)[by]
    return f"Mean {name[0].lower()}{name[1:]}"


def bubbles(
    panel: Axes, x: pd.Series, y: pd.Series, residuals: pd.Series, unit: float, empty: pd.Series | None = None
) -> None:
    """Draw residuals as bubbles: blue if positive, with an area in proportion to their size, up to 5.

    A cell that is `empty` of fish is an open grey ring.
    """
    shades, sizes = np.where(residuals > 0, colour(0), colour(1)), unit * residuals.abs().clip(upper=5)
    full = np.ones(len(x), dtype=bool) if empty is None else ~empty.to_numpy()
    panel.scatter(x[full], y[full], sizes[full], shades[full], alpha=0.65, linewidths=0)
    panel.scatter(x[~full], y[~full], sizes[~full], facecolors="none", edgecolors="#888888", linewidths=0.5)


def bubble_key(figure: Figure, axes: list[Axes], unit: float) -> None:
    """Add a key above the panels, which shows the bubbles of residuals of -3, -1, 1 and 3."""
    for panel in axes[:1]:
        keys = [
            panel.scatter([], [], unit * abs(v), colour(v < 0), alpha=0.65, linewidths=0, label=f"{v:+d}")
            for v in (-3, -1, 1, 3)
        ]
        figure.legend(handles=keys, loc="outside upper right", ncols=4, fontsize=8, frameon=False).set_gid(KEY_ON_TOP)
