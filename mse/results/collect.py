"""Gathering finished chunks into a study's labelled results."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import listed
from assess.formats.storage.saved import encode, stamp
from assess.inference.checks import true_minimum
from assess.model.model import Model
from assess.model.spec.document import Function, Keys, Section, Table, transform
from mse.execution.programs import BY_NAME, TRAJECTORIES
from mse.execution.tasks import Arrays, Batch
from mse.management.records import real_history
from mse.operating.recruit_settings import as_stored
from mse.operating.world import Benchmarks
from mse.results.checks import scenario_notes, study_checks, study_notes
from mse.results.probabilities import are_probabilities
from mse.results.rule_shapes import LEVELS, rule_shapes
from mse.results.scenarios import described, history_of
from mse.results.told import one_model_check, told_notes, what_is_told
from mse.simulation.kobe import QUADRANTS
from mse.simulation.metrics import METRICS, RISK_LEVEL
from mse.study.plan import Plan
from mse.study.spec import Goal

STORED_BENCHMARKS = {
    "unfished": "unfished",
    "baseline": "baseline",
    "msy": "msy",
    "ssb_msy": "ssb_msy",
    "f_msy": "fbar_msy",
}
"""The fields of `Benchmarks` that results hold, by their names there."""
_FITTED = ("refit", "production")


def _labels_of(model: Model) -> dict[str, list[str]]:
    """Return the names along the last axis of each trajectory in `BY_NAME`."""
    return {
        "observed": [series.name for series in model.totals if series.kind == "index"],
        "fleet_catch": list(model.spec.fleets),
        "population_biomass": list(model.spec.populations),
    }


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
        self.quadrants = np.zeros((*pairs, len(self.years), len(QUADRANTS)))
        self.by_name: dict[str, np.ndarray] = {}
        self.labels = [_labels_of(scenario.model) for scenario in plan.scenarios.values()]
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
        self.quadrants[s, p] += (result["quadrants"][:, rows, :, None] == np.arange(len(QUADRANTS))).sum(axis=1)
        for name, values in {**self.benchmarks, "start": self.start}.items():
            values[s, place] = result[name][rows]
        if (end := min(replicates.stop, self.trajectories.shape[2])) > replicates.start:
            self.trajectories[s, p, replicates.start : end] = result["trajectories"][:, rows.start : end - first]
            for name in result.keys() & BY_NAME:
                self._add_by_name(name, batch, slice(replicates.start, end), result[name][:, rows.start : end - first])

    def _all_labels(self, name: str) -> list[str]:
        """Return the indices, or the fleets, that any scenario has."""
        return list(dict.fromkeys(label for labels in self.labels for label in labels[name]))

    def _add_by_name(self, name: str, batch: Batch, replicates: slice, values: np.ndarray) -> None:
        """Store trajectories whose last axis is one scenario's indices or fleets."""
        labels = self._all_labels(name)
        if name not in self.by_name:
            shape = *self.trajectories.shape[:3], len(self.years), len(self.areas), len(labels)
            self.by_name[name] = np.full(shape, np.nan, np.float32)
        for position, label in enumerate(self.labels[batch.scenario][name]):
            for procedure, yearly in zip(batch.positions, values):
                self.by_name[name][batch.scenario, procedure, replicates, ..., labels.index(label)] = yearly[
                    ..., position
                ]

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
        refitted = np.array([plan.study.procedures[name].estimator.form in _FITTED for name in plan.procedures])
        data = xr.Dataset(
            {
                "metrics": ((*pair, "replicate", "unit", "metric"), self.metrics),
                "estimates": (pair, self.counts[..., 0].astype(int)),
                "failures": (pair, self.counts[..., 1].astype(int)),
                "examined": (pair, np.sum(~np.isnan(self.distances), axis=-1)),
                "not_minima": (pair, np.sum(self.distances > true_minimum.FURTHEST, axis=-1)),
                **{
                    name: (("scenario", "replicate", "area"), self.benchmarks[key])
                    for name, key in STORED_BENCHMARKS.items()
                },
                "yearly_risk": ((*pair, "unit", "risk", "year"), self._yearly_risk()),
                "kobe": ((*pair, "year", "quadrant"), self.quadrants / self.replicates),
                "is_probability": ("metric", are_probabilities(plan.study.metrics, self.metrics, spec.years)),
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
                "quadrant": list(QUADRANTS),
                "year": self.years,
                "relative_biomass": LEVELS,
            },
            {"catch_unit": first.model.spec.units.catch or "", "rule_shape_basis": first.spec.unfished.basis},
        )
        if spec.rebuilding:
            data["rebuilt"] = xr.DataArray(
                self.rebuilt / self.replicates, {"level": list(spec.rebuilding)}, (*pair, "level", "year")
            )
        for number, name in enumerate(TRAJECTORIES if self.trajectories.size else ()):
            data[name] = (*pair, "trajectory", "year", "area"), self.trajectories[:, :, :, number]
        for name, values in self.by_name.items():
            data[name] = (*pair, "trajectory", "year", "area", BY_NAME[name]), values
            data = data.assign_coords({BY_NAME[name]: self._all_labels(name)})
        if plan.weights is not None:
            data["weight"] = "scenario", plan.weights
        _add_history_and_limits(data, plan)
        told = what_is_told(plan)
        assessments = self.counts[:, refitted].sum(axis=(0, 1))
        known = {
            name: Benchmarks(**{key: values[s] for key, values in self.benchmarks.items()})
            for s, name in enumerate(plan.scenarios)
        }
        checks = study_checks(plan, data, known, self.start) + one_model_check(plan, told)
        notes = [*spec.notes, *scenario_notes(plan), *told_notes(told), *study_notes(plan, known)]
        notes += _probability_notes(plan, data)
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
            "told": told,
            "rules": {name: plan.study.procedures[name].outline() for name in plan.procedures},
            "metric_forms": {name: getattr(m.form, "name", m.form) for name, m in plan.study.metrics.items()},
            "own_metrics": [name for name, metric in plan.study.metrics.items() if isinstance(metric.form, Function)],
            "named_metrics": [name for name in plan.study.metrics if name in spec.metrics or name not in METRICS],
            "choices": {name: goal.as_stored() for name, goal in spec.choices.items()},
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
    if (real := _real_indices(plan)) is not None and "observed" in data:
        data["past_observed"] = real.reindex(index=data["index"].values, past_year=data["past_year"].values)
    if (risk := plan.study.metrics["risk"]).form == "risk" and risk.population is None:
        bases = [risk.unfished or s.spec.unfished.basis for s in plan.scenarios.values()]
        unfished = [data["baseline" if basis == "baseline" else "unfished"].values[i] for i, basis in enumerate(bases)]
        limits = [risk.below or (risk.level or RISK_LEVEL) * np.median(by_area.sum(axis=1)) for by_area in unfished]
        data["risk_limit"] = "scenario", limits


def _real_indices(plan: Plan) -> xr.DataArray | None:
    """Return the real values of the indices, as the first scenario with data has them."""
    for model in (scenario.model for scenario in plan.scenarios.values() if scenario.model.has_data):
        real, names = real_history(model), _labels_of(model)["observed"]
        values = np.asarray(real.totals)[:, [real.names.index(name) for name in names]]
        return xr.DataArray(values, {"past_year": model.axes.years, "index": names})
    return None


def _probability_notes(plan: Plan, data: xr.Dataset) -> list[str]:
    """Say which of the user's own metrics were taken for probabilities because of their values."""
    guessed = [
        name
        for (name, keys), is_one in zip(plan.study.metrics.items(), data["is_probability"].values)
        if is_one and keys.probability is None and isinstance(keys.form, Function)
    ]
    note = f"These metrics are shares of years, so they are given as probabilities, by their means: {listed(guessed)}."
    return [f"{note} Set `probability = false` for a median."] if guessed else []


def _goals(plan: Plan) -> dict[str, dict[str, object]]:
    """Return the goals to report on: the study's choices, or else the goal of its tuning, which is on means."""
    spec = plan.study.spec
    if spec.choices or spec.tune is None or spec.tune.equal:
        return {name: goal.as_stored() for name, goal in spec.choices.items()}
    return {"tune": spec.tune.model_dump(include=set(Goal.model_fields)) | {"statistic": "mean"}}


def specification(plan: Plan) -> Keys:
    """Return the study as it ran, with each distinct stock and estimator model and the data of each scenario."""

    def describe(value: object) -> object:
        simple = value is None or isinstance(value, str | int | float | tuple | Section | Function | Table)
        if isinstance(value, pd.DataFrame):
            return value.to_dict("list")
        return value if simple else getattr(value, "tolist", lambda: type(value).__name__)()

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
