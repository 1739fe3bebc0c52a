"""Any kind of input as a model, and any saved result as itself."""

from collections.abc import Mapping
from pathlib import Path

from assess.commands.results import Fit, Posterior
from assess.errors import InputError, located
from assess.formats.convert import model_files
from assess.formats.functions import OwnFunctions
from assess.formats.inputs import is_result, read_content
from assess.formats.model_file import load_spec
from assess.formats.models import model_of
from assess.formats.output import Output
from assess.formats.saved import read_groups
from assess.model.model import Model
from assess.programs import fresh_start
from assess.results.base import StockResult

ModelSource = str | Path | Mapping[str, object] | Model | StockResult


def load(source: ModelSource) -> Model:
    """Read and check a stock.

    Args:
        source: a model file, an ASAP 3 file, a SAM configuration, a folder of Lowestoft files,
            an example's name, a fit or
            a posterior, or a dictionary with the keys of a model file. In a dictionary, a table may be
            a DataFrame, and a selectivity or a likelihood may be a function.

    Raises:
        InputError: with the file, the place and the remedy.
    """
    source = open_result(source) if is_result(source) else source
    if isinstance(source, Model | StockResult):
        return source if isinstance(source, Model) else source.model
    fresh_start()
    content, folder, where = read_content(source)
    spec = load_spec(content, folder, where)
    with located(where):
        return model_of(spec)


def with_laplace(model: Model, wanted: bool) -> Model:
    """`model`, with all its deviations and yearly F integrated out if that is `wanted`."""
    if not wanted or model.spec.laplace or model.spec.survival is not None:
        return model
    with located(f"{model.spec.name}, with --laplace"):
        return model_of(model.spec.replace(laplace=True))


def open_result(path: str | Path, functions: OwnFunctions | None = None) -> Fit | Posterior:
    """Open a saved `fit.nc` as a `Fit`, or a `posterior.nc` as a `Posterior`.

    A saved result holds no code. If its model used functions of your own, its numbers still open;
    to compute with the model again, pass those `functions` by name.
    """

    groups = read_groups(Path(path))
    data = groups.pop("result")
    if data.attrs["yearclass_kind"] == "fit":
        return Fit(data, functions=functions)
    if data.attrs["yearclass_kind"] == "sample":
        return Posterior(data, groups, functions=functions)
    raise InputError(f"{path}: this holds the results of a study, not a fit. Open it with mse.open_results.")


def convert(source: ModelSource, folder: str | Path) -> Path:
    """Write any input as `model.toml` and CSV tables in `folder`, and return the model file's path."""
    model = load(source)
    inputs = [source, Path(source) / "model.toml"] if isinstance(source, str | Path) else []
    Output(folder, "convert", inputs).write(model_files(model.spec, model.axes))
    return Path(folder) / "model.toml"
