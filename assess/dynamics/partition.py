"""The groups into which a stock is divided. Numbers of fish are held as [..., group, class]."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import take

CLASSES = (-2, -1)
"""The axes of groups (or sexes) and of classes. A sum over them is a sum over all the fish."""
Label = Literal["sex", "area", "origin", "settlement", "morph", "stage", "origin_and_sex"]


class Group(NamedTuple):
    """Fish that are counted together. Each label is a position, counted from 0."""

    sex: int = 0
    area: int = 0
    origin: int = 0
    """The population that these fish were born to, and whose SSB they add to."""
    settlement: int = 0
    """The `Recruit` event of the calendar at which this group gets its recruits."""
    morph: int | None = None
    """The fish whose biology this group shares, and so its place in the model's rates. None stands for its sex."""
    stage: int = 0
    """Its maturity or shell condition. The groups of an animal's two stages stand side by side."""


@dataclass(frozen=True)
class Partition:
    """A stock's groups, in the order of the group axis. Each population has as many, and they stand together."""

    groups: tuple[Group, ...]
    homes: tuple[int, ...] = ()
    """The area in which each population spawns. With none, fish spawn where they are."""

    def __post_init__(self) -> None:
        populations = self.count("origin")
        if self.labels("origin") != np.repeat(range(populations), len(self.groups) // populations).tolist():
            raise ValueError("A partition lists its groups population by population, with as many in each.")

    def labels(self, label: Label) -> list[int]:
        """Return each group's sex, area, origin, settlement or morph."""
        if label == "morph":
            return [group.sex if group.morph is None else group.morph for group in self.groups]
        if label == "origin_and_sex":
            return [group.origin * self.count("sex") + group.sex for group in self.groups]
        return [getattr(group, label) for group in self.groups]

    def count(self, label: Label) -> int:
        """Return the number of sexes, areas, origins or settlements."""
        return max(self.labels(label)) + 1

    def is_only_by(self, label: Label) -> bool:
        """Tell whether the groups are simply the sexes (or areas, and so on), in their order."""
        return self.labels(label) == list(range(len(self.groups)))

    def spread(self, label: Label, values: Array, axis: int = -2) -> Array:
        """Give each group the `values` of its sex (or area, and so on). An axis of length 1 already serves all."""
        if values.shape[axis] == 1 or self.is_only_by(label):
            return values
        return take(values, self.labels(label), axis % values.ndim)

    def total_by(self, label: Label, amounts: Array) -> Array:
        """Sum `amounts` [..., group, class] over the groups of each sex (or area, and so on)."""
        if self.is_only_by(label):
            return amounts
        if self.count(label) == 1:
            return amounts.sum(axis=-2, keepdims=True)
        return jnp.einsum("lg,...gc->...lc", self.membership(label), amounts)

    def mean_by(self, label: Label, rates: Array) -> Array:
        """Average `rates` [..., group, class] over the groups of each sex (or area, and so on)."""
        if self.is_only_by(label):
            return rates
        membership = self.membership(label)
        return jnp.einsum("lg,...gc->...lc", membership / membership.sum(axis=1, keepdims=True), rates)

    @property
    def morphs(self) -> "Partition":
        """Return a partition with one group for each morph, which takes arrays between morphs and sexes."""
        groups = dict(sorted(zip(self.labels("morph"), zip(self.labels("sex"), self.labels("stage")))))
        return Partition(tuple(Group(sex=sex, stage=stage) for sex, stage in groups.values()))

    def population_totals(self, amounts: Array) -> Array:
        """Sum `amounts` [..., group, class] over all the fish of each population, to give [..., population]."""
        return amounts.reshape(*amounts.shape[:-2], self.count("origin"), -1, amounts.shape[-1]).sum(axis=CLASSES)

    def gone_home(self, spawning: Array) -> Array:
        """Return the `spawning` [..., group, class] in the areas where it happens, which are any `homes`."""
        if not self.homes:
            return spawning
        at_home = [self.groups.index(group._replace(area=self.homes[group.origin])) for group in self.groups]
        return jnp.einsum("gh,...gc->...hc", np.eye(len(self.groups))[at_home], spawning)

    def membership(self, label: Label) -> np.ndarray:
        """Return a matrix [label, group] with 1 where a group has that label."""
        return np.eye(self.count(label))[:, self.labels(label)]
