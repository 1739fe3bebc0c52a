"""Examining a sample of a study's refits with the full Hessian, which the loop itself has no time for."""

import jax
import numpy as np

from assess.backend.programs import Program, program
from mse.management.estimators.refit import Refit, Specimen
from mse.management.observation import Sample

FIRST, THEN_EVERY = 3, 50
"""One refit is examined in each of the `FIRST` replicates, and then in each whose number `THEN_EVERY` divides."""


def examining_program(estimator: Refit, kept: tuple[Sample, Specimen], small_run: bool) -> Program:
    """Return the program that examines one replicate's refit. `kept` holds those of a chunk, or their shapes."""
    data, specimen = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), kept)
    return program(
        Refit.distance_to_minimum, (), (estimator, data, specimen), brief=small_run and estimator.parts.is_small
    )


def distances(estimator: Refit, kept: tuple[Sample, Specimen], first: int, small_run: bool) -> np.ndarray:
    """Return how far each replicate's kept refit lies from its optimum; or NaN if it is not examined, or had failed."""
    converged = np.asarray(kept[1].converged)
    numbers = first + np.arange(len(converged))
    distance = np.full(len(numbers), np.nan)
    for place in np.flatnonzero(((numbers < FIRST) | (numbers % THEN_EVERY == 0)) & converged):
        data, specimen = jax.tree.map(lambda a, place=place: np.asarray(a)[place], kept)
        distance[place] = examining_program(estimator, kept, small_run).compile()(estimator, data, specimen)
    return distance
