"""Where a scenario's true stock comes from: a fit, a posterior, known values, or another assessment's tables."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.advice.forecast import futures
from assess.commands.fitting import fit
from assess.commands.loading import load, open_result, require_same_stock
from assess.errors import InputError, located
from assess.formats.inputs import is_result, read_content
from assess.formats.model_file.changes import CHANGE_NOTES
from assess.formats.model_file.loader import load_spec
from assess.formats.model_file.models import model_of
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import read_sheet
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.model.spec.document import Keys
from assess.results.base import StockResult
from mse.operating.history import Assessed, HistoryKeys, read_history
from mse.operating.index_faults import past_creep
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
    aic: float | None = None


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


def stock_of(scenario: ScenarioKeys, folder: Path) -> Model | StockResult:
    """Return the scenario's stock with any changes that it makes, without fitting it."""
    source = beside(scenario.stock, folder)
    source = open_result(source) if is_result(source) else source
    stock = source if isinstance(source, StockResult | Model) else read_model(source, folder, (-1, 0))
    model = stock.model if isinstance(stock, StockResult) else stock
    if not (changes := scenario.set | past_creep(scenario.indices, model)):
        return stock
    if isinstance(stock, StockResult) and stock._estimates.ndim > 1:
        raise InputError("set: a posterior cannot be changed. Run `yearclass sample` with --set, and give that here.")
    with located("set"):
        return load(source if isinstance(source, str | Path) and model.has_data else model, changes)


def condition(scenario: ScenarioKeys, folder: Path) -> Conditioning:
    """Load, and if need be fit, the scenario's stock."""
    if scenario.history is not None:
        return _from_tables(scenario, scenario.history, folder)
    source = stock_of(scenario, folder)
    model = source.model if isinstance(source, StockResult) else source
    idle = [note for note in model.spec.notes if scenario.set and note.startswith(CHANGE_NOTES[2])]
    if scenario.draws is not None:
        return _from_draws(scenario, model, folder)
    if not isinstance(source, StockResult) and not model.has_data:
        start = np.asarray(model.parts.declared.start)[None]
        return Conditioning(model=model, draws=start, root=None, history=None, has_history=False, notes=idle)
    return _from_result(source if isinstance(source, StockResult) else fit(model), scenario.uncertainty, idle)


def _from_tables(scenario: ScenarioKeys, keys: HistoryKeys, folder: Path) -> Conditioning:
    """Take the stock's history from another assessment's tables."""
    if is_result(source := beside(scenario.stock, folder)) or isinstance(source, StockResult | Model):
        raise InputError("history: `stock` must be a model file that gives the ages, the fleet and the surveys.")
    if scenario.set or any((faults.creep_from or np.inf) <= keys.years[1] for faults in scenario.indices):
        raise InputError("history: its tables cannot be refitted with `set` or with past creep. Remove those.")
    model, tables, notes = read_history(lambda biology: read_model(source, folder, keys.years, biology), keys, folder)
    start = np.asarray(model.parts.declared.start)[None]
    return Conditioning(model=model, draws=start, root=None, history=tables, has_history=True, notes=notes)


def _from_draws(scenario: ScenarioKeys, model: Model, folder: Path) -> Conditioning:
    """Take the parameters from the rows of a table."""
    reading = Reading()
    sheet = read_sheet(scenario.draws, folder, reading, model.names)
    for name in (name for name in model.names if name not in sheet.titles):
        raise InputError(f"{sheet.label}: there is no column '{name}'. Give one for each estimated parameter.")
    sheet = sheet.using(map(sheet.titles.index, model.names))
    columns = [sheet.numbers(sheet.titles.index(e.name), complete=True, signed=not e.log) for e in model.free]
    draws = np.column_stack([np.log(np.maximum(c, 1e-300)) if e.log else c for c, e in zip(columns, model.free)])
    draws = draws if scenario.uncertainty else draws.mean(axis=0)[None]
    return Conditioning(model=model, draws=draws, root=None, history=None, has_history=True, notes=reading.report())


def _from_result(result: StockResult, uncertainty: bool, notes: list[str]) -> Conditioning:
    """Take the parameters from a posterior's draws, or from a fit and its covariance."""
    model, x, summary = result.model, result._estimates, result.summary
    if not result.converged:
        raise InputError(
            f"the fit of {model.spec.name} did not converge, so it cannot stand for the truth. Mend the fit first."
        )
    require_same_stock(result)
    draws = x.reshape(-1, x.shape[-1])
    return Conditioning(
        model=model,
        draws=draws if uncertainty else draws.mean(axis=0)[None],
        root=futures.covariance_root(result._covariance) if uncertainty and x.ndim == 1 else None,
        history=None,
        has_history=True,
        notes=notes,
        fitted_msy=result.reference_points["MSY"],
        warnings=tuple(Check(**check) for check in summary["checks"] if check["outcome"] != "ok"),
        aic=2 * (summary["objective"] + summary["parameters"]) if x.ndim == 1 else None,
    )
