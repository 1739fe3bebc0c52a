"""Checks that an optimum describes a real stock, and that it rests on the data and not on a guard."""

import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.errors import listed
from assess.inference.checks.convergence import Check
from assess.inference.optimise.solve import at_bounds, ran_away
from assess.model.fishery.fleets import ABOVE_MAX_CHANGE, ABOVE_MAX_F
from assess.model.model import Model
from assess.model.state import Population

HIGHEST_F = 5.0
"""An F above this leaves under 1% of a class alive after a year."""
LOWEST_F = 1e-4
"""A fishery whose F never reaches this takes too little to tell the size of the stock."""
FURTHEST_UNFISHED = 100.0
IMPOSSIBLE_RECAPTURES = 1e-12
VAGUE_LOG_ODDS = 1.0
"""With this standard error, the 95% interval of the odds spans a factor of 50."""
LEAST_AT_MSY = 0.1
"""The share of its own SSB0 under which a population counts as nearly lost."""
_STIFF = {ABOVE_MAX_F: ("max_f", 0), ABOVE_MAX_CHANGE: ("max_log_f_change", 1)}
"""Each stiff penalty's key, and the position of the first year that it covers."""


def plausibility(model: Model, x: Floats, stock: Population, ssb0: float) -> Check:
    """Fail a fit whose stock size or F stopped only at a default bound. Warn of an implausible F, M or SSB0."""
    years, stopped = model.axes.years, [e for e, ran in zip(model.free, ran_away(model.parts, x)) if ran]
    if at_fault := tuple(entry.name for entry in stopped if entry.role != "f"):
        detail = (
            f"The size of the stock is implausible: {listed(at_fault)} ran to a default bound, "
            "so the data do not fix it."
        )
        return Check(
            "plausibility",
            "failed",
            detail,
            parameters=at_fault,
            remedy="Fix M or a catchability, or give one a prior.",
        )
    conflict = "Look for a conflict between the catch and a survey, or for a change of unit."
    if at_fault := tuple(entry.name for entry in stopped):
        detail = f"F is implausible: {listed(at_fault)} ran to its default bound, which removes nearly every fish."
        return Check("plausibility", "failed", detail, parameters=at_fault, remedy=conflict)
    peak, doubts = np.max(stock.f, axis=(1, 2)), []
    if np.any(peak > HIGHEST_F):
        doubts.append(f"F reaches {peak.max():.3g} for some class, in {listed(map(str, years[peak > HIGHEST_F]))}")
    if 0 < peak.max() < LOWEST_F:
        doubts.append(f"F never exceeds {peak.max():.1g}, so the catch hardly tells the size of the stock")
    if at_fault := _stray_mortalities(model, x):
        doubts.append(f"{listed(at_fault)} ran to a default bound")
    if ssb0 > FURTHEST_UNFISHED * stock.ssb.max():
        doubts.append(f"SSB0 is {ssb0 / stock.ssb.max():.3g} times the largest SSB, so MSY lies far outside the data")
        conflict = "Judge the stock by F40, or fix the stock-recruit curve." if len(doubts) == 1 else conflict
    if doubts:
        return Check(
            "plausibility", "warning", f"Implausible: {'; '.join(doubts)}.", parameters=at_fault, remedy=conflict
        )
    return Check("plausibility", "ok", "The stock's size, F and M are away from their default bounds.")


def _stray_mortalities(model: Model, x: Floats) -> tuple[str, ...]:
    """Name each M on a default bound, and each F on one in a year whose catch is not recorded as zero."""
    f, excused = model.parts.parameters.layout.of(model.parts.fleets.f), set()
    for positions, fleet in zip(f, model.spec.fleets.values()):
        for series in fleet.catch:
            excused |= set() if series.data is None else set(positions[:, series.data["value"] == 0].ravel())
    guarded = np.any(np.array(at_bounds(model.parts.declared, x)) & model.parts.declared.default_bounds, axis=0)
    return tuple(e.name for i, e in enumerate(model.free) if guarded[i] and e.role in ("m", "f") and i not in excused)


def stiff_penalties(model: Model, terms: dict[str, Array]) -> list[Check]:
    """Check each limit on F, and warn if it binds, since the catch of those years is then not fitted."""
    checks = []
    for term, (key, first) in _STIFF.items():
        if term not in terms:
            continue
        cost = terms[term].sum(axis=2)
        fleets = list(model.spec.fleets)
        places = [f"{fleets[g]} in {model.axes.years[first + y]}" for y, g in np.argwhere(cost > 1e-12)]
        what = f"The bound on {'yearly changes in log F' if first else 'F'}, {key} = {getattr(model.spec, key):g},"
        if places:
            detail = f"{what} binds for {listed(places)}. The catch there, or a year before, may not be fitted."
            remedy = f"Raise or remove `{key}`; convert an ASAP file to do so."
            checks.append(Check(key, "warning", detail, parameters=(key,), remedy=remedy))
        else:
            checks.append(Check(key, "ok", f"{what} does not bind."))
    return checks


def untaken_catches(model: Model, predicted: Array) -> list[Check]:
    """Warn if F was solved from a catch but does not take that catch, as happens at the cap on F."""
    if (solver := model.parts.f_from_catch) is None:
        return []
    columns, observed = list(solver.series), model.parts.observed
    missed = (observed.weight[:, columns] > 0) & ~np.isclose(
        predicted[:, columns], observed.totals[:, columns], rtol=1e-3
    )
    if not (places := [f"{model.totals[columns[i]].gear} in {model.axes.years[y]}" for y, i in np.argwhere(missed)]):
        return [Check("catch taken", "ok", "The solved F takes every catch.")]
    cap = "its cap" if np.ndim(solver.highest) else f"its cap of {solver.highest:g}"
    cause, remedy = f"F is at or near {cap}", "Check that catch and its unit, or raise `max_f`."
    if solver.hybrid_iterations:
        cause = f"F stops after {solver.hybrid_iterations} iterations of the hybrid method or at {cap}"
        remedy = f"Raise `hybrid_iterations`, or remove it. {remedy}"
    detail = f"{cause}, and does not take the catch of {listed(places)}."
    return [Check("catch taken", "warning", detail, parameters=("max_f",), remedy=remedy)]


def shrunken_sds(model: Model) -> list[Check]:
    """Warn if an SD, such as sigmaR, is estimated with free deviations that can absorb what it measures."""
    names = tuple(entry.name for entry in model.free if entry.shrinks)
    if not names:
        return []
    detail = (
        f"{listed(names)} is estimated together with the deviations or yearly F that it governs. "
        "A penalized fit shrinks such an SD, so the intervals are too narrow, and mean recruitment may be too low."
    )
    return [
        Check(
            "shrunken sd",
            "warning",
            detail,
            parameters=names,
            remedy="Use --laplace, fix the SD, or use `yearclass sample`.",
        )
    ]


def movement_checks(model: Model, se: np.ndarray) -> list[Check]:
    """Warn of log odds of moving that have no standard error, or one so large that the data hardly tell them."""
    layout, movement, mixing = model.parts.parameters.layout, model.parts.movement, model.parts.mixing
    slots = ([movement.log_odds] if movement else []) + ([mixing.log_odds] if mixing else [])
    odds = {model.entries[number].name for log_odds in slots for number in layout.of(log_odds).ravel()}
    if not (estimated := {name: error for name, error in zip(model.names, se) if name in odds}):
        return []
    if vague := tuple(name for name, error in estimated.items() if not error < VAGUE_LOG_ODDS):
        remedy = "Add tags, give the odds a prior, or fix them."
        return [
            Check("movement", "warning", f"The data do not determine {listed(vague)}.", parameters=vague, remedy=remedy)
        ]
    return [Check("movement", "ok", "The data determine each rate of movement.")]


def population_checks(model: Model, population_ssb: Array) -> list[Check]:
    """Warn if the Fmsy of the whole stock would nearly lose one population. The rows are SSB0 and SSB at Fmsy."""
    if not model.spec.populations:
        return []
    left = dict(zip(model.spec.populations, np.asarray(population_ssb[1] / np.maximum(population_ssb[0], 1e-300))))
    if weak := [f"{name} ({share:.0%})" for name, share in left.items() if share < LEAST_AT_MSY]:
        detail = f"Fmsy is that of all populations together, and leaves little of the SSB0 of {listed(weak)}."
        return [Check("populations", "warning", detail, remedy="Judge each by populations.csv, and aim at a lower F.")]
    return []


def tag_checks(model: Model, tags: list[tuple[Array, Array]]) -> list[Check]:
    """Warn of recaptures that the model cannot give, from the observed and the expected ones."""
    for observed, expected in tags:
        assert model.spec.tags is not None
        if (impossible := (observed > 0) & (expected < IMPOSSIBLE_RECAPTURES)).any():
            groups = listed(f"{group:.15g}" for group in model.spec.tags.releases["group"][impossible.any(axis=(1, 2))])
            remedy = "In tags.csv, look for a fleet that did not fish then, or an area that the tags cannot reach."
            return [Check("tags", "warning", f"Some recaptures of the groups {groups} cannot happen.", remedy=remedy)]
    return []
