"""The order of a year: its seasons, and the events in each. `advance` carries them out."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

CatchEquation = Literal["baranov", "pulse", "mid_year"]


@dataclass(frozen=True)
class Recruit:
    """The year's recruits enter the groups of this `settlement`."""

    settlement: int = 0


@dataclass(frozen=True)
class Spawn:
    """SSB is counted: the fish now alive, less those that die before their spawning time, which is in this season."""


@dataclass(frozen=True)
class FishAndDie:
    """The season's time passes, and fish are caught and die of natural causes."""


@dataclass(frozen=True)
class Move:
    """Fish pass between groups, as in migration or a change of sex, by the movement `matrix` with this position."""

    matrix: int = 0


@dataclass(frozen=True)
class Grow:
    """Fish pass between classes: they become a year older, or grow by the size transition matrix."""


Event = Recruit | Spawn | FishAndDie | Move | Grow


@dataclass(frozen=True)
class Season:
    """A part of the year. It has its `duration`, as a share of the year, of each year's natural mortality."""

    duration: float
    events: tuple[Event, ...]
    catch_equation: CatchEquation = "baranov"
    """Fishing goes on all season, or is a pulse at its start, or takes the share F of the fish at its middle."""


@dataclass(frozen=True)
class Calendar:
    """The seasons of a year, in their order."""

    seasons: tuple[Season, ...]

    def __post_init__(self) -> None:
        durations = [season.duration for season in self.seasons]
        if not math.isclose(sum(durations), 1.0) or min(durations) < 0:
            raise ValueError(f"The seasons must make up one year, and their durations are {durations}.")
        if any(season.events.count(FishAndDie()) != 1 for season in self.seasons):
            raise ValueError("Each season needs one FishAndDie event, which is when its time passes.")
        if self.events.count(Spawn()) != 1:
            raise ValueError("A year needs one Spawn event.")

    @property
    def events(self) -> tuple[Event, ...]:
        """Return all the events of the year, in their order."""
        return tuple(event for season in self.seasons for event in season.events)

    @property
    def opening(self) -> tuple[Event, ...]:
        """Return the events that open the year, before its fishing can matter. Quotas are set on the numbers after."""
        return self.events[: min(self.events.index(Spawn()), self.events.index(FishAndDie()))]

    def start_of(self, season: int) -> float:
        """Return the time of year at which the season with this position begins."""
        return sum(earlier.duration for earlier in self.seasons[:season])

    @property
    def spawning(self) -> tuple[int, float]:
        """Return the position of the season that has the `Spawn` event, and the time of year that has passed by it."""
        season = next(position for position, season in enumerate(self.seasons) if Spawn() in season.events)
        seasons_passed = self.events[: self.events.index(Spawn())].count(FishAndDie())
        return season, self.start_of(seasons_passed)

    def with_opening(self, opening: tuple[Event, ...]) -> Self:
        """Return the same year with other opening events."""
        first, *later = self.seasons
        return replace(self, seasons=(replace(first, events=opening + first.events[len(self.opening) :]), *later))
