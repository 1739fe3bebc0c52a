"""Any kind of input as a model, and any saved result as itself."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import jax
import numpy as np

from assess.backend.programs import fresh_start
from assess.commands.results import Fit, Posterior
from assess.errors import InputError, located
from assess.formats.inputs import is_result, read_content
from assess.formats.model_file.changes import Changes, given_keys, idle_notes, with_changes
from assess.formats.model_file.convert import model_files
from assess.formats.model_file.functions import OwnFunctions
from assess.formats.model_file.loader import load_spec
from assess.formats.model_file.models import model_of
from assess.formats.storage.output import Output
from assess.formats.storage.saved import read_groups
from assess.inference.describe import describe
from assess.model.model import Model
from assess.model.spec.axes import AxisKeys
from assess.model.spec.document import Function, Keys, Table, validate
from assess.model.spec.model_keys import Spec
from assess.model.spec.other_years import over_years
from assess.results.base import StockResult

_LABELS = (
    "estimate",
    "name",
    "years",
    "notes",
    "simulated",
    "units",
    "peel",
    "laplace",
    "reference_points.limit",
    "reference_points.overfished",
    "reference_points.given",
    "forecast",
)
"""Keys that may change no number of the model."""
ModelSource = str | Path | Mapping[str, object] | Model | StockResult


def load(source: ModelSource, changes: Changes | None = None) -> Model:
    """Read and check a stock.

    Args:
        source: a model file, an ASAP 3 file, model.cfg, starter.ss, gmacs.dat, a folder of Lowestoft files, an
            example's name, a fit or a posterior, or a dictionary with the keys of a model file. In a dictionary, a
            table may be a DataFrame, and a selectivity or a likelihood may be a function.
        changes: new values by dotted key, such as `{"biology.natural_mortality": 0.3}`. None removes a key.

    Raises:
        InputError: with the file, the place and the remedy.
    """
    source = open_result(source) if is_result(source) else source
    if isinstance(source, Model | StockResult):
        model = source if isinstance(source, Model) else source.model
        if not changes:
            return model
        content, folder, where = cast(Keys, given_keys(model.spec)), Path(), cast(object, model.spec.name)
    else:
        fresh_start()
        content, folder, where = read_content(source, changes=changes)
    return _changed(content, changes, folder, where) if changes else _built(content, folder, where)


def _built(content: Keys, folder: Path, where: object) -> Model:
    """Validate a model file's content, read its tables from `folder`, and build the model."""
    spec = load_spec(content, folder, where)
    with located(where):
        return model_of(spec)


def _changed(content: Keys, changes: Changes, folder: Path, where: object) -> Model:
    """Build the model with its `changes`, and add a note on each change that leaves it as it was."""
    biology, notes = content.get("biology"), []
    if (
        "biology.natural_mortality" in changes
        and isinstance(biology, dict)
        and biology.get("mortality_scale") is not None
    ):
        table = biology.get("natural_mortality")
        if np.all((table["values"] if isinstance(table, Table) else table) == 1):  # the scale is M itself
            content = content | {"biology": {key: value for key, value in biology.items() if key != "mortality_scale"}}
        else:
            notes.append("biology.mortality_scale still multiplies the new natural mortality.")
    content = _narrowed(content, changes, folder, where)
    model = _built(with_changes(content, changes, Spec), folder, where)
    notes += idle_notes(
        changes, _LABELS, lambda others: is_same(model, _built(with_changes(content, others, Spec), folder, where))
    )
    return replace(model, spec=model.spec.replace(notes=[*model.spec.notes, *notes]))


def _narrowed(content: Keys, changes: Changes, folder: Path, where: object) -> Keys:
    """Return `content` cut to any new `years`, if its tables have been read already. Refuse other new axes then."""
    if not (axes := {key.partition(".")[0] for key in changes} & set(AxisKeys.model_fields)) or not _has_tables(
        content
    ):
        return content
    spec, years = load_spec(content, folder, where), validate(AxisKeys, {"years": changes.get("years")}, "--set").years
    if axes != {"years"} or not (years and spec.years and spec.years[0] <= years[0] < years[1] <= spec.years[1]):
        raise InputError(
            f"--set {min(axes)}: this input's tables have been read, so only fewer `years` can be set. Run "
            "`yearclass convert`, and change the model file and its tables."
        )
    late = spec.survey_only_years
    late = (late[0], years[1]) if late and late[0] <= years[1] else None
    return cast(Keys, given_keys(over_years(spec, *years).replace(survey_only_years=late)))


def _has_tables(node: object) -> bool:
    """Return whether a model's content holds, at any depth, a table that has been read already."""
    held = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return isinstance(node, Table) or any(map(_has_tables, held))


def is_same(first: Model, second: Model) -> bool:
    """Return whether two models have the same structure and the same numbers throughout."""
    ours, theirs = (jax.tree.leaves(model.parts) for model in (first, second))
    forms = {jax.tree.structure(model.parts) for model in (first, second)}
    return len(forms) == 1 and all(map(np.array_equal, ours, theirs))


def with_laplace(model: Model, wanted: bool) -> Model:
    """Return `model`, with all its deviations and yearly F integrated out if that is `wanted`."""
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


def convert(source: ModelSource, folder: str | Path, changes: Changes | None = None) -> Path:
    """Write any input as `model.toml` and CSV tables in `folder`, and return the model file's path."""
    model = load(source, changes)
    inputs = [source, Path(source) / "model.toml"] if isinstance(source, str | Path) else []
    Output(folder, "convert", inputs).write(model_files(model.spec, model.axes))
    return Path(folder) / "model.toml"


def require_same_stock(result: StockResult) -> None:
    """Refuse estimates that no longer give their own SSB, because a user's function has changed since."""
    model, stored, x = result.model, result.dataset["ssb"].values, result._estimates
    if not any(isinstance(group.shape.function, Function) for group in model.parts.selectivity.curves):
        return
    if isinstance(result, Posterior):
        x, stored = x[0, 0], result._groups["posterior"]["ssb"].values[0, 0]
    if not np.allclose(describe(model.parts, x).series.ssb, stored, rtol=1e-6):
        raise InputError(f"a function of your own has changed since {model.spec.name} was fitted. Fit it again.")
