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
    """Each variant's better solution, of one from `warm` and one from the declared starts."""
    jobs = [(p, start) for p, x in zip(variants, warm) for start in (start_at(x, UNSTAGED), start_at(p.declared.start))]
    solutions = solve_many(jobs, label)
    return [best_of(model, solutions[i : i + 2]) for i in range(0, len(jobs), 2)]


class Refit(NamedTuple):
    series: Series
    converged: bool


def checked_fits(model: Model, variants: list[Parts], x: np.ndarray, label: str) -> list[Refit]:
    """`best_fits` from `x`, each with the Hessian check that a single fit gets."""
    best = best_fits(model, variants, [x] * len(variants), label)
    batch = fit_many([(parts, start_at(s.x, UNSTAGED)) for parts, s in zip(variants, best)], f"{label}: checks")
    return [Refit(Series(*(own[i] for own in batch.series)), bool(batch.converged[i])) for i in range(len(variants))]


def without_each_survey(model: Model, x: np.ndarray) -> dict[str, Refit]:
    """The fit with each survey's data left out in turn."""
    seen, variants = model.parts.observed, {}
    groups = [[s.gear for s in model.compositions if s.group == g] for g in range(len(seen.sizes))]
    for name in model.spec.surveys:
        weight = seen.weight * np.array([series.gear != name for series in model.totals])
        sizes = tuple(size * (np.array(gears) != name) for size, gears in zip(seen.sizes, groups))
        if not (np.array_equal(weight, seen.weight) and all(map(np.array_equal, sizes, seen.sizes))):
            variants[name] = replace(model.parts, observed=seen._replace(weight=weight, sizes=sizes))
    return (
        dict(zip(variants, checked_fits(model, list(variants.values()), x, "Leaving out surveys"))) if variants else {}
    )
