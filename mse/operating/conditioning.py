"""Where a scenario's true stock comes from: a fit, a posterior, known values, or another assessment's tables."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.advice.forecast import futures
from assess.commands.fitting import fit
from assess.commands.loading import open_result, require_same_stock
from assess.errors import InputError, located
from assess.formats.inputs import is_result, read_content
from assess.formats.model_file.loader import load_spec
from assess.formats.model_file.models import model_of
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import read_sheet
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.model.spec.document import Keys
from assess.results.base import StockResult
from mse.operating.history import Assessed, read_history
from mse.operating.keys import ScenarioKeys


class Conditioning(NamedTuple):
    """The conditioning of an operating model is a stock's model, and what is known of its parameters."""

    model: Model
    draws: np.ndarray
    """Estimated vectors [draw, parameter]: many from a posterior or a table, or else one."""
    root: np.ndarray | None
    """A square root of the covariance about a single draw."""
    history: Assessed | None
    has_history: bool
    notes: list[str]
    fitted_msy: float | None = None
    warnings: tuple[Check, ...] = ()
    """The checks that the fit or posterior did not pass."""


def beside(source: object, folder: Path) -> object:
    """Resolve a path in a study file against that file's `folder`.

    Anything else, such as an example's name, stays as it is.
    """
    if isinstance(source, str) and (os.path.exists(folder / source) or Path(source).suffix):
        return folder / source
    return source


def read_model(source: object, folder: Path, years: tuple[int, int], biology: Keys | None = None) -> Model:
    """Read a model whose file may leave its years, and parts of its biology, to the study."""
    content, model_folder, where = read_content(beside(source, folder), folder)
    if biology and isinstance(content.get("biology", {}), dict):
        content["biology"] = content.get("biology", {}) | biology
    spec = load_spec(content, model_folder, where, default_years=years)
    with located(where):
        return model_of(spec)


def condition(scenario: ScenarioKeys, folder: Path) -> Conditioning:
    """Load, and if need be fit, the scenario's stock."""
    source = beside(scenario.stock, folder)
    source = open_result(source) if is_result(source) else source
    if scenario.history is not None:
        if isinstance(source, StockResult | Model):
            raise InputError("history: `stock` must be a model file that gives the ages, the fleet and the surveys.")
        years = scenario.history.years
        model, tables, notes = read_history(
            lambda biology: read_model(source, folder, years, biology), scenario.history, folder
        )
        return Conditioning(
            model=model,
            draws=np.asarray(model.parts.declared.start)[None],
            root=None,
            history=tables,
            has_history=True,
            notes=notes,
        )
    model = (
        source.model
        if isinstance(source, StockResult)
        else source
        if isinstance(source, Model)
        else read_model(source, folder, (-1, 0))
    )
    if scenario.draws is not None:
        reading = Reading()
        sheet = read_sheet(scenario.draws, folder, reading, model.names)
        missing = [name for name in model.names if name not in sheet.titles]
        if missing:
            raise InputError(
                f"{sheet.label}: there is no column '{missing[0]}'. Give one for each estimated parameter."
            )
        sheet = sheet.using(map(sheet.titles.index, model.names))
        columns = [sheet.numbers(sheet.titles.index(e.name), complete=True, signed=not e.log) for e in model.free]
        draws = np.column_stack([np.log(np.maximum(c, 1e-300)) if e.log else c for c, e in zip(columns, model.free)])
        draws = draws if scenario.uncertainty else draws.mean(axis=0)[None]
        return Conditioning(model=model, draws=draws, root=None, history=None, has_history=True, notes=reading.report())
    if not isinstance(source, StockResult) and not model.has_data:
        return Conditioning(
            model=model,
            draws=np.asarray(model.parts.declared.start)[None],
            root=None,
            history=None,
            has_history=False,
            notes=[],
        )
    result = source if isinstance(source, StockResult) else fit(model)
    if not result.converged:
        raise InputError(
            f"the fit of {model.spec.name} did not converge, so it cannot stand for the truth. Mend the fit first."
        )
    x = result._estimates
    require_same_stock(result)
    msy = result.reference_points["MSY"]
    warnings = tuple(Check(**check) for check in result.summary["checks"] if check["outcome"] != "ok")
    if x.ndim > 1:
        draws = x.reshape(-1, x.shape[-1])
        draws = draws if scenario.uncertainty else draws.mean(axis=0)[None]
        return Conditioning(
            model=model,
            draws=draws,
            root=None,
            history=None,
            has_history=True,
            notes=[],
            fitted_msy=msy,
            warnings=warnings,
        )
    root = futures.covariance_root(result._covariance)
    return Conditioning(
        model=model,
        draws=x[None],
        root=root if scenario.uncertainty else None,
        history=None,
        has_history=True,
        notes=[],
        fitted_msy=msy,
        warnings=warnings,
    )
