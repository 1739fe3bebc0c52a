"""Indices that follow the fishery, and not the fish in the sea."""

from jax import Array

from assess.backend.arrays import ratio
from assess.dynamics.partition import CLASSES
from assess.model.observations.indices.kind import IndexKind, Surveyed


class Catch(IndexKind):
    """This index follows all that the fleets kill."""

    name = "catch"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return the landings and dead discards of all fleets, as [year, series]."""
        return fish.caught.sum(axis=CLASSES)


class Exploitable(IndexKind):
    """This index follows the fish at the survey's time of year, with each class weighted by its share of F."""

    name = "exploitable"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return sum(fish * F) / sum(F) over the classes, as [year, series]."""
        return ratio((fish.seen * fish.f).sum(axis=CLASSES), fish.f.sum(axis=CLASSES))


class MeanF(IndexKind):
    """This index follows the mean F of the series' classes, as a measure of effort does."""

    name = "f"
    selective = False

    @staticmethod
    def amount(fish: Surveyed) -> Array:
        """Return the unweighted mean F over the covered classes, as [year, series]."""
        return ratio(fish.f.sum(axis=CLASSES), fish.covered.sum(axis=CLASSES))
