"""The reports of a forecast and of a comparison."""

import numpy as np
import pandas as pd

from assess import plots
from assess.report.banners import status_banner
from assess.report.page import Section, checks_section, page, verdict_line
from assess.results import comparison
from assess.results.base import percent, short
from assess.results.crab_forecast import EXCHANGE, CrabForecastResult
from assess.results.forecast import ForecastResult

_ALWAYS_SHOWN = ("catch", "landings", "discards")


def _shares(table: pd.DataFrame) -> pd.DataFrame:
    """Format a forecast's table for the report, without the columns that say nothing.

    Changes and probabilities become percentages, and the two ends of each interval become one column.
    """
    table = table.drop(columns=[name for name in table if table[name].isna().all() and name not in _ALWAYS_SHOWN])
    table = table.drop(columns=[name for name in ("discards", "missed") if not table[name].any()])
    table = table.drop(columns="landings") if np.allclose(table["landings"], table["catch"]) else table
    changes = {name: table[name].map("{:+.0%}".format, "ignore") for name in table if name.endswith("_change")}
    chances = {"below_limit": table["below_limit"].map(percent)} if "below_limit" in table else {}
    chances |= {"missed": table["missed"].map("{:.0%}".format)} if "missed" in table else {}
    for name in [name.removesuffix("_lower") for name in table if name.endswith("_lower")]:
        ends = [f"{short(a)} to {short(b)}" for a, b in zip(table.pop(f"{name}_lower"), table.pop(f"{name}_upper"))]
        table.insert(list(table).index(name) + 1, f"{name} 95%", ends)
    return table.assign(**changes, **chances)


def crab_report(result: CrabForecastResult) -> str:
    """Return the HTML report of a crab's OFL as filed."""
    s = result.summary
    verdict = [verdict_line(s, "The OFL rests on a fit that converged.", "Not reliable."), *result._headlines]
    sections: list[Section] = [
        ("The OFL", [*s["assumptions"], EXCHANGE, result.timeseries, result.fleets]),
        ("Stock history", ["Bands are 95% intervals.", plots.timeseries(result.fit)]),
        checks_section(s),
    ]
    return page("OFL", s, verdict, sections)


def _about_options(result: ForecastResult) -> str:
    """Return the paragraph that explains the table of catch options."""
    s, year = result.summary, result.summary["advice_year"]
    about = f"Each row is a choice for {year}. Next ssb is that of {year + 1}, with the same fishing until spawning. "
    about += f"The change in catch is from {year - 1}. Catch is in {s['units']['catch']}."
    if result._has_discards:
        about += " Catch is what is landed, and total catch adds the dead discards."
    if s["tac"]:
        about += f" The TAC in force is {short(s['tac'])}, of {s['quota_of'].replace('_', ' ')}."
    if result._shows_numbers:
        about += f" Catch numbers are in {s['units']['catch_numbers']}."
    if not s["deterministic"]:
        if s["limit"]:
            about += f" Below limit is the probability that next ssb is under {short(s['limit'])}."
        if s["targets"] == "each":
            about += " Each option but the first is taken as a quota: its median catch, in every draw."
    return about


def _for_an_agency(result: ForecastResult) -> list[Section]:
    """Return the sections with ICES's catch scenarios, the OFL or the benchmarks, where the forecast has them."""
    s, sections = result.summary, list[Section]()
    if result.advice_table is not None:
        about = [s["advice"]["basis"], f"Weights are in {s['units']['catch']}. A row of dashes cannot be reached."]
        sections.append((f"Catch scenarios for {s['advice_year']}", [*about, result.advice_table]))
    if "ofl" in result.timeseries:
        about = [f"{result._about_ofl} Total catch includes dead discards."]
        sections.append(("OFL and catch", [*about, *s.get("scales", []), result._quota_table()]))
    if result.benchmarks is not None:
        about = ["Each row is an equilibrium. The multiplier is the sum of the fleets' fully selected Fs."]
        sections.append(("Benchmarks", [*about, result.benchmarks.drop(columns="biomass")]))
    return sections


def forecast_report(result: ForecastResult) -> str:
    """Return the HTML report of a forecast, with its catch options."""
    s, hidden = result.summary, [] if result._shows_numbers else ["catch_numbers"]
    hidden += [] if result._has_discards else ["total_catch", "f_landings", "f_discards"]
    verdict = verdict_line(s, "The forecast ran, from a fit that converged.", "Not reliable: do not use these numbers.")
    options = _shares(result.catch_options.drop(columns=["year", *hidden]))
    heading = f"Catch options for {s['advice_year']}"
    yearly = result.timeseries.drop(columns=hidden, errors="ignore").filter(regex="^(?!recruitment_|reported_)")
    sections: list[Section] = [
        *_for_an_agency(result),
        *([] if result.advice_table is not None else [(heading, [_about_options(result), options])]),
        ("Forecast", [*s["assumptions"], plots.forecast(result), _shares(yearly)]),
    ]
    if result.fleets["fleet"].nunique() > 1:
        sections.append(("By fleet", [result.fleets]))
    return page("Forecast", s, [verdict, result._headline()], [*sections, checks_section(s)], status_banner(result.fit))


def _by_run(table: pd.DataFrame, prefix: str, title: str) -> pd.DataFrame:
    """Return the comparison's columns with this prefix as rows, with a column for each run."""
    rows = table.set_index("run").filter(regex=f"^{prefix}").rename(columns=lambda name: name.removeprefix(prefix)).T
    return rows.astype(float).rename_axis(columns=None).reset_index(names=title, allow_duplicates=True)


def comparison_report(result: comparison.ComparisonResult) -> str:
    """Return the HTML report that compares several runs."""
    s, table = result.summary, result.table.dropna(axis=1, how="all")
    fit = [name for name in table.loc[:, :"year"].columns if name != "year"]
    status = ["run", *(name for name in table.loc[:, "year":].columns if ": " not in name)]
    about = (
        "Runs with one number under data have the same data and weights. AIC needs random effects, and LOO two "
        "posteriors. A difference is from the best run of the same data."
    )
    shown = table[status].rename(columns={"ssb_lower": "95% from", "ssb_upper": "95% to"})
    sections: list[Section] = [
        (
            "Stock history",
            ["Bands are 95% intervals.", plots.timeseries(*result.runs.values(), names=list(result.runs))],
        ),
        ("Last year and status", [shown]),
        ("Fit", [about, table[fit]]),
        ("Key parameters", [_by_run(table, comparison.PARAMETER, "parameter")]),
    ]
    if len(components := _by_run(table, comparison.COMPONENT, "component")):
        sections.append(("Objective by component", [components]))
    verdict = [verdict_line(s, f"All {len(table)} runs converged.", "Some runs did not converge.")]
    verdict.append("These are the comparison's checks. Each run's own report has those of its fit.")
    return page("Comparison", s, verdict, [*sections, checks_section(s)])
