"""Residuals of the totals and compositions, and what they say about each series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from assess.likelihoods.compositions import DISTRIBUTIONS, effective_size
from assess.results.base import StockResult


def total_residuals(result: StockResult) -> pd.DataFrame:
    """Each observed total with its prediction, and their log ratio in SDs."""
    frame = result.dataset[["observed", "predicted", "log_sd"]].to_dataframe(["series", "year"]).dropna().reset_index()
    offset = frame["series"].map(dict(zip(result.dataset["series"].values, result.dataset["offset"].values)))
    with np.errstate(divide="ignore"):
        return frame.assign(
            residual=np.log((frame["observed"] + offset) / (frame["predicted"] + offset)) / frame["log_sd"]
        )


def runs_test(residuals: np.ndarray) -> float:
    """The one-sided p-value for too few runs of one sign (Wald and Wolfowitz), as a trend would give."""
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
    """The prefix of each composition series' variables, and its observed proportions."""
    number = 0
    while f"composition{number}_observed" in data:
        yield f"composition{number}", data[f"composition{number}_observed"]
        number += 1


def composition_residuals(result: StockResult, seed: int = 0) -> pd.DataFrame:
    """Each bin of each composition, with its Pearson and one-step-ahead residuals."""
    data, rng, frames = result.dataset, np.random.default_rng(seed), []
    for key, series in compositions_in(data):
        likelihood, dispersion = series.attrs["likelihood"], series.attrs["dispersion"]
        distribution = DISTRIBUTIONS.get(likelihood, DISTRIBUTIONS["multinomial"])
        arrays = (data[name].values for name in ("year", series.name, f"{key}_predicted", f"{key}_sample_size"))
        for year, observed, predicted, size in zip(*arrays):
            if size == 0:
                continue
            effective = effective_size(size, dispersion) if likelihood == "dirichlet_multinomial" else size
            variance = predicted * np.abs(1 - predicted) / effective
            if likelihood == "logistic_normal":
                variance = (dispersion * predicted) ** 2 * (1 - 2 * predicted + predicted @ predicted)
            columns = {
                "series": series.attrs["series"],
                "year": year,
                "sex": data[f"{key}_sex"].values,
                "class": data[f"{key}_class"].values,
                "observed": observed,
                "predicted": predicted,
                "pearson": (observed - predicted) / np.sqrt(variance),
                "one_step_ahead": distribution.one_step_ahead(observed, predicted, size, dispersion, rng),
            }
            frames.append(pd.DataFrame(columns))
    names = ["series", "year", "sex", "class", "observed", "predicted", "pearson", "one_step_ahead"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)


def sdnr(totals: pd.DataFrame, compositions: pd.DataFrame) -> pd.DataFrame:
    """The SD of each series' normalised residuals (Francis 2011), and the runs test of each total."""
    rows = [
        (name, len(group), group["residual"].std(), runs_test(group["residual"].to_numpy()))
        for name, group in totals.groupby("series", sort=False)
    ]
    rows += [
        (name, g["one_step_ahead"].count(), g["one_step_ahead"].std(), np.nan)
        for name, g in compositions.groupby("series", sort=False)
    ]
    return pd.DataFrame(rows, columns=["series", "n", "sdnr", "runs_p"])
