"""The Laplace approximation to a marginal likelihood, with its exact gradient. All of it can be traced.

    L(t) = f(t, u) + log det H / 2 - n log(2 pi) / 2

Here f is the joint negative log-likelihood, u the n random effects that minimise it at fixed effects t, and H its
Hessian in u. The factorisation is not differentiated: with H^-1 held, the gradient of log det H is that of the trace
of H^-1 H, and one more solve gives the effect of the mode's moving (Skaug and Fournier 2006).

Where a poorly seen effect has two modes, H turns singular as one of them vanishes, and L falls without limit. The
Fisher information, which is H's expectation, can then take H's place in the determinant.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from assess.backend.arrays import Floats, choose
from assess.errors import InputError
from assess.inference.derivatives import pruned, with_pull_back
from assess.inference.laplace.hessians import Banded, Dense, Factor, Hessian, hessian_of
from assess.model.objective import state_at, terms_at
from assess.model.parameters.slots import Split
from assess.model.parts import Parts

if TYPE_CHECKING:
    from assess.inference.laplace.band_seeds import BandSeeds

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)
EXACT = 1e-8
"""A distance from the mode, in standard errors, at which gradients can be differenced."""
_MOST_HESSIANS = 60
_MOST_STEPS = 25
_LONGEST_STEP = 2.0
Product = Callable[[Array, Array, Floats], Array]


class Joint(NamedTuple):
    """This is the joint negative log-likelihood of the data and random effects, in the parts that `Term` describes."""

    terms: tuple[Array, ...]
    """The value of each term, with its guide added. The mode minimises their sum."""
    normals: Array
    guide: Array
    roots: tuple[tuple[Array, ...], ...] | None = None
    """The `roots` of each term, if the Fisher information is to be used."""

    @property
    def guided(self) -> Array:
        """Return the sum of the terms with their guides, which the mode of the random effects minimises."""
        return sum(self.terms, jnp.zeros(()))


class Mode(NamedTuple):
    """A mode holds the random effects and their Hessian's factor, where the inner search begins or has ended."""

    effects: Floats
    factor: Factor
    expected: Factor | None = None
    """The factor of the Fisher information, if it is used."""

    @property
    def spread(self) -> Factor:
        """Return the factor of the random effects' inverse covariance: the Fisher information if used, or else H."""
        return self.factor if self.expected is None else self.expected


class Marginal(NamedTuple):
    """This holds the marginal negative log-likelihood, its gradient in the fixed effects, and the mode."""

    value: Array
    """NaN, if no mode was found."""
    gradient: Array
    mode: Mode


def joint_of(parts: Parts) -> Callable[[Array, Array], Joint]:
    """Return a model's joint negative log-likelihood as a function of its fixed and its random effects."""

    parts = replace(parts, fleets=parts.fleets.unscaled())

    def joint(fixed: Array, random: Array) -> Joint:
        terms = terms_at(parts, state_at(parts, Split(fixed, random))).values()
        normals, guide = (sum((getattr(term, key) for term in terms), jnp.zeros(())) for key in ("normals", "guide"))
        values = jnp.asarray(parts.objective_offset), *(term.value.sum() + term.guide for term in terms)
        roots = (tuple(root.weighted for root in term.roots) for term in terms)
        return Joint(
            terms=values, normals=normals, guide=guide, roots=((), *roots) if parts.expected_curvature else None
        )

    return joint


class Laplace:
    """This integrates the random effects out of a joint likelihood, by the Laplace approximation.

    `fixed` and `random` are examples of the joint likelihood's arguments.
    """

    def __init__(self, joint: Callable[[Array, Array], Joint], hessian: Hessian, fixed: Floats, random: Floats) -> None:
        self.hessian, self._examples, self._joint = hessian, (fixed, random), pruned(joint, fixed, random)

        def guided(fixed: Array, random: Array) -> tuple[Array, Joint]:
            evaluated = self._joint(fixed, random)
            return evaluated.guided, evaluated._replace(roots=None)

        self._form = jax.eval_shape(self._joint, fixed, random)
        self._slope = pruned(jax.grad(guided, 1, has_aux=True), fixed, random)
        self._guide = pruned(lambda fixed, random: self._joint(fixed, random).guide, fixed, random)

    @classmethod
    def of(cls, parts: Parts) -> Self:
        """Return the Laplace approximation for a model."""
        layout = parts.parameters.layout
        return cls(joint_of(parts), hessian_of(layout), *layout.split(np.zeros(len(layout.logged))))

    def start(self, effects: Floats, factor: Factor | None = None) -> Mode:
        """Return a start for the search for the mode, at `effects` and with any guess at the Hessian's `factor`."""
        nothing = self.hessian.no_factor()
        expected = None if self._form.roots is None else nothing
        return Mode(jnp.asarray(effects), nothing if factor is None else factor, expected)

    def slope(self, fixed: Array, random: Array) -> Array:
        """Return the gradient of the joint negative log-likelihood in the random effects."""
        return self._slope(fixed, random)[0]

    def _of_terms(self, numbers: Sequence[int], expected: bool) -> Product:
        """Return a function that multiplies a seed vector by the Hessian of the sum of the numbered terms.

        If `expected`, it multiplies by their Fisher information instead.
        """

        def value(fixed: Array, random: Array) -> Array:
            terms = self._joint(fixed, random).terms
            return sum((terms[number] for number in numbers), jnp.zeros(()))

        def roots(fixed: Array, random: Array) -> list[tuple[Array, ...]]:
            all_roots = self._joint(fixed, random).roots or ()
            return [all_roots[number] for number in numbers]

        def information(fixed: Array, random: Array, seed: Floats) -> Array:
            # Linearising in both arguments uses up the hold on each weight, so the marginal's gradient sees them.
            jacobian = jax.linearize(pruned(roots, *self._examples), fixed, random)[1]
            return jax.linear_transpose(jacobian, fixed, random)(jacobian(jnp.zeros_like(fixed), seed))[1]

        def hessian(fixed: Array, random: Array, seed: Floats) -> Array:
            return jax.jvp(partial(jax.grad(pruned(value, *self._examples), 1), fixed), (random,), (seed,))[1]

        return information if expected else hessian

    @cached_property
    def _band(self) -> tuple[list[int], "BandSeeds"]:
        """Return the numbers of the terms that curve in the random effects, and the seeds that find their Hessians."""
        from assess.inference.laplace.band_seeds import BandSeeds  # these two load SciPy's sparse matrices
        from assess.inference.laplace.sparsity import couplings

        def term(number: int, fixed: Array, random: Array) -> Array:
            return self._joint(fixed, random).terms[number]

        terms = (pruned(partial(term, number), *self._examples) for number in range(len(self._form.terms)))
        patterns = dict(enumerate(couplings(function, *self._examples) for function in terms))
        curved = {number: pattern for number, pattern in patterns.items() if pattern is None or pattern.nnz}
        return list(curved), BandSeeds(cast(Banded, self.hessian), list(curved.values()))

    def _blocks(self, fixed: Array, random: Array, expected: bool = False) -> Array:
        """Return the Hessian in the random effects, dense or banded, or the Fisher information if `expected`."""

        def products(numbers: Sequence[int], seeds: Floats) -> Array:
            return jax.vmap(self._of_terms(numbers, expected), (None, None, 0))(fixed, random, seeds)

        if isinstance(self.hessian, Dense):
            return products(range(len(self._form.terms)), jnp.eye(len(random)))
        numbers, plan = self._band
        return plan.blocks([products([number], seeds) for number, seeds in zip(numbers, plan.seeds)])

    def factor_at(self, fixed: Array, random: Array) -> Factor:
        """Return the factor of the Hessian in the random effects, at these fixed and random effects."""
        return self.hessian.factorise(self._blocks(fixed, random), 0.0)

    def _positive_factor(self, blocks: Array) -> tuple[Factor, Array]:
        """Factorise H with as much added to its diagonal as makes it positive definite. Return that amount too."""

        def attempt(state: tuple[Factor, Array]) -> tuple[Factor, Array]:
            damping = jnp.where(state[1] < 0, 0.0, jnp.maximum(4 * state[1], 0.05))
            return self.hessian.factorise(blocks, damping), damping

        def failed(state: tuple[Factor, Array]) -> Array:
            return (state[1] < 0) | (~jnp.isfinite(state[0].log_determinant) & (state[1] < 1e12))

        return lax.while_loop(failed, attempt, (self.hessian.no_factor(), jnp.array(-1.0)))

    def _approach(self, fixed: Array, mode: Mode, tolerance: ArrayLike) -> tuple[Array, Array, Array]:
        """Move towards the mode by Newton steps with an old factor, each far cheaper than a new one, while they pay.

        Return the random effects, the joint negative log-likelihood there, and its gradient in them.
        """

        def step(state: tuple) -> tuple:
            effects, value, old_slope, direction, decrement, length, count, _ = state
            trial = effects - length * direction
            slope, joint = self._slope(fixed, trial)
            new_value, new_direction = joint.guided, self.hessian.solve(mode.factor, slope)
            left = slope @ new_direction
            better = (new_value <= value + 1e-11 * (1 + jnp.abs(value))) & jnp.isfinite(new_value + left)
            done = jnp.where(better, (left <= tolerance**2 / 4) | (left > 0.3 * decrement), count == 0)
            whole = 1 / jnp.maximum(jnp.abs(new_direction).max() / _LONGEST_STEP, 1.0)
            new, old = (
                (trial, new_value, slope, new_direction, left, whole),
                (effects, value, old_slope, direction, decrement, length / 3),
            )
            return *choose(better, new, old), count + 1, done | (count >= _MOST_STEPS)

        effects, infinite = jnp.asarray(mode.effects), jnp.array(jnp.inf, float)
        zeros = jnp.zeros_like(effects)
        first = effects, infinite, zeros, zeros, infinite, jnp.zeros(()), jnp.array(0), jnp.array(False)
        return lax.while_loop(lambda state: ~state[-1], step, first)[:3]

    def __call__(self, fixed: Array, mode: Mode, tolerance: ArrayLike = EXACT) -> Marginal:
        """Find the mode, and return the marginal negative log-likelihood and its gradient at the `fixed` effects.

        `tolerance` is the distance left to the mode, in standard errors.
        """
        hessian, expected, nothing = self.hessian, self._form.roots is not None, (jnp.nan * fixed.sum(), 0 * fixed)

        def beyond_joint(fixed: Array, random: Array) -> tuple[Array, Array]:
            return self._blocks(fixed, random, expected), self._guide(fixed, random)

        def one_hessian(state: tuple[Marginal, Array, Array]) -> tuple[Marginal, Array, Array]:
            last, count, _ = state
            effects, joint, slope = self._approach(fixed, last.mode, tolerance)
            (blocks, _), pull_back = jax.vjp(beyond_joint, fixed, effects)
            factor, damping = self._positive_factor(self._blocks(fixed, effects) if expected else blocks)
            mode = Mode(effects, factor, hessian.factorise(blocks, 0.0) if expected else None)
            step = hessian.solve(factor, slope)
            close = (slope @ step <= tolerance**2) & jnp.isfinite(joint)

            def finish() -> tuple[Array, Array]:
                direct, through_mode = pull_back((hessian.half_trace_weights(mode.spread), -jnp.ones(())))
                value, gradient = self._at_mode(fixed, mode, through_mode, step)
                return value, gradient + direct

            value, gradient = lax.cond(close & (damping == 0), finish, lambda: nothing)
            done = close | ~jnp.isfinite(joint + factor.log_determinant) | (count >= _MOST_HESSIANS)
            return (
                Marginal(value, gradient, mode._replace(effects=effects - jnp.where(close, step, 0.0))),
                count + 1,
                done,
            )

        first = Marginal(*nothing, mode), jnp.array(1), jnp.array(False)
        return lax.while_loop(lambda state: ~state[-1], one_hessian, first)[0]

    def _at_mode(self, fixed: Array, mode: Mode, through_mode: Array, step: Array) -> tuple[Array, Array]:
        """Return the marginal's value, and its gradient without the direct effect of `fixed` on log det H.

        Both allow for the last Newton `step`. `through_mode` is the gradient in the random effects of what the marginal
        adds to the joint that they minimise.
        """

        def guided(fixed: Array, random: Array) -> tuple[tuple[Array, Array], Joint]:
            slope, joint = self._slope(fixed, random)
            return (joint.guided, slope), joint

        (_, slope), joint, pull_back = with_pull_back(guided, fixed, mode.effects)
        moved = self.hessian.solve(mode.factor, through_mode)
        gradient, should_cancel = pull_back((jnp.ones(()), -moved - step))
        # A term that reached outside the band would leave H times `moved` different from `through_mode`.
        exact = jnp.abs((should_cancel + through_mode) @ moved) <= 1e-4 * jnp.abs(through_mode @ moved) + 1e-12
        constant = HALF_LOG_TWO_PI * (joint.normals - mode.spread.live.sum())
        value = (
            joint.guided - joint.guide + mode.spread.log_determinant / 2 + constant - (through_mode + slope / 2) @ step
        )
        return jnp.where(exact, value, jnp.nan), gradient


@jax.custom_jvp
def marginal(parts: Parts, fixed: Array, mode: Mode, tolerance: ArrayLike) -> Array:
    """Return a model's marginal negative log-likelihood, in a form that `jax.grad` takes in the `fixed` effects."""
    return Laplace.of(parts)(fixed, mode, tolerance).value


@partial(marginal.defjvp, symbolic_zeros=True)
def _marginal_change(
    arguments: tuple[Parts, Array, Mode, ArrayLike], changes: tuple[Parts, Array, Mode, ArrayLike]
) -> tuple[Array, Array]:
    """Give JAX the marginal's derivative in the fixed effects, and refuse a derivative in the data."""
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(changes[0])):
        raise InputError("the marginal likelihood has derivatives in the parameters only. Hold the data constant.")
    evaluated = Laplace.of(arguments[0])(*arguments[1:])
    return evaluated.value, jnp.zeros(()) if isinstance(changes[1], SymbolicZero) else evaluated.gradient @ changes[1]
