"""The algebra of the random effects' Hessian H, dense or in a band.

Each form factorises H's blocks. With the factor it solves, draws, and gives the `half_trace_weights` W, for which
the change in log det H / 2 is the sum of W times the change in the blocks. A random effect that no term touches,
such as one of a peeled year, has a row of zeros, and is left out.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, singly_on_cpu
from assess.model.parameters.slots import Layout, Pattern

if TYPE_CHECKING:
    from scipy import sparse

SMALL = 32
"""Blocks up to this size are worked without LAPACK or BLAS, so that XLA compiles a whole scan as one kernel."""


class Factor(NamedTuple):
    """H = L D L', with L unit lower bidiagonal in blocks."""

    inverses: Array  # [block, n, n], of D
    slopes: Array  # [block, n, n], the transposes of L's blocks below the diagonal
    log_determinant: Array
    """NaN unless H is positive definite."""
    live: Array  # [block, n], 1 for the effects that some term touches


def _times(a: Array, b: Array) -> Array:
    return a @ b if len(b) > SMALL else (a[:, :, None] * b[None]).sum(axis=1)


def _eliminate(block: Array, beside: Array) -> tuple[Array, Array, Array, Array]:
    """For A and B: A^-1, A^-1 B, B' A^-1 B and log det A.

    The third comes from the eliminated rows. Through A^-1 it would lose every digit where an SD is near zero.
    """
    size = len(block)
    if size > SMALL:
        return singly_on_cpu(_by_cholesky, block, beside)

    def sweep(rows: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        row, here = rows[k], jnp.arange(rows.shape[1]) == k
        scaled = jnp.where(here, 1.0, row) / row[k]
        rest = jnp.where(here[None], 0.0, rows) - rows[:, k, None] * scaled[None]
        return jnp.where(here[:size, None], scaled[None], rest), (row[size:], row[k])

    rows, found = lax.scan(sweep, jnp.concatenate([block, beside], axis=1), jnp.arange(size))
    eliminated, pivots = found
    return rows[:, :size], rows[:, size:], _times((eliminated / pivots[:, None]).T, eliminated), jnp.log(pivots).sum()


def _by_cholesky(block: Array, beside: Array) -> tuple[Array, Array, Array, Array]:
    lower = jnp.linalg.cholesky(block)
    root, eliminated = (solve_triangular(lower, right, lower=True) for right in (jnp.eye(len(block)), beside))
    return root.T @ root, root.T @ eliminated, eliminated.T @ eliminated, 2 * jnp.log(jnp.diag(lower)).sum()


def _damped(blocks: Array, damping: ArrayLike) -> tuple[Array, Array]:
    """Diagonal `blocks` with ones for the effects that no term touches, and the mask of the others."""
    live = (jnp.diagonal(blocks, axis1=1, axis2=2) != 0) * 1.0
    return blocks + (1 - live + damping * live)[:, None] * np.eye(blocks.shape[1])[None], live


def _roots(inverses: Array) -> Array:
    return lax.map(partial(singly_on_cpu, jnp.linalg.cholesky), inverses)


class Dense:
    """Any random effect may touch any other."""

    def __init__(self, count: int) -> None:
        self.shape = (1, count)

    def no_factor(self) -> Factor:
        """One whose every solution is zero."""
        return Factor(jnp.zeros((*self.shape, self.shape[1])), jnp.zeros(0), jnp.zeros(()), jnp.zeros(self.shape))

    def factorise(self, matrix: Array, damping: ArrayLike) -> Factor:
        blocks, live = _damped(matrix[None], damping)
        inverse, _, _, log_determinant = _eliminate(blocks[0], blocks[0, :, :0])
        return Factor(inverse[None], jnp.zeros(0), log_determinant, live)

    def solve(self, factor: Factor, vector: Array) -> Array:
        return factor.inverses[0] @ vector

    def half_trace_weights(self, factor: Factor) -> Array:
        return factor.inverses[0] / 2

    def draw(self, factor: Factor, key: Array) -> Array:
        """A normal draw with the covariance H^-1."""
        return _roots(factor.inverses)[0] @ (jax.random.normal(key, self.shape) * factor.live)[0]

    def live(self, factor: Factor) -> Array:
        return factor.live[0]

    def widest(self, factor: Factor, unit: Floats) -> Array:
        """The largest standard error, in `unit`s."""
        return jnp.max(jnp.sqrt(jnp.diag(factor.inverses[0])) * self.live(factor) / unit)


class Banded:
    """A block of years touches only the blocks beside it, so the cost grows in proportion to the years.

    H is held as [2, block, n, n]: the blocks on the diagonal, and those just above it. It is H in the states, which
    are the random effects themselves, but for a walk, where they are the sums of its steps.
    """

    def __init__(self, pattern: Pattern) -> None:
        places = np.reshape(pattern.places.numbers, pattern.places.shape)
        self._places = np.pad(places, ((0, -len(places) % pattern.reach), (0, 0)), constant_values=-1)
        self._summed = np.array(pattern.summed)[None] * 1.0
        self._order = np.argsort(self._places.ravel(), kind="stable")[np.sum(self._places < 0) :]
        self._reach = pattern.reach
        self.shape = (len(self._places) // pattern.reach, places.shape[1] * pattern.reach)

    def _effects(self, states: Floats) -> Floats:
        """From states [block, n] to random effects."""
        by_year = states.reshape(self._places.shape)
        if self._summed.any():
            before = np.maximum(np.arange(len(by_year)) - 1, 0)
            by_year = by_year - (by_year * (self._places >= 0))[before] * self._summed
        return by_year.ravel()[self._order]

    def _states(self, slopes: Array) -> Array:
        """The transpose of `_effects`: from slopes in the random effects to those in the states."""
        used = self._places >= 0
        by_year = slopes[self._places.clip(0)] * used
        if self._summed.any():
            by_year = by_year - jnp.pad(by_year[1:], ((0, 1), (0, 0))) * self._summed * used
        return by_year.reshape(self.shape)

    def as_matrix(self) -> "sparse.csr_array":
        """`_effects` as [random effect, state]."""
        from scipy import sparse

        places, width = self._places.ravel(), self._places.shape[1]
        own = np.flatnonzero(places >= 0)
        steps = own[(own >= width) & (self._summed[0, own % width] > 0) & (places[own - width] >= 0)]
        entries = np.repeat([1.0, -1.0], [len(own), len(steps)])
        return sparse.csr_array((entries, (places[[*own, *steps]], [*own, *steps - width])), (len(own), len(places)))

    def no_factor(self) -> Factor:
        zeros = jnp.zeros((*self.shape, self.shape[1]))
        return Factor(zeros, zeros, jnp.zeros(()), jnp.zeros(self.shape))

    def extended(self, factor: Factor, last_year: ArrayLike) -> Factor:
        """A guess at the factor with years up to `last_year`: its last block moves on, and the one before repeats."""
        blocks, last = jnp.arange(self.shape[0]), jnp.asarray(last_year) // self._reach
        old = jnp.max(blocks * factor.live.any(axis=1))
        source = jnp.where(blocks < last, jnp.minimum(blocks, jnp.maximum(old - 1, 0)), blocks - last + old)
        return jax.tree.map(lambda a: a[source.clip(max=blocks[-1])] if a.ndim else a, factor)

    def factorise(self, blocks: Array, damping: ArrayLike) -> Factor:
        def onward(explained: Array, now: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            inverse, slope, explained, log_determinant = _eliminate(now[0] - explained, now[1])
            return explained, (inverse, slope, log_determinant)

        own, live = _damped(blocks[0], damping)
        inverses, slopes, logs = lax.scan(onward, jnp.zeros_like(own[0]), (own, blocks[1]))[1]
        return Factor(inverses, slopes, logs.sum(), live)

    def _backward(self, factor: Factor, own: Array) -> Array:
        def back(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            states = now[0] - (now[1] * later[None]).sum(axis=1)
            return states, states

        states = lax.scan(back, jnp.zeros_like(own[0]), (own, factor.slopes), reverse=True)[1]
        return jnp.asarray(self._effects(states * factor.live))

    def solve(self, factor: Factor, vector: Array) -> Array:
        def onward(carried: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            left = (now[0] - carried)[:, None]
            return (now[1] * left).sum(axis=0), (now[2] * left).sum(axis=0)

        own = lax.scan(onward, jnp.zeros(self.shape[1]), (self._states(vector), factor.slopes, factor.inverses))[1]
        return self._backward(factor, own)

    def half_trace_weights(self, factor: Factor) -> Array:
        """From the inverse's blocks on H's own pattern (Takahashi's recursion)."""

        def back(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            above = -_times(now[1], later)
            own = now[0] - _times(now[1], above.T)
            return own, jnp.stack([own / 2, above])

        found = lax.scan(back, jnp.zeros_like(factor.inverses[0]), (factor.inverses, factor.slopes), reverse=True)[1]
        return found.swapaxes(0, 1)

    def draw(self, factor: Factor, key: Array) -> Array:
        return self._backward(factor, (_roots(factor.inverses) * jax.random.normal(key, self.shape)[:, None]).sum(2))

    def live(self, factor: Factor) -> Array:
        return factor.live.ravel()[self._order]

    def widest(self, factor: Factor, unit: Floats) -> Array:
        """The largest standard error, in `unit`s, with the later years known."""
        variance = jnp.diagonal(factor.inverses, axis1=1, axis2=2).ravel()[self._order]
        return jnp.max(jnp.sqrt(variance) * self.live(factor) / unit)


Hessian = Dense | Banded


def hessian_of(layout: Layout) -> Hessian:
    return Dense(len(layout.random)) if layout.pattern is None else Banded(layout.pattern)
