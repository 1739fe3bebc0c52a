"""A study's `[tune]` section, checked against its scenarios and procedures."""

from dataclasses import replace
from typing import NamedTuple

from assess.advice.rules.checks import check_rule
from assess.advice.rules.keys import RuleKeys
from assess.errors import InputError, located, require_choice
from mse.study.loading import Study, check_goal
from mse.study.spec import Frontier, Tuning
from mse.study.weights import POOLED
from mse.tuning.tuner import limits_of

FRONTIER_MULTIPLES = (0.5, 0.75, 1.5, 2.0)


class TuningSetup(NamedTuple):
    """This says what is to be tuned, and over which scenarios."""

    study: Study
    """The study, in which each rule has every parameter that is to be tuned."""
    goal: Tuning
    scenarios: list[str]
    over: str
    """The name of the one scenario, or `pooled`."""
    parameters: dict[str, tuple[str, ...]]
    """The names of each procedure's parameters."""
    frontier: Frontier | None


def checked(study: Study) -> TuningSetup:
    """Check the study's `[tune]` section."""
    if (goal := study.spec.tune) is None:
        raise InputError("this section is missing. Add it, with `procedure`, `parameters`, and `maximise` or `equal`.")
    check_goal(goal, study.metrics, "goal")
    reference = [name for name in study.chosen("scenario", None) if study.scenarios[name].weight]
    over = goal.scenario or (POOLED if reference else study.chosen("scenario", None)[0])
    require_choice(over, [*study.scenarios, *([POOLED] if reference else [])], "scenario")
    rules = {name: study.procedures[name].rule for name in study.chosen("procedure", goal.procedure)}
    parameters = {name: _parameters_of(goal, rule, name, alone=len(rules) == 1) for name, rule in rules.items()}
    for name in goal.parameters:
        require_choice(name, {key for keys in parameters.values() for key in keys}, "parameters, among the rules' own")
    changed = {
        name: study.procedures[name].replace(rule=_with_parameters(goal, rule, parameters[name]))
        for name, rule in rules.items()
    }
    return TuningSetup(
        study=replace(study, procedures=study.procedures | changed),
        goal=goal,
        scenarios=[over] if over in study.scenarios else reference,
        over=over,
        parameters=parameters,
        frontier=_frontier(goal, len(rules)),
    )


def _parameters_of(goal: Tuning, rule: RuleKeys, procedure: str, alone: bool) -> tuple[str, ...]:
    """Return the goal's parameters that a rule has. Every rule has a `multiplier`, which serves if it has no other."""
    numbers = [key for key, value in rule.parameters.items() if isinstance(value, float)]
    for name in goal.parameters if alone else ():
        require_choice(name, [*numbers, "multiplier"], "parameters, among the rule's single numbers")
    names = tuple(name for name in goal.parameters if alone or (name in numbers and name != "multiplier"))
    names = names or tuple(goal.parameters.keys() & {"multiplier"})
    if not names or (goal.equal and len(names) > 1):
        wanted = "exactly one of them, for `equal`" if goal.equal else "one of them at least"
        raise InputError(f"parameters: the rule of {procedure} must have {wanted}.")
    return names


def _with_parameters(goal: Tuning, rule: RuleKeys, names: tuple[str, ...]) -> RuleKeys:
    """Check that a rule can take the ends of each range, and return it with a value for each parameter."""
    for name in names:
        low, high = goal.parameters[name]
        if low >= high:
            raise InputError(f"parameters.{name}: give [lowest, highest], in that order.")
        with located(f"parameters.{name}"):
            for end in (low, high):
                check_rule(rule.replace(parameters=rule.parameters | {name: end}))
    return rule.replace(parameters={name: sum(goal.parameters[name]) / 2 for name in names} | rule.parameters)


def _frontier(goal: Tuning, procedures: int) -> Frontier | None:
    """Return the limits at which one procedure's tuning is repeated, and refuse keys that the goal has no use for."""
    if goal.frontier:
        constrained = [*goal.at_most, *goal.at_least]
        require_choice(goal.frontier.metric, constrained, "frontier.metric, among the constrained metrics")
    faults = {
        "frontier: it is traced for one procedure": goal.frontier and procedures > 1,
        "confidence: it aims inside a limit, and `equal` has none": goal.equal and goal.confidence,
        "tolerance: it is for a target that is given by `equal`": goal.tolerance and not goal.equal,
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise InputError(f"{fault}. Remove it.")
    usual = (
        Frontier(metric=name, limits=[v * m for m in FRONTIER_MULTIPLES]) for (name, _), v in limits_of(goal).items()
    )
    return goal.frontier or (next(usual, None) if procedures == 1 else None)
