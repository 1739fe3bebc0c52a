"""SS3's models beside its answers: python benchmarks/ss3_stocks.py [fit] [jitter] [loop] [divided|rarer] [NAME ...]

With no name, it takes the ten of one season and area; or with `divided`, the nine fits that have seasons, areas,
growth patterns, platoons, tags or a later settlement; or with `rarer`, seven with options such as regimes and bycatch.

`fit` times the whole command from the files' own starts, with nothing cached. `jitter` refits from starts with
noise, and `loop` runs hake and petrale sole in a closed loop.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, SS3_STUDY, command

import assess
from assess.backend.runtime import on_all_cores
from assess.inference.optimise.search import jittered
from assess.inference.optimise.solve import compiled_solve, start_at

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from ss3_files import DIVIDED, FROM_PAR, RARER, TEN, copy_of, their_components  # noqa: E402

JITTERS, REPLICATES = 6, {"hake_2018": 100, "petrale_2023": 100}
DIVIDED_FITS = [name for name in DIVIDED if name != "four_seasons_altered"]
FROM_ESTIMATES = ["striped_marlin_north_pacific_2023"]
"""SS3's own run began at the par file. The control file's starts lead to another optimum, which is worse by 15."""


def fit(name: str, starter: Path) -> None:
    run = command("fit", starter, "--no-report", out=starter.parent / "fit")
    ours = pd.read_csv(starter.parent / "fit" / "timeseries.csv")
    theirs = pd.read_csv(SHARED / ("ss3" if (SHARED / "ss3" / name).exists() else "ss3-more") / name / "series.csv")
    print(
        f"{name}: {run['parameters']} parameters, converged {run['converged']}, "
        f"objective {run['objective'] - their_components(name)['TOTAL']:+.3f}, "
        f"SSB {np.abs(ours['ssb'] / theirs['ssb'] - 1).max():.3%}, "
        f"last SE {(ours['ssb_se'] / theirs['ssb_se'] - 1).iloc[-1]:+.2%}, "
        f"{run['seconds']:.0f} s, {run['peak_mb']:.0f} MB"
    )


def jitter(name: str, starter: Path) -> None:
    """Single runs of the optimiser, without the search for the best that `fit` adds."""
    model, rng = assess.load(starter), np.random.default_rng(0)
    starts = [start_at(jittered(model, model.parts.declared.start, rng)) for _ in range(JITTERS)]
    ends = on_all_cores(lambda start: compiled_solve(None, model.parts, start), starts)
    best = their_components(name)["TOTAL"]
    print(f"{name}, above SS3:", *(f"{end.objective - best:.2f}" + " (failed)" * bool(end.status) for end in ends))


def loop(name: str, starter: Path) -> None:
    if name not in REPLICATES:
        return
    if not (starter.parent / "fit").exists():
        assess.fit(starter).save(starter.parent / "fit", report=False)
    (study := starter.parent / "study.toml").write_text(SS3_STUDY)
    run = command("mse", study, "--replicates", REPLICATES[name], "--no-report")
    print(
        f"{name}: {run['assessments']} refits ({run['failed_assessments']} failed) in {run['seconds']:.0f} s, of which "
        f"compiling {run['compile_seconds']:.0f} s; {run['gradients_per_assessment']:.0f} gradients each, "
        f"{run['peak_mb']:.0f} MB"
    )


if __name__ == "__main__":
    jobs = [job for job in (fit, jitter, loop) if job.__name__ in sys.argv] or [fit]
    named = [name for name in TEN + DIVIDED_FITS + RARER if name in sys.argv]
    for stock in named or (DIVIDED_FITS if "divided" in sys.argv else RARER if "rarer" in sys.argv else TEN):
        with tempfile.TemporaryDirectory() as folder:
            for job in jobs:
                job(stock, copy_of(stock, Path(folder) / stock, {FROM_PAR: int(stock in FROM_ESTIMATES)}))
                sys.stdout.flush()
