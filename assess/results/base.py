"""What every result can do."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.reference_points.wording import has_curve
from assess.errors import WARNING, InputError, listed
from assess.formats.model_file.functions import OwnFunctions
from assess.formats.model_file.models import model_of
from assess.formats.storage.output import Content, Output
from assess.formats.storage.saved import decode_spec, jsonable
from assess.model.model import Model
from assess.model.spec.model_keys import Spec
from assess.results import stock_tables
from assess.results.labelled_divisions import division_tables
from assess.results.labelled_stages import stage_tables
from assess.results.overview import Overview, as_html, as_text
from assess.results.overview import short as short
from assess.results.status import StockStatus, status_points

Summary = dict[str, Any]
"""What a `summary.json` holds. docs/files.md lists its keys."""


STOCK_FILES = ("status.csv", "numbers.csv", "fishing_mortality.csv", "fleets.csv", "abundance.csv")


class Result:
    """A result prints a short account of itself, and saves the same files as its command does."""

    _COMMAND: ClassVar[str]
    _FILES: ClassVar[tuple[str, ...]]

    summary: Summary
    """What `summary.json` holds."""

    @property
    def converged(self) -> bool:
        """Return False if the numbers should not be used as they stand."""
        return bool(self.summary.get("converged", True))

    def _files(self) -> dict[str, Content]:
        """Return the tables and data sets to save, by file name."""
        raise NotImplementedError

    def _report(self) -> str:
        """Return the HTML report."""
        raise NotImplementedError

    def _overview(self) -> Overview:
        """Return the answer and the assumptions that are shown when the result is printed."""
        raise NotImplementedError

    @classmethod
    def _check_folder(cls, folder: str | Path, report: bool) -> None:
        """Refuse a folder into which this kind of result's files cannot be written."""
        names = [*cls._FILES, "summary.json"]
        if report:
            names.append("report.html")
        Output(folder, cls._COMMAND).check(names)

    def save(self, folder: str | Path, report: bool = True) -> None:
        """Write the tables, `summary.json` and, unless `report` is false, `report.html` into `folder`."""
        self._check_folder(folder, report)
        files = {**self._files(), "summary.json": self.summary}
        try:
            files |= {"report.html": self._report()} if report else {}
        finally:  # a fault in a plot must not lose the numbers
            Output(folder, self._COMMAND).write(files)

    def _shown(self) -> Overview:
        """Return the overview with the checks that did not pass, failures first, and with the notes."""
        checks = [check for check in self.summary.get("checks", []) if check["outcome"] != "ok"]
        checks.sort(key=lambda check: check["outcome"] != "failed")
        warnings = [f"{c['outcome']}: {c['name']}: {c['detail']} {c['remedy']}".rstrip() for c in checks]
        return self._overview()._replace(warnings=warnings, notes=notes_of(self.summary))

    def __repr__(self) -> str:
        return as_text(self._shown())

    def _repr_html_(self) -> str:
        """Return the overview as HTML, for a notebook to show."""
        return as_html(self._shown())


def notes_of(summary: Summary) -> list[str]:
    """Return a summary's notes, apart from the warnings that a check gives already."""
    details = " ".join(check["detail"] for check in summary.get("checks", []))
    notes = summary.get("notes", [])
    return [note for note in notes if not (note.startswith(WARNING) and note.removeprefix(WARNING) in details)]


def percent(chance: float | None) -> str:
    """Format a probability as a percentage, which is never shown as certain."""
    if chance is None or math.isnan(chance):
        return "unknown"
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def status_lines(summary: Summary) -> list[str]:
    """Describe the last year's stock status in words, or return no lines if there is none to trust."""
    if not (s := summary.get("status")) or not summary["converged"]:
        return []

    def ratio(name: str) -> str:
        ends = s[f"{name}_ratio_lower"], s[f"{name}_ratio_upper"]
        interval = "" if None in ends else f" ({ends[0]:.0%} to {ends[1]:.0%})"
        return f"{s[f'{name}_ratio']:.0%} of {s[f'{name}_point']}{interval}"

    return [
        f"In {s['year']}, SSB was {ratio('ssb')}, and F was {ratio('f')}. "
        f"The probability of being overfished (SSB under {short(s['limit'])}) is "
        f"{percent(s['probability_overfished'])}, and of overfishing {percent(s['probability_overfishing'])}."
    ]


def title_of(summary: Summary) -> str:
    """Return the result's name, marked if its data are simulated."""
    return summary["name"] + (" (simulated data)" if summary.get("simulated") else "")


class StockResult(Result):
    """A stock result holds what a fit and a posterior of one stock have in common."""

    def __init__(self, dataset: xr.Dataset, model: Model | None = None, functions: OwnFunctions | None = None) -> None:
        self.dataset = dataset
        """The stock, the data and their predictions as labelled arrays."""
        self.summary = json.loads(dataset["summary"].item())
        self._model, self._functions = model, functions or {}

    @cached_property
    def _spec(self) -> Spec:
        """Return the model's specification, which for an opened result is decoded from the saved text."""
        if self._model:
            return self._model.spec
        text, version = self.dataset["specification"].item(), int(self.dataset.attrs["yearclass_format"])
        return decode_spec(text, self._functions, "the saved result", version)

    @cached_property
    def model(self) -> Model:
        """Return the model that was fitted, with any reweighting."""
        return self._model or model_of(self._spec)

    @cached_property
    def _places(self) -> list[int]:
        """Return where each of the model's parameters is among the stored ones, which are matched by name."""
        stored = {name: place for place, name in enumerate(self.dataset["parameter"].values.tolist())}
        if strays := sorted(stored.keys() ^ set(self.model.names)):
            raise self._mismatch(f"only one of them has {listed(strays)}")
        places = [stored[name] for name in self.model.names]
        natural = self.dataset["natural" if "natural" in self.dataset else "estimate"].values[..., places]
        agree = np.isclose(self.model.natural(self.dataset["x"].values[..., places]), natural, equal_nan=True)
        if not agree.all():
            rescaled = np.array(self.model.names)[~agree.reshape(-1, len(places)).all(axis=0)]
            raise self._mismatch(f"{listed(rescaled)} is on another scale in each")
        return places

    def _mismatch(self, difference: str) -> InputError:
        """Return the error for stored estimates that are not those of the result's model."""
        return InputError(
            f"{self.summary['name']}: the stored estimates are not those of its model: {difference}. "
            "Run `yearclass fit` or `yearclass sample` on it again."
        )

    @property
    def _estimates(self) -> np.ndarray:
        """Return the estimated vector in the model's order, or a posterior's draws as [chain, draw, parameter]."""
        return self.dataset["x"].values[..., self._places]

    @property
    def _covariance(self) -> np.ndarray:
        """Return a fit's covariance of the estimated vector, in the model's order."""
        return self.dataset["covariance"].values[np.ix_(self._places, self._places)]

    @property
    def reference_points(self) -> dict[str, float | None]:
        """Return the reference points by name, with each F on the scale of the `f` series.

        A point that does not exist is None, and a note says why.
        """
        return self.summary["reference_points"]

    @property
    def _given(self) -> dict[str, float]:
        """Return the reference points that the user gave."""
        return self._spec.reference_points.given

    @property
    def _fmsy_is_fmax(self) -> bool:
        """Return whether Fmsy is only Fmax, because there is no stock-recruit curve."""
        return not has_curve(self._spec, np.max(self.dataset.attrs["beta"]))

    @property
    def _status_points(self) -> tuple[str, str] | None:
        """Return the names of the SSB and F reference points that status is judged by, or None if there are none."""
        return status_points(self.reference_points, not self._fmsy_is_fmax, self._given)

    @property
    def _status(self) -> StockStatus | None:
        """Return SSB and F relative to their reference points, or None if there are no such points."""
        raise NotImplementedError

    @property
    def status(self) -> pd.DataFrame:
        """Return SSB and F relative to their reference points by year, with 95% intervals, or an empty table."""
        return pd.DataFrame(columns=["year", "ssb_ratio", "f_ratio"]) if self._status is None else self._status.ratios

    @property
    def numbers(self) -> pd.DataFrame:
        """Return the numbers at the start of each year, with a column for each age or size."""
        return stock_tables.by_class(self.dataset, "numbers")

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """Return F from all fleets by year and sex, with a column for each age or size."""
        return stock_tables.by_class(self.dataset, "fishing_mortality")

    @property
    def fleets(self) -> pd.DataFrame:
        """Return each fleet's F on the reported scale, its landings and its dead discards, by year."""
        return stock_tables.fleets(self.dataset)

    @property
    def abundance(self) -> pd.DataFrame:
        """Return the total numbers at the start of each year."""
        return stock_tables.abundance(self.dataset)

    def _stock_files(self) -> dict[str, Content]:
        """Return the tables of status, numbers, F, fleets and abundance, and any of areas and tags, by file name."""
        tables = {name: getattr(self, name.removesuffix(".csv")) for name in STOCK_FILES}
        return tables | division_tables(self.dataset) | stage_tables(self.dataset)

    def _with_reasons(self, points: pd.DataFrame) -> pd.DataFrame:
        """Add a `note` to a table of reference points, which says why one is missing or that Fmsy is only Fmax."""
        notes = {"Fmsy": "only Fmax: there is no stock-recruit curve"} if self._fmsy_is_fmax else {}
        notes |= self.summary.get("missing_reference_points", {})
        replaced = self.summary.get("replaced_reference_points", {})
        notes |= dict.fromkeys(self._given, "given")
        notes |= {name: f"given; the model's own is {short(own)}" for name, own in replaced.items() if own}
        return points.assign(note=[notes.get(name, "") for name in points["reference_point"]])

    def _with_status(self) -> Self:
        """Write the last year's stock status into the summary, and return this result."""
        self.summary["status"] = jsonable(self._status and self._status.summary())
        self.dataset["summary"] = json.dumps(self.summary)
        return self

    @property
    def checks(self) -> pd.DataFrame:
        """Return each convergence check, with its outcome, the parameters at fault and a remedy."""
        return pd.DataFrame(self.summary["checks"])

    @property
    def timeseries(self) -> pd.DataFrame:
        """Return SSB, recruitment, F and the other yearly series, with 95% intervals."""
        raise NotImplementedError
