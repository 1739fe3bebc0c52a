"""GMACS's models beside its answers: python benchmarks/gmacs_stocks.py [fit] [par] [jitter] [loop] [NAME ...]

`fit` times the whole command from the control file's starts, with nothing cached, and `par` does so from gmacs.par.
`jitter` refits from the control file's starts with noise. `loop` runs St Matthew blue king crab under the sloping rule,
with 100 replicates of 20 yearly refits.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import command

import assess
from assess.backend.runtime import on_all_cores
from assess.inference.optimise.search import jittered
from assess.inference.optimise.solve import compiled_solve, start_at

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from gmacs_files import EVERY, copy_of, theirs  # noqa: E402

JITTERS = 6
STUDY = """
years = 20
replicates = 100
scenarios.base.stock = "fit/fit.nc"
procedures.sloping = { rule = { form = "sloping", f = 1, f_unit = "F35", buffer = 0.75 }, estimator = "refit" }
"""


def their_objective(name: str) -> float:
    return theirs(name, "likelihoods").set_index("component")["value"]["TOTAL"]


def fit(name: str, folder: Path, with_par: bool = False) -> None:
    run, series = (
        command("fit", copy_of(name, folder, with_par), "--no-report", out=folder / "fit"),
        theirs(name, "series"),
    )
    ours = pd.read_csv(folder / "fit" / "timeseries.csv")[: len(series)]
    print(
        f"{name}{' from gmacs.par' * with_par}: {run['parameters']} parameters, converged {run['converged']}, "
        f"objective {run['objective'] - their_objective(name):+.3f}, "
        f"SSB {np.abs(ours['ssb'] / series['ssb'] - 1).max():.4%}, "
        f"last SE {(ours['ssb_se'] / series['ssb_se'] - 1).iloc[-1]:+.2%}, "
        f"{run['seconds']:.0f} s, {run['peak_mb']:.0f} MB"
    )


def par(name: str, folder: Path) -> None:
    fit(name, folder / "par", with_par=True)


def loop(name: str, folder: Path) -> None:
    if name != EVERY[0]:
        return
    if not (folder / "fit").exists():
        fit(name, folder)
    (study := folder / "study.toml").write_text(STUDY)
    run = command("mse", study, "--no-report")
    print(
        f"{name}: {run['assessments']} refits ({run['failed_assessments']} failed) in {run['seconds']:.0f} s, of which "
        f"compiling {run['compile_seconds']:.0f} s; {run['peak_mb']:.0f} MB"
    )


def jitter(name: str, folder: Path) -> None:
    """Single runs of the optimiser, without the search for the best that `fit` adds."""
    model, rng = assess.load(copy_of(name, folder, with_par=False)), np.random.default_rng(0)
    starts = [start_at(jittered(model, model.parts.declared.start, rng)) for _ in range(JITTERS)]
    ends, best = on_all_cores(lambda start: compiled_solve(None, model.parts, start), starts), their_objective(name)
    print(f"{name}, above GMACS:", *(f"{end.objective - best:.2f}" + " (failed)" * bool(end.status) for end in ends))


if __name__ == "__main__":
    jobs = [job for job in (fit, par, loop, jitter) if job.__name__ in sys.argv] or [fit]
    with tempfile.TemporaryDirectory() as scratch:
        for job, name in product(jobs, [name for name in EVERY if name in sys.argv] or EVERY[:-1]):
            job(name, Path(scratch) / name)
            sys.stdout.flush()
