"""The adopted procedure on this year's tables."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.rules.history import CATCH, DataHistory
from assess.advice.surplus_production import PerceivedBiomass
from assess.errors import InputError, located, require_choice, spans
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.limits import check_whole
from assess.model.model import Model
from assess.model.spec.document import Function
from assess.model.spec.plain_values import takes_arrays
from mse.advice import circumstances
from mse.advice.new_data import Tables, adopted, last_year_of, read_tables, with_tables
from mse.advice.quota import Quota, estimator_on_data, on_an_assessment, on_data_alone, require_catches
from mse.commands.results import Advised, Results, open_results
from mse.commands.running import run
from mse.management.estimators.estimator import EstimatorKeys
from mse.management.keys import ProcedureKeys
from mse.management.needs import RuleNeeds, needs_of, stated_needs
from mse.management.procedure import check_series, checked_needs, needs_in
from mse.management.records import catch_weights, partial_sum_checks, real_history
from mse.management.timetable import first_year_of
from mse.operating.conditioning import stock_of
from mse.operating.keys import ScenarioKeys
from mse.results.told import told_in
from mse.study.loading import Study, StudySource, load_study
from mse.study.plan import plan

_OF_MANAGERS = ("stock", "set", "history", "draws", "biomass", "max_f", "undirected", "unfished", "assumed_unfished")
"""The keys of a scenario that say what its stock is, and what managers mean by it. The rest imagine a future."""


class _Basis(NamedTuple):
    """This is all that the advice rests on."""

    scenario: ScenarioKeys | None
    """The stock as it is now assessed."""
    model: Model | None
    tested_on: DataHistory | None
    """The data of the study's own stock."""
    tables: Tables
    data: DataHistory


@takes_arrays(tables=("study", "data", "results"))
def advise(
    study: StudySource,
    *,
    procedure: str | None = None,
    data: object = None,
    tac: float | None = None,
    results: str | Path | Results | None = None,
    changes: Mapping[str, object] | None = None,
    seed: int = 0,
) -> Advised:
    """Apply a management procedure to the real data, and return its next quota.

    With no new data that is the first quota of the closed loop. A rule on data alone needs no assessment.

    Args:
        study: as for `run`. Its `[advise]` section may give what the next three arguments do.
        procedure: the adopted procedure's name. It may be left out if the study has only one.
        data: a table with a column for `year`, for each series that has new values, and for any `quota` that was set.
        tac: the quota now in force.
        results: those of the study that tested the procedure, to check the new data against. By default it is rerun.
        changes: as for `run`.
        seed: seeds any simulations for that check. The quota does not depend on it.
    """
    check_whole("seed", seed)
    loaded = load_study(study, changes).as_tuned()
    name, given = _chosen(loaded, procedure), loaded.spec.advise
    if (tac := given.tac if tac is None else tac) is not None and not 0 <= tac < np.inf:
        raise InputError(f"--tac {tac}: give the quota in force, as a number of 0 or more.")
    stored = _stored(given.results, loaded.folder) if results is None else _stored(results, Path())
    with located(f"{loaded.where}: advise"):
        basis = _basis(loaded, loaded.procedures[name], Path(data).absolute() if isinstance(data, str | Path) else data)
    with located(f"{loaded.where}: procedures.{name}"):
        quota, needs = _quota(loaded, name, basis, tac, stored)
    comparison, checks, notes = _circumstances(loaded, name, basis, stored, seed)
    checks += circumstances.overcatch_checks(basis.data, quota.earlier, loaded.procedures[name].banking)
    checks += circumstances.lateness_checks(
        basis.data, needs.series, quota.year - loaded.procedures[name].lag, comparison
    )
    if basis.model is not None and any(fleet.discards for fleet in basis.model.spec.fleets.values()):
        counted = loaded.procedures[name].quota_of.replace("_", " ")
        notes.append(f"The stock has discards, and the quota counts the {counted}. `quota_of` sets that.")
    is_exceptional = any(check.outcome == "warning" for check in checks)
    checks = [_quota_check(quota, loaded.procedures[name].lag), *_as_tested(loaded, name, stored), *checks]
    checks += [] if basis.model is None else partial_sum_checks(basis.model, needs.series)
    summary = _summary(loaded, name, basis, quota, needs) | {
        "notes": list(dict.fromkeys([*loaded.spec.notes, *basis.tables.notes, *quota.notes, *notes])),
        "exceptional_circumstances": is_exceptional,
        "false_alarm_rate": comparison.false_alarm,
        "checks": [check._asdict() for check in checks],
        "seed": seed,
        "versions": versions(),
    }
    shown = [series for series in basis.data if series in needs.series or series in comparison.table["series"].values]
    table = pd.DataFrame({"year": basis.data.years} | {series: np.asarray(basis.data[series]) for series in shown})
    return Advised(jsonable(summary), table, comparison.table)


def _chosen(study: Study, procedure: str | None) -> str:
    """Return the name of the procedure that is to give the advice."""
    if procedure is None and len(study.procedures) > 1:
        raise InputError(
            f"{study.where}: it has {len(study.procedures)} procedures. Name the adopted one, with --procedure."
        )
    require_choice(name := procedure or next(iter(study.procedures)), study.procedures, f"{study.where}: procedure")
    return name


def _stored(source: object, folder: Path) -> xr.Dataset | None:
    """Open the results of the study that tested the procedure, if they are given."""
    if isinstance(source, str | Path):
        path = folder / source
        source = open_results(path / "results.nc" if path.is_dir() else path)
    if source is not None and not isinstance(source, Results):
        raise InputError("results: give a study's results.nc, or what `mse.run` returns.")
    return None if source is None else source.dataset


def _basis(study: Study, keys: ProcedureKeys, table: object) -> _Basis:
    """Read the study's stock, without fitting it, and put this year's stock and tables in its data's place."""
    given, with_discards = study.spec.advise, keys.quota_of == "total_catch"
    scenario = model = tested_on = None
    if study.scenarios:
        usual = [study.scenarios[name] for name in study.chosen("scenario", None)]
        weightiest = max(usual, key=lambda one: 1.0 if isinstance(one.weight, str) else one.weight or 0.0)
        scenario = ScenarioKeys.model_construct(**{key: getattr(weightiest, key) for key in _OF_MANAGERS})
        model = _with_data(scenario, study.folder)
        tested_on = None if model is None else real_history(model, with_discards)
    if given.stock is not None:
        scenario = (scenario or ScenarioKeys(stock="")).replace(stock=given.stock, history=None, draws=None)
        model = _with_data(scenario, study.folder)
    known = None if model is None else real_history(model, with_discards)
    tables = read_tables(given.data if table is None else table, given.lengths, study.folder, known)
    data = with_tables(known, tables, None if model is None else catch_weights(model, with_discards))
    return _Basis(scenario, model, tested_on, tables, data)


def _with_data(scenario: ScenarioKeys, folder: Path) -> Model | None:
    """Return a scenario's model, or None if it has no data of its own."""
    if scenario.history is not None:
        return None
    stock = stock_of(scenario, folder)
    model = stock if isinstance(stock, Model) else stock.model
    return model if model.has_data else None


def _quota(
    study: Study, name: str, basis: _Basis, tac: float | None, stored: xr.Dataset | None
) -> tuple[Quota, RuleNeeds]:
    """Return the procedure's next quota, and what it read."""
    needs, keys = _needs(study.procedures[name].replace(burn_in=0), basis)
    estimator = estimator_on_data(keys, basis.data)
    needs = needs if estimator is None else needs.with_series(estimator.series_read)
    last = last_year_of(basis.data, (*needs.series, CATCH))
    if basis.tested_on is None:
        start = min(keys.fixed_catches, default=keys.first_year or last + keys.lag)
    else:
        start = int(basis.tested_on.years[-1]) + 1
        last = max(last, start - 1)
    if stored is not None and stored["year"][0] < start:
        keys = keys.replace(first_year=first_year_of(keys, int(stored["year"][0])))
    first_year = first_year_of(keys, start)
    if estimator is None:
        quota = _assessed(study, name, keys.replace(first_year=first_year), basis, tac)
    else:
        year = max(first_year, last + keys.lag if last >= start else start)
        if year - keys.lag > last:
            raise InputError(f"the quota for {year} needs the data of {year - keys.lag}. Add them, or raise `lag`.")
        check_series(keys, needs, data := adopted(basis.data, first_year - keys.lag))
        if CATCH in estimator.series_read:
            require_catches(data, min(start, last), year - keys.lag)
        really_set = basis.tables.quotas | ({} if tac is None else {year - 1: tac})
        quota = on_data_alone(keys, estimator, needs, data, np.arange(start, year + 1), really_set)
    began = start if estimator is not None else quota.year
    is_given = tac is not None or any(began - 1 <= year < quota.year for year in basis.tables.quotas)
    if first_year < began and (needs.previous_quota or not quota.is_new) and not is_given:
        if keys.initial_quota is None:
            raise InputError(f"it has run since {first_year}, so the quota now in force is not known. Give --tac.")
        quota.notes.append(f"It has run since {first_year}. `initial_quota` is taken for the quota of {began - 1}.")
    return quota, needs


def _needs(keys: ProcedureKeys, basis: _Basis) -> tuple[RuleNeeds, ProcedureKeys]:
    """Return what the rule reads, and the procedure without any stand-in for an assessment that it does not read."""
    if not isinstance(keys.rule.form, Function):
        needs = stated_needs(keys.rule)
    elif basis.model is None:
        needs = needs_of(keys.rule, basis.data, PerceivedBiomass.unknown())
    else:
        needs = needs_in(keys.rule, basis.model, basis.data)
    needs = checked_needs(keys, needs)
    on_data = needs.series or basis.model is None or not needs.previous_quota
    if on_data and keys.estimator.form in ("perfect", "noisy") and not (needs.stock or needs.unfished or needs.msy):
        keys = keys.replace(estimator=EstimatorKeys(form="none"))
    return needs, keys


def _assessed(study: Study, name: str, keys: ProcedureKeys, basis: _Basis, tac: float | None) -> Quota:
    """Return the quota of a procedure that needs an assessment. The stock's own fit stands in for any truth."""
    if basis.scenario is None or basis.model is None or basis.tables.years:
        raise InputError(
            f"its {keys.estimator.form} estimator needs an assessment, which a table cannot update. Give "
            "`advise.stock`, the stock's input with all its years."
        )
    next_year = int(basis.model.axes.years[-1]) + 1
    tac = basis.tables.quotas.get(next_year - 1) if tac is None else tac
    estimator = (
        keys.estimator.replace(sd=0.0, bias=1.0) if keys.estimator.form in ("perfect", "noisy") else keys.estimator
    )
    keys = keys.replace(estimator=estimator, fleets={}, allocation={})
    keys = keys if tac is None else keys.replace(initial_quota=tac)
    alone = replace(
        study,
        spec=study.spec.replace(years=max(first_year_of(keys, next_year) - next_year + 1, 2), unscored_years=0),
        scenarios={"the stock": basis.scenario.replace(uncertainty=False, process_errors=False)},
        procedures={name: keys},
        metrics={},
    )
    ready = plan(alone, ["the stock"], [name])
    declared, operating = ready.declared["the stock", name], ready.scenarios["the stock"]
    facts = "; ".join(told_in(keys, declared, operating))
    note = (
        f"In the study this procedure is told {facts}. Here the fit of {basis.model.spec.name} stands in for the truth."
    )
    quota = on_an_assessment(ready)
    unseen = _interim_notes(keys, quota.year) if declared.needs.stock else []
    return quota._replace(notes=[note, *unseen] if facts else unseen)


def _interim_notes(keys: ProcedureKeys, year: int) -> list[str]:
    """Say so if the catch between the last data and the quota's `year` does not enter the stock that the rule sees."""
    estimator, first = keys.estimator, year - keys.lag + 1
    if first == year or estimator.project_f == "quota":
        return []
    seen = f"projected at the {estimator.project_f} F" if estimator.form == "refit" else f"that of {first}"
    return [
        f"The stock that the rule sees is {seen}, whatever is caught in {spans(range(first, year))}. "
        'A refit with project_f = "quota" takes that catch into account, as a forecast does.'
    ]


def _circumstances(
    study: Study, name: str, basis: _Basis, stored: xr.Dataset | None, seed: int
) -> tuple[circumstances.Comparison, list[Check], list[str]]:
    """Compare any new data with the simulations, and return the comparison, the checks and any notes."""
    data, tested_on = basis.data, basis.tested_on
    before = (
        {} if tested_on is None else {key: pd.Series(np.asarray(v), tested_on.years) for key, v in tested_on.items()}
    )
    if stored is None and tested_on is not None and data.years[-1] > tested_on.years[-1]:
        stored = _simulated(study, name, seed)
    comparison, notes = circumstances.Comparison(pd.DataFrame(columns=circumstances.COLUMNS), None), []
    beyond: list[Check] = []
    if stored is not None:
        require_choice(name, stored["procedure"].values.tolist(), "results: procedure")
    if stored is not None and "observed" in stored:
        comparison = circumstances.compare(stored, name, data)
        beyond = circumstances.horizon_checks(data, int(stored["year"][-1]))
        before |= dict(stored["past_observed"].to_pandas().items()) if "past_observed" in stored else {}
    if not len(comparison.table):
        notes.append(
            "No index was checked for exceptional circumstances. That needs data after the study's own, and a "
            "procedure that collects indices."
        )
    return (
        comparison,
        circumstances.range_checks(comparison) + circumstances.revision_checks(before, data) + beyond,
        notes,
    )


def _simulated(study: Study, name: str, seed: int) -> xr.Dataset:
    """Run the procedure in the reference set, keeping every observation."""
    usual = study.chosen("scenario", None)
    reference = [scenario for scenario in usual if study.scenarios[scenario].weight] or usual[:1]
    spec = study.spec.replace(trajectories=study.spec.replicates, tuned=None, choices={}, tune=None)
    return run(replace(study, spec=spec), scenarios=reference, procedures=[name], seed=seed).dataset


def _as_tested(study: Study, name: str, stored: xr.Dataset | None) -> list[Check]:
    """Warn if the rule may not be the one that was adopted: it differs from that in the results, or is not tuned."""
    remedy = "Give the study its `tuned` values, or the results of this very procedure."
    tested = None if stored is None else Results(stored).summary.get("rules", {}).get(name)
    if tested is not None:
        differs = tested != jsonable(study.procedures[name].outline())
        detail = f"This is not the procedure that the results tested, which was {tested}."
    else:
        goal = study.spec.tune
        differs = goal is not None and study.spec.tuned is None and name in study.chosen("procedure", goal.procedure)
        detail = "The study tunes this procedure, but has no `tuned` table. The rule's values are as they are written."
    return [Check("procedure", "warning", detail, remedy=remedy)] if differs else []


def _quota_check(quota: Quota, lag: int) -> Check:
    """Fail if the procedure gave no quota."""
    if quota.failed:
        remedy = (
            "Look for a missing step in the working. A refit also fails if its data do not tell the stock's size, "
            "and a production model may need a prior on `r`."
        )
        return Check("quota", "failed", "The estimate failed, or the rule gave no number.", remedy=remedy)
    return Check(
        "quota", "ok", f"It rests on the data up to {quota.year - lag}. The rule first applies in {quota.first_year}."
    )


def _summary(study: Study, name: str, basis: _Basis, quota: Quota, needs: RuleNeeds) -> dict[str, object]:
    """Return the quota and its working, as `summary.json` holds them."""
    keys, spec = study.procedures[name], None if basis.model is None else basis.model.spec
    working = {} if quota.previous is None else {"quota in force": quota.previous}
    read = {"biomass": needs.stock, "unfished": needs.unfished, "SSBmsy": needs.msy, "Fmsy": needs.msy}
    working |= {step: value for step, value in quota.working.items() if read.get(step, True)}
    caps = {fleet: measures.cap for fleet, measures in keys.fleets.items() if measures.cap is not None}
    shares = keys.allocation or dict.fromkeys(caps, 1.0)
    by_fleet = {f: min(share / sum(shares.values()) * quota.amount, caps.get(f, np.inf)) for f, share in shares.items()}
    return {
        "format": SUMMARY_FORMAT,
        "command": "advise",
        "name": study.spec.name,
        "simulated": study.spec.simulated or (spec is not None and spec.simulated),
        "converged": not quota.failed,
        "procedure": name,
        "year": quota.year,
        "quota": quota.amount,
        "catch_unit": (spec and spec.units.catch) or "",
        "is_new": quota.is_new,
        "previous_quota": quota.previous,
        "change": quota.amount / quota.previous - 1 if quota.previous else None,
        "quota_by_fleet": by_fleet,
        "earlier_quotas": quota.earlier,
        "memory": quota.memory,
        "working": working | {"quota": quota.amount} | {f"quota of {fleet}": part for fleet, part in by_fleet.items()},
    }
