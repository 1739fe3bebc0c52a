"""Natural mortality, weight, maturity and spawning."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter, WalkKeys
from assess.model.parameters.values import BySex, Values
from assess.model.spec.document import Listed, Range, Section, Source
from assess.model.stock.patterns import by_morph
from assess.processes.default import LATE, Default


class MortalityByAgeKeys(Section):
    """These keys multiply M by `values` at some `ages`, with straight lines between them and no change beyond.

    If they are `chained`, each value after the first is a ratio to the one before.
    """

    ages: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    values: Annotated[list[Parameter], Listed] | None = None
    chained: bool = False


class BiologyKeys(Section):
    """These keys give natural mortality, weight, maturity, fecundity and the timing of spawning."""

    natural_mortality: Source = None
    mortality_scale: Parameter | None = None
    mortality_by_age: MortalityByAgeKeys | None = None
    lorenzen_ages: Range | None = None
    mortality_walk: WalkKeys | None = None
    weight: Source = None
    maturity: Source = None
    fecundity: Source = None
    yield_weight: Source = None
    spawning_time: Source = 0.0
    spawning_time_f: Source = None
    spawners_die_for: NonNegativeFloat = 0.0
    spawners: Literal["female", "male", "both"] = "female"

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
class NaturalMortality:
    """Natural mortality is a given table times a scale that may be estimated: M = table * scale."""

    table: Yearly[Floats]  # [year, sex, class]
    scale: Static[BySex]
    at_ages: Static[tuple[BySex, ...]] = ()
    chained: Static[bool] = False
    between: Floats | None = None  # [one of those ages, class], its weight in each class

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys, patterns: Mapping[str, Section]) -> Self:
        """Declare any scale of M, with its ratio of males to females and its random walk."""
        registry, table = draft.registry, keys.natural_mortality["values"]
        if np.any(table[..., -1] <= 0):
            raise InputError("biology.natural_mortality: it is zero in the last class. Give a positive value.")
        numbers, male_ratio = np.array([registry.constant(1.0)]), None
        default = Default(0.2, 0.005, 5.0, stage=LATE, role="m")
        if keys.mortality_scale:
            numbers, male_ratio = registry.with_male_ratio("natural_mortality", keys.mortality_scale, default)
        if keys.mortality_walk:
            target = registry.target("natural_mortality")._replace(reach=5.0, label="changes in M")
            numbers = registry.vary(numbers, [keys.mortality_walk.variation], target)
        scale = by_morph(draft, (numbers, male_ratio), patterns, "mortality_scale", default)
        if (by_age := keys.mortality_by_age) is None:
            return cls(table, scale)
        given, ages = by_age.values or [Parameter()] * len(by_age.ages), by_age.ages
        if len(given) != len(ages) or np.any(np.diff(ages) <= 0) or draft.axes.ages is None:
            raise InputError("biology.mortality_by_age: give rising `ages` of a model by age, and a value for each.")
        defaults = [Default(1.0, 0.05, 20.0, stage=LATE) if i and by_age.chained else default for i in range(len(ages))]
        declared = map(registry.with_male_ratio, [f"natural_mortality.at_{age:g}" for age in ages], given, defaults)
        between = np.array([np.interp(draft.axes.ages, ages, unit) for unit in np.eye(len(ages))])
        return cls(
            table, scale, tuple(by_morph(draft, of, {}, "", default) for of in declared), by_age.chained, between
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of all the parameters of M."""
        return sum((parameter.numbers for parameter in self.at_ages), self.scale.numbers)

    def rate(self, structure: Structure, values: Values) -> Array:
        """Return M as [year, morph, class]."""
        morphs = structure.partition.morphs
        m = morphs.spread("sex", cast(Array, self.table)) * self.scale.by_year(values)[:, :, None]
        if self.between is not None:
            at_ages = jnp.stack(jnp.broadcast_arrays(*(value.by_year(values) for value in self.at_ages)), axis=-1)
            m = m * ((jnp.cumprod(at_ages, axis=-1) if self.chained else at_ages) @ self.between)
        return jnp.broadcast_to(m, (len(m), len(morphs.groups), len(structure.points)))


@part
class Spawning:
    """This part says what each fish adds to SSB, and the shares of F and M before it spawns.

    Each array is [year, sex, class].
    """

    maturity: Yearly[Array]
    fecundity: Yearly[Array]
    f_before: Yearly[Array]
    m_before: Yearly[Array]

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
        return cls(maturity=maturity, fecundity=fecundity, f_before=f_before, m_before=m_before)
