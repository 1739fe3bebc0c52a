"""Normal deviations that follow one another: d[y] = rho d[y-1] + sd sqrt(1 - rho^2) e[y]. `sd` is the stationary SD."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def innovations(deviations: Array, sd: Array, correlation: Array, counted: Array) -> tuple[Array, Array]:
    """Return the AR(1) innovations of `deviations` [year, row], and their SDs.

    An innovation is what the year before does not predict. After a year that is not `counted`, it is the whole
    deviation.
    """
    before = ((1, 0), (0, 0))
    rho = correlation * jnp.pad(counted[:-1] > 0, before)
    return deviations - rho * sd * jnp.pad((deviations / sd)[:-1], before), sd * jnp.sqrt(1 - rho**2)


def between_classes(deviations: Array, sd: Array, correlation: ArrayLike) -> tuple[Array, Array]:
    """Return the innovations of `deviations` [year, class] that are AR(1) over the classes, and their SDs."""
    rho = correlation * (jnp.arange(deviations.shape[1]) > 0)[None]
    return deviations - rho * sd * jnp.pad((deviations / sd)[:, :-1], ((0, 0), (1, 0))), sd * jnp.sqrt(1 - rho**2)


def simulate(shocks: Array, sd: ArrayLike, correlation: ArrayLike, before: ArrayLike | None = None) -> Array:
    """Build an AR(1) series from standard normal `shocks` [year, ...].

    It follows on from `before`, or else starts stationary.
    """

    def advance(previous: ArrayLike, shock: Array) -> tuple[Array, Array]:
        value = jnp.sqrt(1 - correlation**2) * sd * shock + correlation * previous
        return value, value

    first = shocks[0] * sd if before is None else advance(before, shocks[0])[0]
    return jnp.concatenate([first[None], lax.scan(advance, first, shocks[1:])[1]])
