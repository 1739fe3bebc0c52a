"""Curves that change only from block to block are worked out once for each era, and not for each year."""

from collections.abc import Callable, Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from assess.backend.arrays import Floats, Found, Tree
from assess.model.parameters.fixed_variation import Regression
from assess.model.parameters.values import Parameters, Values


def eras_of(parameters: Parameters, numbers: Collection[int], choices: Sequence[Floats]) -> np.ndarray | None:
    """Group the years in which these parameters and yearly `choices` are alike into eras, as one-hot [year, era].

    Return None if that would save little, or if a parameter varies otherwise than by blocks or covariates.
    """
    ways = [
        parameters.variations[v] for varied in parameters.varied if varied.number in numbers for v, *_ in varied.rows
    ]
    designs = [way.design for way in ways if isinstance(way, Regression)]
    yearly = [np.reshape(array, (len(array), -1)) for array in (*designs, *choices) if len(array) > 1]
    if len(designs) < len(ways) or not yearly:
        return None
    era = np.unique(np.hstack(yearly), axis=0, return_inverse=True)[1].ravel()
    return np.eye(era.max() + 1)[era] if 2 <= era.max() + 1 <= len(era) / 2 else None


def by_era(eras: Floats | None, values: Values, choices: Tree, work: Callable[[Values, Tree], Found]) -> Found:
    """Run `work` on the parameters and `choices` once for each era, and spread its results over the years.

    Each array has the year first, or length 1.
    """
    if eras is None or len(eras) <= eras.shape[1]:
        return work(values, choices)
    years, era = jnp.argmax(eras, axis=0), jnp.argmax(eras, axis=1)
    per_era = work(values.in_years(years), jax.tree.map(lambda a: a if len(a) == 1 else jnp.asarray(a)[years], choices))
    return jax.tree.map(lambda a: a if len(a) == 1 else a.at[era].get(mode="promise_in_bounds"), per_era)
