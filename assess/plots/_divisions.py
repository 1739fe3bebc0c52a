"""Seasons, areas, movement, populations and tags."""

import numpy as np
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, colour, label, legend, panels, text
from assess.results.base import StockResult
from assess.results.stock_tables import class_name

_MOST_NAMED = 12


def seasons_and_areas(result: StockResult) -> Figure:
    """Plot the SSB of each area, the highest F of any class in each season and area, and the last year's movement."""
    data, kind, names = result.dataset, class_name(result.dataset), axis_names(result)
    figure, axes = panels(3 if "movement" in data else 2, height=3.4)
    for number, area in enumerate(data["area"].values):
        axes[0].plot(data["year"], data["area_ssb"].sel(area=area), color=colour(number), label=text(area))
    highest = data["area_f"].max(kind).to_series().unstack("year")
    for number, ((season, area), f) in enumerate(highest[highest.max(axis=1) > 0].iterrows()):
        parts = [str(area)] * (data.sizes["area"] > 1) + [f"season {season}"] * (data.sizes["season"] > 1)
        axes[1].plot(f.index, f, color=colour(number), label=text(", ".join(parts)) if number < _MOST_NAMED else None)
    label(axes[0], "Year", names["ssb"], from_zero=True)
    label(axes[1], "Year", "Highest F in the season", from_zero=True)
    if "movement" in data:
        routes = data["movement"].to_series().unstack(kind).query("area != to_area")
        for number, (route, shares) in enumerate(routes[routes.max(axis=1) > 0].iterrows()):
            season, *population, pattern, source, to = route
            parts = [f"{source} to {to}", *population] + [f"season {season}"] * (data.sizes["season"] > 1)
            name = text(", ".join(parts + [str(pattern)] * (data.sizes["pattern"] > 1)))
            axes[2].plot(shares.index, shares, color=colour(number), label=name if number < _MOST_NAMED else None)
        label(axes[2], names[kind], "Share that moves", from_zero=True)
    for panel in axes:
        legend(panel)
    return figure


def populations(result: StockResult) -> Figure:
    """Plot each population's SSB over its own SSB0, its recruits, and the areas in which it spent the last year."""
    data, names = result.dataset, axis_names(result)
    figure, axes = panels(3 if "mixing" in data else 2, height=3.4)
    count = data.sizes["population"]
    for number, name in enumerate(data["population"].values):
        own = data.sel(population=name)
        axes[0].plot(
            data["year"], own["population_ssb"] / own["population_ssb0"], color=colour(number), label=text(name)
        )
        axes[1].plot(data["year"], own["population_recruitment"], color=colour(number))
        if "mixing" in data:
            places = np.arange(data.sizes["area"]) + 0.8 * (number + 0.5) / count - 0.4
            axes[2].bar(places, own["mixing"], 0.8 / count, color=colour(number))
    label(axes[0], "Year", "SSB / the population's SSB0", from_zero=True)
    label(axes[1], "Year", names["recruitment"], from_zero=True)
    if "mixing" in data:
        label(axes[2], "Area", "Share of the population's oldest fish", from_zero=True)
        axes[2].set_xticks(range(data.sizes["area"]), [text(area) for area in data["area"].values])
    legend(axes[0])
    return figure


def tag_fits(result: StockResult) -> Figure:
    """Plot the recaptures of tags by time since their release, and those of each group against their predictions."""
    observed, predicted = (result.dataset[f"recaptures_{kind}"] for kind in ("observed", "predicted"))
    figure, (by_period, by_group) = panels(2, height=3.4)
    for number, fleet in enumerate(observed["fishery"].values):
        seen, expected = (counts.sel(fishery=fleet) for counts in (observed, predicted))
        by_period.plot(seen["period"], seen.sum("tag_group"), "o", color=colour(number), markersize=3)
        by_period.plot(seen["period"], expected.sum("tag_group"), color=colour(number), label=text(fleet))
        by_group.plot(expected.sum("period"), seen.sum("period"), "o", color=colour(number), markersize=3)
    most = float(np.max([counts.sum("period").max() for counts in (observed, predicted)]))
    by_group.plot([0, most], [0, most], color="grey", linewidth=0.8)
    label(
        by_period,
        "Seasons since release" if result.dataset.sizes.get("season", 1) > 1 else "Years since release",
        "Recaptures",
        from_zero=True,
    )
    label(by_group, "Predicted recaptures of a group", "Observed", from_zero=True)
    legend(by_period)
    return figure
