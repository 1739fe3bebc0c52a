"""An index of spawning biomass, as from an egg survey."""

from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class SpawningBiomass(IndexKind):
    """This index follows SSB, whatever the gear and its time of year."""

    name = "ssb"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return the SSB of the covered classes, as [year, series]."""
        return fish.spawning.sum(axis=CLASSES)
