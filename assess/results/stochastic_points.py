"""The result of long simulations for reference points."""

import pandas as pd

from assess.formats.storage.output import Content
from assess.model.spec.model_keys import Spec
from assess.results.base import Result, Summary, title_of
from assess.results.overview import Overview


class StochasticPointsResult(Result):
    """This holds stochastic reference points, with the stock-recruit curves and the runs that they come from."""

    _COMMAND = "reference-points"
    _FILES = ("reference_points.csv", "profiles.csv", "curve_fits.csv", "curves.csv", "history.csv")

    def __init__(self, spec: Spec, tables: dict[str, pd.DataFrame], summary: Summary) -> None:
        self._spec, self.summary = spec, summary
        self.table = tables["reference_points"]
        """Each point, with the median SSB and catch that it gives, and its risk."""
        self.profiles = tables["profiles"]
        """SSB, catch and risk by F, in each of the three runs."""
        self.curve_fits = tables["curve_fits"]
        """Each form's fit to all the pairs, and the share of the resamples that it fits best."""
        self.curves = tables["curves"]
        """Each replicate's curve. It can be a scenario's `recruitment.set`."""
        self.history = tables["history"]
        """The assessment's years, with the pairs that the curves were fitted to."""

    @property
    def points(self) -> dict[str, float | None]:
        """Return the reference points by name. One that could not be found is None."""
        return self.summary["reference_points"]

    def _files(self) -> dict[str, Content]:
        """Return the tables by file name."""
        return dict(zip(self._FILES, (self.table, self.profiles, self.curve_fits, self.curves, self.history)))

    def _overview(self) -> Overview:
        """Return the points, the curves' shares and the assumptions, for printing."""
        s, fits = self.summary, self.curve_fits
        shares = ", ".join(f"{form} {share:.0%}" for form, share in zip(fits["form"], fits["share"]))
        heading = f"Reference points of {title_of(s)}{'' if self.converged else ': NOT RELIABLE'}."
        table = self.table[["reference_point", "estimate", "ssb", s["yield_of"], "risk"]].round({"risk": 3})
        return Overview([heading, table, f"The curves' shares are: {shares}."], s["assumptions"])
