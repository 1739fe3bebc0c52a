"""Several fits or posteriors side by side."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import listed
from assess.formats.model_file.changes import CHANGE_NOTES
from assess.formats.storage.output import Content
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.results.base import Result, StockResult, Summary
from assess.results.fit import FitResult
from assess.results.overview import Overview
from assess.results.posterior import PosteriorResult
from assess.results.residuals import compositions_in

Runs = Mapping[str, StockResult]
POINTS = ("F40", "SSB40", "Fmsy", "SSBmsy", "MSY", "SSB0")
STATUS = ("ssb_point", "ssb_ratio", "f_point", "f_ratio", "probability_overfished", "probability_overfishing")
COMPONENT, PARAMETER = "objective: ", "parameter: "


def names_of(sources: Sequence[object], results: Sequence[StockResult]) -> list[str]:
    """Name each run after its file, or its folder if the file has the usual name, or else its stock.

    Repeated names are numbered.
    """
    names = []
    for source, result in zip(sources, results):
        path = Path(source).resolve() if isinstance(source, str | Path) else None
        usual = path is not None and path.stem in ("fit", "posterior", "model")
        names.append(result.summary["name"] if path is None else path.parent.name if usual else path.stem)
    return [f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name for i, name in enumerate(names)]


def _data_of(result: StockResult) -> list[np.ndarray]:
    """Return what two runs must share for their likelihoods to be compared, in an order that names do not change.

    A CV is no part of it, since the likelihood is a density whatever the CV.
    """
    data, spec = result.dataset, result._spec

    def dated(tables: list[np.ndarray]) -> np.ndarray:
        """Return the positive values of arrays [year, ...], with their years."""
        pairs = [
            (data["year"].values[place[0]], table[place]) for table in tables for place in zip(*np.nonzero(table > 0))
        ]
        return np.array(sorted(pairs, key=lambda pair: (pair[0], float(f"{pair[1]:.8g}"))))

    gears, offsets = [*spec.fleets.values(), *spec.surveys.values()], data["offset"].values
    return [
        dated([data["observed"].values]),
        dated([composition.values for _, composition in compositions_in(data)]),
        dated([data[f"{key}_sample_size"].values for key, _ in compositions_in(data)]),
        np.sort(offsets[offsets > 0]),
        np.sort(data["aged_sample_size"].values) if "aged" in data.dims else np.zeros(0),
        np.sort([series.emphasis for gear in gears for series in gear.every_series]),
    ]


def data_groups(runs: Runs) -> dict[str, int]:
    """Give each run a number, which it shares with the runs of the same data, weights and likelihoods."""
    known: list[tuple[list[np.ndarray], list[str]]] = []
    groups = {}
    for name, result in runs.items():
        signature = (
            _data_of(result),
            sorted(series.attrs["likelihood"] for _, series in compositions_in(result.dataset)),
        )
        same = [
            signature[1] == kinds
            and all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in zip(signature[0], arrays))
            for arrays, kinds in known
        ]
        if not any(same):
            known.append(signature)
        groups[name] = 1 + (same.index(True) if any(same) else len(same))
    return groups


def _key_parameters(result: StockResult) -> dict[str, float]:
    """Return mean M and each estimated or fixed parameter, apart from yearly ones, curves and initial numbers."""
    table = (
        result.parameters.set_index("parameter") if isinstance(result, FitResult | PosteriorResult) else pd.DataFrame()
    )
    values = (
        result.summary.get("fixed_parameters", {}) | table["estimate" if "estimate" in table else "median"].to_dict()
    )
    yearly = r"\[-?\d{4}|[._]selectivity|[._]retention|\.size_mortality|^initial\.|\.f\[|\.deviation\[|\.step\["
    kept = {name: value for name, value in values.items() if not re.search(yearly, name)}
    return {"mean M": float(result.dataset["natural_mortality"].mean()), **kept}


def _row(result: StockResult) -> dict[str, object]:
    """Return one run's row of the comparison: its fit, last year, reference points, status and key parameters."""
    s, last = result.summary, result.timeseries.iloc[-1]
    status = result._status.summary() if result._status else {}
    return {
        "kind": "posterior" if s["command"] == "sample" else "marginal fit" if "aic" in s else "penalized fit",
        "converged": result.converged,
        **{key: s.get(key) for key in ("objective", "parameters", "aic")},
        "year": int(last["year"]),
        **{key: last[key] for key in ("ssb", "ssb_lower", "ssb_upper", "f", "recruitment")},
        **{key: s["reference_points"].get(key) for key in POINTS},
        **{key: status.get(key) for key in STATUS},
        **{PARAMETER + key: value for key, value in _key_parameters(result).items()},
        **{COMPONENT + key: value for key, value in s.get("components", {}).items()},
    }


def table_and_summary(runs: Runs, groups: dict[str, int], loo: pd.DataFrame | None) -> tuple[pd.DataFrame, Summary]:
    """Return the table that compares the runs, and its summary.

    A difference in AIC is from the best converged run with the same data and the same Laplace curvature.
    """
    table = pd.DataFrame.from_dict({name: _row(result) for name, result in runs.items()}, orient="index")
    table = table.astype(dict.fromkeys(("objective", "aic", *POINTS, *(k for k in STATUS if "point" not in k)), float))
    table.insert(2, "data", pd.Series(groups))
    rivals = [(groups[name], result._spec.laplace_curvature == "expected") for name, result in runs.items()]
    aic = table["aic"].where(table["converged"]).groupby([str(group) for group in rivals])
    after_aic = list(table).index("aic") + 1
    table.insert(after_aic, "aic_difference", (table["aic"] - aic.transform("min")).where(aic.transform("count") > 1))
    for position, (name, column) in enumerate({} if loo is None else loo.items(), after_aic + 1):
        table.insert(position, name if name in ("elpd_loo", "high_pareto_k") else f"elpd_{name}", column)
    checks = _checks(table) + _warnings_in_runs(runs)
    summary = {
        "format": SUMMARY_FORMAT,
        "command": "compare",
        "name": listed(runs),
        "simulated": any(result.summary.get("simulated") for result in runs.values()),
        "converged": all(check.outcome != "failed" for check in checks),
        "runs": list(runs),
        "checks": [check._asdict() for check in checks],
        "notes": [
            f"{name}: {note}" for name, run in runs.items() for note in run._spec.notes if note.startswith(CHANGE_NOTES)
        ],
        "versions": versions(),
    }
    return table.reset_index(names="run"), jsonable(summary)


def _warnings_in_runs(runs: Runs) -> list[Check]:
    """Return a warning for each check that warns in any run, naming the runs in which it does."""
    warned: dict[str, dict[str, None]] = {}
    for name, result in runs.items():
        for check in result.summary["checks"]:
            if check["outcome"] == "warning":
                warned.setdefault(check["name"], {})[name] = None
    return [
        Check(f"fit: {check}", "warning", f"This check warns in {listed(names)}.", remedy="See each run's own checks.")
        for check, names in warned.items()
    ]


def _checks(table: pd.DataFrame) -> list[Check]:
    """Check that every run converged, and warn if the runs differ in their data or LOO is unreliable."""
    checks = [Check("runs", "ok", "Every run converged.")]
    if failed := table.index[~table["converged"]].tolist():
        checks = [
            Check(
                "runs",
                "failed",
                f"These runs did not converge: {listed(failed)}.",
                remedy="Mend them, or leave them out.",
            )
        ]
    if table["data"].nunique() > 1:
        detail = (
            "The runs differ in their data or weights. Compare objectives only within one number of the column `data`."
        )
        checks.append(Check("data", "warning", detail, remedy="Judge the others by their series and status."))
    if "high_pareto_k" in table and (doubtful := table.index[table["high_pareto_k"] > 0].tolist()):
        detail = f"LOO is unreliable for {listed(doubtful)}: some observations have a Pareto k above 0.7."
        checks.append(Check("loo", "warning", detail, remedy="Limit it with --series, leaving out catches."))
    return checks


class ComparisonResult(Result):
    """A comparison sets several fits or posteriors side by side. `table` has a row for each."""

    _COMMAND = "compare"
    _FILES = ("comparison.csv", "timeseries.csv")

    runs: Runs
    """The fits and the posteriors, by name."""
    table: pd.DataFrame
    """A row for each run, with its objective, last SSB and F, reference points and key parameters."""

    def __init__(self, runs: Runs, table: pd.DataFrame, summary: Summary) -> None:
        self.runs, self.table, self.summary = dict(runs), table, summary

    @property
    def timeseries(self) -> pd.DataFrame:
        """Return the time series of all runs, one below another, with a column that names the run."""
        return pd.concat({name: run.timeseries for name, run in self.runs.items()}, names=["run"]).reset_index(0)

    def _files(self) -> dict[str, Content]:
        """Return the comparison and the time series, by file name."""
        return dict(zip(self._FILES, (self.table, self.timeseries)))

    def _overview(self) -> Overview:
        """Return the main columns of the comparison, for printing."""
        shown = [
            "run",
            "converged",
            "data",
            "objective",
            "aic_difference",
            "elpd_difference",
            "ssb",
            "f",
            "ssb_ratio",
            "f_ratio",
        ]
        table = self.table[[name for name in shown if name in self.table]].dropna(axis=1, how="all")
        table = table.assign(
            **{name: table[name].map("{:.2f}".format, "ignore") for name in ["objective"] if name in table}
        )
        return Overview([f"{len(self.runs)} runs, in the last year of each.", table])
