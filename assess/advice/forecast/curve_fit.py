"""A stock-recruit curve fitted to an assessment's own SSB and recruits, and errors resampled from its residuals."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.forecast.randomness import normals, uniforms
from assess.advice.reference_points.present import scatter
from assess.backend.arrays import TINY, Floats
from assess.processes.recruitment import Curve, Ricker
from assess.processes.recruitment.hockey_stick import HockeyStick

_POINTS, _ROUNDS = 101, 4


def residuals_about(curve: Curve, spawners: Array, recruits: Array) -> Array:
    """Return log recruits less log expected recruits."""
    return jnp.log(recruits + TINY) - jnp.log(curve.recruits(spawners) + TINY)


def fitted_curve(form: type[Curve], spawners: Array, recruits: Array, used: Floats) -> Curve:
    """Return the curve of least squares in log recruits, over the years that `used` counts. It is their median.

    Alpha has a closed form, and beta is found on ever finer grids. A breakpoint stays among the SSBs that were seen.
    """
    seen = jnp.where(used > 0, spawners, jnp.nan)
    low, high = jnp.log(jnp.nanmin(seen)), jnp.log(jnp.nanmax(seen))
    if not issubclass(form, HockeyStick):
        low, high = (-high - 10, -low + 3) if form is Ricker else (low - 10, high + 10)

    def at(log_beta: Array) -> tuple[Array, Array]:
        errors = residuals_about(form(jnp.ones(()), jnp.exp(log_beta)), spawners, recruits)
        log_alpha = errors @ used / used.sum()
        return (errors - log_alpha) ** 2 @ used, log_alpha

    for _ in range(_ROUNDS):
        grid = low + (high - low) * np.linspace(0, 1, _POINTS)
        best = jnp.argmin(jax.vmap(at)(grid)[0])
        low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, _POINTS - 1)]
    return form(jnp.exp(at(grid[best])[1]), jnp.exp(grid[best]))


def kernel_width(residuals: Array, used: Floats) -> Array:
    """Return Silverman's bandwidth for the `used` residuals: 0.9 min(SD, IQR / 1.34) n^(-1/5)."""
    lower, upper = jnp.nanquantile(jnp.where(used > 0, residuals, jnp.nan), np.array([0.25, 0.75]))
    return 0.9 * jnp.minimum(scatter(residuals, used).sd, (upper - lower) / 1.34) * used.sum() ** -0.2


def resampled_errors(residuals: Array, used: Floats, key: Array, years: int) -> Array:
    """Draw each year's error from the `used` residuals, with replacement, and add a normal kernel."""
    picks = uniforms(key, "resampled residuals", years)[:, None] * used.sum() >= jnp.cumsum(used)[None]
    return residuals[picks.sum(axis=1)] + kernel_width(residuals, used) * normals(key, "recruitment", years)
