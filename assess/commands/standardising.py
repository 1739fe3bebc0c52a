"""An abundance index from logbooks (Deroba 2009, chapter 1)."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from assess.commands.results import CpueIndex
from assess.cpue.logbook import Logbook, read_logbook
from assess.cpue.mixed_model import MixedFit, fit_mixed
from assess.errors import InputError, listed
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.formats.tables import cells
from assess.inference.checks.convergence import Check
from assess.progress import progress

MOST_SELECTED_FACTORS = 8


def standardise_cpue(
    table: str | Path | pd.DataFrame | Mapping[str, object],
    *,
    catch: str,
    effort: str,
    year: str,
    fixed: Sequence[str] = (),
    random: Sequence[str] = (),
    select: bool = False,
    constant: float = 1.0,
    reml: bool = True,
) -> CpueIndex:
    """Fit a linear mixed model to log(catch / effort + constant), and give its yearly least-squares means.

    Args:
        table: a CSV, TSV or xlsx file, or a DataFrame, with a row for each trip or set.
        catch, effort, year: the names of those columns. Year is always a fixed factor.
        fixed: other fixed factors.
        random: random intercepts. `"A:C"` is one for each combination of A and C.
        select: drop terms by AICc, random ones first.
        constant: added before the logarithm, so that zero catches count.
        reml: fit by REML, and not by ML.
    """
    fixed, random = (
        [t.strip() for t in (given.split(",") if isinstance(given, str) else given) if t.strip()]
        for given in (fixed, random)
    )
    fixed = [name for name in fixed if cells.header(name) != cells.header(year)]
    seen = [frozenset(cells.header(part) for part in term.split(":")) for term in (year, *fixed, *random)]
    if len(set(seen)) < len(seen) or any(":" in name for name in fixed):
        raise InputError("--fixed and --random: name each term once, and give interactions under --random.")
    if select and len(fixed) > MOST_SELECTED_FACTORS:
        raise InputError(f"--select tries every subset of the fixed factors. Give at most {MOST_SELECTED_FACTORS}.")
    book = read_logbook(table, catch, effort, year, [*fixed, *random])
    rate = book.catch / book.effort
    if not 0 <= constant < np.inf or np.any(rate + constant <= 0):
        raise InputError("--constant: it must not be negative, and must be positive when there are zero catches.")
    for term in random:
        if not 1 < book.codes[term].max() + 1 < len(rate):
            raise InputError(f"{book.label}: the random term {term} has one level, or one for every row. Remove it.")
    y = np.log(rate + constant)
    if np.ptp(y) == 0:
        raise InputError(f"{book.label}: every row has the same catch rate. Check --catch and --effort.")
    book.design(fixed)
    with progress("Fitting the mixed model"):
        tried: list[dict[str, object]] = []
        if select:
            fixed, random = _select(book, y, fixed, random, tried)
        x, contrasts = book.design(fixed)
        fit = fit_mixed(y, x, [book.codes[term] for term in random], reml)
    index, checks = _index(book, fit, contrasts, constant), _checks(fit, random, np.median(rate), constant)
    if np.any(index["index"] <= 0):
        checks.append(
            Check("index", "failed", "The index is not positive in every year.", remedy="Use a smaller --constant.")
        )
    summary = {
        "format": SUMMARY_FORMAT,
        "command": "cpue",
        "name": book.label.replace("\\", "/").rpartition("/")[2],
        "notes": book.notes,
        "converged": all(check.outcome != "failed" for check in checks),
        "rows": len(y),
        "method": "REML" if reml else "ML",
        "constant": constant,
        "fixed": [year, *fixed],
        "random": random,
        "variances": {**dict(zip(random, fit.variances)), "Residual": fit.residual_variance},
        "deviance": fit.deviance,
        "aicc": fit.aicc,
        "checks": [check._asdict() for check in checks],
        "versions": versions(),
    }
    return CpueIndex(summary=jsonable(summary), index=index, selection=pd.DataFrame(tried), residuals=fit.residuals)


def _select(
    book: Logbook, y: np.ndarray, fixed: list[str], random: list[str], tried: list[dict[str, object]]
) -> tuple[list[str], list[str]]:
    """Drop random terms one at a time by REML, and then compare every subset of the fixed factors by ML."""

    def attempt(factors: Sequence[str], terms: Sequence[str], reml: bool) -> MixedFit:
        fit = fit_mixed(y, book.design(factors)[0], [book.codes[term] for term in terms], reml)
        model = {"fixed": " + ".join([book.year, *factors]), "random": " + ".join(terms)}
        tried.append({"method": "REML" if reml else "ML", **model, "aicc": fit.aicc, "converged": fit.converged})
        return fit

    current = attempt(fixed, random, True)
    while random:
        without = {term: attempt(fixed, [other for other in random if other != term], True) for term in random}
        weakest = min(without, key=lambda term: without[term].aicc)
        if without[weakest].aicc > current.aicc:
            break
        random, current = [term for term in random if term != weakest], without[weakest]
    subsets = [subset for size in range(len(fixed) + 1) for subset in itertools.combinations(fixed, size)]
    return list(min(subsets, key=lambda subset: attempt(subset, random, False).aicc)), random


def _index(book: Logbook, fit: MixedFit, contrasts: np.ndarray, constant: float) -> pd.DataFrame:
    """Table the index by year, exp(least-squares mean) - constant, with its CV and the nominal CPUE."""
    lsm, se = (contrasts @ fit.coefficients, np.sqrt(np.einsum("yi,ij,yj->y", contrasts, fit.covariance, contrasts)))
    index, codes = np.exp(lsm) - constant, book.codes[book.year]
    nominal = np.bincount(codes, book.catch) / np.bincount(codes, book.effort)
    with np.errstate(all="ignore"):
        cv = np.sqrt(np.expm1(se**2)) * np.exp(lsm) / index
        difference = (nominal / nominal.mean()) / (index / index.mean())
    columns = {"year": book.years, "lsm": lsm, "se": se, "index": index, "cv": cv, "nominal": nominal}
    return pd.DataFrame(columns | {"proportional_difference": difference, "records": np.bincount(codes)})


def _checks(fit: MixedFit, random: list[str], typical_rate: float, constant: float) -> list[Check]:
    """Check that the mixed model converged, and warn of a variance of zero or a constant that is too large."""
    checks = [Check("gradient", "ok", "The variances converged.")]
    if not fit.converged:
        checks = [
            Check(
                "gradient", "failed", "The variances did not converge.", remedy="Drop a random term, or use --select."
            )
        ]
    if zero := tuple(term for term, variance in zip(random, fit.variances) if variance == 0):
        checks.append(
            Check(
                "variances",
                "warning",
                f"The variance is zero for {listed(zero)}.",
                parameters=zero,
                remedy="Drop the term, or use --select.",
            )
        )
    if constant > 0.5 * typical_rate:
        detail = (
            f"The constant {constant:g} is large beside the median catch rate, {typical_rate:.3g}, and flattens `lsm`."
        )
        checks.append(Check("constant", "warning", detail, remedy="Use a smaller --constant."))
    return checks
