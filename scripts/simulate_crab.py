"""Write the simulated tables of the example `crab`, from the tests' NumPy crab."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from oracles.random_crabs import crab_options, random_crab  # noqa: E402

OPTIONS = {"stages": "terminal", "sexes": 2, "growth": "line", "distribution": "gamma", "moult": None}
OPTIONS |= {"growth_season": 3, "recruit_season": 3, "start": "equilibrium", "joint": True}

options, folder = crab_options(0), ROOT / "data" / "crab"
vars(options).update(OPTIONS)
crab = random_crab(0, options, range(2001, 2026), range(40, 141, 10))
crab.m_shares, crab.truth["pots.female_ratio"] = np.array([0.6, 0.05, 0.35]), 0.2
keys = crab.model(cvs=(0.05, 0.15), size=400, rng=np.random.default_rng(32))
pots, trawl = keys["fleets"]["pots"], keys["surveys"]["trawl"]
tables = {
    "pots": pots["catch"],
    "pots_sizes": pots["composition"],
    "bycatch": keys["fleets"]["bycatch"]["catch"],
    "trawl": trawl["index"],
    "trawl_sizes": trawl["composition"][0]["data"],
    "biology": pd.DataFrame({"size": crab.edges[:-1], "weight": crab.weight, "released": 1 - crab.kept}),
    "truth": pd.DataFrame({"year": crab.years, "ssb": [year.ssb for year in crab.history(crab.truth)]}),
}
for name, table in tables.items():
    table.to_csv(folder / f"{name}.csv", index=False, float_format="%.5g")
