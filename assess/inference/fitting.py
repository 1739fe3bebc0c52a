"""A penalized maximum likelihood fit of one stock, from several starts, with its checks."""

from typing import Any

import numpy as np
import xarray as xr

from assess.advice.wording import account
from assess.diagnostics.misfit import misfit_checks
from assess.errors import InputError
from assess.inference import checks, francis
from assess.inference.describe import components, describe, labelled
from assess.inference.optimiser import Solution, Status
from assess.inference.plausibility import plausibility, shrunken_sds, stiff_penalties
from assess.inference.solve import STAGED, UNSTAGED, Start, compiled_reweighted, compiled_solve, start_at
from assess.inference.uncertainty import Uncertainty, curvature, uncertainty
from assess.io.inputs import load
from assess.io.saved import stamp
from assess.model.build import build
from assess.model.model import Model
from assess.programs import fresh_start
from assess.progress import progress
from assess.results.fit import Fit
from assess.runtime import on_all_cores, one_blas_thread

EXTRA_STARTS = 4
SAME_OPTIMUM = 1e-3


def jittered(model: Model, x: np.ndarray, rng: np.random.Generator, size: float = 0.5) -> np.ndarray:
    """`x` with normal noise of `size` units, reflected at the bounds."""
    declared = model.inputs.declared
    moved = x + size * declared.unit * rng.standard_normal(len(x))
    moved = np.where(moved < declared.lower, 2 * declared.lower - moved, moved)
    return np.clip(np.where(moved > declared.upper, 2 * declared.upper - moved, moved), declared.lower, declared.upper)


def best_of(solutions: list[Solution]) -> Solution:
    """The lowest objective. Among equals, the first that converged."""
    values = np.nan_to_num([float(s.objective) for s in solutions], nan=np.inf, posinf=np.inf)
    equals = [s for s, value in zip(solutions, values) if value <= values.min() + SAME_OPTIMUM]
    return next((s for s in equals if s.status == Status.CONVERGED), equals[0])


def fit(source: Any, *, francis: bool = False, optimiser: Any = None, seed: int = 0) -> Fit:
    """Fit a stock by penalized maximum likelihood.

    Args:
        source: a model file, an ASAP 3 file, a Lowestoft folder, an example's name, or what `load` returns.
        francis: reweight the compositions by Francis's (2011) method until their sample sizes settle.
        optimiser: an optax optimiser to use in place of BFGS. It works in whitened coordinates.
        seed: seeds the extra starts that are tried when the first two disagree.

    Returns:
        The fit, converged or not: see `Fit.converged` and `Fit.checks`.

    Example:
        >>> assess.fit("cisco", francis=True).timeseries  # doctest: +SKIP
    """
    fresh_start()
    return _fit(load(source), francis, optimiser, seed)


def _fit(model: Model, reweight: bool, optimiser: Any, seed: int) -> Fit:
    structure, inputs = model.structure, model.inputs
    if not model.free:
        raise InputError(f"{model.spec.name}: every parameter is fixed, so there is nothing to fit. Free one.")
    if not (inputs.observed.weight.any() or any(size.any() for size in inputs.observed.sizes)):
        raise InputError(
            f"{model.spec.name}: no series has data, so there is nothing to fit. Give a series its `data`."
        )
    if reweight and not model.compositions:
        raise InputError(f"{model.spec.name}: there are no compositions to reweight. Leave out --francis.")

    def run(start: Start) -> Any:
        return (compiled_reweighted if reweight else compiled_solve)(structure, optimiser, inputs, start)

    def solve(start: Start) -> Solution:
        return run(start).solution if reweight else run(start)

    x = inputs.declared.start
    with progress(f"Fitting {model.spec.name}"), one_blas_thread():
        # The last two calls only compile, on another core, what the result will need.
        jobs = [
            lambda: solve(start_at(x, STAGED)),
            lambda: (curvature(structure, inputs, x), describe(structure, inputs, x)),
        ]
        solutions: list = [on_all_cores(lambda job: job(), jobs)[0], solve(start_at(x, UNSTAGED))]
        if abs(solutions[0].objective - solutions[1].objective) > SAME_OPTIMUM or best_of(solutions).status:
            rng, centre = np.random.default_rng(seed), best_of(solutions).x
            solutions += on_all_cores(solve, [start_at(jittered(model, centre, rng)) for _ in range(EXTRA_STARTS)])
        solution, history, found = best_of(solutions), None, [_optima_check(solutions)]
        if reweight:
            end = run(start_at(solution.x, UNSTAGED, rounds=francis.MOST_ROUNDS))
            solution, history = end.solution, end.history[~np.isnan(end.history[:, 0])]
            found.append(checks.reweighting_check(model, history, bool(end.settled)))
            model = build(francis.reweighted_spec(model, end.multipliers))
        return _result(model, solution, found, history, seed)


def _optima_check(solutions: list[Solution]) -> checks.Check:
    best = best_of(solutions).objective
    others = [
        s.objective - best for s in solutions if s.status == Status.CONVERGED and s.objective > best + SAME_OPTIMUM
    ]
    if not others:
        return checks.Check("other optima", "ok", f"None of {len(solutions)} starts found another optimum.")
    detail = (
        f"{len(others)} of {len(solutions)} starts ended at a worse optimum, the nearest by {min(others):.3g}. "
        "The best is reported."
    )
    return checks.Check("other optima", "warning", detail, (), "Run `yearclass diagnose --jitter 50` to look further.")


def _result(model: Model, solution: Solution, extra: list[checks.Check], history: Any, seed: int) -> Fit:
    x = solution.x
    spread = uncertainty(model.inputs, x, curvature(model.structure, model.inputs, x))
    state = describe(model.structure, model.inputs, x)
    points = {name: float(value) for name, value in state["reference_points"].values.items()}
    plausible = plausibility(model, x, state["stock"], points["SSB0"])
    data = labelled(model, state).merge(_parameters(model, solution, spread), combine_attrs="override")
    found = checks.fit_checks(model, solution, spread, state["smallest_growth_sd"], plausible) + extra
    found += [*stiff_penalties(model, state["terms"]), *shrunken_sds(model), *misfit_checks(model, data)]
    for name, error in spread.errors.items():
        data[f"{name}_se"] = "year", error if spread.sound and plausible.outcome != "failed" else error * np.nan
    if plausible.outcome == "failed":
        data["se"] = data["se"] * np.nan
    names = [series.name for series in model.compositions]
    if history is not None:
        data["francis_history"] = xr.DataArray(history, coords={"round": np.arange(len(history)), "composition": names})
    summary = {
        "converged": all(check.outcome != "failed" for check in found),
        "objective": float(solution.objective),
        "max_gradient": float(np.abs(solution.gradient).max()),
        "parameters": len(x),
        **account(model, points, state["reference_points"], float(state["stock"].beta)),
        "components": components(model, state["terms"]),
        "francis_multipliers": dict(zip(names, state["francis"].tolist())),
        "checks": [check._asdict() for check in found],
    }
    return Fit(stamp(data, "fit", model.spec, summary, seed), model)


def _parameters(model: Model, solution: Solution, spread: Uncertainty) -> xr.Dataset:
    estimate, sd = model.natural(solution.x), np.sqrt(np.diag(spread.covariance))
    state = np.where(spread.on_bound, "on bound", "estimated").astype(object)
    state[[i for direction in spread.undetermined for i in direction] + spread.downhill] = "undetermined"
    columns = {
        "estimate": estimate,
        "se": np.where(state == "estimated", sd * np.where(model.structure.logged, estimate, 1.0), np.nan),
        "state": state.astype(str),
        **{key: [getattr(entry, key) for entry in model.free] for key in ("start", "lower", "upper")},
        "scale": np.where(model.structure.logged, "log", "linear"),
        "gradient": solution.gradient,
        "x": solution.x,
    }
    data = xr.Dataset({k: ("parameter", v) for k, v in columns.items()}, {"parameter": model.names})
    return data.assign(covariance=(("parameter", "other_parameter"), spread.covariance))
