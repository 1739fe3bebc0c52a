"""The tables that summarise a study's replicates."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.results.base import Summary
from mse.study.spec import ICES_RISKS

KEYS = ["scenario", "procedure", "unit", "metric"]


def statistics(data: xr.Dataset) -> pd.DataFrame:
    """Table each metric's quantiles and mean over replicates, with their Monte Carlo standard errors."""
    metrics, count = data["metrics"], data.sizes["replicate"]
    # The median's error is half the distance between the quantiles one binomial SD either side of it.
    reach = min(0.5 / np.sqrt(count), 0.5)
    levels = {
        "median": 0.5,
        "q25": 0.25,
        "q75": 0.75,
        "q05": 0.05,
        "q95": 0.95,
        "q10": 0.1,
        "q90": 0.9,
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
    return table[[*table.columns.drop(["q10", "q90"]), "q10", "q90"]].reset_index()


def risks(data: xr.Dataset) -> pd.DataFrame:
    """Table ICES's three probabilities of biomass below its limit, for each metric of the form `risk`.

    Risk 1 is the mean of the yearly probabilities, and risk 3 is the largest, which falls in `worst_year`.
    Risk 2 is the probability of at least one such year.
    """
    shares = data["metrics"].sel(metric=data["risk"].values if "risk" in data.coords else ["risk"])
    table = xr.Dataset({"risk1": shares.mean("replicate"), "risk2": (shares > 0).mean("replicate")})
    if "yearly_risk" in data:  # results of format 1 lack it
        yearly = data["yearly_risk"].rename(risk="metric")
        table = table.assign(risk3=yearly.max("year"), worst_year=yearly.idxmax("year").astype(int))
    return table.to_dataframe(KEYS).reset_index().reindex(columns=[*KEYS, "risk1", "risk2", "risk3", "worst_year"])


def by_procedure(table: pd.DataFrame, scenario: str, statistic: str) -> pd.DataFrame:
    """Table one scenario's values of a statistic for all populations together, as procedure by metric."""
    rows = table[(table["scenario"] == scenario) & (table["unit"] == "all")]
    return (
        rows.pivot(index="procedure", columns="metric", values=statistic)
        .loc[rows["procedure"].unique()]
        .rename_axis(columns=None)
    )


def ices_risks(data: xr.Dataset, scenario: str) -> pd.DataFrame:
    """Table one scenario's `risk1` and `risk3` for all populations together, by procedure."""
    rows = risks(data.sel(scenario=[scenario], unit=["all"])).query("metric == 'risk'")
    return rows.set_index("procedure")[list(ICES_RISKS)]


def headline(data: xr.Dataset, table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """Table one scenario's medians over replicates by procedure, but with every risk as a probability, and `risk3`."""
    medians, means = by_procedure(table, scenario, "median"), by_procedure(table, scenario, "mean")
    names = list(data["risk"].values) if "risk" in data.coords else ["risk"]
    medians = medians.assign(**means[names])
    return medians if "risk3" in medians else medians.assign(risk3=ices_risks(data, scenario)["risk3"])


def _judged(data: xr.Dataset, table: pd.DataFrame, scenario: str, statistic: str) -> list[pd.DataFrame]:
    """Return the two tables by which a choice judges procedures: for where more is better, and for where less is."""
    columns = {"worst_quartile": ("q25", "q75"), "worst_decile": ("q10", "q90")}.get(statistic, (statistic,) * 2)
    ices = ices_risks(data, scenario).drop(columns=data["metric"].values, errors="ignore")
    return [by_procedure(table, scenario, column).join(ices) for column in columns]


def meets(data: xr.Dataset, table: pd.DataFrame, scenario: str, goal: Summary) -> pd.DataFrame:
    """Table, by procedure, the `value` of a goal's metric, and whether the procedure is `allowed` by its limits."""
    at_most, at_least = pd.Series(goal["at_most"], dtype=float), pd.Series(goal["at_least"], dtype=float)
    low, high = _judged(data, table, scenario, goal.get("statistic", "median"))
    allowed = high[at_most.index].le(at_most).all(axis=1) & low[at_least.index].ge(at_least).all(axis=1)
    return pd.DataFrame(
        {"value": low[goal["maximise"]] if goal["maximise"] else high[goal["minimise"]], "allowed": allowed}
    )


def pareto_front(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the positions of the points that no other beats on both, where more is better, in order of `first`."""
    order = np.lexsort((-second, -first))
    best = np.maximum.accumulate(second[order])
    return order[np.append(True, best[1:] > best[:-1])][::-1]


def rebuilding(data: xr.Dataset) -> pd.DataFrame:
    """Table the first year in which biomass is at or above each level with 50, 75 and 95% probability."""
    years = {
        f"year_{p}": (data["rebuilt"] >= p / 100).idxmax("year").where((data["rebuilt"] >= p / 100).any("year"))
        for p in (50, 75, 95)
    }
    return xr.Dataset(years).to_dataframe(["scenario", "procedure", "level"]).astype("Int64").reset_index()


def choices(data: xr.Dataset, table: pd.DataFrame, goals: dict[str, Summary]) -> pd.DataFrame:
    """Table each family's best procedure under each scenario, and how it does under every scenario.

    `cost` is how much worse it does than the best choice for the scenario that turns out to be true.
    """
    rows = []
    for name, goal in goals.items():
        metric, sign = (goal["maximise"], 1) if goal["maximise"] else (goal["minimise"], -1)
        judged = {scenario: meets(data, table, scenario, goal) for scenario in data["scenario"].values}
        for family in dict.fromkeys(data["family"].values):
            members = {s: outcomes[data["family"].values == family] for s, outcomes in judged.items()}
            best = {
                s: (sign * outcomes["value"][outcomes["allowed"]]).idxmax() if outcomes["allowed"].any() else None
                for s, outcomes in members.items()
            }
            for assumed, chosen in best.items():
                for true, outcomes in members.items():
                    value, ideal = (np.nan if p is None else outcomes["value"][p] for p in (chosen, best[true]))
                    allowed = chosen is not None and bool(outcomes["allowed"][chosen])
                    rows.append((name, family, assumed, true, chosen, metric, value, sign * (ideal - value), allowed))
    return pd.DataFrame(
        rows,
        columns=["choice", "family", "assumed", "true", "procedure", "metric", "value", "cost", "meets_constraints"],
    )
