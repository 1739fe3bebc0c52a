"""The diagnostics that refit the model."""

import pandas as pd
from matplotlib.figure import Figure

from assess.errors import InputError
from assess.inference.uncertainty.standard_errors import LIKELIHOOD_95
from assess.plots._canvas import axis_names, band, colour, label, legend, panels, text
from assess.results.base import short
from assess.results.diagnostic_tables import QUANTITIES
from assess.results.diagnostics import DiagnosticsResult


def _table(diagnostics: DiagnosticsResult, name: str) -> pd.DataFrame:
    """Return one diagnostic's table, or tell the user that it was not run."""
    if name not in diagnostics.tables:
        raise InputError(f"the {name} diagnostic was not run. Ask `diagnose` for it.")
    return diagnostics.tables[name]


def retrospective(diagnostics: DiagnosticsResult) -> Figure:
    """Plot the full fit in black and each retrospective peel in colour, over the last 25 years, with Mohn's rho.

    A dashed peel did not converge.
    """
    table = _table(diagnostics, "retrospective")
    figure, axes = panels(4)
    for panel, quantity in zip(axes, QUANTITIES):
        for peel, rows in table[table["year"] > table["year"].max() - 25].groupby("peel"):
            style = "o-" if rows["converged"].all() else "o--"
            panel.plot(
                rows["year"],
                rows[quantity],
                style,
                color=colour(peel - 1) if peel else "black",
                markevery=[-1],
                markersize=4,
                linewidth=1.2,
            )
        label(
            panel,
            "Year",
            axis_names(diagnostics.fit)[quantity],
            f"Mohn's rho {short(diagnostics.summary['mohn_rho'][quantity])}",
            from_zero=True,
        )
    return figure


def profile(diagnostics: DiagnosticsResult) -> Figure:
    """Plot each likelihood profile: the objective and the seven components that change most, above their minima."""
    groups = list(_table(diagnostics, "profile").query("converged").groupby("parameter", sort=False))
    figure, axes = panels(len(groups), 1, 3.8, wide=True)
    for panel, (name, rows) in zip(axes, groups):
        others = rows[rows["component"] != "total"].groupby("component")["change"].max().nlargest(7).index
        for number, component in enumerate(["total", *others]):
            line = rows[rows["component"] == component]
            panel.plot(
                line["value"],
                line["change"],
                color=colour(number - 1) if number else "black",
                linewidth=1.2 if number else 2.2,
                label=text(component),
            )
        panel.axhline(LIKELIHOOD_95, color="grey", linestyle=":", label="95% limit")
        label(panel, text(name), "Rise in the objective")
        legend(panel, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def leave_out(diagnostics: DiagnosticsResult) -> Figure:
    """Plot the fit with its 95% interval, and without each survey in turn. A dashed line did not converge."""
    table, full = _table(diagnostics, "leave_out"), diagnostics.fit.timeseries
    figure, axes = panels(2)
    for panel, quantity in zip(axes, ("ssb", "f")):
        band(
            panel, full["year"], full[quantity], full[f"{quantity}_lower"], full[f"{quantity}_upper"], 6, "all surveys"
        )
        for number, (name, rows) in enumerate(table.groupby("survey", sort=False)):
            style = "-" if rows["converged"].all() else "--"
            panel.plot(
                rows["year"],
                rows[quantity],
                style,
                color=colour(number),
                linewidth=1,
                label=f"without {text(name, 30)}",
            )
        label(panel, "Year", axis_names(diagnostics.fit)[quantity])
        panel.set_ylim(0, min(panel.get_ylim()[1], 3 * full[quantity].max()))
    legend(axes[0])
    return figure


def jitter(diagnostics: DiagnosticsResult) -> Figure:
    """Plot how far above or below the fit's objective each jittered start ended."""
    table = _table(diagnostics, "jitter")
    figure, (panel,) = panels(1)
    for converged, rows in table.groupby("converged"):
        gap = (rows["objective"] - diagnostics.fit.objective).round(3)
        panel.plot(
            rows["start"],
            gap,
            "o" if converged else "x",
            color=colour(not converged),
            label="converged" if converged else "not converged",
        )
    panel.axhline(0, color="grey", linewidth=0.8)
    label(panel, "Start", "Objective above the fit's")
    legend(panel)
    return figure


def hindcast(diagnostics: DiagnosticsResult) -> Figure:
    """Plot each index in its last years, and its prediction from the data before."""
    groups = list(_table(diagnostics, "hindcast").groupby("series", sort=False))
    figure, axes = panels(len(groups), 3, 2.5)
    for panel, (name, rows) in zip(axes, groups):
        observed = diagnostics.fit.dataset["observed"].sel(series=name).dropna("year")[-len(rows) - 6 :]
        panel.plot(observed["year"], observed, "o-", color="black", markersize=3, linewidth=0.8, label="observed")
        panel.plot(rows["year"], rows["predicted"], "D", color=colour(1), markersize=4, label="predicted")
        label(
            panel,
            "Year",
            "Index (own units)",
            f"{str(name)[:26]}, MASE {short(diagnostics.summary['hindcast_mase'][name])}",
            from_zero=True,
        )
    if axes:
        legend(axes[0])
    return figure


def self_test(diagnostics: DiagnosticsResult) -> Figure:
    """Plot the self-test's median relative errors among the refits that converged, and their central 90%."""
    table = _table(diagnostics, "self_test").query("converged").groupby("year")
    figure, axes = panels(3, 3)
    for panel, (quantity, title) in zip(axes, {"ssb": "SSB", "f": "F", "recruitment": "Recruitment"}.items()):
        low, middle, high = (table[f"{quantity}_error"].quantile(level) for level in (0.05, 0.5, 0.95))
        panel.axhline(0, color="grey", linewidth=0.8)
        panel.fill_between(middle.index, low, high, color=colour(0), alpha=0.18, linewidth=0)
        panel.plot(middle, color=colour(0))
        label(panel, "Year", "Relative error", title)
    return figure
