"""The sloping control rule of Alaska's crab stocks, which reads the biomass that its own fishing leaves."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from assess.advice.reference_points.equilibrium import root


def share_of_f(status_at: Callable[[Array], Array], alpha: ArrayLike, beta: ArrayLike) -> Array:
    """Return the share z of the highest F that solves z = (status(z) - alpha) / (1 - alpha), within 0 and 1.

    `status_at` gives the biomass at mating over its target, after fishing at such a share.
    The directed fishery is closed if the status would be under `beta` even then.
    """
    share = root(lambda z: (status_at(z) - alpha) / (1 - alpha) - z, jnp.ones(()), 40)
    return jnp.where(status_at(jnp.zeros(())) < beta, 0.0, share)
