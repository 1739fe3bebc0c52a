"""A model's seasons, areas and morphs, with the calendar and the partition that they make."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from assess.dynamics.calendar import Calendar, CatchEquation, Event, FishAndDie, Grow, Move, Recruit, Season, Spawn
from assess.dynamics.partition import Group, Partition
from assess.errors import InputError, require_choice
from assess.model.divisions.keys import SettlementKeys
from assess.model.spec.document import SEXES


class Morph(NamedTuple):
    """A morph is the fish that share their biology, wherever they are. Each label is a position, counted from 0."""

    sex: int
    pattern: int = 0
    settlement: int = 0
    platoon: int = 0
    stage: int = 0


@dataclass(frozen=True)
class Divisions:
    """The divisions of a stock and of its year. With none, there is one season, one area, and a morph for each sex."""

    morphs: tuple[Morph, ...]
    durations: tuple[float, ...] = (1.0,)
    areas: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()
    settlements: tuple[SettlementKeys, ...] = (SettlementKeys(),)
    populations: tuple[str, ...] = ()
    homes: tuple[int, ...] = ()
    """The position of the area in which each population spawns, and in which its recruits settle."""
    stages: tuple[str, ...] = ()
    growth_season: int | None = None
    recruit_season: int | None = None
    """The positions of the seasons at whose ends a model by size moults and gets its recruits, if it names them."""

    @property
    def n_populations(self) -> int:
        """Return how many populations have a stock-recruit curve."""
        return len(self.populations) or 1

    @property
    def mixes(self) -> bool:
        """Tell whether populations spread over the areas as each year opens."""
        return bool(self.populations) and len(self.areas) > 1

    @property
    def starts(self) -> np.ndarray:
        """Return the time of year at which each season begins."""
        return np.cumsum([0.0, *self.durations[:-1]])

    def season_at(self, time: float) -> int:
        """Return the position of the season that holds a time of year."""
        return max(int(np.searchsorted(self.starts, time + 1e-9, "right")) - 1, 0)

    def season(self, number: int, where: str) -> int:
        """Return the position of the season with this number, counted from 1."""
        if number > len(self.durations):
            raise InputError(f"{where}: the model has {len(self.durations)} `seasons`. Correct one of them.")
        return number - 1

    def area(self, name: str, where: str) -> int:
        """Return the position of the area with this name."""
        if not self.areas:
            raise InputError(f"{where}: the model has no `areas`. Name them at its top, or remove this key.")
        require_choice(name, self.areas, where)
        return self.areas.index(name)

    def pattern(self, name: str, where: str) -> int:
        """Return the position of the growth pattern with this name."""
        if not self.patterns:
            raise InputError(f"{where}: the model has no `[patterns]`. Add them, or remove this key.")
        require_choice(name, self.patterns, where)
        return self.patterns.index(name)

    def stage(self, name: str | None, where: str) -> int | None:
        """Return the position of the stage with this name. None stands for all."""
        if name is None:
            return None
        if not self.stages:
            raise InputError(f"{where}: the model has no `stages`. Add them, or remove this key.")
        require_choice(name, self.stages, where)
        return self.stages.index(name)

    def of_sex_and_stage(self, sex: str | None, stage: str | None, where: str) -> np.ndarray:
        """Mark the morphs of a sex and a stage. None stands for all."""
        if sex is not None and not self.labels("sex").any():
            raise InputError(f"{where}.sex: it needs `sexes = 2` at the top of the model.")
        position = self.stage(stage, f"{where}.stage")
        return np.array([sex in (None, SEXES[morph.sex]) and position in (None, morph.stage) for morph in self.morphs])

    def population(self, name: str, where: str) -> int:
        """Return the position of the population with this name."""
        if not self.populations:
            raise InputError(f"{where}: the model has no `[populations]`. Add them, or remove this key.")
        require_choice(name, self.populations, where)
        return self.populations.index(name)

    def middle_of(self, season: int | None) -> float:
        """Return the time of year at the middle of a season that is counted from 1, or with None of the year."""
        return 0.5 if season is None else float(self.starts[season - 1] + self.durations[season - 1] / 2)

    def step_start(self, time: float, steps: int | None) -> float:
        """Return the start of the step that holds a `time`, if each season has so many `steps`; or else that time."""
        if steps is None:
            return time
        start, duration = self.starts[season := self.season_at(time)], self.durations[season]
        return float(start + duration * min(int((time - start) / duration * steps + 1e-9), steps - 1) / steps)

    def labels(self, label: str) -> np.ndarray:
        """Return each morph's sex, pattern, settlement, platoon or stage."""
        return np.array([getattr(morph, label) for morph in self.morphs])

    def morphs_of(self, pattern: str | None, settlement: int | None, where: str) -> np.ndarray:
        """Mark the morphs of a growth pattern, and of a settlement that is counted from 1. None stands for all."""
        chosen = np.ones(len(self.morphs), bool)
        if pattern is not None:
            chosen &= self.labels("pattern") == self.pattern(pattern, f"{where}.pattern")
        if settlement is not None:
            if settlement > len(self.settlements):
                raise InputError(f"{where}.settlement: `recruitment.settlements` has {len(self.settlements)}.")
            chosen &= self.labels("settlement") == settlement - 1
        return chosen

    @property
    def settles_late(self) -> bool:
        """Tell whether any recruits settle after the start of their year."""
        return any(event.next_year or event.time for event in self.settlements)

    @property
    def settling_times(self) -> np.ndarray:
        """Return for each morph the time of year at which its recruits settle."""
        return np.array([event.time for event in self.settlements])[self.labels("settlement")]

    @property
    def settling_ages(self) -> np.ndarray:
        """Return for each morph the age of its recruits as they settle, counted from the start of their first class."""
        return np.array([event.older for event in self.settlements])[self.labels("settlement")] + self.settling_times

    def settled(self, time: float, n_classes: int) -> np.ndarray:
        """Return 1 for the fish [morph, class] that have settled by a time of year."""
        return (np.arange(n_classes)[None] + time + 1e-9 >= self.settling_ages[:, None]) * 1.0

    @property
    def partition(self) -> Partition:
        """Return the groups: every morph of every population in every area."""
        plain = len(self.morphs) == len(set(self.labels("sex")))
        every = product(range(self.n_populations), range(len(self.areas) or 1), enumerate(self.morphs))
        groups = tuple(
            Group(
                sex=morph.sex,
                area=area,
                origin=origin,
                settlement=morph.settlement,
                morph=None if plain else number,
                stage=morph.stage,
            )
            for origin, area, (number, morph) in every
        )
        return Partition(groups, self.homes)

    def calendar(
        self, spawning_time: float, moving: tuple[int, ...], changing: tuple[int, ...], catch_equation: CatchEquation
    ) -> Calendar:
        """Return the year. Fish move at the end of the `moving` seasons, and at its end they age before they do.

        Recruits enter at the start of the season in which they settle. Those of the next year enter as it begins.
        Fish change sex at the end of the `changing` seasons, before they age, by the matrices that follow those.
        A model by size may name the seasons that end with its moult and, after that, with its recruits.
        Populations mix once the year's first recruits are in, by the last of the matrices.
        """
        seasons, last = [], len(self.durations) - 1
        for position, duration in enumerate(self.durations):
            events: list[Event] = [
                Recruit(number)
                for number, event in enumerate(self.settlements)
                if not event.next_year and self.season_at(event.time) == position and self.recruit_season is None
            ]
            events += [Move(len(moving) + len(changing))] if self.mixes and position == 0 else []
            events += [Spawn(), FishAndDie()] if self.season_at(spawning_time) == position else [FishAndDie()]
            events += [Move(len(moving) + changing.index(position))] if position in changing else []
            events += [Grow()] if position == (last if self.growth_season is None else self.growth_season) else []
            events += [Recruit()] if position == self.recruit_season else []
            if position == last:
                events += [Recruit(n) for n, event in enumerate(self.settlements) if event.next_year]
            events += [Move(moving.index(position))] if position in moving else []
            seasons.append(Season(duration, tuple(events), catch_equation))
        return Calendar(tuple(seasons))
