"""Selectivity and retention curves.

A curve is `f(classes, **parameters)` and returns one value for each class. `classes` holds ages or
size midpoints. A user's own function with this signature works in the same places.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import TINY, ratio, running_sum

_KNIFE_EDGE = 1e-9
_JOIN = 5.0
"""How sharply, for each unit of age or size, a half-normal is joined at its peak."""


def by_class(classes: Array, values: Array) -> Array:
    """Return `values` as they are: selectivity is free in each age or size class."""
    return values


def logistic(classes: Array, midpoint: Array, spread: Array) -> Array:
    """Return logistic selectivity, 1 / (1 + exp((midpoint - x) / spread)). A spread of 0 is a knife edge."""
    return jax.nn.sigmoid((classes - midpoint) / (spread + _KNIFE_EDGE * (spread == 0)))


def double_logistic(
    classes: Array, midpoint: Array, spread: Array, falling_midpoint: Array, falling_spread: Array
) -> Array:
    """Return dome-shaped selectivity: a rising logistic times one minus a second logistic."""
    return logistic(classes, midpoint, spread) * logistic(classes, falling_midpoint, -falling_spread)


def two_slopes(classes: Array, rise_at: Array, rise: Array, fall_at: Array, fall: Array, follows: Array) -> Array:
    """Return a double logistic by its slopes, L(rise (x - rise_at)) (1 - L(fall (x - fall_at - follows rise_at)))."""
    return jax.nn.sigmoid(rise * (classes - rise_at)) * jax.nn.sigmoid(fall * (fall_at + follows * rise_at - classes))


def exponential_logistic(classes: Array, rise: Array, position: Array, dome: Array) -> Array:
    """Return t^dome / (1 - dome (1 - t)), where t = exp(rise (peak - x)) (Thompson 1994).

    The peak lies the share `position` of the way from the first class to the last.
    """
    log_t = rise * (classes[0] + position * (classes[-1] - classes[0]) - classes)
    return jnp.exp(dome * log_t - jnp.logaddexp(jnp.log1p(-dome), jnp.log(dome) + log_t))


def logistic_95(classes: Array, midpoint: Array, at_95: Array) -> Array:
    """Return the logistic that is 50% at `midpoint` and 95% `at_95`."""
    return logistic(classes, midpoint, (at_95 - midpoint) / jnp.log(19.0))


def falling_slope(classes: Array, midpoint: Array, slope: Array) -> Array:
    """Return the logistic that falls from 1 to 0, L(slope (midpoint - x))."""
    return jax.nn.sigmoid(slope * (midpoint - classes))


def full_at_last(classes: Array, slope: Array) -> Array:
    """Return the logistic with this `slope` that is 99.9% in the last class."""
    return jax.nn.sigmoid(slope * (classes - classes[-1]) + jnp.log(999.0))


def half_normal(classes: Array, peak: Array, rise: Array) -> Array:
    """Return a normal curve with the SD `rise` up to its `peak`, joined smoothly to 1 beyond it."""
    beyond = jax.nn.sigmoid(_JOIN * (classes - peak))
    return (1 - beyond) * jnp.exp(-((classes - peak) ** 2) / (2 * rise**2)) + beyond


def two_normals(classes: Array, peak: Array, rise: Array, fall: Array) -> Array:
    """Return a normal curve with the SD `rise` up to its `peak`, and the SD `fall` beyond it."""
    return half_normal(classes, peak, rise) * half_normal(-classes, -peak, fall)


def gamma(classes: Array, peak: Array, spread: Array) -> Array:
    """Return gamma selectivity, x^a exp(-b x) over its value at the peak (Deriso et al. 1985).

    Here a = (peak / spread)^2 and b = a / peak.
    """
    relative = jnp.maximum(classes, 1e-9) / peak
    return jnp.exp((peak / spread) ** 2 * (jnp.log(relative) - relative + 1))


def asymptotic(classes: Array, midpoint: Array, spread: Array, asymptote: Array) -> Array:
    """Return a logistic curve that levels off at a share whose logit is `asymptote`."""
    return jax.nn.sigmoid(asymptote) * logistic(classes, midpoint, spread)


def domed(
    classes: Array, midpoint: Array, spread: Array, asymptote: Array, falling_midpoint: Array, falling_spread: Array
) -> Array:
    """Return an `asymptotic` curve times one minus a second logistic, as for retention under a slot limit."""
    return asymptotic(classes, midpoint, spread, asymptote) * logistic(classes, falling_midpoint, -falling_spread)


def logits(classes: Array, levels: Array) -> Array:
    """Return selectivity with a logit for each class, all raised until the largest is 9: L(level + 9 - largest)."""
    return jax.nn.sigmoid(levels + 9 - levels.max())


def falling(classes: Array, midpoint: Array, spread: Array, floor: Array) -> Array:
    """Return a logistic curve that falls from 1 to `floor`."""
    return 1 - (1 - floor) * logistic(classes, midpoint, spread)


def random_walk(classes: Array, steps: Array) -> Array:
    """Return selectivity whose log is a random walk over classes: exp of the summed `steps`, over its maximum."""
    level = running_sum(steps)
    return jnp.exp(level - jax.lax.stop_gradient(level.max()))


def spline(classes: Array, basis: Array, coefficients: Array) -> Array:
    """Return selectivity whose log is a spline: exp(basis @ coefficients), over its maximum."""
    level = basis @ coefficients
    return jnp.exp(level - jax.lax.stop_gradient(level.max()))


def double_normal(
    classes: Array, peak: Array, top: Array, ascent: Array, descent: Array, first: Array, last: Array, **form: Array
) -> Array:
    """Return double-normal selectivity: two half-normals joined to a flat top (Methot and Wetzel 2013, appendix A).

    The top runs from `peak` over a share, whose logit is `top`, of the classes that remain. `ascent` and `descent`
    are the logarithms of twice the variances. `first` and `last` are the logits of the values at the two ends,
    where `form` says that it `has_first` and `has_last`; or `last` is the value itself, if it `is_level`.
    Below its `lowest` class, the curve falls as the square. Above any `highest`, it is flat.
    """
    height, lowest, sigmoid = form["height"], form["lowest"], jax.nn.sigmoid
    if "highest" in form:
        classes = jnp.minimum(classes, form["highest"])
    second = peak + form["step"] + (0.99 * classes[-1] - peak - form["step"]) * sigmoid(top)

    def limb(centre: Array, width: Array, end: Array, level: Array, anchored: Array) -> Array:
        """Return one half-normal limb. If `anchored`, it is rescaled to take the value `level` at the class `end`."""
        bell, whole = (
            jnp.exp(-((classes - centre) ** 2) / jnp.exp(width)),
            -jnp.expm1(-((end - centre) ** 2) / jnp.exp(width)),
        )
        between = level + (height - level) * (1 - (1 - bell) / (jnp.where(anchored > 0, whole, 1.0) + TINY))
        return jnp.where(anchored > 0, between, height * bell)

    up = limb(peak, ascent, lowest, sigmoid(first), form["has_first"])
    end = last if "is_level" in form else sigmoid(last) * height ** form["last_is_relative"]
    down = limb(second, descent, classes[-1], end, form["has_last"])
    rising, falling = (sigmoid(20 * gap / (1 + jnp.abs(gap))) for gap in (classes - peak, classes - second))
    curve = up * (1 - rising) + rising * (height * (1 - falling) + down * falling)
    return jnp.where(classes < lowest, ratio(classes, lowest) ** 2 * (curve @ (classes == lowest)), curve)


def bent(classes: Array, bend: Array, at_first: Array, at_bend: Array, at_last: Array) -> Array:
    """Return selectivity whose log is two straight lines that meet at the class `bend`."""
    before = at_first + (at_bend - at_first) * ratio(classes - classes[0], bend - classes[0])
    return jnp.exp(
        jnp.where(classes < bend, before, at_bend + (at_last - at_bend) * ratio(classes - bend, classes[-1] - bend))
    )


CURVES: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "by_class": (by_class, ("values",)),
    "logistic": (logistic, ("midpoint", "spread")),
    "double_logistic": (double_logistic, ("midpoint", "spread", "falling_midpoint", "falling_spread")),
    "gamma": (gamma, ("peak", "spread")),
    "double_normal": (double_normal, ("peak", "top", "ascent", "descent", "first", "last")),
    "random_walk": (random_walk, ("steps",)),
    "spline": (spline, ("knots", "at_knots", "end_slopes", "straight")),
    "asymptotic": (asymptotic, ("midpoint", "spread", "asymptote")),
    "domed": (domed, ("midpoint", "spread", "asymptote", "falling_midpoint", "falling_spread")),
    "logits": (logits, ("levels",)),
    "falling": (falling, ("midpoint", "spread", "floor")),
}
BY_PARAMETERS: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "two_slopes": (two_slopes, ("rise_at", "rise", "fall_at", "fall", "follows")),
    "exponential_logistic": (exponential_logistic, ("rise", "position", "dome")),
    "logistic_95": (logistic_95, ("midpoint", "at_95")),
    "falling_slope": (falling_slope, ("midpoint", "slope")),
    "full_at_last": (full_at_last, ("slope",)),
    "half_normal": (half_normal, ("peak", "rise")),
    "two_normals": (two_normals, ("peak", "rise", "fall")),
}
"""The curves that take their `parameters` in a table, each with a start, as a user's own do."""
