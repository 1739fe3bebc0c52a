"""A Bayesian fit of one stock."""

from typing import Any

import pandas as pd

from assess.errors import InputError
from assess.inference.chain_checks import MAX_DIVERGENT, chain_checks, mixing
from assess.inference.fitting import fit
from assess.inference.nuts import BLOCK, WARMUP_BLOCKS, Draws, Sampler, joined
from assess.inference.posterior_groups import posterior_of
from assess.limits import check_limit
from assess.model.model import Model
from assess.programs import fresh_start
from assess.progress import progress
from assess.results.fit import Fit
from assess.results.posterior import Posterior

TARGET_ACCEPTANCE = 0.85
INHERITED_CHECKS = ("francis", "plausibility", "max_f", "max_log_f_change", "sdnr", "runs test", "step")
"""What the penalized fit finds wrong here is wrong with the posterior too."""
LONGEST = 4
"""Chains that have not converged go on to this many times the draws asked for."""


def run_chains(model: Model, inputs: Any, x: Any, draws: int, chains: int, seed: int) -> tuple[Draws, pd.DataFrame]:
    """Sample from `x`, with shorter steps while too many diverge, and more draws until the checks pass."""
    blocks = -(-draws // BLOCK)
    with progress(f"Sampling {model.spec.name}", WARMUP_BLOCKS + blocks) as advance:
        sampler = Sampler(model.structure, inputs, x, chains, seed, TARGET_ACCEPTANCE, advance)
        found = sampler.draw(min(blocks, 4))
        for _ in range(3):
            if found.diverging.mean() < MAX_DIVERGENT / 2:
                break
            sampler.set_step_size(0.6 * sampler.chains[0]["step_size"])
            advance(-min(blocks, 4))
            found = sampler.draw(min(blocks, 4))
        if blocks > 4:
            found = joined(found, sampler.draw(blocks - 4))
        while True:
            table = mixing(found.x, model.names)
            unmixed = any(
                c.outcome == "failed" and c.parameters for c in chain_checks(table, found.diverging, found.energy)
            )
            if not unmixed or found.x.shape[1] >= LONGEST * draws:
                return found, table
            advance(-max(blocks // 2, 1))
            found = joined(found, sampler.draw(max(blocks // 2, 1)))


def sample(source: Any, *, draws: int = 1000, chains: int = 4, francis: bool = False, seed: int = 0) -> Posterior:
    """Draw from the posterior with NUTS, started and preconditioned from the penalized fit.

    Args:
        source: anything that `fit` takes, or a fit.
        draws: draws for each chain, rounded up to a multiple of 50. Chains that have not converged by
            then go on, to at most four times as many.
        chains: how many chains. They run in parallel.
        francis: reweight the compositions in the penalized fit, and sample with those weights.
        seed: seeds the chains and the posterior predictions.
    """
    if draws < 1 or chains < 2:
        raise InputError("sampling needs at least 1 draw and 2 chains. Raise --draws or --chains.")
    check_limit("stored posterior values", draws * chains * 1000, "--draws times --chains")
    fresh_start()
    best = source if isinstance(source, Fit) and not francis else fit(source, francis=francis, seed=seed)
    model = best.model
    found, table = run_chains(model, model.inputs, best.dataset["x"].values, draws, chains, seed)
    checks = {check["name"]: check for check in best.summary["checks"]}
    # Residuals measured in a shrunken SD say nothing of the posterior's.
    names = [name for name in INHERITED_CHECKS if name != "sdnr" or "shrunken sd" not in checks]
    inherited = [checks[name] for name in names if name in checks]
    return posterior_of(model, found, table, inherited, seed)
