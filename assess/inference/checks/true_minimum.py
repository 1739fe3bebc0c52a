"""Whether a refit ended at a minimum, judged by the full Hessian and not by the curvature that it carried."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.inference.derivatives import slopes_by_place
from assess.inference.laplace.marginal_fit import Warp, minimise_marginal
from assess.inference.optimise.solve import PRECISE, at_bounds, unknown_curvature
from assess.model.objective import objective
from assess.model.parts import Parts

FURTHEST = 0.05
"""The distance from the minimum, in standard errors, beyond which a refit has stopped short."""
_FLAT = 0.01
"""The curvature, for a change of one `unit`, below which the data do not determine a direction."""


def _derivatives(parts: Parts, x: Array) -> tuple[Array, Array, Array]:
    """Return the gradient, Hessian and `unit`s of the fixed effects, with any random effects integrated out."""
    layout = parts.parameters.layout
    if not layout.random:
        return *slopes_by_place(jax.grad(lambda x: objective(parts, x)), x, 1), jnp.asarray(parts.declared.unit)
    warp = Warp(parts)
    probed = minimise_marginal(parts, x, jnp.zeros(len(x), bool), unknown_curvature(parts), PRECISE, 0)
    slope = warp.slope(warp.to_z(x[layout.fixed_effects]))
    return probed.solution.gradient[layout.fixed_effects] * slope, probed.hessian, jnp.asarray(warp.box.unit)


def distance_to_minimum(parts: Parts, x: Floats, fitted: ArrayLike = True) -> Array:
    """Return sqrt(g' H^-1 g), the length of a Newton step in standard errors, or infinity if H curves down anywhere.

    A parameter that is pressed against a bound is held there, and so is a fixed effect that was not `fitted`.
    """
    gradient, hessian, unit = _derivatives(parts, jnp.asarray(x))
    low, high = (
        jnp.asarray(on_bound)[parts.parameters.layout.fixed_effects] for on_bound in at_bounds(parts.declared, x)
    )
    scale = jnp.where((low & (gradient >= 0)) | (high & (gradient <= 0)), 0.0, unit)
    scale = scale * fitted
    root = jnp.linalg.cholesky(scale[:, None] * hessian * scale[None] + _FLAT * jnp.eye(len(scale)))
    distance = jnp.linalg.norm(solve_triangular(root, gradient * scale, lower=True))
    return jnp.where(jnp.isnan(distance), jnp.inf, distance)
