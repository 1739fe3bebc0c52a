"""An index of numbers or weight."""

from jax import Array

from assess.model import year
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Abundance(IndexKind):
    """All the fish that the survey sees."""

    name = "abundance"

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return fish.seen.sum(axis=year.CLASSES)
