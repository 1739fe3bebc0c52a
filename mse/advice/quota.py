"""The real quota, from the same estimator and rule that the closed loop runs."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.rules.history import CATCH, DataHistory
from assess.advice.rules.view import RulePoints
from assess.backend.programs import compiled
from assess.errors import InputError, spans
from mse.execution.programs import worlds_of
from mse.management.decision import Advice, Briefing, Decider, Decision
from mse.management.estimators import ESTIMATORS
from mse.management.estimators.estimator import FromRecords
from mse.management.keys import ProcedureKeys
from mse.management.needs import RuleNeeds
from mse.management.procedure import decider_of, last_catch
from mse.management.timetable import Timetable
from mse.operating.generate import Truth
from mse.operating.world import World
from mse.simulation.loop import advice_with_working
from mse.study.plan import Plan

_in_the_loop = compiled(1, brief=True)(advice_with_working)


class Quota(NamedTuple):
    """This is the quota for one year, and how it came about."""

    year: int
    first_year: int
    """The first year for which the procedure set a quota."""
    amount: float
    previous: float | None
    is_new: bool
    """Whether the rule was due. If it was not, the quota in force stands."""
    failed: bool
    working: dict[str, float]
    memory: dict[str, float]
    earlier: dict[int, float]
    """The quotas of the years between the procedure's start and this one, as they were given or worked out."""
    notes: list[str]


def estimator_on_data(keys: ProcedureKeys, data: DataHistory) -> FromRecords | None:
    """Return the procedure's estimator if it needs no assessment, or else None."""
    form = ESTIMATORS[keys.estimator.form][0]
    return form.for_data(keys.estimator, data) if issubclass(form, FromRecords) else None


@compiled(0, brief=True)
def _from_data(
    decider: Decider,
    estimator: FromRecords,
    data: DataHistory,
    year: Array,
    t: Array,
    standing: Decision,
    quotas: Array,
) -> tuple[Advice, Mapping[str, Array]]:
    """Return the advice for one `year`, with the rule's working."""
    known, working = data.until(year - len(quotas)), OrderedDict[str, Array]()
    briefing = Briefing(t, known, standing, told=RulePoints(*jnp.full(5, jnp.nan)))
    return decider.decide(briefing, estimator.from_records(known, quotas, 1), working), working


def on_data_alone(
    keys: ProcedureKeys,
    estimator: FromRecords,
    needs: RuleNeeds,
    data: DataHistory,
    years: np.ndarray,
    really_set: Mapping[int, float],
) -> Quota:
    """Follow the procedure through its `years`, and return the quota of the last.

    The quota in force in an earlier year is the one that was `really_set`, or else the procedure's own.
    """
    timetable, notes = Timetable.of(keys, years, 1), list[str]()
    decider, in_force = decider_of(keys, None, timetable), timetable.initial_quota
    if years[0] - 1 in really_set and np.isnan(timetable.fixed_catches).all():
        in_force = np.array([really_set[years[0] - 1]])
    elif in_force is None:
        is_read = needs.previous_quota and really_set.keys().isdisjoint(years[:-1].tolist())
        in_force = last_catch(_until(data, years[0] - 1), needs._replace(previous_quota=is_read))
        if is_read:
            notes.append("The last reported catch stands for the first quota in force. Give `initial_quota` or --tac.")
    standing, quotas = jax.device_get(decider.first_decision(jnp.asarray(in_force[0]))), dict[int, float]()
    catches = dict(zip(data.years.tolist(), np.asarray(data[CATCH]).tolist())) if CATCH in data else {}
    working: Mapping[str, Array]
    for t, year in enumerate(years.tolist()):
        advice, working, previous = None, {}, float(standing.quota)
        if timetable.assessed[t]:
            taken = np.nan_to_num(
                [quotas.get(y, catches.get(y, np.nan)) for y in range(year - keys.lag, year)], nan=in_force[0]
            )
            advice, working = _from_data(decider, estimator, data, np.int64(year), np.int64(t), standing, taken)
            standing = advice.decision
        if year in really_set and (year < years[-1] or advice is None):
            standing = standing._replace(quota=np.asarray(really_set[year]))
        quotas[year] = float(np.nan_to_num(timetable.fixed_catches[t, 0], nan=standing.quota))
    if assumed := [year for year in years[:-1][timetable.assessed[:-1]].tolist() if year not in really_set]:
        notes.append(
            f"The quota of {spans(assumed)} is taken to have been the procedure's own. Give any other as a "
            "`quota` column, or with --tac."
        )
    if advice is not None and years[-1] in really_set:
        notes.append(f"The table gives a quota for {years[-1]} already. This one is the procedure's own.")
    amount = quotas.pop(int(years[-1]))
    return Quota(
        year=int(years[-1]),
        first_year=timetable.first_year,
        amount=amount,
        previous=previous or None,
        is_new=advice is not None,
        failed=advice is not None and bool(advice.failed),
        working={name: float(value) for name, value in working.items()},
        memory={name: float(value) for name, value in standing.memory.items()},
        earlier=quotas,
        notes=notes,
    )


def require_catches(data: DataHistory, first: int, last: int) -> None:
    """Refuse new years without a catch, which a production model would fill with the last one."""
    catches = dict(zip(data.years.tolist(), np.asarray(data[CATCH]).tolist()))
    if missing := [year for year in range(first, last + 1) if np.isnan(catches.get(year, np.nan))]:
        raise InputError(f"the production model needs the catch of {spans(missing)}. Add it to the data.")


def _until(data: DataHistory, year: int) -> DataHistory:
    """Return the totals up to a year."""
    known = np.asarray(data.years) <= year
    return replace(data, totals=np.asarray(data.totals)[known], years=np.asarray(data.years)[known], lengths={})


def _as_fitted(truth: Truth) -> World:
    """Return the world in which recruits have no errors, and whose reference points are those of the stock's fit.

    MSY rests on the long-run mean recruitment, and so on the SD that the errors would have had.
    """
    recruitment = truth.recruitment
    no_errors = recruitment.given._replace(sd=np.zeros_like(recruitment.given.sd))
    varying, steady = (
        jax.tree.map(lambda a: a[0], worlds_of(one, 0, 0, 1))
        for one in (truth, replace(truth, recruitment=replace(recruitment, given=no_errors)))
    )
    return replace(steady, benchmarks=varying.benchmarks._replace(unfished=varying.benchmarks.baseline))


def on_an_assessment(plan: Plan) -> Quota:
    """Return the next quota of a plan's one procedure, whose one scenario is the stock at its estimates."""
    (scenario, operating), name = next(iter(plan.scenarios.items())), plan.procedures[0]
    (procedure, _, timetable), keys = plan.declared[scenario, name], plan.study.procedures[name]
    if not operating.form.has_history:
        raise InputError("the stock has no data, so there is no real quota to set. Give `advise.stock`.")
    t = max(timetable.first_year - int(operating.years[0]), 0)
    if t >= keys.lag:
        raise InputError(
            f"the quota for {timetable.first_year} needs the data of {timetable.first_year - keys.lag}. Add them."
        )
    world = _as_fitted(operating.truth)
    previous = float((world.last_catch if procedure.initial_quota is None else procedure.initial_quota)[0])
    advice, working = _in_the_loop(t, world, procedure) if timetable.assessed[t] else (None, {})
    return Quota(
        year=int(operating.years[t]),
        first_year=timetable.first_year,
        amount=previous if advice is None else float(advice.decision.quota),
        previous=previous,
        is_new=advice is not None,
        failed=advice is not None and bool(advice.failed),
        working={step: float(value) for step, value in working.items()},
        memory=keys.rule.remember if advice is None else {k: float(v) for k, v in advice.decision.memory.items()},
        earlier={},
        notes=[],
    )
