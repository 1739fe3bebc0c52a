"""Performance metrics. A metric is `f(run)` and returns one number for one replicate. A user's own works too."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from assess.backend.arrays import in_year, ratio
from assess.errors import InputError, located, require_choice
from assess.formats.model_file.functions import as_function
from assess.model.spec.document import Form, Function, Section, Years
from mse.operating.keys import UnfishedBasis
from mse.operating.scenario import Operating
from mse.simulation import kobe, stability
from mse.simulation.run import Run

RISK_LEVEL = 0.2
SMOOTHING = 0.1
"""While tuning, the width in log biomass over which risk's step is smoothed."""


class MetricKeys(Section):
    """These keys define one performance metric: its form, the years that it covers, and its options."""

    form: Form = None
    years: Years | None = None
    window: tuple[PositiveInt, PositiveInt] | None = None
    probability: bool | None = None
    fleet: str | None = None
    population: str | None = None
    level: PositiveFloat | None = None
    below: PositiveFloat | None = None
    discount: NonNegativeFloat | None = None
    last: PositiveInt | None = None
    from_class: NonNegativeFloat | None = None
    unfished: UnfishedBasis | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name or function as the `form`."""
        return value if isinstance(value, dict) else {"form": value}


def below_limit(run: Run, level: float = RISK_LEVEL, below: float | None = None, smooth: bool = False) -> Array:
    """Return 1 for each year in which biomass is below its limit: `below`, or else `level` times unfished biomass.

    With `smooth`, the step is a logistic curve in log biomass, so that it has a derivative.
    """
    limit = level * run.unfished if below is None else below
    if smooth:
        return jax.nn.sigmoid(-jnp.log(ratio(run.biomass, limit) + 1e-30) / SMOOTHING)
    return ((run.biomass < limit) | (run.biomass <= 0)) * 1.0


def _biomasses(run: Run) -> tuple[Array, Array]:
    """Return the estimated and the true biomass, by year."""
    return run.estimated_biomass, run.area_biomass


def _abundances(run: Run, from_class: int | None = None) -> tuple[Array, Array]:
    """Return the estimated and the true abundance by year, from the class at position `from_class` upwards if given."""
    if from_class is None or run.estimated_numbers is None or run.area_numbers is None:
        return run.estimated_abundance, run.area_abundance
    return run.estimated_numbers[:, from_class:].sum(axis=1), run.area_numbers[:, from_class:].sum(axis=1)


def _mean_error(of: Callable[..., tuple[Array, Array]], absolute: bool, run: Run, **options: int) -> Array:
    """Return the mean relative error, (estimate - true) / true, or its mean size, over assessments that converged."""
    estimate, true = of(run, **options)
    error = ratio(estimate - true, true)
    return ratio(jnp.sum(jnp.abs(error) if absolute else error), jnp.sum(true > 0, dtype=float))


def _median_error(of: Callable[..., tuple[Array, Array]], run: Run, **options: int) -> Array:
    """Return the median relative error, (estimate - true) / true, over the assessments that converged."""
    estimate, true = of(run, **options)
    return jnp.nan_to_num(jnp.nanmedian(jnp.where(true > 0, ratio(estimate - true, true), jnp.nan)))


def _per_estimate(run: Run, yearly: Array) -> Array:
    """Return the sum of `yearly` values divided by the number of assessments that did not fail."""
    return ratio(yearly.sum(), jnp.sum(run.assessed - run.failed))


def _mean_yield(run: Run, fleet: int | None = None) -> Array:
    """Return the mean landings of the directed fleets, or of the `fleet` at this position."""
    return (run.catch if fleet is None or run.fleet_catch is None else run.fleet_catch[:, fleet]).mean()


METRICS: dict[str, Callable[..., Array]] = {
    "yield": _mean_yield,
    "aav": stability.aav,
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
    "biomass_error": partial(_mean_error, _biomasses, False),
    "biomass_abs_error": partial(_mean_error, _biomasses, True),
    "abundance_error": partial(_mean_error, _abundances, False),
    "abundance_abs_error": partial(_mean_error, _abundances, True),
}
ON_REQUEST: dict[str, Callable[..., Array]] = {
    "biomass_median_error": partial(_median_error, _biomasses),
    "abundance_median_error": partial(_median_error, _abundances),
    "harvest_error": lambda run: _per_estimate(run, run.harvest_error),
    "harvest_abs_error": lambda run: _per_estimate(run, run.harvest_abs_error),
    **{name: partial(kobe.share_in, name) for name in kobe.QUADRANTS},
    "safety": kobe.ever_below,
    "ssb_ratio": lambda run: kobe.ssb_ratio(run).mean(),
    "f_ratio": lambda run: kobe.f_ratio(run).mean(),
    "total_catch": lambda run: (run.catch + run.discards).mean(),
    "first_quota": lambda run: run.quota[jnp.argmax(run.assessed > 0)],
    "median_quota": lambda run: jnp.median(run.quota),
    "change_over_earlier": stability.over_earlier,
    "change_over_later": stability.over_later,
    "median_quota_change": stability.median_quota_change,
    "largest_quota_change": stability.largest_quota_change,
}
"""Metrics that a study gets only if it names them."""
ON_MSY = (*kobe.QUADRANTS, "safety", "ssb_ratio", "f_ratio")
PROBABILITIES = ("risk", "safety", *kobe.QUADRANTS)
_OPTIONS = {
    "level": ("risk", "safety"),
    "below": ("risk", "safety"),
    "fleet": ("yield",),
    "population": ("risk", "depletion", "final_depletion"),
    "discount": ("discounted_yield",),
    "last": ("final_depletion",),
    "from_class": ("abundance_error", "abundance_abs_error", "abundance_median_error"),
}


def metric_specs(given: dict[str, MetricKeys], folder: Path) -> dict[str, MetricKeys]:
    """Return the built-in metrics, with those that the study changes or adds."""
    specs = {name: MetricKeys(form=name) for name in METRICS}
    for name, metric in given.items():
        with located(f"metrics.{name}"):
            metric = metric.replace(form=as_function(metric.form or name, folder))
            if not isinstance(metric.form, Function):
                require_choice(metric.form, METRICS | ON_REQUEST, "form")
            for option, forms in _OPTIONS.items():
                if getattr(metric, option) is not None and metric.form not in forms:
                    raise InputError(f"`{option}` is an option of {', '.join(forms)} only. Remove it.")
            if metric.level is not None and metric.level > 2:
                raise InputError(
                    "`level` is a fraction of unfished biomass, or SSBmsy. Write 20% as 0.2, or use `below`."
                )
            if metric.years and metric.window:
                raise InputError("`years` and `window` both give its years. Keep one.")
        specs[name] = metric
    return specs


class MetricDefinition(NamedTuple):
    """This says how one performance metric is computed. It is static, so it is compiled into the loop."""

    function: Callable[..., Array]
    is_risk: bool
    first: int
    end: int
    """Its years, as a slice of the projection."""
    options: tuple[tuple[str, float], ...]
    on_baseline: bool


class Scoring(NamedTuple):
    """This lists what is scored: the performance metrics and the rebuilding levels. It is static."""

    metrics: tuple[MetricDefinition, ...]
    rebuilding: tuple[float, ...]


def scoring(specs: dict[str, MetricKeys], operating: Operating, unscored: int, rebuilding: dict[str, float]) -> Scoring:
    """Return what to score in one scenario, with each metric's years and classes checked and turned into positions.

    By default a metric leaves out the first `unscored` years.
    """
    metrics, years, axes = [], operating.years, operating.model.axes
    for name, metric in specs.items():
        first, last = metric.years or (years[unscored], years[-1])
        if metric.window and not metric.window[0] <= metric.window[1] <= len(years):
            raise InputError(f"metrics.{name}.window: count the projection's years, from 1 to {len(years)}.")
        first, last = years[np.subtract(metric.window, 1)] if metric.window else (first, last)
        if not years[0] <= first <= last <= years[-1]:
            raise InputError(f"metrics.{name}.years: give years within the projection, {years[0]} to {years[-1]}.")
        options = {key: getattr(metric, key) for key in _OPTIONS if getattr(metric, key) is not None}
        if (start := metric.from_class) is not None:
            options["from_class"] = int(axes.within((start, start), f"metrics.{name}.from_class").argmax())
        if metric.fleet is not None:
            require_choice(metric.fleet, operating.model.spec.fleets, f"metrics.{name}.fleet")
            options["fleet"] = list(operating.model.spec.fleets).index(metric.fleet)
        on_baseline = (metric.unfished or operating.spec.unfished.basis) == "baseline"
        if metric.population is not None:
            options["population"] = _population(operating, metric.population, on_baseline, f"metrics.{name}.population")
        begin, end = int(first - years[0]), int(last - years[0]) + 1
        function = metric.form if isinstance(metric.form, Function) else (METRICS | ON_REQUEST)[metric.form]
        metrics.append(
            MetricDefinition(
                function=function,
                is_risk=metric.form == "risk",
                first=begin,
                end=end,
                options=tuple(options.items()),
                on_baseline=on_baseline,
            )
        )
    return Scoring(tuple(metrics), tuple(rebuilding.values()))


class Scores(NamedTuple):
    """This is one replicate's performance. The units are all populations together, then each if there are several."""

    metrics: Array  # [unit, metric]
    below: Array  # [unit, risk metric, year], 1 where biomass is below that metric's limit in one of its years


def _population(operating: Operating, name: str, on_baseline: bool, where: str) -> int:
    """Return the position of one of the populations of the stock's own model."""
    if not (populations := list(operating.model.spec.populations)):
        raise InputError(f"{where}: the stock's model has no `[populations]`. A scenario's have rows of their own.")
    if on_baseline:
        raise InputError(f'{where}: a population has no baseline. Give the metric unfished = "scenario".')
    require_choice(name, populations, where)
    return populations.index(name)


def _of_population(run: Run, population: int) -> Run:
    """Return the run with the biomass, and the unfished biomass, of one of the populations of the stock's model."""
    assert run.population_biomass is not None and run.population_unfished is not None
    return run._replace(biomass=run.population_biomass[:, population], unfished=run.population_unfished[0, population])


def all_together(record: Run) -> Run:
    """Add up the record's populations and areas, keeping their axis. F, Fmsy and `capped` are means."""
    total, areas = jax.tree.map(lambda a: a.sum(axis=1, keepdims=True), record), record.f.shape[1]
    return total._replace(f=total.f / areas, capped=total.capped / areas, f_msy=total.f_msy / areas)


def score(scored: Scoring, record: Run, smooth: bool = False) -> Scores:
    """Score the loop's record of one replicate. With `smooth`, risk has a derivative."""
    years, areas = record.biomass.shape

    def one_unit(whole: Run) -> Scores:
        values, below, (unfished, baseline) = [], [], in_year((whole.unfished, whole.baseline), 0)
        at_msy = in_year({"ssb_msy": whole.ssb_msy, "f_msy": whole.f_msy}, 0)
        for function, is_risk, first, end, given, on_baseline in scored.metrics:
            run = jax.tree.map(itemgetter(slice(first, end)), whole)
            run = run._replace(unfished=baseline if on_baseline else unfished, baseline=baseline, **at_msy)
            options: dict = dict(given) | ({"smooth": True} if smooth and is_risk else {})
            if "population" in options:
                run = _of_population(run, options.pop("population"))
            values.append(jnp.asarray(function(run, **options), float).ravel())
            if isinstance(function, Function) and values[-1].size != 1:
                raise InputError(f"your metric '{function.name}' gives {values[-1].size} values. Make it give one.")
            if is_risk:
                below.append(jnp.pad(below_limit(run, **options), (first, years - end)))
        return Scores(jnp.concatenate(values), jnp.array(below).reshape(-1, years))

    together = all_together(record)
    units = jax.tree.map(lambda *a: jnp.concatenate(a, axis=1), together, record) if areas > 1 else together
    return jax.vmap(one_unit, 1)(units)
