"""A stock's status: SSB and F relative to their reference points, and the chance that each is beyond its limit."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.inference.uncertainty.point_errors import PointErrors
from assess.inference.uncertainty.standard_errors import log_interval
from assess.model.reporting import ReferencePointKeys
from assess.results.summaries import summarise

CLOUD = 1000
"""Points that stand for the uncertainty of a fit's last year."""


class Status(NamedTuple):
    points: tuple[str, str]
    """The names of the reference points of SSB and of F."""
    ratios: pd.DataFrame
    """By year, `ssb_ratio` and `f_ratio` with their 95% intervals."""
    cloud: np.ndarray
    """[2, draw]: the two ratios in the last year."""
    limit: float
    """The SSB below which the stock is overfished."""
    overfished: float
    overfishing: float

    def summary(self) -> dict[str, object]:
        last = self.ratios.iloc[-1].to_dict()
        names = {"year": int(last.pop("year")), "ssb_point": self.points[0], "f_point": self.points[1]}
        chances = {"probability_overfished": self.overfished, "probability_overfishing": self.overfishing}
        return names | {str(key): value for key, value in last.items()} | {"limit": self.limit} | chances


def status_points(values: Mapping[str, float | None], has_curve: bool) -> tuple[str, str] | None:
    """The points that status is judged by: MSY's if there is a stock-recruit curve, or else those of 40% SPR."""
    choices = [("SSBmsy", "Fmsy")] * has_curve + [("SSB40", "F40")]
    return next((pair for pair in choices if all((values[name] or 0) > 0 for name in pair)), None)


def add_point_errors(data: xr.Dataset, names: list[str], errors: PointErrors) -> None:
    data.coords["point"] = names
    data["point_covariance"] = ("point", "other_point"), errors.points
    data["point_ssb_covariance"] = ("point", "year"), errors.with_ssb
    data["point_f_covariance"] = ("point", "year"), errors.with_f
    data["last_ssb_f_covariance"] = errors.last


def point_intervals(data: xr.Dataset, values: Mapping[str, float | None]) -> pd.DataFrame:
    """A fit's reference points, with standard errors and 95% intervals that are symmetric on the log scale."""
    estimate, relative = np.array(list(values.values()), dtype=float), np.full(len(values), np.nan)
    if "point" in data.coords:
        relative = pd.Series(np.sqrt(np.diag(data["point_covariance"])), data["point"].values)[list(values)].to_numpy()
    lower, upper = log_interval(estimate, estimate * relative)
    columns = {"estimate": estimate, "se": estimate * relative, "lower": lower, "upper": upper}
    return pd.DataFrame({"reference_point": list(values), **columns})


def _below(gap: float, sd: float) -> float:
    """The chance that a normal error of this SD leaves a `gap` below zero."""
    return 0.5 * math.erfc(gap / (max(sd, 1e-300) * math.sqrt(2))) if np.isfinite(sd) else np.nan


def fit_status(data: xr.Dataset, points: tuple[str, str], values: list[float], keys: ReferencePointKeys) -> Status:
    """The logarithms of the ratios are taken to be normal. A result with no covariances gets NaN for the spread."""
    columns, sds, known = {"year": data["year"].values}, [], "point" in data.coords
    own = [data["point"].values.tolist().index(name) for name in points] if known else [0, 0]
    among, with_ssb, with_f = (
        data[f"point_{name}covariance"].values[own] if known else np.full((2, data.sizes["year"]), np.nan)
        for name in ("", "ssb_", "f_")
    )
    with np.errstate(all="ignore"):
        relative = {name: np.where(data[name] > 0, data[f"{name}_se"] / data[name], 0.0) for name in ("ssb", "f")}
        for i, (name, shared) in enumerate((("ssb", with_ssb), ("f", with_f))):
            sds.append(np.sqrt(np.maximum(relative[name] ** 2 + among[i, own[i]] - 2 * shared[i], 0.0)))
            middle = data[name].values / values[i]
            columns |= _ratio_columns(name, middle, *log_interval(middle, middle * sds[-1]))
        centre, sd = np.log([columns["ssb_ratio"][-1], columns["f_ratio"][-1]]), np.array(sds)[:, -1]
        joint = float(data.get("last_ssb_f_covariance", np.nan)) - with_ssb[1, -1] - with_f[0, -1] + among[0, own[1]]
        rho = np.clip(joint / (sd.prod() + 1e-300), -1, 1)
    shocks = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]]) @ np.random.default_rng(0).standard_normal((2, CLOUD))
    limit = keys.limit or keys.overfished * values[0]
    overfished = _below(centre[0] + np.log(values[0] / limit), relative["ssb"][-1] if keys.limit else sd[0])
    cloud = np.exp(centre[:, None] + sd[:, None] * shocks)
    return Status(points, pd.DataFrame(columns), cloud, limit, overfished, _below(-centre[1], sd[1]))


def posterior_status(groups: dict[str, xr.Dataset], points: tuple[str, str], keys: ReferencePointKeys) -> Status:
    """Over the draws in which both points exist."""
    draws, columns, last = groups["posterior"], {"year": groups["posterior"]["year"].values}, []
    own = np.array([groups["reference_points"][name].values.ravel() for name in points])
    exists = np.isfinite(own).all(axis=0)
    for name, point in zip(("ssb", "f"), own[:, exists]):
        ratios = draws[name].values.reshape(len(exists), -1)[exists] / point[:, None]
        found = summarise(ratios[None])
        columns |= _ratio_columns(name, found["median"], found["lower"], found["upper"])
        last.append(ratios[:, -1])
    limits = np.full(exists.sum(), keys.limit) if keys.limit else keys.overfished * own[0, exists]
    chances = float(np.mean(last[0] * own[0, exists] < limits)), float(np.mean(last[1] > 1))
    cloud = np.array(last)[:, :: max(exists.sum() // CLOUD, 1)]
    return Status(points, pd.DataFrame(columns), cloud, float(np.median(limits)), *chances)


def _ratio_columns(name: str, middle: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_ratio": middle, f"{name}_ratio_lower": lower, f"{name}_ratio_upper": upper}


def rho_adjusted(status: Status, rho: Mapping[str, float]) -> dict[str, float | bool]:
    """The last year's ratios over 1 + Mohn's rho, and whether either then lies outside its own 90% interval."""
    last = status.ratios.iloc[-1]
    adjusted = np.array([last[f"{name}_ratio"] / (1 + rho[name]) for name in ("ssb", "f")])
    low, high = np.quantile(status.cloud, [0.05, 0.95], axis=1)
    return {
        "ssb_ratio": adjusted[0],
        "f_ratio": adjusted[1],
        "outside": bool(np.any((adjusted < low) | (adjusted > high))),
    }
