"""A model compiled once, from which a fit takes its gradients, its Fisher information and its Hessian.

Both matrices come from differences, a parameter at a time, on all cores. Derivatives of the program would be a little
quicker to run, but each would compile the whole model again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, Found
from assess.backend.cpu_code import repeated
from assess.backend.programs import Program, program
from assess.backend.runtime import on_shared_cores
from assess.likelihoods.normal import Root
from assess.model.objective import state_at, terms_at, total
from assess.model.parts import Parts
from assess.model.reporting import Series

_INFORMATION_STEP = 1e-7
_FEW_CELLS = 3000
"""A smaller model runs in less time than Python takes to call it, so more threads would only wait for each other."""


class Evaluation(NamedTuple):
    """This is all that a fit needs of a model at one set of parameters."""

    objective: Floats
    gradient: Floats
    roots: Root
    """The roots of all terms, end to end."""
    series: Series


def evaluation(parts: Parts, x: Floats, with_gradient: ArrayLike) -> Evaluation:
    """Evaluate a model at `x`. The gradient, which takes most of the time, is zero unless it is asked for."""

    def scored(point: Array) -> tuple[Array, tuple[Root, Series]]:
        state = state_at(parts, point)
        terms = terms_at(parts, state)
        roots = [jnp.broadcast_arrays(*root) for term in terms.values() for root in term.roots]
        joined = Root(*(jnp.concatenate([array.ravel() for array in arrays]) for arrays in zip(*roots)))
        return total(parts, terms), (joined, parts.reporting.series(parts.structure, state.stock))

    value, pull_back, (roots, series) = _with_pull_back(scored, jnp.asarray(x))
    gradient = lax.cond(with_gradient, lambda: pull_back(jnp.ones(()))[0], lambda: jnp.zeros_like(x))
    return Evaluation(objective=value, gradient=gradient, roots=roots, series=series)


def _with_pull_back(
    function: Callable[[Array], tuple[Array, Found]], x: Array
) -> tuple[Array, Callable[[Array], tuple[Array]], Found]:
    """Return a function's first result, its vector-Jacobian product, and its second result, each with its type."""
    return jax.vjp(function, x, has_aux=True)


def _rewritten_evaluation(parts: Parts, x: Floats, with_gradient: ArrayLike) -> Evaluation:
    """Evaluate a model, in code that is marked for rewriting."""
    return repeated(evaluation)(parts, x, with_gradient)


def model_program(parts: Parts, for_many_fits: bool = False) -> Program:
    """Return the program that evaluates a model. A small model's is optimised only `for_many_fits`."""
    brief = parts.is_small and not for_many_fits
    function = evaluation if brief else _rewritten_evaluation
    return program(function, (), (parts, parts.declared.start, np.True_), brief=brief)


class CompiledModel:
    """This evaluates one model, with its data, from the host."""

    def __init__(self, parts: Parts, for_many_fits: bool = False) -> None:
        self.declared = parts.declared
        self._run = partial(model_program(parts, for_many_fits).compile(), jax.device_put(parts))
        self._is_quick = parts.cells < _FEW_CELLS

    def at(self, x: Floats, with_gradient: bool = True) -> Evaluation:
        """Evaluate the model at `x`."""
        return self._run(np.asarray(x, float), np.bool_(with_gradient))

    def value_and_gradient(self, x: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective and its gradient at `x`."""
        evaluated = self.at(x)
        return np.asarray(evaluated.objective), np.asarray(evaluated.gradient)

    def for_each(self, work: Callable[[int], Found], positions: Sequence[int] | np.ndarray) -> list[Found]:
        """Do some `work` for the parameter at each of these positions, on all cores if the model is large enough."""
        return list(map(work, positions)) if self._is_quick else on_shared_cores(work, positions)

    def information(self, x: Floats, wanted: Floats | None = None) -> np.ndarray:
        """Return the Fisher information at `x`. The rows of parameters that are not `wanted` are zero."""
        quantity, weight = map(np.asarray, self.at(x, with_gradient=False).roots)
        informing = np.flatnonzero(weight)
        quantity, weight = quantity[informing], weight[informing]
        steps = np.asarray(_INFORMATION_STEP * self.declared.unit)
        steps = np.where(x + steps > self.declared.upper, -steps, steps)
        positions = np.arange(len(x)) if wanted is None else np.flatnonzero(wanted)
        jacobian = np.empty((len(positions), len(informing)))

        def fill(row: int) -> None:
            moved = self.at(x + steps * (np.arange(len(x)) == positions[row]), with_gradient=False)
            with np.errstate(all="ignore"):
                jacobian[row] = (np.asarray(moved.roots.quantity)[informing] - quantity) * weight

        self.for_each(fill, range(len(positions)))
        information = np.zeros((len(x), len(x)))
        with np.errstate(all="ignore"):
            information[np.ix_(positions, positions)] = jacobian @ jacobian.T
            return information / np.outer(steps, steps)
