"""Whole simulated data sets from a model, and the futures of its variation in time."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.backend.pytrees import with_years_of
from assess.model.objective import state_at
from assess.model.parts import Parts
from assess.model.population import population
from assess.model.rates import Rates
from assess.model.state import Observations


def with_simulated_data(
    most_fish: tuple[int, ...], parts: Parts, x: Floats, key: Array, plan: Observations | None = None
) -> Parts:
    """Return `parts` with every observation redrawn at parameters `x`, with its SD or that of a `plan`.

    Missing values stay missing.
    """
    state, plan = state_at(parts, x), parts.observed if plan is None else plan
    sampling_key, measurement = jax.random.split(key, 3)[0], state.stock.rates.measurement
    observed = parts.sampling.simulate(sampling_key, state.predicted, plan, measurement, most_fish)
    return replace(parts, observed=observed, records=tuple(records.redrawn(key, state) for records in parts.records))


def with_new_process_errors(parts: Parts, x: Floats, key: Array) -> Array:
    """Return `x` with every random effect that has a density drawn afresh.

    The others, such as the first year's, stay.
    """
    layout, values = parts.parameters.layout, parts.values(x)
    recruit_key, survival_key, *keys = jax.random.split(key, 3 + len(parts.parameters.variations))
    draws = [parts.fleets.draw, *(variation.draw for variation in parts.parameters.variations)]
    for draw, draw_key in zip(draws, keys):
        for parameters, drawn in draw(values, draw_key):
            x = layout.with_random(x, parameters, drawn)
    values = parts.values(x)
    if parts.survivors is None:
        for origin, (_, own) in enumerate(parts.recruiting):
            drawn = own.errors(values, jax.random.fold_in(recruit_key, origin) if origin else recruit_key)
            drawn = drawn if own.penalised else population(parts, values).each()[origin].deviations
            x = layout.with_random(x, own.deviations, jnp.cumsum(drawn.at[0].set(0.0)) if own.walks else drawn)
        return jnp.asarray(x)
    return with_new_states(parts, x, recruit_key, survival_key)


def with_new_states(parts: Parts, x: Floats, recruit_key: Array, survival_key: Array) -> Array:
    """Return `x` with the numbers after the first year simulated afresh, in a model whose numbers are states."""
    assert parts.survivors is not None
    values, year_classes = parts.values(x), parts.year_classes
    deviations = (
        year_classes.errors(values, recruit_key) if year_classes.penalised else population(parts, values).deviations
    )
    years, *shape = parts.survivors.numbers.shape
    errors = parts.survivors.spread(values) * jax.random.normal(survival_key, (years - 1, *shape))
    return with_later_numbers(parts, x, 1, 2 * years, deviations, errors)


def with_later_numbers(
    parts: Parts, x: Floats, first: ArrayLike, passes: ArrayLike, deviations: ArrayLike = 0.0, errors: ArrayLike = 0.0
) -> Array:
    """Return `x` with the numbers from position `first` on following from the years before, where numbers are states.

    Each pass settles one more year; or half of one, if recruits come from their own year's spawners.
    """
    layout, states, later = parts.parameters.layout, parts.survivors, np.arange(parts.structure.n_years) >= first
    if states is None:
        return jnp.asarray(x)

    def settle_one_year(_: int, x: Array) -> Array:
        values = parts.values(x)
        stock, old = population(parts, values), values[states.numbers]
        recruits = jnp.where(later, stock.expected_recruits * jnp.exp(deviations), stock.recruits)
        survivors = jnp.concatenate([old[:1], states.expected(stock) * jnp.exp(errors)])
        x = layout.with_random(x, states.numbers, jnp.where(later[:, None, None], survivors, old))
        return layout.with_random(x, parts.year_classes.deviations, recruits)

    return lax.fori_loop(0, passes, settle_one_year, jnp.asarray(x))


def continued_rates(
    parts: Parts, x: Floats, present: Rates, shocks: Callable[[int, int], Array], horizon: int
) -> Rates:
    """Return the `present` rates [1, ...], with those that wander going on from the last year by their own processes.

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
