"""Timing a TMB template on the data sets that a closed loop fitted. Needs R with TMB (Debian: r-cran-tmb)."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from assess.runtime import cores

HERE = Path(__file__).parent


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


def time_tmb(name: str, tables: dict[str, np.ndarray], methods: tuple[str, ...], ours: np.ndarray) -> dict[str, float]:
    """The seconds that a fit takes by each method, with a process for each core. `ours` are the optima to match."""
    with tempfile.TemporaryDirectory() as folder:
        for table, values in tables.items():
            np.savetxt(Path(folder) / f"{table}.csv", values, delimiter=",")
        shutil.copy(HERE / f"{name}.cpp", folder)
        started, times = time.perf_counter(), {}
        subprocess.run(["Rscript", str(HERE / "compile_tmb.R"), folder, f"{name}.cpp"], check=True, capture_output=True)
        print(f"TMB compiles in {time.perf_counter() - started:.0f} s")
        for method in methods:
            times[method], theirs = _run(name, folder, method, len(ours))
            gap = ours - theirs
            print(
                f"TMB, {method}: {1e3 * times[method]:.2f} ms a fit on {cores()} cores. Of {len(gap)} optima, "
                f"{np.sum(np.abs(gap) <= 1e-3)} agree within 0.001, {np.sum(gap < -1e-3)} are lower in yearclass, "
                f"{np.sum(gap > 1e-3)} in TMB.",
                flush=True,
            )
    return times
