"""A scenario's recruitment keys, checked against its stock, with the defaults that the stock's history gives."""

from pathlib import Path

import numpy as np

from assess.advice.present import scatter
from assess.errors import InputError
from assess.io.reading import Reading
from assess.io.sheet import read_sheet
from assess.model.axes import Axes
from assess.model.model import Model
from assess.model.population import Population, estimated_years
from assess.programs import compiled
from assess.results.base import short
from mse.operating.processes import Settings
from mse.operating.stock_recruit import fit_curves
from mse.operating.world import WorldForm
from mse.study.spec import BoomOrBust, Recruitment, Scenario

WIDEST_LOGNORMAL = 1.5
"""A recruitment SD taken from the past gets a caution above this: the mean is then over three times the median."""
_scatter = compiled(0)(scatter)


def years_within(axes: Axes, years: tuple[int, int] | None, where: str) -> np.ndarray:
    """1 for each historical year in an inclusive range."""
    first, last = years or (axes.years[0], axes.years[-1])
    if not axes.years[0] <= first <= last <= axes.years[-1]:
        raise InputError(
            f"{where}: {first} to {last} is not within the history, {axes.years[0]} to {axes.years[-1]}. Correct it."
        )
    return ((axes.years >= first) & (axes.years <= last)) * 1.0


def recruitment_settings(
    scenario: Scenario, form: WorldForm, model: Model, past: Population, folder: Path, notes: list[str]
) -> Settings:
    """The traced settings of `mse.operating.recruits`. What was assumed is added to `notes`."""
    given, basis = scenario.recruitment, model.spec.reference_points.recruitment
    period = given.mean_years or (None if isinstance(basis, str) else basis)
    used = years_within(model.axes, period, "recruitment.mean_years") * estimated_years(form.fitted, model.inputs)
    if form.has_history and used.sum() < 1 + (given.sd is None):
        key = "recruitment.mean_years" if given.mean_years else "the stock's reference_points.recruitment"
        raise InputError(f"{key}: they hold too few estimated recruitments. Widen them, or give `recruitment.sd`.")
    s: Settings = {
        "eggs_per_weight": given.eggs_per_weight,
        "bias_correction": float(given.bias_correction),
        "mean_basis": float((given.basis or basis) != "median"),
        "level": given.level,
        "final_level": given.level if given.final_level is None else given.final_level,
        "mean_years": used,
        "recentred": float(period is not None),
    }
    for name in ("alpha", "beta"):
        if (values := getattr(given, name)) is not None:
            if len(values) not in (1, form.populations):
                raise InputError(
                    f"recruitment.{name}: give one value, or one for each of the {form.populations} populations."
                )
            s[name] = np.broadcast_to(values, form.populations)
    reading = Reading()
    if drawn := _rows(given, form, folder, reading):
        notes += reading.report()
        s["set"] = {name: column for name, column in drawn.items() if getattr(given, name) is None}
    _check_curve(scenario, form, model, s | s.get("set", {}), past, notes)
    s |= _errors(given, form, past, used, "sd" in drawn, notes)
    return s | (_booms(given.boom_or_bust, form, past) if given.boom_or_bust else {})


def _rows(given: Recruitment, form: WorldForm, folder: Path, reading: Reading) -> dict[str, np.ndarray]:
    """The columns from which each replicate draws its curve, if there are any."""
    if given.alpha is not None and (given.fit is not None or given.set is not None):
        raise InputError("recruitment: `alpha` is also given by `set` or `fit`. Keep one.")
    if given.fit is not None:
        if form.stock.recruitment != "ricker":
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
    sheet = sheet.using(columns.values())
    drawn = {
        name: sheet.numbers(column, complete=True, signed=name == "autocorrelation")
        for name, column in columns.items()
        if column is not None
    }
    if (column := columns["autocorrelation"]) is not None:
        sheet.refuse(np.abs(drawn["autocorrelation"]) >= 1, column, "{} is not between -1 and 1. Correct it.")
    return drawn


def _check_curve(
    scenario: Scenario, form: WorldForm, model: Model, known: Settings, past: Population, notes: list[str]
) -> None:
    """Refuse a curve whose coefficients neither the scenario nor the stock gives."""
    curve, own, complete = form.stock.recruitment, model.structure.recruitment, {"alpha", "beta"} <= known.keys()
    if curve != "mean" and (curve != own or scenario.history) and not complete:
        raise InputError(
            f"recruitment: the stock has no {curve} curve of its own. Give `alpha` and `beta`, a `set` or a `fit`."
        )
    if curve == "ricker" and np.any(np.asarray(known.get("beta", past.beta)) <= 0):
        raise InputError("recruitment.beta: a Ricker curve needs a positive value.")
    if scenario.recruitment.eggs_per_weight != 1 and not complete:
        raise InputError("recruitment.eggs_per_weight: it sets the unit of `alpha` and `beta`. Give those too.")
    if curve == "mean" and not form.has_history and own != "mean" and not complete:
        raise InputError(
            "recruitment: a mean in place of the stock's curve needs `alpha`, and `beta` (0 for no breakpoint)."
        )
    if curve == "mean" and form.has_history and "beta" not in known:
        centre = "`alpha`" if "alpha" in known else "its historical geometric mean"
        notes.append(
            f"The stock has no stock-recruit curve, so future recruitment varies about {centre}, "
            f"and falls in proportion to SSB below the lowest seen ({short(past.ssb.min())})."
        )


def _errors(
    given: Recruitment, form: WorldForm, past: Population, used: np.ndarray, drawn: bool, notes: list[str]
) -> Settings:
    """The SD and autocorrelation: those given, or else those of the `used` years."""
    if given.sd is not None:
        return {"sd": given.sd, "autocorrelation": given.autocorrelation or 0.0}
    if not (form.has_history or drawn):
        raise InputError("recruitment.sd: a stock with no history needs it. Give the log-scale SD, or 0.")
    seen = _scatter(np.log(past.recruits) if form.stock.recruitment == "mean" else past.deviations, used)
    if not drawn and seen.sd < 1e-6:
        notes.append("Past recruitment has no deviations, so future recruitment has no error. Set `recruitment.sd`.")
    if not drawn and not given.boom_or_bust and seen.sd > WIDEST_LOGNORMAL:
        notes.append(
            f"Past recruitment has a log-scale SD of {seen.sd:.2f}. A lognormal this wide gives year classes far "
            "larger than any seen, and they will dominate yield. Set `recruitment.boom_or_bust` or `recruitment.sd`."
        )
    own = seen.autocorrelation * form.has_history
    return {"sd": seen.sd, "autocorrelation": own if given.autocorrelation is None else given.autocorrelation}


def _booms(given: BoomOrBust, form: WorldForm, past: Population) -> Settings:
    s = {"boom_probability": np.sort(np.broadcast_to(given.probability, 2))}
    if given.bust_median is not None:
        return s | {"bust_median": given.bust_median, "bust_sd": given.bust_sd}
    if form.has_history and given.threshold and np.sum(past.recruits < given.threshold) >= 2:
        return s | {"bust_years": (past.recruits < given.threshold) * 1.0}
    raise InputError(
        "recruitment.boom_or_bust: give `bust_median`, or a `threshold` that two historical years fall below."
    )
