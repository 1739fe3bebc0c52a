"""An index of numbers or weight."""

from jax import Array

from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Abundance(IndexKind):
    """All the fish that the survey sees."""

    name = "abundance"

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return fish.seen.sum(axis=CLASSES)
