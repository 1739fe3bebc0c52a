"""NumPyro's NUTS, with a dense metric that starts from the fit and is refined from all chains at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import HMCState, hmc

from assess.backend.arrays import Floats
from assess.backend.cpu_code import repeated
from assess.backend.programs import compiled, program
from assess.backend.runtime import on_all_cores
from assess.backend.unstable import optional
from assess.inference.mcmc.unconstrained import (
    Carry,
    Frame,
    first_frame,
    frame_about,
    parameters_at,
    potential,
    refined,
)
from assess.model.parts import Parts

BLOCK = 50
"""Iterations for each call of the compiled sampler."""
ADAPTING_BLOCKS = 2
"""The blocks in which each chain finds its own step size. Later ones share one, which `better_step` corrects."""
LAST_BLOCKS = 2
WINDOWS = (2, 2, 4)
"""Blocks between refinements of the metric."""
WARMUP_BLOCKS = sum(WINDOWS) + LAST_BLOCKS
MAX_TREE_DEPTH = 9
_MOST_GROWTH = 30.0
"""The most that the step size may grow in one block. A better frame may allow a step many times as long."""
_AFTER_DIVERGING = (0.85, 0.25)
"""What the step is multiplied by if a few draws diverged, and if all those of a chain did."""
_UNKNOWN = 1e12
"""A new chain's potential, so high that its first step is taken. To compute it would compile the model once more."""


class Draws(NamedTuple):
    """This holds posterior draws and the sampler's statistics. Each array is [chain, draw, ...]."""

    x: np.ndarray
    z: np.ndarray
    gradient: np.ndarray
    diverging: np.ndarray
    energy: np.ndarray
    lp: np.ndarray
    n_steps: np.ndarray
    acceptance_rate: np.ndarray
    step_size: np.ndarray


class Chain(NamedTuple):
    """A chain holds what NumPyro needs to go on from one block of iterations to the next."""

    z: Floats
    gradient: Floats
    potential: Array | np.floating
    key: Floats
    iteration: Array | np.integer
    step_size: Array | np.floating
    averaging: tuple[Array | np.number, ...]

    def carried(self, carry: Carry) -> "Chain":
        """Return this chain with its position and gradient carried into the coordinates of a new frame."""
        z, gradient = carry(self.z, self.gradient)
        return self._replace(z=z, gradient=gradient)


def _block(target: float, parts: Parts, frame: Frame, chain: Chain) -> tuple[Chain, Draws]:
    """Advance one chain by `BLOCK` iterations of NUTS, and return its new state and its draws."""
    start, advance = hmc(potential_fn=repeated(partial(potential, parts, frame)), algo="NUTS")
    # Given a point alone, NumPyro finds its potential and gradient again.
    point_with_potential = optional("numpyro.infer.util", "ParamInfo")
    state: HMCState = start(
        point_with_potential(chain.z, chain.potential, chain.gradient) if point_with_potential else chain.z,
        ADAPTING_BLOCKS * BLOCK,
        step_size=chain.step_size,
        adapt_mass_matrix=False,
        target_accept_prob=target,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=chain.key,
    )
    fresh = state.adapt_state
    averaging = jax.tree.map(
        lambda new, old: jnp.where(chain.iteration == 0, new, old), fresh.ss_state, tuple(chain.averaging)
    )
    state = state._replace(i=chain.iteration, adapt_state=fresh._replace(ss_state=averaging))

    def iterate(state: HMCState, _: None) -> tuple[HMCState, Draws]:
        state = advance(state)
        x = parameters_at(parts, frame, state.z, jax.random.fold_in(state.rng_key, 7))
        return state, Draws(
            x=cast(np.ndarray, x),
            z=state.z,
            gradient=state.z_grad,
            diverging=state.diverging,
            energy=state.energy,
            lp=-state.potential_energy,
            n_steps=state.num_steps,
            acceptance_rate=state.accept_prob,
            step_size=state.adapt_state.step_size,
        )

    state, draws = lax.scan(iterate, state, length=BLOCK)
    return Chain(
        z=state.z,
        gradient=state.z_grad,
        potential=state.potential_energy,
        key=state.rng_key,
        iteration=state.i,
        step_size=state.adapt_state.step_size,
        averaging=state.adapt_state.ss_state,
    ), draws


def _new_chain(size: int, rng: np.random.Generator) -> Chain:
    """Return a chain that starts at a random point near the centre of the frame."""
    z, key, zero = rng.standard_normal(size) / 2, rng.integers(2**32, size=2, dtype=np.uint32), np.float64(0)
    return Chain(
        z=z,
        gradient=0 * z,
        potential=zero + _UNKNOWN,
        key=key,
        iteration=np.int64(0),
        step_size=zero + 0.1,
        averaging=(zero, zero, zero, np.int64(0), zero),
    )


def prepare_sampler(parts: Parts, target: float) -> None:
    """Compile the sampler before the fit is known, unless numbers are states: their frame needs the fit."""
    if parts.survivors is None:
        x = np.asarray(parts.declared.start)
        frame, chain = frame_about(parts, x, np.eye(len(x))), _new_chain(len(x), np.random.default_rng(0))
        program(_block, (target,), (parts, frame, chain)).compile()


def better_step(draws: Draws, target: float) -> float:
    """Return the step size that would bring these draws' acceptance to `target`, made shorter if some diverged.

    The rejections grow about as the third power of the step. The fourth is assumed, so as not to overshoot.
    NumPyro's dual averaging swings widely, and so settles on steps that are a quarter too short.
    """
    sound = draws.acceptance_rate[~draws.diverging]
    change = ((1 - target) / max(1 - sound.mean(), 1e-12)) ** 0.25 if sound.size else 1.0
    if draws.diverging.any():
        change *= np.interp(draws.diverging.mean(axis=1).max(), (0, 1), _AFTER_DIVERGING)
    return float(draws.step_size[0, -1] * min(change, _MOST_GROWTH))


class Sampler:
    """A sampler holds chains that warm up together, and then draw for as long as they are asked to."""

    def __init__(
        self, parts: Parts, x: np.ndarray, chains: int, seed: int, target: float, advance: Callable[[float], None]
    ) -> None:
        self._run, self._advance = partial(compiled(1)(_block), target, parts), advance
        self.frame = first_frame(parts, x)
        size, rng = len(self.frame.centre), np.random.default_rng(seed)
        self.chains = [_new_chain(size, rng) for _ in range(chains)]
        for blocks in WINDOWS:
            draws = self._warm_up(blocks, target)
            later = [a[:, BLOCK // 2 :].reshape(-1, size) for a in (draws.z, draws.gradient)]
            if np.isfinite(later).all():
                self.frame, carry = refined(self.frame, *later)
                self.chains = [chain.carried(carry) for chain in self.chains]
        self._warm_up(LAST_BLOCKS, target)

    def _warm_up(self, blocks: int, target: float) -> Draws:
        """Run blocks of warm-up, tuning the step size towards the `target` acceptance, and return the draws."""
        runs = []
        for _ in range(blocks):
            runs.append(self.draw(1))
            if self.chains[0].iteration == ADAPTING_BLOCKS * BLOCK:
                self.set_step_size(np.median([float(chain.step_size) for chain in self.chains]).item())
            elif self.chains[0].iteration > ADAPTING_BLOCKS * BLOCK:
                self.set_step_size(better_step(runs[-1], target))
        return joined(*runs)

    def set_step_size(self, size: float) -> None:
        """Give every chain this step size."""
        self.chains = [chain._replace(step_size=np.float64(size)) for chain in self.chains]

    def draw(self, blocks: int) -> Draws:
        """Advance every chain by `blocks` blocks, one chain on each core, and return the draws."""
        runs = []
        for _ in range(blocks):
            results = on_all_cores(partial(self._run, self.frame), self.chains)
            self.chains = [chain for chain, _ in results]
            runs.append(Draws(*map(np.stack, zip(*(draws for _, draws in results)))))
            self._advance(1)
        return joined(*runs)


def joined(*parts: Draws) -> Draws:
    """Join runs of the same chains end to end."""
    return Draws(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts)))
