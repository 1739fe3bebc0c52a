"""A maximum likelihood fit of one stock, from several starts, with its checks."""

import numpy as np
import xarray as xr

from assess.advice.reference_points.wording import account
from assess.backend.arrays import Floats
from assess.backend.programs import fresh_start
from assess.backend.runtime import meanwhile, on_all_cores, one_blas_thread
from assess.commands.beside_ss3 import translation_checks
from assess.commands.loading import ModelSource, load, with_laplace
from assess.commands.results import Fit
from assess.errors import InputError
from assess.formats.model_file.changes import Changes
from assess.formats.model_file.models import model_of, own_components
from assess.formats.storage.saved import stamp
from assess.inference.checks import convergence as checks
from assess.inference.checks.plausibility import (
    movement_checks,
    plausibility,
    population_checks,
    shrunken_sds,
    stiff_penalties,
    tag_checks,
    untaken_catches,
)
from assess.inference.checks.process_residuals import linearised, one_step_ahead, process_residuals
from assess.inference.compiled_model import model_program
from assess.inference.describe import components, describe
from assess.inference.optimise import francis
from assess.inference.optimise.optimiser import Optimiser, Solution, Status
from assess.inference.optimise.reweighting import reweighted
from assess.inference.optimise.search import (
    EXTRA_STARTS,
    SAME_OPTIMUM,
    best_of,
    jittered,
    optima_check,
    reported,
    rounds_for_another,
    with_curves_restarted,
    with_flat_curves_lowered,
    with_later_stages_restarted,
)
from assess.inference.optimise.solve import UNSTAGED, Start, compiled_solve, runs_from_host, start_at
from assess.inference.uncertainty.point_errors import point_errors
from assess.inference.uncertainty.standard_errors import curvature, prepare_curvature, uncertainty
from assess.limits import check_whole
from assess.model.model import Model
from assess.model.spec.plain_values import takes_arrays
from assess.progress import progress
from assess.results.labelled import add_random_residuals, labelled, labelled_parameters
from assess.results.misfit import misfit_checks
from assess.results.status import add_point_errors
from assess.results.stock_tables import fixed_parameters

_EXPECTED = (
    "The Laplace approximation found no minimum with the random effects' Hessian, so it uses their Fisher information. "
    'Compare its objective and AIC only with fits that have laplace_curvature = "expected" too.'
)


@takes_arrays(tables=("source", "optimiser"))
def fit(
    source: ModelSource,
    *,
    francis: bool = False,
    laplace: bool = False,
    optimiser: Optimiser = None,
    changes: Changes | None = None,
    seed: int = 0,
) -> Fit:
    """Fit a stock by penalized maximum likelihood, or by marginal likelihood if it has random effects.

    Args:
        source: a model file, an ASAP 3 file, SAM's model.cfg, SS3's starter.ss, a Lowestoft folder,
            an example's name, or what `load` returns.
        francis: reweight the compositions by Francis's (2011) method until their sample sizes settle.
        laplace: integrate out all deviations and yearly F, by the Laplace approximation.
        optimiser: an optax optimiser to use in place of BFGS. It works in whitened coordinates.
        changes: keys of the model to change first, as in `load`.
        seed: seeds the extra starts that are tried when the first two disagree.

    Returns:
        The fit, converged or not: see `Fit.converged` and `Fit.checks`.

    Example:
        >>> assess.fit("cisco", francis=True).timeseries  # doctest: +SKIP
    """
    check_whole("seed", seed)
    fresh_start()
    return _fit(with_laplace(load(source, changes), laplace), francis, optimiser, seed, source)


def require_fittable(model: Model, reweight: bool, optimiser: Optimiser) -> None:
    """Refuse a model with no data or nothing to estimate, or with which these options cannot be used."""
    name, observed = model.spec.name, model.parts.observed
    if not model.parts.parameters.layout.fixed_effects.size:
        raise InputError(f"{name}: every parameter is fixed, so there is nothing to fit. Free one.")
    if model.has_random_effects and optimiser is not None:
        raise InputError(f"{name}: a model with random effects is fitted by BFGS alone. Leave out `optimiser`.")
    if not (observed.weight.any() or any(size.any() for size in observed.sizes)):
        raise InputError(f"{name}: no series has data, so there is nothing to fit. Give a series its `data`.")
    if reweight and not model.compositions:
        raise InputError(f"{name}: there are no compositions to reweight. Leave out --francis.")


def _search(model: Model, optimiser: Optimiser, seed: int) -> tuple[Model, list[Solution]]:
    """Fit from several starts, and return the model that was fitted and all the solutions.

    If the Laplace approximation finds no minimum and the model leaves its curvature open, the search is repeated with
    the expected curvature. That model is returned if it converges.
    """
    parts, x, rng = model.parts, model.parts.declared.start, np.random.default_rng(seed)
    solutions: list[Solution] = []

    def solve(start: Start) -> Solution:
        return compiled_solve(optimiser, parts, start, max_rounds=rounds_for_another(model, solutions))

    def prepare_result() -> None:
        describe(parts, x)
        prepare_curvature(parts, x)
        if model.has_random_effects:
            linearised(parts, x)

    # A marginal is found from the same place whatever the stage, so its second start is elsewhere.
    starts = [start_at(x), start_at(jittered(model, x, rng)) if model.has_random_effects else start_at(x, UNSTAGED)]
    from_host = runs_from_host(optimiser, parts)
    at_once = 2 if from_host else 1  # two traced fits would double the memory
    if from_host:
        model_program(parts)  # it takes the longest to compile, so it is traced first
    with meanwhile(prepare_result):
        solutions = on_all_cores(solve, starts[:at_once])
        prepare_curvature(parts, x)  # on whichever core is free first
        xr.Dataset(coords={"year": [0]})  # xarray's first array imports Dask, which takes a second that is now spare
    may_change = model.has_random_effects and model.spec.laplace_curvature is None
    if not (may_change and solutions[0].status == Status.SINGULAR):
        solutions += map(solve, starts[at_once:])
        for restart in (with_curves_restarted, with_flat_curves_lowered):
            if (again := restart(model, best_of(model, solutions).x)) is not None:
                solutions.append(solve(start_at(again, UNSTAGED)))
        best = best_of(model, solutions)
        agree = abs(float(solutions[0].objective) - float(solutions[1].objective)) <= SAME_OPTIMUM  # false for a NaN
        if best.status or not agree:
            restaged = (with_later_stages_restarted(model, solution.x) for solution in solutions[:2])
            solutions += on_all_cores(solve, [start_at(again) for again in restaged if again is not None])
            best = best_of(model, solutions)
            solutions += on_all_cores(solve, [start_at(jittered(model, best.x, rng)) for _ in range(EXTRA_STARTS)])
    if may_change and best_of(model, solutions).status:
        spec = model.spec.replace(laplace_curvature="expected", notes=[*model.spec.notes, _EXPECTED])
        other, retried = _search(model_of(spec), optimiser, seed)
        return (model, solutions) if best_of(other, retried).status else (other, retried)
    return model, solutions


def _fit(model: Model, reweight: bool, optimiser: Optimiser, seed: int, source: object = None) -> Fit:
    """Fit a loaded model from several starts, apply Francis reweighting if asked, and return the checked result.

    If its `source` is an SS3 model with SS3's results beside it, the translation is checked against those.
    """
    require_fittable(model, reweight, optimiser)
    with progress(f"Fitting {model.spec.name}"), one_blas_thread():
        translation = translation_checks(source)
        if not model.spec.estimate:
            return _at_starts(model, reweight, translation, seed)
        model, solutions = _search(model, optimiser, seed)
        solution, history, search_checks = reported(model, solutions), None, [optima_check(model, solutions)]
        search_checks += translation
        if reweight:
            solution, history, settled = reweighted(optimiser, model.parts, solution.x)
            search_checks.append(checks.reweighting_check(model, history, settled))
            model = model_of(francis.reweighted_spec(model, history[-1]))
        return _result(model, solution, search_checks, history, seed)


def _at_starts(model: Model, reweight: bool, extra: list[checks.Check], seed: int) -> Fit:
    """Return the model at its starting values, for `estimate = false`, as a fit that is marked as not converged."""
    if reweight or model.has_random_effects:
        raise InputError(f"{model.spec.name}: `estimate = false` leaves no fit to reweight or integrate. Remove one.")
    x, zero = model.parts.declared.start, np.zeros((), int)
    value = sum(term.sum() for term in describe(model.parts, x).terms.values()) + model.parts.objective_offset
    unmoved = Solution(
        x=x,
        objective=np.asarray(value),
        gradient=x * np.nan,
        whitened_gradient=np.array(np.nan),
        status=zero + Status.NOT_ESTIMATED,
        evaluations=zero,
        rounds=zero,
    )
    return _result(model, unmoved, extra, None, seed)


def _result(model: Model, solution: Solution, extra: list[checks.Check], history: Floats | None, seed: int) -> Fit:
    """Turn a solution into a `Fit`, with its standard errors, reference points, residuals and checks.

    `extra` holds the checks made during the search, and `history` any Francis multipliers by round.
    """
    x, objective, random = solution.x, float(solution.objective), model.parts.parameters.layout.random
    shape, state = curvature(model.parts, x), describe(model.parts, x)
    spread = uncertainty(model.parts, x, shape)
    points = {name: float(value) for name, value in state.reference_points.values.items()}
    plausible = plausibility(model, x, state.stock, points["SSB0"])
    data = labelled(model, state).merge(labelled_parameters(model, solution, spread), combine_attrs="override")
    if shape.integrated is not None and spread.sound and np.isfinite(solution.objective):
        terms = linearised(model.parts, x)
        ahead = one_step_ahead(model.parts, terms, np.asarray(state.sd))
        add_random_residuals(data, ahead, process_residuals(model, terms, shape.integrated.covariance, seed))
    all_checks = checks.fit_checks(model, solution, spread, float(state.smallest_growth_sd), plausible) + extra
    all_checks += [
        *stiff_penalties(model, state.terms),
        *tag_checks(model, state.tags),
        *movement_checks(model, data["se"].values),
        *population_checks(model, state.reference_points.population_ssb),
        *untaken_catches(model, state.predicted.totals),
        *shrunken_sds(model),
        *misfit_checks(model, data),
        *checks.input_warnings(model),
    ]
    for name, error in spread.errors._asdict().items():
        data[f"{name}_se"] = "year", error if spread.sound and plausible.outcome != "failed" else error * np.nan
    if plausible.outcome == "failed":
        data["se"] = data["se"] * np.nan
    elif spread.sound:
        add_point_errors(data, list(points), point_errors(model.parts, x, spread.covariance, shape))
    places = {series.whole: place for place, series in enumerate(model.compositions)}
    if history is not None:
        coords = {"round": np.arange(len(history)), "composition": list(places)}
        data["francis_history"] = xr.DataArray(history[:, list(places.values())], coords=coords)
    summary = {
        "converged": all(check.outcome != "failed" for check in all_checks),
        "objective": objective,
        "max_gradient": float(np.abs(solution.gradient).max()),
        "parameters": len(x) - len(random),
        **({"random_effects": len(random), "aic": 2 * (objective + len(x) - len(random))} if random else {}),
        **account(model, points, state.reference_points, float(np.max(state.stock.curve.beta))),
        "components": components(model, state.terms, objective),
        **own_components(model, state.terms),
        "fixed_parameters": fixed_parameters(model),
        "francis_multipliers": {name: float(state.francis[place]) for name, place in places.items()},
        "checks": [check._asdict() for check in all_checks],
    }
    return Fit(stamp(data, "fit", model.spec, summary, seed), model)._with_status()


def fit_of(source: ModelSource, model: Model, francis: bool, seed: int) -> Fit:
    """Return `source` itself if it is a fit of `model` and no reweighting is asked for, or else a new fit."""
    if isinstance(source, Fit) and source.model is model and not francis:
        return source
    return _fit(model, francis, None, seed)
