"""Fleets: their yearly fishing mortality, and the series that they give."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import ONES
from assess.errors import InputError
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model.build.draft import Draft
from assess.model.fishery.curve_keys import NO_CURVE, CurveKeys
from assess.model.fishery.f_at_age import FAtAge, FAtAgeKeys
from assess.model.fishery.gear import GearKeys
from assess.model.lengths.by_length import Kept
from assess.model.observations.at_age import AtAgeKeys
from assess.model.observations.series import Stream
from assess.model.observations.total_series import TotalKeys, TotalSeries
from assess.model.parameters.forms import check_keys
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.parameters.registry import ByYear
from assess.model.parameters.slots import Drawn, Point, Slot, slot
from assess.model.parameters.values import Values
from assess.model.parameters.variation import Noise, declare_sd, emphasis_of
from assess.model.periods import Period, Timeline, mean_over, period_of
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Range, Section, Source, Years
from assess.model.state import Scored, State
from assess.processes.default import LATE, Default

CHANGES = "changes in F"
ABOVE_MAX_F, ABOVE_MAX_CHANGE = "F above its maximum", "changes in F above their maximum"
_CATCH_NAMES = {"landed": "catch", "discarded": "discards", "total": "total_catch", "released": "released"}


class LandedKeys(Section):
    """These keys split a catch whose data count every fish: the `share` that is landed, and its `weight`.

    The discards are the rest of the catch's weight, and all die. So the split does not change the fit.
    """

    share: Source
    weight: Source = None


class FleetKeys(GearKeys):
    """These keys describe a fleet: its catch and effort data, its discarding, and how its F is estimated."""

    catch: Annotated[list[TotalKeys], Listed] = []
    effort: TotalKeys | None = None
    stand_in_effort: Annotated[list[TotalKeys], Listed] = []
    retention: Annotated[list[CurveKeys], Listed] = []
    size_mortality: Annotated[list[CurveKeys], Listed] = []
    discard_share: Annotated[list[TotalKeys], Listed] = []
    f_from_catch: bool = False
    released: Source = None
    discard_mortality: Source = 1.0
    discard_weight: Source = None
    landed: LandedKeys | None = None
    f: Parameter | None = None
    first_f: Parameter | None = None
    f_by_sex: bool | None = None
    female_ratio: Parameter | None = None
    constant_f: bool = False
    f_walk: WalkKeys | None = None
    f_at_age: FAtAgeKeys | None = None
    missing_catch: Literal["zero", "estimate"] | None = None
    directed: bool = True
    held_f: NonNegativeFloat | Years | None = None
    part_of: str | None = None

    @property
    def discards_by_class(self) -> bool:
        """Return whether the fleet releases fish by the model's own classes, through `retention` or `released`."""
        return bool(self.retention) or self.released is not None

    @property
    def discards(self) -> bool:
        """Return whether the fleet releases any fish, by class or by length."""
        return self.discards_by_class or bool(self.size_retention)

    @property
    def share_kept(self) -> np.ndarray:
        """Return the share of the fish [year, sex, class] that is landed, before any retention curve."""
        if self.landed:
            return self.landed.share["values"]
        return np.ones((1, 1, 1)) if self.released is None else 1 - self.released["values"]

    def check_landed(self, name: str) -> None:
        """Refuse keys that clash with a catch that is split only after the fit."""
        clashes = {"retention, size_retention or released": self.discards, "f_from_catch": self.f_from_catch}
        clashes |= {"discard_weight": self.discard_weight is not None}
        clashes |= {"discard_mortality": bool(np.any(self.discard_mortality["values"] != 1))}
        for key in (key for key, clash in clashes.items() if clash and self.landed):
            raise InputError(f"fleets.{name}.landed: it splits the catch after the fit, so takes no {key}. Keep one.")

    def solved_catch(self, name: str) -> TotalKeys:
        """Return the series that F is solved from: the first of all the landings that has an emphasis."""
        for series in self.catch:
            if (
                series.part == "landed"
                and not (series.sex or series.classes)
                and series.covers == "classes"
                and series.emphasis
            ):
                return series
        raise InputError(
            f"fleets.{name}.f_from_catch: it needs a `catch` of all that is landed, with an emphasis. Add one."
        )

    @property
    def totals(self) -> list[TotalKeys]:
        """Return the fleet's series of catch, discard share and effort."""
        return [*self.catch, *self.discard_share, *filter(None, [self.effort]), *self.stand_in_effort]

    @property
    def catches(self) -> list[TotalKeys]:
        """Return each series of catch. A catch at age counts as its sum."""
        return [*self.catch, *(series.summed for series in self.at_age)]

    def blocks(self, name: str) -> list[CurveKeys]:
        """Return the fleet's selectivity curves. With F at age, it has none to estimate."""
        return [NO_CURVE] if self.f_at_age else super().blocks(name)

    def stream(self, draft: Draft, name: str, position: int, part: str, unit: str) -> Stream:
        """Return the fish behind one of the fleet's series: a `part` of its catch, in weight or numbers."""
        if unit == "ssb":
            raise InputError(f'fleets.{name}: only an index can have unit = "ssb". Use "weight" or "numbers".')
        if (thrown := part in ("discarded", "released")) and not self.discards:
            raise InputError(f"fleets.{name}: data on discards need `retention`, `size_retention` or `released`.")
        view = draft.view(name, kept := Kept.TOTAL if self.landed else Kept[part.upper()])
        weight = draft.weight_of((thrown and self.discard_weight) or self.weight, view) if unit == "weight" else ONES
        return Stream(kept=kept, gear=position, weight=weight, view=view)

    def means(self, draft: Draft, name: str, position: int) -> list[TotalSeries]:
        """Return the fleet's series of mean weight, mean length, and the share of its catch that it releases."""
        ratios = super().means(draft, name, position)
        for keys in self.discard_share:
            released, caught = (self.stream(draft, name, position, part, keys.unit) for part in ("released", "total"))
            ratios.append(
                TotalSeries(
                    name=f"{name}.discard_share",
                    gear=name,
                    kind="ratio",
                    spec=keys,
                    stream=released,
                    per=caught,
                    about="share released",
                )
            )
        return ratios


def years_since_catch(survey_only_years: Years | None, axes: Axes) -> np.ndarray:
    """Return 1, 2, ... for the years that have only survey data, and 0 for the others."""
    first, last = survey_only_years or (0, -1)
    return np.where((axes.years >= first) & (axes.years <= last), axes.years - first + 1, 0)


@part
class Fleets(Scored):
    """Each fleet's fully selected F is a parameter for each year, or one for all years that may vary in time.

    A random walk keeps the yearly parameters, and penalises the changes in their logarithms.
    """

    f: Static[Slot]  # [fleet, sex, year]
    trend: Static[Slot]  # [fleet, sex], a multiplier that holds any other variation
    fished: Yearly[Floats]  # [year, fleet, sex]
    years_since_catch: Yearly[Floats | None]
    walk: Noise | None
    max_f: Floats | float | None
    max_change: Floats | float | None
    at_age: tuple[FAtAge, ...]
    held: Static[tuple[tuple[int, float | Period], ...]] = ()
    """The undirected fleets that keep a given F in the future, or the mean of some years, by their positions."""
    female_ratios: Static[Slot | None] = None  # [fleet], the females' F over the males'

    @classmethod
    def declare(
        cls,
        draft: Draft,
        fleets: Mapping[str, FleetKeys],
        survey_only: Years | None,
        max_f: float | None,
        max_change: float | None,
        followed: Collection[str | None],
    ) -> Self:
        """Declare every fleet's F, by sex where needed. `followed` are the fleets whose selectivity a survey takes."""
        axes, lag = draft.axes, years_since_catch(survey_only, draft.axes)
        if (
            survey_only
            and not draft.open_ended
            and not axes.years[0] < survey_only[0] <= survey_only[1] == axes.years[-1]
        ):
            raise InputError(f"survey_only_years: they must be the model's last years, up to {axes.years[-1]}.")
        by_sex = [
            any(s.sex for s in fleet.catches) and not (fleet.f_at_age or fleet.f_from_catch or fleet.female_ratio)
            if fleet.f_by_sex is None
            else fleet.f_by_sex
            for fleet in fleets.values()
        ]
        if any(by_sex) and axes.n_sexes == 1:
            raise InputError("fishing or catch by sex needs `sexes = 2` at the top of the model.")
        if not any(fleet.directed for fleet in fleets.values()):
            raise InputError("fleets: reference points need a directed fleet. Remove one `directed = false`.")
        rows, width = [], 1 + any(by_sex)
        for (name, fleet), apart in zip(fleets.items(), by_sex):
            fleet.check_landed(name)
            fleet_rows = [_declare_f(draft, name, fleet, sex, lag > 0) for sex in (axes.sexes if apart else [None])]
            rows += fleet_rows * (width // len(fleet_rows))
        numbers, trend, fished, sd, emphasis = map(np.array, zip(*rows))
        draft.registry.by_year.append(ByYear(numbers, "latest"))
        sexes = axes.sexes if width > 1 else [""]
        draft.registry.process_rows[CHANGES] = [f"{name},{sex}".rstrip(",") for name in fleets for sex in sexes]
        ratios = [
            _declare_ratio(draft, *named, fished[i * width] & (lag == 0)) for i, named in enumerate(fleets.items())
        ]
        return cls(
            female_ratios=slot(ratios) if any(fleet.female_ratio for fleet in fleets.values()) else None,
            f=slot(numbers.reshape(len(fleets), width, -1)),
            trend=slot(trend.reshape(len(fleets), width)),
            fished=fished.T.reshape(-1, len(fleets), width) * 1.0,
            years_since_catch=lag if lag.any() else None,
            walk=Noise(slot(sd), None, emphasis / width) if emphasis.any() else None,
            max_f=max_f,
            max_change=max_change,
            held=tuple(
                (i, _held(draft, *named)) for i, named in enumerate(fleets.items()) if named[1].held_f is not None
            ),
            at_age=tuple(
                FAtAge.declare(
                    draft,
                    name,
                    i,
                    fleet.f_at_age,
                    _caught_classes(axes, fleet),
                    bool(max_f or fleet.effort or name in followed),
                )
                for i, (name, fleet) in enumerate(fleets.items())
                if fleet.f_at_age
            ),
        )

    def series(
        self, draft: Draft, name: str, position: int, keys: FleetKeys, catch_keys: TotalKeys | AtAgeKeys
    ) -> TotalSeries:
        """Describe one of a fleet's series of catch, with its idle years and the F that can absorb its errors."""
        registry, fished = draft.registry, np.asarray(self.fished[:, position])
        yearly = np.reshape(self.f.numbers, self.f.shape)[position].ravel().tolist()
        yearly += registry.effects_on(self.trend.numbers[position * self.trend.shape[1]])
        yearly += [number for f_at_age in self.at_age if f_at_age.fleet == position for number in f_at_age.f.numbers]
        free = tuple(number for number in set(yearly) if not registry.entry(number).fixed)
        return TotalSeries(
            name=f"{name}.{_CATCH_NAMES[catch_keys.part]}",
            gear=name,
            kind="catch",
            spec=catch_keys if isinstance(catch_keys, TotalKeys) else catch_keys.summed,
            stream=keys.stream(draft, name, position, catch_keys.part, catch_keys.unit),
            catchability=keys.catchability,
            typical_amount=draft.guesses.f(name),
            idle=(fished[:, -1 if catch_keys.sex == "male" else 0] if catch_keys.sex else fished.max(axis=1)) == 0,
            absorbed_by=free if len(free) > 1 else (),
        )

    def totals(self, draft: Draft, name: str, position: int, keys: FleetKeys) -> list[TotalSeries]:
        """Return one fleet's catch and effort series."""
        catches = [self.series(draft, name, position, keys, series) for series in keys.catch]
        catches += [self._stand_in(draft, name, position, keys, effort) for effort in keys.stand_in_effort]
        if keys.effort is None:
            return catches
        effort = self.series(draft, name, position, keys, keys.effort.replace(part="total", unit="numbers"))
        return [
            *catches,
            replace(effort, name=f"{name}.effort", kind="effort", spec=keys.effort, solved=keys.solve_catchability),
        ]

    def _stand_in(self, draft: Draft, name: str, position: int, keys: FleetKeys, effort: TotalKeys) -> TotalSeries:
        """Describe effort that is scored only in the years for which the catch of its part and sex is missing."""
        catches = [s.data["value"] for s in keys.catch if s.data and (s.part, s.sex) == (effort.part, effort.sex)]
        both = np.any(np.greater(catches, 0), axis=0) & (effort.data["value"] > 0) if catches and effort.data else None
        if both is None or not both.any():
            raise InputError(
                f"fleets.{name}.stand_in_effort: no year has both it and a catch of its `part` and `sex`. Add one."
            )
        series = self.series(draft, name, position, keys, effort)
        return replace(series, name=f"{name}.effort", kind="effort", catchability=None, solved=True, calibrating=both)

    def rate(self, values: Values, selectivity: Array) -> tuple[Array, Array]:
        """Return F [year, fleet, sex, 1], and `selectivity` with the patterns of any F at age put in.

        A year with only survey data keeps the last catch year's F, but F at age goes on by its own process.
        """
        f = jnp.moveaxis(values[self.f], -1, 0) * self.fished
        f = f * values.by_year(self.trend) if values.varies(self.trend) else f
        if self.female_ratios is not None:
            f = f * jnp.pad(values.by_year(self.female_ratios)[..., None], ((0, 0), (0, 0), (0, 1)), constant_values=1)
        if self.years_since_catch is not None:
            f = f[jnp.maximum(np.arange(len(f)) - self.years_since_catch, 0)]
        f = f[..., None]
        for f_at_age in self.at_age:
            if f_at_age.scaled:
                level, pattern = f_at_age.level_and_selectivity(values[f_at_age.f])
                selectivity = with_gear(selectivity, f_at_age.fleet, pattern[:, None])
            else:
                level = f_at_age.by_class(values[f_at_age.f])
            f = with_gear(f, f_at_age.fleet, level[:, None] * self.fished[:, f_at_age.fleet, :, None])
        return f, selectivity

    def with_held_f(self, present: Array, yearly: Array, timeline: Timeline) -> Array:
        """Return the `present` F [fleet, sex, 1] with each `held_f` in its place, from the F of every year."""
        for fleet, held in self.held:
            f = mean_over(yearly[:, fleet], timeline.within(held)) if isinstance(held, Period) else held
            present = jnp.asarray(present).at[fleet].set(f)
        return present

    def unscaled(self) -> Self:
        """Return the fleets with F at age left whole in `f`, where the likelihood allows.

        It serves the likelihood alone: dividing F by its mean would tie all ages together.
        """
        return replace(self, at_age=tuple(replace(f_at_age, scaled=f_at_age.level_counts) for f_at_age in self.at_age))

    def draw(self, at: Point, key: Array) -> Drawn:
        """Draw new histories of each F that follows a process."""
        drawn = [
            new for f_at_age in self.at_age for new in f_at_age.draw(at, jax.random.fold_in(key, 1 + f_at_age.fleet))
        ]
        if self.walk is None:
            return drawn
        f = at.log(self.f).reshape(-1, len(at.active)).T
        steps = self.walk.draw(at, jax.random.normal(jax.random.fold_in(key, 0), f.shape)).at[0].set(0.0)
        walked = jnp.where(self.walk.emphasis[None] > 0, f[:1] + jnp.cumsum(steps, axis=0), f)
        return [*drawn, (self.f, jnp.exp(walked.T))]

    def _changes(self, values: Values) -> tuple[Array, Floats]:
        """Return each yearly change in log F [year but the first, fleet, sex], and 1 where both years were fished."""
        counted = values.active if self.years_since_catch is None else values.active * (self.years_since_catch == 0)
        fished, change = (
            self.fished * counted[:, None, None],
            jnp.moveaxis(jnp.diff(values.log(self.f), axis=-1), -1, 0),
        )
        if values.varies(self.trend):
            change += jnp.diff(jnp.log(values.by_year(self.trend)), axis=0)
        return change, fished[1:] * fished[:-1]

    def walk_penalty(self, values: Values) -> Terms:
        """Return the penalty on any random walk in log F."""
        if self.walk is None:
            return {}
        change, pairs = (array.reshape(len(array), -1) for array in self._changes(values))
        return {CHANGES: self.walk.penalty(values, jnp.asarray(change), pairs)}

    def terms(self, state: State) -> Terms:
        """Return the penalties on a random walk in log F, and on F or its yearly change above their maxima."""
        values, rates, terms = state.values, state.stock.rates, self.walk_penalty(state.values)
        if self.max_change is not None:
            change, pairs = self._changes(values)
            excess = jnp.maximum(jnp.abs(change) - self.max_change, 0.0)
            terms[ABOVE_MAX_CHANGE] = normal.barrier(excess, 1e5 * pairs / pairs.shape[2])
        if self.max_f is not None:
            peak = rates.selectivity[:, : state.structure.n_fleets].max(axis=-1)
            excess = jnp.maximum(rates.f[..., 0] * peak - self.max_f, 0.0)
            terms[ABOVE_MAX_F] = normal.barrier(excess, 2000 * values.active[:, None, None])
        return terms


def _declare_f(
    draft: Draft, fleet_name: str, keys: FleetKeys, sex: str | None, survey_only: np.ndarray
) -> tuple[np.ndarray, int, np.ndarray, int, float]:
    """Declare the F of one fleet, for one sex or for both.

    Return the parameter numbers of the yearly F and of its multiplier, the years fished, and the SD's number and the
    emphasis of any walk.
    """
    registry, years, name = (
        draft.registry,
        list(draft.axes.years),
        f"{fleet_name}.f.{sex}" if sex else f"{fleet_name}.f",
    )
    fished, one = _fished(draft, fleet_name, keys, sex, survey_only), registry.constant(1.0)
    if keys.f_from_catch:
        if draft.numbers_are_states:
            raise InputError(f"fleets.{fleet_name}.f_from_catch: with `survival` errors, F is a state. Remove one.")
        _require_alone(fleet_name, keys, "f_at_age", "`f_from_catch` gives F")
        return np.full(len(years), registry.constant(0.0)), one, fished, one, 0.0
    if keys.f_at_age:
        _require_alone(fleet_name, keys, "selectivity", "`f_at_age` gives both F and selectivity")
        _require_alone(fleet_name, keys, "size_selectivity", "`f_at_age` gives both F and selectivity")
        return np.full(len(years), one), one, fished, one, 0.0
    given, ways = keys.f and keys.f.replace(varies=None), (keys.f and keys.f.varies) or []
    if ways and keys.f_walk:
        raise InputError(f"fleets.{fleet_name}: `f_walk` and `f.varies` both say how F varies. Keep one.")
    walk = keys.f_walk.variation if keys.f_walk else None
    if [way.form for way in ways] == ["walk"] and not keys.constant_f:
        walk = ways[0]
        check_keys(walk, name)
        ways = []
    if ways and keys.first_f:
        raise InputError(
            f"fleets.{fleet_name}.first_f: `first_f` needs one F for each year, but `f.varies` gives one F with "
            "deviations. Remove `first_f`."
        )
    default = Default(
        draft.guesses.f(fleet_name), 1e-10, 10.0, role="f", abundance_exponent=-1, steady="only a fleet's own `f` can"
    )
    yearly = default._replace(random=registry.laplace or bool(walk and walk.random))
    if keys.constant_f or ways:
        numbers = np.full(len(years), registry.scalar(name, keys.first_f or given, default))
    else:
        first = registry.declare(name, keys.first_f, yearly, years[:1]) if keys.first_f else np.zeros(0, int)
        numbers = np.append(first, registry.declare(name, given, yearly, years[len(first) :]))
        if not draft.open_ended:
            registry.fix(numbers[~fished | survey_only])
    trend = registry.vary(one, ways, registry.target(name)).item() if ways else one
    if walk is None:
        return numbers, trend, fished, one, 0.0
    return numbers, trend, fished, declare_sd(registry, f"{name}.step_sd", walk, numbers), emphasis_of(walk)


def _declare_ratio(draft: Draft, name: str, keys: FleetKeys, fished: np.ndarray) -> int:
    """Declare the females' F over the males'. Its deviations are fixed in the years that were not `fished`."""
    registry = draft.registry
    if keys.female_ratio is None:
        return registry.constant(1.0)
    if draft.axes.n_sexes == 1 or keys.f_by_sex or keys.f_at_age or keys.f_from_catch:
        raise InputError(
            f"fleets.{name}.female_ratio: it needs `sexes = 2`, and takes no `f_by_sex`, `f_at_age` or `f_from_catch`."
        )
    number = registry.scalar(f"{name}.female_ratio", keys.female_ratio, Default(1.0, 1e-4, 100.0, stage=LATE))
    effects, forms = np.array(registry.effects_on(number)), [way.form for way in keys.female_ratio.varies or ()]
    if forms == ["independent"] and not draft.open_ended:
        registry.fix([effect for effect in effects[~fished] if registry.entry(effect).name])
    return number


def _held(draft: Draft, name: str, keys: FleetKeys) -> float | Period:
    """Return the F at which an undirected fleet is held, or the years whose mean it is."""
    assert keys.held_f is not None
    if keys.directed or keys.f_at_age:
        raise InputError(f"fleets.{name}.held_f: it needs `directed = false`, and no `f_at_age`. Remove it.")
    years = None if draft.open_ended else draft.axes.years
    return period_of(keys.held_f, years, f"fleets.{name}.held_f") if isinstance(keys.held_f, tuple) else keys.held_f


def _require_alone(name: str, keys: FleetKeys, rival: str, reason: str) -> None:
    """Refuse the `rival` key, and every key that sets a yearly F, in a fleet whose F comes another way."""
    for key in (rival, "f", "first_f", "f_by_sex", "constant_f", "f_walk"):
        if getattr(keys, key):
            raise InputError(f"fleets.{name}.{key}: {reason}. Remove one of them.")


def _caught_classes(axes: Axes, keys: FleetKeys) -> Range | None:
    """Return the range from the first class of a fleet's catch at age to the model's last, or None without one."""
    first = min((series.labels(axes, "at_age")[0] for series in keys.at_age), default=None)
    return None if first is None else (first, axes.labels()[-1])


def with_gear(rates: Array, gear: int, gear_rates: Array) -> Array:
    """Return `rates` [year, gear, sex, class], with one gear's replaced by `gear_rates` [year, sex, class]."""
    years, sexes, classes = jnp.broadcast_shapes(rates[:, 0].shape, gear_rates.shape)
    pieces = rates[:, :gear], gear_rates[:, None], rates[:, gear + 1 :]
    return jnp.concatenate([jnp.broadcast_to(p, (years, p.shape[1], sexes, classes)) for p in pieces if p.size], axis=1)


def _fished(draft: Draft, name: str, keys: FleetKeys, sex: str | None, survey_only: np.ndarray) -> np.ndarray:
    """Mark the years in which the fleet fished: all but those whose catch is recorded, or taken, as zero."""
    years = draft.axes.years
    catches = [keys.solved_catch(name)] if keys.f_from_catch else keys.catches
    series = [s for s in catches if s.data is not None and (sex is None or s.sex in (None, sex))]
    if keys.f_from_catch and keys.missing_catch == "estimate":
        raise InputError(f"fleets.{name}.missing_catch: F from the catch needs every year's catch. Enter a guess.")
    if not series:
        return np.ones(len(years), dtype=bool)
    values = np.array([s.data["value"] for s in series])
    if np.any(fault := survey_only & ~np.isnan(values).all(axis=0)):
        raise InputError(f"survey_only_years: {name} has a catch in {years[fault][0]}. Remove or correct this key.")
    unknown = np.isnan(values).all(axis=0) & ~survey_only
    if keys.missing_catch is None and not (draft.open_ended or keys.f_at_age) and unknown.any():
        raise InputError(
            f"fleets.{name}: there is no catch for {years[unknown][0]}. Enter it (0 if the fleet did not "
            'fish), or set missing_catch = "zero" or "estimate".'
        )
    exact = np.array([s.offset == 0 or keys.f_from_catch for s in series])[:, None]
    idle = (exact & (values == 0)).any(axis=0) & ~(values > 0).any(axis=0)
    return ~(idle | (unknown & (keys.missing_catch == "zero")))
