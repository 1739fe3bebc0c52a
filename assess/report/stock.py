"""The reports of a fit, a posterior and the diagnostics."""

import numpy as np
import pandas as pd

from assess import plots
from assess.plots._canvas import axis_names
from assess.plots._stock import status_points
from assess.report.page import Item, Section, checks_section, page, verdict_line
from assess.results.base import StockResult, short
from assess.results.diagnostics import DiagnosticsResult
from assess.results.fit import FitResult
from assess.results.posterior import PosteriorResult

_NOT_CONVERGED = "Not converged: do not use these numbers."
_FORMAT_1_BASIS = "median recruitment (the mean for SSB40), and the biology and selectivity of the last year"
_ONE_STEP = "One-step-ahead residuals, which are standard normal if the model is right."
_MEANINGS = {
    "F01": "F at which yield per recruit rises at a tenth of its first slope",
    "Fmax": "F that maximises yield per recruit",
    "Fmsy": "F that maximises equilibrium yield",
    "MSY": "equilibrium landings at Fmsy",
    "SSBmsy": "equilibrium SSB at Fmsy",
    "SSB40": "equilibrium SSB at F40",
    "SSB40_past": "SSB at F40 with the arithmetic mean of past recruitment, in place of the curve",
    "SSB0": "unfished SSB",
    "B0": "unfished total biomass",
    "R0": "unfished recruitment",
}


def _meaning(result: StockResult, name: str) -> str:
    meaning = _MEANINGS.get(name, f"F that leaves {name[1:]}% of unfished spawning per recruit")
    if result._fmsy_is_fmax and name in ("Fmsy", "MSY", "SSBmsy"):
        meaning += "; Fmsy is only Fmax, since there is no stock-recruit curve"
    reason = result.summary.get("missing_reference_points", {}).get(name)
    return f"{meaning}. Missing: {reason}" if reason else meaning


def _status(result: StockResult) -> list[str]:
    last, names = result.timeseries.iloc[-1], status_points(result)
    unit = f" {result._spec.units.catch}" if result._spec.units.catch else ""

    def value(name: str, unit: str = "") -> str:
        return (
            f"{short(last[name])}{unit} (95% interval {short(last[f'{name}_lower'])} to {short(last[f'{name}_upper'])})"
        )

    lines = [f"In {int(last['year'])}, SSB was {value('ssb', unit)} and F was {value('f')}."]
    if names and result.converged:
        biomass, f = (last[own] / result.reference_points[point] for own, point in zip(("ssb", "f"), names))
        lines.append(f"SSB is {biomass:.0%} of {names[0]}, and F is {f:.0%} of {names[1]}.")
    return lines


def _stock_sections(result: StockResult, points: pd.DataFrame) -> list[Section]:
    data = result.dataset
    if not np.isfinite(data["ssb"]).all():
        return [("Data", [plots.data_coverage(result)])]
    meanings = [_meaning(result, name) for name in points["reference_point"]]
    scale = (
        f"From {result.summary.get('reference_basis', _FORMAT_1_BASIS)}. F is on the scale of the series above: "
        f"{axis_names(result)['f']}. A dash means that the point does not exist."
    )
    sections: list[Section] = [
        (
            "Data",
            ["Totals are blue, compositions orange, and numbers at age or size green.", plots.data_coverage(result)],
        ),
        ("Stock history", ["Bands are 95% intervals.", plots.timeseries(result)]),
        (
            "Fits to catches and indices",
            ["Grey bars are the 95% intervals that the likelihood assumes.", plots.total_fits(result)],
        ),
    ]
    if "composition0_observed" in data:
        bubbles = f"{_ONE_STEP} Blue is more fish than predicted."
        sections += [
            ("Fits to compositions", [plots.composition_fits(result)]),
            ("Composition residuals", [bubbles, plots.residual_bubbles(result)]),
        ]
    if "series_group" in data:
        about = (
            _ONE_STEP if "one_step_ahead" in data else "Log residuals in SDs. They may be correlated between classes."
        )
        sections.append(
            ("Residuals by class", [f"{about} Blue is more fish than predicted.", plots.residuals_at_age(result)])
        )
    if "error" in data.dims:
        about = "The process errors in one draw of the random effects. They are standard normal if the model is right."
        sections.append(("Process residuals", [about, plots.process_residuals(result)]))
    if "series_group" in data or any(fleet.f_at_age for fleet in result._spec.fleets.values()):
        sections.append(("F and catchability by class", [plots.fishing_at_age(result)]))
    sections.append(("Selectivity", [plots.selectivity(result)]))
    if {"growth", "ageing", "size_at_age"} & data.keys():
        sections.append(("Growth and ageing", [plots.matrices(result)]))
    return sections + [
        ("Stock and recruitment", [plots.stock_recruit(result)]),
        ("Status and reference points", [plots.kobe(result), scale, points.assign(meaning=meanings)]),
    ]


def _tables(result: FitResult | PosteriorResult, columns: list[str]) -> Section:
    series = result.timeseries[["year", "ssb", "ssb_lower", "ssb_upper", "recruitment", "f", "exploitation", "biomass"]]
    table, data = result.parameters, result.dataset
    random = data["state"].values == "random" if "state" in data else np.zeros(len(table), dtype=bool)
    rest = [f"parameters.csv has the {random.sum()} random effects too."] * bool(random.any())
    return "Estimates", [series, table.loc[~random, ["parameter", *columns]], *rest]


def _fit_sections(fit: FitResult) -> list[Section]:
    points = pd.DataFrame(fit.reference_points.items(), columns=["reference_point", "value"]).astype({"value": float})
    objective: list[Item] = [pd.DataFrame(fit.summary["components"].items(), columns=["component", "objective"])]
    if "aic" in fit.summary:
        total = f"The marginal negative log-likelihood is {fit.objective:.3f}, and AIC is {short(fit.summary['aic'])}."
        objective.insert(0, f"{total} The components are at the mode of the random effects.")
    if "francis_history" in fit.dataset:
        objective += [
            "Francis's multipliers of the given sample sizes, by round:",
            pd.DataFrame(fit.dataset["francis_history"].to_pandas()).reset_index(),
        ]
    return [
        *_stock_sections(fit, points),
        ("Objective", objective),
        _tables(fit, ["estimate", "se", "state", "lower", "upper"]),
    ]


def fit_report(fit: FitResult) -> str:
    verdict = [verdict_line(fit.summary, "The fit converged.", _NOT_CONVERGED), *_status(fit)]
    return page("Assessment", fit.summary, verdict, [checks_section(fit.summary), *_fit_sections(fit)])


def posterior_report(posterior: PosteriorResult) -> str:
    s = posterior.summary
    verdict = [
        verdict_line(s, f"The {s['chains']} chains of {s['draws']:,} draws converged.", _NOT_CONVERGED),
        *_status(posterior),
    ]
    priors = "A parameter with no prior of its own is uniform between its bounds."
    sections = [
        checks_section(s),
        *_stock_sections(posterior, posterior.reference_intervals.drop(columns="note")),
        ("Priors and posteriors", [priors, plots.priors(posterior)]),
        ("Traces", ["The parameters that mixed most slowly, with a colour for each chain.", plots.traces(posterior)]),
        _tables(posterior, ["median", "lower", "upper", "rhat", "ess_bulk", "ess_tail"]),
    ]
    return page(
        "Bayesian assessment", s, verdict + ["Values are posterior medians, with highest-density intervals."], sections
    )


def diagnostics_report(diagnostics: DiagnosticsResult) -> str:
    s, tables = diagnostics.summary, diagnostics.tables
    described = {
        "retrospective": (
            "Retrospective",
            "Each coloured line leaves out more of the last years. A consistent drift shows as a large rho.",
        ),
        "profile": ("Likelihood profile", "Components whose minima lie far apart disagree about the parameter."),
        "jitter": ("Jittered starts", "A point below zero would be a better optimum than the one reported."),
        "hindcast": ("Hindcast", "A mean absolute scaled error (MASE) below 1 beats repeating the last observation."),
        "self_test": ("Self-test", "Refits to data simulated from the fit. The band holds 90% of them."),
    }
    sections = [checks_section(s)]
    sections += [
        (heading, [about, getattr(plots, name)(diagnostics)])
        for name, (heading, about) in described.items()
        if len(tables.get(name, ()))
    ]
    sections.append(
        (
            "Residual spread",
            [
                "SDNR is near 1 when the stated errors are right. A runs p-value under 0.05 marks a trend.",
                tables["sdnr"],
            ],
        )
    )
    verdict = [verdict_line(s, "The fit and its peels converged.", _NOT_CONVERGED), *_status(diagnostics.fit)]
    return page("Diagnostics", s, verdict, sections + _fit_sections(diagnostics.fit))
