"""The keys of a stock's biology, and what each fish adds to SSB."""

from typing import Annotated, Literal, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveInt

from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import STOCK_WEIGHT, Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.by_length import LengthView, MeanByAge
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.parameters.values import BySex, Values
from assess.model.rates import Rates
from assess.model.spec.document import Listed, Numbers, Range, Section, Sex, Source
from assess.model.stock.sex_change import SexChangeKeys
from assess.processes.default import LATE, Default


class MortalityByAgeKeys(Section):
    """These keys multiply M by `values` at some `ages`, with straight lines between them and no change beyond.

    If they are `chained`, each value after the first is a ratio to the one before.
    With `by_season`, fish have the M of their age at the start of each season, counted from the month of settlement.
    """

    ages: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    values: Annotated[list[Parameter], Listed] | None = None
    chained: bool = False
    by_season: bool = False


class MortalityFactorKeys(Section):
    """These keys multiply M by `values`, by age and perhaps by sex, in one season, pattern or settlement."""

    values: Numbers | list[list[float]]
    season: PositiveInt | None = None
    pattern: str | None = None
    settlement: PositiveInt | None = None


class MortalityPartKeys(Section):
    """These keys multiply the M of one `sex`, `stage` or range of `classes` by a parameter."""

    name: str
    value: Parameter | None = None
    sex: Sex | None = None
    stage: str | None = None
    classes: Range | None = None


class MaturityByAgeKeys(Section):
    """These keys multiply maturity by a logistic of age, 1 / (1 + exp(-slope (age - midpoint)))."""

    midpoint: Parameter
    slope: Parameter


class BiologyKeys(Section):
    """These keys give natural mortality, weight, maturity, fecundity and the timing of spawning."""

    natural_mortality: Source = None
    mortality_scale: Parameter | None = None
    mortality_by_age: MortalityByAgeKeys | None = None
    mortality_factors: Annotated[list[MortalityFactorKeys], Listed] = []
    mortality_parts: Annotated[list[MortalityPartKeys], Listed] = []
    mortality_shares: list[Source] = []
    lorenzen_ages: Range | None = None
    lorenzen_seasons: Literal["first", "each"] | None = None
    mortality_walk: WalkKeys | None = None
    weight: Source = None
    maturity: Source = None
    maturity_by_age: MaturityByAgeKeys | None = None
    sex_change: SexChangeKeys | None = None
    fecundity: Source = None
    yield_weight: Source = None
    spawning_time: Source = 0.0
    spawning_time_f: Source = None
    spawners_die_for: NonNegativeFloat = 0.0
    spawners: Literal["female", "male", "both"] = "female"
    male_biomass: NonNegativeFloat = 0.0

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a parameter given as `natural_mortality` as the `mortality_scale` of a table of ones."""
        if not isinstance(value, dict) or "mortality_scale" in value:
            return value
        m = value.get("natural_mortality")
        return (
            value | {"natural_mortality": 1.0, "mortality_scale": m}
            if isinstance(m, dict) and "file" not in m
            else value
        )


@part
class Spawning:
    """This part says what each fish adds to SSB, and the shares of F and M before it spawns.

    Each array is [year, sex, class].
    """

    maturity: Yearly[Array]
    fecundity: Yearly[Array]
    f_before: Yearly[Array]
    m_before: Yearly[Array]
    ogive: Static[tuple[BySex, BySex] | None] = None
    """The midpoint and the slope of a logistic of age that multiplies `maturity`."""
    males: Static[tuple[float, int] | None] = None
    """The share of the males' biomass that adds to SSB, and the position of the weights that they have then."""

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys, eggs_by_length: bool) -> Self:
        """Gather maturity, fecundity and the time of spawning.

        Fecundity is weight by default, and what goes by length is 1 here.
        """
        axes, ones = draft.axes, cast(Array, np.ones((1, 1, draft.axes.n_classes)))
        table = None if eggs_by_length else keys.fecundity or keys.weight
        fecundity, maturity = (ones if source is None else source["values"] for source in (table, keys.maturity))
        if axes.n_sexes == 2 and keys.spawners != "both":
            fecundity = fecundity * (np.array(axes.sexes) == keys.spawners)[None, :, None]
        if not np.any(fecundity * maturity > 0):
            raise InputError("biology: no class is mature and has weight, so there are no spawners. Check both tables.")
        f_time = keys.spawning_time_f or keys.spawning_time
        f_before, m_before = (time["values"] + keys.spawners_die_for for time in (f_time, keys.spawning_time))
        ogive = _declare_ogive(draft, keys.maturity_by_age) if keys.maturity_by_age else None
        males = (keys.male_biomass, _spawning_weights(draft, keys)) if keys.male_biomass else None
        return cls(
            maturity=maturity, fecundity=fecundity, f_before=f_before, m_before=m_before, ogive=ogive, males=males
        )

    def with_males(self, structure: Structure, rates: Rates) -> Rates:
        """Return `rates` in which all males past the first class add a share of their weight to SSB, if any do."""
        if self.males is None:
            return rates
        is_male = np.array(structure.partition.morphs.labels("sex"))[:, None] == 1
        counts = is_male & (np.arange(len(structure.points)) > 0)[None]
        counts, weights = (
            counts.reshape((1,) * (rates.m.ndim - 2) + counts.shape),
            rates.weights[..., self.males[1], :, :],
        )
        return rates._replace(
            maturity=jnp.where(counts, 1.0, rates.maturity),
            fecundity=jnp.where(counts, self.males[0] * weights, rates.fecundity),
        )

    def mature(self, structure: Structure, values: Values) -> Array:
        """Return the share of the fish that are mature, as [year, sex, class]."""
        if self.ogive is None:
            return self.maturity
        midpoint, slope = (parameter.by_year(values)[..., None] for parameter in self.ogive)
        return self.maturity * jax.nn.sigmoid(slope * (np.array(structure.points)[None, None] - midpoint))


def _spawning_weights(draft: Draft, keys: BiologyKeys) -> int:
    """Return the position of the stock's weights at the start of the spawning season."""
    if draft.axes.n_sexes == 1 or keys.spawners != "female":
        raise InputError("biology.male_biomass: it adds to the SSB of females, and needs `sexes = 2`. Remove it.")
    if keys.weight is not None:
        return STOCK_WEIGHT
    season = draft.divisions.season_at(float(keys.spawning_time["values"].min()))
    return draft.mean_table(MeanByAge("weight", LengthView(draft.key_at(draft.divisions.starts[season].item()))))


def _declare_ogive(draft: Draft, keys: MaturityByAgeKeys) -> tuple[BySex, BySex]:
    """Declare the age at 50% maturity, and the slope of the logit."""
    oldest, declare = float(draft.axes.labels("age")[-1]), draft.registry.with_male_ratio
    if draft.axes.ages is None:
        raise InputError("biology.maturity_by_age: a model by size has no ages. Give `maturity` by size.")
    midpoint = Default(oldest / 3, -oldest, 2 * oldest, log=False, stage=LATE, unit=oldest / 6)
    slope = Default(1.0, 0.0, 50.0, log=False, stage=LATE)
    return (
        BySex.of(*declare("maturity_by_age.midpoint", keys.midpoint, midpoint)),
        BySex.of(*declare("maturity_by_age.slope", keys.slope, slope)),
    )
