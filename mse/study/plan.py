"""A study's chosen scenarios and procedures, made ready to run."""

from dataclasses import dataclass

from assess.errors import InputError, located
from assess.model.model import Model
from mse.management.procedure import Procedure
from mse.operating import scenario as operating
from mse.operating.conditioning import Conditioning, condition
from mse.operating.scenario import Operating
from mse.simulation.metrics import Scoring, scoring
from mse.study.loading import Study


@dataclass(frozen=True)
class Plan:
    """A plan is a study ready to run: each scenario's operating model and scoring, and each procedure set up for it."""

    study: Study
    scenarios: dict[str, Operating]
    procedures: list[str]
    managed: dict[tuple[str, str], Procedure]
    scoring: dict[str, Scoring]
    estimators: list[Model]


def plan(study: Study, scenarios: list[str], procedures: list[str]) -> Plan:
    """Condition each scenario, fitting each stock once, and set up each procedure for it."""
    conditioned: dict[str, Conditioning] = {}
    refits: dict[str, tuple[Model, Model, Model]] = {}
    worlds, managed, scored = {}, {}, {}
    for name in scenarios:
        spec = study.scenarios[name]
        with located(f"{study.where}: scenarios.{name}"):
            sources = (source if isinstance(source, str | None) else id(source) for source in (spec.stock, spec.draws))
            key = repr((*sources, spec.history, spec.uncertainty))
            if key not in conditioned:
                conditioned[key] = condition(spec, study.folder)
            worlds[name] = operating.prepare(spec, conditioned[key], study.spec.years, study.folder)
            scored[name] = scoring(study.metrics, worlds[name], study.unscored_years, study.spec.rebuilding)
            first = worlds[scenarios[0]]
            if worlds[name].populations != first.populations or worlds[name].years[0] != first.years[0]:
                raise InputError(
                    f"its populations or first year differ from those of '{scenarios[0]}'. Run them apart, "
                    "with --scenario."
                )
        for procedure in procedures:
            with located(f"{study.where}: procedures.{procedure}"):
                managed[name, procedure] = Procedure.declare(
                    study.procedures[procedure], worlds[name], study.folder, refits
                )
    return Plan(
        study=study,
        scenarios=worlds,
        procedures=procedures,
        managed=managed,
        scoring=scored,
        estimators=[model for _, model, _ in refits.values()],
    )
