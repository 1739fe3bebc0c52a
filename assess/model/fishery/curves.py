"""Selectivity and retention curves, and their parameters."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from assess.arrays import Floats, ratio
from assess.errors import InputError, require_choice
from assess.model.axes import Axes
from assess.model.document import Form, Function, Listed, Range, Section, Sex
from assess.model.draft import Draft
from assess.model.parameters.declaring import POSITIVE
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.structure import Structure
from assess.parts import Static, part
from assess.processes.default import LATE, Default
from assess.processes.selectivity import CURVES


class CurveKeys(Section):
    form: Form = "logistic"
    first_years: Annotated[list[int], Listed] | None = Field(default=None, alias="from")
    sex: Sex | None = None
    classes: Range | None = None
    reference: float | None = None
    flat_from: float | None = None
    values: Parameter | None = None
    midpoint: Parameter | None = None
    spread: Parameter | None = None
    falling_midpoint: Parameter | None = None
    falling_spread: Parameter | None = None
    peak: Parameter | None = None
    parameters: dict[str, Parameter] = {}

    @classmethod
    def expand(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"form": value}


NO_CURVE = CurveKeys.model_construct(form="by_class", values=Parameter.model_construct(start=1.0, fixed=True))
"""For a gear that has no curve to estimate."""


class Shape(NamedTuple):
    """What curves must share to be evaluated together."""

    function: Callable[..., Array]
    parameters: tuple[str, ...]
    scaling: Literal["none", "maximum", "reference"]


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

    def by_year(self, structure: Structure, values: Values) -> Array:
        """[year, curve, class]"""
        points, (function, names, scaling) = jnp.asarray(structure.points), self.shape
        columns = [values.by_year(own) for own in self.parameters]
        years, count = max(map(len, columns), default=1), len(self.inside)
        flat = [jnp.broadcast_to(c, (years, *c.shape[1:])).reshape(years * count, *c.shape[2:]) for c in columns]
        curves = jax.vmap(lambda own: function(points, **dict(zip(names, own))), axis_size=years * count)(flat)
        curves = curves.reshape(years, count, -1) * self.inside[None]
        if scaling == "maximum":
            return ratio(curves, curves.max(axis=-1, keepdims=True))
        return (
            curves if scaling == "none" else ratio(curves, (curves * self.reference[None]).sum(axis=-1, keepdims=True))
        )


def declare_curve(draft: Draft, name: str, keys: CurveKeys, shares: np.ndarray, retention: bool) -> DeclaredCurve:
    """`shares` are those of the classes in the gear's data, which suggest starts."""
    axes, own = draft.axes, isinstance(keys.form, Function)
    inside, reference = axes.within(keys.classes, f"{name}.classes"), np.zeros(axes.n_classes)
    if keys.reference is not None:
        reference = axes.within((keys.reference, keys.reference), f"{name}.reference") * 1.0
    if not own:
        require_choice(keys.form, CURVES, f"{name}.form")
    function, names = (keys.form.require(), tuple(keys.parameters)) if own else CURVES[keys.form]
    numbers: tuple[np.ndarray, ...]
    if keys.form == "by_class":
        numbers = (_by_class(draft, name, keys, shares, inside, retention),)
    else:
        defaults = _own_defaults(draft, name, keys) if own else _defaults(axes, shares, keys.form)
        given = keys.parameters if own else dict(keys)
        numbers = tuple(np.asarray(draft.registry.scalar(f"{name}.{k}", given[k], defaults[k])) for k in names)
    used = {*names, "parameters" if own else "", "flat_from" if "values" in names else ""}
    for key in (*sorted({k for _, known in CURVES.values() for k in known}), "parameters", "flat_from"):
        if getattr(keys, key) not in (None, {}) and key not in used:
            raise InputError(f"{name}.{key}: this form takes only {', '.join(names)}. Remove it, or change `form`.")
    peaked = keys.form in ("logistic", "double_logistic") and not retention
    shape = Shape(function, names, "reference" if keys.reference is not None else "maximum" if peaked else "none")
    return DeclaredCurve(shape, numbers, inside * 1.0, reference)


def _own_defaults(draft: Draft, name: str, keys: CurveKeys) -> dict[str, Default]:
    defaults = {}
    for key, given in keys.parameters.items():
        given = draft.registry.shared.get(given.shared or "", given)
        if not isinstance(start := given.start, float):
            raise InputError(f"{name}.parameters.{key}: give one number as its `start`.")
        size, limits = max(abs(start), 1.0), POSITIVE if given.scale == "log" else None
        defaults[key] = Default(
            start, start - 1e3 * size, start + 1e3 * size, False, LATE, unit=size / 2, limits=limits
        )
    return defaults


def _defaults(axes: Axes, shares: np.ndarray, form: str) -> dict[str, Default]:
    points = axes.points()
    low, middle, high = np.interp([0.2, 0.5, 0.9], np.cumsum(shares) - shares / 2, points).tolist()
    span, width = points[-1] - points[0], float(np.diff(points).min())
    spread = max(high - low, width)
    position = Default(low, points[0] - span / 2, points[-1] + span / 2, False, LATE, unit=span / 6)
    slope = Default(max(spread / 5, width / 2), width / 20, 2 * span, stage=LATE)
    return {
        "midpoint": position,
        "spread": Default(spread, width / 4, 20 * span, stage=LATE) if form == "gamma" else slope,
        "falling_midpoint": position._replace(start=points[-1]),
        "falling_spread": slope._replace(start=span / 4),
        "peak": Default(max((middle + high) / 2, width), max(points[0], width) / 10, 3 * points[-1], stage=LATE),
    }


def _by_class(
    draft: Draft, name: str, keys: CurveKeys, shares: np.ndarray, inside: np.ndarray, retention: bool
) -> np.ndarray:
    """Declare a value for each class. By default the class that the gear sees most is fixed at 1."""
    axes, given, source = draft.axes, keys.values, np.arange(len(shares))
    if keys.flat_from is not None:
        source = np.minimum(source, np.argmax(axes.within((keys.flat_from,) * 2, f"{name}.flat_from")))
    anchor = source[np.argmax(shares * inside)]
    start = np.where(source < anchor, np.clip(shares / max(shares[anchor], 1e-9) / 2, 0.01, 1), 1.0)
    default = Default(start, 1e-6, 100.0, stage=LATE, fixed=source == anchor)
    default = default._replace(upper=1.0, fixed=False, limits=(0.0, 1.0)) if retention else default
    numbers = draft.registry.declare(name, given, default, list(axes.labels()))
    if given is not None and given.start is None and given.shared is None and not retention:
        draft.registry.fix(numbers[anchor])
    if given is None or given.shared is None:
        draft.registry.fix(np.setdiff1d(numbers, numbers[source][inside]))
    return numbers[source]
