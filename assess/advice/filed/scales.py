"""F as Stock Synthesis reports it, which is seldom the F of any one age."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import ratio
from assess.dynamics.catch_equation import over_year
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.model.by_group import stock_weights
from assess.model.fishery import yields
from assess.model.rates import Rates


class FScale(NamedTuple):
    """A way of reporting F. It is static."""

    unit: str
    ages: tuple[int, int] | None
    summary_age: int

    def summary_biomass(self, structure: Structure, rates: Rates, numbers: Array) -> Array:
        """Return the weight of the fish of the summary age and older."""
        return (self._summarised(structure, numbers) * stock_weights(structure, rates)).sum()

    def _summarised(self, structure: Structure, numbers: Array) -> Array:
        """Return the `numbers` with none below the summary age."""
        return numbers * (np.array(structure.points) >= self.summary_age)[None]

    def of(self, structure: Structure, rates: Rates, flows: Flows) -> Array:
        """Return the F of a year or an equilibrium, by its `unit`.

        biomass, numbers: the dead catch over the fish of the summary age and older, at the start of the year.
        sum: the fleets' fully selected Fs, added up.
        weighted, mean: ln(survivors of M alone / survivors), of the `ages` together or averaged over them.
        The survivors are those of all areas, wherever they have moved during the year.
        """
        if self.unit == "biomass":
            fleets = yields.by_fleet(structure, rates, flows, np.ones(len(structure.points)))
            return ratio(
                (fleets.landings + fleets.discards).sum(), self.summary_biomass(structure, rates, flows.numbers)
            )
        if self.unit == "numbers":
            killed = yields.dead_numbers(structure, rates, flows).sum()
            return ratio(killed, self._summarised(structure, flows.numbers).sum())
        if self.unit == "sum" or self.ages is None:
            return flows.mortality.fleet_f.max(axis=(1, 2)).sum()
        ages, mortality = np.array(structure.points), flows.mortality
        chosen = (ages >= self.ages[0]) & (ages <= self.ages[1])
        survivors = flows.numbers * jnp.exp(-over_year(mortality.m)), flows.season_numbers[-1] * mortality.survival[-1]
        unfished, fished = (numbers.sum(axis=0)[chosen] for numbers in survivors)
        return jnp.log(unfished.sum() / fished.sum()) if self.unit == "weighted" else jnp.log(unfished / fished).mean()
