"""Which second derivatives of a traced function can be other than zero, and how few products will find them all.

Each array is followed with the inputs that each of its elements depends on. An operation that is not linear couples
the inputs of its operands (Walther 2008). One that is not known here ends the search, which only costs speed.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import jax
import numpy as np
from jax import Array
from scipy import sparse

from assess.backend.arrays import Floats

if TYPE_CHECKING:
    from jax.core import ShapedArray
    from jax.extend.core import Jaxpr, JaxprEqn, Var

Depends: TypeAlias = sparse.csr_array
"""A sparse matrix [element, input] that marks the inputs on which each element of an array depends."""

_ADDING = {"add", "add_any", "sub", "neg", "select_n", "convert_element_type", "copy"}
_CURVED = {
    "exp", "expm1", "log", "log1p", "sqrt", "rsqrt", "square", "pow", "integer_pow", "tanh", "logistic", "lgamma",
    "erf", "erfc", "abs", "max", "min",
}  # fmt: skip


class _Unknown(Exception):
    """This is raised at an operation whose effect on the sparsity pattern is not known."""


def _moved(step: "JaxprEqn", places: list[np.ndarray]) -> list[np.ndarray]:
    """Apply an operation that only moves elements, such as a slice, to arrays of the elements' numbers."""
    keys, first, shape = step.params, places[0], _shape(step.outvars[0])
    match step.primitive.name:
        case "reshape" | "squeeze" if keys.get("dimensions") is None or step.primitive.name == "squeeze":
            return [first.reshape(shape)]
        case "broadcast_in_dim":
            new = [axis for axis in range(len(shape)) if axis not in keys["broadcast_dimensions"]]
            return [np.broadcast_to(np.expand_dims(first, new), shape)]
        case "transpose":
            return [first.transpose(keys["permutation"])]
        case "slice":
            strides = keys["strides"] or [1] * first.ndim
            return [first[tuple(map(slice, keys["start_indices"], keys["limit_indices"], strides))]]
        case "concatenate":
            return [np.concatenate(places, axis=keys["dimension"])]
        case "split":
            return np.split(first, np.cumsum(keys["sizes"])[:-1], axis=keys["axis"])
        case "pad" if all(min(low, high) >= 0 and not between for low, high, between in keys["padding_config"]):
            return [np.pad(first, [padding[:2] for padding in keys["padding_config"]], constant_values=places[1])]
    raise _Unknown


def _shape(variable: object) -> tuple[int, ...]:
    """Return the shape of a variable of a traced program."""
    return cast("ShapedArray", cast("Var", variable).aval).shape


class _CouplingTracer:
    """This walks a traced program, and collects in `pairs` the inputs that meet in a nonlinear operation."""

    def __init__(self, count: int) -> None:
        self.count, self.pairs = count, sparse.csr_array((count, count), dtype=bool)

    def follow(self, program: "Jaxpr", given: Sequence[Depends | None]) -> list[Depends | None]:
        """Return the inputs on which each output of `program` depends, given those of its arguments."""
        known = dict(zip(map(id, program.invars), given))

        def of(variables: Sequence[object]) -> list[Depends | None]:
            return [known.get(id(variable)) for variable in variables]

        for step in program.eqns:
            if any(depends is not None for depends in of(step.invars)):
                known |= dict(zip(map(id, step.outvars), self._step(step, of(step.invars))))
        return of(program.outvars)

    def _step(self, step: "JaxprEqn", given: list[Depends | None]) -> Sequence[Depends | None]:
        """Return the inputs on which each result of one operation depends, given those of its operands."""
        name, shapes = step.primitive.name, list(map(_shape, step.invars))
        if name in ("jit", "pjit", "custom_jvp_call"):
            inner = step.params.get("jaxpr") or step.params["call_jaxpr"]
            return self.follow(getattr(inner, "jaxpr", inner), given)
        if name in ("stop_gradient", "lt", "le", "gt", "ge", "eq", "ne"):
            return [None]
        operands = [self._none(shape) if depends is None else depends for depends, shape in zip(given, shapes)]
        places = [np.arange(operand.shape[0]).reshape(shape) for operand, shape in zip(operands, shapes)]
        if name == "reduce_sum":
            sums = np.arange(math.prod(_shape(step.outvars[0]))).reshape(_shape(step.outvars[0]))
            into = np.broadcast_to(np.expand_dims(sums, step.params["axes"]), shapes[0]).ravel()
            adding = sparse.csr_array((np.ones(len(into), bool), (into, places[0].ravel())), (sums.size, len(into)))
            return [adding @ operands[0]]
        if name in _ADDING | _CURVED | {"mul", "div"}:
            return [
                self._by_element(name, [d[place.ravel()] for d, place in zip(operands, np.broadcast_arrays(*places))])
            ]
        firsts = np.cumsum([0, *(place.size for place in places)])
        stacked = sparse.csr_array(sparse.vstack(operands))
        return [
            stacked[place.ravel()] for place in _moved(step, [place + first for place, first in zip(places, firsts)])
        ]

    def _none(self, shape: tuple[int, ...]) -> Depends:
        """Return the pattern of an array of this shape that depends on no input."""
        return sparse.csr_array((math.prod(shape), self.count), dtype=bool)

    def _by_element(self, name: str, operands: list[Depends]) -> Depends:
        """Return the pattern of an elementwise operation's result, and record the inputs that it couples."""
        every = sum(operands[1:], operands[0])
        if name not in _ADDING:
            left, right = {"mul": operands, "div": (every, operands[-1])}.get(name, (every, every))
            self.pairs += left.T @ right
        return every


def couplings(function: Callable[[Array, Array], Array], first: Floats, second: Floats) -> Depends | None:
    """Return the sparsity pattern of a function's Hessian in its `second` argument, or None if it cannot be told."""
    tracer = _CouplingTracer(len(second))
    try:
        tracer.follow(
            jax.make_jaxpr(function)(first, second).jaxpr, [None, sparse.eye_array(len(second), dtype=bool).tocsr()]
        )
    except (_Unknown, AttributeError, KeyError):  # the layout of a traced program is JAX's own, and may change
        return None
    return sparse.csr_array(tracer.pairs + tracer.pairs.T)


def colours(pattern: Depends) -> np.ndarray:
    """Colour the columns so that no two of one colour meet in a row. An empty column gets -1."""
    clashes, assigned = sparse.csr_array(pattern.T @ pattern), np.full(pattern.shape[1], -1)
    for column in np.flatnonzero(np.diff(clashes.indptr)):
        taken = set(assigned[clashes.indices[clashes.indptr[column] : clashes.indptr[column + 1]]].tolist())
        assigned[column] = next(colour for colour in itertools.count() if colour not in taken)
    return assigned
