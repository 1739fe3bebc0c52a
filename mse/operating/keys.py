"""Random numbers. Each draw has a key made from the seed, the replicate, the process and the year.

So every procedure meets the same futures, however the work is split and however long the run is.
"""

import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def replicate_key(seed: Any, replicate: Any) -> Array:
    return jax.random.fold_in(jax.random.PRNGKey(seed), replicate)


def process_key(key: Array, process: str) -> Array:
    return jax.random.fold_in(key, zlib.crc32(process.encode()))


def yearly(key: Array, process: str, years: int, draw: Callable[[Array], Array]) -> Array:
    """One `draw` for each year."""
    own = process_key(key, process)
    return jax.vmap(lambda year: draw(jax.random.fold_in(own, year)))(jnp.arange(years))


def normals(key: Array, process: str, years: int, *shape: int) -> Array:
    return yearly(key, process, years, lambda k: jax.random.normal(k, shape))


def uniforms(key: Array, process: str, years: int, *shape: int) -> Array:
    return yearly(key, process, years, lambda k: jax.random.uniform(k, shape))


def autoregress(previous: Any, shock: Array, sd: Any, correlation: Any) -> Array:
    """One step of an AR(1) process whose stationary SD is `sd`."""
    return correlation * previous + sd * jnp.sqrt(1 - correlation**2) * shock


def autocorrelated(shocks: Array, sd: Any, correlation: Any, before: Any = None) -> Array:
    """An AR(1) series from standard normal `shocks`. It follows on from `before`, or else starts stationary."""
    first = sd * shocks[0] if before is None else autoregress(before, shocks[0], sd, correlation)

    def advance(previous: Array, shock: Array) -> tuple[Array, Array]:
        value = autoregress(previous, shock, sd, correlation)
        return value, value

    return jnp.concatenate([first[None], lax.scan(advance, first, shocks[1:])[1]])
