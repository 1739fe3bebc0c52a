"""The posterior density in coordinates that have no bounds and are roughly white."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.inference.compiled_model import CompiledModel
from assess.inference.laplace.marginal import Laplace, Mode, marginal
from assess.inference.optimise.descent import Box
from assess.inference.optimise.solve import probed
from assess.likelihoods import priors
from assess.model.objective import objective
from assess.model.parameters.slots import Split
from assess.model.parts import Parts

Carry = Callable[[Floats, Floats], tuple[np.ndarray, Floats]]
CLOSE_ENOUGH = 1e-4
"""The distance from the states' mode, in standard errors, that the sampler allows."""


class Anchor(NamedTuple):
    """An anchor is a fit from which the states' mode is found at other fixed effects."""

    fixed: Floats
    mode: Mode
    following: Floats  # [fixed effect, random effect]

    def near(self, fixed: Array) -> Mode:
        """Guess the states' mode at the `fixed` effects, by linear extrapolation from this fit."""
        return self.mode._replace(effects=self.mode.effects + (fixed - self.fixed) @ self.following)


class Frame(NamedTuple):
    """A frame maps the sampler's z to unbounded u = centre + root @ z, and says how softly u meets the bounds.

    Where numbers are states, they would make a funnel of each SD. So there the frame has an `anchor`, the sampler
    moves the fixed effects alone on their marginal, and the states are drawn from their normal approximation.
    """

    centre: Floats
    root: Floats
    softness: Floats
    box: Box
    anchor: Anchor | None = None


def constrain(box: Box, softness: Floats, u: Floats) -> tuple[Array, Array]:
    """Map the unbounded `u` to parameters within their bounds, and return them with the log Jacobian.

    x = lower + softness (softplus(a) - softplus(-b)), where a and b are how far u is inside each bound, in softnesses.
    Unlike a sigmoid, the map is the identity away from the bounds, so it bends no ridge of the posterior.
    """
    inside = jnp.stack([u - box.lower, box.upper - u]) / softness[None]
    beyond = jnp.where(inside < 0, inside, 0.0)
    tails = jnp.log(1 + jnp.exp(2 * beyond - inside))  # softplus(a) = max(a, 0) + log(1 + exp(-|a|))
    x = jnp.where(inside[0] < 0, box.lower, jnp.where(inside[1] < 0, box.upper, u)) + softness * (tails[0] - tails[1])
    return x, jnp.sum(beyond - tails)


def prior_jacobian(parts: Parts, x: Array | Split) -> Array:
    """Return the log Jacobian that turns the priors' penalties into a density for `x` on its estimated scale."""
    values, density = parts.values(x), jnp.zeros(())
    for prior in parts.parameters.priors:
        logged = jnp.asarray(values.logged(prior.parameters))
        density += priors.log_jacobian(prior.form, values[prior.parameters], logged).sum()
    return density


def log_posterior(parts: Parts, x: Array) -> Array:
    """Return the log posterior density of `x`, up to a constant.

    A parameter with no prior is uniform between its bounds, on its estimated scale.
    """
    return prior_jacobian(parts, x) - objective(parts, x)


def uniform_sds(parts: Parts) -> np.ndarray:
    """Return 1 for each log SD among the fixed effects that has no prior, and so is made uniform on the SD itself.

    The likelihood is level as such an SD goes to zero, so a prior that is flat in its logarithm would heap up there.
    """
    layout = parts.parameters.layout
    having = tuple(p for prior in parts.parameters.priors for p in layout.of(prior.parameters).tolist())
    return (layout.among_free(layout.spreads) & ~layout.among_free(having) & layout.logged)[layout.fixed_effects] * 1.0


def potential(parts: Parts, frame: Frame, z: Array) -> Array:
    """Return NUTS's potential energy at `z`: minus the log posterior density in the sampler's coordinates."""
    x, log_jacobian = constrain(frame.box, frame.softness, frame.centre + frame.root @ z)
    if frame.anchor is None:
        return -log_posterior(parts, x) - log_jacobian
    density = prior_jacobian(parts, Split(x, frame.anchor.mode.effects)) + x @ uniform_sds(parts)
    return marginal(parts, x, frame.anchor.near(x), CLOSE_ENOUGH) - density - log_jacobian


def parameters_at(parts: Parts, frame: Frame, z: Array, key: Array) -> Array:
    """Return all parameters at the sampler's `z`. Any states are drawn from their normal approximation."""
    x = constrain(frame.box, frame.softness, frame.centre + frame.root @ z)[0]
    if frame.anchor is None:
        return x
    laplace = Laplace.of(parts)
    mode = laplace(x, frame.anchor.near(x), CLOSE_ENOUGH).mode
    return parts.parameters.layout.joined(Split(x, mode.effects + laplace.hessian.draw(mode.spread, key)))


def frame_about(parts: Parts, x: np.ndarray, information: np.ndarray) -> Frame:
    """Return a frame for all parameters, centred on `x` and whitened by `information`."""
    declared = parts.declared
    return _frame(Box(declared.lower, declared.upper, declared.unit), x, information)


def joint_frame(parts: Parts, x: np.ndarray) -> Frame:
    """Return a frame for all parameters, centred on `x` and whitened by the Fisher information there."""
    return frame_about(parts, x, CompiledModel(parts).information(x))


def first_frame(parts: Parts, x: np.ndarray) -> Frame:
    """Return the frame in which warm-up begins, about the fit `x`.

    For a state-space model it covers the fixed effects alone, and is anchored at the states' mode.
    """
    if parts.survivors is None:
        return joint_frame(parts, x)
    layout, declared, fit = parts.parameters.layout, parts.declared, probed(parts, x)
    fixed, following = layout.fixed_effects, np.nan_to_num(fit.following)
    slope = np.diag(following[:, fixed])
    frame = _frame(
        Box(declared.lower[fixed], declared.upper[fixed], declared.unit[fixed]),
        x[fixed],
        np.linalg.pinv(fit.inverse * np.outer(slope, slope), hermitian=True),
    )
    return frame._replace(anchor=Anchor(x[fixed], fit.mode, following[:, list(layout.random)] / slope[:, None]))


def _frame(box: Box, x: np.ndarray, information: np.ndarray) -> Frame:
    """Return a frame centred on `x` and whitened by `information`, plus a little precision for flat directions."""
    span = np.asarray(box.upper - box.lower)
    precision = information + np.diag(12 / span**2 + 0.1 / np.asarray(box.unit) ** 2)
    sd = np.sqrt(np.diag(np.linalg.inv(precision)))
    return Frame(
        centre=x, root=np.linalg.inv(np.linalg.cholesky(precision)).T, softness=np.minimum(sd, span / 4), box=box
    )


def refined(frame: Frame, draws: np.ndarray, gradients: np.ndarray) -> tuple[Frame, Carry]:
    """Return a better frame from draws of z and their gradients, and a function to carry z and its gradient into it.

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
    moved = frame._replace(centre=frame.centre + frame.root @ mean, root=frame.root @ root)
    return moved, lambda z, gradient: (np.linalg.solve(root, z - mean), gradient @ root)
