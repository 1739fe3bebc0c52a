"""From a specification to a model. The order in which the parts are declared is that of stored estimates."""

from collections.abc import Sequence
from typing import cast

import jax
import numpy as np
from jax import Array

from assess.arrays import stack_grids
from assess.limits import check_limit
from assess.model.axes import axes_of
from assess.model.draft import Draft
from assess.model.fishery.fleets import Fleets
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.selectivity import Selectivity
from assess.model.fishery.surveys import survey_timing
from assess.model.model import Model
from assess.model.observations.compositions import Compositions, CompositionSeries, grouped
from assess.model.observations.conversions import AgeingError, SizeAtAge
from assess.model.observations.growth_data import declare_growth_data
from assess.model.observations.sampling import Sampling
from assess.model.observations.totals import Totals, TotalSeries, in_order
from assess.model.parameters.declaring import Declarations
from assess.model.parts import ExtraTerm, Parts
from assess.model.periods import Timeline
from assess.model.reporting import Reporting
from assess.model.spec import Spec
from assess.model.starts import Starts
from assess.model.state import Observations
from assess.model.stock.biology import NaturalMortality, Spawning
from assess.model.stock.first_year import declare_first_year
from assess.model.stock.growth import declare_growth
from assess.model.stock.recruitment import StockRecruit, YearClasses
from assess.model.structure import STOCK_WEIGHT, Structure


def assemble(spec: Spec, extra_terms: Sequence[ExtraTerm], open_ended: bool) -> Model:
    """An `open_ended` model keeps the parameters of years without data."""
    axes, biology, recruits = axes_of(spec), spec.biology, spec.recruitment
    check_limit("fleets and surveys", len(spec.fleets) + len(spec.surveys), "fleets")
    weights = [np.ones((1, 1, axes.n_classes)), biology.weight["values"]]
    draft = Draft(axes, Declarations(spec.parameters, axes, open_ended), Starts(spec, axes), weights)
    gears: dict[str, GearKeys] = {**spec.fleets, **{name: s for name, s in spec.surveys.items() if s.fleet is None}}

    spawning, mortality = Spawning.declare(draft, biology), NaturalMortality.declare(draft, biology)
    # On the last year of a walk in M, the recruitment penalty would drag M down.
    m_varies = any(draft.registry.effects_on(number) for number in mortality.scale.numbers)
    stock_recruit = StockRecruit.declare(draft, recruits, "first" if m_varies else "last")
    year_classes = YearClasses.declare(draft, recruits)
    reporting = Reporting.declare(draft, spec.report, spec.reference_points, year_classes.known)
    first_year = declare_first_year(draft, spec.initial)
    fleets = Fleets.declare(draft, spec.fleets, spec.survey_only_years, spec.max_f, spec.max_log_f_change)
    selectivity = Selectivity.declare(draft, gears, spec.fleets)
    growth = declare_growth(draft, spec.growth, recruits)
    sampling, observed, totals, compositions = _sampling(draft, spec, fleets, list(gears))
    structure = _structure(draft, spec)
    parameters, entries, by_year = draft.registry.finish()

    n_free, predictions = len(parameters.layout.logged), sum(a.size for a in (observed.totals, *observed.proportions))
    check_limit("estimated parameters", n_free, "the model")
    check_limit("predictions times parameters", n_free * predictions, "the model")
    parts = Parts(
        structure,
        Timeline(axes.years, len(axes.years) - 1),
        parameters,
        mortality,
        spawning,
        cast(Array, stack_grids(draft.weights)),
        np.array([recruits.female_fraction, 1 - recruits.female_fraction] if axes.n_sexes == 2 else [1.0]),
        stock_recruit,
        year_classes,
        first_year,
        growth,
        fleets,
        selectivity,
        sampling,
        observed,
        declare_growth_data(axes, spec.growth, growth, list(spec.fleets)),
        reporting,
        spec.objective_offset,
        tuple(extra_terms),
    )
    return Model(spec, axes, jax.tree.map(np.asarray, parts), entries, by_year, totals, compositions, list(gears))


def _sampling(
    draft: Draft, spec: Spec, fleets: Fleets, gears: list[str]
) -> tuple[Sampling, Observations, list[TotalSeries], list[CompositionSeries]]:
    """The yearly series of all gears, and their data."""
    axes, timing = draft.axes, survey_timing(spec.surveys, list(spec.fleets), gears)
    ageing = AgeingError.declare(draft, spec.ageing_error) if spec.ageing_error else None
    size_at_age = SizeAtAge.declare(draft, spec.size_at_age) if spec.size_at_age else None
    found = [s for i, (name, keys) in enumerate(spec.fleets.items()) for s in fleets.totals(draft, name, i, keys)]
    found += [s for i, (name, keys) in enumerate(spec.surveys.items()) for s in keys.totals(draft, name, i)]
    sampled = [
        (name, keys, spec.gear(name).stream(draft, name, i, keys))
        for i, name in (*enumerate(spec.fleets), *enumerate(spec.surveys))
        for keys in spec.gear(name).composition
    ]
    taken: set[str] = set()
    series = in_order(axes, found, taken)
    groups = grouped(axes, sampled, taken, ageing is not None, size_at_age is not None)
    compositions = [one for group in groups for one in group]
    totals, (value, sd, weight) = Totals.declare(draft, series, compositions)
    data = [[np.stack(a, axis=1) for a in zip(*(one.observations(axes) for one in group))] for group in groups]
    observed = Observations(value, sd, np.ones_like(sd), weight, tuple(p for p, _ in data), tuple(n for _, n in data))
    sampling = Sampling(timing, ageing, size_at_age, totals, tuple(Compositions.declare(draft, g) for g in groups))
    return sampling, observed, series, compositions


def _structure(draft: Draft, spec: Spec) -> Structure:
    axes, fleets = draft.axes, spec.fleets.values()
    landed = tuple(draft.weight_table(fleet.weight, STOCK_WEIGHT) for fleet in fleets)
    return Structure(
        n_years=len(axes.years),
        n_sexes=axes.n_sexes,
        n_fleets=len(fleets),
        n_surveys=len(spec.surveys),
        points=tuple(axes.points().tolist()),
        edges=None if axes.edges is None else tuple(axes.edges.tolist()),
        by_size=axes.ages is None,
        pulse=spec.catch_equation == "pulse",
        lag=spec.recruitment.years_to_recruit(axes),
        landed_weights=landed,
        yield_weights=tuple(draft.weight_table(spec.biology.yield_weight, own) for own in landed),
        directed=tuple(fleet.directed for fleet in fleets),
        f_weighting=spec.report.f_weighting if spec.report.f_classes else "maximum",
    )
