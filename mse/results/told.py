"""What each management procedure is told of the truth, which no real manager would know."""

from collections.abc import Iterator

import jax
import numpy as np

from assess.commands.loading import is_same
from assess.errors import listed
from assess.inference.checks.convergence import Check
from mse.management.keys import ProcedureKeys
from mse.management.procedure import Declared
from mse.operating.scenario import Operating
from mse.study.plan import Plan

TOLD = "These rules are told "
"""How the notes that repeat the table of what is told begin."""
REMEDIES = {
    "the true stock": "",
    "the true stock, times the error of an index": "",
    "the true stock during the burn-in": "",
    "their scenario's true unfished biomass, which no manager knows": 'Set unfished = "baseline" in a procedure '
    "to tell it the conditioned stock's, or \"estimated\" for its refit's own.",
    "each replicate's true baseline unfished biomass": 'Set unfished = "estimated" for the refit\'s own.',
    "their scenario's true Fmsy or MSY": 'Set msy = "estimated" for the refit\'s own.',
    "each replicate's true landings, as the last quotas": "Give `initial_quota`.",
    "their scenario's own model, such as its M and steepness": "Give `estimator.model`.",
    "the true weights or maturity": "",
    "data for past years that are simulated from each replicate": "",
    "the real data of their own scenario, which differ among scenarios": "",
}
(
    _STOCK, _SCALED_STOCK, _BURN_IN, _UNFISHED, _BASELINE, _MSY, _LANDINGS, _MODEL, _BIOLOGY, _SIMULATED_PAST, _OWN_DATA
) = REMEDIES  # fmt: skip


def told_in(keys: ProcedureKeys, declared: Declared, operating: Operating) -> Iterator[str]:
    """Yield what a procedure is told of one scenario's truth."""
    procedure, needs, estimator = declared.procedure, declared.needs, keys.estimator
    assumed, collection = keys.assumed_unfished(operating.spec), procedure.collection
    refits = estimator.form == "refit"
    past_quotas = keys.lag - (estimator.interim_surveys is None) if refits and estimator.project_f == "quota" else 0
    on_landings = max(past_quotas, needs.previous_quota) > (procedure.initial_quota is not None)
    waits = not declared.timetable.assessed[0] and procedure.fixed_catches is None and not procedure.burns_in
    simulated = (
        collection is not None
        and refits
        and (collection.simulate_history or collection.outstanding > keys.lag - (estimator.interim_surveys is None))
    )
    facts = {
        _STOCK: needs.stock and estimator.form in ("perfect", "noisy"),
        _SCALED_STOCK: needs.stock and estimator.form == "survey",
        _BURN_IN: needs.stock and procedure.burns_in and estimator.form not in ("perfect", "noisy"),
        _UNFISHED: needs.unfished and (assumed == "scenario" or (assumed == "estimated" and procedure.burns_in)),
        _BASELINE: needs.unfished and assumed == "baseline",
        _MSY: needs.msy and (not keys.estimates_msy or procedure.burns_in),
        _LANDINGS: on_landings or (waits and procedure.initial_quota is None),
        _MODEL: refits and estimator.model is None,
        _BIOLOGY: refits and bool(estimator.inherit or estimator.updates),
        _SIMULATED_PAST: simulated,
    }
    return (fact for fact, holds in facts.items() if holds)


def _same_data(plan: Plan, name: str) -> bool:
    """Return whether the series that a procedure's rule reads have the same real values in every scenario."""
    readings = []
    for scenario in plan.scenarios:
        procedure, needs, _ = plan.declared[scenario, name]
        if procedure.records is not None:
            real = procedure.records.real
            columns = [real.lengths.get(series) or real.totals[:, real.names.index(series)] for series in needs.series]
            readings.append(jax.tree.leaves([columns, procedure.initial_quota]))
    pairs = (pair for reading in readings[1:] for pair in zip(reading, readings[0]))
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True) for a, b in pairs)


def what_is_told(plan: Plan) -> dict[str, list[str]]:
    """Return, by procedure, all that it is told in any scenario. A procedure on data alone has an empty list."""
    told = {}
    for name in plan.procedures:
        keys = plan.study.procedures[name]
        facts = [told_in(keys, plan.declared[scenario, name], truth) for scenario, truth in plan.scenarios.items()]
        told[name] = list(dict.fromkeys(fact for in_scenario in facts for fact in in_scenario))
        told[name] += [] if _same_data(plan, name) else [_OWN_DATA]
    return told


def told_notes(told: dict[str, list[str]]) -> list[str]:
    """Return one note for each thing that any procedure is told, with its remedy."""
    names = {fact: [name for name, facts in told.items() if fact in facts] for fact in REMEDIES}
    return [f"{TOLD}{fact}: {listed(who, 4)}. {REMEDIES[fact]}".strip() for fact, who in names.items() if who]


def one_model_check(plan: Plan, told: dict[str, list[str]]) -> list[Check]:
    """Warn of procedures that are not the same in every scenario, since each scenario gives its model or its data."""
    first, *others = (scenario.model for scenario in plan.scenarios.values())
    on_model = [
        name for name, facts in told.items() if _MODEL in facts or plan.study.procedures[name].estimator.inherit
    ]
    differing = on_model if on_model and not all(other is first or is_same(first, other) for other in others) else []
    differing += [name for name, facts in told.items() if _OWN_DATA in facts and name not in differing]
    detail = (
        f"These take their model or their data from each scenario, so each is a different procedure in different "
        f"scenarios, and will look more robust than it is: {listed(differing, 4)}."
    )
    remedy = "Name one `estimator.model` for all scenarios, and give them the same data."
    return [Check("one procedure", "warning", detail, remedy=remedy)] if differing else []
