"""Whole simulated data sets from a model, for self-tests and posterior predictions."""

import jax
import jax.numpy as jnp
from jax import Array

from assess.model.objective import evaluate, increment_moments, recaptures
from assess.model.observation import simulate
from assess.model.parameters import Values
from assess.model.structure import Inputs, Structure
from assess.programs import compiled


@compiled(2)
def simulate_inputs(structure: Structure, most_fish: tuple[int, ...], inputs: Inputs, x: Array, key: Array) -> Inputs:
    """`inputs` with every observation redrawn at parameters `x`. Missing values stay missing."""
    stock, predicted, _ = evaluate(structure, inputs, x)
    keys = jax.random.split(key, 3)
    observed = simulate(keys[0], structure, predicted, inputs.observed, stock.lasting, most_fish)
    constants = dict(inputs.constants)
    if "increments" in constants:
        mean, variance = increment_moments(inputs, Values(structure, x, inputs.declared.fixed))
        drawn = jax.random.gamma(keys[1], mean**2 / variance) * variance / mean
        constants["increments"] = jnp.maximum(drawn, 1e-100)
    if "tags" in constants:
        expected = jnp.broadcast_to(recaptures(structure, inputs, stock), constants["tags"].shape)
        expected = expected / expected.sum(axis=-1, keepdims=True)
        constants["tags"] = jax.random.multinomial(keys[2], jnp.round(constants["tags"].sum(axis=-1)), expected)
    return inputs._replace(observed=observed, constants=constants)
