"""Each form of prior as a true distribution within its parameter's bounds, from which values can be drawn."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

SCORES = np.linspace(-6.0, 6.0, 1201)
"""The standard normal scores at which quantiles are tabled."""
_LOGARITHMS = {"lognormal": 1, "log_gamma": 1, "log_beta": 1, "log_lognormal": 2}
"""How many logarithms lie between a parameter and the variable that is normal, gamma or beta."""


class Quantiles(NamedTuple):
    """These are a prior's quantiles at the `SCORES`, on the parameter's natural scale."""

    values: np.ndarray
    log_density: float
    """At the median, on the scale on which the prior is stated."""


def _repeated(function: np.ufunc, times: int, value: np.ndarray) -> np.ndarray:
    """Apply a function so many times."""
    return _repeated(function, times - 1, function(value)) if times else value


def _distribution(form: str, prior: tuple[float, ...], ends: np.ndarray) -> "rv_frozen":
    """Return the normal, gamma or beta that a prior is. An emphasis raises its density to that power."""
    from scipy import stats

    mean, sd, emphasis, lower, upper = prior

    def raised(shape: float) -> float:
        return max(emphasis * (shape - 1) + 1, 1e-3)

    if form.endswith("normal"):
        centre, spread = mean if form == "normal" else np.log(mean), sd / np.sqrt(emphasis)
        return stats.truncnorm(*(ends - centre) / spread, centre, spread)
    if form.endswith("gamma"):
        return stats.gamma(raised((mean / sd) ** 2), scale=sd**2 / mean / emphasis)
    mean, lower, upper = np.log([mean, lower, upper]) if form == "log_beta" else (mean, lower, upper)
    share, size = (mean - lower) / (upper - lower), (mean - lower) * (upper - mean) / sd**2 - 1
    return stats.beta(raised(share * size), raised((1 - share) * size), lower, upper - lower)


def quantiles(form: str, prior: tuple[float, ...], lower: float, upper: float) -> Quantiles:
    """Return the quantiles of a prior, which is its mean, SD, emphasis and a beta's ends, cut at the bounds."""
    from scipy.special import ndtr

    logarithms = _LOGARITHMS.get(form, 0)
    with np.errstate(divide="ignore"):
        ends = _repeated(np.log, logarithms, np.array([lower, upper]))
    distribution = _distribution(form, prior, ends)
    below, within = distribution.cdf(ends[0]), max(float(np.diff(distribution.cdf(ends))[0]), 1e-300)
    stated = np.clip(distribution.ppf(below + within * ndtr(SCORES)), *ends)
    log_density = distribution.logpdf(stated[len(SCORES) // 2]) - np.log(within)
    return Quantiles(np.clip(_repeated(np.exp, logarithms, stated), lower, upper), float(log_density))
