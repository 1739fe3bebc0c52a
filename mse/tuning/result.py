"""The result of tuning."""

from typing import Any

import pandas as pd

from assess.results.base import Result, check_lines, short, title_of
from mse.results import HEADLINE


class Tuned(Result):
    """A tuned rule. `performance` and `frontier` are from fresh replicates, and `history` is the search's."""

    _COMMAND = "tune"
    _FILES = ("parameters.csv", "performance.csv", "frontier.csv", "history.csv")

    def __init__(
        self, summary: dict[str, Any], performance: pd.DataFrame, frontier: pd.DataFrame, history: pd.DataFrame
    ) -> None:
        self.summary, self.performance, self.frontier, self.history = summary, performance, frontier, history

    @property
    def parameters(self) -> dict[str, float]:
        """The tuned values."""
        return self.summary["parameters"]

    def _files(self) -> dict[str, Any]:
        parameters = pd.DataFrame(self.parameters.items(), columns=["parameter", "value"])
        return dict(zip(self._FILES, (parameters, self.performance, self.frontier, self.history)))

    def _report(self) -> str:
        from mse.report import tuning_report

        return tuning_report(self)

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
