"""The result of standardising catch per unit effort."""

import numpy as np
import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, short
from assess.results.overview import Overview


class CpueResult(Result):
    """This is a standardised CPUE index.

    `index` feeds a model file as it stands; `selection` lists the models tried.
    """

    _COMMAND = "cpue"
    _FILES = ("index.csv", "selection.csv")

    index: pd.DataFrame
    """Each year's standardised index, with its CV and the nominal one."""
    selection: pd.DataFrame
    """The models that were tried, with their AICc."""
    residuals: np.ndarray
    """Each record's residual on the log scale."""

    def __init__(self, summary: Summary, index: pd.DataFrame, selection: pd.DataFrame, residuals: np.ndarray) -> None:
        self.summary, self.index, self.selection, self.residuals = summary, index, selection, residuals

    @property
    def variances(self) -> dict[str, float]:
        """Return the variance of each random term, and the residual variance as `Residual`."""
        return self.summary["variances"]

    @property
    def _as_table(self) -> pd.DataFrame:
        """Return the index, which is what stands for this result where a table is taken."""
        return self.index

    def _files(self) -> dict[str, Content]:
        """Return the index and any table of the models tried, by file name."""
        return {name: table for name, table in zip(self._FILES, (self.index, self.selection)) if len(table)}

    def _overview(self) -> Overview:
        """Return an account of the mixed model and the index, for printing."""
        s = self.summary
        lines = [
            (
                f"{s['name']}: {s['rows']:,} rows by {s['method']}, "
                f"{'converged' if self.converged else 'NOT CONVERGED'}. Fixed: {', '.join(s['fixed'])}."
            ),
            "Variances: " + ", ".join(f"{name} {short(value)}" for name, value in self.variances.items()),
        ]
        return Overview([*lines, self.index])
