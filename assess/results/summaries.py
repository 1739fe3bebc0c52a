"""Summaries of draws."""

import numpy as np


def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Return the median, SD and 95% highest-density interval of `draws` [chain, draw, ...]."""
    ordered = np.sort(draws.reshape(-1, *draws.shape[2:]), axis=0)
    span = int(0.95 * len(ordered))
    first = np.argmin(ordered[span:] - ordered[: len(ordered) - span], axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, first + shift, axis=0)[0] for shift in (0, span))
    return {"median": np.median(ordered, axis=0), "sd": ordered.std(axis=0), "lower": lower, "upper": upper}
