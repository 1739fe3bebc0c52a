"""Residuals of the totals and compositions, and what they say about each series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from assess.inference.checks.process_residuals import ProcessResidual
from assess.likelihoods.compositions import DISTRIBUTIONS, effective_size


def total_residuals(data: xr.Dataset) -> pd.DataFrame:
    """Table each observed catch or index with its prediction and residual, log(observed / predicted) / SD.

    Any offset is added to both first, and a series with normal errors takes their difference. A fit with random effects
    also has `one_step_ahead` residuals.
    """
    columns = ["observed", "predicted", "log_sd"]
    wanted = [*columns, "one_step_ahead"] if "one_step_ahead" in data else columns
    frame = data[wanted].to_dataframe(["series", "year"])
    frame = frame.dropna(subset=columns).reset_index()
    offset = frame["series"].map(dict(zip(data["series"].values, data["offset"].values)))
    with np.errstate(all="ignore"):
        logged = np.log((frame["observed"] + offset) / (frame["predicted"] + offset))
    errors = logged.mask(frame["series"].isin(normal_series(data)), frame["observed"] - frame["predicted"])
    return frame.assign(residual=errors / frame["log_sd"])


def normal_series(data: xr.Dataset) -> list[str]:
    """Name the catches and indices whose errors are normal. Their `log_sd` is an SD on their own scale."""
    return data["series"].values[data["normal_errors"].values > 0].tolist() if "normal_errors" in data else []


def ages_at_size_residuals(data: xr.Dataset) -> pd.DataFrame:
    """Table the observed and predicted mean age of each sample of ages at size, and their difference in SDs."""
    names = ["series", "year", "sex", "size", "sample_size"]
    if "aged" not in data.dims:
        return pd.DataFrame(columns=[*names, "observed", "predicted", "residual"])
    ages, expected = data["age"].values, data["aged_predicted"].values
    table = pd.DataFrame({name: data[f"aged_{name}"].values for name in names})
    table = table.assign(observed=data["aged_observed"].values @ ages, predicted=expected @ ages)
    variance = np.abs(expected @ ages**2 - table["predicted"] ** 2) + 1e-12
    return table.assign(residual=(table["observed"] - table["predicted"]) * np.sqrt(table["sample_size"] / variance))


def testable(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the table of catches and indices with the `residual` that should be independent and standard normal.

    That is the one-step-ahead residual, where the fit has one.
    """
    ahead = "one_step_ahead" in totals
    return totals.assign(residual=totals["one_step_ahead"]).dropna(subset="residual") if ahead else totals


def groups_at_class(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the data of each series at age or size by its name, with its classes along `series`."""
    groups = data["series_group"].values if "series_group" in data else np.zeros(0, dtype=str)
    return {str(name): data.isel(series=groups == name) for name in dict.fromkeys(groups) if name}


def mean_size_groups(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the data of each series of mean length at age by its name, with its ages along `series`."""
    return {name: group for name, group in groups_at_class(data).items() if group["unit"].values[0] == "mean length"}


def process_errors(data: xr.Dataset) -> pd.DataFrame:
    """Table the residuals of each random process, by year and `row`: a class, a fleet, or nothing."""
    fields = ProcessResidual._fields
    return pd.DataFrame({name: data[f"error_{name}"].values if "error" in data.dims else [] for name in fields})


def runs_test(residuals: np.ndarray) -> float:
    """Return the one-sided p-value for too few runs of one sign (Wald and Wolfowitz), as a trend would give."""
    from scipy.special import ndtr

    positive = residuals > 0
    n, pairs = len(positive), 2.0 * positive.sum() * (~positive).sum()
    if n < 5:
        return np.nan
    if pairs == 0:
        return 0.5 ** (n - 1)
    runs = 1 + np.sum(positive[1:] != positive[:-1])
    return float(ndtr((runs + 0.5 - pairs / n - 1) / np.sqrt(pairs * (pairs - n) / (n**2 * (n - 1)))))


def compositions_in(data: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the prefix of each composition series' variables, and its observed proportions."""
    number = 0
    while f"composition{number}_observed" in data:
        yield f"composition{number}", data[f"composition{number}_observed"]
        number += 1


def _variance(
    series: xr.DataArray, predicted: np.ndarray, size: np.ndarray, dispersion: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the variance that the likelihood assumes for observed proportions [year, bin] times `values` [bin, k]."""
    likelihood, mean = series.attrs["likelihood"], predicted @ values
    if likelihood == "logistic_normal":
        weight = (dispersion[:, None] * predicted) ** 2
        return np.abs(weight @ values**2 - 2 * mean * (weight @ values) + mean**2 * weight.sum(axis=1, keepdims=True))
    effective = effective_size(size, dispersion) if likelihood == "dirichlet_multinomial" else size
    return np.abs(predicted @ values**2 - mean**2) / effective[:, None]


def _sampled(data: xr.Dataset, key: str) -> list[np.ndarray]:
    """Return a composition's years with data, and their observed and predicted proportions, sizes and dispersions."""
    names = ("year", f"{key}_observed", f"{key}_predicted", f"{key}_sample_size")
    steady = np.full(data.sizes["year"], data[f"{key}_observed"].attrs["dispersion"])
    columns = [*(data[name].values for name in names), np.asarray(data.get(f"{key}_dispersion", steady))]
    return [column[data[names[-1]].values > 0] for column in columns]


def composition_residuals(data: xr.Dataset, seed: int = 0) -> pd.DataFrame:
    """Table each bin of each composition, with its Pearson and one-step-ahead residuals."""
    rng, frames = np.random.default_rng(seed), []
    for key, series in compositions_in(data):
        distribution = DISTRIBUTIONS.get(series.attrs["likelihood"], DISTRIBUTIONS["multinomial"])
        years, observed, predicted, size, dispersion = _sampled(data, key)
        bins = observed.shape[1]
        covered, ahead = ~np.isnan(observed), np.full(observed.shape, np.nan)
        for y, used in enumerate(covered):
            ahead[y, used] = distribution.one_step_ahead(
                observed[y, used], predicted[y, used], size[y], dispersion[y], rng
            )
        with np.errstate(all="ignore"):
            pearson = (observed - predicted) / np.sqrt(_variance(series, predicted, size, dispersion, np.eye(bins)))
        columns = {
            "series": series.attrs["series"],
            "year": np.repeat(years, bins),
            "sex": np.tile(data[f"{key}_sex"].values, len(years)),
            "class": np.tile(data[f"{key}_class"].values, len(years)),
            "observed": observed.ravel(),
            "predicted": predicted.ravel(),
            "pearson": pearson.ravel(),
            "one_step_ahead": ahead.ravel(),
        }
        if len(years):
            frames.append(pd.DataFrame(columns)[covered.ravel()])
    names = ["series", "year", "sex", "class", "observed", "predicted", "pearson", "one_step_ahead"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)


def mean_class_residuals(data: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each composition's name, its years, and their observed less predicted mean age or size in SDs."""
    for key, series in compositions_in(data):
        years, observed, predicted, size, dispersion = _sampled(data, key)
        classes = data[f"{key}_class"].values[:, None]
        sd = np.sqrt(_variance(series, predicted, size, dispersion, classes) + 1e-12)
        yield series.attrs["series"], years, (np.nan_to_num(observed - predicted) @ classes / sd)[:, 0]


def sdnr(totals: pd.DataFrame, compositions: pd.DataFrame) -> pd.DataFrame:
    """Table the SD of each series' normalised residuals (SDNR; Francis 2011), and each catch or index's runs test."""
    rows = [
        (name, len(group), group["residual"].std(), runs_test(group["residual"].to_numpy()))
        for name, group in testable(totals).groupby("series", sort=False)
    ]
    rows += [
        (name, g["one_step_ahead"].count(), g["one_step_ahead"].std(), np.nan)
        for name, g in compositions.groupby("series", sort=False)
    ]
    return pd.DataFrame(rows, columns=["series", "n", "sdnr", "runs_p"])
