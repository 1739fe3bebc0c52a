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
from assess.model.lengths.biology_by_size import BiologyBySize
from assess.model.lengths.by_length import BiologyAtSize, ByLength, Kept, LengthView, MeanByAge
from assess.model.lengths.eras import by_era, eras_of
from assess.model.lengths.keys import LengthKeys, PatternKeys
from assess.model.lengths.length_at_age import Lengths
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
    biology: BiologyBySize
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
        spawning = float(biology.spawning_time["values"].mean())
        spawners = LengthView(draft.key_at(spawning))
        return cls(
            growth=Lengths.declare(draft, keys, patterns),
            curves=SizeSelectivity.declare(draft, gears, fleets),
            gears=tuple(draft.views[name]._replace(kept=Kept.TOTAL) for name in gears),
            tables=tuple((position, mean) for mean, position in draft.means.items()),
            spawners=spawners,
            sampled=sampled,
            biology=BiologyBySize.declare(draft, keys, patterns, spawning, eggs_by_age=biology.fecundity is not None),
        )

    @property
    def biological_numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of the parameters of growth, weight, maturity and fecundity."""
        return self.growth.numbers + self.biology.numbers

    def with_eras(self, parameters: Parameters) -> Self:
        """Return the part set to work out its rates once for each era, if growth and curves change only by blocks."""
        if self.growth.is_by_cohort:
            return self
        numbers = numbers_of(self.curves.curves).union(self.biological_numbers)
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
        lengths = ByLength(self.growth.keys(structure, values), selectivity, retention, mortality)
        if self.biology.numbers:
            lengths = lengths._replace(biology=self.biology.at(values, _midpoints(structure)))
        return self.by_age(structure, rates, lengths)

    def by_age(self, structure: Structure, rates: Rates, lengths: ByLength) -> tuple[ByLength, dict[str, Array]]:
        """Return `lengths` with what the samples take; and by name in `Rates`, mean weights and each rate's factor."""
        sizes = _midpoints(structure)
        sampled = tuple(lengths.sampled_by(views) if views else None for views in self.sampled)
        lengths, biology = lengths._replace(sampled=sampled), lengths.biology or self.biology.at(None, sizes)
        kinds = () if lengths.retention is None else (Kept.LANDED, Kept.RELEASED, Kept.DISCARDED)
        fleets = [[view._replace(kept=kept) for view in self.gears[: structure.n_fleets]] for kept in kinds]
        measured = [mean.view for _, mean in self.tables]
        views = list(dict.fromkeys([*self.gears, *sum(fleets, []), *measured]))
        summed = ["fish"] * len(views) + [mean.of for _, mean in self.tables]
        keys = [view.key for view in views + measured]
        by_size = by_kind(summed, lambda of, rows: _by_size(of, sizes, biology.weight, [keys[row] for row in rows]))
        sums = lengths.sums(views + measured, by_size)
        selected, of_means, *parts = (
            take(sums, [views.index(view) for view in wanted], axis=1) for wanted in (self.gears, measured, *fleets)
        )
        means = jnp.pad(ratio(sums[:, len(views) :], of_means), ((0, 0), (0, 1), (0, 0), (0, 0)))
        places = {place: row for row, (place, _) in enumerate(self.tables)}
        weights = take(means, [places.get(place, len(places)) for place in range(rates.weights.shape[1])], axis=1)
        if len(rates.weights) == 1:  # they are quicker added by era than by year
            weights = weights + self._given_weights(rates)
        factors = {"selectivity": selected, "weights": weights, **self._spawning(lengths, biology)}
        if parts:
            landed, released, dying = parts
            factors["retention"] = 1 - ratio(released, landed + released)
            factors["discard_mortality"] = 1 - ratio(released - dying, released)
        return lengths, factors

    def _spawning(self, lengths: ByLength, biology: BiologyAtSize) -> dict[str, Array]:
        """Return the maturity, and the fecundity of a mature fish, that each age's lengths give at spawning."""
        if biology.maturity is None and biology.fecundity is None:
            return {}
        ripe = jnp.ones((1, 1, 1, lengths.keys.shape[-1])) if biology.maturity is None else biology.maturity
        eggs = ripe if biology.fecundity is None else ripe * biology.fecundity
        both = jnp.concatenate(jnp.broadcast_arrays(ripe, eggs), axis=1)
        mature, output = jnp.unstack(lengths.sums([self.spawners] * 2, both), axis=1)
        return {"maturity": mature, "fecundity": ratio(output, mature)}


def _midpoints(structure: Structure) -> np.ndarray:
    """Return the middle of each size bin."""
    edges = np.array(structure.edges)
    return (edges[1:] + edges[:-1]) / 2


def _by_size(of: str, sizes: np.ndarray, weight: Array | None, keys: list[int]) -> Array:
    """Return what each fish counts for in the views of these age-length `keys`, as [year, view, sex, size]."""
    if of != "weight":
        power = ("fish", "length", "squared length").index(of)
        return jnp.broadcast_to(sizes**power, (1, len(keys), 1, len(sizes)))
    assert weight is not None, "A mean weight from lengths needs a weight by size."
    if weight.shape[1] > 1:
        return take(weight, keys, axis=1)
    return jnp.broadcast_to(weight, (len(weight), len(keys), *weight.shape[2:]))
