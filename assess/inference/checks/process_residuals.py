"""Residuals that are independent and standard normal when a model with random effects is right (Thygesen et al. 2017).

Both kinds take the model as linear in its random effects about their mode, and its fixed effects as known.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.inference.derivatives import slopes_by_place
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import Terms
from assess.model.model import Model
from assess.model.objective import state_at, terms_at
from assess.model.observations import totals
from assess.model.parameters.slots import Split
from assess.model.parts import Parts
from assess.model.stock import year_classes

_VAGUE = 1e-6
"""The precision that stands for no prior, as for the first year's states."""
_UNPREDICTABLE = 10.0
"""A value whose prediction has a log-scale SD above this only serves to place those states, and has no residual."""


class Linear(NamedTuple):
    """A linearised term holds its errors in SDs and their derivatives in the random effects.

    The errors are [year, row], and the derivatives [effect, year, row].
    """

    errors: Floats
    slopes: Floats


@compiled(0)
def linearised(parts: Parts, x: Floats) -> dict[str, Linear]:
    """Return each term of the objective, by its label, linearised in the random effects about `x`."""
    fixed, random = parts.parameters.layout.split(x)

    def errors(terms: Terms) -> dict[str, Array]:
        roots = {label: jnp.atleast_1d(term.roots[0].weighted) for label, term in terms.items() if term.roots}
        return {label: root.reshape(len(root), np.prod(root.shape[1:], dtype=int)) for label, root in roots.items()}

    residuals, slopes = slopes_by_place(
        lambda u: errors(terms_at(parts, state_at(parts, Split(fixed, u)))), jnp.asarray(random)
    )
    if parts.sampling.compositions:  # their roots are of the prediction alone
        state = state_at(parts, x)
        exact = state.predicted._replace(
            proportions=tuple(
                jnp.add(g.pick(observed), FLOOR)
                for g, observed in zip(parts.sampling.compositions, parts.observed.proportions)
            )
        )
        at_observed = errors(terms_at(parts, state._replace(predicted=exact)))
        residuals |= {
            group.label: residuals[group.label] - at_observed[group.label] for group in parts.sampling.compositions
        }
    return {label: Linear(residuals[label], slopes[label]) for label in residuals}


def one_step_ahead(parts: Parts, terms: dict[str, Linear], sd: np.ndarray) -> np.ndarray:
    """Return the one-step-ahead residuals of the catches and indices, as [year, series].

    Each is set against its prediction from all earlier years, and from the earlier series of the same year. This is a
    Kalman filter on the random effects, started from what their processes alone say. `sd` is each observation's SD.
    """
    from scipy.linalg import cholesky, solve_triangular

    labels = [totals.LABEL, *(group.label for group in parts.sampling.compositions)]
    data, processes = [terms[label] for label in labels], [term for label, term in terms.items() if label not in labels]
    mean, covariance = _prior(processes, len(data[0].slopes))
    result, dates = (
        np.full(sd.shape, np.nan),
        [None, *(group.rows and group.rows.years for group in parts.sampling.compositions)],
    )
    for y in range(int(parts.timeline.last) + 1):
        rows = [[y] if years is None else np.flatnonzero(years == y) for years in dates]
        errors = np.concatenate([term.errors[places].ravel() for term, places in zip(data, rows)])
        slopes = np.hstack([term.slopes[:, places].reshape(len(mean), -1) for term, places in zip(data, rows)])
        touched = np.flatnonzero(slopes.any(axis=1))
        slopes = slopes[touched]
        shared = slopes.T @ covariance[touched]
        root = cholesky(shared[:, touched] @ slopes + np.eye(len(errors)), lower=True)
        residuals, gain = (solve_triangular(root, a, lower=True) for a in (errors + mean[touched] @ slopes, shared))
        mean -= residuals @ gain
        covariance -= gain.T @ gain
        scored = (parts.observed.weight[y] > 0) & (np.diag(root)[: sd.shape[1]] * sd[y] < _UNPREDICTABLE)
        result[y, scored] = residuals[: sd.shape[1]][scored]
    return result


def _prior(processes: list[Linear], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean distance of the random effects from their mode, and their covariance, before any data."""
    slopes = np.concatenate(
        [np.zeros((count, 0)), *(process.slopes.reshape(count, -1) for process in processes)], axis=1
    )
    errors = np.concatenate([[], *(process.errors.ravel() for process in processes)])
    values, vectors = np.linalg.eigh(slopes @ slopes.T)
    pull = vectors.T @ (slopes @ errors) * (values > _VAGUE)
    scaled = vectors / np.maximum(values, _VAGUE)
    return -scaled @ pull, scaled @ vectors.T


class ProcessResidual(NamedTuple):
    """A process residual is the standardised error of one process in one year and row, such as an age."""

    process: str
    year: int
    row: str
    residual: float


def process_residuals(
    model: Model, terms: dict[str, Linear], covariance: np.ndarray, seed: int
) -> list[ProcessResidual]:
    """Return the standardised process errors in one draw of the random effects.

    Those at the mode would be too small.
    """
    known = np.diag(np.diag(covariance) == 0)
    away = np.linalg.cholesky(covariance + known) @ np.random.default_rng([seed, 3]).standard_normal(len(covariance))
    names, residuals = model.process_rows | {year_classes.LABEL: [""]}, []
    for label, (errors, slopes) in ((label, terms[label]) for label in names if label in terms):
        drawn, years = errors + np.tensordot(away, slopes, 1), model.axes.years[-len(errors) :].tolist()
        residuals += [
            ProcessResidual(process=label, year=years[y], row=names[label][i], residual=float(drawn[y, i]))
            for y, i in np.argwhere(slopes.any(axis=0))
        ]
    return residuals
