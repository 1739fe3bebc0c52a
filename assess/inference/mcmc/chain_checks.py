"""Whether the chains can be trusted: R-hat, ESS, divergences, E-BFMI and Geweke's test."""

import warnings
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpyro.diagnostics import effective_sample_size

from assess.errors import listed
from assess.inference.checks.convergence import Check

MAX_RHAT, MIN_ESS, MAX_DIVERGENT, MIN_BFMI = 1.01, 400, 0.005, 0.3


def arviz() -> ModuleType:
    """Import and return ArviZ, without its notice of coming changes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def geweke(draws: np.ndarray) -> np.ndarray:
    """Return Geweke's z-score for each parameter: the first tenth of the chains against their last half.

    `draws` is [chain, draw, parameter].
    """
    first, last = draws[:, : max(draws.shape[1] // 10, 4)], draws[:, draws.shape[1] // 2 :]
    variance = sum(part.var(axis=(0, 1)) / np.abs(effective_sample_size(part)) for part in (first, last))
    return (first.mean(axis=(0, 1)) - last.mean(axis=(0, 1))) / np.sqrt(variance)


class Mixing(NamedTuple):
    """This holds each parameter's R-hat, bulk and tail effective sample size (ESS), and Geweke's z-score."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray
    geweke: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Return the convergence statistics of `draws` [chain, draw, parameter]."""
    az, data = arviz(), xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    with np.errstate(all="ignore"):
        statistics = az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
        rhat, bulk, tail = (statistic["x"].values for statistic in statistics)
        return Mixing(rhat=rhat, ess_bulk=bulk, ess_tail=tail, geweke=geweke(draws))


def chain_checks(
    names: list[str], table: Mixing, diverging: np.ndarray | None, energy: np.ndarray | None
) -> list[Check]:
    """Check a sample's R-hat, effective sample sizes and Geweke's z-scores, and any divergences and E-BFMI."""

    def by_parameter(name: str, column: str, good: np.ndarray, worst: float, outcome: str, remedy: str) -> Check:
        at_fault = tuple(parameter for parameter, fine in zip(names, good) if not fine)
        detail = f"The worst {column} is {worst:.4g}" + (
            f"; it misses its target for {listed(at_fault)}." if at_fault else "."
        )
        return Check(
            name, outcome if at_fault else "ok", detail, parameters=at_fault, remedy=remedy if at_fault else ""
        )

    def overall(name: str, good: bool, outcome: str, detail: str, remedy: str) -> Check:
        return Check(name, "ok" if good else outcome, detail, remedy="" if good else remedy)

    more = "Ask for more --draws, or give these parameters priors."
    drifting, of_sampler = float(np.mean(np.abs(table.geweke) > 2.576)), []
    if diverging is not None:
        detail = f"{diverging.sum()} of {diverging.size} draws diverged."
        remedy = "Give priors to parameters that the fit reports on a bound or undetermined."
        of_sampler.append(overall("divergences", diverging.mean() < MAX_DIVERGENT, "failed", detail, remedy))
    if energy is not None:
        bfmi = float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1)))
        remedy = "Fix an estimated SD, or give it a prior."
        of_sampler.append(overall("e-bfmi", bfmi > MIN_BFMI, "warning", f"The lowest E-BFMI is {bfmi:.2f}.", remedy))
    return [
        by_parameter("r-hat", "R-hat", table.rhat < MAX_RHAT, table.rhat.max(), "failed", more),
        by_parameter("bulk ess", "bulk ESS", table.ess_bulk > MIN_ESS, table.ess_bulk.min(), "failed", more),
        by_parameter("tail ess", "tail ESS", table.ess_tail > MIN_ESS, table.ess_tail.min(), "warning", more),
        *of_sampler,
        overall(
            "geweke",
            drifting <= max(0.1, 1 / len(names)),
            "warning",
            f"{drifting:.0%} of parameters differ between early and late draws at the 1% level.",
            "Ask for more --draws.",
        ),
    ]
