"""Whether a study's results mean what they seem to: its checks, and notes on what its rules were told."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from assess.advice.forecast import futures
from assess.advice.reference_points import wording
from assess.advice.reference_points.equilibrium import search_limit
from assess.advice.rules.checks import biomass_thresholds
from assess.advice.rules.keys import RuleKeys
from assess.errors import listed
from assess.formats.model_file.changes import CHANGE_NOTES
from assess.inference.checks import true_minimum
from assess.inference.checks.convergence import Check
from assess.model.spec.document import Function
from assess.processes.recruitment import Mean
from assess.results.base import short
from mse.management.keys import ProcedureKeys
from mse.management.records import partial_sum_checks
from mse.operating.world import Benchmarks
from mse.results import tables
from mse.simulation.metrics import ON_MSY
from mse.study.plan import Plan

MOST_FAILED = 0.05
"""Above this share of failed refits, a procedure's results describe the fallback as much as the procedure."""
_REMEDY_FOR_FAILURES = (
    "Give the estimator priors, better starts or fewer parameters. If F is low, its data may not tell the stock's "
    "size: give a catchability a prior."
)
COLLAPSED = 0.02
"""A stock whose unfished biomass is under this share of its baseline has collapsed."""
_CATCHES = ("catch", "low_catch", "quotas")

TrueReferencePoints = dict[str, Benchmarks]
"""Each scenario's benchmarks, with the replicate as their first axis."""


def study_checks(plan: Plan, data: xr.Dataset, known: TrueReferencePoints, start: np.ndarray) -> list[Check]:
    """Return the checks of a finished study. `start` is each replicate's last historical SSB, by scenario."""
    checks = [_assessments(plan, data), *_minima(plan, data)]
    if (broken := ~np.isfinite(data["metrics"].values).all(axis=(2, 3, 4))).any():
        detail = f"Some metrics are not finite: {_pairs(plan, broken)}."
        checks.append(Check("metrics", "failed", detail, remedy="Check your own functions, and the scenario's values."))
    yields = np.moveaxis(data["metrics"].sel(metric="yield", unit="all").values, -1, 0)
    checks += outlier_check(_pairs(plan, far_out(yields)))
    return [*checks, *_conditioning(plan, start), *setting_checks(plan, known), *_chosen_risks(plan, data)]


def far_out(yields: np.ndarray) -> np.ndarray:
    """Return whether `yields` [replicate, ...] reach 20 times their median, and the top 1% add a tenth to the mean."""
    ordered = np.sort(yields, axis=0)
    middle, rest = ordered[len(ordered) // 2], ordered[: max(int(0.99 * len(ordered)), 1)]
    return (middle > 0) & (ordered[-1] > 20 * middle) & (ordered.mean(axis=0) > 1.1 * rest.mean(axis=0))


def outlier_check(where: str) -> list[Check]:
    """Warn that a few huge yields dominate the mean, if `where` names any procedure and scenario."""
    faults = [f"A few replicates with huge yields dominate the mean: {where}"] if where else []
    return _warning("outliers", faults, "Judge by medians or `log_yield`, and look for too wide a recruitment or bust.")


def setting_checks(plan: Plan, known: TrueReferencePoints) -> list[Check]:
    """Return warnings about the scenarios' stocks, and about settings that do not suit them."""
    checks = [*_undrawn(known), *_collapses(plan, known), *_missing_points(plan, known), *_units(plan, known)]
    return checks + _idle_sample_sizes(plan) + _partial_sums(plan) + _inherited(plan)


def _partial_sums(plan: Plan) -> list[Check]:
    """Warn once of each series that a procedure reads, and that lacks some classes in some years."""
    read = {series for declared in plan.declared.values() for series in declared.needs.series}
    return list(dict.fromkeys(c for one in plan.scenarios.values() for c in partial_sum_checks(one.model, read)))


def _pairs(plan: Plan, chosen: np.ndarray) -> str:
    """List in words the pairs of procedure and scenario that are marked in `chosen` [scenario, procedure]."""
    return listed(f"{plan.procedures[p]} in {list(plan.scenarios)[s]}" for s, p in np.argwhere(chosen))


def _procedures(plan: Plan) -> dict[str, ProcedureKeys]:
    """Return the keys of the management procedures that were run, by name."""
    return {name: plan.study.procedures[name] for name in plan.procedures}


def _warning(name: str, faults: list[str], remedy: str) -> list[Check]:
    """Return one warning that lists the first few distinct `faults`, or none if there are no faults."""
    return [Check(name, "warning", listed(dict.fromkeys(faults), 4, "; ") + ".", remedy=remedy)] if faults else []


def _percent(share: float) -> str:
    """Format a share as a percentage to three figures, so that a rare fault is not shown as none."""
    return np.format_float_positional(100 * share, precision=3, fractional=False, trim="-") + "%"


def _assessments(plan: Plan, data: xr.Dataset) -> Check:
    """Check how often the estimates in the loop failed. A share above `MOST_FAILED` fails the study."""
    share = data["failures"].values / np.maximum(data["estimates"].values, 1)
    if not share.any():
        return Check("assessments", "ok", "No assessment failed.")
    serious = bool(share.max() > MOST_FAILED)
    detail = (
        f"Up to {_percent(share.max())} of estimates failed or gave no quota, and kept the previous one: "
        f"{_pairs(plan, share > (MOST_FAILED if serious else 0))}."
    )
    remedy = _REMEDY_FOR_FAILURES if serious else ""
    return Check("assessments", "failed" if serious else "warning", detail, remedy=remedy)


def _minima(plan: Plan, data: xr.Dataset) -> list[Check]:
    """Check that the refits that were examined with the full Hessian, if any, ended at true minima."""
    examined, short_of = int(data["examined"].sum()), data["not_minima"].values
    sample = f"In a sample of {examined:,} converged refits, examined with the full Hessian"
    if not short_of.any():
        return [Check("true minima", "ok", f"{sample}, each was at a minimum.")] if examined else []
    detail = (
        f"{sample}, {short_of.sum():,} were on a saddle, or over {true_minimum.FURTHEST} standard errors from the "
        f"minimum: {_pairs(plan, short_of > 0)}."
    )
    remedy = "The estimator is barely determined there. Fix a parameter of it, or give it a prior or more data."
    return [Check("true minima", "warning", detail, remedy=remedy)]


def _conditioning(plan: Plan, starts: np.ndarray) -> list[Check]:
    """Warn of a scenario whose replicates' median starting SSB is far from that of the fit it is conditioned on."""
    faults = []
    for (name, scenario), start in zip(plan.scenarios.items(), starts):
        fitted, middle = scenario.past.ssb[-1], np.median(start)
        if (
            scenario.truth.root is not None
            and abs(np.log(middle / fitted)) > 0.15 + 4 * np.log(start).std() / len(start) ** 0.5
        ):
            faults.append(
                f"In {name}, the replicates' median starting SSB is {short(middle)}, and the fit's is {short(fitted)}"
            )
    return _warning("conditioning", faults, "The normal approximation is poor here. Condition on a posterior.")


def _inherited(plan: Plan) -> list[Check]:
    """Pass on the warnings of the fits behind the operating models, each once, with the scenarios that it concerns."""
    concerned: dict[str, dict[str, Check]] = {}
    for name, scenario in plan.scenarios.items():
        for check in scenario.conditioning.warnings:
            concerned.setdefault(check.name, {}).setdefault(name, check)
    merged = []
    for checks in concerned.values():
        first = next(iter(checks.values()))
        details = {check.detail: None for check in checks.values()}
        same = [name for name, check in checks.items() if check.detail == first.detail]
        detail = f"In the stock of {listed(same, 4)}: {first.detail}"
        if len(details) > 1:
            detail += f" The same check warns in {listed((name for name in checks if name not in same), 4)}."
        merged.append(first._replace(name=f"fit: {first.name}", detail=detail, parameters=tuple(first.parameters)))
    return merged


def _undrawn(known: TrueReferencePoints) -> list[Check]:
    """Warn of replicates that use the estimates, because no drawn stock could have yielded the past catches."""
    flags = {name: benchmarks.undrawn[:, 0] > 0 for name, benchmarks in known.items()}
    places = [
        f"{undrawn.sum():,} of {len(undrawn):,} replicates of {name}"
        for name, undrawn in flags.items()
        if undrawn.any()
    ]
    detail, remedy = futures.undrawn_warning(f"in {listed(places, 4)}")
    return [Check("parameter draws", "warning", detail, remedy=remedy)] if places else []


def _collapses(plan: Plan, known: TrueReferencePoints) -> list[Check]:
    """Warn of a scenario in which the stock collapses with no fishing in over 1% of replicates."""
    faults, misled = [], False
    for name, benchmarks in known.items():
        share = np.mean(
            ((benchmarks.viable == 0) | (benchmarks.unfished < COLLAPSED * benchmarks.baseline)).any(axis=1)
        )
        if share > 0.01:
            faults.append(f"In {name}, the stock collapses with no fishing in {share:.0%} of replicates")
            misled |= plan.scenarios[name].spec.unfished.basis == "scenario"
    remedy = 'Depletion and risk against that near-zero level mean nothing. Set unfished.basis = "baseline".'
    return _warning("unfished", faults, remedy if misled else "Check the scenario's recruitment and mortality.")


def _uses_true_msy(plan: Plan) -> bool:
    """Return whether any metric, or any harvest control rule, rests on the true Fmsy, SSBmsy or MSY."""
    told = (one.needs.msy and not plan.study.procedures[name].estimates_msy for (_, name), one in plan.declared.items())
    return any(told) or any(metric.form in ON_MSY for metric in plan.study.metrics.values())


def _missing_points(plan: Plan, known: TrueReferencePoints) -> list[Check]:
    """Warn where a reference point that a rule uses, Fmsy or an F at some SPR, does not exist in some replicates."""
    rules = [procedure.rule for procedure in _procedures(plan).values()]
    percents = {float(rule.f_unit[1:]) for rule in rules if rule.f_unit and rule.f_unit != "Fmsy"}
    percents |= {100 * value for rule in rules if isinstance(value := rule.parameters.get("min_spr"), float)}
    faults = []
    for name, benchmarks in known.items():
        if _uses_true_msy(plan) and (lacking := (benchmarks.has_msy == 0).any(axis=1)).any():
            reason = "yield has no peak" if benchmarks.msy[lacking].min() > 0 else "the stock cannot bear any fishing"
            faults.append(f"In {name}, Fmsy is missing in {_percent(float(lacking.mean()))} of replicates: {reason}")
        highest, lowest = benchmarks.spawning_range.T
        for percent in sorted(percents):
            if (lacking := (highest < percent / 100) | (lowest >= percent / 100)).any():
                limit = search_limit(plan.scenarios[name].model.structure)
                reason = wording.why_no_spawning_ratio(percent, highest[lacking][0], lowest[lacking][0], limit)
                share = _percent(float(lacking.mean()))
                faults.append(f"In {name}, F{percent:g} is missing in {share} of replicates: {reason}")
    return _warning("reference points", faults, "The nearest F served: none, or the highest. Choose another point.")


def _rule_units(rule: RuleKeys, biomass: float, msy: float) -> Iterator[tuple[str, str]]:
    """Yield each key of a rule whose value is implausible in the unit that it is read in, with that unit in words."""
    for key, value in rule.parameters.items():
        if key in rule.texts:
            continue
        largest = float(np.max(value, initial=0.0))
        if isinstance(rule.form, Function) and key not in rule.limits:
            continue
        if key in _CATCHES and rule.catch_unit == "msy":
            if largest > 20:
                yield key, "a multiple of MSY"
        elif key in (*_CATCHES, "min_quota", "max_quota"):
            as_multiple = rule.catch_unit == "msy" and largest <= min(5, msy / 5)
            if largest and (as_multiple or not 5e-4 * biomass < largest < (np.inf if key == "max_quota" else biomass)):
                yield key, f"a catch by weight (MSY is about {short(msy)})"
        elif key in biomass_thresholds(rule) and rule.thresholds == "absolute" and _is_no_biomass(largest, biomass):
            yield key, f"a biomass (unfished is about {short(biomass)})"


def _is_no_biomass(value: object, unfished: float) -> bool:
    """Return whether a positive number is too far from the unfished biomass to be meant as a biomass."""
    return isinstance(value, float) and value > 0 and not 2e-3 * unfished < value < 50 * unfished


def _units(plan: Plan, known: TrueReferencePoints) -> list[Check]:
    """Warn of catches and biomass levels in the study that seem to be given in the wrong unit."""
    study, faults = plan.study, []
    for scenario, benchmarks in known.items():
        spec = plan.scenarios[scenario].spec
        biomass, msy = (
            float(np.median(np.maximum(benchmarks.baseline, benchmarks.unfished))),
            float(np.median(benchmarks.msy)),
        )
        if not biomass > 0:
            continue
        levels = {f"metrics.{name}.below": metric.below for name, metric in study.metrics.items()}
        levels |= {f"rebuilding.{name}": level for name, level in study.spec.rebuilding.items()}
        levels |= {"mortality.pulse_below": spec.mortality.pulse_below if spec.mortality else None}
        for name, procedure in _procedures(plan).items():
            assumed = procedure.assumed_unfished(spec)
            levels[f"the unfished biomass of {name}"] = None if isinstance(assumed, str) else assumed
            faults += [
                f"rule.{key} of {name} is {procedure.rule.parameters[key]}, but is read as {unit}"
                for key, unit in _rule_units(procedure.rule, biomass, msy)
            ]
        faults += [
            f"{key} is {value:g}, but is read as a biomass (unfished is about {short(biomass)})"
            for key, value in levels.items()
            if _is_no_biomass(value, biomass)
        ]
    return _warning("units", faults, "Check the unit. `catch_unit` does not apply to `min_quota` or `max_quota`.")


def _idle_sample_sizes(plan: Plan) -> list[Check]:
    """Warn of a procedure that changes the sample size of a logistic-normal composition, which has no effect."""
    series = [composition for scenario in plan.scenarios.values() for composition in scenario.model.compositions]
    unsized = {composition.whole for composition in series if composition.spec.likelihood == "logistic_normal"}
    faults = [
        f"data.{name}.sample_size does not change a logistic-normal's error"
        for procedure in _procedures(plan).values()
        for name, change in procedure.data.items()
        if change.sample_size and name in unsized
    ]
    return _warning("sampling", faults, "Set its `dispersion` in the stock's model.")


def _chosen_risks(plan: Plan, data: xr.Dataset) -> list[Check]:
    """Warn of procedures that a choice accepts by a median, though the probability itself is beyond its limit."""
    choices = {name: goal.as_stored() for name, goal in plan.study.spec.choices.items()}
    goals = {name: g for name, g in choices.items() if g["statistic"] == "median" and not g["probabilities_by_mean"]}
    if not goals or not np.isfinite(data["metrics"]).all():
        return []
    table = tables.statistics(data)
    chosen = tables.choices(data, table, goals).query("assumed == true").dropna(subset="procedure")
    probability, faults = table.query("unit == 'all'").set_index(["scenario", "procedure", "metric"])["probability"], []
    for choice, scenario, procedure in chosen[["choice", "true", "procedure"]].itertuples(index=False):
        limits = [(name, limit, 1) for name, limit in goals[choice]["at_most"].items()]
        for metric, limit, side in limits + [(name, limit, -1) for name, limit in goals[choice]["at_least"].items()]:
            if side * ((risk := probability.get((scenario, procedure, metric), np.nan)) - limit) > 0:
                faults.append(
                    f"{choice} takes {procedure} in {scenario}, whose {metric} is {risk:.2f} as a probability"
                )
    return _warning(
        "choices",
        faults,
        "The limit is on the median replicate. Remove `statistic`, or limit `risk1` or `risk3` as well.",
    )


def scenario_notes(plan: Plan) -> list[str]:
    """Return the scenarios' notes. One that differs among them only in its numbers is given for the first alone."""
    alike: dict[str, dict[str, str]] = {}
    for name, scenario in plan.scenarios.items():
        for note in (note for note in scenario.notes if not _is_one_level(plan, name, note)):
            alike.setdefault(_without_numbers(note), {}).setdefault(note, name)
    return [
        note
        if not others
        else f"{note} This is for {notes[note]}, and likewise for {listed(map(notes.__getitem__, others), 3)}."
        for notes in alike.values()
        for note, *others in [notes]
    ]


def _is_one_level(plan: Plan, name: str, note: str) -> bool:
    """Return whether a note says that a key of `set` has no effect, though other values of it have, as in a grid."""
    keys = [key for key in plan.scenarios[name].spec.set if note.startswith(f"{CHANGE_NOTES[2]} {key} ")]
    return any(key in other.spec.set and note not in other.notes for key in keys for other in plan.scenarios.values())


def _without_numbers(text: str) -> str:
    """Return a message without its numbers, so that like messages can be told."""
    return re.sub(r"(?<![\w.])\d[\d.,e+-]*", "", text)


def _unrecorded_catch_notes(plan: Plan) -> list[str]:
    """Return a note for each procedure whose estimator has no fleet for some of the true ones."""
    notes = [
        f"The estimator of {name} never hears of the catch of {listed(collection.unrecorded)}. If it should, list "
        "them under `estimator.gears`."
        for (_, name), one in plan.declared.items()
        if (collection := one.procedure.collection) is not None and collection.unrecorded
    ]
    return list(dict.fromkeys(notes))


def study_notes(plan: Plan, known: TrueReferencePoints) -> list[str]:
    """Return notes on the true reference points, and on where the future leaves the baseline."""
    notes = _unrecorded_catch_notes(plan)
    shares = {
        name: np.median(true_msy.unfished / np.maximum(true_msy.baseline, 1e-300)) for name, true_msy in known.items()
    }
    if _uses_true_msy(plan):
        for name, operating in plan.scenarios.items():
            fitted, benchmarks = operating.conditioning.fitted_msy, float(np.median(known[name].msy))
            if fitted and abs(benchmarks / fitted - 1) > 0.1:
                notes.append(f"The true MSY in {name} is {short(benchmarks)}, where the fit reports {short(fitted)}.")
        if flat := [name for name, s in plan.scenarios.items() if s.truth.recruitment.curve is Mean]:
            notes.append(
                f"With no stock-recruit curve in {listed(flat, 4)}, Fmsy is only Fmax, or else the F that brings SSB "
                "down to where recruitment starts to fall."
            )
    unmoved = [
        name
        for (scenario, name), one in plan.declared.items()
        if plan.scenarios[scenario].spec.indices and one.procedure.monitoring is None and one.needs.stock
    ]
    if unmoved:
        notes.append(
            f"A scenario's `indices` cannot mislead these, which read none: {listed(dict.fromkeys(unmoved), 4)}."
        )
    left_out = [name for name, keys in plan.study.scenarios.items() if keys.weight and name not in plan.scenarios]
    if left_out and plan.weights is not None:
        notes.append(f"The pooled results leave out these scenarios, which were not run: {listed(left_out, 4)}.")
    if apart := [f"{share:.0%} in {name}" for name, share in shares.items() if abs(share - 1) > 0.1]:
        notes.append(f"With no fishing, biomass settles away from the stock's baseline, at {listed(apart, 4)}.")
    return notes
