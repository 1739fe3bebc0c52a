"""Examining a sample of a study's refits with the full Hessian, which the loop itself has no time for."""

import jax
import numpy as np

from assess.backend.programs import Program, program
from mse.management.estimators.refit import Memory, Refit

FIRST, THEN_EVERY = 3, 50
"""Of the replicates that have one refit examined."""


def examining_program(estimator: Refit, memories: Memory, small_run: bool) -> Program:
    """`memories` are those of a chunk, or their shapes."""
    one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), memories)
    return program(Refit.distance_to_minimum, (), (estimator, one), brief=small_run)


def distances(estimator: Refit, memories: Memory, first: int, small_run: bool) -> np.ndarray:
    """Each replicate's specimen's distance from its minimum; or NaN if it is not examined, or was flagged as failed."""
    numbers = first + np.arange(len(memories.warm))
    sampled = ((numbers < FIRST) | (numbers % THEN_EVERY == 0)) & np.asarray(memories.specimen.converged)
    found = np.full(len(numbers), np.nan)
    for place in np.flatnonzero(sampled):
        own = jax.tree.map(lambda a, place=place: np.asarray(a)[place], memories)
        found[place] = examining_program(estimator, memories, small_run).compile()(estimator, own)
    return found
