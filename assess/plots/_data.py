"""The data, and how well they are fitted."""

import numpy as np
from matplotlib.figure import Figure

from assess.inference.uncertainty.standard_errors import Z95
from assess.plots._canvas import (
    NAMED_ROWS,
    axis_names,
    bubble_key,
    bubbles,
    colour,
    label,
    legend,
    mean_class_name,
    panels,
    text,
    total_name,
)
from assess.plots._residuals import normal_quantiles
from assess.results.base import StockResult
from assess.results.cpue import CpueResult
from assess.results.residuals import (
    ages_at_size_residuals,
    composition_residuals,
    compositions_in,
    groups_at_class,
    mean_size_groups,
    normal_series,
    total_residuals,
)


def data_coverage(result: StockResult) -> Figure:
    """Plot the years in which each series has data."""
    data = result.dataset
    groups = groups_at_class(data)
    alone = [name for name in data["series"].values if not any(name in group["series"] for group in groups.values())]
    rows = [(name, data["observed"].sel(series=name).notnull(), 0) for name in alone]
    rows += [(name, group["observed"].notnull().any("series"), 2) for name, group in groups.items()]
    rows += [(series.attrs["series"], data[f"{key}_sample_size"] > 0, 1) for key, series in compositions_in(data)]
    aged = ages_at_size_residuals(data).groupby("series", sort=False)
    rows += [(name, data["year"].isin(samples["year"].to_numpy()), 3) for name, samples in aged]
    figure, (panel,) = panels(1, height=0.9 + 0.24 * len(rows), wide=True)
    for position, (_, present, kind) in enumerate(rows):
        panel.plot(data["year"][present], np.full(int(present.sum()), position), "s", color=colour(kind), markersize=5)
    panel.set_yticks(range(len(rows)), [text(name) for name, _, _ in rows])
    panel.set(ylim=(len(rows) - 0.4, -0.6), gid=NAMED_ROWS)
    label(panel, "Year", "")
    return figure


def total_fits(result: StockResult) -> Figure:
    """Plot each catch, index and effort series with 95% intervals, and its prediction."""
    data, table, plain = result.dataset, total_residuals(result.dataset), normal_series(result.dataset)
    at_age = [name for group in mean_size_groups(data).values() for name in group["series"].values]
    groups = list(table[~table["series"].isin(at_age)].groupby("series", sort=False))
    figure, axes = panels(len(groups), 2 if len(groups) <= 4 else 3, 2.5 if len(groups) <= 12 else 1.9)
    for panel, (name, rows) in zip(axes, groups):
        reach, top = Z95 * rows["log_sd"], 2 * max(rows["observed"].max(), rows["predicted"].max())
        low, high = (
            rows["observed"] + way * reach if name in plain else rows["observed"] * np.exp(way * reach)
            for way in (-1, 1)
        )
        panel.vlines(rows["year"], low, np.minimum(high, top), color="#aaaaaa", linewidth=0.8)
        panel.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="observed")
        predicted = data["predicted"].sel(series=name, year=slice(rows["year"].min(), rows["year"].max()))
        panel.plot(predicted["year"], predicted, color=colour(0), label="predicted")
        label(panel, "Year", total_name(result, str(name)), name, from_zero=rows["observed"].min() >= 0)
    if axes:
        legend(axes[0])
    return figure


def composition_fits(result: StockResult) -> Figure:
    """Plot each composition's fit: its mean over years, and its mean age or size by year with 95% intervals."""
    data, compositions = result.dataset, [(k, s) for k, s in compositions_in(result.dataset) if s.notnull().any()]
    figure, axes = panels(2 * len(compositions), 2 if len(compositions) <= 4 else 4, 2.3)
    for (key, series), pooled, yearly in zip(compositions, axes[::2], axes[1::2]):
        size, bins, sexes = (data[f"{key}_{name}"].values for name in ("sample_size", "class", "sex"))
        observed, predicted, axis = (
            np.nan_to_num(series.values[size > 0]),
            data[f"{key}_predicted"].values[size > 0],
            axis_names(result)[series.attrs["by"]],
        )
        is_joint = len(set(sexes)) > 1 and set(sexes) != {"female", "male"}
        for number, sex in enumerate(dict.fromkeys(sexes)):
            of_sex, prefix = sexes == sex, "" if sex == "both" else f"{sex} "
            pooled.plot(
                bins[of_sex],
                observed.mean(axis=0)[of_sex],
                "o",
                color=colour(number),
                markersize=3.5,
                label=None if is_joint else f"{prefix}observed",
            )
            line = text(sex) if is_joint else f"{prefix}predicted"
            pooled.plot(bins[of_sex], predicted.mean(axis=0)[of_sex], color=colour(number), label=line)
        if is_joint:
            legend(pooled)
        label(
            pooled,
            axis,
            "Mean proportion",
            text(series.attrs["series"], 44 if len(compositions) <= 4 else 28).replace("\\$", "$"),
            from_zero=True,
        )
        mean = predicted @ bins
        reach = Z95 * np.sqrt(np.abs(predicted @ bins**2 - mean**2) / size[size > 0])
        yearly.errorbar(
            data["year"][size > 0],
            observed @ bins,
            reach,
            fmt="o",
            color="black",
            ecolor="#aaaaaa",
            markersize=3,
            elinewidth=0.8,
        )
        yearly.plot(data["year"][size > 0], mean, color=colour(0))
        label(yearly, "Year", mean_class_name(result, series.attrs["by"]))
    if axes:
        legend(axes[0])
    return figure


def residual_bubbles(result: StockResult, kind: str = "one_step_ahead") -> Figure:
    """Plot composition residuals, `one_step_ahead` or `pearson`. Blue is positive; a ring is a class with no fish."""
    by = {series.attrs["series"]: series.attrs["by"] for _, series in compositions_in(result.dataset)}
    groups = list(composition_residuals(result.dataset).dropna(subset=kind).groupby(["series", "sex"], sort=False))
    figure, axes = panels(len(groups), 2 if len(groups) <= 8 else 3, 2.8)
    unit = (
        7
        if max(result.dataset.sizes["year"] / 2, *(rows["class"].nunique() for _, rows in groups), 0) > 18
        or len(groups) > 8
        else 22
    )
    for panel, ((name, sex), rows) in zip(axes, groups):
        bubbles(panel, rows["year"], rows["class"], rows[kind], unit, rows["observed"] == 0)
        label(panel, "Year", axis_names(result)[by[name]], f"{name}, {sex}".removesuffix(", both"))
    bubble_key(figure, axes, unit)
    return figure


def cpue(result: CpueResult) -> Figure:
    """Plot the standardised index beside nominal catch per effort, their ratio, and the model's residuals."""
    table = result.index
    figure, (index, ratio, spread, quantiles) = panels(4)
    scaled, factor = table["index"] / table["index"].mean(), np.exp(Z95 * np.sqrt(np.log1p(table["cv"] ** 2)))
    index.fill_between(table["year"], scaled / factor, scaled * factor, color=colour(0), alpha=0.18, linewidth=0)
    index.plot(table["year"], scaled, color=colour(0), label="standardised")
    index.plot(
        table["year"], table["nominal"] / table["nominal"].mean(), "o--", color=colour(1), markersize=3, label="nominal"
    )
    label(index, "Year", "Catch per effort / its mean", from_zero=True)
    legend(index)
    ratio.axhline(1, color="grey", linewidth=0.8)
    ratio.plot(table["year"], table["proportional_difference"], "o-", color=colour(0), markersize=3)
    label(ratio, "Year", "Proportional difference (nominal / standardised)")
    spread.hist(result.residuals, 50, color=colour(0))
    label(spread, "Residual (log scale)", "Records")
    normal_quantiles(quantiles, result.residuals / result.residuals.std())
    return figure
