"""From what a user asks to the targets, rules, controls and options of a forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assess.advice.forecast.projection import Management
from assess.advice.forecast.targets import Aim, Targets
from assess.commands.forecasts.controls import Controls, Uncertainty
from assess.commands.forecasts.filed import AT_OFL, Filed
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.request import Request
from assess.commands.forecasts.rules import Rules
from assess.commands.forecasts.running import FIRST_OPTIONS, Options, parse_options
from assess.commands.forecasts.schedule import IN_WEIGHT, KINDS, PRESENT, ForecastTarget, Schedule
from assess.errors import InputError, listed
from assess.inference.checks.convergence import Check
from assess.results.forecast import BY_RULE


class Plan(NamedTuple):
    """What is to be run, besides the schedule's targets."""

    management: Management
    options: Options
    ofl: str | None
    """The F of the OFL, in words."""
    buffers: np.ndarray | None
    states_a_catch: bool
    """Whether an option, a rule or a cap gives the directed fleets a catch in weight."""
    checks: Sequence[Check] = ()


def _as_targets(target: ForecastTarget) -> Targets:
    """Return one target for all directed fleets as a year's `Targets`."""
    return Targets(np.array([int(target.aim)]), np.array([target.value]))


def _place_targets(request: Request, schedule: Schedule, quota: Quota, rules: Rules) -> None:
    """Give the schedule the user's targets. With a TAC in force, a rule begins in the advice year."""
    for kind in KINDS:
        schedule.add(kind, getattr(request, kind))
    if request.rule is not None:
        target = rules.target(request.rule)
        if quota.tac is None or schedule.has_remaining:
            schedule.place(None, None, target)
        else:
            schedule.place_from(quota.year, target)
    schedule.check()


def _unseen_targets(schedule: Schedule, by_rule: np.ndarray) -> list[Check]:
    """Warn if a fleet has a target of its own in a year whose OFL a rule works out, since the rule does not see it."""
    years = schedule.years[by_rule[:-1]].tolist()
    if not (fleets := [name for name in schedule.model.spec.fleets if any(schedule.of(name, y) for y in years)]):
        return []
    detail = f"The rule's quota and OFL assume the present F of {listed(fleets)}, and not the target that was given."
    return [Check("ofl", "warning", detail, remedy="Compare `landings` plus `discards` with `ofl` in forecast.csv.")]


def plan_of(request: Request, schedule: Schedule, quota: Quota) -> Plan:
    """Return the plan of a forecast that its arguments describe. A buffer with no other target acts on the OFL."""
    rules = Rules(schedule, quota, request.rule_for)
    _place_targets(request, schedule, quota, rules)
    ofl = None if request.ofl is None else schedule.target("f", request.ofl)
    buffers = Controls(schedule, quota).buffers(
        request.buffer, Uncertainty(request.p_star, request.sigma, request.sigma_growth)
    )
    for year in schedule.years[~np.isnan(buffers[:-1])].tolist():
        if schedule.of(None, year) is None:
            if ofl is None:
                raise InputError(f"the buffer of {year} has no catch to act on. Give --ofl, or an --f or a --rule.")
            schedule.place(None, year, ofl)
    targets = [schedule.of(None, year) for year in (schedule.years[0] + np.arange(len(buffers))).tolist()]
    by_rule = np.array(list(map(rules.has_own_ofl, targets)))
    if (ruling := targets[by_rule.argmax()]) and not np.isnan(buffers[by_rule]).all():
        rules.give_buffers(ruling, buffers)
    controls = Controls(schedule, quota).laid_out(np.where(by_rule, np.nan, buffers), request.cap, request.allocation)
    asked = parse_options(request.options, schedule, rules)
    usual = [] if request.ices_table else [PRESENT, *(schedule.target("f", name) for name in schedule.f_points())]
    in_weight = any(target and target.aim in IN_WEIGHT for target in asked.values())
    return Plan(
        management=Management(tuple(rules.rules), ofl and _as_targets(ofl), controls),
        options=({"as forecast": None} if request.ices_table else FIRST_OPTIONS) | {t.text: t for t in usual} | asked,
        ofl=ofl.text if ofl else BY_RULE if by_rule.any() else None,
        checks=_unseen_targets(schedule, by_rule),
        buffers=None if np.isnan(buffers).all() else buffers[:-1],
        states_a_catch=in_weight or rules.state_a_catch or bool({"cap", "tac"}.intersection(request.given)),
    )


def filed_plan(request: Request, schedule: Schedule, quota: Quota, filed: Filed) -> Plan:
    """Return the plan of a filed forecast."""
    rules = Rules(schedule, quota, "median")
    filed.place_targets(rules)
    asked = parse_options(request.options, schedule, rules)
    for text in (text for text, t in asked.items() if t and t.aim in (Aim.PRESENT, Aim.F_MULTIPLIER, Aim.RULE)):
        raise InputError(f"--option {text}: with --as-filed, give a catch, an SSB, or F as a number.")
    management = Management(tuple(rules.rules), _as_targets(AT_OFL), filed.controls())
    return Plan(management, FIRST_OPTIONS | {"OFL": AT_OFL} | asked, filed.ofl_text, None, False)
