"""Each series beside the data that the prior or the posterior predicts for it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from assess.results.arviz_groups import FLAT

LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}


def predictive_table(observed: xr.Dataset, predicted: xr.Dataset) -> pd.DataFrame:
    """Return a statistic of each series in each year, with its median and 90% interval in the `predicted` data.

    That is a total itself, a composition's mean age or size, or the mean over the classes of a series at age.
    """
    labels = pd.DataFrame({key: observed[key].values for key in ("series", "year", "bin")})
    wholes = labels["series"].str.replace(r"\[[^\[]+\]$", "", regex=True)
    classes = pd.to_numeric(labels["bin"].str.split().str[-1], errors="coerce").to_numpy()
    values = np.vstack([observed[FLAT].values, predicted[FLAT].values.reshape(-1, len(labels))])
    rows = []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for (name, year), cells in labels.groupby([wholes, "year"], sort=False):
            own, of_class = values[:, cells.index], classes[cells.index]
            if np.isnan(of_class).any():
                about, statistic = "value" if name in cells["series"].values else "mean over the classes", own.mean(1)
            else:
                about, statistic = "mean age or size", own @ of_class / own.sum(axis=1)
            drawn = statistic[1:][np.isfinite(statistic[1:])]
            rows.append(
                (name, about, year, statistic[0], *np.nanquantile(drawn if drawn.size else np.nan, [*LEVELS.values()]))
            )
    return pd.DataFrame(rows, columns=["series", "statistic", "year", "observed", *LEVELS])


def coverage(table: pd.DataFrame) -> pd.Series:
    """Return for each series the share of the years whose observed statistic lies within its predicted interval."""
    return table["observed"].between(table["lower"], table["upper"]).groupby(table["series"], sort=False).mean()
