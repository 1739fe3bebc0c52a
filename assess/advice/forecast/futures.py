"""The random future of a fitted stock. A forecast and a closed loop both draw it here, from the same seeds."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.advice.forecast.randomness import normals, process_key
from assess.backend.arrays import Floats
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.population import history

FURTHEST_DRAW = 3.0
"""How far, in a parameter's `unit`, a normal draw may stray: a barely determined one would be absurd."""
_MOST_DRAWS = 50


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def in_seed_order(draws: Floats, seed: int) -> np.ndarray:
    """Rows of parameters, shuffled. Replicates take them in turn, so each serves equally."""
    return np.random.default_rng([seed, 2]).permutation(draws)


def drawn_parameters(
    parts: Parts, draws: Floats, root: Floats | None, key: Array, number: Array
) -> tuple[Array, Array]:
    """One replicate's: its row of `draws`, plus a normal error if there is a `root` of their covariance.

    Where F is solved, a stock that could not have yielded the past catches is drawn again. The second result is
    whether every draw failed, so that the replicate has the estimates themselves.
    """
    x, declared, own = jnp.asarray(draws)[number % len(draws)], parts.declared, process_key(key, "parameters")
    if root is None:
        return x, jnp.array(False)

    def drawn(key: Array, scale: ArrayLike = 1.0) -> Array:
        reach, noise = FURTHEST_DRAW * declared.unit, root @ jax.random.normal(key, x.shape)
        return jnp.clip(x + scale * jnp.clip(noise, -reach, reach), declared.lower, declared.upper)

    if (solver := parts.f_from_catch) is None:
        return drawn(own), jnp.array(False)

    def attempt(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        """The first is the estimate itself, whose own shortfalls are allowed. So is the last."""
        count, _, allowed, _ = state
        tried = drawn(jax.random.fold_in(own, count), (count > 0) * (count < _MOST_DRAWS))
        short = solver.falls_short(history(parts, parts.values(tried)).rates.f)
        return count + 1, tried, allowed | (short & (count == 0)), (count > 0) & ~jnp.any(short & ~allowed)

    first = jnp.array(0), x, jnp.zeros(parts.structure.n_years, bool), jnp.array(False)
    count, last, *_ = jax.lax.while_loop(lambda state: ~state[3] & (state[0] <= _MOST_DRAWS), attempt, first)
    return last, count > _MOST_DRAWS


def undrawn_warning(where: str) -> tuple[str, str]:
    """What a check says, and its remedy, if `drawn_parameters` has fallen back on the estimates."""
    detail = f"No stock that was drawn could have yielded the past catches {where}, so the estimates stand in."
    return detail, "Uncertainty and risk are then too low. Start from a posterior, or fit again with a higher `max_f`."


def wandering_f(parts: Parts, values: Values, key: Array, years: int) -> list[tuple[int, Array, Array]]:
    """For each fleet with F at age: its position, and its level [year, 1] and selectivity [year, class] to come."""
    found = []
    for one in parts.fleets.at_age:
        shocks = normals(key, f"F at age {one.fleet}", years, one.f.shape[1])
        log_f = one.process.after(values, values.log(one.f)[-1], shocks)
        found.append((one.fleet, *one.level_and_selectivity(jnp.exp(log_f))))
    return found


def survival_errors(parts: Parts, values: Values, key: Array, years: int, populations: int) -> Array | None:
    """What multiplies the survivors with which each year begins, as [year, population, sex, class]. Its median is 1."""
    if (states := parts.survivors) is None:
        return None
    errors = states.spread(values)[-1:, None] * normals(key, "survival", years, populations, *states.numbers.shape[1:])
    return jnp.exp(jnp.pad(errors, ((0, 0),) * 3 + ((len(parts.structure.points) - errors.shape[-1], 0),)))
