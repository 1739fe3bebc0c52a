"""What the engine computes with: a static `Structure` and traced `Inputs`.

Anything in `Inputs` may change without recompiling. Yearly arrays have the year first, and an axis of
length 1 stands for every year, sex or class.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from assess.arrays import AnyArray
from assess.likelihoods.compositions import Distribution
from assess.likelihoods.priors import Priors

ONES, STOCK_WEIGHT = 0, 1
"""Positions in the stack of weight tables."""
PARTS = ("landed", "discarded", "total", "survey", "ssb")


class Slot(NamedTuple):
    """Where an array of parameters is found in the free vector followed by the fixed one."""

    shape: tuple[int, ...]
    positions: tuple[int, ...]


class CurveGroup(NamedTuple):
    """Selectivity or retention curves of one form, evaluated together."""

    function: Callable[..., Array]
    parameters: tuple[str, ...]
    scaling: str
    """`none`, `maximum` or `reference`."""


class Stream(NamedTuple):
    """The fish that a data series describes."""

    part: str
    gear: int
    """The position among the fleets, or among the surveys."""
    weight: int


class CompositionGroup(NamedTuple):
    """Composition series that share their part, bins and likelihood, scored together."""

    streams: tuple[Stream, ...]
    distribution: Distribution
    conversion: str | None
    """`ageing`, `size_at_age` or None."""
    by_sex: bool


@dataclass(frozen=True)
class Structure:
    """The shapes and components of a model. Models with equal structures share compiled code."""

    n_years: int
    n_sexes: int
    n_fleets: int
    points: tuple[float, ...]
    edges: tuple[float, ...] | None
    by_size: bool
    pulse: bool
    slots: tuple[tuple[str, Slot], ...]
    logged: tuple[bool, ...]
    """For each free parameter, whether it is estimated as its logarithm."""
    prior_forms: tuple[str, ...]
    curves: tuple[CurveGroup, ...]
    survey_curves: tuple[int, ...]
    """For each survey, whose selectivity it uses."""
    survey_retained: tuple[bool, ...]
    survey_average: tuple[bool, ...]
    landed_weights: tuple[int, ...]
    yield_weights: tuple[int, ...]
    directed: tuple[bool, ...]
    totals: tuple[Stream, ...]
    efforts: tuple[int, ...]
    """The fleets with an effort series. These series follow `totals` in the data."""
    compositions: tuple[CompositionGroup, ...]
    recruitment: str
    lag: int
    initial: str
    pre_model_sizes: tuple[float, ...]
    longest_liberty: int
    f_weighting: str
    """`maximum`, or how the mean over the reported classes is weighted."""
    spr_percents: tuple[int, ...]
    options: frozenset[str]


class Observations(NamedTuple):
    """The data. A missing total has zero weight, and a missing composition has zero size."""

    totals: AnyArray  # [year, series]
    sd: AnyArray  # [year, series], the part of the log-scale SD that is given with the data
    added: AnyArray  # [year, series], 1 where the series' SD parameter adds to that
    weight: AnyArray  # [year, series]
    proportions: tuple[AnyArray, ...]  # for each group [year, series, bin]
    sizes: tuple[AnyArray, ...]  # for each group [year, series]


class Coverage(NamedTuple):
    """The classes that each series covers. The first axis is the year, or has length 1."""

    totals: AnyArray  # [year, series, sex, class]
    bins: tuple[AnyArray, ...]  # for each composition group [year, series, bin], 1 for the bins in use
    pooling: tuple[AnyArray | None, ...]  # for each pooled group [year, series, class, bin]


class Declared(NamedTuple):
    """The parameters' declarations. All but `fixed` are by free parameter, on the estimated scale."""

    start: AnyArray
    lower: AnyArray
    upper: AnyArray
    unit: AnyArray
    """A change that would be large for this parameter."""
    stage: AnyArray
    runaway: AnyArray
    """[2, parameter]: whether reaching the lower, and the upper, bound means that the scale or F has run away."""
    fixed: AnyArray
    priors: tuple[Priors, ...]


class Inputs(NamedTuple):
    """Everything traced, except the free parameters."""

    yearly: dict[str, Any]
    constants: dict[str, Any]
    observed: Observations
    declared: Declared
    last: Any
    """The position of the last year in use. Later years, and their parameters, count for nothing."""

    def active(self, n_years: int) -> Array:
        """1 for each year in use, and 0 after."""
        return (np.arange(n_years) <= self.last) * 1.0

    def years_of(self, period: str) -> Array:
        """1 for each year of a named period."""
        return self.constants[period].covers(self.yearly["year"], self.last)
