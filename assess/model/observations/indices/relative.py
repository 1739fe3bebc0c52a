"""Indices of the stock relative to its own curve."""

import jax.numpy as jnp
from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class YearClassStrength(IndexKind):
    """This index follows the year's recruitment deviation, as a measure of the environment may."""

    name = "recruitment_deviation"
    selective = False
    of_stock = True

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return exp(recruitment deviation), as [year, series]."""
        assert fish.strengths is not None
        return jnp.broadcast_to(jnp.exp(fish.strengths.deviation)[:, None], fish.seen.shape[:2])


class Depletion(IndexKind):
    """This index follows SSB over the unfished SSB that scales the stock-recruit curve."""

    name = "depletion"
    selective = False
    of_stock = True

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return SSB / SSB0, as [year, series]."""
        assert fish.strengths is not None
        return fish.spawning.sum(axis=CLASSES) / fish.strengths.unfished_ssb[:, None]
