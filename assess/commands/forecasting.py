"""From a fit or a posterior to catch advice."""

from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np

from assess.advice.forecast import futures
from assess.advice.forecast.projection import ForecastForm, Origin, Paths, draw_stocks, project
from assess.advice.forecast.recruitment import (
    CurveAndErrors,
    FutureRecruitment,
    is_bias_corrected,
    past_errors,
    unestimated_years,
)
from assess.advice.forecast.targets import Aim
from assess.advice.reference_points import present, wording
from assess.advice.rules.checks import check_rule
from assess.advice.rules.harvest_control import HarvestControl
from assess.advice.rules.keys import ON_DATA, RuleKeys
from assess.backend.programs import fresh_start
from assess.commands.fitting import fit_of
from assess.commands.loading import ModelSource, load, open_result, require_same_stock
from assess.commands.results import Fit, Forecast, Posterior
from assess.commands.schedule import KINDS, PRESENT, RULE, ForecastTarget, Given, Schedule
from assess.errors import InputError, require_choice
from assess.formats.inputs import is_result
from assess.formats.model_file.changes import Changes
from assess.formats.model_file.functions import as_function
from assess.formats.model_file.models import model_of
from assess.inference.describe import Description, describe
from assess.limits import check_limit, check_whole
from assess.model.model import Model
from assess.model.periods import period_of
from assess.model.reporting import ReferencePointKeys
from assess.model.spec.document import Keys, validate
from assess.processes.recruitment import Mean
from assess.progress import Work, progress
from assess.results import forecast_tables

MOST_ADJUSTMENTS = 40


def forecast(
    source: ModelSource,
    *,
    years: int = 3,
    f: Given = None,
    catch: Given = None,
    catch_numbers: Given = None,
    ssb: Given = None,
    rule: str | Keys | Callable[..., object] | None = None,
    options: Sequence[str] = (),
    advice_year: int | None = None,
    limit: float | None = None,
    recruitment_years: tuple[int, int] | None = None,
    biology_years: int | tuple[int, int] | None = None,
    selectivity_years: int | tuple[int, int] | None = None,
    deterministic: bool = False,
    draws: int = 1000,
    targets: str | None = None,
    changes: Changes | None = None,
    seed: int = 0,
) -> Forecast:
    """Project a stock beyond its last estimated year, and table the catch options of one year.

    A year with no target has the present F, which is the last estimated year's. A target is one value for all years,
    or a dictionary by year, by fleet or by (fleet, year), in which the key None serves the remaining years.

    Args:
        source: a fit or a posterior, or anything that `fit` takes.
        years: how many years after the last estimated one.
        f: F on the reported scale; or `"present"` or a reference point, as in `"F40"` or `"0.75*Fmsy"`.
        catch: the directed fleets' landings in weight, even if the stock's catch data are in numbers.
        catch_numbers: the directed fleets' landings in numbers of fish, in the model's unit of numbers.
        ssb: the SSB to leave in the following year.
        rule: a harvest rule for the remaining years, with the keys that it has in a study.
        options: more rows for the table of catch options, such as `"f=0.3"`, `"catch=5000"` or `"ssb=20000"`.
        advice_year: the year of that table. The default is the second after the last catch.
        limit: the SSB whose risk is given. The default is that below which the fit calls the stock overfished.
        recruitment_years: resample recruits from these years, or take their mean if deterministic.
        biology_years, selectivity_years: the years to average, in place of those of the reference points.
        deterministic: one projection of the estimates, with mean recruitment and no errors.
        draws: otherwise, how many draws of the parameters and of the process errors.
        targets: met in `each` draw; or by their `median`, which is the default where F at age wanders.
        changes: keys of the model to change first, as in `load`. A fit is then refitted.
        seed: with the same seed, the draws are the replicates of a closed loop.

    Example:
        >>> assess.forecast("starter", catch={2026: 900}, f="F40").catch_options  # doctest: +SKIP
    """
    check_whole("seed", seed)
    fresh_start()
    _check_sizes(years, draws, limit, targets)
    source = open_result(source) if is_result(source) else source
    if isinstance(source, Posterior) and changes:
        raise InputError(
            "--set: a posterior is of its own model. Sample again with the change, and forecast from that."
        )
    stock = source if isinstance(source, Posterior) else fit_of(source, load(source, changes), False, seed)
    require_same_stock(stock)
    model = _with_years(stock.model, biology_years=biology_years, selectivity_years=selectivity_years)
    rows = stock._estimates.reshape(-1, len(model.free))
    centre = describe(model.parts, np.median(rows, axis=0) if deterministic else rows.mean(axis=0))
    schedule = Schedule(model, years, centre.reference_points, stock._fmsy_is_fmax)
    rule_keys = _rule_keys(rule, schedule)
    control = (
        None if rule_keys is None else jax.tree.map(np.asarray, HarvestControl.declare(rule_keys, "baseline", 1.0))
    )
    for kind, given in {"f": f, "catch": catch, "catch_numbers": catch_numbers, "ssb": ssb}.items():
        schedule.add(kind, given)
    if control is not None:
        schedule.place(None, None, RULE)
    schedule.check()
    advice_year, choices = _advice_year(schedule, advice_year), _options(schedule, options, centre)
    on_median = not deterministic and (targets == "median" if targets else bool(model.parts.fleets.at_age))
    horizon, unestimated = max(years, advice_year + 1 - schedule.years[0]), unestimated_years(model.parts)
    form = ForecastForm(
        years=int(horizon),
        draws=1 if deterministic else draws,
        deterministic=deterministic,
        on_median=on_median,
        unestimated_years=unestimated,
    )
    check_limit("stored posterior values", 50 * form.draws * (horizon + model.axes.n_classes**2), "--draws")
    origin = _origin(stock, model, centre, form, recruitment_years, seed)
    as_tac = _options_run_again(choices, form)
    with progress(f"Forecasting {model.spec.name}", 1 + len(choices) + len(as_tac)) as advance:
        drawn = jax.device_put(draw_stocks(form, control is not None, model.parts, origin, np.int64(seed)))
        advance.time_afresh()

        def run(option: tuple[int, ForecastTarget | None] | None) -> Paths:
            paths = project(form, model.parts, drawn, schedule.targets(form.years, option), control)
            advance(1)
            return paths

        path = _run_schedule(run, schedule, advance)
        option_paths = _run_options(run, choices, as_tac, advice_year, int(advice_year - schedule.years[0]))
    limit = limit or _limit(stock, model, centre)
    texts = [schedule.text(year) for year in schedule.years.tolist()]
    tables = forecast_tables.tables(model, schedule.years, texts, path, option_paths, advice_year, limit, deterministic)
    summary = {
        **{key: stock.summary[key] for key in ("name", "simulated")},
        "years": years,
        "advice_year": advice_year,
        "limit": limit,
        "draws": form.draws,
        "deterministic": deterministic,
        "targets": "median" if on_median else "each",
        "reference_points": {name: float(value) for name, value in centre.reference_points.values.items()},
        "units": forecast_tables.units_of(model),
        "assumptions": _assumptions(model, form, recruitment_years, isinstance(stock, Posterior)),
        "notes": [*model.spec.notes, *wording.closure_note(model, np.asarray(centre.reference_points.fishery_years))],
    }
    in_weight = schedule.fleets_with_a_catch_in_weight()
    option_has_catch = any(target and target.aim == Aim.CATCH for target in choices.values())
    if option_has_catch or (rule_keys and rule_keys.states_a_catch):
        in_weight += [name for name, fleet in model.spec.fleets.items() if fleet.directed]
    unit_checks = forecast_tables.unit_checks(model, in_weight)
    return Forecast(
        stock, tables, forecast_tables.with_checks(summary, stock, tables, drawn.undrawn, unit_checks, seed)
    )


def _check_sizes(years: int, draws: int, limit: float | None, targets: str | None) -> None:
    """Refuse a number of years or draws, an SSB limit or a choice of `targets` that a forecast cannot use."""
    if years < 1 or draws < 1 or years % 1 or draws % 1 or not (limit is None or 0 < limit < np.inf):
        raise InputError("--years and --draws must be whole numbers from 1, and --limit must be a positive SSB.")
    check_limit("projection years", years, "--years")
    require_choice(targets or "each", ("each", "median"), "--targets")


def _with_years(model: Model, **chosen: int | tuple[int, int] | None) -> Model:
    """Return the model with other years of biology or selectivity standing for the present, and the same parameters."""
    if not (given := {name: value for name, value in chosen.items() if value is not None}):
        return model
    keys = validate(ReferencePointKeys, dict(model.spec.reference_points) | given, "the forecast")
    return model_of(model.spec.replace(reference_points=keys))


def _rule_keys(rule: str | Keys | Callable[..., object] | None, schedule: Schedule) -> RuleKeys | None:
    """Return the checked keys of any harvest control rule. The stock must have the reference points that it uses."""
    if rule is None:
        return None
    keys = validate(RuleKeys, rule, "rule")
    keys = keys.replace(form=as_function(keys.form, Path()))
    check_rule(keys)
    if keys.form in ON_DATA or keys.limits_index or keys.remember:
        raise InputError("rule: a forecast collects no data, and keeps no memory. Run this rule in a study.")
    if keys.f_unit in ("Fmsy", *schedule.points):
        schedule.require_point(keys.f_unit, "rule.f_unit")
    if keys.catch_unit or keys.thresholds == "msy":
        schedule.require_point("Fmsy", "rule.catch_unit" if keys.catch_unit else "rule.thresholds")
    return keys


def _advice_year(schedule: Schedule, given: int | None) -> int:
    """Return the year of the catch options: that `given`, or the second after the last catch if it is forecast."""
    first, last = schedule.years[[1, -1]].tolist()
    if given is not None and not first <= given <= last:
        raise InputError(f"--advice-year {given}: give a year from {first} to {last}, or raise --years.")
    return given or (first if schedule.model.spec.survey_only_years else min(first + 1, last))


def _options(schedule: Schedule, options: Sequence[str], centre: Description) -> dict[str, ForecastTarget | None]:
    """Return the target of each row of the catch options, by its label. None stands for the forecast's own.

    The rows are no fishing, the present F, each reference point of the central estimates, and the user's `options`.
    """
    points = centre.reference_points
    names = [name for name in schedule.points if np.isfinite(points.values[name])]
    targets = [PRESENT, *(schedule.target("f", name) for name in sorted(names, key=lambda n: float(points.values[n])))]
    for option in [options] if isinstance(options, str) else options:
        kind, _, amount = (part.strip() for part in option.partition("="))
        require_choice(kind.lower(), KINDS, f"--option {option}: write it as f=0.3 or catch=5000, and")
        targets.append(schedule.target(kind.lower(), amount))
    return {
        "as forecast": None,
        "no fishing": ForecastTarget(Aim.PRESENT, 0.0, ""),
        **{target.text: target for target in targets},
    }


def _limit(stock: Fit | Posterior, model: Model, centre: Description) -> float | None:
    """Return the overfished SSB, on the same years' biology and selectivity as the forecast's reference points."""
    keys, status = model.spec.reference_points, stock._status
    if status is None or keys.limit:
        return keys.limit
    overfished_ssb = keys.overfished * float(centre.reference_points.values[status.points[0]])
    return status.limit if model is stock.model else overfished_ssb if np.isfinite(overfished_ssb) else None


def _run_schedule(run: Callable[[None], Paths], schedule: Schedule, work: Work) -> Paths:
    """Project the schedule, adjusting any target for SSB until the next year's own fishing leaves that SSB.

    This is needed because a year is solved as if its F went on.
    """
    path = run(None)
    for _ in range(MOST_ADJUSTMENTS):
        if not schedule.adjust_ssb(np.median(path.ssb, axis=1), np.mean(path.missed, axis=1) < 0.5):
            break
        work.extend(1)
        path = run(None)
    return path


def _options_run_again(choices: dict[str, ForecastTarget | None], form: ForecastForm) -> list[str]:
    """Name the catch options in which each draw meets an F or an SSB, and so takes a catch of its own."""
    if form.draws == 1 or form.on_median:
        return []
    catches = (Aim.CATCH, Aim.CATCH_NUMBERS)
    return [name for name, target in choices.items() if target is not None and target.aim not in catches]


def _run_options(
    run: Callable[[tuple[int, ForecastTarget | None]], Paths],
    choices: dict[str, ForecastTarget | None],
    as_tac: list[str],
    year: int,
    t: int,
) -> dict[str, Paths]:
    """Project each catch option for the advice `year`, which is at position `t`.

    Advice is a TAC, so each option named in `as_tac` is run again to take its median catch, if most draws met it.
    """
    paths = {name: run((year, target)) for name, target in choices.items()}
    for name in as_tac:
        if np.mean(paths[name].missed[t]) < 0.5:
            paths[name] = run((year, ForecastTarget(Aim.CATCH, float(np.median(paths[name].catch[t])), name)))
    return paths


def _origin(
    stock: Fit | Posterior,
    model: Model,
    centre: Description,
    form: ForecastForm,
    chosen: tuple[int, int] | None,
    seed: int,
) -> Origin:
    """Gather what the draws are made from: the estimates and their covariance, or a posterior's draws."""
    rows, recruitment = stock._estimates.reshape(-1, len(model.free)), _future_recruitment(model, centre, chosen)
    if form.deterministic:
        return Origin(np.median(rows, axis=0)[None], None, recruitment)
    root = futures.covariance_root(np.nan_to_num(stock._covariance)) if isinstance(stock, Fit) else None
    return Origin(futures.in_seed_order(rows, seed), root, recruitment)


def _future_recruitment(model: Model, centre: Description, chosen: tuple[int, int] | None) -> FutureRecruitment:
    """Let recruitment vary about the stock's own curve as it has in the past, or resample it from `chosen` years."""
    parts, recentred = model.parts, model.parts.reporting.recruitment_basis == "period"
    used = np.asarray(present.recruitment_years(parts))
    errors = past_errors(isinstance(centre.stock.curve, Mean), centre.stock, used)
    if chosen is not None:
        if np.shape(chosen) != (2,):
            raise InputError("recruitment_years: give the first and the last year, as in (2006, 2015).")
        period = period_of((chosen[0], chosen[1]), model.axes.years, "--recruitment-years")
        used = np.asarray(parts.timeline.within(period) * parts.year_classes.estimated(parts.timeline.active))
        if not used.any():
            raise InputError("--recruitment-years: no recruitment is estimated in these years. Widen them.")
    recruitment = FutureRecruitment(
        curve=parts.stock_recruit.form,
        given=CurveAndErrors(sd=errors.sd, autocorrelation=errors.autocorrelation),
        mean_years=used,
        bias_correction=float(is_bias_corrected(parts, recentred)),
        recentred=float(recentred),
        resampled=chosen is not None,
    )
    return jax.tree.map(np.asarray, recruitment)


def _assumptions(model: Model, form: ForecastForm, chosen: tuple[int, int] | None, sampled: bool) -> list[str]:
    """Return the sentences that state a forecast's recruitment, biology, selectivity, catch and uncertainty."""
    keys, curve = model.spec.reference_points, model.spec.recruitment.curve
    if chosen:
        recruits = f"{'are the mean of' if form.deterministic else 'are resampled from'} {wording.years_text(chosen)}"
    else:
        centre = (
            "the history's mean, and fall in proportion to SSB below the lowest seen" if curve is Mean else "the curve"
        )
        recruits = f"{'follow' if form.deterministic else 'vary as in the past about'} {centre}"
    lines = [
        f"Recruits {recruits}.",
        f"Biology is that of {wording.years_text(keys.biology_years)}, and selectivity that of "
        f"{wording.years_text(keys.selectivity_years)}. The present F is that of {model.axes.years[-1]}.",
        f"Catch is the weight that the directed fleets land, in {forecast_tables.units_of(model)['catch']}.",
    ]
    if not all(model.structure.directed):
        lines[-1] += " The others keep their F."
    if form.deterministic:
        return [*lines, "There is no uncertainty: this is one projection of the estimates."]
    source = "the posterior" if sampled else "the fit's normal approximation"
    met = "by the median draw, so F and catch vary about them" if form.on_median else "in every draw"
    return [*lines, f"{form.draws:,} draws hold {source} and the process errors. Targets are met {met}."]
