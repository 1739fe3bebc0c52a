"""Two ways to run one piece of array code: traced into a program by JAX, or step by step in NumPy.

The optimiser is written once, for either. Traced, it runs inside the closed loop. On the host it needs no compiling,
and calls a model that was compiled alone.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from assess.backend import arrays, cpu_code, lanes
from assess.backend.arrays import Tree

State = TypeVar("State", bound=tuple)


class Machine:
    """A machine has the array functions `xp`, and the loops and branches that go with them. This one traces."""

    xp: ModuleType = jnp

    def ratio(self, top: ArrayLike, bottom: ArrayLike) -> Array:
        """Return `top / bottom`, or zero where `bottom` is not positive."""
        return arrays.ratio(top, bottom, xp=self.xp)

    def choose(self, condition: ArrayLike, yes: Tree, no: Tree) -> Tree:
        """Return `yes` if `condition` holds, or else `no`."""
        return arrays.choose(condition, yes, no)

    def cond(self, condition: ArrayLike, work: Callable[[], Tree], otherwise: Tree) -> Tree:
        """Return `work()` if `condition` holds, or else `otherwise`. Use it where the work is small."""
        return lax.cond(condition, work, lambda: otherwise)

    def only_if(self, condition: ArrayLike, work: Callable[[], Tree], otherwise: Tree) -> Tree:
        """Return `work()` if `condition` holds, or else `otherwise`. Use it where the work is large."""
        return arrays.only_if(condition, work, otherwise)

    def while_loop(self, unfinished: Callable[[State], Array], step: Callable[[State], State], first: State) -> State:
        """Repeat `step` while the state is `unfinished`."""
        return lax.while_loop(unfinished, step, first)

    def until_done(self, step: Callable[[State], State], first: State) -> State:
        """Repeat `step` until the last field of its state is true."""
        return lanes.until_done(step, first)

    def repeated(self, function: Callable[..., Tree]) -> Callable[..., Tree]:
        """Mark a function in which most of the time is spent."""
        return cpu_code.repeated(function)

    def inverse_root(self, matrix: Array) -> Array:
        """Return the inverse of a matrix's lower Cholesky factor, which is NaN unless it is positive definite."""
        return arrays.singly_on_cpu(_inverse_root, matrix)


def _inverse_root(matrix: Array) -> Array:
    """Return the inverse of a matrix's lower Cholesky factor, in traced code."""
    return solve_triangular(lax.linalg.cholesky(matrix, symmetrize_input=False), jnp.eye(len(matrix)), lower=True)


class Host(Machine):
    """The host runs each step at once, in NumPy."""

    xp = np

    def choose(self, condition: ArrayLike, yes: Tree, no: Tree) -> Tree:
        """Return `yes` if `condition` holds, or else `no`."""
        return yes if condition else no

    def cond(self, condition: ArrayLike, work: Callable[[], Tree], otherwise: Tree) -> Tree:
        """Return `work()` if `condition` holds, or else `otherwise`."""
        return work() if condition else otherwise

    only_if = cond

    def while_loop(self, unfinished: Callable[[State], Array], step: Callable[[State], State], first: State) -> State:
        """Repeat `step` while the state is `unfinished`. As in traced code, a NaN raises no warning."""
        state = first
        with np.errstate(all="ignore"):
            while unfinished(state):
                state = step(state)
        return state

    def until_done(self, step: Callable[[State], State], first: State) -> State:
        """Repeat `step` until the last field of its state is true."""
        return self.while_loop(lambda state: ~state[-1], step, jax.tree.map(np.asarray, first))

    def repeated(self, function: Callable[..., Tree]) -> Callable[..., Tree]:
        """Return the function as it is."""
        return function

    def inverse_root(self, matrix: Array) -> Array:
        """Return the inverse of a matrix's lower Cholesky factor, which is NaN unless it is positive definite."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        factor, failure = dpotrf(matrix, lower=True)
        return matrix * np.nan if failure else dtrtri(factor, lower=True)[0]


TRACED, HOST = Machine(), Host()
