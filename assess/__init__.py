"""Statistical catch-at-age and catch-at-size stock assessment.

The names in `__all__`, and the functions of `assess.plots`, are the public interface. Other modules
may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from assess.backend import runtime
from assess.errors import InputError

if TYPE_CHECKING:
    from assess import plots
    from assess.commands.comparing import compare, compare_runs
    from assess.commands.diagnosing import diagnose
    from assess.commands.differentiating import Differentiable
    from assess.commands.fitting import fit
    from assess.commands.forecasting import forecast
    from assess.commands.loading import convert, load, open_result
    from assess.commands.reference_points import reference_points
    from assess.commands.results import Comparison, CpueIndex, Diagnostics, Fit, Forecast, Posterior, StochasticPoints
    from assess.commands.sampling import sample
    from assess.commands.standardising import standardise_cpue
    from assess.formats.examples import copy_example, examples
    from assess.model.model import Model

__all__ = [
    "Comparison", "CpueIndex", "Diagnostics", "Differentiable", "Fit", "Forecast", "InputError", "Model", "Posterior",
    "StochasticPoints", "compare", "compare_runs", "convert", "copy_example", "diagnose", "examples", "fit", "forecast",
    "load", "open_result", "plots", "reference_points", "sample", "standardise_cpue",
]  # fmt: skip

_HOMES = {
    "commands.comparing": ("compare", "compare_runs"),
    "commands.forecasting": ("forecast",),
    "commands.diagnosing": ("diagnose",),
    "commands.differentiating": ("Differentiable",),
    "commands.fitting": ("fit",),
    "commands.loading": ("convert", "load", "open_result"),
    "commands.results": ("Comparison", "CpueIndex", "Diagnostics", "Fit", "Forecast", "Posterior", "StochasticPoints"),
    "commands.reference_points": ("reference_points",),
    "commands.sampling": ("sample",),
    "commands.standardising": ("standardise_cpue",),
    "formats.examples": ("copy_example", "examples"),
    "model.model": ("Model",),
}

runtime.configure()


def __getattr__(name: str) -> object:
    """Import each name on first use: NumPyro, ArviZ and matplotlib take seconds to load."""
    if name == "plots":
        return import_module("assess.plots")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"assess.{module}"), name)
    raise AttributeError(f"module 'assess' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
