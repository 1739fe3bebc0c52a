"""The parameters of tags: their loss, their reporting, and the overdispersion of their recaptures."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array

from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.divisions.tag_keys import TagModelKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.processes.default import LATE, Default

_STEADY = "tags take no variation in time"
_SHARE = Default(0.5, 0.0, 1.0, log=False, stage=LATE, unit=0.1, steady=_STEADY)
_LOGIT = Default(0.0, -10.0, 10.0, log=False, stage=LATE, steady=_STEADY)
_TREND = Default(0.0, -4.0, 0.0, log=False, stage=LATE, unit=0.1, steady=_STEADY)
_OVERDISPERSION = Default(1.5, 1.001, 100.0, stage=LATE, steady=_STEADY)


class TagRates(NamedTuple):
    """These are the values of the parameters. The first three go by group of tags, and the others by fishery."""

    initial_loss: Array
    loss_rate: Array
    overdispersion: Array
    reporting: Array
    reporting_trend: Array


class TagParameters(NamedTuple):
    """These slots hold the parameters of `TagRates`."""

    initial_loss: Slot
    loss_rate: Slot
    overdispersion: Slot
    reporting: Slot
    reporting_trend: Slot
    logits: bool

    @classmethod
    def declare(cls, draft: Draft, keys: TagModelKeys, groups: list[str], fisheries: list[str]) -> Self:
        """Declare the parameters of these `groups` of tags. By default no tag is lost, and all are reported."""
        none, every = (Parameter(start=x, fixed=True) for x in ((-40.0, 40.0) if keys.logits else (0.0, 1.0)))
        share, steady = _LOGIT if keys.logits else _SHARE, Parameter(start=0.0, fixed=True)
        overdispersion = keys.overdispersion or [Parameter()]
        return cls(
            initial_loss=_by_group(draft, "initial_loss", keys.initial_loss or [none], groups, share),
            loss_rate=_by_group(draft, "loss_rate", keys.loss_rate or [none], groups, share),
            overdispersion=_by_group(draft, "overdispersion", overdispersion, groups, _OVERDISPERSION),
            reporting=_by_fishery(draft, "reporting", keys.reporting, fisheries, every, share),
            reporting_trend=_by_fishery(draft, "reporting_trend", keys.reporting_trend, fisheries, steady, _TREND),
            logits=keys.logits,
        )

    def like_the_last(self, count: int) -> Self:
        """Return the parameters of so many new groups of tags, which are those of the last group."""
        initial_loss, loss_rate, overdispersion = (slot([by_group.numbers[-1]] * count) for by_group in self[:3])
        return self._replace(initial_loss=initial_loss, loss_rate=loss_rate, overdispersion=overdispersion)

    def at(self, values: Values) -> TagRates:
        """Return the parameters' `values`, with any logits as shares."""

        def share(parameters: Slot) -> Array:
            return jax.nn.sigmoid(values[parameters]) if self.logits else values[parameters]

        return TagRates(
            initial_loss=share(self.initial_loss),
            loss_rate=share(self.loss_rate),
            overdispersion=values[self.overdispersion],
            reporting=share(self.reporting),
            reporting_trend=values[self.reporting_trend],
        )


def for_each_group(given: Sequence[float] | Sequence[int], count: int, key: str) -> np.ndarray:
    """Return a value for each group of tags, from one for all or one for each."""
    if len(given) not in (1, count):
        raise InputError(f"tags.{key}: give one for all the groups of tags, or one for each of the {count}.")
    return np.broadcast_to(given, count)


def _by_group(draft: Draft, key: str, given: list[Parameter], groups: list[str], default: Default) -> Slot:
    """Declare a parameter that all groups of tags share, or one for each."""
    for_each_group(range(len(given)), len(groups), key)
    names = [f"tags.{key}"] if len(given) == 1 else [f"tags.{key}[{group}]" for group in groups]
    numbers = [_declared(draft, name, parameter, default) for name, parameter in zip(names, given)]
    return slot(for_each_group(numbers, len(groups), key))


def _by_fishery(
    draft: Draft, key: str, given: dict[str, Parameter], names: list[str], usual: Parameter, default: Default
) -> Slot:
    """Declare a parameter for each fleet. One that is not named has the `usual`."""
    for name in given:
        require_choice(name, names, f"tags.{key}")
    return slot([_declared(draft, f"tags.{key}.{name}", given.get(name, usual), default) for name in names])


def _declared(draft: Draft, name: str, given: Parameter, default: Default) -> int:
    """Declare one parameter. A share must lie between 0 and 1, and the overdispersion above 1."""
    for value in (np.max(value) for value in (given.start, given.lower, given.upper) if value is not None):
        if default is _SHARE and not 0 <= value <= 1:
            raise InputError(f"{name}: it must lie between 0 and 1. Correct it.")
        if default is _OVERDISPERSION and value <= 1:
            raise InputError(f"{name}: it is the variance over the mean, and must be above 1. For Poisson, give 1.001.")
    return draft.registry.scalar(name, given, default)
