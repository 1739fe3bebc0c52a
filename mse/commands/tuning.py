"""Tuning a rule's parameters for an objective under constraints."""

from collections.abc import Callable, Mapping
from statistics import NormalDist

import numpy as np
import pandas as pd

from assess.advice.rules.keys import check_rule
from assess.errors import InputError, listed, located, require_choice
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.limits import check_limit, check_whole
from assess.progress import progress
from assess.results.base import short
from mse.commands.results import Tuned
from mse.results.checks import MOST_FAILED, far_out, outlier_check, setting_checks, study_notes
from mse.study.loading import Study, StudySource, check_goal, load_study
from mse.study.plan import plan
from mse.study.spec import ICES_RISKS, Frontier, Tuning
from mse.tuning.search import Trial, ascend, best
from mse.tuning.surface import Surface, standard_errors

FRONTIER_MULTIPLES = (0.5, 0.75, 1.5, 2.0)
Limits = dict[tuple[str, int], float]
"""Each constraint's limit, by its metric and by 1 for at most or -1 for at least."""


def _checked(study: Study) -> tuple[Tuning, str]:
    """Check the study's `[tune]` section, and return it with the name of the scenario to tune in."""
    goal = study.spec.tune
    if goal is None:
        raise InputError("this section is missing. Add it, with `procedure`, `parameters` and `maximise`.")
    check_goal(goal, study.metrics, "goal")
    scenario = goal.scenario or study.chosen("scenario", None)[0]
    require_choice(scenario, study.scenarios, "scenario")
    require_choice(goal.procedure, study.procedures, "procedure")
    if goal.frontier:
        require_choice(
            goal.frontier.metric, [*goal.at_most, *goal.at_least], "frontier.metric, among the constrained metrics"
        )
    rule = study.procedures[goal.procedure].rule
    for name, (low, high) in goal.parameters.items():
        require_choice(
            name,
            [key for key, value in rule.parameters.items() if isinstance(value, float)],
            "parameters, among the rule's single numbers",
        )
        if low >= high:
            raise InputError(f"parameters.{name}: give [lowest, highest], in that order.")
        for end in (low, high):
            check_rule(rule.replace(parameters=rule.parameters | {name: end}))
    return goal, scenario


def tune(
    study: StudySource, *, replicates: int | None = None, changes: Mapping[str, object] | None = None, seed: int = 0
) -> Tuned:
    """Tune the rule that the study's `[tune]` section names, and trace the frontier of its main trade-off.

    The objective and the constraints are means over replicates, for all populations together. The
    search follows their derivatives through the closed loop on fixed random numbers. What is reported
    is exact, and comes from as many fresh replicates. With a `confidence`, the search stays z sqrt(2)
    standard errors inside each limit, so that fresh replicates meet it with that probability. `changes` are
    as in `run`.
    """
    check_whole("seed", seed)
    loaded = load_study(study, changes)
    with located(f"{loaded.where}: tune"):
        goal, scenario = _checked(loaded)
    replicates = (goal.replicates or loaded.spec.replicates) if replicates is None else replicates
    if replicates < 2:
        raise InputError("tuning needs at least 2 replicates. Raise --replicates.")
    check_limit("stored metric values", replicates * loaded.spec.years * 200, loaded.where)
    # A study's own metric of the same name comes first, and so keeps its meaning.
    names = tuple(goal.parameters)
    metrics = [*loaded.metrics, *(f"ICES {name}" if name in loaded.metrics else name for name in ICES_RISKS)]
    margin = NormalDist().inv_cdf(goal.confidence or 0.5) * np.sqrt(2)
    low, high = np.array(list(goal.parameters.values())).T
    limits: Limits = {(name, 1): v for name, v in goal.at_most.items()} | {
        (name, -1): v for name, v in goal.at_least.items()
    }
    frontier = goal.frontier or next(
        (Frontier(metric=name, limits=[v * m for m in FRONTIER_MULTIPLES]) for (name, _), v in limits.items()), None
    )
    target, sign = (goal.maximise, 1) if goal.maximise else (goal.minimise, -1)
    shorter = max(goal.steps // 2, 2)
    with progress("Conditioning"):
        ready = plan(loaded, [scenario], [goal.procedure])
    surface = Surface(ready, names, replicates, seed)
    surface.compile()
    rows, counts = [], np.zeros(2)

    def solve(
        limits: Limits, start: np.ndarray, steps: int, advance: Callable[[float], None]
    ) -> tuple[list[Trial], np.ndarray]:
        """Search under these limits, score the best values on fresh replicates, and add a row to the frontier."""
        rank = [metrics.index(name) for name, _ in limits]
        bound = np.array(list(limits.values()))
        scale = np.array([side for _, side in limits]) / np.where(bound != 0, np.abs(bound), 1.0)

        def evaluate(position: np.ndarray) -> Trial:
            """Return the objective and the scaled constraints, with their slopes, at a point in the unit box."""
            point, target_index = surface.at(low + position * (high - low)), metrics.index(str(target))
            slopes = point.slopes * (high - low)
            advance(1)
            return Trial(
                position=position,
                objective=sign * point.values[target_index],
                constraints=scale * (point.values[rank] - bound) + margin * np.abs(scale) * point.errors[rank],
                slope=sign * slopes[target_index],
                constraint_slopes=scale[:, None] * slopes[rank],
            )

        trials = ascend(evaluate, start, steps)
        values = low + best(trials).position * (high - low)
        exact, refits = surface.fresh(values)
        counts[:] += refits
        limit = next((v for (name, _), v in limits.items() if frontier and name == frontier.metric), np.nan)
        rows.append(
            {
                "limit": limit,
                "feasible": best(trials).violation == 0,
                **{f"rule.{n}": v for n, v in zip(names, values)},
                **dict(zip(metrics, exact.mean(axis=0))),
            }
        )
        return trials, exact

    given = loaded.procedures[goal.procedure].rule.parameters
    with progress("Tuning", goal.steps + shorter * len(frontier.limits if frontier else ())) as advance:
        trials, exact = solve(
            limits, np.clip((np.array([given[n] for n in names]) - low) / (high - low), 0, 1), goal.steps, advance
        )
        for limit in frontier.limits if frontier else ():
            solve(
                {key: limit if frontier and key[0] == frontier.metric else v for key, v in limits.items()},
                best(trials).position,
                shorter,
                advance,
            )
    performance = pd.DataFrame({"metric": metrics, "mean": exact.mean(axis=0), "mean_se": standard_errors(exact)})
    performance[["median", "q25", "q75"]] = np.quantile(exact, [0.5, 0.25, 0.75], axis=0).T
    history = pd.DataFrame(
        [
            {
                "step": i + 1,
                **dict(zip(names, low + t.position * (high - low))),
                "objective": sign * t.objective,
                "feasible": t.violation == 0,
            }
            for i, t in enumerate(trials)
        ]
    )
    known = {scenario: surface.benchmarks}
    checks = _checks(names, trials, limits, performance.set_index("metric"), counts) + setting_checks(ready, known)
    checks += outlier_check(f"{goal.procedure} in {scenario}" if far_out(exact[:, metrics.index("yield")]) else "")
    summary = {
        "format": SUMMARY_FORMAT,
        "command": "tune",
        "name": loaded.spec.name,
        "simulated": loaded.spec.simulated,
        "notes": ready.scenarios[scenario].notes + study_notes(ready, known),
        "converged": all(check.outcome != "failed" for check in checks),
        "scenario": scenario,
        "procedure": goal.procedure,
        "parameters": dict(zip(names, low + best(trials).position * (high - low))),
        "objective": target,
        "goal": goal.model_dump(),
        "frontier_metric": frontier and frontier.metric,
        "metrics": dict(zip(metrics, performance["mean"])),
        "replicates": replicates,
        "search_simulations": goal.steps * replicates,
        "assessments": int(counts[0]),
        "failed_assessments": int(counts[1]),
        "checks": [check._asdict() for check in checks],
        "seed": seed,
        "versions": versions(),
    }
    by_limit = pd.DataFrame(rows).sort_values("limit", ignore_index=True)
    return Tuned(summary=jsonable(summary), performance=performance, frontier=by_limit, history=history)


def _checks(
    names: tuple[str, ...], trials: list[Trial], limits: Limits, fresh: pd.DataFrame, counts: np.ndarray
) -> list[Check]:
    """Check that the tuned rule meets its constraints, that each parameter had a slope, and that refits converged.

    A parameter that ends at the edge of its range gets a warning.
    """
    missed = [
        f"{name} ({short(fresh['mean'][name])} against {limit:g}, standard error {short(fresh['mean_se'][name])})"
        for (name, side), limit in limits.items()
        if side * (fresh["mean"][name] - limit) > 0
    ]
    if best(trials).violation > 0 or not np.isfinite(best(trials).objective):
        detail = "No values met the constraints. The nearest are reported."
        checks = [Check("constraints", "failed", detail, remedy="Relax a limit, or widen a range.")]
    elif missed:
        remedy = "Set `confidence` to aim inside the limits, and tune on more replicates."
        checks = [
            Check("constraints", "warning", f"Fresh replicates miss the limit on {listed(missed)}.", remedy=remedy)
        ]
    else:
        checks = [Check("constraints", "ok", "The search's replicates and the fresh ones meet the constraints.")]
    felt = np.any([np.vstack([trial.slope, trial.constraint_slopes]).any(axis=0) for trial in trials], axis=0)
    if idle := tuple(name for name, moves in zip(names, felt) if not moves):
        checks.append(
            Check(
                "gradient",
                "failed",
                f"No derivative was felt in {listed(idle)}, so it was not tuned.",
                parameters=idle,
                remedy="A step has no slope: use a ramp, or a grid.",
            )
        )
    if edge := tuple(name for name, at in zip(names, best(trials).position) if at in (0, 1)):
        checks.append(
            Check(
                "ranges",
                "warning",
                f"At the end of its range: {listed(edge)}.",
                parameters=edge,
                remedy="Widen the range, unless the limit is meant.",
            )
        )
    if counts[1]:
        outcome = "failed" if counts[1] > MOST_FAILED * counts[0] else "warning"
        checks.append(
            Check("assessments", outcome, f"{counts[1]:.0f} of {counts[0]:.0f} refits failed on the fresh replicates.")
        )
    return checks
