"""Timing a TMB template on the data sets that a closed loop fitted. Needs R with TMB (Debian: r-cran-tmb)."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import command

from assess.backend.runtime import cores

HERE, ROUNDS = Path(__file__).parent, 3
Timer = Callable[[], float]


def require_tmb() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with TMB. On Debian: apt-get install r-cran-tmb")


def _run(name: str, folder: str, method: str, count: int) -> tuple[float, np.ndarray]:
    script = ["Rscript", str(HERE / f"{name}.R"), folder, method]
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    parts = [
        subprocess.Popen([*script, str(part + 1), str(cores())], stdout=subprocess.PIPE, text=True, env=single)
        for part in range(cores())
    ]
    seconds, objectives = [], np.zeros(count)
    for number, part in enumerate(parts):
        elapsed, *objectives[number :: cores()] = map(float, part.communicate()[0].split())
        seconds.append(elapsed)
    return float(np.mean(seconds)) / count, objectives


def beside_tmb(
    name: str, tables: dict[str, np.ndarray], methods: tuple[str, ...], ours: np.ndarray, loops: dict[str, Timer]
) -> None:
    """Time TMB's `methods` and our `loops` in turn, since a machine's speed drifts. `ours` are the optima to match."""
    with tempfile.TemporaryDirectory() as folder:
        for table, values in tables.items():
            np.savetxt(Path(folder) / f"{table}.csv", values, delimiter=",")
        shutil.copy(HERE / f"{name}.cpp", folder)
        started = time.perf_counter()
        subprocess.run(["Rscript", str(HERE / "compile_tmb.R"), folder, f"{name}.cpp"], check=True, capture_output=True)
        print(f"TMB compiles in {time.perf_counter() - started:.0f} s", flush=True)
        times, gaps = {label: [] for label in (*methods, *loops)}, {}
        for _ in range(ROUNDS):
            for method in reversed(methods):
                seconds, theirs = _run(name, folder, method, len(ours))
                times[method], gaps[method] = [*times[method], seconds], ours - theirs
            for label, loop in loops.items():
                times[label].append(loop())
    for label, own in times.items():
        print(f"{label}: {1e3 * np.median(own):.3g} ms a fit, of", *(f"{1e3 * one:.3g}" for one in own))
    for method, gap in gaps.items():
        ratios = (f"{label} {np.median(np.divide(times[method], times[label])):.1f} times" for label in loops)
        print(
            f"Beside TMB, {method}: {', '.join(ratios)} as fast. Of {len(gap)} optima, {np.sum(np.abs(gap) <= 1e-3)} "
            f"agree within 0.001, {np.sum(gap < -1e-3)} are lower in yearclass, {np.sum(gap > 1e-3)} in TMB."
        )


def loop_timer(label: str, *arguments: object, **options: str) -> Timer:
    """Run a study once, to compile it. The result runs it again, and gives the seconds that a refit takes."""
    run = command("mse", *arguments, "--no-report", **options)
    print(
        f"{label}: {run['assessments']:,} refits ({run['failed_assessments']} failed) of "
        f"{run['gradients_per_assessment']:.1f} gradients in {run['seconds']:.0f} s, of which the loop "
        f"{run['loop_seconds']:.0f} s; peak memory {run['peak_mb']:.0f} MB",
        flush=True,
    )
    return lambda: command("mse", *arguments, "--no-report", **options)["loop_seconds"] / run["assessments"]
