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
    _TRACED[record] = {name: "yearly" in own for name, own in marks.items() if "static" not in own}
    static = [name for name in marks if name not in _TRACED[record]]
    return jax.tree_util.register_dataclass(record, list(_TRACED[record]), static)


def _is_part(node: object) -> bool:
    return type(node) in _TRACED


def parts_in(node: object) -> Iterator[object]:
    """Every part in `node`, itself included, however deeply it is held."""
    for one in filter(_is_part, jax.tree.leaves(node, is_leaf=_is_part)):
        yield one
        yield from parts_in([getattr(one, name) for name in _TRACED[type(one)]])


def with_years_of(node: T, donor: T, change: Callable[[Floats], Floats] = lambda array: array) -> T:
    """`node` with the yearly arrays of `donor`, a like model over other years, each passed through `change`.

    All else is its own, and may have another structure than the donor's.
    """

    def visit(own: T, other: T) -> T:
        if not _is_part(own):
            return own
        changes = {
            name: jax.tree.map(change, getattr(other, name))
            if yearly
            else with_years_of(getattr(own, name), getattr(other, name), change)
            for name, yearly in _TRACED[type(own)].items()
            if yearly or any(parts_in(getattr(own, name)))
        }
        return type(own)(**vars(own) | changes)

    return jax.tree.map(visit, node, donor, is_leaf=_is_part)
