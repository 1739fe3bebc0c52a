"""Recruitment: R = curve(spawners) exp(deviation)."""

from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.arrays import Floats, ratio
from assess.errors import InputError, require_choice
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model import year
from assess.model.axes import Axes
from assess.model.document import Range, Section, Source, Years, one_of
from assess.model.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.registry import ByYear
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.parameters.variation import Noise, declare_autocorrelation
from assess.model.periods import FIRST_YEAR, LAST_YEAR, Period, Timeline, mean_over, period_of
from assess.model.rates import Rates
from assess.model.state import Scored, State
from assess.model.stock.gamma_sizes import GammaSizeKeys
from assess.model.structure import Structure
from assess.parts import Static, Yearly, part
from assess.processes.default import LATE, Default
from assess.processes.recruitment import CURVES, Curve

LABEL, CENTRING = "recruitment deviations", "centring"


class RecruitSizeKeys(GammaSizeKeys):
    classes: Range | None = None


class RecruitmentKeys(Section):
    form: Annotated[str, one_of(CURVES)] = "mean"
    r0: Parameter | None = None
    ssb0: Parameter | None = None
    steepness: Parameter | None = None
    parameters: dict[str, Parameter] = {}
    anchor: Literal["first", "last"] | Years | None = None
    anchor_spawners: Literal["parents", "all"] = "parents"
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    deviations: Parameter | None = None
    sd: Parameter | None = None
    sd_by_year: Source = None
    variance_ratio: PositiveFloat = 1.0
    autocorrelation: Parameter | None = None
    emphasis: NonNegativeFloat = 1.0
    sum_to_zero: bool = False
    unestimated_years: Annotated[int, Field(ge=0)] = 0
    female_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.5
    sizes: RecruitSizeKeys | None = None
    pre_model_sizes: Source = None

    def years_to_recruit(self, axes: Axes) -> int:
        usual = 1 if axes.ages is None else int(axes.ages[0])
        return usual if self.lag is None else self.lag


@part
class StockRecruit:
    """The curve. Its scale is unfished recruitment or SSB, under the biology of the `anchor` years."""

    form: Static[type[Curve]]
    scale: Static[Slot]
    scale_is_ssb: Static[bool]
    shape: Static[tuple[Slot, ...]]
    anchor: Period
    anchor_on_all_spawners: Static[bool]

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitmentKeys, usual_anchor: Literal["first", "last"]) -> Self:
        if keys.r0 and keys.ssb0:
            raise InputError("recruitment: `r0` and `ssb0` both set the scale. Keep one.")
        start, name, anchor = draft.guesses.recruits, "ssb0" if keys.ssb0 else "r0", keys.anchor or usual_anchor
        if keys.ssb0:
            given = keys.ssb0.start
            start = given if isinstance(given, float) else start * draft.guesses.available(None, "weight")
        default = Default(start, start / 1e6, start * 1e6, role="scale")
        scale = draft.registry.scalar(f"recruitment.{name}", keys.ssb0 or keys.r0, default)
        if isinstance(anchor, str):
            period = FIRST_YEAR if anchor == "first" else LAST_YEAR
        else:
            period = period_of(anchor, None if draft.open_ended else draft.axes.years, "recruitment.anchor")
        shape = _shape(draft, keys)
        return cls(CURVES[keys.form], slot(scale), bool(keys.ssb0), shape, period, keys.anchor_spawners == "all")

    def curves(self, structure: Structure, timeline: Timeline, values: Values, rates: Rates) -> tuple[Array, Curve]:
        """R0 and the curve, each by year."""
        anchor = jax.tree.map(lambda a: mean_over(a, timeline.within(self.anchor)), rates)
        unfished = year.per_recruit(structure, anchor, jnp.zeros_like(anchor.m))
        r0 = values.by_year(self.scale) / (unfished.ssb if self.scale_is_ssb else 1.0)
        shape = dict(zip(self.form.defaults, map(values.by_year, self.shape)))
        return r0, self.form.through(
            r0, (unfished.ssb if self.anchor_on_all_spawners else unfished.parents)[None], **shape
        )


def _shape(draft: Draft, keys: RecruitmentKeys) -> tuple[Slot, ...]:
    defaults, slots = CURVES[keys.form].defaults, []
    if keys.steepness and "steepness" not in defaults:
        raise InputError(f'recruitment.steepness: the {keys.form} has none. Set form = "beverton_holt" or "ricker".')
    for name in keys.parameters:
        require_choice(name, [own for own in defaults if own != "steepness"], "recruitment.parameters")
    for name, default in defaults.items():
        given = keys.steepness if name == "steepness" else keys.parameters.get(name)
        number = draft.registry.scalar(f"recruitment.{name}", given, default)
        if default.limits and draft.registry.entry(number).start <= default.limits[0]:
            raise InputError(f"recruitment.{name}: it must be above {default.limits[0]:g}. Correct the value.")
        slots.append(slot(number))
    return tuple(slots)


@part
class YearClasses(Scored):
    """The deviations of log recruitment from the curve: normal, and independent or AR(1)."""

    deviations: Static[Slot]
    noise: Noise
    given_sd: Yearly[Floats]
    variance_ratio: Floats | float
    unestimated_years: Floats | int
    known: Yearly[Floats]
    """1 for each year whose deviation was not simply fixed at zero."""
    penalised: Static[bool]
    centred: Static[bool]

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitmentKeys) -> Self:
        registry = draft.registry
        steady = "it has a value for each year already; `recruitment.autocorrelation` and `r0` can give it a pattern"
        default = Default(0.0, -15.0, 15.0, log=False, deviation=True, steady=steady)
        numbers = registry.declare("recruitment.deviation", keys.deviations, default, list(draft.axes.years))
        if keys.unestimated_years and not draft.open_ended:
            registry.fix(numbers[-keys.unestimated_years :])
        sd, rho = registry.constant(0.0), None
        if keys.sd or keys.sd_by_year is None:
            sd = registry.scalar("recruitment.sd", keys.sd, Default(1.0, 0.01, 10.0, stage=LATE, fixed=True))
        given_sd = keys.sd_by_year["values"][:, 0, 0] if keys.sd_by_year else np.zeros(1)
        if registry.entry(sd).start == 0 and np.any(given_sd == 0):
            raise InputError("recruitment.sd: it is zero. Give a positive value, or set `deviations = 0`.")
        if penalised := registry.any_free(numbers) and keys.emphasis > 0:
            registry.may_shrink(sd)
        if keys.autocorrelation:
            if not penalised:
                raise InputError(
                    "recruitment.autocorrelation: it needs estimated deviations with an emphasis. Remove it."
                )
            rho = declare_autocorrelation(registry, "recruitment.autocorrelation", keys.autocorrelation)
        # Unpenalised recruitments of the last two years are often wild.
        registry.by_year.append(ByYear(numbers[None], "recent", 0 if penalised else 2))
        known = np.array([not (entry.fixed and entry.start == 0) for entry in map(registry.entry, numbers)])
        return cls(
            slot(numbers),
            Noise(slot([sd]), rho, np.array([keys.emphasis])),
            given_sd,
            keys.variance_ratio,
            keys.unestimated_years,
            (known | ~known.any()) * 1.0,
            penalised,
            registry.any_free(numbers) and keys.sum_to_zero,
        )

    def counted(self, active: Floats) -> Floats:
        """1 for each year whose deviation counts."""
        return (np.arange(len(active)) < active.sum() - self.unestimated_years) * 1.0

    def estimated(self, active: Floats) -> Floats:
        """1 for each year whose recruitment tells of the stock, and was not simply put on the curve."""
        return self.counted(active) * self.known

    def by_year(self, values: Values) -> Array:
        """Log recruits less log expected recruits."""
        counted = self.counted(values.active)
        deviations = values[self.deviations] * counted
        return deviations - counted * ratio(deviations.sum(), counted.sum()) if self.centred else deviations

    def terms(self, state: State) -> Terms:
        values, counted, terms = state.values, self.counted(state.values.active), {}
        if self.penalised:
            sd = jnp.sqrt(self.given_sd[:, None] ** 2 + self.variance_ratio * values.by_year(self.noise.sd) ** 2)
            terms[LABEL] = self.noise.penalty(
                values, state.stock.deviations[:, None], counted[:, None], sd, values.varies(self.noise.sd)
            )
        if self.centred:
            # The mean of the raw deviations has no effect on the stock, so it is tied to zero here.
            mean = ratio(jnp.sum(values[self.deviations] * counted), counted.sum() ** 0.5)
            terms[CENTRING] = normal.score(mean, 1.0, 1.0)
        return terms
