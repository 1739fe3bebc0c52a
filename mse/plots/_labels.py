"""What the plots of a study share: the metrics' names and directions, and the choice of procedures and replicates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from assess.errors import InputError, require_choice
from assess.plots._canvas import text
from mse.results.study import StudyResult
from mse.results.tables import probabilities, weights_by_name

_MORE_IS_BETTER = (
    "yield", "depletion", "final_depletion", "log_yield", "discounted_yield", "green", "ssb_ratio", "total_catch",
    "first_quota", "median_quota",
)  # fmt: skip


def direction(results: StudyResult, metric: str) -> int:
    """Return 1 if more of a metric is better, -1 if less is, and 0 for a user's own, of which that is not known."""
    if metric in results.summary.get("own_metrics", ()):
        return 0
    return 1 if results.summary.get("metric_forms", {}).get(metric, metric) in _MORE_IS_BETTER else -1


def metric_label(metric: str, unit: str) -> str:
    """Return the axis label of a performance metric, with the `unit` of catch where it applies."""
    names = {
        "yield": f"Yield ({text(unit or 'catch units')} a year)",
        "aav": "Catch variation (AAV, fraction)",
        "risk": "Risk (yearly probability)",
        "depletion": "Biomass / unfished",
        "final_depletion": "Final biomass / unfished",
    }
    return names.get(metric, text(metric).replace("_", " "))


def headline_label(results: StudyResult, metric: str) -> str:
    """Return the label of a metric as `headline` gives it, which says whether it is a probability or a median."""
    name = metric_label(metric, results.dataset.attrs["catch_unit"])
    if metric == "risk":
        return name
    return f"{name} (probability)" if metric in (*probabilities(results.dataset), "risk3") else f"{name}, median"


def procedures_to_plot(results: StudyResult, chosen: Sequence[str] | None, most: int) -> list[str]:
    """Name the management procedures to plot: those `chosen`, or else up to `most` spread through the study."""
    names = results.summary["procedures"]
    for name in chosen or ():
        require_choice(name, names, "procedure")
    return list(chosen or (names[i] for i in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))))


def weights_of(results: StudyResult, scenario: str | None) -> np.ndarray:
    """Return the weights that a scenario, or the pooled set, gives the scenarios' trajectories."""
    if "biomass" not in results.dataset:
        raise InputError("this study kept no trajectories. Set `trajectories` in it, or run fewer procedures.")
    return weights_by_name(results.dataset)[results._scenario(scenario)]


def some_paths(paths: xr.DataArray | np.ndarray, weights: np.ndarray, count: int = 3) -> np.ndarray:
    """Return a few of the `paths` [scenario, trajectory, year], from scenarios that are spread by their weights."""
    scenarios = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    return np.asarray(paths)[scenarios, np.arange(count) % paths.shape[1]]
