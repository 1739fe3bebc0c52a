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
    """A shape is the function and scaling that curves must share to be evaluated together."""

    function: Callable[..., Array]
    parameters: tuple[str, ...]
    scaling: Literal["none", "maximum", "reference"]
    added: tuple[str, ...] | None = None
    """The parameters to which one sex adds an offset. Those offsets, and a height, follow the curve's own numbers."""
    bends: bool = False
    """Whether the curve's numbers are followed by the arguments of `bent`, and by 1 for the sex that it multiplies."""
    size: int = 0
    """The count of a spline's coefficients."""
    deviates: bool = False
    """Whether the last of the numbers multiply the finished curve, class by class."""
    n_first: int = 0
    """How many of the first classes have values of their own. Those are the numbers before any such factors."""


class DeclaredCurve(NamedTuple):
    """A declared curve holds its shape, its parameters' numbers, and masks of its classes and its reference class."""

    shape: Shape
    numbers: tuple[np.ndarray, ...]
    inside: np.ndarray
    reference: np.ndarray


@part
class Curves:
    """These curves have one shape, and are evaluated together."""

    shape: Static[Shape]
    parameters: Static[tuple[Slot, ...]]
    inside: Floats  # [curve, class], 1 where it is not cut to zero
    reference: Floats  # [curve, class], 1 at the class that it is scaled by

    @classmethod
    def of(cls, members: Sequence[DeclaredCurve]) -> Self:
        """Stack declared curves that have the same shape."""
        shapes, numbers, inside, reference = zip(*members)
        return cls(
            shape=shapes[0],
            parameters=tuple(map(slot, zip(*numbers))),
            inside=np.array(inside),
            reference=np.array(reference),
        )

    def by_year(self, points: Floats, values: Values) -> Array:
        """Return the curves' values at the ages or sizes `points`, as [year, curve, class]."""
        columns = [values.by_year(parameter) for parameter in self.parameters]
        factors = columns.pop() if self.shape.deviates else None
        years, count = max(map(len, columns), default=1), len(self.inside)
        flat = [jnp.broadcast_to(c, (years, *c.shape[1:])).reshape(years * count, *c.shape[2:]) for c in columns]
        inside, reference = (jnp.tile(mask, (years, 1)) for mask in (self.inside, self.reference))
        curves = jax.vmap(lambda *arguments: self._evaluate(jnp.asarray(points), *arguments))(flat, inside, reference)
        curves = curves.reshape(years, count, -1)
        return curves if factors is None else curves * factors

    def _evaluate(self, points: Array, numbers: list[Array], inside: Array, reference: Array) -> Array:
        """Return one curve [class] from its parameter values, with any offsets by sex and its scaling applied."""
        shape, height = self.shape, jnp.ones(())
        first, numbers = (numbers[-1], numbers[:-1]) if shape.n_first else (None, numbers)
        arguments, offsets = dict(zip(shape.parameters, numbers)), numbers[len(shape.parameters) :]
        if shape.added is not None:
            arguments |= {name: arguments[name] + offset for name, offset in zip(shape.added, offsets)}
            arguments, height = (
                (arguments | {"height": offsets[-1]}, height) if "has_last" in arguments else (arguments, offsets[-1])
            )
        curve = shape.function(points, **arguments)
        curve = (curve if first is None else jnp.concatenate([first, curve[shape.n_first :]])) * inside
        if shape.scaling != "none":
            curve = ratio(curve, curve.max() if shape.scaling == "maximum" else curve @ reference)
        if not shape.bends:
            return curve if shape.added is None else curve * height
        other = curve * bent(points, *offsets[:-1])
        return ratio(jnp.where(offsets[-1] > 0, other, curve), jnp.maximum(curve, other).max())
