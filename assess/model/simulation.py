"""Whole simulated data sets from a model, and the futures of its variation in time."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from assess.arrays import Floats
from assess.model.objective import state_at
from assess.model.parts import Parts
from assess.model.rates import Rates
from assess.parts import with_years_of


def with_simulated_data(most_fish: tuple[int, ...], parts: Parts, x: Floats, key: Array) -> Parts:
    """`parts` with every observation redrawn at parameters `x`. Missing values stay missing."""
    state = state_at(parts, x)
    own, measurement = jax.random.split(key, 3)[0], state.stock.rates.measurement
    observed = parts.sampling.simulate(own, state.predicted, parts.observed, measurement, most_fish)
    return replace(parts, observed=observed, growth_data=tuple(one.redrawn(key, state) for one in parts.growth_data))


def continued_rates(
    parts: Parts, x: Floats, present: Rates, shocks: Callable[[int, int], Array], horizon: int
) -> Rates:
    """The `present` rates [1, ...], with those that wander going on from the last year by their own processes.

    `shocks` gives standard normals [year, row] for a variation's position and its count of rows. After
    `horizon` years a walk stands still, since it has no long run.
    """
    values = parts.values(x)
    effects = [
        jnp.concatenate([past[-1:], variation.future(values, past[-1], shocks(number, past.shape[1]), horizon)])
        for number, (variation, past) in enumerate(zip(parts.parameters.variations, values.effects))
    ]

    def where_it_moves(steady: Array, from_last_year: Array) -> Array:
        if len(from_last_year) == 1:
            return steady
        moves = ~jnp.isclose(from_last_year[1:], from_last_year[:1], rtol=1e-12, atol=0).all(axis=0, keepdims=True)
        return jnp.where(moves, from_last_year[1:], steady)

    last_year = with_years_of(parts, parts, lambda array: array[-1:])
    return jax.tree.map(where_it_moves, present, last_year.rates(parts.values(x, effects), present.f))
