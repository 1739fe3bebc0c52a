"""Where a scenario's true stock comes from: a fit, a posterior, known values, or another assessment's tables."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.arrays import AnyArray
from assess.errors import InputError
from assess.inference.fitting import fit
from assess.io.inputs import is_result, open_result, read_content
from assess.io.model_file import load_grid, load_spec, located
from assess.io.sheet import read_sheet
from assess.model import year
from assess.model.axes import Axes
from assess.model.build import build
from assess.model.document import Table
from assess.model.model import Model
from assess.results.base import StockResult
from mse.study.spec import History, Scenario


class Conditioning(NamedTuple):
    """A stock model, and what is known of its parameters."""

    model: Model
    draws: np.ndarray
    """[draw, parameter]. Replicates take them in turn."""
    root: np.ndarray | None
    """A square root of the covariance about a single draw."""
    history: dict[str, np.ndarray] | None
    has_history: bool
    notes: list[str]


def has_data(model: Model) -> bool:
    specs = [series.spec for series in model.totals], [series.spec for series in model.compositions]
    return any(spec.data is not None for spec in (*specs[0], *specs[1]))


def beside(source: Any, folder: Path) -> Any:
    """A path in a study file is relative to that file. Anything else, such as an example's name, stays as it is."""
    if isinstance(source, str) and ((folder / source).exists() or Path(source).suffix):
        return folder / source
    return source


def read_model(source: Any, folder: Path, years: tuple[int, int], biology: dict[str, Any] | None = None) -> Model:
    """A model whose file may leave its years, and parts of its biology, to the study."""
    content, own_folder, where = read_content(beside(source, folder), folder)
    if biology and isinstance(content.get("biology", {}), dict):
        content["biology"] = content.get("biology", {}) | biology
    spec = load_spec(content, own_folder, where, default_years=years)
    with located(where):
        return build(spec)


def condition(scenario: Scenario, folder: Path) -> Conditioning:
    """Load, and if need be fit, the scenario's stock."""
    source = beside(scenario.stock, folder)
    source = open_result(source) if is_result(source) else source
    if scenario.history is not None:
        return _from_tables(source, scenario.history, folder)
    model = (
        source.model
        if isinstance(source, StockResult)
        else source
        if isinstance(source, Model)
        else read_model(source, folder, (-1, 0))
    )
    if scenario.draws is not None:
        sheet = read_sheet(scenario.draws, folder, [], model.names)
        missing = [name for name in model.names if name not in sheet.titles]
        if missing:
            raise InputError(
                f"{sheet.label}: there is no column '{missing[0]}'. Give one for each estimated parameter."
            )
        columns = [sheet.numbers(sheet.titles.index(e.name), complete=True, signed=not e.log) for e in model.free]
        draws = np.column_stack([np.log(np.maximum(c, 1e-300)) if e.log else c for c, e in zip(columns, model.free)])
        return Conditioning(model, draws if scenario.uncertainty else draws.mean(axis=0)[None], None, None, True, [])
    if not isinstance(source, StockResult) and not has_data(model):
        return Conditioning(model, model.inputs.declared.start[None], None, None, False, [])
    result = source if isinstance(source, StockResult) else fit(model)
    if not result.converged:
        raise InputError(
            f"the fit of {model.spec.name} did not converge, so it cannot stand for the truth. Mend the fit first."
        )
    x = result.dataset["x"].values
    if x.ndim > 1:
        draws = np.random.default_rng(0).permutation(x.reshape(-1, x.shape[-1]))
        return Conditioning(model, draws if scenario.uncertainty else draws.mean(axis=0)[None], None, None, True, [])
    values, vectors = np.linalg.eigh(result.dataset["covariance"].values)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return Conditioning(model, x[None], root if scenario.uncertainty else None, None, True, [])


def _from_tables(source: Any, history: History, folder: Path) -> Conditioning:
    """A history from tables. Their numbers are taken as they stand, and the year-step takes over after them."""
    if isinstance(source, StockResult | Model):
        raise InputError("history: `stock` must be a model file that gives the ages, the fleet and the surveys.")
    placeholder = {"natural_mortality": 1.0, "weight": 1.0, "maturity": 1.0}
    axes = read_model(source, folder, history.years, placeholder).axes
    if (axes.years[0], axes.years[-1]) != history.years:
        raise InputError(
            "history.years: they differ from the years of `stock`. Leave `years` and data out of that model."
        )
    notes: list[str] = []

    def table(key: str, name: str) -> Table:
        given = getattr(history, key)
        given = (
            {"trim": True, **given}
            if isinstance(given, dict)
            else {"file": given, "trim": True}
            if isinstance(given, str)
            else given
        )
        with located(f"history.{key}"):
            return load_grid(given, axes, name, folder / history.folder, notes)[0]

    biology = {
        name: table(key, name)
        for key, name in (("m", "natural_mortality"), ("weight", "weight"), ("maturity", "maturity"))
    }
    model = read_model(source, folder, history.years, biology)
    if len(model.spec.fleets) > 1 or axes.ages is None or model.inputs.yearly.get("kept") is not None:
        raise InputError("history: tables of F suit a model by age with one fleet and no discards. Simplify `stock`.")
    if history.catch_weight is not None:
        weight = table("catch_weight", "weight")
        model = build(
            model.spec.replace(fleets={name: fleet.replace(weight=weight) for name, fleet in model.spec.fleets.items()})
        )
    shape = (len(axes.years), axes.n_sexes, axes.n_classes)
    numbers, f = (np.broadcast_to(table(key, key)["values"], shape) for key in ("numbers", "f"))
    peak = f.max(axis=(1, 2))
    if not peak.any() or not numbers[..., 0].sum(axis=1).all():
        raise InputError("history: F must be positive in some year, and recruits in every year. Check both tables.")
    fished = np.flatnonzero(peak)
    nearest = fished[np.abs(fished[None] - np.arange(len(peak))[:, None]).argmin(axis=1)]
    if len(fished) < len(peak):
        notes.append(
            f"History: F is zero in {axes.years[peak == 0].tolist()}, which take the nearest year's selectivity."
        )
    notes.append(_consistency(axes, numbers, f + biology["natural_mortality"]["values"]))
    tables = {"numbers": numbers, "f": f, "selectivity": f[nearest] / peak[nearest, None, None]}
    return Conditioning(model, model.inputs.declared.start[None], None, tables, True, notes)


def _consistency(axes: Axes, numbers: AnyArray, z: np.ndarray) -> str:
    """How far the tables are from obeying the year-step, for the user to judge."""
    stepped = np.asarray(year.step(numbers[:-1], np.exp(-z[:-1]), None))
    gap = np.abs(stepped[..., 1:].sum(axis=(1, 2)) / numbers[1:, :, 1:].sum(axis=(1, 2)) - 1)
    return (
        f"History: the tables' numbers are used as given; one year's survival from them differs from the next year's "
        f"numbers by up to {gap.max():.1%}. Ages above {axes.labels()[-1]:g} are left out, "
        "and that age is a plus group from then on."
    )
