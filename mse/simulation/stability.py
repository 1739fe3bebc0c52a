"""The rival measures of how much the catch, or the quota (TAC), changes."""

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import ratio
from mse.simulation.run import Run


def _changes(earlier: Array, later: Array, over: Array) -> Array:
    """Return each change's size as a fraction of `over`. One from or to nothing, which has no such size, is 100%."""
    change = jnp.abs(later - earlier)
    return jnp.where(over > 0, ratio(change, over), (change > 0) * 1.0)


def aav(run: Run) -> Array:
    """Return the summed changes in catch, over the summed catches after the first year."""
    return ratio(jnp.abs(jnp.diff(run.catch)).sum(), run.catch[1:].sum())


def over_earlier(run: Run) -> Array:
    """Return the mean of |C[y] - C[y-1]| / C[y-1]."""
    return _changes(run.catch[:-1], run.catch[1:], over=run.catch[:-1]).mean()


def over_later(run: Run) -> Array:
    """Return the mean of |C[y] - C[y-1]| / C[y]."""
    return _changes(run.catch[:-1], run.catch[1:], over=run.catch[1:]).mean()


def _quota_changes(run: Run) -> Array:
    """Return the change from the quota in force to each new one, and NaN in the years in which none was set."""
    assert run.previous_quota is not None
    return jnp.where(run.assessed > 0, _changes(run.previous_quota, run.quota, over=run.previous_quota), jnp.nan)


def median_quota_change(run: Run) -> Array:
    """Return the median change in quota between management periods."""
    return jnp.nan_to_num(jnp.nanmedian(_quota_changes(run)))


def largest_quota_change(run: Run) -> Array:
    """Return the largest change in quota between management periods."""
    return jnp.nan_to_num(_quota_changes(run)).max()
