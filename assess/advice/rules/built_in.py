"""Harvest control rules on biomass. Each is `f(view, **parameters)` and returns the quota (TAC), as a user's own does.

Thresholds are on the scale of `view.status`.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.reference_points.equilibrium import root
from assess.advice.rules.sloping import share_of_f
from assess.advice.rules.view import View
from assess.backend.arrays import ratio
from assess.errors import InputError

OFL = "OFL"
"""The name under which a rule shows an overfishing limit of its own."""


def _fish_at(view: View, f: ArrayLike) -> Array:
    """Return the catch at `f`, which is Fbar, or a multiple of a reference point if the rule has an `f_unit`."""
    return view.catch_at(f) if view._f_unit is None else view._perceived.catch_at(view._f_unit * f)


def _rising(view: View, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Return 0 for a status at or below `lower`, 1 at or above `upper`, and a straight line between."""
    return jnp.where(
        view.status >= upper, 1.0, jnp.maximum(ratio(view.status - lower, jnp.subtract(upper, lower)), 0.0)
    )


def none(view: View) -> Array:
    """Return a quota of zero, which closes the directed fishery."""
    return 0.0 * view.biomass


def constant_rate(view: View, rate: Array) -> Array:
    """Return a fixed share of biomass: quota = rate * biomass."""
    return rate * view.biomass


def rate_threshold(view: View, rate: Array, threshold: Array) -> Array:
    """Return a share of biomass that is `rate` above `threshold`, and falls in a line to zero at no biomass."""
    return rate_two_thresholds(view, rate, 0.0, threshold)


def rate_two_thresholds(view: View, rate: Array, lower: ArrayLike, upper: Array) -> Array:
    """Return a share of biomass that is `rate` above `upper`, and falls in a line to zero at `lower`."""
    return constant_rate(view, rate * _rising(view, lower, upper))


def constant_catch(view: View, catch: Array) -> Array:
    """Return a fixed quota."""
    return catch * view._catch_unit


def conditional_catch_rate(view: View, catch: Array, max_rate: Array) -> Array:
    """Return a fixed quota, or `max_rate` of biomass if that is less."""
    return jnp.minimum(constant_catch(view, catch), constant_rate(view, max_rate))


def conditional_catch_f(view: View, catch: Array, max_f: Array) -> Array:
    """Return a fixed quota, or the catch at `max_f` if that is less."""
    return jnp.minimum(constant_catch(view, catch), _fish_at(view, max_f))


def conditional_catch_threshold(view: View, catch: Array, threshold: Array, low_catch: Array) -> Array:
    """Return a fixed quota at or above `threshold`, and `low_catch` below it."""
    return constant_catch(view, jnp.where(view.status >= threshold, catch, low_catch))


def constant_f(view: View, f: Array) -> Array:
    """Return the catch at a fixed F."""
    return _fish_at(view, f)


def total_mortality(view: View, mortality: Array, min_spr: Array | None = None) -> Array:
    """Return the catch at a total annual mortality on the most selected class, cut to leave `min_spr` if given."""
    perceived = view._structured
    f_multiplier = perceived.multiplier_at_mortality(mortality)
    if min_spr is not None:
        f_multiplier = jnp.minimum(f_multiplier, perceived.multiplier_at_spr(min_spr))
    return perceived.catch_at(f_multiplier)


def constant_escapement(view: View, escapement: Array) -> Array:
    """Return all the biomass above `escapement`."""
    return jnp.maximum(view.biomass - escapement * view._threshold_unit, 0.0)


def proportional_escapement(view: View, escapement: Array, share: Array) -> Array:
    """Return a share of the biomass above `escapement`."""
    return share * constant_escapement(view, escapement)


def threshold(view: View, f: Array, threshold: Array) -> Array:
    """Return the catch at a fixed F at or above `threshold`, and zero below it."""
    return _fish_at(view, jnp.where(view.status >= threshold, f, 0.0))


def biomass_based(view: View, f: Array, lower: Array, upper: Array) -> Array:
    """Return the catch at an F that falls in a line from `f` at `upper` to zero at `lower`.

    The limit `min_f` gives it a floor.
    """
    return _fish_at(view, f * _rising(view, lower, upper))


def forty_ten(view: View, f: Array, lower: ArrayLike = 0.1, upper: ArrayLike = 0.4) -> Array:
    """Return the catch at `f`, cut below `upper` so that it falls in a line to zero at `lower`."""
    return _fish_at(view, f) * _rising(view, lower, upper) * jnp.maximum(ratio(upper, view.status), 1.0)


def ices(
    view: View,
    f: Array,
    trigger: Array,
    limit: Array | None = None,
    max_decrease: Array | None = None,
    max_increase: Array | None = None,
) -> Array:
    """Return the catch under the ICES advice rule, in which `trigger` is MSY Btrigger and `limit` is Blim.

    F falls in proportion to SSB below `trigger`, and the limits on change hold only at or above it. Below `limit`, the
    catch is no more than leaves next year's SSB at the limit, and is zero if none would.
    """
    quota, previous = _fish_at(view, f * _rising(view, 0.0, trigger)), view.previous_quota
    lowest = None if max_decrease is None else previous * (1 - max_decrease)
    highest = None if max_increase is None else previous * (1 + max_increase)
    quota = jnp.where((view.status >= trigger) & (previous > 0), jnp.clip(quota, lowest, highest), quota)
    if limit is None:
        return quota
    return jnp.where(view.status < limit, jnp.minimum(quota, view._most_catch_leaving(limit)), quota)


def sloping(
    view: View,
    f: Array,
    target: ArrayLike = 0.35,
    alpha: ArrayLike = 0.1,
    beta: ArrayLike = 0.25,
    buffer: Array | None = None,
) -> Array:
    """Return the catch at F = f min(1, (B / target - alpha) / (1 - alpha)), where B is the SSB that this F leaves.

    The directed fishery closes if B would be under `beta` times the target even then. The catch of all fleets at that
    F, with dead discards and bycatch, is the OFL. With a `buffer`, they may kill only that share of it.
    """
    if view._mature:
        raise InputError('the rule `sloping` reads SSB. Remove the scenario\'s biomass = "mature".')
    stock, needed = view._structured, target * view._threshold_unit
    highest = stock.multiplier_for(f) if view._f_unit is None else view._f_unit * f
    multiplier = highest * share_of_f(lambda share: ratio(stock.ssb_at(share * highest), needed), alpha, beta)
    ofl = view.show(OFL, stock.dead_catch_at(multiplier))
    if buffer is not None:
        multiplier = root(lambda tried: buffer * ofl - stock.dead_catch_at(tried), multiplier, 30)
    return stock.catch_at(multiplier)


def ramp(view: View, levels: Array, f: Array) -> Array:
    """Return the catch at an F that runs in straight lines through the points (`levels`, `f`), and is flat beyond."""
    return _fish_at(view, jnp.interp(view.status, levels, f))


def stepped(view: View, steps: Array, quotas: Array, levels: Array | None = None, f: Array | None = None) -> Array:
    """Return `quotas[i]` up to and including `steps[i]`.

    Above the last step, return one more quota or else a `ramp`.
    """
    position = jnp.sum(view.status > steps)
    fixed = constant_catch(view, quotas[jnp.minimum(position, len(quotas) - 1)])
    return fixed if levels is None or f is None else jnp.where(position == len(steps), ramp(view, levels, f), fixed)


RULES: dict[str, Callable[..., Array]] = {
    rule.__name__: rule
    for rule in (
        none, constant_rate, rate_threshold, rate_two_thresholds, constant_catch, conditional_catch_rate,
        conditional_catch_f, conditional_catch_threshold, constant_f, total_mortality, constant_escapement,
        proportional_escapement, threshold, biomass_based, forty_ten, ices, sloping, ramp, stepped,
    )
}  # fmt: skip
WITH_OWN_OFL = (sloping,)
"""The rules that work out an overfishing limit, show it under the name `OFL`, and take a `buffer` on it."""
THRESHOLDS = ("threshold", "lower", "upper", "escapement", "levels", "steps", "trigger", "limit", "target")
