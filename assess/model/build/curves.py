"""Selectivity and retention: curves, their parameters, and which one holds in each year."""

from typing import NamedTuple

import numpy as np

from assess.errors import InputError, require_choice
from assess.model.build import starts
from assess.model.build.draft import Draft, stack
from assess.model.build.stock import LATE
from assess.model.document import Function
from assess.model.parameters import Default
from assess.model.spec import Gear, Parameter, Selectivity, Survey
from assess.model.structure import CurveGroup
from assess.processes.selectivity import CURVES

_KEYS = sorted({name for _, names in CURVES.values() for name in names})


class _Curve(NamedTuple):
    group: CurveGroup
    numbers: dict[str, np.ndarray]
    inside: np.ndarray
    reference: np.ndarray


def add_curves(draft: Draft) -> list[str]:
    """Declare all curves, and return the names of the gears that have their own selectivity."""
    spec = draft.spec
    gears: dict[str, Gear] = {**spec.fleets, **{name: s for name, s in spec.surveys.items() if s.fleet is None}}
    curves: list[_Curve] = []
    selectivity = [
        _blocks(draft, curves, f"{name}.selectivity", gear, _selectivity(name, gear)) for name, gear in gears.items()
    ]
    retention = [
        _blocks(draft, curves, f"{name}.retention", fleet, fleet.retention) for name, fleet in spec.fleets.items()
    ]
    groups = list(dict.fromkeys(curve.group for curve in curves))
    members = [[i for i, curve in enumerate(curves) if curve.group == group] for group in groups]
    for number, group in enumerate(groups):
        for name in group.parameters:
            numbers = [curves[i].numbers[name] for i in members[number]]
            draft.registry.slots[f"curve.{number}.{name}"] = np.array(numbers)
    draft.constants["curves"] = tuple(
        (np.array([curves[i].inside for i in group]), np.array([curves[i].reference for i in group]))
        for group in members
    )
    draft.fields["curves"] = tuple(groups)
    order = np.concatenate(members)
    draft.yearly["selectivity_blocks"] = (stack(selectivity) == order) * 1.0
    fleets = spec.fleets.values()
    if any(fleet.retention or fleet.released is not None for fleet in fleets):
        draft.yearly.update(
            retention_blocks=(stack(retention) == np.append(order, -1)) * 1.0,
            kept=1 - stack([np.zeros((1, 1, 1)) if f.released is None else f.released["values"] for f in fleets]),
            discard_mortality=stack([fleet.discard_mortality["values"] for fleet in fleets]),
        )
    return list(gears)


def _selectivity(name: str, gear: Gear) -> list[Selectivity]:
    """A gear's blocks. An index of SSB sees every spawner, so it has no curve to estimate."""
    if not (isinstance(gear, Survey) and gear.index and gear.index.unit == "ssb" and not gear.composition):
        return gear.selectivity or [Selectivity()]
    if gear.selectivity:
        raise InputError(f"surveys.{name}.selectivity: an index of SSB does not use it. Remove it, or change `unit`.")
    return [Selectivity(form="by_class", values=Parameter(start=1.0, fixed=True))]


def _blocks(draft: Draft, curves: list[_Curve], name: str, gear: Gear, blocks: list[Selectivity]) -> np.ndarray:
    """Add the curves of one gear, and return which holds by [year, sex, 1]. No curve is -1."""
    years, sexes = draft.axes.years, draft.axes.sexes
    several_times = len({tuple(block.first_years or ()) for block in blocks}) > 1
    changes = []
    for block in blocks:
        if block.sex is not None:
            require_choice(block.sex, sexes, f"{name}.sex (set `sexes = 2` for two)")
        label = (f".{block.first_years[0]}" if several_times and block.first_years else "") + (
            f".{block.sex}" if block.sex else ""
        )
        changes += [(first, block.sex or "", len(curves)) for first in block.first_years or [-(10**9)]]
        curves.append(_curve(draft, name + label, gear, block, name.endswith(".retention")))
    if len({change[:2] for change in changes}) < len(changes):
        raise InputError(f"{name}: two blocks start in the same year. Give each its own `from`.")
    chosen = np.full((len(years), len(sexes), 1), -1)
    for first, sex, number in sorted(changes):
        chosen[np.ix_(years >= first, np.array([sex in ("", s) for s in sexes]))] = number
    if blocks and not draft.open_ended and (unused := {c[2] for c in changes} - set(chosen.ravel())):
        for number in unused:
            draft.registry.fix(np.concatenate([n.ravel() for n in curves[number].numbers.values()]))
    if blocks and np.any(chosen < 0):
        raise InputError(f"{name}: no block covers {years[np.argmin(chosen.min(axis=1))]}. Remove the first `from`.")
    chosen = chosen if np.any(chosen != chosen[:1]) else chosen[:1]
    return chosen if np.any(chosen != chosen[:, :1]) else chosen[:, :1]


def _curve(draft: Draft, name: str, gear: Gear, block: Selectivity, retention: bool) -> _Curve:
    axes, registry = draft.axes, draft.registry
    inside = axes.within(block.classes, f"{name}.classes")
    reference = np.zeros(axes.n_classes)
    if block.reference is not None:
        reference = axes.within((block.reference, block.reference), f"{name}.reference") * 1.0
    if isinstance(block.form, Function):
        function, keys = block.form.require(), tuple(block.parameters)
        numbers = {}
        for key, given in block.parameters.items():
            start = draft.spec.parameters.get(given.shared or "", given).start
            if not isinstance(start, float):
                raise InputError(f"{name}.parameters.{key}: give one number as its `start`.")
            size = max(abs(start), 1.0)
            default = Default(start, start - 1e3 * size, start + 1e3 * size, False, LATE, unit=size / 2)
            numbers[key] = np.asarray(registry.scalar(f"{name}.{key}", given, default))
    else:
        require_choice(block.form, CURVES, f"{name}.form")
        function, keys = CURVES[block.form]  # type: ignore[assignment]
        defaults = _defaults(draft, gear, block.form)
        numbers = {
            key: _by_class(draft, name, gear, block, inside, retention)
            if key == "values"
            else np.asarray(registry.scalar(f"{name}.{key}", getattr(block, key), defaults[key]))
            for key in keys
        }
    used = {*keys, "parameters" if isinstance(block.form, Function) else "", "flat_from" if "values" in keys else ""}
    for key in (*_KEYS, "parameters", "flat_from"):
        if getattr(block, key) not in (None, {}) and key not in used:
            raise InputError(f"{name}.{key}: this form takes only {', '.join(keys)}. Remove it, or change `form`.")
    scaling = "maximum" if block.form in ("logistic", "double_logistic") and not retention else "none"
    group = CurveGroup(function, keys, "reference" if block.reference is not None else scaling)
    return _Curve(group, numbers, inside * 1.0, reference)


def _defaults(draft: Draft, gear: Gear, form: str) -> dict[str, Default]:
    points, shares = draft.axes.points(), starts.seen_classes(gear, draft.axes)
    low, middle, high = (starts.quantile(shares, draft.axes, level) for level in (0.2, 0.5, 0.9))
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
    draft: Draft, name: str, gear: Gear, block: Selectivity, inside: np.ndarray, retention: bool
) -> np.ndarray:
    """Declare a value for each class. By default the class that the gear sees most is fixed at 1."""
    axes, given = draft.axes, block.values
    labels = axes.labels()
    source = np.arange(len(labels))
    if block.flat_from is not None:
        source = np.minimum(source, np.argmax(axes.within((block.flat_from,) * 2, f"{name}.flat_from")))
    shares = starts.seen_classes(gear, axes)
    anchor = source[np.argmax(shares * inside)]
    start = np.where(source < anchor, np.clip(shares / max(shares[anchor], 1e-9) / 2, 0.01, 1), 1.0)
    default = Default(start, 1e-6, 1.0 if retention else 100.0, stage=LATE, fixed=(source == anchor) & (not retention))
    numbers = draft.registry.declare(name, given, default, list(labels))
    if given is not None and given.start is None and given.shared is None and not retention:
        draft.registry.fix(numbers[anchor])
    if given is None or given.shared is None:
        draft.registry.fix(np.setdiff1d(numbers, numbers[source][inside]))
    return numbers[source]
