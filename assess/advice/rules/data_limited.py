"""ICES's rules for category 3 stocks: rfb, rb and chr. A is the previous advice.

Each multiplies by the biomass safeguard b = min(1, I / trigger). Its stability clause holds only if b is 1.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.rules.history import CATCH, latest, mean_in
from assess.advice.rules.view import View

_POOLED_YEARS = 5


def _safeguard(view: View, values: Array, current: Array, trigger: Array | None, trigger_ratio: ArrayLike) -> Array:
    """Return b for the `current` index. The default trigger is `trigger_ratio` times the lowest above zero."""
    if trigger is None:
        trigger = jnp.nanmin(jnp.where(view.data.base_period(None) & (values > 0), values, jnp.nan)) * trigger_ratio
    return view.show("b", jnp.minimum(current / view.show("index trigger", trigger), 1.0))


def _stabilised(view: View, catch: Array, safeguard: Array, max_decrease: ArrayLike, max_increase: ArrayLike) -> Array:
    """Return `catch` times b, held near the previous advice only if b is 1."""
    catch, previous = view.show("before the stability clause", catch * safeguard), view.previous_quota
    held = jnp.clip(catch, previous * (1 - max_decrease), previous * (1 + max_increase))
    return jnp.where((safeguard >= 1) & (previous > 0), held, catch)


def _trend(view: View, values: Array) -> Array:
    """Return r: the mean index of the last two years, over that of the three before."""
    return view.show("r", mean_in(values, view.data.recent(2)) / mean_in(values, view.data.recent(3, skipped=2)))


def _length_ratios(view: View, name: str, capture: Array | None, linf: Array | None, reference: Array | None) -> Array:
    """Return each year's f: the mean length at or above Lc, over the `reference` or else 0.75 Lc + 0.25 Linf.

    Unless it is given as `capture`, Lc comes from the last five years of samples that were known at adoption.
    """
    if name in view.data.lengths:
        samples = view.data.lengths[name]
        if capture is None:
            capture = samples.length_at_first_capture(view.data.base_period(None, _POOLED_YEARS))
        means = samples.mean_length(view.show("length at first capture", capture))
    else:
        means = view.data[name]
    if reference is None:
        assert capture is not None and linf is not None, "The rule's keys were checked."
        reference = 0.75 * capture + 0.25 * linf
    view.show("mean length", latest(means))
    return means / view.show("reference length", reference)


def rfb(
    view: View,
    index: str,
    lengths: str,
    linf: Array | None = None,
    reference_length: Array | None = None,
    capture_length: Array | None = None,
    multiplier: ArrayLike = 0.95,
    index_trigger: Array | None = None,
    trigger_ratio: ArrayLike = 1.4,
    max_decrease: ArrayLike = 0.3,
    max_increase: ArrayLike = 0.2,
) -> Array:
    """Return A r f b m, where f is from the latest lengths and m is the `multiplier`."""
    values = view.data[index]
    pressure = view.show("f", latest(_length_ratios(view, lengths, capture_length, linf, reference_length)))
    catch = view.previous_quota * _trend(view, values) * pressure * multiplier
    safeguard = _safeguard(view, values, latest(values), index_trigger, trigger_ratio)
    return _stabilised(view, catch, safeguard, max_decrease, max_increase)


def rb(
    view: View,
    index: str,
    multiplier: ArrayLike = 0.5,
    index_trigger: Array | None = None,
    trigger_ratio: ArrayLike = 1.4,
    max_decrease: ArrayLike = 0.3,
    max_increase: ArrayLike = 0.2,
) -> Array:
    """Return A r b m, where m is the `multiplier`."""
    values = view.data[index]
    catch = view.previous_quota * _trend(view, values) * multiplier
    safeguard = _safeguard(view, values, latest(values), index_trigger, trigger_ratio)
    return _stabilised(view, catch, safeguard, max_decrease, max_increase)


def constant_harvest_rate(
    view: View,
    index: str,
    harvest_rate: Array | None = None,
    base_years: Array | None = None,
    lengths: str | None = None,
    linf: Array | None = None,
    reference_length: Array | None = None,
    capture_length: Array | None = None,
    discards: str | None = None,
    discard_survival: ArrayLike = 0.0,
    discard_years: Array | None = None,
    years: ArrayLike = 1,
    multiplier: ArrayLike = 0.5,
    index_trigger: Array | None = None,
    trigger_ratio: ArrayLike = 1.4,
    max_decrease: ArrayLike = 0.3,
    max_increase: ArrayLike = 0.2,
) -> Array:
    """Return I H b m, which is the chr rule. I is the mean index of the latest `years`, and m the `multiplier`.

    Unless it is given, the harvest rate H is the mean of catch over index in the base period; with `lengths`, in those
    of its years that had f > 1. If the catch includes `discards` of which some survive, H is of the dead catch, and the
    advice is raised by the survivors' mean share in the `discard_years`.
    """
    data, values, surviving = view.data, view.data[index], jnp.zeros(())
    if discards is not None:
        surviving = discard_survival * data[discards] / data[CATCH]
    if harvest_rate is None:
        chosen = data.base_period(base_years)
        if lengths is not None:
            chosen &= _length_ratios(view, lengths, capture_length, linf, reference_length) > 1
        harvest_rate = mean_in(data[CATCH] * (1 - surviving) / values, chosen)
    current = view.show("recent index", mean_in(values, data.recent(years)))
    catch = current * view.show("harvest rate", harvest_rate) * multiplier
    if discards is not None:
        catch /= 1 - view.show("surviving share", mean_in(surviving, data.base_period(discard_years)))
    safeguard = _safeguard(view, values, current, index_trigger, trigger_ratio)
    return _stabilised(view, catch, safeguard, max_decrease, max_increase)


DATA_LIMITED: dict[str, Callable[..., Array]] = {"rfb": rfb, "rb": rb, "chr": constant_harvest_rate}
