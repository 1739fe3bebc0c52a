"""The result of the diagnostics."""

from typing import Any

import pandas as pd

from assess.results.base import Result, check_lines, title_of
from assess.results.fit import Fit

_TABLES = ("residuals", "composition_residuals", "sdnr", "retrospective", "profile", "jitter", "hindcast", "self_test")


class Diagnostics(Result):
    """A fit, and a table for each diagnostic that was run."""

    _COMMAND = "diagnose"
    _FILES = tuple(f"{name}.csv" for name in _TABLES)

    def __init__(self, fit: Fit, tables: dict[str, pd.DataFrame], summary: dict[str, Any]) -> None:
        self.fit, self.tables, self.summary = fit, tables, summary

    def _files(self) -> dict[str, Any]:
        return {f"{name}.csv": table for name, table in self.tables.items()}

    def _report(self) -> str:
        from assess.report.stock import diagnostics_report

        return diagnostics_report(self)

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        columns = {name: self.summary[name] for name in ("mohn_rho", "precision_indicator") if name in self.summary}
        line = f"Diagnostics of {title_of(self.summary)}: {'converged' if self.converged else 'NOT CONVERGED'}."
        return [line, *check_lines(self.summary)], pd.DataFrame(columns).reset_index(names="series")
