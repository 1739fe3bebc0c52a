"""The harvest control rules of a forecast: that of its remaining years, and any among its catch options."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import jax
import numpy as np

from assess.advice.forecast.forecast_rules import ForecastRule, QuotaRule
from assess.advice.forecast.targets import Aim
from assess.advice.rules.checks import check_rule
from assess.advice.rules.harvest_control import HarvestControl
from assess.advice.rules.keys import ON_DATA, RuleKeys
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.schedule import ForecastTarget, Schedule
from assess.errors import InputError, require_choice
from assess.formats.model_file.functions import as_function
from assess.model.spec.document import Keys, validate

GivenRule = str | Keys | Callable[..., object]


class Rules:
    """This gathers a forecast's rules, and gives each a target that stands for it."""

    def __init__(self, schedule: Schedule, quota: Quota, rule_for: str) -> None:
        require_choice(rule_for, ("median", "each"), "--rule-for")
        self._schedule, self._quota, self._for_each_draw = schedule, quota, rule_for == "each"
        self.rules: list[ForecastRule] = []
        self.state_a_catch = False
        """Whether any rule has a weight of catch among its parameters."""

    def add(self, rule: ForecastRule, text: str) -> ForecastTarget:
        """Add a rule that is ready to run, and return its target."""
        self.rules.append(rule)
        return ForecastTarget(Aim.RULE, len(self.rules) - 1, text)

    def target(self, given: GivenRule, text: str = "rule") -> ForecastTarget:
        """Add a rule by its keys, and return its target. A reference point that the user gave serves as its unit."""
        keys, points, quota = self._checked(given), self._schedule.given_points, self._quota
        control = HarvestControl.declare(keys, "baseline", 1.0)
        if keys.f_unit in points:
            control = replace(control, in_f_msy=True, spr=None)
        self.state_a_catch |= keys.states_a_catch
        years = self._schedule.years[0] + np.arange(len(self._schedule.years) + 1)
        rule = QuotaRule(
            control=control,
            of_total_catch=quota.aim == Aim.TOTAL_CATCH,
            for_each_draw=self._for_each_draw,
            has_own_ofl=keys.has_own_ofl,
            tac=np.where(years == quota.year, np.nan if quota.tac is None else quota.tac, np.nan),
            given_f=np.asarray(points.get(keys.f_unit or "Fmsy", np.nan)),
            given_ssb=np.asarray(points.get("SSBmsy", np.nan)),
        )
        return self.add(jax.tree.map(np.asarray, rule), text)

    def has_own_ofl(self, target: ForecastTarget | None) -> bool:
        """Tell whether a target stands for a rule that works out its own OFL, of all fleets' dead catch."""
        rule = self.rules[int(target.value)] if target is not None and target.aim == Aim.RULE else None
        return isinstance(rule, QuotaRule) and rule.has_own_ofl

    def give_buffers(self, target: ForecastTarget, buffers: np.ndarray) -> None:
        """Make the rule of this `target` kill only these yearly shares of its own OFL. NaN leaves a year alone."""
        rule = cast(QuotaRule, self.rules[int(target.value)])
        if "buffer" not in (control := rule.control).names:
            control = replace(control, names=(*control.names, "buffer"), parameters=(*control.parameters, np.ones(())))
        self.rules[int(target.value)] = replace(rule, control=control, buffers=np.nan_to_num(buffers, nan=1.0))

    def _checked(self, given: GivenRule) -> RuleKeys:
        """Return a rule's keys. The stock must have the reference points that it uses."""
        keys, schedule = validate(RuleKeys, given, "rule"), self._schedule
        keys = keys.replace(form=as_function(keys.form, Path()))
        check_rule(keys)
        if keys.form in ON_DATA or keys.limits_index or keys.remember:
            raise InputError("rule: a forecast collects no data, and keeps no memory. Run this rule in a study.")
        if keys.f_unit in ("Fmsy", *schedule.points) and keys.f_unit not in schedule.given_points:
            schedule.require_point(keys.f_unit, "rule.f_unit")
        if keys.catch_unit or (keys.thresholds == "msy" and "SSBmsy" not in schedule.given_points):
            schedule.require_point("Fmsy", "rule.catch_unit" if keys.catch_unit else "rule.thresholds")
        return keys
