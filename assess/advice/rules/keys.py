"""The keys of a harvest rule, and their checks."""

import inspect
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from assess.advice.rules.built_in import LIMITS, RULES, THRESHOLDS
from assess.errors import InputError, require_choice
from assess.model.spec.document import Form, Function, Section


class RuleKeys(Section):
    """These keys choose a harvest control rule and its units. Any other keys are the rule's own parameters."""

    form: Form
    parameters: dict[str, float | list[float] | StrictBool] = {}
    thresholds: Literal["relative", "absolute"] = "relative"
    f_unit: Annotated[str, Field(pattern=r"^(Fmsy|F[1-9][0-9])$")] | None = None
    catch_unit: Literal["msy"] | None = None

    @property
    def states_a_catch(self) -> bool:
        """Return whether one of the rule's parameters is a weight of catch."""
        amounts = {"catch", "low_catch", "quotas", "min_quota", "max_quota"}
        return self.catch_unit is None and not amounts.isdisjoint(self.parameters)

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name or function as the `form`, and gather the rule's own keys under `parameters`."""
        if not isinstance(value, dict):
            return {"form": value}
        parameters = {key: item for key, item in value.items() if key not in cls.model_fields}
        return {key: item for key, item in value.items() if key not in parameters} | (
            {"parameters": parameters} if parameters else {}
        )


def check_rule(rule: RuleKeys) -> None:
    """Refuse parameters that the rule does not take, lacks, or cannot mean."""
    is_users, given = isinstance(rule.form, Function), rule.parameters
    if not is_users:
        require_choice(rule.form, RULES, "rule.form")
    taken = list(inspect.signature(rule.form.call if is_users else RULES[rule.form]).parameters.values())[1:]
    if not any(p.kind == p.VAR_KEYWORD for p in taken):
        for name in given:
            require_choice(name, [*(p.name for p in taken), *LIMITS, *RuleKeys.model_fields], "rule: key")
    for p in taken:
        if p.default is p.empty and p.kind != p.VAR_KEYWORD and p.name not in given:
            raise InputError(f"rule.{p.name}: this rule needs it. Add it.")
    if is_users and (rule.f_unit or rule.catch_unit):
        raise InputError("rule: `f_unit` and `catch_unit` serve the built-in rules. Use view.f_at_spr in your own.")
    changes = ("max_change", "max_decrease", "max_increase")
    for name, value in given.items():
        if is_users and name not in LIMITS:
            continue
        listed = name in ("levels", "steps", "quotas") or (name == "f" and rule.form in ("ramp", "stepped"))
        if isinstance(value, list) != listed or isinstance(value, bool) or not np.size(value) or np.min(value) < 0:
            raise InputError(f"rule.{name}: give {'a list of numbers' if listed else 'one number'}, not below 0.")
        if np.max(value) > 1e100:
            raise InputError(f"rule.{name}: {np.max(value):g} is too large to compute with. Give a smaller number.")
        if name in THRESHOLDS and rule.thresholds == "relative" and np.max(value) > 5:
            raise InputError(
                f"rule.{name}: {np.max(value):g} is no fraction of unfished biomass. Write 40% as 0.4, "
                'or set thresholds = "absolute".'
            )
        if name in ("rate", "max_rate", "mortality", "min_spr", "share", *changes) and np.max(value) >= (
            1 if name in ("mortality", "max_decrease") else 2
        ):
            raise InputError(f"rule.{name}: {value} looks like a percentage. Write 20% as 0.2.")
        if name in ("levels", "steps") and np.any(np.diff(value) <= 0):
            raise InputError(f"rule.{name}: list them in increasing order.")
    count = {name: np.size(given.get(name, [])) for name in ("levels", "f", "steps", "quotas")}
    if rule.form in ("ramp", "stepped") and count["levels"] != count["f"]:
        raise InputError("rule: `levels` and `f` need the same length.")
    if rule.form == "stepped" and count["quotas"] != count["steps"] + (not count["levels"]):
        raise InputError(
            "rule.quotas: give one for each step, and one more unless `levels` and `f` take over above them."
        )
    if rule.form == "ices" and np.max(given.get("limit", 0.0)) > np.max(given["trigger"]):
        raise InputError("rule.limit: it is above `trigger`. Give Blim as the limit, and MSY Btrigger as the trigger.")
    if rule.form == "ices" and "max_change" in given:
        raise InputError("rule.max_change: it would hold below the trigger too. Use `max_decrease` and `max_increase`.")
    if rule.form == "forty_ten" and rule.thresholds == "absolute" and not {"lower", "upper"} <= given.keys():
        raise InputError("rule: with absolute thresholds, give `lower` and `upper`.")
