"""Which of a study's metrics are probabilities, whose mean over replicates is what counts."""

from collections.abc import Mapping

import numpy as np

from assess.model.spec.document import Function
from mse.simulation.metrics import PROBABILITIES, MetricKeys


def are_probabilities(metrics: Mapping[str, MetricKeys], values: np.ndarray, years: int) -> np.ndarray:
    """Mark the metrics that are probabilities, given their `values` [..., metric].

    A user's own is one if its keys say so, or else if all its values are shares of a whole number of years.
    """

    def is_one(keys: MetricKeys, values: np.ndarray) -> bool:
        if keys.probability is not None or not isinstance(keys.form, Function):
            return keys.form in PROBABILITIES if keys.probability is None else keys.probability
        distinct = np.unique(values)
        if len(distinct) > years + 1 or not np.all((distinct >= 0) & (distinct <= 1)):
            return False
        multiples = distinct[None] * np.arange(1, years + 1)[:, None]
        return bool((np.abs(multiples - multiples.round()) < 1e-5).all(axis=1).any())

    return np.array([is_one(keys, values[..., position]) for position, keys in enumerate(metrics.values())])
