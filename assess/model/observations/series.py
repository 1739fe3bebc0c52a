"""What yearly data series have in common: their keys, and the fish that they describe."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

from jax import Array
from pydantic import NonNegativeFloat

from assess.arrays import take
from assess.errors import InputError
from assess.model.document import Range, Section, Source
from assess.model.rates import Rates
from assess.model.structure import ONES


class SeriesKeys(Section):
    data: Source = None
    name: str | None = None
    part: Literal["landed", "discarded", "total"] = "landed"
    classes: Range | None = None
    emphasis: NonNegativeFloat = 1.0

    @classmethod
    def expand(cls, value: object) -> object:
        return value if isinstance(value, dict) and "file" not in value else {"data": value}


class Kept(IntEnum):
    """Which fish a series is of. It is a position in `Fish`."""

    LANDED = 0
    DISCARDED = 1
    TOTAL = 2
    SURVEYED = 3


class Fish(NamedTuple):
    """The fish landed, discarded dead, caught, and seen by each survey, as [year, gear, sex, class]."""

    landed: Array
    discarded: Array
    total: Array
    surveyed: Array
    numbers: Array  # [year, sex, class], at the start of the year
    spawning: Array  # [year, sex, class], each class's part of SSB
    f: Array  # [year, sex, class], from all fleets


class Stream(NamedTuple):
    """The fish that one series describes."""

    kept: Kept
    gear: int
    """The position among the fleets, or among the surveys."""
    weight: int


def in_own_units(streams: Sequence[Stream], fish: Fish, rates: Rates) -> Array:
    """The fish behind series that share their `kept`, as [year, series, sex, class]."""
    chosen = take(fish[streams[0].kept], [stream.gear for stream in streams], axis=1)
    tables = [stream.weight for stream in streams]
    return chosen if set(tables) == {ONES} else chosen * take(rates.weights, tables, axis=1)


def unique_name(taken: set[str], usual: str, keys: SeriesKeys) -> str:
    """The series' own name, or else the usual one with a count if that is `taken`."""
    if keys.name in taken:
        raise InputError(f"two data series are named '{keys.name}'. Rename one.")
    chosen, count = keys.name or usual, 1
    while chosen in taken:
        count += 1
        chosen = f"{usual}.{count}"
    taken.add(chosen)
    return chosen
