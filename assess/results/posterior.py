"""The result of a Bayesian fit."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError
from assess.formats.model_file.functions import OwnFunctions
from assess.formats.storage.output import Content
from assess.model.model import Model
from assess.model.reporting import Series
from assess.results.base import STOCK_FILES, StockResult, short, status_lines, title_of
from assess.results.labelled_divisions import DIVISION_FILES
from assess.results.labelled_stages import STAGE_FILE
from assess.results.overview import Overview
from assess.results.status import StockStatus, posterior_status
from assess.results.summaries import summarise


class PosteriorResult(StockResult):
    """This holds draws from the posterior. `dataset` has the posterior means. Check `converged` before using them."""

    _COMMAND = "sample"
    _FILES = (
        "timeseries.csv",
        "parameters.csv",
        "reference_points.csv",
        "posterior.nc",
        *STOCK_FILES,
        *DIVISION_FILES,
        STAGE_FILE,
    )

    def __init__(
        self,
        dataset: xr.Dataset,
        groups: dict[str, xr.Dataset],
        model: Model | None = None,
        functions: OwnFunctions | None = None,
    ) -> None:
        super().__init__(dataset, model, functions)
        self._groups = groups

    @cached_property
    def _all_groups(self) -> dict[str, xr.Dataset]:
        """Return the groups with a variable for each series, and with draws from the prior if the model is at hand."""
        from assess.results.arviz_groups import prior_groups, with_each_series
        from assess.results.posterior_groups import OWN_RUN

        groups = self._groups
        try:
            if "prior" not in groups:
                groups = groups | prior_groups(
                    self.model, self.summary["seed"], OWN_RUN not in groups["posterior"].attrs
                )
        except InputError:
            pass  # an opened result may lack a function of its user's
        except Exception as fault:  # finished chains are saved, whatever a user's function makes of the prior's draws
            warnings.warn(f"There are no draws from the prior, since drawing them failed: {fault}", stacklevel=2)
        return {name: with_each_series(name, group) for name, group in groups.items()}

    def _predictive(self, source: str) -> pd.DataFrame:
        """Return each series by year, beside what the `prior` or the `posterior` predicts."""
        from assess.results.predictive_checks import predictive_table

        groups = self._groups if source == "posterior" else self._all_groups
        if f"{source}_predictive" not in groups:
            raise InputError("draws from the prior need the model's own functions. Give them to `assess.open_result`.")
        return predictive_table(self.dataset, groups["observed_data"], groups[f"{source}_predictive"])

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ takes them: `InferenceData` before ArviZ 1, and a `DataTree` from then on.

        The groups of data have a variable for each series, and the variable `data` with all of them end to end.
        """
        from assess.inference.mcmc.chain_checks import arviz

        groups = {name: group for name, group in self._all_groups.items() if name != "reference_points"}
        return (
            arviz().InferenceData(**groups) if arviz().__version__.startswith("0.") else xr.DataTree.from_dict(groups)
        )

    @property
    def timeseries(self) -> pd.DataFrame:
        """Return the posterior medians by year, with SDs (`_se`) and 95% highest-density intervals."""
        columns = {"year": self.dataset["year"].values}
        for name in Series._fields:
            statistics = summarise(self._groups["posterior"][name].values)
            columns |= {
                name: statistics["median"],
                f"{name}_se": statistics["sd"],
                f"{name}_lower": statistics["lower"],
                f"{name}_upper": statistics["upper"],
            }
        return pd.DataFrame(columns)

    @property
    def parameters(self) -> pd.DataFrame:
        """Return each parameter's median, SD, 95% highest-density interval and convergence statistics."""
        mixing = {name: self.dataset[name].values for name in ("rhat", "ess_bulk", "ess_tail", "geweke")}
        return pd.DataFrame(
            {"parameter": self.dataset["parameter"].values, **summarise(self.dataset["natural"].values), **mixing}
        )

    @property
    def reference_intervals(self) -> pd.DataFrame:
        """Return each reference point's median and interval, over the share of draws in which it `exists`."""
        rows = []
        for name, draws in self._groups["reference_points"].items():
            finite = draws.values[np.isfinite(draws.values)]
            statistics = {key: float(value) for key, value in summarise(finite[None]).items()} if finite.size else {}
            rows.append({"reference_point": name, **statistics, "exists": finite.size / draws.size})
        rows = [row for row in rows if row["reference_point"] not in self._given]
        rows += [{"reference_point": name, "median": value, "exists": 1.0} for name, value in self._given.items()]
        return self._with_reasons(pd.DataFrame(rows))

    @cached_property
    def _status(self) -> StockStatus | None:
        """Return the stock's status over the posterior draws, or None if it has no reference points."""
        points = self._status_points
        return None if points is None else posterior_status(self._groups, points, self._spec.reference_points)

    def _files(self) -> dict[str, Content]:
        """Return the posterior's tables and `posterior.nc`, by file name."""
        tree = xr.DataTree.from_dict({**self._all_groups, "yearclass": self.dataset})
        return (
            dict(zip(self._FILES, (self.timeseries, self.parameters, self.reference_intervals, tree)))
            | self._stock_files()
        )

    def _overview(self) -> Overview:
        """Return the verdict on the chains, the status and the last five years, for printing."""
        s = self.summary
        line = (
            f"{title_of(s)}: {'converged' if self.converged else 'NOT CONVERGED'}. "
            f"{s['chains']} chains of {s['draws']} draws, "
            f"largest R-hat {short(s['max_rhat'])}, least bulk ESS {short(s['min_ess_bulk'])}"
            + ("." if s["divergences"] is None else f", {s['divergences']} divergences.")
        )
        recent = self.timeseries[["year", "ssb", "ssb_lower", "ssb_upper", "recruitment", "f"]].tail(5)
        return Overview([line, *status_lines(s), recent])
