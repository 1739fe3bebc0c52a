"""The tables that summarise a study's replicates."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

KEYS = ["scenario", "procedure", "unit", "metric"]


def statistics(data: xr.Dataset) -> pd.DataFrame:
    """Quantiles and means over replicates, with their Monte Carlo standard errors."""
    metrics, count = data["metrics"], data.sizes["replicate"]
    # The median's error is half the distance between the quantiles one binomial SD either side of it.
    reach = min(0.5 / np.sqrt(count), 0.5)
    levels = {
        "median": 0.5,
        "q25": 0.25,
        "q75": 0.75,
        "q05": 0.05,
        "q95": 0.95,
        "low": 0.5 - reach,
        "high": 0.5 + reach,
    }
    index = pd.MultiIndex.from_product([data[key].values for key in KEYS], names=KEYS)
    table = pd.DataFrame(
        np.quantile(metrics.values, list(levels.values()), axis=2).reshape(len(levels), -1).T, index, list(levels)
    )
    table["median_se"] = (table.pop("high") - table.pop("low")) / 2
    table["mean"] = metrics.values.mean(axis=2).ravel()
    table["mean_se"] = metrics.values.std(axis=2).ravel() / np.sqrt(count - 1) if count > 1 else np.nan
    return table.reset_index()


def medians(table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """One scenario's medians for all populations together, as procedure by metric."""
    own = table[(table["scenario"] == scenario) & (table["unit"] == "all")]
    return (
        own.pivot(index="procedure", columns="metric", values="median")
        .loc[own["procedure"].unique()]
        .rename_axis(columns=None)
    )


def pareto_front(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The positions of the points that no other beats on both, where more is better, in order of `first`."""
    order = np.lexsort((-second, -first))
    best = np.maximum.accumulate(second[order])
    return order[np.append(True, best[1:] > best[:-1])][::-1]


def rebuilding(data: xr.Dataset) -> pd.DataFrame:
    """The first year in which biomass is at or above each level with 50, 75 and 95% probability."""
    years = {
        f"year_{p}": (data["rebuilt"] >= p / 100).idxmax("year").where((data["rebuilt"] >= p / 100).any("year"))
        for p in (50, 75, 95)
    }
    return xr.Dataset(years).to_dataframe(["scenario", "procedure", "level"]).astype("Int64").reset_index()


def choices(data: xr.Dataset, table: pd.DataFrame, goals: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Each family's best procedure under each scenario, by medians, and how it does under every scenario.

    `cost` is how much worse it does than the best choice for the scenario that turns out to be true.
    """
    rows, by_scenario = [], {name: medians(table, name) for name in data["scenario"].values}
    for name, goal in goals.items():
        metric, sign = (goal["maximise"], 1) if goal["maximise"] else (goal["minimise"], -1)

        def allowed(found: pd.DataFrame, goal: dict[str, Any] = goal) -> pd.Series:
            at_most, at_least = (pd.Series(goal["at_most"], dtype=float), pd.Series(goal["at_least"], dtype=float))
            return found[at_most.index].le(at_most).all(axis=1) & found[at_least.index].ge(at_least).all(axis=1)

        for family in dict.fromkeys(data["family"].values):
            members = {s: found[data["family"].values == family] for s, found in by_scenario.items()}
            best = {
                s: (sign * found[metric][allowed(found)]).idxmax() if allowed(found).any() else None
                for s, found in members.items()
            }
            for assumed, chosen in best.items():
                for true, found in members.items():
                    value, ideal = (np.nan if p is None else found[metric][p] for p in (chosen, best[true]))
                    meets = chosen is not None and bool(allowed(found)[chosen])
                    rows.append((name, family, assumed, true, chosen, metric, value, sign * (ideal - value), meets))
    return pd.DataFrame(
        rows,
        columns=["choice", "family", "assumed", "true", "procedure", "metric", "value", "cost", "meets_constraints"],
    )
