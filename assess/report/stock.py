"""The reports of a fit, a posterior and the diagnostics."""

import numpy as np
import pandas as pd

from assess import plots
from assess.errors import listed
from assess.plots._canvas import axis_names
from assess.report.banners import FIT_TO_DATA, fit_banner, status_banner
from assess.report.page import Item, Section, checks_section, page, verdict_line
from assess.results.base import StockResult, short
from assess.results.diagnostics import DiagnosticsResult
from assess.results.fit import FitResult
from assess.results.posterior import PosteriorResult
from assess.results.predictive_checks import coverage
from assess.results.residuals import compositions_in

_NOT_CONVERGED = "Not converged: do not use these numbers."
_FORMAT_1_BASIS = "median recruitment (the mean for SSB40), and the biology and selectivity of the last year"
_ONE_STEP = "One-step-ahead residuals, which are standard normal if the model is right."
_INTERVAL = {"lower": "95% from", "upper": "95% to", "ssb_lower": "95% from", "ssb_upper": "95% to"}
_BOUNDS = {"lower": "lower bound", "upper": "upper bound"}
_MEANINGS = {
    "F01": "F at which yield per recruit rises at a tenth of its first slope",
    "Fmax": "F that maximises yield per recruit",
    "Fmsy": "F that maximises equilibrium yield",
    "MSY": "equilibrium landings at Fmsy",
    "SSBmsy": "equilibrium SSB at Fmsy",
    "SSB35": "equilibrium SSB at F35, which crab plans call B35",
    "SSB40": "equilibrium SSB at F40",
    "SSB40_past": "SSB at F40 with the arithmetic mean of past recruitment, in place of the curve",
    "SSB0": "unfished SSB",
    "B0": "unfished total biomass",
    "R0": "unfished recruitment",
}


def _meaning(result: StockResult, name: str) -> str:
    """Return the meaning of a reference point in words, with the reason if it is missing."""
    if name in result._given:
        return "given"
    meaning = _MEANINGS.get(name, f"F that leaves {name[1:]}% of unfished spawning per recruit")
    if result._fmsy_is_fmax and name in ("Fmsy", "MSY", "SSBmsy"):
        meaning += "; Fmsy is only Fmax, since there is no stock-recruit curve"
    reason = result.summary.get("missing_reference_points", {}).get(name)
    return f"{meaning}. Missing: {reason}" if reason else meaning


def _fits(result: StockResult) -> list[Section]:
    """Return the sections that show the fit to each kind of data that the model has, and the residuals."""
    data, about = result.dataset, "Grey bars are the 95% intervals that the likelihood assumes."
    sections: list[Section] = [("Fits to catches and indices", [about, plots.total_fits(result)])]
    if np.any(np.isin(data["unit"], ("index", "effort")) & data["observed"].notnull().any("year").values):
        about = "Points follow the grey line of the QQ plot if the errors are as the likelihood assumes."
        sections.append(("Index residuals", [about, plots.index_residuals(result)]))
    if any(series.notnull().any() for _, series in compositions_in(data)):
        bubbles = (
            f"{_ONE_STEP} Blue is more fish than predicted, and orange fewer. A grey ring is a class in which no fish "
            "were seen: its residual is partly random, so only a large one means anything. The last class has none, "
            "since the others fix its share."
        )
        sections += [
            ("Fits to compositions", [plots.composition_fits(result)]),
            ("Compositions by year", ["Bars are observed, and lines predicted.", plots.yearly_compositions(result)]),
            ("Composition residuals", [bubbles, plots.residual_bubbles(result)]),
        ]
    if "aged" in data.dims:
        sections.append(("Ages at size", ["Points are observed, and lines predicted.", plots.ages_at_size(result)]))
    if "series_group" in data:
        about = _ONE_STEP if "one_step_ahead" in data else "Residuals in SDs, which may be correlated between classes."
        sections.append(
            ("Residuals by class", [f"{about} Blue is more than predicted.", plots.residuals_at_age(result)])
        )
    if "error" in data.dims:
        about = "The process errors in one draw of the random effects. They are standard normal if the model is right."
        sections.append(("Process residuals", [about, plots.process_residuals(result)]))
    if "recaptures_observed" in data:
        about = "Points are observed, and lines predicted. Any `last_period` holds all later ones."
        sections.append(("Fits to tags", [about, plots.tag_fits(result)]))
    if {"increment_size", "tags_observed"} & data.keys():
        sections.append(("Growth residuals", [plots.growth_residuals(result)]))
    return sections


def _stock_sections(result: FitResult | PosteriorResult, whole: DiagnosticsResult | None = None) -> list[Section]:
    """Return the sections that a fit and a posterior share: history, status, data, biology, fits and selectivity.

    If the diagnostics are given as `whole`, the Kobe plot also shows the status adjusted for Mohn's rho.
    """
    data, points = result.dataset, result.reference_intervals.drop(columns="note").rename(columns=_INTERVAL)
    if not np.isfinite(data["ssb"]).all():
        return [("Data", [plots.data_coverage(result)])]
    meanings = [_meaning(result, name) for name in points["reference_point"]]
    scale = (
        f"From {result.summary.get('reference_basis', _FORMAT_1_BASIS)}. F is on the scale of the series above: "
        f"{axis_names(result)['f']}. A dash means that the point does not exist."
    )
    colours = "Totals are blue, compositions orange, series by age or size green, and ages at size pink."
    status: list[Item] = ["The cloud is the last year's uncertainty.", plots.kobe(whole or result)]
    status += [
        scale,
        points.assign(meaning=meanings),
        *([plots.per_recruit(result)] if "per_recruit_f" in data else []),
    ]
    sections: list[Section] = [
        ("Stock history", ["Bands are 95% intervals.", plots.timeseries(result)]),
        ("Status and reference points", status),
        ("Data", [colours, plots.data_coverage(result)]),
        ("Biology", ["Where it varies, each year is grey and the last is coloured.", plots.biology(result)]),
        *_fits(result),
    ]
    if any(
        gear.at_age or getattr(gear, "f_at_age", None) for gear in (result._spec.fleets | result._spec.surveys).values()
    ):
        sections.append(("F and catchability by class", [plots.fishing_at_age(result)]))
    if "area_numbers" in data:
        sections.append(("Seasons and areas", [plots.seasons_and_areas(result)]))
    if "population_ssb" in data:
        sections.append(("Populations", [plots.populations(result)]))
    sections.append(("Selectivity", [plots.selectivity(result)]))
    if "mean_length" in data:
        about = "The band holds 95% of the fish. Any points are observed mean lengths."
        sections.append(("Length at age", [about, plots.length_at_age(result)]))
    if "growth" in data:
        sections.append(
            ("Numbers at size", ["They are those at the start of each year.", plots.numbers_at_size(result)])
        )
    if "moulting" in data:
        about = "Where they vary, each year is grey and the last is coloured."
        sections.append(("Moulting and stages", [about, plots.moulting(result)]))
    if {"growth", "ageing", "size_at_age"} & data.keys():
        sections.append(("Growth and ageing", [plots.matrices(result)]))
    return [*sections, ("Stock and recruitment", [plots.stock_recruit(result)])]


def _tables(result: FitResult | PosteriorResult, columns: list[str], titles: dict[str, str]) -> list[Section]:
    """Return the sections that table the time series, the estimated fixed effects, and any fixed parameters."""
    series = result.timeseries[["year", "ssb", "ssb_lower", "ssb_upper", "recruitment", "f", "exploitation", "biomass"]]
    table, data = result.parameters, result.dataset
    random = data["state"].values == "random" if "state" in data else np.zeros(len(table), dtype=bool)
    rest = [f"parameters.csv has the {random.sum()} random effects too."] if random.any() else []
    estimates = table.loc[~random, ["parameter", *columns]].rename(columns=titles)
    fixed = pd.DataFrame(result.summary.get("fixed_parameters", {}).items(), columns=["parameter", "value"])
    sections: list[Section] = [("Estimates", [series.rename(columns=_INTERVAL), estimates, *rest])]
    if len(fixed):
        sections.append(("Fixed parameters", [fixed]))
    return sections


def _fit_sections(fit: FitResult, whole: DiagnosticsResult | None = None) -> list[Section]:
    """Return the sections of a fit's report: the stock, the objective by component, and the estimates."""
    objective: list[Item] = [pd.DataFrame(fit.summary["components"].items(), columns=["component", "objective"])]
    for key, program in {"ss3_components": "Stock Synthesis", "gmacs_components": "GMACS"}.items():
        if key in fit.summary:
            theirs = pd.DataFrame(fit.summary[key].items(), columns=["component", "objective"])
            objective = [f"As {program} divides it:", theirs, "By series, without its constants:", *objective]
    if "aic" in fit.summary:
        total = f"The marginal negative log-likelihood is {fit.objective:.3f}, and AIC is {short(fit.summary['aic'])}."
        objective.insert(0, f"{total} The components are at the mode of the random effects.")
    if "francis_history" in fit.dataset:
        objective += [
            "Francis's multipliers of the given sample sizes, by round:",
            pd.DataFrame(fit.dataset["francis_history"].to_pandas()).reset_index(),
        ]
    return [
        *_stock_sections(fit, whole),
        ("Objective", objective),
        *_tables(fit, ["estimate", "se", "state", "lower", "upper"], _BOUNDS),
    ]


def fit_report(fit: FitResult) -> str:
    """Return the HTML report of a fit."""
    verdict = [verdict_line(fit.summary, "The fit converged.", _NOT_CONVERGED, FIT_TO_DATA)]
    more = fit_banner(fit.summary) + status_banner(fit)
    return page("Assessment", fit.summary, verdict, [checks_section(fit.summary), *_fit_sections(fit)], more)


def _predictive_checks(posterior: PosteriorResult) -> list[Section]:
    """Return the sections that set each series beside the data that the posterior and the prior predict."""
    shares = coverage(posterior._predictive("posterior"))
    table = pd.DataFrame({"series": shares.index, "years inside the band": [f"{share:.0%}" for share in shares]})
    about = (
        "The band holds 90% of the data that are simulated from the posterior. About nine points in ten should lie "
        "in it, and more where each year has a parameter of its own, as the catch has its F."
    )
    sections: list[Section] = [("Posterior predictive checks", [about, plots.predictive_checks(posterior), table])]
    if (prior := posterior._all_groups.get("prior")) is None:
        return sections
    about = (
        "The band holds 90% of the data that the priors alone predict. It should cover the points without being absurd."
    )
    gears = [*posterior._spec.fleets.values(), *posterior._spec.surveys.values()]
    if any(getattr(gear, key, False) for gear in gears for key in ("f_from_catch", "solve_catchability")):
        about += (
            " An F or a catchability is solved from the data, so its series' band follows the data and tests little."
        )
    if lacking := prior.attrs["parameters_with_no_prior"]:
        about += f" These have no prior, so that only their bounds limit the band: {listed(lacking.split('; '), 20)}."
    return [*sections, ("Prior predictive checks", [about, plots.predictive_checks(posterior, "prior")])]


def posterior_report(posterior: PosteriorResult) -> str:
    """Return the HTML report of a posterior, with its priors, predictive checks and traces."""
    s = posterior.summary
    verdict = [
        verdict_line(s, f"The {s['chains']} chains of {s['draws']:,} draws converged.", _NOT_CONVERGED, FIT_TO_DATA),
        "Values are posterior medians, with highest-density intervals.",
    ]
    priors = "A parameter with no prior of its own is uniform between its bounds."
    sections = [
        checks_section(s),
        *_stock_sections(posterior),
        ("Priors and posteriors", [priors, plots.priors(posterior)]),
        *_predictive_checks(posterior),
        ("Traces", ["The parameters that mixed most slowly, with a colour for each chain.", plots.traces(posterior)]),
        *_tables(posterior, ["median", "lower", "upper", "rhat", "ess_bulk", "ess_tail"], _INTERVAL),
    ]
    return page("Bayesian assessment", s, verdict, sections, fit_banner(s) + status_banner(posterior))


def diagnostics_report(diagnostics: DiagnosticsResult) -> str:
    """Return the HTML report of the diagnostics that were run, followed by the sections of the fit."""
    s, tables = diagnostics.summary, diagnostics.tables
    described = {
        "retrospective": (
            "Retrospective",
            "Each coloured line leaves out more of the last years. A consistent drift shows as a large rho.",
        ),
        "profile": ("Likelihood profile", "Components whose minima lie far apart disagree about the parameter."),
        "leave_out": (
            "Without each survey",
            "A line that leaves the band shows a survey that disagrees with the rest.",
        ),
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
    verdict = [verdict_line(s, "The fit and its peels converged.", _NOT_CONVERGED, FIT_TO_DATA)]
    more = fit_banner(s) + status_banner(diagnostics.fit)
    return page("Diagnostics", s, verdict, sections + _fit_sections(diagnostics.fit, diagnostics), more)
