"""Users' own functions, given as callables or as `file.py:name`."""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import invalidate_caches
from pathlib import Path
from types import ModuleType

from jax import Array

from assess.backend.programs import until_fresh_start
from assess.errors import InputError, require_choice
from assess.formats.text import read_text
from assess.model.spec.document import Function

OwnFunctions = Mapping[str, Callable[..., Array]]
_IMPORTING = threading.RLock()


def lies_in(module: object, folder: Path) -> bool:
    """Return whether a module is the user's own in `folder`, and not an installed package or a part of yearclass."""
    name, file = getattr(module, "__name__", ""), getattr(module, "__dict__", {}).get("__file__")
    places = [file] if isinstance(file, str) else list(getattr(module, "__dict__", {}).get("__path__", ()))
    top = name.partition(".")[0]
    homes = folder / top, folder / f"{top}.py"
    return top not in ("assess", "mse", "yearclass") and any(Path(p).is_relative_to(o) for p in places for o in homes)


@contextmanager
def _beside(folder: Path, modules: dict[str, ModuleType]) -> Iterator[None]:
    """Let code import from `folder`, with `modules` as those already loaded from there.

    Afterwards they are taken out of Python's list again. So a changed neighbour is read afresh by the
    next command, two folders may each have a `helpers.py`, and a cluster is sent their code.
    """
    with _IMPORTING:
        before, bytecode, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
        sys.modules.update({name: module for name, module in modules.items() if name not in before})
        sys.path.insert(0, str(folder))
        try:
            yield
        finally:
            sys.path.remove(str(folder))
            sys.dont_write_bytecode = bytecode
            for name in set(sys.modules) - before:
                if name.partition(".")[0] in modules or lies_in(sys.modules[name], folder):
                    modules[name] = sys.modules.pop(name)


@until_fresh_start
def _load(path: Path, source: str) -> tuple[dict[str, object], dict[str, ModuleType]]:
    """Run a file as a module of a package that stands for its folder. Return its names, and the modules loaded."""
    package = ModuleType(f"own_{hashlib.sha256(bytes(path.parent)).hexdigest()[:8]}")
    module = ModuleType(f"{package.__name__}.{path.stem}")
    package.__path__, module.__package__, module.__file__ = [str(path.parent)], package.__name__, str(path)
    modules = {package.__name__: package, module.__name__: module}
    invalidate_caches()
    try:
        with _beside(path.parent, modules):
            exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path}: running it raised {type(error).__name__}: {error}. Correct the file.") from error
    return vars(module), modules


@until_fresh_start
def _from_file(path: Path, name: str) -> Function:
    """Load the user's function `name` from a Python file."""
    names, modules = _load(path, read_text(path, "bytes in a file of your own functions"))
    functions: dict[str, Callable[..., Array]] = {key: item for key, item in names.items() if callable(item)}
    require_choice(name, functions, f"{path.name}: function")
    function = functions[name]

    @functools.wraps(function)
    def call(*arguments: object, **keywords: object) -> Array:
        with _beside(path.parent, modules):  # the function may import as it runs
            return function(*arguments, **keywords)

    return Function(name, call)


def as_function(value: object, folder: Path) -> Function | str:
    """Return a `Function` if `value` is one or names one in a file. The name of a built-in is returned as it is."""
    if isinstance(value, Function):
        return value
    if callable(value):
        return Function(getattr(value, "__name__", "function"), value)
    if not isinstance(value, str):
        raise InputError(f"{str(value)[:60]} is not a name. Give a built-in name, or 'file.py:function'.")
    if ".py:" not in value:
        return value
    file, name = value.rsplit(":", 1)
    return _from_file((folder / file).resolve(), name)
