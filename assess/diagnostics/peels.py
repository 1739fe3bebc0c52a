"""Refits with the latest data held back: retrospective peels and hindcasts. Both are masks, so nothing recompiles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.advice.forecast.recruitment import years_of_unseen_recruits
from assess.backend.arrays import Floats
from assess.diagnostics.refits import RefittedSeries, best_fits, checked_fits
from assess.errors import InputError
from assess.inference.describe import describe
from assess.inference.optimise.batch import stacked
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.reporting import Series
from assess.progress import progress


class Hindcast(NamedTuple):
    """A hindcast is one index value with its prediction, and the `naive` prediction, which is the value before it."""

    series: str
    year: int
    observed: float
    predicted: float
    naive: float
    converged: bool


def check_peels(model: Model, peels: int, option: str) -> None:
    """Refuse a number of retrospective peels that is negative or would leave fewer than three years."""
    most = model.structure.n_years - 3
    if not 0 <= peels <= max(most, 0):
        raise InputError(
            f"{option} {peels}: the model has {model.structure.n_years} years. Ask for 0 to {max(most, 0)}."
        )


def peeled(model: Model, years: int) -> Parts:
    """Return the model's parts with the last `years` of data removed, as for one retrospective peel.

    If the surveys run beyond the catch, they do so in the peel too.

    With `peel = "each_gear"`, each fleet and survey loses its own last years, however long ago it ended.
    """
    parts, lag = model.parts.until(np.asarray(model.parts.timeline.last - years)), model.parts.fleets.years_since_catch
    if not years or (lag is None and model.spec.peel == "last_years"):
        return parts
    lag, observed, calendar = None if lag is None else np.pad(lag[years:], (0, years)), parts.observed, model.axes.years

    def known(gear: str) -> np.ndarray:
        kept = np.ones(len(calendar), dtype=bool) if lag is None or gear in model.spec.surveys else lag == 0
        last = calendar[model.spec.gear(gear).due(calendar)].max(initial=calendar[0])
        return kept & (calendar <= last - years) if model.spec.peel == "each_gear" else kept

    def masked(values: Floats, gears: list[str]) -> Floats:
        return values * np.stack([known(gear) for gear in gears], axis=1)

    sizes = [
        masked(size, [s.gear for s in model.compositions if s.group == g]) for g, size in enumerate(observed.sizes)
    ]
    observed = observed._replace(weight=masked(observed.weight, [s.gear for s in model.totals]), sizes=tuple(sizes))
    totals = parts.sampling.totals
    gears = [model.totals[place.start].gear for place in totals.places_at_age]
    at_age = tuple(replace(series, due=series.due * known(gear)) for series, gear in zip(totals.at_age, gears))
    sampling = replace(parts.sampling, totals=replace(totals, at_age=at_age))
    return replace(parts, fleets=replace(parts.fleets, years_since_catch=lag), observed=observed, sampling=sampling)


def unseen_years(model: Model) -> dict[str, int]:
    """Count, for recruitment and for F, the last years whose value no data see, so that it is only an assumption.

    They are those of recruits that arrive as the year ends, and those of an F that is carried on beyond the catch.
    """
    parts, lag = model.parts, model.parts.fleets.years_since_catch
    arrive_last = model.structure.recruits_late and model.spec.recruitment.season == len(
        model.structure.calendar.seasons
    )
    without_catch = 0 if lag is None or parts.fleets.at_age else int(np.max(lag))
    recruitment = max(years_of_unseen_recruits(parts), int(arrive_last))
    return {"recruitment": recruitment, "f": without_catch, "exploitation": without_catch}


def retrospective(model: Model, x: np.ndarray, peels: int, posterior_seed: int | None = None) -> list[RefittedSeries]:
    """Refit the model with 0 to `peels` years removed, for estimates, or for posterior medians if a seed is given."""
    variants = [peeled(model, peel) for peel in range(peels + 1)]
    if posterior_seed is None:
        return checked_fits(model, variants, x, "Retrospective peels")
    best = best_fits(model, variants, [x] * len(variants), "Retrospective peels")
    medians = []
    with progress("Posteriors of the peels", len(variants)) as advance:
        for parts, solution in zip(variants, best):
            medians.append(_posterior_medians(model, parts, np.asarray(solution.x), posterior_seed))
            advance(1)
    return medians


def _posterior_medians(model: Model, parts: Parts, x: np.ndarray, seed: int) -> RefittedSeries:
    """Sample the posterior of one peel from `x`, and return the median series and whether the chains converged."""
    from assess.inference.mcmc.chain_checks import chain_checks  # NumPyro takes a second to load
    from assess.inference.mcmc.chains import run_chains

    draws, table = run_chains(model, parts, x, 500, 4, seed)
    series = stacked([describe(parts, point).series for point in draws.x.reshape(-1, len(x))])
    converged = all(
        check.outcome != "failed" for check in chain_checks(model.names, table, draws.diverging, draws.energy)
    )
    return RefittedSeries(Series(*(np.median(column, axis=0) for column in series)), converged)


def hindcast(model: Model, x: np.ndarray, years: int) -> list[Hindcast]:
    """Predict each index in each of the last `years`, by a fit with the catches but no other data from that year on."""
    observed, count = model.parts.observed, model.structure.n_years
    is_catch = np.array([series.kind == "catch" for series in model.totals])
    variants, warm = [], []
    for first in range(count - years, count):
        known = (np.arange(count) < first)[:, None]
        hidden = observed._replace(
            weight=observed.weight * (known | is_catch), sizes=tuple(size * known for size in observed.sizes)
        )
        variants.append(replace(model.parts, observed=hidden))
        # What the full fit learned about the hidden years must not leak in through the start.
        late = tuple(f"{mark}{year}]" for year in model.axes.years[first:] for mark in "[,")
        warm.append(np.where([name.endswith(late) for name in model.names], model.parts.declared.start, x))
    rows = []
    for first, parts, solution in zip(
        range(count - years, count), variants, best_fits(model, variants, warm, "Hindcasts")
    ):
        predicted = describe(parts, solution.x).predicted.totals[first]
        for i, series in enumerate(model.totals):
            earlier = np.flatnonzero(observed.weight[:first, i] > 0)
            if series.kind == "index" and observed.weight[first, i] > 0 and earlier.size:
                actual, before = observed.totals[[first, earlier[-1]], i].tolist()
                rows.append(
                    Hindcast(
                        series=series.name,
                        year=model.axes.years[first],
                        observed=actual,
                        predicted=float(predicted[i]),
                        naive=before,
                        converged=bool(solution.status == 0),
                    )
                )
    return rows
