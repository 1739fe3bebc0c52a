"""One series of totals: its keys, its data and its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from assess.errors import InputError, require_choice
from assess.likelihoods.normal import sd_from_cv
from assess.model.build.draft import Draft
from assess.model.lengths.by_length import Kept
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.indices import INDICES
from assess.model.observations.indices.kind import IndexKind
from assess.model.observations.series import PooledKeys, SeriesKeys, Stream, unique_name
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Sex, Source, one_of
from assess.processes.default import LATE, Default

CATCH_CV = 0.05


class TotalKeys(SeriesKeys):
    """These keys give a series of one number a year, such as a catch or an index, and its errors."""

    unit: Literal["weight", "numbers", "ssb"] = "weight"
    form: Annotated[str, one_of(INDICES)] | None = None
    parameters: dict[str, Parameter] = {}
    sex: Sex | None = None
    cv: PositiveFloat | None = None
    sd: Parameter | None = None
    weights: Source = None
    variances: Source = None
    power: Parameter | None = None
    variance_ratio: PositiveFloat = 1.0
    offset: NonNegativeFloat = 0.0
    covers: Literal["classes", "composition"] = "classes"
    error: Literal["lognormal", "normal"] = "lognormal"
    degrees: PositiveFloat | None = None
    bias_correction: bool = False
    added_sd: Parameter | None = None
    relative_offset: NonNegativeFloat = 0.0
    multiplier: Parameter | None = None
    catchability_of: Literal["mean", "median"] | None = None
    pooled_years: Annotated[list[PooledKeys], Listed] = []

    @property
    def index_kind(self) -> type[IndexKind]:
        """Return the kind of index that the `form` names. The default is abundance, or SSB if that is the unit."""
        return INDICES[self.form or ("ssb" if self.unit == "ssb" else "abundance")]

    @property
    def typical(self) -> float | None:
        """Return the geometric mean of the positive values, or None if there are none."""
        if self.data is None or not np.any(self.data["value"] > 0):
            return None
        return float(np.exp(np.log(self.data["value"][self.data["value"] > 0]).mean()))


@dataclass(frozen=True)
class TotalSeries:
    """This describes one series of totals: its keys, and what its fleet or survey adds to them."""

    name: str
    gear: str
    kind: Literal["catch", "index", "ratio", "effort", "size"]
    spec: TotalKeys
    stream: Stream
    catchability: Parameter | None = None
    typical_amount: float = 1.0
    """Roughly what catchability multiplies, or for effort, F."""
    walk: WalkKeys | None = None
    idle: np.ndarray | None = None
    """The years in which its fleet did not fish."""
    absorbed_by: tuple[int, ...] = ()
    """The free yearly F values that can absorb its errors."""
    group: str | None = None
    """The name of the series at age that it is one class of."""
    solved: bool = False
    """Whether its catchability has a closed form."""
    per: Stream | None = None
    """The fish that a ratio is divided by."""
    about: str | None = None
    """What it measures, if it is no catch, index or effort."""
    calibrating: np.ndarray | None = None
    """For effort that stands in for a catch, the years in which both are known. They give its catchability."""


class Column(NamedTuple):
    """A column holds the registry's numbers of one series' parameters, and its data."""

    catchability: int
    sd: int
    data: np.ndarray
    """The first four fields of `Observations`, as [4, year]."""
    power: int | None = None
    variance_power: int | None = None
    added_sd: int | None = None


POWER = Default(1.0, 1e-9, 10.0, stage=LATE)
_MULTIPLIER = Default(1.0, 0.01, 100.0, stage=LATE)
_ADDED_SD = Default(0.05, 0.0, 5.0, log=False, stage=LATE, unit=0.2)


def in_order(axes: Axes, totals: Sequence[TotalSeries], taken: set[str]) -> list[TotalSeries]:
    """Check the series, and return them named and in order: catches by part, indices by kind, ratios, then effort."""

    def rank(series: TotalSeries) -> tuple[int, str]:
        if series.kind == "index":
            return Kept.SURVEYED, series.spec.index_kind.name
        return series.stream.kept if series.kind == "catch" else len(Kept) + (series.kind == "effort"), ""

    named = []
    for series in sorted(totals, key=rank):
        keys = series.spec
        usual = ".".join(filter(None, (series.name, keys.sex, keys.stage)))
        if keys.stage and (series.kind == "effort" or (series.kind == "index" and keys.index_kind.name != "abundance")):
            raise InputError(f"{series.name}.stage: it is for a catch or an index of abundance. Remove it.")
        named.append(replace(series, name=unique_name(taken, usual, keys)))
        if keys.sex:
            require_choice(keys.sex, axes.sexes, f"{series.name}.sex (set `sexes = 2` for two)")
        if series.kind != "index" and (keys.form or keys.parameters or keys.power):
            raise InputError(f"{series.name}: `form`, `parameters` and `power` are for an index. Remove them.")
        if keys.error == "normal" and (keys.data is None or keys.offset or series.solved or _states_no_error(keys)):
            raise InputError(
                f"{series.name}: normal errors need `data` with an `sd` or a `cv`, and take no `offset` or "
                "`solve_catchability`. Use lognormal ones otherwise."
            )
        if keys.bias_correction and (keys.error == "normal" or keys.degrees or keys.offset):
            raise InputError(f"{series.name}.bias_correction: it is for lognormal errors with no `offset`. Remove it.")
        if keys.relative_offset and (keys.error == "normal" or keys.bias_correction or series.solved):
            raise InputError(f"{series.name}.relative_offset: it is for plain lognormal errors. Remove it.")
        if keys.multiplier and series.kind != "catch":
            raise InputError(f"{series.name}.multiplier: it is for a catch. Use the gear's `catchability`.")
        if keys.catchability_of and not series.solved:
            raise InputError(f"{series.name}.catchability_of: it goes with `solve_catchability`. Remove it.")
        if series.solved and (series.catchability or series.walk):
            raise InputError(f"{series.gear}: `solve_catchability` leaves no catchability to declare. Keep one.")
    return named


def declare_columns(draft: Draft, totals: list[TotalSeries]) -> list[Column]:
    """Declare each series' catchability and SD, with any walk, power and added SD, and return them with its data."""
    registry, columns = draft.registry, []
    catchabilities, sds = ([declare(draft, series) for series in totals] for declare in (_catchability, _sd))
    for i, (series, catchability, sd) in enumerate(zip(totals, catchabilities, sds)):
        data, given = series_data(draft.axes, series, registry.entry(sd).start > 0), series.spec.power
        if series.walk:
            seen = None if draft.open_ended else data[3] > 0
            target = registry.target(f"{series.gear}.catchability")._replace(
                label="changes in q", series=i, observed=seen
            )
            catchability = registry.vary(catchability, [series.walk.variation], target).item()
        power = registry.scalar(f"{series.name}.power", given, POWER) if given else None
        extra = series.spec.added_sd
        added = registry.scalar(f"{series.name}.added_sd", extra, _ADDED_SD) if extra else None
        columns.append(Column(catchability=catchability, sd=sd, data=data, power=power, added_sd=added))
        mark_absorbed(draft, series, columns[-1])
    return columns


def mark_absorbed(draft: Draft, series: TotalSeries, column: Column) -> None:
    """Mark the series' SD if yearly F, or yearly changes in catchability, can absorb its errors. States always can."""
    registry, has_states = draft.registry, draft.numbers_are_states
    effects = {n for n in registry.effects_on(column.catchability) if registry.entry(n).deviation}
    moving = [number for number in effects if not registry.entry(number).fixed]
    absorbing = list(series.absorbed_by)
    if len(moving) > 1:
        absorbing += moving
    if absorbing or has_states:
        registry.may_shrink(column.sd, absorbing)


def _catchability(draft: Draft, series: TotalSeries) -> int:
    """Declare the catchability of an index or of effort, and return its number. It is 1 for other or solved series."""
    if series.spec.multiplier:
        return draft.registry.scalar(f"{series.name}.multiplier", series.spec.multiplier, _MULTIPLIER)
    if series.kind in ("catch", "ratio") or series.solved:
        return draft.registry.constant(1.0)
    level, given = series.spec.typical or 1.0, series.catchability
    start = series.typical_amount / level if series.kind == "effort" else level / series.typical_amount
    start = given.start if given and isinstance(given.start, float) else start
    default = Default(start, start / 1e8, start * 1e8, role="scale", abundance_exponent=-1)
    if series.spec.error == "normal" and given and given.scale == "linear":  # it may be of either sign
        default = Default(
            start, -1e8 * abs(start) - 1, 1e8 * abs(start) + 1, log=False, unit=level / series.typical_amount
        )
    return draft.registry.scalar(f"{series.gear}.catchability", given, default)


def _states_no_error(keys: TotalKeys) -> bool:
    """Return whether neither the keys nor the table give the series a CV or an SD."""
    return keys.cv is None and keys.sd is None and (keys.data is None or bool(np.isnan(keys.data["sd"]).all()))


def _sd(draft: Draft, series: TotalSeries) -> int:
    """Declare a series' SD if it asks for one, or is no catch and states no error. Return its number, or that of 0."""
    if series.spec.sd is None and (series.kind == "catch" or not _states_no_error(series.spec)):
        return draft.registry.constant(0.0)
    return draft.registry.scalar(f"{series.name}.sd", series.spec.sd, Default(0.3, 0.02, 5.0, stage=LATE))


def series_data(axes: Axes, series: TotalSeries, has_sd_parameter: bool) -> np.ndarray:
    """Return a series' values, SDs, shares of its SD parameter's variance, and weights as [4, year]."""
    keys, years = series.spec, axes.years
    value, sd = (np.full(len(years), np.nan) if keys.data is None else keys.data[k] for k in ("value", "sd"))
    if cv := CATCH_CV if series.kind == "catch" and _states_no_error(keys) else keys.cv:
        sd = np.where(np.isnan(sd), cv * np.abs(value) if keys.error == "normal" else sd_from_cv(cv), sd)
    present, added = ~np.isnan(value), np.ones(len(years))
    if keys.weights is not None:
        weights = np.nan_to_num(keys.weights["values"][:, 0], nan=1.0)
        sd, added = sd / np.sqrt(weights), 1 / weights
    if keys.variances is not None:
        known = keys.variances["values"][:, 0]
        sd, added = np.where(known > 0, np.sqrt(known), sd), np.where(known > 0, 0.0, added)
    if keys.offset == 0 and keys.error == "lognormal":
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
    scored = present if series.calibrating is None else present & ~series.calibrating
    return np.array([np.where(present, value, 1.0), np.nan_to_num(sd), added, scored * keys.emphasis])


def covered_by(axes: Axes, series: TotalSeries, compositions: list[CompositionSeries]) -> np.ndarray:
    """Return 1 for the fish that a total covers, as [year, sex, class]. One more row holds the usual coverage."""
    keys = series.spec
    classes = np.tile(axes.within(keys.classes, f"{series.name}.classes"), (len(axes.years) + 1, 1))
    if keys.covers == "composition":
        matching = [
            c
            for c in compositions
            if not c.slice and (c.gear, c.spec.part, c.by) == (series.gear, keys.part, axes.kind)
        ]
        if not matching:
            raise InputError(f"{series.name}.covers: {series.gear} has no composition by {axes.kind}. Add one.")
        classes = classes & (matching[0].counted_in(axes) >= 0)
    return classes[:, None, :] * np.array([keys.sex in (None, sex) for sex in axes.sexes])[None, :, None] * 1.0
