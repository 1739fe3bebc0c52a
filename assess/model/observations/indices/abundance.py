"""An index of numbers or weight."""

from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Abundance(IndexKind):
    """This index follows all the fish that the survey sees."""

    name = "abundance"

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return the numbers or weight that the survey selects, as [year, series]."""
        return fish.seen.sum(axis=CLASSES)
