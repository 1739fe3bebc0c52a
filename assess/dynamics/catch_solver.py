"""The one solver that turns catches into fishing mortality, in the fit, the forecast and the closed loop."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import stop_gradient

from assess.backend.arrays import ratio

OfF = Callable[[Array], Array]
"""A function of the F multipliers that are being sought, with one value for each."""
_TOLERANCE, _MOST_STEPS = 1e-7, 60
_DAMPED, _UNDAMPED = 0.2, 1e-12
"""The least elasticity of catch to F that a step assumes. A fit is damped, so that its objective stays smooth."""


def solve_f(
    catch_per_f: OfF, catch: Array, within_limits: OfF, killed_per_f: Array | None = None, steps: int | None = None
) -> Array:
    """Return the F multipliers at which F * catch_per_f(F) = catch, as far as `within_limits` lets them go.

    Args:
        catch_per_f: gives the catch for each unit of F, which falls as F rises.
        catch: what is to be taken. It has the shape of the answer.
        within_limits: gives the nearest F that is allowed.
        killed_per_f: for fleets that compete for the same fish, how many each kills for each unit of its F.
            They are on the last axis, and any axis before it is of areas. With one more axis than the catch, each
            row is what they kill among the fish that one fleet meets.
            Without it, each catch is taken from fish of its own, as in separate areas or draws.
        steps: a fixed number of steps after Pope's approximation, which a fit can differentiate to any order.
            With 0, the catch is taken to be proportional to F. With None, steps go on until F has converged,
            and only the last carries derivatives, which makes them the implicit ones.
    """
    harvest_rate = ratio(catch, catch_per_f(jnp.zeros_like(catch)))
    if steps == 0:
        return within_limits(harvest_rate)
    f = within_limits(harvest_rate / (1 - stop_gradient(jnp.minimum(harvest_rate, 1.0)) / 2))
    step = partial(_newton_step, catch_per_f, catch, within_limits, killed_per_f, _DAMPED if steps else _UNDAMPED)
    if steps is None:
        return step(_fixed_point(step, f))
    return lax.fori_loop(0, steps, lambda _, f: step(f), f)


def _newton_step(
    catch_per_f: OfF, catch: Array, within_limits: OfF, killed_per_f: Array | None, least_elasticity: float, f: Array
) -> Array:
    """Return the F that would take each catch at the present Z, corrected by Newton's method for the change in Z.

    With `slope` = d log(catch per F) / d log F, and `growth` the relative change in all the fishing together,
    the new F is catch / catch_per_f * (1 - slope * growth).
    """
    per_f, change = jax.jvp(catch_per_f, (f,), (f,))
    slope, needed = stop_gradient(ratio(change, per_f)), within_limits(ratio(catch, per_f))

    def relative_to_f(values: Array) -> Array:
        if killed_per_f is None:
            return values * stop_gradient(ratio(1.0, f))
        if killed_per_f.ndim > f.ndim:
            return stop_gradient(ratio(killed_per_f, (killed_per_f @ f)[:, None])) @ values
        if f.ndim == 1:
            return values @ stop_gradient(ratio(killed_per_f, f @ killed_per_f))
        shares = stop_gradient(ratio(killed_per_f, (f * killed_per_f).sum(axis=-1, keepdims=True)))
        return (values * shares).sum(axis=-1, keepdims=True)

    growth = relative_to_f(needed - f) / stop_gradient(jnp.maximum(1 + relative_to_f(slope * f), least_elasticity))
    return within_limits(needed * (1 - slope * growth))


def _fixed_point(step: OfF, start: Array) -> Array:
    """Repeat a `step` until F stops changing. No derivative passes through the result."""
    closed_step, inputs = jax.closure_convert(step, start)
    start, inputs = stop_gradient((start, inputs))

    def next_step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        f, _, count = state
        return closed_step(f, *inputs), f, count + 1

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        f, previous, count = state
        return jnp.any(jnp.abs(f - previous) > _TOLERANCE * f) & (count < _MOST_STEPS)

    return lax.while_loop(unfinished, next_step, (start, jnp.full_like(start, jnp.inf), jnp.array(0)))[0]
