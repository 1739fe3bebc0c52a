"""Compositions whose bins are not the model's: lengths on other edges, or weights; in numbers or in biomass."""

from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.observations.composition_series import CompositionSeries


class SizeBins(NamedTuple):
    """These are the model's size bins as a composition measures and counts them. Each array is [sex, bin or edge]."""

    edges: np.ndarray
    """In length, or in weight."""
    at_edges: np.ndarray
    at_middles: np.ndarray
    """What one fish counts for at those places: 1, or its weight."""

    @classmethod
    def of(cls, lengths: np.ndarray, weights: np.ndarray | None, by_weight: bool, in_biomass: bool) -> "SizeBins":
        """Return the bins with these edges of length. `weights` are [sex, each edge and middle in turn]."""
        ones = np.ones((1, 2 * len(lengths) - 1))
        edges = weights[:, ::2] if by_weight and weights is not None else lengths[None]
        amounts = weights if in_biomass and weights is not None else ones
        return cls(edges, amounts[:, ::2], amounts[:, 1::2])

    def between(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return what the fish between two shares [sex, size, any] of each bin's width count for, for each in it.

        Fish are spread evenly over a bin, and their weights lie on a line between those at its edges.
        """
        first, last = self.at_edges[:, :-1, None], self.at_edges[:, 1:, None]
        in_part = (upper - lower) * (first + (last - first) * (lower + upper) / 2)
        return np.where((lower == 0) & (upper == 1), self.at_middles[..., None], in_part)

    def overlaps(self, bins: np.ndarray, drops_smaller: bool) -> np.ndarray:
        """Return what a fish of each size adds to the `bins` with these lower edges, as [sex, size, bin]."""
        cuts = np.concatenate([[bins[0] if drops_smaller else -np.inf], bins[1:], [np.inf]])
        shares = ((cuts - self.edges[:, :-1, None]) / np.diff(self.edges)[..., None]).round(12).clip(0, 1)
        return self.between(shares[..., :-1], shares[..., 1:])


def conversion(draft: Draft, series: CompositionSeries) -> np.ndarray | None:
    """Return what a fish of each of the model's sizes adds to a series' classes, as [sex, size, class].

    Return None if each simply counts in its own.
    """
    if not series.kind.conversion:
        return None
    keys, axes, weights = series.spec, draft.axes, draft.weight_by_length
    if "weight" in (keys.by, keys.unit) and (weights is None or np.any(np.diff(weights) <= 0)):
        raise InputError(
            f"{series.name}: it goes by weight, so `lengths.weight` needs a fixed `coefficient` and `exponent`, which "
            "serve all seasons and patterns. Give those."
        )
    sizes = SizeBins.of(np.asarray(axes.edges), weights, keys.by == "weight", keys.unit == "weight")
    classes = series.labels(axes)
    if classes[1] >= sizes.edges.max() or classes[-1] <= sizes.edges.min():
        raise InputError(
            f"{series.name}.bins: all the model's fish, of {sizes.edges.min():.3g} to {sizes.edges.max():.3g}, fall in "
            "one of them. Check their unit."
        )
    matrix = sizes.overlaps(classes, keys.smaller == "dropped" and keys.has_own_bins(axes))
    matrix = np.broadcast_to(matrix, (axes.n_sexes, *matrix.shape[1:])).copy()
    matrix[:, np.isin(axes.labels("size"), [row[0] for row in keys.counts_as])] = 0.0
    for size, lower_edge, *amounts in keys.counts_as:
        if not (size in axes.labels("size") and lower_edge in classes and len(amounts) in (1, axes.n_sexes)):
            raise InputError(
                f"{series.name}.counts_as: give rows of one of the model's sizes, one of the `bins`, and an amount "
                "for both sexes or for each."
            )
        matrix[:, np.argmax(axes.labels("size") == size), np.argmax(classes == lower_edge)] = amounts
    return matrix
