"""Rewriting a traced program for arrays with short axes. Nothing here changes a result by more than rounding.

XLA fuses operations into loops over an array's own axes. With nine ages innermost, such a loop runs one number at
a time, and so does any loop that holds a logarithm, a padding or a gather. So those operations are moved into
functions that XLA may not fuse, and exponentials and logarithms run over one long axis. That costs time to compile,
so it is done only within functions that are marked as `repeated`.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.stages import Lowered

FEWEST = 32
"""A smaller array is quickest left in its loop."""
_APART = ("stablehlo.pad", "stablehlo.gather")
_PRODUCT = "stablehlo.dot_general"
_ROOT_HALF, _ONE, _TWO_TO_52 = np.array([math.sqrt(0.5), 1.0, 2.0**52]).view(np.uint64)


def logarithm(x: Array) -> Array:
    """Return log(x) by arithmetic alone, to 3 units of the last place. Like XLA, it takes a subnormal as zero.

    With x = m 2^e and m between sqrt(1/2) and sqrt(2), log x = e log 2 + 2 atanh(s), where s = (m - 1) / (m + 1).
    """
    bits = lax.bitcast_convert_type(x, np.uint64) + (_ONE - _ROOT_HALF)
    e = lax.bitcast_convert_type((bits >> np.uint64(52)) | _TWO_TO_52, float) - (2.0**52 + 1023)
    m = lax.bitcast_convert_type((bits & np.uint64(2**52 - 1)) + _ROOT_HALF, float)
    s, series = (m - 1) / (m + 1), jnp.full_like(x, 1 / 21)
    for odd in range(19, 0, -2):
        series = series * (s * s) + 1 / odd
    beyond = lax.select(x == 0, jnp.full_like(x, -np.inf), lax.select(x > 0, x, jnp.full_like(x, np.nan)))
    return lax.select((x > 0) & (x < np.inf), e * math.log(2) + 2 * s * series, beyond)


_FLAT: dict[str, Callable[[Array], Array]] = {"stablehlo.exponential": jnp.exp, "stablehlo.log": logarithm}


@cache
def _flat_source(name: str, size: int) -> str:
    """Return the StableHLO text of a function that takes the exponential or logarithm of `size` numbers in a row."""
    return jax.jit(_FLAT[name]).lower(jax.ShapeDtypeStruct((size,), np.float64)).as_text()


class _Rewriter:
    """An editor that moves single operations of a program into functions that XLA may not fuse."""

    def __init__(self, module: ir.Module) -> None:
        self._end, self._numbers = ir.InsertionPoint(module.body), itertools.count(len(module.body.operations))
        self._made: dict[str, func.FuncOp] = {}

    def _named(self, function: func.FuncOp) -> func.FuncOp:
        """Give a new function a private name that is unique in the program, and return it."""
        function.attributes["sym_name"] = ir.StringAttr.get(f"apart.{next(self._numbers)}")
        function.attributes["sym_visibility"] = ir.StringAttr.get("private")
        return function

    def _call(self, function: func.FuncOp, operands: list[ir.Value]) -> ir.Value:
        """Insert a call to `function` that XLA may not inline, and return its result."""
        call = func.CallOp(function, operands)
        call.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get({"inlineable": ir.StringAttr.get("false")})
        return call.result

    def _flat(self, name: str, x: ir.Value) -> ir.Value:
        """Insert the exponential or logarithm of `x`, computed over one long axis and then reshaped."""
        size = math.prod(x.type.shape)
        if (key := f"{name} {size}") not in self._made:
            source = ir.Module.parse(_flat_source(name, size))
            self._made[key] = self._named(source.body.operations[0].operation.clone(self._end))
        line = stablehlo.reshape(ir.RankedTensorType.get([size], x.type.element_type), x)
        return stablehlo.reshape(x.type, self._call(self._made[key], [line]))

    def _function_for(self, operation: ir.Operation) -> func.FuncOp:
        """Add a function that does this one operation to the program, and return it."""
        kinds = [operand.type for operand in operation.operands], [operation.result.type]
        function = self._named(func.FuncOp("apart", kinds, ip=self._end))
        with ir.InsertionPoint(function.add_entry_block()):
            if operation.name in _FLAT:
                func.ReturnOp([self._flat(operation.name, function.arguments[0])])
            else:
                copy = operation.clone()
                for place, argument in enumerate(function.arguments):
                    copy.operands[place] = argument
                func.ReturnOp([copy.result])
        return function

    def set_apart(self, operation: ir.Operation) -> None:
        """Replace an operation with a call to a function that does it alone."""
        with operation.location:
            function = self._function_for(operation)
            with ir.InsertionPoint(operation):
                operation.result.replace_all_uses_with(self._call(function, list(operation.operands)))
        operation.erase()


def _is_slow(operation: ir.Operation) -> bool:
    """Return whether an operation gains from being set apart: it gives at least `FEWEST` float64 numbers."""
    kind = operation.result.type
    if math.prod(kind.shape) < FEWEST or not isinstance(kind.element_type, ir.F64Type):
        return False
    source = operation.operands[0].owner
    # XLA does better with these itself: it works on the array before it is broadcast, and cancels log(exp(x)).
    return isinstance(source, ir.Block) or source.name not in ("stablehlo.broadcast_in_dim", "stablehlo.exponential")


def _multiplications(product: ir.Operation) -> float:
    """Return the number of multiplications in a matrix product, from the sizes of its operands and result."""
    sizes = [math.prod(matrix.type.shape) for matrix in (*product.operands, product.result)]
    return math.sqrt(math.prod(sizes))


def _operations(function: ir.Operation) -> list[ir.Operation]:
    """List every operation in a function, however deeply it is nested."""
    operations = list[ir.Operation]()

    def note(operation: ir.Operation) -> ir.WalkResult:
        operations.append(operation)
        return ir.WalkResult.ADVANCE

    function.walk(note)
    return operations


def _repeated_operations(functions: dict[str, list[ir.Operation]]) -> list[ir.Operation]:
    """List the operations of the functions marked as `repeated`, and of all the functions that they call."""
    names = [name for name in functions if name.startswith("repeated_often")]
    for name in names:
        called = (
            operation.attributes["callee"].value for operation in functions[name] if operation.name == "func.call"
        )
        names += [callee for callee in dict.fromkeys(called) if callee not in names]
    return [operation for name in names for operation in functions[name]]


def rewrite(lowered: Lowered) -> float:
    """Rewrite a program in place, and give the number of multiplications in its largest matrix product."""
    module = lowered.compiler_ir()
    functions = {
        function.attributes["sym_name"].value: _operations(function.operation) for function in module.body.operations
    }
    products = [
        _multiplications(operation) for body in functions.values() for operation in body if operation.name == _PRODUCT
    ]
    slow = [
        operation
        for operation in _repeated_operations(functions)
        if operation.name in (*_FLAT, *_APART) and _is_slow(operation)
    ]
    with module.context:
        rewriter = _Rewriter(module)
        for operation in slow:
            rewriter.set_apart(operation)
    return max(products, default=0.0)
