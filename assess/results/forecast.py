"""The result of a forecast."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, StockResult, Summary, check_lines, short, title_of
from assess.results.forecast_tables import counted_fleets


class ForecastResult(Result):
    """A forecast holds a stock's next years, and the catch options of one of them.

    Values are medians over the draws.
    """

    _COMMAND = "forecast"
    _FILES = ("forecast.csv", "catch_options.csv", "fleets.csv")

    def __init__(self, fit: StockResult, tables: dict[str, pd.DataFrame], summary: Summary) -> None:
        self.fit, self.summary = fit, summary
        self.timeseries = tables["forecast"]
        """SSB, F, catch and recruitment with 95% intervals, from the last estimated year on."""
        self.catch_options = tables["catch_options"]
        """What each option takes in the advice year, and leaves for the year after."""
        self.fleets = tables["fleets"]

    def _files(self) -> dict[str, Content]:
        """Return the forecast, the catch options and the table by fleet, by file name."""
        return dict(zip(self._FILES, (self.timeseries, self.catch_options, self.fleets)))

    @property
    def _shows_numbers(self) -> bool:
        """Return whether the catch in numbers is of interest: some catch data or some target is in numbers."""
        asked = [*self.timeseries["target"], *self.catch_options["option"]]
        return bool(counted_fleets(self.fit.model)) or any("in numbers" in text for text in asked)

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        """Return the assumptions, each year's forecast and the checks, and the catch options, for printing."""
        s, year = self.summary, self.summary["advice_year"]
        lines = [f"Forecast of {title_of(s)}{'' if self.converged else ': NOT RELIABLE'}.", *s["assumptions"]]
        unit = f" {self.fit._spec.units.catch}" if self.fit._spec.units.catch else ""
        if self._shows_numbers:
            lines.append(f"Numbers are in {s['units']['catch_numbers']}.")
        for row in self.timeseries.to_dict("records"):
            values = ", ".join(f"{word} {short(row[word.lower()])}" for word in ("SSB", "F", "catch"))
            in_numbers = f", which is {short(row['catch_numbers'])} in numbers" if self._shows_numbers else ""
            lines.append(f"{row['year']} ({row['target']}): {values}{unit}{in_numbers}.")
        risk = not s["deterministic"] and s["limit"] is not None
        heading = f"Catch options for {year}, with SSB in {year + 1}"
        columns = ["option", "f", "catch", "catch_change", "next_ssb"]
        if risk:
            heading += f" and its risk of being under {short(s['limit'])}"
            columns.append("below_limit")
        if self._shows_numbers:
            columns.insert(3, "catch_numbers")
        return [*lines, *check_lines(s), f"{heading}:"], self.catch_options[columns]
