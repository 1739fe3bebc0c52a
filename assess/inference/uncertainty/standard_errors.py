"""Standard errors from the Hessian, and by the delta method for the derived series.

The Hessian is a central difference of exact gradients, which needs no program beyond the fit's own, and agrees with
the second derivative to about seven digits. Where it does not, its two triangles disagree, and the step is shortened.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.programs import compiled, program
from assess.inference.compiled_model import CompiledModel, model_program
from assess.inference.derivatives import slopes_by_place
from assess.inference.laplace.hessians import Factor, hessian_of
from assess.inference.laplace.marginal_fit import Warp
from assess.inference.optimise.solve import at_bounds, probed
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.reporting import Series

FLAT = 1e-4
"""A curvature under this, for a change of one `unit`, means a standard error above 100 units."""
Z95 = 1.959964
LIKELIHOOD_95 = 1.92
"""Half the 95% point of chi-squared: the rise in the objective that bounds a likelihood interval."""
_STEP, _SHORT_STEP = 1e-5, 1e-7
_MOST_ASYMMETRY = 0.01


class Integrated(NamedTuple):
    """This is what random effects add to a `Curvature`, whose Hessian is then the marginal's in the fixed effects."""

    following: np.ndarray
    """How all parameters move with each coordinate of the Hessian, as [fixed effect, parameter]."""
    unit: np.ndarray
    covariance: np.ndarray
    """The random effects' covariance, with the fixed effects known. It is zero for those that no term touches."""
    live: np.ndarray


class Curvature(NamedTuple):
    """This holds what the delta method needs: the Hessian, and the derived series with their derivatives."""

    hessian: np.ndarray
    series: Series
    """Each derived series, by year."""
    slopes: Series
    """Their derivatives, as [parameter, year]."""
    integrated: Integrated | None = None


def curvature(parts: Parts, x: Floats, one_of_many: bool = False) -> Curvature:
    """Return the objective's Hessian, and the derived series with their derivatives, at `x`."""
    if not parts.parameters.layout.random:
        return _joint_curvature(CompiledModel(parts, one_of_many), x)
    marginal = probed(parts, x)
    series, slopes, *rest = compiled(0)(_at_mode)(parts, x, marginal.mode.spread)
    return Curvature(
        hessian=np.asarray(marginal.hessian),
        series=series,
        slopes=slopes,
        integrated=Integrated(*map(np.asarray, (marginal.following, *rest))),
    )


def prepare_curvature(parts: Parts, x: Floats) -> None:
    """Compile what `curvature` needs, beyond the fit's own program."""
    if not (layout := parts.parameters.layout).random:
        model_program(parts).compile()
        return
    factor = jax.tree.map(lambda a: np.zeros(a.shape), jax.eval_shape(hessian_of(layout).no_factor))
    program(_at_mode, (), (parts, x, factor)).compile()


def _at_mode(parts: Parts, x: Floats, factor: Factor) -> tuple[Series, Series, Floats, Array, Array]:
    """Return what `curvature` needs at the mode of the random effects, apart from the marginal's Hessian.

    That is the derived series, their derivatives, the fixed effects' units, the random effects' covariance, and the
    mask of the random effects that some term touches.
    """

    def series(point: Array) -> Series:
        return parts.reporting.series(parts.structure, population(parts, parts.values(point)))

    layout = parts.parameters.layout
    hessian = hessian_of(layout)
    live = hessian.live(factor)
    covariance = slopes_by_place(lambda vector: hessian.solve(factor, vector * live), jnp.zeros(len(layout.random)))[1]
    return *slopes_by_place(series, jnp.asarray(x)), Warp(parts).box.unit, covariance, live


def _joint_curvature(model: CompiledModel, x: Floats) -> Curvature:
    """Return the `Curvature` of a model without random effects, with a shorter step if the usual one is too long.

    It is too long where F is solved from decades of heavy catches. Each year then magnifies a change in the early
    stock, and the gradient is far from linear even over that step.
    """
    inside, unit = ~np.any(at_bounds(model.declared, x), axis=0), np.asarray(model.declared.unit)

    def error_of(shape: Curvature) -> float:
        return _asymmetry((shape.hessian * np.outer(unit, unit))[np.ix_(inside, inside)])

    shape = _differenced(model, x, _STEP)
    if error_of(shape) > _MOST_ASYMMETRY:
        shape = min(shape, _differenced(model, x, _SHORT_STEP), key=error_of)
    return shape._replace(hessian=(shape.hessian + shape.hessian.T) / 2)


def _asymmetry(hessian: np.ndarray) -> float:
    """Return the largest element of S (H - H') S, where S = |H|^(-1/2), which is about the relative error of variances.

    A true Hessian is symmetric, so H - H' shows the error of differencing. One that is not finite gives 0.
    """
    if not (hessian.size and np.isfinite(hessian).all()):
        return 0.0
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = vectors / np.sqrt(np.maximum(np.abs(values), _least_curvature(values)))
    return float(np.abs(root.T @ (hessian - hessian.T) @ root).max())


def _least_curvature(eigenvalues: np.ndarray) -> float:
    """Return the curvature under which a direction is flat. Differencing errs by about 1e-10 of the largest."""
    return max(FLAT, 1e-10 * eigenvalues.max(initial=0.0))


def _differenced(model: CompiledModel, x: Floats, size: float) -> Curvature:
    """Return central differences over steps of this `size` in units, within the bounds. The Hessian is as it comes."""
    declared = model.declared

    def at(point: Floats) -> tuple[np.ndarray, ...]:
        evaluated = model.at(point)
        return tuple(map(np.asarray, (evaluated.gradient, *evaluated.series)))

    def slopes_in(position: int) -> list[np.ndarray]:
        step = size * declared.unit * (np.arange(len(x)) == position)
        above, below = (np.clip(point, declared.lower, declared.upper) for point in (x + step, x - step))
        with np.errstate(all="ignore"):
            return [(high - low) / (above - below)[position] for high, low in zip(at(above), at(below))]

    hessian, *slopes = map(np.array, zip(*model.for_each(slopes_in, range(len(x)))))
    return Curvature(hessian, Series(*at(x)[1:]), Series(*slopes))


class Uncertainty(NamedTuple):
    """This holds the parameters' covariance, the series' standard errors, and any faults of the Hessian.

    Parameters on a bound, or that the data do not determine, are held fixed in `covariance`.
    """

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
        """Return whether this is a minimum with one answer for SSB."""
        return not self.downhill and not any(self.moves_ssb)


def uncertainty(parts: Parts, x: Floats, shape: Curvature) -> Uncertainty:
    """Invert the Hessian among the parameters that it determines.

    Random effects have their own covariance, plus that of following the fixed effects (Kass and Steffey 1989).
    """
    layout, integrated, years = parts.parameters.layout, shape.integrated, int(parts.timeline.last) + 1
    fixed, slopes = layout.fixed_effects, Series(*map(np.nan_to_num, shape.slopes))
    unit = np.asarray(parts.declared.unit) if integrated is None else integrated.unit
    steps = unit[:, None] * (np.eye(len(x)) if integrated is None else np.nan_to_num(integrated.following))
    on_bound = np.any(at_bounds(parts.declared, x), axis=0)
    ssb_slopes = (steps @ np.asarray(slopes.ssb) / np.maximum(shape.series.ssb, 1e-300))[:, :years]
    root, flat, moves_ssb, downhill = _root(
        np.asarray(shape.hessian) * np.outer(unit, unit), on_bound[fixed], ssb_slopes
    )
    root, undetermined = steps.T @ root, [fixed[direction].tolist() for direction in flat]
    covariance, variances = root @ root.T, [np.sum((root.T @ slope) ** 2, axis=0) for slope in slopes]
    if integrated is not None:
        random = np.array(layout.random)
        covariance[np.ix_(random, random)] += integrated.covariance
        for variance, slope in zip(variances, slopes):
            variance += np.sum(slope[random] * (integrated.covariance @ slope[random]), axis=0)
        for unreached in random[integrated.live == 0].tolist():
            if any(np.any(slope[unreached, :years]) for slope in slopes):
                undetermined.append([unreached])
                moves_ssb.append(bool(np.any(slopes.ssb[unreached, :years])))
    errors = Series(*(np.sqrt(np.maximum(variance, 0.0)) for variance in variances))
    return Uncertainty(
        covariance=covariance,
        on_bound=np.asarray(on_bound),
        undetermined=undetermined,
        moves_ssb=moves_ssb,
        downhill=fixed[downhill].tolist(),
        errors=errors,
    )


def _root(
    hessian: np.ndarray, on_bound: np.ndarray, ssb_slopes: np.ndarray
) -> tuple[np.ndarray, list[list[int]], list[bool], list[int]]:
    """Return a square root of the inverse Hessian, leaving out parameters until the rest is positive definite.

    Those left out are returned as the `undetermined`, `moves_ssb` and `downhill` of `Uncertainty`.
    """
    broken = ~np.isfinite(hessian).all(axis=0)
    kept = np.flatnonzero(~on_bound & ~broken)
    undetermined, moves_ssb, downhill = [], [], np.flatnonzero(broken & ~on_bound).tolist()
    while True:
        values, vectors = np.linalg.eigh(hessian[np.ix_(kept, kept)])
        threshold = _least_curvature(values)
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
    root = np.zeros((len(hessian), len(kept)))
    root[kept] = vectors / np.sqrt(values)
    return root, undetermined, moves_ssb, downhill


def log_interval(value: Floats, se: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return a 95% interval that is symmetric on the log scale: value exp(-/+ 1.96 se / value)."""
    with np.errstate(all="ignore"):
        factor = np.exp(Z95 * np.where(value > 0, se / value, 0.0))
        return np.divide(value, factor), np.multiply(value, factor)
