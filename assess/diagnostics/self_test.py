"""A simulation self-test: can the model recover its own estimates from data that it made?"""

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.inference.checks.plausibility import HIGHEST_F
from assess.inference.describe import describe
from assess.inference.optimise.batch import fit_many, stacked
from assess.inference.optimise.solve import start_at
from assess.inference.uncertainty.standard_errors import log_interval
from assess.model.model import Model
from assess.model.observations.sampling import most_fish
from assess.model.parts import Parts
from assess.model.simulation import with_new_process_errors, with_simulated_data
from assess.progress import progress

_with_simulated_data = compiled(1)(with_simulated_data)
_with_new_errors = compiled(0)(with_new_process_errors)
MOST_DRAWS = 50


def _simulated(most: tuple[int, ...], parts: Parts, x: Floats, key: Array) -> Parts:
    """Return the model with data simulated at `x`. It shares all else with `parts`, so that many take little memory."""
    new = _with_simulated_data(most, parts, x, key)
    return replace(parts, observed=new.observed, records=new.records)


def _truth(model: Model, x: Floats, key: Array) -> Floats:
    """Return the true parameters of one replicate: `x`, with new process errors if it has random effects.

    A history whose F wanders past belief is drawn again.
    """
    if not model.has_random_effects:
        return x
    highest = max(HIGHEST_F, float(describe(model.parts, x).stock.f.max()))
    for attempt in range(MOST_DRAWS):
        drawn = _with_new_errors(model.parts, x, jax.random.fold_in(key, 3 + attempt))
        if describe(model.parts, drawn).stock.f.max() <= highest:
            break
    return drawn


def simulated(model: Model, x: Floats, count: int, seed: int) -> list[Parts]:
    """Simulate `count` data sets at `x`.

    Process errors stay at their values in `x`; only observation errors are new.
    """
    most, key = most_fish(model.parts.observed), jax.random.key(seed)
    return [_simulated(most, model.parts, x, jax.random.fold_in(key, n)) for n in range(count)]


def self_test(model: Model, x: Floats, count: int, seed: int) -> dict[str, Floats]:
    """Refit the model to `count` simulated data sets, and return the columns of a table by replicate and year.

    They hold the relative errors of SSB, recruitment and F, and whether SSB's 95% interval holds the truth. Each data
    set has new observation errors, and new random effects. The refits begin at the declared starts.
    """
    start, most = start_at(model.parts.declared.start), most_fish(model.parts.observed)
    keys = [jax.random.fold_in(jax.random.key(seed), n) for n in range(count)]
    jobs, true_series = [], []
    with progress("Self-test: simulating", count) as advance:
        for key in keys:
            point = _truth(model, x, key)
            jobs.append((_simulated(most, model.parts, point, key), start))
            true_series.append(describe(model.parts, point).series)
            advance(1)
    batch, truth, years = fit_many(jobs, "Self-test"), stacked(true_series), model.axes.years
    lower, upper = log_interval(batch.series.ssb, batch.errors.ssb)
    with np.errstate(all="ignore"):
        errors = {
            f"{name}_error": (getattr(batch.series, name) / getattr(truth, name) - 1).ravel()
            for name in ("ssb", "recruitment", "f")
        }
    return {
        "replicate": np.repeat(np.arange(count) + 1, len(years)),
        "year": np.tile(years, count),
        **errors,
        "ssb_covered": ((lower <= truth.ssb) & (truth.ssb <= upper)).ravel(),
        "converged": np.repeat(batch.converged, len(years)),
    }
