"""Standard errors of the reference points, and of SSB and F relative to them, by the delta method on the log scale."""

from typing import NamedTuple

import jax
import numpy as np

from assess.backend.arrays import Floats
from assess.backend.runtime import on_all_cores
from assess.inference.describe import describe, describing_program
from assess.inference.uncertainty.standard_errors import Curvature
from assess.model.parts import Parts
from assess.processes.recruitment import Mean

_STEP = 1e-5


class PointErrors(NamedTuple):
    """This holds the covariances of the log reference points with each other, with log SSB and with log F.

    A point that is missing, or is about to be, has NaN.
    """

    points: np.ndarray  # [point, point]
    with_ssb: np.ndarray
    with_f: np.ndarray  # each [point, year]
    last: float
    """The covariance of the last year's log SSB with its log F."""


def point_errors(parts: Parts, x: Floats, covariance: np.ndarray, shape: Curvature) -> PointErrors:
    """Return the covariances of the log reference points by the delta method, in the order of `Description`'s.

    The points come from searches, so their derivatives are finite differences.
    """
    on_device, declared = jax.device_put(parts), parts.declared
    described = describing_program(parts).compile()  # unlike `describe`, it fetches nothing unasked

    def points(at: Floats) -> np.ndarray:
        return np.array([float(value) for value in described(on_device, at).reference_points.values.values()])

    steps, centre = np.where(x + _STEP * declared.unit > declared.upper, -_STEP, _STEP) * declared.unit, points(x)
    moved = np.flatnonzero((np.diag(covariance) > 0) & ~_idle_states(parts, x))
    slopes = np.zeros((len(x), len(centre)))
    beside = on_all_cores(lambda i: points(x + steps * (np.arange(len(x)) == i)), moved)
    with np.errstate(all="ignore"):
        slopes[moved] = np.log(np.reshape(beside, (len(moved), len(centre))) / centre) / steps[moved, None]
        ssb, f = (
            np.nan_to_num(getattr(shape.slopes, name) / getattr(shape.series, name)[None]) for name in ("ssb", "f")
        )
    shared = slopes.T @ covariance
    return PointErrors(
        points=shared @ slopes, with_ssb=shared @ ssb, with_f=shared @ f, last=float(ssb[:, -1] @ covariance @ f[:, -1])
    )


def _idle_states(parts: Parts, x: Floats) -> np.ndarray:
    """Mark the states on which no reference point depends.

    Without a stock-recruit curve, that is nearly all but the recruits. With one, none is marked.
    """
    layout, state = parts.parameters.layout, describe(parts, x)
    if not isinstance(state.stock.curve, Mean):
        return np.zeros(len(x), dtype=bool)
    chosen = np.asarray(parts.timeline.within(parts.reporting.selectivity_years) + state.reference_points.fishery_years)
    idle = [layout.of(fleet.f)[chosen == 0] for fleet in parts.fleets.at_age]
    idle += [] if parts.survivors is None else [layout.of(parts.survivors.numbers)]
    return layout.among_free(tuple(position for positions in idle for position in positions.ravel().tolist()))
