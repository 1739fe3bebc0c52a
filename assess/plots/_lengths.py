"""Growth in a model by age, and the data that join ages with lengths."""

from matplotlib.figure import Figure

from assess.inference.uncertainty.standard_errors import Z95
from assess.plots._canvas import axis_names, colour, label, legend, panels
from assess.results.base import StockResult
from assess.results.residuals import ages_at_size_residuals, mean_size_groups


def length_at_age(result: StockResult) -> Figure:
    """Plot the growth curve with the range that holds 95% of the fish, and each series of mean lengths with its fit."""
    data, names, groups = result.dataset, axis_names(result), mean_size_groups(result.dataset)
    figure, (growth, *axes) = panels(1 + len(groups), 2 if len(groups) < 4 else 3)
    first = data.sortby("key_time").isel(key_time=0)
    for number, sex in enumerate(data["sex"].values):
        mean, sd, ages = first["mean_length"][number], first["length_sd"][number], data["age"] + first["key_time"]
        growth.plot(ages, mean, color=colour(number), label=None if sex == "both" else sex)
        growth.fill_between(ages, mean - Z95 * sd, mean + Z95 * sd, color=colour(number), alpha=0.15, linewidth=0)
    label(growth, names["age"], names["size"], "Growth", from_zero=True)
    legend(growth)
    for panel, (name, group) in zip(axes, groups.items()):
        sampled = group.sel(year=group["observed"].notnull().any("series"))
        panel.plot(group["series_class"], sampled["observed"].T, "o", color="black", markersize=2.5)
        panel.plot(group["series_class"], sampled["predicted"].T, color=colour(0), linewidth=0.8)
        label(panel, names["age"], names["size"], name, from_zero=True)
    return figure


def ages_at_size(result: StockResult) -> Figure:
    """Plot the observed and predicted mean age of each series of ages at size, by size and by year."""
    table = ages_at_size_residuals(result.dataset)
    groups = list(table.groupby("series", sort=False))
    figure, axes = panels(2 * len(groups), 2 if len(groups) <= 3 else 4, 2.3)
    for (name, samples), by_size, by_year in zip(groups, axes[::2], axes[1::2]):
        weighted = samples.assign(**{key: samples[key] * samples["sample_size"] for key in ("observed", "predicted")})
        for panel, column, x in ((by_size, "size", axis_names(result)["size"]), (by_year, "year", "Year")):
            for number, (sex, rows) in enumerate(weighted.groupby("sex")):
                sums = rows.groupby(column)[["observed", "predicted", "sample_size"]].sum()
                means = sums.div(sums["sample_size"], axis=0)
                panel.plot(means["observed"], "o", color=colour(number), markersize=2.5)
                panel.plot(means["predicted"], color=colour(number), linewidth=1, label=str(sex))
            label(panel, x, "Mean age (years)", name if panel is by_size else None)
        legend(by_size)
    return figure
