"""The results that users hold. Each adds its report to the tables below it; matplotlib is loaded only for that."""

from pathlib import Path

from assess.errors import InputError
from assess.formats.storage.saved import read_groups
from mse.results.advised import AdviceResult
from mse.results.study import StudyResult
from mse.results.tuned import TuningResult


class Results(StudyResult):
    __doc__ = StudyResult.__doc__

    def _report(self) -> str:
        """Return the study's HTML report."""
        from mse.report.pages import study_report

        return study_report(self)


class Tuned(TuningResult):
    __doc__ = TuningResult.__doc__

    def _report(self) -> str:
        """Return the tuning's HTML report."""
        from mse.report.pages import tuning_report

        return tuning_report(self)


class Advised(AdviceResult):
    __doc__ = AdviceResult.__doc__

    def _report(self) -> str:
        """Return the advice's HTML report."""
        from mse.report.pages import advice_report

        return advice_report(self)


def open_results(path: str | Path) -> Results:
    """Open a saved `results.nc`."""
    data = read_groups(Path(path))["result"]
    if data.attrs["yearclass_kind"] != "mse":
        raise InputError(f"{path}: this holds a fit, not the results of a study. Open it with assess.open_result.")
    return Results(data)
