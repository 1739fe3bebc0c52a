"""Natural mortality: a given table, times any parameters that scale it, or shape it by age and season."""

from collections.abc import Mapping
from typing import Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.keys import PatternKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import BySex, Values
from assess.model.spec.document import Table
from assess.model.stock.biology import BiologyKeys, MortalityByAgeKeys, MortalityFactorKeys, MortalityPartKeys
from assess.model.stock.patterns import by_morph
from assess.processes.default import LATE, Default

_M = Default(0.2, 0.005, 5.0, stage=LATE, role="m")
_PART = Default(1.0, 0.005, 20.0, stage=LATE, role="m")
_RATIO = Default(1.0, 0.05, 20.0, stage=LATE)


@part
class NaturalMortality:
    """Natural mortality is a given table times a scale that may be estimated: M = table * scale."""

    table: Yearly[Floats]  # [year, sex, class]
    scale: Static[BySex]
    at_ages: Static[tuple[BySex, ...]] = ()
    chained: Static[bool] = False
    between: Floats | None = None  # [season, morph, one of those ages, class], its weight in each class
    factors: Floats | None = None  # [season, morph, class]
    parts: Static[Slot | None] = None
    of_parts: Floats | None = None  # [part, morph, class], 1 where it multiplies M
    by_season: Yearly[Floats | None] = None  # [year, season], its rate over the year's

    @classmethod
    def declare(cls, draft: Draft, keys: BiologyKeys, patterns: Mapping[str, PatternKeys]) -> Self:
        """Declare any scale of M, with its ratio of males to females and its random walk, and any values at ages."""
        registry, table, by_age = draft.registry, keys.natural_mortality["values"], keys.mortality_by_age
        if np.any(table[..., -1] <= 0):
            raise InputError("biology.natural_mortality: it is zero in the last class. Give a positive value.")
        numbers, male_ratio = np.array([registry.constant(1.0)]), None
        if keys.mortality_scale:
            numbers, male_ratio = registry.with_male_ratio("natural_mortality", keys.mortality_scale, _M)
        if keys.mortality_walk:
            target = registry.target("natural_mortality")._replace(reach=5.0, label="changes in M")
            numbers = registry.vary(numbers, [keys.mortality_walk.variation], target)
        rows = keys.mortality_parts
        scales = {name: pattern.own(pattern.mortality_scale) for name, pattern in patterns.items()}
        return cls(
            table=table,
            scale=by_morph(draft, (numbers, male_ratio), scales, "mortality_scale", _M),
            at_ages=_declare_at_ages(draft, by_age, patterns),
            chained=bool(by_age and by_age.chained),
            between=None if by_age is None else _between(draft, by_age),
            factors=_factors(draft, keys.mortality_factors) if keys.mortality_factors else None,
            parts=slot([registry.scalar(f"natural_mortality.{row.name}", row.value, _PART) for row in rows])
            if rows
            else None,
            of_parts=np.array([_in_part(draft, row) for row in rows]) if rows else None,
            by_season=_by_season(draft, keys.mortality_shares) if keys.mortality_shares else None,
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of all the parameters of M."""
        return sum(
            (parameter.numbers for parameter in self.at_ages),
            self.scale.numbers + (self.parts.numbers if self.parts else ()),
        )

    def rate(self, structure: Structure, values: Values) -> Array:
        """Return M for a year, as [year, season, morph, class]. One season may stand for all."""
        morphs = structure.partition.morphs
        m = (morphs.spread("sex", cast(Array, self.table)) * self.scale.by_year(values)[:, :, None])[:, None]
        if self.between is not None:
            at_ages = jnp.stack(jnp.broadcast_arrays(*(value.by_year(values) for value in self.at_ages)), axis=-1)
            at_ages = jnp.cumprod(at_ages, axis=-1) if self.chained else at_ages
            m = m * (at_ages[:, None, :, :, None] * self.between[None]).sum(axis=3)
        if self.factors is not None:
            m = m * self.factors[None]
        if self.parts is not None and self.of_parts is not None:
            parts = jnp.where(self.of_parts[None] > 0, values.by_year(self.parts)[..., None, None], 1.0)
            m = m * parts.prod(axis=1, keepdims=True)
        if self.by_season is not None:
            m = m * self.by_season[:, :, None, None]
        return jnp.broadcast_to(m, (*m.shape[:2], len(morphs.groups), len(structure.points)))


def over_seasons(structure: Structure, m: Array) -> tuple[Array, Array | None]:
    """Return the whole year's M from the rate `m` of each season; and each season's share of it, if rates differ."""
    if m.shape[1] == 1:
        return m[:, 0], None
    in_season = m * np.array([season.duration for season in structure.calendar.seasons])[None, :, None, None]
    yearly = in_season.sum(axis=1)
    return yearly, ratio(in_season, yearly[:, None])


def _declare_at_ages(
    draft: Draft, keys: MortalityByAgeKeys | None, patterns: Mapping[str, PatternKeys]
) -> tuple[BySex, ...]:
    """Declare M at each of some ages, for each morph."""
    ages = keys.ages if keys else []
    for name in (name for name, of in patterns.items() if len(of.mortality_at_ages) not in (0, len(ages))):
        raise InputError(f"patterns.{name}.mortality_at_ages: give one for each age of `biology.mortality_by_age`.")
    if keys is None:
        return ()
    given, declared = keys.values or [Parameter()] * len(ages), []
    if len(given) != len(ages) or np.any(np.diff(ages) <= 0) or draft.axes.ages is None:
        raise InputError("biology.mortality_by_age: give rising `ages` of a model by age, and a value for each.")
    for position, (age, parameter) in enumerate(zip(ages, given)):
        name, is_ratio = f"natural_mortality.at_{age:g}", bool(position and keys.chained)
        default = _RATIO if is_ratio else _M
        of_patterns = {
            label: pattern.own(pattern.mortality_at_ages[position] if pattern.mortality_at_ages else None, is_ratio)
            for label, pattern in patterns.items()
        }
        usual = draft.registry.with_male_ratio(name, parameter, default)
        declared.append(by_morph(draft, usual, of_patterns, name, default))
    return tuple(declared)


def _between(draft: Draft, keys: MortalityByAgeKeys) -> np.ndarray:
    """Return the weight of each of the `ages` in each class's M, as [season, morph, one of those ages, class]."""
    divisions, later = draft.divisions, np.zeros((1, 1))
    if keys.by_season:
        later = divisions.starts[:, None] - divisions.settling_times[None]
    ages = draft.axes.labels()[None, None] + later[..., None]
    return np.stack([np.interp(ages, keys.ages, unit) for unit in np.eye(len(keys.ages))], axis=2)


def _in_part(draft: Draft, row: MortalityPartKeys) -> np.ndarray:
    """Return 1 for the fish [morph, class] whose M a part multiplies."""
    where = f"biology.mortality_parts.{row.name}"
    morphs = draft.divisions.of_sex_and_stage(row.sex, row.stage, where)
    return np.outer(morphs, draft.axes.within(row.classes, f"{where}.classes")) * 1.0


def _by_season(draft: Draft, shares: list[Table]) -> np.ndarray:
    """Return each season's share of the year's M over its share of the year, as [year, season]."""
    durations, by_year = draft.divisions.durations, [share["values"] for share in shares]
    if len(shares) != len(durations) or any(values.shape[1:] != (1, 1) for values in by_year):
        raise InputError(
            f"biology.mortality_shares: give each of the {len(durations)} seasons a number, or one a year."
        )
    table = np.column_stack(np.broadcast_arrays(*(values[:, 0, 0] for values in by_year)))
    if np.abs(table.sum(axis=1) - 1).max() > 0.01:
        raise InputError("biology.mortality_shares: they must sum to 1 in every year. Correct them.")
    return table / np.array(durations)[None]


def _factors(draft: Draft, rows: list[MortalityFactorKeys]) -> np.ndarray:
    """Return the product of the `rows` that apply to each [season, morph, class]."""
    divisions, axes, where = draft.divisions, draft.axes, "biology.mortality_factors"
    seasons = len(divisions.durations) if any(row.season for row in rows) else 1
    factors = np.ones((seasons, len(divisions.morphs), axes.n_classes))
    for row in rows:
        try:
            values = np.broadcast_to(np.array(row.values, float), (axes.n_sexes, axes.n_classes))
        except ValueError:
            values = np.zeros((1, 1))
        if np.any(values < 0) or np.any(values[:, -1] == 0):
            raise InputError(
                f"{where}.values: give one number or {axes.n_classes}, for both sexes or for each. "
                "None may be negative, and the last may not be zero."
            )
        chosen = divisions.morphs_of(row.pattern, row.settlement, where)
        season = slice(None) if row.season is None else divisions.season(row.season, f"{where}.season")
        factors[season] *= np.where(chosen[:, None], values[divisions.labels("sex")], 1.0)
    return factors
