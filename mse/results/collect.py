"""Gathering finished chunks into a study's labelled results."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.formats.storage.saved import encode, stamp
from assess.inference.checks import true_minimum
from assess.model.spec.document import Function, Keys, Section, Table, transform
from mse.execution.programs import TRAJECTORIES
from mse.execution.tasks import Arrays, Batch
from mse.operating.recruit_settings import as_stored
from mse.operating.world import Benchmarks
from mse.results.checks import study_checks, study_notes
from mse.results.rule_shapes import LEVELS, rule_shapes
from mse.results.scenarios import described, history_of
from mse.simulation.metrics import RISK_LEVEL
from mse.study.plan import Plan
from mse.study.spec import Goal

STORED_BENCHMARKS = ("unfished", "baseline", "msy")


class Collector:
    """This gathers the chunks of replicates as they finish, and then builds the study's labelled results."""

    def __init__(self, plan: Plan, replicates: int, kept: int) -> None:
        first = next(iter(plan.scenarios.values()))
        self.plan, self.replicates, self.years, self.areas = plan, replicates, first.years, first.populations
        self.units = ["all", *self.areas] if len(self.areas) > 1 else ["all"]
        pairs = (len(plan.scenarios), len(plan.procedures))
        self.metrics = np.zeros((*pairs, replicates, len(self.units), len(plan.study.metrics)))
        self.counts = np.zeros((*pairs, 4))
        self.distances = np.full((*pairs, replicates), np.nan, np.float32)
        self.rebuilt = np.zeros((*pairs, len(plan.study.spec.rebuilding), len(self.years)))
        self.trajectories = np.zeros((*pairs, kept, len(TRAJECTORIES), len(self.years), len(self.areas)), np.float32)
        self.risks = [name for name, metric in plan.study.metrics.items() if metric.form == "risk"]
        self.below = np.zeros((*pairs, len(self.units), len(self.risks), len(self.years)))
        self.start = np.zeros((pairs[0], replicates))
        self.benchmarks = {
            name: np.zeros((pairs[0], replicates, 2 if name == "spawning_range" else len(self.areas)))
            for name in Benchmarks._fields
        }

    def add(self, batch: Batch, first: int, result: Arrays, replicates: range) -> None:
        """Store these `replicates` of a finished chunk, whose own begin at `first`."""
        s, p, place = batch.scenario, list(batch.positions), slice(replicates.start, replicates.stop)
        rows = slice(replicates.start - first, replicates.stop - first)
        self.metrics[s, p, place] = result["metrics"][:, rows]
        self.counts[s, p] += result["counts"][:, rows].sum(axis=1)
        if "distances" in result:
            self.distances[s, p, place] = result["distances"][:, rows]
        self.rebuilt[s, p] += result["rebuilt"][:, rows].sum(axis=1)
        self.below[s, p] += result["below"][:, rows].sum(axis=1)
        for name, values in {**self.benchmarks, "start": self.start}.items():
            values[s, place] = result[name][rows]
        if (end := min(replicates.stop, self.trajectories.shape[2])) > replicates.start:
            self.trajectories[s, p, replicates.start : end] = result["trajectories"][:, rows.start : end - first]

    def _yearly_risk(self) -> np.ndarray:
        """Return the share of replicates below each risk's limit, with NaN outside that metric's years."""
        position = np.arange(len(self.years))
        spans = [m for m in next(iter(self.plan.scoring.values())).metrics if m.is_risk]
        inside = np.array([(position >= m.first) & (position < m.end) for m in spans]).reshape(-1, len(position))
        return np.where(inside, self.below / self.replicates, np.nan)

    def results(self, timing: dict[str, float], seed: int, small_run: bool) -> xr.Dataset:
        """Return the study's data set, with its metrics, trajectories, checks and summary."""
        plan, spec, pair = self.plan, self.plan.study.spec, ("scenario", "procedure")
        first = next(iter(plan.scenarios.values()))
        refitted = np.array([plan.study.procedures[name].estimator.form == "refit" for name in plan.procedures])
        data = xr.Dataset(
            {
                "metrics": ((*pair, "replicate", "unit", "metric"), self.metrics),
                "estimates": (pair, self.counts[..., 0].astype(int)),
                "failures": (pair, self.counts[..., 1].astype(int)),
                "examined": (pair, np.sum(~np.isnan(self.distances), axis=-1)),
                "not_minima": (pair, np.sum(self.distances > true_minimum.FURTHEST, axis=-1)),
                **{name: (("scenario", "replicate", "area"), self.benchmarks[name]) for name in STORED_BENCHMARKS},
                "yearly_risk": ((*pair, "unit", "risk", "year"), self._yearly_risk()),
                "family": ("procedure", [str(plan.study.procedures[name].family) for name in plan.procedures]),
                "rule_shape": (("procedure", "relative_biomass"), rule_shapes(plan, seed, small_run)),
            },
            {
                "scenario": list(plan.scenarios),
                "procedure": plan.procedures,
                "replicate": np.arange(self.replicates),
                "unit": self.units,
                "area": self.areas,
                "metric": list(plan.study.metrics),
                "risk": self.risks,
                "year": self.years,
                "relative_biomass": LEVELS,
            },
            {"catch_unit": first.model.spec.units.catch or "", "rule_shape_basis": first.spec.unfished.basis},
        )
        _add_history_and_limits(data, plan)
        if spec.rebuilding:
            data["rebuilt"] = xr.DataArray(
                self.rebuilt / self.replicates, {"level": list(spec.rebuilding)}, (*pair, "level", "year")
            )
        for number, name in enumerate(TRAJECTORIES if self.trajectories.size else ()):
            data[name] = (*pair, "trajectory", "year", "area"), self.trajectories[:, :, :, number]
        assessments = self.counts[:, refitted].sum(axis=(0, 1))
        known = {
            name: Benchmarks(**{key: values[s] for key, values in self.benchmarks.items()})
            for s, name in enumerate(plan.scenarios)
        }
        checks = study_checks(plan, data, known, self.start)
        notes = [*spec.notes, *(note for s in plan.scenarios.values() for note in s.notes), *study_notes(plan, known)]
        summary = {
            "name": spec.name,
            "simulated": spec.simulated or any(s.model.spec.simulated for s in plan.scenarios.values()),
            "notes": list(dict.fromkeys(notes)),
            "converged": all(check.outcome != "failed" for check in checks),
            "replicates": self.replicates,
            "years": spec.years,
            "scenarios": list(plan.scenarios),
            "procedures": plan.procedures,
            "assessments": int(assessments[0]),
            "failed_assessments": int(assessments[1]),
            "examined_assessments": int(data["examined"].sum()),
            "not_minima": int(data["not_minima"].sum()),
            "furthest_from_minimum": float(np.nan_to_num(self.distances, posinf=np.inf).max()),
            "gradients_per_assessment": assessments[2] / max(assessments[0], 1),
            "rounds_per_assessment": assessments[3] / max(assessments[0], 1),
            "unfished_basis": {name: s.spec.unfished.basis for name, s in plan.scenarios.items()},
            **timing,
            "choices": {name: goal.model_dump() for name, goal in spec.choices.items()},
            "goals": _goals(plan),
            "scenario_descriptions": {name: described(s) for name, s in plan.scenarios.items()},
            "checks": [check._asdict() for check in checks],
        }
        return stamp(data, "mse", specification(plan), summary, seed)


def _add_history_and_limits(data: xr.Dataset, plan: Plan) -> None:
    """Add each scenario's central history, and the biomass below which `risk` counts, in its median replicate."""
    histories = {name: history_of(s) for name, s in plan.scenarios.items() if s.form.has_history}
    for quantity in ("biomass", "catch") if histories else ():
        past = [history[quantity] for history in histories.values()]
        table = xr.concat(past, xr.DataArray(list(histories), dims="scenario"), join="outer")
        data[f"past_{quantity}"] = table.reindex(scenario=data["scenario"].values)
    if (risk := plan.study.metrics["risk"]).form == "risk":
        bases = [risk.unfished or s.spec.unfished.basis for s in plan.scenarios.values()]
        unfished = [data["baseline" if basis == "baseline" else "unfished"].values[i] for i, basis in enumerate(bases)]
        limits = [risk.below or (risk.level or RISK_LEVEL) * np.median(by_area.sum(axis=1)) for by_area in unfished]
        data["risk_limit"] = "scenario", limits


def _goals(plan: Plan) -> dict[str, dict[str, object]]:
    """Return the goals to report on: the study's choices, or else the goal of its tuning, which is on means."""
    spec = plan.study.spec
    if spec.choices or spec.tune is None:
        return {name: goal.model_dump() for name, goal in spec.choices.items()}
    return {"tune": spec.tune.model_dump(include=set(Goal.model_fields)) | {"statistic": "mean"}}


def specification(plan: Plan) -> Keys:
    """Return the study as it ran, with each distinct stock and estimator model and the data of each scenario."""

    def describe(value: object) -> object:
        simple = value is None or isinstance(value, str | int | float | tuple | Section | Function | Table)
        return value if simple else value.to_dict("list") if isinstance(value, pd.DataFrame) else type(value).__name__

    stocks = {id(s.model): s for s in plan.scenarios.values()}
    return {
        "study": encode(transform(plan.study.spec, describe)),
        "stocks": [
            encode(s.model.spec) | {"history": s.conditioning.history and s.conditioning.history._asdict()}
            for s in stocks.values()
        ],
        "stock_of_scenario": {name: list(stocks).index(id(s.model)) for name, s in plan.scenarios.items()},
        "recruitment": {name: as_stored(s.truth.recruitment) for name, s in plan.scenarios.items()},
        "estimators": [encode(model.spec) for model in plan.estimators],
    }
