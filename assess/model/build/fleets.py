"""Fishing mortality by fleet, and the timing and links of surveys."""

import numpy as np

from assess.errors import InputError, require_choice
from assess.model.axes import Axes
from assess.model.build import starts
from assess.model.build.draft import Draft
from assess.model.parameters import Default
from assess.model.spec import Fleet, Spec, Walk
from assess.model.structure import STOCK_WEIGHT


def walk_table(walks: list[Walk | None]) -> np.ndarray:
    """[walk, 2]: the SD and the emphasis, which is zero where there is no walk."""
    return np.array([(walk.sd, walk.emphasis) if walk else (1.0, 0.0) for walk in walks])


def start_f(draft: Draft, name: str) -> float:
    """A fleet's starting F: its share of the catch."""
    needed = starts.needed_recruits(draft.spec, draft.axes)
    return max(starts.START_F * needed[name] / sum(needed.values()), 1e-5) if name in needed else starts.START_F


def years_since_catch(spec: Spec, axes: Axes) -> np.ndarray:
    """1, 2, ... for the years that have only survey data, and 0 for the others."""
    first, last = spec.survey_only_years or (0, -1)
    return np.where((axes.years >= first) & (axes.years <= last), axes.years - first + 1, 0)


def add_fleets(draft: Draft) -> None:
    spec, axes = draft.spec, draft.axes
    if spec.survey_only_years and not draft.open_ended:
        first, last = spec.survey_only_years
        if not axes.years[0] < first <= last == axes.years[-1]:
            raise InputError(f"survey_only_years: they must be the model's last years, up to {axes.years[-1]}.")
    by_sex = {
        name: any(series.sex for series in fleet.catch) if fleet.f_by_sex is None else fleet.f_by_sex
        for name, fleet in spec.fleets.items()
    }
    if any(by_sex.values()) and axes.n_sexes == 1:
        raise InputError("fishing or catch by sex needs `sexes = 2` at the top of the model.")
    numbers, fished = [], []
    if (lag := years_since_catch(spec, axes)).any():
        draft.yearly["years_since_catch"] = lag
    for name, fleet in spec.fleets.items():
        sexes: list[str | None] = list(axes.sexes) if by_sex[name] else [None]
        open_years = [_fished(draft, name, fleet, sex) for sex in sexes]
        rows = [_declare_f(draft, name, fleet, sex, years) for sex, years in zip(sexes, open_years)]
        shape = (2 if any(by_sex.values()) else 1, len(axes.years))
        numbers.append(np.broadcast_to(rows, shape))
        fished.append(np.broadcast_to(open_years, shape))
    draft.registry.slots["f"] = np.array(numbers)
    draft.yearly["fished"] = np.moveaxis(np.array(fished, dtype=float), -1, 0)
    fleets = list(spec.fleets.values())
    if any(fleet.f_walk and fleet.f_walk.emphasis for fleet in fleets):
        draft.constants["f_walk"] = walk_table([fleet.f_walk for fleet in fleets])
    if spec.max_f is not None:
        draft.constants["max_f"] = spec.max_f
    if spec.max_log_f_change is not None:
        draft.constants["max_log_f_change"] = spec.max_log_f_change
    if not any(fleet.directed for fleet in fleets):
        raise InputError("fleets: reference points need a directed fleet. Remove one `directed = false`.")
    landed = tuple(draft.weight_table(fleet.weight, STOCK_WEIGHT) for fleet in fleets)
    draft.fields.update(
        landed_weights=landed,
        yield_weights=tuple(draft.weight_table(spec.biology.yield_weight, own) for own in landed),
        directed=tuple(fleet.directed for fleet in fleets),
    )


def _fished(draft: Draft, name: str, fleet: Fleet, sex: str | None) -> np.ndarray:
    """The years in which the fleet fished: all but those with a recorded catch of zero."""
    years = draft.axes.years
    series = [s for s in fleet.catch if s.data is not None and (sex is None or s.sex in (None, sex))]
    if not series:
        return np.ones(len(years), dtype=bool)
    values = np.array([s.data["value"] for s in series])
    survey_only = years_since_catch(draft.spec, draft.axes) > 0
    if np.any(fault := survey_only & ~np.isnan(values).all(axis=0)):
        raise InputError(f"survey_only_years: {name} has a catch in {years[fault][0]}. Remove or correct this key.")
    unknown = np.isnan(values).all(axis=0) & ~survey_only
    if fleet.missing_catch is None and not draft.open_ended and unknown.any():
        raise InputError(
            f"fleets.{name}: there is no catch for {years[unknown][0]}. Enter it (0 if the fleet did not "
            'fish), or set missing_catch = "zero" or "estimate".'
        )
    exact = np.array([s.offset == 0 for s in series])[:, None]
    idle = (exact & (values == 0)).any(axis=0) & ~(values > 0).any(axis=0)
    return ~(idle | (unknown & (fleet.missing_catch == "zero")))


def _declare_f(draft: Draft, name: str, fleet: Fleet, sex: str | None, fished: np.ndarray) -> np.ndarray:
    years, registry = draft.axes.years, draft.registry
    default = Default(start_f(draft, name), 1e-10, 10.0, role="f")
    key = f"{name}.f" + (f".{sex}" if sex else "")
    if fleet.constant_f:
        return np.full(len(years), registry.scalar(key, fleet.first_f or fleet.f, default))
    if fleet.first_f is None:
        numbers = registry.declare(key, fleet.f, default, list(years))
    else:
        first = registry.declare(key, fleet.first_f, default, list(years[:1]))
        numbers = np.append(first, registry.declare(key, fleet.f, default, list(years[1:])))
    if not draft.open_ended:
        registry.fix(numbers[~fished | (years_since_catch(draft.spec, draft.axes) > 0)])
    return numbers


def add_surveys(draft: Draft, gears: list[str]) -> None:
    surveys = draft.spec.surveys
    for name, survey in surveys.items():
        if name in draft.spec.fleets:
            raise InputError(f"surveys.{name}: a fleet has this name too. Rename one of them.")
        if survey.fleet is not None:
            require_choice(survey.fleet, draft.spec.fleets, f"surveys.{name}.fleet")
        if (survey.fleet and survey.selectivity) or (survey.retained and not survey.fleet):
            raise InputError(f"surveys.{name}: give either `selectivity`, or `fleet` with `retained` if wanted.")
    draft.constants["survey_time"] = np.array([0.0 if s.time == "average" else s.time for s in surveys.values()])
    draft.fields.update(
        survey_curves=tuple(gears.index(survey.fleet or name) for name, survey in surveys.items()),
        survey_retained=tuple(survey.retained for survey in surveys.values()),
        survey_average=tuple(survey.time == "average" for survey in surveys.values()),
    )
