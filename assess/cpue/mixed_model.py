"""A linear mixed model with crossed random intercepts, by REML or ML.

The fixed effects and the residual variance are profiled out. The random term with the most levels has
a diagonal block in the mixed-model equations, and is eliminated exactly; the rest is a dense Cholesky.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from assess.limits import check_limit

SMALLEST_RATIO = 1e-8
"""A variance this small, relative to the residual, is zero."""


class MixedFit(NamedTuple):
    """The estimates of a linear mixed model: fixed effects, their covariance, and each random term's variance."""

    coefficients: np.ndarray
    covariance: np.ndarray
    variances: np.ndarray
    residual_variance: float
    deviance: float
    """Minus twice the log-likelihood, restricted if by REML."""
    aicc: float
    residuals: np.ndarray
    converged: bool


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """Return the sparse matrix [row, level] that has a 1 at each row's level."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


class _Equations:
    """The mixed-model equations, with the largest random term first and the fixed effects last."""

    def __init__(self, y: np.ndarray, x: sparse.csr_array, terms: list[np.ndarray], reml: bool) -> None:
        self.y, self.p, self.reml = y, x.shape[1], reml
        self.levels = np.array([codes.max() + 1 for codes in terms], dtype=int)
        self.first = indicators(terms[0]) if terms else sparse.csr_array((len(y), 0))
        self.rest = sparse.hstack([*map(indicators, terms[1:]), x], format="csr")
        check_limit("mixed-model levels outside the largest term", self.rest.shape[1], "--fixed and --random")
        self.counts, self.cross = self.first.sum(axis=0), (self.first.T @ self.rest).tocsr()
        self.square = (self.rest.T @ self.rest).toarray()
        self.owner = np.repeat(np.arange(1, len(terms)), self.levels[1:])
        self.freedom = len(y) - self.p if reml else len(y)

    def solve(self, log_ratios: np.ndarray) -> tuple[float, np.ndarray, tuple]:
        """Return the profiled deviance, its gradient in the log variance ratios, and the solution.

        The solution is the fixed effects, their block of the Cholesky factor, the residual variance and the residuals.
        """
        precision, q = np.exp(-log_ratios), len(self.owner)
        diagonal = self.counts + precision[:1].sum()
        weighted = sparse.csr_array(self.cross.multiply(1 / diagonal[:, None]))
        reduced = self.square - (self.cross.T @ weighted).toarray()
        reduced[np.arange(q), np.arange(q)] += precision[self.owner]
        factor = linalg.cholesky(reduced, lower=True, overwrite_a=True, check_finite=False)
        first_y = self.first.T @ self.y
        rest = linalg.cho_solve((factor, True), self.rest.T @ self.y - weighted.T @ first_y, check_finite=False)
        first = (first_y - self.cross @ rest) / diagonal
        residuals = self.y - self.first @ first - self.rest @ rest
        squares = np.bincount(self.owner, rest[:q] ** 2, len(precision)).astype(float)
        squares[:1] = first @ first
        variance = (residuals @ residuals + precision @ squares) / self.freedom
        # ML counts the determinant of the random effects' block alone, and REML that of the whole.
        counted = len(rest) if self.reml else q
        determinant = np.log(diagonal).sum() + 2 * np.log(np.diag(factor)[:counted]).sum() + self.levels @ log_ratios
        deviance = determinant + self.freedom * (1 + np.log(2 * np.pi * variance))

        inverse = linalg.lapack.dpotri(factor[:counted, :counted], lower=True)[0] if counted else np.zeros((0, 0))
        traces = np.bincount(self.owner, np.diag(inverse)[:q], len(precision)).astype(float)
        overlap = sparse.tril(weighted[:, :counted].T @ weighted[:, :counted], format="coo")
        traces[:1] = np.sum(1 / diagonal) + np.sum(
            overlap.data * inverse[overlap.row, overlap.col] * (2 - (overlap.row == overlap.col))
        )
        gradient = self.levels - precision * (traces + squares / variance)
        return deviance, gradient, (rest[q:], factor[q:, q:], variance, residuals)


def fit_mixed(y: np.ndarray, x: sparse.csr_array, terms: list[np.ndarray], reml: bool = True) -> MixedFit:
    """Fit `y` on the fixed design `x`, with a random intercept for each array of level codes in `terms`."""
    order = np.argsort([-codes.max() for codes in terms], kind="stable").astype(int)
    equations = _Equations(y, x, [terms[i] for i in order], reml)
    log_ratios, converged = np.full(len(terms), -1.5), True
    if terms:
        # Scaling by each term's rough curvature lets L-BFGS start with steps of the right size.
        scale, low, high = np.sqrt(equations.levels), np.log(SMALLEST_RATIO), np.log(1e6)

        def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
            deviance, gradient, _ = equations.solve(z / scale)
            return deviance, gradient / scale

        bounds = list(zip(low * scale, high * scale))
        optimum = optimize.minimize(
            scaled,
            log_ratios * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"gtol": 1e-6, "ftol": 1e-14, "maxiter": 200},
        )
        log_ratios = optimum.x / scale
        converged = bool(np.all((np.abs(optimum.jac) < 1e-2) | (log_ratios < low + 1e-6)))
    deviance, _, (coefficients, factor, variance, residuals) = equations.solve(log_ratios)
    # A variance whose effects would be shrunk to under 0.01% of their raw size is at zero.
    ratios = np.exp(log_ratios)
    ratios = np.where(ratios * len(y) / equations.levels < 1e-4, 0.0, ratios)
    k = len(terms) + 1 + (0 if reml else equations.p)
    aicc = deviance + 2 * k * equations.freedom / max(equations.freedom - k - 1, 1e-9)
    covariance = variance * linalg.cho_solve((factor, True), np.eye(equations.p))
    return MixedFit(
        coefficients=coefficients,
        covariance=covariance,
        variances=(variance * ratios)[np.argsort(order)],
        residual_variance=variance,
        deviance=deviance,
        aicc=aicc,
        residuals=residuals,
        converged=converged,
    )
