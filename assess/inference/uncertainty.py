"""Standard errors from the Hessian, and by the delta method for the derived series.

The Hessian is a central difference of exact gradients, which compiles in half the time of a second
derivative and agrees with it to about seven digits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import Floats
from assess.model.objective import state_at, terms_at, total
from assess.model.parameters.values import Declared
from assess.model.parts import Parts
from assess.model.reporting import Series
from assess.programs import compiled

FLAT = 1e-4
"""A curvature under this, for a change of one `unit`, means a standard error above 100 units."""
Z95 = 1.959964
_STEP = 1e-5


class Curvature(NamedTuple):
    hessian: np.ndarray
    series: Series
    """Each derived series, by year."""
    slopes: Series
    """Their derivatives, as [parameter, year]."""


@compiled(0)
def curvature(parts: Parts, x: Floats) -> Curvature:
    """The objective's Hessian, and the derived series with their derivatives, at `x`."""

    def with_series(point: Array) -> tuple[Array, Series]:
        state = state_at(parts, point)
        return total(parts, terms_at(parts, state)), parts.reporting.series(parts.structure, state.stock)

    declared, n = parts.declared, len(x)
    steps = jnp.diag(_STEP * declared.unit)
    points = jnp.clip(
        x[None] + jnp.concatenate([steps, -steps, 0 * steps[:1]]), declared.lower[None], declared.upper[None]
    )
    width = jnp.diag(points[:n] - points[n:-1])[:, None]
    gradients, derived = lax.map(jax.grad(with_series, has_aux=True), points)
    hessian, slopes = jax.tree.map(lambda a: (a[:n] - a[n:-1]) / width, (gradients, derived))
    return Curvature((hessian + hessian.T) / 2, jax.tree.map(lambda a: a[-1], derived), slopes)


class Uncertainty(NamedTuple):
    """Parameters on a bound, or that the data do not determine, are held fixed in `covariance`."""

    covariance: np.ndarray
    on_bound: np.ndarray
    undetermined: list[list[int]]
    """For each flat direction, its parameters. The first of them is the one that is held."""
    moves_ssb: list[bool]
    """For each flat direction, whether SSB changes along it."""
    downhill: list[int]
    """Parameters along which the objective curves down, so that this is no minimum."""
    errors: Series

    @property
    def sound(self) -> bool:
        """Whether this is a minimum with one answer for SSB."""
        return not self.downhill and not any(self.moves_ssb)


def at_bounds(declared: Declared, x: Floats) -> tuple[Floats, Floats]:
    """Which parameters are on their lower bound, and which on their upper."""
    return x - declared.lower < 1e-7 * declared.unit, declared.upper - x < 1e-7 * declared.unit


def uncertainty(parts: Parts, x: Floats, shape: Curvature) -> Uncertainty:
    """Invert the Hessian among the parameters that it determines."""
    declared = parts.declared
    unit = np.asarray(declared.unit)
    on_bound = np.any(at_bounds(declared, x), axis=0)
    scaled = np.asarray(shape.hessian) * np.outer(unit, unit)
    broken = ~np.isfinite(scaled).all(axis=0)
    kept = np.flatnonzero(~on_bound & ~broken)
    undetermined, moves_ssb, downhill = [], [], np.flatnonzero(broken & ~on_bound).tolist()
    ssb_slopes = np.asarray(shape.slopes.ssb) * unit[:, None] / np.maximum(shape.series.ssb, 1e-300)
    ssb_slopes = ssb_slopes[:, : int(parts.timeline.last) + 1]
    while True:
        values, vectors = np.linalg.eigh(scaled[np.ix_(kept, kept)])
        # Differencing leaves errors of about 1e-10 of the largest curvature.
        threshold = max(FLAT, 1e-10 * values.max(initial=0.0))
        if not kept.size or values[0] > threshold:
            break
        direction = vectors[:, 0]
        order = np.argsort(-np.abs(direction))
        if values[0] < -10 * threshold:
            downhill.append(int(kept[order[0]]))
        else:
            undetermined.append([int(kept[i]) for i in order[:4] if abs(direction[i]) > 0.3 * abs(direction[order[0]])])
            moves_ssb.append(bool(np.abs(direction @ ssb_slopes[kept]).max() > 1e-3))
        kept = np.delete(kept, order[0])
    root = np.zeros((len(x), len(kept)))
    root[kept] = unit[kept, None] * vectors / np.sqrt(values)
    errors = Series(*(np.linalg.norm(root.T @ np.nan_to_num(slope), axis=0) for slope in shape.slopes))
    return Uncertainty(root @ root.T, np.asarray(on_bound), undetermined, moves_ssb, downhill, errors)


def log_interval(value: Floats, se: Floats) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval that is symmetric on the log scale."""
    with np.errstate(all="ignore"):
        factor = np.exp(Z95 * np.where(value > 0, se / value, 0.0))
        return np.divide(value, factor), np.multiply(value, factor)
