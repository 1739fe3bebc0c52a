"""The result of standardising catch per unit effort."""

from typing import Any

import numpy as np
import pandas as pd

from assess.results.base import Result, check_lines, short


class CpueIndex(Result):
    """A standardised index. `index` feeds a model file as it stands, and `selection` lists the models tried."""

    _COMMAND = "cpue"
    _FILES = ("index.csv", "selection.csv")

    def __init__(
        self, summary: dict[str, Any], index: pd.DataFrame, selection: pd.DataFrame, residuals: np.ndarray
    ) -> None:
        self.summary, self.index, self.selection, self.residuals = summary, index, selection, residuals

    @property
    def variances(self) -> dict[str, float]:
        """The variance of each random term, and `Residual`."""
        return self.summary["variances"]

    def _files(self) -> dict[str, Any]:
        return {name: table for name, table in zip(self._FILES, (self.index, self.selection)) if len(table)}

    def _report(self) -> str:
        from assess.report.cpue import cpue_report

        return cpue_report(self)

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        s = self.summary
        lines = [
            (
                f"{s['name']}: {s['rows']:,} rows by {s['method']}, "
                f"{'converged' if self.converged else 'NOT CONVERGED'}. Fixed: {', '.join(s['fixed'])}."
            ),
            "Variances: " + ", ".join(f"{name} {short(value)}" for name, value in self.variances.items()),
        ]
        return lines + check_lines(s), self.index
