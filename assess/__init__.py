"""Statistical catch-at-age and catch-at-size stock assessment.

The names in `__all__`, and the functions of `assess.plots`, are the public interface. Other modules
may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from assess import runtime
from assess.errors import InputError

if TYPE_CHECKING:
    from assess import plots
    from assess.cpue.standardise import standardise_cpue
    from assess.diagnostics.run import diagnose
    from assess.inference.comparison import compare
    from assess.inference.fitting import fit
    from assess.inference.sampling import sample
    from assess.io.convert import convert
    from assess.io.examples import copy_example, examples
    from assess.io.inputs import load, open_result
    from assess.model.model import Model
    from assess.results.cpue import CpueIndex
    from assess.results.diagnostics import Diagnostics
    from assess.results.fit import Fit
    from assess.results.posterior import Posterior

__all__ = [
    "CpueIndex", "Diagnostics", "Fit", "InputError", "Model", "Posterior", "compare", "convert", "copy_example",
    "diagnose", "examples", "fit", "load", "open_result", "plots", "sample", "standardise_cpue",
]  # fmt: skip

_HOMES = {
    "cpue.standardise": ("standardise_cpue",),
    "diagnostics.run": ("diagnose",),
    "inference.comparison": ("compare",),
    "inference.fitting": ("fit",),
    "inference.sampling": ("sample",),
    "io.convert": ("convert",),
    "io.examples": ("copy_example", "examples"),
    "io.inputs": ("load", "open_result"),
    "model.model": ("Model",),
    "results.cpue": ("CpueIndex",),
    "results.diagnostics": ("Diagnostics",),
    "results.fit": ("Fit",),
    "results.posterior": ("Posterior",),
}

runtime.configure()


def __getattr__(name: str) -> Any:
    """Import each name on first use: NumPyro, ArviZ and matplotlib take seconds to load."""
    if name == "plots":
        return import_module("assess.plots")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"assess.{module}"), name)
    raise AttributeError(f"module 'assess' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
