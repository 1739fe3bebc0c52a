"""A scenario, turned into the static form and the traced settings from which its worlds are drawn."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from assess.errors import InputError
from assess.io.sheet import read_sheet
from assess.limits import check_limit
from assess.model.axes import Axes
from assess.model.model import Model
from assess.model.population import Population
from assess.model.structure import STOCK_WEIGHT
from assess.programs import compiled
from assess.results.base import short
from mse.operating.conditioning import Conditioning
from mse.operating.generate import past_of
from mse.operating.processes import Settings
from mse.operating.stock_recruit import fit_curves
from mse.operating.world import WorldForm
from mse.study.spec import Growth, Scenario

_past_of = compiled(1)(past_of)

WIDEST_LOGNORMAL = 1.5
"""A recruitment SD taken from the past gets a caution above this: the mean is then over three times the median."""


class Operating(NamedTuple):
    """A scenario that is ready to run."""

    spec: Scenario
    conditioning: Conditioning
    form: WorldForm
    data: Settings
    populations: list[str]
    past: Population
    """The history at the central parameters."""
    notes: list[str]

    @property
    def model(self) -> Model:
        return self.conditioning.model

    @property
    def years(self) -> np.ndarray:
        """The calendar years of the projection."""
        return self.model.axes.years[-1] + 1 + np.arange(self.form.years)


def _within(axes: Axes, years: tuple[int, int] | None, where: str) -> np.ndarray:
    """1 for each historical year in an inclusive range."""
    first, last = years or (axes.years[0], axes.years[-1])
    if not axes.years[0] <= first <= last <= axes.years[-1]:
        raise InputError(
            f"{where}: {first} to {last} is not within the history, {axes.years[0]} to {axes.years[-1]}. Correct it."
        )
    return ((axes.years >= first) & (axes.years <= last)) * 1.0


def prepare(scenario: Scenario, conditioning: Conditioning, years: int, folder: Path) -> Operating:
    """Check a scenario against its stock, and gather its settings."""
    model, populations = conditioning.model, scenario.populations or ["all"]
    check_limit("populations", len(populations), "populations")
    check_limit("projection years", scenario.unfished.years, "unfished.years")
    if len(set(populations)) < len(populations) or (len(populations) > 1 and "all" in populations):
        raise InputError("populations: give each its own name, and call none of them 'all'.")
    if conditioning.has_history and (len(populations) > 1 or scenario.start_spr):
        raise InputError("several populations, and `start_spr`, need a stock with known values and no data or history.")
    if scenario.unfished.skip >= scenario.unfished.years:
        raise InputError("unfished.skip: it covers all of unfished.years. Lower it.")
    given = scenario.recruitment
    form = WorldForm(
        stock=model.structure,
        years=years,
        populations=len(populations),
        curve=given.form or ("ricker" if given.fit else model.structure.recruitment),
        lag=model.structure.lag if given.lag is None else given.lag,
        has_history=conditioning.has_history,
        mature_biomass=scenario.biomass == "mature",
        unfished_years=scenario.unfished.years,
        unfished_skip=scenario.unfished.skip,
        unfished_median=scenario.unfished.statistic == "median",
        bootstrapped=tuple(scenario.bootstrap.of) if scenario.bootstrap else (),
    )
    data: Settings = {"inputs": model.inputs} | ({"history": conditioning.history} if conditioning.history else {})
    past, notes = _past_of(form, data, conditioning.draws.mean(axis=0)), list(conditioning.notes)
    data |= {
        "draws": conditioning.draws,
        "mixing": _mixing(scenario.mixing, len(populations)),
        "start_spr": scenario.start_spr or 1.0,
        "recruitment": _recruitment(scenario, form, model, past, folder, notes),
    }
    if conditioning.root is not None:
        data["root"] = conditioning.root
    if m := scenario.mortality:
        used = _within(model.axes, m.mean_years, "mortality.mean_years")
        data["mortality"] = m.model_dump(exclude={"mean_years"}) | {
            "years": used,
            "pulse_below": m.pulse_below or np.inf,
        }
    if scenario.growth:
        data["growth"] = _growth(scenario.growth, model, past, form.has_history)
    if scenario.sex_ratio:
        data["sex_ratio"] = scenario.sex_ratio.model_dump(exclude_none=True)
        if model.axes.n_sexes == 1 or (
            len(data["sex_ratio"]) < 2 and not (form.has_history and past.rates.f.shape[2] == 2)
        ):
            raise InputError("sex_ratio: it needs two sexes, and either `mean` and `sd` or a history of F by sex.")
    if scenario.bootstrap:
        used = _within(model.axes, scenario.bootstrap.years, "bootstrap.years")
        data["bootstrap"] = {"block": scenario.bootstrap.block, "first": int(used.argmax()), "count": int(used.sum())}
    return Operating(scenario, conditioning, form, jax.tree.map(np.asarray, data), populations, past, notes)


def _mixing(given: Any, n: int) -> np.ndarray:
    """[population, area]: a full matrix, or the shares that leave home, spread evenly over the other areas."""
    if isinstance(given, list) and given and isinstance(given[0], list):
        if [len(row) for row in given] != [n] * n or not np.allclose(np.sum(given, axis=1), 1):
            raise InputError(f"mixing: a matrix needs {n} rows of {n}, each summing to 1.")
        return np.array(given) / np.sum(given, axis=1, keepdims=True)
    if np.size(given) not in (1, n) or (n == 1 and np.any(given)):
        raise InputError("mixing: name several `populations`, and give one share, or one for each.")
    leaving = np.broadcast_to(given, n)[:, None]
    return np.where(np.eye(n) > 0, 1 - leaving, leaving / max(n - 1, 1))


def _recruitment(
    scenario: Scenario, form: WorldForm, model: Model, past: Population, folder: Path, notes: list[str]
) -> Settings:
    given, axes = scenario.recruitment, model.axes
    s: Settings = {
        "eggs_per_weight": given.eggs_per_weight,
        "bias_correction": float(given.bias_correction),
        "level": given.level,
        "final_level": given.level if given.final_level is None else given.final_level,
        "mean_years": _within(axes, given.mean_years, "recruitment.mean_years"),
    }
    for name in ("alpha", "beta"):
        if (values := getattr(given, name)) is not None:
            if len(values) not in (1, form.populations):
                raise InputError(
                    f"recruitment.{name}: give one value, or one for each of the {form.populations} populations."
                )
            s[name] = np.broadcast_to(values, form.populations)
    drawn: dict[str, np.ndarray] = {}
    if given.fit is not None:
        if form.curve != "ricker":
            raise InputError('recruitment.fit: it fits Ricker curves. Set form = "ricker".')
        drawn = fit_curves(
            read_sheet(given.fit.data, folder, notes, ["spawners"]),
            given.fit.slope_mean,
            given.fit.slope_sd,
            given.sd or None,
        )
    elif given.set is not None:
        sheet = read_sheet(given.set, folder, notes, ["alpha"])
        columns = {
            "alpha": sheet.require("alpha"),
            **{name: sheet.find([name]) for name in ("beta", "sd", "autocorrelation")},
        }
        drawn = {
            name: sheet.numbers(c, complete=True, signed=name == "autocorrelation")
            for name, c in columns.items()
            if c is not None
        }
        if (column := columns["autocorrelation"]) is not None:
            sheet.refuse(np.abs(drawn["autocorrelation"]) >= 1, column, "{} is not between -1 and 1. Correct it.")
    if drawn:
        if given.alpha is not None:
            raise InputError("recruitment: `alpha` is also given by `set` or `fit`. Keep one.")
        s["set"] = {name: column for name, column in drawn.items() if getattr(given, name) is None}
    known = {*s, *drawn}
    if (
        form.curve != "mean"
        and (form.curve != model.structure.recruitment or scenario.history)
        and not {"alpha", "beta"} <= known
    ):
        raise InputError(
            f"recruitment: the stock has no {form.curve} curve of its own. Give `alpha` and `beta`, a `set` or a `fit`."
        )
    if form.curve == "ricker" and np.any(np.asarray(s.get("beta", drawn.get("beta", past.beta))) <= 0):
        raise InputError("recruitment.beta: a Ricker curve needs a positive value.")
    if given.eggs_per_weight != 1 and not {"alpha", "beta"} <= known:
        raise InputError("recruitment.eggs_per_weight: it sets the unit of `alpha` and `beta`. Give those too.")
    if form.curve == "mean" and form.has_history and "beta" not in known:
        centre = "`alpha`" if "alpha" in known else "its historical geometric mean"
        notes.append(
            f"The stock has no stock-recruit curve, so future recruitment varies about {centre}, "
            f"and falls in proportion to SSB below the lowest seen ({short(past.ssb.min())})."
        )
    if (
        form.curve == "mean"
        and not form.has_history
        and model.structure.recruitment != "mean"
        and not {"alpha", "beta"} <= known
    ):
        raise InputError(
            "recruitment: a mean in place of the stock's curve needs `alpha`, and `beta` (0 for no breakpoint)."
        )

    counted = np.arange(len(axes.years)) < len(axes.years) - model.spec.recruitment.unestimated_years
    deviations = (np.log(past.recruits) if form.curve == "mean" else past.deviations)[counted]
    deviations = deviations - deviations.mean()
    if given.sd is None and "sd" not in drawn and not form.has_history:
        raise InputError("recruitment.sd: a stock with no history needs it. Give the log-scale SD, or 0.")
    scatter = max(deviations @ deviations, 1e-300)
    s["sd"] = np.sqrt(scatter / max(len(deviations) - 1, 1)) if given.sd is None else given.sd
    own_correlation = deviations[1:] @ deviations[:-1] / scatter if given.sd is None and form.has_history else 0.0
    s["autocorrelation"] = own_correlation if given.autocorrelation is None else given.autocorrelation
    if given.sd is None and "sd" not in drawn and not given.boom_or_bust and s["sd"] > WIDEST_LOGNORMAL:
        notes.append(
            f"Past recruitment has a log-scale SD of {s['sd']:.2f}. A lognormal this wide gives year classes far "
            "larger than any seen, and they will dominate yield. Set `recruitment.boom_or_bust` or `recruitment.sd`."
        )
    if boom := given.boom_or_bust:
        s["boom_probability"] = np.sort(np.broadcast_to(boom.probability, 2))
        if boom.bust_median is not None:
            s |= {"bust_median": boom.bust_median, "bust_sd": boom.bust_sd}
        elif form.has_history and boom.threshold and np.sum(past.recruits < boom.threshold) >= 2:
            s["bust_years"] = (past.recruits < boom.threshold) * 1.0
        else:
            raise InputError(
                "recruitment.boom_or_bust: give `bust_median`, or a `threshold` that two historical years fall below."
            )
    return s


def _growth(given: Growth, model: Model, past: Population, has_history: bool) -> Settings:
    """The growth settings. Those left out come from the lengths that the stock's weights imply."""
    weight = past.rates.weights[:, STOCK_WEIGHT].mean(axis=1)
    if model.axes.ages is None or model.axes.n_classes < 3 or np.any(weight <= 0):
        raise InputError("growth: varying growth needs a stock by age, with three or more ages and positive weights.")
    length = (weight / given.weight_coefficient) ** (1 / given.weight_exponent)
    now, following = (length[:-1, :-1], length[1:, 1:]) if len(length) > 1 else (length[:, :-1], length[:, 1:])
    if np.ptp(now) == 0 and None in (given.first_length, given.intercept, given.slope):
        raise InputError("growth: the stock's weights show no growth. Give `first_length`, `intercept` and `slope`.")
    slope, intercept = np.linalg.lstsq(np.vander(now.ravel(), 2), following.ravel())[0]
    # Cohorts' intercepts and slopes trade off about the mean length, through which all their lines pass.
    own = {
        "first_length": length[:, 0].mean(),
        "intercept": intercept,
        "slope": slope,
        "slope_per_intercept": -1 / now.mean(),
    }
    s = own | given.model_dump(exclude_none=True)
    if np.ptp(now) == 0 and given.slope_per_intercept is None:
        s["slope_per_intercept"] = 0.0
    s["lengths"] = length[-1]
    if not has_history:
        s["lengths"] = np.full(model.axes.n_classes, s["first_length"])
        for age in range(1, model.axes.n_classes):
            s["lengths"][age] = s["intercept"] + s["slope"] * s["lengths"][age - 1]
    return s
