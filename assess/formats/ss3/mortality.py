"""SS3's natural mortality as the keys of a model file."""

from itertools import product

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.biology_lines import BiologyLines
from assess.formats.ss3.dispersal import pattern_name
from assess.formats.ss3.parameters import Scale
from assess.model.spec.document import Keys, grid


class Mortality(BiologyLines):
    """A translator of M: a table, one value, Lorenzen's curve, or values at breakpoints of age."""

    @property
    def _is_plain(self) -> bool:
        """Return whether all fish have one age from their settlement for the whole year."""
        return self._data.seasons == len(self._control.events) == 1

    @property
    def _names(self) -> list[str]:
        """Return the names of the lines of M at its breakpoints, or of its one value."""
        return [f"M {i + 1}" if i else "M" for i in range(max(len(self._control.m_ages), 1))]

    def _values(self, pattern: int = 1) -> list[Keys]:
        """Return the keys of a growth pattern's lines of M, as rates for one of the model's years."""
        return [self._by_sex(name, pattern, Scale(self._data.step)) for name in self._names]

    def keys(self) -> Keys:
        """Return the keys of M in the `[biology]` section."""
        control = self._control
        if control.m_table is not None:
            return self._from_table(control.m_table * self._data.step)
        if len(control.m_ages) < 2:
            return {"natural_mortality": 1.0, "mortality_scale": self._values()[0]} | self._lorenzen()
        ages = control.m_ages + self._is_plain * self._data.time_of(control.events[0][0])
        by_age = {"ages": ages.tolist(), "values": self._values(), "chained": control.offsets == 3}
        return {"natural_mortality": 1.0, "mortality_by_age": by_age | {"by_season": not self._is_plain}}

    def of_pattern(self, pattern: int) -> Keys:
        """Return the keys of M that a later growth pattern has of its own."""
        if self._control.m_table is not None:
            return {}
        values = self._values(pattern)
        return {"mortality_at_ages": values} if len(values) > 1 else {"mortality_scale": values[0]}

    def _from_table(self, table: np.ndarray) -> Keys:
        """Return the keys of a `table` [sex, pattern, age]: the first season's M, and factors where M differs."""
        data, control, factors = self._data, self._control, []
        first = self._in_season(table[:, 0], 0, control.events[0][0])
        for season, pattern, event in product(*map(range, (data.seasons, control.patterns, len(control.events)))):
            m = self._in_season(table[:, pattern], season, control.events[event][0])
            self._refuse(
                np.any((m != first) & (first <= 0)), "a table of M with a zero in only some seasons or patterns"
            )
            if np.any(m != first):
                row = {
                    "season": season + 1,
                    "settlement": event + 1,
                    "values": (m / np.where(first > 0, first, 1)).tolist(),
                }
                factors.append(row | ({"pattern": pattern_name(pattern + 1)} if control.patterns > 1 else {}))
        return {"natural_mortality": grid(first[None]), "mortality_factors": factors}

    def _in_season(self, table: np.ndarray, season: int, month: float) -> np.ndarray:
        """Return a `table` of M [sex, age] in one season. Option 4 moves it towards the next age's.

        It goes by the time from the `month` of settlement to the season's start. Earlier seasons get a year more.
        """
        if self._control.m_option != 4:
            return table
        later = self._data.starts[season] - self._data.time_of(month) + (season < self._data.season_at(month))
        return table + later * np.diff(table, append=table[:, -1:])

    def _lorenzen(self) -> Keys:
        """Return the keys of an M that goes by length, if it does."""
        control, refuse = self._control, self._refuse
        if not len(ages := control.lorenzen_ages):
            return {}
        lines = self._lines_of("M", "L1", "L2", "K", "shape", "growth")
        refuse(any(line.varies for line in lines), "Lorenzen's M where it or growth varies in time")
        refuse(control.growth > 2, f"Lorenzen's M with growth option {control.growth}")
        is_faulty = len(ages) > 1 and (control.stated_version or 0) >= 25
        refuse(
            is_faulty, "natural mortality option 6 as 3.30.25 has it, with K's sign wrong (state an earlier release)"
        )
        remark = (
            f"{WARNING}The files state no release, so M option 6 is that of 3.30.24. 3.30.25 has K's sign wrong in it."
        )
        self._parameters.note(len(ages) > 1 and control.stated_version is None, remark)
        seasons = {"lorenzen_seasons": "each" if len(ages) > 1 else "first"} if self._data.seasons > 1 else {}
        return {"lorenzen_ages": ages[[0, -1]].tolist(), **seasons}
