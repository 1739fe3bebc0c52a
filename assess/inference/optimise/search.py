"""Looking for the best optimum from several starts."""

import numpy as np

from assess.backend.arrays import Floats
from assess.inference.checks.convergence import Check
from assess.inference.optimise.optimiser import Solution, Status
from assess.inference.optimise.solve import MOST_ROUNDS
from assess.model.fishery.selectivity import numbers_of
from assess.model.model import Model

EXTRA_STARTS = 4
SAME_OPTIMUM = 1e-3
_LOOKOUT_ROUNDS = 25


def jittered(model: Model, x: Floats, rng: np.random.Generator, size: float = 0.5) -> np.ndarray:
    """Return `x` with normal noise, with an SD of `size` units, on its fixed effects, reflected at the bounds."""
    declared = model.parts.declared
    moved = x + size * declared.unit * rng.standard_normal(len(x)) * np.array(
        [not entry.random for entry in model.free]
    )
    moved = np.where(moved < declared.lower, 2 * declared.lower - moved, moved)
    return np.clip(np.where(moved > declared.upper, 2 * declared.upper - moved, moved), declared.lower, declared.upper)


def with_later_stages_restarted(model: Model, x: Floats) -> np.ndarray | None:
    """Return `x` with all but the first stage's parameters back at their starts, or None if it is not fitted in stages.

    If the stock's size starts far out, the later stages begin from wherever that first long descent ends. Staged again
    from the size that a whole fit found, they often reach a better optimum.
    """
    declared = model.parts.declared
    is_later = declared.stage > np.min(declared.stage)
    return np.where(is_later, declared.start, x) if is_later.any() and not model.has_random_effects else None


def with_curves_restarted(model: Model, x: Floats) -> np.ndarray | None:
    """Return `x` with the selectivity curves by length back at their starts, or None if none is estimated.

    While growth is still wrong, such a curve can turn flat, and its gradient then never brings it back.
    """
    if (lengths := model.parts.lengths) is None:
        return None
    layout = model.parts.parameters.layout
    of_curves = layout.among_free(tuple(layout.positions[number] for number in numbers_of(lengths.curves.curves)))
    return np.where(of_curves, model.parts.declared.start, x) if of_curves.any() else None


def with_flat_curves_lowered(model: Model, x: Floats) -> np.ndarray | None:
    """Restart the selectivity curves by length, lower for each midpoint that ran below every length.

    Return None if no midpoint did.

    From a start that is too high, a midpoint can overshoot its optimum, and its curve then selects all lengths alike.
    """
    if (restarted := with_curves_restarted(model, x)) is None:
        return None
    shortest = np.asarray(model.axes.edges)[0]
    is_midpoint = np.array([entry.name.endswith("size_selectivity.midpoint") and not entry.log for entry in model.free])
    ran_off = is_midpoint & (x < shortest) & (restarted > shortest)
    return np.where(ran_off, (restarted + shortest) / 2, restarted) if ran_off.any() else None


def best_of(model: Model, solutions: list[Solution]) -> Solution:
    """Return the solution with the lowest objective, and among equals the first that converged.

    A marginal falls without limit where the random effects' Hessian turns singular, so there a fit must converge first.
    """
    if model.has_random_effects:
        solutions = [s for s in solutions if s.status == Status.CONVERGED] or solutions
    values = np.nan_to_num([float(s.objective) for s in solutions], nan=np.inf, posinf=np.inf)
    equals = [s for s, value in zip(solutions, values) if value <= values.min() + SAME_OPTIMUM]
    return next((s for s in equals if s.status == Status.CONVERGED), equals[0])


def _seeks_nearest(model: Model, solutions: list[Solution]) -> bool:
    """Return whether the model asks for the optimum from its own starts, and they have reached one."""
    return model.spec.optimum == "nearest" and bool(solutions and solutions[0].status == Status.CONVERGED)


def is_settled(model: Model, solutions: list[Solution]) -> bool:
    """Return whether the first solution is to be reported, though other starts may have gone lower."""
    if not _seeks_nearest(model, solutions):
        return False
    lowest = min(s.objective for s in solutions if s.status == Status.CONVERGED)
    return model.spec.nearest_within is None or bool(solutions[0].objective - lowest <= model.spec.nearest_within)


def rounds_for_another(model: Model, solutions: list[Solution]) -> int:
    """Return how many rounds a further start may take. One that can only lead to a warning is cut short."""
    return _LOOKOUT_ROUNDS if is_settled(model, solutions) else MOST_ROUNDS


def reported(model: Model, solutions: list[Solution]) -> Solution:
    """Return the solution to report, which is usually the best.

    With `optimum = "nearest"` it is the first, from the model's own starts, provided that it converged and is
    within any `nearest_within` of the best.
    """
    if not _seeks_nearest(model, solutions):
        return best_of(model, solutions)
    converged = [s for s in solutions if s.status == Status.CONVERGED]
    return solutions[0] if is_settled(model, solutions) else best_of(model, converged)


def optima_check(model: Model, solutions: list[Solution]) -> Check:
    """Warn if fits from different starts ended at different optima."""
    best = best_of(model, solutions).objective
    remedy = "Run `yearclass diagnose --jitter 50` to look further."
    if _seeks_nearest(model, solutions) and not is_settled(model, solutions):
        gain = solutions[0].objective - reported(model, solutions).objective
        detail = (
            f"The model's own starts ended {gain:.3g} above the optimum that is reported, which another start found."
        )
        return Check("other optima", "warning", detail, remedy=remedy)
    if (gain := reported(model, solutions).objective - best) > SAME_OPTIMUM:
        detail = f"The optimum from the model's own starts is reported, but another start went {gain:.3g} lower."
        return Check("other optima", "warning", detail, remedy="Compare with a fit that has `--set optimum=best`.")
    if lower := [best - s.objective for s in solutions if s.objective < best - SAME_OPTIMUM]:
        detail = f"{len(lower)} of {len(solutions)} starts went lower, by up to {max(lower):.3g}, but did not converge."
        return Check("other optima", "warning", detail, remedy=remedy)
    others = [
        s.objective - best for s in solutions if s.status == Status.CONVERGED and s.objective > best + SAME_OPTIMUM
    ]
    if not others:
        return Check("other optima", "ok", f"None of {len(solutions)} starts found another optimum.")
    detail = (
        f"{len(others)} of {len(solutions)} starts ended at a worse optimum, the nearest by {min(others):.3g}. "
        "The best is reported."
    )
    return Check("other optima", "warning", detail, remedy=remedy)
