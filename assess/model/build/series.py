"""The data series, stacked for the likelihood."""

from typing import Any

import numpy as np

from assess.errors import InputError, require_choice
from assess.likelihoods.compositions import DISTRIBUTIONS, Distribution
from assess.likelihoods.normal import sd_from_cv
from assess.model.build import starts
from assess.model.build.coverage import bins_in_use, counted_in
from assess.model.build.draft import Draft
from assess.model.build.fleets import start_f, walk_table
from assess.model.build.stock import LATE
from assess.model.document import Function
from assess.model.model import CompositionSeries, TotalSeries
from assess.model.parameters import Default
from assess.model.spec import Composition, Fleet, Series, Survey
from assess.model.structure import ONES, PARTS, STOCK_WEIGHT, CompositionGroup, Stream

CATCH_CV = 0.05
SAMPLE_SIZE = 100.0
_CATCH_NAMES = {"landed": "catch", "discarded": "discards", "total": "total_catch"}


def _gear(draft: Draft, name: str) -> Fleet | Survey:
    return draft.spec.fleets.get(name) or draft.spec.surveys[name]


def _stream(draft: Draft, name: str, series: Series, unit: str) -> Stream:
    gear = _gear(draft, name)
    weight = draft.weight_table(gear.weight, STOCK_WEIGHT) if unit == "weight" else ONES
    if isinstance(gear, Survey):
        if series.part != "landed":
            raise InputError(f"surveys.{name}: `part` is for a fleet's data. Remove it.")
        if unit == "ssb":
            return Stream("ssb", 0, ONES)
        return Stream("survey", list(draft.spec.surveys).index(name), weight)
    if unit == "ssb":
        raise InputError(f'fleets.{name}: only an index can have unit = "ssb". Use "weight" or "numbers".')
    if series.part == "discarded":
        if not gear.retention and gear.released is None:
            raise InputError(f"fleets.{name}: data on discards need `retention` or `released`. Add one.")
        weight = draft.weight_table(gear.discard_weight, weight) if unit == "weight" else ONES
    return Stream(series.part, list(draft.spec.fleets).index(name), weight)


def _unique(taken: set[str], name: str, series: Series) -> str:
    if series.name in taken:
        raise InputError(f"two data series are named '{series.name}'. Rename one.")
    chosen, count = series.name or name, 1
    while chosen in taken:
        count += 1
        chosen = f"{name}.{count}"
    taken.add(chosen)
    return chosen


def add_totals(draft: Draft, taken: set[str]) -> tuple[list[TotalSeries], np.ndarray]:
    """The catch, index and effort series, and their values, SDs and weights as [3, year, series]."""
    spec, axes, registry = draft.spec, draft.axes, draft.registry
    found = [(name, "catch", s) for name, fleet in spec.fleets.items() for s in fleet.catch]
    found.sort(key=lambda item: PARTS.index(item[2].part))
    indices = [(name, "index", survey.index) for name, survey in spec.surveys.items() if survey.index]
    found += sorted(indices, key=lambda item: item[2].unit == "ssb")
    counted = len(found)
    found += [(name, "effort", fleet.effort) for name, fleet in spec.fleets.items() if fleet.effort]
    if not counted:
        raise InputError("the model has no catch and no index. Add `catch` to a fleet.")
    totals = []
    for gear, kind, series in found:
        name = f"{gear}.{_CATCH_NAMES[series.part] if kind == 'catch' else kind}"
        totals.append(
            TotalSeries(_unique(taken, name + (f".{series.sex}" if series.sex else ""), series), gear, kind, series)
        )
        if series.sex:
            require_choice(series.sex, axes.sexes, f"{name}.sex (set `sexes = 2` for two)")
    draft.fields.update(
        totals=tuple(_stream(draft, t.gear, t.spec, t.spec.unit) for t in totals[:counted]),
        efforts=tuple(list(spec.fleets).index(t.gear) for t in totals[counted:]),
    )
    draft.constants.update(
        offset=np.array([t.spec.offset for t in totals]),
        variance_ratio=np.array([t.spec.variance_ratio for t in totals]),
    )
    registry.slots["q"] = np.array([_catchability(draft, t) for t in totals])
    columns, sds = zip(*(_total_data(draft, t) for t in totals))
    registry.slots["sd"] = np.array(sds)
    data = np.stack(columns, axis=-1)
    walks = [getattr(_gear(draft, t.gear), "catchability_walk", None) for t in totals]
    if any(walks):
        draft.constants["q_walk"] = walk_table(walks)
        registry.slots["q_steps"] = np.array(
            [_q_steps(draft, t, w, data[2, :, i] > 0) for i, (t, w) in enumerate(zip(totals, walks))]
        )
    return totals, data


def _catchability(draft: Draft, series: TotalSeries) -> int:
    if series.kind == "catch":
        return draft.registry.constant(1.0)
    gear, level = _gear(draft, series.gear), starts.typical(series.spec) or 1.0
    if series.kind == "effort":
        start = start_f(draft, series.gear) / level
    else:
        seen = _gear(draft, getattr(gear, "fleet", None) or series.gear)
        offered = starts.available(draft.spec, draft.axes, seen, series.spec.unit)
        start = level / (starts.recruits(draft.spec, draft.axes) * offered)
    if gear.catchability and isinstance(gear.catchability.start, float):
        start = gear.catchability.start
    return draft.registry.scalar(
        f"{series.gear}.catchability", gear.catchability, Default(start, start / 1e8, start * 1e8, role="scale")
    )


def _q_steps(draft: Draft, series: TotalSeries, walk: Any, seen: np.ndarray) -> np.ndarray:
    numbers = np.full(len(seen), draft.registry.constant(0.0))
    if walk is not None:
        steps = np.arange(len(seen))[1:] if draft.open_ended else np.flatnonzero(seen)[1:]
        default = Default(0.0, -15.0, 15.0, log=False, stage=LATE, deviation=True)
        years = list(draft.axes.years[steps])
        numbers[steps] = draft.registry.declare(f"{series.gear}.catchability.step", None, default, years)
    return numbers


def _total_data(draft: Draft, series: TotalSeries) -> tuple[np.ndarray, int]:
    """A series' values, SDs and weights as [3, year], and the number of its SD parameter."""
    given, years = series.spec, draft.axes.years
    value, sd = (np.full(len(years), np.nan) if given.data is None else given.data[k] for k in ("value", "sd"))
    if given.cv is not None:
        sd = np.where(np.isnan(sd), sd_from_cv(given.cv), sd)
    silent = np.isnan(sd).all() and given.sd is None
    if silent and series.kind == "catch":
        sd = np.full(len(years), sd_from_cv(CATCH_CV))
    number = draft.registry.constant(0.0)
    if given.sd is not None or (silent and series.kind != "catch"):
        number = draft.registry.scalar(f"{series.name}.sd", given.sd, Default(0.3, 0.02, 5.0, stage=LATE))
    present = ~np.isnan(value)
    if given.offset == 0 and np.any(value == 0):
        idle = np.zeros(len(years), dtype=bool)
        if series.kind != "index":
            fished = draft.yearly["fished"][:, list(draft.spec.fleets).index(series.gear)]
            idle = (fished[:, -1 if given.sex == "male" else 0] if given.sex else fished.max(axis=1)) == 0
        if np.any(fault := (value == 0) & ~idle):
            raise InputError(
                f"{series.name}: the zero in {years[fault][0]} cannot be lognormal while the fleet fishes. "
                "Leave it blank, or set `offset` to a small amount."
            )
        present &= value > 0
    if draft.registry.entries[number].start == 0:
        if np.any(fault := present & ~(sd > 0)):
            raise InputError(f"{series.name}: {years[fault][0]} has no positive CV. Enter one, or set `cv`.")
        sd = np.where(sd > 0, sd, 1.0)
    return np.array([np.where(present, value, 1.0), np.nan_to_num(sd), present * given.emphasis]), number


def add_compositions(draft: Draft, taken: set[str]) -> tuple[list[CompositionSeries], list, list]:
    """The composition series, and each group's proportions and sample sizes."""
    spec = draft.spec
    groups: dict[tuple[CompositionGroup, str], list[tuple[Stream, str, Composition]]] = {}
    for name, gear in {**spec.fleets, **spec.surveys}.items():
        for series in gear.composition:
            stream = _stream(draft, name, series, series.unit)
            groups.setdefault((_group(draft, name, series), stream.part), []).append((stream, name, series))
    found, fields, emphasis, proportions, sizes = [], [], [], [], []
    for number, ((group, _), members) in enumerate(groups.items()):
        dispersions, data = [], []
        for position, (_, gear_name, series) in enumerate(members):
            prefix = "" if series.part == "landed" else f"{series.part}_"
            name = _unique(taken, f"{gear_name}.{prefix}{series.by}s", series)
            found.append(CompositionSeries(name, gear_name, number, position, str(series.by), group.by_sex, series))
            dispersions.append(_dispersion(draft, name, series, group.distribution))
            data.append(_composition_data(draft, found[-1]))
        fields.append(group._replace(streams=tuple(member[0] for member in members)))
        draft.registry.slots[f"dispersion.{number}"] = np.array(dispersions)
        emphasis.append(np.array([series.emphasis for _, _, series in members]))
        proportions.append(np.stack([p for p, _ in data], axis=1))
        sizes.append(np.stack([n for _, n in data], axis=1))
    draft.fields["compositions"] = tuple(fields)
    draft.constants["composition_emphasis"] = tuple(emphasis)
    return found, proportions, sizes


def _group(draft: Draft, gear: str, series: Composition) -> CompositionGroup:
    spec, where = draft.spec, f"{gear}.composition"
    draft.axes.labels(series.by)
    if isinstance(series.likelihood, Function):
        distribution = Distribution(series.likelihood.require())
    else:
        require_choice(series.likelihood, DISTRIBUTIONS, f"{where}.likelihood")
        distribution = DISTRIBUTIONS[series.likelihood]
    conversion = "ageing" if series.by == "age" and spec.ageing_error and series.ageing_error else None
    if series.by != draft.axes.kind:
        conversion = "size_at_age"
        if spec.size_at_age is None:
            raise InputError(f"{where}: size data in a model by age need a `[size_at_age]` section. Add one.")
    if series.by_sex and spec.sexes == 1:
        raise InputError(f"{where}: data by sex need `sexes = 2` at the top of the model.")
    return CompositionGroup((), distribution, conversion, bool(series.by_sex))


def _dispersion(draft: Draft, name: str, series: Composition, distribution: Distribution) -> int:
    if distribution.dispersion is None and series.dispersion is None:
        return draft.registry.constant(1.0)
    if distribution.dispersion is None and distribution.measure != "own":
        raise InputError(f"{name}.dispersion: the {series.likelihood} likelihood has none. Remove it.")
    default = Default(distribution.dispersion or 1.0, 1e-3, 1e3, stage=LATE)
    return draft.registry.scalar(f"{name}.dispersion", series.dispersion, default)


def planned_size(series: Composition) -> float:
    """The sample size of a year whose table gives none."""
    return series.sample_size if isinstance(series.sample_size, float) else SAMPLE_SIZE


def _composition_data(draft: Draft, found: CompositionSeries) -> tuple[np.ndarray, np.ndarray]:
    years, series = draft.axes.years, found.spec
    inside = bins_in_use(counted_in(draft.axes, found)[:-1], found.by_sex)
    if series.data is None:
        return np.zeros(inside.shape), np.zeros(len(years))
    amounts = np.nan_to_num(series.data["proportions"]).reshape(len(years), -1) * inside
    total = amounts.sum(axis=1)
    size = np.where(np.isnan(series.data["sample_size"]), planned_size(series), series.data["sample_size"])
    return amounts / np.where(total > 0, total, 1.0)[:, None], size * (total > 0)
