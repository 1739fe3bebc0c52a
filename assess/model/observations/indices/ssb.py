"""An index of spawning biomass, as from an egg survey."""

from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class SpawningBiomass(IndexKind):
    """SSB, whatever the gear and its time of year."""

    name = "ssb"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return fish.spawning.sum(axis=CLASSES)
