"""The years, sexes and classes of a model."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.spec.document import SEXES, Range, Section, Years


class SizeKeys(Section):
    """These keys give the size bins: `first`, `width` and `bins`, or all their `edges`. The last is a plus bin."""

    first: NonNegativeFloat | None = None
    width: PositiveFloat | None = None
    bins: Annotated[int, Field(ge=2)] | None = None
    edges: list[NonNegativeFloat] | None = None


class AxisKeys(Section):
    """These keys give a model's years, its ages or size bins, and its number of sexes."""

    years: Years | None = None
    ages: tuple[Annotated[int, Field(ge=0)], int] | None = None
    sizes: SizeKeys | None = None
    sexes: Literal[1, 2] = 1


@dataclass(frozen=True)
class Axes:
    """The axes are a model's years, sexes, ages and size bins.

    A size bin is named by its lower edge, and stands at its midpoint in every curve.
    """

    years: np.ndarray
    n_sexes: int
    ages: np.ndarray | None
    edges: np.ndarray | None

    @property
    def kind(self) -> str:
        """Return what the population is tracked by: `age` or `size`."""
        return "size" if self.ages is None else "age"

    @property
    def sexes(self) -> list[str]:
        """Return the names of the sexes, or `both` for a model with one."""
        return list(SEXES) if self.n_sexes == 2 else ["both"]

    def labels(self, by: str | None = None) -> np.ndarray:
        """Return the ages or the size bins' lower edges: of the model's classes, or of data `by` age or size."""
        by = by or self.kind
        values = self.ages if by == "age" else self.edges
        if values is None:
            raise InputError(f"data by {by} need the key `{by}s` at the top of the model. Add it.")
        return values if by == "age" else values[:-1]

    def points(self, by: str | None = None) -> np.ndarray:
        """Return the ages or the size bins' midpoints: of the model's classes, or of data `by` age or size."""
        labels = self.labels(by)
        return labels if (by or self.kind) == "age" else labels + np.diff(np.asarray(self.edges)) / 2

    @property
    def n_classes(self) -> int:
        """Return the number of ages, or of size bins, by which the population is tracked."""
        return len(self.labels())

    def within(self, classes: Range | None, where: str, by: str | None = None) -> np.ndarray:
        """Return which classes lie in an inclusive range. With no range, all of them do."""
        labels = self.labels(by)
        if classes is None:
            return np.ones(len(labels), dtype=bool)
        if not (np.isin(classes, labels).all() and classes[0] <= classes[1]):
            raise InputError(
                f"{where}: {classes[0]:g} to {classes[1]:g} is not a range of the model's classes, which "
                f"run from {labels[0]:g} to {labels[-1]:g}. Give the first and the last class."
            )
        return (labels >= classes[0]) & (labels <= classes[1])


def edges_and_middles(edges: np.ndarray) -> np.ndarray:
    """Return each edge and each middle of some size bins, in turn."""
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)


def axes_of(spec: AxisKeys) -> Axes:
    """Return the axes of a specification whose years are known."""
    if spec.years is None:
        raise InputError("years: no catch table gives the years. Add `years = [first, last]`.")
    if spec.ages is None and spec.sizes is None:
        raise InputError("the model has no classes. Add `ages = [first, last]` or a `sizes` table.")
    years = _span(spec.years, "years", "years").astype(int)
    ages = _span(spec.ages, "ages", "classes") if spec.ages else None
    return Axes(years=years, n_sexes=spec.sexes, ages=ages, edges=_edges(spec.sizes) if spec.sizes else None)


def _span(ends: tuple[int, int], key: str, limit: str) -> np.ndarray:
    """Return the years or ages from the first of `ends` to the last, if there are at least two and not too many."""
    if ends[1] <= ends[0]:
        raise InputError(f"{key}: {list(ends)} must span at least two {key}. Give [first, last].")
    check_limit(limit, ends[1] - ends[0] + 1, key)
    return np.arange(ends[0], ends[1] + 1, dtype=float)


def _edges(sizes: SizeKeys) -> np.ndarray:
    """Return the edges of the size bins, from either way of giving them."""
    if sizes.edges is not None:
        check_limit("classes", len(sizes.edges) - 1, "sizes")
        if len(sizes.edges) < 3 or np.any(np.diff(sizes.edges) <= 0):
            raise InputError("sizes.edges: give at least three edges, in increasing order.")
        return np.array(sizes.edges)
    if sizes.first is None or sizes.width is None or sizes.bins is None:
        raise InputError("sizes: give `first`, `width` and `bins`, or else `edges`.")
    check_limit("classes", sizes.bins, "sizes")
    return np.round(sizes.first + sizes.width * np.arange(sizes.bins + 1), 9)
