"""Indices of the stock relative to its own curve."""

import jax.numpy as jnp
from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class YearClassStrength(IndexKind):
    """exp of the year's recruitment deviation, as from a measure of the environment."""

    name = "recruitment_deviation"
    selective = False
    of_stock = True

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        assert fish.strengths is not None
        return jnp.broadcast_to(jnp.exp(fish.strengths.deviation)[:, None], fish.seen.shape[:2])


class Depletion(IndexKind):
    """SSB over the unfished SSB that scales the stock-recruit curve."""

    name = "depletion"
    selective = False
    of_stock = True

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        assert fish.strengths is not None
        return fish.spawning.sum(axis=CLASSES) / fish.strengths.unfished_ssb[:, None]
