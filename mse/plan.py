"""A study's chosen scenarios and procedures, made ready to run."""

from dataclasses import dataclass
from typing import Any

from assess.errors import InputError, located
from assess.model.model import Model
from mse.execution.programs import layout_for
from mse.execution.tasks import PROCEDURES_PER_TASK, Batch
from mse.management import procedure as management
from mse.management.procedure import ProcedureForm
from mse.metrics import Scoring, scoring
from mse.operating import scenario as operating
from mse.operating.conditioning import Conditioning, condition
from mse.operating.scenario import Operating
from mse.study.loading import Study


@dataclass(frozen=True)
class Plan:
    study: Study
    scenarios: dict[str, Operating]
    procedures: list[str]
    managed: dict[tuple[str, str], tuple[ProcedureForm, dict[str, Any]]]
    scoring: dict[str, Scoring]
    estimators: list[Model]

    def batches(self, replicates: int, width: int | None) -> list[Batch]:
        """The work by scenario: each refitted procedure alone, and the quick ones in groups."""
        batches = []
        for s, (name, world) in enumerate(self.scenarios.items()):
            managed = [self.managed[name, procedure] for procedure in self.procedures]
            quick = [p for p, (form, _) in enumerate(managed) if form.refit is None]
            groups = [quick[i : i + PROCEDURES_PER_TASK] for i in range(0, len(quick), PROCEDURES_PER_TASK)]
            for group in groups + [[p] for p, (form, _) in enumerate(managed) if form.refit is not None]:
                forms, data = zip(*(managed[p] for p in group))
                layout = layout_for(forms[0], world.form, replicates, width)
                batches.append(Batch(s, tuple(group), world.form, world.data, forms, data, self.scoring[name], layout))
        return batches


def plan(study: Study, scenarios: list[str], procedures: list[str]) -> Plan:
    """Condition each scenario, fitting each stock once, and set up each procedure for it."""
    conditioned: dict[str, Conditioning] = {}
    refits: dict[str, Any] = {}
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
                managed[name, procedure] = management.prepare(
                    study.procedures[procedure], worlds[name], study.folder, refits
                )
    return Plan(study, worlds, procedures, managed, scored, [model for _, _, model in refits.values()])
