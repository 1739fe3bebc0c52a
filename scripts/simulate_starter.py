"""Simulate the tables of the `starter` and `demo` examples, and a logbook from a fleet whose boats improve.

Run it from the project's root: python scripts/simulate_starter.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

import assess
from assess.diagnostics.self_test import simulated
from assess.inference.describe import describe

YEARS, AGES = np.arange(1996, 2026), np.arange(1, 9)
WEIGHT = np.round(5 * (1 - np.exp(-0.3 * AGES)) ** 3, 3)


def simulate(folder: Path, seed: int, curve: dict[str, object], with_logbook: bool) -> None:
    rng = np.random.default_rng(seed)
    blank = pd.DataFrame({"year": YEARS, "value": 1.0})
    ages = {"data": pd.DataFrame(1.0, pd.Index(YEARS, name="year"), AGES), "sample_size": 100}
    f = np.interp(YEARS, [1996, 2010, 2016, 2025], [0.2, 0.65, 0.3, 0.25]) * rng.lognormal(0, 0.1, len(YEARS))
    truth = assess.load(
        {
            "ages": [1, 8],
            "biology": {
                "natural_mortality": 0.2,
                "weight": WEIGHT.tolist(),
                "maturity": [0, 0.2, 0.7, 0.95, 1, 1, 1, 1],
            },
            "recruitment": {"r0": {"start": 5000}, "deviations": rng.normal(0, 0.5, len(YEARS)).tolist(), **curve},
            "initial": {"form": "equilibrium", "f": 0.2},
            "fleets": {
                "trawl": {
                    "f": f.tolist(),
                    "selectivity": {"midpoint": 3, "spread": 0.6},
                    "catch": blank,
                    "composition": ages,
                }
            },
            "surveys": {
                "autumn": {
                    "time": 0.75,
                    "catchability": 0.01,
                    "selectivity": {"midpoint": 1.8, "spread": 0.5},
                    "index": {"data": blank, "cv": 0.2},
                    "composition": ages,
                }
            },
        }
    )
    x = truth.parts.declared.start
    seen, index = simulated(truth, x, 1, seed)[0].observed, pd.Index(YEARS, name="year")
    pd.DataFrame({"weight": WEIGHT}, pd.Index(AGES, name="age")).to_csv(folder / "weight.csv")
    pd.DataFrame({"catch": seen.totals[:, 0].round(1), "cv": 0.05}, index).to_csv(folder / "catch.csv")
    pd.DataFrame({"index": seen.totals[:, 1].round(1), "cv": 0.2}, index).to_csv(folder / "survey.csv")
    for name, proportions in zip(("catch_ages", "survey_ages"), seen.proportions):
        counts = pd.DataFrame((100 * proportions[:, 0]).round().astype(int), index, [*map(str, AGES[:-1]), "8+"])
        counts.assign(sample_size=100).to_csv(folder / f"{name}.csv")
    if not with_logbook:
        return

    year = np.repeat(np.arange(len(YEARS)), 40)
    boat, month = np.clip(year + rng.integers(-8, 9, len(year)), 0, 29), rng.integers(5, 9, len(year))
    biomass, hours = (describe(truth.parts, x).series.ssb, rng.uniform(2, 8, len(year)).round(1))
    rate = (
        0.01
        * biomass[year]
        * np.exp(np.sort(rng.normal(0, 0.4, 30))[boat] + 0.1 * (month - 6) + rng.normal(0, 0.4, len(year)))
    )
    logbook = {
        "year": YEARS[year],
        "month": month,
        "boat": boat + 1,
        "hours": hours,
        "kg": (rate * hours).round().astype(int),
    }
    pd.DataFrame(logbook).to_csv(folder / "logbook.csv", index=False)


if __name__ == "__main__":
    simulate(Path("data/starter"), 1, {}, with_logbook=True)
    simulate(Path("data/demo"), 2, {"form": "beverton_holt", "steepness": 0.75, "r0": 7000}, with_logbook=False)
