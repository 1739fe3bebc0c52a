"""Normal errors that are correlated between classes, taken one class after another."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _conditioned(correlation: Array) -> tuple[Array, Array, Array]:
    """Factor correlation matrices [year, n, n] into M, L and v, where L is the inverse of M.

    For errors e with that correlation, M e has independent parts with variances v.
    This is Cholesky's method. It calls no LAPACK routine, since batches of those can deadlock on a CPU.
    """
    place = jnp.arange(correlation.shape[-1])

    def remove(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        left, operator = state
        slope = (left[:, k] / left[:, k, k, None])[:, :, None]
        later = slope * (place > k)[None, :, None]
        return (left - slope * left[:, k, None], operator - later * operator[:, k, None]), (slope, left[:, k, k])

    identity = jnp.broadcast_to(jnp.eye(len(place)), correlation.shape)
    (_, operator), (slopes, variances) = lax.scan(remove, (correlation, identity), place)
    return operator, jnp.moveaxis(slopes[..., 0], 0, -1), variances.T


def among(correlation: Array, present: Array) -> Array:
    """Return `correlation` [1, n, n] for each year, with the classes that are not `present` [year, n] uncorrelated."""
    return jnp.where(present[:, :, None] & present[:, None], correlation, np.eye(present.shape[1])[None])


def innovations(errors: Array, sd: Array, correlation: Array) -> tuple[Array, Array]:
    """Return the part of each of `errors` [year, class] that the earlier classes do not predict, and its SD."""
    operator, _, variances = _conditioned(correlation)
    return sd * (operator * (errors / sd)[:, None]).sum(axis=-1), sd * jnp.sqrt(variances)


def correlate(shocks: Array, correlation: Array) -> Array:
    """Turn independent standard normal `shocks` [year, class] into ones with this `correlation` [1, class, class]."""
    _, factor, variances = _conditioned(correlation)
    return (factor * (shocks * jnp.sqrt(variances))[:, None]).sum(axis=-1)
