"""Tuning rules' parameters: to a target, or for an objective under constraints."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, listed, located
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.limits import check_limit, check_whole
from assess.model.spec.plain_values import takes_arrays
from assess.progress import progress
from assess.results.base import short
from mse.commands.results import Tuned
from mse.execution.compiling import compile_all
from mse.results.checks import MOST_FAILED, far_out, outlier_check, scenario_notes, setting_checks, study_notes
from mse.results.told import one_model_check, told_notes, what_is_told
from mse.study.loading import StudySource, load_study
from mse.study.plan import Plan, plan
from mse.study.spec import Tuning
from mse.study.weights import pooled_error, pooled_mean, pooled_quantiles
from mse.tuning.setup import TuningSetup, checked
from mse.tuning.surface import Replicates, Surface
from mse.tuning.tuner import Searched, Tuner, limits_of, metric_names

_STEPS_TO_A_TARGET = 8
"""About how many steps a search for a target takes, for the progress bar."""


class _Tuning(NamedTuple):
    """This is one procedure's search, with the further ones at each limit of the frontier."""

    surface: Surface
    searches: list[tuple[float, Searched]]
    history: pd.DataFrame


class _Outcome(NamedTuple):
    """This is how one tuned procedure does on fresh replicates."""

    performance: pd.DataFrame
    frontier: pd.DataFrame
    checks: list[Check]
    counts: np.ndarray


@takes_arrays(tables=("study",))
def tune(
    study: StudySource, *, replicates: int | None = None, changes: Mapping[str, object] | None = None, seed: int = 0
) -> Tuned:
    """Tune the rules that the study's `[tune]` section names, over its reference set or in one scenario.

    Targets, objectives and constraints are means over replicates, for all populations together, on fixed random
    numbers. One parameter needs no derivative; several follow derivatives through the closed loop. What is reported
    is exact, and comes from as many fresh replicates. With a `confidence`, the search stays z sqrt(2) standard errors
    inside each limit, so that fresh replicates meet it with that probability. `changes` are as in `run`.
    """
    check_whole("seed", seed)
    loaded = load_study(study, changes)
    with located(f"{loaded.where}: tune"):
        setup = checked(loaded)
    goal, spec = setup.goal, loaded.spec
    count = (goal.replicates or spec.replicates) if replicates is None else replicates
    if count < 2:
        raise InputError("tuning needs at least 2 replicates. Raise --replicates.")
    check_limit("stored metric values", len(setup.scenarios) * count * spec.years * 200, loaded.where)
    ready = plan(setup.study, setup.scenarios, list(setup.parameters))
    tunings = _search_all(setup, ready, Replicates(ready, 0, count, seed))
    fresh = Replicates(ready, count, count, seed)
    with progress("Checking on fresh replicates"):
        outcomes = {name: _on_fresh(setup, tuning, fresh) for name, tuning in tunings.items()}
    known, told = fresh.benchmarks(), what_is_told(ready)
    checks = _named([outcome.checks for outcome in outcomes.values()], list(outcomes))
    checks += setting_checks(ready, known) + one_model_check(ready, told)
    procedures, first = _values_table(tunings, outcomes), next(iter(outcomes.values()))
    labels = procedures["parameter"] if len(tunings) == 1 else procedures["procedure"] + ": " + procedures["parameter"]
    counts = np.sum([outcome.counts for outcome in outcomes.values()], axis=0)
    summary = {
        "format": SUMMARY_FORMAT,
        "command": "tune",
        "name": spec.name,
        "simulated": spec.simulated or any(scenario.model.spec.simulated for scenario in ready.scenarios.values()),
        "notes": scenario_notes(ready) + told_notes(told) + study_notes(ready, known),
        "converged": all(check.outcome != "failed" for check in checks),
        "scenario": setup.over,
        "procedure": ", ".join(tunings),
        "procedures": procedures.to_dict("records"),
        "parameters": dict(zip(labels, procedures["value"])),
        "objective": goal.maximise or goal.minimise or next(iter(goal.equal)),
        "goal": goal.model_dump(),
        "frontier_metric": setup.frontier and setup.frontier.metric,
        "metrics": dict(zip(first.performance["metric"], first.performance["mean"])),
        "replicates": count,
        "search_simulations": sum(len(tuning.history) for tuning in tunings.values()) * count * len(setup.scenarios),
        "assessments": int(counts[0]),
        "failed_assessments": int(counts[1]),
        "told": told,
        "checks": [check._asdict() for check in checks],
        "seed": seed,
        "versions": versions(),
    }
    return Tuned(
        summary=jsonable(summary),
        performance=_joined({name: outcome.performance for name, outcome in outcomes.items()}),
        frontier=_joined({name: outcome.frontier for name, outcome in outcomes.items()}),
        history=_joined({name: tuning.history for name, tuning in tunings.items()}),
    )


def _search_all(setup: TuningSetup, ready: Plan, replicates: Replicates) -> dict[str, _Tuning]:
    """Compile for every procedure, and search for each one's parameters on the same `replicates`."""
    goal, surfaces = setup.goal, [Surface(ready, name, names) for name, names in setup.parameters.items()]
    with progress("Compiling", unit="programs") as work:
        compile_all([trace for one in surfaces for trace in one.programs(replicates, not goal.equal)], work.report)
    shorter, further = max(goal.steps // 2, 2), len(setup.frontier.limits) if setup.frontier else 0
    with progress(
        "Tuning", len(surfaces) * (_STEPS_TO_A_TARGET if goal.equal else goal.steps + shorter * further)
    ) as step:
        return {one.procedure: _search(setup, Tuner(one, replicates, goal, step), shorter) for one in surfaces}


def _search(setup: TuningSetup, tuner: Tuner, shorter: int) -> _Tuning:
    """Search for one procedure's parameters, and then again at each limit of any frontier, in `shorter` searches."""
    goal, frontier, surface, limits = setup.goal, setup.frontier, tuner.surface, limits_of(setup.goal)
    given = setup.study.procedures[surface.procedure].rule.parameters
    start = np.array([given[name] for name in surface.names])
    found = tuner.to_target() if goal.equal else tuner.to_best(limits, start, goal.steps)
    searches = [(next((v for (name, _), v in limits.items() if frontier and name == frontier.metric), np.nan), found)]
    for limit in frontier.limits if frontier else ():
        moved = {key: limit if frontier and key[0] == frontier.metric else v for key, v in limits.items()}
        searches.append((limit, tuner.to_best(moved, found.values, shorter)))
    steps = [
        {
            "step": step,
            **dict(zip(surface.names, tuner.values_at(trial.position))),
            "objective": trial.objective * (-1 if goal.minimise else 1),
            "feasible": trial.violation == 0,
        }
        for step, trial in enumerate(found.trials, 1)
    ]
    return _Tuning(surface, searches, pd.DataFrame(steps))


def _on_fresh(setup: TuningSetup, tuning: _Tuning, fresh: Replicates) -> _Outcome:
    """Score the values that each of one procedure's searches found on replicates that they never saw."""
    surface, metrics, weights, found = (
        tuning.surface,
        metric_names(tuning.surface),
        fresh.weights,
        tuning.searches[0][1],
    )
    scored = [surface.exact(fresh, searched.values) for _, searched in tuning.searches]
    rows = [
        {
            "limit": limit,
            "feasible": any(trial.violation == 0 for trial in searched.trials),
            **{f"rule.{name}": value for name, value in zip(surface.names, searched.values)},
            **dict(zip(metrics, pooled_mean(exact, weights))),
        }
        for (limit, searched), (exact, _) in zip(tuning.searches, scored)
    ]
    exact, counts = scored[0][0], np.sum([counts for _, counts in scored], axis=0)
    performance = pd.DataFrame(
        {"metric": metrics, "mean": pooled_mean(exact, weights), "mean_se": pooled_error(exact, weights)}
    )
    performance[["median", "q25", "q75"]] = pooled_quantiles(exact, weights, [0.5, 0.25, 0.75]).T
    checks = _fresh_checks(setup.goal, found, performance.set_index("metric")) + found.checks + _failures(counts)
    checks += outlier_check(
        f"{surface.procedure} in {setup.over}" if far_out(exact[..., metrics.index("yield")].T).any() else ""
    )
    fits = setup.study.procedures[surface.procedure].estimator.form in ("refit", "production")
    return _Outcome(performance, pd.DataFrame(rows).sort_values("limit", ignore_index=True), checks, counts * fits)


def _fresh_checks(goal: Tuning, found: Searched, fresh: pd.DataFrame) -> list[Check]:
    """Check that fresh replicates bear out a search that met its constraints, or its target."""

    def against(name: str, limit: float) -> str:
        return (
            f"{name} ({short(fresh['mean'][name])} against {limit:g}, standard error {short(fresh['mean_se'][name])})"
        )

    if goal.equal:
        ((name, target),) = goal.equal.items()
        far = found.succeeded and abs(fresh["mean"][name] - target) > 4 * fresh["mean_se"][name] + 0.01 * abs(target)
        detail = f"Fresh replicates miss the target on {against(name, target)}."
        return [Check("fresh replicates", "warning", detail, remedy="Tune on more replicates.")] if far else []
    if any(check.name == "constraints" for check in found.checks):
        return []
    missed = [against(name, v) for (name, side), v in limits_of(goal).items() if side * (fresh["mean"][name] - v) > 0]
    if not missed:
        return [Check("constraints", "ok", "The search's replicates and the fresh ones meet the constraints.")]
    remedy = "Set `confidence` to aim inside the limits, and tune on more replicates."
    return [Check("constraints", "warning", f"Fresh replicates miss the limit on {listed(missed)}.", remedy=remedy)]


def _failures(counts: np.ndarray) -> list[Check]:
    """Check how many of the estimates failed, or gave no quota."""
    detail = f"{counts[1]:.0f} of {counts[0]:.0f} estimates failed or gave no quota on the fresh replicates."
    return (
        [Check("assessments", "failed" if counts[1] > MOST_FAILED * counts[0] else "warning", detail)]
        if counts[1]
        else []
    )


def _named(checks: list[list[Check]], procedures: list[str]) -> list[Check]:
    """Join the procedures' checks. If there are several procedures, each check says whose it is."""
    return [
        check._replace(detail=f"{name}: {check.detail}") if len(procedures) > 1 else check
        for name, of_one in zip(procedures, checks)
        for check in of_one
    ]


def _values_table(tunings: dict[str, _Tuning], outcomes: dict[str, _Outcome]) -> pd.DataFrame:
    """Table each procedure's tuned values, as a study's `tuned` key reads them."""
    rows = [
        (
            name,
            parameter,
            float(value),
            "no" if any(check.outcome == "failed" for check in outcomes[name].checks) else "yes",
        )
        for name, tuning in tunings.items()
        for parameter, value in zip(tuning.surface.names, tuning.searches[0][1].values)
    ]
    return pd.DataFrame(rows, columns=["procedure", "parameter", "value", "tuned"])


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the procedures' tables. If there are several, a first column names the procedure."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["procedure"]).reset_index("procedure").reset_index(drop=True)
