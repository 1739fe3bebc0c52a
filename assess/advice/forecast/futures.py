"""The random future of a fitted stock. A forecast and a closed loop both draw it here, from the same seeds."""

from typing import NamedTuple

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
    """Return the symmetric square root of a covariance matrix, taking any negative eigenvalues as zero."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def in_seed_order(draws: Floats, seed: int) -> np.ndarray:
    """Return the rows of parameters, shuffled by the seed. Replicates take them in turn, so each serves equally."""
    return np.random.default_rng([seed, 2]).permutation(draws)


class _Redrawing(NamedTuple):
    """This is the state of the search for a drawn stock that could have yielded the past catches."""

    attempts: Array
    x: Array
    allowed_short: Array
    """The years in which the estimates themselves fall short of the catch."""
    accepted: Array


def drawn_parameters(
    parts: Parts, draws: Floats, root: Floats | None, key: Array, number: Array
) -> tuple[Array, Array]:
    """Return one replicate's parameters: its row of `draws`, plus a normal error if their covariance has a `root`.

    Where F is solved, a stock that could not have yielded the past catches is drawn again. The second result is
    whether every draw failed, so that the replicate has the estimates themselves.
    """
    x, declared, parameter_key = jnp.asarray(draws)[number % len(draws)], parts.declared, process_key(key, "parameters")
    if root is None:
        return x, jnp.array(False)

    def drawn(key: Array, scale: ArrayLike = 1.0) -> Array:
        reach, noise = FURTHEST_DRAW * declared.unit, root @ jax.random.normal(key, x.shape)
        return jnp.clip(x + scale * jnp.clip(noise, -reach, reach), declared.lower, declared.upper)

    if (solver := parts.f_from_catch) is None:
        return drawn(parameter_key), jnp.array(False)

    def attempt(state: _Redrawing) -> _Redrawing:
        """Try one draw. The first is the estimate itself, whose shortfalls of catch are allowed, and so is the last."""
        count, allowed = state.attempts, state.allowed_short
        tried = drawn(jax.random.fold_in(parameter_key, count), (count > 0) * (count < _MOST_DRAWS))
        short = solver.falls_short(history(parts, parts.values(tried)).rates.f)
        return _Redrawing(
            attempts=count + 1,
            x=tried,
            allowed_short=allowed | (short & (count == 0)),
            accepted=(count > 0) & ~jnp.any(short & ~allowed),
        )

    first = _Redrawing(
        attempts=jnp.array(0), x=x, allowed_short=jnp.zeros(parts.structure.n_years, bool), accepted=jnp.array(False)
    )
    last = jax.lax.while_loop(lambda state: ~state.accepted & (state.attempts <= _MOST_DRAWS), attempt, first)
    return last.x, last.attempts > _MOST_DRAWS


def undrawn_warning(where: str) -> tuple[str, str]:
    """Return what a check says, and its remedy, if `drawn_parameters` has fallen back on the estimates."""
    detail = f"No stock that was drawn could have yielded the past catches {where}, so the estimates stand in."
    return detail, "Uncertainty and risk are then too low. Start from a posterior, or fit again with a higher `max_f`."


def wandering_f(parts: Parts, values: Values, key: Array, years: int) -> list[tuple[int, Array, Array]]:
    """Draw each fleet's future F at age, as its position, its level [year, 1] and its selectivity [year, class]."""
    by_fleet = []
    for f_at_age in parts.fleets.at_age:
        shocks = normals(key, f"F at age {f_at_age.fleet}", years, f_at_age.f.shape[1])
        log_f = f_at_age.process.after(values, values.log(f_at_age.f)[-1], shocks)
        by_fleet.append((f_at_age.fleet, *f_at_age.level_and_selectivity(jnp.exp(log_f))))
    return by_fleet


def survival_errors(parts: Parts, values: Values, key: Array, years: int, populations: int) -> Array | None:
    """Draw what multiplies the survivors with which each year begins, as [year, population, sex, class].

    Its median is 1. Return None for a model without survival errors.
    """
    if (states := parts.survivors) is None:
        return None
    errors = states.spread(values)[-1:, None] * normals(key, "survival", years, populations, *states.numbers.shape[1:])
    return jnp.exp(jnp.pad(errors, ((0, 0),) * 3 + ((len(parts.structure.points) - errors.shape[-1], 0),)))
