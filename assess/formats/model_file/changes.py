"""Changing the keys of a model or a study by their dotted names, as `--set` does."""

import math
import re
import tomllib
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from assess.errors import InputError, located, require_choice
from assess.model.spec.document import Keys, Section, Table

Changes = Mapping[str, object]
"""New values by dotted key. None removes a key."""
CHANGE_NOTES = _CHANGED, _REMOVED, _IDLE = "Changed", "Removed", "The change to"
"""How the notes on changes begin."""
_BARE_POINT = re.compile(
    r"""("[^"]*"|'[^']*')|(?<![\w.])(\.\d+|\d+\.(?![\d.a-df-z_]))(?=(e[-+]?\d+)?\s*([],}]|$))""", re.I
)
"""Text in quotes, or else a number with no digit on one side of its point, which TOML does not allow."""

_DEEPEST_KEY = 20


def toml_value(text: str) -> object:
    """Parse a number, a list or a table as TOML writes it, though .3 is allowed. Return other text as it is."""
    padded = _BARE_POINT.sub(lambda match: match[1] or (f"0{match[2]}" if match[2][0] == "." else f"{match[2]}0"), text)
    try:
        return tomllib.loads(f"value = {padded}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{", '"')):
            raise InputError(
                f"{text[:200]}: this is not valid TOML. Write lists as [1, 2] and tables as {{a = 1}}."
            ) from None
        if re.fullmatch(r"[-+]?\d*,\d+", text):
            raise InputError(f"{text}: write a number with a decimal point, or a list as [1, 2].") from None
        return text


def parse_changes(settings: Sequence[str]) -> dict[str, object]:
    """Parse settings of the form `KEY=VALUE` into values by dotted key. `KEY=` gives None, which removes the key."""
    changes: dict[str, object] = {}
    for setting in settings:
        if (parts := re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', setting, re.DOTALL)) is None:
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as biology.natural_mortality=0.3.")
        if (key := parts[1].strip()) in changes:
            raise InputError(f"--set {key}: it is given twice. Keep one.")
        changes[key] = toml_value(parts[2].strip()) if parts[2].strip() else None
    return changes


class _Place(NamedTuple):
    """The kind of section that a key of a model or study file holds, if it holds one."""

    section: type[Section] | None
    named: bool = False
    """Whether it is a table of entries that the user names."""


def _place_in(place: _Place, key: str) -> _Place:
    """Return what kind of section `key` holds, inside the section at `place`."""
    if place.named or place.section is None:
        return _Place(place.section)
    known = {field.alias or name: field.annotation for name, field in place.section.model_fields.items()}
    kinds, named = [known.get(key)], False
    for kind in kinds:
        if isinstance(kind, type) and issubclass(kind, Section):
            return _Place(kind, named)
        named |= typing.get_origin(kind) is dict
        kinds += typing.get_args(kind)
    return _Place(None, named and key in ("scenarios", "procedures"))


def _long_form(node: object, place: _Place, key: str) -> Keys:
    """Return the value held under `key` as a dictionary of keys, with any short form written out."""
    if place.section is not None and node is not None and not place.named:
        short = not isinstance(node, dict) or "file" in node
        node = place.section.expand(node) if short else node
    if isinstance(node, dict):
        return dict(node)
    if isinstance(node, Table):
        raise InputError(
            f"{key} is a table that has been read already. Give it a whole new value, or convert the model."
        )
    if key in ("stock", "model") and node is not None:
        raise InputError(
            f"`{key}` is read from its own file. Fit or convert that with --set, and give the result here."
        )
    return {"form" if key in ("rule", "estimator") else "file": node} if isinstance(node, str) else {}


def _set(node: object, place: _Place, path: list[str], value: object, key: str) -> object:
    """Return `node`, which is held under `key`, with `value` put at `path` inside it."""
    if not path:
        return value
    first, rest = path[0], path[1:]
    if re.fullmatch(r"[0-9]{1,9}", first) and not place.named and (isinstance(node, list) or place.section):
        items = list(node) if isinstance(node, list) else [node]
        if not 1 <= int(first) <= len(items):
            raise InputError(f"{key} has {len(items)} entries. Count them from 1.")
        items[int(first) - 1] = _set(items[int(first) - 1], place, rest, value, key)
        return [item for item in items if item is not None]
    if isinstance(node, list) and node and place.section and not isinstance(node[0], int | float):
        if len(node) > 1:
            raise InputError(f"{key} has {len(node)} entries. Say which, as in {key}.1.{first}.")
        return [_set(node[0], place, path, value, key)]
    keys = _long_form(node, place, key)
    if place.named and key != "parameters" and (rest or value is None):
        require_choice(first, keys, key)
    keys[first] = _set(keys.get(first), _place_in(place, first), rest, value, first)
    _keep_meaning(keys, first)
    return {name: item for name, item in keys.items() if item is not None}


def _keep_meaning(keys: Keys, changed: str) -> None:
    """Make a change to a model that has been read do what it would in the model's file."""
    if changed == "sample_size" and isinstance(table := keys.get("data"), Table) and keys[changed] != "counts":
        keys["data"] = Table(table.kind, **table.columns | {"sample_size": table["sample_size"] * np.nan})


def with_changes(content: Keys, changes: Changes | None, section: type[Section]) -> Keys:
    """Return the keys of a file of this `section` with the `changes` made, and a note of each."""
    notes = []
    for key, value in (changes or {}).items():
        path = [part.strip().strip('"') for part in re.findall(r'"[^"]*"|[^.]+', key)]
        with located(f"--set {key[:200]}"):
            if not 0 < len(path) <= _DEEPEST_KEY:
                raise InputError("give a key, such as biology.natural_mortality.")
            if isinstance(value, float) and 1e100 < abs(value) < math.inf and path[-1] not in ("lower", "upper"):
                raise InputError(f"{value:g} is too large to compute with. Give a smaller number.")
            content = cast(Keys, _set(content, _Place(section), path, value, ""))
        shown = str(value) if len(str(value)) <= 80 else "a new value"
        note = f"{_REMOVED} {key}." if value is None else f"{_CHANGED} {key} to {shown}."
        notes.append(note)
    return with_notes(content, notes)


def with_notes(content: Keys, notes: list[str]) -> Keys:
    """Return the keys of a file with `notes` added to those that it has.

    Its own notes may be one text or a list. Anything else is left for validation to refuse.
    """
    existing = content.get("notes", [])
    existing = [existing] if isinstance(existing, str) else existing
    return content | {"notes": [*existing, *notes]} if notes and isinstance(existing, list) else content


def idle_notes(changes: Changes, labels: tuple[str, ...], same_with: Callable[[Changes], bool]) -> list[str]:
    """Return a note on each change that has no effect, which is so if `same_with` holds for the other changes.

    Keys that begin with one of `labels` are not expected to change anything, and get no note.
    """
    notes = []
    for key in changes:
        with suppress(InputError):
            if not key.startswith(labels) and same_with({other: v for other, v in changes.items() if other != key}):
                notes.append(f"{_IDLE} {key} has NO EFFECT: it was so already, or a table or another key overrides it.")
    return notes


def given_keys(node: object) -> object:
    """Return a section as a dictionary of only the keys that were given, with its tables and functions as they are."""
    if isinstance(node, Section):
        fields = type(node).model_fields
        node = {
            fields[name].alias or name: given
            for name, given in node
            if name in node.model_fields_set and given is not None
        }
    if isinstance(node, dict):
        return {key: given_keys(value) for key, value in node.items()}
    return [given_keys(value) for value in node] if isinstance(node, list | tuple) else node
