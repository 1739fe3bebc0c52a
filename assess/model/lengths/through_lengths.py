"""What goes by length in a model by age, turned into rates by age.

With P the key and s, r and m the selectivity, retention and discard mortality by size, an age has the selectivity
sum(P s), the retention sum(P s r) / sum(P s), and in the landings the weight sum(P s r w) / sum(P s r).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.selectivity import SizeSelectivity, numbers_of
from assess.model.lengths.by_length import ByLength, Kept, MeanByAge, View
from assess.model.lengths.eras import by_era, eras_of
from assess.model.lengths.length_at_age import LengthKeys, Lengths
from assess.model.parameters.values import Parameters, Values
from assess.model.rates import Rates
from assess.model.stock.biology import BiologyKeys


@part
class ThroughLengths:
    growth: Lengths
    curves: SizeSelectivity
    gears: Static[tuple[View, ...]]
    """All that each gear catches."""
    tables: Static[tuple[tuple[int, MeanByAge], ...]]
    """The weight tables that come from lengths, by their positions."""
    spawners: Static[View]
    weight: Floats | None
    maturity: Floats | None
    fecundity: Floats | None  # each [sex, size]
    eras: Yearly[Floats | None] = None

    @classmethod
    def declare(
        cls,
        draft: Draft,
        keys: LengthKeys,
        biology: BiologyKeys,
        gears: Mapping[str, GearKeys],
        fleets: Mapping[str, FleetKeys],
    ) -> Self:
        """Call it once every series has asked for its view."""
        for name in (name for name in ("weight", "fecundity") if getattr(keys, name) and getattr(biology, name)):
            raise InputError(f"lengths.{name}: biology.{name} gives it by age too. Keep one.")
        spawners = View(draft.key_at(keys.key_time(float(biology.spawning_time["values"].mean()))))
        weight, maturity, fecundity = (
            (own := getattr(keys, name)) and own.table(draft.axes, name) for name in ("weight", "maturity", "fecundity")
        )
        return cls(
            Lengths.declare(draft, keys),
            SizeSelectivity.declare(draft, gears, fleets),
            tuple(draft.views[name]._replace(kept=Kept.TOTAL) for name in gears),
            tuple((position, mean) for mean, position in draft.means.items()),
            spawners,
            weight,
            maturity,
            weight if fecundity is None and biology.fecundity is None else fecundity,
        )

    def with_eras(self, parameters: Parameters) -> Self:
        numbers = numbers_of(self.curves.curves).union(*(own.numbers for own in self.growth.parameters))
        return replace(self, eras=eras_of(parameters, numbers, self.curves.choices))

    def apply(self, structure: Structure, values: Values, rates: Rates) -> Rates:
        """`rates`, times what each age's lengths make of them."""
        lengths, factors = by_era(self.eras, values, self.curves.choices, partial(self._by_age, structure, rates))
        weights = factors.pop("weights")
        given = np.isin(np.arange(weights.shape[1]), [place for place, _ in self.tables], invert=True)
        return rates._replace(
            weights=weights + rates.weights * given[None, :, None, None],
            measurement=rates.measurement._replace(lengths=lengths),
            **{name: getattr(rates, name) * factor for name, factor in factors.items()},
        )

    def _by_age(
        self, structure: Structure, rates: Rates, values: Values, choices: tuple[Floats, ...]
    ) -> tuple[ByLength, dict[str, Array]]:
        """The lengths; and under their names in `Rates`, the mean weights and what multiplies each rate."""
        edges = np.array(structure.edges)
        sizes = (edges[1:] + edges[:-1]) / 2
        curves = replace(self.curves, choices=choices).by_year(sizes, values)
        lengths = ByLength(self.growth.keys(structure, values), *curves)
        kinds = (Kept.LANDED, Kept.RELEASED, Kept.DISCARDED) * (lengths.retention is not None)
        fleets = [[view._replace(kept=kept) for view in self.gears[: structure.n_fleets]] for kept in kinds]
        views = list(dict.fromkeys([*self.gears, *sum(fleets, []), *(mean.view for _, mean in self.tables)]))
        quantities = {"weight": self.weight, "length": sizes[None], "squared length": sizes[None] ** 2}
        found = lengths.sums([(view, None) for view in views] + [(m.view, quantities[m.of]) for _, m in self.tables])
        shares = dict(zip(views, found))
        means = {place: ratio(own, shares[mean.view]) for (place, mean), own in zip(self.tables, found[len(views) :])}
        selected, *parts = (_stacked([shares[view] for view in own]) for own in (list(self.gears), *fleets))
        weights = _stacked([means.get(i, jnp.zeros((1, 1, 1))) for i in range(rates.weights.shape[1])])
        factors = {"selectivity": selected, "weights": weights, **self._spawning(lengths)}
        if parts:
            landed, released, dying = parts
            factors["retention"] = 1 - ratio(released, landed + released)
            factors["discard_mortality"] = 1 - ratio(released - dying, released)
        return lengths, factors

    def _spawning(self, lengths: ByLength) -> dict[str, Array]:
        if self.maturity is None and self.fecundity is None:
            return {}
        ripe = jnp.ones((1, lengths.keys.shape[-1])) if self.maturity is None else self.maturity
        eggs = ripe if self.fecundity is None else ripe * self.fecundity
        mature, output = lengths.sums([(self.spawners, ripe), (self.spawners, eggs)])
        return {"maturity": mature, "fecundity": ratio(output, mature)}


def _stacked(tables: list[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*tables), axis=1)
