"""Shared settings and grids, expanded into one entry for each scenario or procedure."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from assess.errors import InputError, located
from assess.limits import check_limit
from assess.model.spec.document import Keys
from assess.model.spec.plain_values import as_plain, is_array


def merged(base: object, changes: object) -> Any:
    """Return `changes` laid over `base`, table by table. A table that changes `form` starts afresh."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "form" in base and changes.get("form", base["form"]) != base["form"]:
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def _long_forms(entry: Keys) -> Keys:
    """Rewrite a rule or an estimator that is given by name alone as a table, so that it merges with shared keys.

    The changes to a stock are all given their dotted keys, for the same reason.
    """
    named = {key: {"form": entry[key]} for key in ("rule", "estimator") if not isinstance(entry.get(key, {}), dict)}
    return entry | named | ({"set": _dotted(entry["set"])} if isinstance(entry.get("set"), dict) else {})


def _dotted(changes: Keys, prefix: str = "") -> Keys:
    """Return nested changes by their dotted keys. A table under a key that has a dot already is one whole value."""
    flat: Keys = {}
    for key, value in changes.items():
        is_nested = isinstance(value, dict) and value and "." not in str(key) and "file" not in value
        flat |= _dotted(value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat


class _Axis(NamedTuple):
    """This is one axis of a grid: its dotted keys, which move together, their rows of values, and any rows' weights."""

    keys: list[str]
    rows: list[list[object]]
    weights: list[float] | None


def _axes(grid: object, where: str, prefix: str = "") -> list[_Axis]:
    """Return the axes of a grid."""
    if not isinstance(grid, dict):
        raise InputError(f'{where}: give a table such as {{ "rule.rate" = [0.1, 0.2] }}.')
    axes = []
    for key, given in grid.items():
        is_weighted = isinstance(given, dict) and given.keys() == {"values", "weights"}
        if isinstance(given, dict) and "step" not in given and not is_weighted:
            axes += _axes(given, where, f"{prefix}{key}.")
            continue
        values = _levels(given["values"] if is_weighted else given, f"{where}.{key}")
        keys = [prefix + part.strip() for part in key.split(",")]
        rows = [row if len(keys) > 1 else [row] for row in values] if isinstance(values, list) else []
        if not rows or any(not isinstance(row, list) or len(row) != len(keys) for row in rows):
            raise InputError(f"{where}.{key}: give a list of values, or of rows with one value for each key.")
        axes.append(_Axis(keys, rows, _weights(given["weights"], len(rows), f"{where}.{key}") if is_weighted else None))
    return axes


def _levels(values: object, where: str) -> object:
    """Return the values of an axis as a list, if they are given as a range or as an array."""
    if not isinstance(values, dict):
        return list(values) if isinstance(values, tuple | range) else as_plain(values) if is_array(values) else values
    ends = [values.get(name) for name in ("from", "to", "step")]
    if (
        len(values) != 3
        or not all(isinstance(v, int | float) and math.isfinite(v) for v in ends)
        or values["step"] <= 0
    ):
        raise InputError(f"{where}: a range needs the numbers `from`, `to` and a positive `step`.")
    count = (values["to"] - values["from"]) / values["step"] + 1 + 1e-9
    check_limit("scenarios or procedures", count, where)
    return np.round(values["from"] + values["step"] * np.arange(int(count)), 10).tolist()


def _weights(given: object, count: int, where: str) -> list[float]:
    """Return the checked weights of an axis's levels."""
    weights = _levels(given, where)
    numbers = isinstance(weights, list) and all(type(w) in (int, float) and 0 <= w < math.inf for w in weights)
    if not isinstance(weights, list) or not numbers or len(weights) != count:
        raise InputError(f"{where}.weights: give a number of 0 or more for each of the {count} values.")
    return weights


def expand(shared: Keys, entries: Keys, where: str) -> dict[str, tuple[str, Keys]]:
    """Expand the entries' grids, and lay each entry over the `shared` keys.

    Return, by each resulting name, the name of the entry that it came from and its full content.

    In the name of an entry with a grid, `{n}` stands for the count, and `{rate}` for the value of a key
    that ends in `rate`. A name with neither gets the values added to it.
    """
    result: dict[str, tuple[str, Keys]] = {}
    for name, entry in entries.items():
        if not isinstance(entry, dict):
            raise InputError(f"{where}.{name}: give a table of keys here.")
        content = merged(_long_forms(shared), _long_forms(entry))
        axes = _axes(content.pop("grid", {}), f"{where}.{name}.grid")
        size = math.prod(len(axis.rows) for axis in axes)
        check_limit("scenarios or procedures", len(result) + size, f"{where}.{name}.grid")
        for count, point in enumerate(itertools.product(*(range(len(axis.rows)) for axis in axes)), 1):
            with located(f"{where}.{name}"):
                member, labels = _member(content, axes, point)
            member_name = name
            for key, text in {"n": str(count), **labels}.items() if axes else ():
                member_name = member_name.replace(f"{{{key}}}", text)
            if axes and member_name == name:
                member_name = " ".join([name, *(f"{key}={text}" for key, text in labels.items())])
            if member_name in result:
                raise InputError(f"{where}: the name '{member_name}' occurs twice. Put {{n}} in it, or rename one.")
            result[member_name] = name, member
    return result


def _member(content: Keys, axes: list[_Axis], point: tuple[int, ...]) -> tuple[Keys, dict[str, str]]:
    """Return the keys at one `point` of a grid, and its values as text. Its weight is times those of its levels."""
    labels: dict[str, str] = {}
    for axis, level in zip(axes, point):
        for key, value in zip(axis.keys, axis.rows[level]):
            short = key.rpartition(".")[2]
            labels[key if short in labels else short] = f"{value:g}" if isinstance(value, float) else str(value)
            content = _with_value(content, key.split(".", 1 if key.startswith("set.") else -1), value)
        if axis.weights is not None:
            if not isinstance(weight := content.get("weight", 1.0), int | float):
                raise InputError("weight: the grid's `weights` multiply it, so give a number or leave it out.")
            content = content | {"weight": weight * axis.weights[level]}
    return content, labels


def _with_value(content: object, path: list[str], value: object) -> Any:
    """Return `content` with `value` merged in at the key `path`. A bare form on the way becomes a table."""
    if not path:
        return merged(content, value)
    content = content if isinstance(content, dict) else {} if content is None else {"form": content}
    return content | {path[0]: _with_value(content.get(path[0]), path[1:], value)}
