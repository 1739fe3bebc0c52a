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


class StockAtDraw(NamedTuple):
    """This is what is kept of one draw: the series, reference points, last numbers, and each fleet's apical F."""

    series: Series
    points: dict[str, Array]
    numbers: Floats
    fleet_f: Floats


DrawSummary = tuple[StockAtDraw, dict[str, Array], Observations]


def at_once(parts: Parts) -> int:
    """Return how many draws to summarise side by side. It divides the number of draws, a multiple of `BLOCK`."""
    return max(n for n in range(1, BLOCK + 1) if BLOCK % n == 0 and (n == 1 or n * parts.cells <= _MOST_CELLS))


@compiled(1)
def summarise(most: tuple[int, ...], parts: Parts, points: Floats, keys: Floats) -> tuple[DrawSummary, Description]:
    """Return each draw's stock, likelihood terms and simulated data, and the sum of the draws' descriptions."""

    def at_draw(x: Array, key: Array) -> tuple[DrawSummary, Description]:
        state, data = description(parts, x), with_simulated_data(most, parts, x, key).observed
        rates = state.stock.rates
        fleet_f = (rates.f * rates.selectivity[:, : parts.structure.n_fleets]).max(axis=(2, 3))
        kept = StockAtDraw(
            series=state.series, points=state.reference_points.values, numbers=state.stock.numbers[-1], fleet_f=fleet_f
        )
        return (kept, state.terms, data), state

    summaries, states = jax.vmap(at_draw)(jnp.asarray(points), jnp.asarray(keys))
    return summaries, jax.tree.map(lambda a: a.sum(axis=0), states)


def prepare_summaries(parts: Parts) -> None:
    """Compile `summarise`, which another core can do while the sampler compiles."""
    count = at_once(parts)
    points = np.tile(parts.declared.start, (count, 1))
    summarise(most_fish(parts.observed), parts, points, np.zeros((count, 2), np.uint32))
