"""SS3's seasons, areas, settlements and movement as the keys of a model file."""

import numpy as np

from assess.formats.ss3.control_file import ControlFile, Move, Settlement
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import Scale, SS3Parameters
from assess.model.spec.document import Keys

_AS_FIRST_ROW, _AS_YOUNG = -9999, -9998


def area_name(number: int) -> str:
    """Return the name of the area with this number."""
    return f"area_{number}"


def pattern_name(number: int) -> str:
    """Return the name of the growth pattern with this number."""
    return f"pattern_{number}"


class Dispersal:
    """A translator of when and where SS3's recruits settle, and of how its fish move."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        self._data, self._control, self._parameters = data, control, parameters

    def seasons_and_areas(self) -> Keys:
        """Return the model's `seasons` and `areas`, if it has more than one of either, and their equilibrium."""
        data, control = self._data, self._control
        keys: Keys = {"seasons": (12 * data.durations).round(9).tolist()} if data.seasons > 1 else {}
        if data.seasons > 1 or control.movements or control.sex_change:
            # SS3 follows ages up to three times the oldest. In other models that is exact.
            keys["plus_group_years"] = 2 * data.oldest
        if data.areas > 1:
            keys["areas"] = {
                "names": [area_name(number + 1) for number in range(data.areas)],
                "movement": [self._movement(number, row) for number, row in enumerate(control.movements, 1)],
                "first_moving_age": control.first_moving_age,
                "equilibrium_moves": "before_ageing",
            }
        return keys

    def recruits(self) -> Keys:
        """Return the `settlements` of recruitment and its `shares`, unless all settle together as the year begins."""
        data, control, refuse = self._data, self._control, self._parameters.refuse
        spawning_season = data.season_at(data.spawning_month)
        spawns_within = data.time_of(data.spawning_month) - data.starts[spawning_season] > 1e-4
        for month, age in control.events:
            refuse(age > 1, "settlement at an age above 1")
            refuse(data.time_of(month) >= 1, "settlement in a month beyond a season that is treated as a year")
            next_year = age > 0 or month < data.spawning_month
            refuse(
                next_year and (data.season_at(month) or control.movements),
                "settlement in the year after the spawning with movement, or after the first season",
            )
            is_later = data.season_at(month) > 0 and control.first_moving_age == 0
            refuse(is_later and control.movements, "a first moving age of 0 with settlement after the first season")
            too_soon = not next_year and spawns_within and data.season_at(month) == spawning_season
            refuse(too_soon, "settlement in the season of a spawning that is after its start")
        keys: Keys = {}
        if control.events != [(1.0, 0)] or data.spawning_month > 1:
            keys["settlements"] = [self._settlement(month, age) for month, age in control.events]
        if control.patterns * data.areas * len(control.events) > 1:
            keys["shares"] = [self._share(number, row) for number, row in enumerate(control.settlements)]
        return keys

    def _settlement(self, month: float, age: int) -> Keys:
        """Return the keys of a settlement. Before the spawning month it is in the next year, whatever its age."""
        same_age = age == 0 and month < self._data.spawning_month
        month = month if self._data.step == 1 else 1 + 12 * self._data.time_of(month)
        return {"month": month, "next_year": age > 0 or same_age, "same_age": same_age}

    def _pattern(self, number: int) -> Keys:
        """Return the key that names a growth pattern, if there are several."""
        return {"pattern": pattern_name(number)} if self._control.patterns > 1 else {}

    def _share(self, number: int, row: Settlement) -> Keys:
        """Return the keys of a row of settlement. Under method 2 its pattern, area and event each add to its weight."""
        data, control, parameters = self._data, self._control, self._parameters
        event = control.events.index((row.month, row.age))
        keys = self._pattern(row.pattern) | ({"area": area_name(row.area)} if data.areas > 1 else {})
        keys |= {"settlement": event + 1} if len(control.events) > 1 else {}
        if control.distribution != 2:
            line = control.biology.get(f"distribution {number}")
            return keys | {"log_weight": [0.0 if line is None else parameters.keys(line)]}
        terms = [
            (pattern_name(row.pattern), row.pattern - 1, control.patterns),
            (area_name(row.area), control.patterns + row.area - 1, data.areas),
            (f"settlement_{event + 1}", control.patterns + data.areas + event, len(control.events)),
        ]
        lines = {name: control.biology[f"distribution {place}"] for name, place, count in terms if count > 1}
        return keys | {"log_weight": [parameters.share(f"recruit_share.{name}", of) for name, of in lines.items()]}

    def _odds_line(self, number: int, age: str) -> Line:
        """Return the line that gives a movement's log odds for `young` or `old` fish. Two codes copy another's."""
        line = self._control.biology[f"movement {number} {age}"]
        if line.value == _AS_FIRST_ROW and number > 1:
            return self._odds_line(1, age)
        return self._odds_line(number, "young") if line.value == _AS_YOUNG and age == "old" else line

    def _movement(self, number: int, row: Move) -> Keys:
        """Return the keys of a movement. With seasons, SS3 multiplies the odds of leaving by the season's length."""
        data, parameters = self._data, self._parameters

        def scale(of: Move) -> Scale:
            return Scale(plus=float(np.log(data.durations[of.season - 1])) * (of.source != of.destination))

        def log_odds(age: str) -> Keys | str:
            line, rows = self._odds_line(number, age), list(enumerate(self._control.movements, 1))
            users = [other for n, other in rows for of in ("young", "old") if self._odds_line(n, of) is line]
            if len(users) == 1 or parameters.is_just(line, line.value):
                return parameters.keys(line, scale(row))
            parameters.refuse(
                len(set(map(scale, users))) > 1, "an estimated movement that seasons of two lengths share"
            )
            return parameters.share(line.name.replace(" ", "_"), line, scale(row))

        return {
            "from": area_name(row.source),
            "to": area_name(row.destination),
            **({"season": row.season} if data.seasons > 1 else {}),
            **self._pattern(row.pattern),
            "log_odds": log_odds("young"),
            "old_log_odds": log_odds("old"),
            "classes": row.ages,
        }
