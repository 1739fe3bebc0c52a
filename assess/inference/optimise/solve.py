"""One fit of a model from one start, traced or from the host."""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, choose
from assess.backend.lanes import until_done
from assess.backend.programs import compiled
from assess.inference.compiled_model import CompiledModel
from assess.inference.laplace.hessians import Banded, Factor
from assess.inference.laplace.marginal import Laplace, joint_of
from assess.inference.laplace.marginal_fit import MarginalFit, Warp, minimise_marginal
from assess.inference.optimise.descent import Box
from assess.inference.optimise.optimiser import (
    CONVERGED_BELOW,
    CompiledProblem,
    Optimiser,
    Problem,
    Solution,
    Status,
    minimise,
)
from assess.inference.optimise.valleys import Valley
from assess.model.objective import information, objective
from assess.model.parameters.slots import Split
from assess.model.parameters.values import Declared
from assess.model.parts import Parts

STAGED, UNSTAGED = 1.0, 100.0
"""Values of `Start.stage`: from the first stage, or with every parameter free at once."""
PRECISE = 1e-6
MOST_ROUNDS, MARGINAL_ROUNDS = 100, 24


class Start(NamedTuple):
    """A start says where and how a fit begins. All of it is traced, so a change does not recompile the fit."""

    x: Floats
    held: Floats
    stage: ArrayLike = STAGED
    tolerance: ArrayLike = PRECISE


def start_at(x: ArrayLike, stage: float = STAGED, held: np.ndarray | None = None) -> Start:
    """Return a start at `x` for a precise fit, with the types that the compiled code expects."""
    held = np.zeros(np.size(x), dtype=bool) if held is None else held
    return Start(x=np.asarray(x, dtype=float), held=held, stage=np.float64(stage), tolerance=np.float64(PRECISE))


def solve(parts: Parts, start: Start, optimiser: Optimiser = None, max_rounds: int = MOST_ROUNDS) -> Solution:
    """Minimise the objective, or with random effects its marginal. This runs inside `jit`, `scan`, `map` and `vmap`."""
    if parts.parameters.layout.random:
        return solve_marginal(parts, start, unknown_curvature(parts), MARGINAL_ROUNDS).solution
    return _solve_joint(parts, start, optimiser, max_rounds)


def _box(parts: Parts) -> Box:
    """Return the bounds and units of a model's parameters."""
    return Box(parts.declared.lower, parts.declared.upper, parts.declared.unit)


def _problem(parts: Parts) -> Problem:
    """Return a model's penalized likelihood as a problem for `minimise`."""
    return Problem(partial(objective, parts), partial(information, parts), _box(parts), parts.declared.stage)


def _solve_joint(parts: Parts, start: Start, optimiser: Optimiser, max_rounds: int) -> Solution:
    """Minimise the penalized negative log-likelihood over all parameters, with nothing integrated out."""
    return minimise(_problem(parts), start.x, start.held, start.stage, start.tolerance, max_rounds, optimiser)[0]


def unknown_curvature(parts: Parts) -> np.ndarray:
    """Return the zeros that stand for the fixed effects' inverse Hessian when no earlier fit has left one."""
    return np.zeros((len(parts.parameters.layout.fixed_effects),) * 2)


def solve_marginal(
    parts: Parts, start: Start, inverse: Floats, rounds: ArrayLike, factor: Factor | None = None
) -> MarginalFit:
    """Fit a model with random effects, by minimising the Laplace approximation to its marginal likelihood.

    Unless numbers at age are states, a staged fit begins as a penalized one, with the SDs that it would shrink held.
    """
    layout, x = parts.parameters.layout, jnp.asarray(start.x)
    if parts.survivors is None:
        rough = start._replace(
            held=start.held | layout.among_free(layout.spreads + layout.correlations), tolerance=0.01
        )
        x = lax.cond(start.stage == STAGED, lambda: _solve_joint(parts, rough, None, 40).x, lambda: x)
    return minimise_marginal(parts, x, start.held, inverse, start.tolerance, rounds, factor)


class Carried(NamedTuple):
    """This is the curvature that one refit leaves for the next to start from."""

    inverse: Array
    """The inverse Hessian of the fixed effects."""
    factor: Factor | None = None
    """The factor of the random effects' Hessian, where that is banded."""
    valley: Valley | None = None
    """Any narrow valley of a penalized likelihood."""

    @classmethod
    def first(cls, parts: Parts, inverse: Floats, valley: Valley | None = None) -> "Carried":
        """Return the curvature for the first refit: `inverse`, and no factor yet of the random effects' Hessian."""
        layout = parts.parameters.layout
        return cls(jnp.asarray(inverse), None if layout.pattern is None else Banded(layout.pattern).no_factor(), valley)


def refit(parts: Parts, warm: Array, is_warm: ArrayLike, carried: Carried) -> tuple[Solution, Carried]:
    """Refit an assessment within the closed loop, and return the solution and the curvature to carry on.

    It starts from `warm` if `is_warm`. Otherwise, or if that fails, it starts from the declared starts.
    """
    layout = parts.parameters.layout
    if carried.factor is not None and layout.pattern is not None:
        carried = carried._replace(factor=Banded(layout.pattern).extended(carried.factor, parts.timeline.last))

    def attempt(state: tuple[Solution, Carried, Array, Array]) -> tuple[Solution, Carried, Array, Array]:
        last, old, count, _ = state
        x, stage = choose(is_warm & (count == 0), (warm, UNSTAGED), (parts.declared.start, STAGED))
        start = Start(x=x, held=jnp.zeros(len(x), dtype=bool), stage=stage, tolerance=CONVERGED_BELOW)
        inverse, factor = jax.tree.map(lambda a: jnp.where(stage == UNSTAGED, a, 0.0), (old.inverse, old.factor))
        if layout.random:
            fitted = solve_marginal(parts, start, inverse, MARGINAL_ROUNDS // 2, factor)
            solution, new = fitted.solution, Carried(fitted.inverse, None if old.factor is None else fitted.mode.factor)
        else:
            valley = None if old.valley is None else old.valley.followed_if(stage == UNSTAGED)
            solution, left = minimise(
                _problem(parts), x, start.held, stage, CONVERGED_BELOW, 40, carried=inverse, valley=valley
            )
            new = Carried(cast(Array, left), valley=old.valley)
        totals = {"evaluations": solution.evaluations + last.evaluations, "rounds": solution.rounds + last.rounds}
        return solution._replace(**totals), new, count + 1, (solution.status == 0) | (stage == STAGED)

    zero = jnp.array(0, int)
    first = Solution(
        x=warm,
        objective=jnp.zeros(()),
        gradient=jnp.zeros_like(warm),
        whitened_gradient=jnp.zeros(()),
        status=zero + 1,
        evaluations=zero,
        rounds=zero,
    )
    return until_done(attempt, (first, carried, zero, jnp.array(False)))[:2]


def at_bounds(declared: Declared, x: Floats) -> tuple[Floats, Floats]:
    """Return which parameters are on their lower bound, and which on their upper."""
    return x - declared.lower < 1e-7 * declared.unit, declared.upper - x < 1e-7 * declared.unit


def ran_away(parts: Parts, x: Floats) -> Array:
    """Return, for each parameter, whether it is a stock size or an F that stopped only at a default bound."""
    (low, high), (lower, upper) = at_bounds(parts.declared, x), parts.declared.runaway
    return (low & lower) | (high & upper)


def succeeded(parts: Parts, solution: Solution) -> Array:
    """Return whether a fit converged, and to a stock that has not run away. The Hessian is not examined."""
    return ~ran_away(parts, solution.x).any() & (solution.status == Status.CONVERGED.value)


def with_sensitivity(parts: Parts, x: Array, inverse: Array) -> Array:
    """Return the optimum `x`, carrying the derivative in `parts` that the implicit function theorem gives.

    This is one Newton step with a constant Hessian, so it also sharpens the optimum.
    """
    x, declared = lax.stop_gradient(x), parts.declared
    if parts.parameters.layout.random:
        return _with_marginal_sensitivity(parts, x, lax.stop_gradient(inverse))
    free = (x > declared.lower) & (x < declared.upper)
    hessian = jax.hessian(partial(objective, lax.stop_gradient(parts)))(x)
    hessian = jnp.where(free[:, None] & free[None, :], hessian, 0.0) + jnp.diag(jnp.where(free, 1e-8, 1.0))
    step = jnp.linalg.solve(hessian, free * jax.grad(partial(objective, parts))(x))
    # A flat direction may ask for a long step, which only its derivative should take.
    return x - step + lax.stop_gradient(step) * (jnp.max(jnp.abs(lax.stop_gradient(step)) / declared.unit) > 0.1)


def _with_marginal_sensitivity(parts: Parts, x: Array, inverse: Array) -> Array:
    """Return the optimum `x` of a model with random effects, carrying an approximate derivative in `parts`.

    It takes BFGS's `inverse` Hessian for the true one, and leaves out how log det H follows the data.
    """
    layout, laplace, warp = parts.parameters.layout, Laplace.of(parts), Warp(lax.stop_gradient(parts))
    fixed, effects = map(jnp.asarray, layout.split(x))
    factor, z = Laplace.of(lax.stop_gradient(parts)).factor_at(fixed, effects), warp.to_z(fixed)

    def change(value: Array) -> Array:
        return value - lax.stop_gradient(value)

    def mode_at(fixed: Array) -> Array:
        return effects - laplace.hessian.solve(factor, change(laplace.slope(fixed, effects)))

    mode = mode_at(fixed)
    slope = jax.grad(lambda z: joint_of(parts)(warp.from_z(z), mode).guided)(z)
    fixed = fixed - (inverse @ change(slope)) * warp.slope(z) * ((z > warp.box.lower) & (z < warp.box.upper))
    return layout.joined(Split(fixed, mode_at(fixed)))


compiled_marginal = compiled(0)(solve_marginal)


def _joint(optimiser: Optimiser, parts: Parts, start: Start) -> Solution:
    """Call `solve` with the optimiser first, where `compiled` expects a static argument."""
    return solve(parts, start, optimiser)


def runs_from_host(optimiser: Optimiser, parts: Parts) -> bool:
    """Return whether a single fit compiles only the model, and leaves the optimiser to NumPy."""
    return optimiser is None and not parts.parameters.layout.random


def compiled_solve(
    optimiser: Optimiser, parts: Parts, start: Start, one_of_many: bool = False, max_rounds: int = MOST_ROUNDS
) -> Solution:
    """Fit a model with compiled code.

    Usually the model alone is compiled, and the optimiser runs on the host. Many fits of a small model would spend
    their time in Python, so for those the optimiser is compiled too. Only a fit on the host takes `max_rounds`.
    """
    if parts.parameters.layout.random:
        return compiled_marginal(parts, start, unknown_curvature(parts), np.int64(MARGINAL_ROUNDS)).solution
    if not runs_from_host(optimiser, parts) or (one_of_many and parts.is_small):
        return compiled(1)(_joint)(optimiser, parts, start)
    model = CompiledModel(parts)
    problem = CompiledProblem(model.value_and_gradient, model.information, _box(parts), parts.declared.stage)
    return minimise(problem, start.x, start.held, start.stage, start.tolerance, max_rounds)[0]


def probed(parts: Parts, x: Floats) -> MarginalFit:
    """Measure the curvature of the marginal likelihood at `x` without moving, with the program that fits it."""
    return compiled_marginal(parts, start_at(x, UNSTAGED), unknown_curvature(parts), np.int64(0))
