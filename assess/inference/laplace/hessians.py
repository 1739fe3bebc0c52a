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
    """This is the factorisation H = L D L' of the Hessian, with L unit lower bidiagonal in blocks."""

    inverses: Array  # [block, n, n], of D
    slopes: Array  # [block, n, n], the transposes of L's blocks below the diagonal
    log_determinant: Array
    """NaN unless H is positive definite."""
    live: Array  # [block, n], 1 for the effects that some term touches


def _times(a: Array, b: Array) -> Array:
    """Return the matrix product a @ b, without BLAS if the matrices are small."""
    return a @ b if len(b) > SMALL else (a[:, :, None] * b[None]).sum(axis=1)


def _eliminate(block: Array, beside: Array) -> tuple[Array, Array, Array, Array]:
    """Return A^-1, A^-1 B, B' A^-1 B and log det A, for a diagonal `block` A and the block B `beside` it.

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

    rows, swept = lax.scan(sweep, jnp.concatenate([block, beside], axis=1), jnp.arange(size))
    eliminated, pivots = swept
    return rows[:, :size], rows[:, size:], _times((eliminated / pivots[:, None]).T, eliminated), jnp.log(pivots).sum()


def _by_cholesky(block: Array, beside: Array) -> tuple[Array, Array, Array, Array]:
    """Return A^-1, A^-1 B, B' A^-1 B and log det A for a large `block` A, by its Cholesky factor."""
    lower = jnp.linalg.cholesky(block)
    root, eliminated = (solve_triangular(lower, right, lower=True) for right in (jnp.eye(len(block)), beside))
    return root.T @ root, root.T @ eliminated, eliminated.T @ eliminated, 2 * jnp.log(jnp.diag(lower)).sum()


def _damped(blocks: Array, damping: ArrayLike) -> tuple[Array, Array]:
    """Add `damping` to the diagonal of `blocks`, or 1 for an effect that no term touches.

    Also return the mask of the effects that some term does touch.
    """
    live = (jnp.diagonal(blocks, axis1=1, axis2=2) != 0) * 1.0
    return blocks + (1 - live + damping * live)[:, None] * np.eye(blocks.shape[1])[None], live


def _roots(inverses: Array) -> Array:
    """Return the lower Cholesky factor of each of a stack of matrices."""
    return lax.map(partial(singly_on_cpu, jnp.linalg.cholesky), inverses)


class Dense:
    """A dense Hessian lets any random effect interact with any other."""

    def __init__(self, count: int) -> None:
        self.shape = (1, count)

    def no_factor(self) -> Factor:
        """Return a placeholder factor, with which every solution is zero."""
        return Factor(
            inverses=jnp.zeros((*self.shape, self.shape[1])),
            slopes=jnp.zeros(0),
            log_determinant=jnp.zeros(()),
            live=jnp.zeros(self.shape),
        )

    def factorise(self, matrix: Array, damping: ArrayLike) -> Factor:
        """Factorise H + damping I."""
        blocks, live = _damped(matrix[None], damping)
        inverse, _, _, log_determinant = _eliminate(blocks[0], blocks[0, :, :0])
        return Factor(inverses=inverse[None], slopes=jnp.zeros(0), log_determinant=log_determinant, live=live)

    def solve(self, factor: Factor, vector: Array) -> Array:
        """Return H^-1 times `vector`."""
        return factor.inverses[0] @ vector

    def half_trace_weights(self, factor: Factor) -> Array:
        """Return H^-1 / 2, the derivative of log det H / 2 in the entries of H."""
        return factor.inverses[0] / 2

    def draw(self, factor: Factor, key: Array) -> Array:
        """Return a normal draw with mean zero and covariance H^-1."""
        return _roots(factor.inverses)[0] @ (jax.random.normal(key, self.shape) * factor.live)[0]

    def live(self, factor: Factor) -> Array:
        """Return 1 for each random effect that some term touches, and 0 for the others."""
        return factor.live[0]

    def widest(self, factor: Factor, unit: Floats) -> Array:
        """Return the largest standard error of a random effect, in `unit`s."""
        return jnp.max(jnp.sqrt(jnp.diag(factor.inverses[0])) * self.live(factor) / unit)


class Banded:
    """In a banded Hessian a block of years touches only its neighbours, so the cost is in proportion to the years.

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
        """Turn states [block, n] into the vector of random effects, by differencing the states of a walk."""
        by_year = states.reshape(self._places.shape)
        if self._summed.any():
            before = np.maximum(np.arange(len(by_year)) - 1, 0)
            by_year = by_year - (by_year * (self._places >= 0))[before] * self._summed
        return by_year.ravel()[self._order]

    def _states(self, slopes: Array) -> Array:
        """Turn derivatives in the random effects into derivatives in the states.

        This is the transpose of `_effects`.
        """
        used = self._places >= 0
        by_year = slopes[self._places.clip(0)] * used
        if self._summed.any():
            by_year = by_year - jnp.pad(by_year[1:], ((0, 1), (0, 0))) * self._summed * used
        return by_year.reshape(self.shape)

    def as_matrix(self) -> "sparse.csr_array":
        """Return the map from states to random effects as a sparse matrix [random effect, state]."""
        from scipy import sparse

        places, width = self._places.ravel(), self._places.shape[1]
        used = np.flatnonzero(places >= 0)
        steps = used[(used >= width) & (self._summed[0, used % width] > 0) & (places[used - width] >= 0)]
        entries = np.repeat([1.0, -1.0], [len(used), len(steps)])
        return sparse.csr_array((entries, (places[[*used, *steps]], [*used, *steps - width])), (len(used), len(places)))

    def no_factor(self) -> Factor:
        """Return a placeholder factor, with which every solution is zero."""
        zeros = jnp.zeros((*self.shape, self.shape[1]))
        return Factor(inverses=zeros, slopes=zeros, log_determinant=jnp.zeros(()), live=jnp.zeros(self.shape))

    def extended(self, factor: Factor, last_year: ArrayLike) -> Factor:
        """Guess the factor for years up to `last_year`: its last block moves on, and the one before repeats."""
        blocks, last = jnp.arange(self.shape[0]), jnp.asarray(last_year) // self._reach
        old = jnp.max(blocks * factor.live.any(axis=1))
        source = jnp.where(blocks < last, jnp.minimum(blocks, jnp.maximum(old - 1, 0)), blocks - last + old)
        return jax.tree.map(lambda a: a[source.clip(max=blocks[-1])] if a.ndim else a, factor)

    def factorise(self, blocks: Array, damping: ArrayLike) -> Factor:
        """Factorise H + damping I, by eliminating the blocks from the first years to the last."""

        def onward(explained: Array, block_row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            inverse, slope, explained, log_determinant = _eliminate(block_row[0] - explained, block_row[1])
            return explained, (inverse, slope, log_determinant)

        diagonal, live = _damped(blocks[0], damping)
        inverses, slopes, logs = lax.scan(onward, jnp.zeros_like(diagonal[0]), (diagonal, blocks[1]))[1]
        return Factor(inverses=inverses, slopes=slopes, log_determinant=logs.sum(), live=live)

    def _backward(self, factor: Factor, right_side: Array) -> Array:
        """Solve L' s = `right_side` from the last block to the first, and return the states s as random effects."""

        def back(later: Array, block_row: tuple[Array, Array]) -> tuple[Array, Array]:
            states = block_row[0] - (block_row[1] * later[None]).sum(axis=1)
            return states, states

        states = lax.scan(back, jnp.zeros_like(right_side[0]), (right_side, factor.slopes), reverse=True)[1]
        return jnp.asarray(self._effects(states * factor.live))

    def solve(self, factor: Factor, vector: Array) -> Array:
        """Return H^-1 times `vector`, by forward and then backward substitution."""

        def onward(carried: Array, block_row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            left = (block_row[0] - carried)[:, None]
            return (block_row[1] * left).sum(axis=0), (block_row[2] * left).sum(axis=0)

        forward = lax.scan(onward, jnp.zeros(self.shape[1]), (self._states(vector), factor.slopes, factor.inverses))[1]
        return self._backward(factor, forward)

    def half_trace_weights(self, factor: Factor) -> Array:
        """Return the derivative of log det H / 2 in the blocks of H.

        It needs only the blocks of H^-1 within the band, which Takahashi's recursion gives.
        """

        def back(later: Array, block_row: tuple[Array, Array]) -> tuple[Array, Array]:
            above = -_times(block_row[1], later)
            diagonal = block_row[0] - _times(block_row[1], above.T)
            return diagonal, jnp.stack([diagonal / 2, above])

        weights = lax.scan(back, jnp.zeros_like(factor.inverses[0]), (factor.inverses, factor.slopes), reverse=True)[1]
        return weights.swapaxes(0, 1)

    def draw(self, factor: Factor, key: Array) -> Array:
        """Return a normal draw of the random effects with mean zero and covariance H^-1."""
        return self._backward(factor, (_roots(factor.inverses) * jax.random.normal(key, self.shape)[:, None]).sum(2))

    def live(self, factor: Factor) -> Array:
        """Return 1 for each random effect that some term touches, and 0 for the others."""
        return factor.live.ravel()[self._order]

    def widest(self, factor: Factor, unit: Floats) -> Array:
        """Return the largest standard error of a state, in `unit`s, with the later years taken as known."""
        variance = jnp.diagonal(factor.inverses, axis1=1, axis2=2).ravel()[self._order]
        return jnp.max(jnp.sqrt(variance) * self.live(factor) / unit)


Hessian = Dense | Banded


def hessian_of(layout: Layout) -> Hessian:
    """Return the form of the random effects' Hessian: banded if they follow one another by year, or else dense."""
    return Dense(len(layout.random)) if layout.pattern is None else Banded(layout.pattern)
