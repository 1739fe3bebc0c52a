"""Where a refit starts, when its years have moved on since the last one."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import Floats
from assess.model.model import Model
from assess.model.stock.first_year import FreeNumbers

_NEW_VARIANCE = 0.2
"""The variance about its stand-in of a parameter that follows it, as a share of the stand-in's own variance."""


def sources_of(x: Floats, recent_deviation: Floats | float, numbers: Floats) -> Array:
    """Return what a fit leaves for the next: its estimates, its recent recruitment deviation and its log numbers.

    The `numbers` are [year, population and sex, class].
    """
    return jnp.concatenate([x, jnp.reshape(recent_deviation, 1), jnp.log(numbers.ravel() + 1e-30)])


def start_positions(model: Model, shift: int, old_last: int) -> np.ndarray:
    """Return where each start of a refit lies in the vector of the declared starts followed by `sources_of`.

    The last fit began `shift` years earlier, and had data up to position `old_last`. Yearly parameters follow
    their years, and first-year numbers come from the last fit's stock.
    """
    n, structure, first_year = len(model.free), model.structure, model.parts.first_year
    table, source = n + np.arange(n), np.arange(structure.n_years) + shift
    for rows, new_year, unsettled, _ in model.by_year:
        known = (source <= old_last - unsettled) | (new_year == "latest")
        for row in rows:
            old = row[np.minimum(source, max(old_last, 0))]
            table[row[row < n]] = np.where(known & (old < n), n + old, 2 * n if new_year == "recent" else row)[row < n]
    if isinstance(first_year, FreeNumbers) and 0 < shift <= old_last:
        cells = np.arange(structure.n_years * len(structure.points) * first_year.numbers.shape[0])
        layout = model.parts.parameters.layout
        positions = layout.of(first_year.numbers)
        logged = (positions < n) & np.array(layout.logged)[np.minimum(positions, n - 1)]
        cells = cells.reshape(structure.n_years, len(positions), -1)[shift, :, -positions.shape[1] :]
        table[positions[logged]] = 2 * n + 1 + cells[logged]
    return table


def stand_ins(model: Model, old_last: int, last: int) -> np.ndarray:
    """Return, for each fixed effect, the one whose curvature it takes: itself, or in a new year that of `old_last`.

    Curvature goes by the place in the window, and not by the year: the last years are always the least certain.
    """
    n = len(model.free)
    table = np.arange(n)
    for positions in (row for rows, *_ in model.by_year for row in rows if row[old_last] < n):
        new = positions[old_last + 1 : last + 1]
        table[new[new < n]] = positions[old_last]
    fixed_effects = model.parts.parameters.layout.fixed_effects
    return np.searchsorted(fixed_effects, table[fixed_effects])


def follow_last_year(model: Model) -> np.ndarray:
    """Mark the fixed effects that, like a yearly F, stay near last year's value. A deviation does not."""
    layout = model.parts.parameters.layout
    following = [rows.ravel() for rows, new_year, *_ in model.by_year if new_year == "latest"]
    return np.isin(layout.fixed_effects, np.concatenate([np.zeros(0, int), *following]))


def with_new_years(inverse: Array, stand_ins: Array, following: Floats) -> Array:
    """Return the last fit's inverse Hessian, with the variance of each new year's parameter taken from its stand-in.

    One that is `following` last year is its stand-in plus an error. Any other is independent of all the rest.
    """
    new = stand_ins != np.arange(len(stand_ins))

    def widened() -> Array:
        copied, tied = inverse[stand_ins][:, stand_ins], ~new | following
        added = jnp.diag(copied) * new * jnp.where(following, _NEW_VARIANCE, 1.0)
        return copied * jnp.outer(tied, tied) + jnp.diag(added)

    return lax.cond(new.any(), widened, lambda: inverse)
