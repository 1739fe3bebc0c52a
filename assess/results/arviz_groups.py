"""A posterior's data and predictions with one variable for each series, and the draws from its prior."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from assess.inference.mcmc.joint_prior import JointPrior, prior_draws
from assess.inference.mcmc.unconstrained import uniform_sds
from assess.model.model import Model
from assess.results.posterior_groups import drawn_groups

PRIOR_DRAWS = 500
FLAT = "data"
"""The variable that holds all the series end to end."""


def observations_of(group: xr.Dataset) -> pd.DataFrame:
    """Return the `series`, `year` and `bin` of each of a group's flat values.

    The classes of a series at age, which are named as in `survey.at_age[3]`, become the bins of one series.
    """
    labels = pd.DataFrame({key: group[key].values if key in group else "" for key in ("series", "year", "bin")})
    split = labels["series"].str.extract(r"^(.*)\[([^\[]+)\]$", flags=re.DOTALL)
    is_class = split[0].notna() & (labels["bin"] == "")
    return labels.assign(series=split[0].where(is_class, labels["series"]), bin=split[1].where(is_class, labels["bin"]))


def _numbers_if_possible(labels: pd.Index) -> np.ndarray:
    """Return the labels of classes as numbers, unless any also names a sex or a group."""
    try:
        return np.asarray(pd.to_numeric(labels))
    except ValueError:
        return np.asarray(labels, dtype=str)


def _one_series(name: str, flat: xr.DataArray, labels: pd.DataFrame, takes_gaps: bool) -> xr.DataArray:
    """Return one series' values by the years that it has, and by any classes.

    Data with no years go by observation. So do any whose table would have gaps, unless it `takes_gaps`.
    """
    values, leading = flat.values[..., labels.index], flat.dims[:-1]
    (row, years), (column, classes) = pd.factorize(labels["year"], sort=True), pd.factorize(labels["bin"])
    if (labels["year"] < 0).all() or (len(labels) != len(years) * len(classes) and not takes_gaps):
        return xr.DataArray(values, dims=(*leading, f"{name}.observation"))
    table = np.full((*values.shape[:-1], len(years), len(classes)), np.nan, values.dtype)
    table[..., row, column] = values
    coords = {f"{name}.year": np.asarray(years), f"{name}.class": _numbers_if_possible(classes)}
    whole = xr.DataArray(table, coords, (*leading, *coords))
    return whole.squeeze(f"{name}.class", drop=True) if list(classes) == [""] else whole


def with_each_series(name: str, group: xr.Dataset) -> xr.Dataset:
    """Return a group with a variable for each series beside its flat one.

    In the log-likelihood they are coordinates, since `az.loo` needs to be told which variable to take among several.
    """
    if FLAT not in group or "series" not in group:
        return group
    is_likelihood, each = name == "log_likelihood", {}
    for series, rows in observations_of(group).groupby("series", sort=False):
        if (variable := re.sub(r"[/\s]", "_", str(series))) not in group:  # as netCDF needs of a coordinate's name
            each[variable] = _one_series(variable, group[FLAT], rows, takes_gaps=not is_likelihood)
    return group.assign_coords(each) if is_likelihood else group.assign(each)


def prior_groups(model: Model, seed: int, of_sample: bool = True) -> dict[str, xr.Dataset]:
    """Return draws of the parameters and the stock from the prior, and the data that they predict.

    In the prior `of_sample`, unlike the NumPyro model's, a state-space model's SDs are uniform on their own scale.
    """
    prior, parts = JointPrior(model), model.parts
    are_uniform = (uniform_sds(parts) > 0) & (of_sample and parts.survivors is not None)
    on_own_scale = parts.parameters.layout.fixed_effects[are_uniform]
    keys = np.random.default_rng([seed, 1]).integers(2**32, size=(PRIOR_DRAWS, 2), dtype=np.uint32)
    x = prior_draws(tuple(prior.governed), tuple(prior.states), parts, prior.marginals(on_own_scale), keys)
    with np.errstate(all="ignore"):  # with no priors, a stock can be too large or too small for a float
        groups = drawn_groups(model, np.asarray(x)[None], seed + 1).groups
    without = "; ".join(prior.without_prior())
    return {
        "prior": groups["posterior"].assign_attrs(parameters_with_no_prior=without),
        "prior_predictive": groups["posterior_predictive"],
    }
