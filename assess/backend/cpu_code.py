"""How programs are compiled for the CPU. Nothing here changes a result by more than rounding."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import NamedTuple, TypeVar, cast

import jax
from jax import Array
from jax.stages import Lowered, Traced

from assess.backend.unstable import optional

Options = dict[str, str | bool]
_LARGE_PRODUCT = 300_000_000
"""The multiplications in a matrix product from which XLA's library kernels repay waking their threads."""
R = TypeVar("R")


def repeated(function: Callable[..., R]) -> Callable[..., R]:
    """Mark traced code that a program spends its time in, such as the gradient inside an optimiser."""

    def repeated_often(*arguments: object) -> R:
        return function(*arguments)

    return jax.jit(repeated_often)


def unfused(function: Callable[..., R], *arrays: Array) -> R:
    """Call `function` on finished arrays, and finish its result, so that XLA fuses it with nothing around it."""
    with_metadata = optional("jax.experimental.xla_metadata", "set_xla_metadata")
    with with_metadata(inlineable="false") if with_metadata else nullcontext():
        return jax.jit(lambda *inputs: function(*inputs))(*arrays)


class Prepared(NamedTuple):
    """A program that is ready to compile."""

    lowered: Lowered
    constants: list[Array]
    """The arrays that its code refers to. JAX may leave large ones out of the program's text."""
    options: Options


def prepare(trace: Callable[[], Traced], brief: bool = False) -> Prepared:
    """Trace a program, rewrite it for the CPU, and choose the compiler's options. A `brief` one is not optimised."""
    traced = trace()
    lowered, constants = traced.lower(), traced.jaxpr.consts
    if jax.default_backend() != "cpu":
        return Prepared(lowered, constants, {})
    try:
        from assess.backend.cpu_rewriting import rewrite

        large_products = rewrite(lowered) > _LARGE_PRODUCT
    except Exception:  # MLIR's bindings change between versions, and a program that is half rewritten is of no use
        lowered, large_products = trace().lower(), True
    return Prepared(lowered, constants, compiler_options(large_products, brief))


@cache
def compiler_options(large_products: bool = False, brief: bool = False) -> Options:
    """Return XLA's options for a CPU program, which may have large matrix products. A `brief` one is not optimised."""
    # XLA's library kernels are fast for large matrix products, and slow for sums over a short axis.
    library = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT" if large_products else ""
    # Hoisting out of nested loops takes a sixth of the time to compile, and gains nothing.
    skipped = "while-loop-invariant-code-motion"
    if not large_products:
        skipped += ",cpu-parallel-task-assigner"
    options = {
        "xla_backend_optimization_level": 0 if brief else 1,  # with the next two, a third less time to compile
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_experimental_ynn_fusion_type": library,
        "xla_disable_hlo_passes": skipped,
    }
    return _accepted(cast(Options, options))  # JAX's annotation leaves out the whole numbers that XLA takes


def _accepted(options: Options) -> Options:
    """Return those of the `options` that this version of XLA knows."""
    lowered = jax.jit(lambda x: x).lower(0.0)
    try:
        lowered.compile(options)
    except Exception:
        return {} if len(options) == 1 else {k: v for k, v in options.items() if _accepted({k: v})}
    return options
