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
    """One series' residuals, in SDs."""

    name: str
    years: np.ndarray
    values: np.ndarray


def step_test(values: np.ndarray) -> tuple[float, int]:
    """The p-value of the clearest change in the mean, and the first position after it.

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
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def _check(name: str, found: dict[str, str], fault: str, fine: str, remedy: str) -> Check:
    if not found:
        return Check(name, "ok", fine)
    where = listed(f"{series} ({about})" for series, about in found.items())
    return Check(name, "warning", f"{fault} {where}.", tuple(found), remedy)


def misfit_checks(model: Model, data: xr.Dataset, runs_level: float = RUNS_LEVEL) -> list[Check]:
    """The three checks of the residuals in a fit's `data`. Each lists the series at fault."""
    if not np.isfinite(data["predicted"]).all():
        return []
    scored = [series.name for series in model.compositions if series.spec.emphasis > 0]
    totals = residuals.testable(residuals.total_residuals(data)).groupby("series", sort=False)
    yearly = [Yearly(str(name), own["year"].to_numpy(), own["residual"].to_numpy()) for name, own in totals]
    bins = residuals.composition_residuals(data).dropna(subset="one_step_ahead").groupby("series", sort=False)
    every = {one.name: one.values for one in yearly}
    every |= {str(name): own["one_step_ahead"].to_numpy() for name, own in bins if name in scored}
    aged = residuals.ages_at_size_residuals(data).groupby("series", sort=False)
    every |= {str(name): own["residual"].to_numpy() for name, own in aged}
    yearly += [Yearly(*one) for one in residuals.mean_class_residuals(data) if one[0] in scored]
    yearly = [one for one in yearly if _spread(one.values) > LEAST_SPREAD]

    # The root mean square of n standard normals is about 1, with an SD of 1 / sqrt(2 n).
    wide = {name: f"{_spread(v):.2g} times" for name, v in every.items() if _spread(v) > 1 + 3 / np.sqrt(2 * len(v))}
    runs = {one.name: f"p = {p:.1g}" for one in yearly if (p := residuals.runs_test(one.values)) < runs_level}
    steps = {one.name: f"from {one.years[s[1]]}" for one in yearly if (s := step_test(one.values))[0] < STEP_LEVEL}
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
