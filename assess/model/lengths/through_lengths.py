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

from assess.backend.arrays import Floats, by_kind, ratio, take
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.selectivity import SizeSelectivity, numbers_of
from assess.model.lengths.by_length import ByLength, Kept, LengthView, MeanByAge
from assess.model.lengths.eras import by_era, eras_of
from assess.model.lengths.length_at_age import LengthKeys, Lengths, PatternKeys
from assess.model.parameters.values import Parameters, Values
from assess.model.rates import Rates
from assess.model.stock.biology import BiologyKeys


@part
class ThroughLengths:
    """This part turns selectivity, retention, weight, maturity and fecundity by length into rates by age."""

    growth: Lengths
    curves: SizeSelectivity
    gears: Static[tuple[LengthView, ...]]
    """For each gear, the length view of all that it catches."""
    tables: Static[tuple[tuple[int, MeanByAge], ...]]
    """The weight tables that come from lengths, by their positions."""
    spawners: Static[LengthView]
    sampled: Static[tuple[tuple[LengthView, ...], ...]]
    """The length views of each group of compositions."""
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
        sampled: tuple[tuple[LengthView, ...], ...],
        patterns: Mapping[str, PatternKeys],
    ) -> Self:
        """Declare growth and the curves by size. Call it once every series has asked the draft for its length view."""
        for name in (name for name in ("weight", "fecundity") if getattr(keys, name) and getattr(biology, name)):
            raise InputError(f"lengths.{name}: biology.{name} gives it by age too. Keep one.")
        spawners = LengthView(draft.key_at(float(biology.spawning_time["values"].mean())))
        weight, maturity, fecundity = (
            _by_size(draft, keys, patterns, name) for name in ("weight", "maturity", "fecundity")
        )
        return cls(
            growth=Lengths.declare(draft, keys, patterns),
            curves=SizeSelectivity.declare(draft, gears, fleets),
            gears=tuple(draft.views[name]._replace(kept=Kept.TOTAL) for name in gears),
            tables=tuple((position, mean) for mean, position in draft.means.items()),
            spawners=spawners,
            sampled=sampled,
            weight=weight,
            maturity=maturity,
            fecundity=weight if fecundity is None and biology.fecundity is None else fecundity,
        )

    def with_eras(self, parameters: Parameters) -> Self:
        """Return the part set to work out its rates once for each era, if growth and curves change only by blocks."""
        numbers = numbers_of(self.curves.curves).union(*(parameter.numbers for parameter in self.growth.parameters))
        return replace(self, eras=eras_of(parameters, numbers, self.curves.choices))

    def apply(self, structure: Structure, values: Values, rates: Rates) -> Rates:
        """Return `rates` with the mean weights from lengths put in, and each rate times its factor from lengths."""
        lengths, factors = by_era(self.eras, values, self.curves.choices, partial(self._at_values, structure, rates))
        weights = factors.pop("weights")
        return rates._replace(
            weights=weights if len(rates.weights) == 1 else weights + self._given_weights(rates),
            measurement=rates.measurement._replace(lengths=lengths),
            **{name: getattr(rates, name) * factor for name, factor in factors.items()},
        )

    def _given_weights(self, rates: Rates) -> Array:
        """Return the tables of weights that were given by age, with zeros for those that come from lengths."""
        given = np.isin(np.arange(rates.weights.shape[1]), [place for place, _ in self.tables], invert=True)
        return rates.weights * given[None, :, None, None]

    def _at_values(
        self, structure: Structure, rates: Rates, values: Values, choices: tuple[Floats, ...]
    ) -> tuple[ByLength, dict[str, Array]]:
        """Return what `by_age` gives for the keys and the curves by size at these parameter `values`."""
        by_sex = replace(self.curves, choices=choices).by_year(_midpoints(structure), values)
        selectivity, *discarding = (structure.partition.morphs.spread("sex", curves) for curves in by_sex)
        retention, mortality = discarding or (None, None)
        return self.by_age(
            structure, rates, ByLength(self.growth.keys(structure, values), selectivity, retention, mortality)
        )

    def by_age(self, structure: Structure, rates: Rates, lengths: ByLength) -> tuple[ByLength, dict[str, Array]]:
        """Return `lengths` with what the samples take; and by name in `Rates`, mean weights and each rate's factor."""
        sizes = _midpoints(structure)
        sampled = tuple(lengths.sampled_by(views) if views else None for views in self.sampled)
        lengths = lengths._replace(sampled=sampled)
        kinds = () if lengths.retention is None else (Kept.LANDED, Kept.RELEASED, Kept.DISCARDED)
        fleets = [[view._replace(kept=kept) for view in self.gears[: structure.n_fleets]] for kept in kinds]
        measured = [mean.view for _, mean in self.tables]
        views = list(dict.fromkeys([*self.gears, *sum(fleets, []), *measured]))
        quantities = {"fish": np.ones((1, len(sizes))), "length": sizes[None], "squared length": sizes[None] ** 2}
        summed = ["fish"] * len(views) + [mean.of for _, mean in self.tables]
        by_size = by_kind(summed, lambda of, rows: _for_each(quantities.get(of, self.weight), len(rows)))[0]
        sums = lengths.sums(views + measured, by_size)
        selected, of_means, *parts = (
            take(sums, [views.index(view) for view in wanted], axis=1) for wanted in (self.gears, measured, *fleets)
        )
        means = jnp.pad(ratio(sums[:, len(views) :], of_means), ((0, 0), (0, 1), (0, 0), (0, 0)))
        places = {place: row for row, (place, _) in enumerate(self.tables)}
        weights = take(means, [places.get(place, len(places)) for place in range(rates.weights.shape[1])], axis=1)
        if len(rates.weights) == 1:  # they are quicker added by era than by year
            weights = weights + self._given_weights(rates)
        factors = {"selectivity": selected, "weights": weights, **self._spawning(lengths)}
        if parts:
            landed, released, dying = parts
            factors["retention"] = 1 - ratio(released, landed + released)
            factors["discard_mortality"] = 1 - ratio(released - dying, released)
        return lengths, factors

    def _spawning(self, lengths: ByLength) -> dict[str, Array]:
        """Return the maturity, and the fecundity of a mature fish, that each age's lengths give at spawning."""
        if self.maturity is None and self.fecundity is None:
            return {}
        ripe = jnp.ones((1, lengths.keys.shape[-1])) if self.maturity is None else self.maturity
        eggs = ripe if self.fecundity is None else ripe * self.fecundity
        mature, output = jnp.unstack(
            lengths.sums([self.spawners] * 2, jnp.stack(jnp.broadcast_arrays(ripe, eggs))), axis=1
        )
        return {"maturity": mature, "fecundity": ratio(output, mature)}


def _by_size(draft: Draft, keys: LengthKeys, patterns: Mapping[str, PatternKeys], name: str) -> np.ndarray | None:
    """Return weight, maturity or fecundity as [morph, size], if it goes by length. A pattern may have its own."""
    own, morphs = [getattr(pattern, name) for pattern in patterns.values()], draft.divisions.morphs
    if (usual := getattr(keys, name)) is None:
        if any(own):
            raise InputError(f"patterns: one has a `{name}`, so `lengths.{name}` must give the others'. Add it.")
        return None
    tables = [(given or usual).table(draft.axes, name) for given in own or [usual]]
    if len(morphs) == draft.axes.n_sexes:
        return tables[0]
    return np.array([tables[morph.pattern][morph.sex % len(tables[morph.pattern])] for morph in morphs])


def _midpoints(structure: Structure) -> np.ndarray:
    """Return the middle of each size bin."""
    edges = np.array(structure.edges)
    return (edges[1:] + edges[:-1]) / 2


def _for_each(by_size: Floats | None, count: int) -> Array:
    """Repeat a quantity [sex, size] for so many views, as [1, view, sex, size]."""
    assert by_size is not None, "A mean weight from lengths needs a weight by size."
    return jnp.broadcast_to(by_size, (1, count, *by_size.shape))
