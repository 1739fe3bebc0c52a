"""A key whose value may change in chosen years."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat

from assess.errors import InputError

Steps = Annotated[dict[int, NonNegativeFloat], Field(min_length=1)]
FromYears = NonNegativeFloat | Steps
"""One value for the whole projection, or a table of calendar years, each with the value that holds from then on."""


def by_year(given: float | dict[int, float] | None, years: np.ndarray, usual: float, where: str) -> np.ndarray:
    """Return a key's value in each of the projection's `years`. Before a table's first year it is the `usual` one."""
    if not isinstance(given, dict):
        return np.full(len(years), usual if given is None else given)
    values = np.full(len(years), usual)
    for first, value in sorted(given.items()):
        require_projected(first, years, where, beyond=first > min(given))
        values[years >= first] = value
    return values


def require_projected(year: int, years: np.ndarray, where: str, beyond: bool = False) -> None:
    """Refuse a year before the projection, or after it unless it may lie `beyond`."""
    if year < years[0] or (year > years[-1] and not beyond):
        raise InputError(f"{where}: {year} is outside the projection. Give a year from {years[0]} to {years[-1]}.")
