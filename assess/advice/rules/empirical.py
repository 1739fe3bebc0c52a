"""Empirical harvest control rules, which set the quota (TAC) from indices, catches and lengths with no assessment.

A is the quota in force. `years` counts the latest years of data, and `base_years` is [first, last]. A base period that
is not given ends in the last year of data that was known at adoption, and stays there.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.rules.history import CATCH, mean_in
from assess.advice.rules.view import View

_CATCH_YEARS, _BASE_YEARS = 5, 10
"""The years of the base catch, and of the base index or length, unless a rule is given its own."""


def _gained(signal: Array, gain: ArrayLike, gain_down: Array | None) -> Array:
    """Return `signal` times its gain, which is `gain_down` for a negative signal if that is given."""
    return signal * (gain if gain_down is None else jnp.where(signal < 0, gain_down, gain))


def _recent_mean(view: View, values: Array, years: ArrayLike, name: str) -> Array:
    """Return the mean of `values` in the latest `years`, and show it under `name`."""
    return view.show(f"recent {name}", mean_in(values, view.data.recent(years)))


def _base_mean(view: View, values: Array, base_years: Array | None, name: str) -> Array:
    """Return the mean of `values` in the base period, and show it under `name`."""
    return view.show(f"base {name}", mean_in(values, view.data.base_period(base_years, _BASE_YEARS)))


def _base_catch(view: View, given: Array | None) -> Array:
    """Return the catch that is `given`, or else the mean of the last five years that were known at adoption."""
    if given is None:
        given = mean_in(view.data[CATCH], view.data.base_period(None, _CATCH_YEARS))
    return view.show("base catch", given)


def index_slope(view: View, index: str, gain: Array, gain_down: Array | None = None, years: ArrayLike = 5) -> Array:
    """Return A (1 + gain * slope), where the slope is that of the log index on year."""
    slope = view.show("slope", view.data.log_slope(view.data[index], years))
    return view.previous_quota * (1 + _gained(slope, gain, gain_down))


def index_slope_target(
    view: View,
    index: str,
    target: Array,
    slope_gain: Array,
    target_gain: Array,
    slope_gain_down: Array | None = None,
    target_gain_down: Array | None = None,
    years: ArrayLike = 5,
    base_years: Array | None = None,
) -> Array:
    """Return A (1 + slope_gain * slope + target_gain * (recent mean - target)).

    With `base_years`, the index and the target are in units of the index's mean in those years.
    """
    values = view.data[index]
    recent = _recent_mean(view, values, years, "index")
    if base_years is not None:
        recent = recent / _base_mean(view, values, base_years, "index")
    trend = _gained(view.show("slope", view.data.log_slope(values, years)), slope_gain, slope_gain_down)
    return view.previous_quota * (1 + trend + _gained(recent - target, target_gain, target_gain_down))


def _towards_target(status: Array, catch: Array, limit: ArrayLike, target: ArrayLike) -> Array:
    """Return C/2 (1 + (status - limit) / (target - limit)) above the limit, and C/2 (status / limit)^2 below it."""
    above = 1 + (status - limit) / jnp.subtract(target, limit)
    return catch / 2 * jnp.where(status > limit, above, (status / limit) ** 2)


def index_target(
    view: View,
    index: str,
    catch: Array | None = None,
    limit_ratio: ArrayLike = 0.8,
    target_ratio: ArrayLike = 1.5,
    years: ArrayLike = 5,
    base_years: Array | None = None,
) -> Array:
    """Return the base catch if the recent index is at `target_ratio` times its base, and half that at `limit_ratio`."""
    values = view.data[index]
    status = _recent_mean(view, values, years, "index") / _base_mean(view, values, base_years, "index")
    return _towards_target(status, _base_catch(view, catch), limit_ratio, target_ratio)


def length_target(
    view: View,
    lengths: str,
    catch: Array | None = None,
    limit_ratio: ArrayLike = 0.9,
    target_ratio: ArrayLike = 1.05,
    years: ArrayLike = 5,
    base_years: Array | None = None,
) -> Array:
    """Return what `index_target` would, with mean length in place of the index."""
    values = view.data.mean_length(lengths)
    status = _recent_mean(view, values, years, "length") / _base_mean(view, values, base_years, "length")
    return _towards_target(status, _base_catch(view, catch), limit_ratio, target_ratio)


def stepped_ratio(
    view: View,
    index: str,
    steps: Array,
    factors: Array,
    catch: Array | None = None,
    years: ArrayLike = 3,
    base_years: Array | None = None,
) -> Array:
    """Return the base catch times the factor of the step that the recent index, over its base, has reached.

    `factors[0]` holds below `steps[0]`, and `factors[i + 1]` from `steps[i]` on.
    """
    values = view.data[index]
    status = _recent_mean(view, values, years, "index") / _base_mean(view, values, base_years, "index")
    factor = jnp.where(jnp.isnan(status), jnp.nan, factors[jnp.sum(view.show("index ratio", status) >= steps)])
    return _base_catch(view, catch) * view.show("factor", factor)


def weighted_indices(
    view: View,
    indices: tuple[str, ...],
    sds: Array,
    target_gain: Array,
    target: ArrayLike = 1.0,
    slope_gain: ArrayLike = 1.0,
    slope_gain_down: Array | None = None,
    slope_offset: ArrayLike = 0.0,
    years: ArrayLike = 3,
    slope_years: ArrayLike = 5,
    base_years: Array | None = None,
) -> Array:
    """Return the mean of A (1 + target_gain (J - target)) and A (1 + slope_gain (S - slope_offset)).

    J is the weighted mean of each index's recent mean over its base, and S that of the log slopes. Weights are 1/sd^2,
    and an index with too few recent values drops out. If S is not positive, `slope_gain_down` serves; it defaults to
    twice `slope_gain`.
    """
    series = [(name, view.data[name]) for name in indices]
    ratios = [_recent_mean(view, v, years, name) / _base_mean(view, v, base_years, name) for name, v in series]
    slopes = [view.data.log_slope(values, slope_years) for _, values in series]
    status, slope = (_weighted(jnp.stack(by_index), sds**-2.0) for by_index in (ratios, slopes))
    gain = jnp.where(slope > 0, slope_gain, 2 * slope_gain if slope_gain_down is None else slope_gain_down)
    by_target = view.previous_quota * (1 + target_gain * (view.show("index ratio", status) - target))
    by_slope = view.previous_quota * (1 + gain * (view.show("slope", slope) - slope_offset))
    return (view.show("quota by target", by_target) + view.show("quota by slope", by_slope)) / 2


def _weighted(values: Array, weights: Array) -> Array:
    """Return the weighted mean of the `values` that are not missing."""
    weights = weights * ~jnp.isnan(values)
    return jnp.nan_to_num(values) @ weights / weights.sum()


EMPIRICAL: dict[str, Callable[..., Array]] = {
    rule.__name__: rule
    for rule in (index_slope, index_slope_target, index_target, length_target, stepped_ratio, weighted_indices)
}
