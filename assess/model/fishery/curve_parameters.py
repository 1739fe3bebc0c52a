"""Declaring a curve's parameters, with starts that the gear's data suggest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jax import Array

from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.fishery.curve_keys import ADDED, ADDED_TO_DOMED, BEND, ClassDeviationKeys, CurveKeys, OffsetKeys
from assess.model.fishery.curves import DeclaredCurve, Shape
from assess.model.parameters.by_class import declare_by_class
from assess.model.parameters.declaring import POSITIVE
from assess.model.parameters.keys import Parameter
from assess.model.spec.axes import Axes
from assess.model.spec.document import Function
from assess.processes.default import LATE, Default
from assess.processes.selectivity import BY_PARAMETERS, CURVES, domed

_OF_ONE_FORM = {
    "flat_from": ("by_class", "random_walk", "double_normal"),
    "first_class": ("double_normal",),
    "last_level": ("double_normal",),
}
_LAST_LEVEL = Default(0.5, 0.0, 5.0, log=False, stage=LATE, unit=0.3)


def by_size(draft: Draft) -> Draft:
    """Return the draft of a model by age, with its size bins as the classes of any curve."""
    draft.axes.labels("size")
    return replace(draft, axes=replace(draft.axes, ages=None))


def declare_curve(draft: Draft, name: str, keys: CurveKeys, shares: np.ndarray, is_share: bool) -> list[DeclaredCurve]:
    """Declare a curve's parameters, and return the curve; or with `offsets`, one curve for each sex.

    `shares` are those of the classes in the gear's data. A curve that `is_share` of the fish caught, as retention is,
    is not scaled.
    """
    axes, is_users = draft.axes, isinstance(keys.form, Function) or keys.form in BY_PARAMETERS
    inside, reference = axes.within(keys.classes, f"{name}.classes"), np.zeros(axes.n_classes)
    if keys.reference is not None:
        reference = axes.within((keys.reference, keys.reference), f"{name}.reference") * 1.0
    function, names = _function(name, keys)
    used = {
        *names,
        "parameters" if is_users else "",
        *(key for key, forms in _OF_ONE_FORM.items() if keys.form in forms),
    }
    for key in (*sorted({k for _, known in CURVES.values() for k in known}), "parameters", *_OF_ONE_FORM):
        if getattr(keys, key) not in (None, {}) and key not in used:
            raise InputError(f"{name}.{key}: this form takes only {', '.join(names)}. Remove it, or change `form`.")
    if keys.form == "by_class":
        numbers = {"values": _by_class(draft, name, keys, shares, inside, is_share)}
    elif keys.form == "random_walk":
        numbers = {"steps": _steps(draft, name, keys, inside)}
    elif keys.form == "logits":
        labels, level = axes.labels().tolist(), Default(0.0, -15.0, 15.0, log=False, stage=LATE)
        numbers = {"levels": declare_by_class(draft.registry, f"{name}.level", keys.levels, level, labels, labels)}
    elif keys.form == "spline":
        numbers = _spline(draft, name, keys)
    else:
        defaults = _user_defaults(draft, name, keys) if is_users else _defaults(axes, shares, keys.form)
        given = keys.parameters if is_users else dict(keys)
        if keys.last_level:
            given, defaults = given | {"last": keys.last_level}, defaults | {"last": _LAST_LEVEL}
        numbers = {k: np.asarray(draft.registry.scalar(f"{name}.{k}", given[k], defaults[k])) for k in names}
        numbers |= _double_normal_form(draft, name, keys) if keys.form == "double_normal" else {}
    peaked = keys.form in ("logistic", "double_logistic") and not is_share if keys.scaled is None else keys.scaled
    peaked |= keys.form in ("random_walk", "spline")
    shape = Shape(
        function, tuple(numbers), "reference" if keys.reference is not None else "maximum" if peaked else "none"
    )
    shape = shape._replace(size=len(numbers["coefficients"])) if keys.form == "spline" else shape
    curve = DeclaredCurve(shape=shape, numbers=tuple(numbers.values()), inside=inside * 1.0, reference=reference)
    curves = [curve] if keys.offsets is None else _with_offsets(draft, f"{name}.offset", keys.offsets, curve)
    curves = _with_first_values(draft, name, keys, curves) if keys.first_values else curves
    if not keys.deviations:
        return curves
    if is_share:
        raise InputError(f"{name}.deviations: they could raise a share above 1. Let its parameters vary.")
    factors = _yearly_factors(draft, name, keys.deviations)
    return [of._replace(shape=of.shape._replace(deviates=True), numbers=(*of.numbers, factors)) for of in curves]


def _with_first_values(draft: Draft, name: str, keys: CurveKeys, curves: list[DeclaredCurve]) -> list[DeclaredCurve]:
    """Declare the values that replace those of the first classes, before any scaling."""
    labels, default = draft.axes.labels().tolist(), Default(0.5, 1e-4, 1.0, stage=LATE)
    if len(keys.first_values) > len(labels):
        raise InputError(f"{name}.first_values: the model has only {len(labels)} classes. Give fewer.")
    given = zip(labels, keys.first_values)
    numbers = np.array([draft.registry.scalar(f"{name}.first[{label:g}]", value, default) for label, value in given])
    return [of._replace(shape=of.shape._replace(n_first=len(numbers)), numbers=(*of.numbers, numbers)) for of in curves]


def _yearly_factors(draft: Draft, name: str, rows: list[ClassDeviationKeys]) -> np.ndarray:
    """Declare deviations by year and class, and return the number of what multiplies each class."""
    registry, labels = draft.registry, draft.axes.labels()
    factors = np.full(len(labels), registry.constant(1.0))
    for row in rows:
        if row.acts or row.between:
            raise InputError(f"{name}.deviations: they multiply the curve. Remove `acts` and `between`.")
        chosen = draft.axes.within(row.classes, f"{name}.deviations.classes")
        label = name if len(rows) == 1 else f"{name}.from_{labels[chosen][0]:g}"
        target = registry.target(label)._replace(rows=labels[chosen].tolist())
        factors[chosen] = registry.vary(factors[chosen], [row], target)
    return factors


def _function(name: str, keys: CurveKeys) -> tuple[Callable[..., Array], tuple[str, ...]]:
    """Return a curve's function, and the names of its parameters."""
    if isinstance(keys.form, Function):
        return keys.form.require(), tuple(keys.parameters)
    require_choice(keys.form, CURVES | BY_PARAMETERS, f"{name}.form")
    if keys.last_level and (keys.last or (keys.offsets and not keys.offsets.bend)):
        raise InputError(
            f"{name}.last_level: it stands in place of `last`, and only `offsets` with a `bend`. Remove one."
        )
    if keys.form in BY_PARAMETERS and set(keys.parameters) != set(names := BY_PARAMETERS[keys.form][1]):
        raise InputError(f"{name}.parameters: give {', '.join(names)}, each with a start or a value.")
    return (CURVES | BY_PARAMETERS)[keys.form]


def _with_offsets(draft: Draft, name: str, keys: OffsetKeys, curve: DeclaredCurve) -> list[DeclaredCurve]:
    """Declare one sex's offsets, and return the curve of the sex without them and then that of the sex with them."""
    registry, points = draft.registry, draft.axes.points()
    span, given = float(np.ptp(points)), [key for key, value in keys if value is not None and key != "sex"]
    added = tuple(key for key in ADDED if key in curve.shape.parameters)
    added = ADDED_TO_DOMED if curve.shape.function is domed else added
    allowed = BEND if keys.bend else (*added, "height")
    for key in (key for key in given if key not in allowed):
        raise InputError(f"{name}s.{key}: these offsets take only {', '.join(allowed)}. Remove it.")
    defaults = dict.fromkeys(
        ("midpoint", "spread", "falling_midpoint", "peak"),
        Default(0.0, -span, span, log=False, stage=LATE, fixed=True, unit=span / 6),
    )
    defaults["bend"] = Default(points.mean(), points[0], points[-1], log=False, stage=LATE, unit=span / 6)
    defaults["height"] = Default(1.0, 1e-3, 10.0, stage=LATE, fixed=True)
    on_log_scale = Default(0.0, -15.0, 15.0, log=False, stage=LATE, fixed=True)
    offsets = [registry.scalar(f"{name}.{key}", getattr(keys, key), defaults.get(key, on_log_scale)) for key in allowed]
    zero, one = registry.constant(0.0), registry.constant(1.0)
    shape = curve.shape._replace(bends=True) if keys.bend else curve.shape._replace(added=added)
    both = ([*offsets, zero], [*offsets, one]) if keys.bend else ([*[zero] * len(added), one], offsets)
    return [curve._replace(shape=shape, numbers=(*curve.numbers, *map(np.asarray, more))) for more in both]


def _double_normal_form(draft: Draft, name: str, keys: CurveKeys) -> dict[str, np.ndarray]:
    """Return the constants that a double normal needs beside its parameters, such as which ends are given."""
    axes, first = draft.axes, draft.axes.labels()[0] if keys.first_class is None else keys.first_class
    form = {
        "height": 1.0,
        "has_first": keys.first is not None,
        "has_last": (keys.last or keys.last_level) is not None,
        "lowest": axes.points()[axes.within((first, first), f"{name}.first_class")][0],
        "step": 1.0 if axes.kind == "age" else np.diff(np.asarray(axes.edges))[max(axes.n_classes // 2 - 1, 0)],
        "last_is_relative": axes.kind == "size",
        **({"is_level": True} if keys.last_level else {}),
    }
    if keys.flat_from is not None:
        form["highest"] = axes.points()[axes.within((keys.flat_from,) * 2, f"{name}.flat_from")][0]
    return {key: np.asarray(draft.registry.constant(float(value))) for key, value in form.items()}


def _steps(draft: Draft, name: str, keys: CurveKeys, inside: np.ndarray) -> np.ndarray:
    """Declare the step into each class after the first that is selected, up to `flat_from`."""
    labels, numbers = draft.axes.labels(), np.full(len(inside), draft.registry.constant(0.0))
    last = (
        labels[-1]
        if keys.flat_from is None
        else labels[draft.axes.within((keys.flat_from,) * 2, f"{name}.flat_from")][0]
    )
    if not (stepping := inside & (labels > labels[inside][0]) & (labels <= last)).any():
        raise InputError(f"{name}: no class is left to step into. Raise `flat_from`, or use another form.")
    stepped_labels, default = labels[stepping].tolist(), Default(0.0, -10.0, 10.0, log=False, stage=LATE)
    numbers[stepping] = declare_by_class(
        draft.registry, f"{name}.step", keys.steps, default, stepped_labels, stepped_labels
    )
    return numbers


def _spline(draft: Draft, name: str, keys: CurveKeys) -> dict[str, np.ndarray]:
    """Declare log selectivity at each knot, and any slopes at the ends. Without those, the ends are natural.

    By default the middle knot's is fixed at 0. The curve is flat from the first class beyond the last knot.
    """
    from scipy.interpolate import CubicSpline

    knots, points, registry = np.array(keys.knots or []), draft.axes.points(), draft.registry
    given: list[Parameter | None] = [*keys.at_knots] if keys.at_knots else [None] * len(knots)
    if len(knots) < 2 or np.any(np.diff(knots) <= 0) or len(given) != len(knots) or (keys.straight and keys.end_slopes):
        raise InputError(
            f"{name}: give two or more rising `knots`, any `at_knots` for each, and no slopes if `straight`."
        )
    level, slope = (
        Default(0.0, -15.0, 15.0, log=False, stage=LATE),
        Default(0.0, -5.0, 5.0, log=False, stage=LATE, unit=0.1),
    )
    defaults = [level._replace(fixed=i == len(knots) // 2 and not keys.at_knots) for i in range(len(knots))]
    numbers = list(map(registry.scalar, [f"{name}.at_knot_{i + 1}" for i in range(len(knots))], given, defaults))
    numbers += [
        registry.scalar(f"{name}.{end}_slope", p, slope) for end, p in zip(("first", "last"), keys.end_slopes or ())
    ]
    units, held = (
        np.eye(len(numbers)),
        np.minimum(points, np.append(points, np.inf)[np.searchsorted(points, knots[-1], "right")]),
    )
    if keys.straight:
        basis = np.column_stack([np.interp(points, knots, unit) for unit in units])
    else:
        ends = ((1, units[-2]), (1, units[-1])) if keys.end_slopes else "natural"
        basis = CubicSpline(knots, units[: len(knots)], bc_type=ends)(held)
    return {"basis": np.vectorize(registry.constant)(basis), "coefficients": np.array(numbers)}


def _user_defaults(draft: Draft, name: str, keys: CurveKeys) -> dict[str, Default]:
    """Return the starts and wide bounds for the parameters of a user's own curve. Each must have a `start`."""
    defaults = {}
    for key, given in keys.parameters.items():
        given = draft.registry.shared.get(given.shared or "", given)
        if not isinstance(start := given.start, float):
            raise InputError(f"{name}.parameters.{key}: give one number as its `start`.")
        size, limits = max(abs(start), 1.0), POSITIVE if given.scale == "log" else None
        defaults[key] = Default(
            start, start - 1e3 * size, start + 1e3 * size, log=False, stage=LATE, unit=size / 2, limits=limits
        )
    return defaults


def _defaults(axes: Axes, shares: np.ndarray, form: str) -> dict[str, Default]:
    """Return the start and bounds of each built-in curve parameter, from the `shares` of the classes in the data."""
    points = axes.points()
    low, middle, high = np.interp([0.2, 0.5, 0.9], np.cumsum(shares) - shares / 2, points).tolist()
    span, width = points[-1] - points[0], float(np.diff(points).min())
    spread = max(high - low, width)
    position = Default(low, points[0] - span / 2, points[-1] + span / 2, log=False, stage=LATE, unit=span / 6)
    slope = Default(max(spread / 5, width / 2), width / 20, 2 * span, stage=LATE)
    logit, log_width = (
        Default(-5.0, -15.0, 15.0, log=False, stage=LATE, fixed=True, unit=2.0),
        float(np.log(spread**2 / 2)),
    )
    limb = Default(log_width, np.log(width**2 / 10), np.log(100 * span**2), log=False, stage=LATE)
    hump = Default(max((middle + high) / 2, width), max(points[0], width) / 10, 3 * points[-1], stage=LATE)
    return {
        "top": logit,
        "first": logit,
        "last": logit._replace(start=0.0),
        "ascent": limb,
        "descent": limb._replace(start=log_width + 2),
        "asymptote": logit._replace(start=3.0, fixed=False),
        "floor": Default(0.5, 0.0, 1.0, log=False, stage=LATE, unit=0.25, limits=(0.0, 1.0)),
        "midpoint": position,
        "spread": Default(spread, width / 4, 20 * span, stage=LATE) if form == "gamma" else slope,
        "falling_midpoint": position._replace(start=points[-1]),
        "falling_spread": slope._replace(start=span / 4),
        "peak": hump if form == "gamma" else position._replace(start=middle, lower=points[0], upper=points[-1]),
    }


def _by_class(
    draft: Draft, name: str, keys: CurveKeys, shares: np.ndarray, inside: np.ndarray, is_share: bool
) -> np.ndarray:
    """Declare a value for each class. By default the class that the gear sees most is fixed at 1."""
    axes, given, source = draft.axes, keys.values, np.arange(len(shares))
    if keys.flat_from is not None:
        source = np.minimum(source, np.argmax(axes.within((keys.flat_from,) * 2, f"{name}.flat_from")))
    anchor = source[np.argmax(shares * inside)]
    start = np.where(source < anchor, np.clip(shares / max(shares[anchor], 1e-9) / 2, 0.01, 1), 1.0)
    default = Default(start, 1e-6, 100.0, stage=LATE, fixed=source == anchor)
    default = default._replace(upper=1.0, fixed=False, limits=(0.0, 1.0)) if is_share else default
    numbers = draft.registry.declare(name, given, default, list(axes.labels()))
    if given is not None and given.start is None and given.shared is None and not is_share:
        draft.registry.fix(numbers[anchor])
    if given is None or given.shared is None:
        draft.registry.fix(np.setdiff1d(numbers, numbers[source][inside]))
    return numbers[source]
