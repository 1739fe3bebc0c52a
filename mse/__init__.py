"""Closed-loop simulation (management strategy evaluation), with the assessment refitted inside the loop.

The names in `__all__`, and the functions of `mse.plots`, are the public interface. Other modules may
change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from assess.backend.stored_programs import watch

if TYPE_CHECKING:
    from assess.advice.rules.view import View
    from mse import plots
    from mse.commands.advising import advise
    from mse.commands.results import Advised, Results, Tuned, open_results
    from mse.commands.running import run
    from mse.commands.tuning import tune
    from mse.simulation.run import Run

__all__ = ["Advised", "Results", "Run", "Tuned", "View", "advise", "open_results", "plots", "run", "tune"]

_HOMES = {
    "Advised": "commands.results",
    "advise": "commands.advising",
    "Results": "commands.results",
    "Run": "simulation.run",
    "Tuned": "commands.results",
    "open_results": "commands.results",
    "run": "commands.running",
    "tune": "commands.tuning",
}

watch("mse")


def __getattr__(name: str) -> object:
    """Import each name on first use."""
    if name == "plots":
        return import_module("mse.plots")
    if name == "View":
        return import_module("assess.advice.rules.view").View
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute '{name}'")
    return getattr(import_module(f"mse.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
