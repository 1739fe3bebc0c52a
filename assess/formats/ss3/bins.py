"""Which of the population's ages or lengths SS3 counts in each bin of a composition."""

from typing import NamedTuple

import numpy as np

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile, SizeMethod
from assess.formats.ss3.parameters import SS3Parameters
from assess.model.observations.own_bins import SizeBins
from assess.model.spec.axes import edges_and_middles
from assess.model.spec.document import Keys

_TO_KG_OR_CM = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}
"""By the scale of generalised sizes: kilograms, pounds, centimetres or inches."""


class Binning(NamedTuple):
    """This lays a composition's bins over some classes, which are the population's or its own."""

    labels: np.ndarray
    places: np.ndarray
    """The position among those classes at which each bin of the data is counted."""
    more: Keys

    @property
    def keys(self) -> Keys:
        """Return the keys that give a series these bins."""
        return {"bins": self.labels[np.unique(self.places)].tolist(), **self.more}


def _among(bins: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the position of the nearest of the `labels` to each of the `bins`, and whether they all coincide."""
    places = np.abs(bins[:, None] - labels[None]).argmin(axis=1)
    return places, bool(np.abs(labels[places] - bins).max() <= 1e-6)


def _lumped(places: np.ndarray, count: int) -> np.ndarray:
    """Return the `places` of some bins, with so many of the top ones counted in the bin below them."""
    return np.minimum(places, places[min(max(len(places) - 1 - max(count, 0), 1), len(places) - 1)])


def age_bins(data: DataFile, lumped: int) -> Binning:
    """Return the bins of ages, of which the top ones may be `lumped`."""
    ages = np.arange(data.oldest + 1.0)
    places, coincide = _among(data.age_bins, ages)
    data.file.findings.refuse(not coincide, "age bins whose edges are not among the population's")
    return Binning(ages, _lumped(places, lumped), {})


def length_bins(data: DataFile, lumped: int) -> Binning:
    """Return the bins of the ordinary lengths. A population bin that the first of them splits loses its lower part."""
    places, coincide = _among(data.length_bins, data.edges)
    if coincide:
        return Binning(data.edges, _lumped(places, lumped), {})
    sizes, places = SizeBins.of(data.all_edges, None, False, False), _lumped(np.arange(len(places)), lumped)
    walked, bins = _walk(sizes, data.length_bins, loses_first=True), data.length_bins[: places.max() + 1]
    counts = walked @ (places[:, None] == np.arange(len(bins)))
    return Binning(bins, places, {"counts_as": _differences(data, bins, counts, sizes.overlaps(bins, False))})


def generalised_bins(data: DataFile, control: ControlFile, parameters: SS3Parameters, method: SizeMethod) -> Binning:
    """Return the bins of generalised sizes.

    Unless the first edge is written negative, population bins whose upper edge is under it are dropped.
    """
    bins, drops = (np.abs(method.edges) * _TO_KG_OR_CM[method.scale]).round(9), method.edges[0] >= 0
    by_weight, (places, coincide) = method.scale < 3, _among(bins, data.edges)
    keys: Keys = {"by": "weight" if by_weight else "size", "smaller": "dropped" if drops else "pooled"}
    keys |= {} if method.in_numbers else {"unit": "weight"}
    weights = _weights(data, control, parameters) if by_weight or not method.in_numbers else None
    if coincide and not by_weight:
        places[0] -= places[0] > 0 and drops
        return Binning(data.edges, places, keys)
    sizes = SizeBins.of(data.all_edges, weights, by_weight, not method.in_numbers)
    counts = _walk(sizes, bins, loses_first=False) * (sizes.edges[:, 1:, None] >= bins[0] * drops)
    differences = _differences(data, bins, counts, sizes.overlaps(bins, drops))
    return Binning(bins, np.arange(len(bins)), keys | {"counts_as": differences})


def _weights(data: DataFile, control: ControlFile, parameters: SS3Parameters) -> np.ndarray:
    """Return the weight [sex, each edge and middle of the population's bins in turn]."""
    lines = [[control.biology[f"{sex} weight {i}"] for sex in ("female", "male")[: data.sexes]] for i in (1, 2)]
    is_fixed = parameters.is_constant(*lines[0], *lines[1]) and not control.seasonal_lines.keys() & {1, 2, 7, 8}
    parameters.refuse(not is_fixed, "generalised sizes by weight or in biomass, where weight at length is not fixed")
    parameters.refuse(control.empirical, "generalised sizes by weight or in biomass, with empirical weights")
    coefficient, exponent = (np.array([[line.value] for line in of_sexes]) for of_sexes in lines)
    return coefficient * edges_and_middles(data.all_edges) ** exponent


def _walk(sizes: SizeBins, bins: np.ndarray, loses_first: bool) -> np.ndarray:
    """Return what SS3 counts a fish of each size for in the `bins`, as [sex, size, bin].

    It walks up the sizes, and moves on by at most one bin for each. A size that passes the top of its bin is split
    with the next, by shares that may lie outside 0 to 1 where the bins are narrower than the population's.
    """
    tops, (sexes, count) = np.append(bins[1:], np.inf), sizes.edges[:, 1:].shape
    places = np.zeros((sexes, count), int)
    for size in range(count):
        before = places[:, max(size - 1, 0)]
        places[:, size] = before + (sizes.edges[:, size] >= tops[before])
    stays = np.minimum((tops[places] - sizes.edges[:, :-1]) / np.diff(sizes.edges), 1.0)[..., None]
    here, in_next = (places[..., None] + step == np.arange(len(bins)) for step in (0, 1))
    is_lost = loses_first & (places[..., None] == 0) & (stays < 1)
    return sizes.between(0 * stays, stays) * (here & ~is_lost) + sizes.between(stays, 1 + 0 * stays) * in_next


def _differences(data: DataFile, bins: np.ndarray, counts: np.ndarray, usual: np.ndarray) -> list[list[float]]:
    """Return the rows of `counts_as` for the sizes that SS3 `counts` otherwise than by their `usual` overlap."""
    counts, usual = np.broadcast_arrays(counts, usual)
    rows = []
    for size in np.flatnonzero(~np.isclose(counts, usual, rtol=1e-9, atol=1e-9).all(axis=(0, 2))):
        for place in np.flatnonzero(counts[:, size].any(axis=0)).tolist() or [0]:
            rows.append([float(data.edges[size]), float(bins[place]), *counts[:, size, place].tolist()])
    return rows
