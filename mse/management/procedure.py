"""A procedure, turned into the static form and the traced settings that the loop runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from assess.errors import InputError, require_choice
from assess.model.observation import most_fish
from mse.management.observation import check_sampling, planned
from mse.management.refit import RefitForm
from mse.management.refit_plan import assessment_years, plan_refit
from mse.management.rules import LIMITS, rule_function
from mse.operating.scenario import Operating
from mse.study.spec import Procedure, Scenario


@dataclass(frozen=True)
class ProcedureForm:
    """What is static about a procedure. Those with equal forms share their compiled loop."""

    rule: Callable[..., Any]
    f_unit: str | None
    """`Fmsy`, `spr` or None."""
    estimator: str
    """`noisy` (of which perfect knowledge is a case), `survey` or `refit`."""
    lag: int
    error_on_f: bool
    most_fish: tuple[int, ...]
    refit: RefitForm | None
    smooth: bool = False
    """Whether derivatives are wanted: compositions are then drawn smoothly, and refits carry sensitivities."""


def assumed_unfished(procedure: Procedure, scenario: Scenario) -> float | str:
    """The unfished biomass that a rule is told: a number, `baseline` or `scenario`."""
    return procedure.unfished or scenario.assumed_unfished or scenario.unfished.basis


def prepare(
    procedure: Procedure, operating: Operating, folder: Path, refits: dict[str, Any]
) -> tuple[ProcedureForm, dict[str, Any]]:
    """Check a procedure against a scenario. `refits` keeps the estimators already set up for its stock."""
    scenario, model, years = operating.spec, operating.model, operating.form.years
    rule, estimator = procedure.rule, procedure.estimator
    error = {"sd": estimator.sd, "autocorrelation": estimator.autocorrelation}
    if estimator.form == "noisy":
        error |= {str(key): value for key, value in scenario.assessment_error.items()}
        if error["sd"] < 0 or abs(error["autocorrelation"]) >= 1:
            raise InputError("assessment_error: give an sd of 0 or more, and an autocorrelation between -1 and 1.")
    assumed = assumed_unfished(procedure, scenario)
    data: dict[str, Any] = {
        "parameters": {
            name: np.asarray(value, dtype=float) for name, value in rule.parameters.items() if name not in LIMITS
        },
        "limits": {name: np.asarray(value, dtype=float) for name, value in rule.parameters.items() if name in LIMITS},
        "assessed": assessment_years(procedure, years),
    }
    numbers = {
        **error,
        "burn_in": procedure.burn_in,
        "bias": estimator.bias,
        "relative": rule.thresholds == "relative",
        "catch_in_msy": rule.catch_unit == "msy",
        "spr": float(rule.f_unit[1:]) / 100 if rule.f_unit and rule.f_unit != "Fmsy" else 1.0,
        "assumed_unfished": 0.0 if isinstance(assumed, str) else assumed,
        "assumes_baseline": assumed == "baseline",
        "unfished_bias": procedure.unfished_bias,
        "implementation_sd": procedure.implementation.sd
        if scenario.implementation_sd is None
        else scenario.implementation_sd,
        "max_f": scenario.max_f,
    }
    data |= {name: np.asarray(value, dtype=float) for name, value in numbers.items()}
    fish: tuple[int, ...] = ()
    refit = None
    check_sampling(model, procedure.data)
    if estimator.form in ("survey", "refit"):
        plan = planned(model, years, procedure.data)
        fish = most_fish(plan)
        data["sampling"] = {
            "plan": plan,
            "constants": model.inputs.constants,
            "mean_unbiased": np.float64(scenario.mean_unbiased_data),
        }
    if estimator.form == "survey":
        indices = [
            series.name for i, series in enumerate(model.totals) if series.kind == "index" and plan.weight[:, i].any()
        ]
        name = estimator.series or next(iter(indices), "an index that is still collected")
        require_choice(name, indices, "estimator.series")
        data["series"] = np.asarray([series.name for series in model.totals].index(name))
    if estimator.form == "refit":
        key = repr(
            (
                id(operating.conditioning),
                id(estimator.model),
                estimator.replace(model=None),
                procedure.data,
                procedure.interval,
                procedure.lag,
                procedure.burn_in,
                scenario.undirected,
            )
        )
        if key not in refits:
            refits[key] = plan_refit(operating, procedure, folder)
        refit, data["refit"], _ = refits[key]
    f_unit = rule.f_unit if rule.f_unit in (None, "Fmsy") else "spr"
    kind = "noisy" if estimator.form == "perfect" else estimator.form
    return ProcedureForm(
        rule_function(rule), f_unit, kind, procedure.lag, procedure.implementation.on == "f", fish, refit
    ), data
