"""The result of tuning."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, check_lines, short, title_of
from mse.results.study import HEADLINE


class TuningResult(Result):
    """A tuned rule. `performance` and `frontier` are from fresh replicates, and `history` is the search's."""

    _COMMAND = "tune"
    _FILES = ("parameters.csv", "performance.csv", "frontier.csv", "history.csv")

    def __init__(
        self, summary: Summary, performance: pd.DataFrame, frontier: pd.DataFrame, history: pd.DataFrame
    ) -> None:
        self.summary, self.performance, self.frontier, self.history = summary, performance, frontier, history

    @property
    def parameters(self) -> dict[str, float]:
        """The tuned values."""
        return self.summary["parameters"]

    def _files(self) -> dict[str, Content]:
        parameters = pd.DataFrame(self.parameters.items(), columns=["parameter", "value"])
        return dict(zip(self._FILES, (parameters, self.performance, self.frontier, self.history)))

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        s = self.summary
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
        return [*lines, *check_lines(s), f"On {s['replicates']:,} fresh replicates:"], shown
