"""Random numbers. Each draw has a key made from the seed, the replicate, the process and the year.

So every procedure meets the same futures, however the work is split and however long the run is.
"""

import zlib
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def replicate_key(seed: ArrayLike, replicate: ArrayLike) -> Array:
    """Return the random key of one replicate under a seed."""
    return jax.random.fold_in(jax.random.PRNGKey(seed), replicate)


def process_key(key: Array, process: str) -> Array:
    """Return the random key of one named process, such as recruitment, within a replicate's `key`."""
    return jax.random.fold_in(key, zlib.crc32(process.encode()))


def yearly(key: Array, process: str, years: int, draw: Callable[[Array], Array]) -> Array:
    """Return one `draw` for each year of a named process, each from a key of its own."""
    stream_key = process_key(key, process)
    return jax.vmap(lambda year: draw(jax.random.fold_in(stream_key, year)))(jnp.arange(years))


def normals(key: Array, process: str, years: int, *shape: int) -> Array:
    """Draw standard normals [year, *shape] for a named process."""
    return yearly(key, process, years, lambda k: jax.random.normal(k, shape))


def uniforms(key: Array, process: str, years: int, *shape: int) -> Array:
    """Draw uniforms between 0 and 1, as [year, *shape], for a named process."""
    return yearly(key, process, years, lambda k: jax.random.uniform(k, shape))
