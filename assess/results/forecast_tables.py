"""The draws of a forecast as its tables and checks."""

import jax
import numpy as np
import pandas as pd

from assess.advice.forecast.futures import undrawn_warning
from assess.advice.forecast.projection import Paths
from assess.advice.forecast.targets import out_of_reach
from assess.backend.arrays import Floats
from assess.errors import listed
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.results.base import StockResult, Summary

SERIES = ("ssb", "f", "catch", "recruitment")
_ALSO = ("catch_numbers", "total_catch")
OFTEN = 0.05
"""A target that is missed in more than this share of draws gets a warning."""


def _interval(draws: Floats, deterministic: bool) -> np.ndarray:
    """Return the 95% limits of `draws` [..., draw]. A deterministic forecast has none."""
    return np.quantile(draws, [0.025, 0.975], axis=-1) * (np.nan if deterministic else 1.0)


def _risk(ssb: Floats, limit: float | None, deterministic: bool) -> np.ndarray:
    """Return the share of draws with SSB below `limit`. It is NaN with no limit, or in a deterministic forecast."""
    return np.mean(np.asarray(ssb) < (limit or 0.0), axis=-1) * (np.nan if deterministic or not limit else 1.0)


def _yearly(years: np.ndarray, texts: list[str], path: Paths, limit: float | None, deterministic: bool) -> pd.DataFrame:
    """Table the forecast by year: medians, 95% intervals, the risk to SSB, and how often the target is missed."""
    columns = {"year": years} | {name: np.median(getattr(path, name), axis=1) for name in SERIES}
    for name in SERIES:
        columns[f"{name}_lower"], columns[f"{name}_upper"] = _interval(getattr(path, name), deterministic)
    columns |= {name: np.median(getattr(path.fleets, name).sum(axis=2), axis=1) for name in ("landings", "discards")}
    columns |= {"below_limit": _risk(path.ssb, limit, deterministic), "missed": np.mean(path.missed, axis=1)}
    columns |= {"target": np.array(texts)} | {name: np.median(getattr(path, name), axis=1) for name in _ALSO}
    if np.isfinite(path.ofl).any():
        columns["ofl"] = np.where(columns["target"] == "as estimated", np.nan, np.median(path.ofl, axis=1))
    return pd.DataFrame(columns)


def _option(name: str, path: Paths, t: int, limit: float | None, deterministic: bool) -> dict[str, object]:
    """Return one catch option's row: its F and catch in the year at position `t`, and the SSB that it leaves."""
    catch, ssb = np.median(path.catch, axis=1), np.median(path.ssb, axis=1)
    lower, upper = _interval(path.ssb[t + 1], deterministic)
    return {
        "option": name,
        "f": np.median(path.f[t]),
        "catch": catch[t],
        **{key: np.median(getattr(path.fleets, key)[t].sum(axis=1)) for key in ("landings", "discards")},
        "catch_change": catch[t] / catch[t - 1] - 1 if catch[t - 1] > 0 else np.nan,
        "ssb": ssb[t],
        "next_ssb": ssb[t + 1],
        "next_ssb_lower": lower,
        "next_ssb_upper": upper,
        "ssb_change": ssb[t + 1] / ssb[t] - 1 if ssb[t] > 0 else np.nan,
        "below_limit": _risk(path.ssb[t + 1], limit, deterministic).item(),
        "missed": np.mean(path.missed[t]),
        "catch_numbers": np.median(path.catch_numbers[t]),
        "total_catch": np.median(path.total_catch[t]),
        "f_landings": np.median(path.landed_f[t]),
        "f_discards": max(np.median(path.f[t]) - np.median(path.landed_f[t]), 0.0),
    }


def with_quota_changes(options: pd.DataFrame, counted: str, tac: float | None, advice: float | None) -> pd.DataFrame:
    """Add each option's change from the `tac` in force and from the last `advice`, in the `counted` catch."""
    before = {"tac_change": tac, "advice_change": advice}
    return options.assign(**{name: options[counted] / (quota or np.nan) - 1 for name, quota in before.items()})


def tables(
    model: Model,
    years: np.ndarray,
    texts: list[str],
    path: Paths,
    options: dict[str, Paths],
    advice_year: int,
    limit: float | None,
    deterministic: bool,
) -> dict[str, pd.DataFrame]:
    """Return the forecast's three tables of medians over the draws: by year, by catch option, and by year and fleet."""
    path, t = jax.tree.map(lambda a: a[: len(years)], path), int(advice_year - years[0])
    rows = pd.MultiIndex.from_product([years, list(model.spec.fleets)], names=["year", "fleet"])
    fleets = {name: np.median(draws, axis=1).ravel() for name, draws in path.fleets._asdict().items()}
    choices = pd.DataFrame([_option(name, option, t, limit, deterministic) for name, option in options.items()])
    choices.insert(1, "year", advice_year)
    return {
        "forecast": _yearly(years, texts, path, limit, deterministic),
        "catch_options": choices,
        "fleets": pd.DataFrame(fleets, rows).reset_index(),
    }


def _target_checks(results: dict[str, pd.DataFrame], deterministic: bool, highest: float) -> list[Check]:
    """Warn of yearly targets and catch options that are often missed.

    A yearly target that is missed in half the draws or more fails the forecast.
    """

    def share(missed: float) -> str:
        return "" if deterministic or missed == 1 else f" in {missed:.0%} of draws"

    yearly, options = (results[name].query("missed > @OFTEN") for name in ("forecast", "catch_options"))
    remedy = f"Fishing there stopped at none, or at a fully selected F of {highest:g}. Check the unit, or ask for less."
    checks = [Check("targets", "ok", "Every year's target is met.")]
    if len(yearly):
        where = listed(
            f"{row.year} ({row.target}){share(float(missed))}"
            for row, missed in zip(yearly.itertuples(), yearly["missed"])
        )
        outcome = "failed" if yearly["missed"].max() >= 0.5 else "warning"
        checks = [Check("targets", outcome, f"The target cannot be met in {where}.", remedy=remedy)]
    if len(options := options.query("option != 'as forecast'")):
        where = listed(f"{name}{share(missed)}" for name, missed in zip(options["option"], options["missed"]))
        checks.append(Check("options", "warning", f"These options cannot be met: {where}.", remedy=remedy))
    return checks


def units_of(model: Model) -> dict[str, str]:
    """Return the units of a forecast's `catch` and `catch_numbers`, in words."""
    units = model.spec.units
    return {
        "catch": units.catch or "the unit of numbers times weight at age",
        "catch_numbers": units.numbers or "the model's unit of numbers",
    }


def counted_fleets(model: Model) -> list[str]:
    """Name the fleets whose total catch data are all in numbers of fish."""
    totals = {name: fleet.catch for name, fleet in model.spec.fleets.items() if fleet.catch}
    return [name for name, series in totals.items() if all(catch.unit == "numbers" for catch in series)]


def unit_checks(model: Model, in_weight: list[str]) -> list[Check]:
    """Warn if a fleet whose data are in numbers is among those that were given a catch `in_weight`."""
    if not (counted := [name for name in counted_fleets(model) if name in in_weight]):
        return []
    detail = (
        f"The catch data of {listed(counted)} are in numbers, but the catch that was asked for is taken as a weight, "
        f"in {units_of(model)['catch']}."
    )
    return [Check("catch unit", "warning", detail, remedy="For a number of fish, use --catch-numbers.")]


def with_checks(
    summary: Summary,
    stock: StockResult,
    results: dict[str, pd.DataFrame],
    undrawn: Floats,
    other_checks: list[Check],
    seed: int,
) -> Summary:
    """Complete a forecast's summary with its checks and those that its fit did not pass: it fails if the fit did."""
    checks = _target_checks(results, summary["deterministic"], out_of_reach(stock.model.structure)) + other_checks
    if count := np.count_nonzero(undrawn):
        detail, remedy = undrawn_warning(f"in {count:,} of {len(undrawn):,} draws")
        checks.append(Check("parameter draws", "warning", detail, remedy=remedy))
    return with_fit_checks(summary, stock, checks + finite_checks(results["forecast"][list(SERIES)]), seed)


def finite_checks(table: pd.DataFrame) -> list[Check]:
    """Return a failed check if any number of a forecast's table is not finite."""
    failed = Check("forecast", "failed", "Some values are not finite.", remedy="Check the fit, and any rule.")
    return [] if np.isfinite(table.to_numpy(float)).all() else [failed]


def with_fit_checks(summary: Summary, stock: StockResult, checks: list[Check], seed: int) -> Summary:
    """Give a forecast's summary its heading, these `checks`, and those that its fit did not pass."""
    inherited = [
        check | {"name": f"fit: {check['name']}"} for check in stock.summary["checks"] if check["outcome"] != "ok"
    ]
    every = [check._asdict() for check in checks] + inherited
    heading = {
        "format": SUMMARY_FORMAT,
        "command": "forecast",
        "converged": all(c["outcome"] != "failed" for c in every),
    }
    return jsonable(
        heading
        | summary
        | {"status": stock.summary.get("status"), "checks": every, "seed": seed, "versions": versions()}
    )
