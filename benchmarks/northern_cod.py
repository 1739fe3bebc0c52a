"""`northern-cod` on the real tables, with each period of M: python benchmarks/northern_cod.py [REPLICATES]"""

import sys
import tempfile
import time

import numpy as np
from common import SHARED

import assess
import mse


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = assess.copy_example("northern-cod", folder)
        study.write_text(
            study.read_text().replace('folder = "."', f'folder = "{(SHARED / "northern_cod").as_posix()}"')
        )
        started = time.perf_counter()
        results = mse.run(study, replicates=int(sys.argv[1]) if len(sys.argv) > 1 else 100)
        seconds = time.perf_counter() - started
        unfished = mse.run(study, replicates=200, scenarios=["all"], procedures=["noFish"])
    summary, data = results.summary, results.dataset
    print(f"{seconds:.0f} s; {summary['failed_assessments']} of {summary['assessments']} refits failed")
    risk = data["metrics"].sel(unit="all", metric="risk").mean("replicate").to_pandas()
    print(risk.round(2).to_string())
    print(f"range over scenarios {np.ptp(risk, axis=0).mean():.2f}, over procedures {np.ptp(risk, axis=1).mean():.2f}")
    error = (data["estimated_biomass"] / data["area_biomass"] - 1).drop_sel(procedure="noFish")
    print(f"error of the quota year's SSB: median {error.median().item():+.3f}, mean {error.mean().item():+.3f}")
    print("its median by scenario", error.median(["procedure", "trajectory", "year", "area"]).values.round(2))
    print("risk with no fishing", unfished.risks.query("metric == 'risk'")[["scenario", "risk1"]].to_string(), sep="\n")


if __name__ == "__main__":
    main()
