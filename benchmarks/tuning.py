"""Tuning cisco's two-threshold rule, beside a 1,000-point grid: python benchmarks/tuning.py

Both choose on the same replicates, and both choices are scored on the same fresh ones.
"""

import tempfile
import time

import numpy as np

import assess
import mse
from mse.study.loading import load_study


def main() -> None:
    started = time.perf_counter()
    tuned = mse.tune("cisco-policies")
    print(
        f"tuned in {time.perf_counter() - started:.0f} s with its frontier; "
        f"{tuned.summary['search_simulations']:,} simulations: {tuned.parameters}"
    )
    goal, count = load_study("cisco-policies").spec.tune, tuned.summary["replicates"]
    axes = "\n".join(
        f'grid."rule.{name}" = {np.linspace(*ends, 10).round(4).tolist()}' for name, ends in goal.parameters.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        study = assess.copy_example("cisco-policies", folder)
        study.write_text(study.read_text() + f'\n[procedures.grid]\nrule = "rate_two_thresholds"\n{axes}\n')
        grid = mse.run(study, scenarios=[goal.scenario], procedures=["grid"], replicates=count)
        means = grid.dataset["metrics"].sel(unit="all").mean("replicate")[0].to_pandas()
        best = means["yield"][means["risk"] <= goal.at_most["risk"]].idxmax()
        fresh = mse.run(study, scenarios=[goal.scenario], procedures=[best], replicates=2 * count).dataset["metrics"][
            0, 0, count:, 0
        ]
    print(f"{best}, from {len(means) * count:,} simulations")
    for name in ("yield", "risk"):
        print(
            f"{name} on fresh replicates: tuned {tuned.summary['metrics'][name]:.6g}, "
            f"grid {float(fresh.sel(metric=name).mean()):.6g}"
        )


if __name__ == "__main__":
    main()
