"""The processes whose densities govern some parameters: deviations, random walks, and the errors of states."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from assess.backend.arrays import Floats
from assess.likelihoods.normal import Term
from assess.model.divisions.populations import Recruiting
from assess.model.fishery.fleets import CHANGES
from assess.model.objective import state_at
from assess.model.parameters.random_variation import Deviations, Walk
from assess.model.parts import Parts
from assess.model.state import State
from assess.model.stock import first_year, survivors

NONE = -1
"""In place of a parameter's position, for an error that is no single parameter's."""


class ModelAt:
    """This is a model at one vector of parameters. It runs the stock's history only if that is asked for."""

    def __init__(self, parts: Parts, x: Floats) -> None:
        self.parts, self.x, self.values = parts, x, parts.values(x)

    @cached_property
    def state(self) -> State:
        """Return the stock and its predicted data."""
        return state_at(self.parts, self.x)

    @cached_property
    def uncentred(self) -> "ModelAt":
        """Return the same model with recruitment deviations that act as they stand, and not about their mean."""
        if not any(own.year_classes.centred for own in self.parts.recruiting):
            return self
        first, *others = (
            Recruiting(own.stock_recruit, replace(own.year_classes, centred=False)) for own in self.parts.recruiting
        )
        return ModelAt(replace(self.parts, year_classes=first.year_classes, other_populations=tuple(others)), self.x)


class Process(NamedTuple):
    """A process has normal errors. Each is the density of one parameter, given those that come before it."""

    label: str
    """That of its term in the objective."""
    positions: np.ndarray
    """For each error, the position of its parameter among the free ones, or `NONE`."""
    term: Callable[[ModelAt], Term]
    """Its first root holds the errors."""
    is_whole: bool = True
    """Whether the objective has this term as it stands."""
    is_linear: bool = True
    """Whether the errors are linear in their parameters, on the scale on which those are estimated."""


def processes(parts: Parts) -> list[Process]:
    """Return a model's processes, each after those on which it may depend."""
    return [*_variations(parts), *_year_classes(parts), *_fishing(parts), *_numbers(parts)]


def _free(parts: Parts, positions: np.ndarray) -> np.ndarray:
    """Return the `positions` of parameters with `NONE` for those that are fixed."""
    return np.where(positions < len(parts.parameters.layout.logged), positions, NONE)


def _variations(parts: Parts) -> list[Process]:
    """Return the deviations and the walks of the parameters that vary in time."""

    def term(number: int, label: str, at: ModelAt) -> Term:
        return at.parts.parameters.variations[number].penalty(at.values)[label]

    layout = parts.parameters.layout
    return [
        Process(varying.label, _free(parts, layout.of(varying.effects).T), partial(term, number, varying.label))
        for number, varying in enumerate(parts.parameters.variations)
        if isinstance(varying, Deviations | Walk)
    ]


def _year_classes(parts: Parts) -> list[Process]:
    """Return the recruitment deviations of each population, from its earliest year class."""

    def term(origin: int, at: ModelAt) -> Term:
        year_classes = at.uncentred.parts.recruiting[origin].year_classes
        return year_classes.terms(at.uncentred.state)[year_classes.label]

    found, layout = [], parts.parameters.layout
    for origin, (_, own) in enumerate(parts.recruiting):
        positions = np.concatenate([layout.of(slot) for slot in (own.earlier, own.deviations) if slot])
        if own.penalised:
            form = {"is_whole": not own.centred, "is_linear": own.about_r0 is None}
            found.append(Process(own.label, _free(parts, positions)[:, None], partial(term, origin), **form))
    return found


def _fishing(parts: Parts) -> list[Process]:
    """Return the walks of the fleets' F, and of their F at age. The first year's F has no density."""

    def of_walks(at: ModelAt) -> Term:
        return at.parts.fleets.walk_penalty(at.values)[CHANGES]

    def at_age(number: int, at: ModelAt) -> Term:
        return at.parts.fleets.at_age[number].penalty(at.values)

    layout, fleets = parts.parameters.layout, parts.fleets
    yearly = _free(parts, layout.of(fleets.f).reshape(-1, parts.structure.n_years).T)
    walks = [] if fleets.walk is None else [Process(CHANGES, yearly[1:], of_walks)]
    return walks + [
        Process(own.label, _free(parts, layout.of(own.f)[1:]), partial(at_age, number))
        for number, own in enumerate(fleets.at_age)
    ]


def _numbers(parts: Parts) -> list[Process]:
    """Return the penalty on the first year's numbers at age, and any errors of survival.

    By size, the first year's penalty takes in that year's recruits too. With F solved from the catch, its centre
    moves with the numbers. In neither case is it their density.
    """
    found, layout, first, states = [], parts.parameters.layout, parts.first_year, parts.survivors
    if isinstance(first, first_year.FreeNumbers) and first.emphasis is not None and not parts.structure.by_size:
        positions = np.pad(_free(parts, layout.of(first.numbers)), ((0, 0), (1, 0)), constant_values=NONE)
        if parts.f_from_catch is None or first.around is not None:
            found.append(Process(first_year.LABEL, positions, lambda at: first.terms(at.state)[first_year.LABEL]))
    if states is not None:
        positions = _free(parts, layout.of(states.numbers)[1:])
        found.append(Process(survivors.LABEL, positions, lambda at: states.terms(at.state)[survivors.LABEL]))
    return found
