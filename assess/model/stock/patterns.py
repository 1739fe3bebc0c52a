"""Parameters that differ between a stock's growth patterns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import slot
from assess.model.parameters.values import BySex
from assess.processes.default import Default


class OfPattern(NamedTuple):
    """This is what a growth pattern gives for one parameter. A `relative` one multiplies the usual one of females."""

    parameter: Parameter | None
    relative: bool


def by_morph(
    draft: Draft, usual: tuple[np.ndarray, int | None], patterns: Mapping[str, OfPattern], key: str, default: Default
) -> BySex:
    """Return a parameter for each morph: the `usual` numbers and male ratio, unless its pattern has its own."""
    if len(morphs := draft.divisions.morphs) == draft.axes.n_sexes:
        return BySex.of(*usual)
    one, declared = draft.registry.constant(1.0), []
    for name, (given, relative) in patterns.items():
        if given is None:
            declared.append((*usual, one))
        else:
            start = Default(1.0, 0.1, 10.0, stage=default.stage) if relative else default
            own = draft.registry.with_male_ratio(f"patterns.{name}.{key}", given, start)
            declared.append((*own, usual[0][0] if relative else one))
    factors = []
    for morph in morphs:
        numbers, male_ratio, base = declared[morph.pattern] if patterns else (*usual, one)
        ratio = male_ratio if morph.sex and male_ratio is not None else one
        factors.append([numbers[morph.sex % len(numbers)], ratio, base])
    return BySex(slot(factors), multiplied=True)
