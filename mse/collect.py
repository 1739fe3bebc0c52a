"""Gathering finished chunks into a study's labelled results."""

from typing import Any

import numpy as np
import xarray as xr

from assess.inference.checks import Check, listed
from assess.io.saved import encode, stamp
from assess.model.document import Function, Table, transform
from assess.results.base import short
from mse.execution.programs import TRAJECTORIES
from mse.execution.tasks import Batch
from mse.plan import Plan
from mse.results import Results
from mse.rule_shapes import LEVELS, rule_shapes

MOST_FAILED = 0.05
"""Above this share of failed refits, a procedure's results describe the fallback as much as the procedure."""


class Collector:
    def __init__(self, plan: Plan, replicates: int, kept: int) -> None:
        first = next(iter(plan.scenarios.values()))
        self.plan, self.replicates, self.years, self.areas = plan, replicates, first.years, first.populations
        self.units = ["all", *self.areas] if len(self.areas) > 1 else ["all"]
        pairs = (len(plan.scenarios), len(plan.procedures))
        self.metrics = np.zeros((*pairs, replicates, len(self.units), len(plan.study.metrics)))
        self.counts = np.zeros((*pairs, 4))
        self.rebuilt = np.zeros((*pairs, len(plan.study.spec.rebuilding), len(self.years)))
        self.trajectories = np.zeros((*pairs, kept, len(TRAJECTORIES), len(self.years), len(self.areas)), np.float32)
        self.unfished, self.start = (
            np.zeros((pairs[0], replicates, len(self.areas))),
            np.zeros((pairs[0], replicates)),
        )

    def add(self, batch: Batch, first: int, result: dict[str, np.ndarray]) -> None:
        s, p, count = batch.scenario, list(batch.procedures), min(batch.layout.chunk, self.replicates - first)
        self.metrics[s, p, first : first + count] = result["metrics"][:, :count]
        self.counts[s, p] += result["counts"][:, :count].sum(axis=1)
        self.rebuilt[s, p] += result["rebuilt"][:, :count].sum(axis=1)
        self.unfished[s, first : first + count], self.start[s, first : first + count] = (
            result["unfished"][:count],
            result["start"][:count],
        )
        if (kept := min(count, self.trajectories.shape[2] - first)) > 0:
            self.trajectories[s, p, first : first + kept] = result["trajectories"][:, :kept]

    def results(self, timing: dict[str, Any], seed: int) -> Results:
        plan, spec, pair = self.plan, self.plan.study.spec, ("scenario", "procedure")
        first = next(iter(plan.scenarios.values()))
        refitted = np.array([plan.study.procedures[name].estimator.form == "refit" for name in plan.procedures])
        data = xr.Dataset(
            {
                "metrics": ((*pair, "replicate", "unit", "metric"), self.metrics),
                "estimates": (pair, self.counts[..., 0].astype(int)),
                "failures": (pair, self.counts[..., 1].astype(int)),
                "unfished": (("scenario", "replicate", "area"), self.unfished),
                "family": ("procedure", [str(plan.study.procedures[name].family) for name in plan.procedures]),
                "rule_shape": (("procedure", "relative_biomass"), rule_shapes(plan, seed)),
            },
            {
                "scenario": list(plan.scenarios),
                "procedure": plan.procedures,
                "replicate": np.arange(self.replicates),
                "unit": self.units,
                "area": self.areas,
                "metric": list(plan.study.metrics),
                "year": self.years,
                "relative_biomass": LEVELS,
            },
            {"catch_unit": first.model.spec.units.catch or ""},
        )
        if spec.rebuilding:
            data["rebuilt"] = xr.DataArray(
                self.rebuilt / self.replicates, {"level": list(spec.rebuilding)}, (*pair, "level", "year")
            )
        for number, name in enumerate(TRAJECTORIES if self.trajectories.size else ()):
            data[name] = (*pair, "trajectory", "year", "area"), self.trajectories[:, :, :, number]
        assessments = self.counts[:, refitted].sum(axis=(0, 1))
        checks = self._checks()
        summary = {
            "name": spec.name,
            "simulated": spec.simulated or any(s.model.spec.simulated for s in plan.scenarios.values()),
            "notes": list(dict.fromkeys(spec.notes + [note for s in plan.scenarios.values() for note in s.notes])),
            "converged": all(check.outcome != "failed" for check in checks),
            "replicates": self.replicates,
            "years": spec.years,
            "scenarios": list(plan.scenarios),
            "procedures": plan.procedures,
            "assessments": int(assessments[0]),
            "failed_assessments": int(assessments[1]),
            "gradients_per_assessment": assessments[2] / max(assessments[0], 1),
            "rounds_per_assessment": assessments[3] / max(assessments[0], 1),
            **timing,
            "choices": {name: goal.model_dump() for name, goal in spec.choices.items()},
            "checks": [check._asdict() for check in checks],
        }
        return Results(stamp(data, "mse", specification(plan), summary, seed))

    def _checks(self) -> list[Check]:
        plan, checks = self.plan, []

        def pairs(chosen: Any) -> str:
            return listed(f"{plan.procedures[p]} in {list(plan.scenarios)[s]}" for s, p in np.argwhere(chosen))

        share = self.counts[..., 1] / np.maximum(self.counts[..., 0], 1)
        if share.any():
            serious = share.max() > MOST_FAILED
            detail = (
                f"Up to {share.max():.2%} of estimates failed or gave no quota, and kept the previous one: "
                f"{pairs(share > MOST_FAILED * serious)}."
            )
            checks.append(
                Check(
                    "assessments",
                    "failed" if serious else "warning",
                    detail,
                    (),
                    "Give the estimator priors, or fewer parameters." * int(serious),
                )
            )
        else:
            checks.append(Check("assessments", "ok", "No assessment failed."))
        if (broken := ~np.isfinite(self.metrics).all(axis=(2, 3, 4))).any():
            checks.append(
                Check(
                    "metrics",
                    "failed",
                    f"Some metrics are not finite: {pairs(broken)}.",
                    (),
                    "Check your own functions, and the scenario's values.",
                )
            )
        for (name, scenario), start in zip(plan.scenarios.items(), self.start):
            fitted = scenario.past.ssb[-1]
            if "root" in scenario.data and abs(np.log(np.median(start) / fitted)) > 0.15 + 4 * np.std(
                np.log(start)
            ) / np.sqrt(len(start)):
                detail = (
                    f"In {name}, the replicates' median starting SSB is {short(np.median(start))}, "
                    f"and the fit's is {short(fitted)}."
                )
                checks.append(
                    Check(
                        "conditioning",
                        "warning",
                        detail,
                        (),
                        "The normal approximation is poor here. Condition on a posterior.",
                    )
                )
        return checks


def specification(plan: Plan) -> dict[str, Any]:
    """The study as it ran, with each distinct stock and estimator model and the data of each scenario."""

    def describe(value: Any) -> Any:
        simple = value is None or isinstance(value, str | int | float | tuple | Function | Table)
        return value if simple else value.to_dict("list") if hasattr(value, "columns") else type(value).__name__

    stocks = {id(s.model): s for s in plan.scenarios.values()}
    return {
        "study": encode(transform(plan.study.spec, describe)),
        "stocks": [encode(s.model.spec) | {"history": s.conditioning.history} for s in stocks.values()],
        "stock_of_scenario": {name: list(stocks).index(id(s.model)) for name, s in plan.scenarios.items()},
        "recruitment": {name: s.data["recruitment"] for name, s in plan.scenarios.items()},
        "estimators": [encode(model.spec) for model in plan.estimators],
    }
