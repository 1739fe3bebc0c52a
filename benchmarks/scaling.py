"""How time and memory grow: python benchmarks/scaling.py [replicates] [molton] [grid] [size]"""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from common import command

import assess
from assess.diagnostics.self_test import simulated

BIG_GRID = """
[procedures.big]
rule = { form = "biomass_based" }
grid."rule.f" = { from = 0.2, to = 2.0, step = 0.2 }
grid."rule.lower" = { from = 0.0, to = 0.45, step = 0.05 }
grid."rule.upper" = { from = 0.55, to = 1.0, step = 0.05 }
"""


def replicates(folder: Path) -> None:
    for count in (100, 1000):
        run = command(
            "mse",
            "whitefish-mixing",
            "--scenario",
            "shared-medium-high",
            "--procedure",
            "A55",
            "--replicates",
            count,
            "--no-report",
        )
        print(
            f"{count} replicates: {run['seconds']:.1f} s, loop {run['loop_seconds']:.1f} s, {run['peak_mb']:.0f} MB",
            flush=True,
        )


def molton(folder: Path) -> None:
    """Every scenario at 1,000 replicates: chapter 1's, named in capitals, at 65%, and chapter 2's at all four rates."""
    study = tomllib.loads(assess.copy_example("whitefish-mixing", folder).read_text())
    for chapter, procedures in ((1, ["A65"]), (2, ["A35", "A45", "A55", "A65"])):
        scenarios = [name for name in study["scenarios"] if name.isupper() == (chapter == 1)]
        chosen = [*(f"--scenario={name}" for name in scenarios), *(f"--procedure={name}" for name in procedures)]
        run = command("mse", "whitefish-mixing", *chosen, "--replicates", 1000, out=folder / str(chapter))
        counts = ("assessments", "failed_assessments", "examined_assessments", "not_minima", "furthest_from_minimum")
        print(
            f"chapter {chapter}, {len(scenarios)} scenarios: {run['seconds']:.0f} s, {run['peak_mb']:.0f} MB",
            {name: run[name] for name in counts},
            [check["detail"] for check in run["checks"] if check["outcome"] != "ok"],
            flush=True,
        )


def grid(folder: Path) -> None:
    study = assess.copy_example("whitefish-rules", folder)
    study.write_text(study.read_text() + BIG_GRID)
    run = command("mse", study, "--scenario", "fast-recent", "--procedure", "big", "--replicates", 1000)
    print(
        (
            f"{len(run['procedures'])} policies x 1,000 replicates x 250 years: {run['seconds']:.0f} s, "
            f"{run['peak_mb']:.0f} MB"
        ),
        flush=True,
    )


def simulated_stock(years: int, ages: int) -> dict:
    """One fleet and one survey, with mortality scaled so that every age holds fish."""
    age, year, m = np.arange(1, ages + 1), np.arange(years), 2.0 / ages
    curve = {"form": "logistic", "midpoint": {"start": 0.3 * ages}, "spread": {"start": 0.06 * ages}}
    content = {
        "years": [0, years - 1],
        "ages": [1, ages],
        "biology": {
            "natural_mortality": m,
            "weight": ((1 - np.exp(-3 * age / ages)) ** 3).tolist(),
            "maturity": (1.0 * (age > ages / 3)).tolist(),
        },
    }

    def with_data(totals: np.ndarray, proportions: list) -> dict:
        tables = [pd.DataFrame(p[:, 0], pd.Index(year, name="year"), age) for p in proportions]
        series = [
            {"data": pd.DataFrame({"year": year, "value": column}), "cv": cv}
            for column, cv in zip(totals.T, (0.05, 0.2))
        ]
        return content | {
            "fleets": {
                "fleet": {"selectivity": curve, "catch": series[0], "composition": tables[0], "f": {"start": m}}
            },
            "surveys": {"survey": {"selectivity": curve, "index": series[1], "composition": tables[1]}},
        }

    model = assess.load(with_data(np.full((years, 2), 1e5), [np.ones((years, 1, ages))] * 2))
    wobble = np.random.default_rng(0).normal(0, 0.3, len(model.free)) * [name.endswith("]") for name in model.names]
    observed = simulated(model, model.parts.declared.start + wobble, 1, 0)[0].observed
    return with_data(observed.totals, list(observed.proportions))


def size(folder: Path) -> None:
    for years, ages in ((30, 10), (300, 10), (30, 100)):
        model = assess.convert(simulated_stock(years, ages), folder / f"{years}-{ages}")
        cold, cached = (command("fit", model, "--no-report", cache=str(folder / "cache")) for _ in range(2))
        print(
            f"{years} years, {ages} ages, {cold['parameters']} parameters, converged {cold['converged']}: "
            f"{cold['seconds']:.1f} s cold, {cached['seconds']:.1f} s cached, {cold['peak_mb']:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    for benchmark in (replicates, molton, grid, size):
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
