"""The tables that summarise a study's replicates, for each scenario and for any reference set as a whole."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.results.base import Summary
from mse.study.spec import ICES_RISKS
from mse.study.weights import POOLED, pooled_error, pooled_mean, pooled_quantiles

KEYS = ["scenario", "procedure", "unit", "metric"]
_LEVELS = {"median": 0.5, "q25": 0.25, "q75": 0.75, "q05": 0.05, "q95": 0.95, "q10": 0.1, "q90": 0.9}


def weights_by_name(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return, for each scenario and then for any pooled set, the weights that it gives the scenarios."""
    alone = dict(zip(data["scenario"].values.tolist(), np.eye(data.sizes["scenario"])))
    return alone | ({POOLED: data["weight"].values} if "weight" in data else {})


def with_pooled(data: xr.Dataset, shares: xr.DataArray) -> xr.DataArray:
    """Add the weighted mean of some `shares` by scenario, as one more scenario, if there is a reference set."""
    if "weight" not in data:
        return shares
    pooled = shares.weighted(data["weight"]).mean("scenario").expand_dims(scenario=[POOLED])
    return xr.concat([shares, pooled], "scenario")


def risk_names(data: xr.Dataset) -> list[str]:
    """Return the names of the metrics of the form `risk`."""
    return data["risk"].values.tolist() if "risk" in data.coords else ["risk"]


def probabilities(data: xr.Dataset) -> list[str]:
    """Return the names of the metrics that are probabilities, and so are summarised by their means."""
    return (
        data["metric"].values[data["is_probability"].values].tolist() if "is_probability" in data else risk_names(data)
    )


def statistics(data: xr.Dataset) -> pd.DataFrame:
    """Table each metric's quantiles and mean over replicates, with their Monte Carlo standard errors."""
    metrics, tables = np.moveaxis(data["metrics"].values, 2, 1), {}
    index = pd.MultiIndex.from_product([data[key].values for key in KEYS[1:]], names=KEYS[1:])
    # The median's error is half the distance between the quantiles one binomial SD either side of it.
    reach = min(0.5 / np.sqrt(data.sizes["replicate"]), 0.5)
    for name, weights in weights_by_name(data).items():
        *quantiles, low, high = pooled_quantiles(metrics, weights, [*_LEVELS.values(), 0.5 - reach, 0.5 + reach])
        columns = dict(zip(_LEVELS, quantiles)) | {"median_se": (high - low) / 2}
        columns |= {"mean": pooled_mean(metrics, weights), "mean_se": pooled_error(metrics, weights)}
        tables[name] = pd.DataFrame({column: values.ravel() for column, values in columns.items()}, index)
    table = pd.concat(tables, names=["scenario"])
    table = table[[*table.columns.drop(["q10", "q90"]), "q10", "q90"]].reset_index()
    return table.assign(probability=table["mean"].where(table["metric"].isin(probabilities(data))))


def risks(data: xr.Dataset) -> pd.DataFrame:
    """Table ICES's three probabilities of biomass below its limit, for each metric of the form `risk`.

    Risk 1 is the mean of the yearly probabilities, and risk 3 is the largest, which falls in `worst_year`.
    Risk 2 is the probability of at least one such year.
    """
    shares = data["metrics"].sel(metric=risk_names(data))
    means = {"risk1": shares.mean("replicate"), "risk2": (shares > 0).mean("replicate")}
    table = xr.Dataset({name: with_pooled(data, mean) for name, mean in means.items()})
    if "yearly_risk" in data:  # results of format 1 lack it
        yearly = with_pooled(data, data["yearly_risk"]).rename(risk="metric")
        table = table.assign(risk3=yearly.max("year"), worst_year=yearly.idxmax("year").astype(int))
    return table.to_dataframe(KEYS).reset_index().reindex(columns=[*KEYS, "risk1", "risk2", "risk3", "worst_year"])


def kobe(data: xr.Dataset) -> pd.DataFrame:
    """Table the share of the replicates that lie in each Kobe quadrant in each year."""
    shares = with_pooled(data, data["kobe"]).to_dataset("quadrant")
    return shares.to_dataframe(["scenario", "procedure", "year"]).reset_index()


def by_procedure(table: pd.DataFrame, scenario: str, statistic: str) -> pd.DataFrame:
    """Table one scenario's values of a statistic for all populations together, as procedure by metric."""
    rows = table[(table["scenario"] == scenario) & (table["unit"] == "all")]
    return (
        rows.pivot(index="procedure", columns="metric", values=statistic)
        .loc[rows["procedure"].unique()]
        .rename_axis(columns=None)
    )


def typical(table: pd.DataFrame, scenario: str, as_means: list[str]) -> pd.DataFrame:
    """Table one scenario's medians by procedure, but the means of the metrics that are named `as_means`."""
    return by_procedure(table, scenario, "median").assign(**by_procedure(table, scenario, "mean")[as_means])


def ices_risks(data: xr.Dataset, scenario: str) -> pd.DataFrame:
    """Table one scenario's `risk1` and `risk3` for all populations together, by procedure."""
    is_pooled = scenario == POOLED and "weight" in data
    chosen = data if is_pooled else data.sel(scenario=[scenario]).drop_vars("weight", errors="ignore")
    rows = risks(chosen.sel(unit=["all"])).query("metric == 'risk' and scenario == @scenario")
    return rows.set_index("procedure")[list(ICES_RISKS)]


def headline(data: xr.Dataset, table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """Table one scenario's medians over replicates by procedure, but every probability as a mean, and `risk3`."""
    values = typical(table, scenario, probabilities(data))
    return values if "risk3" in values else values.assign(risk3=ices_risks(data, scenario)["risk3"])


def _judged(data: xr.Dataset, table: pd.DataFrame, scenario: str, goal: Summary) -> list[pd.DataFrame]:
    """Return the two tables by which a choice judges procedures: for where more is better, and for where less is."""
    statistic = goal.get("statistic", "median")
    ices = ices_risks(data, scenario).drop(columns=data["metric"].values, errors="ignore")
    if goal.get("probabilities_by_mean"):
        return [typical(table, scenario, probabilities(data)).join(ices)] * 2
    columns = {"worst_quartile": ("q25", "q75"), "worst_decile": ("q10", "q90")}.get(statistic, (statistic,) * 2)
    return [by_procedure(table, scenario, column).join(ices) for column in columns]


def meets(data: xr.Dataset, table: pd.DataFrame, scenario: str, goal: Summary) -> pd.DataFrame:
    """Table, by procedure, the `value` of a goal's metric, and whether the procedure is `allowed` by its limits."""
    at_most, at_least = pd.Series(goal["at_most"], dtype=float), pd.Series(goal["at_least"], dtype=float)
    low, high = _judged(data, table, scenario, goal)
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
    reached = {percent: with_pooled(data, data["rebuilt"]) >= percent / 100 for percent in (50, 75, 95)}
    years = {f"year_{percent}": yes.idxmax("year").where(yes.any("year")) for percent, yes in reached.items()}
    return xr.Dataset(years).to_dataframe(["scenario", "procedure", "level"]).astype("Int64").reset_index()


def choices(data: xr.Dataset, table: pd.DataFrame, goals: dict[str, Summary]) -> pd.DataFrame:
    """Table each family's best procedure under each scenario, and how it does under every scenario.

    `cost` is how much worse it does than the best choice for the scenario that turns out to be true.
    """
    rows = []
    for name, goal in goals.items():
        metric, sign = (goal["maximise"], 1) if goal["maximise"] else (goal["minimise"], -1)
        judged = {scenario: meets(data, table, scenario, goal) for scenario in weights_by_name(data)}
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
