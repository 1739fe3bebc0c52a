"""The stock-recruit curve, and the keys of all recruitment: R = curve(spawners) exp(deviation)."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from assess.backend.arrays import TINY, Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.errors import InputError, located, require_choice
from assess.model.build.draft import Draft
from assess.model.by_group import unfished_per_recruit
from assess.model.divisions.keys import RecruitShareKeys, SettlementKeys
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.periods import FIRST_YEAR, LAST_YEAR, Period, Timeline, mean_over, period_of
from assess.model.rates import Rates
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Range, Section, Source, Years, one_of
from assess.model.stock.gamma_sizes import GammaSizeKeys
from assess.processes.default import LATE, Default
from assess.processes.recruitment import CURVES, Curve, Mean
from assess.processes.recruitment.hockey_stick import HockeyStick as HockeyStick

RANDOM_WALK = "random_walk"
_REGIME = Default(1.0, 0.01, 100.0, stage=LATE, fixed=True)


class RecruitSizeKeys(GammaSizeKeys):
    """These keys give the gamma distribution of recruits' sizes, and the classes they may enter; or their `shares`.

    `female_ratios` multiply the mean, and the SD or the scale, for females.
    """

    scale: Parameter | None = None
    classes: Range | None = None
    female_ratios: Annotated[list[Parameter], Field(min_length=2, max_length=2)] | None = None
    female_classes: Range | None = None
    shares: Source = None


class BiasKeys(Section):
    """These keys give the share of sigmaR^2 / 2 taken from each deviation: `most`, in a ramp over any four `years`.

    A deviation that is fixed gets none, unless its year is among the `fixed_years`.
    """

    years: tuple[float, float, float, float] | None = None
    most: Annotated[float, Field(ge=0, le=2)] = 1.0
    fixed_years: list[int] = []

    @classmethod
    def expand(cls, value: object) -> object:
        """Read `true` as the full correction in every year."""
        return {} if value is True else value


class RecentKeys(Section):
    """These keys add `emphasis` times d^2 / (2 sigmaR^2) for each of the last so many `years` that have a deviation."""

    years: Annotated[int, Field(ge=1, le=1000)]
    emphasis: float


class RecruitmentKeys(Section):
    """These keys give the stock-recruit curve and the deviations about it. Their `sd` is sigmaR."""

    form: Annotated[str, one_of([*CURVES, RANDOM_WALK])] = "mean"
    r0: Parameter | None = None
    ssb0: Parameter | None = None
    steepness: Parameter | None = None
    slope: Parameter | None = None
    crowding: Parameter | None = None
    regime: Parameter | None = None
    about_r0: Years | None = None
    breaks: Annotated[list[int], Listed] | None = None
    parameters: dict[str, Parameter] = {}
    anchor: Literal["first", "last"] | Years | None = None
    anchor_spawners: Literal["parents", "all"] = "parents"
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    deviations: Parameter | None = None
    random: bool = False
    sd: Parameter | None = None
    sd_by_year: Source = None
    variance_ratio: PositiveFloat = 1.0
    autocorrelation: Parameter | None = None
    autocorrelated_from: int | None = None
    emphasis: NonNegativeFloat = 1.0
    recent: RecentKeys | None = None
    sum_to_zero: bool | Years = False
    earlier_years: Annotated[int, Field(ge=0)] = 0
    earlier: Parameter | None = None
    bias_correction: BiasKeys | None = None
    spawner_offset: NonNegativeFloat = 0.0
    unestimated_years: Annotated[int, Field(ge=0)] = 0
    female_fraction: Annotated[float, Field(gt=0, lt=1)] | Parameter = 0.5
    balance: NonNegativeFloat = 0.0
    season: PositiveInt | None = None
    sizes: RecruitSizeKeys | None = None
    pre_model_sizes: Source = None
    settlements: Annotated[list[SettlementKeys], Listed] = []
    shares: Annotated[list[RecruitShareKeys], Listed] = []

    @classmethod
    def expand(cls, value: object) -> object:
        """Read `bias_correction = false` as no correction, and refuse a `female_fraction` that is no share."""
        if (
            isinstance(value, dict)
            and isinstance(share := value.get("female_fraction"), int | float)
            and not 0 < share < 1
        ):
            raise ValueError("`female_fraction` is a share. Give one between 0 and 1.")
        switched_off = isinstance(value, dict) and value.get("bias_correction") is False
        return value | {"bias_correction": None} if isinstance(value, dict) and switched_off else value

    @property
    def curve(self) -> type[Curve]:
        """Return the class of the stock-recruit curve. A random walk has that of a constant mean."""
        return Mean if self.form == RANDOM_WALK else CURVES[self.form]

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Refuse any of the keys `names` that is set, saying for what `reason` it has no meaning."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"recruitment.{name}: it has no meaning {reason}. Remove it.")

    def years_to_recruit(self, axes: Axes) -> int:
        """Return the years from spawning to recruitment: `lag`, or else the first age, or 1 in a model by size."""
        usual = 1 if axes.ages is None else int(axes.ages[0])
        return usual if self.lag is None else self.lag


@part
class StockRecruit:
    """The stock-recruit curve is scaled by unfished recruitment or SSB, under the biology of the `anchor` years.

    A curve that is given by its slope and its crowding has them as its `shape`, and no scale.
    """

    form: Static[type[Curve]]
    scale: Static[Slot | None]
    scale_is_ssb: Static[bool]
    shape: Static[tuple[Slot, ...]]
    anchor: Period
    anchor_on_all_spawners: Static[bool]
    offset: Floats | float | None = None
    """What is added to the spawners of the history."""
    regime: Static[Slot | None] = None
    """What multiplies the curve in the model's years, and leaves R0 and the first year's numbers alone."""

    @classmethod
    def declare(
        cls, draft: Draft, keys: RecruitmentKeys, usual_anchor: Literal["first", "last"], prefix: str = "recruitment"
    ) -> Self:
        """Declare the curve's parameters: R0 or SSB0 with any steepness or other shape; or its slope and crowding."""
        anchor = keys.anchor or usual_anchor
        if isinstance(anchor, str):
            period = FIRST_YEAR if anchor == "first" else LAST_YEAR
        else:
            period = period_of(anchor, None if draft.open_ended else draft.axes.years, "recruitment.anchor")
        offset, on_all = keys.spawner_offset or None, keys.anchor_spawners == "all"
        regime = slot(draft.registry.scalar(f"{prefix}.regime", keys.regime, _REGIME)) if keys.regime else None
        if keys.slope or keys.crowding:
            return cls(
                form=keys.curve,
                scale=None,
                scale_is_ssb=False,
                shape=_slope_and_crowding(draft, keys, prefix),
                anchor=period,
                anchor_on_all_spawners=False,
                offset=offset,
                regime=regime,
            )
        return cls(
            form=keys.curve,
            scale=slot(_scale(draft, keys, prefix)),
            scale_is_ssb=bool(keys.ssb0),
            shape=_shape(draft, keys, prefix),
            anchor=period,
            anchor_on_all_spawners=on_all,
            offset=offset,
            regime=regime,
        )

    @property
    def is_anchored(self) -> bool:
        """Return whether the curve depends on the biology of the `anchor` years."""
        return self.scale is not None and (self.scale_is_ssb or not issubclass(self.form, HockeyStick))

    def curves(
        self, structure: Structure, timeline: Timeline, values: Values, rates: Rates
    ) -> tuple[Array, Curve, Array]:
        """Return R0 and the curve, each by year; and the unfished SSB for each recruit."""
        return self.anchored_on(self.unfished(structure, timeline, rates), values, 0)

    def in_regime(self, curves: Curve, values: Values) -> Curve:
        """Return the yearly `curves` times any regime."""
        return curves if self.regime is None else curves.times(values.by_year(self.regime))

    def unfished(self, structure: Structure, timeline: Timeline, rates: Rates) -> Flows:
        """Return the equilibrium of one recruit a year with no fishing, under the biology of the `anchor` years."""
        anchor = jax.tree.map(lambda a: mean_over(a, timeline.within(self.anchor)), rates)
        return unfished_per_recruit(structure, anchor)

    def anchored_on(self, unfished: Flows, values: Values, origin: int) -> tuple[Array, Curve, Array]:
        """Return the `curves` of the population at position `origin` in an `unfished` equilibrium."""
        ssb, parents = (spawners[origin] / unfished.recruits[origin] for spawners in (unfished.ssb, unfished.parents))
        shape = map(values.by_year, self.shape)
        if self.scale is None:
            curve = self.form.from_slope(*shape)
            return jnp.maximum(jnp.asarray(curve.equilibrium(parents)), TINY), curve, ssb
        r0 = values.by_year(self.scale) / (ssb if self.scale_is_ssb else 1.0)
        spr0 = ssb if self.anchor_on_all_spawners else parents
        return r0, self.form.through(r0, spr0[None], **dict(zip(self.form.defaults, shape))), ssb


def _typical_recruits(draft: Draft) -> float:
    """Return a rough recruitment of one population, to start from."""
    return draft.guesses.recruits / draft.divisions.n_populations


def _typical_ssb(draft: Draft) -> float:
    """Return a rough SSB to start from: the biomass that the guessed recruitment offers the first fleet."""
    return _typical_recruits(draft) * draft.guesses.available(None, "weight")


def _scale(draft: Draft, keys: RecruitmentKeys, prefix: str) -> int:
    """Declare R0 or SSB0, with a new level from each of any `breaks`, and return its parameter number."""
    if keys.r0 and keys.ssb0:
        raise InputError(f"{prefix}: `r0` and `ssb0` both set the scale. Keep one.")
    if keys.form == RANDOM_WALK:
        keys.refuse(("ssb0", "breaks"), "for a random walk")
        if draft.numbers_are_states:
            keys.refuse(("r0",), "for a random walk with `survival` errors, whose first year is free")
            return draft.registry.constant(1.0)
    start, name, given = _typical_recruits(draft), "ssb0" if keys.ssb0 else "r0", keys.ssb0 or keys.r0
    if keys.ssb0:
        start = keys.ssb0.start if isinstance(keys.ssb0.start, float) else _typical_ssb(draft)
    default = Default(start, start / 1e6, start * 1e6, role="scale", abundance_exponent=1)
    number = draft.registry.scalar(f"{prefix}.{name}", given, default)
    if not keys.breaks:
        return number
    levels = VariationKeys(form="blocks").replace(first_years=keys.breaks)
    with located("recruitment.breaks"):
        return draft.registry.vary(number, [levels], draft.registry.target(f"{prefix}.{name}")).item()


def _slope_and_crowding(draft: Draft, keys: RecruitmentKeys, prefix: str) -> tuple[Slot, ...]:
    """Declare a curve by its slope at the origin and its density dependence, in place of R0 and steepness."""
    keys.refuse(("r0", "ssb0", "steepness", "breaks", "parameters"), "beside `slope` and `crowding`")
    keys.curve.from_slope(np.ones(()), np.ones(()))
    slope, crowding = 2 * _typical_recruits(draft) / _typical_ssb(draft), 0.7 / _typical_ssb(draft)
    defaults = {
        "slope": Default(slope, slope / 1e7, slope * 1e7),
        "crowding": Default(crowding, crowding / 1e7, crowding * 1e7, abundance_exponent=-1),
    }
    return tuple(
        slot(draft.registry.scalar(f"{prefix}.{name}", getattr(keys, name), default))
        for name, default in defaults.items()
    )


def _shape(draft: Draft, keys: RecruitmentKeys, prefix: str) -> tuple[Slot, ...]:
    """Declare the parameters of the curve's shape, such as steepness."""
    defaults, slots = keys.curve.defaults, []
    if keys.steepness and "steepness" not in defaults:
        raise InputError(f'{prefix}.steepness: the {keys.form} has none. Set form = "beverton_holt" or "ricker".')
    for name in keys.parameters:
        require_choice(name, [known for known in defaults if known != "steepness"], f"{prefix}.parameters")
    for name, default in defaults.items():
        given = keys.steepness if name == "steepness" else keys.parameters.get(name)
        if default.role == "ssb":
            start, lower, upper = (value * _typical_ssb(draft) for value in default[:3])
            default = default._replace(start=start, lower=lower, upper=upper)
        number = draft.registry.scalar(f"{prefix}.{name}", given, default)
        if default.limits and draft.registry.entry(number).start <= default.limits[0]:
            raise InputError(f"{prefix}.{name}: it must be above {default.limits[0]:g}. Correct the value.")
        slots.append(slot(number))
    return tuple(slots)
