"""Shared settings and grids, expanded into one entry for each scenario or procedure."""

import itertools
import math
from typing import Any

import numpy as np

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.spec.document import Keys


def merged(base: object, changes: object) -> Any:
    """Return `changes` laid over `base`, table by table. A table that changes `form` starts afresh."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "form" in base and changes.get("form", base["form"]) != base["form"]:
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def _long_forms(entry: Keys) -> Keys:
    """Rewrite a rule or an estimator that is given by name alone as a table, so that it merges with shared keys."""
    return entry | {
        key: {"form": entry[key]} for key in ("rule", "estimator") if not isinstance(entry.get(key, {}), dict)
    }


def _axes(grid: object, where: str, prefix: str = "") -> list[tuple[list[str], list[list[object]]]]:
    """Return each axis of a grid as its dotted keys, which move together, and their rows of values."""
    if not isinstance(grid, dict):
        raise InputError(f'{where}: give a table such as {{ "rule.rate" = [0.1, 0.2] }}.')
    axes = []
    for key, values in grid.items():
        if isinstance(values, dict) and "step" not in values:
            axes += _axes(values, where, f"{prefix}{key}.")
            continue
        if isinstance(values, dict):
            ends = [values.get(name) for name in ("from", "to", "step")]
            if (
                len(values) != 3
                or not all(isinstance(v, int | float) and math.isfinite(v) for v in ends)
                or values["step"] <= 0
            ):
                raise InputError(f"{where}.{key}: a range needs the numbers `from`, `to` and a positive `step`.")
            count = (values["to"] - values["from"]) / values["step"] + 1 + 1e-9
            check_limit("scenarios or procedures", count, where)
            values = np.round(values["from"] + values["step"] * np.arange(int(count)), 10).tolist()
        keys = [prefix + part.strip() for part in key.split(",")]
        rows = [row if len(keys) > 1 else [row] for row in values] if isinstance(values, list) else []
        if not rows or any(not isinstance(row, list) or len(row) != len(keys) for row in rows):
            raise InputError(f"{where}.{key}: give a list of values, or of rows with one value for each key.")
        axes.append((keys, rows))
    return axes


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
        check_limit(
            "scenarios or procedures", len(result) + math.prod(len(rows) for _, rows in axes), f"{where}.{name}.grid"
        )
        for count, point in enumerate(itertools.product(*(rows for _, rows in axes)), 1):
            member, labels = content, {}
            for key, value in zip(itertools.chain(*(keys for keys, _ in axes)), itertools.chain(*point)):
                short = key.rpartition(".")[2]
                labels[key if short in labels else short] = f"{value:g}" if isinstance(value, float) else str(value)
                member = _with_value(member, key.split("."), value)
            member_name = name
            for key, text in {"n": str(count), **labels}.items() if axes else ():
                member_name = member_name.replace(f"{{{key}}}", text)
            if axes and member_name == name:
                member_name = " ".join([name, *(f"{key}={text}" for key, text in labels.items())])
            if member_name in result:
                raise InputError(f"{where}: the name '{member_name}' occurs twice. Put {{n}} in it, or rename one.")
            result[member_name] = name, member
    return result


def _with_value(content: object, path: list[str], value: object) -> Any:
    """Return `content` with `value` merged in at the key `path`. A bare form on the way becomes a table."""
    if not path:
        return merged(content, value)
    content = content if isinstance(content, dict) else {} if content is None else {"form": content}
    return content | {path[0]: _with_value(content.get(path[0]), path[1:], value)}
