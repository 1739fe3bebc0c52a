"""Status, reference points and forecasts."""

import numpy as np
from matplotlib.figure import Figure

from assess.errors import InputError
from assess.plots._canvas import axis_names, band, colour, label, legend, mark_given, panels, text
from assess.results.base import StockResult
from assess.results.diagnostics import DiagnosticsResult
from assess.results.forecast import ForecastResult

_QUADRANTS = (
    ((0, 1), (1, np.inf), "#f4b6b0"),
    ((1, np.inf), (0, 1), "#bfe3c4"),
    ((0, 1), (0, 1), "#fbeeb8"),
    ((1, np.inf), (1, np.inf), "#fbd9ae"),
)


def kobe(result: StockResult | DiagnosticsResult) -> Figure:
    """Draw a Kobe plot: SSB and F relative to their reference points, with a cloud of the last year's uncertainty.

    Diagnostics add that year adjusted for Mohn's rho.
    """
    figure, (panel,) = panels(1, height=4.2)
    status = (result.fit if isinstance(result, DiagnosticsResult) else result)._status
    if status is None:
        panel.text(0.5, 0.5, "This stock has no F40 or Fmsy.", ha="center")
        return figure
    table, adjusted = status.ratios, result.summary.get("rho_adjusted_status") or {}
    x, y = table["ssb_ratio"], table["f_ratio"]
    right, top = (
        1.1 * np.nanmax([1.36, table[name].max(), np.quantile(cloud, 0.99), adjusted.get(name) or 0])
        for name, cloud in zip(("ssb_ratio", "f_ratio"), status.cloud)
    )
    for xs, ys, shade in _QUADRANTS:
        panel.fill_between(np.minimum(xs, right), *np.minimum(ys, top), color=shade, linewidth=0)
    panel.axvline(
        status.limit / (result.summary["reference_points"][status.points[0]]),
        color="#8b2e24",
        linestyle=":",
        label="overfished",
    )
    panel.plot(*status.cloud, ".", color=colour(0), markersize=2, alpha=0.25)
    panel.plot(x, y, ".-", color="#444444", linewidth=0.8, markersize=4)
    marks = [(x.iloc[row], y.iloc[row], shape, table["year"].iloc[row]) for row, shape in ((0, "s"), (-1, "o"))]
    marks += [(adjusted["ssb_ratio"], adjusted["f_ratio"], "D", "adjusted for rho")] if adjusted else []
    for *place, shape, name in marks:
        panel.plot(*place, shape, color="black", markersize=7, markeredgecolor="white", label=text(name))
    panel.set(xlim=(0, right), ylim=(0, top))
    label(panel, f"SSB / {status.points[0]}", f"F / {status.points[1]}")
    legend(panel)
    return figure


def per_recruit(result: StockResult) -> Figure:
    """Plot yield per recruit and the spawning potential ratio against F, with the reference points and the last F."""
    data = result.dataset
    if "per_recruit_f" not in data:
        raise InputError("this result was stored without its curves per recruit. Fit it again.")
    figure, axes = panels(2)
    f, names = data["per_recruit_f"].values, ["F01", "F40", "Fmax"]
    if not result._fmsy_is_fmax or "Fmsy" in result._given:
        names.append("Fmsy")
    marks = {name: result.reference_points[name] for name in names} | {
        f"F in {data['year'].values[-1]}": data["f"].values[-1]
    }
    for panel, (name, title) in zip(
        axes, {"yield": "Yield per recruit", "spawning": "Spawning per recruit / unfished"}.items()
    ):
        panel.plot(f, data[f"per_recruit_{name}"], color="black")
        for number, (point, value) in enumerate(marks.items()):
            if value is not None and value <= f[-1]:
                panel.plot(
                    value, np.interp(value, f, data[f"per_recruit_{name}"]), "o", color=colour(number), label=point
                )
        label(panel, axis_names(result)["f"], title, from_zero=True)
    legend(axes[1])
    return figure


def forecast(result: ForecastResult, past: int = 20) -> Figure:
    """Plot the `past` years and the forecast, with 95% intervals, and the limit on SSB."""
    history, table, names = result.fit.timeseries.tail(past), result.timeseries, axis_names(result.fit)
    history = history.rename(columns=lambda name: name.replace("landings", "catch"))
    figure, axes = panels(4)
    for panel, quantity in zip(axes, ("ssb", "f", "catch", "recruitment")):
        for number, (name, rows) in enumerate({"estimated": history, "forecast": table}.items()):
            band(
                panel, rows["year"], rows[quantity], rows[f"{quantity}_lower"], rows[f"{quantity}_upper"], number, name
            )
        label(panel, "Year", names[quantity.replace("catch", "landings")], from_zero=True)
    mark_given(axes[0], axes[1], {name: value for name, value in result.fit._given.items() if name != "Blim"})
    if (limit := result.summary["limit"]) is not None:
        axes[0].axhline(limit, color="#8b2e24", linestyle=":", label="limit")
        axes[0].set_ylim(0, max(axes[0].get_ylim()[1], 1.1 * limit))
    legend(axes[0])
    return figure
