"""What all parts of a model, the reference points and the closed loop agree on. It is static."""

from dataclasses import dataclass
from typing import Literal

from assess.dynamics.calendar import Calendar, Recruit
from assess.dynamics.partition import Partition

ONES, STOCK_WEIGHT = 0, 1
"""Positions in the stack of weight tables."""
Staging = Literal["shell", "maturity", "terminal moult"]
"""What a moult changes: it renews the shell; or it may bring maturity, after which there may be no further moult."""


@dataclass(frozen=True)
class Structure:
    """The stock's axes, and the rules of its year."""

    partition: Partition
    calendar: Calendar
    n_years: int
    n_fleets: int
    n_surveys: int
    points: tuple[float, ...]
    """Ages, or size midpoints."""
    edges: tuple[float, ...] | None
    by_size: bool
    lag: int
    """Years from spawning to recruitment."""
    landed_weights: tuple[int, ...]
    yield_weights: tuple[int, ...]
    """Each fleet's weight table, for its landings and for reference points."""
    discard_weights: tuple[int, ...]
    directed: tuple[bool, ...]
    f_weighting: Literal["maximum", "none", "numbers", "biomass"]
    """`maximum`, or how the mean over the reported classes is weighted."""
    split_after_fit: tuple[bool, ...] = ()
    """The fleets whose `discard_weights` are those of the whole catch. Their discards are that less the landings."""
    plus_group_years: int | None = None
    """The years for which an equilibrium follows its plus group before the rest is approximated. None is exact."""
    staging: Staging | None = None

    @property
    def recruits_late(self) -> bool:
        """Return whether the model is by size, and gets its recruits at the end of a season."""
        return self.by_size and Recruit() not in self.calendar.opening

    @property
    def n_sexes(self) -> int:
        """Return 2 if the sexes are counted apart, and 1 if not."""
        return self.partition.count("sex")

    @property
    def mid_year(self) -> bool:
        """Tell whether fishing is a pulse in the middle of a season. F is then the share of the fish that is taken."""
        return any(season.catch_equation == "mid_year" for season in self.calendar.seasons)
