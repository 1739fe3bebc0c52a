"""What every kind of index is."""

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from jax import Array

from assess.model.rates import Strengths
from assess.processes.default import Default


class Surveyed(NamedTuple):
    """These are the fish in the classes that each series covers, as [year, series, sex, class]."""

    seen: Array
    """The fish that the series' gear selects at its time of year, in its unit."""
    numbers: Array
    """All the fish at the start of the year."""
    spawning: Array
    """Each class's part of SSB."""
    caught: Array
    """The fish that all fleets kill, in the series' unit."""
    f: Array
    """Each class's fishing mortality from all fleets."""
    covered: Array
    """1 for the classes that the series covers."""
    strengths: Strengths | None = None
    """The recruitment deviations and unfished SSB, for a kind of index that is `of_stock`."""


class IndexKind:
    """An index is catchability times an amount. A kind gives its `name` and `amount`, and any `defaults`."""

    name: ClassVar[str]
    amount: ClassVar[Callable[..., Array]]
    """A static method (fish: Surveyed, **parameters) that gives [year, series]. Each parameter is [year, series]."""
    defaults: ClassVar[Mapping[str, Default]] = {}
    selective: ClassVar[bool] = True
    """Whether the amount depends on the gear's selectivity."""
    of_stock: ClassVar[bool] = False
    """Whether it needs the stock's recruitment deviations or its unfished SSB."""
