"""The shape of the objective: profiles along one parameter, and fits from scattered starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.diagnostics.refits import best_fits
from assess.inference.describe import components, describe
from assess.inference.optimise.batch import solve_many
from assess.inference.optimise.optimiser import Solution
from assess.inference.optimise.search import best_of, jittered
from assess.inference.optimise.solve import STAGED, UNSTAGED, start_at, succeeded
from assess.model.model import Model
from assess.model.parts import Parts

PROFILE_POINTS = 11


class ProfilePoint(NamedTuple):
    """This is one row of a likelihood profile: one component of the objective at one value of the parameter."""

    parameter: str
    value: float
    converged: bool
    last_ssb: float
    component: str
    objective: float
    last_f: float
    mean_recruitment: float


class Jittered(NamedTuple):
    """This is the outcome of a fit from one jittered start."""

    start: int
    objective: float
    last_ssb: float
    converged: bool


def usual_profiles(model: Model) -> list[str]:
    """Name the parameters to profile by default: R0 or SSB0, or a state-space model's first catchability."""
    scales = [entry.name for entry in model.free if entry.role == "scale" and not entry.random]
    recruitment_scales = [name for name in scales if name.endswith((".r0", ".ssb0"))]
    return recruitment_scales or (scales[:1] if model.parts.survivors else [])


def around_estimate(model: Model, x: np.ndarray, covariance: np.ndarray, name: str) -> np.ndarray:
    """Return values at which to profile a parameter, on its natural scale, within three standard errors."""
    number, declared = model.names.index(name), model.parts.declared
    reach = min(3 * np.sqrt(covariance[number, number]) or np.inf, 2 * declared.unit[number])
    values = x[number] + reach * np.linspace(-1, 1, PROFILE_POINTS)
    values = np.unique(np.clip(values, declared.lower[number], declared.upper[number]))
    return np.exp(values) if model.free[number].log else values


def _profile_rows(model: Model, parts: Parts, name: str, value: float, solution: Solution) -> list[ProfilePoint]:
    """Return the rows of a profile for one value of the parameter: the total objective, then each component."""
    state, objective = describe(parts, solution.x), float(solution.objective)
    total = ProfilePoint(
        parameter=name,
        value=value,
        converged=bool(succeeded(parts, solution)),
        last_ssb=float(state.series.ssb[-1]),
        component="total",
        objective=objective,
        last_f=float(state.series.f[-1]),
        mean_recruitment=float(state.series.recruitment.mean()),
    )
    amounts = {"total": objective, **components(model, state.terms, objective)}
    return [total._replace(component=component, objective=amount) for component, amount in amounts.items()]


def profile_estimated(model: Model, x: np.ndarray, name: str, values: np.ndarray) -> list[ProfilePoint]:
    """Profile the objective and its components, with an estimated parameter held at each of `values`."""
    number = model.names.index(name)
    held, entry, cold = np.arange(len(x)) == number, model.free[number], model.parts.declared.start
    starts = [
        (np.where(held, entry.estimated(v), origin), stage)
        for v in values
        for origin, stage in ((x, UNSTAGED), (cold, STAGED))
    ]
    solutions = solve_many([(model.parts, start_at(*start, held)) for start in starts], f"Profile of {name}")
    best = [best_of(model, solutions[i : i + 2]) for i in range(0, len(starts), 2)]
    return [
        row
        for value, solution in zip(values.tolist(), best)
        for row in _profile_rows(model, model.parts, name, value, solution)
    ]


def profile_models(name: str, models: dict[float, Model], estimates: dict[str, float]) -> list[ProfilePoint]:
    """Profile the objective and its components, where each value gives a model of its own.

    The fits start from the `estimates`, which are matched by name.
    """
    first, variants = next(iter(models.values())), [model.parts for model in models.values()]
    best = best_fits(first, variants, [model.vector(estimates) for model in models.values()], f"Profile of {name}")
    return [
        row
        for (value, model), solution in zip(models.items(), best)
        for row in _profile_rows(model, model.parts, name, value, solution)
    ]


def with_fixed(model: Model, name: str, value: float) -> Model:
    """Return `model` with another value of a fixed parameter."""
    entries, parameters = model.entries[len(model.free) :], model.parts.parameters
    fixed = np.where([entry.name == name for entry in entries], value, parameters.declared.fixed)
    parameters = replace(parameters, declared=parameters.declared._replace(fixed=fixed))
    return replace(model, parts=replace(model.parts, parameters=parameters))


def jitter(model: Model, x: np.ndarray, count: int, seed: int) -> list[Jittered]:
    """Refit from `count` starts scattered about the estimate `x`. Half of the fits are staged."""
    rng = np.random.default_rng([seed, 1])
    jobs = [(model.parts, start_at(jittered(model, x, rng), (STAGED, UNSTAGED)[n % 2])) for n in range(count)]
    return [
        Jittered(
            start=n + 1,
            objective=float(s.objective),
            last_ssb=float(describe(model.parts, s.x).series.ssb[-1]),
            converged=bool(s.status == 0),
        )
        for n, s in enumerate(solve_many(jobs, "Jittered starts"))
    ]
