"""Performance metrics. A metric is `f(run)` and returns one number for one replicate. A user's own works too."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio
from assess.errors import InputError, require_choice
from assess.io.functions import as_function
from assess.io.model_file import located
from assess.model.document import Function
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
    """One number: the typical biomass of this same replicate with no fishing."""


def _risk(run: Run, level: float = 0.2, below: float | None = None, smooth: bool = False) -> Array:
    limit = level * run.unfished if below is None else below
    if smooth:
        return jax.nn.sigmoid(-jnp.log(ratio(run.biomass, limit) + 1e-30) / SMOOTHING).mean()
    return jnp.mean((run.biomass < limit) | (run.biomass <= 0), dtype=float)


def _error(name: str, absolute: bool, run: Run) -> Array:
    """The mean relative error of an estimate, over the assessments that converged."""
    true = getattr(run, f"area_{name}")
    error = ratio(getattr(run, f"estimated_{name}") - true, true)
    return ratio(jnp.sum(jnp.abs(error) if absolute else error), jnp.sum(true > 0, dtype=float))


METRICS: dict[str, Callable[..., Array]] = {
    "yield": lambda run: run.catch.mean(),
    "aav": lambda run: ratio(jnp.abs(jnp.diff(run.catch)).sum(), run.catch[1:].sum()),
    "risk": _risk,
    "depletion": lambda run: ratio(run.biomass.mean(), run.unfished),
    "final_depletion": lambda run, last=5: ratio(jnp.median(run.biomass[-last:]), run.unfished),
    "log_yield": lambda run: jnp.log1p(run.catch).mean(),
    "discounted_yield": lambda run, discount=0.05: (
        run.catch @ (1 + discount) ** -np.arange(len(run.catch), dtype=float)
    ),
    "years_closed": lambda run: jnp.sum(run.quota <= 0, dtype=float),
    "capped": lambda run: run.capped.mean(),
    "failed": lambda run: ratio(run.failed.sum(), run.assessed.sum()),
    "biomass_error": partial(_error, "biomass", False),
    "biomass_abs_error": partial(_error, "biomass", True),
    "abundance_error": partial(_error, "abundance", False),
    "abundance_abs_error": partial(_error, "abundance", True),
}
_OPTIONS = {"level": "risk", "below": "risk", "discount": "discounted_yield", "last": "final_depletion"}


def metric_specs(given: dict[str, Metric], folder: Path) -> dict[str, Metric]:
    """The built-in metrics, with those that the study changes or adds."""
    specs = {name: Metric(form=name) for name in METRICS}
    for name, metric in given.items():
        with located(f"metrics.{name}"):
            metric = metric.replace(form=as_function(metric.form or name, folder))
            if not isinstance(metric.form, Function):
                require_choice(metric.form, METRICS, "form")
            for option, form in _OPTIONS.items():
                if getattr(metric, option) is not None and metric.form != form:
                    raise InputError(f"`{option}` is an option of {form} only. Remove it.")
            if metric.level is not None and metric.level > 2:
                raise InputError("`level` is a fraction of unfished biomass. Write 20% as 0.2, or use `below`.")
        specs[name] = metric
    return specs


class Scoring(NamedTuple):
    """The static description of what is scored."""

    metrics: tuple[tuple[Any, int, int, tuple[tuple[str, Any], ...]], ...]
    """Each metric's form, the start and the end of its years, and its options."""
    rebuilding: tuple[float, ...]


def scoring(specs: dict[str, Metric], years: np.ndarray, unscored: int, rebuilding: dict[str, float]) -> Scoring:
    metrics = []
    for name, metric in specs.items():
        first, last = metric.years or (years[unscored], years[-1])
        if not years[0] <= first <= last <= years[-1]:
            raise InputError(f"metrics.{name}.years: give years within the projection, {years[0]} to {years[-1]}.")
        options = tuple((key, getattr(metric, key)) for key in _OPTIONS if getattr(metric, key) is not None)
        metrics.append((metric.form, int(first - years[0]), int(last - years[0]) + 1, options))
    return Scoring(tuple(metrics), tuple(rebuilding.values()))


def score(scored: Scoring, record: Any, unfished: Array, smooth: bool = False) -> Array:
    """The metrics of one replicate as [unit, metric]: all populations together, then each if there are several."""
    columns = {name: getattr(record, name) for name in Run._fields[:-1]}
    whole = {
        name: (jnp.mean if name in ("f", "capped") else jnp.sum)(values, axis=1, keepdims=True)
        for name, values in columns.items()
    }
    if len(unfished) > 1:
        whole = {name: jnp.concatenate([whole[name], values], axis=1) for name, values in columns.items()}
        unfished = jnp.append(unfished.sum(), unfished)

    def one_unit(series: dict[str, Array], own_unfished: Array) -> Array:
        values = []
        for form, first, end, options in scored.metrics:
            run = Run(**{name: column[first:end] for name, column in series.items()}, unfished=own_unfished)
            function = form if isinstance(form, Function) else METRICS[form]
            value = jnp.asarray(
                function(run, **dict(options), **({"smooth": True} if smooth and form == "risk" else {})), float
            )
            if value.size != 1:
                raise InputError(f"your metric '{form.name}' gives {value.size} values. Make it give one.")
            values.append(value.reshape(()))
        return jnp.stack(values)

    return jax.vmap(one_unit, (1, 0))(whole, unfished)
