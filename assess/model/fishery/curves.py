"""Curves over ages or sizes, evaluated together where they share a shape."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.processes.selectivity import bent


class Shape(NamedTuple):
    """What curves must share to be evaluated together."""

    function: Callable[..., Array]
    parameters: tuple[str, ...]
    scaling: Literal["none", "maximum", "reference"]
    added: tuple[str, ...] | None = None
    """The parameters to which one sex adds an offset. Those offsets, and a height, follow the curve's own numbers."""
    bends: bool = False
    """Whether the arguments of `bent`, and 1 for the sex that it multiplies, follow them."""


class DeclaredCurve(NamedTuple):
    shape: Shape
    numbers: tuple[np.ndarray, ...]
    inside: np.ndarray
    reference: np.ndarray


@part
class Curves:
    """Curves of one shape."""

    shape: Static[Shape]
    parameters: Static[tuple[Slot, ...]]
    inside: Floats  # [curve, class], 1 where it is not cut to zero
    reference: Floats  # [curve, class], 1 at the class that it is scaled by

    @classmethod
    def of(cls, members: Sequence[DeclaredCurve]) -> Self:
        shapes, numbers, inside, reference = zip(*members)
        return cls(shapes[0], tuple(map(slot, zip(*numbers))), np.array(inside), np.array(reference))

    def by_year(self, points: Floats, values: Values) -> Array:
        """[year, curve, class]"""
        columns = [values.by_year(own) for own in self.parameters]
        years, count = max(map(len, columns), default=1), len(self.inside)
        flat = [jnp.broadcast_to(c, (years, *c.shape[1:])).reshape(years * count, *c.shape[2:]) for c in columns]
        inside, reference = (jnp.tile(own, (years, 1)) for own in (self.inside, self.reference))
        curves = jax.vmap(lambda *own: self._one(jnp.asarray(points), *own))(flat, inside, reference)
        return curves.reshape(years, count, -1)

    def _one(self, points: Array, numbers: list[Array], inside: Array, reference: Array) -> Array:
        shape, height = self.shape, jnp.ones(())
        own, rest = dict(zip(shape.parameters, numbers)), numbers[len(shape.parameters) :]
        if shape.added is not None:
            own |= {name: own[name] + offset for name, offset in zip(shape.added, rest)}
            own, height = (own | {"height": rest[-1]}, height) if "has_last" in own else (own, rest[-1])
        curve = shape.function(points, **own) * inside
        if shape.scaling != "none":
            curve = ratio(curve, curve.max() if shape.scaling == "maximum" else curve @ reference)
        if not shape.bends:
            return curve if shape.added is None else curve * height
        other = curve * bent(points, *rest[:-1])
        return ratio(jnp.where(rest[-1] > 0, other, curve), jnp.maximum(curve, other).max())
