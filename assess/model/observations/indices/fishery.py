"""Indices that follow the fishery, and not the fish in the sea."""

from jax import Array

from assess.backend.arrays import ratio
from assess.model import year
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Catch(IndexKind):
    """All that the fleets kill."""

    name = "catch"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return fish.caught.sum(axis=year.CLASSES)


class Exploitable(IndexKind):
    """The fish at the survey's time of year, with each class weighted by its share of F."""

    name = "exploitable"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return ratio((fish.seen * fish.f).sum(axis=year.CLASSES), fish.f.sum(axis=year.CLASSES))


class MeanF(IndexKind):
    """The mean F of the series' classes, as from a measure of effort."""

    name = "f"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        return ratio(fish.f.sum(axis=year.CLASSES), fish.covered.sum(axis=year.CLASSES))
