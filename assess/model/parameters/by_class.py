"""Parameters that have a value for each class, which neighbouring classes may share."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from assess.errors import InputError, listed
from assess.model.parameters.keys import Parameter
from assess.model.parameters.registry import Registry
from assess.model.spec.document import Listed
from assess.processes.default import Default

SMALLEST_SD = 1e-4
"""An SD that the data put at zero stops here, where the likelihood no longer tells the difference."""


class ByClass(Parameter):
    """This declares a parameter with a value for each age or size class, which neighbouring classes may share.

    `from` lists the first class of each group. A list with names gives each class a shared parameter or a number.
    """

    first_classes: Annotated[list[float], Listed] | None = Field(default=None, alias="from")
    each: list[float | str] | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a list that holds names as one entry for each class, and other short forms as `Parameter` does."""
        named = isinstance(value, list) and any(isinstance(item, str) for item in value)
        return {"each": value} if named else super().expand(value)


def groups_from(firsts: Sequence[float], labels: Sequence[float], where: str) -> np.ndarray:
    """Return the group number of each of `labels`, where a new group begins at each of `firsts`."""
    if not firsts or firsts[0] != labels[0] or [label for label in labels if label in firsts] != list(firsts):
        choices = listed((f"{label:g}" for label in labels), 20)
        raise InputError(
            f"{where}: list the first class of each group in order, from {labels[0]:g} on, among {choices}."
        )
    return np.cumsum(np.isin(labels, firsts)) - 1


def oldest_two_shared(labels: Sequence[float]) -> Sequence[float]:
    """Return the first class of each group when the last two share one, as the last alone is not determined."""
    return labels[:-1] or labels


def declare_by_class(
    registry: Registry,
    name: str,
    given: ByClass | None,
    default: Default,
    labels: Sequence[float],
    usual: Sequence[float] | None = None,
) -> np.ndarray:
    """Declare a parameter for each group of classes, and return the registry's number for each class.

    Unless `given` says otherwise, the groups begin at `usual`, or else all classes are one group.
    """

    def default_at(places: Sequence[int] | np.ndarray) -> Default:
        start, lower, upper = (np.broadcast_to(value, len(labels))[np.asarray(places)] for value in default[:3])
        return default._replace(start=start, lower=lower, upper=upper)

    if given is not None and given.each is not None:
        if len(given.each) != len(labels):
            raise InputError(f"{name}: found {len(given.each)} values. Give {len(labels)}, one for each class.")
        each = [Parameter.model_validate(item) for item in given.each]
        return np.concatenate(
            [registry.declare(name, parameter, default_at([i]), [""]) for i, parameter in enumerate(each)]
        )
    firsts = _firsts(given, labels, usual or labels[:1])
    groups = groups_from(firsts, labels, f"{name}.from")
    starts = default_at(np.unique(groups, return_index=True)[1])
    return registry.declare(name, given, starts, list(firsts) if len(firsts) > 1 else [""])[groups]


def _firsts(given: ByClass | None, labels: Sequence[float], usual: Sequence[float]) -> Sequence[float]:
    """Return the first class of each group: as `given` lists or implies them, or else the `usual` ones."""
    if given is None:
        return usual
    if given.first_classes is not None:
        return given.first_classes
    if isinstance(given.start, list) and len(given.start) == len(labels):
        return labels
    return labels[:1] if given.shared or (given.fixed is True and isinstance(given.start, float)) else usual
