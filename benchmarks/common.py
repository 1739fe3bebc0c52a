"""Timing a whole `yearclass` command in a process of its own, from this checkout or an earlier commit."""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parents[1]
SHARED = HERE.parent / "shared" / "data"
GOM_COD = SHARED / "asap" / "gom_cod" / "asap3.dat"
NSCOD = SHARED / "sam" / "nscod" / "model.cfg"
NSCOD_STUDY = """
years = 20
scenarios.base.stock = "fit/fit.nc"
procedures.ices.estimator = "refit"
[procedures.ices.rule]
form = "ices"
f = 0.31
trigger = 150_000
max_decrease = 0.2
max_increase = 0.25
thresholds = "absolute"
"""
SS3_STUDY = """
years = 20
scenarios.base.stock = "fit/fit.nc"
procedures.target = { rule = { form = "constant_f", f = 1, f_unit = "F40" }, estimator = "refit", interval = 2 }
"""


def extract(commit: str, folder: Path) -> Path:
    """Put the project as it was at a commit into `folder`."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=HERE)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder


def command(
    *arguments: object, cache: str | None = None, out: Path | None = None, source: Path | None = None, flags: str = ""
) -> dict[str, Any]:
    """The command's summary, with its `seconds` and `peak_mb`. With no `cache` folder it compiles everything.

    `source` is a folder with another version of the package, and `flags` replace XLA_FLAGS.
    """
    with tempfile.TemporaryDirectory() as scratch:
        out, started = out or Path(scratch), time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "yearclass", *map(str, arguments), "--out", out],
            stdout=subprocess.DEVNULL,
            cwd=source,
            env=os.environ | {"YEARCLASS_CACHE": cache or "off"} | ({"XLA_FLAGS": flags} if flags else {}),
        )
        peak = float("nan")
        if hasattr(os, "wait4"):
            peak = os.wait4(process.pid, 0)[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        process.wait()
        seconds = time.perf_counter() - started
        return json.loads((out / "summary.json").read_text()) | {"seconds": seconds, "peak_mb": peak}
