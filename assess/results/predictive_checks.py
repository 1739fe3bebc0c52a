"""Each series beside the data that the prior or the posterior predicts for it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from assess.results.arviz_groups import FLAT
from assess.results.residuals import ages_at_size_residuals, groups_at_class

LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}


def _wholes(names: pd.Series, data: xr.Dataset) -> pd.Series:
    """Return the `names` of series, with each class of a series at age or of ages at size named as its whole."""
    without_class = names.str.replace(r"\[[^\[]+\]$", "", regex=True)
    is_class = without_class.isin([*groups_at_class(data), *ages_at_size_residuals(data)["series"]])
    return without_class.where(is_class, names)


def predictive_table(data: xr.Dataset, observed: xr.Dataset, predicted: xr.Dataset) -> pd.DataFrame:
    """Return a statistic of each series in each year, with its median and 90% interval in the `predicted` data.

    That is a total itself, a composition's mean age or size, or the mean over the classes of a series at age.
    For ages at size it is the mean age, averaged over the sizes. `data` is the result's data set.
    """
    labels = pd.DataFrame({key: observed[key].values for key in ("series", "year", "bin")})
    classes = pd.to_numeric(labels["bin"].str.split().str[-1], errors="coerce").to_numpy()  # NaN for a total
    values = np.vstack([observed[FLAT].values, predicted[FLAT].values.reshape(-1, len(labels))])
    rows = []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for (name, year), cells in labels.groupby([_wholes(labels["series"], data), "year"], sort=False):
            own, of_class = values[:, cells.index], classes[cells.index]
            statistic = own.mean(axis=1) if np.isnan(of_class).any() else own @ of_class / own.sum(axis=1)
            drawn = statistic[1:][np.isfinite(statistic[1:])]
            rows.append(
                (name, year, statistic[0], *np.nanquantile(drawn if drawn.size else np.nan, [*LEVELS.values()]))
            )
    return pd.DataFrame(rows, columns=["series", "year", "observed", *LEVELS])


def coverage(table: pd.DataFrame) -> pd.Series:
    """Return for each series the share of the years whose observed statistic lies within its predicted interval."""
    return table["observed"].between(table["lower"], table["upper"]).groupby(table["series"], sort=False).mean()
