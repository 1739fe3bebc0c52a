"""Parameters that differ between a stock's growth patterns."""

from collections.abc import Mapping

import numpy as np

from assess.model.build.draft import Draft
from assess.model.parameters.slots import slot
from assess.model.parameters.values import BySex
from assess.model.spec.document import Section
from assess.processes.default import Default


def by_morph(
    draft: Draft,
    usual: tuple[np.ndarray, int | None],
    patterns: Mapping[str, Section],
    key: str,
    default: Default,
    is_ratio: bool = False,
) -> BySex:
    """Return a parameter for each morph: the `usual` numbers and male ratio, unless its pattern has one under `key`.

    That of a `relative` pattern multiplies the usual one of females, unless it `is_ratio` to another already.
    """
    if len(morphs := draft.divisions.morphs) == draft.axes.n_sexes:
        return BySex.of(*usual)
    one, declared = draft.registry.constant(1.0), []
    for name, pattern in patterns.items():
        relative = bool(getattr(pattern, "relative", False)) and not is_ratio
        if (given := getattr(pattern, key, None)) is None:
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
