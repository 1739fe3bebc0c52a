"""Robustness trials in which recruitment or natural mortality changes in chosen years."""

from typing import NamedTuple, Self

import numpy as np

from assess.backend.arrays import Floats
from assess.model.spec.document import Section
from mse.operating.by_year import FromYears, by_year


class RegimeKeys(Section):
    """These keys multiply future recruitment and natural mortality, from chosen years on."""

    recruitment: FromYears | None = None
    natural_mortality: FromYears | None = None


class Regime(NamedTuple):
    """These are the multipliers of each year of the projection. The true reference points leave them out."""

    recruitment: Floats
    natural_mortality: Floats

    @classmethod
    def declare(cls, keys: RegimeKeys, years: np.ndarray) -> Self:
        """Lay the keys out over the projection's `years`."""
        return cls(*(by_year(getattr(keys, name), years, 1.0, f"regime.{name}") for name in cls._fields))
