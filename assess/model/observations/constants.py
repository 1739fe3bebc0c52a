"""The part of each observation's log-likelihood that depends on the data alone, which the objective leaves out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from assess.model.observations.sampling import Sampling
from assess.model.state import Observations


def log_constants(sampling: Sampling, observed: Observations) -> tuple[Array, list[Array]]:
    """Return the constants [year, series] of the totals, and of each group of compositions. They are 0 with no data."""
    totals, is_logged = sampling.totals, (observed.weight > 0) & ~np.array(sampling.totals.normal)[None]
    of_totals = -np.log(2 * np.pi) / 2 - jnp.log(jnp.where(is_logged, observed.totals + totals.offset[None], 1.0))
    if totals.degrees is not None:
        half = jnp.where(totals.degrees > 0, totals.degrees, 1.0) / 2
        of_totals += jnp.where(totals.degrees > 0, gammaln(half + 0.5) - gammaln(half) - jnp.log(half) / 2, 0.0)[None]
    of_groups = [
        jnp.where(size > 0, group.emphasis[None] * jax.vmap(jax.vmap(group.kind.distribution.constant))(seen, size), 0)
        for group, seen, size in zip(sampling.compositions, observed.proportions, observed.sizes)
    ]
    return observed.weight * of_totals, of_groups
