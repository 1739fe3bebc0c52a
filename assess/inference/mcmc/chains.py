"""Running chains until they can be trusted."""

import numpy as np

from assess.inference.mcmc.chain_checks import MAX_DIVERGENT, Mixing, chain_checks, mixing
from assess.inference.mcmc.nuts import BLOCK, WARMUP_BLOCKS, Draws, Sampler, joined
from assess.model.model import Model
from assess.model.parts import Parts
from assess.progress import progress

TARGET_ACCEPTANCE = 0.85
LONGEST = 4
"""Chains that have not converged go on to this many times the draws asked for."""


def run_chains(model: Model, parts: Parts, x: np.ndarray, draws: int, chains: int, seed: int) -> tuple[Draws, Mixing]:
    """Sample from `x`, with shorter steps while too many diverge, and more draws until the checks pass."""
    blocks = -(-draws // BLOCK)
    with progress(f"Sampling {model.spec.name}", WARMUP_BLOCKS + blocks) as advance:
        sampler = Sampler(parts, x, chains, seed, TARGET_ACCEPTANCE, advance)
        sample = sampler.draw(min(blocks, 4))
        for _ in range(3):
            if sample.diverging.mean() < MAX_DIVERGENT / 2:
                break
            sampler.set_step_size(0.6 * sampler.chains[0].step_size.item())
            advance.extend(min(blocks, 4))
            sample = sampler.draw(min(blocks, 4))
        if blocks > 4:
            sample = joined(sample, sampler.draw(blocks - 4))
        while True:
            table = mixing(sample.x)
            unmixed = any(
                c.outcome == "failed" and c.parameters
                for c in chain_checks(model.names, table, sample.diverging, sample.energy)
            )
            if not unmixed or sample.x.shape[1] >= LONGEST * draws:
                return sample, table
            advance.extend(max(blocks // 2, 1))
            sample = joined(sample, sampler.draw(max(blocks // 2, 1)))
