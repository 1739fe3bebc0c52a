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
    """Return `function` traced once and cut to what its result needs, so that its derivatives trace quickly.

    It then takes arrays of the same shapes as `examples`.
    """
    prune, evaluate = optional("jax.interpreters.partial_eval", "dce_jaxpr"), optional("jax.core", "eval_jaxpr")
    if prune is None or evaluate is None:
        return function
    traced, result = jax.make_jaxpr(function, return_shape=True)(*examples)
    kept = prune(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)[0]
    return lambda *arrays: jax.tree.unflatten(jax.tree.structure(result), evaluate(kept, traced.consts, *arrays))


def slopes_by_place(function: Callable[[Array], Tree], x: Array, at_once: int = 32) -> tuple[Tree, Tree]:
    """Return a function's value and its Jacobian, with the elements of `x` on the first axis.

    Only `at_once` derivatives are taken at a time, which keeps the memory small.
    """
    value, linear = jax.linearize(pruned(function, x), x)
    places = jnp.arange(-(-len(x) // at_once) * at_once).reshape(-1, at_once)
    slopes = lax.map(jax.vmap(lambda place: linear((jnp.arange(len(x)) == place) * jnp.ones_like(x))), places)
    return value, jax.tree.map(lambda a: a.reshape(places.size, *a.shape[2:])[: len(x)], slopes)


def with_pull_back(
    function: Callable[[Array, Array], tuple[Tree, Extra]], first: Floats, second: Floats
) -> tuple[Tree, Extra, Callable[[Tree], tuple[Array, Array]]]:
    """Return a function's two results, and the vector-Jacobian product of the first result.

    That product turns weights on the first result into the gradients in the function's two arguments.
    """
    result, pull_back, extra = jax.vjp(function, first, second, has_aux=True)
    return result, extra, pull_back
