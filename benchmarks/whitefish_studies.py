"""The two whitefish studies against their papers: python benchmarks/whitefish_studies.py [mixing] [spatial] [rules]"""

import sys

import numpy as np
import pandas as pd

import mse

ERRORS = [f"{name}_{kind}" for name in ("abundance", "older", "harvest") for kind in ("error", "abs_error")]
SHOWN = ["yield", "risk", "depletion", *ERRORS]


def mixing() -> None:
    for scenario, procedures in {"unmixed-low": ["A45", "A65"], "unmixed-high": ["A35", "A65"]}.items():
        results = mse.run("whitefish-mixing", replicates=250, scenarios=[scenario], procedures=procedures)
        areas = results.dataset["metrics"].sel(metric=SHOWN).drop_sel(unit="all").median(["replicate", "unit"])
        print(scenario, results.summary["failed_assessments"], "of", results.summary["assessments"], "failed")
        print(areas[0].to_pandas().round(3).to_string(), flush=True)
    results = mse.run(
        "whitefish-mixing", replicates=100, scenarios=["HP-LM", "LP-LM", "VP-HM", "HP-VM"], procedures=["A65"]
    )
    medians = results.dataset["metrics"].isel(procedure=0).median("replicate")
    print(medians.sel(metric="yield").to_pandas().round(-3).to_string())
    print(medians.sel(metric=ERRORS).drop_sel(unit="all").median("unit").to_pandas().round(3).to_string())
    results = mse.run(
        "whitefish-mixing", replicates=100, scenarios=["shared-low", "shared-high", "correlated-negative"]
    )
    print(
        results.dataset["metrics"].sel(metric="yield", unit="all").median("replicate").to_pandas().round(-3).to_string()
    )


def spatial() -> None:
    """One assessment of all four areas, with tags, beside the four separate ones, where mixing is uneven."""
    for procedure in ("A65", "spatial"):
        results = mse.run("whitefish-mixing", replicates=50, scenarios=["HP-VM"], procedures=[procedure])
        summary, metrics = results.summary, results.dataset["metrics"].squeeze(["scenario", "procedure"])
        print(procedure, summary["failed_assessments"], "of", summary["assessments"], "areas' assessments failed;")
        print(f"{summary['not_minima']} of {summary['examined_assessments']} examined are not minima;")
        print(f"{summary['loop_seconds']:.0f} s, after {summary['compile_seconds']:.0f} s of compiling")
        shown = metrics.sel(metric=["biomass_error", *ERRORS[:4], "yield", "risk"])
        print(shown.mean("replicate").to_pandas().round(3).to_string())
        print("Standard errors:", (shown.std("replicate") / np.sqrt(50)).max("unit").values.round(3), flush=True)


def rules() -> None:
    """Each family's best median under a limit on another metric."""
    results = mse.run("whitefish-rules", replicates=1000, scenarios=["fast-recent", "slow-autocorrelated"])
    for scenario in results.summary["scenarios"]:
        table = results.medians(scenario).assign(family=results.dataset["family"].values)
        best = {
            f"{sign} {metric} if {limit}": getattr(table.query(limit).groupby("family")[metric], sign)()
            for sign, metric, limit in (
                ("max", "yield", "depletion >= 0.5"),
                ("max", "yield", "risk <= 0.1"),
                ("max", "yield", "aav <= 0.4"),
                ("min", "aav", "risk <= 0.1 and `yield` > 0.8 * `yield`.median()"),
            )
        }
        print(scenario, pd.DataFrame(best).apply(np.round, decimals=3).to_string(), sep="\n")


if __name__ == "__main__":
    for study in (mixing, spatial, rules):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
