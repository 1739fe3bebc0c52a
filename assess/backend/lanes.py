"""Loops over cases that run side by side under `vmap`, as on a GPU, and need different numbers of steps."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from assess.backend.unstable import optional

State = TypeVar("State", bound=tuple)
Leaves = list[Array]
Step = Callable[[Leaves, Leaves], Leaves]
NARROWING = 8
FEWEST_LANES = 128
"""A narrower batch stays whole: a second copy of its step would take longer to compile than it saves."""


def until_done(step: Callable[[State], State], first: State) -> State:
    """Repeat `step` until the last field of its state is true.

    Under `vmap`, every lane takes each step until the slowest is done. So when only an eighth of the lanes are
    unfinished, these go on in a batch of their own. Each lane's result is what it would be alone.
    """
    leaves, tree = jax.tree.flatten(first)
    leaves = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]

    def flat_step(*old: Array) -> Leaves:
        new = jax.tree.leaves(step(jax.tree.unflatten(tree, old)))
        return [jnp.asarray(value, before.dtype) for value, before in zip(new, old, strict=True)]

    if (evaluate := optional("jax.core", "eval_jaxpr")) is None:
        return jax.tree.unflatten(tree, lax.while_loop(lambda old: ~old[-1], lambda old: flat_step(*old), leaves))
    # Tracing finds the arrays that `step` closes over, which a narrower batch must select from too.
    traced = jax.make_jaxpr(jax.jit(flat_step))(*leaves)

    def advance(inputs: Leaves, state: Leaves) -> Leaves:
        return evaluate(traced.jaxpr, inputs, *state)

    @custom_vmap
    def loop(inputs: Leaves, state: Leaves) -> Leaves:
        return lax.while_loop(lambda state: ~state[-1], lambda state: advance(inputs, state), state)

    @loop.def_vmap
    def side_by_side(lanes: int, mapped: list[list[bool]], inputs: Leaves, state: Leaves) -> tuple[Leaves, list[bool]]:
        state = [jnp.broadcast_to(a, (lanes, *jnp.shape(a)[is_mapped:])) for a, is_mapped in zip(state, mapped[1])]
        return _narrowing(advance, mapped[0], inputs, state), [True] * len(state)

    return jax.tree.unflatten(tree, loop([jnp.asarray(constant) for constant in traced.consts], leaves))


def _narrowing(advance: Step, mapped: list[bool], inputs: Leaves, state: Leaves) -> Leaves:
    """Step a batch of lanes until all are done, moving the slowest eighth into a narrower batch to finish.

    `mapped` says which of the `inputs` have a value for each lane.
    """

    def unless_done(inputs: Leaves, state: Leaves) -> Leaves:
        return [jnp.where(state[-1], old, new) for old, new in zip(state, advance(inputs, state))]

    def run(inputs: Leaves, state: Leaves, spared: int) -> Leaves:
        step = jax.vmap(unless_done, ([0 if is_mapped else None for is_mapped in mapped], 0))
        return lax.while_loop(lambda state: jnp.sum(~state[-1]) > spared, lambda state: step(inputs, state), state)

    if (lanes := len(state[-1])) < FEWEST_LANES:
        return run(inputs, state, 0)
    state = run(inputs, state, lanes // NARROWING)
    # Spare lanes repeat an unfinished one, since a finished one could prolong a loop inside the step.
    (slow,) = jnp.nonzero(~state[-1], size=lanes // NARROWING, fill_value=jnp.argmin(state[-1]))
    finished = run([a[slow] if is_mapped else a for a, is_mapped in zip(inputs, mapped)], [a[slow] for a in state], 0)
    return [whole.at[slow].set(slow_lanes) for whole, slow_lanes in zip(state, finished)]
