"""Performance metrics. A metric is `f(run)` and returns one number for one replicate. A user's own works too."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio
from assess.errors import InputError, located, require_choice
from assess.io.functions import as_function
from assess.model.document import Function
from mse.loop import Record
from mse.operating.scenario import Operating
from mse.operating.world import Benchmarks
from mse.study.spec import Metric

SMOOTHING = 0.1
"""While tuning, the width in log biomass over which risk's step is smoothed."""


class Run(NamedTuple):
    """What a metric is given: the scored years of one replicate, for one population and its area, or for all."""

    biomass: Array
    recruits: Array
    catch: Array
    f: Array
    quota: Array
    capped: Array
    assessed: Array
    failed: Array
    estimated_biomass: Array
    area_biomass: Array
    estimated_abundance: Array
    area_abundance: Array
    unfished: Array
    """One number: the unfished biomass that this metric is measured against."""
    baseline: Array | None = None
    """One number: the unfished biomass of the conditioned stock, whatever the scenario changes."""
    estimated_numbers: Array | None = None
    area_numbers: Array | None = None
    """The two abundances by class, as [year, class]."""
    harvest_error: Array | None = None
    harvest_abs_error: Array | None = None
    """The mean relative error, and the mean absolute one, of the catches that each refit fitted."""


def below_limit(run: Run, level: float = 0.2, below: float | None = None, smooth: bool = False) -> Array:
    """1 for each year in which biomass is below its limit."""
    limit = level * run.unfished if below is None else below
    if smooth:
        return jax.nn.sigmoid(-jnp.log(ratio(run.biomass, limit) + 1e-30) / SMOOTHING)
    return ((run.biomass < limit) | (run.biomass <= 0)) * 1.0


def _errors(name: str, run: Run, from_class: int | None = None) -> tuple[Array, Array]:
    """Each year's relative error of an estimate, and whether the year has one. `from_class` is a position."""
    estimate, true = (
        getattr(run, f"{side}_{name}") if from_class is None else getattr(run, f"{side}_numbers")[:, from_class:].sum(1)
        for side in ("estimated", "area")
    )
    return ratio(estimate - true, true), true > 0


def _mean_error(name: str, absolute: bool, run: Run, from_class: int | None = None) -> Array:
    """The mean relative error of an estimate, over the assessments that converged."""
    error, counted = _errors(name, run, from_class)
    return ratio(jnp.sum(jnp.abs(error) if absolute else error), jnp.sum(counted, dtype=float))


def _median_error(name: str, run: Run, from_class: int | None = None) -> Array:
    error, counted = _errors(name, run, from_class)
    return jnp.nan_to_num(jnp.nanmedian(jnp.where(counted, error, jnp.nan)))


def _per_estimate(name: str, run: Run) -> Array:
    return ratio(getattr(run, name).sum(), jnp.sum(run.assessed - run.failed))


METRICS: dict[str, Callable[..., Array]] = {
    "yield": lambda run: run.catch.mean(),
    "aav": lambda run: ratio(jnp.abs(jnp.diff(run.catch)).sum(), run.catch[1:].sum()),
    "risk": lambda run, **options: below_limit(run, **options).mean(),
    "depletion": lambda run: ratio(run.biomass.mean(), run.unfished),
    "final_depletion": lambda run, last=5: ratio(jnp.median(run.biomass[-last:]), run.unfished),
    "log_yield": lambda run: jnp.log1p(run.catch).mean(),
    "discounted_yield": lambda run, discount=0.05: (
        run.catch @ (1 + discount) ** -np.arange(len(run.catch), dtype=float)
    ),
    "years_closed": lambda run: jnp.sum(run.quota <= 0, dtype=float),
    "capped": lambda run: run.capped.mean(),
    "failed": lambda run: ratio(run.failed.sum(), run.assessed.sum()),
    "biomass_error": partial(_mean_error, "biomass", False),
    "biomass_abs_error": partial(_mean_error, "biomass", True),
    "abundance_error": partial(_mean_error, "abundance", False),
    "abundance_abs_error": partial(_mean_error, "abundance", True),
}
ON_REQUEST: dict[str, Callable[..., Array]] = {
    "biomass_median_error": partial(_median_error, "biomass"),
    "abundance_median_error": partial(_median_error, "abundance"),
    "harvest_error": partial(_per_estimate, "harvest_error"),
    "harvest_abs_error": partial(_per_estimate, "harvest_abs_error"),
}
"""Metrics that a study gets only if it names them."""
_OPTIONS = {
    "level": ("risk",),
    "below": ("risk",),
    "discount": ("discounted_yield",),
    "last": ("final_depletion",),
    "from_class": ("abundance_error", "abundance_abs_error", "abundance_median_error"),
}


def metric_specs(given: dict[str, Metric], folder: Path) -> dict[str, Metric]:
    """The built-in metrics, with those that the study changes or adds."""
    specs = {name: Metric(form=name) for name in METRICS}
    for name, metric in given.items():
        with located(f"metrics.{name}"):
            metric = metric.replace(form=as_function(metric.form or name, folder))
            if not isinstance(metric.form, Function):
                require_choice(metric.form, METRICS | ON_REQUEST, "form")
            for option, forms in _OPTIONS.items():
                if getattr(metric, option) is not None and metric.form not in forms:
                    raise InputError(f"`{option}` is an option of {', '.join(forms)} only. Remove it.")
            if metric.level is not None and metric.level > 2:
                raise InputError("`level` is a fraction of unfished biomass. Write 20% as 0.2, or use `below`.")
        specs[name] = metric
    return specs


class Scored(NamedTuple):
    """The static description of one metric."""

    form: str | Function
    first: int
    end: int
    """Its years, as a slice of the projection."""
    options: tuple[tuple[str, float], ...]
    on_baseline: bool


class Scoring(NamedTuple):
    """The static description of what is scored."""

    metrics: tuple[Scored, ...]
    rebuilding: tuple[float, ...]


def scoring(specs: dict[str, Metric], operating: Operating, unscored: int, rebuilding: dict[str, float]) -> Scoring:
    metrics, years, axes = [], operating.years, operating.model.axes
    for name, metric in specs.items():
        first, last = metric.years or (years[unscored], years[-1])
        if not years[0] <= first <= last <= years[-1]:
            raise InputError(f"metrics.{name}.years: give years within the projection, {years[0]} to {years[-1]}.")
        options = {key: getattr(metric, key) for key in _OPTIONS if getattr(metric, key) is not None}
        if (start := metric.from_class) is not None:
            options["from_class"] = int(axes.within((start, start), f"metrics.{name}.from_class").argmax())
        on_baseline = (metric.unfished or operating.spec.unfished.basis) == "baseline"
        span = int(first - years[0]), int(last - years[0]) + 1
        metrics.append(Scored(metric.form, *span, tuple(options.items()), on_baseline))
    return Scoring(tuple(metrics), tuple(rebuilding.values()))


class Scores(NamedTuple):
    """One replicate's performance. The units are all populations together, and then each if there are several."""

    metrics: Array  # [unit, metric]
    below: Array  # [unit, risk metric, year], 1 where biomass is below that metric's limit in one of its years


def score(scored: Scoring, record: Record, known: Benchmarks, smooth: bool = False) -> Scores:
    """Score one replicate. With `smooth`, risk has a derivative."""

    def by_unit(name: str, values: Array, axis: int = 1) -> Array:
        whole = (jnp.mean if name in ("f", "capped") else jnp.sum)(values, axis=axis, keepdims=True)
        return jnp.concatenate([whole, values], axis=axis) if values.shape[axis] > 1 else whole

    def one_unit(series: dict[str, Array], unfished: Array, baseline: Array) -> Scores:
        values, below = [], []
        for form, first, end, given, on_baseline in scored.metrics:
            own = {name: column[first:end] for name, column in series.items()}
            run = Run(**own, unfished=baseline if on_baseline else unfished, baseline=baseline)
            options: dict = dict(given) | ({"smooth": True} if smooth and form == "risk" else {})
            function = form if isinstance(form, Function) else (METRICS | ON_REQUEST)[form]
            values.append(jnp.asarray(function(run, **options), float).ravel())
            if isinstance(form, Function) and values[-1].size != 1:
                raise InputError(f"your metric '{form.name}' gives {values[-1].size} values. Make it give one.")
            if form == "risk":
                below.append(jnp.pad(below_limit(run, **options), (first, len(record.biomass) - end)))
        return Scores(jnp.concatenate(values), jnp.array(below).reshape(-1, len(record.biomass)))

    series = {name: by_unit(name, values) for name, values in record._asdict().items() if name in Run._fields}
    return jax.vmap(one_unit, (1, 0, 0))(series, *(by_unit("", a, 0) for a in (known.unfished, known.baseline)))
