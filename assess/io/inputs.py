"""Any kind of input as a model, and any saved result as itself."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from assess.errors import InputError, located, suggest
from assess.io.asap import read_asap
from assess.io.examples import example_files
from assess.io.lowestoft import read_lowestoft
from assess.io.lowestoft_files import listed_by
from assess.io.model_file import load_spec
from assess.io.text import check_format, read_toml
from assess.model.build import build
from assess.model.model import Model
from assess.model.spec import FORMAT
from assess.programs import fresh_start

Functions = Mapping[str, Callable[..., Any]]


def find(source: str | Path, file_name: str) -> Path:
    """The path that `source` names: a file, a folder's `file_name`, an example's, or else a folder."""
    path, known = Path(source), example_files()
    if os.path.isfile(path / file_name):
        return path / file_name
    if str(source) in known and not os.path.isfile(path):
        return known[str(source)]
    if not os.path.exists(path):
        raise InputError(f"{source}: there is no such file, folder or example. {suggest(source, known)}")
    return path


def read_content(source: Any, folder: Path = Path()) -> tuple[dict[str, Any], Path, object]:
    """The model-file keys of any input, the folder that its tables are in, and its name for errors."""
    if isinstance(source, Mapping):
        check_format(source.get("format", FORMAT), FORMAT, "the model")
        return dict(source), folder, "the model"
    if not isinstance(source, str | Path):
        raise InputError(f"{type(source).__name__} is not a model. Give a path, an example's name or a dictionary.")
    path = find(source, "model.toml")
    if path.is_dir() or (path.suffix.lower() != ".toml" and listed_by(path)):
        return read_lowestoft(path), path, path
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{path}: this is a table. Give a model file that points at it; `yearclass example` has some.")
    if path.suffix.lower() != ".toml":
        return read_asap(path), path.parent, path
    content = read_toml(path, FORMAT)
    if "scenarios" in content or "procedures" in content:
        raise InputError(f"{source}: this is a study, not a model. Run it with `yearclass mse`.")
    content.setdefault("name", path.resolve().parent.name if path.stem == "model" else path.stem)
    return content, path.parent, path


def is_result(source: Any) -> bool:
    """Whether `source` names a saved result."""
    return isinstance(source, str | Path) and Path(source).suffix.lower() == ".nc"


def load(source: Any) -> Model:
    """Read and check a stock.

    Args:
        source: a model file, an ASAP 3 file, a folder of Lowestoft files, an example's name, a fit or
            a posterior, or a dictionary with the keys of a model file. In a dictionary, a table may be
            a DataFrame, and a selectivity or a likelihood may be a function.

    Raises:
        InputError: with the file, the place and the remedy.
    """
    source = open_result(source) if is_result(source) else source
    source = getattr(source, "model", source)
    if isinstance(source, Model):
        return source
    fresh_start()
    content, folder, where = read_content(source)
    spec = load_spec(content, folder, where)
    with located(where):
        return build(spec)


def open_result(path: str | Path, functions: Functions | None = None) -> Any:
    """Open a saved `fit.nc` as a `Fit`, or a `posterior.nc` as a `Posterior`.

    A saved result holds no code. If its model used functions of your own, its numbers still open;
    to compute with the model again, pass those `functions` by name.
    """
    from assess.io.saved import read_groups
    from assess.results.fit import Fit
    from assess.results.posterior import Posterior

    groups = read_groups(Path(path))
    data = groups.pop("result")
    if data.attrs["yearclass_kind"] == "fit":
        return Fit(data, functions=functions)
    if data.attrs["yearclass_kind"] == "sample":
        return Posterior(data, groups, functions=functions)
    raise InputError(f"{path}: this holds the results of a study, not a fit. Open it with mse.open_results.")
