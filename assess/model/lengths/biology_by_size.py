"""Weight, maturity and fecundity by length, where they are estimated, vary in time, or differ by season."""

from collections.abc import Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.lengths.by_length import BiologyAtSize
from assess.model.lengths.keys import COEFFICIENTS, BySizeKeys, LengthKeys, PatternKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.values import BySex, Values
from assess.processes.default import LATE, Default

QUANTITIES = ("weight", "maturity", "fecundity")
_POWER = {"coefficient", "exponent"}
_FORMS: dict[str, list[tuple[set[str], set[str]]]] = {
    "weight": [(_POWER, {"coefficient_by_season", "exponent_by_season"})],
    "maturity": [({"midpoint", "spread"}, set()), ({"midpoint", "slope"}, set())],
    "fecundity": [(_POWER, {"intercept", "of", "per_weight"})],
}
"""For each quantity, the keys that each of its forms needs, and those that it may have."""
_SEASONAL = Default(1.0, 0.1, 10.0, stage=LATE)


@part
class _Quantity:
    """One growth pattern's quantity by size: a fixed table, a power with an intercept, or a logistic."""

    table: Floats | None  # [sex, size]
    parameters: Static[tuple[tuple[str, BySex, tuple[BySex, ...]], ...]] = ()
    """Each coefficient's name and value, and what multiplies it in each season."""
    of_weight: Static[bool] = False
    per_weight: Static[bool] = False

    @classmethod
    def declare(cls, draft: Draft, keys: BySizeKeys, section: str, name: str) -> Self:
        """Declare the coefficients, unless the quantity is a plain table."""
        if keys.is_plain:
            return cls(keys.table(draft.axes, name))
        where, forms = f"{section}.{name}", _FORMS[name]
        if not any(needed <= keys.given <= needed | optional for needed, optional in forms):
            ways = "; or ".join(" and ".join(sorted(needed)) for needed, _ in forms)
            raise InputError(f"{where}: give {ways}, with no other keys than {sorted(forms[0][1]) or 'those'}.")
        parameters = tuple(
            (key, _coefficient(draft, f"{where}.{key}", getattr(keys, key)), _by_season(draft, where, keys, key))
            for key in COEFFICIENTS
            if key in keys.given
        )
        return cls(None, parameters, of_weight=bool(keys.of), per_weight=bool(keys.per_weight))

    def at(self, values: Values | None, sizes: np.ndarray, weight: Array | None) -> Array:
        """Return the quantity as [year, season, sex, size]. Any axis but the last may have length 1."""
        if self.table is not None:
            return jnp.asarray(self.table)[None, None]
        assert values is not None, "Only a fixed table needs no parameters."
        given, lengths = {}, sizes[None, None, None]
        for key, parameter, seasons in self.parameters:
            factors = jnp.broadcast_arrays(*(factor.by_year(values) for factor in seasons)) or [jnp.ones((1, 1))]
            given[key] = (parameter.by_year(values)[:, None] * jnp.stack(factors, axis=1))[..., None]
        if "midpoint" in given:
            slope = given["slope"] if "slope" in given else 1 / given["spread"]
            return jax.nn.sigmoid(slope * (lengths - given["midpoint"]))
        base = weight if self.of_weight and weight is not None else lengths
        amount = jnp.maximum(given.get("intercept", 0.0) + given["coefficient"] * base ** given["exponent"], 0.0)
        return amount * weight if self.per_weight and weight is not None else amount


def _coefficient(draft: Draft, name: str, given: float | list[float] | Parameter) -> BySex:
    """Declare one coefficient, whose default bounds lie wide of its start."""
    if not isinstance(given, Parameter):
        given = Parameter(start=given, fixed=True, by_sex=np.size(given) > 1)
    if given.start is None:
        raise InputError(f"{name}: give it a `start`.")
    start = float(np.mean(given.start))
    size, is_scale = abs(start) or 1.0, name.endswith(("coefficient", "spread")) and start > 0
    if is_scale:
        default = Default(start, start / 1e3, start * 1e3, stage=LATE, signed=True)
    else:
        default = Default(start, start - 10 * size, start + 10 * size, log=False, stage=LATE, unit=size / 10)
    return BySex.of(*draft.registry.with_male_ratio(name, given, default))


def _by_season(draft: Draft, where: str, keys: BySizeKeys, key: str) -> tuple[BySex, ...]:
    """Declare what multiplies a coefficient in each season, if anything does."""
    factors, seasons = getattr(keys, f"{key}_by_season", None) or [], len(draft.divisions.durations)
    if len(factors) not in (0, seasons):
        raise InputError(f"{where}.{key}_by_season: the model has {seasons} `seasons`. Give a factor for each.")
    return tuple(
        BySex.of(*draft.registry.with_male_ratio(f"{where}.{key}_season_{i + 1}", factor, _SEASONAL))
        for i, factor in enumerate(factors)
    )


@part
class BiologyBySize:
    """This part gives each morph the weight, maturity and fecundity by size of its growth pattern and sex."""

    quantities: tuple[tuple[_Quantity, ...] | None, ...]
    """For each of the `QUANTITIES` that goes by size, that of each pattern."""
    morphs: Static[tuple[tuple[int, int], ...]]
    """The pattern and the sex of each."""
    key_seasons: Static[tuple[int, ...]]
    """The season of each age-length key."""
    spawning_season: Static[int]
    eggs_are_weight: Static[bool]

    @classmethod
    def declare(
        cls, draft: Draft, keys: LengthKeys, patterns: Mapping[str, PatternKeys], spawning: float, eggs_by_age: bool
    ) -> Self:
        """Declare the three quantities. Fecundity is weight by default, unless there are `eggs_by_age`."""
        divisions = draft.divisions
        for of in (of for of in (keys, *patterns.values()) if of.fecundity and keys.weight is None):
            if of.fecundity and (of.fecundity.of or of.fecundity.per_weight):
                raise InputError("lengths.fecundity: it goes by weight, so it needs `lengths.weight`. Add that.")
        return cls(
            quantities=tuple(_of_patterns(draft, keys, patterns, name) for name in QUANTITIES),
            morphs=tuple((morph.pattern, morph.sex) for morph in divisions.morphs),
            key_seasons=tuple(map(divisions.season_at, draft.key_times)),
            spawning_season=divisions.season_at(spawning),
            eggs_are_weight=not eggs_by_age,
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of all the parameters. A fixed table has none."""
        rows = (row for of in self.quantities for quantity in of or () for row in quantity.parameters)
        return tuple(number for _, value, seasons in rows for of in (value, *seasons) for number in of.numbers)

    def at(self, values: Values | None, sizes: np.ndarray) -> BiologyAtSize:
        """Return the three quantities in each year. Maturity and fecundity are those of the spawning season."""
        weights, maturities, fecundities = self.quantities
        weight = [of.at(values, sizes, None) for of in weights or ()]
        spawning = [of[:, [min(self.spawning_season, of.shape[1] - 1)]] for of in weight]
        maturity = [of.at(values, sizes, None) for of in maturities or ()]
        eggs = [of.at(values, sizes, spawning[i] if spawning else None) for i, of in enumerate(fecundities or ())]
        by_season = self._by_morph(weight)
        if by_season is not None and by_season.shape[1] > 1:
            by_season = by_season[:, np.array(self.key_seasons)]
        return BiologyAtSize(by_season, *map(self._by_morph, (maturity, eggs or spawning * self.eggs_are_weight)))

    def _by_morph(self, of_patterns: Sequence[Array]) -> Array | None:
        """Turn each pattern's array [year, season, sex, size] into one by morph. Sexes that are alike may stay one."""
        if not of_patterns:
            return None
        if len(of_patterns) == 1 and len({sex for _, sex in self.morphs}) == len(self.morphs):
            return of_patterns[0]
        each = [of_patterns[pattern][:, :, sex % of_patterns[pattern].shape[2]] for pattern, sex in self.morphs]
        return jnp.stack(jnp.broadcast_arrays(*each), axis=2)


def _of_patterns(
    draft: Draft, keys: LengthKeys, patterns: Mapping[str, PatternKeys], name: str
) -> tuple[_Quantity, ...] | None:
    """Declare one quantity for each growth pattern, if it goes by length. A pattern may have its own."""
    own = {label: getattr(pattern, name) for label, pattern in patterns.items()}
    if getattr(keys, name) is None:
        if any(own.values()):
            raise InputError(f"patterns: one has a `{name}`, so `lengths.{name}` must give the others'. Add it.")
        return None
    usual = _Quantity.declare(draft, getattr(keys, name), "lengths", name)
    declared = (_Quantity.declare(draft, of, f"patterns.{label}", name) if of else usual for label, of in own.items())
    return tuple(declared) or (usual,)
