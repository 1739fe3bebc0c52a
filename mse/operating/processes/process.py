"""What every process of a scenario is."""

from typing import NamedTuple

import numpy as np
from jax import Array

from assess.errors import InputError
from assess.model.parts import Parts
from assess.model.rates import Rates
from assess.model.spec.axes import Axes
from assess.model.spec.document import Years
from assess.model.state import Population
from mse.operating.world import WorldForm


class Replicate(NamedTuple):
    """This is what a process may draw on: one replicate's model, parameters, history and random key."""

    form: WorldForm
    parts: Parts
    x: Array
    past: Population
    key: Array
    undrawn: Array
    """Whether no draw would do, so that `x` is the estimate."""

    @property
    def years(self) -> int:
        """Return how many years to draw: those of the projection, or of the unfished run if that is longer."""
        return max(self.form.years, self.form.unfished_years)


class Pulses(NamedTuple):
    """Pulses multiply M in some years, if the last year's SSB is `below` a threshold."""

    multiplier: Array  # [year], of M
    below: float


class Process:
    """A process is one way in which a scenario's future varies. By default each of its methods changes nothing."""

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future's `rates`, with this process in them."""
        return rates

    def survival(self, replicate: Replicate) -> Array | None:
        """Return any multipliers of the survivors with which each year begins, as [year, population, sex, class]."""
        return None

    def pulses(self, replicate: Replicate) -> Pulses | None:
        """Return any pulses of M. They may strike only in years of low biomass, which the loop decides."""
        return None

    def typical(self, rates: Rates) -> Rates:
        """Return the future's mean `rates`, with what the process's pulses do on average."""
        return rates


def years_within(axes: Axes, years: Years | None, where: str) -> np.ndarray:
    """Return 1 for each historical year in an inclusive range, or for every year if none is given."""
    first, last = years or (axes.years[0], axes.years[-1])
    if not axes.years[0] <= first <= last <= axes.years[-1]:
        raise InputError(
            f"{where}: {first} to {last} is not within the history, {axes.years[0]} to {axes.years[-1]}. Correct it."
        )
    return ((axes.years >= first) & (axes.years <= last)) * 1.0
