"""Sampling the true stock, and handing the samples to an estimator that may see it differently."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio, take
from assess.errors import InputError, require_choice
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import sd_from_cv
from assess.model.build.series import CATCH_CV, planned_size
from assess.model.model import CompositionSeries, Model, TotalSeries
from assess.model.observation import predict, sampling_sd, simulate
from assess.model.rates import Lasting, Rates
from assess.model.structure import Observations, Structure
from mse.study.spec import Sampling

RECENT = 5
"""A series goes on if it has data in this many last years, at the precision and interval of as many observations."""
LEAST_F = 1e-8
"""A fleet with less fishing mortality than this counts as closed, and gives no data."""


class Sample(NamedTuple):
    """One or more years of simulated data. The first axis is the year, or the area."""

    data: Observations
    expected: Array  # [year, series], the totals without error
    fished: Array  # [year, fleet, sex]


def observe(
    key: Array,
    structure: Structure,
    most_fish: tuple[int, ...],
    settings: dict[str, Any],
    plan: Observations,
    rates: Rates,
    lasting: Lasting,
    numbers: Array,
) -> Sample:
    """Data on `numbers` [year, sex, class] as `plan` asks for them. What was not there to sample is missing."""
    rates = rates._replace(f=jnp.where(rates.f > LEAST_F, rates.f, 0.0))
    constants = settings["constants"]
    predicted = predict(structure, constants, constants["usual_coverage"], rates, lasting, numbers)
    plan = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(numbers), *a.shape[1:])), plan)
    data = simulate(key, structure, predicted, plan, lasting, most_fish)
    totals = data.totals * jnp.exp(-settings["mean_unbiased"] * sampling_sd(plan, lasting) ** 2 / 2)
    sizes = tuple(size * (p.max(axis=-1) > 10 * FLOOR) for size, p in zip(plan.sizes, predicted.proportions))
    present = predicted.totals > 0
    data = data._replace(totals=jnp.where(present, totals, 1.0), weight=plan.weight * present, sizes=sizes)
    return Sample(
        data, predicted.totals, jnp.broadcast_to(rates.f[..., 0] > 0, (len(numbers), *rates.f.shape[1:-1])) * 1.0
    )


def schedule(seen: np.ndarray, every: int | None, years: int) -> np.ndarray:
    """The future years in which a series with data in the `seen` years is collected.

    It keeps in step with its last observation. Unless `every` is given, it keeps its usual interval too,
    or has ended.
    """
    observed = np.flatnonzero(seen)
    idle = len(seen) - 1 - observed[-1] if observed.size else 0
    if every is None:
        gaps = np.sort(np.diff(observed)[-RECENT:])
        usual = int(gaps[(len(gaps) - 1) // 2]) if gaps.size else 1
        every = usual if observed.size and idle < max(RECENT, usual) else 0
    return (idle + np.arange(1, years + 1)) % every == 0 if every else np.zeros(years, dtype=bool)


def _fishing_years(model: Model, gear: str) -> np.ndarray:
    """The years in which a gear could have been sampled: all but those in which its fleet has no catch."""
    survey = model.spec.surveys.get(gear)
    fleet = model.spec.fleets.get(gear if survey is None else survey.fleet or "")
    catches = [series.data["value"] for series in fleet.catch if series.data is not None] if fleet else []
    closed = np.any([catch == 0 for catch in catches], axis=0) & ~np.any([catch > 0 for catch in catches], axis=0)
    survey_only = model.inputs.yearly.get("years_since_catch", 0) * (survey is None) > 0
    return np.broadcast_to(~closed & ~np.asarray(survey_only), len(model.axes.years))


def planned(model: Model, years: int, changes: dict[str, Sampling]) -> Observations:
    """The SDs, weights and sample sizes of `years` more years of a model's series, without the values."""
    observed = model.inputs.observed

    def collected(series: TotalSeries | CompositionSeries, seen: np.ndarray) -> np.ndarray:
        seen = seen[_fishing_years(model, series.gear) | seen] if series.spec.data is not None else np.ones(1, bool)
        return schedule(seen, changes.get(series.name, Sampling()).every, years)

    def usual(values: np.ndarray, seen: np.ndarray, otherwise: float) -> float:
        return float(np.median(values[seen][-RECENT:])) if seen.any() else otherwise

    sd, added, weight = np.zeros((3, years, len(model.totals)))
    for i, series in enumerate(model.totals):
        seen, cv = observed.weight[:, i] > 0, changes.get(series.name, Sampling()).cv
        stated = series.spec.cv or (CATCH_CV if series.kind == "catch" and series.spec.sd is None else 0.0)
        # A given CV is the whole error: no SD parameter adds to it, and no emphasis scales it.
        sd[:, i], added[:, i] = (sd_from_cv(cv), 0) if cv else (usual(observed.sd[:, i], seen, sd_from_cv(stated)), 1)
        if series.kind == "catch":  # a catch is recorded in every year that it is taken
            seen = np.array([series.spec.data is None or not np.isnan(series.spec.data["value"][-RECENT:]).all()])
            due = schedule(seen, changes.get(series.name, Sampling()).every, years)
        else:
            due = collected(series, seen)
        weight[:, i] = (series.spec.emphasis > 0 if cv else series.spec.emphasis) * due
    sizes = [np.zeros((years, size.shape[1])) for size in observed.sizes]
    for one in model.compositions:
        size = observed.sizes[one.group][:, one.position]
        fish = changes.get(one.name, Sampling()).sample_size or usual(size, size > 0, planned_size(one.spec))
        sizes[one.group][:, one.position] = fish * collected(one, size > 0)
    return Observations(np.ones((1, len(model.totals))), sd, added, weight, (), tuple(sizes))


def check_sampling(model: Model, changes: dict[str, Sampling]) -> None:
    totals = [series.name for series in model.totals]
    for name, change in changes.items():
        require_choice(name, totals + [series.name for series in model.compositions], "data: series")
        if (change.sample_size and name in totals) or (change.cv and name not in totals):
            raise InputError(f"data.{name}: a total takes `cv`, and a composition takes `sample_size`.")


class Pairing(NamedTuple):
    """For each series and fleet of the estimator, the position of its namesake in the true stock."""

    totals: tuple[int, ...]
    compositions: tuple[tuple[tuple[int, int], ...], ...]
    fleets: tuple[int, ...]


def pair(truth: Model, estimator: Model) -> tuple[Pairing, tuple]:
    """Match series by name. The matrices pool the true bins into the estimator's."""
    totals, compositions = {s.name: s for s in truth.totals}, {s.name: s for s in truth.compositions}
    kinds: tuple[Any, ...] = (estimator.totals, totals), (estimator.compositions, compositions)
    for names, known in kinds:
        for series in names:
            require_choice(series.name, known, "estimator.model: the true stock must give every series, and")
            own, true = series.spec, known[series.name].spec
            if own.unit != true.unit or own.part != true.part:
                raise InputError(
                    f"estimator.model: {series.name} differs in `unit` or `part` from the true stock's. "
                    "Make them agree."
                )
    for name in estimator.spec.fleets:
        require_choice(name, truth.spec.fleets, "estimator.model: the true stock must have every fleet, and")
    groups = [[s for s in estimator.compositions if s.group == g] for g in range(len(estimator.structure.compositions))]
    pairing = Pairing(
        tuple(list(totals).index(series.name) for series in estimator.totals),
        tuple(tuple((compositions[s.name].group, compositions[s.name].position) for s in group) for group in groups),
        tuple(list(truth.spec.fleets).index(name) for name in estimator.spec.fleets),
    )
    return pairing, tuple(tuple(_pooling(truth, compositions[s.name], estimator, s) for s in group) for group in groups)


def _pooling(truth: Model, true: CompositionSeries, estimator: Model, own: CompositionSeries) -> np.ndarray:
    """[true bin, estimator's bin]. Younger fish are dropped, and older ones join the plus group."""
    source, target = truth.axes.labels(true.by), estimator.axes.labels(own.by)
    if not np.isin(target, source).all() or (own.by_sex and not true.by_sex):
        raise InputError(
            f"estimator.model: {own.name} has classes or sexes that the true stock's series lacks. Use some of its own."
        )
    usual, given = (model.inputs.constants["usual_coverage"] for model in (estimator, truth))
    inside, pooling = usual.bins[own.group][0, own.position], usual.pooling[own.group]
    matrix = ((np.searchsorted(target, source, "right") - 1)[:, None] == np.arange(len(target))[None]) * 1.0
    matrix = matrix if pooling is None else matrix @ pooling[0, own.position]
    sexes = np.eye(2) if own.by_sex else np.ones((2 if true.by_sex else 1, 1))
    matrix = np.kron(sexes, matrix) * inside[None]
    if np.any(given.bins[true.group][0, true.position] @ matrix < inside):
        raise InputError(
            f"estimator.model: {own.name} has a class that the true stock's series pools or leaves out. "
            "Give both the same `classes`."
        )
    return matrix


def as_estimator_sees(sample: Sample, pairing: Pairing, poolings: tuple, assumed: Observations, sexes: int) -> Sample:
    """The sample in the estimator's layout, with the precision that it assumes."""
    data, proportions, sizes = sample.data, [], []
    for sources, matrices, size in zip(pairing.compositions, poolings, assumed.sizes):
        pooled = jnp.stack([data.proportions[g][:, i] @ matrix for (g, i), matrix in zip(sources, matrices)], axis=1)
        taken = jnp.stack([data.sizes[g][:, i] > 0 for g, i in sources], axis=1)
        proportions.append(ratio(pooled, pooled.sum(axis=-1, keepdims=True)))
        sizes.append(size * taken * (pooled.sum(axis=-1) > 0))
    weight = assumed.weight * (take(data.weight, pairing.totals, axis=1) > 0)
    seen = Observations(
        take(data.totals, pairing.totals, axis=1),
        jnp.broadcast_to(assumed.sd, weight.shape),
        jnp.broadcast_to(assumed.added, weight.shape),
        weight,
        tuple(proportions),
        tuple(sizes),
    )
    fished = take(sample.fished, pairing.fleets, axis=1)
    fished = fished.max(axis=2, keepdims=True) if sexes == 1 else jnp.broadcast_to(fished, (*fished.shape[:2], sexes))
    return Sample(seen, take(sample.expected, pairing.totals, axis=1), fished)
