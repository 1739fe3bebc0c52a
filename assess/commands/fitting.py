"""A penalized maximum likelihood fit of one stock, from several starts, with its checks."""

import numpy as np
import xarray as xr

from assess.advice.wording import account
from assess.arrays import Floats
from assess.commands.loading import ModelSource, load
from assess.commands.results import Fit
from assess.errors import InputError
from assess.formats.models import model_of
from assess.formats.saved import stamp
from assess.inference import checks, francis
from assess.inference.describe import components, describe
from assess.inference.optimiser import Solution
from assess.inference.plausibility import plausibility, shrunken_sds, stiff_penalties
from assess.inference.search import EXTRA_STARTS, SAME_OPTIMUM, best_of, jittered, optima_check
from assess.inference.solve import STAGED, UNSTAGED, Optimiser, Start, compiled_reweighted, compiled_solve, start_at
from assess.inference.uncertainty import curvature, uncertainty
from assess.model.model import Model
from assess.programs import fresh_start
from assess.progress import progress
from assess.results.labelled import labelled, labelled_parameters
from assess.results.misfit import misfit_checks
from assess.runtime import on_all_cores, one_blas_thread


def fit(source: ModelSource, *, francis: bool = False, optimiser: Optimiser = None, seed: int = 0) -> Fit:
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


def _fit(model: Model, reweight: bool, optimiser: Optimiser, seed: int) -> Fit:
    parts = model.parts
    if not model.free:
        raise InputError(f"{model.spec.name}: every parameter is fixed, so there is nothing to fit. Free one.")
    if not (parts.observed.weight.any() or any(size.any() for size in parts.observed.sizes)):
        raise InputError(
            f"{model.spec.name}: no series has data, so there is nothing to fit. Give a series its `data`."
        )
    if reweight and not model.compositions:
        raise InputError(f"{model.spec.name}: there are no compositions to reweight. Leave out --francis.")

    def solve(start: Start) -> Solution:
        return (
            compiled_reweighted(optimiser, parts, start).solution
            if reweight
            else compiled_solve(optimiser, parts, start)
        )

    def first(job: int) -> list[Solution]:
        """The second job only compiles, on another core, what the result will need."""
        if job:
            curvature(parts, x), describe(parts, x)
        return [] if job else [solve(start_at(x, STAGED))]

    x = parts.declared.start
    with progress(f"Fitting {model.spec.name}"), one_blas_thread():
        solutions = [*on_all_cores(first, range(2))[0], solve(start_at(x, UNSTAGED))]
        if abs(float(solutions[0].objective - solutions[1].objective)) > SAME_OPTIMUM or best_of(solutions).status:
            rng, centre = np.random.default_rng(seed), best_of(solutions).x
            solutions += on_all_cores(solve, [start_at(jittered(model, centre, rng)) for _ in range(EXTRA_STARTS)])
        solution, history, found = best_of(solutions), None, [optima_check(solutions)]
        if reweight:
            end = compiled_reweighted(optimiser, parts, start_at(solution.x, UNSTAGED, rounds=francis.MOST_ROUNDS))
            solution, history = end.solution, np.asarray(end.history)[~np.isnan(end.history[:, 0])]
            found.append(checks.reweighting_check(model, history, bool(end.settled)))
            model = model_of(francis.reweighted_spec(model, np.asarray(end.multipliers)))
        return _result(model, solution, found, history, seed)


def _result(model: Model, solution: Solution, extra: list[checks.Check], history: Floats | None, seed: int) -> Fit:
    x = solution.x
    spread = uncertainty(model.parts, x, curvature(model.parts, x))
    state = describe(model.parts, x)
    points = {name: float(value) for name, value in state.reference_points.values.items()}
    plausible = plausibility(model, x, state.stock, points["SSB0"])
    data = labelled(model, state).merge(labelled_parameters(model, solution, spread), combine_attrs="override")
    found = checks.fit_checks(model, solution, spread, float(state.smallest_growth_sd), plausible) + extra
    found += [*stiff_penalties(model, state.terms), *shrunken_sds(model), *misfit_checks(model, data)]
    for name, error in spread.errors._asdict().items():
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
        **account(model, points, state.reference_points, float(state.stock.curve.beta)),
        "components": components(model, state.terms),
        "francis_multipliers": dict(zip(names, state.francis.tolist())),
        "checks": [check._asdict() for check in found],
    }
    return Fit(stamp(data, "fit", model.spec, summary, seed), model)
