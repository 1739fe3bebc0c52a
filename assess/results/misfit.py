"""Which series a model does not fit: residuals that are too wide, that run one way, or that take a step."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from assess.errors import listed
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.results import residuals

NAMES = ("sdnr", "runs test", "step")
RUNS_LEVEL, STEP_LEVEL = 0.005, 0.001
"""The chance that one well-fitted series fails each test."""
LEAST_SPREAD = 0.5
"""Residuals with a root mean square below this are well within their errors, whatever their pattern."""


class Yearly(NamedTuple):
    """This holds one series' residuals by year, in SDs."""

    name: str
    years: np.ndarray
    values: np.ndarray


def step_test(values: np.ndarray) -> tuple[float, int]:
    """Return the p-value of the clearest change in the mean, and the first position after it.

    Each split gets Student's two-sample test, and the best p-value is multiplied by their number.
    """
    from scipy.special import stdtr

    n = len(values)
    if n < 6:
        return 1.0, 0
    before, centred = np.arange(1, n), values - values.mean()
    explained = np.cumsum(centred)[:-1] ** 2 * n / (before * (n - before))
    best = int(np.argmax(explained))
    t = np.sqrt((n - 2) * explained[best] / max(centred @ centred - explained[best], 1e-300))
    return min(float(2 * (n - 1) * stdtr(n - 2, -t)), 1.0), best + 1


def _spread(values: np.ndarray) -> float:
    """Return the root mean square of residuals, or 0 if there are none."""
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def _check(name: str, at_fault: dict[str, str], fault: str, fine: str, remedy: str) -> Check:
    """Return a warning that lists the series `at_fault`, or a passed check that says `fine` if there are none."""
    if not at_fault:
        return Check(name, "ok", fine)
    where = listed(f"{series} ({about})" for series, about in at_fault.items())
    return Check(name, "warning", f"{fault} {where}.", parameters=tuple(at_fault), remedy=remedy)


def misfit_checks(model: Model, data: xr.Dataset, runs_level: float = RUNS_LEVEL) -> list[Check]:
    """Check a fit's residuals for too wide a spread (SDNR), for runs of one sign, and for a step in their mean.

    Each of the three checks lists the series at fault.
    """
    if not np.isfinite(data["predicted"]).all():
        return []
    scored = [series.name for series in model.compositions if series.spec.emphasis > 0]
    totals = residuals.testable(residuals.total_residuals(data)).groupby("series", sort=False)
    yearly = [Yearly(str(name), rows["year"].to_numpy(), rows["residual"].to_numpy()) for name, rows in totals]
    bins = residuals.composition_residuals(data).dropna(subset="one_step_ahead").groupby("series", sort=False)
    every = {series.name: series.values for series in yearly}
    every |= {str(name): rows["one_step_ahead"].to_numpy() for name, rows in bins if name in scored}
    aged = residuals.ages_at_size_residuals(data).groupby("series", sort=False)
    every |= {str(name): rows["residual"].to_numpy() for name, rows in aged}
    yearly += [Yearly(*series) for series in residuals.mean_class_residuals(data) if series[0] in scored]
    yearly = [series for series in yearly if _spread(series.values) > LEAST_SPREAD]

    # The root mean square of n standard normals is about 1, with an SD of 1 / sqrt(2 n).
    wide = {name: f"{_spread(v):.2g} times" for name, v in every.items() if _spread(v) > 1 + 3 / np.sqrt(2 * len(v))}
    runs = {series.name: f"p = {p:.1g}" for series in yearly if (p := residuals.runs_test(series.values)) < runs_level}
    steps = {
        series.name: f"from {series.years[s[1]]}"
        for series in yearly
        if (s := step_test(series.values))[0] < STEP_LEVEL
    }
    return [
        _check(
            "sdnr",
            wide,
            "Residuals are wider than their stated errors in",
            "No series' residuals are wider than its stated errors.",
            "Look for a mistake or a pattern in these series; then raise their CVs or lower their sample sizes.",
        ),
        _check(
            "runs test",
            runs,
            "Residuals run in one direction in",
            "No series' residuals run in one direction.",
            "Look for a change in catchability, selectivity or M.",
        ),
        _check(
            "step",
            steps,
            "Residuals take a step in",
            "No series' residuals take a step.",
            "Look for a change of unit, gear or method in that year. If there was one, split the series.",
        ),
    ]
