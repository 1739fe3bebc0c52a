"""A stock's status: SSB and F relative to their reference points, and the chance that each is beyond its limit."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.inference.uncertainty.point_errors import PointErrors
from assess.inference.uncertainty.standard_errors import log_interval
from assess.model.given_points import FOR_STATUS
from assess.model.reporting import ReferencePointKeys
from assess.results.summaries import summarise

CLOUD = 1000
"""Points that stand for the uncertainty of a fit's last year."""


class StockStatus(NamedTuple):
    """The status holds SSB and F relative to their reference points, and the chances that each is beyond its limit."""

    points: tuple[str, str]
    """The names of the reference points of SSB and of F."""
    ratios: pd.DataFrame
    """By year, `ssb_ratio` and `f_ratio` with their 95% intervals."""
    cloud: np.ndarray
    """Draws of the two ratios in the last year, as [2, draw]."""
    limit: float
    """The SSB below which the stock is overfished."""
    overfished: float
    overfishing: float

    def summary(self) -> dict[str, object]:
        """Return the last year's ratios, the SSB limit and the two probabilities, as `summary.json` holds them."""
        last = self.ratios.iloc[-1].to_dict()
        names = {"year": int(last.pop("year")), "ssb_point": self.points[0], "f_point": self.points[1]}
        chances = {"probability_overfished": self.overfished, "probability_overfishing": self.overfishing}
        return names | {str(key): value for key, value in last.items()} | {"limit": self.limit} | chances


def status_points(
    values: Mapping[str, float | None], has_curve: bool, given: Collection[str] = ()
) -> tuple[str, str] | None:
    """Name the reference points that status is judged by, or return None if they do not exist.

    They are SSBmsy and Fmsy if there is a stock-recruit curve and both exist, or else SSB40 and F40 (40% SPR).
    A point that is `given` comes before those.
    """
    choices = [("SSBmsy", "Fmsy"), ("SSB40", "F40")] if has_curve else [("SSB40", "F40")]
    own = next((pair for pair in choices if all((values[name] or 0) > 0 for name in pair)), (None, None))
    ssb, f = (next((name for name in order if name in given), usual) for order, usual in zip(FOR_STATUS, own))
    return (ssb, f) if ssb and f else None


def add_point_errors(data: xr.Dataset, names: list[str], errors: PointErrors) -> None:
    """Add to `data` the covariances of the log reference points with each other, with log SSB and with log F."""
    data.coords["point"] = names
    data["point_covariance"] = ("point", "other_point"), errors.points
    data["point_ssb_covariance"] = ("point", "year"), errors.with_ssb
    data["point_f_covariance"] = ("point", "year"), errors.with_f
    data["last_ssb_f_covariance"] = errors.last


def point_intervals(data: xr.Dataset, values: Mapping[str, float | None], given: Collection[str]) -> pd.DataFrame:
    """Table a fit's reference points, with standard errors and 95% intervals that are symmetric on the log scale."""
    estimate, relative = np.array(list(values.values()), dtype=float), np.full(len(values), np.nan)
    if "point" in data.coords:
        errors = pd.Series(np.sqrt(np.diag(data["point_covariance"])), data["point"].values)
        relative = errors.drop(list(given), errors="ignore").reindex(list(values)).to_numpy()
    lower, upper = log_interval(estimate, estimate * relative)
    columns = {"estimate": estimate, "se": estimate * relative, "lower": lower, "upper": upper}
    return pd.DataFrame({"reference_point": list(values), **columns})


def _below(gap: float, sd: float) -> float:
    """Return the probability that `gap` plus a normal error of this SD is below zero."""
    return 0.5 * math.erfc(gap / (max(sd, 1e-300) * math.sqrt(2))) if np.isfinite(sd) else np.nan


def fit_status(data: xr.Dataset, points: tuple[str, str], values: list[float], keys: ReferencePointKeys) -> StockStatus:
    """Return a fit's stock status, taking the logarithms of the SSB and F ratios to be normal.

    A result with no covariances gets NaN for the spread.
    """
    columns, sds, known = {"year": data["year"].values}, [], "point" in data.coords
    estimated = np.array([name not in keys.given for name in points])
    places = [data["point"].values.tolist().index(name) if known and own else 0 for name, own in zip(points, estimated)]
    among, with_ssb, with_f = (
        data[f"point_{name}covariance"].values[places] if known else np.full((2, data.sizes["year"]), np.nan)
        for name in ("", "ssb_", "f_")
    )
    among, with_ssb, with_f = (np.where(estimated[:, None], rows, 0.0) for rows in (among, with_ssb, with_f))
    between = among[0, places[1]] if estimated.all() else 0.0
    with np.errstate(all="ignore"):
        relative = {name: np.where(data[name] > 0, data[f"{name}_se"] / data[name], 0.0) for name in ("ssb", "f")}
        for i, (name, shared) in enumerate((("ssb", with_ssb), ("f", with_f))):
            sds.append(np.sqrt(np.maximum(relative[name] ** 2 + among[i, places[i]] - 2 * shared[i], 0.0)))
            middle = data[name].values / values[i]
            columns |= _ratio_columns(name, middle, *log_interval(middle, middle * sds[-1]))
        centre, sd = np.log([columns["ssb_ratio"][-1], columns["f_ratio"][-1]]), np.array(sds)[:, -1]
        joint = float(data.get("last_ssb_f_covariance", np.nan)) - with_ssb[1, -1] - with_f[0, -1] + between
        rho = np.clip(joint / (sd.prod() + 1e-300), -1, 1)
    shocks = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]]) @ np.random.default_rng(0).standard_normal((2, CLOUD))
    limit = keys.given_limit or keys.overfished * values[0]
    overfished = _below(centre[0] + np.log(values[0] / limit), relative["ssb"][-1] if keys.given_limit else sd[0])
    cloud = np.exp(centre[:, None] + sd[:, None] * shocks)
    return StockStatus(
        points=points,
        ratios=pd.DataFrame(columns),
        cloud=cloud,
        limit=limit,
        overfished=overfished,
        overfishing=_below(-centre[1], sd[1]),
    )


def posterior_status(groups: dict[str, xr.Dataset], points: tuple[str, str], keys: ReferencePointKeys) -> StockStatus:
    """Return a posterior's stock status, over the draws in which both reference points exist."""
    draws, columns, last = groups["posterior"], {"year": groups["posterior"]["year"].values}, []
    count, own = draws["ssb"][..., 0].size, groups["reference_points"]
    point_draws = np.array(
        [np.full(count, keys.given[name]) if name in keys.given else own[name].values.ravel() for name in points]
    )
    exists = np.isfinite(point_draws).all(axis=0)
    for name, point in zip(("ssb", "f"), point_draws[:, exists]):
        ratios = draws[name].values.reshape(len(exists), -1)[exists] / point[:, None]
        statistics = summarise(ratios[None])
        columns |= _ratio_columns(name, statistics["median"], statistics["lower"], statistics["upper"])
        last.append(ratios[:, -1])
    limits = np.full(exists.sum(), keys.given_limit) if keys.given_limit else keys.overfished * point_draws[0, exists]
    overfished, overfishing = float(np.mean(last[0] * point_draws[0, exists] < limits)), float(np.mean(last[1] > 1))
    cloud = np.array(last)[:, :: max(exists.sum() // CLOUD, 1)]
    return StockStatus(
        points=points,
        ratios=pd.DataFrame(columns),
        cloud=cloud,
        limit=float(np.median(limits)),
        overfished=overfished,
        overfishing=overfishing,
    )


def _ratio_columns(name: str, middle: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of the status table for one ratio and its interval."""
    return {f"{name}_ratio": middle, f"{name}_ratio_lower": lower, f"{name}_ratio_upper": upper}


def rho_adjusted(status: StockStatus, rho: Mapping[str, float]) -> dict[str, float | bool]:
    """Divide the last year's ratios by 1 + Mohn's rho, and say whether either then lies outside its 90% interval."""
    last = status.ratios.iloc[-1]
    adjusted = np.array([last[f"{name}_ratio"] / (1 + rho[name]) for name in ("ssb", "f")])
    low, high = np.quantile(status.cloud, [0.05, 0.95], axis=1)
    return {
        "ssb_ratio": adjusted[0],
        "f_ratio": adjusted[1],
        "outside": bool(np.any((adjusted < low) | (adjusted > high))),
    }
