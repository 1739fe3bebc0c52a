"""From a specification to a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jax import Array

from assess.backend.arrays import stack_grids
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.limits import check_limit
from assess.model.build.dividing import divisions_of, gear_shares, platoon_shares
from assess.model.build.draft import Draft
from assess.model.build.seasons_and_areas import check_seasons_and_areas
from assess.model.build.starts import Starts
from assess.model.build.tagging import declare_tags
from assess.model.divisions.dispersal import Movement, Settling, moving_seasons
from assess.model.divisions.populations import Mixing, declare_recruiting
from assess.model.fishery.f_from_catch import FFromCatch
from assess.model.fishery.fleets import FleetKeys, Fleets, years_since_catch
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.selectivity import Selectivity
from assess.model.fishery.surveys import SurveyKeys, survey_timing
from assess.model.lengths.by_length import Kept, LengthView, MeanByAge
from assess.model.lengths.through_lengths import ThroughLengths
from assess.model.model import Model
from assess.model.observations.at_age import AtAge
from assess.model.observations.composition_series import CompositionKeys, CompositionSeries, grouped
from assess.model.observations.compositions import Compositions
from assess.model.observations.conversions import AgeingError, SizeAtAge
from assess.model.observations.growth_data import declare_growth_data
from assess.model.observations.mean_sizes import MeanSizes
from assess.model.observations.pooled_years import PooledYears
from assess.model.observations.sampling import Sampling
from assess.model.observations.series import of_stage, unique_name
from assess.model.observations.total_series import Column, TotalKeys, TotalSeries, declare_columns, in_order
from assess.model.observations.totals import Totals
from assess.model.parameters.declaring import Declarations
from assess.model.parameters.keys import Parameter
from assess.model.parameters.penalties import Penalty
from assess.model.parts import ExtraTerm, Parts
from assess.model.periods import Timeline
from assess.model.reporting import Reporting
from assess.model.spec.axes import axes_of
from assess.model.spec.model_keys import Spec
from assess.model.state import Observations
from assess.model.stock.biology import Spawning
from assess.model.stock.first_year import declare_first_recruitment, declare_first_year
from assess.model.stock.growth import GrowthBySize, declare_growth
from assess.model.stock.mortality_by_length import Lorenzen
from assess.model.stock.natural_mortality import NaturalMortality
from assess.model.stock.recruitment import RANDOM_WALK
from assess.model.stock.sex_change import SexChange, changing_seasons
from assess.model.stock.sex_ratio import SexRatio
from assess.model.stock.stages import Stages
from assess.model.stock.survivors import Survivors
from assess.processes.recruitment import Mean


def assemble(spec: Spec, extra_terms: Sequence[ExtraTerm], open_ended: bool) -> Model:
    """Build the model that a specification describes, by declaring each part's parameters and data in turn.

    An `open_ended` model keeps the parameters of years without data.
    """
    axes, biology, recruits = axes_of(spec), spec.biology, spec.recruitment
    check_limit("fleets and surveys", len(spec.fleets) + len(spec.surveys), "fleets")
    states, divisions = spec.survival is not None, divisions_of(spec)
    registry = Declarations(spec.parameters, axes, open_ended, spec.laplace or states)
    draft = Draft(
        axes=axes,
        registry=registry,
        guesses=Starts(spec, axes),
        numbers_are_states=states,
        divisions=divisions,
        steps=spec.lengths.steps if spec.lengths else None,
        weights=[np.ones((1, 1, axes.n_classes))],
    )
    gears: dict[str, GearKeys] = {**spec.fleets, **{name: s for name, s in spec.surveys.items() if s.fleet is None}}
    _prepare_lengths(draft, spec, list(gears))
    draft.readers |= {name: keys.table(axes.labels("age"), name) for name, keys in spec.readers.items()}

    eggs_by_length = bool(spec.lengths and (spec.lengths.fecundity or not (biology.weight or biology.fecundity)))
    spawning = Spawning.declare(draft, biology, eggs_by_length)
    mortality = NaturalMortality.declare(draft, biology, spec.patterns)
    # On the last year of a walk in M, the recruitment penalty would drag M down.
    m_varies = any(draft.registry.effects_on(number) for number in mortality.numbers)
    recruiting = declare_recruiting(draft, recruits, spec.populations, "first" if m_varies else "last")
    stock_recruit, year_classes = recruiting[0]
    reporting = Reporting.declare(draft, spec.report, spec.reference_points, year_classes.known)
    survivors = None if spec.survival is None else Survivors.declare(draft, spec.survival)
    first_year = declare_first_year(draft, spec.initial, survivors, list(spec.fleets), bool(recruits.earlier_years))
    first_recruitment = declare_first_recruitment(draft, spec.initial, first_year)
    for name, survey in spec.surveys.items():
        if survey.released and survey.fleet in spec.fleets and not spec.fleets[survey.fleet].discards:
            raise InputError(f"surveys.{name}.released: {survey.fleet} releases no fish. Give it a retention.")
    followed = [survey.fleet for survey in spec.surveys.values()]
    max_f = None if all(fleet.f_from_catch for fleet in spec.fleets.values()) else spec.max_f
    fleets = Fleets.declare(draft, spec.fleets, spec.survey_only_years, max_f, spec.max_log_f_change, followed)
    selectivity = Selectivity.declare(draft, gears, spec.fleets)
    growth = declare_growth(draft, spec.growth, recruits, spec.plus_group)
    sampling, observed, totals, compositions = _sampling(draft, spec, fleets, list(gears))
    structure = _structure(draft, spec)
    views = tuple(group.length_views for group in sampling.compositions)
    lengths = (
        ThroughLengths.declare(draft, spec.lengths, biology, gears, spec.fleets, views, spec.patterns)
        if spec.lengths
        else None
    )
    solver = FFromCatch.declare(spec.fleets, totals, spec.max_f, spec.catch_equation, divisions, spec.hybrid_iterations)
    settling = Settling.declare(draft, recruits.shares, platoon_shares(spec))
    movement = Movement.declare(draft, spec.areas, settling)
    mixing = Mixing.declare(draft, spec.populations, spec.areas)
    sex_change = SexChange.declare(draft, biology.sex_change)
    tags = declare_tags(draft, spec, movement)
    with_catch = (years_since_catch(spec.survey_only_years, axes) == 0) | open_ended
    stages, sex_ratio = Stages.declare(draft, spec.stages), SexRatio.declare(draft, recruits, with_catch)
    penalties = tuple(Penalty.declare(registry, keys, i, with_catch) for i, keys in enumerate(spec.penalties, 1))
    females = 0.5 if isinstance(recruits.female_fraction, Parameter) else recruits.female_fraction
    if solver and spec.initial.f and len(spec.fleets) > 1:
        raise InputError("initial.f: with F from the catch, the fleets' shares are unknown. Use `initial.fleets`.")
    # A curve that rests on one year's biology ties that year to all others, if the biology is random.
    biological = [*mortality.numbers, *(growth.parameters if isinstance(growth, GrowthBySize) else ())]
    biological += [number for by_sex in spawning.ogive or () for number in by_sex.numbers]
    biological += lengths.biological_numbers if lengths else ()
    tied = stock_recruit.is_anchored and registry.any_random(
        [effect for number in biological for effect in registry.effects_on(number)]
    )
    parameters, entries, by_year = registry.finish(
        _reach(spec, structure) if states and not (tied or penalties) else None
    )

    n_free = len(parameters.layout.logged)
    predictions = observed.totals.size + sum(
        group.count(proportions) for group, proportions in zip(sampling.compositions, observed.proportions)
    )
    check_limit("estimated parameters", n_free, "the model")
    check_limit("predictions times parameters", n_free * predictions, "the model")
    if parameters.layout.pattern is None:
        check_limit("random effects without a band", len(parameters.layout.random), "the model")
    parts = Parts(
        structure=structure,
        timeline=Timeline(axes.years, len(axes.years) - 1),
        parameters=parameters,
        mortality=mortality,
        spawning=spawning,
        weights=cast(Array, stack_grids(draft.weights)),
        sex_ratio=np.array([females, 1 - females] if axes.n_sexes == 2 else [1.0]),
        stock_recruit=stock_recruit,
        year_classes=year_classes,
        survivors=survivors,
        first_year=first_year,
        growth=growth,
        fleets=fleets,
        selectivity=selectivity.with_eras(parameters),
        sampling=sampling,
        observed=observed,
        records=(*declare_growth_data(axes, spec.growth, growth, list(gears)), *tags),
        reporting=reporting,
        objective_offset=spec.objective_offset + sum(spec.objective_constants.values()),
        expected_curvature=spec.laplace_curvature == "expected",
        extra_terms=tuple(extra_terms),
        lengths=lengths.with_eras(parameters) if lengths else None,
        f_from_catch=solver,
        seasons_and_areas=gear_shares(spec, divisions, list(gears)),
        settling=settling,
        movement=movement,
        mixing=mixing,
        sex_change=sex_change,
        lorenzen=Lorenzen.declare(draft, biology, spec.lengths),
        stages=stages,
        varying_sex_ratio=sex_ratio,
        penalties=penalties,
        first_recruitment=first_recruitment,
        other_populations=tuple(recruiting[1:]),
    )
    parts = jax.tree.map(np.asarray, parts)
    times = biology.spawning_time, biology.spawning_time_f or biology.spawning_time
    check_seasons_and_areas(parts, np.concatenate([time["values"].ravel() for time in times]))
    return Model(
        spec=spec,
        axes=axes,
        parts=parts,
        entries=entries,
        by_year=by_year,
        totals=totals,
        compositions=compositions,
        gears=list(gears),
        process_rows=registry.process_rows,
    )


def _prepare_lengths(draft: Draft, spec: Spec, gears: list[str]) -> None:
    """Give the draft the stock's weights, and each gear's view of lengths if the model has them."""
    biology, lengths, by_stage = spec.biology, spec.lengths, spec.stages and spec.stages.by == "maturity"
    for key in ("weight", "maturity"):
        by_age = getattr(biology, key) is not None or (key == "maturity" and (biology.maturity_by_age or by_stage))
        if not (by_age or (lengths and getattr(lengths, key))):
            alternative = ", or give it under [lengths]" if lengths else ""
            raise InputError(f"biology.{key}: this key is required. Add it{alternative}.")
    if lengths is None:
        for name in gears:
            for key in (
                k for k in ("size_selectivity", "size_retention", "size_mortality") if getattr(spec.gear(name), k, None)
            ):
                raise InputError(f"{name}.{key}: it needs a `[lengths]` section, in a model by age. Add one.")
    elif spec.ages is None or spec.sizes is None or spec.size_at_age:
        raise InputError("lengths: it needs both `ages` and `sizes`, and stands in place of `[size_at_age]`.")
    if biology.weight is None:
        draft.mean_table(MeanByAge("weight", LengthView(draft.key_at(0.0))))
    else:
        draft.weights.append(biology.weight["values"])
    if lengths is None:
        return
    if lengths.weight and not any(pattern.weight for pattern in spec.patterns.values()):
        draft.weight_by_length = lengths.weight.at_edges_and_middles(draft.axes)
    for name, fleet in spec.fleets.items():
        kept = Kept.LANDED if fleet.size_retention else Kept.TOTAL
        start = draft.divisions.starts[(fleet.season or 1) - 1].item()
        time = start if spec.catch_equation == "pulse" else draft.divisions.middle_of(fleet.season)
        draft.views[name] = LengthView(draft.key_at(time), gears.index(name), kept)
    for name, survey in spec.surveys.items():
        if survey.fleet is None:
            draft.views[name] = LengthView(draft.key_at(survey.usual_time(draft.divisions)), gears.index(name))
        elif (view := draft.views.get(survey.fleet)) is not None:
            draft.views[name] = view if view.kept == Kept.TOTAL else view._replace(kept=survey.kept)


def _settled(draft: Draft, gears: Mapping[str, FleetKeys | SurveyKeys]) -> np.ndarray | None:
    """Return 1 for the fish [gear, morph, class] that have settled when each gear samples, unless all have.

    A gear that samples all of several seasons sees each recruit from the season in which it enters.
    """
    divisions, count, masks = draft.divisions, draft.axes.n_classes, []
    if not (gears and divisions.settling_ages.any()):
        return None
    for name, gear in gears.items():
        if isinstance(gear, SurveyKeys) and gear.time != "average":
            times = [max(gear.times.min(), 0.0), max(gear.times.max(), 0.0)]
        else:
            times = [1.0 if gear.season is None and len(divisions.durations) > 1 else divisions.middle_of(gear.season)]
        earliest, *later = (divisions.settled(divisions.step_start(time, draft.steps), count) for time in times)
        if np.any(earliest != [earliest, *later]):
            raise InputError(f"surveys.{name}.time_by_year: only some years are after a settlement. Make two surveys.")
        masks.append(earliest)
    return None if np.all(masks) else np.array(masks)


def _reach(spec: Spec, structure: Structure) -> int:
    """Return how many years apart two states can be in one term of the objective."""
    keys, survey_only = spec.recruitment, spec.survey_only_years
    parents = 1 if keys.form == RANDOM_WALK else 0 if keys.curve is Mean else structure.lag
    holds_f = survey_only and not all(fleet.f_at_age for fleet in spec.fleets.values())
    held = survey_only[1] - survey_only[0] + 1 if survey_only and holds_f else 0
    return max(parents + bool(keys.autocorrelation), 1) + held


def _sampling(
    draft: Draft, spec: Spec, fleets: Fleets, gears: list[str]
) -> tuple[Sampling, Observations, list[TotalSeries], list[CompositionSeries]]:
    """Declare the yearly series of all gears.

    Return the observation model, the data, and the descriptions of the totals and of the compositions.
    """
    axes, timing = draft.axes, survey_timing(spec.surveys, list(spec.fleets), gears, draft.divisions)
    ageing = AgeingError.declare(draft, spec.ageing_error) if spec.ageing_error else None
    size_at_age = SizeAtAge.declare(draft, spec.size_at_age) if spec.size_at_age else None
    gear_totals = [s for i, (name, keys) in enumerate(spec.fleets.items()) for s in fleets.totals(draft, name, i, keys)]
    gear_totals += [s.series(draft, name, i, s.index) for i, (name, s) in enumerate(spec.surveys.items()) if s.index]
    fleets_and_surveys = [(i, name, spec.gear(name)) for i, name in (*enumerate(spec.fleets), *enumerate(spec.surveys))]
    gear_totals += [series for i, name, gear in fleets_and_surveys for series in gear.means(draft, name, i)]
    sampled = [
        (name, keys, of_stage(draft, gear.stream(draft, name, i, keys.part, _unit_by_age(spec, keys)), keys, name))
        for i, name, gear in fleets_and_surveys
        for keys in (*gear.composition, *gear.ages_at_size)
    ]
    taken: set[str] = set()
    gear_totals = [
        replace(
            s, stream=of_stage(draft, s.stream, s.spec, s.name), per=s.per and of_stage(draft, s.per, s.spec, s.name)
        )
        for s in gear_totals
    ]
    series = in_order(axes, gear_totals, taken)
    groups = grouped(axes, sampled, taken, ageing is not None, size_at_age is not None)
    compositions = [member for group in groups for member in group]
    columns, mean_sizes, at_age = declare_columns(draft, series), list[MeanSizes](), list[AtAge]()
    for sizes, classes, class_columns in _mean_sizes(draft, fleets_and_surveys, taken, ageing is not None):
        mean_sizes, series, columns = [*mean_sizes, sizes], series + classes, columns + class_columns
    for numbers_at_age, classes, class_columns in _at_age(draft, spec, fleets, taken):
        at_age, series, columns = [*at_age, numbers_at_age], series + classes, columns + class_columns
    if not any(total.kind in ("catch", "index") for total in series):
        raise InputError("the model has no catch and no index. Add `catch` to a fleet.")
    totals = Totals.declare(draft, series, columns, tuple(mean_sizes), tuple(at_age), compositions)
    value, sd, added, weight = np.stack([column.data for column in columns], axis=-1)
    data = [[np.stack(a, axis=1) for a in zip(*(member.observations(axes) for member in group))] for group in groups]
    observed = Observations(
        totals=value,
        sd=sd,
        added=added,
        weight=weight,
        proportions=tuple(p for p, _ in data),
        sizes=tuple(n for _, n in data),
    )
    sampling = Sampling(
        surveys=timing,
        ageing=ageing,
        size_at_age=size_at_age,
        totals=totals,
        compositions=tuple(Compositions.declare(draft, g) for g in groups),
        settled_in_catches=_settled(draft, spec.fleets),
        settled_in_surveys=_settled(draft, spec.surveys),
        pooled_totals=PooledYears.declare(axes, series),
        pooled_compositions=tuple(PooledYears.declare(axes, group) for group in groups),
    )
    return sampling if draft.open_ended else sampling.with_rows(observed.sizes), observed, series, compositions


def _unit_by_age(spec: Spec, keys: CompositionKeys) -> str:
    """Return the unit of the fish of each age behind a composition. Fish that are sorted by length are weighed then."""
    return "numbers" if spec.lengths and keys.classed_by == "size" else keys.unit


def _mean_sizes(
    draft: Draft, gears: Sequence[tuple[int, str, GearKeys]], taken: set[str], misread: bool
) -> Iterator[tuple[MeanSizes, list[TotalSeries], list[Column]]]:
    """Declare each series of mean length at age, and yield it with the series and columns of its ages."""
    for position, name, gear in gears:
        for keys in gear.size_at_age:
            usual = f"{name}.{'' if keys.part == 'landed' else f'{keys.part}_'}size_at_age"
            if keys.sex:
                usual += f".{keys.sex}"
            stream = gear.stream(draft, name, position, keys.part, keys.unit)
            whole = TotalSeries(
                name=unique_name(taken, usual, keys),
                gear=name,
                kind="size",
                spec=TotalKeys(),
                stream=stream,
                about="mean length",
            )
            yield MeanSizes.declare(draft, whole, keys, misread)


def _at_age(
    draft: Draft, spec: Spec, fleets: Fleets, taken: set[str]
) -> Iterator[tuple[AtAge, list[TotalSeries], list[Column]]]:
    """Declare each series of catch or survey numbers at age, and yield it with its classes' series and columns."""
    for position, name in (*enumerate(spec.fleets), *enumerate(spec.surveys)):
        for keys in (gear := spec.gear(name)).at_age:
            if isinstance(gear, FleetKeys):
                whole, has_curve = fleets.series(draft, name, position, gear, keys), True
            elif gear.index is None and (gear.catchability or gear.catchability_walk):
                raise InputError(f"surveys.{name}.catchability: it is that of an `index`. Give it under `at_age`.")
            else:
                whole, has_curve = gear.series(draft, name, position, keys), gear.has_curve
            usual = f"{whole.name}_at_{draft.axes.kind}"
            if keys.sex:
                usual += f".{keys.sex}"
            whole = replace(whole, name=unique_name(taken, usual, keys))
            yield AtAge.declare(
                draft, whole, keys, has_curve, spec.ageing_error is not None, gear.due(draft.axes.years)
            )


def _structure(draft: Draft, spec: Spec) -> Structure:
    """Return the model's fixed structure: its partition, calendar, dimensions and choice of weight tables."""
    axes, fleets = draft.axes, spec.fleets.values()
    if spec.plus_group_years is not None and (axes.ages is None or not spec.plus_group):
        raise InputError("plus_group_years: it is for a model by age with a plus group. Remove it.")

    def weights(part: str) -> tuple[int, ...]:
        named = enumerate(spec.fleets.items())
        return tuple(
            fleet.stream(draft, name, i, part if fleet.discards else "landed", "weight").weight
            for i, (name, fleet) in named
        )

    spawning = float(spec.biology.spawning_time["values"].min())
    moving = moving_seasons(draft.divisions, spec.areas)
    changing = changing_seasons(draft.divisions, spec.biology.sex_change)
    own = [fleet.landed.weight if fleet.landed else None for fleet in fleets]
    landed = tuple(map(draft.weight_table, own, weights("landed")))
    return Structure(
        partition=draft.divisions.partition,
        calendar=draft.divisions.calendar(spawning, moving, changing, spec.catch_equation),
        n_years=len(axes.years),
        n_fleets=len(fleets),
        n_surveys=len(spec.surveys),
        points=tuple(axes.points().tolist()),
        edges=None if axes.edges is None else tuple(axes.edges.tolist()),
        by_size=axes.ages is None,
        lag=spec.recruitment.years_to_recruit(axes),
        landed_weights=landed,
        yield_weights=tuple(draft.weight_table(spec.biology.yield_weight, table) for table in landed),
        discard_weights=weights("discarded"),
        directed=tuple(fleet.directed for fleet in fleets),
        f_weighting=spec.report.f_weighting if spec.report.f_classes else "maximum",
        split_after_fit=tuple(fleet.landed is not None for fleet in fleets),
        plus_group_years=spec.plus_group_years,
        staging=spec.stages.staging if spec.stages else None,
    )
