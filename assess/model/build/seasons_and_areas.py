"""The checks that a model's calendar, its groups, and the shares that spread it over them all agree."""

import numpy as np

from assess.backend.arrays import Floats
from assess.dynamics.calendar import Grow, Move, Recruit
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.parts import Parts


def check_seasons_and_areas(parts: Parts, spawning_times: Floats) -> None:
    """Refuse a calendar, or shares, by which fish or fishing would be lost or counted twice."""
    structure, shares = parts.structure, parts.seasons_and_areas
    n_movements = len(shares.movement if parts.movement is None else parts.movement.routes)
    n_changes = len(parts.sex_change.acting) if parts.sex_change else 0
    _check_events(structure, n_movements + n_changes + (parts.mixing is not None))
    _check_spawning_time(structure, spawning_times)
    if shares.f_shares is not None:
        _require_whole(np.sum(shares.f_shares, axis=-1), "each fleet's shares of F among the seasons")
    if shares.recruit_shares is not None:
        by_sex = np.asarray(shares.recruit_shares) @ structure.partition.membership("sex").T
        _require_whole(by_sex, "each sex's shares of recruits among its groups")
    for movement in shares.movement:
        _require_whole(np.sum(movement, axis=-2), "the shares of each group that move or stay")


def _check_events(structure: Structure, n_movements: int) -> None:
    """Require that each settlement has one `Recruit` event, that each `Move` has a matrix, and that fish grow."""
    events = structure.calendar.events
    settlements = sorted(event.settlement for event in events if isinstance(event, Recruit))
    if settlements != sorted(set(structure.partition.labels("settlement"))):
        raise InputError("the calendar needs one Recruit event for each settlement of the stock's groups.")
    if {event.matrix for event in events if isinstance(event, Move)} != set(range(n_movements)):
        raise InputError("the calendar needs a Move event for each movement matrix, and a matrix for each event.")
    if not (events.count(Grow()) >= 1 if structure.by_size else events.count(Grow()) == 1):
        raise InputError("the calendar needs one Grow event. Only a model by size may have more.")


def _check_spawning_time(structure: Structure, times: Floats) -> None:
    """Require that fish spawn within what is left of their season at the calendar's `Spawn` event."""
    season, earliest = structure.calendar.spawning
    latest = structure.calendar.start_of(season + 1)
    if len(structure.calendar.seasons) > 1 and not earliest - 1e-9 <= np.min(times) <= np.max(times) <= latest + 1e-9:
        raise InputError(
            f"biology.spawning_time: the calendar has spawning from {earliest:g} to {latest:g}. "
            "Keep it and any `spawning_time_f` within that."
        )


def _require_whole(sums: np.ndarray, what: str) -> None:
    """Require that shares add up to 1."""
    if not np.allclose(sums, 1.0):
        raise InputError(f"{what} must add up to 1.")
