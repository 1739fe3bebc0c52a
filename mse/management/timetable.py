"""When a management procedure sets its quotas, and what holds before its first."""

from typing import NamedTuple, Self

import numpy as np

from assess.errors import InputError
from mse.management.keys import ProcedureKeys


class Timetable(NamedTuple):
    """This lays a procedure's timing out over the years of a projection."""

    first_year: int
    """The first year for which the rule sets the quota. It may lie before the projection."""
    assessed: np.ndarray
    """Whether a new quota is set for each year."""
    managed: np.ndarray
    """Whether each year's quota is one that the rule set."""
    fixed_catches: np.ndarray  # [year, area], NaN in a year without one
    initial_quota: np.ndarray | None  # [area], where the keys give it

    @classmethod
    def of(cls, keys: ProcedureKeys, years: np.ndarray, areas: int) -> Self:
        """Check the keys against the projection's `years`, and lay them out."""
        if keys.burn_in and (keys.first_year is not None or keys.fixed_catches):
            raise InputError("burn_in: `first_year` and `fixed_catches` say what comes before the rule. Keep one.")
        first_year = first_year_of(keys, int(years[0]))
        fixed = np.full((len(years), areas), np.nan)
        for year, catch in keys.fixed_catches.items():
            if year >= first_year or (year < years[0] and keys.first_year is None):
                raise InputError(
                    f"fixed_catches: {year} must come after the stock's last year, {years[0] - 1}, and before any "
                    "`first_year`. Correct it."
                )
            fixed[years == year] = _by_area(catch, areas, f"fixed_catches.{year}")
        initial, last_fixed = keys.initial_quota, max(keys.fixed_catches, default=years[0] - 1)
        if initial is None and last_fixed >= years[0]:
            initial = keys.fixed_catches[last_fixed]
        return cls(
            first_year=first_year,
            assessed=(years >= first_year) & ((years - first_year) % keys.interval == 0),
            managed=years >= first_year,
            fixed_catches=fixed,
            initial_quota=None if initial is None else _by_area(initial, areas, "initial_quota"),
        )


def first_year_of(keys: ProcedureKeys, start: int) -> int:
    """Return the first year for which a procedure's rule sets the quota, in a projection from the year `start`."""
    after_fixed = max(keys.fixed_catches, default=start + keys.burn_in - 1) + 1
    return after_fixed if keys.first_year is None else keys.first_year


def _by_area(given: float | list[float], areas: int, where: str) -> np.ndarray:
    """Return a catch for each area. Several areas need a list, since one number could be their sum or each one's."""
    if np.size(given) != areas:
        raise InputError(f"{where}: give {'one number' if areas == 1 else f'a list of {areas}, one for each area'}.")
    return np.reshape(given, areas).astype(float)
