"""The plots that a commission compares procedures by: the quilt, the Kobe time plot, and worms."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from assess.errors import InputError, require_choice
from assess.plots._canvas import KEY_ON_TOP, colour, label, panels, text
from assess.results.base import short
from mse.plots._labels import direction, procedures_to_plot, some_paths, weights_of
from mse.results.study import StudyResult
from mse.results.tables import probabilities, with_pooled
from mse.study.weights import pooled_quantiles

_KOBE = {"green": "#3a9e6a", "yellow": "#f0d64a", "orange": "#e8922f", "red": "#c0392b"}
_MEANINGS = {"green": "SSB and F both good", "yellow": "SSB too low", "orange": "F too high", "red": "both"}


def quilt_metrics(results: StudyResult) -> list[str]:
    """Return the metrics that the study names, after the usual ones of any kind that it names none of."""
    named, forms = results.summary.get("named_metrics", []), results.summary.get("metric_forms", {})
    kinds = {forms[name] for name in named}
    return list(dict.fromkeys([*named, *(name for name in ("risk", "yield", "aav") if name not in kinds)]))[:14]


def quilt(
    results: StudyResult,
    scenario: str | None = None,
    metrics: Sequence[str] | None = None,
    procedures: Sequence[str] | None = None,
) -> Figure:
    """Plot a row for each procedure and a column for each metric. Within a column, darker blue is better.

    A metric of your own is shaded in grey, darker for more.
    """
    names, table = procedures_to_plot(results, procedures, 40), results.headline(scenario)
    for metric in (metrics := list(metrics or quilt_metrics(results))):
        require_choice(metric, table.columns, "metric")
    figure, (panel,) = panels(1, height=0.9 + 0.32 * len(names), wide=True)
    chances, shades = (*probabilities(results.dataset), "risk3"), np.ones((len(names), len(metrics), 3))
    for column, metric in enumerate(metrics):
        values, sign = table.loc[names, metric].to_numpy(), direction(results, metric)
        spread = max(np.ptp(values), 0.05 if metric in chances else 0.05 * np.abs(values).max(), 1e-300)
        rank = (values - values.min() if sign >= 0 else values.max() - values) / spread
        shades[:, column] -= (0.1 + 0.9 * rank[:, None]) * (np.array([0.62, 0.35, 0.16]) if sign else np.full(3, 0.35))
        for row, value in enumerate(values):
            shown = f"{value:.2f}" if metric in chances or 0 < abs(value) < 10 else short(value)
            panel.text(column, row, shown, ha="center", va="center", fontsize=9)
    panel.imshow(shades, aspect="auto")
    heads = ["\n".join(textwrap.wrap(text(metric).replace("_", " "), 110 // len(metrics))) for metric in metrics]
    panel.set_xticks(range(len(metrics)), heads)
    panel.set_yticks(range(len(names)), [text(name, 36) for name in names])
    panel.tick_params(length=0, labelbottom=False, labeltop=True)
    panel.spines[:].set_visible(False)
    return figure


def kobe_time(results: StudyResult, scenario: str | None = None, procedures: Sequence[str] | None = None) -> Figure:
    """Plot each year's probability of each Kobe quadrant, stacked, for each procedure."""
    if "kobe" not in (data := results.dataset):
        raise InputError("these results are from a release that kept no Kobe quadrants. Run the study again.")
    names, shares = procedures_to_plot(results, procedures, 12), with_pooled(data, data["kobe"])
    figure, axes = panels(len(names), 3, 2.1, sharey=True)
    for number, (panel, name) in enumerate(zip(axes, names)):
        stacked = shares.sel(scenario=results._scenario(scenario), procedure=name, quadrant=list(_KOBE)).values.T
        panel.stackplot(data["year"], *stacked, colors=list(_KOBE.values()), labels=list(_MEANINGS.values()))
        panel.set(ylim=(0, 1), xlim=data["year"].values[[0, -1]])
        label(panel, "Year", "" if number % 3 else "Probability", name)
    key = axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside upper center", ncols=4, fontsize=8, frameon=False).set_gid(KEY_ON_TOP)
    return figure


def worms(results: StudyResult, scenario: str | None = None, procedures: Sequence[str] | None = None) -> Figure:
    """Plot SSB over SSBmsy, F over Fmsy and the quota: the median, the central 90%, and the same three replicates."""
    weights, data, names = weights_of(results, scenario), results.dataset, procedures_to_plot(results, procedures, 10)
    if "ssb_msy" not in data:
        raise InputError("these results are from a release that kept no true SSBmsy. Run the study again.")
    points = data[["ssb_msy", "f_msy"]].isel(replicate=slice(data.sizes["trajectory"])).drop_vars("replicate")
    points = points.rename(replicate="trajectory").sum("area")
    quantities = {
        "SSB / SSBmsy": (data["biomass"].sum("area") / points["ssb_msy"]).where(points["ssb_msy"] > 0, 0.0),
        "F / Fmsy": (data["f"].sum("area") / points["f_msy"]).where(points["f_msy"] > 0, 0.0),
        f"Quota ({text(data.attrs['catch_unit'] or 'catch units')})": data["quota"].sum("area"),
    }
    figure, axes = panels(3 * len(names), 3, 1.9, sharey="col")
    for column, (title, quantity) in enumerate(quantities.items()):
        top = 0.0
        for panel, name in zip(axes[column::3], names):
            paths = quantity.sel(procedure=name).values
            low, middle, high = pooled_quantiles(paths, weights, [0.05, 0.5, 0.95])
            panel.fill_between(data["year"], low, high, color=colour(0), alpha=0.2, linewidth=0)
            panel.plot(data["year"], middle, color=colour(0), linewidth=2)
            for number, path in enumerate(some_paths(paths, weights)):
                panel.plot(data["year"], path, color=colour(number + 1), linewidth=0.7)
            if column < 2:
                panel.axhline(1, color="black", linestyle=":", linewidth=1)
            label(panel, "Year", title, None if column else name)
            top = max(top, min(high.max(), 4 * middle.max()))
        axes[column].set_ylim(0, 1.1 * max(top, column < 2) or 1)
    return figure
