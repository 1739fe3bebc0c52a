"""Indices that follow the fishery, and not the fish in the sea."""

from jax import Array

from assess.backend.arrays import ratio
from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Catch(IndexKind):
    """All that the fleets kill."""

    name = "catch"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return fish.caught.sum(axis=CLASSES)


class Exploitable(IndexKind):
    """The fish at the survey's time of year, with each class weighted by its share of F."""

    name = "exploitable"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return ratio((fish.seen * fish.f).sum(axis=CLASSES), fish.f.sum(axis=CLASSES))


class MeanF(IndexKind):
    """The mean F of the series' classes, as from a measure of effort."""

    name = "f"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return ratio(fish.f.sum(axis=CLASSES), fish.covered.sum(axis=CLASSES))
