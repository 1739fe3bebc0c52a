"""The result of a forecast."""

import numpy as np
import pandas as pd

from assess.formats.storage.output import Content
from assess.results.base import Result, StockResult, Summary, short, title_of
from assess.results.forecast_tables import counted_fleets
from assess.results.overview import Overview

BY_RULE = "the F of the rule"
"""What a summary gives as the F of an OFL that the sloping rule works out."""


class ForecastResult(Result):
    """A forecast holds a stock's next years, and the catch options of one of them.

    Values are medians over the draws.
    """

    _COMMAND = "forecast"
    _FILES = ("forecast.csv", "catch_options.csv", "fleets.csv", "advice_table.csv", "benchmarks.csv")

    fit: StockResult
    """The fit or the posterior that was projected."""
    fleets: pd.DataFrame
    """Each fleet's F, landings and dead discards, by year."""

    def __init__(self, fit: StockResult, tables: dict[str, pd.DataFrame], summary: Summary) -> None:
        self.fit, self.summary = fit, summary
        self.timeseries = tables["forecast"]
        """SSB, F, catch and recruitment with 95% intervals, from the last estimated year on."""
        self.catch_options = tables["catch_options"]
        """What each option takes in the advice year, and leaves for the year after."""
        self.fleets = tables["fleets"]
        self.advice_table = tables.get("advice_table")
        """The catch scenarios as ICES's advice sheet has them, if they were asked for."""
        self.benchmarks = tables.get("benchmarks")
        """The equilibria of a forecast that was run as filed."""

    def _files(self) -> dict[str, Content]:
        """Return the forecast, the catch options and the table by fleet, by file name."""
        tables = self.timeseries, self.catch_options, self.fleets, self.advice_table, self.benchmarks
        return {name: table for name, table in zip(self._FILES, tables) if table is not None}

    @property
    def _has_discards(self) -> bool:
        """Return whether the total catch is ever more than the landings."""
        return not np.allclose(self.timeseries["total_catch"], self.timeseries["catch"], rtol=1e-9, equal_nan=True)

    @property
    def _about_ofl(self) -> str:
        """Return the sentence that says what the OFL is."""
        if self.summary["ofl"] == BY_RULE:
            return "The overfishing limit (OFL) is all that the rule's F kills, with the bycatch of undirected fleets."
        return f"The overfishing limit (OFL) is the directed fleets' total catch at {self.summary['ofl']}."

    def _quota_table(self) -> pd.DataFrame:
        """Return the OFL and the catch of each year that has them, with the SSB."""
        table = self.timeseries.dropna(subset="ofl").rename(columns={"catch": "directed_landings"})
        columns = ["year", "ofl", "buffer", "total_catch", "landings", "ssb", "depletion", "reported_f", "reported_spr"]
        return table[[name for name in columns if name in table]]

    @property
    def _shows_numbers(self) -> bool:
        """Return whether the catch in numbers is of interest: some catch data or some target is in numbers."""
        asked = [*self.timeseries["target"], *self.catch_options["option"]]
        return bool(counted_fleets(self.fit.model)) or any("in numbers" in text for text in asked)

    @property
    def _unit(self) -> str:
        """Return the unit of catch as it follows a number, or nothing if the model states none."""
        return f" {self.fit._spec.units.catch}" if self.fit._spec.units.catch else ""

    def _headline(self) -> str:
        """Return the sentence that gives the advice year's catch, and the SSB that it leaves."""
        year, chosen, unit = self.summary["advice_year"], self.catch_options.iloc[0], self._unit
        row, catch = self.timeseries.set_index("year").loc[year], f"the catch is {short(chosen['catch'])}{unit}"
        if self._has_discards:
            catch = (
                f"the total catch is {short(chosen['total_catch'])}{unit}, of which {short(chosen['catch'])} is landed"
            )
        ofl = f" The OFL is {short(row['ofl'])}{unit}." if pd.notna(row.get("ofl")) else ""
        ssb = short(chosen["next_ssb"]) + (f" {self.fit._spec.units.ssb}" if self.fit._spec.units.ssb else unit)
        target = "the rule" if row["target"] == "rule" else row["target"]
        return f"With {target} in {year}, {catch}, and SSB in {year + 1} is {ssb}.{ofl}"

    def _yearly_lines(self) -> list[str]:
        """Return each year's forecast in a sentence."""
        lines, unit = [], self._unit
        for row in self.timeseries.to_dict("records"):
            values = ", ".join(f"{word} {short(row[word.lower()])}" for word in ("SSB", "F", "catch"))
            in_numbers = f", which is {short(row['catch_numbers'])} in numbers" if self._shows_numbers else ""
            total = f", total catch {short(row['total_catch'])}{unit}" if self._has_discards else ""
            ofl = f", OFL {short(row['ofl'])}{unit}" if np.isfinite(row.get("ofl", np.nan)) else ""
            lines.append(f"{row['year']} ({row['target']}): {values}{unit}{in_numbers}{total}{ofl}.")
        return lines

    def _options_shown(self) -> list[str | pd.DataFrame]:
        """Return the main columns of the catch options, under their heading."""
        s, year = self.summary, self.summary["advice_year"]
        heading = f"Catch options for {year}, with SSB in {year + 1}"
        columns = ["option", "f", "catch", "tac_change" if s["tac"] else "catch_change", "next_ssb"]
        if not s["deterministic"] and s["limit"] is not None:
            heading += f" and its risk of being under {short(s['limit'])}"
            columns.append("below_limit")
        if self._shows_numbers:
            columns.insert(3, "catch_numbers")
        if self._has_discards:
            columns.insert(3, "total_catch")
        return [f"{heading}:", self.catch_options[columns]]

    def _overview(self) -> Overview:
        """Return the catch options or an agency's own table, each year's forecast and the assumptions, for printing."""
        s = self.summary
        title = f"Forecast of {title_of(s)}{'' if self.converged else ': NOT RELIABLE'}."
        about = [*s["assumptions"], *([self._about_ofl] if s.get("ofl") == BY_RULE else [])]
        if self._has_discards and s["tac"]:
            about.append(f"The TAC counts the {s['quota_of'].replace('_', ' ')}; `catch` is landings. See --quota-of.")
        about += [f"Numbers are in {s['units']['catch_numbers']}."] if self._shows_numbers else []
        if self.benchmarks is not None:
            shown = self.benchmarks[["benchmark", "reported_f", "spr", "ssb", "total_catch"]]
            return Overview([title, "OFL and catch:", self._quota_table(), "Benchmarks:", shown], about)
        if self.advice_table is not None:
            scenarios = s["advice"]["basis"], f"Catch scenarios for {s['advice_year']}:", self.advice_table
            return Overview([title, *scenarios, *self._yearly_lines()], about)
        return Overview([f"{title} {self._headline()}", *self._options_shown(), *self._yearly_lines()], about)
