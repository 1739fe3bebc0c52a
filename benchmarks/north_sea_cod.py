"""ICES's study of North Sea cod (WKNSMSE): python benchmarks/north_sea_cod.py [REPLICATES] [RULE ...]

The state-space model is refitted every year, and the published figures are in brackets.
The rules are A*, A, B, AD and BE, and F0 for no fishing.

In the published runs the limit on change acts only in the first year, when these rules lift it, and E never suspends
banking. "AD as written" and "BE as written" have both.
"""

import sys
import time

import numpy as np
import pandas as pd
from common import SHARED

import assess
import mse

BLIM, BPA, FPA, CATCH_2018 = 107_000, 150_000, 0.39, 53_058
PERIODS = {"short": (2019, 2023), "long": (2029, 2038)}
RULES = {
    "A*": ("A", 0.31, 150_000, ""),
    "A": ("A", 0.38, 170_000, ""),
    "B": ("B", 0.38, 160_000, ""),
    "AD": ("A", 0.40, 190_000, "D"),
    "BE": ("B", 0.36, 130_000, "E"),
    "AD as written": ("A", 0.40, 190_000, "D as written"),
    "BE as written": ("B", 0.36, 130_000, "E as written"),
    "F0": ("F0", 0.0, 0, ""),
}


def procedure(letter: str, f: float, trigger: float, stability: str) -> dict:
    """F falls in proportion to SSB below the trigger. Rule B holds it at a quarter below Blim."""
    if letter == "F0":
        return {"rule": "none", "optional": True}
    below = f * BLIM / trigger if letter == "A" else f / 4
    levels, fs = [0, BLIM - 1e-6, BLIM, trigger], [0 if letter == "A" else below, below, f * BLIM / trigger, f]
    keys = {
        "rule": {"form": "ramp", "thresholds": "absolute", "levels": levels, "f": fs},
        "estimator": {"form": "refit", "interim_surveys": ["IBTS_Q1_gam"], "recent_years": 21},
        "initial_quota": CATCH_2018,
    }
    if stability:
        keys["banking"] = {"suspend_below": trigger} if stability.startswith("D") else {}
    if stability.endswith("written"):
        keys["rule"] |= {"max_decrease": 0.2, "max_increase": 0.25, "limits_above": trigger}
    if stability == "E as written":
        keys["banking"] = {"suspend_below": BPA, "and_f_above": FPA}
    return keys


def study(replicates: int) -> dict:
    """ICES's operating model rebuilds 2018 from the survivors of 2017, and its assessor keeps F at status quo."""
    means = {"reference_points.biology_years": [2013, 2017], "reference_points.selectivity_years": 3}
    means["fleets.fishery.landed"] = None  # the study's quotas and catches are all of total catch
    scenario = {
        "stock": assess.fit(SHARED / "ices" / "cod_2018" / "model.cfg", changes=means),
        "interim_year": {"catch": CATCH_2018, "numbers": "survivors"},
        "max_f": 2.5,
        "recruitment": {"form": "hockey_stick", "refit": True, "errors": "resampled", "mean_years": [1998, 2018]},
        "bootstrap": {"of": ["selectivity", "biology"], "block": 1, "history": "estimates", "years": [2013, 2017]},
        "unfished": {"basis": "baseline", "years": 20, "skip": 1},
    }
    return {
        "years": 20,
        "replicates": replicates,
        "trajectories": replicates,
        "scenarios": {"base": scenario},
        "procedures": {name: procedure(*rule) for name, rule in RULES.items()},
    }


def statistics(results: mse.Results, period: str) -> dict[str, float]:
    """ICES pools all years and replicates."""
    data = results.dataset.isel(scenario=0, procedure=0, area=0)
    change = abs(data["catch"] / data["catch"].shift(year=1, fill_value=CATCH_2018) - 1)
    part = data.assign(change=change).sel(year=slice(*PERIODS[period]))
    return {
        "catch_median": float(part["catch"].median()),
        "ssb_median": float(part["biomass"].median()),
        "fbar_median": float(part["f"].median()),
        "risk3": float((part["biomass"] < BLIM).mean("trajectory").max()),
        "iav": float(part["change"].median()),
    }


def main(replicates: str = "1000", *chosen: str) -> None:
    published = pd.read_csv(SHARED / "ices" / "cod_mse" / "published_statistics.csv")
    published, keys = published.set_index(["HCR", "Ftrgt", "Btrigger", "BB"]), study(int(replicates))
    for name in chosen or list(RULES)[:5]:
        started, results = time.perf_counter(), mse.run(keys, procedures=[name])
        letter, f, trigger, stability = RULES[name]
        theirs, summary = published.loc[letter, f, trigger, bool(stability)], results.summary
        seconds = time.perf_counter() - started
        print(f"{name}: {seconds:.0f} s, {summary['failed_assessments']} of {summary['assessments']:,} refits failed")
        for period in PERIODS:
            pairs = {
                key: (ours, float(np.squeeze(theirs[f"{key}_{period}"])))
                for key, ours in statistics(results, period).items()
            }
            print(
                f"  {period}:",
                "; ".join(f"{key} {ours:.6g} ({other:.6g})" for key, (ours, other) in pairs.items()),
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
