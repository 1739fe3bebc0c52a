"""Everything that is reported about a model at one set of parameters."""

from collections import defaultdict
from itertools import chain
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from assess.advice.reference_points.points import ReferencePoints, reference_points
from assess.backend.arrays import Floats
from assess.backend.programs import Program, program
from assess.inference.optimise import francis
from assess.model.divisions.tags import Tags
from assess.model.fishery.yields import ByFleet, by_fleet
from assess.model.model import Model
from assess.model.objective import state_at, terms_at
from assess.model.observations import totals
from assess.model.observations.growth_data import Increments, TagReturns
from assess.model.parts import Parts
from assess.model.population import with_plus_group_lengths
from assess.model.reporting import Series
from assess.model.state import Population, Predictions
from assess.model.stock.growth import GrowthBySize
from assess.model.stock.year_classes import CENTRING

_UNOPTIMISED = 3_000_000
"""Up to so many cells times parameters, optimising the description takes longer than it saves in one fit."""


class Description(NamedTuple):
    """A description holds the stock, predictions, likelihood and reference points at one set of parameters."""

    stock: Population
    predicted: Predictions
    sd: Array  # [year, series], that each total's likelihood implies
    terms: dict[str, Array]
    """The objective's terms, by label."""
    series: Series
    fleets: ByFleet
    parents: Array
    reference_points: ReferencePoints
    francis: Array
    smallest_growth_sd: Array
    increments: list[tuple[Array, Array]]
    """The mean and variance of any measured growth increments."""
    recaptures: list[Array]
    """The expected counts of any tag returns."""
    tags: list[tuple[Array, Array]]
    """The observed and the expected recaptures of any tags, in the periods that are scored."""
    length_at_age: tuple[Array, Array] | None
    """The mean and the SD, for each age-length key."""


def description(parts: Parts, x: Floats) -> Description:
    """Work out all that a result reports of a model at the free parameters `x`."""
    state = state_at(parts, x)
    structure, values, stock, growth = parts.structure, state.values, state.stock, parts.growth
    lengths = with_plus_group_lengths(parts, values).lengths
    tag_returns = [data for data in parts.records if isinstance(data, TagReturns)]
    return Description(
        stock=stock,
        predicted=state.predicted,
        sd=totals.sampling_sd(parts.observed, stock.rates.measurement, state.predicted),
        terms={label: term.value for label, term in terms_at(parts, state).items()},
        series=parts.reporting.series(structure, stock),
        fleets=by_fleet(structure, stock.rates, stock.flows, parts.reporting.f_classes),
        parents=stock.flows.parents.sum(axis=1),
        reference_points=reference_points(parts, stock),
        francis=francis.multipliers(parts, state.predicted),
        smallest_growth_sd=growth.smallest_sd(structure, values)
        if isinstance(growth, GrowthBySize)
        else jnp.array(jnp.inf),
        increments=[data.moments(structure, values) for data in parts.records if isinstance(data, Increments)],
        recaptures=[tags.expected(state) * tags.amounts[..., None] for tags in tag_returns],
        tags=[tags.pooled(state) for tags in parts.records if isinstance(tags, Tags)],
        length_at_age=lengths.growth.mean_and_sd(structure, values) if lengths else None,
    )


def describing_program(parts: Parts) -> Program:
    """Return the program of `description`. A fit runs it once for each parameter, for the reference points' errors."""
    x = parts.declared.start
    return program(description, (), (parts, x), brief=parts.cells * len(x) <= _UNOPTIMISED)


def describe(parts: Parts, x: Floats) -> Description:
    """Return the `description` of a model at the free parameters `x`, as NumPy arrays."""
    return jax.device_get(describing_program(parts).compile()(parts, x))


def by_series(model: Model, terms: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Split the objective's terms into those of each yearly data series, by year, and all the others."""
    groups, years = model.parts.sampling.compositions, model.structure.n_years
    scores = {group.label: cast(Array, group.by_year(terms[group.label], years)) for group in groups}
    of_series = {series.name: terms[totals.LABEL][:, i] for i, series in enumerate(model.totals)}
    of_series |= {series.name: scores[groups[series.group].label][:, series.position] for series in model.compositions}
    return of_series, {label: value for label, value in terms.items() if label not in (totals.LABEL, *scores)}


def components(model: Model, terms: dict[str, Array], objective: float) -> dict[str, float]:
    """Return the objective by data series and penalty. With random effects, the rest is the Laplace approximation's."""
    groups, result = {series.name: series.group for series in model.totals}, defaultdict[str, float](float)
    groups |= {series.name: series.whole for series in model.compositions}
    for name, value in chain(*(named_terms.items() for named_terms in by_series(model, terms))):
        result[groups.get(name) or name] += float(value.sum())
    result.pop(CENTRING, None)
    rest = objective - sum(result.values()) - float(model.parts.objective_offset)
    return dict(result) | ({"integration and constants": rest} if model.has_random_effects else {})
