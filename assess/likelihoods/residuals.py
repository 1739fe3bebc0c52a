"""One-step-ahead residuals of one composition (Trijoulet et al. 2023).

Each bin is compared with its distribution given the bins before it, so the residuals are independent
and standard normal when the model is right. The last bin is determined by the others and gets NaN.
"""

from collections.abc import Callable

import numpy as np

Cdf = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _randomised(
    observed: np.ndarray, predicted: np.ndarray, size: float, rng: np.random.Generator, cdf: Cdf
) -> np.ndarray:
    """Return randomised quantile residuals by bin. Proportions become whole counts by systematic rounding.

    `cdf` takes a count, the fish not yet counted, the bin's predicted share, and the share of all later bins.
    """
    from scipy.special import ndtri

    fish = max(round(size), 1)
    shift = rng.uniform(1e-6, 1 - 1e-6)
    before = np.floor(np.concatenate([[0.0], np.cumsum(observed)]) * fish + shift)
    counts, left = np.diff(before)[:-1], fish - before[:-2]
    here, later = predicted[:-1], np.cumsum(predicted[::-1])[::-1][1:]
    low, high = cdf(counts - 1, left, here, later), cdf(counts, left, here, later)
    quantile = low + rng.uniform(size=counts.size) * (high - low)
    return np.append(ndtri(np.clip(quantile, 1e-15, 1 - 1e-15)), np.nan)


def multinomial(
    observed: np.ndarray, predicted: np.ndarray, size: float, dispersion: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a multinomial's one-step-ahead residuals. Each count is binomial among the fish not yet counted."""
    from scipy.special import bdtr  # scipy.stats takes half a second to load

    def cdf(x: np.ndarray, n: np.ndarray, here: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.where(x < 0, 0.0, bdtr(x.clip(0), n.astype(int), here / (here + later)))

    return _randomised(observed, predicted, size, rng, cdf)


def dirichlet_multinomial(
    observed: np.ndarray, predicted: np.ndarray, size: float, dispersion: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a Dirichlet-multinomial's one-step-ahead residuals.

    Each count is beta-binomial among the fish not yet counted.
    """
    from scipy.stats import betabinom

    total = dispersion * size
    return _randomised(observed, predicted, size, rng, lambda x, n, a, b: betabinom.cdf(x, n, total * a, total * b))


def logistic_normal(
    observed: np.ndarray, predicted: np.ndarray, size: float, dispersion: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a logistic-normal's one-step-ahead residuals.

    Each bin's log(observed / predicted) is set against the mean of those after it. Observed zeros get NaN.
    """
    seen = np.flatnonzero(observed > 0)
    error = np.log(observed[seen] / predicted[seen])
    later = np.arange(seen.size - 1, 0, -1)
    contrast = error[:-1] - np.cumsum(error[::-1])[::-1][1:] / later
    result = np.full(observed.size, np.nan)
    result[seen[:-1]] = contrast / (dispersion * np.sqrt(1 + 1 / later))
    return result
