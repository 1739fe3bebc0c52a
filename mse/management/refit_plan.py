"""Setting up a refitted estimator: its timeline, its assumed precision and its warm starts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.axes import Axes
from assess.model.build import build
from assess.model.document import grid
from assess.model.model import Model
from assess.model.respan import respan
from assess.model.structure import STOCK_WEIGHT
from mse.management.observation import pair, planned
from mse.management.refit import RefitForm
from mse.operating.conditioning import has_data, read_model
from mse.operating.scenario import Operating
from mse.study.spec import Procedure


def assessment_years(procedure: Procedure, years: int) -> np.ndarray:
    """Whether the estimator runs in each year of the projection."""
    t = np.arange(years)
    return (t >= procedure.burn_in) & ((t - procedure.burn_in) % procedure.interval == 0)


def _estimator_model(operating: Operating, procedure: Procedure, folder: Path) -> Model:
    given, truth = procedure.estimator, operating.model
    if given.model is None:
        if not has_data(truth):
            raise InputError("estimator.model: the stock has known values and no data, so give the model to refit.")
        return truth
    if isinstance(getattr(given.model, "model", given.model), Model):
        return getattr(given.model, "model", given.model)
    years = (int(truth.axes.years[0]), int(truth.axes.years[-1]))
    if not given.inherit:
        return read_model(given.model, folder, years)
    own = read_model(given.model, folder, years, dict.fromkeys(given.inherit, 1.0)).axes
    if own.kind != truth.axes.kind or not np.isin(own.labels(), truth.axes.labels()).all():
        raise InputError("estimator.inherit: the estimator's classes must be among the true stock's.")
    tables = {"weight": operating.past.rates.weights[:, STOCK_WEIGHT], "maturity": operating.past.rates.maturity}
    shared = np.isin(truth.axes.labels(), own.labels())
    means = {
        name: np.broadcast_to(tables[name].mean(axis=0), (truth.axes.n_sexes, len(shared)))[None, :, shared]
        for name in given.inherit
    }
    return read_model(
        given.model,
        folder,
        years,
        {name: grid(v if own.n_sexes == 2 else v.mean(axis=1, keepdims=True)) for name, v in means.items()},
    )


def plan_refit(operating: Operating, procedure: Procedure, folder: Path) -> tuple[RefitForm, dict[str, Any], Model]:
    """The form and traced data of the estimator, and its model over the window."""
    given, truth, years = procedure.estimator, operating.model, operating.years
    base = _estimator_model(operating, procedure, folder)
    first = int(
        base.axes.years[0] if has_data(base) else truth.axes.years[0] if operating.form.has_history else years[0]
    )
    history = int(years[0]) - first
    if base is not truth and has_data(base) and (base.axes.years[-1] != years[0] - 1 or operating.form.populations > 1):
        raise InputError(
            f"estimator.model: its own data must end in {years[0] - 1}, and be of one population. "
            "Change or remove them."
        )
    if history + procedure.burn_in - procedure.lag < 2:
        raise InputError("the first refit would have fewer than three years of data. Set a longer `burn_in`.")
    length = history + len(years)
    width = min(given.window or length, length)
    check_limit("years", width, "estimator.window")
    window = build(respan(base.spec, first, first + width - 1), open_ended=True)
    timeline = window if width == length else build(respan(base.spec, first, int(years[-1])), open_ended=True)
    pairing, poolings = pair(truth, timeline)
    all_directed = (True,) * window.structure.n_fleets
    form = RefitForm(
        window.structure if operating.spec.undirected == "held" else replace(window.structure, directed=all_directed),
        pairing,
        history,
        history > 0 and not has_data(base),
        given.project_recruitment == "curve",
        given.project_f == "recent",
    )
    fitted = base is truth
    start = np.asarray(window.inputs.declared.start)
    if fitted:
        start = window.vector(dict(zip(truth.names, truth.natural(operating.conditioning.draws.mean(axis=0)))))
    numbers = np.ones((width, window.axes.n_sexes, window.axes.n_classes))
    if fitted:
        numbers[: min(width, history)] = operating.past.numbers[:width]
    assumed = planned(base, len(years), procedure.data)
    # Every year needs a usable SD, even one whose value is still missing.
    observed = timeline.inputs.observed
    observed = observed._replace(sd=np.where(observed.weight > 0, observed.sd, assumed.sd[:1]))
    data = {
        "inputs": window.inputs._replace(yearly=timeline.inputs.yearly, observed=observed),
        "assumed": assumed,
        "poolings": poolings,
        "sources": np.concatenate([start, [0.0], np.log(numbers.ravel() + 1e-30)]),
        "warm": fitted and history <= width,
        "warm_start": _warm_starts(window, procedure, history, len(years)),
        "recent_years": given.recent_years,
        "carry_deviations": float(window.structure.recruitment == "mean"),
        "classes": _class_maps(truth.axes, window.axes),
    }
    return form, jax.tree.map(np.asarray, data), window


def _class_maps(truth: Axes, estimator: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that take true numbers, and estimated ones, to the true classes at which the estimator's begin.

    Younger fish are dropped. If one is by age and the other by size, all go to the last class.
    """
    true, own, places = truth.labels(), estimator.labels(), np.eye(truth.n_classes)
    if truth.kind != estimator.kind:
        return places[[-1] * len(true)], places[[-1] * len(own)]
    begins, containing = np.searchsorted(true, own).clip(max=len(true) - 1), np.searchsorted(own, true, "right") - 1
    return places[begins[containing]] * (containing >= 0)[:, None], places[begins]


def _warm_starts(window: Model, procedure: Procedure, history: int, years: int) -> np.ndarray:
    """[year, parameter]: where each refit's start is found among the declared starts and `Memory.sources`.

    Yearly parameters follow their years as the window moves. A new year takes the latest F, the recent
    mean recruitment, and no step in a random walk. First-year numbers come from the last fit's stock.
    """
    structure, n = window.structure, len(window.free)
    slots = {key: np.reshape(slot.positions, slot.shape) for key, slot in structure.slots}
    width, unpenalised = structure.n_years, "recruitment_penalty" not in structure.options
    table = np.tile(n + np.arange(n), (years, 1))
    old_first, old_last = 0, min(history, width) - 1
    for t in np.flatnonzero(assessment_years(procedure, years)).tolist():
        first = max(history + t - procedure.lag - width + 1, 0)
        source, shift = np.arange(width) + first - old_first, first - old_first
        for key in ("f", "deviations", "m_steps", "q_steps"):
            for positions in slots.get(key, np.zeros((0, width), int)).reshape(-1, width):
                old = positions[np.minimum(source, max(old_last, 0))]
                # Unpenalised recruitments of the last two years are often wild, and make poor starts.
                known = (source <= old_last - 2 * (key == "deviations" and unpenalised)) | (key == "f")
                fresh = np.full(width, 2 * n) if key == "deviations" else positions
                table[t, positions[positions < n]] = np.where(known & (old < n), n + old, fresh)[positions < n]
        if structure.initial == "free" and 0 < shift <= old_last:
            cells = np.arange(width * structure.n_sexes * len(structure.points)).reshape(width, structure.n_sexes, -1)
            positions = slots["initial"]
            logged = (positions < n) & np.array(structure.logged)[np.minimum(positions, n - 1)]
            table[t, positions[logged]] = (2 * n + 1 + cells[shift, :, -positions.shape[1] :])[logged]
        old_first, old_last = first, history + t - procedure.lag - first
    return table
