"""The plots of any study, and of a tuning."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from assess.errors import require_choice
from assess.plots._canvas import colour, label, legend, panels, text
from mse.plots._labels import direction, headline_label, metric_label, procedures_to_plot, some_paths, weights_of
from mse.results.study import StudyResult
from mse.results.tables import pareto_front
from mse.results.tuned import TuningResult
from mse.study.weights import pooled_quantiles


def _groups(results: StudyResult) -> np.ndarray:
    """Return what decides each procedure's colour: its name if there are few procedures, or else its family."""
    return results.dataset["procedure" if results.dataset.sizes["procedure"] <= 12 else "family"].values


def _key(figure: Figure, panel: Axes) -> None:
    """Add one legend above the figure, from the first 17 labels of `panel`."""
    handles, names = panel.get_legend_handles_labels()
    figure.legend(
        handles[:17], names[:17], loc="outside upper center", ncols=min(len(names), 5), fontsize=8, frameon=False
    )


def trade_offs(
    results: StudyResult, scenario: str | None = None, pairs: Sequence[tuple[str, str]] | None = None
) -> Figure:
    """Plot pairs of the `headline` metrics, with the Pareto front: the procedures that no other beats on both."""
    pairs = pairs or (("risk", "yield"), ("final_depletion", "yield"), ("aav", "yield"), ("risk", "aav"))
    table, groups = results.headline(scenario), _groups(results)
    figure, axes = panels(len(pairs), height=3.2)
    for panel, pair in zip(axes, pairs):
        for metric in pair:
            require_choice(metric, table.columns, "metric")
        x, y = (table[metric].to_numpy() for metric in pair)
        if all(signs := [direction(results, metric) for metric in pair]):
            front = pareto_front(signs[0] * x, signs[1] * y)
            panel.plot(x[front], y[front], color="#999999", linewidth=1, label="Pareto front")
        for number, group in enumerate(dict.fromkeys(groups)):
            panel.plot(
                x[groups == group],
                y[groups == group],
                "os^D"[number // 8 % 4],
                color=colour(number),
                markersize=6 if len(x) < 100 else 2.5,
                label=text(group),
            )
        label(panel, headline_label(results, pair[0]), headline_label(results, pair[1]))
    _key(figure, axes[0])
    return figure


def boxes(results: StudyResult, scenario: str | None = None, procedures: Sequence[str] | None = None) -> Figure:
    """Plot the spread of four metrics over replicates: the median, the quartiles and the central 90%."""
    names, table = procedures_to_plot(results, procedures, 60), results.statistics
    table = table[(table["scenario"] == results._scenario(scenario)) & (table["unit"] == "all")].set_index(
        ["metric", "procedure"]
    )
    groups = _groups(results)
    shades = dict(zip(results.summary["procedures"], (colour(list(dict.fromkeys(groups)).index(g)) for g in groups)))
    figure, axes = panels(4, 4, 1.0 + 0.19 * max(len(names), 6), sharey=True)
    for panel, metric in zip(axes, ("yield", "risk", "aav", "final_depletion")):
        statistics, rows = table.loc[metric].loc[names], np.arange(len(names))
        panel.hlines(rows, statistics["q05"], statistics["q95"], color="#777777", linewidth=0.8)
        panel.barh(
            rows,
            statistics["q75"] - statistics["q25"],
            0.65,
            statistics["q25"],
            color=[shades[name] for name in names],
            zorder=2,
        )
        panel.vlines(statistics["median"], rows - 0.33, rows + 0.33, color="black", zorder=3)
        panel.locator_params(axis="x", nbins=4)
        name = metric_label(metric, results.dataset.attrs["catch_unit"])
        if metric == "risk":
            panel.plot(statistics["mean"], rows, "D", color="black", markerfacecolor="white", markersize=5, zorder=4)
            name = "Share of years below the limit (◇ mean: the risk)"
        label(panel, name.replace(" (", "\n("), "")
    axes[0].set_yticks(range(len(names)), [text(name, 36) for name in names])
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    return figure


def fans(results: StudyResult, scenario: str | None = None, procedures: Sequence[str] | None = None) -> Figure:
    """Plot biomass and catch by year: the median, the central 50% and 90%, and the same three replicates in each row.

    Any history is black, and the limit of `risk` is dotted. For the pooled set, those are of its weightiest scenario.
    """
    weights, names, every = weights_of(results, scenario), procedures_to_plot(results, procedures, 6), results.dataset
    data, tops = every.isel(scenario=int(weights.argmax())), {"biomass": 0.0, "catch": 0.0}
    figure, axes = panels(2 * len(names), height=2.0, sharey="col")
    for row, name in enumerate(names):
        for panel, quantity in zip(axes[2 * row :], ("biomass", "catch")):
            paths = every[quantity].sel(procedure=name).sum("area").values
            low, lower, middle, upper, high = pooled_quantiles(paths, weights, [0.05, 0.25, 0.5, 0.75, 0.95])
            tops[quantity] = max(tops[quantity], high.max())
            for ends in ((low, high), (lower, upper)):
                panel.fill_between(data["year"], *ends, color=colour(0), alpha=0.2, linewidth=0)
            panel.plot(data["year"], middle, color=colour(0), linewidth=2)
            for number, path in enumerate(some_paths(paths, weights)):
                panel.plot(data["year"], path, color=colour(number + 1), linewidth=0.7, scaley=False)
            if f"past_{quantity}" in data:
                past = data[f"past_{quantity}"].isel(past_year=slice(-max(data.sizes["year"], 15), None))
                panel.plot(past["past_year"], past, color="black", linewidth=1.3)
            if quantity == "biomass" and "risk_limit" in data:
                panel.axhline(float(data["risk_limit"]), color="#8b2e24", linestyle=":")
            label(panel, "Year", f"{quantity.capitalize()} ({text(data.attrs['catch_unit'] or 'catch units')})", name)
    for panel, quantity in zip(axes, ("biomass", "catch")):
        history = [
            np.nanmax(line.get_ydata(), initial=0) for line in panel.lines if line.get_color() in ("black", "#8b2e24")
        ]
        panel.set_ylim(0, 1.1 * max(float(tops[quantity]), *history, 0) or 1)
    return figure


def rule_shapes(results: StudyResult) -> Figure:
    """Plot the quota (TAC) that each harvest control rule gives at each biomass, before any limit on change."""
    data, groups = results.dataset, _groups(results)
    figure, (quota, rate) = panels(2, height=3.4)
    level = data["relative_biomass"].values[1:]
    biomass = (
        level * data["baseline" if data.attrs.get("rule_shape_basis") == "baseline" else "unfished"].values[0, 0, 0]
    )
    for number, group in enumerate(dict.fromkeys(groups)):
        shapes = data["rule_shape"].values[groups == group, 1:]
        for count, shape in enumerate(shapes[np.isfinite(shapes).all(axis=1)]):
            width = 1.5 if len(groups) <= 8 else 0.7
            quota.plot(level, shape, label=None if count else text(group), color=colour(number), linewidth=width)
            rate.plot(level, shape / biomass, color=colour(number), linewidth=width)
    label(quota, "Biomass / unfished", f"Quota ({text(data.attrs['catch_unit'] or 'catch units')})")
    label(rate, "Biomass / unfished", "Quota / biomass")
    rate.set_ylim(0, np.nanmax([1.5 * np.nanmax(data["rule_shape"].values[:, 40] / biomass[39], initial=0), 0.01]))
    _key(figure, quota)
    return figure


def frontier(tuned: TuningResult) -> Figure:
    """Plot the search's progress, and the best objective at each limit of the constrained metric."""
    s, history, table = tuned.summary, tuned.history, tuned.frontier
    figure, axes = panels(2 if s["frontier_metric"] else 1, height=3.3)
    for _, steps in history.groupby("procedure") if "procedure" in history else [("", history)]:
        axes[0].plot(steps["step"], steps["objective"], color="#aaaaaa", linewidth=0.8)
    for feasible, steps in history.groupby("feasible"):
        axes[0].plot(
            steps["step"],
            steps["objective"],
            "o",
            color=colour(not feasible),
            markersize=4,
            label="meets the goal" if feasible else "does not",
        )
    label(axes[0], "Step", metric_label(s["objective"], ""), "Search")
    legend(axes[0])
    if s["frontier_metric"]:
        axes[1].plot(table[s["frontier_metric"]], table[s["objective"]], "o-", color=colour(0))
        axes[1].plot(
            s["metrics"][s["frontier_metric"]],
            s["metrics"][s["objective"]],
            "o",
            color=colour(1),
            markersize=9,
            label="tuned",
        )
        label(
            axes[1],
            metric_label(s["frontier_metric"], ""),
            metric_label(s["objective"], ""),
            "Frontier, on fresh replicates",
        )
        legend(axes[1])
    return figure
