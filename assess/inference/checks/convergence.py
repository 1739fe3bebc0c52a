"""Named convergence checks, each with the offending parameters and a remedy."""

from typing import NamedTuple

import numpy as np

from assess.errors import WARNING, listed
from assess.inference.optimise import francis
from assess.inference.optimise.optimiser import Solution, Status
from assess.inference.uncertainty.standard_errors import Uncertainty
from assess.model.model import Model
from assess.processes.growth import RESOLUTION

CONFOUNDED = 0.99


class Check(NamedTuple):
    """A check has a name and an outcome: `ok`, `warning` or `failed`. Any `failed` means not converged."""

    name: str
    outcome: str
    detail: str
    parameters: tuple[str, ...] = ()
    remedy: str = ""


def fit_checks(
    model: Model, solution: Solution, spread: Uncertainty, smallest_growth_sd: float, plausible: Check
) -> list[Check]:
    """Return the convergence checks of a fit: gradient, Hessian, plausibility, bounds and correlations.

    A size-based model also gets a warning if the SD of growth is too small for its bins.
    """
    bounds = _bounds(model, spread, plausible.parameters)
    checks = [_gradient(model, solution), _hessian(model, spread), plausible, bounds, _pairs(model, spread)]
    if model.axes.ages is None and smallest_growth_sd < RESOLUTION * np.diff(np.asarray(model.axes.edges)).max():
        detail = f"The SD of growth falls to {smallest_growth_sd:.3g}, too small for bins of this width to resolve."
        checks.append(
            Check(
                "growth resolution",
                "warning",
                detail,
                parameters=("growth.variance_intercept",),
                remedy="Use narrower bins.",
            )
        )
    return checks


def _gradient(model: Model, solution: Solution) -> Check:
    """Check that the optimiser converged, and report the largest gradient."""
    status, size = Status(int(solution.status)), np.nan_to_num(np.abs(solution.gradient), nan=np.inf)
    worst = model.names[int(np.argmax(size))]
    if status == Status.NOT_ESTIMATED:
        return Check(
            "gradient", "failed", "Nothing was estimated: these are the starting values.", remedy=status.advice
        )
    if status == Status.CONVERGED:
        return Check("gradient", "ok", f"The largest gradient is {size.max():.1e}.")
    return Check(
        "gradient",
        "failed",
        f"The gradient is {size.max():.1e} for {worst}.",
        parameters=(worst,),
        remedy=status.advice,
    )


def _hessian(model: Model, spread: Uncertainty) -> Check:
    """Check that the Hessian is positive definite. A flat direction fails the fit only if SSB changes along it."""
    names = model.names
    if spread.downhill:
        at_fault = tuple(names[i] for i in spread.downhill)
        remedy = "Start these elsewhere, or run `yearclass diagnose --jitter 20` to look for the minimum."
        return Check(
            "hessian", "failed", f"This is not a minimum along {listed(at_fault)}.", parameters=at_fault, remedy=remedy
        )
    if not spread.undetermined:
        return Check("hessian", "ok", "The Hessian is positive definite.")
    serious = any(spread.moves_ssb)
    directions = [d for d, moves in zip(spread.undetermined, spread.moves_ssb) if moves or not serious]
    at_fault = tuple(dict.fromkeys(names[i] for direction in directions for i in direction))
    effect = "SSB depends on them." if serious else "SSB does not depend on them."
    remedy = "Fix one parameter of each group, give it a prior, or use a simpler form."
    return Check(
        "hessian",
        "failed" if serious else "warning",
        f"The data do not determine {listed(at_fault)}. {effect}",
        parameters=at_fault,
        remedy=remedy,
    )


def _bounds(model: Model, spread: Uncertainty, implausible: tuple[str, ...]) -> Check:
    """Warn of parameters on a bound, apart from those that are already reported as `implausible`."""
    on_bound = tuple(name for name, on in zip(model.names, spread.on_bound) if on and name not in implausible)
    if not on_bound:
        detail = "No other parameter is on a bound." if implausible else "No parameter is on a bound."
        return Check("bounds", "ok", detail)
    if random := tuple(entry.name for entry in model.free if entry.random and entry.name in on_bound):
        detail = f"Beyond a bound, which cannot hold what is integrated out: {listed(random)}."
        return Check(
            "bounds",
            "warning",
            detail,
            parameters=on_bound,
            remedy="Give the process a smaller SD, or look for a gap in the data.",
        )
    detail = f"On a bound, and treated as known in the standard errors: {listed(on_bound)}."
    return Check(
        "bounds",
        "warning",
        detail,
        parameters=on_bound,
        remedy="Widen the bound, or fix the parameter if the bound is meant.",
    )


def _pairs(model: Model, spread: Uncertainty) -> Check:
    """Warn of pairs of fixed effects that are correlated above `CONFOUNDED`.

    Yearly F values are left out: they all follow the stock's scale.
    """
    names, sd = model.names, np.sqrt(np.diag(spread.covariance))
    yearly = [e.deviation or e.random or (e.role == "f" and e.name.endswith("]")) for e in model.free]
    considered = ~np.array(yearly) & (sd > 0)
    scale = np.where(considered, 1 / np.where(considered, sd, 1.0), 0.0)
    correlation = np.triu(spread.covariance * np.outer(scale, scale), 1)
    pairs = sorted(zip(*np.nonzero(np.abs(correlation) > CONFOUNDED)), key=lambda pair: -abs(correlation[pair]))
    if not pairs:
        return Check("confounded pairs", "ok", f"No two fixed effects are correlated above {CONFOUNDED}.")
    detail = listed((f"{names[i]} with {names[j]} ({correlation[i, j]:+.3f})" for i, j in pairs), 3) + "."
    confounded = tuple(dict.fromkeys(names[i] for pair in pairs for i in pair))
    return Check(
        "confounded pairs", "warning", detail, parameters=confounded, remedy="Fix one of each pair, or give it a prior."
    )


def reweighting_check(model: Model, history: np.ndarray, settled: bool) -> Check:
    """Check that Francis reweighting settled, and warn of series whose effective sample size is in doubt."""
    if not settled:
        remedy = "Set the sample sizes of the shortest series by hand, or use the Dirichlet-multinomial."
        return Check("francis", "failed", f"Sample sizes still moved after {len(history) - 1} rounds.", remedy=remedy)
    doubts = {}
    sampled: dict[str, np.ndarray] = {}
    for series in model.compositions:
        sizes = np.asarray(model.parts.observed.sizes[series.group][:, series.position])
        sampled[series.whole] = sampled.get(series.whole, 0) + sizes
    for series, factor in zip(model.compositions, history[-1]):
        years = np.count_nonzero(sampled[series.whole])
        if series.kind.distribution.dispersion is not None:
            doubts[series.whole] = "estimates its own dispersion, and was left alone"
        elif years < 2:
            doubts[series.whole] = "has one year, for which the method is undefined"
        elif factor >= francis.LARGEST_MULTIPLIER:
            doubts[series.whole] = f"was capped at {francis.LARGEST_MULTIPLIER:g} times its sample size"
        elif years < francis.FEW_YEARS:
            doubts[series.whole] = f"has {years} years, so its weight is unstable"
    detail = f"Sample sizes settled in {len(history) - 1} rounds." + "".join(f" {k} {v}." for k, v in doubts.items())
    remedy = "Compare with a fit whose sample sizes for these series are set by hand." if doubts else ""
    return Check("francis", "warning" if doubts else "ok", detail, parameters=tuple(doubts), remedy=remedy)


def input_warnings(model: Model) -> list[Check]:
    """Return one warning that joins the notes on the input that may well point to a mistake, if there are any."""
    messages = [note.removeprefix(WARNING) for note in model.spec.notes if note.startswith(WARNING)]
    return [Check("input", "warning", " ".join(messages))] if messages else []
