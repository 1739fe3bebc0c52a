"""One penalized fit as a traceable function, with or without Francis reweighting."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import AnyArray, choose
from assess.inference import francis
from assess.inference.optimiser import CONVERGED_BELOW, Problem, Solution, Status, minimise
from assess.inference.uncertainty import at_bounds
from assess.model.objective import evaluate, information, objective
from assess.model.structure import Inputs, Structure
from assess.programs import compiled

STAGED, UNSTAGED = 1.0, 100.0
"""Values of `Start.stage`: from the first stage, or with every parameter free at once."""
PRECISE = 1e-6


class Start(NamedTuple):
    """Where and how a fit begins. All of it is traced."""

    x: Any
    held: Any
    stage: Any = STAGED
    tolerance: Any = PRECISE
    reweighting_rounds: Any = 0


def start_at(x: Any, stage: float = STAGED, held: Any = None, rounds: int = 0) -> Start:
    """A start for a precise fit, with the types that the compiled code expects."""
    held = np.zeros(len(x), dtype=bool) if held is None else held
    return Start(np.asarray(x, dtype=float), held, np.float64(stage), np.float64(PRECISE), np.int64(rounds))


def solve(structure: Structure, inputs: Inputs, start: Start, optimiser: Any = None, max_rounds: int = 100) -> Solution:
    """Minimise the objective. This runs inside `jit`, `scan`, `map` and `vmap`."""
    declared = inputs.declared
    problem = Problem(
        partial(objective, structure, inputs),
        partial(information, structure, inputs),
        declared.lower,
        declared.upper,
        declared.unit,
        declared.stage,
    )
    return minimise(problem, start.x, start.held, start.stage, start.tolerance, max_rounds, optimiser)


class Reweighted(NamedTuple):
    """The end of Francis reweighting."""

    solution: Solution
    history: Array
    """[round, series]: the multipliers of the given sample sizes in each fit, with NaN after the last."""
    multipliers: Array
    settled: Array


def solve_reweighted(structure: Structure, inputs: Inputs, start: Start, optimiser: Any = None) -> Reweighted:
    """Fit and reweight in turn, until no sample size would move by 1 or the rounds run out."""
    largest = jnp.concatenate([size.max(axis=0) for size in inputs.observed.sizes])

    def one_round(state: tuple) -> tuple:
        last, proposed, count = state
        weighted = francis.scaled(inputs, proposed)
        begin = start._replace(x=last.solution.x, stage=jnp.where(count == 0, start.stage, UNSTAGED))
        solution = solve(structure, weighted, begin, optimiser)
        change = francis.multipliers(structure, weighted, evaluate(structure, weighted, solution.x)[1])
        following = jnp.minimum(proposed * jnp.nan_to_num(change, nan=1.0), francis.LARGEST_MULTIPLIER)
        settled = jnp.all(jnp.abs(following - proposed) * largest < 1)
        return (Reweighted(solution, last.history.at[count].set(proposed), proposed, settled), following, count + 1)

    def unfinished(state: tuple) -> Array:
        last, _, count = state
        return ~last.settled & (count <= start.reweighting_rounds) & (last.solution.status != Status.NOT_FINITE.value)

    ones, zero = jnp.ones_like(largest), jnp.array(0, int)
    nothing = Solution(start.x, jnp.zeros(()), jnp.zeros_like(start.x), jnp.zeros(()), zero, zero, zero)
    first = Reweighted(nothing, jnp.full((francis.MOST_ROUNDS + 1, len(ones)), jnp.nan, float), ones, jnp.array(False))
    return lax.while_loop(unfinished, one_round, (first, ones, zero))[0]


def refit(structure: Structure, inputs: Inputs, warm: Array, is_warm: Any) -> Solution:
    """A fit to the loop's tolerance from `warm`, and once more from the declared starts if that fails."""

    def attempt(state: tuple[Solution, Array]) -> tuple[Solution, Array]:
        last, count = state
        x, stage = choose(is_warm & (count == 0), (warm, UNSTAGED), (inputs.declared.start, STAGED))
        solution = solve(
            structure, inputs, Start(x, jnp.zeros(len(x), dtype=bool), stage, CONVERGED_BELOW), max_rounds=40
        )
        totals = {"evaluations": solution.evaluations + last.evaluations, "rounds": solution.rounds + last.rounds}
        return solution._replace(**totals), count + 1

    zero = jnp.array(0, int)
    first = Solution(warm, jnp.zeros(()), jnp.zeros_like(warm), jnp.zeros(()), zero + 1, zero, zero)
    return lax.while_loop(lambda state: (state[0].status != 0) & (state[1] < 1 + is_warm), attempt, (first, zero))[0]


def ran_away(inputs: Inputs, x: AnyArray) -> Array:
    """For each parameter, whether it is a scale or an F that stopped only at a default bound."""
    (low, high), (lower, upper) = at_bounds(inputs.declared, x), inputs.declared.runaway
    return (low & lower) | (high & upper)


def with_sensitivity(structure: Structure, inputs: Inputs, x: Array) -> Array:
    """The optimum `x`, given the derivative in `inputs` that the implicit function theorem implies.

    This is one Newton step with a constant Hessian, so it also sharpens the optimum.
    """
    x, declared = lax.stop_gradient(x), inputs.declared
    free = (x > declared.lower) & (x < declared.upper)
    hessian = jax.hessian(partial(objective, structure, lax.stop_gradient(inputs)))(x)
    hessian = jnp.where(free[:, None] & free[None, :], hessian, 0.0) + jnp.diag(jnp.where(free, 1e-8, 1.0))
    step = jnp.linalg.solve(hessian, free * jax.grad(partial(objective, structure, inputs))(x))
    # A flat direction may ask for a long step, which only its derivative should take.
    return x - step + lax.stop_gradient(step) * (jnp.max(jnp.abs(lax.stop_gradient(step)) / declared.unit) > 0.1)


@compiled(2)
def compiled_solve(structure: Structure, optimiser: Any, inputs: Inputs, start: Start) -> Solution:
    return solve(structure, inputs, start, optimiser)


@compiled(2)
def compiled_reweighted(structure: Structure, optimiser: Any, inputs: Inputs, start: Start) -> Reweighted:
    return solve_reweighted(structure, inputs, start, optimiser)
