"""The real quota that a procedure gives."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, short, title_of
from assess.results.overview import Overview


class AdviceResult(Result):
    """This is a procedure's next real quota, with its working and any exceptional circumstances."""

    _COMMAND = "advise"
    _FILES = ("working.csv", "data.csv", "circumstances.csv")

    def __init__(self, summary: Summary, data: pd.DataFrame, circumstances: pd.DataFrame) -> None:
        self.summary = summary
        self.data = data
        """The totals that the quota rests on, and the indices that were compared, by year."""
        self.circumstances = circumstances
        """Each new value of an index, beside its simulated range."""

    @property
    def quota(self) -> float:
        """Return the quota (TAC) for the year in `summary["year"]`."""
        return self.summary["quota"]

    @property
    def working(self) -> pd.DataFrame:
        """Return the steps from the data to the quota, in order."""
        return pd.DataFrame(self.summary["working"].items(), columns=["step", "value"]).astype({"value": float})

    def _files(self) -> dict[str, Content]:
        """Return the working, the data and the comparison with the simulations, by file name."""
        return dict(zip(self._FILES, (self.working, self.data, self.circumstances)))

    def _headline(self) -> str:
        """Return the quota in one sentence."""
        s = self.summary
        amount = (
            f"{self.quota:,.6g} {s['catch_unit']}".strip()
            if self.quota < 1e6
            else f"{short(self.quota)} {s['catch_unit']}".strip()
        )
        if not self.converged:
            return f"NO NEW QUOTA: {s['procedure']} gave none for {s['year']}. The one in force is {amount}."
        if not s["is_new"]:
            return f"{s['procedure']} sets no new quota for {s['year']}, so that of {amount} stands."
        change = f", a change of {s['change']:+.1%}" if s["change"] is not None else ""
        return f"{s['procedure']} gives a quota of {amount} for {s['year']}{change}."

    def _overview(self) -> Overview:
        """Return the quota and the working, for printing."""
        return Overview([f"{title_of(self.summary)}: {self._headline()}", self.working])
