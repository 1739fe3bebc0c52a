"""The shape of the objective: profiles along one parameter, and fits from scattered starts."""

from typing import NamedTuple

import numpy as np

from assess.errors import InputError, require_choice
from assess.inference.batch import solve_many
from assess.inference.describe import components, describe
from assess.inference.search import jittered
from assess.inference.solve import STAGED, UNSTAGED, start_at
from assess.model.model import Model

PROFILE_POINTS = 11


class ProfilePoint(NamedTuple):
    parameter: str
    value: float
    converged: bool
    last_ssb: float
    component: str
    objective: float


class Jittered(NamedTuple):
    start: int
    objective: float
    last_ssb: float
    converged: bool


def check_profiled(model: Model, name: str) -> None:
    require_choice(name, model.names, "--profile takes an estimated parameter")
    if model.free[model.names.index(name)].random:
        raise InputError(f"--profile: {name} is integrated out, so it cannot be held. Name a fixed effect.")


def usual_profiles(model: Model) -> list[str]:
    """The scale of recruitment; or where numbers are states and it has none, the first catchability."""
    scales = [entry.name for entry in model.free if entry.role == "scale" and not entry.random]
    found = [name for name in scales if name in ("recruitment.r0", "recruitment.ssb0")]
    return found or (scales[:1] if model.parts.survivors else [])


def profile(model: Model, x: np.ndarray, covariance: np.ndarray, name: str) -> list[ProfilePoint]:
    """The objective and its components with one parameter held at values within three standard errors."""
    check_profiled(model, name)
    number, declared = model.names.index(name), model.parts.declared
    reach = min(3 * np.sqrt(covariance[number, number]) or np.inf, 2 * declared.unit[number])
    values = np.unique(
        np.clip(x[number] + reach * np.linspace(-1, 1, PROFILE_POINTS), declared.lower[number], declared.upper[number])
    )
    held = np.arange(len(x)) == number
    jobs = [(model.parts, start_at(np.where(held, value, x), UNSTAGED, held)) for value in values]
    rows = []
    for solution in solve_many(jobs, f"Profile of {name}"):
        state = describe(model.parts, solution.x)
        common = (name, model.natural(solution.x)[number], bool(solution.status == 0), float(state.series.ssb[-1]))
        parts = {"total": float(solution.objective), **components(model, state.terms, float(solution.objective))}
        rows += [ProfilePoint(*common, component, value) for component, value in parts.items()]
    return rows


def jitter(model: Model, x: np.ndarray, count: int, seed: int) -> list[Jittered]:
    """Fits from starts scattered about the estimate, half of them staged."""
    rng = np.random.default_rng([seed, 1])
    jobs = [(model.parts, start_at(jittered(model, x, rng), (STAGED, UNSTAGED)[n % 2])) for n in range(count)]
    return [
        Jittered(n + 1, float(s.objective), float(describe(model.parts, s.x).series.ssb[-1]), bool(s.status == 0))
        for n, s in enumerate(solve_many(jobs, "Jittered starts"))
    ]
