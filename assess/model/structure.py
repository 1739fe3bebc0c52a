"""What all parts of a model, the reference points and the closed loop agree on. It is static."""

from dataclasses import dataclass
from typing import Literal

ONES, STOCK_WEIGHT = 0, 1
"""Positions in the stack of weight tables."""


@dataclass(frozen=True)
class Structure:
    """The stock's axes, and the rules of its year."""

    n_years: int
    n_sexes: int
    n_fleets: int
    n_surveys: int
    points: tuple[float, ...]
    """Ages, or size midpoints."""
    edges: tuple[float, ...] | None
    by_size: bool
    pulse: bool
    mid_year: bool
    """Whether all fishing is a pulse at mid-year. F is then the share that is taken."""
    lag: int
    """Years from spawning to recruitment."""
    landed_weights: tuple[int, ...]
    yield_weights: tuple[int, ...]
    """Each fleet's weight table, for its landings and for reference points."""
    discard_weights: tuple[int, ...]
    directed: tuple[bool, ...]
    f_weighting: Literal["maximum", "none", "numbers", "biomass"]
    """`maximum`, or how the mean over the reported classes is weighted."""
