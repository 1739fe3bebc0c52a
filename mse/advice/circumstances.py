"""Exceptional circumstances: real data that the simulations behind an adopted procedure did not foresee."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.rules.history import CATCH, DataHistory
from assess.errors import listed, spans
from assess.inference.checks.convergence import Check
from assess.results.base import short
from mse.management.banking import BankingKeys
from mse.study.weights import pooled_quantiles

RANGE = (0.025, 0.975)
COLUMNS = ["series", "year", "observed", "lower", "median", "upper", "flag"]
_REVIEW = "A flag starts a review. It does not change the quota."
_CATCH_MARGIN = 1.001


class Comparison(NamedTuple):
    """This sets each new value of an index beside its simulated range."""

    table: pd.DataFrame
    false_alarm: float | None
    """The share of the simulations themselves in which at least one of these values is outside its range."""


def compare(results: xr.Dataset, procedure: str, data: DataHistory) -> Comparison:
    """Compare the indices of the years since the study's start with those that it simulated under a procedure."""
    weights = results["weight"].values if "weight" in results else np.eye(results.sizes["scenario"])[0]
    simulated, rows = results["observed"].sel(procedure=procedure).isel(area=0), []
    outside = np.zeros(simulated.shape[:2], bool)
    for name in (name for name in results["index"].values.tolist() if name in data):
        real = dict(zip(data.years.tolist(), np.asarray(data[name]).tolist()))
        for year in (year for year in results["year"].values.tolist() if year in real):
            values = simulated.sel(index=name, year=year).values.astype(float)
            if not np.isnan(values[weights > 0]).all():
                lower, median, upper = _range_of(values, weights)
                flag = (
                    "missing"
                    if np.isnan(real[year])
                    else "below"
                    if real[year] < lower
                    else "above"
                    if real[year] > upper
                    else ""
                )
                rows.append((name, year, real[year], lower, median, upper, flag))
                outside |= ((values < lower) | (values > upper)) & (flag != "missing")
    return Comparison(pd.DataFrame(rows, columns=COLUMNS), float(outside.mean(axis=1) @ weights) if rows else None)


def _range_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the pooled lower limit, median and upper limit of `values` [scenario, replicate] that were observed."""
    levels, seen = [RANGE[0], 0.5, RANGE[1]], ~np.isnan(values)
    if seen[weights > 0].all():
        return pooled_quantiles(values, weights, levels)
    shares = np.broadcast_to(weights[:, None], values.shape)
    return np.quantile(values[seen], levels, weights=shares[seen], method="inverted_cdf")


def range_checks(comparison: Comparison) -> list[Check]:
    """Flag the indices that lie outside their simulated range, and those that were due and are missing."""
    table, checks = comparison.table, []
    outside, missing = table[table["flag"].isin(["below", "above"])], table[table["flag"] == "missing"]
    chance = f"By chance alone, {comparison.false_alarm or 0:.0%} of the simulations have at least one such value."
    if len(outside):
        values = (
            f"{row.series} in {row.year} is {short(row.observed)}, against {short(row.lower)} to {short(row.upper)}"
            for row in outside.itertuples()
        )
        detail = f"Outside the simulated 95% range: {listed(values, 6, '; ')}. {chance}"
        checks.append(Check("exceptional circumstances", "warning", detail, remedy=_REVIEW))
    elif len(table) > len(missing):
        detail = f"All {len(table) - len(missing)} new index values lie within the simulated 95% range."
        checks.append(Check("exceptional circumstances", "ok", detail))
    names = [f"{row.series} in {row.year}" for row in missing.itertuples()]
    return checks + _flag("missing data", "These were simulated, but have not been observed", names)


def horizon_checks(data: DataHistory, last_simulated: int) -> list[Check]:
    """Flag data from after the study's last year, for which there is no simulated range."""
    later = [year for year in data.years.tolist() if year > last_simulated]
    return _flag(
        "beyond the study", "These years were never simulated, so are unchecked", [spans(later)] if later else []
    )


def lateness_checks(data: DataHistory, read: Sequence[str], year: int, comparison: Comparison) -> list[Check]:
    """Flag a yearly series that the rule has `read` and that lacks its last `year`, unless the comparison has."""
    rows = np.isin(data.years, (year - 2, year - 1, year))
    series = {name: data.lengths[name].numbers[:, 0] if name in data.lengths else data[name] for name in read}
    late = [
        name for name, values in series.items() if np.isnan(np.asarray(values)[rows]).tolist() == [False, False, True]
    ]
    late = [name for name in late if name not in comparison.table["series"].values]
    return _flag("late data", f"The quota was set without the value of {year} for", late)


def revision_checks(before: Mapping[str, pd.Series], data: DataHistory) -> list[Check]:
    """Flag values that differ from those, by series and year, that the procedure was tested on."""
    revised = []
    for name in (name for name in before if name in data):
        now = pd.Series(np.asarray(data[name]), np.asarray(data.years)).reindex(before[name].index)
        differs = before[name].notna() & ~np.isclose(now, before[name], rtol=1e-5, atol=0)
        revised += [f"{name} in {spans(differs.index[differs].tolist())}"] if differs.any() else []
    return _flag("revised data", "These differ from the data that the procedure was tested on", revised)


def overcatch_checks(data: DataHistory, quotas: Mapping[int, float], banking: BankingKeys | None) -> list[Check]:
    """Flag the years whose reported catch was above their quota, and above what any banking could add to that."""
    margin = _CATCH_MARGIN + (0.0 if banking is None else max(0.0, *banking.shares) - min(0.0, *banking.shares))
    catches = dict(zip(data.years.tolist(), np.asarray(data[CATCH]).tolist())) if CATCH in data else {}
    over = [
        f"{year} ({short(catches[year])} against {short(quota)})"
        for year, quota in quotas.items()
        if catches.get(year, 0.0) > margin * quota
    ]
    return _flag("overcatch", "The catch was above the quota, or the procedure's own if none was given, in", over)


def _flag(name: str, lead: str, cases: list[str]) -> list[Check]:
    """Return a warning that lists the `cases`, if there are any."""
    return [Check(name, "warning", f"{lead}: {listed(cases, 6, '; ')}.", remedy=_REVIEW)] if cases else []
