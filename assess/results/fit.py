"""The result of a maximum likelihood fit."""

from functools import cached_property

import numpy as np
import pandas as pd

from assess.formats.storage.output import Content
from assess.inference.uncertainty.standard_errors import log_interval
from assess.model.reporting import Series
from assess.results.base import STOCK_FILES, StockResult, short, status_lines, title_of
from assess.results.labelled_divisions import DIVISION_FILES
from assess.results.labelled_stages import STAGE_FILE
from assess.results.overview import Overview
from assess.results.status import StockStatus, fit_status, point_intervals

_MATCHES_SS3 = "beside SS3", "ok"
"""The one check that is printed although it passes."""


class FitResult(StockResult):
    """This is a fit by penalized or marginal likelihood. Check `converged` before using its numbers."""

    _COMMAND = "fit"
    _FILES = (
        "timeseries.csv",
        "parameters.csv",
        "reference_points.csv",
        "fit.nc",
        "francis.csv",
        *STOCK_FILES,
        *DIVISION_FILES,
        STAGE_FILE,
    )

    @property
    def objective(self) -> float:
        """Return the penalized negative log-likelihood, without terms that depend on the data alone.

        With random effects it is the marginal one, with the constants of its normal densities.
        """
        return np.nan if self.summary["objective"] is None else self.summary["objective"]

    @property
    def timeseries(self) -> pd.DataFrame:
        """Return SSB, recruitment, F, biomass, exploitation rate and landings, with errors and 95% intervals."""
        first = ["year", "ssb", "ssb_se", "recruitment", "f"]
        columns = {"year": self.dataset["year"].values}
        for name in Series._fields:
            value, se = self.dataset[name].values, self.dataset[f"{name}_se"].values
            columns |= dict(
                zip((name, f"{name}_se", f"{name}_lower", f"{name}_upper"), (value, se, *log_interval(value, se)))
            )
        return pd.DataFrame(columns)[first + [name for name in columns if name not in first]]

    @property
    def parameters(self) -> pd.DataFrame:
        """Return the estimated parameters on their natural scale. `gradient` is on the scale named in `scale`."""
        columns = ["estimate", "se", "state", "start", "lower", "upper", "scale", "gradient"]
        return self.dataset[columns].to_dataframe().reset_index()[["parameter", *columns]]

    @property
    def reference_intervals(self) -> pd.DataFrame:
        """Return each reference point with its standard error and 95% interval."""
        return self._with_reasons(point_intervals(self.dataset, self.reference_points, self._given))

    @cached_property
    def _status(self) -> StockStatus | None:
        """Return the stock's status with delta-method intervals, or None if it has no reference points."""
        if (points := self._status_points) is None:
            return None
        values = [self.reference_points[name] or 0.0 for name in points]
        return fit_status(self.dataset, points, values, self._spec.reference_points)

    def _files(self) -> dict[str, Content]:
        """Return the fit's tables and `fit.nc`, by file name."""
        files = {"timeseries.csv": self.timeseries, "parameters.csv": self.parameters, "fit.nc": self.dataset}
        files |= {"reference_points.csv": self.reference_intervals, **self._stock_files()}
        if "francis_history" in self.dataset:
            files["francis.csv"] = self.dataset["francis_history"].to_dataframe("multiplier").reset_index()
        return files

    def _overview(self) -> Overview:
        """Return the verdict, the status, the last five years and the reference points, for printing."""
        summary, points = self.summary, self.reference_points
        basis, of_crabs = summary.get("reference_basis"), ("F35", "SSB35") if "SSB35" in points else ()
        shown = ("F01", *of_crabs, "F40", "SSB40", "SSB0", "Fmsy", "MSY", "SSBmsy")
        aic = f"{summary['aic']:.2f}" if summary.get("aic") is not None else "-"
        labels = {"Fmsy": "Fmsy (only Fmax)"} if self._fmsy_is_fmax else {}
        given = ", ".join(f"{name} {short(value)}" for name, value in self._given.items())
        verdict = (
            f"{title_of(summary)}: {'converged' if self.converged else 'NOT CONVERGED'}. "
            f"Objective {self.objective:.3f}, "
            f"largest gradient {short(summary['max_gradient'])}, {summary['parameters']} parameters"
            + (f" and {summary['random_effects']} random effects. AIC {aic}." if "aic" in summary else ".")
        )
        lines = [
            f"Reference points{f', from {basis}' if basis else ''}: "
            + ", ".join(f"{labels.get(name, name)} {short(points[name])}" for name in shown if name not in self._given),
            *([f"Given reference points: {given}"] if given else []),
            *([f"SSB is in {self._spec.units.ssb}."] if self._spec.units.ssb else []),
            *(check["detail"] for check in summary["checks"] if (check["name"], check["outcome"]) == _MATCHES_SS3),
        ]
        if "francis_history" in self.dataset:
            factors = self.dataset["francis_history"][-1].to_series().items()
            lines.append(f"Sample sizes were multiplied: {', '.join(f'{name} by {by:.3g}' for name, by in factors)}.")
        recent = self.timeseries[["year", "ssb", "ssb_se", "recruitment", "f"]].tail(5)
        return Overview([verdict, *status_lines(summary), recent, *lines])
