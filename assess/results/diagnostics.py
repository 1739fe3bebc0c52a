"""The result of the diagnostics."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, title_of
from assess.results.fit import FitResult
from assess.results.overview import Overview

_TABLES = (
    "residuals",
    "composition_residuals",
    "ages_at_size_residuals",
    "process_residuals",
    "sdnr",
    "retrospective",
    "profile",
    "leave_out",
    "jitter",
    "hindcast",
    "self_test",
)


class DiagnosticsResult(Result):
    """The diagnostics hold a fit, and a table for each diagnostic that was run."""

    _COMMAND = "diagnose"
    _FILES = tuple(f"{name}.csv" for name in _TABLES)

    fit: FitResult
    """The fit that was checked."""
    tables: dict[str, pd.DataFrame]
    """The table of each diagnostic that was run, by name."""

    def __init__(self, fit: FitResult, tables: dict[str, pd.DataFrame], summary: Summary) -> None:
        self.fit, self.tables, self.summary = fit, tables, summary

    def _files(self) -> dict[str, Content]:
        """Return each diagnostic's table, by file name."""
        return {f"{name}.csv": table for name, table in self.tables.items()}

    def _overview(self) -> Overview:
        """Return the verdict and a table of Mohn's rho, for printing."""
        columns = {name: self.summary[name] for name in ("mohn_rho", "precision_indicator") if name in self.summary}
        line = f"Diagnostics of {title_of(self.summary)}: {'converged' if self.converged else 'NOT CONVERGED'}."
        return Overview([line, pd.DataFrame(columns).reset_index(names="series")])
