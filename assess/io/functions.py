"""Users' own functions, given as callables or as `file.py:name`."""

from pathlib import Path
from typing import Any

from assess.errors import InputError, require_choice
from assess.io.text import read_text
from assess.model.document import Function
from assess.programs import until_fresh_start


@until_fresh_start
def _run(path: Path, source: str) -> dict[str, Any]:
    names: dict[str, Any] = {"__name__": "__main__" + path.stem, "__file__": str(path)}
    try:
        exec(compile(source, str(path), "exec"), names)
    except Exception as error:
        raise InputError(f"{path}: running it raised {type(error).__name__}: {error}. Correct the file.") from error
    return names


def as_function(value: Any, folder: Path) -> Any:
    """A `Function` if `value` names or is one, or else `value` itself, which names a built-in."""
    if isinstance(value, Function):
        return value
    if callable(value):
        return Function(getattr(value, "__name__", "function"), value)
    if not isinstance(value, str):
        raise InputError(f"{str(value)[:60]} is not a name. Give a built-in name, or 'file.py:function'.")
    if ".py:" not in value:
        return value
    file, name = value.rsplit(":", 1)
    names = _run(folder / file, read_text(folder / file))
    require_choice(name, [key for key, item in names.items() if callable(item)], f"{file}: function")
    return Function(name, names[name])
