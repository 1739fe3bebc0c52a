"""A study's chosen scenarios and procedures, made ready to run."""

from dataclasses import dataclass

import numpy as np

from assess.errors import InputError, located
from assess.model.model import Model
from assess.progress import progress
from mse.management.procedure import Declared, Procedure, RefitModels, declare
from mse.operating import scenario as operating
from mse.operating.conditioning import Conditioning, condition
from mse.operating.keys import ScenarioKeys
from mse.operating.scenario import Operating
from mse.simulation.metrics import Scoring, scoring
from mse.study.loading import Study
from mse.study.weights import reference_weights


@dataclass(frozen=True)
class Plan:
    """A plan is a study ready to run: each scenario's operating model and scoring, and each procedure set up for it."""

    study: Study
    scenarios: dict[str, Operating]
    procedures: list[str]
    declared: dict[tuple[str, str], Declared]
    scoring: dict[str, Scoring]
    estimators: list[Model]
    weights: np.ndarray | None
    """Each scenario's weight in the reference set, if there is one."""

    def procedure(self, scenario: str, name: str) -> Procedure:
        """Return a procedure as it is set up for a scenario."""
        return self.declared[scenario, name].procedure


def _stock_key(spec: ScenarioKeys) -> str:
    """Return a text that is the same for scenarios whose stocks are conditioned alike."""
    sources = [source if isinstance(source, str | None) else id(source) for source in (spec.stock, spec.draws)]
    changes = {key: value if isinstance(value, str | float | int) else id(value) for key, value in spec.set.items()}
    creep = [(faults.series, faults.creep, faults.creep_from) for faults in spec.indices if faults.creep_from]
    return repr((sources, changes, creep, spec.history, spec.uncertainty))


def plan(study: Study, scenarios: list[str], procedures: list[str]) -> Plan:
    """Condition each scenario, fitting each stock once, and set up each procedure for it."""
    conditioned: dict[str, Conditioning] = {}
    refits: RefitModels = {}
    worlds, declared, scored = {}, {}, {}
    with progress("Conditioning", len(scenarios), "scenarios") as advance:
        for name in scenarios:
            spec = study.scenarios[name]
            with located(f"{study.where}: scenarios.{name}"):
                if (key := _stock_key(spec)) not in conditioned:
                    conditioned[key] = condition(spec, study.folder)
                worlds[name] = operating.prepare(spec, conditioned[key], study.spec.years, study.folder)
                scored[name] = scoring(study.metrics, worlds[name], study.unscored_years, study.spec.rebuilding)
                _require_alike(worlds[name], worlds[scenarios[0]], scenarios[0])
            for procedure in procedures:
                with located(f"{study.where}: procedures.{procedure}"):
                    declared[name, procedure] = declare(study.procedures[procedure], worlds[name], study.folder, refits)
            advance(1)
    with located(study.where):
        weights = reference_weights(worlds)
    return Plan(
        study=study,
        scenarios=worlds,
        procedures=procedures,
        declared=declared,
        scoring=scored,
        estimators=[model for _, model, _ in refits.values()],
        weights=weights,
    )


def _require_alike(scenario: Operating, first: Operating, name: str) -> None:
    """Refuse a scenario whose results could not be tabled beside those of the `first`."""
    if scenario.populations != first.populations or scenario.years[0] != first.years[0]:
        raise InputError(
            f"its populations or first year differ from those of '{name}'. Run them apart, with --scenario."
        )
