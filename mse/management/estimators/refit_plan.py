"""Setting up a refitted estimator: its model, its timeline and its warm starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array

from assess.advice.forecast.futures import covariance_root
from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.commands.loading import open_result
from assess.commands.results import Fit
from assess.dynamics.calendar import Recruit
from assess.dynamics.structure import STOCK_WEIGHT
from assess.errors import InputError, located, require_choice
from assess.formats.inputs import is_result
from assess.formats.model_file.models import model_of
from assess.inference.optimise import solve
from assess.limits import check_limit
from assess.model import warm_starts
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.spec.axes import Axes
from assess.model.spec.document import grid
from assess.model.spec.other_years import over_years
from assess.model.state import Observations
from mse.management.estimators.estimator import EstimatorSetup
from mse.management.estimators.shorter_windows import ShorterWindow, shorter_lengths
from mse.management.gears import Counterparts
from mse.management.tagging import as_the_estimator_has_them
from mse.operating.conditioning import beside, read_model
from mse.operating.scenario import Operating

_sources_of = compiled(0, brief=True)(warm_starts.sources_of)


class EarlierFit(NamedTuple):
    """An earlier fit of the estimator's model to its real data is where the first refit starts."""

    estimates: np.ndarray
    root: np.ndarray | None
    """A square root of the estimates' covariance."""
    numbers: Floats


class RefitPlan(NamedTuple):
    """A refit plan holds the estimator's model over its own years, over the refitted window, and over all years."""

    base: Model
    """The estimator's model over its own years."""
    window: Model
    timeline: Model
    """The estimator's model over all years, historical and future. It is the `window`, if that grows."""
    history: int
    """The years of the timeline that come before the projection."""
    earlier: EarlierFit | None

    def counterparts(self, setup: EstimatorSetup) -> Counterparts:
        """Return the true gears that each of the estimator's stands for."""
        return Counterparts.of(setup.operating.model, self.base, setup.keys.gears, setup.operating.populations)

    def parts_of(self, model: Model, operating: Operating, assumed: Observations) -> Parts:
        """Return the parts of the `window`, or of a shorter model, as the loop refits them."""
        parts, base = model.parts, self.base
        if self.window is self.timeline and base.has_data and not base.spec.survey_only_years:
            sizes = zip(self.timeline.parts.observed.sizes, assumed.sizes)
            sampled = [np.vstack([old[: self.history], new])[: model.structure.n_years] for old, new in sizes]
            parts = replace(parts, sampling=parts.sampling.with_rows(sampled))
        if parts.f_from_catch is not None:  # no assessor would keep a cap that the catches have outgrown
            parts = replace(
                parts, f_from_catch=parts.f_from_catch.with_cap_above(parts.structure, operating.spec.max_f)
            )
        if operating.spec.undirected != "held":
            parts = replace(parts, structure=replace(parts.structure, directed=(True,) * parts.structure.n_fleets))
        return parts

    def shorter_windows(self, setup: EstimatorSetup, assumed: Observations) -> tuple[ShorterWindow, ...]:
        """Build the shorter models that make the early refits of a growing window quicker."""
        needed = self.history + np.flatnonzero(setup.assessed) - setup.lag + 1
        lengths = shorter_lengths(self.window.structure.n_years, self.history, needed)
        models = (_over(setup, self.base, int(self.window.axes.years[0]), n) for n in lengths)
        return tuple(
            ShorterWindow.declare(shorter, self.parts_of(shorter, setup.operating, assumed), self.window)
            for shorter in models
        )

    def first_sources(self) -> tuple[Array, bool]:
        """Return what the first refit may start from, and whether that is a fit of the same stock."""
        window, earlier, width = self.window, self.earlier, self.window.structure.n_years
        populations, axes = len(window.parts.recruiting), window.axes
        start, numbers = window.parts.declared.start, np.ones((width, populations * axes.n_sexes, axes.n_classes))
        if earlier is not None:
            start = window.vector(dict(zip(self.base.names, self.base.natural(earlier.estimates))))
            known = np.asarray(earlier.numbers)[: min(width, self.history)]
            numbers[: len(known)] = np.tile(known / populations, (1, populations, 1))
        return _sources_of(start, np.zeros(()), numbers), earlier is not None and self.history <= width

    def first_curvature(self) -> np.ndarray:
        """Return the inverse Hessian that the first refit starts from: that of the `earlier` fit, if it is known."""
        window, base, earlier = self.window, self.base, self.earlier
        if earlier is not None and base.has_random_effects:
            inverse = np.asarray(solve.probed(base.parts, earlier.estimates).inverse)
        elif earlier is not None and earlier.root is not None:
            inverse = earlier.root @ earlier.root
        else:
            return solve.unknown_curvature(window.parts)
        window_names, true_names = (
            [entry.name for entry in model.free if not entry.random] for model in (window, base)
        )
        same = (np.array(window_names)[:, None] == np.array(true_names)[None]) * 1.0
        unit = window.parts.declared.unit[window.parts.parameters.layout.fixed_effects]
        inverse = same @ inverse @ same.T
        return inverse + np.diag((np.diag(inverse) < 1e-12 * unit**2) * unit**2 / 10)

    def biology_to_update(self, setup: EstimatorSetup) -> dict[str, Floats] | None:
        """Return the timeline's tables whose future years are to be the true stock's, by their names in `Rates`."""
        if not setup.keys.updates:
            return None
        ours, true = self.timeline, setup.operating.model
        layouts = {
            (m.structure.points, m.axes.n_sexes, m.parts.weights.shape[1], m.structure.landed_weights)
            for m in (ours, true)
        }
        if len(layouts) > 1 or ours.parts.lengths or true.parts.lengths:
            raise InputError(
                "estimator.updates: the estimator needs the true stock's classes, sexes and tables of weights, and "
                "neither may take them from [lengths]. Remove it."
            )
        if ours.spec.stages or true.spec.stages:
            raise InputError("estimator.updates: it renews tables by sex, and takes no `[stages]`. Remove it.")
        if ours.parts.spawning.ogive or ours.parts.spawning.males or true.parts.spawning.males:
            raise InputError(
                "estimator.updates: it renews tables, and cannot be used where the estimator has `maturity_by_age`, "
                "or either model has `male_biomass`. Remove it."
            )
        parts, shape = ours.parts, (ours.axes.n_sexes, ours.axes.n_classes)
        tables = {"maturity": parts.spawning.maturity} if "maturity" in setup.keys.updates else {}
        if "weight" in setup.keys.updates:
            tables |= {"weights": parts.weights, "fecundity": parts.spawning.fecundity}
        years = ours.structure.n_years
        return {name: np.broadcast_to(a, (years, *a.shape[1:-2], *shape)) for name, a in tables.items()}

    def interim(self, surveys: list[str]) -> tuple[np.ndarray, ...]:
        """Return 1 for each total, and for each composition of each group, that belongs to one of these surveys."""
        model = self.window
        for name in surveys:
            require_choice(name, model.spec.surveys, "estimator.interim_surveys")
        groups = [[s for s in model.compositions if s.group == g.number] for g in model.parts.sampling.compositions]
        gears = [[s.gear for s in model.totals], *([s.gear for s in group] for group in groups)]
        return tuple(np.isin(series_gears, surveys) * 1.0 for series_gears in gears)

    def warm_starts(self, setup: EstimatorSetup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each refit's `start_positions` and `stand_ins`, and the position of its first new year."""
        stand_ins = np.tile(warm_starts.stand_ins(self.window, 0, 0), (len(setup.assessed), 1))
        new = np.zeros(len(setup.assessed), dtype=int)
        width, n = self.window.structure.n_years, len(self.window.free)
        table, old_first, old_last = (
            np.tile(n + np.arange(n), (len(setup.assessed), 1)),
            0,
            min(self.history, width) - 1,
        )
        for t in np.flatnonzero(setup.assessed).tolist():
            first = max(self.history + t - setup.lag - width + 1, 0)
            table[t] = warm_starts.start_positions(self.window, first - old_first, old_last)
            new[t] = max(old_last + 1 - (first - old_first), 1)
            last = self.history + t - setup.lag - first
            stand_ins[t] = warm_starts.stand_ins(self.window, max(old_last, 0), last)
            old_first, old_last = first, last
        return table, stand_ins, new


def plan_refit(setup: EstimatorSetup) -> RefitPlan:
    """Return the plan of an estimator's refits, reusing models already built.

    The first refit needs three years of data.
    """
    keys, tags = setup.keys, setup.tagging and (setup.tagging, setup.keys.interim_surveys, setup.operating.populations)
    name = repr((id(setup.operating.conditioning), id(keys.model), keys.inherit, keys.window, keys.tags, tags))
    if name not in setup.models:
        setup.models[name] = _models(setup)
    base, window, timeline = setup.models[name]
    history = int(setup.operating.years[0] - timeline.axes.years[0])
    if setup.assessed.any() and history + setup.assessed.argmax() - setup.lag < 2:
        raise InputError("the first refit would have fewer than three years of data. Set a longer `burn_in`.")
    return RefitPlan(base=base, window=window, timeline=timeline, history=history, earlier=_earlier_fit(setup))


def _earlier_fit(setup: EstimatorSetup) -> EarlierFit | None:
    """Return the fit that the estimator's model comes from, if it has one.

    A procedure with a model of its own takes nothing from the scenario, so it starts alike in all of them.
    """
    if setup.keys.model is None:
        _, draws, root, *_ = setup.operating.conditioning
        return EarlierFit(draws.mean(axis=0), root, setup.operating.past.numbers)
    given = _given_model(setup)
    if not isinstance(given, Fit) or not given.converged:
        return None
    return EarlierFit(given._estimates, covariance_root(given._covariance), given.dataset["numbers"].values)


def _given_model(setup: EstimatorSetup) -> object:
    """Return the estimator's `model`, opened if it is a stored result."""
    return open_result(path) if is_result(path := beside(setup.keys.model, setup.folder)) else setup.keys.model


def _models(setup: EstimatorSetup) -> tuple[Model, Model, Model]:
    """Build the `base`, `window` and `timeline` models of a `RefitPlan`."""
    operating, base = setup.operating, _estimator_model(setup)
    truth, years = operating.model, operating.years
    first = int(
        base.axes.years[0] if base.has_data else truth.axes.years[0] if operating.form.has_history else years[0]
    )
    if base is not truth and base.has_data and (base.axes.years[-1] != years[0] - 1 or operating.form.populations > 1):
        raise InputError(
            f"estimator.model: its own data must end in {years[0] - 1}, and be of one population. "
            "Change or remove them."
        )
    length = int(years[-1]) - first + 1
    width = min(setup.keys.window or length, length)
    check_limit("years", width, "estimator.window")
    _check_tags(setup, base, slides=width < length)
    window = _over(setup, base, first, width)
    return base, window, window if width == length else _over(setup, base, first, length)


def _over(setup: EstimatorSetup, base: Model, first: int, length: int) -> Model:
    """Return the estimator's model over so many years from the `first`, with any tags that the procedure releases."""
    spec = over_years(base.spec, first, first + length - 1)
    if setup.tagging is not None:
        tags = as_the_estimator_has_them(setup.tagging, setup.keys.tags, setup.operating, base, spec.tags)
        spec = spec.replace(tags=tags)
    with located("estimator"):
        return model_of(spec, open_ended=True)


def _check_tags(setup: EstimatorSetup, base: Model, slides: bool) -> None:
    """Refuse keys that do not go with the real tags of the estimator's model, or with those of the procedure."""
    keys = setup.keys
    if base.spec.tags is not None and slides:
        raise InputError("estimator.window: the real tags of its model cannot slide out of it. Remove one of them.")
    if keys.tags is not None and base.spec.tags is not None:
        raise InputError("estimator.tags: the model's own `[tags]` say how new ones are lost and reported. Remove it.")
    if keys.tags is not None and setup.tagging is None:
        raise InputError("estimator.tags: the procedure releases none. Give it `tags`, with their `number` and `ages`.")
    for key in (key for key, given in keys.tags or () if isinstance(given, list) and len(given) > 1):
        raise InputError(f"estimator.tags.{key}: all the procedure's tags are alike. Give one value, and not a list.")
    if keys.interim_surveys is not None and setup.tagging is not None:
        raise InputError("estimator.interim_surveys: a year with no catch has no recaptures. Remove it, or `tags`.")


def _estimator_model(setup: EstimatorSetup) -> Model:
    """Return the model that the estimator fits: the true stock's, or a given one with any biology that it inherits."""
    given, operating, folder, truth = setup.keys, setup.operating, setup.folder, setup.operating.model
    if given.model is None:
        if not truth.has_data:
            raise InputError("estimator.model: the stock has known values and no data, so give the model to refit.")
        return truth
    source = _given_model(setup)
    if isinstance(ready := getattr(source, "model", source), Model):
        if given.inherit:
            raise InputError("estimator.inherit: it fills in a model file, and `model` is read already. Remove it.")
        return ready
    years = (int(truth.axes.years[0]), int(truth.axes.years[-1]))
    if not given.inherit:
        return read_model(given.model, folder, years)
    if truth.spec.stages:
        raise InputError("estimator.inherit: it takes tables by sex, and no stock with `[stages]`. Remove it.")
    axes = read_model(given.model, folder, years, dict.fromkeys(given.inherit, 1.0)).axes
    if axes.kind != truth.axes.kind or not np.isin(axes.labels(), truth.axes.labels()).all():
        raise InputError("estimator.inherit: the estimator's classes must be among the true stock's.")
    tables = {"weight": operating.past.rates.weights[:, STOCK_WEIGHT], "maturity": operating.past.rates.maturity}
    shared = np.isin(truth.axes.labels(), axes.labels())
    means = {
        name: np.broadcast_to(tables[name].mean(axis=0), (truth.axes.n_sexes, len(shared)))[None, :, shared]
        for name in given.inherit
    }
    return read_model(
        given.model,
        folder,
        years,
        {name: grid(v if axes.n_sexes == 2 else v.mean(axis=1, keepdims=True)) for name, v in means.items()},
    )


def compared_classes(truth: Model, estimator: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return `class_maps`, without the first age if only one of the models has those fish as the year opens."""
    true, estimated = class_maps(truth.axes, estimator.axes)
    by_age = truth.axes.kind == estimator.axes.kind == "age"
    if by_age and _opens_with_recruits(truth) != _opens_with_recruits(estimator):
        true[:, 0] = estimated[:, 0] = 0.0
    return true, estimated


def _opens_with_recruits(model: Model) -> bool:
    """Tell whether all fish of the first age are there as the year opens."""
    calendar, settlements = model.structure.calendar, model.spec.recruitment.settlements or []
    later = calendar.events[len(calendar.opening) :]
    return not any(isinstance(event, Recruit) for event in later) and not any(one.next_year for one in settlements)


def class_maps(truth: Axes, estimator: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Return matrices that take true numbers, and estimated ones, to the true classes at which the estimator's begin.

    Younger fish are dropped. If one is by age and the other by size, all go to the last class.
    """
    true, estimated, places = truth.labels(), estimator.labels(), np.eye(truth.n_classes)
    if truth.kind != estimator.kind:
        return places[[-1] * len(true)], places[[-1] * len(estimated)]
    begins, containing = (
        np.searchsorted(true, estimated).clip(max=len(true) - 1),
        np.searchsorted(estimated, true, "right") - 1,
    )
    return places[begins[containing]] * (containing >= 0)[:, None], places[begins]
