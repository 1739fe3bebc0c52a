"""Refusing the keys of a harvest control rule that it does not take, lacks, or cannot mean."""

import numpy as np

from assess.advice.rules.built_in import THRESHOLDS
from assess.advice.rules.keys import EVERY_RULE, ON_DATA, RuleKeys
from assess.advice.rules.limits import ON_CHANGE, Limits
from assess.errors import InputError, require_choice
from assess.model.spec.document import Function

SERIES = ("index", "indices", "lengths", "discards")
"""The parameters of built-in rules that name series."""
PERIODS = ("base_years", "discard_years")
_LISTS = ("levels", "steps", "quotas", "factors", "sds", *PERIODS)
_FRACTIONS = {
    **dict.fromkeys(("rate", "max_rate", "min_spr", "share", "max_change", "max_increase"), 2),
    **dict.fromkeys(("mortality", "max_decrease", "min_change", "alpha", "beta"), 1),
    **dict.fromkeys(("discard_survival", "buffer"), 1 + 1e-9),
}
"""The value from which each of these looks like a percentage."""


def check_rule(rule: RuleKeys) -> None:
    """Refuse parameters that the rule does not take, lacks, or cannot mean."""
    is_users = isinstance(rule.form, Function)
    if not is_users:
        require_choice(rule.form, EVERY_RULE, "rule.form")
    _check_names(rule)
    if is_users and (rule.f_unit or rule.catch_unit):
        raise InputError("rule: `f_unit` and `catch_unit` serve the built-in rules. Use view.f_at_spr in your own.")
    if rule.remember and not is_users:
        raise InputError("rule.remember: only a function of your own has a use for it. Remove it.")
    for name in rule.limits if is_users else rule.parameters:
        (_check_series if name in SERIES else _check_numbers)(rule, name)
    _check_limits(rule)
    if not is_users:
        (_check_rule_on_data if rule.form in ON_DATA else _check_rule_on_biomass)(rule)


def _check_names(rule: RuleKeys) -> None:
    """Refuse a parameter that the rule's function does not take, and the lack of one that it needs."""
    taken = rule.signature
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in taken):
        for name in rule.parameters:
            require_choice(name, [*(p.name for p in taken), *Limits._fields, *RuleKeys.model_fields], "rule: key")
    for parameter in taken:
        needed = parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        if needed and parameter.name not in rule.parameters:
            raise InputError(f"rule.{parameter.name}: this rule needs it. Add it.")


def _check_series(rule: RuleKeys, name: str) -> None:
    """Refuse anything but the name of a series, or for `indices` a list of them."""
    if not isinstance(rule.texts.get(name), tuple if name == "indices" else str):
        raise InputError(f"rule.{name}: give {'a list of names' if name == 'indices' else 'the name'} of a series.")


def _check_numbers(rule: RuleKeys, name: str) -> None:
    """Refuse a value of a built-in rule, or of a limit, that has the wrong shape or seems to be in the wrong unit."""
    value = rule.parameters[name]
    listed = name in _LISTS or (name == "f" and rule.form in ("ramp", "stepped"))
    misshapen = isinstance(value, list) != listed or isinstance(value, bool) or name in rule.texts or not np.size(value)
    if misshapen or (np.min(value) < 0 and name != "slope_offset"):
        raise InputError(f"rule.{name}: give {'a list of numbers' if listed else 'one number'}, not below 0.")
    largest = float(np.max(value))
    if largest > 1e100:
        raise InputError(f"rule.{name}: {largest:g} is too large to compute with. Give a smaller number.")
    if name in biomass_thresholds(rule) and rule.thresholds != "absolute" and largest > 5:
        unit = "unfished biomass" if rule.thresholds == "relative" else "SSBmsy"
        raise InputError(
            f'rule.{name}: {largest:g} is no fraction of {unit}. Write 40% as 0.4, or set thresholds = "absolute".'
        )
    if largest >= _FRACTIONS.get(name, np.inf):
        raise InputError(f"rule.{name}: {value} looks like a percentage. Write 20% as 0.2.")
    if name in ("levels", "steps") and np.any(np.diff(value) <= 0):
        raise InputError(f"rule.{name}: list them in increasing order.")


def biomass_thresholds(rule: RuleKeys) -> list[str]:
    """Return the names of the parameters and limits that yearclass reads as levels of biomass."""
    on_biomass = not isinstance(rule.form, Function) and rule.form not in ON_DATA
    lifting = ["limits_above"] if "limits_above" in rule.limits and rule.limits_index is None else []
    return [name for name in rule.parameters if on_biomass and name in THRESHOLDS] + lifting


def _check_limits(rule: RuleKeys) -> None:
    """Refuse limits that would have no effect."""
    if "limits_above" in rule.limits and set(ON_CHANGE).isdisjoint(rule.limits):
        raise InputError("rule.limits_above: there is no limit on change for it to lift. Add one, or remove it.")
    if rule.limits_index and "limits_above" not in rule.limits:
        raise InputError("rule.limits_index: it names the index that `limits_above` refers to. Add that.")


def _check_rule_on_biomass(rule: RuleKeys) -> None:
    """Refuse parameters of a built-in rule on biomass that do not fit together."""
    given = rule.parameters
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
    if rule.form == "sloping" and not np.max(given.get("target", rule.thresholds == "relative")) > 0:
        raise InputError(f"rule.target: with {rule.thresholds} thresholds, give one above 0.")
    if rule.form == "forty_ten" and rule.thresholds != "relative" and not {"lower", "upper"} <= given.keys():
        raise InputError(f"rule: with {rule.thresholds} thresholds, give `lower` and `upper`.")


def _check_rule_on_data(rule: RuleKeys) -> None:
    """Refuse parameters of a built-in rule on data that do not fit together, or that it would not use."""
    given = rule.parameters
    defaults = {p.name: p.default for p in rule.signature if p.default not in (None, p.empty)}
    values = {name: value for name, value in (defaults | given).items() if isinstance(value, int | float)}
    if rule.f_unit or rule.catch_unit:
        raise InputError("rule: `f_unit` and `catch_unit` are for rules on biomass. Remove them.")
    for name in given.keys() & PERIODS:
        if np.size(period := np.asarray(given[name])) != 2 or period[0] > period[1] or np.any(period % 1):
            raise InputError(f"rule.{name}: give calendar years, as [first, last].")
    for name in given.keys() & {"years", "slope_years"}:
        least = 2 if "slope" in f"{name} {rule.form}" else 1
        if values[name] % 1 or not least <= values[name] <= 200:
            raise InputError(f"rule.{name}: it counts the latest years. Give a whole number from {least} to 200.")
    has_reference = "linf" in given or "reference_length" in given
    lengths_keys = given.keys() & {"linf", "reference_length", "capture_length"}
    faults = {
        "rule.target_ratio: it must be above `limit_ratio`, and that above 0": "limit_ratio" in values
        and not 0 < values["limit_ratio"] < values["target_ratio"],
        "rule.factors: give one more than there are `steps`": "factors" in given
        and np.size(given["factors"]) != np.size(given["steps"]) + 1,
        "rule.sds: give a positive number for each of the `indices`": "sds" in given
        and (np.size(given["sds"]) != np.size(given["indices"]) or np.min(given["sds"]) == 0),
        "rule: give `linf`, or the `reference_length` itself": rule.form != "length_target"
        and "lengths" in given
        and not has_reference,
        "rule: `reference_length` leaves no use for `linf`. Keep one": {"linf", "reference_length"} <= lengths_keys,
        "rule.lengths: name the series that those lengths refer to": lengths_keys and "lengths" not in given,
        "rule: give the `harvest_rate`, or `base_years` or `lengths` to work it out from": rule.form == "chr"
        and ("harvest_rate" in given) == ("base_years" in given or "lengths" in given),
        "rule: `discards` and `discard_survival` go together, with any `discard_years`": bool(
            given.keys() & {"discards", "discard_survival", "discard_years"}
        )
        and not {"discards", "discard_survival"} <= given.keys(),
        "rule: `index_trigger` leaves no use for `trigger_ratio`. Keep one": {"index_trigger", "trigger_ratio"}
        <= given.keys(),
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise InputError(f"{fault}.")
