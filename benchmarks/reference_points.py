"""North Sea saithe's stochastic reference points, with nothing cached: python benchmarks/reference_points.py

There are three runs of 1,000 replicates, 40 values of F and 200 years. The published figures are in brackets.
"""

import os
import tempfile
import time

import pandas as pd
from common import SHARED

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["YEARCLASS_CACHE"]:
        started, folder = time.perf_counter(), SHARED / "ices" / "saithe_2014_eqsim"
        import assess

        years = {"biology_years": (2004, 2013), "selectivity_years": (2004, 2013)}
        keys = {"blim": 106_000, "curves": ["ricker", "hockey_stick"], "f_error": (0.24, 0.42), "fbar": (3, 6)}
        ours = assess.reference_points(folder, **keys, **years).points
        print(f"{time.perf_counter() - started:.0f} s")
    theirs = pd.read_csv(folder / "answers.csv", index_col=0)["f"]
    for name, published in {"Fmsy": "medianMSY", "Fp05": "F05", "F50": "F50"}.items():
        print(f"{name} {ours[name]:.3f} ({theirs[published]:.3f})")
