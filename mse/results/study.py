"""The results of a study."""

import json
from functools import cached_property

import pandas as pd
import xarray as xr

from assess.errors import listed, require_choice
from assess.formats.storage.output import Content
from assess.results.base import Result, Summary, title_of
from assess.results.overview import Overview
from mse.results import tables
from mse.study.weights import POOLED

COMMON = ["yield", "aav", "risk", "depletion", "final_depletion"]
HEADLINE = ["yield", "aav", "risk", "risk3", "depletion", "final_depletion"]


def examined_lines(summary: Summary) -> list[str]:
    """Say how many of the examined refits were not true minima, or return no lines if none was examined."""
    if not (examined := summary.get("examined_assessments")):
        return []
    return [f"Of {examined:,} examined with the full Hessian, {summary['not_minima']:,} were not true minima."]


class StudyResult(Result):
    """A study's result holds every metric of every replicate, and the trajectories of the first replicates."""

    _COMMAND = "mse"
    _FILES = (
        "performance.csv",
        "statistics.csv",
        "rebuilding.csv",
        "choices.csv",
        "risk.csv",
        "kobe.csv",
        "told.csv",
        "results.nc",
    )

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        """`metrics` is by scenario, procedure, replicate, unit and metric."""
        self.summary = json.loads(dataset["summary"].item())

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Return `performance`, with the 5, 10, 90 and 95% quantiles, the mean, and Monte Carlo standard errors."""
        return tables.statistics(self.dataset)

    @property
    def performance(self) -> pd.DataFrame:
        """Return each metric's median and quartiles over replicates, and `probability` if any but a risk is one."""
        has_more = set(tables.probabilities(self.dataset)) - set(tables.risk_names(self.dataset))
        return self.statistics[[*tables.KEYS, "median", "q25", "q75", *(["probability"] if has_more else [])]]

    @property
    def kobe(self) -> pd.DataFrame | None:
        """Return each year's probability of each Kobe quadrant, against each replicate's true SSBmsy and Fmsy."""
        return tables.kobe(self.dataset) if "kobe" in self.dataset else None

    @property
    def told(self) -> pd.DataFrame | None:
        """Return whatever each procedure is told of the truth. A procedure on data alone has no row."""
        rows = [(name, fact) for name, facts in self.summary.get("told", {}).items() for fact in facts]
        return pd.DataFrame(rows, columns=["procedure", "told"]) if "told" in self.summary else None

    @property
    def risks(self) -> pd.DataFrame:
        """Return the probability of biomass below each limit: ICES's risk 1 (yearly mean), 2 (ever), 3 (worst year)."""
        return tables.risks(self.dataset)

    @property
    def rebuilding(self) -> pd.DataFrame | None:
        """Return the year in which each `rebuilding` level is first reached, if the study has such levels."""
        return tables.rebuilding(self.dataset) if "rebuilt" in self.dataset else None

    @property
    def choices(self) -> pd.DataFrame | None:
        """Return the best procedures for the study's `choices`, and their cost under the other scenarios."""
        return (
            tables.choices(self.dataset, self.statistics, self.summary["choices"]) if self.summary["choices"] else None
        )

    def medians(self, scenario: str | None = None) -> pd.DataFrame:
        """Return one scenario's medians, with a row for each procedure. The default is `pooled`, or else the first.

        A probability is given as its mean. Only a `risk` is the median replicate's share of years: see `headline`.
        """
        as_means = [name for name in tables.probabilities(self.dataset) if name not in tables.risk_names(self.dataset)]
        return tables.typical(self.statistics, self._scenario(scenario), as_means)

    def headline(self, scenario: str | None = None) -> pd.DataFrame:
        """Return `medians`, but with each risk as a probability, and with `risk3`.

        This is what is printed and plotted.
        """
        return tables.headline(self.dataset, self.statistics, self._scenario(scenario))

    def _scenario(self, name: str | None) -> str:
        """Return the checked name of a scenario. The default is the pooled reference set, or else the first."""
        name = name or (POOLED if "weight" in self.dataset else self.summary["scenarios"][0])
        require_choice(name, tables.weights_by_name(self.dataset), "scenario")
        return name

    @property
    def _trials(self) -> list[str]:
        """Return the scenarios that are shown apart from the default one: the robustness trials, or else all others."""
        data = self.dataset
        return (
            data["scenario"].values[data["weight"].values == 0].tolist()
            if "weight" in data
            else self.summary["scenarios"][1:]
        )

    def _files(self) -> dict[str, Content]:
        """Return the tables that the study has, and `results.nc`, by file name."""
        contents = (
            self.performance,
            self.statistics,
            self.rebuilding,
            self.choices,
            self.risks,
            self.kobe,
            self.told,
            self.dataset,
        )
        return {name: content for name, content in zip(self._FILES, contents) if content is not None}

    def _overview(self) -> Overview:
        """Return the study's size, and the first 20 rows of headline metrics, for printing."""
        s = self.summary
        line = f"{title_of(s)}: {s['replicates']:,} replicates of {s['years']} years, in {s['loop_seconds']:.1f} s."
        if s["assessments"]:
            line += f" {s['assessments']:,} refits, of which {s['failed_assessments']:,} failed."
        chances = [name for name in tables.probabilities(self.dataset) if name not in tables.risk_names(self.dataset)][
            :4
        ]
        by_scenario = {name: self.headline(name)[HEADLINE + chances] for name in [self._scenario(None), *self._trials]}
        table = pd.concat(by_scenario, names=["scenario"]).reset_index()
        shown = "Risk is the mean yearly probability of low biomass (by default under 20% of unfished), "
        shown += "and risk3 the largest. "
        shown += f"These are probabilities too: {listed(chances)}. " if chances else ""
        shown += "The rest are medians"
        shown += f" (the first 20 of {len(table):,} rows):" if len(table) > 20 else ":"
        if len(by_scenario) == 1:
            table, shown = table.drop(columns="scenario"), f"The scenario is {self._scenario(None)}. {shown}"
        return Overview([line + ("" if self.converged else " NOT RELIABLE."), shown, table.head(20)], examined_lines(s))
