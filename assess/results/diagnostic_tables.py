"""The diagnostics as tables, and the figures that sum each up."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from assess.diagnostics.refits import RefittedSeries
from assess.diagnostics.surface import ProfilePoint

QUANTITIES = ("ssb", "recruitment", "f", "exploitation")


def retrospective_table(years: np.ndarray, peels: list[RefittedSeries]) -> pd.DataFrame:
    """Table the series of each retrospective peel, up to its last year. The full fit is peel 0."""
    frames = [
        pd.DataFrame({"peel": n, "year": years, **{q: getattr(series, q) for q in QUANTITIES}, "converged": converged})
        for n, (series, converged) in enumerate(peels)
    ]
    return pd.concat([frame.iloc[: len(years) - n] for n, frame in enumerate(frames)], ignore_index=True)


def leave_out_table(years: np.ndarray, refits: dict[str, RefittedSeries]) -> pd.DataFrame:
    """Table the series of each refit that leaves out one survey."""
    frames = [
        pd.DataFrame(
            {"survey": name, "year": years, **{q: getattr(series, q) for q in QUANTITIES}, "converged": converged}
        )
        for name, (series, converged) in refits.items()
    ]
    return pd.concat(frames, ignore_index=True)


def profile_table(points: list[ProfilePoint]) -> pd.DataFrame:
    """Table a likelihood profile, with each component's `change` from its lowest value among the converged fits."""
    table = pd.DataFrame(points)
    lowest = table["objective"].where(table["converged"]).groupby(table["component"]).transform("min")
    table.insert(6, "change", table["objective"] - lowest)
    return table


def relative_errors(table: pd.DataFrame, unseen_years: Mapping[str, int] | None = None) -> pd.DataFrame:
    """Return each peel's relative error in its last year, peel / full fit - 1. Their mean is Mohn's rho.

    If no data see a quantity in so many last `unseen_years`, its error is that of the year before them.
    """
    shifted = {name: table.groupby("peel")[name].shift(years) for name, years in (unseen_years or {}).items()}
    table = table.assign(**shifted)
    full = table[table["peel"] == 0].set_index("year")[list(QUANTITIES)]
    ends = table[table["peel"] > 0].groupby("peel").tail(1).set_index("year")[list(QUANTITIES)]
    return ends / full.loc[ends.index] - 1


def skill(table: pd.DataFrame) -> dict[str, float]:
    """Return the mean absolute scaled error (MASE) of each log index. Below 1, the model beats "same as last time"."""

    def error(group: pd.DataFrame, column: str) -> float:
        return np.abs(np.log(group[column] / group["observed"])).mean()

    with np.errstate(all="ignore"):
        return {str(name): error(g, "predicted") / error(g, "naive") for name, g in table.groupby("series", sort=False)}


def self_test_summary(table: pd.DataFrame) -> dict[str, float]:
    """Return the share of refits that converged, and among those the last SSB's bias and its interval's coverage."""
    last = table[table["year"] == table["year"].max()]
    good = last[last["converged"]]
    return {
        "replicates": len(last),
        "converged": last["converged"].mean(),
        "median_ssb_error": good["ssb_error"].median(),
        "mean_ssb_error": good["ssb_error"].mean(),
        "ssb_coverage": good["ssb_covered"].mean(),
    }
