"""A Bayesian fit of one stock."""

from functools import partial

from assess.backend.programs import fresh_start
from assess.backend.runtime import meanwhile
from assess.commands.fitting import fit_of, require_fittable
from assess.commands.loading import ModelSource, load
from assess.commands.results import Posterior
from assess.formats.model_file.changes import Changes
from assess.inference.mcmc.chain_checks import arviz
from assess.inference.mcmc.chains import TARGET_ACCEPTANCE, run_chains
from assess.inference.mcmc.draw_summaries import prepare_summaries
from assess.inference.mcmc.nuts import prepare_sampler
from assess.limits import check_limit, check_whole
from assess.model.spec.plain_values import takes_arrays
from assess.results.posterior_groups import posterior_data

INHERITED_CHECKS = ("francis", "plausibility", "max_f", "max_log_f_change", "sdnr", "runs test", "step")
"""What the penalized fit finds wrong here is wrong with the posterior too."""
_STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


@takes_arrays(tables=("source",))
def sample(
    source: ModelSource,
    *,
    draws: int = 1000,
    chains: int = 4,
    francis: bool = False,
    changes: Changes | None = None,
    seed: int = 0,
) -> Posterior:
    """Draw from the posterior with NUTS, started and preconditioned from the penalized fit.

    Args:
        source: anything that `fit` takes, or a fit.
        draws: draws for each chain, rounded up to a multiple of 50. Chains that have not converged by
            then go on, to at most four times as many.
        chains: how many chains. They run in parallel.
        francis: reweight the compositions in the penalized fit, and sample with those weights.
        changes: keys of the model to change first, as in `load`.
        seed: seeds the chains and the posterior predictions.
    """
    for name, value, least in (("seed", seed, 0), ("--draws", draws, 1), ("--chains", chains, 2)):
        check_whole(name, value, least)
    check_limit("stored posterior values", draws * chains * 1000, "--draws times --chains")
    fresh_start()
    model = load(source, changes)
    require_fittable(model, francis, None)  # Python would not exit until the compiling below had ended
    early = partial(prepare_sampler, model.parts, TARGET_ACCEPTANCE), partial(prepare_summaries, model.parts)
    with meanwhile(*early):
        best = fit_of(source, model, francis, seed)
        model = best.model
        arviz()  # its import takes a second, in which the sampler is still compiling
        sampled, table = run_chains(model, model.parts, best._estimates, draws, chains, seed)
    checks = {check["name"]: check for check in best.summary["checks"]}
    # Residuals measured in a shrunken SD say nothing of the posterior's.
    names = [name for name in INHERITED_CHECKS if name != "sdnr" or "shrunken sd" not in checks]
    inherited = [checks[name] for name in names if name in checks]
    statistics = {name: getattr(sampled, name) for name in _STATISTICS}
    return Posterior(*posterior_data(model, sampled.x, statistics, table, inherited, seed), model)._with_status()
