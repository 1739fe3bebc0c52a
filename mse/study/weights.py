"""The weights of a reference set of operating models, and statistics that are pooled over it."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from assess.errors import InputError
from mse.operating.scenario import Operating

POOLED = "pooled"
"""The name under which tables give the reference set as a whole."""


def aic_weights(aic: np.ndarray) -> np.ndarray:
    """Return exp(-(AIC - least AIC) / 2), scaled to sum to 1."""
    weights = np.exp((aic.min() - aic) / 2)
    return weights / weights.sum()


def reference_weights(scenarios: Mapping[str, Operating]) -> np.ndarray | None:
    """Return each scenario's weight, scaled to sum to 1; or None if none has any. A robustness trial has 0."""
    given = [scenario.spec.weight or 0.0 for scenario in scenarios.values()]
    by_aic = np.array([weight == "aic" for weight in given])
    weights = np.array([0.0 if isinstance(weight, str) else weight for weight in given])
    if by_aic.any():
        if weights.any():
            raise InputError('weight: "aic" cannot be set against a number. Give the whole reference set one kind.')
        weights[by_aic] = aic_weights(_comparable_aic({n: s for n, s in scenarios.items() if s.spec.weight == "aic"}))
    return weights / weights.sum() if weights.any() else None


def _comparable_aic(scenarios: Mapping[str, Operating]) -> np.ndarray:
    """Return the AIC of each scenario's fit, and refuse fits to different data or with different data weights."""
    first, model = next((name, scenario.model) for name, scenario in scenarios.items())
    for name, scenario in scenarios.items():
        ours, theirs = (jax.tree.leaves(one.parts.observed) for one in (model, scenario.model))
        same = len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
        if (
            scenario.conditioning.aic is None
            or not same
            or model.has_random_effects != scenario.model.has_random_effects
        ):
            raise InputError(
                f'scenarios.{name}.weight: "aic" needs a fit to the same data as {first}, with the same data weights. '
                "Give numbers."
            )
    return np.array([scenario.conditioning.aic for scenario in scenarios.values()])


def pooled_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean of `values` [scenario, replicate, ...]."""
    return np.tensordot(weights[weights > 0], values[weights > 0].mean(axis=1), 1)


def pooled_error(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo standard error of `pooled_mean`.

    Scenarios share their random numbers, so it is that of each replicate number's weighted mean over the scenarios.
    """
    by_replicate, count = np.tensordot(weights[weights > 0], values[weights > 0], 1), values.shape[1]
    return by_replicate.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else by_replicate[0] * np.nan


def pooled_quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return quantiles [level, ...] of all the replicates in `values` [scenario, replicate, ...], by their weights."""
    values, weights = values[weights > 0], weights[weights > 0]
    together = values.reshape(-1, *values.shape[2:])
    if np.allclose(weights, weights[0], rtol=1e-12, atol=0):
        return np.quantile(together, levels, axis=0)
    return np.quantile(together, levels, axis=0, weights=np.repeat(weights, values.shape[1]), method="inverted_cdf")
