"""Priors, posteriors, traces and predictive checks."""

from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.figure import Figure

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.errors import require_choice
from assess.likelihoods import priors as prior_forms
from assess.model.parameters.registry import Entry
from assess.plots._canvas import colour, label, legend, mean_class_name, panels, total_name
from assess.results.posterior import PosteriorResult
from assess.results.residuals import ages_at_size_residuals, compositions_in, groups_at_class

MOST = 12


@compiled(1, brief=True)
def _density(form: str, x: Floats, log: bool, declared: prior_forms.Priors) -> Array:
    """Return a prior's density on the estimated scale, up to a constant, at the natural-scale values `x`."""
    value, logged = jnp.asarray(x), jnp.asarray(log)
    return jnp.exp(prior_forms.log_jacobian(form, value, logged) - prior_forms.score(form, value, declared).value)


def _prior_density(entry: Entry, has_states: bool, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points from `low` to `high` on the estimated scale, and the prior's normalised density at them."""

    def unscaled(x: np.ndarray) -> np.ndarray:
        if entry.prior is None:
            return np.exp(x) if has_states and entry.spread and entry.log else np.ones_like(x)
        declared = prior_forms.Priors(*np.array(entry.prior_values, float))
        return np.asarray(_density(entry.prior[0], np.exp(x) if entry.log else x, entry.log, declared))

    whole, shown = (
        np.linspace(entry.estimated(entry.lower), entry.estimated(entry.upper), 20_001)[1:-1],
        np.linspace(low, high, 202)[1:-1],
    )
    return shown, unscaled(shown) / np.trapezoid(unscaled(whole), whole)


def _positions(posterior: PosteriorResult, names: Sequence[str]) -> list[int]:
    """Return the positions of the named parameters, and refuse a name that the model lacks."""
    known = posterior.model.names
    for name in names:
        require_choice(name, known, "parameter")
    return [known.index(name) for name in names]


def priors(posterior: PosteriorResult, parameters: Sequence[str] | None = None) -> Figure:
    """Plot posteriors against their priors. The default is the parameters with a prior, and then other single ones."""
    free = posterior.model.free
    names = (
        parameters
        or [e.name for e in sorted(free, key=lambda e: (e.prior is None, e.name.endswith("]"), e.deviation))][:MOST]
    )
    figure, axes = panels(len(names), 3, 2.1)
    for panel, position in zip(axes, _positions(posterior, names)):
        entry, draws = free[position], posterior._estimates[..., position].ravel()
        margin = np.ptp(draws) / 2
        ends = (
            max(draws.min() - margin, entry.estimated(entry.lower)),
            min(draws.max() + margin, entry.estimated(entry.upper)),
        )
        panel.hist(draws, 40, density=True, color=colour(0), alpha=0.6, label="posterior")
        panel.plot(
            *_prior_density(entry, posterior.model.parts.survivors is not None, *ends), color=colour(1), label="prior"
        )
        label(panel, "Logarithm of the value" if entry.log else "Value", "Density", entry.name)
    legend(axes[0])
    return figure


def traces(posterior: PosteriorResult, parameters: Sequence[str] | None = None) -> Figure:
    """Plot each chain's draws. The default is the six parameters with the least effective sample size."""
    names = parameters or list(posterior.parameters.nsmallest(6, "ess_bulk")["parameter"])
    figure, axes = panels(len(names), 2, 2.0)
    for panel, name, position in zip(axes, names, _positions(posterior, names)):
        for number, chain in enumerate(posterior._estimates[..., position]):
            panel.plot(chain, color=colour(number), linewidth=0.4, alpha=0.7)
        label(panel, "Draw", "Log value" if posterior.model.free[position].log else "Value", name)
    return figure


def _statistic_names(posterior: PosteriorResult) -> dict[str, str]:
    """Return the axis label, with its unit, of the statistic by which each series is checked."""
    data = posterior.dataset
    names = {name: total_name(posterior, name) for name in data["series"].values}
    for name, group in groups_at_class(data).items():
        names[name] = f"{names[group['series'].values[0]]}, mean of the classes"
    for name in ages_at_size_residuals(data)["series"].unique():
        names[name] = f"{mean_class_name(posterior, 'age')}, mean of the sizes"
    return names | {s.attrs["series"]: mean_class_name(posterior, s.attrs["by"]) for _, s in compositions_in(data)}


def predictive_checks(posterior: PosteriorResult, source: Literal["posterior", "prior"] = "posterior") -> Figure:
    """Plot each series against the median and the 90% interval of the data that the posterior or the prior predicts.

    A composition is shown by its mean age or size. An interval that spans over three powers of ten gets a log scale.
    """
    require_choice(source, ("posterior", "prior"), "source")
    by_series = posterior._predictive(source).groupby("series", sort=False)
    statistics = _statistic_names(posterior)
    figure, axes = panels(by_series.ngroups, 3 if by_series.ngroups > 4 else 2, 2.3)
    for panel, (name, rows) in zip(axes, by_series):
        rows = rows.sort_values("year")
        panel.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour(0), alpha=0.2, linewidth=0)
        panel.plot(rows["year"], rows["median"], color=colour(0), label=f"{source} predictive")
        panel.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="observed")
        lowest, highest = rows["observed"].min(), rows["observed"].max()
        if lowest > 0 and rows["lower"].min() >= 0 and rows["upper"].max() > 1000 * rows["lower"].median():
            lowest, highest = min(lowest, rows["median"].median() or lowest), max(highest, rows["median"].median())
            panel.set_yscale("log")
            panel.set_ylim(
                min(max(rows["lower"].min(), lowest / 1e6), lowest) / 2,
                2 * max(min(rows["upper"].max(), highest * 1e6), highest),
            )
        label(panel, "Year", statistics[name], name)
    for panel in axes[:1]:
        legend(panel)
    return figure
