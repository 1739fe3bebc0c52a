"""Stochastic reference points: the averaged stock-recruit curves, and yield and risk against F."""

import numpy as np
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, band, colour, label, legend, panels
from assess.processes.recruitment.mixed import FORMS
from assess.results.stochastic_points import StochasticPointsResult
from assess.results.stochastic_tables import RUNS

_SHOWN = 100
_MARKS = {"Fmsy": "-", "Fp05": "--", "Flim": ":"}


def averaged_curves(result: StochasticPointsResult) -> Figure:
    """Plot the recruits against their parents' SSB, with each form's fit and a hundred replicates' curves."""
    figure, (panel,) = panels(1, height=4.0)
    pairs, names = result.history.dropna(subset="spawners"), axis_names(result)
    ssb, forms = np.linspace(0, 1.1 * pairs["spawners"].max(), 200), {form.name: form for form in FORMS}
    for row in result.curves.head(_SHOWN).to_dict("records"):
        recruits = forms[row["form"]](row["alpha"], row["beta"]).recruits(ssb)
        panel.plot(ssb, recruits, color="grey", alpha=0.15, linewidth=0.6)
    for number, row in enumerate(result.curve_fits.to_dict("records")):
        name = f"{row['form'].replace('_', ' ')} ({row['share']:.0%})"
        panel.plot(ssb, forms[row["form"]](row["alpha"], row["beta"]).recruits(ssb), color=colour(number), label=name)
    panel.plot(pairs["spawners"], pairs["recruits"], "o", color="black", markersize=3)
    panel.axvline(result.summary["reference_points"]["Blim"], color="#8b2e24", linestyle=":", label="Blim")
    panel.set_xlim(left=0)
    label(panel, names["ssb"], names["recruitment"], from_zero=True)
    legend(panel)
    return figure


def yield_and_risk(result: StochasticPointsResult) -> Figure:
    """Plot the long run's yield, SSB and risk against F, with 90% of the years, the past, and the reference points."""
    figure, axes = panels(3, 3, 3.2)
    runs, names, past = dict(iter(result.profiles.groupby("run"))), axis_names(result), result.history
    run, of, points = runs[RUNS[0]], result.summary["yield_of"], result.summary["reference_points"]
    titles = {of: names["landings"].replace("Landings", of.replace("_", " ").capitalize()), "ssb": names["ssb"]}
    for panel, (amount, title) in zip(axes, titles.items()):
        band(panel, run["f"], run[amount], run[f"{amount}_lower"], run[f"{amount}_upper"])
        seen = past[past["f"] <= run["f"].max()]
        if amount in seen:
            panel.plot(seen["f"], seen[amount], ".", color="black", markersize=3)
        label(panel, names["f"], title, from_zero=True)
    axes[1].axhline(points["Blim"], color="#8b2e24", linewidth=1, label="Blim")
    for number, name in enumerate(RUNS):
        axes[2].plot(runs[name]["f"], runs[name]["risk"], color=colour(number), label=name)
    axes[2].axhline(0.05, color="grey", linewidth=0.6)
    label(axes[2], names["f"], "Share of years under Blim", from_zero=True)
    for panel in axes:
        for name, style in _MARKS.items():
            if points[name] is not None:
                panel.axvline(
                    points[name], color="#555555", linestyle=style, linewidth=1, label=name * (panel is axes[1])
                )
        legend(panel)
    return figure
