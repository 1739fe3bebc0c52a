"""Harvest rules. A rule is `f(view, **parameters)` and returns the quota. A user's own works the same way.

Thresholds are on the scale of `view.status`.
"""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio
from assess.errors import InputError, require_choice
from assess.model.document import Function
from mse.management.view import View
from mse.study.spec import Rule


def _fish_at(view: View, f: Any) -> Array:
    return view.catch_at(f) if view._f_unit is None else view._belief.catch_at(f * view._f_unit)


def _rising(view: View, lower: Any, upper: Any) -> Array:
    """0 at or below `lower`, 1 at or above `upper`, and a line between."""
    return jnp.where(view.status >= upper, 1.0, jnp.maximum(ratio(view.status - lower, upper - lower), 0.0))


def none(view: View) -> Array:
    """No fishing."""
    return 0.0 * view.biomass


def constant_rate(view: View, rate: Array) -> Array:
    """A fixed share of biomass."""
    return rate * view.biomass


def rate_threshold(view: View, rate: Array, threshold: Array) -> Array:
    """A share of biomass that falls in a line from `threshold` to zero at no biomass."""
    return rate_two_thresholds(view, rate, 0.0, threshold)


def rate_two_thresholds(view: View, rate: Array, lower: Any, upper: Array) -> Array:
    """A share of biomass that falls in a line from `upper` to zero at `lower`."""
    return constant_rate(view, rate * _rising(view, lower, upper))


def constant_catch(view: View, catch: Array) -> Array:
    """A fixed quota."""
    return catch * view._catch_unit


def conditional_catch_rate(view: View, catch: Array, max_rate: Array) -> Array:
    """A fixed quota, unless it is more than `max_rate` of biomass."""
    return jnp.minimum(constant_catch(view, catch), constant_rate(view, max_rate))


def conditional_catch_f(view: View, catch: Array, max_f: Array) -> Array:
    """A fixed quota, unless it takes more than `max_f`."""
    return jnp.minimum(constant_catch(view, catch), _fish_at(view, max_f))


def conditional_catch_threshold(view: View, catch: Array, threshold: Array, low_catch: Array) -> Array:
    """A fixed quota, and a lower one below `threshold`."""
    return constant_catch(view, jnp.where(view.status >= threshold, catch, low_catch))


def constant_f(view: View, f: Array) -> Array:
    """The catch at a fixed F."""
    return _fish_at(view, f)


def total_mortality(view: View, mortality: Array, min_spr: Array | None = None) -> Array:
    """The catch at a total annual mortality on the most selected class, cut to leave `min_spr` if given."""
    belief = view._belief
    level = belief.level_at_mortality(mortality)
    return belief.catch_at(level if min_spr is None else jnp.minimum(level, belief.level_at_spr(min_spr)))


def constant_escapement(view: View, escapement: Array) -> Array:
    """All the biomass above `escapement`."""
    return jnp.maximum(view.biomass - escapement * view._threshold_unit, 0.0)


def proportional_escapement(view: View, escapement: Array, share: Array) -> Array:
    """A share of the biomass above `escapement`."""
    return share * constant_escapement(view, escapement)


def threshold(view: View, f: Array, threshold: Array) -> Array:
    """A fixed F at or above `threshold`, and no fishing below it."""
    return _fish_at(view, jnp.where(view.status >= threshold, f, 0.0))


def biomass_based(view: View, f: Array, lower: Array, upper: Array) -> Array:
    """F falls in a line from `upper` to zero at `lower`. The limit `min_f` gives it a floor."""
    return _fish_at(view, f * _rising(view, lower, upper))


def forty_ten(view: View, f: Array, lower: Any = 0.1, upper: Any = 0.4) -> Array:
    """The catch at `f`, cut below `upper` so that it falls in a line to zero at `lower`."""
    return _fish_at(view, f) * _rising(view, lower, upper) * jnp.maximum(ratio(upper, view.status), 1.0)


def ramp(view: View, levels: Array, f: Array) -> Array:
    """F in straight lines through the points (`levels`, `f`), and flat beyond them."""
    return _fish_at(view, jnp.interp(view.status, levels, f))


def stepped(view: View, steps: Array, quotas: Array, levels: Array | None = None, f: Array | None = None) -> Array:
    """`quotas[i]` up to and including `steps[i]`. Above the last step, one more quota or else a `ramp`."""
    position = jnp.sum(view.status > steps)
    fixed = constant_catch(view, quotas[jnp.minimum(position, len(quotas) - 1)])
    return fixed if levels is None or f is None else jnp.where(position == len(steps), ramp(view, levels, f), fixed)


RULES: dict[str, Callable[..., Array]] = {
    rule.__name__: rule
    for rule in (
        none, constant_rate, rate_threshold, rate_two_thresholds, constant_catch, conditional_catch_rate,
        conditional_catch_f, conditional_catch_threshold, constant_f, total_mortality, constant_escapement,
        proportional_escapement, threshold, biomass_based, forty_ten, ramp, stepped,
    )
}  # fmt: skip
LIMITS = ("max_change", "min_f", "min_quota", "max_quota")
THRESHOLDS = ("threshold", "lower", "upper", "escapement", "levels", "steps")


def limited(view: View, quota: Array, limits: dict[str, Array]) -> Array:
    """Apply the limits in the order of `LIMITS`. A closed fishery may reopen at any quota."""
    if "max_change" in limits:
        previous, change = view.previous_quota, limits["max_change"]
        quota = jnp.where(previous > 0, jnp.clip(quota, previous * (1 - change), previous * (1 + change)), quota)
    if "min_f" in limits:
        quota = jnp.maximum(quota, view.catch_at(limits["min_f"]))
    if "min_quota" in limits:
        quota = jnp.maximum(quota, limits["min_quota"])
    return jnp.minimum(quota, limits["max_quota"]) if "max_quota" in limits else quota


def rule_function(rule: Rule) -> Callable[..., Array]:
    return rule.form if isinstance(rule.form, Function) else RULES[rule.form]


def check_rule(rule: Rule) -> None:
    """Refuse parameters that the rule does not take, lacks, or cannot mean."""
    own, given = isinstance(rule.form, Function), rule.parameters
    if not own:
        require_choice(rule.form, RULES, "rule.form")
    taken = list(inspect.signature(rule.form.call if own else RULES[rule.form]).parameters.values())[1:]
    if not any(p.kind == p.VAR_KEYWORD for p in taken):
        for name in given:
            require_choice(name, [*(p.name for p in taken), *LIMITS, *Rule.model_fields], "rule: key")
    for p in taken:
        if p.default is p.empty and p.kind != p.VAR_KEYWORD and p.name not in given:
            raise InputError(f"rule.{p.name}: this rule needs it. Add it.")
    if own and (rule.f_unit or rule.catch_unit):
        raise InputError("rule: `f_unit` and `catch_unit` serve the built-in rules. Use view.f_at_spr in your own.")
    for name, value in given.items():
        if own and name not in LIMITS:
            continue
        listed = name in ("levels", "steps", "quotas") or (name == "f" and rule.form in ("ramp", "stepped"))
        if isinstance(value, list) != listed or not np.size(value) or np.min(value) < 0:
            raise InputError(f"rule.{name}: give {'a list of numbers' if listed else 'one number'}, not below 0.")
        if name in THRESHOLDS and rule.thresholds == "relative" and np.max(value) > 5:
            raise InputError(
                f"rule.{name}: {np.max(value):g} is no fraction of unfished biomass. Write 40% as 0.4, "
                'or set thresholds = "absolute".'
            )
        if name in ("rate", "max_rate", "mortality", "min_spr", "share", "max_change") and np.max(value) >= (
            1 if name == "mortality" else 2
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
    if rule.form == "forty_ten" and rule.thresholds == "absolute" and not {"lower", "upper"} <= given.keys():
        raise InputError("rule: with absolute thresholds, give `lower` and `upper`.")
