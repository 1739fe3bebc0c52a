"""The stock, the likelihood and simulated data at each of a block of posterior draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.inference.describe import Description, description
from assess.inference.mcmc.nuts import BLOCK
from assess.model.observations.sampling import most_fish
from assess.model.parts import Parts
from assess.model.reporting import Series
from assess.model.simulation import with_simulated_data
from assess.model.state import Observations

_MOST_CELLS = 200_000


class Kept(NamedTuple):
    """What is kept of each draw's stock."""

    series: Series
    points: dict[str, Array]
    numbers: Floats
    fleet_f: Floats


Each = tuple[Kept, dict[str, Array], Observations]


def at_once(parts: Parts) -> int:
    """How many draws to summarise side by side. It divides the number of draws, which is a multiple of `BLOCK`."""
    return max(n for n in range(1, BLOCK + 1) if BLOCK % n == 0 and (n == 1 or n * parts.cells <= _MOST_CELLS))


@compiled(1)
def summarise(most: tuple[int, ...], parts: Parts, points: Floats, keys: Floats) -> tuple[Each, Description]:
    """For each of `points` its stock, its terms and its simulated data; and the sum of their descriptions."""

    def one(x: Array, key: Array) -> tuple[Each, Description]:
        state, data = description(parts, x), with_simulated_data(most, parts, x, key).observed
        rates = state.stock.rates
        fleet_f = (rates.f * rates.selectivity[:, : parts.structure.n_fleets]).max(axis=(2, 3))
        kept = Kept(state.series, state.reference_points.values, state.stock.numbers[-1], fleet_f)
        return (kept, state.terms, data), state

    each, states = jax.vmap(one)(jnp.asarray(points), jnp.asarray(keys))
    return each, jax.tree.map(lambda a: a.sum(axis=0), states)


def prepare_summaries(parts: Parts) -> None:
    """Compile `summarise`, which another core can do while the sampler compiles."""
    count = at_once(parts)
    points = np.tile(parts.declared.start, (count, 1))
    summarise(most_fish(parts.observed), parts, points, np.zeros((count, 2), np.uint32))
