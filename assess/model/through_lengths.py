"""What goes by length in a model by age, turned into rates by age.

With P the key and s, r and m the selectivity, retention and discard mortality by size, an age has the selectivity
sum(P s), the retention sum(P s r) / sum(P s), and in the landings the weight sum(P s r w) / sum(P s r).
"""

from collections.abc import Mapping
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import Floats, ratio
from assess.errors import InputError
from assess.model.by_length import ByLength, Kept, MeanByAge, View
from assess.model.draft import Draft
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.selectivity import SizeSelectivity
from assess.model.parameters.values import Values
from assess.model.rates import Rates
from assess.model.stock.biology import BiologyKeys
from assess.model.stock.lengths import LengthKeys, Lengths
from assess.model.structure import Structure
from assess.parts import Static, part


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

    def apply(self, structure: Structure, values: Values, rates: Rates) -> Rates:
        """`rates`, times what each age's lengths make of them."""
        edges = np.array(structure.edges)
        sizes = (edges[1:] + edges[:-1]) / 2
        lengths = ByLength(self.growth.keys(structure, values), *self.curves.by_year(sizes, values))
        kinds = (Kept.LANDED, Kept.RELEASED, Kept.DISCARDED) * (lengths.retention is not None)
        fleets = [[view._replace(kept=kept) for view in self.gears[: structure.n_fleets]] for kept in kinds]
        views = list(dict.fromkeys([*self.gears, *sum(fleets, []), *(mean.view for _, mean in self.tables)]))
        quantities = {"weight": self.weight, "length": sizes[None], "squared length": sizes[None] ** 2}
        found = lengths.sums([(view, None) for view in views] + [(m.view, quantities[m.of]) for _, m in self.tables])
        shares = dict(zip(views, found))
        means = {place: ratio(own, shares[mean.view]) for (place, mean), own in zip(self.tables, found[len(views) :])}
        selected, *parts = (_stacked([shares[view] for view in own]) for own in (list(self.gears), *fleets))
        rates = rates._replace(
            selectivity=rates.selectivity * selected,
            weights=_stacked([means.get(i, rates.weights[:, i]) for i in range(rates.weights.shape[1])]),
            measurement=rates.measurement._replace(lengths=lengths),
        )
        if parts and rates.retention is not None and rates.discard_mortality is not None:
            landed, released, dying = parts
            rates = rates._replace(
                retention=rates.retention * (1 - ratio(released, landed + released)),
                discard_mortality=rates.discard_mortality * (1 - ratio(released - dying, released)),
            )
        return self._with_spawning(lengths, rates)

    def _with_spawning(self, lengths: ByLength, rates: Rates) -> Rates:
        if self.maturity is None and self.fecundity is None:
            return rates
        ripe = jnp.ones((1, lengths.keys.shape[-1])) if self.maturity is None else self.maturity
        eggs = ripe if self.fecundity is None else ripe * self.fecundity
        mature, output = lengths.sums([(self.spawners, ripe), (self.spawners, eggs)])
        return rates._replace(maturity=rates.maturity * mature, fecundity=rates.fecundity * ratio(output, mature))


def _stacked(tables: list[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*tables), axis=1)
