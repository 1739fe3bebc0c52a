"""A simulation self-test: can the model recover its own estimates from data that it made?"""

import jax
import numpy as np
import pandas as pd

from assess.inference.batch import fit_many
from assess.inference.describe import describe
from assess.inference.solve import start_at
from assess.model.model import Model
from assess.model.observation import most_fish
from assess.model.simulation import simulate_inputs
from assess.model.structure import Inputs
from assess.results.fit import log_interval


def simulated(model: Model, x: np.ndarray, count: int, seed: int) -> list[Inputs]:
    """Data sets simulated at `x`. Process errors stay at their values in `x`; only observation errors are new."""
    most, key = most_fish(model.inputs.observed), jax.random.key(seed)
    return [simulate_inputs(model.structure, most, model.inputs, x, jax.random.fold_in(key, n)) for n in range(count)]


def self_test(model: Model, x: np.ndarray, count: int, seed: int) -> pd.DataFrame:
    """For each simulated data set and year: relative errors, and whether SSB's 95% interval holds the truth.

    The refits begin at the declared starts, and never at the truth.
    """
    start = start_at(model.inputs.declared.start)
    batch = fit_many(model.structure, [(inputs, start) for inputs in simulated(model, x, count, seed)], "Self-test")
    truth, years = describe(model.structure, model.inputs, x)["series"], model.axes.years
    lower, upper = log_interval(batch.series["ssb"], batch.errors["ssb"])
    with np.errstate(all="ignore"):
        errors = {
            f"{name}_error": (batch.series[name] / truth[name] - 1).ravel() for name in ("ssb", "recruitment", "f")
        }
    return pd.DataFrame(
        {
            "replicate": np.repeat(np.arange(count) + 1, len(years)),
            "year": np.tile(years, count),
            **errors,
            "ssb_covered": ((lower <= truth["ssb"]) & (truth["ssb"] <= upper)).ravel(),
            "converged": np.repeat(batch.converged, len(years)),
        }
    )


def self_test_summary(table: pd.DataFrame) -> dict[str, float]:
    """The share that converged, and among those the bias of the last year's SSB and its interval's coverage."""
    last = table[table["year"] == table["year"].max()]
    good = last[last["converged"]]
    return {
        "replicates": len(last),
        "converged": last["converged"].mean(),
        "median_ssb_error": good["ssb_error"].median(),
        "mean_ssb_error": good["ssb_error"].mean(),
        "ssb_coverage": good["ssb_covered"].mean(),
    }
