"""The result of tuning."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, short, title_of
from assess.results.overview import Overview
from mse.results.study import HEADLINE


class TuningResult(Result):
    """This is a tuned harvest control rule.

    `performance` and `frontier` use fresh replicates; `history` is the search.
    """

    _COMMAND = "tune"
    _FILES = ("parameters.csv", "performance.csv", "frontier.csv", "history.csv", "procedures.csv")

    performance: pd.DataFrame
    """Each metric's mean and quartiles at the tuned values, on fresh replicates."""
    frontier: pd.DataFrame
    """The best that can be had under other limits."""
    history: pd.DataFrame
    """The steps of the search."""

    def __init__(
        self, summary: Summary, performance: pd.DataFrame, frontier: pd.DataFrame, history: pd.DataFrame
    ) -> None:
        self.summary, self.performance, self.frontier, self.history = summary, performance, frontier, history

    @property
    def parameters(self) -> dict[str, float]:
        """Return the tuned values of the rule's parameters, by name."""
        return self.summary["parameters"]

    @property
    def procedures(self) -> pd.DataFrame:
        """Return each procedure's tuned values, and whether its tuning succeeded. A study's `tuned` key takes this."""
        return pd.DataFrame(self.summary["procedures"])

    @property
    def _as_table(self) -> pd.DataFrame:
        """Return the tuned values, which is what stands for this result where a table is taken."""
        return self.procedures

    def _files(self) -> dict[str, Content]:
        """Return the tuned parameters, performance, frontier and history of the search, by file name."""
        parameters = pd.DataFrame(self.parameters.items(), columns=["parameter", "value"])
        return dict(zip(self._FILES, (parameters, self.performance, self.frontier, self.history, self.procedures)))

    def _overview(self) -> Overview:
        """Return the tuned values, and the main metrics on fresh replicates, for printing."""
        s = self.summary
        if "procedure" in self.performance:
            return self._overview_of_several()
        values = ", ".join(f"{name} = {short(value)}" for name, value in self.parameters.items())
        lines = [
            (
                f"{title_of(s)}: {s['procedure']} in {s['scenario']} "
                f"{'tuned to' if self.converged else 'NOT TUNED; it ended at'} {values}."
            )
        ]
        shown = self.performance[
            self.performance["metric"].isin([*HEADLINE, s["objective"], *s["goal"]["at_most"], *s["goal"]["at_least"]])
        ]
        return Overview([*lines, f"On {s['replicates']:,} fresh replicates:", shown])

    def _overview_of_several(self) -> Overview:
        """Return a row for each procedure with its values and its main means on fresh replicates."""
        s, procedures = self.summary, self.procedures
        means = self.performance.pivot(index="procedure", columns="metric", values="mean")
        shown = list(dict.fromkeys([s["objective"], *s["goal"]["at_most"], *s["goal"]["at_least"], *HEADLINE[:3]]))
        done = procedures.groupby("procedure")["tuned"].first().eq("yes")
        line = f"{title_of(s)}: {done.sum()} of {len(done)} procedures were tuned in {s['scenario']}."
        heading = f"Means on {s['replicates']:,} fresh replicates of each scenario:"
        return Overview([line, heading, procedures.join(means[shown], on="procedure")])
