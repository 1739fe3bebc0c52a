"""Parts: typed records that JAX can trace, whose fields say whether they are static or run over the years.

@part
class Mortality:
    scale: Static[Slot]  # changing it recompiles
    table: Yearly[Floats]  # traced; its first axis is the year, or has length 1
    emphasis: Floats  # traced
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Annotated, TypeVar, cast, dataclass_transform

import jax

from assess.backend.arrays import Floats

T = TypeVar("T")
Static = Annotated[T, "static"]
Yearly = Annotated[T, "yearly"]
_TRACED: dict[type, dict[str, bool]] = {}
"""For each class of part, its traced fields and whether each is yearly."""


@dataclass_transform(frozen_default=True, eq_default=False)
def part(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a JAX pytree."""
    record = dataclass(frozen=True, eq=False)(cls)
    marks = {field.name: getattr(field.type, "__metadata__", ()) for field in fields(cast(type, record))}
    _TRACED[record] = {
        name: "yearly" in field_marks for name, field_marks in marks.items() if "static" not in field_marks
    }
    static = [name for name in marks if name not in _TRACED[record]]
    return jax.tree_util.register_dataclass(record, list(_TRACED[record]), static)


def _is_part(node: object) -> bool:
    """Return whether `node` is an instance of a class made by `part`."""
    return type(node) in _TRACED


def parts_in(node: object) -> Iterator[object]:
    """Yield every part in `node`, itself included, however deeply it is held."""
    for record in filter(_is_part, jax.tree.leaves(node, is_leaf=_is_part)):
        yield record
        yield from parts_in([getattr(record, name) for name in _TRACED[type(record)]])


def with_years_of(node: T, donor: T, change: Callable[[Floats], Floats] = lambda array: array) -> T:
    """Copy a model (`node`), replacing each of its `Yearly` arrays by that of a like model over other years (`donor`).

    Each array passes through `change`, which may cut a window of years from it. Fields that are not `Yearly`,
    such as the parameters, stay as they were, so the two models may differ in those.
    """

    def visit(record: T, donor_record: T) -> T:
        """Return one part with the donor's yearly arrays, and likewise each part inside it."""
        if not _is_part(record):
            return record
        changes = {
            name: jax.tree.map(change, getattr(donor_record, name))
            if yearly
            else with_years_of(getattr(record, name), getattr(donor_record, name), change)
            for name, yearly in _TRACED[type(record)].items()
            if yearly or any(parts_in(getattr(record, name)))
        }
        return type(record)(**vars(record) | changes)

    return jax.tree.map(visit, node, donor, is_leaf=_is_part)
