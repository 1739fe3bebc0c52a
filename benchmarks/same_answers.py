"""Does this checkout give the answers of an earlier commit? python benchmarks/same_answers.py COMMIT [NAME ...]

For each example and real stock it compares the objective and its gradient, the fit, two forecasts and a seeded loop.
For each example study it compares a seeded run. Only public names are used, so any two versions can be compared.
The earlier commit's answers are recorded once, in the user's cache folder. The exit status is 1 if any differ.
A century of refits, as in whitefish-mixing, magnifies rounding. If that study differs, see whether its early years do.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import GOM_COD, HERE, SHARED, extract
from platformdirs import user_cache_path

Answers = dict[str, np.ndarray]
STOCKS = {name: name for name in ("starter", "cisco", "cisco-size", "lengths", "state-space")} | {
    "gom_cod": GOM_COD,
    "bsb_north": SHARED / "asap" / "bsb_north" / "asap3.dat",
    "nscod": SHARED / "sam" / "nscod" / "model.cfg",
    "hake": SHARED / "ss3" / "hake_2018",
    "simple_with_discard": SHARED / "ss3" / "simple_with_discard",
    "crab": HERE / "tests" / "models" / "golden_king_crab.toml",
}
STUDIES = {
    "whitefish-mixing": {"scenarios": ["HP-VM"], "procedures": ["A55"]},
    "whitefish-rules": {"scenarios": ["slow-autocorrelated"]},
    "cisco-policies": {"procedures": ["1.1.2", "1.3.2"]},
    "northern-cod": {"scenarios": ["pM20lim-incR"], "procedures": ["steppedTAC"]},
}
ROUNDING, OPTIMISER = 1e-9, 1e-4
"""The differences that are allowed, relative to the largest value: without a fit, and after one."""
WITHOUT_A_FIT = ("objective", "gradient")
SERIES = ["ssb", "f", "catch", "recruitment"]


def study_answers(study: object, **chosen: list[str]) -> Answers:
    import mse

    found = mse.run(study, replicates=4, seed=1, **chosen).dataset
    return {f"loop {name}": found[name].values for name in ("biomass", "recruits", "catch", "f", "quota")}


def stock_answers(source: str | Path) -> Answers:
    import jax

    import assess

    stock, fit = assess.Differentiable(source), assess.fit(source)
    objective, gradient = jax.jit(jax.value_and_grad(stock.objective))(stock.parameters)
    targets = {"catch": {int(fit.timeseries["year"].iloc[-1]) + 1: fit.fleets["landings"].mean()}, "f": "F40"}
    rule = {"form": "forty_ten", "f": 1.0, "f_unit": "F40", "max_change": 0.3}
    procedures = {
        "noisy": {"rule": rule, "estimator": {"form": "noisy", "sd": 0.2}, "implementation": {"sd": 0.1}},
        "refit": {"rule": rule, "estimator": "refit", "interval": 2},
    }
    return {
        "objective": np.asarray(objective),
        "gradient": np.concatenate([np.ravel(gradient[name]) for name in sorted(gradient)]),
        **{f"fit {name}": fit.timeseries[name].values for name in ("ssb", "ssb_se", "recruitment", "f")},
        **{f"fit {name}": np.array(value, dtype=float) for name, value in fit.reference_points.items()},
        **_columns("forecast", assess.forecast(fit, deterministic=True, **targets).timeseries),
        **_columns("forecast by rule", assess.forecast(fit, rule=rule, draws=40, seed=1).timeseries),
        **study_answers({"years": 5, "scenarios": {"base": {"stock": fit}}, "procedures": procedures}),
    }


def _columns(label: str, table: dict[str, np.ndarray]) -> Answers:
    return {f"{label} {name}": np.asarray(table[name], dtype=float) for name in SERIES}


def record(version: str, name: str, path: str) -> None:
    """Save the answers of the package in the folder `version`. This must run in a process of its own."""
    sys.path.insert(0, version)
    np.savez(path, **(stock_answers(STOCKS[name]) if name in STOCKS else study_answers(name, **STUDIES[name])))


def recorded(version: Path, name: str, path: Path) -> Answers:
    if not path.exists():
        subprocess.run([sys.executable, __file__, "--record", version, name, path], check=True)
    with np.load(path) as saved:
        return dict(saved)


def difference(then: np.ndarray, now: np.ndarray | None) -> float:
    """The largest difference, relative to the largest value. It is infinite if they differ in what is missing."""
    if now is None or then.shape != now.shape or np.any(np.isnan(then) != np.isnan(now)):
        return np.inf
    return float(np.nan_to_num(np.abs(now - then)).max() / (np.nan_to_num(np.abs(then)).max() or 1.0))


def agree(name: str, then: Answers, now: Answers) -> bool:
    gaps = {key: difference(values, now.get(key)) for key, values in then.items()}
    beyond = {key: gap for key, gap in gaps.items() if gap > (ROUNDING if key in WITHOUT_A_FIT else OPTIMISER)}
    print(f"{name}: {len(gaps)} quantities differ by {max(gaps.values()):.1e} at most.", flush=True)
    for key, gap in beyond.items():
        print(f"  TOO FAR: {key}, by {gap:.1e}", flush=True)
    return not beyond


def main(commit: str, *names: str) -> None:
    commit = subprocess.check_output(["git", "rev-parse", commit], cwd=HERE, text=True).strip()
    (kept := user_cache_path("yearclass-answers") / commit).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        earlier = extract(commit, Path(scratch) / "earlier")

        def compare(name: str) -> bool:
            then = recorded(earlier, name, kept / f"{name}.npz")
            return agree(name, then, recorded(HERE, name, Path(scratch) / f"{name}.npz"))

        verdicts = list(pool.map(compare, names or [*STOCKS, *STUDIES]))
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--record"]:
        record(*sys.argv[2:])
    else:
        main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
