"""Stock-recruit curves, each with two coefficients, `alpha` and `beta`."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.arrays import TINY, ratio


class Curve(NamedTuple):
    """A stock-recruit curve, which `alpha` multiplies, and what follows from it."""

    recruits: Callable[[Array, Array, Array], Array]
    """(spawners, alpha, beta) to expected recruits."""
    equilibrium: Callable[[Array, Array, Array], Array]
    """(spawners per recruit, alpha, beta) to the recruits that replace themselves; negative if none do."""
    coefficients: Callable[[Array, Array, Array], tuple[Array, Array]]
    """(unfished recruits, steepness, unfished spawners per recruit) to (alpha, beta)."""
    most: Callable[[Array, Array], Array] = lambda alpha, beta: alpha
    """(alpha, beta) to the most recruits that any spawners give."""


def _hockey_stick(spawners: Array, alpha: Array, beta: Array) -> Array:
    """`alpha` recruits, falling in a line to zero below `beta` spawners. `beta` = 0 is a constant mean."""
    return alpha * jnp.where(spawners < beta, ratio(spawners, beta), 1.0)


def _ricker_coefficients(r0: Array, steepness: Array, spr0: Array) -> tuple[Array, Array]:
    compensation = 1.25 * jnp.log(5 * steepness)
    return jnp.exp(compensation) / spr0, compensation / (r0 * spr0)


CURVES = {
    "mean": Curve(
        _hockey_stick,
        lambda spr, alpha, beta: jnp.where(alpha * spr >= beta, alpha, 0.0),
        lambda r0, h, spr0: (r0, jnp.zeros_like(r0)),
    ),
    "beverton_holt": Curve(
        lambda spawners, alpha, beta: alpha * ratio(spawners, beta + spawners),
        lambda spr, alpha, beta: alpha - beta / spr,
        lambda r0, h, spr0: (4 * h * r0 / (5 * h - 1), r0 * spr0 * (1 - h) / (5 * h - 1)),
    ),
    "ricker": Curve(
        lambda spawners, alpha, beta: alpha * spawners * jnp.exp(-beta * spawners),
        lambda spr, alpha, beta: jnp.log(alpha * spr + TINY) / (beta * spr),
        _ricker_coefficients,
        lambda alpha, beta: alpha / (jnp.e * beta),
    ),
}
