"""A study, read and checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from assess.advice.rules.checks import check_rule
from assess.advice.rules.keys import ON_DATA
from assess.backend.programs import fresh_start
from assess.commands.loading import open_result
from assess.errors import InputError, located, require_choice
from assess.formats.inputs import find, is_result
from assess.formats.model_file.changes import idle_notes, with_changes
from assess.formats.model_file.functions import as_function
from assess.formats.text import check_format, read_toml
from assess.limits import check_limit
from assess.model.spec.document import Keys, validate
from assess.results.base import StockResult
from mse.management.estimators.estimator import EstimatorKeys
from mse.management.keys import ProcedureKeys, check_estimator
from mse.operating.keys import ScenarioKeys
from mse.simulation.metrics import ON_REQUEST, MetricKeys, metric_specs
from mse.study.default import default_study
from mse.study.grids import expand
from mse.study.spec import FORMAT, ICES_RISKS, Goal, StudySpec
from mse.study.tuned_values import with_tuned_values
from mse.study.weights import POOLED


@dataclass(frozen=True)
class Study:
    """A study holds every scenario and management procedure by name, with grids expanded."""

    spec: StudySpec
    folder: Path
    where: str
    scenarios: dict[str, ScenarioKeys]
    procedures: dict[str, ProcedureKeys]
    metrics: dict[str, MetricKeys]
    origins: dict[tuple[str, str], str]
    """For each ("scenario" or "procedure", name), the entry of the file that it came from."""

    def chosen(self, kind: str, names: Sequence[str] | None) -> list[str]:
        """Name the scenarios or procedures that `names` ask for: by name, entry, family or `prefix*`, or `all`."""
        entries: Mapping[str, ScenarioKeys | ProcedureKeys] = self.scenarios if kind == "scenario" else self.procedures
        if not entries:
            raise InputError(f"{self.where}: scenarios: there is none to simulate. Add one, with its `stock`.")
        if not names:
            return [name for name, entry in entries.items() if not entry.optional] or list(entries)
        groups = {
            name: {self.origins[kind, name], getattr(entry, "family", None) or name, "all"}
            for name, entry in entries.items()
        }
        selected: list[str] = []
        for wanted in [names] if isinstance(names, str) else names:
            matches = [wanted] if wanted in entries else [name for name, known in groups.items() if wanted in known]
            if not matches and wanted.endswith("*"):
                matches = [name for name in entries if name.startswith(wanted[:-1])]
            if not matches:
                require_choice(wanted, entries, f"{self.where}: {kind}")
            selected += matches
        return list(dict.fromkeys(selected))

    def as_tuned(self) -> "Study":
        """Return the study with the values of any `tuned` table in its rules."""
        if self.spec.tuned is None:
            return self
        with located(f"{self.where}: tuned"):
            return replace(self, procedures=with_tuned_values(self.procedures, self.spec.tuned, self.folder))

    @property
    def unscored_years(self) -> int:
        """Return how many years at the start count for no metric. The default is the shared burn-in."""
        given = self.spec.unscored_years
        return int(self.spec.procedure.get("burn_in", 0)) if given is None else given


StudySource = str | Path | Mapping[str, object] | StockResult | Study


def check_goal(goal: Goal, metrics: Mapping[str, MetricKeys], where: str) -> None:
    """Refuse a goal that lacks exactly one metric to maximise or minimise, or that names an unknown metric."""
    equal = getattr(goal, "equal", {})
    if equal and (goal.maximise or goal.minimise or goal.at_most or goal.at_least):
        raise InputError(f"{where}: `equal` settles the parameter alone. Remove the objective and the limits.")
    if not equal and (goal.maximise is None) == (goal.minimise is None):
        raise InputError(f"{where}: name one metric, with either `maximise` or `minimise`.")
    known = [*metrics, *ICES_RISKS] if metrics["risk"].form == "risk" else list(metrics)
    for name in equal or (goal.maximise or goal.minimise, *goal.at_most, *goal.at_least):
        require_choice(name, known, f"{where}: metric")


def load_study(source: StudySource, changes: Mapping[str, object] | None = None) -> Study:
    """Read a study file, an example's name, a dictionary of study-file keys, a fit or a posterior."""
    if isinstance(source, Study) and not changes:
        return source
    fresh_start()
    folder, where = Path(), "the study"
    source = open_result(source) if is_result(source) else source
    if isinstance(source, StockResult):
        content = default_study(source)
    elif isinstance(source, Study):
        raise InputError("this study has been read already. Give its file or its dictionary with the changes.")
    elif isinstance(source, Mapping):
        content = dict(source)
        check_format(content.get("format", FORMAT), FORMAT, where)
    else:
        path = find(source, "study.toml")
        content = read_toml(path, FORMAT) if path.suffix.lower() == ".toml" else {"fleets": None}
        if "fleets" in content:
            raise InputError(
                f"{source}: this is not a study. Run `yearclass fit` on it, and give the fit.nc to this command."
            )
        content.setdefault("name", path.resolve().parent.name if path.stem == "study" else path.stem)
        folder, where = path.parent, str(path)
    study = _study(with_changes(content, changes, StudySpec), folder, where)

    def same_with(others: Mapping[str, object]) -> bool:
        return _essence(study) == _essence(_study(with_changes(content, others, StudySpec), folder, where))

    notes = idle_notes(changes or {}, ("name", "notes", "simulated"), same_with)
    return replace(study, spec=study.spec.replace(notes=[*study.spec.notes, *notes]))


def _essence(study: Study) -> str:
    """Return as text all that a study's results depend on, so as to tell whether a change has any effect."""
    rest = study.spec.replace(notes=[], scenario={}, scenarios={}, procedure={}, procedures={})
    return re.sub(" at 0x[0-9a-f]+", "", repr([rest, study.unscored_years, study.scenarios, study.procedures]))


def _study(content: Keys, folder: Path, where: str) -> Study:
    """Validate a study file's content, and expand its scenarios and procedures."""
    spec = validate(StudySpec, content, where)
    with located(where):
        check_limit("projection years", spec.years, "years")
        scenarios, procedures = (
            expand(spec.scenario, spec.scenarios, "scenarios"),
            expand(spec.procedure, spec.procedures, "procedures"),
        )
        study = Study(
            spec=spec,
            folder=folder,
            where=where,
            scenarios={
                name: validate(ScenarioKeys, keys, f"scenarios.{name}") for name, (_, keys) in scenarios.items()
            },
            procedures={name: _procedure(name, origin, keys, folder) for name, (origin, keys) in procedures.items()},
            metrics=metric_specs(_named_in_goals(spec) | spec.metrics, folder),
            origins={
                (kind, name): origin
                for kind, expanded in (("scenario", scenarios), ("procedure", procedures))
                for name, (origin, _) in expanded.items()
            },
        )
        if study.unscored_years >= spec.years:
            raise InputError(
                "unscored_years or burn_in covers all of `years`, which leaves nothing to score. Raise `years`."
            )
        if POOLED in study.scenarios and any(scenario.weight for scenario in study.scenarios.values()):
            raise InputError(f"scenarios.{POOLED}: tables give the whole reference set under this name. Rename it.")
        for name, goal in spec.choices.items():
            check_goal(goal, study.metrics, f"choices.{name}")
    return study


def _named_in_goals(spec: StudySpec) -> dict[str, MetricKeys]:
    """Return the metrics that are computed only on request, and that a goal names though no section declares them."""
    goals: list[Goal] = [*spec.choices.values(), *([spec.tune] if spec.tune else [])]
    names = [(g.maximise, g.minimise, *g.at_most, *g.at_least, *getattr(g, "equal", ())) for g in goals]
    return {
        name: MetricKeys() for name in ON_REQUEST if name not in spec.metrics and any(name in some for some in names)
    }


def _procedure(name: str, origin: str, content: Keys, folder: Path) -> ProcedureKeys:
    """Validate one management procedure, load any function of its rule, and give it a family if it has none."""
    procedure = validate(ProcedureKeys, content, f"procedures.{name}")
    with located(f"procedures.{name}"):
        rule = procedure.rule.replace(form=as_function(procedure.rule.form, folder))
        check_rule(rule)
        if rule.form in ON_DATA and "estimator" not in procedure.model_fields_set:
            procedure = procedure.replace(estimator=EstimatorKeys(form="none"))
        check_estimator(procedure.replace(rule=rule))
    return procedure.replace(
        rule=rule, family=procedure.family or (origin if origin != name else getattr(rule.form, "name", rule.form))
    )
