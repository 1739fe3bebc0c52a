"""This checkout beside an earlier commit: python benchmarks/beside_release.py COMMIT [NAME ...]

The names are whitefish, nscod, study, fit, diagnose, sample, first_fits, hake_refits, petrale_refits and hake_sample.
The two take turns, in one environment, so that both meet the same machine.
"""

import compileall
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import GOM_COD, HERE, NSCOD, NSCOD_STUDY, SS3_STUDY, command, extract

sys.path.append(str(HERE / "tests"))
from ss3_files import FROM_PAR, copy_of  # noqa: E402

Versions = dict[str, Path]


def show(label: str, times: list[float], unit: str = "s") -> None:
    print(
        f"{label}: {times[0]:.4g} {unit} then, {times[1]:.4g} {unit} now: {times[0] / times[1]:.2f} times", flush=True
    )


def compare_studies(runs: list[dict], folders: list[Path]) -> None:
    then, now = (xr.load_dataset(one / "results.nc")["metrics"].sel(metric="yield", unit="all") for one in folders)
    gap = np.abs(now / then - 1).values[then.values > 0]
    print(
        f"  failed: {runs[0]['failed_assessments']} then and {runs[1]['failed_assessments']} now, of "
        f"{runs[1]['assessments']:,}. {runs[1]['not_minima']} of {runs[1]['examined_assessments']} examined are not "
        f"minima. A replicate's yield differs by {np.median(gap):.1e} in the median, and {gap.max():.1e} at most."
    )


def refits(label: str, versions: Versions, folder: Path, *chosen: object, repeats: int = 3) -> None:
    """The time of a refit in the loop, as the median of some rounds. `{}` in an argument is each version's folder."""
    rounds = []
    for _ in range(repeats):
        runs = []
        for name, source in versions.items():
            arguments = (str(argument).format(folder / name) for argument in chosen)
            options = {"cache": str(folder / name / "cache"), "out": folder / name / "loop", "source": source}
            shutil.rmtree(options["out"], ignore_errors=True)  # or else its checkpoints would be used
            runs.append(command("mse", *arguments, "--no-report", **options))
        rounds.append([1e3 * run["loop_seconds"] / run["assessments"] for run in runs])
        show("  one round", rounds[-1], "ms")
    show(f"{label} refit", np.median(rounds, axis=0), "ms")
    compare_studies(runs, [folder / name / "loop" for name in versions])


def whitefish(versions: Versions, folder: Path) -> None:
    chosen = "--scenario", "shared-medium-high", "--procedure", "A55", "--replicates", 1000
    refits("whitefish", versions, folder, "whitefish-mixing", *chosen)


def nscod(versions: Versions, folder: Path) -> None:
    for name, source in versions.items():
        command("fit", NSCOD, "--no-report", out=folder / name / "fit", source=source)
        (folder / name / "study.toml").write_text(NSCOD_STUDY)
    refits("nscod", versions, folder, "{}/study.toml", "--replicates", 200)


def study(versions: Versions, folder: Path) -> None:
    for name, own in versions.items():
        command("fit", GOM_COD, "--no-report", out=folder / name, source=own)
    for state in ("cold", "cached"):
        runs = [
            command("mse", folder / n / "fit.nc", cache=str(folder / "cache" / n), out=folder / n / state, source=own)
            for n, own in versions.items()
        ]
        show(f"default study of gom_cod, {state}", [run["seconds"] for run in runs])
        show("  its loop", [run["loop_seconds"] for run in runs])
    compare_studies(runs, [folder / name / "cold" for name in versions])


def fit(versions: Versions, folder: Path) -> None:
    def seconds(*flags: str) -> np.ndarray:
        options = [{"cache": str(folder / "cache" / n), "out": folder / n, "source": s} for n, s in versions.items()]
        return np.array([command("fit", GOM_COD, *flags, **own)["seconds"] for own in options])

    show("fit of gom_cod, cold", seconds("--no-report").tolist())
    seconds()
    bare, whole = np.median([(seconds("--no-report"), seconds()) for _ in range(9)], axis=0)
    show("cached, the median of nine", bare)
    show("its report", whole - bare)
    then, now = (pd.read_csv(folder / name / "timeseries.csv")["ssb"] for name in versions)
    print(f"  SSB differs by {np.abs(now / then - 1).max():.1e} at most.")


def diagnose(versions: Versions, folder: Path) -> None:
    for state in ("cold", "cached"):
        runs = [
            command("diagnose", GOM_COD, "--no-report", cache=str(folder / name), source=source)
            for name, source in versions.items()
        ]
        show(f"diagnose gom_cod, {state}", [run["seconds"] for run in runs])


def _sampled(label: str, versions: Versions, *arguments: object) -> None:
    runs = [command("sample", *arguments, source=source) for source in versions.values()]
    show(f"sample {label}", [run["seconds"] for run in runs])
    for name, run in zip(versions, runs):
        print(f"  {name}:", {k: run[k] for k in ("converged", "draws", "max_rhat", "min_ess_bulk", "divergences")})


def sample(versions: Versions, folder: Path) -> None:
    for stock in ("cisco", "cisco-size"):
        _sampled(stock, versions, stock)


def _ss3_copy(name: str, folder: Path) -> Path:
    """An SS3 model that starts from its control file's values, and not from SS3's estimates."""
    return copy_of(name, folder / name, {FROM_PAR: 0})


def first_fits(versions: Versions, folder: Path) -> None:
    stocks = {name: _ss3_copy(name, folder) for name in ("simple", "hake_2018", "petrale_2023")} | {"gom_cod": GOM_COD}
    for stock, path in stocks.items():
        runs = [command("fit", path, "--no-report", out=folder / n / stock, source=s) for n, s in versions.items()]
        show(f"first fit of {stock}", [run["seconds"] for run in runs])
        then, now = (pd.read_csv(folder / name / stock / "timeseries.csv")[["ssb", "ssb_se"]] for name in versions)
        gap = np.abs(now / then - 1).max()
        print(
            f"  SSB differs by {gap['ssb']:.0e}, and its standard error by {gap['ssb_se']:.0e}. "
            f"{runs[0]['peak_mb']:.0f} MB then, and {runs[1]['peak_mb']:.0f} MB now."
        )


def _ss3_refits(stock: str, replicates: int, versions: Versions, folder: Path) -> None:
    starter = _ss3_copy(stock, folder)
    for name, source in versions.items():
        command("fit", starter, "--no-report", out=folder / name / "fit", source=source)
        (folder / name / "study.toml").write_text(SS3_STUDY)
    refits(stock, versions, folder, "{}/study.toml", "--replicates", replicates, repeats=1)


def hake_refits(versions: Versions, folder: Path) -> None:
    _ss3_refits("hake_2018", 100, versions, folder)


def petrale_refits(versions: Versions, folder: Path) -> None:
    _ss3_refits("petrale_2023", 10, versions, folder)


def hake_sample(versions: Versions, folder: Path) -> None:
    _sampled("hake_2018", versions, _ss3_copy("hake_2018", folder), "--no-report")


def main(commit: str, *chosen: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        earlier = extract(commit, Path(scratch) / "earlier")
        for source in (earlier, HERE):
            for package in ("assess", "mse", "yearclass"):
                compileall.compile_dir(source / package, quiet=1)
        small = whitefish, nscod, study, fit, diagnose, sample
        for benchmark in (*small, first_fits, hake_refits, petrale_refits, hake_sample):
            if benchmark.__name__ in chosen or not chosen:
                benchmark({"then": earlier, "now": HERE}, Path(scratch) / benchmark.__name__)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
