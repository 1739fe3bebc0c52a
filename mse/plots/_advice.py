"""The data behind a real quota."""

from matplotlib.figure import Figure

from assess.plots._canvas import colour, label, legend, panels
from mse.results.advised import AdviceResult


def circumstances(advised: AdviceResult) -> Figure:
    """Plot each series that the quota rests on, with the simulated 95% range of each new value of an index."""
    data, compared = advised.data.set_index("year").tail(30), advised.circumstances
    names = list(dict.fromkeys([*compared.loc[compared["flag"] != "", "series"], *data]))[:8]
    figure, axes = panels(len(names))
    for panel, name in zip(axes, names):
        rows, values = compared[compared["series"] == name], data[name].dropna()
        panel.plot(values.index, values, "o-", color="black", markersize=3, linewidth=1)
        if len(rows):
            panel.vlines(
                rows["year"], rows["lower"], rows["upper"], colour(0), linewidth=5, alpha=0.4, label="simulated"
            )
        if len(flagged := rows[rows["flag"].isin(["below", "above"])]):
            panel.plot(flagged["year"], flagged["observed"], "o", color=colour(1), label="outside the range")
        label(panel, "Year", "Observed", name, from_zero=True)
        legend(panel)
    return figure
