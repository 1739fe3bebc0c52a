"""SS3's models beside its answers: python benchmarks/ss3_stocks.py [fit] [use] [jitter] [loop] [short] [NAME ...]

With no name, it takes all 33 that SS3 fitted.

`fit` times the whole command from the files' own starts, with nothing cached. `use` forecasts from that fit, and
simulates its data. `jitter` refits from starts with noise. `loop` runs hake and petrale sole in a closed loop of 20
years, and `short` runs any stock in one of 4 years, with 4 replicates.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from common import SHARED, SS3_STUDY, command

import assess
from assess.backend.runtime import on_all_cores
from assess.inference.optimise.search import jittered
from assess.inference.optimise.solve import compiled_solve, start_at

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from ss3_files import EVERY, FROM_PAR, copy_of, their_components  # noqa: E402

JITTERS, REPLICATES = 6, {"hake_2018": 100, "petrale_2023": 100}
FITS = [name for name in EVERY if name != "four_seasons_altered"]
FROM_ESTIMATES = ["striped_marlin_north_pacific_2023"]
"""SS3's own run began at the par file. The control file's starts lead to another optimum, which is worse by 15."""


def fit(name: str, starter: Path) -> None:
    run = command("fit", starter, "--no-report", out=starter.parent / "fit")
    ours = pd.read_csv(starter.parent / "fit" / "timeseries.csv")
    theirs = pd.read_csv(SHARED / ("ss3" if (SHARED / "ss3" / name).exists() else "ss3-more") / name / "series.csv")
    optima = next(check["detail"] for check in run["checks"] if check["name"] == "other optima")
    print(
        f"{name}: {run['parameters']} parameters, converged {run['converged']}, "
        f"objective {run['objective'] - their_components(name)['TOTAL']:+.3f}, "
        f"SSB {np.abs(ours['ssb'] / theirs['ssb'] - 1).max():.3%}, "
        f"last SE {(ours['ssb_se'] / theirs['ssb_se'] - 1).iloc[-1]:+.2%}, "
        f"{run['seconds']:.0f} s, {run['peak_mb']:.0f} MB. {optima}"
    )


def jitter(name: str, starter: Path) -> None:
    """Single runs of the optimiser, without the search for the best that `fit` adds."""
    model, rng = assess.load(starter), np.random.default_rng(0)
    starts = [start_at(jittered(model, model.parts.declared.start, rng)) for _ in range(JITTERS)]
    ends = on_all_cores(lambda start: compiled_solve(None, model.parts, start), starts)
    best = their_components(name)["TOTAL"]
    print(f"{name}, above SS3:", *(f"{end.objective - best:.2f}" + " (failed)" * bool(end.status) for end in ends))


def _saved_fit(starter: Path) -> Path:
    if not (starter.parent / "fit").exists():
        assess.fit(starter).save(starter.parent / "fit", report=False)
    return starter.parent / "fit" / "fit.nc"


def use(name: str, starter: Path) -> None:
    fit = assess.open_result(_saved_fit(starter))
    future = assess.forecast(fit, f="F40", years=3, draws=20).timeseries
    stock = assess.Differentiable(fit)
    drawn = jax.jit(stock.simulate)(stock.parameters, jax.random.key(0))
    alike = all(np.array_equal(np.isfinite(drawn[series]), np.isfinite(real)) for series, real in stock.data.items())
    print(
        f"{name}: SSB after 3 years at F40 is {future['ssb'].iloc[-1]:.4g}; "
        f"{len(drawn)} series were simulated, {'with' if alike else 'WITHOUT'} the gaps of the real ones"
    )


def _run_loop(name: str, starter: Path, *options: object) -> None:
    _saved_fit(starter)
    (study := starter.parent / "study.toml").write_text(SS3_STUDY)
    run = command("mse", study, *options, "--no-report")
    print(
        f"{name}: {run['assessments']} refits ({run['failed_assessments']} failed) in {run['seconds']:.0f} s, of which "
        f"compiling {run['compile_seconds']:.0f} s; {run['gradients_per_assessment']:.0f} gradients each, "
        f"{run['peak_mb']:.0f} MB"
    )


def loop(name: str, starter: Path) -> None:
    if name in REPLICATES:
        _run_loop(name, starter, "--replicates", REPLICATES[name])


def short(name: str, starter: Path) -> None:
    _run_loop(name, starter, "--replicates", 4, "--set", "years=4")


if __name__ == "__main__":
    jobs = [job for job in (fit, use, jitter, loop, short) if job.__name__ in sys.argv] or [fit]
    names = [name for name in FITS if name in sys.argv] or FITS
    with tempfile.TemporaryDirectory() as folder:
        starters = [copy_of(name, Path(folder) / name, {FROM_PAR: int(name in FROM_ESTIMATES)}) for name in names]
        # All fits come first, because a command's peak memory is at least that of the process which started it.
        for job, stock in product(jobs, zip(names, starters)):
            job(*stock)
            sys.stdout.flush()
