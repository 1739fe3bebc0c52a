"""Array helpers for traced code."""

from collections.abc import Callable, Hashable, Sequence
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike

Tree = TypeVar("Tree")
State = TypeVar("State")
Found = TypeVar("Found")
Kind = TypeVar("Kind", bound=Hashable)
Floats = Array | np.ndarray
"""A NumPy array on the host, and a JAX array inside traced code."""
TINY = 1e-30
UNROLLED = 32
_LARGE = 20_000
"""The gradient of each slice fills an array of the whole size. From this size on, one gather costs less."""


def take(array: Floats, indices: Sequence[int], axis: int = 0, most_runs: int = 4) -> Array:
    """Return the entries of `array` at static `indices` along `axis`.

    Runs of consecutive indices, up to `most_runs` of them, become slices, whose gradients cost less than a gather's.
    """
    index = np.asarray(indices, dtype=int)
    runs = np.split(index, np.flatnonzero(np.diff(index) != 1) + 1)
    if len(runs) > (most_runs if array.size < _LARGE else 1) or not index.size:
        return jnp.take(array, index, axis=axis, mode="clip")
    return jnp.concatenate([lax.slice_in_dim(array, r[0], r[-1] + 1, axis=axis) for r in runs], axis=axis)


def by_kind(kinds: Sequence[Kind], work: Callable[[Kind, list[int]], Array]) -> Array:
    """Return an array [year, item, ...] by doing some `work` once for each kind of item, and not for each item.

    `work` is given a kind and the positions of its items. So a program does not grow with the fleets or the series.
    """
    positions = {kind: [i for i, other in enumerate(kinds) if other == kind] for kind in dict.fromkeys(kinds)}
    blocks = [work(kind, of_kind) for kind, of_kind in positions.items()]
    years, *rest = jnp.broadcast_shapes(*((len(block), *block.shape[2:]) for block in blocks))
    joined = jnp.concatenate([jnp.broadcast_to(block, (years, block.shape[1], *rest)) for block in blocks], axis=1)
    return take(joined, np.argsort(np.concatenate(list(positions.values()))).tolist(), axis=1)


def ratio(top: ArrayLike, bottom: ArrayLike, *, xp: ModuleType = jnp) -> Array:
    """Return `top / bottom`, or zero with a finite gradient where `bottom` is not positive."""
    positive = xp.greater(bottom, TINY)
    return xp.where(positive, top / xp.where(positive, bottom, 1.0), 0.0)


def running_sum(array: Floats) -> Array:
    """Return the cumulative sum along the last axis, by a matrix product, which beats `cumsum` on a short axis."""
    size = array.shape[-1]
    return jnp.matmul(array, np.triu(np.ones((size, size))))


def in_year(tree: Tree, year: ArrayLike) -> Tree:
    """Return one year of arrays whose first axis is the year. An axis of length 1 stands for every year."""
    return jax.tree.map(lambda a: a[0] if a.shape[0] == 1 else jnp.asarray(a)[year], tree)


def unrolling() -> int:
    """Return how many steps of a scan over years or classes to lay out in line, as `lax.scan`'s `unroll`.

    A CPU runs such a scan as one kernel. An accelerator launches several for each step, unless they are in line.
    """
    return 1 if jax.default_backend() == "cpu" else UNROLLED


def scan_years(
    step: Callable[[State, Tree], tuple[State, Found]], first: State, yearly: Tree, unroll: int = 1
) -> Found:
    """Run `step` through the years from the state `first`, and return its outputs stacked by year.

    The first axis of each array in `yearly` is the year, or has length 1 if the array is the same in every year.
    An array that `step` returns under two names is stacked only once, which makes the loop's gradient cheaper.
    """
    leaves, tree = jax.tree.flatten(yearly)
    positions: list[Found] = []  # the outputs, with each array's position among the distinct ones in its place

    def one_year(state: State, varying: list[Array | None]) -> tuple[State, list[Array]]:
        this_year = [steady[0] if value is None else value for steady, value in zip(leaves, varying)]
        state, outputs = step(state, jax.tree.unflatten(tree, this_year))
        distinct = {id(array): array for array in jax.tree.leaves(outputs)}
        positions.append(jax.tree.map(lambda array: list(distinct).index(id(array)), outputs))
        return state, list(distinct.values())

    stacked = lax.scan(one_year, first, [None if len(a) == 1 else a for a in leaves], unroll=unroll)[1]
    return jax.tree.map(stacked.__getitem__, positions[-1])


def map_years(function: Callable[..., Found], *yearly: object) -> Found:
    """Apply `function` to all years side by side, of arrays whose first axis is the year, or has length 1."""
    leaves, tree = jax.tree.flatten(yearly)
    n_years = max(map(len, leaves))
    axes = [0 if len(a) == n_years else None for a in leaves]
    mapped = jax.vmap(lambda *year: function(*jax.tree.unflatten(tree, year)), axes)
    return mapped(*(a if len(a) == n_years else a[0] for a in leaves))


def choose(condition: ArrayLike, yes: Tree, no: Tree) -> Tree:
    """Return `yes` where `condition` holds and `no` elsewhere, for two records of the same shape."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def only_if(condition: ArrayLike, work: Callable[[], Tree], otherwise: Tree) -> Tree:
    """Return `work()` if `condition` holds, or else `otherwise`.

    Unlike `lax.cond`, this skips `work` under `vmap` too, when no case needs it.
    """
    return lax.while_loop(lambda state: state[0], lambda _: (False, work()), (condition, otherwise))[1]


def bisect(too_low: Callable[[Array], Array], upper: Array, steps: int = 45) -> Array:
    """Find by bisection the points in [0, upper] where `too_low` turns from true to false."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        return choose(too_low(middle), (middle, high), (low, middle))

    low, high = lax.fori_loop(0, steps, halve, (jnp.zeros_like(upper), upper))
    return (low + high) / 2


def stack_grids(grids: Sequence[np.ndarray]) -> np.ndarray:
    """Stack grids [year, sex, class] into one array [year, grid, sex, class]."""
    return np.stack(np.broadcast_arrays(*grids), axis=1)


def over_leading(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply a function of single numbers at each place of `arrays`, which broadcast together."""
    arrays = tuple(jnp.broadcast_arrays(*arrays))
    results = jax.vmap(function)(*(array.ravel() for array in arrays))
    return results.reshape(arrays[0].shape + results.shape[1:])


def singly_on_cpu(function: Callable[..., Tree], *arrays: Array) -> Tree:
    """Call a function that uses LAPACK. Under `vmap` a CPU takes one case at a time.

    Batched LAPACK calls wait on XLA's own threads, and deadlock when those are all making such calls.
    """
    return lax.platform_dependent(*arrays, cpu=sequential_vmap(lambda *case: function(*case)), default=function)
