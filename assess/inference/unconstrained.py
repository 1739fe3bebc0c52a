"""The posterior density in coordinates that have no bounds and are roughly white."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import Floats
from assess.likelihoods import priors
from assess.model.objective import objective
from assess.model.parameters.values import Declared
from assess.model.parts import Parts


class Frame(NamedTuple):
    """The map from the sampler's z to unbounded u = centre + root @ z, and how softly u meets the bounds."""

    centre: Floats
    root: Floats
    softness: Floats


def constrain(declared: Declared, softness: Floats, u: Floats) -> tuple[Array, Array]:
    """The parameters for `u`, and the log Jacobian.

    Unlike a sigmoid, the map is the identity away from the bounds, so it bends no ridge of the posterior.
    """
    above, below = (u - declared.lower) / softness, (declared.upper - u) / softness
    x = jnp.where(above < below, declared.lower, declared.upper) + softness * jnp.where(
        above < below,
        jax.nn.softplus(above) - jax.nn.softplus(-below),
        jax.nn.softplus(-above) - jax.nn.softplus(below),
    )
    return x, jnp.sum(jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(below))


def prior_jacobian(parts: Parts, x: Array) -> Array:
    """What makes each prior's penalty a density for `x`."""
    values, density = parts.values(x), jnp.zeros(())
    for prior in parts.parameters.priors:
        logged = jnp.asarray(values.logged(prior.parameters))
        density += priors.log_jacobian(prior.form, values[prior.parameters], logged).sum()
    return density


def log_posterior(parts: Parts, x: Array) -> Array:
    """The log density of `x`. A parameter with no prior is uniform between its bounds, on its estimated scale."""
    return prior_jacobian(parts, x) - objective(parts, x)


def position(parts: Parts, frame: Frame, z: Array) -> tuple[Array, Array]:
    """The parameters at `z`, and the potential energy there."""
    x, log_jacobian = constrain(parts.declared, frame.softness, frame.centre + frame.root @ z)
    return x, -log_posterior(parts, x) - log_jacobian


def first_frame(declared: Declared, x: np.ndarray, information: np.ndarray) -> Frame:
    """A frame from the penalized fit: centred on it, and whitened by the information."""
    span = np.asarray(declared.upper - declared.lower)
    precision = information + np.diag(12 / span**2 + 0.1 / np.asarray(declared.unit) ** 2)
    sd = np.sqrt(np.diag(np.linalg.inv(precision)))
    softness = np.minimum(sd, span / 4)
    return Frame(x, np.linalg.inv(np.linalg.cholesky(precision)).T, softness)


def refined(frame: Frame, draws: np.ndarray, gradients: np.ndarray) -> tuple[Frame, Callable[[Floats], np.ndarray]]:
    """A better frame from draws of z and their gradients, and the function that carries a z into it.

    The new covariance is the geometric mean of the draws' covariance and the inverse of the gradients'
    covariance. For a normal posterior it is exact with one more draw than parameters.
    """

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    count, size = draws.shape
    shrinkage = 0.1 * size / (count + size)
    spread, steepness = (np.atleast_2d(np.cov(a.T)) for a in (draws, gradients))
    spread, steepness = (m + shrinkage * np.diag(np.diag(m)) + 1e-8 * np.eye(size) for m in (spread, steepness))
    half = power(steepness, 0.5)
    inverse_half = np.linalg.inv(half)
    root, mean = (power(inverse_half @ power(half @ spread @ half, 0.5) @ inverse_half, 0.5), draws.mean(axis=0))
    moved = Frame(frame.centre + frame.root @ mean, frame.root @ root, frame.softness)
    return moved, lambda z: np.linalg.solve(root, z - mean)
