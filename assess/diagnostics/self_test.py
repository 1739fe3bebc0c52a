"""A simulation self-test: can the model recover its own estimates from data that it made?"""

import jax
import numpy as np

from assess.arrays import Floats
from assess.inference.batch import fit_many
from assess.inference.describe import describe
from assess.inference.solve import start_at
from assess.inference.uncertainty import log_interval
from assess.model.model import Model
from assess.model.observations.sampling import most_fish
from assess.model.parts import Parts
from assess.model.simulation import with_simulated_data
from assess.programs import compiled

_simulated = compiled(1)(with_simulated_data)


def simulated(model: Model, x: Floats, count: int, seed: int) -> list[Parts]:
    """Data sets simulated at `x`. Process errors stay at their values in `x`; only observation errors are new."""
    most, key = most_fish(model.parts.observed), jax.random.key(seed)
    return [_simulated(most, model.parts, x, jax.random.fold_in(key, n)) for n in range(count)]


def self_test(model: Model, x: Floats, count: int, seed: int) -> dict[str, Floats]:
    """For each simulated data set and year: relative errors, and whether SSB's 95% interval holds the truth.

    The refits begin at the declared starts, and never at the truth.
    """
    start = start_at(model.parts.declared.start)
    batch = fit_many([(parts, start) for parts in simulated(model, x, count, seed)], "Self-test")
    truth, years = describe(model.parts, x).series, model.axes.years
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
