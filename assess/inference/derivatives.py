"""Derivatives that trace quickly and take little memory."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.backend.arrays import Floats, Tree
from assess.backend.unstable import optional

Extra = TypeVar("Extra")


def pruned(function: Callable[..., Tree], *examples: Floats) -> Callable[..., Tree]:
    """`function` of such arrays, traced once and cut to what its result needs, so that derivatives trace quickly."""
    prune, evaluate = optional("jax.interpreters.partial_eval", "dce_jaxpr"), optional("jax.core", "eval_jaxpr")
    if prune is None or evaluate is None:
        return function
    traced, result = jax.make_jaxpr(function, return_shape=True)(*examples)
    kept = prune(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)[0]
    return lambda *arrays: jax.tree.unflatten(jax.tree.structure(result), evaluate(kept, traced.consts, *arrays))


def slopes_by_place(function: Callable[[Array], Tree], x: Array, at_once: int = 32) -> tuple[Tree, Tree]:
    """A function's value, and its derivatives with the places of `x` first. A few at once keep the memory small."""
    value, linear = jax.linearize(pruned(function, x), x)
    places = jnp.arange(-(-len(x) // at_once) * at_once).reshape(-1, at_once)
    slopes = lax.map(jax.vmap(lambda place: linear((jnp.arange(len(x)) == place) * jnp.ones_like(x))), places)
    return value, jax.tree.map(lambda a: a.reshape(places.size, *a.shape[2:])[: len(x)], slopes)


def with_pull_back(
    function: Callable[[Array, Array], tuple[Tree, Extra]], first: Floats, second: Floats
) -> tuple[Tree, Extra, Callable[[Tree], tuple[Array, Array]]]:
    """A function's two results, and what turns weights on the first into the gradients in its two arguments."""
    result, pull_back, extra = jax.vjp(function, first, second, has_aux=True)
    return result, extra, pull_back
