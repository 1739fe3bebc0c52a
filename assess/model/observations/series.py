"""What yearly data series have in common: their keys, and the fish that they describe."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jax import Array
from pydantic import NonNegativeFloat

from assess.backend.arrays import by_kind, take
from assess.dynamics.partition import Partition
from assess.dynamics.structure import ONES
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.by_length import Kept, LengthView, MeanByAge
from assess.model.rates import Rates
from assess.model.spec.document import Range, Section, Source, Years


class SeriesKeys(Section):
    """These keys are common to every yearly series: its data, name, part of the catch, classes and emphasis."""

    data: Source = None
    name: str | None = None
    part: Literal["landed", "discarded", "released", "total"] = "landed"
    classes: Range | None = None
    stage: str | None = None
    emphasis: NonNegativeFloat = 1.0

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare table or file as the series' `data`."""
        if isinstance(value, dict) and "file" not in value:
            return value
        for key in (key for key in cls.model_fields if isinstance(value, dict) and key in value):
            raise ValueError(f"`{key}` belongs to the series. Write {{ data = {{ file = ... }}, {key} = ... }}.")
        return {"data": value}


class PooledKeys(Section):
    """These keys give the first and the last of the `years` that one sample pools, and any weight of each."""

    years: Years
    weights: list[NonNegativeFloat] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare pair as the `years`."""
        return value if isinstance(value, dict) else {"years": value}


class Fish(NamedTuple):
    """These are the fish landed, discarded dead, caught, released and surveyed, as [year, gear, sex, class]."""

    landed: Array
    discarded: Array
    total: Array
    released: Array
    surveyed: Array
    numbers: Array  # [year, sex, class], at the start of the year
    spawning: Array  # [year, sex, class], each class's part of SSB
    f: Array  # [year, sex, class], from all fleets
    morphs: Partition
    """The first five arrays go by morph, and this sums those to sexes."""
    in_reach: tuple[Array, Array] | None = None
    """In a stock with areas, the `numbers` and the `spawning` in each survey's, as [year, survey, sex, class]."""


class Stream(NamedTuple):
    """A stream names the fish that one series describes: a part of one gear's catch, and the table that weighs it."""

    kept: Kept
    gear: int
    """The position among the fleets, or among the surveys."""
    weight: int
    view: LengthView | None = None
    """The length view of these fish, in a model that has lengths."""
    stage: int | None = None
    """The position of the one stage that counts, if the others do not."""


def of_stage(draft: Draft, stream: Stream, keys: SeriesKeys, name: str) -> Stream:
    """Return the stream with only the fish of the stage that a series names, if it names one."""
    return stream._replace(stage=draft.divisions.stage(keys.stage, f"{name}.stage"))


def with_mean(draft: Draft, stream: Stream, of: Literal["length", "squared length"], where: str) -> Stream:
    """Return the stream with each fish counted by the mean length, or squared length, of its age."""
    if stream.view is None:
        raise InputError(f"{where}: it needs a `[lengths]` section, in a model by age. Add one.")
    return stream._replace(weight=draft.mean_table(MeanByAge(of, stream.view)))


def in_own_units(streams: Sequence[Stream], fish: Fish, rates: Rates) -> Array:
    """Return the fish behind these series, each in its own unit, as [year, series, sex, class]."""
    return fish.morphs.total_by("sex", of_each_morph(streams, fish, rates))


def of_each_morph(streams: Sequence[Stream], fish: Fish, rates: Rates) -> Array:
    """Return the fish behind these series, each in its own unit, as [year, series, morph, class]."""
    parts = [stream.kept for stream in streams]
    chosen = by_kind(parts, lambda kept, positions: take(fish[:5][kept], [streams[i].gear for i in positions], axis=1))
    if any(stream.stage is not None for stream in streams):
        counted = [[stream.stage in (None, stage) for stage in fish.morphs.labels("stage")] for stream in streams]
        chosen = chosen * np.array(counted)[None, :, :, None]
    tables = [stream.weight for stream in streams]
    return chosen if set(tables) == {ONES} else chosen * take(rates.weights, tables, axis=1)


def unique_name(taken: set[str], usual: str, keys: SeriesKeys) -> str:
    """Return the series' given name, or else the `usual` one with a count if that is taken. Add it to `taken`."""
    if keys.name in taken:
        raise InputError(f"two data series are named '{keys.name}'. Rename one.")
    chosen, count = keys.name or usual, 1
    while chosen in taken:
        count += 1
        chosen = f"{usual}.{count}"
    taken.add(chosen)
    return chosen
