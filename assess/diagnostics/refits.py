"""Refitting variants of a model from more than one start."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.inference.optimise.batch import fit_many, solve_many
from assess.inference.optimise.optimiser import Solution
from assess.inference.optimise.search import best_of
from assess.inference.optimise.solve import UNSTAGED, start_at
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.reporting import Series


def best_fits(model: Model, variants: list[Parts], warm: list[np.ndarray], label: str) -> list[Solution]:
    """Fit each variant from `warm` and from the declared starts, and return the better solution of each pair."""
    jobs = [(p, start) for p, x in zip(variants, warm) for start in (start_at(x, UNSTAGED), start_at(p.declared.start))]
    solutions = solve_many(jobs, label)
    return [best_of(model, solutions[i : i + 2]) for i in range(0, len(jobs), 2)]


class RefittedSeries(NamedTuple):
    """This holds the yearly series (SSB, F, recruitment ...) of one refit, and whether it converged."""

    series: Series
    converged: bool


def checked_fits(model: Model, variants: list[Parts], x: np.ndarray, label: str) -> list[RefittedSeries]:
    """Fit each variant from `x` and from the declared starts, and give the better fit the usual Hessian check."""
    best = best_fits(model, variants, [x] * len(variants), label)
    batch = fit_many([(parts, start_at(s.x, UNSTAGED)) for parts, s in zip(variants, best)], f"{label}, best fits")
    return [
        RefittedSeries(Series(*(column[i] for column in batch.series)), bool(batch.converged[i]))
        for i in range(len(variants))
    ]


def without_each_survey(model: Model, x: np.ndarray) -> dict[str, RefittedSeries]:
    """Refit with each survey's data left out in turn, and return the refits by the survey's name."""
    observed, variants = model.parts.observed, {}
    groups = [[s.gear for s in model.compositions if s.group == g] for g in range(len(observed.sizes))]
    for name in model.spec.surveys:
        weight = observed.weight * np.array([series.gear != name for series in model.totals])
        sizes = tuple(size * (np.array(gears) != name) for size, gears in zip(observed.sizes, groups))
        if not (np.array_equal(weight, observed.weight) and all(map(np.array_equal, sizes, observed.sizes))):
            variants[name] = replace(model.parts, observed=observed._replace(weight=weight, sizes=sizes))
    return (
        dict(zip(variants, checked_fits(model, list(variants.values()), x, "Leaving out surveys"))) if variants else {}
    )
