"""The replicates of an operating model, before any procedure acts on them."""

import numpy as np
import pandas as pd

from mse.execution.programs import worlds_of
from mse.study.loading import load_study
from mse.study.plan import plan

NO_FISHING = {"none": {"rule": "none"}}


def worlds(study, scenario, count):
    loaded = load_study(study)
    quick = next(name for name, p in loaded.procedures.items() if p.estimator.form != "refit")
    ready = plan(loaded, [scenario], [quick]).scenarios[scenario]
    return worlds_of(ready.truth, 0, 0, count), ready


def lag_one(series):
    return np.corrcoef(series[:, 1:].ravel(), series[:, :-1].ravel())[0, 1]


def curve_table(slopes, years, rng):
    spawners = rng.uniform(100, 2000, (len(slopes), years))
    recruits = (
        np.exp(slopes)[:, None]
        / (2 * (1 - np.exp(-0.3)))
        * spawners
        * np.exp(-0.001 * spawners + rng.normal(0, 0.4, spawners.shape))
    )
    return pd.DataFrame(
        {
            "stock": np.repeat(100 + np.arange(len(slopes)), years),
            "spawners": spawners.ravel(),
            "recruits": recruits.ravel(),
            "spr0": 2,
            "m": 0.3,
        }
    )
