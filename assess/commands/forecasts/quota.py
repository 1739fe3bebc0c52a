"""The quota that a forecast advises on: its year, what it counts, and the one that is in force."""

from numbers import Real
from typing import NamedTuple, Self

import numpy as np

from assess.advice.forecast.targets import Aim
from assess.commands.forecasts.schedule import Schedule
from assess.errors import InputError, require_choice


class Quota(NamedTuple):
    """The advice `year`, and what its quota is `of`. The `tac` and the `last_advice` are those of the year before."""

    year: int
    of: str
    tac: float | None
    last_advice: float | None

    @classmethod
    def checked(
        cls, schedule: Schedule, year: int | None, of: str, tac: float | None, last_advice: float | None
    ) -> Self:
        """Return the quota. Its year is the one given, or the second after the last catch if that is forecast."""
        require_choice(of, ("landings", "total_catch"), "--quota-of")
        for option, catch in {"--tac": tac, "--last-advice": last_advice}.items():
            if catch is not None and (
                isinstance(catch, bool) or not isinstance(catch, Real) or not 0 <= catch < np.inf
            ):
                raise InputError(f"{option} {catch}: give a catch of 0 or more.")
        first, last = schedule.years[[1, -1]].tolist()
        if year is not None and not first <= year <= last:
            raise InputError(f"--advice-year {year}: give a year from {first} to {last}, or raise --years.")
        usual = first if schedule.model.spec.survey_only_years else min(first + 1, last)
        return cls(year or usual, of, tac, last_advice)

    @property
    def aim(self) -> Aim:
        """Return the kind of target that a quota is."""
        return Aim.CATCH if self.of == "landings" else Aim.TOTAL_CATCH

    @property
    def column(self) -> str:
        """Return the name of what a quota counts, among a forecast's paths and columns."""
        return "catch" if self.of == "landings" else "total_catch"
