"""A scenario, turned into the static form and the traced settings from which its worlds are drawn."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from assess.advice.present import fishery_years, open_years
from assess.advice.wording import closure_note, undirected_note
from assess.errors import InputError, listed
from assess.limits import check_limit
from assess.model.model import Model
from assess.model.population import Population, estimated_years
from assess.model.structure import STOCK_WEIGHT
from assess.programs import compiled
from mse.operating.conditioning import Conditioning
from mse.operating.generate import past_of
from mse.operating.processes import Settings
from mse.operating.recruit_settings import recruitment_settings, years_within
from mse.operating.world import WorldForm
from mse.study.spec import Growth, Scenario


@compiled(1)
def _past_of(form: WorldForm, data: Settings, x: Array) -> tuple[Population, Array, Array]:
    """The history, the years that give the directed fleets' pattern, and those in which they fished."""
    past, inputs = past_of(form, data, x), data["inputs"]
    return past, fishery_years(form.stock, inputs, past), open_years(form.stock, inputs, past)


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
    given, fitted = scenario.recruitment, model.structure
    future = replace(
        fitted,
        recruitment=given.form or ("ricker" if given.fit else fitted.recruitment),
        lag=fitted.lag if given.lag is None else given.lag,
        directed=fitted.directed if scenario.undirected == "held" else (True,) * fitted.n_fleets,
    )
    estimated = np.flatnonzero(estimated_years(fitted, model.inputs))
    from_model = conditioning.has_history and conditioning.history is None
    form = WorldForm(
        fitted=replace(fitted, recruitment="mean") if conditioning.history else fitted,
        stock=future,
        years=years,
        populations=len(populations),
        unestimated_years=int(fitted.n_years - 1 - estimated.max(initial=-1)) * from_model,
        own_baseline=conditioning.has_history or bool(model.spec.recruitment.r0 or model.spec.recruitment.ssb0),
        has_history=conditioning.has_history,
        mature_biomass=scenario.biomass == "mature",
        unfished_years=scenario.unfished.years,
        unfished_skip=scenario.unfished.skip,
        unfished_median=scenario.unfished.statistic == "median",
        bootstrapped=tuple(scenario.bootstrap.of) if scenario.bootstrap else (),
    )
    data: Settings = {"inputs": model.inputs} | ({"history": conditioning.history} if conditioning.history else {})
    past, pattern, was_open = _past_of(form, data, conditioning.draws.mean(axis=0))
    notes = [*conditioning.notes, *_fishery_notes(model, form, np.asarray(pattern), bool(was_open[-1]))]
    data |= {
        "draws": conditioning.draws,
        "mixing": _mixing(scenario.mixing, len(populations)),
        "start_spr": scenario.start_spr or 1.0,
        "recruitment": recruitment_settings(scenario, form, model, past, folder, notes),
    }
    if conditioning.root is not None:
        data["root"] = conditioning.root
    if m := scenario.mortality:
        used = years_within(model.axes, m.mean_years, "mortality.mean_years")
        notes += [] if m.mean_years else _mortality_note(model, past)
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
        if "cohort_maturity" in scenario.bootstrap.of and (fitted.by_size or "maturity" in scenario.bootstrap.of):
            raise InputError('bootstrap.of: "cohort_maturity" needs a stock by age, and takes the place of "maturity".')
        used = years_within(model.axes, scenario.bootstrap.years, "bootstrap.years")
        data["bootstrap"] = {"block": scenario.bootstrap.block, "first": int(used.argmax()), "count": int(used.sum())}
    return Operating(scenario, conditioning, form, jax.tree.map(np.asarray, data), populations, past, notes)


def _fishery_notes(model: Model, form: WorldForm, pattern: np.ndarray, was_open: bool) -> list[str]:
    """What a user might not expect of the future fishery."""
    notes, structure = closure_note(model, pattern), form.stock
    if form.has_history and not was_open:
        notes.append("The last year's catch counts as zero, so no limit on change holds the first quota.")
    if not all(structure.directed):
        held = [name for name, fleet in model.spec.fleets.items() if not fleet.directed]
        notes.append(
            f"Undirected fleets keep their F, whatever the rule: {listed(held)}. Quota and yield leave them out."
        )
        notes += undirected_note(model)
    if structure.yield_weights != structure.landed_weights:
        notes.append("Yield and the true MSY are in the fleets' own weights. The fit's MSY is in `yield_weight`.")
    return notes


def _mortality_note(model: Model, past: Population) -> list[str]:
    """A note, if the mean M of all years, about which a scenario varies M, is not the present one."""
    m = np.broadcast_to(past.rates.m, past.f.shape).mean(axis=(1, 2))
    present = np.average(m, weights=model.inputs.years_of("biology_years"))
    if abs(m.mean() / present - 1) < 0.02:
        return []
    return [
        f"A scenario's `mortality` starts from the mean M of all years, {m.mean():.3g}, and not from the present "
        f"{present:.3g}. Set `mortality.mean_years` to choose."
    ]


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
