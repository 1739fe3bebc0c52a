"""One lognormal number a year: a catch, an index or effort."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Annotated, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from assess.arrays import Floats, take
from assess.errors import InputError, require_choice
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms, sd_from_cv
from assess.model import year
from assess.model.axes import Axes
from assess.model.document import Sex, one_of
from assess.model.draft import Draft
from assess.model.observations.compositions import CompositionSeries
from assess.model.observations.coverage import yearly_and_usual
from assess.model.observations.indices import INDICES
from assess.model.observations.indices.kind import IndexKind, Surveyed
from assess.model.observations.series import Fish, Kept, SeriesKeys, Stream, in_own_units, unique_name
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.parameters.slots import Slot, slot
from assess.model.rates import Measurement, Rates
from assess.model.state import Observations, Scored, State
from assess.parts import Static, Yearly, part
from assess.processes.default import LATE, Default

CATCH_CV = 0.05
LABEL = "totals"


class TotalKeys(SeriesKeys):
    unit: Literal["weight", "numbers", "ssb"] = "weight"
    form: Annotated[str, one_of(INDICES)] | None = None
    parameters: dict[str, Parameter] = {}
    sex: Sex | None = None
    cv: PositiveFloat | None = None
    sd: Parameter | None = None
    variance_ratio: PositiveFloat = 1.0
    offset: NonNegativeFloat = 0.0
    covers: Literal["classes", "composition"] = "classes"

    @property
    def index_kind(self) -> type[IndexKind]:
        return INDICES[self.form or ("ssb" if self.unit == "ssb" else "abundance")]

    @property
    def typical(self) -> float | None:
        """The geometric mean of the positive values."""
        if self.data is None or not np.any(self.data["value"] > 0):
            return None
        return float(np.exp(np.log(self.data["value"][self.data["value"] > 0]).mean()))


@dataclass(frozen=True)
class TotalSeries:
    """A series, and what its gear tells of it."""

    name: str
    gear: str
    kind: Literal["catch", "index", "effort"]
    spec: TotalKeys
    stream: Stream
    catchability: Parameter | None = None
    typical_amount: float = 1.0
    """Roughly what catchability multiplies, or for effort, F."""
    walk: WalkKeys | None = None
    idle: np.ndarray | None = None
    """The years in which its fleet did not fish."""
    follows_f: bool = False
    """Whether free yearly F values can absorb its errors."""


def in_order(axes: Axes, found: Sequence[TotalSeries], taken: set[str]) -> list[TotalSeries]:
    """The series with their final names: catches by part, indices by kind, and then effort."""

    def rank(series: TotalSeries) -> tuple[int, str]:
        if series.kind == "index":
            return Kept.SURVEYED, series.spec.index_kind.name
        return series.stream.kept if series.kind == "catch" else len(Kept), ""

    if all(series.kind == "effort" for series in found):
        raise InputError("the model has no catch and no index. Add `catch` to a fleet.")
    named = []
    for series in sorted(found, key=rank):
        keys = series.spec
        named.append(replace(series, name=unique_name(taken, series.name + f".{keys.sex}" * bool(keys.sex), keys)))
        if keys.sex:
            require_choice(keys.sex, axes.sexes, f"{series.name}.sex (set `sexes = 2` for two)")
        if series.kind != "index" and (keys.form or keys.parameters):
            raise InputError(f"{series.name}: `form` and `parameters` are for an index. Remove them.")
    return named


class Indices(NamedTuple):
    """The indices of one kind."""

    kind: type[IndexKind]
    streams: tuple[Stream, ...]
    parameters: tuple[Slot, ...]


@part
class Totals(Scored):
    """All the totals, side by side: log(observed + offset) is normal about log(predicted + offset)."""

    catches: Static[tuple[tuple[Stream, ...], ...]]
    indices: Static[tuple[Indices, ...]]
    efforts: Static[tuple[int, ...]]
    """The fleets with an effort series."""
    catchability: Static[Slot]
    sd: Static[Slot]
    offset: Floats
    variance_ratio: Floats
    covered: Yearly[Floats]  # [year, series, sex, class], for catches and indices
    usually_covered: Floats

    @classmethod
    def declare(
        cls, draft: Draft, totals: list[TotalSeries], compositions: list[CompositionSeries]
    ) -> tuple[Self, np.ndarray]:
        """The part, and the series' values, SDs and weights as [3, year, series]."""
        registry = draft.registry
        catchability = [_catchability(draft, series) for series in totals]
        sds = [_sd(draft, series) for series in totals]
        data = np.stack([_data(draft.axes, s, registry.entry(sd).start > 0) for s, sd in zip(totals, sds)], axis=-1)
        for i, series in enumerate(totals):
            if series.walk:
                seen = None if draft.open_ended else data[2, :, i] > 0
                target = registry.target(f"{series.gear}.catchability")._replace(
                    label="changes in q", series=i, observed=seen
                )
                catchability[i] = registry.vary(catchability[i], [series.walk.variation], target).item()
            effects = [registry.entry(number) for number in set(registry.effects_on(catchability[i]))]
            if series.follows_f or sum(entry.deviation and not entry.fixed for entry in effects) > 1:
                registry.may_shrink(sds[i])
        catches = groupby((series.stream for series in totals if series.kind == "catch"), lambda stream: stream.kept)
        indices = groupby((series for series in totals if series.kind == "index"), lambda s: s.spec.index_kind)
        covered = np.stack([_covered(draft.axes, s, compositions) for s in totals if s.kind != "effort"], axis=1)
        return cls(
            tuple(tuple(streams) for _, streams in catches),
            tuple(_indices(draft, kind, list(members)) for kind, members in indices),
            tuple(series.stream.gear for series in totals if series.kind == "effort"),
            slot(catchability),
            slot(sds),
            np.array([series.spec.offset for series in totals]),
            np.array([series.spec.variance_ratio for series in totals]),
            *yearly_and_usual(covered),
        ), data

    @property
    def is_landings(self) -> np.ndarray:
        """For each series."""
        count = sum(stream.kept == Kept.LANDED for streams in self.catches for stream in streams)
        return np.arange(len(self.offset)) < count

    def predict(self, rates: Rates, fish: Fish) -> Array:
        """[year, series]. Effort is the fleet's F over its catchability."""
        columns: list[Array] = []

        def covered(count: int) -> Floats:
            first = sum(column.shape[1] for column in columns)
            return self.covered[:, first : first + count]

        # Joining the groups only after they are summed keeps XLA's loops simple enough to vectorise.
        for streams in self.catches:
            columns.append((in_own_units(streams, fish, rates) * covered(len(streams))).sum(axis=year.CLASSES))
        for (kind, streams, _), shape in zip(self.indices, rates.measurement.index_shapes):
            every = in_own_units(streams, fish, rates), fish.numbers[:, None], fish.spawning[:, None]
            surveyed = Surveyed(*(amounts * covered(len(streams)) for amounts in every))
            columns.append(kind.amount(surveyed, **dict(zip(kind.defaults, shape))))
        direct = np.arange(len(self.offset))[None] < sum(column.shape[1] for column in columns)
        if self.efforts:
            intensity = take(rates.f, self.efforts, axis=1).mean(axis=year.CLASSES)
            columns.append(jnp.broadcast_to(intensity, (len(fish.numbers), intensity.shape[1])))
        q = rates.measurement.catchability
        return jnp.concatenate(columns, axis=1) * jnp.where(direct, q, 1 / q)

    def terms(self, state: State) -> Terms:
        observed = state.observed
        weight, sd = observed.weight * state.values.active[:, None], total_sd(observed, state.stock.rates.measurement)
        term = normal.score(normal.log_ratio(observed.totals, state.predicted.totals, self.offset[None]), sd, weight)
        estimated = state.values.layout.is_free(self.sd).any() or state.values.varies(self.sd)
        return {LABEL: normal.with_spread(term, sd, weight) if estimated else term}


def total_sd(observed: Observations, measurement: Measurement) -> Array:
    """The log-scale SD of each total [year, series]: the data's own, and any that a parameter adds."""
    return jnp.sqrt(observed.sd**2 + observed.added * measurement.variance)


def sampling_sd(observed: Observations, measurement: Measurement) -> Array:
    """The SD that a total's likelihood implies: an emphasis acts as a multiplier of precision."""
    return total_sd(observed, measurement) / jnp.sqrt(jnp.where(observed.weight > 0, observed.weight, 1.0))


def _catchability(draft: Draft, series: TotalSeries) -> int:
    if series.kind == "catch":
        return draft.registry.constant(1.0)
    level, given = series.spec.typical or 1.0, series.catchability
    start = series.typical_amount / level if series.kind == "effort" else level / series.typical_amount
    start = given.start if given and isinstance(given.start, float) else start
    default = Default(start, start / 1e8, start * 1e8, role="scale")
    return draft.registry.scalar(f"{series.gear}.catchability", given, default)


def _indices(draft: Draft, kind: type[IndexKind], members: list[TotalSeries]) -> Indices:
    for series in members:
        for name in series.spec.parameters:
            require_choice(name, kind.defaults, f"{series.name}.parameters")
    slots = tuple(
        slot([draft.registry.scalar(f"{s.name}.{name}", s.spec.parameters.get(name), default) for s in members])
        for name, default in kind.defaults.items()
    )
    return Indices(kind, tuple(series.stream for series in members), slots)


def _states_no_error(keys: TotalKeys) -> bool:
    return keys.cv is None and keys.sd is None and (keys.data is None or bool(np.isnan(keys.data["sd"]).all()))


def _sd(draft: Draft, series: TotalSeries) -> int:
    if series.spec.sd is None and (series.kind == "catch" or not _states_no_error(series.spec)):
        return draft.registry.constant(0.0)
    return draft.registry.scalar(f"{series.name}.sd", series.spec.sd, Default(0.3, 0.02, 5.0, stage=LATE))


def _data(axes: Axes, series: TotalSeries, has_sd_parameter: bool) -> np.ndarray:
    """A series' values, SDs and weights as [3, year]."""
    keys, years = series.spec, axes.years
    value, sd = (np.full(len(years), np.nan) if keys.data is None else keys.data[k] for k in ("value", "sd"))
    if cv := CATCH_CV if series.kind == "catch" and _states_no_error(keys) else keys.cv:
        sd = np.where(np.isnan(sd), sd_from_cv(cv), sd)
    present = ~np.isnan(value)
    if keys.offset == 0:
        if np.any(fault := (value == 0) & (True if series.idle is None else ~series.idle)):
            raise InputError(
                f"{series.name}: the zero in {years[fault][0]} cannot be lognormal while the fleet fishes. "
                "Leave it blank, or set `offset` to a small amount."
            )
        present &= value != 0
    if not has_sd_parameter:
        if np.any(fault := present & ~(sd > 0)):
            raise InputError(f"{series.name}: {years[fault][0]} has no positive CV. Enter one, or set `cv`.")
        sd = np.where(sd > 0, sd, 1.0)
    return np.array([np.where(present, value, 1.0), np.nan_to_num(sd), present * keys.emphasis])


def _covered(axes: Axes, series: TotalSeries, compositions: list[CompositionSeries]) -> np.ndarray:
    """[year, sex, class], with the same last row as `counted_in`."""
    keys = series.spec
    classes = np.tile(axes.within(keys.classes, f"{series.name}.classes"), (len(axes.years) + 1, 1))
    if keys.covers == "composition":
        own = [c for c in compositions if (c.gear, c.spec.part, c.by) == (series.gear, keys.part, axes.kind)]
        if not own:
            raise InputError(f"{series.name}.covers: {series.gear} has no composition by {axes.kind}. Add one.")
        classes = classes & (own[0].counted_in(axes) >= 0)
    return classes[:, None, :] * np.array([keys.sex in (None, sex) for sex in axes.sexes])[None, :, None] * 1.0
