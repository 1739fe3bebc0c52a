"""What a parameter gets where its declaration is silent."""

from typing import Literal, NamedTuple

import numpy as np

Role = Literal["scale", "numbers", "f", "m", "ssb", "correlation"] | None
"""What a parameter sets: the stock's scale, numbers of fish, F, M, a level of SSB, or a correlation."""
LATE = 2
"""The stage in which shapes are freed, once the scale of the stock has been found."""


class Default(NamedTuple):
    """A start and bounds on the natural scale, and how the parameter is estimated."""

    start: float | np.ndarray
    lower: float | np.ndarray
    upper: float | np.ndarray
    log: bool = True
    stage: int = 1
    fixed: bool | np.ndarray = False
    unit: float = 1.0
    """A change that would be large for a linear parameter."""
    deviation: bool = False
    random: bool = False
    role: Role = None
    abundance_exponent: int = 0
    """If k times as many fish give the same data, the parameter is k to this power times as large: -1 for an F."""
    limits: tuple[float, float] | None = None
    """What no variation in time may cross. Without them, a `log` parameter stays positive."""
    steady: str = ""
    """Why the parameter cannot vary in time, if it cannot."""
    signed: bool = False
    """Whether a `log` parameter may be negative where it is fixed, or is estimated on a linear scale."""
