"""A scenario's recruitment keys, checked against its stock, with the defaults that the stock's history gives."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.advice.forecast.recruitment import Booms, CurveAndErrors, FutureRecruitment, is_bias_corrected, past_errors
from assess.backend.arrays import Floats
from assess.errors import InputError
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.model.model import Model
from assess.model.spec.document import Correlation, Fraction, Listed, Section, Source, Years, one_of
from assess.model.state import Population
from assess.processes.recruitment import CURVES, Curve, Mean, Ricker
from assess.processes.recruitment.mixed import FORMS, Mixed
from assess.results.base import short
from mse.operating.processes.process import years_within
from mse.operating.stock_recruit import fit_curves
from mse.operating.world import WorldForm

ByPopulation = Annotated[list[NonNegativeFloat], Listed]
FEWEST_PAIRS = 5
WIDEST_LOGNORMAL = 1.5
"""A recruitment SD taken from the past gets a caution above this: the mean is then over three times the median."""


class BoomOrBustKeys(Section):
    """These keys give recruitment in booms and busts: the probability of a boom, and the recruits of a bust."""

    probability: Annotated[list[Fraction], Listed, Field(min_length=1, max_length=2)]
    threshold: PositiveFloat | None = None
    bust_median: PositiveFloat | None = None
    bust_sd: NonNegativeFloat = 0.0


class CurveFitKeys(Section):
    """These keys give stock-recruit data to fit Ricker curves to, and the prior on their standardised slope."""

    data: Source
    slope_mean: float
    slope_sd: PositiveFloat


class FutureRecruitmentKeys(Section):
    """These keys give a scenario's future recruitment: its curve, sigmaR (`sd`), autocorrelation and level."""

    form: Annotated[str, one_of(CURVES)] | None = None
    alpha: ByPopulation | None = None
    beta: ByPopulation | None = None
    set: Source = None
    fit: CurveFitKeys | None = None
    refit: bool = False
    errors: Literal["normal", "resampled"] = "normal"
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    eggs_per_weight: PositiveFloat = 1.0
    sd: NonNegativeFloat | None = None
    autocorrelation: Correlation | None = None
    bias_correction: bool = False
    mean_years: Years | None = None
    basis: Literal["mean", "median"] | None = None
    level: NonNegativeFloat = 1.0
    final_level: NonNegativeFloat | None = None
    boom_or_bust: BoomOrBustKeys | None = None


def future_recruitment(
    given: FutureRecruitmentKeys, form: WorldForm, model: Model, past: Population, folder: Path, notes: list[str]
) -> FutureRecruitment:
    """Return a scenario's future recruitment, from its keys and the stock's history.

    Add what was assumed to `notes`.
    """
    basis, parts = model.spec.reference_points.recruitment, model.parts
    curve = CURVES[given.form] if given.form else Ricker if given.fit else parts.stock_recruit.form
    period = given.mean_years or (None if isinstance(basis, str) else basis)
    used = years_within(model.axes, period, "recruitment.mean_years") * parts.year_classes.estimated(
        parts.timeline.active
    )
    if given.refit or given.errors == "resampled":
        used = used * (np.arange(len(used)) >= form.stock.lag)
        _check_own_pairs(given, curve, form, used)
    if form.has_history and used.sum() < 1 + (given.sd is None):
        key = "recruitment.mean_years" if given.mean_years else "the stock's reference_points.recruitment"
        raise InputError(f"{key}: they hold too few estimated recruitments. Widen them, or give `recruitment.sd`.")
    for key in (key for key in ("set", "fit", "boom_or_bust") if model.spec.populations and getattr(given, key)):
        raise InputError(f"recruitment.{key}: it is for one curve, and the stock has `[populations]`. Remove it.")
    count = form.populations * len(parts.recruiting)
    alpha, beta = (_by_population(name, getattr(given, name), count) for name in ("alpha", "beta"))
    reading = Reading()
    drawn = _rows(given, curve, folder, reading)
    notes += reading.report()
    rows = CurveAndErrors(**{name: column for name, column in drawn.items() if getattr(given, name) is None})
    curve = curve if rows.form is None else Mixed
    known = CurveAndErrors(rows.alpha if alpha is None else alpha, rows.beta if beta is None else beta)
    if walks := parts.year_classes.walks and curve is Mean and given.errors == "normal":
        notes.append("A random walk has no long run, so future recruitment is AR(1), with the history's spread.")
    if not given.refit and curve is not Mixed:
        _check_curve(given, curve, form, known, past, walks, notes)
    is_the_stocks = type(past.curve) is curve and known.alpha is None and not given.refit
    corrected = is_bias_corrected(parts, period is not None) and is_the_stocks
    errors = _errors_of_a_refit(given) if given.refit else _errors(given, curve, form, past, used, "sd" in drawn, notes)
    return FutureRecruitment(
        curve=curve,
        given=CurveAndErrors(alpha=alpha, beta=beta, sd=errors[0], autocorrelation=errors[1]),
        mean_years=used,
        rows=rows if drawn else None,
        booms=_booms(given.boom_or_bust, form, past) if given.boom_or_bust else None,
        eggs_per_weight=given.eggs_per_weight,
        bias_correction=float(given.bias_correction if "bias_correction" in given.model_fields_set else corrected),
        mean_basis=float((given.basis or ("mean" if corrected else basis)) != "median"),
        level=given.level,
        final_level=given.level if given.final_level is None else given.final_level,
        recentred=float(period is not None),
        refitted=given.refit,
        resampled_errors=given.errors == "resampled",
    )


def _check_own_pairs(given: FutureRecruitmentKeys, curve: type[Curve], form: WorldForm, used: Floats) -> None:
    """Refuse keys that clash with a curve, or with errors, that come from each replicate's own SSB and recruits."""
    key = "refit" if given.refit else "errors"
    clashing = {"alpha", "beta", "set", "fit", "eggs_per_weight"} | (
        {"sd", "autocorrelation"} if given.errors == "resampled" else set()
    )
    for other in sorted(clashing & given.model_fields_set):
        raise InputError(f"recruitment.{other}: `{key}` takes it from the stock's own recruits. Keep one.")
    if not form.has_history or used.sum() < FEWEST_PAIRS:
        raise InputError(f"recruitment.{key}: it needs {FEWEST_PAIRS} past recruitments or more. Widen `mean_years`.")
    if given.refit and (curve is Mean or len(fields(curve)) > 2):
        raise InputError('recruitment.refit: give the curve\'s `form`: "hockey_stick", "ricker" or "beverton_holt".')


def as_stored(recruitment: FutureRecruitment) -> dict[str, object]:
    """Return the recruitment settings as a study's results hold them."""

    def stated(record: CurveAndErrors | Booms | None) -> dict[str, object]:
        return {} if record is None else {key: value for key, value in record._asdict().items() if value is not None}

    settings = {
        key: value
        for key, value in vars(recruitment).items()
        if key not in ("curve", "given", "rows", "booms", "resampled")
    }
    return settings | stated(recruitment.given) | stated(recruitment.booms) | {"set": stated(recruitment.rows)}


def _by_population(name: str, values: list[float] | None, count: int) -> np.ndarray | None:
    """Return a key's `values` as one for each of `count` populations, or None if it is not given."""
    if values is not None and len(values) not in (1, count):
        raise InputError(f"recruitment.{name}: give one value, or one for each of the {count} populations.")
    return None if values is None else np.broadcast_to(values, count)


def _rows(given: FutureRecruitmentKeys, curve: type[Curve], folder: Path, reading: Reading) -> dict[str, np.ndarray]:
    """Return the columns from which each replicate draws its curve, if there are any."""
    if given.alpha is not None and (given.fit is not None or given.set is not None):
        raise InputError("recruitment: `alpha` is also given by `set` or `fit`. Keep one.")
    if given.fit is not None:
        if curve is not Ricker:
            raise InputError('recruitment.fit: it fits Ricker curves. Set form = "ricker".')
        sheet = read_sheet(given.fit.data, folder, reading, ["spawners"])
        return fit_curves(sheet, given.fit.slope_mean, given.fit.slope_sd, given.sd or None)
    if given.set is None:
        return {}
    sheet = read_sheet(given.set, folder, reading, ["alpha"])
    columns = {
        "alpha": sheet.require("alpha"),
        **{name: sheet.find([name]) for name in ("beta", "sd", "autocorrelation")},
    }
    forms = sheet.find(["form"])
    sheet = sheet.using([*columns.values(), forms])
    drawn = {
        name: sheet.numbers(column, complete=True, signed=name == "autocorrelation")
        for name, column in columns.items()
        if column is not None
    }
    if (column := columns["autocorrelation"]) is not None:
        sheet.refuse(np.abs(drawn["autocorrelation"]) >= 1, column, "{} is not between -1 and 1. Correct it.")
    return drawn if forms is None else drawn | {"form": _forms(given, sheet, forms, "beta" in drawn)}


def _forms(given: FutureRecruitmentKeys, sheet: Sheet, column: int, has_beta: bool) -> np.ndarray:
    """Return the position among the `FORMS` of each row's curve."""
    names, known = np.array(sheet.text(column)), [form.name for form in FORMS]
    sheet.refuse(
        ~np.isin(names, [given.form] if given.form else known),
        column,
        f"{{}} is not {given.form or ' or '.join(known)}. Correct it, or remove `recruitment.form`.",
    )
    if not has_beta or given.beta is not None:
        raise InputError("recruitment.set: with a `form` column, each row needs its own `beta`, and the keys none.")
    return np.array([known.index(name) for name in names])


def _check_curve(
    given: FutureRecruitmentKeys,
    curve: type[Curve],
    form: WorldForm,
    known: CurveAndErrors,
    past: Population,
    walks: bool,
    notes: list[str],
) -> None:
    """Refuse a curve whose coefficients neither the scenario nor the stock gives."""
    same_as_stock, complete = type(past.curve) is curve, known.alpha is not None and known.beta is not None
    if not same_as_stock and len(fields(curve)) > 2:
        raise InputError(f"recruitment.form: a {curve.name} curve takes its shape from the stock. Give the stock one.")
    if curve is not Mean and not same_as_stock and not complete:
        raise InputError(
            f"recruitment: the stock has no {curve.name} curve of its own. Give `alpha` and `beta`, a `set` or a `fit`."
        )
    if curve is Ricker and np.any(np.asarray(past.curve.beta if known.beta is None else known.beta) <= 0):
        raise InputError("recruitment.beta: a Ricker curve needs a positive value.")
    if given.eggs_per_weight != 1 and not complete:
        raise InputError("recruitment.eggs_per_weight: it sets the unit of `alpha` and `beta`. Give those too.")
    if curve is Mean and not form.has_history and not same_as_stock and not complete:
        raise InputError(
            "recruitment: a mean in place of the stock's curve needs `alpha`, and `beta` (0 for no breakpoint)."
        )
    if curve is Mean and form.has_history and known.beta is None:
        shifted = np.ptp(past.expected_recruits) > 0 and same_as_stock and not (given.mean_years or walks)
        centre = (
            "`alpha`" if known.alpha is not None else "its present R0" if shifted else "its historical geometric mean"
        )
        notes.append(
            f"The stock has no stock-recruit curve, so future recruitment varies about {centre}, "
            f"and falls in proportion to SSB below the lowest seen ({short(past.ssb.min())})."
        )


def _errors_of_a_refit(given: FutureRecruitmentKeys) -> tuple[float, float]:
    """Return sigmaR and the autocorrelation about a refitted curve. NaN leaves one to each replicate's residuals."""
    if given.sd is not None:
        return given.sd, given.autocorrelation or 0.0
    return np.nan, np.nan if given.autocorrelation is None else given.autocorrelation


def _errors(
    given: FutureRecruitmentKeys,
    curve: type[Curve],
    form: WorldForm,
    past: Population,
    used: Floats,
    drawn: bool,
    notes: list[str],
) -> tuple[Floats | float, Floats | float]:
    """Return sigmaR and the autocorrelation of future recruitment: those given, or else those of the `used` years."""
    if given.sd is not None:
        return given.sd, given.autocorrelation or 0.0
    if not (form.has_history or drawn):
        raise InputError("recruitment.sd: a stock with no history needs it. Give the log-scale SD, or 0.")
    seen = past_errors(curve is Mean, past, used)
    if not drawn and seen.sd.min() < 1e-6:
        notes.append("Past recruitment has no deviations, so future recruitment has no error. Set `recruitment.sd`.")
    if not drawn and not given.boom_or_bust and seen.sd.max() > WIDEST_LOGNORMAL:
        notes.append(
            f"Past recruitment has a log-scale SD of {seen.sd.max():.2f}. A lognormal this wide gives year classes far "
            "larger than any seen, and they will dominate yield. Set `recruitment.boom_or_bust` or `recruitment.sd`."
        )
    past_autocorrelation = seen.autocorrelation * form.has_history
    return seen.sd, past_autocorrelation if given.autocorrelation is None else given.autocorrelation


def _booms(given: BoomOrBustKeys, form: WorldForm, past: Population) -> Booms:
    """Return the settings of booms and busts. Busts have a given median, or come from past years below a threshold."""
    probability = np.sort(np.broadcast_to(given.probability, 2))
    if given.bust_median is not None:
        return Booms(
            boom_probability=probability, bust_median=given.bust_median, bust_sd=given.bust_sd, bust_years=None
        )
    if form.has_history and given.threshold and np.sum(past.recruits < given.threshold) >= 2:
        return Booms(
            boom_probability=probability,
            bust_median=None,
            bust_sd=0.0,
            bust_years=(past.recruits < given.threshold) * 1.0,
        )
    raise InputError(
        "recruitment.boom_or_bust: give `bust_median`, or a `threshold` that two historical years fall below."
    )
