"""The verdicts on a stock that are apart from convergence: whether the model fits its data, and the stock's status."""

from assess.formats.storage.saved import jsonable
from assess.report.page import Banner
from assess.results import misfit
from assess.results.base import StockResult, Summary, short, status_lines

FIT_TO_DATA = (*misfit.NAMES, "retrospective", "rho-adjusted status", "hindcast", "leave out")
"""The checks that judge the model, and not its optimiser."""


def fit_banner(summary: Summary) -> list[Banner]:
    """Return the banner that says whether the model fits its data, or none if it did not converge or is unchecked."""
    checks = [check for check in summary["checks"] if check["name"] in FIT_TO_DATA]
    if not checks or not summary["converged"]:
        return []
    if faults := [check for check in checks if check["outcome"] != "ok"]:
        return [Banner("warn", ["The model does not fit all its data.", *(check["detail"] for check in faults)])]
    return [Banner("good", ["No check finds that the model misfits its data."])]


def status_banner(result: StockResult) -> list[Banner]:
    """Return the banner that says whether the stock is overfished, and whether overfishing is occurring."""
    last, status = result.timeseries.iloc[-1], result._status
    unit = f" {name}" if (name := result._spec.units.ssb or result._spec.units.catch) else ""

    def value(name: str, unit: str = "") -> str:
        return (
            f"{short(last[name])}{unit} (95% interval {short(last[f'{name}_lower'])} to {short(last[f'{name}_upper'])})"
        )

    amounts = f"In {int(last['year'])}, SSB was {value('ssb', unit)} and F was {value('f')}."
    if status is None or not result.converged:
        return [Banner("plain", ["The stock's status cannot be judged.", amounts])]
    last_status = status.summary()
    low, high = last["ssb"] < status.limit, status.ratios["f_ratio"].iloc[-1] > 1
    doubtful = max(status.overfished, status.overfishing) > 0.2 or status.ratios["ssb_ratio"].iloc[-1] < 1
    heading = f"The stock is {'' if low else 'not '}overfished, and overfishing is {'' if high else 'not '}occurring."
    lines = status_lines({"status": jsonable(last_status), "converged": True})
    return [Banner("bad" if low or high else "warn" if doubtful else "good", [heading, amounts, *lines])]
